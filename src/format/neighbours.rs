//! Finding the other volumes that a volume needs: in the opened file, and in the further disks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::source::deferred::Memo;
use crate::{Format, Input, Limit, Probe, Result};

/// What ties a volume to the other members of its array, group or file system.
#[derive(Clone)]
pub(crate) struct Membership {
    /// Members that share any of these belong together: the group's id, or the ids of members.
    pub(crate) ties: Vec<Vec<u8>>,
    /// How many members the whole has, if this one knows. It spares a longer search.
    pub(crate) count: Option<usize>,
}

/// A disk or a volume, at any depth.
#[derive(Clone)]
pub(crate) struct Neighbour {
    pub(crate) input: Input,
    pub(crate) membership: Option<(&'static str, Membership)>,
}

/// How far a survey goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// Through images and partition tables.
    Plain,
    /// Through arrays, groups and encryption, too, which may ask for passwords.
    All,
}

/// Lists the volumes of a disk and of the further disks. It stands above the formats that need it.
pub(crate) type Survey = fn(&Input, Reach) -> Result<Vec<Neighbour>>;

/// Where an input's neighbours come from.
#[derive(Clone)]
pub(crate) enum Neighbours {
    /// From a survey of the disk on which it lies, made when it is first needed.
    Around(Arc<Disk>),
    /// From the survey that is opening it, and so cannot be asked.
    Given(Arc<[Neighbour]>),
}

pub(crate) struct Disk {
    input: Input,
    surveys: [Memo<Arc<[Neighbour]>>; 2],
    volumes: AtomicU64,
}

impl Neighbours {
    pub(crate) fn none() -> Self {
        Self::Given(Arc::default())
    }

    pub(crate) fn around(disk: &Input) -> Self {
        let input = disk.with_neighbours(Self::none());
        Self::Around(Arc::new(Disk { input, surveys: <_>::default(), volumes: 0.into() }))
    }

    fn within(&self, reach: Reach) -> Result<Arc<[Neighbour]>> {
        match self {
            Self::Given(all) => Ok(all.clone()),
            Self::Around(disk) => {
                let survey = || (disk.input.session.survey)(&disk.input, reach).map(Arc::from);
                disk.surveys[reach as usize].get_or_make(survey).cloned()
            }
        }
    }
}

impl Membership {
    /// Those of `all` that are in the same group of this `format`, in their order.
    pub(crate) fn among<'a>(&self, format: &str, all: &'a [Neighbour]) -> Vec<&'a Neighbour> {
        let ties_of = |it: &'a Neighbour| match &it.membership {
            Some((own, membership)) if *own == format => &membership.ties[..],
            _ => &[],
        };
        let tied_to = |ties: &[Vec<u8>]| -> Vec<&'a Neighbour> {
            all.iter().filter(|it| ties_of(it).iter().any(|tie| ties.contains(tie))).collect()
        };
        // A member that knows only itself is tied to the rest by one that knows them all.
        let widest = tied_to(&self.ties).into_iter().map(ties_of).max_by_key(|ties| ties.len());
        tied_to(&[&self.ties, widest.unwrap_or_default()].concat())
    }
}

impl Input {
    /// Every disk and volume of the opened file and of the further disks, this one among them.
    pub(crate) fn neighbours(&self) -> Result<Vec<Self>> {
        Ok(self.neighbours.within(Reach::All)?.iter().map(|it| it.input.clone()).collect())
    }

    /// This volume, and then the other members of its group in `format`. Copies and stale members
    /// are among them.
    pub(crate) fn members(&self, format: &str) -> Result<Vec<Self>> {
        let mut members = self.members_in_order(self.formats().named(format)?)?;
        members.retain(|member| member.path != self.path);
        members.insert(0, self.clone());
        Ok(members)
    }

    /// The earlier member of this volume's group in the opened file, under which the group shows.
    pub(crate) fn shown_under(&self, format: &Format) -> Result<Option<Self>> {
        let mut own = self.members_in_order(format)?;
        own.retain(|member| !member.is_further());
        let is_later = own.iter().skip(1).any(|member| member.path == self.path);
        Ok(is_later.then(|| own.swap_remove(0)))
    }

    fn members_in_order(&self, format: &Format) -> Result<Vec<Self>> {
        let own = format.membership.and_then(|membership| membership(&Probe::new(self)));
        let Some(own) = own.filter(|it| it.count != Some(1)) else { return Ok(Vec::new()) };
        let within = |reach| -> Result<Vec<Self>> {
            let all = self.neighbours.within(reach)?;
            Ok(own.among(format.name(), &all).iter().map(|it| it.input.clone()).collect())
        };
        match within(Reach::Plain)? {
            near if own.count.is_some_and(|count| near.len() >= count) => Ok(near),
            _ => within(Reach::All),
        }
    }

    /// Counts a volume that is opened on this disk. Groups inside groups can multiply them.
    pub(crate) fn count_volume(&self) -> Result<()> {
        let Neighbours::Around(disk) = &self.neighbours else { return Ok(()) };
        let count = disk.volumes.fetch_add(1, Ordering::Relaxed) + 1;
        self.limits().check(Limit::Volumes, count, "the number of volumes").map(drop)
    }
}
