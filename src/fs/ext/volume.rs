//! An opened volume: from an inode's number to the inode, its node and its contents.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::block_map::{self, BlockMap, TreeBlock, View};
use super::census::Census;
use super::groups::Group;
use super::holdings::Holdings;
use super::inode::{Inode, InodeFlags, MAP_LEN};
use super::journal::Amendments;
use super::superblock::{Incompatible, Superblock};
use super::{FORMAT, ROOT_INODE, attributes, lost_root};
use crate::finding::Findings;
use crate::fs::shared::once::LoadedOnce;
use crate::fs::{Node, NodeKind};
use crate::limit::Limits;
use crate::source::cache::Shelf;
use crate::source::mapping::Mapped;
use crate::{Error, Input, Name, Result, Source};

/// The usual chunk of a compressed image, and 128 inodes of the usual size.
const INODE_PAGE_LEN: usize = 32 << 10;

pub(super) struct Volume {
    pub(super) superblock: Superblock,
    pub(super) source: Source,
    /// The volume through the cache, for descriptors and other blocks that are read again and again.
    pub(super) blocks: Source,
    pub(super) inode_tables: Source,
    pub(super) groups: Shelf<Group>,
    pub(super) bitmaps: Shelf<Vec<u8>>,
    pub(super) tree_blocks: Shelf<TreeBlock>,
    pub(super) census: LoadedOnce<Census>,
    pub(super) orphan_list: LoadedOnce<BTreeSet<u32>>,
    /// What stands in for a lost root: the names in its first block, and the live inodes that have none.
    pub(super) root_names: LoadedOnce<lost_root::Named>,
    pub(super) unnamed: LoadedOnce<Vec<Result<u32>>>,
    pub(super) amendments: Amendments,
    pub(super) findings: Findings,
}

impl Volume {
    pub(super) fn open(input: &Input, amendments: Amendments) -> Result<Self> {
        let (source, cache, findings) =
            (input.source().clone(), input.cache(), Findings::new(FORMAT));
        let superblock = Superblock::find(&source, &findings)?;
        superblock.report_state(&source, &findings);
        Ok(Self {
            blocks: source.paged(cache, superblock.block_len as usize),
            inode_tables: source.paged(cache, INODE_PAGE_LEN),
            groups: cache.shelf(),
            bitmaps: cache.shelf(),
            tree_blocks: cache.shelf(),
            census: LoadedOnce::new(),
            orphan_list: LoadedOnce::new(),
            root_names: LoadedOnce::new(),
            unnamed: LoadedOnce::new(),
            amendments,
            superblock,
            source,
            findings,
        })
    }

    pub(super) fn limits(&self) -> &Limits {
        self.groups.limits()
    }

    pub(super) fn inode_by_id(&self, id: u64) -> Result<Inode> {
        let number = u32::try_from(id).ok().filter(|number| self.has_inode(*number));
        self.inode(number.ok_or_else(|| Error::not_found(format_args!("there is no inode {id}")))?)
    }

    pub(super) fn has_inode(&self, number: u32) -> bool {
        (1..=self.superblock.raw.inodes.get()).contains(&number)
    }

    pub(super) fn inode(&self, number: u32) -> Result<Inode> {
        let superblock = &self.superblock;
        if !self.has_inode(number) {
            return Err(Error::malformed(format_args!("the volume has no inode {number}"))
                .in_format(FORMAT));
        }
        let (index, per_group) =
            (u64::from(number - 1), u64::from(superblock.raw.inodes_per_group.get()));
        let read = || {
            let table = self.group(index / per_group)?.inode_table * superblock.block_len;
            let offset = table + index % per_group * superblock.inode_len as u64;
            let bytes = self.inode_tables.read_vec(offset, superblock.inode_len)?;
            let mut inode = Inode::parse(number, offset, bytes, superblock)?;
            inode.is_amended = self.amendments.inodes.contains_key(&number);
            Ok(inode)
        };
        read().map_err(|error: Error| error.context(format_args!("inode {number}")).without_range())
    }

    pub(super) fn root_inode(&self) -> Result<Inode> {
        let root = self.inode(ROOT_INODE)?;
        match root.kind() {
            NodeKind::Directory => Ok(root),
            _ => Err(root.corrupt("the root is not a folder")),
        }
    }

    /// The node for an entry of a folder.
    pub(super) fn live_node(&self, number: u32, name: Name) -> Result<Node> {
        match self.inode(number) {
            Ok(inode) if inode.is_blank() || inode.is_deleted() => {
                Err(inode.corrupt("a folder names it, but it is not in use").with_path(name))
            }
            Ok(inode) => Ok(self.node(&inode, name)),
            Err(error) => Err(error.with_path(name)),
        }
    }

    pub(super) fn node(&self, inode: &Inode, name: Name) -> Node {
        if !inode.is_deleted() && !inode.is_sound() {
            self.findings.damage(format_args!("inode {} has a wrong checksum", inode.number));
        }
        let (uid, gid) = inode.owner();
        let node = Node::new(inode.number.into(), name, inode.kind(), inode.len);
        let mut node = node.with_times(inode.times()).with_mode(inode.mode()).with_owner(uid, gid);
        node.links = Some(inode.links());
        node.position = block_map::first_block(inode).saturating_mul(self.superblock.block_len);
        node
    }

    pub(super) fn contents(self: &Arc<Self>, inode: &Inode, view: View) -> Result<Source> {
        if view == View::Checked && !inode.is_sound() {
            return Err(inode.corrupt("its checksum is wrong (`cat --stored` reads it regardless)"));
        }
        let can_compress = self.superblock.incompatible.contains(Incompatible::COMPRESSION);
        if view == View::Checked && can_compress && inode.flags().contains(InodeFlags::COMPRESSED) {
            return Err(Error::unsupported(FORMAT, "the contents are compressed with e2compr"));
        }
        if inode.has_blocks() {
            return Ok(Source::new(Mapped::plain(
                FORMAT,
                inode.len,
                BlockMap::new(self, inode, view)?,
            )));
        }
        // Block numbers must not pass for contents because a flag or the type is damaged.
        let is_inline = match inode.flags().contains(InodeFlags::INLINE_DATA) {
            true => self.superblock.incompatible.contains(Incompatible::INLINE_DATA),
            false => inode.kind() == NodeKind::Symlink || inode.len == 0,
        };
        if view == View::Checked && !is_inline {
            return Err(inode.corrupt("by its type and flags it can have no contents"));
        }
        let mut bytes = inode.map().to_vec();
        if inode.len > MAP_LEN as u64 && inode.flags().contains(InodeFlags::INLINE_DATA) {
            bytes.extend(attributes::inline_data(inode)?);
        }
        // A file that is stretched past its inline data has a hole for the rest.
        let mut runs = crate::source::run_list::RunList::new(FORMAT);
        let stored = bytes.len() as u64;
        runs.push_stored(&Source::from_bytes(bytes), 0, stored)?;
        runs.push_zeros(inode.len.saturating_sub(stored))?;
        Ok(runs.into_source_of(inode.len))
    }

    /// Of a freed inode, those that are still known.
    pub(super) fn extents(self: &Arc<Self>, inode: &Inode) -> Result<Vec<Range<u64>>> {
        let holdings = Holdings::of(self, inode, View::Checked);
        if let Some(error) = holdings.fault.clone()
            && !(error.is_corruption_of(FORMAT) && self.is_freed(inode)?)
        {
            return Err(error.in_format(FORMAT).context(format_args!("inode {}", inode.number)));
        }
        let mut extents: Vec<Range<u64>> = Vec::new();
        for range in holdings.ranges_within(inode.len) {
            match extents.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => extents.push(range),
            }
        }
        Ok(extents)
    }
}
