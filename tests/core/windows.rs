//! What only Windows does differently. `.ci/wine` runs these.

use std::fs;
use std::path::Path;

use sondage::{ErrorKind, HostResolver, Job, NoticeKind, Resolver, Source};

use crate::listed::listed;

#[test]
fn names_and_links_that_windows_cannot_take_are_extracted() {
    let (folder, long) = (tempfile::tempdir().unwrap(), "a".repeat(254) + ".");
    let (evidence, mut kinds) = (listed(&[&long, "nul", "a:b", "link@", "X", "x"]), Vec::new());
    let written = Job::new().extract(evidence.walk(), folder.path(), |it| kinds.push(it.kind()));
    assert!(written.unwrap() == 6 && !kinds.contains(&NoticeKind::Failed), "{kinds:?}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 6);
    assert_eq!(fs::read(folder.path().join("a".repeat(252) + "%2E")).unwrap(), long.as_bytes());
    assert_eq!(fs::read(folder.path().join("link")).unwrap(), b"../elsewhere");
}

#[test]
fn an_absolute_path_is_allowed_however_it_is_spelled() {
    let [own, allowed, other] = [0; 3].map(|_| tempfile::tempdir().unwrap());
    let resolver = HostResolver::new(own.path()).unwrap().allow(allowed.path()).unwrap();
    let spellings = |folder: &Path| {
        fs::write(folder.join("parent"), "sherd").unwrap();
        let plain = folder.join("parent").display().to_string();
        [plain.to_uppercase(), plain.replace('\\', "/"), format!(r"\\?\{plain}"), plain]
    };
    for path in spellings(allowed.path()) {
        assert_eq!(resolver.open(Path::new(&path)).expect(&path).len(), 5);
    }
    for path in spellings(other.path()) {
        assert_eq!(resolver.open(Path::new(&path)).unwrap_err().kind(), ErrorKind::Refused);
    }
}

#[test]
fn a_device_is_no_output() {
    let refused = Job::new().overwrite(true).export(&Source::from_bytes(b"sherd"), "NUL");
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::Output);
}

/// Wine does not keep the mark, so `.ci/wine` looks for the request in its trace instead.
#[test]
fn an_export_is_marked_as_sparse() {
    use std::os::windows::fs::MetadataExt;
    const SPARSE: u32 = 0x200;

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("disk");
    Job::new().export(&Source::from_bytes(vec![0; 1 << 20]), &path).unwrap();
    assert!(path.metadata().unwrap().file_attributes() & SPARSE != 0);
}
