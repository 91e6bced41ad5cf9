//! A pass over all the folders of one tree.

use std::collections::HashSet;

use super::tree::{Listed, Tree};
use crate::fs::{Node, NodeKind};
use crate::{Error, ErrorKind, Result};

/// As many folders as a path table can number.
const MOST_MOVED: usize = 1 << 16;

/// Gives each entry or error to `visit` with the id of its folder, a folder before what it holds.
/// A moved folder that no other place claims comes where it is stored, marked as not listed.
///
/// It fails with `visit`, or once the folders add up to more than `budget` bytes.
pub(super) fn survey(
    tree: &Tree,
    mut budget: u64,
    mut visit: impl FnMut(u64, Result<(Listed, Node)>) -> Result<()>,
) -> Result<()> {
    let (mut pending, mut seen) = (vec![tree.root], HashSet::from([tree.root]));
    let mut moved = Vec::<(u64, u64, Listed)>::new();
    loop {
        let Some(folder) = pending.pop() else {
            let Some((parent, id, listed)) = moved.pop() else { return Ok(()) };
            if seen.insert(id) {
                pending.push(id);
                visit(parent, tree.node(&listed).map(|node| (listed, node)))?;
            }
            continue;
        };
        let (own, listing) = match tree.record(folder).and_then(|it| Ok((it, tree.list(folder)?))) {
            Ok(opened) => opened,
            Err(error) => {
                visit(folder, Err(error))?;
                continue;
            }
        };
        let len = own.header.len.get().min(tree.source.len());
        let exceeded = || Error::new(ErrorKind::Limit, "the folders are larger than the disc");
        budget = budget.checked_sub(len).ok_or_else(exceeded)?;
        for listed in listing {
            match listed.and_then(|it| tree.node(&it).map(|node| (it, node))) {
                Ok((listed, node)) if node.deletion.is_some() => {
                    if moved.len() == MOST_MOVED {
                        return Err(Error::new(ErrorKind::Limit, "too many folders are moved"));
                    }
                    moved.push((folder, node.id, listed));
                }
                Ok((listed, node)) if node.kind == NodeKind::Directory => {
                    let is_new = seen.insert(node.id);
                    pending.extend(is_new.then_some(node.id));
                    let repeated = || Error::malformed("a folder is listed twice");
                    visit(folder, is_new.then_some((listed, node)).ok_or_else(repeated))?;
                }
                entry => visit(folder, entry)?,
            }
        }
    }
}

/// Sound folders do not overlap. This leaves room for a few whose size is damaged.
pub(super) fn full_budget(tree: &Tree) -> u64 {
    tree.source.len().saturating_mul(4)
}
