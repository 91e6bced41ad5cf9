use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sondage::fs::Reuse;
use sondage::{ByteSource, Error, ErrorKind, OpenOptions, Source, Zone};

use crate::common::{assert_reads_as, has_finding, put};
use crate::{entry, image, number, open, read, text, trust, walk};

const DEEP: &str = "/a/b/c/deep.dat";
const VALID_LEN: usize = 32 + 8;
const FIRST_CLUSTER: usize = 32 + 20;

/// Edits an entry set that lies in one piece, and gives it its checksum again.
pub(crate) fn edit_set(bytes: &mut [u8], path: &str, at: usize, value: impl AsRef<[u8]>) {
    let start = number(&open(bytes), path, "entry_offset");
    let len = 32 * (1 + usize::from(bytes[start + 1]));
    let set = &mut bytes[start..][..len];
    put(set, at, value);
    let summed = set.iter().enumerate().filter(|(at, _)| !matches!(at, 2 | 3));
    let in_use = summed.map(|(at, &byte)| if at % 32 == 0 { byte | 0x80 } else { byte });
    let sum = in_use.fold(0u16, |sum, byte| sum.rotate_right(1).wrapping_add(byte.into()));
    put(set, 2, sum.to_le_bytes());
}

fn table_entry(bytes: &[u8], cluster: usize) -> usize {
    512 * usize::from(bytes[80]) + 4 * cluster
}

#[test]
fn chained_files_are_read_live_and_deleted() {
    let evidence = open(&image("exfat"));
    assert_eq!(entry(&evidence, "/odd").extents().unwrap().len(), 10);
    assert_reads_as(&entry(&evidence, "/odd").data().unwrap(), &text("odd", 40960));
    assert_eq!(entry(&evidence, "/even").len(), 40960);
    // The driver clears the chain, and the clusters that follow the first are partly the other's.
    assert_eq!(trust(&evidence, "/even"), (Reuse::Free, true));
    assert_eq!(read(&evidence, "/even"), text("even", 40960));

    // Windows leaves it, as here.
    let mut bytes = image("exfat");
    let at = number(&evidence, "/odd", "entry_offset");
    (0..3).for_each(|slot| bytes[at + 32 * slot] &= 0x7f);
    assert!(!trust(&open(&bytes), "/odd").1);
    assert_eq!(read(&open(&bytes), "/odd"), text("odd", 40960));
}

#[test]
fn bytes_past_the_valid_length_are_zeros_unless_asked_for() {
    let mut bytes = image("exfat");
    edit_set(&mut bytes, DEEP, VALID_LEN, 1000u64.to_le_bytes());
    let file = entry(&open(&bytes), DEEP);
    assert_reads_as(&file.data().unwrap(), &[text("deep.dat", 1000), vec![0; 69000]].concat());
    assert_reads_as(&file.stored_data().unwrap(), &text("deep.dat", 70000));
}

#[test]
fn each_time_has_its_own_offset() {
    let mut bytes = image("exfat");
    let noon = [0, 0x60, 0x21, 0x50];
    edit_set(&mut bytes, DEEP, 8, [&noon.repeat(3)[..], &[150, 0, 0xe0, 0x96, 0]].concat());
    let times = entry(&open(&bytes), DEEP).node().times();
    assert_eq!(times.created.unwrap().to_string(), "2020-01-01T20:00:01.50Z");
    assert_eq!(times.modified.unwrap().to_string(), "2020-01-01T06:30:00.00Z");
    assert_eq!(times.modified.unwrap().zone(), Zone::Offset(330));
    assert_eq!(times.accessed.unwrap().to_string(), "2020-01-01T12:00:00");
}

#[test]
fn wrong_checksums_are_findings() {
    let mut bytes = image("exfat");
    let at = number(&open(&bytes), DEEP, "entry_offset");
    bytes[at + 8] ^= 1;
    bytes[93] ^= 1;
    let evidence = open(&bytes);
    assert_eq!(read(&evidence, DEEP), text("deep.dat", 70000));
    assert!(has_finding(&evidence, "deep.dat") && has_finding(&evidence, "backup boot sector"));
}

#[test]
fn a_bad_set_a_loop_and_a_folder_in_itself_spoil_only_themselves() {
    let mut bytes = image("exfat");
    let sound = open(&bytes);
    let above = number(&sound, "/a", "first_cluster") as u32;
    edit_set(&mut bytes, "/a/b/c", FIRST_CLUSTER, above.to_le_bytes());
    bytes[number(&sound, "/empty", "entry_offset") + 32] = 0xe0;
    let first = number(&sound, "/odd", "first_cluster");
    let second = table_entry(&bytes, first + 1);
    put(&mut bytes, second, (first as u32).to_le_bytes());
    let evidence = open(&bytes);
    let (paths, errors) = walk(&evidence);
    assert!(errors.len() == 2 && errors[0].contains("incomplete"), "{errors:?}");
    assert!(errors[1].contains("contains itself"));
    assert_eq!(paths.len(), walk(&sound).0.len() - 1);
    assert!(paths.contains(&"/$OrphanFiles/deep.dat".into()));
    assert!(entry(&evidence, "/odd").read().unwrap_err().to_string().contains("loops"));
}

#[test]
fn the_entries_of_a_folder_whose_own_is_gone_are_orphans() {
    let mut bytes = image("exfat");
    let at = number(&open(&bytes), "/gone", "entry_offset");
    bytes[at] = 0x20;
    let evidence = open(&bytes);
    assert_eq!(read(&evidence, "/$OrphanFiles/below/deepest.txt"), text("deepest.txt", 5000));
    assert!(evidence.entry_or_deleted("/$OrphanFiles/deepest.txt").is_err());
}

#[test]
fn a_deleted_set_that_fails_its_checksum_has_an_assumed_layout() {
    let (mut bytes, path) = (image("exfat"), "/Deleted long name.txt");
    let at = number(&open(&bytes), path, "entry_offset");
    bytes[at + 8] ^= 1;
    let evidence = open(&bytes);
    assert_eq!(trust(&evidence, path), (Reuse::Free, true));
    assert!(has_finding(&evidence, "a deleted entry fails") && !evidence.findings()[0].is_damage());
}

#[test]
fn two_entries_of_one_name_both_open() {
    let mut bytes = image("exfat");
    edit_set(&mut bytes, "/lower.txt", 64 + 2, crate::utf16("UPPER.TXT"));
    let evidence = open(&bytes);
    let paths = walk(&evidence).0.into_iter().filter(|path| path.starts_with("/UPPER.TXT"));
    let mut lens: Vec<_> = paths.map(|path| read(&evidence, &path).len()).collect();
    lens.sort_unstable();
    assert_eq!(lens, [1, 512]);
}

#[test]
fn a_failure_of_the_storage_that_passes_is_forgotten() {
    struct Flaky(Source, Arc<AtomicBool>);

    impl ByteSource for Flaky {
        fn len(&self) -> u64 {
            self.0.len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
            match self.1.load(Ordering::Relaxed) {
                true => Err(Error::new(ErrorKind::Io, "the cable is loose")),
                false => self.0.read_exact_at(buffer, offset),
            }
        }
    }

    let fails = Arc::new(AtomicBool::new(false));
    let source = Source::new(Flaky(Source::from_bytes(image("exfat")), fails.clone()));
    let evidence = OpenOptions::new().open_source(source).unwrap();
    for is_failing in [true, false] {
        fails.store(is_failing, Ordering::Relaxed);
        assert_eq!(evidence.file_system().unwrap().unallocated().is_err(), is_failing);
    }
}
