//! How many containers a walk through nested ones keeps open.

use std::cell::Cell;

use sondage::fs::{Node, NodeKind, Nodes};
use sondage::{Algorithm, Confidence, FileSystem, Finding, Format, Job, Layer, OpenOptions};
use sondage::{Result, Source};

const DEPTH: u8 = 4;
const MEMBERS: u64 = 6;

thread_local! {
    static OPEN: Cell<u8> = const { Cell::new(0) };
    static MOST_OPEN: Cell<u8> = const { Cell::new(0) };
}

/// An archive of archives, whose one byte says how many levels are left.
struct Nest(u8);

impl Drop for Nest {
    fn drop(&mut self) {
        OPEN.set(OPEN.get() - 1);
    }
}

impl Layer for Nest {
    fn format(&self) -> &'static str {
        "nest"
    }

    fn findings(&self) -> Vec<Finding> {
        vec![Finding::note("nest", "it was here")]
    }
}

impl FileSystem for Nest {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(MEMBERS, "".into(), NodeKind::Directory, 0))
    }

    fn children(&self, _: &Node) -> Result<Nodes> {
        let node = |id: u64| Ok(Node::new(id, id.to_string().as_str().into(), NodeKind::File, 1));
        Ok(Box::new((0..MEMBERS).map(node)))
    }

    fn data(&self, _: &Node) -> Result<Source> {
        Ok(Source::from_bytes([self.0 - 1]))
    }
}

fn nest() -> sondage::Evidence {
    let format = Format::container(
        "nest",
        "Archives in archives",
        |probe| Confidence::Certain.when(matches!(probe.head(), [1..=DEPTH])),
        |input| {
            OPEN.set(OPEN.get() + 1);
            MOST_OPEN.set(MOST_OPEN.get().max(OPEN.get()));
            Ok(Nest(input.source().read_to_vec()?[0]))
        },
    );
    OpenOptions::new().register(format).open_source(Source::from_bytes([DEPTH])).unwrap()
}

#[test]
fn only_the_containers_of_the_current_path_stay_open() {
    let all =
        |levels: u8| (0..=u32::from(levels)).map(|it| MEMBERS.pow(it) as usize).sum::<usize>();
    let (evidence, job) = (nest(), Job::new().threads(1));
    let walk = || evidence.walk().nested(true);
    assert_eq!(walk().flatten().count(), all(DEPTH) - 1);
    assert_eq!(MOST_OPEN.get(), DEPTH, "in a walk");
    assert_eq!(job.hash(walk(), &[Algorithm::Md5]).flatten().count(), all(DEPTH) - 1);
    assert_eq!(MOST_OPEN.get(), DEPTH, "in hashing");
    job.extract(walk(), tempfile::tempdir().unwrap().path(), |it| panic!("{it}")).unwrap();
    assert_eq!(MOST_OPEN.get(), DEPTH, "in an extraction");
    assert_eq!(evidence.findings().len(), all(DEPTH - 1), "those of closed ones stay");
}
