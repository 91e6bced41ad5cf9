//! Raw CD images: one from vcdimager, and others that are put together here.

#[path = "../common/mod.rs"]
mod common;

use common::{
    Files, assert_reads_as, has_finding, noise, open_bytes, put, sample, withstands_damage,
};
use sondage::{ErrorKind, Evidence, Job, OpenOptions};

const RAW: usize = 2352;
/// The sectors of the sample's first track.
const FIRST_TRACK: usize = 300;

fn video_cd() -> Files {
    Files::samples("rawcd", &["disc.cue", "disc.bin"])
}

fn bin() -> Vec<u8> {
    sample("rawcd/disc.bin")
}

fn with_sheet(files: Files, sheet: &str) -> sondage::Result<Evidence> {
    files.with("disc.cue", sheet.into()).evidence("disc.cue")
}

fn notes() -> Vec<u8> {
    (1..=5000).flat_map(|number| format!("{number}\n").into_bytes()).collect()
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().read().unwrap()
}

fn passes(evidence: &Evidence) -> bool {
    Job::new().verify(evidence, &[]).unwrap().passed()
}

fn assert_is_video_cd(evidence: &Evidence) {
    let (clip, video) = (sample("rawcd/clip.mpg"), read(evidence, "/MPEGAV/AVSEQ01.DAT"));
    assert!(video.windows(clip.len()).step_by(2324).any(|part| part == clip));
    assert!(read(evidence, "/NOTES.TXT") == notes() && passes(evidence));
}

/// Sectors of mode 1 from `first` on, with no ECC.
fn mode_1(data: &[u8], first: usize) -> Vec<u8> {
    let edc = crc::Crc::<u32>::new(&crc::CRC_32_CD_ROM_EDC);
    let sector = |(data, frame): (&[u8], usize)| {
        let address =
            [frame / 4500, frame / 75 % 60, frame % 75].map(|it| (it / 10 * 16 + it % 10) as u8);
        let covered = [&[0][..], &[0xff; 10], &[0], &address, &[1], data].concat();
        [&covered[..], &edc.checksum(&covered).to_le_bytes(), &[0; 284]].concat()
    };
    data.chunks(2048).zip(first + 150..).flat_map(sector).collect()
}

/// The sample with other XA attributes for its video.
fn with_video_marked(attributes: u16) -> Vec<u8> {
    let mut bytes = bin();
    let name = bytes.windows(13).position(|it| it == b"AVSEQ01.DAT;1").unwrap();
    put(&mut bytes, name + 13 + 4, attributes.to_be_bytes());
    put(&mut bytes, name / RAW * RAW + 2072, [0; 4]);
    bytes
}

#[test]
fn a_video_cd_is_read_with_and_without_its_sheet() {
    for name in ["disc.cue", "disc.bin"] {
        let evidence = video_cd().evidence(name).unwrap();
        assert_is_video_cd(&evidence);
        let track = sample("rawcd/track01.iso");
        assert_reads_as(&evidence.media().unwrap().slice(0, track.len() as u64), &track);
        assert!(has_finding(&evidence, "form 2"));
    }
}

#[test]
fn sheets_are_read_as_people_write_them() {
    let sheet = String::from_utf8(sample("rawcd/disc.cue")).unwrap();
    let utf16 = format!("\u{feff}{sheet}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_is_video_cd(&video_cd().with("disc.cue", utf16).evidence("disc.cue").unwrap());
    for edited in [
        sheet.to_lowercase().replace('\n', "\r"),
        format!("\u{feff}\r\nREM mine\r\n{}\x1a", sheet.replace('\n', " \r\n").replace("  ", "\t")),
        sheet.replace('"', ""),
        sheet.replace("\"disc.bin\"", "“DISC.BIN”").replace(" 01 00:00:00", " 1 0:0:0"),
        sheet.replace("disc.bin", r"C:\My Discs\disc.bin"),
    ] {
        assert_is_video_cd(&with_sheet(video_cd(), &edited).unwrap());
    }
    let renamed = with_sheet(video_cd(), &sheet.replace("disc.bin", "old.bin")).unwrap();
    assert!(has_finding(&renamed, "disc.bin stands in for old.bin"));
    let western =
        [&b"FILE caf\xe9 1.bin BINARY\n"[..], sheet.split_once('\n').unwrap().1.as_bytes()];
    let files = Files::one("café 1.bin", bin()).with("disc.cue", western.concat());
    assert_is_video_cd(&files.evidence("disc.cue").unwrap());
}

#[test]
fn a_bad_sheet_is_refused_by_its_line() {
    let sheet = String::from_utf8(sample("rawcd/disc.cue")).unwrap();
    for (old, new, words) in [
        ("00:04:00", "00:04:75", "line 7"),
        ("00:06:00", "00:03:00", "line 8"),
        ("02 MODE2/2352", "02 MODE2/2324", "MODE2/2324"),
        ("INDEX 01 00:00:00", "", "track 1 has no INDEX"),
    ] {
        let error = with_sheet(video_cd(), &sheet.replace(old, new)).unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
    let error = video_cd().without("disc.bin").evidence("disc.cue").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::MissingFile);
    let album = "FILE \"a.wav\" WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n";
    assert_eq!(open_bytes(album.into()).unwrap().layers()[0].format(), "raw");
}

#[test]
fn every_size_of_sector_is_read() {
    let sheet = String::from_utf8(sample("rawcd/disc.cue")).unwrap();
    let headless = bin().chunks(RAW).flat_map(|it| it[16..].to_vec()).collect();
    let long: Vec<u8> = bin().chunks(RAW).flat_map(|it| [it, &[0xcc; 96]].concat()).collect();
    assert_is_video_cd(&open_bytes(long.clone()).unwrap());
    for (bytes, len) in [(headless, "2336"), (long, "2448")] {
        assert_is_video_cd(
            &with_sheet(Files::one("disc.bin", bytes), &sheet.replace("2352", len)).unwrap(),
        );
    }
    let iso = sample("rawcd/track01.iso");
    for (bytes, mode) in [(mode_1(&iso, 0), "MODE1/2352"), (iso.clone(), "MODE1/2048")] {
        let sheet = format!("FILE t BINARY\nTRACK 01 {mode}\nINDEX 01 00:00:00");
        assert_reads_as(
            &with_sheet(Files::one("t", bytes), &sheet).unwrap().media().unwrap(),
            &iso,
        );
    }
}

#[test]
fn tracks_may_have_files_of_their_own_and_a_missing_part_is_an_error() {
    let (bytes, sheet) = (
        bin(),
        "FILE 1.bin BINARY\nTRACK 1 MODE2/2352\nINDEX 1 0:0:0\n\
        FILE 2.bin BINARY\nTRACK 2 MODE2/2352\nINDEX 0 0:0:0\nINDEX 1 0:2:0",
    );
    let (first, second) = bytes.split_at(FIRST_TRACK * RAW);
    let files = Files::one("1.bin", first.into()).with("2.bin", second.into());
    assert_is_video_cd(&with_sheet(files.clone(), sheet).unwrap());

    let without = with_sheet(files.clone().without("2.bin"), sheet).unwrap();
    assert!(read(&without, "/NOTES.TXT") == notes() && !passes(&without));
    assert!(without.entry("/MPEGAV/AVSEQ01.DAT").unwrap().read().is_err());

    let cut = with_sheet(files.edited("1.bin", |it| it.truncate(226 * RAW)), sheet).unwrap();
    assert!(cut.entry("/NOTES.TXT").unwrap().read().is_err() && !passes(&cut));
    assert!(cut.entry("/MPEGAV/AVSEQ01.DAT").unwrap().read().is_ok());
}

#[test]
fn a_track_without_addresses_does_not_take_the_place_of_a_file_that_is_not_read() {
    let (first, last) = (noise(1, 20 * 2048), noise(2, 20 * RAW));
    let track = |file, number, mode| format!("FILE {file}\nTRACK {number} {mode}\nINDEX 1 0:0:0\n");
    for (file, mode) in [("absent BINARY", "MODE1/2048"), ("song WAVE", "AUDIO")] {
        for last_mode in ["MODE1/2048", "AUDIO"] {
            let sheet = track("first BINARY", 1, "MODE1/2048")
                + &track(file, 2, mode)
                + &track("last BINARY", 3, last_mode);
            let files = Files::one("first", first.clone()).with("last", last.clone());
            let evidence = with_sheet(files, &sheet).unwrap();
            assert_reads_as(&evidence.media().unwrap(), &first);
            assert!(has_finding(&evidence, "track 3 is left out"));
        }
    }
}

#[test]
fn data_after_audio_lies_at_its_address() {
    let data = noise(1, 20 * 2048);
    let files = Files::one("disc.bin", [noise(2, 75 * RAW), mode_1(&data, 300)].concat());
    let sheet =
        "FILE disc.bin BINARY\nTRACK 1 AUDIO\nINDEX 1 0:0:0\nTRACK 2 MODE1/2352\nINDEX 1 0:1:0";
    let evidence = with_sheet(files, sheet).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &[vec![0; 300 * 2048], data].concat());
    assert!(has_finding(&evidence, "hold audio") && passes(&evidence));
}

#[test]
fn audio_at_the_end_of_a_bare_file_is_left_out_with_a_note() {
    let evidence = open_bytes([bin(), noise(3, 200 * RAW)].concat()).unwrap();
    assert_is_video_cd(&evidence);
    assert!(has_finding(&evidence, "the last 200 sector(s)"));
}

#[test]
fn interleaved_and_audio_files_are_given_whole() {
    let video = |evidence: &Evidence| read(evidence, "/MPEGAV/AVSEQ01.DAT");
    let interleaved = open_bytes(with_video_marked(0x2555)).unwrap();
    let found = video(&interleaved);
    let sectors = &bin()[450 * RAW..][..found.len() / 2336 * RAW];
    assert!(!found.is_empty() && sectors.chunks(RAW).flat_map(|it| &it[16..]).eq(&found));
    assert!(has_finding(&interleaved, "no EDC"));

    let sheet =
        String::from_utf8(sample("rawcd/disc.cue")).unwrap().replace("02 MODE2/2352", "02 AUDIO");
    let audio = with_sheet(Files::one("disc.bin", with_video_marked(0x4555)), &sheet).unwrap();
    assert!(video(&audio) == sectors);
}

#[test]
fn a_bad_sector_spoils_only_itself_and_verify_finds_it() {
    let start = open_bytes(bin()).unwrap().entry("/NOTES.TXT").unwrap().extents().unwrap()[0].start;
    let at = start as usize / 2048 * RAW;
    for (within, words) in [(1000, "EDC"), (13, "is that of sector"), (5, "sync")] {
        let evidence =
            video_cd().edited("disc.bin", |it| it[at + within] ^= 1).evidence("disc.cue").unwrap();
        let data = evidence.entry("/NOTES.TXT").unwrap().data().unwrap();
        assert!(data.read_to_vec().unwrap_err().message().contains(words));
        assert_eq!(data.slice(2048, 100).read_to_vec().unwrap(), notes()[2048..2148]);
        let outcome = Job::new().verify(&evidence, &[]).unwrap();
        assert_eq!(outcome.damage()[0].range(), start..start + 2048);
        assert_eq!(outcome.damaged_paths(), ["/NOTES.TXT"]);
    }
}

#[test]
fn images_withstand_damage() {
    for name in ["disc.cue", "disc.bin"] {
        withstands_damage(&video_cd(), name, &OpenOptions::new());
    }
}
