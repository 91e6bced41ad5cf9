//! A thin volume: chunks of a pool, which two B-trees of `dm-thin` map.

use std::convert::Infallible;

use super::FORMAT;
use crate::codec::checksum::{agree, crc32c_from};
use crate::record::{FromBytes, Le32, Le64, record_at};
use crate::source::cache::{Cache, Shelf};
use crate::source::deferred::Memo;
use crate::source::mapping::{Layout, Mapped, Run};
use crate::{Error, Result, Source};

const BLOCK_LEN: usize = 4096;
const MAGIC: u64 = 27_022_010;
/// What the checksum of each kind of block is XORed with.
const SUPERBLOCK_SALT: u32 = 160_774;
const NODE_SALT: u32 = 121_107;
/// The low bits of a mapping say when it was made.
const TIME_BITS: u32 = 24;
const DEEPEST: usize = 16;

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    checksum: Le32,
    flags: Le32,
    own_number: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Superblock {
    _header: BlockHeader,
    _uuid: [u8; 16],
    magic: Le64,
    _state: [u8; 24],
    _space_maps: [u8; 256],
    devices_root: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Node {
    header: BlockHeader,
    count: Le32,
    capacity: Le32,
    value_len: Le32,
    _padding: Le32,
}

impl Node {
    const INNER: u32 = 1;
}

pub(super) struct Pool {
    pub(super) metadata: Source,
    pub(super) data: Source,
    pub(super) chunk_len: u64,
}

enum Lookup {
    Found(u64),
    /// Nothing is mapped before this key.
    AbsentUntil(u64),
}

struct Thin {
    pool: Pool,
    device: u64,
    origin: Option<Source>,
    root: Memo<u64>,
    nodes: Shelf<Vec<u8>>,
}

impl Pool {
    /// What the volume `device` has not written comes from `origin`, or is zeros.
    pub(super) fn volume(
        self,
        device: u64,
        origin: Option<Source>,
        len: u64,
        cache: &Cache,
    ) -> Result<Source> {
        if self.chunk_len == 0 {
            return Err(Error::malformed("the pool's chunks have no size"));
        }
        let thin = Thin { pool: self, device, origin, root: Memo::default(), nodes: cache.shelf() };
        Ok(Source::new(Mapped::plain(FORMAT, len, thin)))
    }

    fn block(&self, number: u64, salt: u32) -> Result<Vec<u8>> {
        let bytes = self.metadata.read_vec(number.saturating_mul(BLOCK_LEN as u64), BLOCK_LEN)?;
        let computed = crc32c_from(!0, &[&bytes[size_of::<Le32>()..]]) ^ salt;
        let is_sound =
            |it: BlockHeader| it.own_number == number && agree(it.checksum.get(), computed);
        match record_at(&bytes, 0).is_some_and(is_sound) {
            true => Ok(bytes),
            false => Err(bad_block(number, "has a wrong checksum or number")),
        }
    }
}

fn bad_block(number: u64, fault: &str) -> Error {
    Error::malformed(format_args!("block {number} of the thin pool's metadata {fault}"))
}

/// Whether a node is an inner one, its keys and its values.
fn entries(bytes: &[u8]) -> Option<(bool, &[Le64], &[Le64])> {
    let (node, rest) = Node::read_from_prefix(bytes).ok()?;
    let (keys, values) =
        <[Le64]>::ref_from_bytes(rest).ok()?.split_at_checked(node.capacity.get() as usize)?;
    let (count, is_inner) = (node.count.get() as usize, node.header.flags.get() & Node::INNER != 0);
    (node.value_len.get() as usize == size_of::<Le64>()).then_some((
        is_inner,
        keys.get(..count)?,
        values.get(..count)?,
    ))
}

impl Thin {
    fn find_root(&self) -> Result<u64> {
        let superblock = record_at(&self.pool.block(0, SUPERBLOCK_SALT)?, 0);
        let superblock = superblock.filter(|it: &Superblock| it.magic == MAGIC);
        let superblock = superblock.ok_or_else(|| bad_block(0, "is no superblock"))?;
        match self.look_up(superblock.devices_root.get(), self.device)? {
            Lookup::Found(root) => Ok(root),
            Lookup::AbsentUntil(_) => {
                Err(Error::malformed(format_args!("the thin pool has no device {}", self.device)))
            }
        }
    }

    fn look_up(&self, mut number: u64, key: u64) -> Result<Lookup> {
        let mut next = u64::MAX;
        for _ in 0..DEEPEST {
            let bytes = self.nodes.get_or_load(number, || self.pool.block(number, NODE_SALT))?;
            let (is_inner, keys, values) =
                entries(&bytes).ok_or_else(|| bad_block(number, "is no node"))?;
            let after = keys.partition_point(|it| it.get() <= key);
            next = keys.get(after).map_or(next, |it| it.get().min(next));
            match after.checked_sub(1) {
                Some(index) if is_inner => number = values[index].get(),
                Some(index) if keys[index] == key => return Ok(Lookup::Found(values[index].get())),
                _ => return Ok(Lookup::AbsentUntil(next)),
            }
        }
        Err(bad_block(number, "lies too deep in its tree"))
    }
}

impl Layout for Thin {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let Pool { data, chunk_len, .. } = &self.pool;
        let root = *self.root.get_or_make(|| self.find_root())?;
        let len = chunk_len - offset % chunk_len;
        Ok(match self.look_up(root, offset / chunk_len) {
            Ok(Lookup::Found(mapping)) => {
                let start = (mapping >> TIME_BITS).saturating_mul(*chunk_len);
                Run::Stored { source: data, at: start.saturating_add(offset % chunk_len), len }
            }
            Ok(Lookup::AbsentUntil(next)) => {
                Run::Inherited { len: next.saturating_mul(*chunk_len).saturating_sub(offset) }
            }
            Err(error) => Run::Unreadable { len, error },
        })
    }

    fn parent(&self) -> Option<&Source> {
        self.origin.as_ref()
    }
}
