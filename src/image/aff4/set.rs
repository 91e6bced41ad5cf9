//! The volumes that belong together, as one store of statements and members.

use super::graph::MOST_FACTS;
use super::resource::Resource;
use super::volume::Volume;
use super::{FORMAT, siblings};
use crate::container::zip::{Archive, Member};
use crate::finding::Findings;
use crate::source::deferred::Memo;
use crate::{Error, ErrorKind, Finding, Input, Result, Source, interrupt};

/// The most encrypted streams that are named as left out.
const MOST_UNOPENED: usize = 64;

/// Where a resource is first described.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    volume: u32,
    record: u32,
}

pub(crate) struct Set {
    pub(super) input: Input,
    pub(super) format: &'static str,
    pub(super) volumes: Vec<Volume>,
    pub(crate) findings: Findings,
    /// Why resources may be missing.
    pub(crate) errors: Vec<Error>,
    /// One for each encrypted stream that is left out.
    pub(crate) unopened: Vec<Error>,
    /// Those of any stream, in order.
    bevy_numbers: Memo<Vec<u64>>,
}

impl Set {
    /// Opens a set from any of its volumes. The findings are made in `format`.
    pub(crate) fn open(input: &Input, format: &'static str) -> Result<Self> {
        let (volumes, errors, unopened, bevy_numbers) = Default::default();
        let (input, findings) = (input.clone(), Findings::new(format));
        let mut set = Self { input, format, volumes, findings, errors, unopened, bevy_numbers };
        siblings::gather(&mut set).map_err(|error| error.in_format(FORMAT).without_range())?;
        for volume in &set.volumes {
            let owner = if set.volumes.len() > 1 { &format!("{}: ", volume.file_name) } else { "" };
            for finding in volume.findings.to_vec() {
                let make = if finding.is_damage() { Finding::damage } else { Finding::note };
                set.findings.add(make(format, format!("{owner}{}", finding.message())));
            }
            set.errors.extend(volume.errors.iter().map(|it| it.clone().context(&volume.file_name)));
        }
        set.errors.iter().for_each(|error| set.findings.damage(error.cause()));
        set.unopened = set.find_unopened();
        set.unopened.iter().for_each(|error| set.findings.note(error.cause()));
        match set.errors.first() {
            Some(error) if set.resources().next().is_none() => Err(error.clone()),
            _ => Ok(set),
        }
    }

    fn find_unopened(&self) -> Vec<Error> {
        if !self.volumes.iter().any(|volume| volume.graph.mentions("encrypted_stream")) {
            return Vec::new();
        }
        let streams = self.resources().filter(|(_, it)| it.is_encrypted() && !it.is_image());
        let others = streams.skip(self.encrypted_stream().is_some().into());
        others.take(MOST_UNOPENED).map(|(_, stream)| not_decrypted(stream.name())).collect()
    }

    pub(super) fn open_volume(&self, file: &Input) -> Result<Volume> {
        Volume::open(file, self.format, self.volumes.last().map_or(0, |last| last.graph.spent))
    }

    /// It has no facts if nothing is said of it.
    pub(crate) fn resource(&self, name: &str) -> Resource<'_> {
        let mut resource = Resource { name: name.into(), facts: Vec::new() };
        let cut = self.volumes.iter().filter(|volume| !volume.graph.add_to(&mut resource)).count();
        // Nothing needs a volume's list of its contents.
        if cut > 0 && self.volumes.iter().all(|volume| volume.name != name) {
            self.findings.damage(format_args!("facts of {name} past {MOST_FACTS} are left out"));
        }
        resource
    }

    pub(crate) fn resource_at(&self, place: Place) -> Resource<'_> {
        self.resource(&self.volumes[place.volume as usize].graph.subject_at(place.record))
    }

    /// Each once, in the order in which they are described. An interruption ends them.
    pub(crate) fn resources(&self) -> impl Iterator<Item = (Place, Resource<'_>)> {
        let subjects = (0..).zip(&self.volumes).flat_map(|(volume, it)| {
            it.graph.subjects().map(move |(record, name)| (Place { volume, record }, name))
        });
        let is_first = |(place, name): &(Place, String)| {
            let mut firsts =
                (0..).zip(&self.volumes).map(|(at, it)| (at, it.graph.places_of(name).next()));
            firsts.find(|(_, first)| first.is_some()) == Some((place.volume, Some(place.record)))
        };
        (subjects.take_while(|_| interrupt::check().is_ok()).filter(is_first))
            .map(|(place, name)| (place, self.resource(&name)))
    }

    /// The disks, files and folders.
    pub(crate) fn images(&self) -> impl Iterator<Item = (Place, Resource<'_>)> {
        self.resources().filter(|(_, resource)| resource.is_image())
    }

    /// The stream that holds an encrypted volume, if that is all that there is.
    pub(crate) fn encrypted_stream(&self) -> Option<Resource<'_>> {
        let mut resources = self.resources().map(|(_, resource)| resource);
        self.images().next().is_none().then(|| resources.find(Resource::is_encrypted))?
    }

    /// Whether it holds files, and not the one image of a disk or of memory.
    pub(crate) fn is_logical(&self) -> bool {
        let mut images = self.images();
        match (images.next(), images.next()) {
            (Some((_, only)), None) => only.is(&["file_image"]) || only.is_folder(),
            (None, _) => self.encrypted_stream().is_some(),
            _ => true,
        }
    }

    /// The member for `name`, in whichever volume.
    pub(super) fn member(&self, name: &str) -> Result<Option<(&Archive, Member)>> {
        let mut failure = None;
        for volume in &self.volumes {
            match volume.member(name) {
                Ok(Some(member)) => return Ok(Some((&volume.archive, member))),
                Ok(None) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        // A volume can also say outright which member it is.
        if let Some(stored) = self.resource(name).text("file_name") {
            for Volume { archive, .. } in &self.volumes {
                if let Some(member) = archive.find(stored)? {
                    return Ok(Some((archive, member)));
                }
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// The contents of a member, whose CRC is checked when they are read whole.
    pub(super) fn data(&self, name: &str) -> Result<Option<Source>> {
        self.member(name)?.map(|(archive, member)| archive.checked_data(&member)).transpose()
    }

    pub(super) fn needed_data(&self, name: &str) -> Result<Source> {
        self.data(name)?.ok_or_else(|| missing(name))
    }

    /// With these, a run of missing bevies is stepped over at once.
    pub(super) fn bevy_numbers(&self) -> Result<&[u64]> {
        let gather = || {
            let mut numbers = Vec::new();
            for member in self.volumes.iter().flat_map(|volume| volume.archive.members()) {
                let member = member?;
                let last = member.name().rsplit(|byte| b"/\\".contains(byte)).next();
                let last = last.and_then(|it| str::from_utf8(it).ok());
                numbers.extend(last.and_then(|it| it.parse::<u64>().ok()));
            }
            numbers.sort_unstable();
            numbers.dedup();
            Ok(numbers)
        };
        self.bevy_numbers.get_or_make(gather).map(Vec::as_slice)
    }
}

pub(super) fn missing(name: &str) -> Error {
    let cause = format_args!("{name} is in none of the volumes that were found");
    Error::new(ErrorKind::MissingFile, cause).in_format(FORMAT)
}

pub(super) fn not_decrypted(name: &str) -> Error {
    let cause = format_args!("{name} is encrypted, and is read only as the sole content of a set");
    Error::unsupported(FORMAT, cause)
}
