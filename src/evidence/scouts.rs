//! Listing the folders that a walk is coming to, so that it finds them in the cache.
//!
//! On remote storage each folder costs a round trip, and a walk can only make one at a time.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use super::Entry;
use crate::fs::{Node, NodeKind};
use crate::interrupt::{is_pending, watch};
use crate::source::crew::{Crew, MOST_IN_FLIGHT};
use crate::sync::lock;
use crate::{Error, Result};

/// More would be out of the cache before the walk came.
const LONGEST_LEAD: usize = 256;
const MOST_WAITING: usize = 32_768;

/// A path in a form that sorts in the order of the walk.
type Place = String;

/// They stop when this is dropped.
pub(super) struct Scouts(Arc<Shared>);

struct Shared {
    crew: Crew,
    map: Mutex<Map>,
}

#[derive(Default)]
struct Map {
    /// The folder that the walk is in. All others here come after it.
    reached: Place,
    waiting: BTreeMap<Place, Entry>,
    taken: BTreeSet<Place>,
    under_way: usize,
}

fn place_of(path: &str) -> Place {
    path.trim_end_matches('/').replace('/', "\0")
}

impl Scouts {
    pub(super) fn new() -> Self {
        Self(Arc::new(Shared { crew: Crew::of_at_most(MOST_IN_FLIGHT), map: Mutex::default() }))
    }

    /// The walk has listed `nodes` in `folder`.
    pub(super) fn reach(&self, folder: &Entry, nodes: &[Result<Node>]) {
        let (mut map, place) = (lock(&self.0.map), place_of(folder.path()));
        while map
            .waiting
            .first_entry()
            .filter(|it| *it.key() <= place)
            .map(|it| it.remove())
            .is_some()
        {}
        map.taken = map.taken.split_off(&place);
        map.reached = place;
        map.add(folder, nodes.iter().flatten());
        self.0.send_out(&mut map);
    }
}

impl Map {
    fn add<'a>(&mut self, folder: &Entry, nodes: impl Iterator<Item = &'a Node>) {
        for node in nodes.filter(|it| it.kind() == NodeKind::Directory && it.deletion().is_none()) {
            let place = place_of(&folder.path_of(node.name().as_str()));
            if place > self.reached && !self.taken.contains(&place) {
                self.waiting.insert(place, folder.child(node.clone()));
            }
            if self.waiting.len() > MOST_WAITING {
                self.waiting.pop_last();
            }
        }
    }

    /// The nearest that waits, unless enough is known of what comes before it.
    fn take_next(&mut self) -> Option<Entry> {
        let next = self.waiting.first_entry().filter(|_| self.under_way < MOST_IN_FLIGHT)?;
        let is_near = self.taken.range::<Place, _>(..next.key()).nth(LONGEST_LEAD).is_none();
        let (place, folder) = is_near.then(|| next.remove_entry())?;
        self.taken.insert(place);
        self.under_way += 1;
        Some(folder)
    }
}

impl Shared {
    fn send_out(self: &Arc<Self>, map: &mut Map) {
        while let Some(folder) = map.take_next() {
            let shared = Arc::downgrade(self);
            self.crew.add(move || {
                let listed = (shared.strong_count() > 0).then(|| folders_in(&folder));
                let Some((shared, listed)) = shared.upgrade().zip(listed) else { return };
                let mut map = lock(&shared.map);
                map.under_way -= 1;
                // Whatever else is wrong is the walk's to tell.
                if listed.as_ref().is_err_and(Error::is_interruption) {
                    map.waiting.clear();
                }
                map.add(&folder, listed.iter().flatten());
                shared.send_out(&mut map);
            });
        }
    }
}

fn folders_in(folder: &Entry) -> Result<Vec<Node>> {
    if folder.contains_itself() {
        return Ok(Vec::new());
    }
    watch(|| {
        let nodes = folder.evidence().tree()?.children(folder.node())?;
        let nodes = nodes.take(MOST_WAITING).take_while(|_| !is_pending()).flatten();
        Ok(nodes.filter(|node| node.kind() == NodeKind::Directory).collect())
    })
}
