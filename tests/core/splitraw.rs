//! Raw disks in pieces.

#[path = "../virtual_disks/travel.rs"]
pub(crate) mod travel;

use std::path::Path;

use sondage::{ErrorKind, Job, OpenOptions, Resolver, Source};

use crate::common::{Files, assert_reads_as, has_finding, noise, withstands_damage};

fn split(disk: &[u8], extensions: impl Iterator<Item = String>) -> Files {
    let pieces = disk.chunks(100).zip(extensions);
    pieces.fold(Files::default(), |files, (piece, it)| {
        files.with(&format!("disk.{it}"), piece.to_vec())
    })
}

fn numbered(disk: &[u8], first: u32) -> Files {
    split(disk, (first..).map(|number| format!("{number:03}")))
}

#[test]
fn numbers_start_at_0_or_1_and_outgrow_their_width() {
    let disk = noise(1, 100_250);
    assert_reads_as(&numbered(&disk, 0).evidence("disk.000").unwrap().media().unwrap(), &disk);
    assert_reads_as(&numbered(&disk, 1).evidence("disk.001").unwrap().media().unwrap(), &disk);
    withstands_damage(&numbered(&disk[..450], 1), "disk.001", &OpenOptions::new());
}

#[test]
fn letters_count_as_either_kind_of_split_does() {
    let letters = || 'a'..='z';
    let pairs = |firsts: std::ops::RangeInclusive<char>| {
        firsts.flat_map(move |a| letters().map(move |b| format!("{a}{b}")))
    };
    let disk = noise(2, 67_000);
    let widening = pairs('a'..='y').chain(pairs('a'..='z').map(|pair| format!("za{pair}")));
    for files in [split(&disk, pairs('a'..='z')), split(&disk, widening)] {
        assert_reads_as(&files.evidence("disk.aa").unwrap().media().unwrap(), &disk);
    }
}

#[test]
fn a_missing_or_short_piece_is_an_error_and_moves_nothing() {
    let disk = noise(3, 650);
    for (files, lost, kind) in [
        (numbered(&disk, 1).without("disk.003"), 200..300, ErrorKind::MissingFile),
        (
            numbered(&disk, 1).edited("disk.003", |piece| piece.truncate(60)),
            260..300,
            ErrorKind::Truncated,
        ),
        (
            numbered(&disk, 1).edited("disk.001", |piece| piece.truncate(60)),
            60..100,
            ErrorKind::Truncated,
        ),
    ] {
        let (evidence, mut copy) = (files.evidence("disk.001").unwrap(), Vec::new());
        let damage = Job::new().salvage(true).copy(&evidence.media().unwrap(), &mut copy).unwrap();
        assert_eq!((damage.len(), damage[0].range(), damage[0].error().kind()), (1, lost, kind));
        assert_eq!(copy[300..], disk[300..]);
        assert!(has_finding(&evidence, "disk.003") || has_finding(&evidence, "cut short"));
    }
}

#[test]
fn a_lone_first_piece_is_raw() {
    assert_eq!(Files::one("disk.001", noise(4, 100)).evidence("disk.001").unwrap().format(), "raw");
}

#[test]
fn a_folder_that_cannot_be_read_neither_ends_the_set_in_silence_nor_makes_it_endless() {
    struct Damaged(Files);
    impl Resolver for Damaged {
        fn open(&self, path: &Path) -> sondage::Result<Source> {
            self.0.open(path).map_err(|error| error.in_format("outer"))
        }
    }
    let evidence = OpenOptions::new().open_with(Damaged(numbered(&noise(5, 300), 1)), "disk.001");
    assert_eq!(
        evidence.unwrap().media().unwrap().read_to_vec().unwrap_err().range(),
        Some(300..400)
    );
}

#[test]
fn a_set_that_counts_from_0_does_not_begin_at_1() {
    let disk = noise(6, 450);
    assert_reads_as(&numbered(&disk, 0).evidence("disk.001").unwrap().media().unwrap(), &disk);
    let evidence = numbered(&disk, 1).with("disk.000", vec![0; 7]).evidence("disk.001").unwrap();
    assert_reads_as(&evidence.media().unwrap(), &disk);
    assert!(has_finding(&evidence, "numbered 0 is left out"));
}

#[test]
fn pieces_are_found_wherever_the_set_is_taken() {
    let disk = noise(7, 100_250);
    travel::assert_survives_travel(&numbered(&disk, 1), "disk.001", &disk);
}

#[test]
fn a_full_last_piece_is_noted_but_is_no_damage() {
    let disk = noise(8, 450);
    assert_eq!(numbered(&disk, 1).evidence("disk.001").unwrap().findings(), []);
    let evidence = numbered(&disk, 1).without("disk.005").evidence("disk.001").unwrap();
    assert!(has_finding(&evidence, "disk.005 and more may be missing"));
    assert!(Job::new().verify(&evidence, &[]).unwrap().passed());
}

#[test]
fn the_log_of_ftk_imager_tells_whether_the_end_is_missing() {
    let log = "\u{feff}Created By AccessData® FTK® Imager 4.5.0.3\r\n\r\nNotes:\r\n\
               Sector count: 99\r\n[Drive Geometry]\r\n Bytes per Sector: 2,048\r\n\
               \x20Sector count:    3\r\n";
    let disk = noise(9, 3 * 2048);
    let pieces = (1..).zip(disk.chunks(2048));
    let whole = pieces.fold(Files::one("disk.001.txt", log.into()), |files, (number, piece)| {
        files.with(&format!("disk.00{number}"), piece.into())
    });
    assert_eq!(whole.evidence("disk.001").unwrap().findings(), []);
    let short = whole.clone().without("disk.003");
    for (files, kept, kind, words) in [
        (short.clone(), 4096, ErrorKind::MissingFile, "disk.001 needs disk.003"),
        (short.clone().without("disk.002"), 2048, ErrorKind::MissingFile, "needs disk.002"),
        (whole.with("disk.003", vec![]), 4096, ErrorKind::Truncated, "2048 bytes early"),
    ] {
        let evidence = files.evidence("disk.001").unwrap();
        assert!(has_finding(&evidence, words), "{words}");
        let media = evidence.media().unwrap();
        assert_reads_as(&media.slice(0, kept), &disk[..kept as usize]);
        let error = media.read_to_vec().unwrap_err();
        assert_eq!((error.kind(), error.range()), (kind, Some(kept..6144)));
    }
    let other_text = short.with("disk.001.txt", "Sector count: 99".into());
    assert_reads_as(&other_text.evidence("disk.001").unwrap().media().unwrap(), &disk[..4096]);
}
