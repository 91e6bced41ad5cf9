//! Entries of one folder that have the same name, where nothing in the format prevents that.

use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, Hasher, RandomState};

use super::{Node, Nodes};
use crate::{Name, Result};

/// The listing, with `~` and the id after each name that an earlier entry has. `report` is told.
pub(super) fn told_apart(
    nodes: impl Iterator<Item = Result<Node>> + Send + 'static,
    report: impl Fn(String) + Send + 'static,
) -> Nodes {
    let (mut taken, mut spare_numbers) = (Taken::default(), 2..u64::MAX);
    Box::new(nodes.map(move |mut node| {
        if let Ok(Node { name, id, .. }) = &mut node
            && !taken.claim(name)
        {
            // Forged entries can share the id, too.
            let numbers = std::iter::once(*id).chain(&mut spare_numbers);
            let mut names = numbers.map(|number| Name::parse(&format!("{name}~{number}")));
            if let Some(free) = names.find(|it| taken.claim(it)) {
                report(format!("two entries of a folder are named {name}; one is shown as {free}"));
                *name = free;
            }
        }
        node
    }))
}

/// Keyed hashes stand for the names, which spares a copy of each and cannot be made to collide.
#[derive(Default)]
struct Taken {
    key: RandomState,
    hashes: HashSet<u64, BuildHasherDefault<AlreadyHashed>>,
}

impl Taken {
    fn claim(&mut self, name: &Name) -> bool {
        self.hashes.insert(self.key.hash_one(name.as_str()))
    }
}

#[derive(Default)]
struct AlreadyHashed(u64);

impl Hasher for AlreadyHashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.first_chunk().map_or(0, |hash| u64::from_ne_bytes(*hash));
    }
}
