//! Copying, hashing, exporting, extracting, verifying and the timeline.

use std::fs;
use std::path::Path;

use sondage::{
    Algorithm, ErrorKind, Evidence, Job, Limit, Notice, NoticeKind, OpenOptions, Source,
};

use crate::common::{Faulty, noise, open_bytes, put, sample};
use crate::ewf::set;
use crate::ext::{image, places};

fn extract(job: Job, evidence: &Evidence, target: &Path) -> Vec<Notice> {
    let mut notices = Vec::new();
    job.extract(evidence.walk(), target, |notice| notices.push(notice)).unwrap();
    notices
}

fn paths_of(notices: &[Notice], kind: NoticeKind) -> Vec<&str> {
    notices.iter().filter(|notice| notice.kind() == kind).map(Notice::path).collect()
}

#[test]
fn output_and_digests_do_not_depend_on_the_threads() {
    let (disk, media) =
        (sample("ewf/large.raw"), set().evidence("set.E01").unwrap().media().unwrap());
    let algorithms = [Algorithm::Sha256, Algorithm::Md5, Algorithm::Sha1];
    for threads in [1, 2, 7] {
        let (job, mut copy) = (Job::new().threads(threads), Vec::new());
        job.copy(&media, &mut copy).unwrap();
        assert!(copy == disk);
        assert_eq!(job.digest(&media, &algorithms).unwrap(), algorithms.map(|it| it.digest(&disk)));
    }
}

#[test]
fn a_salvage_narrows_bad_sectors_and_a_plain_copy_stops_at_them() {
    let bytes = noise(1, 3 << 20);
    let failing = Source::new(Faulty(Source::from_bytes(bytes.clone()), 1_048_000..1_049_000));
    let (mut copy, mut expected) = (Vec::new(), bytes.clone());
    let damage = Job::new().salvage(true).copy(&failing, &mut copy).unwrap();
    assert_eq!((damage.len(), damage[0].range()), (1, 2046 * 512..2049 * 512));
    expected[2046 * 512..2049 * 512].fill(0);
    assert!(copy == expected);

    copy.clear();
    assert_eq!(Job::new().copy(&failing, &mut copy).unwrap_err().kind(), ErrorKind::Io);
    assert!(copy == bytes[..2046 * 512]);
    assert!(Job::new().salvage(true).digest(&failing, &[Algorithm::Md5]).is_err());
}

#[test]
fn hashing_keeps_the_order_of_the_walk() {
    let evidence = open_bytes(image("ext4")).unwrap();
    let hashed: Vec<_> = Job::new()
        .threads(3)
        .hash(evidence.walk(), &[Algorithm::Sha1])
        .map(Result::unwrap)
        .collect();
    assert_eq!(hashed.len(), evidence.walk().count());
    for (hashed, entry) in hashed.iter().zip(evidence.walk().map(Result::unwrap)) {
        assert_eq!(hashed.entry().path(), entry.path());
        let expected = entry.is_file().then(|| Algorithm::Sha1.digest(&entry.read().unwrap()));
        assert_eq!(hashed.digests().unwrap(), expected.as_slice());
    }
}

#[test]
fn a_size_with_a_wrong_bit_is_not_hashed_for_hours() {
    let (mut bytes, (inode, _)) = (image("ext3"), places("ext3", "/noise"));
    put(&mut bytes, inode + 108, [32]);
    let evidence = open_bytes(bytes).unwrap();
    let hashed =
        Job::new().hash(evidence.entry("/noise").unwrap().walk(), &[Algorithm::Md5]).next();
    let error = hashed.unwrap().unwrap().digests().unwrap_err();
    assert!(error.to_string().contains(Limit::HashedHoles.name()), "{error}");
}

#[cfg(target_os = "linux")]
#[test]
fn an_extraction_is_the_tree_without_devices_and_set_uid_bits() {
    use std::os::unix::ffi::OsStrExt;
    use std::os::unix::fs::MetadataExt;

    let (evidence, target) = (open_bytes(image("ext4")).unwrap(), tempfile::tempdir().unwrap());
    let notices = extract(Job::new().xattrs(true), &evidence, target.path());
    assert_eq!(paths_of(&notices, NoticeKind::Skipped), ["/device", "/pipe"]);
    assert_eq!(notices.len(), 2);
    for entry in
        evidence.walk().map(Result::unwrap).filter(|it| !["/device", "/pipe"].contains(&it.path()))
    {
        let names = entry
            .path()
            .split('/')
            .skip(1)
            .map(|name| sondage::Name::parse(name).to_bytes().into_owned());
        let path = names.fold(target.path().to_owned(), |path, name| {
            path.join(std::ffi::OsStr::from_bytes(&name))
        });
        let found = path.symlink_metadata().unwrap();
        assert_eq!(
            found.modified().ok(),
            entry.node().times().modified.unwrap().to_system_time(),
            "{path:?}"
        );
        assert_eq!(found.mode() & 0o7777, entry.node().mode().unwrap() & 0o777);
        assert!(!entry.is_file() || fs::read(&path).unwrap() == entry.read().unwrap(), "{path:?}");
    }
    assert_eq!(fs::read_link(target.path().join("absolute")).unwrap(), Path::new("/etc/passwd"));
    assert_eq!(fs::read(target.path().join("noise:user.short")).unwrap(), b"value");
    assert!(target.path().join("sparse").metadata().unwrap().blocks() * 512 < 1 << 20);
}

#[test]
fn an_extraction_overwrites_only_when_told() {
    let (evidence, target) =
        (open_bytes(sample("sample.E01")).unwrap(), tempfile::tempdir().unwrap());
    let hosts = target.path().join("p1/etc/hosts");
    fs::create_dir_all(hosts.parent().unwrap()).unwrap();
    fs::write(&hosts, "mine").unwrap();
    let notices = extract(Job::new(), &evidence, target.path());
    assert_eq!(paths_of(&notices, NoticeKind::Failed), ["/p1/etc/hosts"]);
    assert_eq!(fs::read(&hosts).unwrap(), b"mine");
    let notices = extract(Job::new().overwrite(true), &evidence, target.path());
    assert_eq!(paths_of(&notices, NoticeKind::Failed), [""; 0]);
    assert_eq!(fs::read(&hosts).unwrap(), b"127.0.0.1 localhost\n");
}

#[cfg(unix)]
#[test]
fn crafted_names_and_links_neither_escape_nor_lose_an_entry() {
    let root = tempfile::tempdir().unwrap();
    let (target, outside) = (root.path().join("target"), root.path().join("outside"));
    fs::create_dir_all(&outside).unwrap();
    fs::create_dir_all(&target).unwrap();
    std::os::unix::fs::symlink(&outside, target.join("deep")).unwrap();

    let (mut bytes, (_, root_block), (link, _)) =
        (image("ext2"), places("ext2", "/"), places("ext2", "/absolute"));
    put(&mut bytes, link + 4, 10u32.to_le_bytes());
    put(&mut bytes, link + 40, "../outside");
    for (old, new) in
        [("absolute", "etc"), ("sparse", "../x"), ("nothing", "noise"), ("long", "\0")]
    {
        let at = (root_block..).find(|at| bytes[*at..].starts_with(old.as_bytes())).unwrap();
        bytes[at - 2] = new.len() as u8;
        put(&mut bytes, at, new);
    }
    let notices = extract(Job::new().overwrite(true), &open_bytes(bytes).unwrap(), &target);
    let renamed = paths_of(&notices, NoticeKind::Renamed);
    let names: Vec<_> = renamed.iter().flat_map(|path| path.split(r"\#").next()).collect();
    assert_eq!(names, [r"/..\x2fx", r"/\x00", "/etc", "/noise"]);
    assert_eq!(paths_of(&notices, NoticeKind::Failed), [""; 0]);
    for name in ["..%2Fx", "%00", "etc", "etc~2", "noise", "noise~2", "deep/er"] {
        assert!(target.join(name).symlink_metadata().is_ok(), "{name}");
    }
    assert_eq!(fs::read_dir(&outside).unwrap().count(), 0);
    assert_eq!(fs::read_dir(root.path()).unwrap().count(), 2);
}

#[test]
fn a_filtered_walk_is_extracted_without_what_it_rejects() {
    let (evidence, target) =
        (open_bytes(sample("sample.E01")).unwrap(), tempfile::tempdir().unwrap());
    let walk =
        evidence.walk().filter_entry(|it| !["home", "hostname"].contains(&it.name().as_str()));
    Job::new().extract(walk, target.path(), drop).unwrap();
    let exists = |path: &str| target.path().join("p1").join(path).exists();
    assert_eq!(
        ["etc/hosts", "var/log", "etc/hostname", "home"].map(exists),
        [true, true, false, false]
    );
}

#[test]
fn a_damaged_file_is_left_out_or_salvaged_and_verify_names_it() {
    let (_, start) = places("ext4", "/long");
    let bad = start as u64 + 2048..start as u64 + 2560;
    let failing = Source::new(Faulty(Source::from_bytes(image("ext4")), bad.clone()));
    let (evidence, target) =
        (OpenOptions::new().open_source(failing).unwrap(), tempfile::tempdir().unwrap());
    assert_eq!(
        paths_of(&extract(Job::new(), &evidence, target.path()), NoticeKind::Failed),
        ["/long"]
    );
    assert!(!target.path().join("long").exists() && target.path().join("noise").exists());

    let notices = extract(Job::new().salvage(true).overwrite(true), &evidence, target.path());
    let salvaged = notices.iter().find(|notice| notice.kind() == NoticeKind::Salvaged).unwrap();
    assert_eq!(salvaged.error().unwrap().range(), Some(2048..2560));
    let mut expected = open_bytes(image("ext4")).unwrap().entry("/long").unwrap().read().unwrap();
    expected[2048..2560].fill(0);
    assert!(fs::read(target.path().join("long")).unwrap() == expected);

    let verification = Job::new().verify(&evidence, &[]).unwrap();
    assert_eq!(
        (verification.damage()[0].range(), verification.damaged_paths()),
        (bad, &["/long".to_owned()][..])
    );
}

#[test]
fn a_salvage_writes_a_file_that_fails_its_checksum_with_a_warning() {
    let (mut bytes, (inode, _)) = (image("ext4"), places("ext4", "/etc/hosts"));
    bytes[inode + 8] ^= 1;
    let (evidence, target) = (open_bytes(bytes).unwrap(), tempfile::tempdir().unwrap());
    let notices = extract(Job::new().salvage(true), &evidence, target.path());
    assert_eq!(paths_of(&notices, NoticeKind::Doubtful), ["/etc/hosts", "/hard"]);
    assert_eq!(fs::read(target.path().join("hard")).unwrap(), b"127.0.0.1 localhost\n");
}

#[test]
fn no_output_replaces_evidence() {
    let folder = tempfile::tempdir().unwrap();
    set().write_to(folder.path());
    fs::hard_link(folder.path().join("set.E01"), folder.path().join("alias")).unwrap();
    let media = sondage::open(folder.path().join("set.E01")).unwrap().media().unwrap();
    let job = Job::new().overwrite(true);
    for name in ["set.E01", "set.E03"] {
        assert_eq!(
            job.export(&media, folder.path().join(name)).unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
    }
    _ = job.export(&media, folder.path().join("alias"));
    assert!(fs::read(folder.path().join("set.E01")).unwrap() == set().bytes("set.E01"));

    let output = folder.path().join("disk.raw");
    Job::new().export(&media, &output).unwrap();
    assert!(fs::read(&output).unwrap() == sample("ewf/large.raw"));
    assert_eq!(Job::new().export(&media, &output).unwrap_err().kind(), ErrorKind::AlreadyExists);

    let inner = folder.path().join("nested.img");
    fs::create_dir(folder.path().join("images")).unwrap();
    fs::write(&inner, sample("ext/nested.img")).unwrap();
    fs::rename(&inner, folder.path().join("images/sample.E01")).unwrap();
    let evidence = sondage::open(folder.path().join("images/sample.E01")).unwrap();
    assert_eq!(
        paths_of(&extract(job, &evidence, folder.path()), NoticeKind::Failed),
        ["/images/sample.E01"]
    );
}

#[test]
fn a_bodyfile_line_survives_any_name_and_keeps_fractions() {
    let evidence = open_bytes(image("ext4")).unwrap();
    let mut body = String::new();
    evidence.walk().for_each(|entry| entry.unwrap().append_bodyfile(&mut body).unwrap());
    assert_eq!(body.lines().count(), evidence.walk().count());
    for line in body.lines() {
        let fields: Vec<_> = line.split('|').collect();
        assert_eq!((fields.len(), line.contains('%')), (11, false), "{line}");
        let entry = evidence.entry(fields[1].split(" -> ").next().unwrap()).unwrap();
        assert_eq!(fields[2], entry.node().id().to_string());
    }
    assert!(
        body.contains("|r/rrw-r--r--|70000|80000|3000|") && body.contains("|1614833855.123456789|")
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_ends_the_job_and_leaves_no_part_of_a_file() {
    use std::process::Command;

    let (evidence, folder) = (open_bytes(image("ext4")).unwrap(), tempfile::tempdir().unwrap());
    let mounted = Command::new("mount")
        .args(["-t", "tmpfs", "-o", "size=128k", "none"])
        .arg(folder.path())
        .output();
    if !mounted.is_ok_and(|it| it.status.success()) {
        return eprintln!("skipped, since only root can make a small disk");
    }
    let exported = Job::new().export(&evidence.media().unwrap(), folder.path().join("disk"));
    let extracted = Job::new().extract(evidence.walk(), folder.path(), drop);
    let remains = ["disk", "long"].map(|name| folder.path().join(name).exists());
    Command::new("umount").arg(folder.path()).status().unwrap();

    for error in [exported.unwrap_err(), extracted.unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Output);
        assert!(error.to_string().contains("No space left"), "{error}");
    }
    assert_eq!(remains, [false; 2]);
}
