//! What fast commits change that cannot be said in blocks.
//!
//! Linux takes free blocks for a map or a folder that grows in a replay. Here such a map or folder
//! stays in memory, so that no free block is covered. Only the inodes are laid over the volume.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use super::fast_commit::{Change, Commit, Kind};
use crate::fs::NodeKind;
use crate::fs::ext::block_map::{TreeBlock, TreeEntry, View};
use crate::fs::ext::directory::{self, Folder};
use crate::fs::ext::holdings::Holdings;
use crate::fs::ext::inode::{Inode, InodeFlags};
use crate::fs::ext::volume::Volume;
use crate::source::overlay::Overlay;
use crate::{Limit, Result, Source};

#[derive(Default)]
pub(in crate::fs::ext) struct Amendments {
    /// The inodes that were changed, and whether each is in use.
    pub(in crate::fs::ext) inodes: BTreeMap<u32, bool>,
    pub(in crate::fs::ext) maps: HashMap<u32, Arc<TreeBlock>>,
    pub(in crate::fs::ext) folders: HashMap<u32, Source>,
    /// Blocks that were given up, and then those that are held: whether each range is in use.
    pub(in crate::fs::ext) space: Vec<(Range<u64>, bool)>,
}

/// An inode that is being changed.
struct Draft {
    inode: Inode,
    /// By their first logical block.
    extents: BTreeMap<u64, TreeEntry>,
    /// Those that came after its latest fields, and so belong to the file that the next describe.
    latest: Vec<TreeEntry>,
    /// The bytes that it held before.
    held: Vec<Range<u64>>,
    /// Of a folder: the inode that each changed name now has, if any.
    names: BTreeMap<Vec<u8>, Option<u32>>,
    parent: Option<u32>,
    /// Whether what is stored under its number belongs to an earlier file, or to none.
    is_new: bool,
}

struct Drafts<'a> {
    volume: &'a Arc<Volume>,
    all: BTreeMap<u32, Draft>,
    /// The bytes of the maps and folders that were taken into memory.
    cost: u64,
}

impl Amendments {
    pub(super) fn of(
        commits: &[Commit],
        volume: &Arc<Volume>,
        overlay: &mut Overlay,
    ) -> Result<Self> {
        let mut drafts = Drafts { volume, all: BTreeMap::new(), cost: 0 };
        commits.iter().flatten().try_for_each(|change| drafts.apply(change))?;
        let (mut amendments, block_len) = (Self::default(), volume.superblock.block_len);
        for (number, draft) in std::mem::take(&mut drafts.all) {
            let (inode, is_used) = (&draft.inode, draft.inode.links() > 0);
            overlay.write(inode.offset, Source::from_bytes(inode.bytes().to_vec()));
            amendments.inodes.insert(number, is_used);
            if inode.kind() == NodeKind::Directory {
                amendments.folders.insert(number, drafts.folder(&draft)?);
            }
            if inode.has_blocks() || !is_used {
                let blocks = draft.held.iter().map(|it| it.start / block_len..it.end / block_len);
                amendments.space.extend(blocks.map(|blocks| (blocks, false)));
            }
            if inode.has_blocks() {
                let extents: Vec<TreeEntry> = draft.extents.into_values().collect();
                amendments.space.extend(extents.iter().map(|it| (it.blocks(), is_used)));
                amendments.maps.insert(number, Arc::new(TreeBlock::leaf(extents)));
            }
        }
        amendments.space.sort_by_key(|(_, is_used)| *is_used);
        Ok(amendments)
    }
}

impl Drafts<'_> {
    fn apply(&mut self, Change { inode, kind }: &Change) -> Result<()> {
        let superblock = &self.volume.superblock;
        let draft = self.draft(*inode)?;
        match kind {
            Kind::Map(extent) => {
                draft.map(*extent);
                draft.latest.push(*extent);
            }
            Kind::Unmap(blocks) => draft.unmap(blocks.clone()),
            Kind::Fields(fields) => {
                let inode = draft.inode.with_fields(fields, superblock)?;
                let latest = std::mem::take(&mut draft.latest);
                if inode.generation() != draft.inode.generation() {
                    (draft.extents, draft.is_new) = (BTreeMap::new(), true);
                    // A file that was made without a name has its blocks logged first.
                    latest.into_iter().for_each(|extent| draft.map(extent));
                    draft.names.clear();
                }
                draft.inode = inode;
            }
            // The inode follows with its count of links.
            Kind::Link { folder, name } => {
                draft.parent = Some(*folder);
                self.draft(*folder)?.names.insert(name.clone(), Some(*inode));
            }
            Kind::Unlink { folder, name } => {
                draft.latest.clear();
                let is_folder = draft.inode.kind() == NodeKind::Directory;
                let links = if is_folder { 0 } else { draft.inode.links().saturating_sub(1) };
                draft.inode = draft.inode.with_links(links as u16, superblock)?;
                let named = self.draft(*folder)?.names.entry(name.clone()).or_default();
                named.take_if(|named| named == inode);
            }
        }
        Ok(())
    }

    fn draft(&mut self, number: u32) -> Result<&mut Draft> {
        let (volume, vacant) = match self.all.entry(number) {
            Entry::Occupied(known) => return Ok(known.into_mut()),
            Entry::Vacant(vacant) => (self.volume, vacant),
        };
        let inode = volume.inode(number)?;
        let is_new = !volume.is_marked_used(number)?;
        let holdings =
            if is_new { Holdings::default() } else { Holdings::of(volume, &inode, View::Checked) };
        holdings.fault.map_or(Ok(()), Err)?;
        self.cost += size_of_val(&holdings.pieces[..]) as u64 * 4;
        volume.limits().check(
            Limit::TableSize,
            self.cost,
            "the size of what fast commits change",
        )?;
        let block_len = volume.superblock.block_len;
        let extents = holdings.pieces.iter().flat_map(|piece| {
            let blocks = piece.stored.start / block_len..piece.stored.end / block_len;
            TreeEntry::covering(piece.offset / block_len, blocks, piece.is_written)
        });
        let extents = extents.map(|extent| (extent.logical, extent)).collect();
        let held = holdings.pieces.into_iter().map(|it| it.stored).chain(holdings.tables).collect();
        Ok(vacant.insert(Draft {
            inode,
            extents,
            latest: Vec::new(),
            held,
            names: BTreeMap::new(),
            parent: None,
            is_new,
        }))
    }

    /// The stored blocks with the changed names cleared, and then blocks with the new names.
    fn folder(&mut self, draft: &Draft) -> Result<Source> {
        let (volume, number) = (self.volume, draft.inode.number);
        let block_len = volume.superblock.block_len as usize;
        let stored =
            (!draft.is_new).then(|| Folder::open(volume, &volume.inode(number)?)).transpose()?;
        let (mut bytes, mut added) = (Vec::new(), Vec::new());
        let keeps_blocks =
            stored.as_ref().is_some_and(|it| !it.flags.contains(InodeFlags::INLINE_DATA));
        if !keeps_blocks {
            let parent = stored.as_ref().map_or(draft.parent, Folder::parent).unwrap_or(number);
            added.extend([(number, b".".to_vec()), (parent, b"..".to_vec())]);
        }
        for block in stored.into_iter().flatten() {
            let block = block?;
            self.cost += block.bytes.len() as u64;
            volume.limits().check(
                Limit::TableSize,
                self.cost,
                "the size of what fast commits change",
            )?;
            let is_changed = |name: &[u8]| draft.names.contains_key(name);
            if keeps_blocks {
                bytes.extend(block.without(is_changed));
            } else {
                let kept =
                    block.records().flatten().filter(|it| it.is_live() && !is_changed(it.name));
                added.extend(kept.map(|it| (it.header.inode.get(), it.name.to_vec())));
            }
        }
        added
            .extend(draft.names.iter().filter_map(|(name, inode)| Some(((*inode)?, name.clone()))));
        bytes.resize(bytes.len().next_multiple_of(block_len), 0);
        bytes.extend(directory::blocks_of(&added, block_len));
        Ok(Source::from_bytes(bytes))
    }
}

impl Draft {
    fn map(&mut self, extent: TreeEntry) {
        self.unmap(extent.logical..extent.end());
        self.extents.extend(extent.part(0..u64::MAX).map(|it| (it.logical, it)));
    }

    fn unmap(&mut self, blocks: Range<u64>) {
        let first =
            self.extents.range(..blocks.start).next_back().map_or(blocks.start, |(at, _)| *at);
        let touched: Vec<_> = self.extents.extract_if(first..blocks.end, |_, _| true).collect();
        let rests = touched
            .iter()
            .flat_map(|(_, it)| [it.part(0..blocks.start), it.part(blocks.end..u64::MAX)]);
        self.extents.extend(rests.flatten().map(|rest| (rest.logical, rest)));
    }
}
