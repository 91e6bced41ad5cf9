//! A tree that is given as a list of paths, and tells which of its folders were read.

use std::sync::Mutex;

use sondage::fs::{Node, NodeKind, Nodes, Stream, StreamKind, Streams};
use sondage::{Confidence, Evidence, FileSystem, Format, Layer, LinkTarget, Name, OpenOptions};
use sondage::{Result, Source, Times, Timestamp};

use crate::common::noise;

pub(crate) struct Listed {
    /// The root's is empty. A folder's ends in a slash, and a link's in an at sign.
    paths: Vec<String>,
    pub(crate) read: Mutex<Vec<String>>,
}

/// Each file holds its own path, and was modified on the day of 1970 that its place in the list is.
/// One named `streamed` has a long stream.
pub(crate) fn listed(paths: &[&str]) -> Evidence {
    let open = |input: &sondage::Input| {
        let text = String::from_utf8(input.source().read_to_vec()?).unwrap();
        Ok(Listed { paths: text.split('\0').map(Into::into).collect(), read: Mutex::default() })
    };
    let format =
        Format::container("listed", "", |it| Confidence::Certain.when(it.has(0, b"\0")), open);
    let source = Source::from_bytes(format!("\0{}", paths.join("\0")));
    OpenOptions::new().register(format).open_source(source).unwrap()
}

pub(crate) fn long_stream() -> Vec<u8> {
    noise(9, 300_000)
}

impl Layer for Listed {
    fn format(&self) -> &'static str {
        "listed"
    }
}

impl FileSystem for Listed {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(0, "".into(), NodeKind::Directory, 0))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let folder = &self.paths[folder.id() as usize];
        self.read.lock().unwrap().push(folder.clone());
        let node = |(id, path): (u64, &String)| {
            let name = path.strip_prefix(folder)?.trim_end_matches(['/', '@']);
            let kind = match path.chars().last()? {
                '/' => NodeKind::Directory,
                '@' => NodeKind::Symlink,
                _ => NodeKind::File,
            };
            let mut times = Times::default();
            times.modified = Some(Timestamp::from_unix(id as i64 * 86_400));
            let node = Node::new(id, Name::from(name), kind, path.len() as u64).with_times(times);
            (!name.is_empty() && !name.contains('/')).then_some(Ok(node))
        };
        Ok(Box::new((0..).zip(&self.paths).filter_map(node).collect::<Vec<_>>().into_iter()))
    }

    fn data(&self, file: &Node) -> Result<Source> {
        Ok(Source::from_bytes(self.paths[file.id() as usize].clone()))
    }

    fn link_target(&self, _: &Node) -> Result<LinkTarget> {
        Ok(Name::from_bytes(b"../elsewhere").into())
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let long =
            || Stream::new("a:b".into(), StreamKind::Named, Source::from_bytes(long_stream()));
        Ok(Box::new((node.name().as_str() == "streamed").then(long).map(Ok).into_iter()))
    }
}
