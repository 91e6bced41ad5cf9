use sondage::image::vmdk::Vmdk;
use sondage::{ErrorKind, Layer};

use crate::common::{Files, assert_reads_as, has_finding, noise, put, withstands_damage};
use crate::cost::{Cost, MODEST, with_long_hole};
use crate::travel::assert_survives_travel;
use crate::{assert_long_chain_reads_as, assert_loses_only, assert_refused};
use crate::{disk, failing, field, options, position, raw, samples, utf16};

pub(crate) fn descriptor(lines: &str) -> Vec<u8> {
    format!("# Disk DescriptorFile\nversion=1\n{lines}\n").into()
}

/// A COWD extent of 512 sectors that holds one of them.
pub(crate) fn cowd(sector: usize, byte: u8) -> Vec<u8> {
    let mut file = vec![0; 37 * 512];
    put(&mut file, 0, "COWD");
    put(&mut file, 4, [1, 3, 512, 1, 4, 1].map(u32::to_le_bytes).concat());
    file[4 * 512] = 5;
    file[5 * 512 + 4 * sector] = 37;
    [file, vec![byte; 512]].concat()
}

fn delta(id: usize, extent: &str) -> Vec<u8> {
    descriptor(&format!(
        "CID={id:x}\nparentCID={0:x}\nparentFileNameHint=\"/vmfs/{0}\"\n{extent}",
        id - 1
    ))
}

fn base(contents: &[u8]) -> Files {
    let lines = format!("CID=0\nRW {} VMFS \"0-flat\"", contents.len() / 512);
    Files::one("0", descriptor(&lines)).with("0-flat", contents.into())
}

#[test]
fn extents_of_every_kind_join_and_a_lost_one_spoils_only_itself() {
    let (flat, original) = (noise(1, 4096), raw("original"));
    let lines = "RW 3 FLAT \"a b.vmdk\" 5 \r\n rdonly 7 zero\r\nRW 130 SPARSE \"stream.vmdk\"\r\n\
                 RW 6147 SPARSE \"SPLIT-s001.vmdk\"\r\nRW 2 FLAT \"a b.vmdk\"";
    let files = samples(&["stream.vmdk", "split-s001.vmdk"]).with("a b.vmdk", flat.clone());
    let files = files.with("disk", descriptor(lines));
    let expected =
        [&flat[2560..], &[0; 3584], &original[..130 * 512], &original, &flat[..1024]].concat();
    assert_reads_as(&disk(&files, "disk"), &expected);

    let files = files.without("stream.vmdk");
    assert!(has_finding(&files.evidence("disk").unwrap(), "disk needs stream.vmdk"));
    let error = assert_loses_only(&disk(&files, "disk"), &expected, 10 * 512..140 * 512);
    assert_eq!(error.kind(), ErrorKind::MissingFile);
}

#[test]
fn a_short_extent_is_reported() {
    let files = samples(&["flat.vmdk", "flat-flat.vmdk"])
        .edited("flat-flat.vmdk", |it| it.truncate(3 << 20));
    assert!(has_finding(&files.evidence("flat.vmdk").unwrap(), "1536 bytes are missing"));
}

#[test]
fn names_are_decoded_as_the_descriptor_declares() {
    let names: [(&str, &[u8], &str); 4] = [
        ("Shift_JIS", b"\x95\x5c", "表"),
        ("GBK", b"\xb4\xc5\xc5\xcc", "磁盘"),
        ("windows-949-2000", b"\xb0\xa1", "가"),
        ("windows-1252", b"caf\xe9", "café"),
    ];
    for (encoding, stored, name) in names {
        let text = [
            &descriptor(&format!("encoding=\"{encoding}\"")),
            &b"RW 1 FLAT \""[..],
            stored,
            b"\" 0",
        ];
        let files = Files::one("disk", text.concat()).with(name, vec![3; 512]);
        assert_reads_as(&disk(&files, "disk"), &[3; 512]);
    }
    let saved = utf16("\u{feff}version=1\r\ncreateType=\"vmfs\"\r\nRW 1 VMFS \"é\"\r\n");
    assert_reads_as(&disk(&Files::one("disk", saved).with("é", vec![3; 512]), "disk"), &[3; 512]);
}

#[test]
fn a_file_with_its_descriptor_inside_may_be_renamed() {
    let files = Files::one("renamed", samples(&["sparse.vmdk"]).bytes("sparse.vmdk"));
    assert_reads_as(&disk(&files, "renamed"), &raw("original"));
    let image = Vmdk::open(&files.input("renamed")).unwrap();
    assert_eq!(image.descriptor_value("createtype"), Some("monolithicSparse"));
}

#[test]
fn what_cannot_be_read_right_is_refused() {
    let refused = |lines: &str, kind, words| {
        assert_refused(&Files::one("disk", descriptor(lines)), "disk", kind, words)
    };
    refused("encryption.keySafe = \"vmware:key\"", ErrorKind::Unsupported, "encryption");
    refused(&"RW 1 ZERO\n".repeat(70_000), ErrorKind::Limit, "entries");
    refused("RW 8 VMFSRDM \"map\"", ErrorKind::Unsupported, "VMFSRDM");
    refused("RW 8x ZERO\nRW 8 ZERO", ErrorKind::Corrupt, "bad line");
    refused("parentCID=12345678\nRW 8 ZERO", ErrorKind::MissingFile, "has a parent");
    let changed = samples(&["on-flat.vmdk", "on-flat-s001.vmdk"])
        .with("flat.vmdk", descriptor("CID=1\nRW 8 ZERO"));
    assert_refused(&changed, "on-flat.vmdk", ErrorKind::MissingFile, "flat.vmdk is another disk");
}

#[test]
fn a_chain_of_500_cowd_deltas_opens() {
    let mut expected = noise(1, 512 * 512);
    let mut files = base(&expected);
    for id in 1..=500 {
        files =
            files.with(&id.to_string(), delta(id, &format!("RW 512 VMFSSPARSE \"{id}-delta\"")));
        files = files.with(&format!("{id}-delta"), cowd(id, id as u8));
        put(&mut expected, 512 * id, [id as u8; 512]);
        if id == 1 {
            withstands_damage(&files, "1", &options());
        }
    }
    assert_long_chain_reads_as(files, "500", expected);
}

#[test]
fn a_delta_without_its_descriptor_gives_no_zeros_for_its_parent() {
    let alone = disk(&Files::one("delta", cowd(0, 5)), "delta").slice(0, 1024);
    assert_eq!(assert_loses_only(&alone, &[5; 1024], 512..1024).kind(), ErrorKind::MissingFile);
}

#[test]
fn sesparse_entries_mean_data_zeros_or_the_parent() {
    let (mut expected, grains) = (noise(1, 5 * 4096), noise(2, 4098 * 4096));
    let mut file = vec![0; 136 * 512];
    let header =
        [0xcafe_babe, 0x2_0000_0001, 40, 8, 64, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 2, 1, 8, 128];
    put(&mut file, 0, header.map(u64::to_le_bytes).concat());
    put(&mut file, 192, 136u64.to_le_bytes());
    put(&mut file, 512, 0xcafe_cafe_u64.to_le_bytes());
    put(&mut file, 1024, 0x1000_0000_0000_0001_u64.to_le_bytes());
    put(
        &mut file,
        72 * 512,
        [0x3002 << 48, 0, 1 << 60, 2 << 60, 0x3001 << 48 | 1].map(u64::to_le_bytes).concat(),
    );
    file.extend(&grains);
    let files = base(&expected).with("1", delta(1, "RW 40 SESPARSE \"1-se\"")).with("1-se", file);
    put(&mut expected, 0, &grains[2 * 4096..][..4096]);
    put(&mut expected, 2 * 4096, [&[0; 8192], &grains[4097 * 4096..]].concat());
    assert_reads_as(&disk(&files, "1"), &expected);
    withstands_damage(&files, "1", &options());
    let pending = files.edited("1-se", |it| it[512 + 24] = 1);
    assert!(has_finding(&pending.evidence("1").unwrap(), "was not replayed"));
}

/// The sample as VMware would end it: only a footer points to the directory.
fn stream_with_footer() -> Files {
    samples(&["stream.vmdk"]).edited("stream.vmdk", |bytes| {
        let footer: [u8; 512] = field(bytes, 0);
        put(bytes, 56, [0xff; 8]);
        bytes.resize(bytes.len().next_multiple_of(512), 0);
        bytes.extend([[0; 512], footer, [0; 512]].concat());
    })
}

#[test]
fn a_stream_is_read_by_its_footer_or_else_by_its_markers() {
    let (files, original) = (stream_with_footer(), raw("original"));
    assert_reads_as(&disk(&files, "stream.vmdk"), &original);
    withstands_damage(&files, "stream.vmdk", &options());

    let cut = files.edited("stream.vmdk", |it| it.truncate(position(it, &6144u64.to_le_bytes())));
    assert!(has_finding(&cut.evidence("stream.vmdk").unwrap(), "found by their markers"));
    let error = assert_loses_only(&disk(&cut, "stream.vmdk"), &original, 48 << 16..original.len());
    assert_eq!(error.kind(), ErrorKind::Truncated);
}

#[test]
fn grains_that_were_wiped_from_a_stream_with_no_footer_are_not_zeros() {
    let wiped = stream_with_footer().edited("stream.vmdk", |bytes| {
        let first = u64::from_le_bytes(field(bytes, 64)) as usize * 512;
        let len = 12 + u32::from_le_bytes(field(bytes, first + 8)) as usize;
        bytes[first..][..len].fill(0);
        bytes.truncate(bytes.len() - 1024);
    });
    disk(&wiped, "stream.vmdk").read_exact_at(&mut [0], 0).unwrap_err();
}

#[test]
fn an_unreadable_end_of_a_stream_spoils_only_the_grains_in_it() {
    let (files, original) = (stream_with_footer(), raw("original"));
    let last_grain = position(&files.bytes("stream.vmdk"), &6144u64.to_le_bytes()) as u64;
    let files = failing(files, "stream.vmdk", last_grain..u64::MAX);
    let image = sondage::Source::new(Vmdk::open(&files.input("stream.vmdk")).unwrap());
    assert_eq!(
        assert_loses_only(&image, &original, 48 << 16..original.len()).kind(),
        ErrorKind::Io
    );
}

#[test]
fn a_bad_embedded_descriptor_spoils_only_what_a_parent_could_hold() {
    let files = samples(&["on-sparse.vmdk"]).edited("on-sparse.vmdk", |bytes| {
        let at = position(bytes, b"RW ");
        bytes[at + 3] = b'x';
    });
    let (image, changed) = (disk(&files, "on-sparse.vmdk"), raw("changed"));
    let sector = |(index, expected): (usize, &[u8])| {
        let read = image.slice(512 * index as u64, 512).read_to_vec();
        read.inspect(|bytes| assert_eq!(bytes, expected)).is_ok()
    };
    let is_read: Vec<bool> = changed.chunks(512).enumerate().map(sector).collect();
    assert!(is_read.contains(&true) && is_read.contains(&false));
}

/// The offsets of the sample's spare and primary directory, and of the primary one's table.
fn tables_of_sparse() -> [usize; 3] {
    let bytes = samples(&["sparse.vmdk"]).bytes("sparse.vmdk");
    let follow = |at: usize| u32::from_le_bytes(field(&bytes, at)) as usize * 512;
    [follow(48), follow(56), follow(follow(56))]
}

#[test]
fn the_spare_directory_stands_in_for_the_primary_one() {
    let ([spare, primary, table], name) = (tables_of_sparse(), "sparse.vmdk");
    let unreadable = |files, at: usize| failing(files, name, at as u64..at as u64 + 512);
    for files in [
        unreadable(samples(&[name]), primary),
        unreadable(samples(&[name]), table),
        samples(&[name]).edited(name, |it| put(it, primary, [0x7f; 4])),
        samples(&[name]).edited(name, |it| put(it, primary, [0; 4])),
    ] {
        let image = Vmdk::open(&files.input(name)).unwrap();
        assert_reads_as(&sondage::Source::new(image.clone()), &raw("original"));
        assert!(image.findings().iter().any(|it| it.message().contains("the spare one is used")));
    }
    let neither = unreadable(unreadable(samples(&[name]), primary), spare);
    let image = sondage::Source::new(Vmdk::open(&neither.input(name)).unwrap());
    assert_eq!(image.read_exact_at(&mut [0], 0).unwrap_err().kind(), ErrorKind::Io);
}

#[test]
fn an_entry_of_1_means_zeros_only_if_the_header_says_so() {
    let with_flags = |flags: u8| {
        samples(&["sparse.vmdk"]).edited("sparse.vmdk", |bytes| {
            put(bytes, tables_of_sparse()[2], 1u32.to_le_bytes());
            bytes[8] = flags;
        })
    };
    assert_reads_as(&disk(&with_flags(5), "sparse.vmdk").slice(0, 65536), &[0; 65536]);
    assert_loses_only(&disk(&with_flags(1), "sparse.vmdk"), &raw("original"), 0..65536);
}

#[test]
fn a_cowd_header_tells_of_a_cut_a_crash_and_a_lost_directory() {
    let with =
        |at: usize, byte: u8| Files::one("delta", cowd(0, 5)).edited("delta", |it| it[at] = byte);
    assert!(!has_finding(&with(28, 38).evidence("delta").unwrap(), "ends early"));
    assert!(has_finding(&with(28, 40).evidence("delta").unwrap(), "1024 bytes past its end"));
    assert!(has_finding(&with(1648, 1).evidence("delta").unwrap(), "not closed cleanly"));
    assert_refused(&with(20, 0), "delta", ErrorKind::Corrupt, "grain directory");
}

#[test]
fn a_thousand_extents_are_found_wherever_they_are_taken() {
    let expected = noise(1, 1001 * 512);
    let lines: String = (0..1001).map(|it| format!("RW 1 FLAT \"f{it:03}.vmdk\" 0\n")).collect();
    let add = |files: Files, (it, part): (usize, &[u8])| {
        files.with(&format!("f{it:03}.vmdk"), part.into())
    };
    let files = expected.chunks(512).enumerate().fold(Files::one("disk", descriptor(&lines)), add);
    assert_survives_travel(&files, "disk", &expected);
}

#[test]
fn a_bad_grain_spoils_only_itself() {
    let files = samples(&["stream.vmdk"]).edited("stream.vmdk", |bytes| {
        let first = u64::from_le_bytes(field(bytes, 64)) as usize * 512;
        bytes[first + 40] ^= 1;
    });
    let error = assert_loses_only(&disk(&files, "stream.vmdk"), &raw("original"), 0..65536);
    assert_eq!((error.kind(), error.range()), (ErrorKind::Corrupt, Some(0..65536)));
}

#[test]
fn a_new_compression_is_named_and_a_new_flag_is_no_obstacle() {
    let with =
        |at: usize, byte: u8| samples(&["stream.vmdk"]).edited("stream.vmdk", |it| it[at] = byte);
    assert_refused(&with(77, 2), "stream.vmdk", ErrorKind::Unsupported, "compression 2");
    assert_reads_as(&disk(&with(9, 0x40), "stream.vmdk"), &raw("original"));
}

#[test]
fn a_geometry_that_is_too_small_is_shown_and_loses_nothing() {
    let lines = "RW 8 FLAT \"flat\" 0\nddb.geometry.cylinders = \"0\"";
    let files = Files::one("disk", descriptor(lines)).with("flat", vec![7; 4096]);
    assert_reads_as(&disk(&files, "disk"), &[7; 4096]);
    let shown = Vmdk::open(&files.input("disk")).unwrap().properties();
    assert_eq!(shown.get("database").unwrap().to_string(), "geometry.cylinders: 0");
}

#[test]
fn a_descriptor_costs_what_is_written_in_it() {
    let cost = Cost::default();
    let padded = cost.watch(with_long_hole(base(&[7; 512]), "0"));
    assert_reads_as(&disk(&padded, "0"), &[7; 512]);
    assert!(cost.take().1 < MODEST);

    let lines = "RW 512 VMFSSPARSE \"delta\"\n".repeat(900);
    let repeated = cost.watch(Files::one("disk", descriptor(&lines)).with("delta", cowd(0, 5)));
    assert!(has_finding(&repeated.evidence("disk").unwrap(), "delta is listed for two parts"));
    assert!(cost.take().1 < MODEST);

    let long = Files::one("disk", descriptor(&format!("RW {}", "x".repeat(9000))));
    assert!(long.evidence("disk").unwrap_err().to_string().len() < 400);
}
