//! Shadow copies.

use aes::Aes128;
use aes::cipher::KeyInit;
use sondage::{ErrorKind, Evidence, Job, Limit, OpenOptions, Source, Verdict};

use crate::common::{Files, assert_reads_as, has_finding, noise, put, sample, withstands_damage};
use crate::vss_builder::{BLOCK, IGNORED, OVERLAY, Store};
use crate::vss_builder::{copy_id, with_copies, with_copies_elsewhere};
use crate::{COPIES, MOVED_TO, edit_metadata, formats, has_damage, image, in_a_gap, open};
use crate::{properties, refusal, volume_key, with_startup_key};

fn snapshot(name: &str) -> OpenOptions {
    OpenOptions::new().snapshot(name)
}

/// Eight blocks, each filled with one byte.
fn blocks(fills: &[u8; 8]) -> Vec<u8> {
    fills.iter().flat_map(|fill| [*fill; BLOCK]).collect()
}

fn block(fill: u8) -> [u8; BLOCK] {
    [fill; BLOCK]
}

/// Compares all but the first block, which has the header.
fn assert_copy_is(evidence: &Evidence, expected: &[u8]) {
    let copy = evidence.data("/").unwrap();
    assert_reads_as(&copy.slice(BLOCK as u64, copy.len() - BLOCK as u64), &expected[BLOCK..]);
}

/// Four states of a volume, the live one last, and the stores between them.
fn history() -> ([Vec<u8>; 4], Vec<Store>) {
    let mut states = [(); 4].map(|()| noise(1, 8 * BLOCK));
    for (time, changed) in [(1, &[1, 2, 3, 7][..]), (2, &[2, 4]), (3, &[1, 4, 5])] {
        states[time] = states[time - 1].clone();
        changed
            .iter()
            .for_each(|it| put(&mut states[time], it * BLOCK, noise(time as u64 + 1, 999)));
    }
    let stores = states.windows(2).map(|pair| Store::between(&pair[0], &pair[1])).collect();
    (states, stores)
}

/// A small FAT whose one file has changed since its copy was taken.
fn changed_fat() -> Vec<u8> {
    let (earlier, mut live) = (image("plain-512"), image("plain-512"));
    let at = live.windows(8).position(|it| it == b"0000000\n").unwrap();
    put(&mut live, at, "changed");
    with_copies(&live, &[Store::between(&earlier, &live)])
}

fn first_line(evidence: &Evidence) -> Vec<u8> {
    evidence.entry("/find.txt").unwrap().read().unwrap()[..7].to_vec()
}

#[test]
fn each_copy_is_chosen_by_number_or_guid() {
    let (states, stores) = history();
    let volume = with_copies(&states[3], &stores);
    for (index, state) in states[..3].iter().enumerate() {
        let id = copy_id(index).to_string();
        for name in [(index + 1).to_string(), format!("{{{}}}", id.to_uppercase()), id] {
            let evidence = open(&snapshot(&name), &volume);
            assert_copy_is(&evidence, state);
            assert!(!has_damage(&evidence));
        }
    }
    let absent = snapshot("4").open_source(Source::from_bytes(volume)).and_then(|it| it.media());
    assert_eq!(absent.unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_deleted_copy_is_listed_without_a_number_and_still_serves_the_older() {
    let (states, mut stores) = history();
    stores[1].is_deleted = true;
    let volume = with_copies(&states[3], &stores);
    assert_copy_is(&open(&snapshot("1"), &volume), &states[0]);
    assert_copy_is(&open(&snapshot("2"), &volume), &states[2]);

    let live = open(&OpenOptions::new(), &volume);
    let listed = live.layers().last().unwrap().snapshots();
    let listed =
        listed.iter().map(|it| format!("{} {:.10}", it.id(), it.created().unwrap().to_string()));
    assert_eq!(listed.collect::<Vec<_>>(), ["1 2024-05-12", "2 2024-05-14"]);
    assert!(properties(&live, "vss").contains("deleted: yes, created: 2024-05-13"));
}

#[test]
fn only_the_overlays_of_the_chosen_copy_go_on_top() {
    let older = Store::default()
        .with(1, &block(b'x'), OVERLAY, 0b101)
        .saving(1, &block(b'o'))
        .with(1, &block(b'y'), OVERLAY, 1 << 31)
        .with(2, &block(b'z'), OVERLAY, 0b10)
        .with(3, &block(b'!'), IGNORED, 0)
        .with(4, &block(b'p'), 0x88, 0);
    let newer = Store::default().with(5, &block(b'!'), OVERLAY, !0).saving(2, &block(b'n'));
    let mut expected = blocks(b"aondpfgh");
    for (part, fill) in [(32, b'x'), (34, b'x'), (63, b'y'), (65, b'z')] {
        put(&mut expected, part * 512, [fill; 512]);
    }
    let volume = with_copies(&blocks(b"abcdefgh"), &[older, newer]);
    assert_copy_is(&open(&snapshot("1"), &volume), &expected);
}

#[test]
fn a_forwarder_leads_to_newer_stores_and_renames_a_later_entry() {
    let older = Store::default()
        .saving(2, &block(b'o'))
        .forwarding(1, 2)
        .forwarding(3, 4)
        .saving(4, &block(b'r'))
        .forwarding(5, 6);
    let newer = Store::default().saving(2, &block(b'n')).forwarding(6, 7);
    let volume = with_copies(&blocks(b"abcdefgh"), &[older, newer]);
    assert_copy_is(&open(&snapshot("1"), &volume), &blocks(b"anorehhh"));
}

#[test]
fn with_no_copy_chosen_the_volume_is_as_it_was_even_if_the_catalog_is_damaged() {
    let mut volume = changed_fat();
    assert_eq!(first_line(&open(&snapshot("1"), &volume)), b"0000000");
    assert_eq!(formats(&open(&snapshot("1"), &volume)), ["raw", "vss", "fat"]);

    // The catalog's block names itself as the next.
    let catalog = volume.len() - BLOCK;
    put(&mut volume, catalog + 40, (catalog as u64).to_le_bytes());
    let live = open(&OpenOptions::new(), &volume);
    assert_eq!((formats(&live), first_line(&live)), (vec!["raw", "fat", "vss"], b"changed".into()));
    assert!(has_finding(&live, "loop"));
    assert_eq!(refusal(&open(&snapshot("1"), &volume)).kind(), ErrorKind::Corrupt);
}

#[test]
fn a_lost_store_spoils_only_what_could_have_been_in_it() {
    let (states, stores) = history();
    let mut volume = with_copies(&states[3], &stores);
    let is_table = |at: &usize| volume[at + 16..at + 24] == [1, 0, 0, 0, 3, 0, 0, 0];
    let of_second = (0..volume.len()).step_by(BLOCK).filter(is_table).nth(2).unwrap();
    volume[of_second] ^= 1;

    let oldest = open(&snapshot("1"), &volume).data("/").unwrap();
    assert_reads_as(&oldest.slice(BLOCK as u64, 3 * BLOCK as u64), &states[0][BLOCK..4 * BLOCK]);
    assert!(oldest.read_exact_at(&mut [0], 5 * BLOCK as u64).is_err());
    assert_eq!(refusal(&open(&snapshot("2"), &volume)).kind(), ErrorKind::Corrupt);
    assert_copy_is(&open(&snapshot("3"), &volume), &states[2]);

    let checks = open(&OpenOptions::new(), &volume).layers().last().unwrap().verify(&Job::new());
    let verdicts: Vec<_> = checks.iter().map(|check| check.verdict()).collect();
    assert_eq!(verdicts, [Verdict::Passed, Verdict::Failed, Verdict::Passed]);
}

#[test]
fn the_tables_count_against_a_limit() {
    let (states, stores) = history();
    let many = (0..40).fold(stores[0].clone(), |store, _| store.forwarding(1, 2));
    let options = snapshot("1").limit(Limit::TableSize, 10_000);
    assert_eq!(
        refusal(&open(&options, &with_copies(&states[1], &[many]))).kind(),
        ErrorKind::Limit
    );
}

#[test]
fn stores_on_another_disk_are_asked_for_by_name() {
    let (states, stores) = history();
    let (volume, storage) = with_copies_elsewhere(&states[3], &stores);
    let live = open(&OpenOptions::new(), &volume);
    assert!(live.layers().last().unwrap().snapshots().len() == 3 && !has_damage(&live));
    let error = refusal(&open(&snapshot("2"), &volume));
    assert_eq!(error.kind(), ErrorKind::MissingFile);
    assert!(error.message().contains("volume bbbbbbbb-") && error.message().contains("--with"));

    let folder = tempfile::tempdir().unwrap();
    Files::one("volume", volume).with("storage", storage).write_to(folder.path());
    for name in ["2".into(), copy_id(1).to_string()] {
        let options = snapshot(&name).with(folder.path().join("storage"));
        assert_copy_is(&options.open(folder.path().join("volume")).unwrap(), &states[1]);
    }
}

#[test]
fn copies_are_read_inside_bitlocker() {
    let (mut volume, sample) = (changed_fat(), image("xts-128-512"));
    volume.copy_within(..8192, MOVED_TO);
    let key = |at: usize| Aes128::new_from_slice(&volume_key()[at..][..16]).unwrap();
    let cipher = xts_mode::Xts128::new(key(0), key(16));
    cipher.encrypt_area(&mut volume, 512, 0, xts_mode::get_tweak_default);
    put(&mut volume, 0, &sample[..8192]);
    put(&mut volume, COPIES[0], &sample[COPIES[0]..MOVED_TO]);
    let len = volume.len() as u64;
    edit_metadata(&mut volume, |metadata| put(metadata, 16, len.to_le_bytes()));

    assert_eq!(first_line(&open(&with_startup_key(), &volume)), b"changed");
    let earlier = open(&with_startup_key().snapshot("1"), &volume);
    assert_eq!(formats(&earlier), ["raw", "bitlocker", "vss", "fat"]);
    assert_eq!(first_line(&earlier), b"0000000");
}

#[test]
fn a_volume_with_copies_is_found_in_a_gap_as_ntfs() {
    let volume = with_copies(&sample("windows_fs/ntfs-many-runs.img"), &[Store::default()]);
    assert_eq!(formats(&open(&OpenOptions::new(), &volume)), ["raw", "ntfs", "vss"]);
    let evidence = open(&OpenOptions::new(), &in_a_gap(&volume));
    let found = evidence.walk().deleted(true).flatten().find(|it| it.path() == "/@1048576");
    assert_eq!(found.unwrap().enter().unwrap().format(), "ntfs");
}

#[test]
fn damage_is_withstood() {
    let files = Files::one("a", changed_fat());
    withstands_damage(&files, "a", &OpenOptions::new());
    withstands_damage(&files, "a", &snapshot("1"));
}
