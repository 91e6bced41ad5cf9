//! Files that have the name of a recorded parent or extent, but lie elsewhere.

use sondage::{ErrorKind, OpenOptions};

use crate::common::{Files, assert_reads_as, has_finding};
use crate::vmdk::{cowd, descriptor};
use crate::{assert_loses_only, assert_refused, disk, qcow, raw, samples};

#[test]
fn a_namesake_is_not_read_while_the_recorded_file_exists() {
    let outer = tempfile::tempdir().unwrap();
    let unidentified = descriptor("parentFileNameHint=\"../base/flat\"\nRW 1 VMFSSPARSE \"delta\"");
    Files::one("base/disk", vec![7; 512])
        .with("base/flat", descriptor("RW 1 FLAT \"disk\" 0"))
        .with("vm/disk", vec![8; 512])
        .with("vm/flat", descriptor("RW 1 FLAT \"disk\" 0"))
        .with("vm/delta", cowd(1, 9))
        .with("vm/child.vmdk", unidentified)
        .with("vm/extent.vmdk", descriptor("RW 1 FLAT \"../base/disk\" 0"))
        .with("vm/child.qcow2", qcow::build(512, Some("../base/disk"), &[]))
        .write_to(outer.path());
    let paths =
        ["child.vmdk", "extent.vmdk", "child.qcow2"].map(|it| outer.path().join("vm").join(it));
    for path in &paths {
        let error = sondage::open(path).unwrap_err();
        assert!(error.kind() == ErrorKind::Refused && error.to_string().contains("--search-dir"));
        let allowed = OpenOptions::new().search_dir(outer.path().join("base")).open(path).unwrap();
        assert_reads_as(&allowed.media().unwrap(), &[7; 512]);
        assert!(!has_finding(&allowed, "stands in"));
    }
    std::fs::remove_dir_all(outer.path().join("base")).unwrap();
    for path in &paths {
        let evidence = sondage::open(path).unwrap();
        assert_reads_as(&evidence.media().unwrap(), &[8; 512]);
        let name = path.file_name().unwrap().display();
        assert!(has_finding(&evidence, &format!(" beside {name} stands in for ../base/")));
    }
}

#[test]
fn a_namesake_with_the_recorded_identity_is_the_parent() {
    let base = |id: u32| descriptor(&format!("CID={id}\nRW 1 FLAT \"disk\" 0"));
    let child =
        descriptor("parentCID=1\nparentFileNameHint=\"../base\"\nRW 1 VMFSSPARSE \"delta\"");
    let files = Files::one("base", base(1))
        .with("vm/child", child)
        .with("vm/delta", cowd(1, 9))
        .with("vm/disk", vec![8; 512]);
    let outer = tempfile::tempdir().unwrap();
    let open_beside = |id| {
        files.clone().with("vm/base", base(id)).write_to(outer.path());
        sondage::open(outer.path().join("vm/child"))
    };
    assert!(open_beside(2).unwrap_err().to_string().contains("--search-dir"));
    let evidence = open_beside(1).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &[8; 512]);
    assert_eq!(evidence.findings(), []);
}

#[test]
fn a_data_file_from_a_search_folder_is_reported() {
    let (here, there) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    samples(&["external.qcow2"]).write_to(here.path());
    samples(&["external.data"]).write_to(there.path());
    let options = OpenOptions::new().search_dir(there.path());
    let evidence = options.open(here.path().join("external.qcow2")).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &raw("original"));
    assert!(has_finding(&evidence, "external.data in search folder 1 stands in for external.data"));
}

#[test]
fn extents_of_one_name_in_two_folders_are_two_files() {
    let files = Files::one("disk", descriptor("RW 1 VMFSSPARSE \"a/d\"\nRW 1 VMFSSPARSE \"b/d\""));
    let files = files.with("a/d", cowd(0, 1)).with("b/d", cowd(0, 2));
    assert_reads_as(&disk(&files, "disk"), &[[1; 512], [2; 512]].concat());
}

#[test]
fn one_file_never_stands_in_for_two_extents() {
    let listing = |first: &str, second: &str| {
        let lines = format!("RW 1 FLAT \"{first}\" 0\nRW 1 FLAT \"{second}\" 0");
        Files::one("disk", descriptor(&lines)).with("d", vec![1; 512])
    };
    assert_refused(&listing("a/d", "b/d"), "disk", ErrorKind::MissingFile, "also as b/d");
    for (first, second, lost) in [("a/d", "d", 0..512), ("d", "b/d", 512..1024), ("D", "d", 0..512)]
    {
        let error = assert_loses_only(&disk(&listing(first, second), "disk"), &[1; 1024], lost);
        assert_eq!(error.kind(), ErrorKind::MissingFile);
    }
    assert_reads_as(&disk(&listing("a/d", "./a/d"), "disk"), &[1; 1024]);
}
