//! FAT and exFAT: entries that no live folder lists, and the account of the space.

use sondage::fs::Reuse;
use sondage::{Evidence, Job, OpenOptions, Verdict};

use crate::common::{Files, noise, put, withstands_damage};
use crate::exfat::edit_set;
use crate::{entry, image, number, open, property, read, text, trust, walk};

const VOLUMES: [&str; 4] = ["fat12", "fat16", "fat32", "exfat"];
const DEEP: &str = "/a/b/c/deep.dat";
const DELETED: &str = "/Deleted long name.txt";

/// A sample that is being changed, and what it was.
struct Volume {
    name: &'static str,
    bytes: Vec<u8>,
    sound: Evidence,
}

fn volumes() -> [Volume; 4] {
    VOLUMES.map(|name| Volume { name, bytes: image(name), sound: open(&image(name)) })
}

impl Volume {
    fn open(&self) -> Evidence {
        open(&self.bytes)
    }

    fn is_exfat(&self) -> bool {
        self.name == "exfat"
    }

    fn slot(&self, path: &str) -> usize {
        number(&self.sound, path, "entry_offset")
    }

    fn cluster(&self, path: &str) -> usize {
        number(&self.sound, path, "first_cluster")
    }

    fn start(&self, path: &str) -> usize {
        entry(&self.sound, path).extents().unwrap()[0].start as usize
    }

    fn cluster_len(&self) -> usize {
        let (first, second) = (self.cluster("/a"), self.cluster(DEEP));
        self.start(DEEP).abs_diff(self.start("/a")) / second.abs_diff(first)
    }

    fn free(&self) -> Vec<std::ops::Range<usize>> {
        let ranges = self.sound.file_system().unwrap().unallocated().unwrap().map(Result::unwrap);
        ranges.map(|it| it.start as usize..it.end as usize).collect()
    }

    /// The slots of an entry with a short name.
    fn slots(&self, path: &str) -> Vec<u8> {
        self.bytes[self.slot(path)..][..if self.is_exfat() { 96 } else { 32 }].to_vec()
    }

    fn mark_deleted(&mut self, path: &str) {
        let at = self.slot(path);
        match self.is_exfat() {
            true => (0..3).for_each(|slot| self.bytes[at + 32 * slot] &= 0x7f),
            false => self.bytes[at] = 0xe5,
        }
    }

    fn set_cluster(&mut self, path: &str, cluster: usize) {
        let (at, bytes) = (self.slot(path), (cluster as u32).to_le_bytes());
        if self.is_exfat() {
            return edit_set(&mut self.bytes, path, 52, bytes);
        }
        put(&mut self.bytes, at + 20, &bytes[2..]);
        put(&mut self.bytes, at + 26, &bytes[..2]);
    }

    /// Frees a cluster, or makes it a chain of its own.
    fn set_in_use(&mut self, cluster: usize, is_in_use: bool) {
        let (table, width) = match self.name {
            "exfat" => (self.start(DEEP) - (self.cluster(DEEP) - 2) * self.cluster_len(), 1),
            name => (512 * usize::from(self.bytes[14]), name[3..].parse().unwrap()),
        };
        let index = if self.is_exfat() { cluster - 2 } else { cluster };
        for bit in index * width..(index + 1) * width {
            let byte = &mut self.bytes[table + bit / 8];
            *byte = *byte & !(1 << (bit % 8)) | u8::from(is_in_use) << (bit % 8);
        }
    }

    fn orphans(&self) -> Vec<String> {
        let (paths, errors) = walk(&self.open());
        assert_eq!(errors, [""; 0], "{}", self.name);
        paths.iter().filter_map(|it| it.strip_prefix("/$OrphanFiles/")).map(Into::into).collect()
    }

    #[track_caller]
    fn assert_space(&self, verdict: Verdict, words: &str) {
        let mut checks = self.open().layers().last().unwrap().verify(&Job::new());
        checks.retain(|check| check.subject() == "space");
        let is_said = checks.iter().any(|check| check.detail().contains(words));
        assert!(checks[0].verdict() == verdict && is_said, "{}: {checks:?}", self.name);
    }

    #[track_caller]
    fn assert_deep_is_allocated(&self, path: &str) {
        let evidence = self.open();
        assert!(evidence.entry(path).is_err(), "{}", self.name);
        assert_eq!(trust(&evidence, path), (Reuse::Allocated, false), "{}", self.name);
        assert_eq!(read(&evidence, path), text("deep.dat", 70000), "{}", self.name);
        let node = entry(&evidence, path).node().clone();
        assert_eq!(evidence.entry_by_id(node.id()).unwrap().node().deletion(), node.deletion());
    }
}

#[test]
fn all_space_of_a_sound_volume_has_an_owner() {
    volumes().iter().for_each(|it| it.assert_space(Verdict::Passed, "all that is in use has"));
}

#[test]
fn an_entry_behind_an_end_mark_keeps_its_clusters_and_its_tree() {
    for mut volume in volumes() {
        let (at, slots) = (volume.slot("/a/b"), volume.slots("/a/b"));
        put(&mut volume.bytes, at, [&[0; 64], &slots[..]].concat());
        volume.assert_deep_is_allocated(DEEP);
        assert_eq!(volume.orphans(), [""; 0]);
        volume.assert_space(Verdict::Failed, "(deep.dat) is in use, but in no folder");
        if matches!(volume.name, "fat12" | "exfat") {
            withstands_damage(&Files::one("disk", volume.bytes), "disk", &OpenOptions::new());
        }
    }
}

#[test]
fn one_zero_byte_hides_neither_its_entry_nor_the_rest() {
    for mut volume in volumes() {
        let at = volume.slot("/Mixed Case.txt");
        // On FAT the two pieces of the long name come first.
        for hit in [at, at - 32, at - 64].into_iter().take(if volume.is_exfat() { 1 } else { 3 }) {
            volume.bytes = image(volume.name);
            volume.bytes[hit] = 0;
            let evidence = volume.open();
            assert!(evidence.entry("/Mixed Case.txt").is_err());
            assert_eq!(walk(&evidence), walk(&volume.sound), "{}", volume.name);
        }
    }
}

#[test]
fn an_old_copy_behind_an_end_mark_is_no_second_owner() {
    for mut volume in volumes() {
        let (at, slots) = (volume.slot(DEEP), volume.slots(DEEP));
        put(&mut volume.bytes, at + 128, slots);
        let copy = volume.open().entry_by_id(at as u64 / 32 + 4).unwrap();
        assert_eq!(copy.node().deletion().unwrap().reuse(), Reuse::Reallocated);
        assert_eq!(walk(&volume.open()).0.iter().filter(|path| *path == DEEP).count(), 2);
        volume.assert_space(Verdict::Passed, "all that is in use has");
    }
}

#[test]
fn a_file_that_was_unlinked_while_open_is_allocated_and_no_fault() {
    for mut volume in volumes() {
        volume.mark_deleted(DEEP);
        volume.assert_deep_is_allocated(if volume.is_exfat() { DEEP } else { "/a/b/c/_eep.dat" });
        volume.assert_space(Verdict::Passed, "all that is in use has");
    }
}

#[test]
fn a_folder_in_use_that_lost_its_entry_gives_orphans() {
    for mut volume in volumes() {
        let (at, len) = (volume.slot("/a/b"), volume.slots("/a/b").len());
        volume.bytes[at..][..len].fill(0);
        assert_eq!(volume.orphans(), ["c", "c/deep.dat"], "{}", volume.name);
        volume.assert_deep_is_allocated("/$OrphanFiles/c/deep.dat");
        volume.assert_space(Verdict::Failed, "(c) is in use, but in no folder");
    }
}

#[test]
fn orphans_are_found_in_any_sector_among_noise() {
    for mut volume in volumes() {
        let (free, slots) = (volume.free().pop().unwrap(), volume.slots("/lower.txt"));
        // On exFAT the set runs on into the next sector.
        let at = free.end - 1024;
        put(&mut volume.bytes, at - 4096, noise(1, 4096 + 1024));
        let sector = [&vec![0; 448][..], &slots, &[0; 64]].concat();
        put(&mut volume.bytes, at - 512, &sector[..sector.len().min(544)]);
        assert_eq!(volume.orphans(), ["lower.txt"], "{}", volume.name);
    }
}

#[test]
fn free_clusters_full_of_other_data_give_no_orphans() {
    let program = std::fs::read(std::env::current_exe().unwrap()).unwrap();
    let flat = (0..=255).flat_map(|byte| [byte; 512]).collect();
    let shaded = (0..1 << 18).map(|at: u32| (at / 97 + at % 3 * 40) as u8).collect();
    let wiped = [0xe5, 0].into_iter().chain([0; 30]).collect();
    let fillings: [Vec<u8>; 5] = [noise(7, 1 << 20), program, flat, shaded, wiped];
    for mut volume in volumes() {
        for filling in &fillings {
            let mut pieces = filling.repeat(512 / filling.len() + 1);
            pieces.truncate(pieces.len() / 512 * 512);
            let sectors = volume.free().into_iter().flat_map(|it| it.step_by(512)).take(8192);
            for (at, piece) in sectors.zip(pieces.chunks(512).cycle()) {
                put(&mut volume.bytes, at, piece);
            }
            assert_eq!(volume.orphans(), [""; 0], "{}", volume.name);
        }
    }
}

#[test]
fn wiped_slots_and_noise_behind_an_end_mark_are_no_files() {
    for mut volume in volumes() {
        let at = volume.slot(DEEP) + volume.slots(DEEP).len();
        if !volume.is_exfat() {
            put(&mut volume.bytes, at, [0xe5]);
            put(&mut volume.bytes, at + 32, b"\xe5          ");
            put(&mut volume.bytes, at + 64, [0xe5; 32]);
        }
        put(&mut volume.bytes, at + 128, noise(3, 256));
        assert_eq!(walk(&volume.open()), walk(&volume.sound), "{}", volume.name);
    }
}

#[test]
fn a_deleted_file_steps_over_clusters_in_use() {
    for mut volume in volumes().into_iter().filter(|it| !it.is_exfat()) {
        let (first, at, len) =
            (volume.cluster(DELETED), volume.start(DELETED), volume.cluster_len());
        let whole = text(&DELETED[1..], 5000);
        volume.set_in_use(first + 1, true);
        let extents = entry(&volume.open(), DELETED).extents().unwrap();
        assert_eq!((extents[0].end, extents[1].start), ((at + len) as u64, (at + 2 * len) as u64));
        assert_eq!(read(&volume.open(), DELETED)[len..2 * len], whole[2 * len..3 * len]);
        assert_eq!(trust(&volume.open(), DELETED), (Reuse::Free, true));
    }
}

#[test]
fn a_deleted_file_that_runs_off_the_volume_gives_what_is_there() {
    for mut volume in volumes() {
        let (len, end) = (volume.cluster_len(), volume.free().pop().unwrap().end);
        let last = property(&volume.sound, "clusters").parse::<usize>().unwrap() + 1;
        volume.set_cluster(DELETED, last);
        put(&mut volume.bytes, end - len, noise(5, len));
        assert_eq!(trust(&volume.open(), DELETED).0, Reuse::Free, "{}", volume.name);
        let (data, mut copy) = (entry(&volume.open(), DELETED).data().unwrap(), Vec::new());
        assert_eq!(data.read_to_vec().unwrap_err().range(), Some(len as u64..5000));
        assert_eq!(Job::new().salvage(true).copy(&data, &mut copy).unwrap().len(), 1);
        assert_eq!(copy, [noise(5, len), vec![0; 5000 - len]].concat());
    }
}

#[test]
fn verification_fails_on_two_owners_and_on_a_file_in_free_space() {
    for mut volume in volumes() {
        volume.set_cluster("/lower.txt", volume.cluster("/UPPER.TXT"));
        volume.assert_space(Verdict::Failed, "are claimed twice");
        volume.bytes = image(volume.name);
        volume.set_in_use(volume.cluster("/lower.txt"), false);
        volume.assert_space(Verdict::Failed, "are marked free");
    }
}

#[test]
fn verification_notes_space_that_nothing_owns() {
    for mut volume in volumes() {
        volume.set_in_use(volume.cluster(DELETED) + 1, true);
        let note = format!("{} bytes are in use that nothing owns", volume.cluster_len());
        volume.assert_space(Verdict::Passed, &note);
    }
}

#[test]
fn undefined_attributes_and_an_invalid_time_hide_nothing() {
    let [_, mut volume, ..] = volumes();
    let (at, free) = (volume.slot(DEEP), volume.free().pop().unwrap().end - 512);
    for (attributes, time, expected) in [
        (0x40, None, "2009-02-13T23:31:30"),
        (0xa0, None, "2009-02-13T23:31:30"),
        (0x20, Some(0xffffu16), "2009-02-13T00:00:00"),
        (0xc0, Some(30), "2009-02-13T00:00:00"),
    ] {
        volume.bytes = image(volume.name);
        volume.bytes[at + 11] = attributes;
        time.inspect(|time| put(&mut volume.bytes, at + 22, time.to_le_bytes()));
        let file = volume.open().entry(DEEP).unwrap();
        assert_eq!(file.node().times().modified.unwrap().to_string(), expected);
        // An orphan may be odd in one way.
        volume.bytes.copy_within(at..at + 32, free);
        assert_eq!(volume.orphans().len(), usize::from(attributes != 0xc0));
    }
    let [.., mut volume] = volumes();
    edit_set(&mut volume.bytes, DEEP, 12, [0xff; 2]);
    let modified = entry(&volume.open(), DEEP).node().times().modified;
    // The start of the 14th, in the zone that the sample was written in.
    assert_eq!(modified.unwrap().to_string(), "2009-02-13T18:30:00.00Z");
}
