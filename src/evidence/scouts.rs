//! Listing the folders that a walk is coming to.
//!
//! On remote storage each folder costs round trips, and a walk can only make one at a time.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use super::Entry;
use crate::fs::{Node, NodeKind};
use crate::interrupt::{is_pending, watch};
use crate::source::crew::{Crew, MOST_IN_FLIGHT};
use crate::sync::lock;
use crate::{Error, Result};

/// So many entries are held for the walk, and up to as many again for the nearest folders.
const LEAD: usize = 65_536;
/// A longer listing is left to the walk, which holds only a part of it at a time.
const LONGEST_LISTING: usize = 16_384;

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
    /// With the number of entries that each is known to hold.
    begun: BTreeMap<Place, (Arc<Report>, usize)>,
    held: usize,
    under_way: usize,
}

struct Report {
    folder: Entry,
    /// Locked while it is being made.
    listing: Mutex<Option<Vec<Result<Node>>>>,
}

fn place_of(path: &str) -> Place {
    path.trim_end_matches('/').replace('/', "\0")
}

impl Scouts {
    pub(super) fn new() -> Self {
        Self(Arc::new(Shared { crew: Crew::of_at_most(MOST_IN_FLIGHT), map: Mutex::default() }))
    }

    /// The walk goes into `folder`. Gives its live entries, if they have been listed or are being.
    pub(super) fn enter(&self, folder: &Entry) -> Option<Vec<Result<Node>>> {
        let report = lock(&self.0.map).reach(place_of(folder.path()))?;
        let identity = |it: &Entry| (it.node().id(), it.node().listing_key(), it.is_deleted());
        let is_same = identity(&report.folder) == identity(folder)
            && Arc::ptr_eq(&report.folder.evidence().0, &folder.evidence().0);
        is_same.then(|| lock(&report.listing).take())?
    }

    /// The walk has `nodes` before it in `folder`.
    pub(super) fn go_ahead(&self, folder: &Entry, nodes: &[Result<Node>]) {
        let mut map = lock(&self.0.map);
        map.add(folder, nodes);
        self.0.send_out(&mut map);
    }
}

impl Map {
    fn reach(&mut self, place: Place) -> Option<Arc<Report>> {
        self.waiting.extract_if(..=place.clone(), |_, _| true).for_each(drop);
        let mut found = None;
        for (passed, (report, len)) in self.begun.extract_if(..=place.clone(), |_, _| true) {
            self.held -= len;
            found = (passed == place).then_some(report);
        }
        self.reached = place;
        found
    }

    fn add(&mut self, folder: &Entry, nodes: &[Result<Node>]) {
        let is_wanted = |it: &&Node| it.kind() == NodeKind::Directory && it.deletion().is_none();
        for node in nodes.iter().flatten().filter(is_wanted) {
            let place = place_of(&folder.path_of(node.name().as_str()));
            if place > self.reached && !self.begun.contains_key(&place) {
                self.waiting.insert(place, folder.child(node.clone()));
            }
            if self.waiting.len() > LEAD {
                self.waiting.pop_last();
            }
        }
    }

    fn begin_next(&mut self) -> Option<Arc<Report>> {
        let next = self.waiting.first_entry().filter(|_| self.under_way < MOST_IN_FLIGHT)?;
        let is_near = || self.begun.range::<Place, _>(..next.key()).nth(MOST_IN_FLIGHT).is_none();
        let has_room = self.held < LEAD || self.held < 2 * LEAD && is_near();
        let (place, folder) = has_room.then(|| next.remove_entry())?;
        // A place takes as much memory as an entry does for every so many bytes of its path.
        let weight = 1 + place.len() / size_of::<Node>();
        let report = Arc::new(Report { folder, listing: Mutex::default() });
        self.begun.insert(place, (report.clone(), weight));
        (self.held, self.under_way) = (self.held + weight, self.under_way + 1);
        Some(report)
    }
}

impl Shared {
    fn send_out(self: &Arc<Self>, map: &mut Map) {
        while let Some(report) = map.begin_next() {
            let (shared, report) = (Arc::downgrade(self), Arc::downgrade(&report));
            self.crew.add(move || Self::scout(&shared, report.upgrade()));
        }
    }

    fn scout(shared: &Weak<Self>, report: Option<Arc<Report>>) {
        let mut listing = report.as_ref().map(|it| (&it.folder, lock(&it.listing)));
        let listed = listing.as_ref().map_or(Ok(None), |(folder, _)| list(folder));
        let Some(shared) = shared.upgrade() else { return };
        let mut map = lock(&shared.map);
        map.under_way -= 1;
        match (listed, &mut listing) {
            (Ok(Some(nodes)), Some((folder, listing))) => {
                if let Some((_, len)) = map.begun.get_mut(&place_of(folder.path())) {
                    *len += nodes.len();
                    map.held += nodes.len();
                }
                map.add(folder, &nodes);
                **listing = Some(nodes);
            }
            (Err(error), _) if error.is_interruption() => map.waiting.clear(),
            // The walk lists it again, and tells what is wrong.
            _ => {}
        }
        shared.send_out(&mut map);
    }
}

/// The whole listing, unless the walk might get another.
fn list(folder: &Entry) -> Result<Option<Vec<Result<Node>>>> {
    if folder.contains_itself() {
        return Ok(None);
    }
    watch(|| {
        let nodes = folder.evidence().tree()?.children(folder.node())?;
        let nodes: Vec<_> = nodes.take(LONGEST_LISTING).take_while(|_| !is_pending()).collect();
        let may_change = nodes.iter().any(|it| it.as_ref().is_err_and(Error::may_pass));
        Ok((nodes.len() < LONGEST_LISTING && !may_change).then_some(nodes))
    })
}
