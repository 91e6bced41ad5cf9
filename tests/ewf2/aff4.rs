//! AFF4 disks: those that pyaff4 wrote, and built ones for the habits of other writers.

use std::io::Write;
use std::ops::Range;

use flate2::Compression;
use flate2::write::{DeflateEncoder, ZlibEncoder};
use sha2::{Digest, Sha512};
use sondage::image::aff4::Aff4;
use sondage::{Algorithm, ErrorKind, Evidence, ImageFormat, Job, Limit, OpenOptions, Verdict};

use crate::aff4_builder::{BEVY_LEN, CHUNK_LEN, SNAPPY, STANDARD, Volume, hex, snappy};
use crate::common::{Files, Remote, assert_reads_as, has_finding, noise, withstands_damage};
use crate::{disk, text};

const NAME: &str = "a.aff4";
const STREAM: &str = "aff4://stream";
const MAP: &str = "aff4://map";

fn alone(volume: &Volume) -> Files {
    Files::one(NAME, volume.finish())
}

fn opened(volume: &Volume) -> Evidence {
    alone(volume).evidence(NAME).unwrap()
}

/// Eleven bevies, so that their numbers show as decimal, and a short last chunk.
fn data() -> Vec<u8> {
    (0..5300u32).flat_map(|number| (number / 16).to_le_bytes()).collect()
}

fn bare(method: &str, pack: fn(&[u8]) -> Vec<u8>) -> Volume {
    Volume::new("one").stream(STREAM, &data(), method, pack).saying("<aff4://stream> a aff4:Image")
}

fn lost(evidence: &Evidence) -> Vec<(u64, u64)> {
    let damage = Job::new().salvage(true).copy(&evidence.media().unwrap(), Vec::new()).unwrap();
    damage.iter().map(|it| (it.range().start, it.range().end)).collect()
}

pub(crate) fn checks(evidence: &Evidence, verdict: Verdict) -> Vec<String> {
    let outcome = Job::new().verify(evidence, &[]).unwrap();
    let chosen = outcome.checks().iter().filter(|check| check.verdict() == verdict);
    chosen.map(|check| check.subject().split(" of aff4:").next().unwrap().to_owned()).collect()
}

#[test]
fn what_pyaff4_wrote_reads_and_verifies_with_each_method() {
    let noise = (0..128).flat_map(|byte| Algorithm::Sha256.digest(&[byte]).as_bytes().to_vec());
    let expected = [text(2048), vec![0; 8192], noise.collect(), text(192)].concat();
    for name in ["snappy.aff4", "lz4.aff4", "zlib.aff4", "stored.aff4"] {
        let files = Files::samples("aff4", &[name]);
        let evidence = files.evidence(name).unwrap();
        assert_eq!((evidence.format(), evidence.findings()), ("aff4", Vec::new()));
        assert_reads_as(&evidence.media().unwrap(), &expected);
        assert_eq!(evidence.media().unwrap().hole_len(16384).unwrap(), 8192);
        let mut passed = checks(&evidence, Verdict::Passed);
        passed.sort();
        assert_eq!(passed, ["bevies", "blocks", "md5", "sha512", "structure"]);
        withstands_damage(&files, name, &OpenOptions::new());
    }
}

#[test]
fn each_writers_chunks_are_decoded() {
    fn deflate(chunk: &[u8]) -> Vec<u8> {
        let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(chunk).and_then(|()| encoder.finish()).unwrap()
    }
    fn zlib_and_more(chunk: &[u8]) -> Vec<u8> {
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        [encoder.write_all(chunk).and_then(|()| encoder.finish()).unwrap(), vec![7; 9]].concat()
    }
    fn lz4_literals(chunk: &[u8]) -> Vec<u8> {
        let more = chunk.len() - 15;
        [&[0xf0], &vec![0xff; more / 255][..], &[(more % 255) as u8], chunk].concat()
    }
    fn padded(chunk: &[u8]) -> Vec<u8> {
        [chunk, &[0; CHUNK_LEN][chunk.len()..]].concat()
    }
    let rfc_1951 = "https://tools.ietf.org/html/rfc1951";
    for volume in [
        bare(rfc_1951, deflate),
        bare(rfc_1951, zlib_and_more),
        bare("https://code.google.com/p/lz4/", lz4_literals),
        bare("https://github.com/google/snappy", snappy),
        bare(SNAPPY, |chunk| snappy(&padded(chunk))),
        bare(SNAPPY, padded),
        bare(SNAPPY, <[u8]>::to_vec),
        bare(&format!("{STANDARD}NullCompressor"), <[u8]>::to_vec),
    ] {
        let media = disk(&alone(&volume), NAME);
        assert_reads_as(&media, &data());
        assert_eq!(media.block_boundary(1), CHUNK_LEN as u64);
    }
    let error = alone(&bare("http://example.org/new", snappy)).evidence(NAME).unwrap_err();
    assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("org/new"));
    assert_eq!(lost(&opened(&bare(SNAPPY, |chunk| snappy(&chunk[1..])))), [(0, 21200)]);
}

#[test]
fn fillers_are_the_standards_and_are_reported() {
    let targets = ["#UnreadableData", "#UnknownData", "#SymbolicStream61", STREAM];
    let extents =
        [(20, 10, 3, 1), (0, 6, (1 << 20) - 4, 0), (6, 4, 2, 0), (30, 3, 0, 2), (35, 3, 64, 3)];
    let volume = (Volume::new("one").stream(STREAM, &data(), SNAPPY, snappy))
        .map(MAP, 40, &targets, &extents)
        .saying("<aff4://map> aff4:mapGapDefaultStream aff4:SymbolicStream2E");
    let evidence = opened(&volume);
    assert_reads_as(&evidence.media().unwrap(), b"UNREUNREAD..........NOWNUNKNOWaaa..\x01\0\0..");
    let image: &Aff4 = evidence.layer().unwrap();
    assert_eq!(image.acquisition_errors(), [Range { start: 0, end: 10 }]);
    assert!(
        has_finding(&evidence, "could not read 1 range") && has_finding(&evidence, "did not read")
    );
    assert!(checks(&evidence, Verdict::Failed).is_empty());
}

#[test]
fn the_vocabulary_of_2009_is_read_with_both_kinds_of_index() {
    let chunks = [snappy(&data()[..512]), noise(1, 512), snappy(&data()[512..1024])];
    let ends = [0, 1, 2, 3].map(|count| (chunks[..count].concat().len() as u32).to_le_bytes());
    for index in [&ends[1..], &ends[..3]] {
        let mut volume = Volume::new("one")
            .map(MAP, 1540, &[], &[(0, 1536, 0, 0), (1536, 2, 0, 1), (1538, 2, 0, 2)])
            .with("aff4://stream/00000000", chunks.concat())
            .with("aff4://stream/00000000/index", index.concat());
        *volume.member("idx") = b"aff4://stream\r\nhttp://afflib.org/2009/aff4#FF\r\n\
            http://afflib.org/2012/SymbolicStream#61\r\n"
            .into();
        volume.turtle = format!(
            "@prefix : <http://afflib.org/2009/aff4#> .\n\
             <{MAP}> a :Image, :map ; :size 1540 ; :blockSize 4096 .\n\
             <{STREAM}> a :stream ; :size 1536 ; :chunk_size 512 ; :chunks_in_segment 8 ;\
             :CompressionMethod <{SNAPPY}> ."
        );
        let image = Aff4::open(&alone(&volume).input(NAME)).unwrap();
        assert_eq!(image.sector_size(), Some(4096));
        let expected = [&data()[..512], &noise(1, 512), &data()[512..1024], b"\xff\xffaa"].concat();
        assert_reads_as(&sondage::Source::new(image), &expected);
        withstands_damage(&alone(&volume), NAME, &OpenOptions::new());
    }
}

#[test]
fn what_is_missing_or_contradictory_spoils_only_its_range() {
    let (bevy, whole) = (BEVY_LEN as u64, bare(SNAPPY, snappy));
    let holed = whole.clone().without("00000002").without("00000003").without("00000009.index");
    assert_eq!(lost(&opened(&holed)), [(2 * bevy, 4 * bevy), (9 * bevy, 10 * bevy)]);
    let endless = whole.saying(&format!("<{STREAM}> aff4:size {}", 1u64 << 62));
    let error = disk(&alone(&endless), NAME).read_exact_at(&mut [0], 11 * bevy).unwrap_err();
    assert_eq!(error.range(), Some(11 * bevy..1 << 62));

    let extents = [(0, 10, 0, 0), (10, 10, 0, 1), (30, 10, 0, 9), (50, 10, 0, 0), (55, 10, 0, 0)];
    let volume = Volume::new("one").stream(STREAM, &data(), SNAPPY, snappy);
    let evidence = opened(&volume.map(MAP, 80, &[STREAM, "aff4://gone"], &extents));
    assert_eq!(lost(&evidence), [(10, 20), (30, 40), (50, 65)]);
    assert!(
        has_finding(&evidence, "aff4://gone is in none") && has_finding(&evidence, "contradict")
    );
}

#[test]
fn a_changed_byte_of_a_stored_chunk_fails_the_bevys_crc() {
    let files = alone(&bare(SNAPPY, <[u8]>::to_vec)).edited(NAME, |bytes| bytes[1000] ^= 1);
    assert!(disk(&files, NAME).read_to_vec().unwrap_err().to_string().contains("CRC"));
}

fn stripe(own: usize) -> Volume {
    let streams = ["aff4://s0", "aff4://s1"];
    let extents: Vec<_> =
        (0..20).map(|at| (at * 1024, 1024, at / 2 * 1024, at as u32 % 2)).collect();
    let half: Vec<u8> = data().chunks_exact(1024).skip(own).step_by(2).flatten().copied().collect();
    (Volume::new(&format!("v{own}")).stream(streams[own], &half, SNAPPY, snappy))
        .map(&format!("aff4://m{own}"), 20480, &streams, &extents)
        .saying(&format!("<{}> a aff4:ImageStream", streams[1 - own]))
}

#[test]
fn stripes_are_found_by_what_they_hold() {
    let files = (Files::one("left.aff4", stripe(0).finish())
        .with("other name", stripe(1).finish()))
    .with("copy.aff4", stripe(0).finish())
    .with("foreign.aff4", Volume::new("x").saying("<aff4://y> a aff4:Image").finish());
    for name in ["left.aff4", "other name"] {
        assert_reads_as(&disk(&files, name), &data()[..20480]);
    }
    let files = files.without("copy.aff4").without("foreign.aff4");
    withstands_damage(&files, "left.aff4", &OpenOptions::new());
    let evidence = files.without("other name").evidence("left.aff4").unwrap();
    assert_eq!(
        lost(&evidence),
        (0..10).map(|at| (at * 2048 + 1024, at * 2048 + 2048)).collect::<Vec<_>>()
    );
}

#[test]
fn a_split_set_opens_from_any_volume_and_without_any() {
    let (expected, len) = (text(6 * 4096), 65536);
    let names = [NAME, "a.aff4.A01", "a.aff4.a02", "a.aff4.A03"];
    let files = names.iter().enumerate().fold(Files::default(), |files, (number, name)| {
        let (volume, stream) = (Volume::new(&format!("v{number}")), "aff4://v0/disk");
        let volume = match expected.chunks(len).nth(number) {
            Some(bevy) => volume
                .bevy(
                    if number == 0 { "disk" } else { stream },
                    number,
                    &bevy.chunks(len / 2).map(snappy).collect::<Vec<_>>(),
                )
                .saying(&format!("<{stream}> aff4:size 0 ; a aff4:ImageStream")),
            None => volume.saying(&format!(
                "<{stream}> aff4:size {} ; aff4:chunkSize 32768 ; aff4:chunksInSegment 2 ;\
                 aff4:compressionMethod <{SNAPPY}> ; a aff4:Image, aff4:ImageStream",
                expected.len()
            )),
        };
        files.with(name, volume.finish())
    });
    names.iter().for_each(|name| assert_reads_as(&disk(&files, name), &expected));
    let without = |name: &str| files.clone().without(name).evidence(names[2]).unwrap();
    assert_eq!(lost(&without(NAME)), [(0, 65536)]);
    assert_eq!(lost(&without(names[1])), [(65536, 131072)]);
    assert!(has_finding(&without(names[1]), "needs a.aff4.A01"));
    assert_reads_as(&without(names[3]).media().unwrap(), &expected);
    assert_eq!(checks(&without(names[3]), Verdict::Failed), ["structure"]);
}

#[test]
fn a_large_map_is_not_read_at_open_and_holds_in_any_order() {
    let count = 70_000u64;
    let mut extents: Vec<_> = (0..count).map(|at| (at << 24, 1 << 23, at % 100 * 64, 0)).collect();
    for _ in 0..2 {
        let volume = Volume::new("one").stream(STREAM, &data(), SNAPPY, snappy);
        let remote = Remote::new(sondage::Source::from_bytes(
            volume.map(MAP, (1 << 63) - 512, &[STREAM], &extents).finish(),
        ));
        let media = sondage::Source::new(Aff4::open(&remote.source().into()).unwrap());
        assert!(remote.reads() < 40, "{} reads", remote.reads());
        for at in [0, 777, count - 1] {
            assert_eq!(media.slice(at << 24, 1).read_to_vec().unwrap(), [(at % 100) as u8]);
            assert_eq!(media.hole_len((at << 24) + (1 << 23)).unwrap().min(1 << 23), 1 << 23);
        }
        extents.reverse();
    }
}

/// With every hash that Evimetry stores.
fn hashed() -> Volume {
    let md5 = |bytes: &[u8]| Algorithm::Md5.digest(bytes).as_bytes().to_vec();
    let mut volume = (Volume::new("one").stream(STREAM, &data(), SNAPPY, <[u8]>::to_vec))
        .map(MAP, 30000, &[STREAM], &[(100, 21200, 0, 0)])
        .with("aff4://map/mapPath", "path");
    let mut all = Vec::new();
    for (number, bevy) in data().chunks(BEVY_LEN).enumerate() {
        let hashes: Vec<u8> = bevy.chunks(CHUNK_LEN).flat_map(md5).collect();
        all.extend(&hashes);
        volume = volume.with(&format!("{STREAM}/{number:08}.blockHash.md5"), hashes);
    }
    let members = ["/map", "/idx", "/mapPath"].map(|name| volume.member(name).clone());
    let parts = [&all, &members[0], &members[1], &members[2]].map(Sha512::digest);
    let [blocks, points, targets, path] = parts.map(|it| hex(&it));
    let [whole, top] = [members.concat(), parts.concat()].map(|it| hex(&Sha512::digest(it)));
    volume.saying(&format!(
        "@prefix : <{STANDARD}> .\n<{STREAM}> :hash '{}'^^:MD5 ; :imageStreamHash '00'^^:SHA512 .\n\
         <{STREAM}/blockhash.md5> :hash '{blocks}'^^:SHA512 .\n\
         <{MAP}> :dependentStream <{STREAM}> ; :mapPointHash '{points}'^^:SHA512 ;\
         :mapIdxHash '{targets}'^^:SHA512 ; :mapPathHash '{path}'^^:SHA512 ;\
         :mapHash '{whole}'^^:SHA512 ; :blockMapHash '{top}'^^:SHA512 .\n\
         <aff4://disk> :hash '{top}'^^:blockMapHashSHA512",
        hex(&md5(&data()))
    ))
}

#[test]
fn each_stored_hash_fails_for_what_it_covers() {
    assert_eq!(checks(&opened(&hashed()), Verdict::Passed).len(), 11);
    assert_eq!(checks(&opened(&hashed()), Verdict::NotChecked), ["image stream hash"]);
    let failed = |member: &str| {
        let mut volume = hashed();
        volume.member(member)[0] ^= 1;
        checks(&opened(&volume), Verdict::Failed).join(", ").replace("sha512 ", "")
    };
    let above = "block map hash, image block map hash";
    assert_eq!(failed("00000003"), "md5, md5 block hashes");
    assert_eq!(
        failed("00000003.blockHash.md5"),
        format!("md5 block hashes, {above}, hash of block hashes")
    );
    assert_eq!(failed("/map"), format!("map point hash, map hash, {above}"));
    assert_eq!(failed("/mapPath"), format!("map path hash, map hash, {above}"));
    withstands_damage(&alone(&hashed()), NAME, &OpenOptions::new());
}

#[test]
fn a_cut_volume_does_not_pass_for_an_archive_unless_that_is_asked_for() {
    let files = alone(&bare(SNAPPY, snappy)).edited(NAME, |bytes| bytes.truncate(1500));
    let error = files.evidence(NAME).unwrap_err();
    assert!(error.format() == Some("aff4") && error.to_string().contains("cut short"), "{error}");
    let archive = OpenOptions::new().format("zip").open_with(files, NAME).unwrap();
    assert_eq!(archive.entry("/container.description").unwrap().read().unwrap(), b"aff4://one");

    let end = |bytes: &[u8]| bytes.windows(4).position(|it| it == b"PK\x01\x02").unwrap();
    let files = alone(&bare(SNAPPY, snappy)).edited(NAME, |bytes| bytes.truncate(end(bytes)));
    assert_reads_as(&disk(&files, NAME), &data());
}

#[test]
fn maps_that_hold_themselves_and_huge_chunks_are_refused() {
    let volume = Volume::new("one").map(MAP, 9, &[MAP; 8], &[(0, 9, 0, 7)]);
    let error = disk(&alone(&volume), NAME).read_to_vec().unwrap_err();
    assert!(error.to_string().contains("a part of itself"), "{error}");
    let options = OpenOptions::new().limit(Limit::DecodedSize, 1 << 20);
    let volume = Volume::new("one").map(MAP, 9, &[MAP; 8000], &[(0, 9, 0, 7)]);
    let read = options.open_with(alone(&volume), NAME).and_then(|it| it.media()?.read_to_vec());
    assert_eq!(read.unwrap_err().kind(), ErrorKind::Limit);
    let huge = bare(SNAPPY, snappy).saying("<aff4://stream> aff4:chunkSize 4000000000");
    assert_eq!(alone(&huge).evidence(NAME).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_short_stored_chunk_that_would_decode_stays_as_it_is() {
    let packed = snappy(&[b'a'; 300]);
    let volume = Volume::new("one").stream(STREAM, &packed, SNAPPY, <[u8]>::to_vec);
    assert_reads_as(&disk(&alone(&volume.saying("<aff4://stream> a aff4:Image")), NAME), &packed);
}

#[test]
fn a_cut_map_keeps_its_whole_entries() {
    let volume = Volume::new("one").stream(STREAM, &data(), SNAPPY, snappy);
    let mut volume = volume.map(MAP, 40, &[STREAM], &[(10, 10, 0, 0), (20, 10, 0, 0)]);
    volume.member("/map").pop();
    let evidence = opened(&volume);
    assert_eq!(lost(&evidence), [(0, 10), (20, 40)]);
    assert!(has_finding(&evidence, "ends within an entry"));
}

#[test]
fn ciphertext_is_never_a_disk() {
    let volume = (Volume::new("one").stream(STREAM, &data(), SNAPPY, snappy))
        .saying("<aff4://stream> a aff4:EncryptedStream");
    for image in
        ["<aff4://stream> a aff4:Image", "<d> a aff4:Image ; aff4:dataStream <aff4://stream>"]
    {
        let error = alone(&volume.clone().saying(image)).evidence(NAME).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
    }
}
