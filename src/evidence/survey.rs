//! Listing every volume of a disk and of the further disks, for the formats that span several.
//!
//! The tree of the evidence cannot serve, since opening one member would open the others, and they
//! the first. Here each group is put together once, from the members that are known by then.

use std::collections::{HashMap, HashSet};
use std::ptr::from_ref;

use super::detect::{self, Place};
use crate::finding::Findings;
use crate::format::{Membership, Neighbour, Neighbours, Opened, Reach, Role};
use crate::image::raw;
use crate::{Input, Limit, Probe, Result, interrupt};

pub(super) fn survey(disk: &Input, reach: Reach) -> Result<Vec<Neighbour>> {
    let mut survey = Survey::default();
    survey.visit(disk.clone(), Place::Disk, vec![0])?;
    for (number, further) in (1..).zip(disk.further_disks()) {
        survey.visit(further, Place::File, vec![number])?;
    }
    while reach == Reach::All
        && let Some((index, place)) = survey.covers.pop().or_else(|| survey.next_group())
    {
        let neighbours = Neighbours::Given(survey.in_order().into());
        survey.open(index, &survey.found[index].input.with_neighbours(neighbours), place)?;
    }
    Ok(survey.in_order())
}

#[derive(Default)]
struct Survey {
    found: Vec<Neighbour>,
    /// For each of `found`, the number of its disk and of each volume on the way to it.
    routes: Vec<Vec<usize>>,
    /// Those of `found` that are still to be opened, by index: on their own, and as groups.
    covers: Vec<(usize, Place)>,
    members: Vec<(usize, Place)>,
}

impl Survey {
    /// In the order of a listing, although what lies behind a cover is found last.
    fn in_order(&self) -> Vec<Neighbour> {
        let mut all: Vec<_> = self.routes.iter().zip(&self.found).collect();
        all.sort_by_key(|(route, _)| *route);
        all.into_iter().map(|(_, neighbour)| neighbour.clone()).collect()
    }

    fn visit(&mut self, input: Input, place: Place, route: Vec<usize>) -> Result<()> {
        interrupt::check()?;
        let (index, probe) = (self.found.len(), Probe::new(&input));
        input.limits().check(Limit::Volumes, index as u64, "the number of volumes")?;
        let format = detect::likeliest(&probe, place);
        let membership = format.and_then(|it| Some((it.name(), it.membership?(&probe)?)));
        let (role, is_member) = (format.map(|format| format.role), membership.is_some());
        self.found.push(Neighbour { input: input.with_neighbours(Neighbours::none()), membership });
        self.routes.push(route);
        match role {
            Some(Role::Cover | Role::VolumeSystem) if is_member => {
                self.members.push((index, place))
            }
            Some(Role::Cover) => self.covers.push((index, place)),
            Some(Role::Image | Role::VolumeSystem) => self.open(index, &input, place)?,
            _ => {}
        }
        Ok(())
    }

    /// Visits what lies in a layer. What is wrong with the opened file is told when it is entered,
    /// but a further disk never is.
    fn open(&mut self, index: usize, input: &Input, place: Place) -> Result<()> {
        let inside = match detect::open(input, place, &Findings::new(raw::FORMAT)) {
            Ok((Opened::Image(image), _)) => vec![(detect::decoded(input, &image), Place::Disk)],
            Ok((Opened::Cover(cover), _)) => {
                vec![(detect::behind(input, &*cover), place.behind_cover())]
            }
            Ok((Opened::Decrypted(_, plain), _)) => vec![(Ok(*plain), place)],
            Ok((Opened::Volumes(table), _)) => (table.volumes().iter())
                .map(|it| {
                    (
                        input.volume(&it.name(), it.source().clone(), it.place()),
                        place.of_volume(it.place(), false),
                    )
                })
                .collect(),
            Err(detect::Refusal::Wrapped(error)) => return Err(error.context(input.display_path())),
            _ => Vec::new(),
        };
        let readable = inside.into_iter().filter_map(|(inner, place)| Some((inner.ok()?, place)));
        readable.enumerate().try_for_each(|(number, (inner, place))| {
            self.visit(inner, place, [&self.routes[index][..], &[number]].concat())
        })
    }

    /// Takes out a group and gives the member that it shows under. One that is whole comes first,
    /// since it may hold what another lacks.
    fn next_group(&mut self) -> Option<(usize, Place)> {
        let membership_of = |index: usize| self.found[index].membership.as_ref();
        let mut counts = HashMap::<_, usize>::new();
        for (format, own) in self.found.iter().filter_map(|it| it.membership.as_ref()) {
            own.ties.iter().for_each(|tie| *counts.entry((format, tie)).or_default() += 1);
        }
        let is_whole = |(format, own): &&(&'static str, Membership)| {
            let present = own.ties.iter().filter_map(|tie| counts.get(&(format, tie))).max();
            own.count.zip(present).is_some_and(|(count, present)| *present >= count)
        };
        let mut waiting = self.members.iter().filter_map(|(index, _)| membership_of(*index));
        let (format, own) = waiting.clone().find(is_whole).or_else(|| waiting.next())?;
        let group: HashSet<_> = own.among(format, &self.found).into_iter().map(from_ref).collect();
        let is_in_group = |index: usize| group.contains(&from_ref(&self.found[index]));
        let (taken, rest): (Vec<_>, _) = self.members.iter().partition(|it| is_in_group(it.0));
        self.members = rest;
        taken.into_iter().min_by_key(|(index, _)| &self.routes[*index])
    }
}
