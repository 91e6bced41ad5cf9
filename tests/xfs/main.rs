//! XFS.

#[path = "../common/mod.rs"]
mod common;

mod damage;

use common::{Files, assert_holds_manifest, has_finding, open_bytes, put, sample, space_faults};
use sondage::fs::Reuse;
use sondage::{ErrorKind, Evidence, Job, OpenOptions};

const HOSTS: &[u8] = b"127.0.0.1 localhost\n";
const SAMPLES: [&str; 4] = ["small-blocks", "parents", "in-use", "version4"];

fn image(name: &str) -> Vec<u8> {
    sample(&format!("xfs/{name}.img"))
}

fn open(name: &str) -> Evidence {
    open_bytes(image(name)).unwrap()
}

fn read(evidence: &Evidence, path: &str) -> sondage::Result<Vec<u8>> {
    evidence.entry(path)?.read()
}

fn detail(evidence: &Evidence, path: &str, key: &str) -> usize {
    evidence.entry(path).unwrap().details().unwrap().get(key).unwrap().as_u64().unwrap() as usize
}

fn deleted(evidence: &Evidence) -> Vec<(String, Reuse)> {
    let entries = evidence.walk().deleted(true).flatten();
    entries.filter_map(|it| Some((it.path().to_owned(), it.node().deletion()?.reuse()))).collect()
}

fn passes(evidence: &Evidence) -> bool {
    Job::new().verify(evidence, &[]).unwrap().passed()
}

#[test]
fn a_volume_holds_what_linux_reads_from_it() {
    for name in ["small-blocks", "parents"] {
        let evidence = open(name);
        assert_holds_manifest(&evidence, "/", &format!("xfs/{name}.manifest"));
        assert_eq!(evidence.findings(), []);
        assert_eq!(evidence.entry("/NOISE").unwrap_err().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn all_space_is_accounted_for() {
    for name in SAMPLES {
        let evidence = open(name);
        assert_eq!(space_faults(&evidence).unwrap(), "all that is in use has an owner", "{name}");
        assert!(passes(&evidence), "{name}");
    }
    let free = String::from_utf8(sample("xfs/small-blocks.free")).unwrap();
    let free: u64 = free.trim().parse().unwrap();
    // xfs_db also counts the few blocks that each group sets aside for its trees.
    let found = open("small-blocks").unallocated().unwrap().len() / 1024;
    assert!((free - 32..=free).contains(&found), "{found} of {free}");
}

#[test]
fn metadata_is_as_it_was_set() {
    let (bytes, evidence) = (image("small-blocks"), open("small-blocks"));
    let node = |path| evidence.entry(path).unwrap().node().clone();
    assert_eq!((node("/noise").uid(), node("/noise").gid()), (Some(70_000), Some(80_000)));
    assert_eq!((node("/long").mode(), node("/hard").links()), (Some(0o4755), Some(2)));
    let device = ["device_major", "device_minor"].map(|key| detail(&evidence, "/device", key));
    assert_eq!(device, [259, 300]);
    let times = node("/nothing").times();
    let [accessed, modified] = [times.accessed, times.modified]
        .map(|it| it.map(|it| (it.unix_seconds(), it.nanoseconds())));
    assert_eq!((accessed, modified), (Some((-2, 500_000_000)), Some((5_000_000_000, 123_456_789))));
    assert!(times.created.is_some());
    let extents = evidence.entry("/clone").unwrap().extents().unwrap();
    let stored = extents.iter().flat_map(|it| &bytes[it.start as usize..it.end as usize]);
    assert!(extents.len() > 1 && stored.eq(&read(&evidence, "/clone").unwrap()));
}

#[test]
fn attributes_are_read_in_every_form_and_without_parent_pointers() {
    for name in ["small-blocks", "parents"] {
        let evidence = open(name);
        let value = |path, name: &str| {
            evidence.entry(path).unwrap().stream(name).unwrap().read_to_vec().unwrap()
        };
        assert_eq!(value("/hard", "security.label"), b"system");
        assert_eq!(value("/noise", "user.long"), [b'v'; 600]);
        assert_eq!(value("/attributes", "trusted.huge"), b"0123456789".repeat(2000));
        assert_eq!(value("/attributes", "user.key-199"), b"199".repeat(10));
        let counts =
            ["/attributes", "/long"].map(|it| evidence.entry(it).unwrap().streams().count());
        assert_eq!(counts, [201, 0]);
    }
}

#[test]
fn verify_reads_the_targets_of_links() {
    let mut bytes = image("small-blocks");
    let blocks = bytes.chunks_mut(1024).filter(|block| block.starts_with(b"XSLM"));
    blocks.for_each(|block| block[60] ^= 1);
    assert!(passes(&open("small-blocks")) && !passes(&open_bytes(bytes).unwrap()));
}

#[test]
fn version_4_can_ignore_case() {
    let evidence = open("version4");
    assert_eq!(read(&evidence, "/hOSTS").unwrap(), HOSTS);
    assert_eq!(evidence.entry("/MANY/entry-399").unwrap().name().as_str(), "Entry-399");
    assert_eq!(evidence.entry("/many").unwrap().walk().count(), 400);
    assert_eq!(
        evidence.entry("/link").unwrap().link_target().unwrap().to_string(),
        "d".repeat(300)
    );
    assert_eq!(deleted(&evidence), []);
}

#[test]
fn deleted_names_are_listed_without_contents() {
    let evidence = open("small-blocks");
    let expected = ["/many/gone-1", "/many/gone-2", "/many/gone-3", "/short/last-and-gone"];
    let mut found = deleted(&evidence);
    found.sort_by(|one, other| one.0.cmp(&other.0));
    assert_eq!(found, expected.map(|path| (path.to_owned(), Reuse::Lost)));
    assert!(
        evidence
            .walk()
            .deleted(true)
            .flatten()
            .filter(|it| it.is_deleted())
            .all(|it| it.read().is_err())
    );
}

#[test]
fn a_volume_in_use_has_a_dirty_log_and_an_unlinked_file() {
    let files = Files::one("disk", image("in-use"));
    let evidence = OpenOptions::new().replay(true).open_with(files, "disk").unwrap();
    assert!(has_finding(&evidence, "the log is dirty, and is not replayed, even with --replay"));
    let entries: Vec<_> = evidence.walk().deleted(true).map(Result::unwrap).collect();
    let [_, unlinked] = &entries[..] else { panic!("{entries:?}") };
    assert_eq!(unlinked.node().deletion().unwrap().reuse(), Reuse::Allocated);
    assert_eq!(unlinked.read().unwrap(), b"still open\n");
}

#[test]
fn realtime_data_needs_exactly_one_disk_of_the_right_size() {
    const REALTIME_BLOCKS: usize = 16;
    const INODE_FLAGS: usize = 90;
    let (mut bytes, evidence) = (image("version4"), open("version4"));
    put(&mut bytes, REALTIME_BLOCKS, 256u64.to_be_bytes());
    put(&mut bytes, detail(&evidence, "/Hosts", "inode_offset") + INODE_FLAGS, [0, 1]);
    let mut device = vec![0; 1 << 20];
    let place = evidence.entry("/Hosts").unwrap().extents().unwrap()[0].start;
    put(&mut device, place as usize, HOSTS.to_ascii_uppercase());
    let folder = tempfile::tempdir().unwrap();
    let files = Files::one("data", bytes).with("right", device).with("twin", vec![0; 1 << 20]);
    files.with("larger", vec![0; 2 << 20]).write_to(folder.path());
    let open_with = |names: &[&str]| {
        let options =
            names.iter().fold(OpenOptions::new(), |it, name| it.with(folder.path().join(name)));
        options.open(folder.path().join("data")).unwrap()
    };
    for names in [&[][..], &["larger"], &["right", "twin"]] {
        let error = read(&open_with(names), "/Hosts").unwrap_err();
        assert!(error.kind() == ErrorKind::MissingFile && error.message().contains("--with"));
    }
    let evidence = open_with(&["larger", "right"]);
    assert_eq!(read(&evidence, "/Hosts").unwrap(), HOSTS.to_ascii_uppercase());
    assert!(has_finding(&evidence, "(right) is taken for the realtime device"));
}
