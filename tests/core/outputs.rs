//! Outputs that never mislead, on Linux. A test that the host does not allow says so and ends.

use std::fs::{self, File, FileTimes};
use std::os::unix::fs::{FileTypeExt, symlink};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use sondage::{ErrorKind, Job, NoticeKind, OpenOptions, Source};
use tempfile::tempdir;

use crate::common::{Faulty, Files, noise, sample, sondage, testdata};
use crate::ext::{image, places};
use crate::listed::listed;
use crate::share::mount_share;

fn names(folder: &Path) -> Vec<String> {
    let names = folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.collect();
    names.sort();
    names
}

#[test]
fn a_failed_run_keeps_the_earlier_output() {
    let (folder, job) = (tempdir().unwrap(), Job::new().overwrite(true));
    let (path, start) = (folder.path().join("long"), places("ext4", "/long").1 as u64 + 70_000);
    let failing = Source::new(Faulty(Source::from_bytes(image("ext4")), start..start + 1));
    let file = OpenOptions::new().open_source(failing).unwrap().entry("/long").unwrap();
    fs::write(&path, "earlier").unwrap();
    assert!(job.export(&file.data().unwrap(), &path).is_err());
    assert_eq!(job.extract(file.walk(), folder.path(), drop).unwrap(), 0);
    assert_eq!(
        (fs::read(&path).unwrap(), names(folder.path())),
        ("earlier".into(), vec!["long".into()])
    );
}

#[test]
fn a_kill_leaves_nothing_whole_looking_and_an_interrupt_nothing_at_all() {
    let (share, folder) = (tempdir().unwrap(), tempdir().unwrap());
    let Some(_mount) = mount_share(share.path(), false) else { return };
    for (signal, left) in [(2, 0), (15, 0), (9, 1)] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
        command
            .arg("export")
            .arg(share.path().join("slow"))
            .arg("-o")
            .arg(folder.path().join("disk"));
        let mut child = command.stderr(Stdio::null()).spawn().unwrap();
        while names(folder.path()).is_empty() {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::sleep(Duration::from_millis(5));
        }
        Command::new("sh")
            .args(["-c", &format!("kill -{signal} {}", child.id())])
            .status()
            .unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal));
        let names = names(folder.path());
        assert!(
            names.len() == left && names.iter().all(|it| it.ends_with(".partial")),
            "{names:?}"
        );
    }
}

#[test]
fn an_error_at_closing_is_an_error() {
    let share = tempdir().unwrap();
    let Some(_mount) = mount_share(share.path(), true) else { return };
    let exported = Job::new().export(&Source::from_bytes(noise(1, 5000)), share.path().join("a"));
    assert_eq!(exported.unwrap_err().kind(), ErrorKind::Output);
    let extracted = Job::new().extract(listed(&["a", "b"]).walk(), share.path(), drop);
    assert_eq!(extracted.unwrap_err().kind(), ErrorKind::Output);
    assert_eq!(names(share.path()), ["slow"]);

    for words in [&["cat", "/p1/etc/hosts"][..], &["ls"]] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
        command.arg(words[0]).arg(testdata("sample.E01")).args(&words[1..]);
        let output =
            command.stdout(File::create(share.path().join(words[0])).unwrap()).output().unwrap();
        assert_eq!(output.status.code(), Some(1), "{words:?}");
    }
}

#[test]
fn the_target_decides_which_names_and_links_are_valid() {
    let share = tempdir().unwrap();
    let Some(_mount) = mount_share(share.path(), false) else { return };
    let (evidence, mut kinds) =
        (listed(&["a:b/", "a:b/why?", "a:b/end.", "a:b/link@", "a:b/X", "a:b/x"]), Vec::new());
    Job::new()
        .threads(1)
        .extract(evidence.walk(), share.path(), |it| kinds.push(it.kind()))
        .unwrap();
    let folder = share.path().join("a%3Ab");
    assert_eq!(names(&folder), ["X", "end%2E", "link", "why%3F", "x~2"]);
    assert_eq!(fs::read(folder.join("why%3F")).unwrap(), b"a:b/why?");
    assert_eq!(fs::read(folder.join("link")).unwrap(), b"../elsewhere");
    assert!(!kinds.contains(&NoticeKind::Failed));
}

#[test]
fn paths_past_the_limit_of_the_system_are_written() {
    let name = "n".repeat(200) + "/";
    let mut paths: Vec<String> = (1..=45).map(|depth| name.repeat(depth)).collect();
    paths.extend(["file", "link@"].map(|last| name.repeat(45) + last));
    let (evidence, folder) =
        (listed(&paths.iter().map(String::as_str).collect::<Vec<_>>()), tempdir().unwrap());
    for overwrite in [false, true] {
        let job = Job::new().overwrite(overwrite);
        assert_eq!(job.extract(evidence.walk(), folder.path(), |it| panic!("{it}")).unwrap(), 47);
    }
    let mut find = Command::new("find");
    let found =
        find.arg(folder.path()).args(["-name", "file", "-printf", "%d %s"]).output().unwrap();
    assert_eq!(String::from_utf8(found.stdout).unwrap(), format!("46 {}", paths[45].len()));
}

#[test]
fn a_pipe_or_a_device_is_never_replaced_and_nor_is_a_link_to_one() {
    let folder = tempdir().unwrap();
    let [pipe, to_pipe, to_device] =
        ["pipe", "to-pipe", "to-device"].map(|it| folder.path().join(it));
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    symlink(&pipe, &to_pipe).and_then(|()| symlink("/dev/null", &to_device)).unwrap();
    for path in [&pipe, &to_pipe, &to_device] {
        let refused = Job::new().overwrite(true).export(&Source::from_bytes(b"sherd"), path);
        assert_eq!(refused.unwrap_err().kind(), ErrorKind::Output);
    }
    assert!(to_pipe.is_symlink() && to_device.is_symlink());
    assert!(pipe.metadata().unwrap().file_type().is_fifo());
}

#[test]
fn standard_output_is_not_the_evidence() {
    let folder = tempdir().unwrap();
    Files::one("disk", sample("sample.E01")).write_to(folder.path());
    let path = folder.path().join("disk");
    let mut command = Command::new(env!("CARGO_BIN_EXE_sondage"));
    let command =
        command.arg("cat").arg(&path).stdout(File::options().append(true).open(&path).unwrap());
    assert_eq!(command.output().unwrap().status.code(), Some(1));
    assert!(fs::read(&path).unwrap() == sample("sample.E01"));
}

#[test]
fn nothing_is_written_onto_the_device_that_is_being_read() {
    let folder = tempdir().unwrap();
    let run = |script: &str| {
        Command::new("sh").current_dir(folder.path()).args(["-c", script]).output().unwrap()
    };
    let mounted = run(
        "mkdir -p tree/at && touch tree/at/find && mkfs.ext2 -q -d tree image 4M >&2 && mkdir at && mount -o loop image at && findmnt -no SOURCE at",
    );
    if !mounted.status.success() {
        return eprintln!("skipped, since no loop device could be mounted");
    }
    let device = String::from_utf8(mounted.stdout).unwrap();
    let commands = [
        ["export", device.trim(), "-o", "at/a"],
        ["extract", "image", "-o", "at/b/c"],
        // The evidence has a folder with the name of its own mount point.
        ["extract", device.trim(), "-o", "."],
    ];
    let outputs = commands.map(|words| sondage(folder.path(), &words));
    let onto_image =
        sondage(folder.path(), &["export", device.trim(), "-o", "image", "--overwrite"]);
    let elsewhere = sondage(folder.path(), &["export", device.trim(), "-o", "copy"]);
    let left = names(&folder.path().join("at"));
    assert!(run("umount at").status.success());
    for output in outputs.iter().chain([&onto_image]) {
        assert!(
            String::from_utf8_lossy(&output.stderr).contains("is never written to"),
            "{output:?}"
        );
    }
    assert!(elsewhere.status.success());
    assert_eq!(left, ["at", "lost+found"]);
}

#[test]
fn reading_leaves_the_times_of_access_alone() {
    let folder = tempdir().unwrap();
    crate::ewf::set().write_to(folder.path());
    let paths: Vec<_> = names(folder.path()).iter().map(|it| folder.path().join(it)).collect();
    let long_ago = FileTimes::new().set_accessed(UNIX_EPOCH);
    paths.iter().for_each(|path| File::open(path).unwrap().set_times(long_ago).unwrap());
    let evidence = sondage::open(folder.path().join("set.E01")).unwrap();
    assert!(Job::new().verify(&evidence, &[]).unwrap().passed() && paths.len() > 1);
    assert!(paths.iter().all(|path| path.metadata().unwrap().accessed().unwrap() == UNIX_EPOCH));
}
