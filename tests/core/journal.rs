//! Pending ext journals, against what Linux shows once it has replayed them.

use sondage::{Evidence, Job, OpenOptions, Source};

use crate::common::withstands_damage;
use crate::common::{Files, assert_holds_manifest, has_finding, open_bytes, put, sample};

const BY_LINUX: [&str; 5] = ["full", "summed", "fast", "fast-plain", "fast-unusual"];
const BY_DEBUGFS: [&str; 4] =
    ["logged-n64bitnmetadatacsum", "logged-n64bitcv2", "logged-64bitcv2", "logged-n64bitcv3"];
const COMMIT: &[u8] = b"\xc0\x3b\x39\x98\0\0\0\x02";

fn volume(name: &str) -> Vec<u8> {
    sample(&format!("journals/{name}.img"))
}

fn replayed(bytes: Vec<u8>) -> Evidence {
    OpenOptions::new().replay(true).open_source(Source::from_bytes(bytes)).unwrap()
}

fn last_block_with(bytes: &[u8], start: &[u8]) -> usize {
    bytes.chunks(1024).rposition(|block| block.starts_with(start)).unwrap() * 1024
}

#[test]
fn a_replay_gives_the_tree_that_linux_gives() {
    for name in BY_LINUX.into_iter().chain(BY_DEBUGFS) {
        let (evidence, manifest) = (replayed(volume(name)), format!("journals/{name}.manifest"));
        assert_holds_manifest(&evidence, "/", &manifest);
        let lines = sample(&manifest).iter().filter(|byte| **byte == b'\n').count();
        assert_eq!(evidence.walk().count(), lines, "{name}");
        assert!(has_finding(&evidence, "was replayed in memory"), "{name}");
        assert_eq!(has_finding(&evidence, "fast commit"), name.starts_with("fast"));
        assert!(Job::new().verify(&evidence, &[]).unwrap().passed(), "{name}");
        assert!(evidence.media().unwrap().read_to_vec().unwrap() == volume(name));
    }
}

#[test]
fn by_default_the_volume_is_as_stored_and_a_finding_counts_what_waits() {
    let evidence = open_bytes(volume("logged-n64bitcv3")).unwrap();
    assert!(evidence.entry("/file").unwrap().read().unwrap().starts_with(b"1\n2\n"));
    assert!(has_finding(&evidence, "3 transaction(s) wait") && has_finding(&evidence, "--replay"));
    assert!(open_bytes(volume("fast")).unwrap().entry("/last").is_err());
}

#[test]
fn a_damaged_commit_ends_the_log_before_its_transaction() {
    for name in ["full", "summed"] {
        let mut bytes = volume(name);
        let at = last_block_with(&bytes, COMMIT);
        bytes[at + 16] ^= 1;
        let evidence = replayed(bytes);
        assert!(has_finding(&evidence, "is damaged, and the log ends before it"), "{name}");
        assert!(evidence.entry("/last").is_err() && evidence.entry("/holes").is_ok(), "{name}");
    }
}

#[test]
fn a_damaged_copy_is_left_out_and_reported() {
    let mut bytes = volume("logged-64bitcv2");
    let at = last_block_with(&bytes, b"\0\0\0\x005000\n");
    bytes[at + 100] ^= 1;
    let evidence = replayed(bytes);
    assert!(has_finding(&evidence, "1 damaged copies are left out"));
    assert!(!evidence.entry("/file").unwrap().read().unwrap().starts_with(&COMMIT[..4]));
}

#[test]
fn fast_commits_count_up_to_the_last_sound_one() {
    let mut bytes = volume("fast");
    let at = bytes.windows(6).rposition(|it| it == b"\0last\x06").unwrap();
    bytes[at + 1] ^= 1;
    let evidence = replayed(bytes);
    assert!(evidence.entry("/last").is_err() && evidence.entry("/mast").is_err());
    assert!(evidence.entry("/holes").is_ok());
}

#[test]
fn fast_commits_that_cannot_be_applied_leave_the_transactions() {
    let mut bytes = volume("fast");
    let head = last_block_with(&bytes, b"\x09\0\x08\0\0\0\0\0");
    bytes[head + 4] = 1;
    let evidence = replayed(bytes);
    assert!(has_finding(&evidence, "no fast commit is applied"));
    assert!(evidence.entry("/first").is_ok() && evidence.entry("/last").is_err());
}

#[test]
fn a_damaged_superblock_does_not_pass_for_an_empty_log() {
    let mut bytes = volume("full");
    let at = last_block_with(&bytes, b"\xc0\x3b\x39\x98\0\0\0\x04");
    bytes[at + 24] ^= 1;
    assert!(has_finding(&replayed(bytes), "its superblock has a wrong checksum"));
}

#[test]
fn a_journal_that_cannot_be_replayed_says_so() {
    let mut external = volume("fast-plain");
    put(&mut external, 1024 + 224, [0; 4]);
    let evidence = replayed(external);
    assert!(has_finding(&evidence, "cannot be replayed: it lies on another device"));
    assert!(evidence.entry("/old/gone").is_ok());
}

#[test]
fn journals_withstand_damage() {
    for name in ["summed", "fast-plain", "logged-n64bitnmetadatacsum"] {
        withstands_damage(
            &Files::one("disk", volume(name)),
            "disk",
            &OpenOptions::new().replay(true),
        );
    }
}
