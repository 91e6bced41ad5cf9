//! An opened volume: from an inode's number to the inode, its node and its contents.

use std::ops::Range;

use super::block_map::{self, BlockMap, View};
use super::census::Census;
use super::inode::{Form, Inode, InodeFlags, Side};
use super::lookup::NameIndex;
use super::superblock::{Incompatible, Superblock};
use super::{FORMAT, realtime, remote, secondary};
use crate::finding::Findings;
use crate::fs::shared::once::LoadedOnce;
use crate::fs::{Node, NodeKind};
use crate::limit::Limits;
use crate::source::cache::Shelf;
use crate::{Error, Input, Name, Result, Source};

/// One chunk of 64 inodes of the usual size.
const INODE_PAGE_LEN: usize = 32 << 10;

pub(super) struct Volume {
    pub(super) superblock: Superblock,
    pub(super) source: Source,
    realtime: Result<Source>,
    inode_pages: Source,
    /// The maps that are trees, by the place of their inode and their side.
    pub(super) maps: Shelf<BlockMap>,
    pub(super) name_indexes: Shelf<NameIndex>,
    pub(super) census: LoadedOnce<Census>,
    pub(super) findings: Findings,
}

impl Volume {
    pub(super) fn open(input: &Input) -> Result<Self> {
        let (source, cache, findings) =
            (input.source().clone(), input.cache(), Findings::new(FORMAT));
        let superblock = secondary::find_superblock(&source, &findings)?;
        superblock.check_features()?;
        // Copies keep this mark for good.
        if superblock.raw.is_being_made != 0 && findings.to_vec().is_empty() {
            findings.damage("the making of the volume was not finished");
        }
        if superblock.incompatible.contains(Incompatible::NEEDSREPAIR) {
            findings.damage("the volume is marked as needing repair");
        }
        crate::fs::check_len(&source, superblock.len(), &findings);
        Ok(Self {
            realtime: realtime::device(input, &superblock, &findings),
            inode_pages: source.paged(cache, INODE_PAGE_LEN),
            maps: cache.shelf(),
            name_indexes: cache.shelf(),
            census: LoadedOnce::new(),
            superblock,
            source,
            findings,
        })
    }

    pub(super) fn limits(&self) -> &Limits {
        self.maps.limits()
    }

    /// Bytes of a structure, whose loss is no range of any file.
    pub(super) fn read(&self, offset: u64, len: u64) -> Result<Vec<u8>> {
        self.source
            .read_vec(offset, len as usize)
            .map_err(|it| it.in_format(FORMAT).without_range())
    }

    /// What lies where this inode would, if that is one. Its seal is not checked.
    pub(super) fn slot(&self, number: u64) -> Result<Option<Inode>> {
        let Some(offset) = self.superblock.inode_offset(number) else { return Ok(None) };
        match self.inode_pages.read_vec(offset, self.superblock.inode_len as usize) {
            Ok(bytes) => Ok(Inode::parse(number, offset, bytes, &self.superblock)),
            Err(error) => {
                Err(error.in_format(FORMAT).context(format_args!("inode {number}")).without_range())
            }
        }
    }

    fn unchecked_inode(&self, number: u64) -> Result<Inode> {
        self.slot(number)?.ok_or_else(|| match self.superblock.inode_offset(number) {
            Some(offset) => {
                Error::corrupt(FORMAT, offset, format_args!("inode {number} has no signature"))
            }
            None => {
                Error::malformed(format_args!("the volume has no inode {number}")).in_format(FORMAT)
            }
        })
    }

    pub(super) fn inode(&self, number: u64) -> Result<Inode> {
        Ok(self.unchecked_inode(number)?.unsealed(&self.superblock))
    }

    /// A node has a locator if the seal of its inode held, which then needs no second check.
    pub(super) fn inode_of(&self, node: &Node) -> Result<Inode> {
        if node.locator == 0 { self.inode(node.id) } else { self.unchecked_inode(node.id) }
    }

    /// The node for an entry of a folder.
    pub(super) fn live_node(&self, number: u64, name: Name) -> Result<Node> {
        match self.inode(number) {
            Ok(inode) if inode.is_in_use() => Ok(self.node(&inode, name)),
            Ok(inode) => {
                Err(inode.corrupt("a folder names it, but it is not in use").with_path(name))
            }
            Err(error) => Err(error.with_path(name)),
        }
    }

    pub(super) fn node(&self, inode: &Inode, name: Name) -> Node {
        let (uid, gid) = inode.owner();
        let node = Node::new(inode.number, name, inode.kind(), inode.len());
        let mut node = node.with_times(inode.times()).with_mode(inode.mode()).with_owner(uid, gid);
        node.links = Some(inode.links());
        node.position = block_map::first_offset(&self.superblock, inode).unwrap_or(inode.offset);
        match inode.flaw {
            Some(flaw) => self.findings.damage(format_args!("inode {} {flaw}", inode.number)),
            None => node.locator = inode.offset,
        }
        node
    }

    pub(super) fn contents(&self, inode: &Inode, view: View) -> Result<Source> {
        let (fork, len) = (inode.fork(Side::Data)?, inode.len());
        match (inode.kind(), fork.form) {
            _ if len > i64::MAX.cast_unsigned() => Err(inode.corrupt("its size is negative")),
            (NodeKind::Symlink | NodeKind::Directory, Form::Local) => {
                Ok(Source::from_bytes(local_bytes(inode)?.0.to_vec()))
            }
            (NodeKind::Symlink, _) => remote::link_target(self, inode).map(Source::from_bytes),
            (NodeKind::File | NodeKind::Directory, _) => {
                let map = BlockMap::of(self, inode, Side::Data)?;
                let device = match inode.has(InodeFlags::REALTIME) && !map.pieces.is_empty() {
                    true => self.realtime.clone()?,
                    false => self.source.clone(),
                };
                Ok(map.contents(device, len, view))
            }
            _ if len == 0 => Ok(Source::from_bytes([])),
            _ => Err(inode.corrupt("by its type it can have no contents")),
        }
    }

    pub(super) fn extents(&self, inode: &Inode) -> Result<Vec<Range<u64>>> {
        if matches!(inode.fork(Side::Data)?.form, Form::Device | Form::Local) {
            return Ok(Vec::new());
        }
        let map = BlockMap::of(self, inode, Side::Data)?;
        if inode.has(InodeFlags::REALTIME) && !map.pieces.is_empty() {
            return Err(Error::unsupported(FORMAT, "the contents lie on the realtime device"));
        }
        // The headers in a link's blocks make it longer than its size.
        let len = if inode.kind() == NodeKind::Symlink { u64::MAX } else { inode.len() };
        let mut extents: Vec<Range<u64>> = Vec::new();
        for piece in map.pieces.iter().take_while(|piece| piece.bytes.start < len) {
            let start = piece.offset.clone()?;
            let end = start + (piece.bytes.end.min(len) - piece.bytes.start);
            match extents.last_mut() {
                Some(last) if last.end == start => last.end = end,
                _ => extents.push(start..end),
            }
        }
        Ok(extents)
    }
}

/// The contents that an inode holds itself, and the room that is left behind them.
pub(super) fn local_bytes(inode: &Inode) -> Result<(&[u8], &[u8])> {
    let (bytes, len) = (inode.fork(Side::Data)?.bytes, usize::try_from(inode.len()).ok());
    len.and_then(|len| bytes.split_at_checked(len))
        .ok_or_else(|| inode.corrupt("its contents are larger than the room for them"))
}
