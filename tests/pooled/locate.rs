//! Where bytes lie: runs, slack and `locate`, in each file system and through each kind of layer.

use std::ops::Range;

use sondage::{Entry, Evidence, Job, Location, LocationKind, OpenOptions, RunKind, Source};

use crate::common::{Faulty, open_bytes, put, sample};
use crate::{Set, partitioned};

const VOLUMES: [&str; 16] = [
    "ext/ext2.img",
    "ext/ext4.img",
    "ext/bigalloc.img",
    "xfs/small-blocks.img",
    "btrfs/tree.qcow2",
    "btrfs/dup-1.qcow2",
    "apple_fs/apfs.img",
    "apple_fs/hfs.img",
    "apple_fs/hybrid.iso",
    "windows_fs/fat12.img",
    "windows_fs/exfat.img",
    "windows_fs/ntfs.img",
    "iso9660/rock.iso",
    "udf/bridge.iso",
    "udf/102-512.img",
    "squashfs/gzip.sqfs",
];

fn files(evidence: &Evidence) -> impl Iterator<Item = Entry> {
    let readable = |it: &Entry| it.is_file() && !it.is_empty() && it.data().is_ok();
    evidence.walk().flatten().filter(readable).take(150)
}

fn part(source: &Source, range: Range<u64>) -> Vec<u8> {
    source.slice(range.start, range.end - range.start).read_to_vec().unwrap()
}

fn locate(evidence: &Evidence, offsets: &[u64]) -> Vec<Location> {
    Job::new().locate(evidence, offsets).unwrap()
}

/// Where the volume of `file` begins on the disk.
fn base_of(evidence: &Evidence, file: &Entry) -> u64 {
    let volume = evidence.volumes().into_iter().find(|it| file.path().starts_with(it.path()));
    volume.and_then(|it| it.offset()).unwrap_or(0)
}

#[test]
fn runs_cover_each_file_and_the_disk_holds_their_bytes_and_its_slack() {
    for name in VOLUMES {
        let evidence = open_bytes(sample(name)).unwrap();
        let (disk, mut expected) = (evidence.media().unwrap(), Vec::new());
        for file in files(&evidence) {
            let (data, base, context) = (
                file.stored_data().unwrap(),
                base_of(&evidence, &file),
                format!("{name} {}", file.path()),
            );
            let (mut end, mut stored_end) = (0, None);
            for run in file.runs().unwrap().map(Result::unwrap) {
                let (range, stored) =
                    (run.range(), run.stored().map(|it| base + it.start..base + it.end));
                assert!(range.start == end || run.kind() == RunKind::Compressed, "{context}");
                let last = range.end.saturating_sub(600).max(range.start)..range.end;
                (end, stored_end) = (range.end, None);
                match (run.kind(), stored) {
                    (RunKind::Stored, Some(stored)) => {
                        let there = stored.end - (last.end - last.start)..stored.end;
                        assert!(part(&data, last) == part(&disk, there), "{context}");
                        expected.push((stored.end - 1, LocationKind::File, file.clone(), end - 1));
                        stored_end = Some(stored.end);
                    }
                    (RunKind::Compressed, Some(stored)) => {
                        expected.push((
                            stored.start,
                            LocationKind::File,
                            file.clone(),
                            range.start,
                        ));
                    }
                    (RunKind::Hole, None) => assert!(part(&data, last).iter().all(|it| *it == 0)),
                    (kind, _) => assert!(
                        matches!(kind, RunKind::Inline | RunKind::Lost),
                        "{context}: {run:?}"
                    ),
                }
            }
            assert_eq!(end, file.len(), "{context}");
            let Ok(slack) = file.slack() else {
                let is_lost = file.runs().unwrap().last().unwrap().unwrap().kind() == RunKind::Lost;
                assert!(is_lost || name.starts_with("squashfs"), "{context}");
                continue;
            };
            let cluster = file.evidence().file_system().unwrap().cluster_size(file.node()).unwrap();
            let start = stored_end.unwrap_or(0);
            assert_eq!(
                slack.len(),
                stored_end.map_or(0, |_| end.next_multiple_of(cluster) - end),
                "{context}"
            );
            assert!(
                slack.read_to_vec().unwrap() == part(&disk, start..start + slack.len()),
                "{context}"
            );
            expected.extend((!slack.is_empty()).then_some((start, LocationKind::Slack, file, end)));
        }
        let found = locate(&evidence, &expected.iter().map(|it| it.0).collect::<Vec<_>>());
        for (offset, kind, file, within) in expected {
            let here: Vec<_> = found.iter().filter(|it| it.offset() == offset).collect();
            // A clone can hold as contents what is slack to a shorter one.
            let is_it = |it: &&Location| match it.kind() == kind {
                true => it.path() == file.path() && it.within() == Some(within),
                false => kind == LocationKind::Slack && name.starts_with("btrfs"),
            };
            assert!(here.iter().any(is_it), "{name} {} at {offset}: {here:?}", file.path());
        }
    }
}

#[test]
fn a_sparse_file_has_its_holes_among_its_runs() {
    let sparse = open_bytes(sample("ext/ext4.img")).unwrap().entry("/sparse").unwrap();
    let stored = sparse.runs().unwrap().flatten().filter(|run| run.kind() == RunKind::Stored);
    assert!(stored.map(|run| run.range().start).eq((1..12).map(|index| index << 17)));
    assert!(sparse.describe().0.get("runs").unwrap().to_string().contains("type: hole"));
}

#[test]
fn what_no_file_holds_is_free_a_gap_or_metadata() {
    let volume = [sample("ext/ext4.img"), vec![0; 8192]].concat();
    let evidence = open_bytes(partitioned(&[&volume, &vec![7; 4096]])).unwrap();
    let (start, inside) = (64 << 10, evidence.enter("/p1").unwrap());
    let end = start + volume.len() as u64;
    let free = inside.file_system().unwrap().unallocated().unwrap().next().unwrap().unwrap();
    let folder = inside.entry("/many").unwrap().extents().unwrap()[0].start;
    let expected = [
        (0, LocationKind::Metadata, "/"),
        (9000, LocationKind::Gap, "/"),
        (start + 1024, LocationKind::Metadata, "/p1"),
        (start + free.start, LocationKind::Free, "/p1"),
        (start + folder, LocationKind::File, "/p1/many"),
        (end - 1, LocationKind::Gap, "/p1"),
        (end, LocationKind::Unknown, "/p2"),
        (end + 4096, LocationKind::Unknown, "/"),
    ];
    let found = locate(&evidence, &expected.map(|it| it.0));
    assert_eq!(
        found.iter().map(|it| (it.offset(), it.kind(), it.path())).collect::<Vec<_>>(),
        expected
    );
}

#[test]
fn streams_and_deleted_files_are_named() {
    let (bytes, mut kinds) = (sample("windows_fs/ntfs.img"), [false; 2]);
    let evidence = open_bytes(bytes.clone()).unwrap();
    let offsets: Vec<u64> = (100..bytes.len() as u64).step_by(4096).collect();
    for found in locate(&evidence, &offsets).iter().filter(|it| it.kind() == LocationKind::File) {
        let (Some(entry), Some(within)) = (found.entry(), found.within()) else { continue };
        let data =
            found.stream().map_or_else(|| entry.stored_data(), |it| entry.stream(it.as_str()));
        if found.describe().get("compressed").is_none() {
            assert_eq!(
                part(&data.unwrap(), within..within + 1),
                [bytes[found.offset() as usize]],
                "{found:?}"
            );
            kinds[0] |= found.stream().is_some();
            kinds[1] |= entry.is_deleted();
        }
    }
    assert_eq!(kinds, [true; 2]);
}

/// A byte of the disk that fails must fail the byte that it is said to be: of a file, or in the
/// samples that have no file system, of the innermost volume.
#[test]
fn it_goes_through_encryption_arrays_and_logical_volumes() {
    let on_one_disk = |name| partitioned(&Set::new(name).members.iter().collect::<Vec<_>>());
    let laptop = open_bytes(sample("laptop.E01")).unwrap().media().unwrap().read_to_vec().unwrap();
    let disks = [laptop, on_one_disk("md-raid0-1.0")];
    let stacked = ["lvm-plain", "md-raid5-ls", "luks-in-lvm-on-md"].map(on_one_disk);
    for (number, disk) in disks.into_iter().chain(stacked).enumerate() {
        let options = OpenOptions::new().password(if number == 0 { "trowel" } else { "secret" });
        let (offsets, disk) =
            (Vec::from_iter((9..disk.len() as u64).step_by(1024)), Source::from_bytes(disk));
        let found = locate(&options.open_source(disk.clone()).unwrap(), &offsets);
        let (kind, end) =
            if number == 0 { (LocationKind::File, "") } else { (LocationKind::Unknown, "/") };
        let is_contents = |it: &&Location| {
            it.kind() == kind
                && it.within().is_some()
                && it.stream().is_none()
                && !it.path().contains('$')
        };
        let in_files: Vec<_> = found.iter().filter(is_contents).collect();
        // Of the copies in a mirror, only the first is read.
        let last = in_files.iter().min_by_key(|it| std::cmp::Reverse(it.within()));
        for found in
            [in_files.first(), last].map(|it| it.unwrap_or_else(|| panic!("disk {number}")))
        {
            let (offset, within) = (found.offset(), found.within().unwrap());
            let failing = Source::new(Faulty(disk.clone(), offset..offset + 1));
            let evidence = options.open_source(failing).unwrap();
            let read = evidence
                .data(&[found.path(), end].concat())
                .unwrap()
                .read_exact_at(&mut [0], within);
            // An array gets past it, and says so.
            let is_noticed = read.is_err() || evidence.findings().iter().any(|it| it.is_damage());
            assert!(is_noticed, "disk {number}: {found:?}");
        }
    }
}

#[cfg(feature = "cli")]
#[test]
fn the_commands_take_offsets_from_a_search_and_give_slack() {
    use std::io::Write;
    use std::process::{Command, Stdio};

    let (folder, mut volume) = (tempfile::tempdir().unwrap(), sample("ext/ext4.img"));
    let at = memchr::memmem::find(&volume, b"127.0.0.1 localhost\n").unwrap();
    put(&mut volume, at + 20, b"left behind");
    std::fs::write(folder.path().join("disk"), partitioned(&[&volume])).unwrap();
    let slack =
        crate::common::sondage(folder.path(), &["cat", "disk", "/p1/hard", "--slack"]).stdout;
    assert!(slack.starts_with(b"left behind") && (slack.len() + 20).is_power_of_two());

    let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
    let command = command.current_dir(&folder).args(["locate", "disk", "--json"]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let at = at + (64 << 10);
    write!(child.stdin.take().unwrap(), "{}:localhost\r\n\n {:#x} left\n", at + 10, at + 20)
        .unwrap();
    let printed = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    let summary = printed.lines().map(|line| {
        let line: serde_json::Value = serde_json::from_str(line).unwrap();
        format!("{} {} {}", line["type"], line["path"], line["within"]).replace('"', "")
    });
    let expected = [
        "file /p1/etc/hosts 10",
        "file /p1/hard 10",
        "slack /p1/etc/hosts 20",
        "slack /p1/hard 20",
    ];
    assert_eq!(summary.collect::<Vec<_>>(), expected);
}
