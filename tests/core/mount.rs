//! Real FUSE mounts. Where the host allows none, the tests say so and end.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::{DirEntryExt, FileExt, MetadataExt};
use std::path::Path;
use std::process::{Command, Stdio};

use sondage::{ErrorKind, Evidence, Job, Mount, OpenOptions, Source};

use crate::common::{Faulty, open_bytes, sample, sha256, testdata};
use crate::ext::{image, places};
use crate::listed::{listed, long_stream};
use crate::paths::{CLASHING_NAMES, clashing};

fn mount(evidence: &Evidence, folder: &Path) -> Option<Mount> {
    match Job::new().mount(evidence, folder, |_| {}) {
        Err(error) if error.kind() == ErrorKind::Output => {
            eprintln!("skipped, since FUSE is not available: {error}");
            None
        }
        mounted => Some(mounted.unwrap()),
    }
}

#[test]
fn a_mount_equals_an_extraction() {
    let (mounted, extracted) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let evidence = open_bytes(image("ext4")).unwrap();
    let Some(_mount) = mount(&evidence, mounted.path()) else { return };
    Job::new().extract(evidence.walk(), extracted.path(), drop).unwrap();
    let mut diff = Command::new("diff");
    diff.args(["-r", "--no-dereference", "-x", "device", "-x", "pipe"]);
    assert!(
        diff.arg(mounted.path().join("files")).arg(extracted.path()).status().unwrap().success()
    );
    let modified = |root: &Path| root.join("noise").metadata().unwrap().modified().unwrap();
    assert_eq!(modified(&mounted.path().join("files")), modified(extracted.path()));
    assert!(File::create(mounted.path().join("files/new")).is_err());
}

#[test]
fn names_that_clash_on_the_host_each_show_their_own_file() {
    let folder = tempfile::tempdir().unwrap();
    let Some(_mount) = mount(&clashing(), folder.path()) else { return };
    let files = folder.path().join("files").read_dir().unwrap();
    let mut ids: Vec<u8> = files.flat_map(|it| fs::read(it.unwrap().path()).unwrap()).collect();
    ids.sort();
    assert_eq!(ids, Vec::from_iter(0..CLASHING_NAMES.len() as u8));
}

#[test]
fn a_damaged_range_gives_eio_and_the_rest_is_read() {
    let (folder, (_, start)) = (tempfile::tempdir().unwrap(), places("ext4", "/long"));
    let failing =
        Faulty(Source::from_bytes(image("ext4")), start as u64 + 70_000..start as u64 + 70_001);
    let evidence = OpenOptions::new().open_source(Source::new(failing)).unwrap();
    let Some(_mount) = mount(&evidence, folder.path()) else { return };
    let (file, mut bytes) = (File::open(folder.path().join("files/long")).unwrap(), [0; 8]);
    assert_eq!(file.read_exact_at(&mut bytes, 70_000).unwrap_err().raw_os_error(), Some(5));
    file.read_exact_at(&mut bytes, 80 * 1024).unwrap();
    assert_eq!(&bytes, b"0000080\n");
}

#[test]
fn the_command_shows_raw_files_and_unmounts_on_an_interrupt() {
    let folder = tempfile::tempdir().unwrap();
    if mount(&open_bytes(sample("sample.E01")).unwrap(), folder.path()).is_none() {
        return;
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
    let command = command.arg("mount").arg(testdata("sample.E01")).arg(folder.path());
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let said = BufReader::new(child.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let (disk, first) =
        (fs::read(folder.path().join("disk.raw")), fs::read(folder.path().join("p1.raw")));
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    assert!(child.wait().unwrap().success(), "{said}");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);

    let disk = disk.unwrap();
    assert_eq!(sha256(&disk).as_bytes(), sample("sample.sha256").trim_ascii());
    assert!(first.unwrap() == disk[1 << 20..9 << 20]);
}

#[test]
fn a_stream_of_any_size_opens_by_its_name() {
    let folder = tempfile::tempdir().unwrap();
    let Some(_mount) = mount(&listed(&["streamed"]), folder.path()) else { return };
    assert!(fs::read(folder.path().join("files/streamed:a:b")).unwrap() == long_stream());
    assert!(!folder.path().join("files/streamed:other").exists());
}

#[test]
fn links_devices_holes_and_sizes_are_those_of_the_volume() {
    use rustix::fs::{SeekFrom, major, minor, seek, statvfs};

    let (folder, evidence) = (tempfile::tempdir().unwrap(), open_bytes(image("ext4")).unwrap());
    let Some(_mount) = mount(&evidence, folder.path()) else { return };
    let files = folder.path().join("files");
    let [hard, hosts, noise, device, sparse] = ["hard", "etc/hosts", "noise", "device", "sparse"]
        .map(|it| files.join(it).metadata().unwrap());
    assert!(hard.ino() == hosts.ino() && hard.ino() != noise.ino() && hard.nlink() == 2);
    let as_listed =
        files.read_dir().unwrap().flatten().find(|it| it.file_name() == "hard").unwrap();
    assert_eq!(as_listed.ino(), hard.ino());
    assert_eq!((major(device.rdev()), minor(device.rdev())), (259, 300));

    let file = File::open(files.join("sparse")).unwrap();
    assert_eq!(seek(&file, SeekFrom::Data(0)).unwrap(), 1 << 17);
    let island = seek(&file, SeekFrom::Hole(1 << 17)).unwrap() - (1 << 17);
    assert!(island <= 4096 && sparse.blocks() * 512 == 11 * island);
    assert!(seek(&file, SeekFrom::Data(12 << 17)).is_err());

    let sizes = statvfs(&files).unwrap();
    assert_eq!(sizes.f_blocks * sizes.f_frsize, evidence.media().unwrap().len());
    assert_eq!(sizes.f_bfree * sizes.f_frsize, evidence.unallocated().unwrap().len());
}

#[test]
fn the_command_leaves_an_ignored_hangup_ignored_and_can_let_others_in() {
    let folder = tempfile::tempdir().unwrap();
    let evidence = open_bytes(sample("sample.E01")).unwrap();
    if let Err(error) = Job::new().allow_other(true).mount(&evidence, folder.path(), |_| {}) {
        return eprintln!("skipped, since such a mount is not allowed: {error}");
    }
    let mut command = Command::new("nohup");
    command
        .args([env!("CARGO_BIN_EXE_sondage"), "mount", "--allow-other"])
        .arg(testdata("sample.E01"));
    command.arg(folder.path()).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    BufReader::new(child.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let mounts = fs::read_to_string("/proc/self/mounts").unwrap();
    Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    assert!(child.wait().unwrap().success());

    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:")).unwrap();
    assert_eq!(u64::from_str_radix(ignored.trim(), 16).unwrap() & 1, 1);
    let own = mounts.lines().find(|line| line.contains(folder.path().to_str().unwrap())).unwrap();
    assert!(own.contains("allow_other"));
}
