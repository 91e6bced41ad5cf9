//! Discs whose trees do not hold the same entries.

use sondage::fs::Reuse;
use sondage::fs::iso9660::Iso9660;
use sondage::{Evidence, Job, Layer, Verdict};

use crate::common::{has_finding, open_bytes};
use crate::{SECTOR, image, open, record_of};

fn unlisted(evidence: &Evidence) -> Vec<String> {
    let entries = evidence.walk().deleted(true).map(Result::unwrap).filter(|it| it.is_deleted());
    entries.map(|it| it.path().to_owned()).collect()
}

#[test]
fn what_only_joliet_holds_is_listed_as_allocated() {
    let expected = [
        "/both/empty1",
        "/only-joliet",
        "/only-joliet/inner",
        "/only-joliet/inner/file",
        "/only-joliet.txt",
    ];
    for name in ["trees-rock", "trees-xorriso"] {
        let evidence = open(name);
        assert!(has_finding(&evidence, "5 entry(s) that the rock-ridge tree lacks"), "{name}");
        assert_eq!(unlisted(&evidence), expected, "{name}");
        let file = evidence.walk().deleted(true).flatten().find(|it| it.path() == expected[3]);
        let file = file.unwrap();
        for file in [evidence.entry_by_id(file.node().id()).unwrap(), file] {
            assert_eq!(file.node().deletion().unwrap().reuse(), Reuse::Allocated);
            assert_eq!(file.read().unwrap(), b"only-joliet/inner/file\n");
            assert_eq!(file.details().unwrap().get("tree"), Some(&"joliet".into()));
        }
        let check = evidence.layer::<Iso9660>().unwrap().verify(&Job::new()).remove(0);
        assert!(check.verdict() == Verdict::Passed && check.detail().contains("5 entry(s)"));
    }
}

#[test]
fn what_only_the_plain_tree_holds_is_listed_too() {
    let expected =
        ["/NO_JOLIE", "/NO_JOLIE/INNER", "/NO_JOLIE/INNER/FILE", "/NO_JOLIE.TXT", "/both/EMPTY2"];
    assert_eq!(unlisted(&open("trees-joliet")), expected);
}

#[test]
fn trees_that_agree_add_nothing() {
    for name in ["joliet", "rock", "sessions", "sessions-xorriso"] {
        assert_eq!(unlisted(&open(name)), [""; 0], "{name}");
    }
}

#[test]
fn a_second_name_for_the_same_data_is_listed() {
    let mut disc = image("trees-joliet");
    let (hidden, shown) = (record_of(&disc, "NO_JOLIE.TXT;1"), record_of(&disc, "HARD_LIN.;1"));
    disc.copy_within(shown + 2..shown + 18, hidden + 2);
    assert_eq!(unlisted(&open_bytes(disc).unwrap()), unlisted(&open("trees-joliet")));
}

#[test]
fn damage_to_another_tree_is_reported_and_spoils_no_live_entry() {
    let mut disc = image("joliet");
    let folder = crate::block_of(&disc, record_of(&disc, "A_FOLDER"));
    disc[folder * SECTOR..][..SECTOR].fill(0);
    let evidence = open_bytes(disc).unwrap();
    assert!(evidence.walk().all(|it| it.is_ok()) && has_finding(&evidence, "the plain tree"));
    assert_eq!(evidence.walk().deleted(true).filter(Result::is_err).count(), 1);
}

#[test]
fn a_moved_folder_that_nothing_leads_to_is_listed_where_it_lies() {
    let mut disc = image("rock-genisoimage");
    let link = disc.windows(4).position(|it| it == b"CL\x0c\x01").unwrap();
    disc[link] = b'X';
    assert_eq!(unlisted(&open("rock-genisoimage")), [""; 0]);
    let paths = unlisted(&open_bytes(disc).unwrap());
    assert!(paths.iter().all(|it| it.starts_with("/rr_moved/")), "{paths:?}");
    assert!(paths.last().unwrap().ends_with("/9/10/deep"), "{paths:?}");
}
