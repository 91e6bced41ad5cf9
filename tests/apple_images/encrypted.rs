use sondage::image::sparseimage::SparseImage;
use sondage::{ErrorKind, OpenOptions};

use crate::common::{Files, assert_reads_as, has_finding, noise, put, withstands_damage};
use crate::encrypt::{AES, PASSWORD, TRIPLE_DES, blocks, version_1, version_2};
use crate::sparse::{bundle, sparse_image};
use crate::udif_builder::Image;
use crate::{assert_loses_only, be32};

fn unlocking() -> OpenOptions {
    OpenOptions::new().password(PASSWORD)
}

fn encrypted_bundle() -> (Files, Vec<u8>) {
    let (files, disk) = bundle(|band| blocks(band, 256, 512));
    (files.with("token", version_2(&[], 256, AES)), disk)
}

/// Each kind of image under each scheme: its files, the name to open, its format and its disk.
fn every_kind() -> Vec<(Files, &'static str, &'static str, Vec<u8>)> {
    let (image, (sparse, sparse_disk), bare) =
        (Image::new(), sparse_image(40, &[7, 0, 39]), noise(3, 9216));
    let inner = [
        (image.with_xml(), "udif", &image.disk),
        (sparse, "sparseimage", &sparse_disk),
        (bare.clone(), "udif", &bare),
    ];
    let mut kinds = Vec::new();
    for (plain, format, disk) in inner {
        for file in
            [version_1(&plain), version_2(&plain, 128, TRIPLE_DES), version_2(&plain, 256, AES)]
        {
            kinds.push((Files::one("image", file), "image", format, disk.clone()));
        }
    }
    let add = |files: Files, (name, bytes): (String, Vec<u8>)| {
        files.with(&name, version_2(&bytes, 128, AES))
    };
    kinds.push((
        image.segments(5000).fold(Files::default(), add),
        "a.dmg",
        "udif",
        image.disk.clone(),
    ));
    let (files, disk) = encrypted_bundle();
    kinds.push((files, "Info.plist", "sparsebundle", disk));
    kinds
}

#[test]
fn the_format_is_that_of_the_decrypted_image() {
    for (files, name, format, disk) in every_kind() {
        let evidence = unlocking().open_with(files, name).unwrap();
        assert_eq!((evidence.format(), evidence.findings()), (format, vec![]));
        assert_eq!(evidence.layer::<SparseImage>().is_some(), format == "sparseimage");
        assert!(evidence.layers()[0].properties().get("encryption").is_some());
        assert_reads_as(&evidence.media().unwrap(), &disk);
    }
}

#[test]
fn a_missing_password_and_a_wrong_one_differ() {
    for (files, name, ..) in every_kind() {
        assert_eq!(files.evidence(name).unwrap_err().kind(), ErrorKind::PasswordNeeded);
        let wrong = OpenOptions::new().password("truffle").open_with(files, name);
        assert_eq!(wrong.unwrap_err().kind(), ErrorKind::WrongPassword);
    }
}

#[test]
fn an_unreadable_scheme_is_refused_before_a_password_is_needed() {
    let (version, cipher, only_a_certificate) = ((8, 3), (20, 28), (72, 1));
    let cases = [version, cipher, only_a_certificate].map(|edit| (edit, ErrorKind::Unsupported));
    for ((at, value), kind) in cases.into_iter().chain([((1008, u32::MAX), ErrorKind::Limit)]) {
        let mut file = version_2(&[1; 512], 128, AES);
        put(&mut file, at, be32(&[value]));
        assert_eq!(Files::one("a", file).evidence("a").unwrap_err().kind(), kind);
    }
}

#[test]
fn a_bundle_without_its_token_gives_no_ciphertext() {
    let (files, _) = encrypted_bundle();
    let kind = |files: Files| unlocking().open_with(files, "Info.plist").unwrap_err().kind();
    assert_eq!(kind(files.clone().with("token", noise(4, 4096))), ErrorKind::Unsupported);
    assert_eq!(kind(files.without("token")), ErrorKind::MissingFile);
}

#[test]
fn a_short_file_loses_only_its_end() {
    let disk = noise(5, 16384);
    let files =
        Files::one("a", version_2(&disk, 128, AES)).edited("a", |it| it.truncate(4096 + 8192));
    let evidence = unlocking().open_with(files, "a").unwrap();
    assert!(has_finding(&evidence, "ends early"));
    assert_loses_only(&evidence.media().unwrap(), &disk, 8192..16384, ErrorKind::Truncated);
}

#[test]
fn withstands_damaged_encryption() {
    let options = unlocking().limit(sondage::Limit::KeyRounds, 1000);
    for (files, name, ..) in every_kind() {
        withstands_damage(&files, name, &options);
    }
}
