use sondage::container::whx::Whx;
use sondage::{Algorithm, ErrorKind, Limit, OpenOptions, Source, Value, Verdict};

use crate::common::has_finding;
use crate::common::{Files, assert_reads_as, noise, open_bytes, put, sample, withstands_damage};
use crate::{assert_extracts_inside, assert_verifies, checks, is_blamed, read, zlib};
use crate::{assert_recovers, read_stored};

type Chunk<'a> = (u16, &'a [u8]);

const DEFLATED: Chunk = (256, &[1, 0, 0, 0]);

fn backup(name: &str, len: usize, chunks: &[Chunk], payload: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 0x156 + 4];
    put(&mut bytes, 0, "WHX Backup v1.0");
    put(&mut bytes, 0x10, name);
    put(&mut bytes, 0x110, b"\x04\0note");
    put(&mut bytes, 0x114 + 4, (len as u64).to_le_bytes());
    put(&mut bytes, 0x13c + 4, [15]);
    put(&mut bytes, 0x14a + 4, 132_444_736_000_000_000u64.to_le_bytes());
    put(&mut bytes, 0x152 + 4, [3]);
    let chunk = |(id, data): &Chunk| {
        [&id.to_le_bytes(), &(data.len() as u16).to_le_bytes(), *data].concat()
    };
    let extra: Vec<u8> = chunks.iter().chain([&(0xffff, &[][..])]).flat_map(chunk).collect();
    [&bytes[..], b"key", &(extra.len() as u32).to_le_bytes(), &extra, payload].concat()
}

fn of_sectors(first: u32, len: usize, chunks: &[Chunk], payload: &[u8]) -> Vec<u8> {
    let mut bytes = backup("Drive C: \\Sector 0", 512, chunks, payload);
    put(&mut bytes, 0x113 + 4, [3]);
    put(&mut bytes, 0x11c + 4, [first, len as u32 / 512].map(u32::to_le_bytes).concat());
    bytes
}

/// As WinHex stores it, with no Adler-32.
fn deflate(bytes: &[u8]) -> Vec<u8> {
    let stream = zlib(bytes);
    stream[..stream.len() - 4].to_vec()
}

#[test]
fn a_file_has_its_metadata_and_every_checksum() {
    let data = b"123456789";
    let digests = [Algorithm::Md5, Algorithm::Sha1, Algorithm::Sha256].map(|it| it.digest(data));
    let sum = 477u64.to_le_bytes();
    for crc16 in [0xbb3du16, 0xfee8] {
        let chunks: [Chunk; 12] = [
            (11, &sum[..1]),
            (12, &sum[..2]),
            (13, &sum[..4]),
            (14, &sum),
            (15, &crc16.to_le_bytes()),
            (16, &0xcbf4_3926u32.to_le_bytes()),
            (17, digests[0].as_bytes()),
            (18, digests[1].as_bytes()),
            (19, digests[2].as_bytes()),
            (20, &[0; 32]),
            (773, b"Zo\xeb"),
            (5000, b"unknown"),
        ];
        let bytes = backup("C:\\dig\\a.txt", 9, &chunks, data);
        let evidence = open_bytes(bytes.clone()).unwrap();
        assert_reads_as(&evidence.media().unwrap(), data);
        let modified = evidence.entry("/a.txt").unwrap().node().times().modified;
        assert_eq!(modified.unwrap().unix_seconds(), 1_600_000_000);
        let properties = evidence.layers()[0].properties();
        for (key, value) in [
            ("user", "Zoë"),
            ("description", "note"),
            ("undo_type", "before sectors were overwritten"),
        ] {
            assert_eq!(properties.get(key), Some(&Value::from(value)));
        }
        assert_verifies(&evidence);
        assert_eq!(checks(&evidence, Verdict::NotChecked)[0].subject(), "pschf");
        let spoiled = open_bytes(backup("a.txt", 9, &chunks, b"123456780")).unwrap();
        let failed = checks(&spoiled, Verdict::Failed);
        assert_eq!(failed.iter().filter(|it| it.path() == Some("/a.txt")).count(), 7);
        withstands_damage(&Files::one("a", bytes), "a", &OpenOptions::new());
    }
}

#[test]
fn the_first_read_compares_the_checksums() {
    let (sound, changed) = ([1; 512], [2; 512]);
    let (crc, md5) = (crc32fast::hash(&sound).to_le_bytes(), Algorithm::Md5.digest(&sound));
    for chunk in [(16, &crc[..]), (17, md5.as_bytes())] {
        let file = open_bytes(backup("a", 512, &[chunk], &changed)).unwrap();
        assert_eq!(read(&file, "/a").unwrap_err().kind(), ErrorKind::Corrupt);
        assert!(file.media().unwrap().read_to_vec().is_err());
        assert_eq!(read_stored(&file, "/a").unwrap(), changed);
    }
    for bytes in [
        of_sectors(0, 512, &[(16, &crc)], &changed),
        backup("a", 512, &[(12, &512u16.to_le_bytes())], &changed),
    ] {
        let evidence = open_bytes(bytes).unwrap();
        assert_eq!(evidence.media().unwrap().read_to_vec().unwrap(), changed);
        assert!(has_finding(&evidence, "the data fails its"));
    }
}

#[test]
fn what_no_read_compares_is_a_finding() {
    assert!(has_finding(&open_bytes(backup("a", 1, &[], b"x")).unwrap(), "no checksum is stored"));
    let disk = Source::from_bytes(of_sectors(0, 1024, &[(16, &[0; 4])], &[1; 1024]));
    let large = OpenOptions::new().limit(Limit::DecodedSize, 1000).open_source(disk).unwrap();
    assert!(has_finding(&large, "only by a verification"));
    let cut = open_bytes(backup("a", 9, &[(16, &[0; 4])], b"1234")).unwrap();
    assert_eq!(cut.media().unwrap().slice(0, 4).read_to_vec().unwrap(), b"1234");
    assert!(has_finding(&cut, "not compared"));
    let long = open_bytes(backup("a", 4, &[DEFLATED], &deflate(b"12345"))).unwrap();
    assert_eq!(read(&long, "/a").unwrap(), b"1234");
    assert!(has_finding(&long, "past the stated size"));
}

#[test]
fn a_failure_of_the_storage_is_not_remembered() {
    let data = noise(3, 400_000);
    assert_recovers(backup("a", data.len(), &[DEFLATED], &deflate(&data)), "/a", &data);
}

#[test]
fn sectors_are_a_disk_that_opens_further() {
    let disk = sample("archives/disk.img");
    let md5 = Algorithm::Md5.digest(&disk);
    let bytes = of_sectors(63, disk.len(), &[(17, md5.as_bytes()), DEFLATED], &deflate(&disk));
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!(evidence.layer::<Whx>().unwrap().sectors(), Some(63..383));
    assert_eq!(read(&evidence, "/000.whx/a").unwrap(), b"sherd");
    assert!(checks(&evidence, Verdict::Passed).iter().any(|it| it.subject() == "md5"));
    withstands_damage(&Files::one("a", bytes), "a", &OpenOptions::new());
}

#[test]
fn deflated_data_streams_past_the_limit() {
    let data = noise(1, 900_000);
    let stream = deflate(&data);
    for (payload, limit) in [(&stream[..], 1 << 30), (&stream[2..], 300_000)] {
        let options = OpenOptions::new().limit(Limit::DecodedSize, limit).cache_size(0);
        let bytes = backup("a", data.len(), &[DEFLATED], payload);
        assert_reads_as(
            &options.open_source(Source::from_bytes(bytes)).unwrap().media().unwrap(),
            &data,
        );
    }
    let cut = open_bytes(backup("a", data.len(), &[DEFLATED], &stream[..600_000])).unwrap();
    assert_reads_as(&cut.media().unwrap().slice(0, 550_000), &data[..550_000]);
    assert_eq!(read(&cut, "/a").unwrap_err().kind(), ErrorKind::Truncated);
}

#[test]
fn volumes_join_in_every_reading() {
    let data = noise(2, 2048);
    let (next, stream) = ((777, &b"001.WHX\0"[..]), deflate(&data));
    let (front, back) = data.split_at(1024);
    let file = |chunks: &[Chunk], payload: &[u8]| backup("a", 2048, chunks, payload);
    let crc = |bytes| crc32fast::hash(bytes).to_le_bytes();
    let sets = [
        (file(&[next], front), back.to_vec()),
        (file(&[next], front), file(&[(16, &crc(&data))], back)),
        (file(&[DEFLATED, next], &stream[..999]), file(&[DEFLATED], &stream[999..])),
        (file(&[DEFLATED, next], &deflate(front)), file(&[DEFLATED], &deflate(back))),
        (
            of_sectors(0, 1024, &[(16, &crc(front)), next], front),
            of_sectors(2, 1024, &[(16, &crc(back))], back),
        ),
    ];
    for (first, second) in sets {
        let files = Files::one("000.whx", first).with("001.whx", second);
        let evidence = files.evidence("000.whx").unwrap();
        assert_reads_as(&evidence.media().unwrap(), &data);
        assert_verifies(&evidence);
        let alone = files.without("001.whx").evidence("000.whx").unwrap();
        assert_reads_as(&alone.media().unwrap().slice(0, 512), &data[..512]);
        let error = alone.media().unwrap().read_to_vec().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::MissingFile, "{error}");
        assert!(checks(&alone, Verdict::Failed).iter().any(|it| it.detail().contains("001.WHX")));
    }
    let files = Files::one("000.whx", file(&[next], front)).with("001.whx", file(&[], back));
    withstands_damage(&files, "000.whx", &OpenOptions::new());
    assert!(files.evidence("001.whx").unwrap_err().to_string().contains("follows 000.whx"));
    for second in
        [backup("other", 2048, &[], back), file(&[next], b""), file(&[DEFLATED], &deflate(back))]
    {
        assert!(is_blamed(
            &files.clone().with("001.whx", second).evidence("000.whx").unwrap(),
            "/a"
        ));
    }
}

#[test]
fn an_encrypted_backup_shows_its_metadata_and_refuses_reads() {
    let chunks: [Chunk; 2] = [(512, &[1, 0, 0, 0]), (513, &[5; 16])];
    for bytes in [backup("a", 512, &chunks, &[1; 512]), of_sectors(0, 512, &chunks, &[1; 512])] {
        let options = OpenOptions::new().password_from(|| panic!("a password is of no use"));
        let evidence = options.open_source(Source::from_bytes(bytes)).unwrap();
        assert!(Value::from(evidence.describe()).to_string().contains("encryption: PC1"));
        let error = evidence.media().unwrap().read_to_vec().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("cannot be decrypted"), "{error}");
    }
}

#[test]
fn names_cannot_leave_an_extraction() {
    for name in ["../x", "..\\..\\x", "C:\\..", "/"] {
        assert_extracts_inside(&open_bytes(backup(name, 1, &[], b"x")).unwrap(), 1);
    }
}
