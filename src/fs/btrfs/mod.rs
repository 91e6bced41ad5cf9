//! Btrfs, on one device or on several.
//!
//! The tree is that of the top level, in which subvolumes and snapshots are folders. Nodes and data
//! are verified as they are read. The log tree is not replayed: one that waits is a finding.

mod block;
mod checksum;
mod chunk;
mod contents;
mod devices;
mod extent;
mod folder;
mod inode;
mod orphans;
mod roots;
mod scrub;
mod space;
mod store;
mod sums;
mod superblock;
mod tree;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use self::block::{Key, kind};
use self::devices::Devices;
use self::folder::{Entry, Folder};
use self::inode::{Inode, Place, ROOT_INODE};
use self::orphans::Orphans;
use self::roots::{Roots, TOP_LEVEL};
use self::store::Store;
use self::sums::Checked;
use self::tree::Tree;
use super::shared::strays::{self, ORPHANS_ID, allocated};
use super::{Node, NodeKind, Nodes, Ranges, Streams, no_such_id};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::fs::orphan_name;
use crate::fs::shared::unix::LONGEST_LINK;
use crate::source::deferred::Memo;
use crate::{Check, Error, FileSystem, Finding, Format, Guid, Input, Job, Layer, LinkTarget, Name};
use crate::{Properties, Result, Source, Value};

const FORMAT: &str = "btrfs";

/// A Btrfs volume.
///
/// An entry's id is its inode number, plus 10<sup>12</sup> times the number of its subvolume
/// unless that is the top level.
#[derive(Clone)]
pub struct Btrfs(Arc<Volume>);

struct Volume {
    store: Arc<Store>,
    roots: Roots,
    /// The data by its logical address, verified.
    checked: Source,
    orphans: Memo<Orphans>,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "Linux Btrfs", superblock::probe, Btrfs::open)
        .measured(superblock::stated_len)
        .in_groups(devices::membership)
}

impl Btrfs {
    /// Opens the volume of which `input` is a device, with the others that are at hand.
    pub fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let store = Store::open(Devices::gather(input, &findings)?, input.cache(), &findings)?;
        let roots = Roots::open(&store)?;
        if store.superblock().raw.log_root.get() != 0 {
            findings.note(format_args!(
                "the log tree has changes that were synced after the last commit, and {}",
                input.not_replayed()
            ));
        }
        if store.superblock().is_metadata_dump() {
            findings.damage("this was restored from a dump of the metadata, and lacks the data");
        }
        let checked = Source::new(Checked::new(&roots));
        Ok(Self(Arc::new(Volume { store, roots, checked, orphans: Memo::default() })))
    }

    /// The name of the volume, if it has one.
    pub fn label(&self) -> Option<String> {
        Some(String::from_utf8_lossy(&self.0.store.superblock().label()?.to_bytes()).into_owned())
    }

    /// The UUID of the volume.
    pub fn uuid(&self) -> Guid {
        Guid::from_be_bytes(self.0.store.superblock().raw.identity.uuid)
    }

    /// Nothing for an entry that has no inode.
    fn inode_of(&self, node: &Node) -> Result<Option<(Tree, Inode)>> {
        let Some(place) = Place::of_id(node.id).filter(|_| node.mode.is_some()) else {
            return Ok(None);
        };
        let mut tree = self.0.roots.tree(place.subvolume)?;
        let inode = Inode::read(&mut tree, place)?;
        Ok(Some((tree, inode)))
    }

    fn file(&self, node: &Node) -> Result<(Tree, Inode)> {
        self.inode_of(node)?.ok_or_else(|| Error::invalid_input("the entry has no contents"))
    }

    fn folder(&self, node: &Node) -> Result<Option<Folder>> {
        let (roots, place) = (&self.0.roots, Place::of_id(node.id).filter(|it| !it.is_stub()));
        let open = |place: Place| {
            Ok(Folder { roots: roots.clone(), tree: roots.tree(place.subvolume)?, place })
        };
        place.map(open).transpose()
    }

    fn entries(&self, node: &Node) -> Nodes {
        match self.folder(node) {
            Ok(folder) => Box::new(folder.into_iter().flat_map(Folder::children)),
            Err(error) => Box::new([Err(error)].into_iter()),
        }
    }

    fn orphans(&self) -> Result<&Orphans> {
        self.0.orphans.get_or_make(|| Ok(Orphans::find(&self.0.roots)))
    }

    /// An entry under its own name, and whether its folder is known to list it.
    fn named_node(&self, id: u64) -> Result<(Node, bool)> {
        let place = Place::of_id(id).ok_or_else(|| no_such_id(id))?;
        let mut tree = self.0.roots.tree(place.subvolume)?;
        if place.is_stub() {
            return stub_node(&tree, place, id).map(|node| (node, true));
        }
        let inode = Inode::find(&mut tree, place)?.ok_or_else(|| no_such_id(id))?;
        let (name, is_listed) = match orphans::own_name(&self.0.roots, &tree, place) {
            Err(error) if error.is_interruption() => return Err(error),
            Ok(Some(found)) => found,
            _ => (orphan_name(id), false),
        };
        Ok((inode.node(&tree, name)?, is_listed))
    }
}

/// Only its entry says that such a folder exists.
fn stub_node(tree: &Tree, place: Place, id: u64) -> Result<Node> {
    for item in tree.scan(Key::ALL).flatten().filter(|it| it.key.kind == kind::ENTRY_BY_INDEX) {
        let Entry { target, name, .. } = Entry::first_of(&item)?;
        if target.kind == kind::ROOT && place.stub_id(target.object).is_ok_and(|it| it == id) {
            return Ok(Node::new(id, Name::from_bytes(name), NodeKind::Directory, 0));
        }
    }
    Err(no_such_id(id))
}

impl Layer for Btrfs {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let Volume { store, roots, .. } = &*self.0;
        let profiles: BTreeSet<_> = store.chunks().all().map(|chunk| chunk.description()).collect();
        let devices = store.chunks().devices.iter().map(|(id, len)| {
            Properties::new()
                .with("number", id.number)
                .with("uuid", Guid::from_be_bytes(id.uuid))
                .with("size", Value::Size(*len))
                .with("present", store.devices.get(*id).is_some())
        });
        let subvolumes = roots.subvolumes().flatten().filter(|it| it.number != TOP_LEVEL);
        (store.superblock().properties())
            .with_list("profiles", profiles)
            .with("device", store.devices.own().id.number)
            .with_list("devices", devices)
            .with_some("default_subvolume", roots.default_subvolume())
            .with_list("subvolumes", subvolumes.flat_map(|it| roots.describe(it.number)))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.store.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        let mut checks = space::account(&self.0.roots, self.orphans());
        checks.extend(scrub::verify(&self.0.roots, job.pass()));
        checks
    }
}

impl FileSystem for Btrfs {
    /// A lost top level is an error when it is listed, so that the subvolumes can still be found.
    fn root(&self) -> Result<Node> {
        match self.0.roots.tree(TOP_LEVEL) {
            Ok(mut tree) => folder::root_node(&mut tree, TOP_LEVEL, Name::from("")),
            Err(error) if error.is_interruption() => Err(error),
            Err(_) => Ok(Node::new(ROOT_INODE, Name::from(""), NodeKind::Directory, 0)),
        }
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        Ok(if folder.deletion.is_some() {
            Box::new(std::iter::empty())
        } else {
            self.entries(folder)
        })
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let live = self.folder(folder)?.filter(|_| folder.deletion.is_none());
        live.map_or(Ok(None), |folder| folder.lookup(name))
    }

    fn node(&self, id: u64) -> Result<Node> {
        match id {
            ROOT_INODE => self.root(),
            ORPHANS_ID => self.orphans()?.strays.orphans_folder().ok_or_else(|| no_such_id(id)),
            _ => match self.named_node(id)? {
                (node, false) if self.orphans()?.strays.with_id(id).is_some() => {
                    Ok(allocated(node))
                }
                (node, _) => Ok(node),
            },
        }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        // Strays know the root by the id that it has elsewhere.
        let id = match folder.id {
            ROOT_INODE => strays::ROOT_ID,
            _ if folder.deletion.is_none() => return Ok(Box::new(std::iter::empty())),
            id => id,
        };
        let (volume, as_known) = (self.clone(), Node { id, ..folder.clone() });
        let node_of = move |stray: strays::Stray| volume.named_node(stray.id).map(|(node, _)| node);
        Ok(self.orphans()?.strays.children(&as_known, || self.entries(folder), node_of))
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.file(file).map(|(tree, inode)| contents::checked(tree, &inode, &self.0.checked))
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.file(file).map(|(tree, inode)| contents::stored(tree, &inode))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        match self.data(link)? {
            target if target.len() > LONGEST_LINK => Err(Error::malformed("the link is too long")),
            target => Ok(Name::from_bytes(&target.read_to_vec()?).into()),
        }
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        Ok(match self.inode_of(node)? {
            Some((tree, inode)) => folder::attributes(&tree, inode.place.inode),
            None => Box::new(std::iter::empty()),
        })
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let Some((_, inode)) = self.inode_of(node)? else { return Ok(Properties::new()) };
        let is_root = inode.place.inode == ROOT_INODE;
        let root = is_root.then(|| self.0.roots.describe(inode.place.subvolume)).transpose()?;
        Ok(inode.details().with_some("root_of", root))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.store.superblock().sector_len)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        self.inode_of(node)?
            .map_or(Ok(Vec::new()), |(tree, inode)| contents::extents(&tree, &inode))
    }

    fn unallocated(&self) -> Result<Ranges> {
        space::unallocated(&self.0.roots)
    }
}

debug_as_layer!(Btrfs);
