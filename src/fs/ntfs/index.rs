//! The B-trees that hold a folder's names and the security descriptors' ids.

use std::cmp::Ordering;
use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use super::FORMAT;
use super::attribute::kind;
use super::boot::LARGEST_RECORD;
use super::file::File;
use super::mft::Mft;
use super::record::{Guard, Reference, unguard};
use crate::record::{FromBytes, Le16, Le32, Le64, bytes_at, record_at};
use crate::{Error, Result, Source};

const SIGNATURE: [u8; 4] = *b"INDX";
/// What block numbers count where a block is smaller than a cluster.
const SMALL_UNIT: u64 = 512;
const HAS_CHILD: u16 = 1;
const IS_LAST: u16 = 2;
/// The bitmap of an index of 32 GiB.
const LARGEST_BITMAP: u64 = 1 << 20;
/// An index with this many bad blocks is given up.
const MOST_FAULTS: usize = 1000;

#[derive(FromBytes)]
#[repr(C)]
struct RootHeader {
    _indexed_kind: Le32,
    _collation: Le32,
    block_len: Le32,
    _clusters_per_block: [u8; 4],
}

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    _guard: Guard,
    _log_sequence_number: Le64,
    number: Le64,
}

/// Its offsets count from itself.
#[derive(FromBytes)]
#[repr(C)]
struct NodeHeader {
    entries_at: Le32,
    entries_end: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    file: Reference,
    len: Le16,
    key_len: Le16,
    flags: Le16,
    _padding: Le16,
}

pub(super) struct IndexEntry<'a> {
    /// In a folder's index, the file that has the name.
    pub(super) file: Reference,
    pub(super) key: &'a [u8],
    /// In other indexes, the value.
    pub(super) after_key: &'a [u8],
}

/// A walk through one index that holds a single block at a time.
///
/// A bad block would hide all below it, so after one the walk goes on to every block that the
/// index's bitmap marks as used.
pub(super) struct IndexWalk {
    owner: u64,
    blocks: Result<Source>,
    bitmap: Result<Source>,
    block_len: u64,
    unit_len: u64,
    /// As many as the volume has room for, whatever a forged size and bitmap say.
    most_blocks: usize,
    node: Vec<u8>,
    /// The entries of `node` that are still to come.
    rest: Option<Range<usize>>,
    pending: VecDeque<u64>,
    seen: HashSet<u64>,
    faults: usize,
    has_salvaged: bool,
}

impl IndexWalk {
    pub(super) fn new(mft: &Mft, file: &File, name: &str) -> Result<Self> {
        let fault = |cause| mft.blame(file.number(), Error::malformed(cause));
        let root = file.resident(kind::INDEX_ROOT, name).ok_or_else(|| fault("it has no index"))?;
        let header = record_at::<RootHeader>(root, 0);
        let block_len = header.map_or(0, |header| header.block_len.get().into());
        let cluster_len = mft.geometry.cluster_len;
        let has_blocks = file.attribute(kind::INDEX_ALLOCATION, name).is_some();
        let part = |kind| match has_blocks {
            false => Ok(Source::from_bytes([])),
            true if u64::is_power_of_two(block_len)
                && (SMALL_UNIT..=LARGEST_RECORD).contains(&block_len) =>
            {
                mft.required(file, kind, name)
            }
            true => Err(fault("the size of its index blocks is impossible")),
        };
        Ok(Self {
            owner: file.number(),
            blocks: part(kind::INDEX_ALLOCATION),
            bitmap: part(kind::BITMAP),
            block_len: block_len.clamp(SMALL_UNIT, LARGEST_RECORD),
            unit_len: if block_len < cluster_len { SMALL_UNIT } else { cluster_len },
            most_blocks: usize::try_from(mft.volume.len() / block_len.max(SMALL_UNIT))
                .unwrap_or(usize::MAX),
            node: root.to_vec(),
            rest: Some(entries_of(root, size_of::<RootHeader>())),
            pending: VecDeque::new(),
            seen: HashSet::new(),
            faults: 0,
            has_salvaged: false,
        })
    }

    /// The next entry whose key is `Equal`, where `order` compares what is sought with a key.
    /// Only the blocks that can hold such a key are read.
    pub(super) fn next(
        &mut self,
        order: impl Fn(&[u8]) -> Ordering,
    ) -> Option<Result<IndexEntry<'_>>> {
        let (file, key, end) = loop {
            let step = match self.rest.take() {
                Some(rest) => self.step(rest, &order),
                None if self.faults > MOST_FAULTS => return None,
                None => match self.pending.pop_front() {
                    Some(number) => self.load(number).map(|()| None),
                    None if self.faults == 0 || self.has_salvaged => return None,
                    None => self.salvage().map(|()| None),
                },
            };
            match step {
                Ok(Some(found)) => break found,
                Ok(None) => {}
                Err(error) => {
                    self.faults += 1;
                    let subject = format!("the index of MFT record {}", self.owner);
                    return Some(Err(error.in_format(FORMAT).without_range().context(subject)));
                }
            }
        };
        Some(Ok(IndexEntry { file, after_key: &self.node[key.end..end], key: &self.node[key] }))
    }

    /// Takes one entry. If it is sought, gives its file, the place of its key, and its end.
    fn step(
        &mut self,
        rest: Range<usize>,
        order: impl Fn(&[u8]) -> Ordering,
    ) -> Result<Option<(Reference, Range<usize>, usize)>> {
        let misfit = || Error::malformed("an entry does not fit in its block");
        let bytes = self.node.get(rest.clone()).ok_or_else(misfit)?;
        let header: EntryHeader = record_at(bytes, 0).ok_or_else(misfit)?;
        let (len, flags) = (usize::from(header.len.get()), header.flags.get());
        let entry = bytes.get(..len).ok_or_else(misfit)?;
        let key_len = if flags & IS_LAST == 0 { header.key_len.get().into() } else { 0 };
        let key = bytes_at(entry, size_of::<EntryHeader>(), key_len).ok_or_else(misfit)?;
        let order = if flags & IS_LAST == 0 { order(key) } else { Ordering::Less };
        if order.is_ge() {
            self.rest = Some(rest.start + len..rest.end);
        }
        if flags & HAS_CHILD != 0 && order.is_le() && !self.has_salvaged {
            let child = u64::from_le_bytes(*entry.last_chunk().ok_or_else(misfit)?);
            if !self.seen.insert(child) {
                return Err(Error::malformed(format_args!("it leads to block {child} twice")));
            }
            self.pending.push_back(child);
        }
        let key_at = rest.start + size_of::<EntryHeader>();
        Ok(order.is_eq().then_some((header.file, key_at..key_at + key_len, rest.start + len)))
    }

    fn load(&mut self, number: u64) -> Result<()> {
        let blocks = self.blocks.as_ref().map_err(Error::clone)?;
        self.node.resize(self.block_len as usize, 0);
        blocks
            .read_exact_at(&mut self.node, number.saturating_mul(self.unit_len))
            .and_then(|()| unguard(&mut self.node, SIGNATURE))
            .and_then(|()| match record_at::<BlockHeader>(&self.node, 0) {
                Some(header) if header.number.get() == number => Ok(()),
                _ => Err(Error::malformed("it has another block's number")),
            })
            .map_err(|error| error.context(format_args!("block {number}")))?;
        self.rest = Some(entries_of(&self.node, size_of::<BlockHeader>()));
        Ok(())
    }

    /// Visits the slack of the blocks that the walk came to, and all of the others.
    ///
    /// A block that is out of use may hold anything, and the walk has reported those in use.
    pub(super) fn each_unused_part(
        mut self,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let count = self.blocks.as_ref().map_or(0, |it| it.len() / self.block_len);
        let (mut failure, mut faults_in_a_row) = (None, 0);
        for index in (0..count).take(self.most_blocks) {
            let number = index * self.block_len / self.unit_len;
            let is_used = self.seen.contains(&number);
            match self.load(number) {
                Ok(()) => {
                    faults_in_a_row = 0;
                    let used = self.rest.take().filter(|_| is_used).map_or(0, |it| it.end);
                    visit(self.node.get(used.next_multiple_of(8)..).unwrap_or_default())?;
                }
                Err(_) if faults_in_a_row == MOST_FAULTS => break,
                Err(error) => {
                    faults_in_a_row += 1;
                    if !is_used && !error.is_corruption_of(FORMAT) {
                        failure.get_or_insert(error);
                    }
                }
            }
        }
        failure.map_or(Ok(()), Err)
    }

    fn salvage(&mut self) -> Result<()> {
        self.has_salvaged = true;
        let (Ok(blocks), bitmap) = (&self.blocks, self.bitmap.clone()) else { return Ok(()) };
        let bitmap = bitmap.and_then(|it| it.read_vec(0, it.len().min(LARGEST_BITMAP) as usize))?;
        let bits = bitmap.iter().flat_map(|byte| (0..u8::BITS).map(move |bit| byte >> bit & 1));
        let used = (0..blocks.len() / self.block_len).zip(bits).filter(|(_, bit)| *bit == 1);
        let numbers =
            used.take(self.most_blocks).map(|(index, _)| index * self.block_len / self.unit_len);
        self.pending.extend(numbers.filter(|number| !self.seen.contains(number)));
        Ok(())
    }
}

/// The file of the entry whose key of `key_len` bytes follows `bytes`, if its header is still there.
pub(super) fn file_before(bytes: &[u8], key_len: usize) -> Option<Reference> {
    let header: EntryHeader = record_at(bytes, bytes.len().checked_sub(size_of::<EntryHeader>())?)?;
    let is_own = usize::from(header.key_len.get()) == key_len
        && usize::from(header.len.get()) >= size_of::<EntryHeader>() + key_len
        && header.flags.get() & !HAS_CHILD == 0;
    is_own.then_some(header.file)
}

/// Where the entries lie of the node whose header is at `at`. A bad range fails when it is used.
fn entries_of(bytes: &[u8], at: usize) -> Range<usize> {
    let place = |offset: Le32| at.saturating_add(offset.get() as usize);
    record_at(bytes, at).map_or(0..0, |it: NodeHeader| place(it.entries_at)..place(it.entries_end))
}
