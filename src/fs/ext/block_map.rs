//! Where a file's blocks lie: by a tree of extents, or by direct and indirect block numbers.
//!
//! Both are followed on demand, so opening a file costs the same whatever its size.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::inode::{Inode, InodeFlags, MAP_LEN};
use super::volume::Volume;
use crate::codec::checksum::{agree, crc32c_from};
use crate::record::{FromBytes, Le16, Le32, record_at, records};
use crate::source::cache::Weigh;
use crate::source::mapping::{Layout, Run};
use crate::{Error, Result};

const EXTENT_MAGIC: u16 = 0xf30a;
const DEEPEST_TREE: u16 = 5;
/// A longer extent is allocated but unwritten, and its length counts on from here.
const LONGEST_WRITTEN: u16 = 32_768;
const LOGICAL_BLOCKS: u64 = 1 << 32;
pub(super) const DIRECT_BLOCKS: usize = 12;
pub(super) const NUMBER_LEN: usize = size_of::<Le32>();

/// How a file's contents are shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum View {
    /// As Linux shows them, and only where the checksums of the map hold.
    Checked,
    /// Whatever the map points at, unwritten extents included.
    Stored,
}

#[derive(FromBytes)]
#[repr(C)]
struct TreeHeader {
    magic: Le16,
    entries: Le16,
    capacity: Le16,
    depth: Le16,
    _generation: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct RawExtent {
    logical: Le32,
    len: Le16,
    physical_high: Le16,
    physical: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct RawIndex {
    logical: Le32,
    child: Le32,
    child_high: Le16,
    _unused: Le16,
}

/// An extent, or in an inner node the block of a child.
#[derive(Clone, Copy)]
pub(super) struct TreeEntry {
    pub(super) logical: u64,
    len: u16,
    pub(super) physical: u64,
}

impl TreeEntry {
    pub(super) fn of_extent(raw: RawExtent) -> Self {
        let physical = u64::from(raw.physical.get()) | u64::from(raw.physical_high.get()) << 32;
        Self { logical: raw.logical.get().into(), len: raw.len.get(), physical }
    }

    /// The extents that put `blocks` at `logical`.
    pub(super) fn covering(
        logical: u64,
        blocks: Range<u64>,
        is_written: bool,
    ) -> impl Iterator<Item = Self> {
        let (most, mark) =
            if is_written { (LONGEST_WRITTEN, 0) } else { (LONGEST_WRITTEN - 1, LONGEST_WRITTEN) };
        blocks.clone().step_by(most.into()).map(move |physical| {
            let len = (blocks.end - physical).min(most.into()) as u16 + mark;
            Self { logical: logical + (physical - blocks.start), len, physical }
        })
    }

    /// As much of an extent as lies in these logical blocks.
    pub(super) fn part(&self, within: Range<u64>) -> Option<Self> {
        let (start, end) = (self.logical.max(within.start), self.end().min(within.end));
        let count = end.checked_sub(start)?;
        let first = self.physical + (start - self.logical);
        Self::covering(start, first..first + count, self.is_written()).next()
    }

    pub(super) fn blocks(&self) -> Range<u64> {
        self.physical..self.physical + (self.end() - self.logical)
    }

    pub(super) fn is_written(&self) -> bool {
        self.len <= LONGEST_WRITTEN
    }

    pub(super) fn end(&self) -> u64 {
        self.logical + u64::from(self.len - if self.is_written() { 0 } else { LONGEST_WRITTEN })
    }
}

/// A node of an extent tree, with its entries known to be in order.
pub(super) struct TreeBlock {
    pub(super) depth: u16,
    pub(super) entries: Vec<TreeEntry>,
    /// The seed with which its checksum holds, if any. That ties it to one inode.
    sound_for: Option<u32>,
}

impl Weigh for TreeBlock {
    fn weight(&self) -> usize {
        self.entries.weight()
    }
}

impl TreeBlock {
    /// A root that holds all extents itself. They are in order, and apart.
    pub(super) fn leaf(entries: Vec<TreeEntry>) -> Self {
        Self { depth: 0, entries, sound_for: None }
    }

    fn parse(bytes: &[u8], seed: Option<u32>) -> Result<Self> {
        let header =
            record_at(bytes, 0).filter(|header: &TreeHeader| header.magic.get() == EXTENT_MAGIC);
        let header = header.ok_or_else(|| Error::malformed("an extent header has no signature"))?;
        let end_of = |count: Le16| {
            size_of::<TreeHeader>() + usize::from(count.get()) * size_of::<RawExtent>()
        };
        let depth = header.depth.get();
        let stored = bytes
            .get(size_of::<TreeHeader>()..end_of(header.entries))
            .filter(|_| depth <= DEEPEST_TREE);
        let stored =
            stored.ok_or_else(|| Error::malformed("an extent header gives impossible counts"))?;
        let of_index = |it: RawIndex| TreeEntry {
            logical: it.logical.get().into(),
            len: 1,
            physical: u64::from(it.child.get()) | u64::from(it.child_high.get()) << 32,
        };
        let entries: Vec<TreeEntry> = match depth {
            0 => records(stored).map(TreeEntry::of_extent).collect(),
            _ => records(stored).map(of_index).collect(),
        };
        let is_empty_somewhere =
            entries.iter().any(|entry| entry.len == 0) || depth > 0 && entries.is_empty();
        if is_empty_somewhere || !entries.is_sorted_by(|a, b| a.end() <= b.logical) {
            return Err(Error::malformed("extents are empty, overlap or are out of order"));
        }
        let tail = end_of(header.capacity);
        let holds = |seed: &u32| {
            record_at(bytes, tail)
                .is_some_and(|it: Le32| agree(it.get(), crc32c_from(*seed, &[&bytes[..tail]])))
        };
        Ok(Self { depth, entries, sound_for: seed.filter(holds) })
    }
}

/// The first block that an inode's map names, for ordering reads; 0 if there is none.
pub(super) fn first_block(inode: &Inode) -> u64 {
    let by_extent = || {
        let (header, entry): (TreeHeader, usize) =
            (record_at(inode.map(), 0)?, size_of::<TreeHeader>());
        match header.depth.get() {
            0 => record_at(inode.map(), entry).map(|it: RawExtent| it.physical),
            _ => record_at(inode.map(), entry).map(|it: RawIndex| it.child),
        }
    };
    let first = if inode.flags().contains(InodeFlags::EXTENTS) {
        by_extent()
    } else {
        record_at(inode.map(), 0)
    };
    first.filter(|_| inode.has_blocks()).map_or(0, |block: Le32| block.get().into())
}

/// What lies at a logical block, and for how many blocks.
struct Stretch {
    count: u64,
    content: Content,
}

enum Content {
    Written(u64),
    Unwritten(u64),
    Hole,
    Lost(Error),
}

pub(super) enum Root {
    Extents(Arc<TreeBlock>),
    Numbers([u8; MAP_LEN]),
}

pub(super) struct BlockMap {
    volume: Arc<Volume>,
    pub(super) root: Root,
    inode: u32,
    checksum_seed: Option<u32>,
    view: View,
}

impl BlockMap {
    pub(super) fn new(volume: &Arc<Volume>, inode: &Inode, view: View) -> Result<Self> {
        let block_len = volume.superblock.block_len;
        let (root, reach) = if let Some(amended) = volume.amendments.maps.get(&inode.number) {
            (Root::Extents(amended.clone()), LOGICAL_BLOCKS)
        } else if inode.flags().contains(InodeFlags::EXTENTS) {
            let root = TreeBlock::parse(inode.map(), None)
                .map_err(|error| inode.corrupt(error.cause()))?;
            (Root::Extents(Arc::new(root)), LOGICAL_BLOCKS)
        } else {
            let per_block = block_len / NUMBER_LEN as u64;
            (
                Root::Numbers(*inode.map()),
                DIRECT_BLOCKS as u64 + per_block + per_block.pow(2) + per_block.pow(3),
            )
        };
        if inode.len.div_ceil(block_len) > reach {
            return Err(inode
                .corrupt(format_args!("its size of {} is more than its map can hold", inode.len)));
        }
        Ok(Self {
            volume: volume.clone(),
            root,
            inode: inode.number,
            checksum_seed: inode.checksum_seed,
            view,
        })
    }

    fn stretch_at(&self, block: u64) -> Stretch {
        let Stretch { count, content } = match &self.root {
            Root::Extents(root) => self.by_extents(root.clone(), block),
            Root::Numbers(numbers) => self.by_numbers(numbers, block),
        };
        let checked = match &content {
            Content::Written(at) | Content::Unwritten(at) => {
                self.offset_of(*at, count).map(|_| content)
            }
            Content::Hole => Ok(content),
            Content::Lost(error) => Err(error.clone()),
        };
        let blame = |error: Error| {
            Content::Lost(error.in_format(FORMAT).context(format_args!("inode {}", self.inode)))
        };
        Stretch { count, content: checked.unwrap_or_else(blame) }
    }

    pub(super) fn offset_of(&self, block: u64, count: u64) -> Result<u64> {
        match block != 0 && block + count <= self.volume.superblock.blocks {
            true => Ok(block * self.volume.superblock.block_len),
            false => Err(Error::malformed(format_args!("block {block} lies outside the volume"))),
        }
    }

    fn by_extents(&self, mut node: Arc<TreeBlock>, block: u64) -> Stretch {
        // The depth falls with each step, which ends the loop.
        let mut end = LOGICAL_BLOCKS;
        loop {
            let next = node.entries.partition_point(|entry| entry.logical <= block);
            end = node.entries.get(next).map_or(end, |entry| entry.logical.min(end));
            let until = |end: u64, content: Content| Stretch { count: end - block, content };
            match next.checked_sub(1).map(|index| node.entries[index]) {
                Some(index) if node.depth > 0 => match self.child(&index, node.depth - 1) {
                    Ok(child) => node = child,
                    Err(error) => return until(end, Content::Lost(error)),
                },
                Some(extent) if block < extent.end() => {
                    let at = extent.physical + (block - extent.logical);
                    let content = if extent.is_written() {
                        Content::Written(at)
                    } else {
                        Content::Unwritten(at)
                    };
                    return until(extent.end(), content);
                }
                _ => return until(end, Content::Hole),
            }
        }
    }

    pub(super) fn child(&self, index: &TreeEntry, depth: u16) -> Result<Arc<TreeBlock>> {
        let (volume, offset) = (&self.volume, self.offset_of(index.physical, 1)?);
        let load = || {
            TreeBlock::parse(
                &volume.source.read_vec(offset, volume.superblock.block_len as usize)?,
                self.checksum_seed,
            )
        };
        let mut child = volume
            .tree_blocks
            .get_or_load(index.physical, load)
            .map_err(|error| error.at(offset))?;
        if self.view == View::Checked && child.sound_for != self.checksum_seed {
            // A deleted inode that once had the block may have been the one to load it.
            child = Arc::new(load().map_err(|error| error.at(offset))?);
        }
        if child.depth != depth
            || child.entries.first().is_none_or(|first| first.logical < index.logical)
        {
            return Err(Error::corrupt(
                FORMAT,
                offset,
                "a block of extents does not fit its place in the tree",
            ));
        }
        if self.view == View::Checked && child.sound_for != self.checksum_seed {
            return Err(Error::corrupt(FORMAT, offset, "a block of extents has a wrong checksum"));
        }
        Ok(child)
    }

    fn by_numbers(&self, root: &[u8; MAP_LEN], block: u64) -> Stretch {
        let (direct, indirect) = root.split_at(DIRECT_BLOCKS * NUMBER_LEN);
        let Some(mut within) = block.checked_sub(DIRECT_BLOCKS as u64) else {
            return run_of(&direct[block as usize * NUMBER_LEN..]);
        };
        let block_len = self.volume.superblock.block_len;
        let per_block = block_len / NUMBER_LEN as u64;
        // Each further root covers `per_block` times as much as the one before.
        let (mut covered, mut roots) = (per_block, records::<Le32>(indirect));
        let mut number = roots.next();
        while within >= covered {
            (within, covered, number) =
                (within - covered, covered.saturating_mul(per_block), roots.next());
        }
        loop {
            let rest = |content: Content| Stretch { count: covered - within, content };
            let Some(table) = number.map(Le32::get).filter(|number| *number != 0) else {
                return rest(Content::Hole);
            };
            let per_entry = covered / per_block;
            let skipped = within / per_entry * NUMBER_LEN as u64;
            let wanted = if per_entry == 1 { (block_len - skipped) as usize } else { NUMBER_LEN };
            match self
                .offset_of(table.into(), 1)
                .and_then(|at| self.volume.blocks.read_vec(at + skipped, wanted))
            {
                Ok(numbers) if per_entry == 1 => return run_of(&numbers),
                Ok(numbers) => {
                    (within, covered, number) =
                        (within % per_entry, per_entry, record_at(&numbers, 0))
                }
                Err(error) => return rest(Content::Lost(error)),
            }
        }
    }
}

/// The run of consecutive blocks, or of holes, that a list of block numbers begins with.
fn run_of(numbers: &[u8]) -> Stretch {
    let mut numbers = records::<Le32>(numbers).map(|number| u64::from(number.get()));
    let first = numbers.next().unwrap_or(0);
    let more = (1..)
        .zip(numbers)
        .take_while(|(step, it)| *it == if first == 0 { 0 } else { first + step })
        .count();
    Stretch {
        count: 1 + more as u64,
        content: if first == 0 { Content::Hole } else { Content::Written(first) },
    }
}

impl Layout for BlockMap {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let (source, block_len) = (&self.volume.source, self.volume.superblock.block_len);
        let Stretch { count, content } = self.stretch_at(offset / block_len);
        let (skipped, len) = (offset % block_len, count * block_len - offset % block_len);
        Ok(match content {
            Content::Written(block) => Run::Stored { source, at: block * block_len + skipped, len },
            Content::Unwritten(block) if self.view == View::Stored => {
                Run::Stored { source, at: block * block_len + skipped, len }
            }
            Content::Unwritten(_) | Content::Hole => Run::Zeros { len },
            Content::Lost(error) => Run::Unreadable { len, error },
        })
    }
}
