//! Discs of several sessions.

use sondage::fs::iso9660::Iso9660;
use sondage::{ErrorKind, Evidence, Layer, OpenOptions, Source};

use crate::common::{Faulty, has_finding, open_bytes, put, sample};
use crate::{SECTOR, both, image, open};

/// What the files that the sessions add hold, end to end.
fn added(evidence: &Evidence) -> String {
    let files = evidence.walk().map(Result::unwrap).filter(|it| it.path().starts_with("/file"));
    files.map(|it| String::from_utf8(it.read().unwrap()).unwrap().trim().to_owned()).collect()
}

fn sessions(evidence: &Evidence) -> Vec<String> {
    let snapshots = evidence.layer::<Iso9660>().unwrap().snapshots();
    snapshots.iter().map(|it| format!("{} {}", it.id(), it.name())).collect()
}

#[test]
fn the_last_session_is_shown_and_a_snapshot_is_an_earlier_one() {
    for name in ["sessions", "sessions-cd", "sessions-xorriso"] {
        let disc = Source::from_bytes(image(name));
        let last = OpenOptions::new().open_source(disc.clone()).unwrap();
        assert_eq!(sessions(&last), ["1 s1", "2 s2", "3 s3"], "{name}");
        assert!(added(&last) == "123" && has_finding(&last, "session 3 of 3"), "{name}");
        let at = |number: &str| OpenOptions::new().snapshot(number).open_source(disc.clone());
        for (number, expected) in [("1", "1"), ("2", "12"), ("3", "123")] {
            let evidence = at(number).unwrap();
            assert_eq!(added(&evidence), expected, "{name}");
            assert_eq!(evidence.findings().len(), 1, "{:?}", evidence.findings());
        }
        assert_eq!(at("4").and_then(|it| it.entry("/")).unwrap_err().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn a_gap_need_not_be_readable() {
    let disc = Source::from_bytes(image("sessions-cd"));
    let with_bad = |bad| OpenOptions::new().open_source(Source::new(Faulty(disc.clone(), bad)));
    assert_eq!(added(&with_bad(1 << 20..2 << 20).unwrap()), "123");
    let cut = with_bad(disc.len() - (1 << 20)..disc.len()).unwrap();
    assert!(added(&cut) == "12" && has_finding(&cut, "a later session may be missed"));
}

#[test]
fn the_table_of_an_e01_leads_across_any_gap() {
    let evidence = open_bytes(sample("iso9660/far.E01")).unwrap();
    assert_eq!(added(&evidence), "12");
    assert_eq!(sessions(&evidence), ["1 s1", "2 s2"]);
}

#[test]
fn a_stored_or_appended_image_is_no_session() {
    let mut first = image("sessions");
    let len = u32::from_le_bytes(first[16 * SECTOR + 80..][..4].try_into().unwrap());
    first.truncate(len as usize * SECTOR);
    let mut understated = first.clone();
    put(&mut understated, 16 * SECTOR + 80, both(20));
    for disc in [[&first[..], &image("plain")].concat(), first, understated] {
        let evidence = open_bytes(disc).unwrap();
        assert_eq!((added(&evidence).as_str(), sessions(&evidence).len()), ("1", 0));
    }
    assert!(sessions(&open("rock")).is_empty());
}

#[test]
fn a_last_session_without_its_roots_is_reported() {
    let mut disc = image("sessions");
    disc.truncate(open("sessions").entry("/").unwrap().node().id() as usize);
    let evidence = open_bytes(disc).unwrap();
    assert!(added(&evidence) == "12" && has_finding(&evidence, "later session"));
}
