//! AFF4 logical evidence (AFF4-L): chosen files and folders instead of a disk.
//!
//! Files are members, streams or deduplicated maps, and a password may guard them all. Any set with
//! several images opens as this format, with each as a file. Keys for a certificate are not read.

mod encryption;

use std::sync::Arc;

use super::shared::paths::{Members, PathTree, TreeBuilder, last_part, methods_from_path_tree};
use crate::format::debug_as_layer;
use crate::fs::{Node, NodeKind, no_such_id};
use crate::image::aff4::{self, Place, Resource, Set, Store};
use crate::{Check, Digest, Error, FileSystem, Finding, Format, Input, Job, Layer, Name};
use crate::{Properties, Result, Source, Times};

const FORMAT: &str = "aff4-logical";
/// The most replaced files whose failure is listed.
const MOST_CHECKS: usize = 100;

/// The terms for what a [`Node`] shows, and for how contents are stored.
const NOT_DETAILS: [&str; 7] = [
    "last_written",
    "last_accessed",
    "record_changed",
    "birth_time",
    "size",
    "chunk_size",
    "chunks_in_segment",
];

/// AFF4 logical evidence, in any number of volumes.
#[derive(Clone)]
pub struct Aff4Logical(Arc<Opened>);

struct Opened {
    store: Store,
    /// The set that holds the other, if that is encrypted.
    outer: Option<Store>,
    tree: PathTree,
    /// By the numbers that the tree knows.
    places: Vec<Place>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "AFF4 logical evidence", aff4::probe, Aff4Logical::open)
}

impl Aff4Logical {
    /// Opens a set from any of its volumes.
    pub fn open(input: &Input) -> Result<Self> {
        input.watch(|| {
            let store = Store::new(Set::open(input, FORMAT)?);
            if !store.set.is_logical() {
                return Err(Error::unrecognised(FORMAT, "this holds no files, and is aff4"));
            }
            let plain = store.set.encrypted_stream().map(|it| encryption::open(input, &store, &it));
            let (store, outer) = match plain.transpose().map_err(|it| it.in_format(FORMAT))? {
                Some(plain) => {
                    (Store::new(Set::open(&input.inner(plain, None)?, FORMAT)?), Some(store))
                }
                None => (store, None),
            };
            if store.set.encrypted_stream().is_some() {
                return Err(Error::unsupported(
                    FORMAT,
                    "a volume that is encrypted twice is not read",
                ));
            }
            let (tree, places) = gather(input, &store.set, outer.as_ref());
            Ok(Self(Arc::new(Opened { store, outer, tree, places })))
        })
    }

    fn resource(&self, number: u32) -> Result<Resource<'_>> {
        let place = self.0.places.get(number as usize).ok_or_else(|| no_such_id(number.into()))?;
        Ok(self.0.store.set.resource_at(*place))
    }

    fn stores(&self) -> impl Iterator<Item = &Store> {
        self.0.outer.iter().chain([&self.0.store])
    }

    /// Reads a file that a later one replaces, to which a walk over the live files does not come.
    fn check_replaced(&self, id: u64, job: &Job) -> Result<()> {
        let node = self.node(id)?;
        if node.kind != NodeKind::File {
            return Ok(());
        }
        job.pass().check_digests(&self.data(&node)?, &self.stored_digests(&node))
    }
}

fn gather(input: &Input, set: &Set, outer: Option<&Store>) -> (PathTree, Vec<Place>) {
    let (mut tree, mut places) = (TreeBuilder::new(input.limits()), Vec::new());
    for (number, (place, image)) in (0..).zip(set.images()) {
        places.push(place);
        let added = tree.add(&path_of(&image), image.is_folder(), number);
        if let Err(error) = added.and_then(|()| tree.spend(size_of::<Place>())) {
            tree.add_error(error.context("further files are left out"));
            break;
        }
    }
    let unopened = outer.into_iter().flat_map(|it| &it.set.unopened).chain(&set.unopened);
    for error in set.errors.iter().chain(unopened) {
        tree.add_error(error.clone().context("files may be missing"));
    }
    (tree.finish(&set.findings), places)
}

/// With slashes. A backslash separates only in a path that looks like one of Windows.
fn path_of(image: &Resource<'_>) -> Vec<u8> {
    let mut path = image.original_path();
    let has_drive = matches!(path[..], [letter, b':', ..] if letter.is_ascii_alphabetic());
    if has_drive || path.starts_with(br"\\") || !path.contains(&b'/') {
        path.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
    }
    path
}

impl Members for Aff4Logical {
    fn tree(&self) -> &PathTree {
        &self.0.tree
    }

    fn describe(&self, number: u32) -> Result<Node> {
        let image = self.resource(number)?;
        let (kind, len) = match image.is_folder() {
            true => (NodeKind::Directory, 0),
            false => (NodeKind::File, self.0.store.len_of(&image)?),
        };
        let [modified, accessed, changed, created, ..] = NOT_DETAILS.map(|term| image.time(term));
        let name = Name::from_bytes(last_part(&path_of(&image)));
        Ok(Node::new(0, name, kind, len).with_times(Times { modified, accessed, changed, created }))
    }
}

impl Layer for Aff4Logical {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        (self.0.store.set.properties(None))
            .with("entries", self.0.places.len())
            .with_some("encryption", self.0.outer.as_ref().map(|_| "AES-XTS"))
    }

    fn findings(&self) -> Vec<Finding> {
        self.stores().flat_map(|store| store.set.findings.to_vec()).collect()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        let replaced = self.0.tree.replaced().filter_map(|id| {
            let error = self.check_replaced(id, job).err()?;
            Some(Check::of_outcome(FORMAT, format_args!("replaced file with id {id}"), Err(error)))
        });
        self.stores()
            .flat_map(|store| store.verify(job))
            .chain(replaced.take(MOST_CHECKS))
            .collect()
    }
}

impl FileSystem for Aff4Logical {
    methods_from_path_tree!();

    fn data(&self, file: &Node) -> Result<Source> {
        Ok(self.0.store.contents(&self.resource(self.0.tree.file(file)?)?)?.source)
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let Some(number) = self.0.tree.member(node)? else { return Ok(Properties::new()) };
        let image = self.resource(number)?;
        Ok(Properties::new()
            .with("resource", image.name())
            .and(image.properties(&NOT_DETAILS))
            .and(self.0.store.filler_in(&image)))
    }

    fn stored_digests(&self, file: &Node) -> Vec<Digest> {
        let image = self.0.tree.file(file).and_then(|number| self.resource(number));
        image.map(|image| image.digests()).unwrap_or_default()
    }
}

debug_as_layer!(Aff4Logical);
