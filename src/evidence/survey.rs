//! Listing every volume of a disk and of the further disks, for the formats that span several.
//!
//! The tree of the evidence cannot serve, since opening one member would open the others, and they
//! the first. Here each group is put together once, from the members that are known by then.

use super::detect::{self, Place};
use crate::finding::Findings;
use crate::format::{Neighbour, Neighbours, Opened, Reach, Role};
use crate::image::raw;
use crate::{Input, Limit, Probe, Result, interrupt};

pub(super) fn survey(disk: &Input, reach: Reach) -> Result<Vec<Neighbour>> {
    let mut survey = Survey { found: Vec::new(), covers: Vec::new(), members: Vec::new() };
    survey.visit(disk.clone(), Place::Disk)?;
    disk.further_disks().try_for_each(|further| survey.visit(further, Place::File))?;
    while reach == Reach::All
        && let Some((index, place)) = survey.covers.pop().or_else(|| survey.next_group())
    {
        let neighbours = Neighbours::Given(survey.found.as_slice().into());
        survey.open(&survey.found[index].input.with_neighbours(neighbours), place)?;
    }
    Ok(survey.found)
}

struct Survey {
    found: Vec<Neighbour>,
    /// Those of `found` that are still to be opened, by index: on their own, and as groups.
    covers: Vec<(usize, Place)>,
    members: Vec<(usize, Place)>,
}

impl Survey {
    fn visit(&mut self, input: Input, place: Place) -> Result<()> {
        interrupt::check()?;
        let (index, probe) = (self.found.len(), Probe::new(&input));
        input.limits().check(Limit::Volumes, index as u64, "the number of volumes")?;
        let format = detect::likeliest(&probe, place);
        let membership = format.and_then(|it| Some((it.name(), it.membership?(&probe)?)));
        let (role, is_member) = (format.map(|format| format.role), membership.is_some());
        self.found.push(Neighbour { input: input.with_neighbours(Neighbours::none()), membership });
        match role {
            Some(Role::Cover | Role::VolumeSystem) if is_member => {
                self.members.push((index, place))
            }
            Some(Role::Cover) => self.covers.push((index, place)),
            Some(Role::Image | Role::VolumeSystem) => self.open(&input, place)?,
            _ => {}
        }
        Ok(())
    }

    /// Visits what lies in a layer. What is wrong with the opened file is told when it is entered,
    /// but a further disk never is.
    fn open(&mut self, input: &Input, place: Place) -> Result<()> {
        let inside = match detect::open(input, place, &Findings::new(raw::FORMAT)) {
            Ok((Opened::Image(image), _)) => vec![(detect::decoded(input, &image), Place::Disk)],
            Ok((Opened::Cover(cover), _)) => {
                vec![(detect::behind(input, &*cover), place.behind_cover())]
            }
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
        let mut readable =
            inside.into_iter().filter_map(|(inner, place)| Some((inner.ok()?, place)));
        readable.try_for_each(|(inner, place)| self.visit(inner, place))
    }

    /// Takes out a group and gives the member that it shows under. One that is whole comes first,
    /// since it may hold what another lacks.
    fn next_group(&mut self) -> Option<(usize, Place)> {
        let group_of = |index: usize| {
            let (format, own) = self.found[index].membership.as_ref()?;
            let members = own.among(format, &self.found);
            Some((own.count.is_some_and(|count| members.len() >= count), members))
        };
        let mut groups = self.members.iter().filter_map(|(index, _)| group_of(*index));
        let (_, group) =
            groups.clone().find(|(is_whole, _)| *is_whole).or_else(|| groups.next())?;
        let is_in_group =
            |index: usize| group.iter().any(|it| std::ptr::eq(*it, &self.found[index]));
        let (taken, rest): (Vec<_>, _) = self.members.iter().partition(|it| is_in_group(it.0));
        self.members = rest;
        taken.into_iter().min_by_key(|(index, _)| self.found[*index].input.is_further())
    }
}
