use std::path::Path;

use sondage::{Error, ErrorKind, OpenOptions, Resolver, Source};

use crate::common::{
    Files, assert_reads_as, has_finding, noise, open_bytes, put, withstands_damage,
};
use crate::cost::{Cost, MODEST, with_long_hole};
use crate::travel::assert_survives_travel;
use crate::{assert_loses_only, be32, be64};

pub(crate) const BAND_LEN: usize = 8192;

/// An image of one-sector bands, stored in this order, and its disk.
pub(crate) fn sparse_image(sectors: usize, order: &[u32]) -> (Vec<u8>, Vec<u8>) {
    let (mut file, mut disk, mut rest) = (Vec::new(), vec![0; sectors * 512], order);
    while !rest.is_empty() {
        let (at, (next_at, table_at)) =
            (file.len(), if file.is_empty() { (20, 64) } else { (12, 56) });
        let bands = rest.split_off(..rest.len().min((4096 - table_at) / 4)).unwrap();
        file.resize(at + 4096, 0);
        put(&mut file, at, b"sprs");
        for (slot, band) in bands.iter().enumerate() {
            put(&mut file, at + table_at + 4 * slot, be32(&[band + 1]));
            put(&mut disk, *band as usize * 512, noise((*band).into(), 512));
            file.extend(noise((*band).into(), 512));
        }
        let next = if rest.is_empty() { 0 } else { file.len() as u64 };
        put(&mut file, at + next_at, be64(&[next]));
    }
    put(&mut file, 4, be32(&[3, 1, 1, sectors as u32]));
    put(&mut file, 28, be64(&[sectors as u64]));
    (file, disk)
}

fn description(len: u64, band_len: usize) -> Vec<u8> {
    let text = format!(
        "<?xml version=\"1.0\"?>\n<plist version=\"1.0\"><dict>\
        <key>band-size</key><integer>{band_len}</integer><key>size</key><integer>{len}</integer>\
        <key>bundle-backingstore-version</key><integer>1</integer>\
        <key>diskimage-bundle-type</key><string>com.apple.diskimage.sparsebundle</string>\
        </dict></plist>"
    );
    text.into()
}

/// A bundle with absent bands, a short one and a partial last one, and its disk.
pub(crate) fn bundle(store: impl Fn(&[u8]) -> Vec<u8>) -> (Files, Vec<u8>) {
    let mut disk = vec![0; 20 * BAND_LEN + 1024];
    let list = description(disk.len() as u64, BAND_LEN);
    let mut files =
        Files::one("Info.plist", list.clone()).with("Info.bckup", list).with("token", vec![]);
    for (number, len) in [(0, BAND_LEN), (1, 4608), (10, BAND_LEN), (16, BAND_LEN), (20, 1024)] {
        let mut band = noise(number as u64, len);
        band[..64].fill(0);
        put(&mut disk, number * BAND_LEN, &band);
        files = files.with(&format!("bands/{number:x}"), store(&band));
    }
    (files, disk)
}

/// A folder that cannot be listed, in which one file fails to open.
struct Unlisted(Files, &'static str, Error);

impl Resolver for Unlisted {
    fn open(&self, path: &Path) -> sondage::Result<Source> {
        if path == Path::new(self.1) { Err(self.2.clone()) } else { self.0.open(path) }
    }
}

#[test]
fn follows_a_chain_of_headers() {
    let mut order: Vec<u32> = (0..3000).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    for stored in [5, 1008, 2100] {
        let (file, disk) = sparse_image(3000, &order[..stored]);
        let evidence = open_bytes(file).unwrap();
        assert_eq!((evidence.format(), evidence.findings()), ("sparseimage", vec![]));
        assert_reads_as(&evidence.media().unwrap(), &disk);
    }
}

#[test]
fn bands_behind_a_broken_chain_are_not_zeros() {
    let (file, disk) = sparse_image(1200, &(0..1100).collect::<Vec<_>>());
    let (second, lost) = (4096 + 1008 * 512, 1008 * 512..disk.len());
    let cut = open_bytes(file[..second + 100].to_vec()).unwrap();
    assert!(has_finding(&cut, "incomplete"));
    assert_loses_only(&cut.media().unwrap(), &disk, lost.clone(), ErrorKind::Truncated);
    let mut looped = file;
    put(&mut looped, 20, be64(&[4096]));
    assert_loses_only(
        &open_bytes(looped).unwrap().media().unwrap(),
        &disk,
        lost,
        ErrorKind::Corrupt,
    );
}

#[test]
fn a_short_image_or_a_doubled_band_loses_only_that() {
    let (file, disk) = sparse_image(8, &[5, 2]);
    let cut = open_bytes(file[..file.len() - 12].to_vec()).unwrap();
    assert!(has_finding(&cut, "12 bytes early"));
    assert_loses_only(&cut.media().unwrap(), &disk, 1524..1536, ErrorKind::Truncated);
    let (file, disk) = sparse_image(8, &[5, 2, 5]);
    assert_loses_only(
        &open_bytes(file).unwrap().media().unwrap(),
        &disk,
        2560..3072,
        ErrorKind::Corrupt,
    );
}

#[test]
fn a_band_whose_entry_was_wiped_is_not_zeros() {
    let (file, disk) = sparse_image(4, &[3, 0, 2, 1]);
    for (slot, band) in [3, 0, 2, 1].into_iter().enumerate() {
        let mut wiped = file.clone();
        put(&mut wiped, 64 + 4 * slot, [0; 4]);
        let evidence = open_bytes(wiped).unwrap();
        assert!(has_finding(&evidence, "a stored band has no entry"));
        let lost = band * 512..(band + 1) * 512;
        assert_loses_only(&evidence.media().unwrap(), &disk, lost, ErrorKind::Corrupt);
    }
    let (file, disk) = sparse_image(4, &[3]);
    for padding in [vec![0; 4096], vec![7; 100]] {
        let padded = open_bytes([file.clone(), padding].concat()).unwrap();
        assert_reads_as(&padded.media().unwrap(), &disk);
    }
}

#[test]
fn an_empty_disk_of_16_tib_is_one_hole() {
    let (mut file, _) = sparse_image(1, &[0]);
    put(&mut file, 16, be32(&[0]));
    put(&mut file, 28, be64(&[1 << 35]));
    let files = Files::one("Info.plist", description(1 << 44, BAND_LEN)).with("token", vec![]);
    let bundle = files.with("bands/0", vec![1; 512]).evidence("Info.plist");
    for evidence in [open_bytes(file), bundle] {
        assert_eq!(evidence.unwrap().media().unwrap().hole_len(512).unwrap(), (1 << 44) - 512);
    }
}

#[test]
fn a_bundle_opens_by_its_folder_of_any_name_or_by_its_list() {
    let ((files, disk), folder) = (bundle(<[u8]>::to_vec), tempfile::tempdir().unwrap());
    files
        .clone()
        .without("bands/a")
        .with("bands/A", files.bytes("bands/a"))
        .write_to(folder.path());
    for path in [folder.path(), &folder.path().join("Info.plist")] {
        let evidence = sondage::open(path).unwrap();
        assert_eq!((evidence.format(), evidence.findings()), ("sparsebundle", vec![]));
        assert_reads_as(&evidence.media().unwrap(), &disk);
    }
    assert_eq!(files.evidence("Info.bckup").unwrap().format(), "plist");
}

#[test]
fn only_absence_makes_a_band_zeros() {
    let (files, disk) = bundle(<[u8]>::to_vec);
    let missing_below = Error::new(ErrorKind::MissingFile, "a segment").in_format("ewf");
    let failures = [ErrorKind::Io, ErrorKind::Refused].map(|kind| (Error::new(kind, "no"), kind));
    for (error, kind) in failures.into_iter().chain([(missing_below, ErrorKind::Io)]) {
        let folder = Unlisted(files.clone(), "bands/a", error);
        let media = OpenOptions::new().open_with(folder, "Info.plist").unwrap().media().unwrap();
        assert_loses_only(&media, &disk, 10 * BAND_LEN..11 * BAND_LEN, kind);
    }
    let bare = Files::one("Info.plist", files.bytes("Info.plist")).with("token", vec![]);
    assert_eq!(bare.evidence("Info.plist").unwrap_err().kind(), ErrorKind::MissingFile);
}

#[cfg(unix)]
#[test]
fn a_band_that_is_a_link_to_elsewhere_is_not_zeros() {
    let ((files, disk), folder) = (bundle(<[u8]>::to_vec), tempfile::tempdir().unwrap());
    let (bundle, outside) = (folder.path().join("bundle"), folder.path().join("outside"));
    files.write_to(&bundle);
    std::os::unix::fs::symlink(&outside, bundle.join("bands/5")).unwrap();
    let media = || sondage::open(&bundle).unwrap().media().unwrap();
    assert_loses_only(&media(), &disk, 5 * BAND_LEN..6 * BAND_LEN, ErrorKind::MissingFile);
    std::fs::write(&outside, "private").unwrap();
    assert_loses_only(&media(), &disk, 5 * BAND_LEN..6 * BAND_LEN, ErrorKind::Refused);
}

#[test]
fn a_bundle_survives_a_lost_list_or_token() {
    let (files, disk) = bundle(<[u8]>::to_vec);
    let cases = [
        (files.clone().with("Info.plist", vec![0; 500]), "Info.bckup"),
        (files.without("token"), "token"),
    ];
    for (files, words) in cases {
        let evidence = files.evidence("Info.plist").unwrap();
        assert!(has_finding(&evidence, words));
        assert_reads_as(&evidence.media().unwrap(), &disk);
    }
}

#[test]
fn withstands_damaged_images_and_bundles() {
    let image = Files::one("a.sparseimage", sparse_image(64, &[9, 0, 63, 4]).0);
    withstands_damage(&image, "a.sparseimage", &OpenOptions::new());
    withstands_damage(&bundle(<[u8]>::to_vec).0, "Info.plist", &OpenOptions::new());
}

#[test]
fn thousands_of_bands_are_found_wherever_the_bundle_is_taken() {
    let disk = noise(1, 2000 * 512);
    let start = Files::one("Info.plist", description(disk.len() as u64, 512)).with("token", vec![]);
    let add = |files: Files, (it, band): (usize, &[u8])| {
        files.with(&format!("bands/{it:x}"), band.into())
    };
    assert_survives_travel(&disk.chunks(512).enumerate().fold(start, add), "Info.plist", &disk);
}

#[test]
fn a_description_is_not_read_at_any_size() {
    let ((files, disk), cost) = (bundle(<[u8]>::to_vec), Cost::default());
    let files = with_long_hole(files.with("Info.plist", vec![0xff]), "Info.plist");
    let evidence = cost.watch(with_long_hole(files, "Info.bckup")).evidence("Info.plist").unwrap();
    assert!(cost.take().1 < MODEST);
    assert_reads_as(&evidence.media().unwrap(), &disk);
}

#[test]
fn a_newer_version_is_named_and_not_called_damage() {
    let (mut file, _) = sparse_image(1, &[0]);
    put(&mut file, 4, be32(&[4]));
    let files = bundle(<[u8]>::to_vec).0.edited("Info.plist", |list| {
        *list = String::from_utf8_lossy(list).replace("<integer>1<", "<integer>4<").into();
    });
    for error in [open_bytes(file).unwrap_err(), files.evidence("Info.plist").unwrap_err()] {
        assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("version 4"));
    }
}
