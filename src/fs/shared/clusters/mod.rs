//! What FAT and exFAT share: numbered clusters, the table that chains them, and folders that are
//! rows of 32-byte slots.

mod orphans;
mod owners;
mod slots;
mod table;

use std::collections::BTreeMap;
use std::ops::Range;

pub(crate) use orphans::orphans;
pub(crate) use owners::{Holding, Owned, account};
pub(crate) use slots::{SLOT_LEN, Slot, Slots};
pub(crate) use table::{Table, Width};

use crate::fs::shared::once::LoadedOnce;
use crate::fs::{Node, NodeKind, Nodes, Ranges, Reuse};
use crate::limit::Limits;
use crate::source::run_list::RunList;
use crate::{Error, FileSystem, Result, Source, Timestamp};

pub(crate) const FIRST_CLUSTER: u32 = 2;
/// Other ids are the number of an entry's slot in the volume, and these lie in the boot sector.
pub(crate) const ROOT_ID: u64 = 2;
pub(crate) const ORPHANS_ID: u64 = 3;
/// The bound of exFAT, which is far above that of FAT.
pub(crate) const LARGEST_FOLDER: u64 = 256 << 20;
/// The fewest clusters that one step of a search for free ones looks at.
const SEARCH_WINDOW: u64 = 4096;

/// Which entries of a folder a listing gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    Live,
    Deleted,
    /// All are deleted with their folder, marked or not.
    AllAsDeleted,
    /// The slots may be no folder's, so all are as doubtful as those behind an end mark.
    Loose,
}

/// What the shared parts need to know of a format.
pub(crate) trait ClusterTree: FileSystem + Clone {
    /// The first byte of an entry that was deleted.
    const DELETED_MARK: u8;

    fn heap(&self) -> &Heap;

    fn root_chain(&self) -> Chain;

    /// The clusters from which an entry is read, be it live or deleted.
    fn chain(&self, node: &Node) -> Result<Chain>;

    /// The bytes of those of `clusters` that are free.
    fn free_in(&self, clusters: Range<u32>) -> Result<Ranges>;

    /// What the live entries of a folder hold.
    fn holdings(&self, folder: Chain) -> impl Iterator<Item = Result<Holding>>;

    /// Whether a sector that nothing points to is worth reading as a part of a folder.
    fn is_folder_part(&self, sector: &[u8]) -> bool;

    /// The entries in `chain`, as [`Wanted::Loose`] gives them.
    fn loose_nodes(&self, chain: Chain) -> Nodes;

    fn is_free(&self, cluster: u32) -> Result<bool> {
        Ok(self.free_in(cluster..cluster + 1)?.next().transpose()?.is_some())
    }

    /// The likeliest place of a deleted file whose chain is gone and whose first cluster is free:
    /// the free clusters from there on, since a writer too steps over those in use.
    fn free_chain(&self, first: u32, len: u64) -> Chain {
        let heap = self.heap();
        let mut chain = heap.contiguous(first, len.min(1));
        let mut left = len.div_ceil(heap.cluster_len).saturating_sub(1);
        let mut next = first.saturating_add(1);
        let mut extend = || {
            while left > 0 {
                if next >= heap.end {
                    let cause = "the volume has too few free clusters for the rest of the file";
                    return Err(Error::malformed(cause).in_format(heap.format));
                }
                let end = next + left.max(SEARCH_WINDOW).min((heap.end - next).into()) as u32;
                let mut ranges = self.free_in(std::mem::replace(&mut next, end)..end)?;
                while left > 0
                    && let Some(free) = ranges.next().transpose()?
                {
                    let count = left.min((free.end - free.start) / heap.cluster_len);
                    let end = free.start + count * heap.cluster_len;
                    left -= count;
                    match chain.ranges.last_mut() {
                        Some(last) if last.end == free.start => last.end = end,
                        _ => chain.ranges.push(free.start..end),
                    }
                }
            }
            Ok(())
        };
        let fault = extend().err().map(Error::without_range);
        Chain { fault: chain.fault.or(fault), ranges: chain.ranges }
    }
}

/// A date with its time of day, or alone if there is no such time.
pub(crate) fn timestamp(date: u16, time: u16) -> Option<Timestamp> {
    Timestamp::from_dos(date, time).or_else(|| Timestamp::from_dos(date, 0))
}

/// The clusters of a volume.
pub(crate) struct Heap {
    pub(crate) format: &'static str,
    pub(crate) volume: Source,
    /// Where the first cluster begins.
    pub(crate) start: u64,
    pub(crate) cluster_len: u64,
    /// One more than the number of the last cluster.
    pub(crate) end: u32,
    pub(crate) table: Table,
    pub(crate) limits: Limits,
    /// Found when it is first needed.
    pub(crate) owned: LoadedOnce<Owned>,
}

/// The bytes of the volume that hold a file or a folder, as far as they are known.
#[derive(Default)]
pub(crate) struct Chain {
    pub(crate) ranges: Vec<Range<u64>>,
    /// Why they end early.
    pub(crate) fault: Option<Error>,
}

impl Chain {
    pub(crate) fn of(range: Range<u64>) -> Self {
        Self { ranges: Vec::from_iter(Some(range)), fault: None }
    }

    pub(crate) fn len(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }

    pub(crate) fn whole(self) -> Result<Vec<Range<u64>>> {
        self.fault.map_or(Ok(self.ranges), Err)
    }
}

impl Heap {
    pub(crate) fn has(&self, cluster: u32) -> bool {
        (FIRST_CLUSTER..self.end).contains(&cluster)
    }

    pub(crate) fn offset_of(&self, cluster: u32) -> u64 {
        self.start + u64::from(cluster.saturating_sub(FIRST_CLUSTER)) * self.cluster_len
    }

    pub(crate) fn cluster_at(&self, offset: u64) -> Option<u32> {
        let index = u32::try_from(offset.checked_sub(self.start)? / self.cluster_len).ok()?;
        index.checked_add(FIRST_CLUSTER).filter(|&cluster| self.has(cluster))
    }

    pub(crate) fn bytes_of(&self, clusters: Range<u32>) -> Range<u64> {
        self.offset_of(clusters.start)..self.offset_of(clusters.end)
    }

    pub(crate) fn clusters_of(&self, bytes: &Range<u64>) -> Range<u32> {
        let [start, end] = [bytes.start, bytes.end].map(|at| self.cluster_at(at));
        start.unwrap_or(self.end)..end.unwrap_or(self.end)
    }

    fn area(&self) -> Range<u64> {
        self.bytes_of(FIRST_CLUSTER..self.end)
    }

    /// The size of all clusters together.
    pub(crate) fn len(&self) -> u64 {
        self.area().end - self.start
    }

    /// An entry whose contents begin at `cluster`.
    pub(crate) fn place(&self, node: Node, cluster: u32) -> Node {
        let position = self.offset_of(cluster);
        let is_gone =
            node.deletion.is_some_and(|it| matches!(it.reuse(), Reuse::Lost | Reuse::Reallocated));
        let is_listable = node.kind == NodeKind::Directory && self.has(cluster) && !is_gone;
        // Kept apart from the ids, which are below 2^59.
        let listing_id = is_listable.then_some(1 << 63 | u64::from(cluster));
        Node { position, listing_id, ..node }
    }

    /// The clusters for `len` bytes that run on from `first`.
    pub(crate) fn contiguous(&self, first: u32, len: u64) -> Chain {
        let count = len.div_ceil(self.cluster_len);
        if count == 0 {
            return Chain::default();
        }
        if !self.has(first) {
            return Chain { ranges: Vec::new(), fault: Some(self.no_such(first)) };
        }
        let held = count.min((self.end - first).into());
        let range = self.offset_of(first)..self.offset_of(first + held as u32);
        Chain { fault: (held < count).then(|| self.no_such(self.end)), ..Chain::of(range) }
    }

    /// The clusters for `len` bytes that the table chains from `first`.
    pub(crate) fn chained(&self, first: u32, len: u64) -> Chain {
        let mut chain = self.chained_up_to(first, len);
        if chain.fault.is_none() && chain.len() < len {
            let cause = format!("the chain from cluster {first} ends after {} bytes", chain.len());
            chain.fault = Some(Error::malformed(cause).in_format(self.format));
        }
        chain
    }

    /// The chain from `first` to its end, or until it holds `most` bytes.
    pub(crate) fn chained_up_to(&self, first: u32, most: u64) -> Chain {
        let mut ranges = Vec::new();
        let fault = self.follow(first, most.div_ceil(self.cluster_len), &mut ranges).err();
        Chain { ranges, fault: fault.map(|it| it.in_format(self.format).without_range()) }
    }

    fn follow(&self, first: u32, mut left: u64, ranges: &mut Vec<Range<u64>>) -> Result<()> {
        // The first and the last cluster of every run so far.
        let mut runs = BTreeMap::<u32, u32>::new();
        let (mut links, mut start) = (self.table.reader(), first);
        let fault = |cause: String| {
            Error::malformed(format_args!("the chain from cluster {first} {cause}"))
        };
        while left > 0 {
            if !self.has(start) {
                return Err(self.no_such(start));
            }
            if runs.range(..=start).next_back().is_some_and(|(_, &last)| start <= last) {
                return Err(fault(format!("loops back to cluster {start}")));
            }
            let barrier = runs.range(start..).next().map_or(self.end, |(&later, _)| later);
            let mut last = start;
            let next = loop {
                left -= 1;
                match if left == 0 { Ok(table::END) } else { links.get(last) } {
                    Ok(next) if next == last + 1 && next < barrier => last = next,
                    other => break other,
                }
            };
            ranges.push(self.offset_of(start)..self.offset_of(last + 1));
            start = match next? {
                table::END.. => break,
                table::FREE => return Err(fault(format!("has cluster {last}, which is free"))),
                table::BAD => return Err(fault(format!("has cluster {last}, which is bad"))),
                next => {
                    runs.insert(start, last);
                    next
                }
            };
        }
        Ok(())
    }

    fn no_such(&self, cluster: u32) -> Error {
        Error::malformed(format_args!("there is no cluster {cluster}")).in_format(self.format)
    }

    /// A file of `len` bytes, which are zeros from `valid_len` on.
    pub(crate) fn source(&self, chain: Chain, len: u64, valid_len: u64) -> Result<Source> {
        let (mut list, mapped_len) = (RunList::new(self.format), chain.len().min(len));
        for range in chain.ranges {
            let count = (range.end - range.start).min(valid_len.min(len) - list.len());
            list.push_stored(&self.volume, range.start, count)?;
        }
        list.push_zeros(mapped_len - list.len())?;
        if let Some(error) = chain.fault {
            list.push_unreadable(len - mapped_len, error)?;
        }
        Ok(list.into_source_of(len))
    }
}
