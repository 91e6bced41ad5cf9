//! The Apple File System: a container, and its volumes with their snapshots.
//!
//! Volumes that are encrypted with a password are unlocked. Not read: volumes whose keys are in
//! hardware, those that are only partly encrypted, and what lies on the second disk of a Fusion
//! drive. The hashes of a sealed volume are not checked, and deleted entries are not recovered;
//! inodes that no folder names are listed as deleted ones.

mod checkpoint;
mod crypto;
mod extents;
mod files;
mod names;
mod object;
mod orphans;
mod record;
mod space;
mod superblock;
mod tree;
mod volume;

use std::sync::Arc;

pub use self::volume::ApfsVolume;

use self::checkpoint::Superblock;
use self::crypto::Lock;
use self::object::{Kind, Store, has_valid_checksum};
use self::superblock::VolumeSuperblock;
use self::tree::ObjectMap;
use super::{Node, NodeKind, Nodes, Ranges};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::{Confidence, Error, FileSystem, Finding, Format, Guid, Input, Layer, Name, Probe};
use crate::{Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "apfs";

/// Volumes are numbered from 1.
const ROOT_ID: u64 = 0;

/// An APFS container. Its root holds the volumes `vol1`, `vol2` and so on.
#[derive(Clone)]
pub struct Apfs(Arc<Container>);

struct Container {
    input: Input,
    store: Store,
    superblock: Superblock,
    map: ObjectMap,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "Apple File System", probe, Apfs::open).measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let first = probe.record(0).filter(Superblock::is_sound)?;
    first.block_count.get().checked_mul(first.block_size.get().into())
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let Some(first) = probe.record(0).filter(Superblock::is_sound) else {
        return Confidence::Weak.when(Superblock::find_in_ring(|at| probe.record(at)).is_some());
    };
    match probe.head().get(..first.block_size.get() as usize).is_some_and(has_valid_checksum) {
        true => Confidence::Certain,
        false => Confidence::Likely,
    }
}

impl Apfs {
    /// Opens the container at its newest valid checkpoint.
    pub fn open(input: &Input) -> Result<Self> {
        let source = input.source().clone();
        let first = match source.read_record::<Superblock>(0) {
            Ok(first) if first.is_sound() => first,
            lost => {
                Superblock::find_in_ring(|at| source.read_record(at).ok()).ok_or_else(|| {
                    let absent = || Error::unrecognised(FORMAT, "there is no container superblock");
                    lost.err().map_or_else(absent, |error| error.in_format(FORMAT))
                })?
            }
        };
        let (block_size, cache) = (first.block_size.get().into(), input.cache().clone());
        let (store, findings) =
            (Store { source, block_size, cache, key: None }, Findings::new(FORMAT));
        let (superblock, map) =
            first.newest(&store, &findings).map_err(|it| it.in_format(FORMAT))?;
        let len = store.offset_of(superblock.block_count.get());
        if superblock.is_fusion() {
            findings.note("this is half of a Fusion drive; what lies on the other cannot be read");
        } else {
            super::check_len(&store.source, len, &findings);
        }
        Ok(Self(Arc::new(Container { input: input.clone(), store, superblock, map, findings })))
    }

    /// The UUID of the container.
    pub fn uuid(&self) -> Guid {
        Guid::from_be_bytes(self.0.superblock.uuid)
    }

    /// Opens the volume with this number, with the input's password and snapshot.
    pub fn volume(&self, number: u64) -> Result<ApfsVolume> {
        let open = |superblock| ApfsVolume::open(&self.0, superblock);
        self.0.volume_superblock(number).and_then(open).map_err(|error| error.in_format(FORMAT))
    }
}

impl Container {
    fn transaction(&self) -> u64 {
        self.superblock.object.transaction.get()
    }

    /// The number and the object id of each volume. A deleted one leaves its slot empty.
    fn slots(&self) -> impl Iterator<Item = (u64, u64)> {
        (1..).zip(self.superblock.volumes.iter().map(|id| id.get())).filter(|(_, id)| *id != 0)
    }

    fn object_id(&self, number: u64) -> Result<u64> {
        let absent = || Error::not_found(format_args!("there is no volume {number}"));
        self.slots().find(|slot| slot.0 == number).map(|(_, id)| id).ok_or_else(absent)
    }

    fn volume_superblock(&self, number: u64) -> Result<VolumeSuperblock> {
        let block = self.map.find(self.object_id(number)?)?.block.get();
        self.store.object(block, Kind::Volume, "the volume's superblock")
    }

    fn lock(&self, volume: &VolumeSuperblock) -> Result<Lock> {
        Lock::read(&self.store, self.superblock.keybag, self.superblock.uuid, volume.uuid)
    }

    /// A volume that cannot be read is still listed, and says why when it is opened.
    fn node(&self, number: u64) -> Node {
        let blocks = self.volume_superblock(number).map_or(0, |it| it.used_blocks.get());
        let name = Name::from(format!("vol{number}").as_str());
        Node::new(number, name, NodeKind::Volume, self.store.offset_of(blocks))
    }
}

impl Layer for Apfs {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("uuid", self.uuid())
            .with("block_size", Value::Size(self.0.store.block_size))
            .with("blocks", self.0.superblock.block_count.get())
            .with("transaction", self.0.transaction())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

impl FileSystem for Apfs {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(ROOT_ID, Name::from(""), NodeKind::Directory, 0))
    }

    fn children(&self, _: &Node) -> Result<Nodes> {
        let nodes: Vec<_> = self.0.slots().map(|(number, _)| Ok(self.0.node(number))).collect();
        Ok(Box::new(nodes.into_iter()))
    }

    fn node(&self, id: u64) -> Result<Node> {
        if id == ROOT_ID { self.root() } else { self.0.object_id(id).map(|_| self.0.node(id)) }
    }

    fn data(&self, _: &Node) -> Result<Source> {
        Err(Error::invalid_input("a volume shares its container's blocks, and has none of its own"))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        if node.id == ROOT_ID {
            return Ok(Properties::new());
        }
        let superblock = self.0.volume_superblock(node.id)?;
        // Opening the volume reports a keybag that cannot be read.
        let lock = superblock.is_encrypted().then(|| self.0.lock(&superblock).ok()).flatten();
        Ok(superblock.properties().with_some("password_hint", lock.and_then(|lock| lock.hint())))
    }

    fn unallocated(&self) -> Result<Ranges> {
        space::unallocated(&self.0.store, &self.0.superblock).map_err(|it| it.in_format(FORMAT))
    }

    fn open_volume(&self, volume: &Node) -> Option<Result<Arc<dyn FileSystem>>> {
        Some(self.volume(volume.id).map(|volume| Arc::new(volume) as Arc<dyn FileSystem>))
    }
}

debug_as_layer!(Apfs);
