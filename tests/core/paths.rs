//! Paths that need an id, and listings of streams that are partly lost.

use std::collections::BTreeSet;

use sondage::fs::{Node, NodeKind, Nodes, Stream, StreamKind, Streams};
use sondage::{Confidence, Error, ErrorKind, Evidence, FileSystem, Format, Job, Layer};
use sondage::{OpenOptions, Result, Source};

use crate::common::{open_bytes, sample};

/// Each file holds its id, which is its place here.
pub(crate) const CLASHING_NAMES: [&str; 6] = ["a.txt", r"a.txt\#0", "a.txt", "b/c", "b%2Fc", "d"];
const ROOT: u64 = 99;

struct Clashing;

impl Layer for Clashing {
    fn format(&self) -> &'static str {
        "clashing"
    }
}

impl FileSystem for Clashing {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(ROOT, "".into(), NodeKind::Directory, 0))
    }

    fn children(&self, _: &Node) -> Result<Nodes> {
        let node = |(id, name): (u64, &str)| Ok(Node::new(id, name.into(), NodeKind::File, 1));
        Ok(Box::new((0..).zip(CLASHING_NAMES).map(node)))
    }

    fn data(&self, file: &Node) -> Result<Source> {
        Ok(Source::from_bytes([file.id() as u8]))
    }

    fn streams(&self, _: &Node) -> Result<Streams> {
        let sound = Stream::new("sound".into(), StreamKind::Named, Source::from_bytes(b"kept"));
        Ok(Box::new([Err(Error::new(ErrorKind::Corrupt, "a bad record")), Ok(sound)].into_iter()))
    }
}

pub(crate) fn clashing() -> Evidence {
    let format = Format::container("clashing", "", |_| Confidence::Certain, |_| Ok(Clashing));
    OpenOptions::new().register(format).open_source(Source::from_bytes(b"any")).unwrap()
}

#[test]
fn entries_of_one_name_have_paths_of_their_own() {
    let evidence = clashing();
    let mut paths = BTreeSet::new();
    for entry in evidence.walk().map(Result::unwrap) {
        let again = evidence.entry(entry.path()).unwrap();
        assert_eq!(again.read().unwrap(), [entry.node().id() as u8], "{}", entry.path());
        paths.insert(entry.path().to_owned());
    }
    assert_eq!(paths.len(), CLASHING_NAMES.len());
    assert!(paths.contains(r"/a.txt\#2") && paths.contains("/d"));
    assert_eq!(evidence.entry(r"/a.txt\#5").unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn the_path_of_an_entry_that_was_found_by_id_opens_it_again() {
    let evidence = open_bytes(sample("sample.E01")).unwrap();
    let id = evidence.entry("/p1/etc").unwrap().node().id();
    let folder = evidence.enter("/p1").unwrap().entry_by_id(id).unwrap();
    let hosts = folder.walk().last().unwrap().unwrap();
    assert_eq!(hosts.path(), format!(r"/p1/\#{id}/hosts"));
    assert_eq!(evidence.entry(hosts.path()).unwrap().read().unwrap(), b"127.0.0.1 localhost\n");
}

#[test]
fn a_stream_that_cannot_be_listed_is_reported_and_hides_no_other() {
    let evidence = clashing();
    let file = evidence.entry("/d").unwrap();
    assert_eq!(file.stream("sound").unwrap().read_to_vec().unwrap(), b"kept");
    assert_eq!(file.stream("other").unwrap_err().kind(), ErrorKind::Corrupt);

    let (summary, error) = file.summary();
    assert!(summary.get("streams").unwrap().to_string().contains("sound"));
    assert_eq!(error.unwrap().to_string(), "/d: clashing: a bad record");

    let mut lines = String::new();
    assert!(file.append_bodyfile(&mut lines).is_err() && lines.contains("/d:sound"));
    assert!(!Job::new().verify(&evidence, &[]).unwrap().passed());

    let (target, mut failures) = (tempfile::tempdir().unwrap(), 0);
    Job::new()
        .streams(true)
        .extract(file.walk(), target.path(), |it| {
            failures += it.error().iter().count();
        })
        .unwrap();
    assert_eq!((failures, target.path().read_dir().unwrap().count()), (1, 2));
}
