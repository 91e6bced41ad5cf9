//! Finding a superblock: the first, or the copy at the start of another group.

use super::groups::{GroupHeader, INODES_MAGIC, SPACE_MAGIC};
use super::superblock::Superblock;
use crate::finding::Findings;
use crate::record::record_at;
use crate::{Error, Probe, Result, Source};

/// The headers of the first group lie within this, whatever the size of a sector.
const HEAD_LEN: u64 = 64 << 10;
/// The numbers of groups that `mkfs.xfs` chooses, and its usual block and largest group.
const USUAL_GROUPS: [u64; 5] = [4, 16, 32, 8, 2];
const USUAL_BLOCK: u64 = 4096;
const LARGEST_GROUP: u64 = (1 << 40) - USUAL_BLOCK;

pub(super) fn find_superblock(source: &Source, findings: &Findings) -> Result<Superblock> {
    let (first, fault) = match Superblock::read(source, 0) {
        Ok(first) => match check_first(&first, source) {
            Ok(()) => return Ok(first),
            Err(fault) => (Some(first), fault),
        },
        Err(fault) => (None, fault),
    };
    let mut head = vec![0; HEAD_LEN.min(source.len()) as usize];
    // A bad sector must not hide the headers that follow it.
    for (sector, at) in head.chunks_mut(512).zip((0..).step_by(512)) {
        source.read_exact_at(sector, at).unwrap_or_else(|_| sector.fill(0));
    }
    let usual =
        USUAL_GROUPS.map(|count| (source.len() / USUAL_BLOCK).div_ceil(count) * USUAL_BLOCK);
    let stated = first.iter().map(Superblock::group_len).chain(signposted(&head));
    let copy =
        stated.chain(usual).chain([LARGEST_GROUP]).find_map(|len| copy_with_root(source, len));
    match (copy, first) {
        (Some((offset, copy)), _) => {
            findings.damage(format_args!("{}; its copy at {offset} is used", fault.cause()));
            Ok(copy)
        }
        (None, Some(first)) => {
            findings.damage(format_args!("{}, and no copy is found", fault.cause()));
            Ok(first)
        }
        (None, None) => Err(fault),
    }
}

fn check_first(first: &Superblock, source: &Source) -> Result<()> {
    first.check_sum(source, 0)?;
    if first.inode_offset(first.root()).is_none() {
        return Err(Error::malformed("the superblock names no root"));
    }
    if first.has_checksums {
        return Ok(());
    }
    // Without a checksum, a feature may be damage. One bit also turns version 5 into 4.
    first.check_features().map_err(|error| error.context("the superblock"))?;
    // A wrong length would shift every later group.
    let contradicts = |header: GroupHeader| {
        (header.magic, header.number.get()) == (SPACE_MAGIC, 0)
            && u64::from(header.blocks.get()) * first.block_len != first.group_len()
    };
    match first.groups > 1 && source.read_record(first.sector_len).is_ok_and(contradicts) {
        true => Err(Error::malformed("the superblock and the first group differ on its length")),
        false => Ok(()),
    }
}

/// Whether the other headers of the first group lead to a copy.
pub(super) fn is_signposted(probe: &Probe<'_>) -> bool {
    signposted(probe.head()).any(|len| copy_with_root(probe.source(), len).is_some())
}

/// The lengths that a group may have. Its headers give that in blocks, but not the size of those.
fn signposted(head: &[u8]) -> impl Iterator<Item = u64> + use<> {
    let mut headers = (9..16).filter_map(|bits| record_at::<GroupHeader>(head, 1 << bits));
    let header =
        headers.find(|it| [SPACE_MAGIC, INODES_MAGIC].contains(&it.magic) && it.number.get() == 0);
    header.into_iter().flat_map(|it| (9..=16).map(move |bits| u64::from(it.blocks.get()) << bits))
}

/// `mkfs.xfs` may write the root's number only to the copies in the middle and at the end.
fn copy_with_root(source: &Source, group_len: u64) -> Option<(u64, Superblock)> {
    let copy_in = |group: u64| {
        let offset = group.checked_mul(group_len).filter(|it| (1..source.len()).contains(it))?;
        let copy = Superblock::read(source, offset).ok()?;
        (copy.group_len() == group_len && copy.check_sum(source, offset).is_ok())
            .then_some((offset, copy))
    };
    let last = (1..=3).find_map(copy_in)?.1.groups - 1;
    let mut copies = [1, 2, 3, last / 2, last].into_iter().filter_map(copy_in);
    copies.find(|(_, copy)| copy.inode_offset(copy.root()).is_some())
}
