use sondage::image::qcow::Qcow;
use sondage::{ErrorKind, Layer, Limit, OpenOptions};

use crate::common::{Files, assert_reads_as, has_finding, put};
use crate::cost::{Cost, MODEST, with_long_hole};
use crate::{assert_long_chain_reads_as, assert_loses_only, assert_refused};
use crate::{disk, field, options, position, raw, samples};

/// A version 2 image with clusters of 4 KiB, of which those listed are full of one byte.
pub(crate) fn build(size: u64, backing: Option<&str>, clusters: &[(usize, u8)]) -> Vec<u8> {
    let mut file = vec![0; 3 * 4096];
    put(&mut file, 0, b"QFI\xfb\0\0\0\x02");
    if let Some(name) = backing {
        put(&mut file, 8, 512u64.to_be_bytes());
        put(&mut file, 16, (name.len() as u32).to_be_bytes());
        put(&mut file, 512, name);
    }
    put(&mut file, 20, 12u32.to_be_bytes());
    put(&mut file, 24, size.to_be_bytes());
    put(&mut file, 36, 1u32.to_be_bytes());
    put(&mut file, 40, 4096u64.to_be_bytes());
    put(&mut file, 4096, 8192u64.to_be_bytes());
    for (index, byte) in clusters {
        let at = file.len() as u64;
        put(&mut file, 8192 + 8 * index, at.to_be_bytes());
        file.extend([*byte; 4096]);
    }
    file
}

#[test]
fn snapshots_are_listed_and_open_by_name_or_id() {
    let files = samples(&["snapshots.qcow2"]);
    let image = Qcow::open(&files.input("snapshots.qcow2")).unwrap();
    let listed: Vec<_> =
        image.snapshots().iter().map(|it| format!("{} {}", it.id(), it.name())).collect();
    assert_eq!(listed, ["1 original", "2 changed once"]);
    let mut now = raw("changed-again");
    now.resize(4 << 20, 0);
    assert_reads_as(&disk(&files, "snapshots.qcow2"), &now);

    let at = |name: &str| options().snapshot(name).open_with(files.clone(), "snapshots.qcow2");
    assert_reads_as(&at("original").unwrap().media().unwrap(), &raw("original"));
    assert_reads_as(&at("2").unwrap().media().unwrap(), &raw("changed"));
    let input = options().snapshot("third").input_with(files.clone(), "snapshots.qcow2").unwrap();
    assert_eq!(Qcow::open(&input).unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_lost_snapshot_table_does_not_spoil_the_disk() {
    let files =
        samples(&["snapshots.qcow2"]).edited("snapshots.qcow2", |it| put(it, 64, [0x7f; 8]));
    let evidence = files.evidence("snapshots.qcow2").unwrap();
    assert!(has_finding(&evidence, "snapshot entry 0"));
    assert!(evidence.media().unwrap().read_to_vec().unwrap().starts_with(&raw("changed-again")));
}

#[test]
fn a_disk_is_zeros_past_the_end_of_its_backing_file() {
    let mut expected = raw("original");
    expected.resize(4 << 20, 0);
    assert_reads_as(&disk(&samples(&["grown.qcow2", "v3.qcow2"]), "grown.qcow2"), &expected);
}

#[test]
fn parents_are_images_of_their_own() {
    let files = samples(&["third.qcow2", "on-deflate.qcow2", "deflate.qcow2"]);
    let image = Qcow::open(&files.input("third.qcow2")).unwrap();
    assert_eq!((image.version(), image.parent_path()), (2, Some("on-deflate.qcow2")));
    let parent = image.parent().unwrap();
    let parent: &Qcow = parent.downcast_ref().unwrap();
    assert_eq!((parent.version(), parent.cluster_size()), (3, 4096));
    assert_reads_as(&sondage::Source::new(parent.clone()), &raw("changed"));
}

#[test]
fn a_backing_file_that_is_said_to_be_raw_is_not_decoded() {
    let guest = samples(&["v3.qcow2"]).bytes("v3.qcow2");
    let files = samples(&["on-raw.qcow2"]).with("original.raw", guest.clone());
    let image = sondage::Source::new(Qcow::open(&files.input("on-raw.qcow2")).unwrap());
    assert_eq!(image.slice(0x30000, 512).read_to_vec().unwrap(), guest[0x30000..][..512]);
}

#[test]
fn a_backing_file_is_found_after_a_move_and_a_change_of_case() {
    let files = Files::one("top", build(4096, Some(r"D:\machines\Base.img"), &[]));
    assert_reads_as(
        &disk(&files.with("BASE.IMG", build(4096, None, &[(0, 9)])), "top"),
        &[9; 4096],
    );
}

#[test]
fn a_chain_of_500_opens_and_a_cycle_does_not() {
    let (size, mut files) = (500 * 4096, Files::default());
    for index in 0..500 {
        let backing = (index < 499).then(|| (index + 1).to_string());
        let clusters = [(index / 2, 0xff), (index, index as u8)];
        files = files.with(&index.to_string(), build(size, backing.as_deref(), &clusters));
    }
    let limited = OpenOptions::new().limit(Limit::ChainLength, 100).open_with(files.clone(), "0");
    assert_eq!(limited.unwrap_err().kind(), ErrorKind::Limit);
    let cycle = files.clone().with("499", build(size, Some("250"), &[]));
    assert_refused(&cycle, "0", ErrorKind::Corrupt, "cycle");
    assert_long_chain_reads_as(files, "0", (0..500).flat_map(|it| [it as u8; 4096]).collect());
}

#[test]
fn no_password_a_wrong_one_and_an_unknown_cipher_differ() {
    for name in ["aes.qcow", "aes.qcow2", "luks-xts.qcow2", "luks-essiv.qcow2"] {
        let files = samples(&[name, "original.raw"]);
        assert_eq!(files.evidence(name).unwrap_err().kind(), ErrorKind::PasswordNeeded);
        let wrong = OpenOptions::new().password("spade").open_with(files, name);
        assert_eq!(wrong.unwrap_err().kind(), ErrorKind::WrongPassword, "{name}");
    }
    let twofish = samples(&["luks-xts.qcow2", "original.raw"]).edited("luks-xts.qcow2", |bytes| {
        let at = position(bytes, b"LUKS\xba\xbe");
        put(bytes, at + 8, "twofish");
    });
    assert_eq!(twofish.evidence("luks-xts.qcow2").unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn version_1_decrypts() {
    let mut expected = vec![0; raw("original").len()];
    expected[8192..9216].fill(0x44);
    assert_reads_as(&disk(&samples(&["aes.qcow"]), "aes.qcow"), &expected);
}

#[test]
fn only_an_unknown_feature_that_changes_reading_is_refused() {
    let with = |at: usize, byte: u8| samples(&["v3.qcow2"]).edited("v3.qcow2", |it| it[at] = byte);
    assert_refused(&with(79, 0x40), "v3.qcow2", ErrorKind::Unsupported, "0x40");
    assert_refused(&with(104, 2), "v3.qcow2", ErrorKind::Unsupported, "compression type 2");
    assert_reads_as(&disk(&with(87, 0x40), "v3.qcow2"), &raw("original"));
    assert!(has_finding(&with(79, 1).evidence("v3.qcow2").unwrap(), "not closed cleanly"));
}

#[test]
fn a_bad_cluster_spoils_only_itself() {
    let files = samples(&["deflate.qcow2"]).edited("deflate.qcow2", |bytes| {
        let pointer = |at: usize| u64::from_be_bytes(field(bytes, at)) as u32 as usize;
        let second_cluster = pointer(pointer(pointer(40)) + 8);
        bytes[second_cluster] = 0xff;
    });
    let error = assert_loses_only(&disk(&files, "deflate.qcow2"), &raw("original"), 65536..131_072);
    assert_eq!((error.kind(), error.range()), (ErrorKind::Corrupt, Some(65536..131_072)));
}

#[test]
fn the_limit_on_key_rounds_is_for_all_slots_together() {
    let files = samples(&["luks-xts.qcow2", "original.raw"]).edited("luks-xts.qcow2", |bytes| {
        let header = position(bytes, b"LUKS\xba\xbe");
        put(bytes, header + 164, 100u32.to_be_bytes());
        put(bytes, header + 212, 100u32.to_be_bytes());
        bytes.copy_within(header + 208..header + 256, header + 256);
    });
    for (most, kind) in [(400, ErrorKind::WrongPassword), (399, ErrorKind::Limit)] {
        let opened =
            options().limit(Limit::KeyRounds, most).open_with(files.clone(), "luks-xts.qcow2");
        assert_eq!(opened.unwrap_err().kind(), kind);
    }
}

#[test]
fn a_bad_header_extension_stops_only_an_image_that_needs_one() {
    let broken = |names: &[&str]| samples(names).edited(names[0], |it| put(it, 116, [0x7f; 4]));
    let evidence = broken(&["v3.qcow2"]).evidence("v3.qcow2").unwrap();
    assert!(has_finding(&evidence, "extensions break off"));
    assert_reads_as(&evidence.media().unwrap(), &raw("original"));
    let files = broken(&["external.qcow2", "external.data"]);
    assert_refused(&files, "external.qcow2", ErrorKind::MissingFile, "data file");
    let files = broken(&["luks-xts.qcow2", "original.raw"]);
    assert_refused(&files, "luks-xts.qcow2", ErrorKind::Corrupt, "LUKS header");
}

#[test]
fn neither_a_key_slot_nor_a_snapshot_is_read_at_any_size_it_claims() {
    let files = samples(&["luks-xts.qcow2", "original.raw"]).edited("luks-xts.qcow2", |bytes| {
        let header = position(bytes, b"LUKS\xba\xbe");
        put(bytes, header + 252, 1_000_000u32.to_be_bytes());
    });
    assert_refused(&files, "luks-xts.qcow2", ErrorKind::Corrupt, "1000000 stripes");

    let mut file = build(4096, None, &[]);
    put(&mut file, 60, [&1u32.to_be_bytes()[..], &512u64.to_be_bytes()].concat());
    put(&mut file, 512 + 36, (90u32 << 20).to_be_bytes());
    let cost = Cost::default();
    let files = cost.watch(with_long_hole(Files::one("a", file), "a"));
    assert_eq!(Qcow::open(&files.input("a")).unwrap().snapshots().len(), 1);
    assert!(cost.take().1 < MODEST);
}
