//! Volumes at any offset, and the search for those that no table names.

use sondage::{ErrorKind, Limit, OpenOptions, Source, Value};

use crate::common::{Faulty, Files, open_bytes, withstands_damage};
use crate::{FIND, disk, open, paths, read};

fn finds(walk: sondage::Walk) -> Vec<String> {
    paths(walk).iter().filter_map(|path| path.strip_suffix("/find.txt")).map(Into::into).collect()
}

fn without_table() -> Vec<u8> {
    let mut bytes = disk("lost");
    bytes[..512].fill(0);
    bytes
}

#[test]
fn the_volumes_in_the_gaps_are_listed_as_deleted() {
    let evidence = open("lost");
    assert_eq!(finds(evidence.walk()), ["/p1"]);
    assert_eq!(finds(evidence.walk().deleted(true)), ["/p1", "/@32256", "/@4194304", "/@16450560"]);
    let lost = evidence.walk().deleted(true).recursive(false).last().unwrap().unwrap();
    assert_eq!((lost.is_deleted(), lost.offset(), lost.len()), (true, Some(16_450_560), 512 << 10));
    assert!(Value::from(evidence.describe()).to_string().contains("ext volume at /@4194304"));
    withstands_damage(&Files::one("disk", disk("lost")), "disk", &OpenOptions::new());
}

#[test]
fn they_are_found_on_a_disk_whose_table_is_gone() {
    let evidence = open_bytes(without_table()).unwrap();
    assert_eq!(evidence.entry("/").unwrap_err().kind(), ErrorKind::Unrecognised);
    let expected = ["/@32256", "/@2097152", "/@4194304", "/@16450560"];
    assert_eq!(finds(evidence.walk().deleted(true)), expected);
    assert_eq!(finds(evidence.entry_or_deleted("/").unwrap().walk().deleted(true)), expected);
    assert!(Value::from(evidence.describe()).to_string().contains("/@2097152"));

    let blank = open_bytes(vec![0; 3 << 20]).unwrap();
    assert_eq!(
        blank.walk().deleted(true).next().unwrap().unwrap_err().kind(),
        ErrorKind::Unrecognised
    );
}

#[test]
fn a_volume_opens_at_any_byte() {
    assert_eq!(read(&open("lost"), "/@2097152/find.txt"), FIND);
    let shifted = open_bytes([vec![7; 1234], disk("own-slot"), vec![7; 99]].concat()).unwrap();
    assert_eq!(read(&shifted, "/@1234/find.txt"), FIND);
    assert!(shifted.data("/@1234").unwrap().read_to_vec().unwrap() == disk("own-slot"));
    assert_eq!(shifted.entry("/@99999999999").unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_search_that_is_not_whole_says_so() {
    let unreadable = Source::new(Faulty(Source::from_bytes(disk("lost")), 6 << 20..7 << 20));
    let limited = OpenOptions::new().limit(Limit::GapSearch, 2 << 20);
    for (evidence, kind) in [
        (OpenOptions::new().open_source(unreadable), ErrorKind::Io),
        (limited.open_source(Source::from_bytes(disk("lost"))), ErrorKind::Limit),
    ] {
        let items: Vec<_> = evidence.unwrap().walk().deleted(true).collect();
        assert!(items.iter().flatten().any(|entry| entry.path() == "/@4194304/find.txt"));
        assert!(items.iter().any(|item| item.as_ref().is_err_and(|error| error.kind() == kind)));
    }
}
