//! The root folder of a volume, which has times and streams like any other.

use sondage::Job;

use crate::common::{open_bytes, put, sample};

/// The volume alone, and as the first partition of a disk.
fn disks() -> [(Vec<u8>, &'static str); 2] {
    let (volume, mut disk) = (sample("ext/marked-root.img"), sample("volumes/mbr-512.img"));
    put(&mut disk, 1 << 20, &volume);
    [(volume, "/"), (disk, "/p1/")]
}

#[test]
fn a_walk_gives_it_on_request_and_its_attributes_are_extracted() {
    for (disk, root) in disks() {
        let evidence = open_bytes(disk).unwrap();
        let roots = |walk: sondage::Walk| -> Vec<_> {
            walk.flatten().map(|it| it.path().to_owned()).filter(|it| it.ends_with('/')).collect()
        };
        assert_eq!(
            (roots(evidence.walk()).len(), roots(evidence.walk().roots(true))),
            (0, vec![root.into()])
        );
        let folder = tempfile::tempdir().unwrap();
        Job::new().xattrs(true).extract(evidence.walk(), folder.path(), drop).unwrap();
        let name = if cfg!(windows) { "%3Auser.mark" } else { ":user.mark" };
        assert_eq!(std::fs::read(folder.path().join(&root[1..]).join(name)).unwrap(), b"here");
    }
}

#[cfg(feature = "cli")]
#[test]
fn it_has_a_line_in_the_timeline_and_one_in_a_listing_for_its_streams() {
    let folder = tempfile::tempdir().unwrap();
    let run = |words: &[&str]| {
        String::from_utf8(crate::common::sondage(folder.path(), words).stdout).unwrap()
    };
    for (disk, root) in disks() {
        std::fs::write(folder.path().join("disk"), disk).unwrap();
        assert!(run(&["timeline", "disk"]).contains(&format!("0|{root}|2|d/drwxr-xr-x|")));
        assert!(run(&["ls", "-r", "--json", "disk"]).contains("user.mark"));
        assert!(!run(&["ls", "-r", "disk"]).contains("/\n"));
        assert!(run(&["info", "disk", root, "--id", "2"]).contains(" 0755\n"));
    }
}
