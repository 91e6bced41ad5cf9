//! The logical addresses of a volume: its chunks, and the nodes in them.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::block::{Block, Header, Key, Pointer, RawKey, kind};
use super::chunk::Chunk;
use super::devices::{DeviceId, Devices};
use super::superblock::{DeviceItem, Superblock};
use super::tree::Tree;
use crate::finding::Findings;
use crate::record::{Cursor, record_at};
use crate::source::cache::{Cache, Shelf};
use crate::source::mapping::{Layout, Mapped, Run};
use crate::{ByteSource, Error, Limit, Result, Source};

/// About what one stripe of a chunk takes in memory.
const STRIPE_COST: u64 = 256;
/// Spreads generations over the keys of the cache.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// Chunks that do not overlap, by their start.
#[derive(Default)]
pub(super) struct ChunkMap {
    chunks: BTreeMap<u64, Arc<Chunk>>,
    stripe_count: u64,
    /// Every device that the volume has, with its size.
    pub(super) devices: BTreeMap<DeviceId, u64>,
    /// Why some chunks are lacking.
    pub(super) fault: Option<Error>,
}

impl ChunkMap {
    pub(super) fn all(&self) -> impl Iterator<Item = &Arc<Chunk>> {
        self.chunks.values()
    }

    pub(super) fn at(&self, address: u64) -> Result<&Arc<Chunk>> {
        let before = self.chunks.range(..=address).next_back().map(|(_, chunk)| chunk);
        before.filter(|chunk| chunk.addresses.contains(&address)).ok_or_else(|| {
            let cause = self.fault.as_ref().map(|it| it.clone().context("it may be in a lost one"));
            let cause = cause.unwrap_or_else(|| Error::malformed("the pointer to it is wrong"));
            cause.context(format_args!("address {address} is in no chunk"))
        })
    }

    fn insert(&mut self, chunk: Arc<Chunk>) -> Result<()> {
        let before = self.chunks.range(..chunk.addresses.end).next_back();
        if before.is_some_and(|(_, other)| other.addresses.end > chunk.addresses.start) {
            return Err(Error::malformed("two chunks overlap"));
        }
        self.stripe_count += chunk.stripes.len() as u64;
        self.chunks.insert(chunk.addresses.start, chunk);
        Ok(())
    }

    fn keep(&mut self, outcome: Result<()>, place: &str, findings: &Findings) {
        if let Err(error) = outcome {
            findings.damage(format_args!("{place}: {}", error.cause()));
            self.fault.get_or_insert(error.without_range());
        }
    }
}

impl Layout for ChunkMap {
    type Codec = Infallible;

    fn run_at(&self, address: u64, _wanted: u64) -> Result<Run<'_>> {
        Ok(match self.at(address) {
            Ok(chunk) => {
                let Range { start, end } = chunk.addresses;
                Run::Stored { source: &chunk.source, at: address - start, len: end - address }
            }
            Err(error) => {
                let next =
                    self.chunks.range(address..).next().map_or(u64::MAX, |(start, _)| *start);
                Run::Unreadable { len: next - address, error }
            }
        })
    }
}

pub(super) struct Store {
    pub(super) devices: Arc<Devices>,
    pub(super) findings: Findings,
    pub(super) cache: Cache,
    map: Arc<Mapped<ChunkMap>>,
    /// The bytes at every address, unchecked.
    pub(super) stored: Source,
    nodes: Shelf<Result<Arc<Block>>>,
}

impl Store {
    /// The superblock has the chunks that hold the chunk tree, and that has all.
    pub(super) fn open(devices: Devices, cache: &Cache, findings: &Findings) -> Result<Arc<Self>> {
        let (devices, mut system) = (Arc::new(devices), ChunkMap::default());
        let mut items = Cursor::new(FORMAT, devices.superblock.system_chunks(), 0);
        while !items.is_empty() && system.fault.is_none() {
            let start = items.read().map(|key: RawKey| key.get().offset);
            let chunk = start.and_then(|it| Chunk::parse(it, &mut items, &devices, findings));
            let outcome = chunk.and_then(|chunk| system.insert(Arc::new(chunk)));
            system.keep(outcome, "a chunk in the superblock", findings);
        }
        let first = Self::new(devices.clone(), system, cache, findings);
        let root = devices.superblock.chunk_root();
        first.node(root).map_err(|error| error.context("the chunk tree"))?;
        let mut map = ChunkMap::default();
        for item in Tree::new(&first, root).scan(Key::ALL) {
            let outcome = item.and_then(|item| match item.key.kind {
                kind::CHUNK => {
                    let mut value = Cursor::new(FORMAT, item.value(), 0);
                    let chunk = Chunk::parse(item.key.offset, &mut value, &devices, findings);
                    let added = chunk.and_then(|chunk| map.insert(Arc::new(chunk)));
                    added.map_err(|it| it.context(format_args!("the chunk at {}", item.key.offset)))
                }
                kind::DEVICE => item.split().map(|(it, _): (DeviceItem, _)| {
                    map.devices
                        .insert(DeviceId { number: it.id.get(), uuid: it.uuid }, it.len.get());
                }),
                _ => Ok(()),
            });
            map.keep(outcome, "the chunk tree", findings);
            let size = (map.stripe_count + map.devices.len() as u64) * STRIPE_COST;
            cache.limits().check(Limit::TableSize, size, "the size of the map of chunks")?;
        }
        for id in map.devices.keys().filter(|id| devices.get(**id).is_none()) {
            findings.damage(id.absence());
        }
        Ok(Self::new(devices, map, cache, findings))
    }

    fn new(devices: Arc<Devices>, map: ChunkMap, cache: &Cache, findings: &Findings) -> Arc<Self> {
        let map = Arc::new(Mapped::plain(FORMAT, u64::MAX, map));
        let (stored, nodes) = (Source::new(map.clone()), cache.shelf());
        let (findings, cache) = (findings.clone(), cache.clone());
        Arc::new(Self { devices, findings, cache, map, stored, nodes })
    }

    pub(super) fn superblock(&self) -> &Superblock {
        &self.devices.superblock
    }

    pub(super) fn chunks(&self) -> &ChunkMap {
        self.map.layout()
    }

    /// Fails if a list that grows with the volume has become too large.
    pub(super) fn check_size(&self, bytes: usize, what: &str) -> Result<()> {
        self.cache.limits().check(Limit::TableSize, bytes as u64, what).map(drop)
    }

    /// Damage is kept in the cache like a node, and a failure of the storage is not.
    pub(super) fn node(&self, pointer: Pointer) -> Result<Arc<Block>> {
        let key = pointer.address ^ pointer.generation.wrapping_mul(GOLDEN_RATIO);
        let kept = self.nodes.get_or_load(key, || match self.read_node(pointer) {
            Err(error) if error.may_pass() => Err(error),
            outcome => Ok(outcome.map(Arc::new)),
        });
        let block = kept.and_then(|kept| (*kept).clone()).and_then(|block| {
            let misfit = || Error::malformed("its level is not the one expected");
            Some(block).filter(|it| it.pointer == pointer).ok_or_else(misfit)
        });
        block.map_err(|error| {
            let subject = format_args!("the node at address {}", pointer.address);
            error.context(subject).in_format(FORMAT).without_range()
        })
    }

    fn read_node(&self, Pointer { address, generation, .. }: Pointer) -> Result<Block> {
        let mut bytes = vec![0; self.superblock().node_len as usize];
        self.map.read_exact_at(&mut bytes, address)?;
        self.mend(&mut bytes, address, "node", |bytes| {
            match self.generation_of(bytes, address)? {
                found if found == generation => Ok(()),
                found => Err(Error::malformed(format_args!(
                    "it is of generation {found}, where {generation} is expected"
                ))),
            }
        })?;
        Block::parse(bytes)
    }

    /// The generation of the node that is meant to lie at `address`, if these bytes are one.
    pub(super) fn generation_of(&self, bytes: &[u8], address: u64) -> Result<u64> {
        match record_at::<Header>(bytes, 0).filter(|_| self.superblock().checksum.seals(bytes)) {
            Some(header) if header.address.get() == address && self.devices.owns(header.uuid) => {
                Ok(header.generation.get())
            }
            Some(_) => Err(Error::malformed("it belongs to another place or volume")),
            None => Err(Error::malformed("its checksum is wrong")),
        }
    }

    /// Checks a node or sector that was read, and if it fails, puts a sound copy in its place.
    pub(super) fn mend(
        &self,
        bytes: &mut [u8],
        address: u64,
        what: &str,
        check: impl Fn(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let Err(fault) = check(bytes) else { return Ok(()) };
        for way in self.chunks().at(address)?.ways(address) {
            match way.read(bytes).and_then(|()| check(bytes)) {
                Ok(()) => {
                    self.findings.damage(format_args!(
                        "a copy of the {what} at address {address} is bad ({}); {way} is used",
                        fault.cause()
                    ));
                    return Ok(());
                }
                Err(error) if error.is_interruption() => return Err(error),
                Err(_) => {}
            }
        }
        Err(fault)
    }

    /// Adds the bytes of the opened device that hold `addresses`, in their order and once each.
    pub(super) fn locate(
        &self,
        mut addresses: Range<u64>,
        found: &mut Vec<Range<u64>>,
    ) -> Result<()> {
        let mut steps = 0;
        while !addresses.is_empty() {
            let chunk = self.chunks().at(addresses.start)?;
            let (holders, at, len) = chunk.place_of(addresses.start);
            let len = len.min(addresses.end - addresses.start);
            let own = chunk.stripes[holders].iter().find(|it| it.device == self.devices.own().id);
            match (own.map(|stripe| stripe.offset + at), found.last_mut()) {
                (Some(start), Some(last)) if last.end == start => last.end += len,
                (start, _) => found.extend(start.map(|start| start..start + len)),
            }
            (addresses.start, steps) = (addresses.start + len, steps + 1);
            let size = steps.max(found.len()) * size_of::<Range<u64>>();
            self.check_size(size, "the size of the list of extents")?;
        }
        Ok(())
    }
}
