//! FTK Imager's encryption, put around other samples as its description says.

use aes::cipher::{BlockCipherEncrypt, KeyInit};
use aes::{Aes128, Aes192, Aes256};
use hmac::{Hmac, Mac};
use sha2::{Digest, Sha256, Sha512};
use sondage::{ErrorKind, Evidence, OpenOptions, Verdict};

use crate::ad1::{assert_is_folder_sample, checks, of_folder};
use crate::common::{Files, assert_reads_as, has_finding, noise, put, sample, withstands_damage};

const PASSWORD: &str = "trüffel";
const ROUNDS: u32 = 10;
/// The numbers of the cipher and the hash: AES-256 and SHA-512.
const USUAL: (u32, u32) = (3, 2);

fn ctr(key: &[u8], index: usize, data: &[u8]) -> Vec<u8> {
    fn with<C: BlockCipherEncrypt + KeyInit>(key: &[u8], index: usize, data: &[u8]) -> Vec<u8> {
        let (cipher, mut data) = (C::new_from_slice(key).unwrap(), data.to_vec());
        for (count, block) in ((index as u128) << 64..).zip(data.chunks_mut(16)) {
            let mut mask = count.to_le_bytes()[..].try_into().unwrap();
            cipher.encrypt_block(&mut mask);
            block.iter_mut().zip(mask).for_each(|(byte, mask)| *byte ^= mask);
        }
        data
    }
    [with::<Aes128>, with::<Aes192>, with::<Aes256>][key.len() / 8 - 2](key, index, data)
}

/// Encrypts the files that `names` lists in the order of their set.
fn encrypted(files: Files, names: &[impl AsRef<str>], (cipher, hash): (u32, u32)) -> Files {
    let (key, salt) = (noise(3, 8 + 8 * cipher as usize), noise(4, 16));
    let hashed = if hash == 1 {
        Sha256::digest(PASSWORD).to_vec()
    } else {
        Sha512::digest(PASSWORD).to_vec()
    };
    let mut wrapping = vec![0; key.len()];
    pbkdf2::pbkdf2_hmac::<sha1::Sha1>(&hashed, &salt, ROUNDS, &mut wrapping);
    let wrapped = ctr(&wrapping, 0, &key);
    fn mac_of<M: Mac + KeyInit>(key: &[u8], message: &[u8]) -> Vec<u8> {
        M::new_from_slice(key).unwrap().chain_update(message).finalize().into_bytes().to_vec()
    }
    let mac =
        [mac_of::<Hmac<Sha256>>, mac_of::<Hmac<Sha512>>][hash as usize - 1](&wrapping, &wrapped);
    let fields = [1, 512, !0, 0xffff, cipher, hash, ROUNDS, 16, key.len() as u32, mac.len() as u32];
    let mut header =
        [b"ADCRYPT\0".to_vec(), fields.map(u32::to_le_bytes).concat(), salt, wrapped, mac].concat();
    header.resize(512, 0);
    names.iter().enumerate().fold(files, |files, (index, name)| {
        let header = if index == 0 { &header[..] } else { &[] };
        files.edited(name.as_ref(), |file| *file = [header, &ctr(&key, index, file)].concat())
    })
}

fn options() -> OpenOptions {
    OpenOptions::new().password(PASSWORD)
}

fn unlocked(files: &Files, name: &str) -> Evidence {
    options().open_with(files.clone(), name).unwrap()
}

fn ad1(share: usize, suite: (u32, u32)) -> Files {
    let (image, files) = (of_folder(4), of_folder(4).segments(share));
    let names = Vec::from_iter((1..=files.0.len()).map(|number| format!("x.ad{number}")));
    encrypted(files, &names, suite).with("x.ad1.txt", image.log())
}

fn pieces(disk: &[u8], names: &[&str]) -> Files {
    let pieces = names.iter().zip(disk.chunks(disk.len().div_ceil(names.len())));
    let files = pieces.fold(Files::default(), |files, (name, it)| files.with(name, it.into()));
    encrypted(files, names, USUAL)
}

#[test]
fn every_cipher_and_hash_opens_an_ad1_whose_log_is_plain() {
    for suite in [(1, 1), (1, 2), (2, 1), (2, 2), (3, 1), (3, 2)] {
        let evidence = unlocked(&ad1(201, suite), "x.ad1");
        assert_is_folder_sample(&evidence);
        assert!(checks(&evidence, Verdict::Passed).contains(&"image md5".into()));
        let bits = evidence.layers()[1].properties().get("key_bits").unwrap().as_u64();
        assert_eq!(bits, Some(64 + 64 * u64::from(suite.0)));
    }
}

#[test]
fn an_e01_set_is_read_as_if_it_were_plain() {
    let names = ["set.E01", "set.E02", "set.E03", "set.E04"];
    let plain = Files::samples("ewf", &names);
    let expected = plain.evidence("set.E01").unwrap().media().unwrap().read_to_vec().unwrap();
    let files = encrypted(plain, &names, USUAL);
    let evidence = options().format("ewf").open_with(files, "set.E01").unwrap();
    assert_eq!((evidence.format(), evidence.findings()), ("ewf", vec![]));
    assert!(evidence.media().unwrap().read_to_vec().unwrap() == expected);
}

#[test]
fn the_count_goes_on_where_extensions_turn_to_letters() {
    let later = [("x.E99", 98), ("x.EAA", 99), ("x.EBC", 127), ("x.FAA", 775)];
    let mut names = vec![String::from("filler"); 776];
    names[0] = "x.E01".into();
    let mut files = Files::one("filler", vec![]).with("x.E01", b"SIBLINGS".into());
    for (name, index) in later {
        (names[index], files) = (name.into(), files.with(name, name.into()));
    }
    // A format of one's own gets its siblings decrypted like any other.
    let probe = |it: &sondage::Probe<'_>| sondage::Confidence::Certain.when(it.has(0, b"SIBLINGS"));
    let format = sondage::Format::image("siblings", "", probe, |input| {
        let read = |name| input.sibling(name).map(|file| file.source().clone());
        let parts = ["x.E99", "x.eaa", "x.EBC", "x.FAA"].map(read).into_iter().flatten();
        sondage::image::raw::Raw::open(&sondage::Source::concat(parts)?.into())
    });
    let evidence = options().register(format).open_with(encrypted(files, &names, USUAL), "x.E01");
    assert_eq!(evidence.unwrap().media().unwrap().read_to_vec().unwrap(), b"x.E99x.EAAx.EBCx.FAA");
}

#[test]
fn a_raw_disk_is_decrypted_in_one_piece_or_several() {
    let disk = noise(5, 50_000);
    let sets: [(&[&str], _); 3] =
        [(&["x.001"], "raw"), (&["renamed"], "raw"), (&["x.001", "X.002", "x.003"], "splitraw")];
    for (names, format) in sets {
        for options in [options(), options().format("splitraw"), options().format("adcrypt")] {
            let evidence = options.open_with(pieces(&disk, names), names[0]).unwrap();
            assert_eq!(evidence.format(), format);
            assert_reads_as(&evidence.media().unwrap(), &disk);
        }
    }
}

#[test]
fn a_piece_in_a_search_folder_or_after_a_gap_has_its_own_count() {
    let (disk, elsewhere) = (noise(6, 4000), tempfile::tempdir().unwrap());
    let files = pieces(&disk, &["x.001", "x.002", "x.003", "x.004"]).without("x.002");
    Files::one("x.004", files.bytes("x.004")).write_to(elsewhere.path());
    let evidence =
        options().search_dir(elsewhere.path()).open_with(files.without("x.004"), "x.001");
    let evidence = evidence.unwrap();
    assert!(has_finding(&evidence, "x.002"));
    assert_reads_as(&evidence.media().unwrap().slice(2000, 2000), &disk[2000..]);
}

#[test]
fn what_cannot_be_unlocked_says_why_and_is_never_read_as_raw() {
    let files = pieces(&sample("ewf/small.raw")[..4096], &["x.001", "x.002"]);
    let refusal =
        |options: OpenOptions, files| options.open_with(files, "x.001").unwrap_err().kind();
    assert_eq!(refusal(OpenOptions::new(), files.clone()), ErrorKind::PasswordNeeded);
    assert_eq!(refusal(OpenOptions::new().password("no"), files.clone()), ErrorKind::WrongPassword);
    let cases = [
        (8, 2, ErrorKind::Unsupported),
        (12, 100, ErrorKind::Corrupt),
        (24, 4, ErrorKind::Unsupported),
        (28, 3, ErrorKind::Unsupported),
        (32, u32::MAX, ErrorKind::Limit),
        (36, 256, ErrorKind::Unsupported),
        (40, 16, ErrorKind::Corrupt),
    ];
    for (at, value, kind) in cases {
        let files = files.clone().edited("x.001", |file| put(file, at, value.to_le_bytes()));
        assert_eq!(refusal(OpenOptions::new(), files), kind, "at {at}");
    }
    assert_eq!(refusal(options(), encrypted(files, &["x.001"], USUAL)), ErrorKind::Corrupt);
}

#[test]
fn adcrypt_withstands_damage() {
    let options = options().limit(sondage::Limit::KeyRounds, 1000);
    withstands_damage(&ad1(1500, USUAL).without("x.ad1.txt"), "x.ad1", &options);
}

#[test]
fn a_later_piece_names_the_first_and_gives_ciphertext_only_on_request() {
    let files = pieces(&noise(7, 4000), &["x.001", "x.002"]);
    let error = options().open_with(files.clone(), "x.002").unwrap_err();
    assert!(error.to_string().contains("open x.001"), "{error}");
    let stored = options().format("raw").open_with(files.clone(), "x.002").unwrap();
    assert_reads_as(&stored.media().unwrap(), &files.bytes("x.002"));
}

#[test]
fn the_size_of_the_first_piece_may_count_the_header() {
    let (disk, names) = (noise(8, 7000), ["x.001", "x.002", "x.003", "x.004"]);
    let parts = names.iter().zip([&disk[..1536]].into_iter().chain(disk[1536..].chunks(2048)));
    let files = parts.fold(Files::default(), |files, (name, it)| files.with(name, it.into()));
    let evidence = unlocked(&encrypted(files.clone(), &names, USUAL), "x.001");
    assert_eq!(evidence.findings(), []);
    assert_reads_as(&evidence.media().unwrap(), &disk);
    assert!(has_finding(&files.evidence("x.001").unwrap(), "one may be cut short"));
}
