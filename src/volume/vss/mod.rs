//! The shadow copies of an NTFS volume, from Windows Server 2003 on.
//!
//! A store holds the blocks of 16 KiB that were overwritten between its copy and the next. The
//! bitmaps of the blocks that were free, and so were never saved, are not read.

mod blocks;
mod catalog;
mod map;

use std::slice;

use self::blocks::{Header, Kind, Link};
use self::catalog::{Catalog, Description, ShadowCopy};
use self::map::BlockMap;
use crate::finding::Findings;
use crate::format::Cover;
use crate::limit::Limits;
use crate::source::mapping::Mapped;
use crate::{Check, Confidence, Error, ErrorKind, Finding, Format, Guid, Input, Job, Layer};
use crate::{Probe, Properties, Result, Snapshot, Source, Value};

const FORMAT: &str = "vss";

pub(crate) fn format() -> Format {
    Format::cover(FORMAT, "Volume shadow copies of Windows", probe, ShadowCopies::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let header = Header::seen_by(probe).filter(|_| probe.input().cover() != Some(FORMAT));
    let catalog = header.map(|header| header.catalog.get()).filter(|offset| *offset != 0);
    // A header can outlive its file system, and then its lost catalog is no damage.
    Confidence::Certain.when(catalog.is_some_and(|at| {
        probe.has(3, b"NTFS    ")
            || probe.record(at).is_some_and(|it: Link| it.is(Kind::Catalog, at))
    }))
}

struct ShadowCopies {
    header: Header,
    catalog: Catalog,
    /// One for each copy of the catalog.
    descriptions: Vec<Option<Description>>,
    /// The number of the chosen copy, and its bytes.
    chosen: Option<(usize, Result<Source>)>,
    limits: Limits,
    findings: Findings,
}

impl ShadowCopies {
    fn open(input: &Input) -> Result<Self> {
        let (header, findings) = (Header::read(input.source())?, Findings::new(FORMAT));
        let catalog = Catalog::read(input, &header);
        catalog.damage.iter().for_each(|error| findings.damage(error.cause()));
        // A copy's GUID is in its store. Other volumes are searched for it only at need.
        let wants_guid = input.wanted_snapshot().is_some_and(|it| it.parse::<usize>().is_err());
        let descriptions = match (header.other_storage(), catalog.copies.last()) {
            (None, _) => describe(&catalog.copies, &catalog, &findings),
            (Some(id), Some(copy))
                if wants_guid && let Ok(storage) = find_storage(input, id, copy) =>
            {
                describe(&catalog.copies, &storage, &findings)
            }
            _ => catalog.copies.iter().map(|_| None).collect(),
        };
        let limits = *input.limits();
        let mut all = Self { header, catalog, descriptions, chosen: None, limits, findings };
        if let Some((number, index)) = all.choose(input)? {
            let copy = all.read_copy(input, index);
            let copy = copy.map_err(|error| error.context(format_args!("shadow copy {number}")));
            all.chosen = Some((number, copy));
        }
        Ok(all)
    }

    /// The copies that are not deleted: the number of each, and its index among all.
    fn numbered(&self) -> impl Iterator<Item = (usize, usize)> {
        let copies = &self.catalog.copies;
        (1..).zip((0..copies.len()).filter(|index| !copies[*index].is_deleted))
    }

    /// The GUID that Windows shows, or that of the store while that is out of reach.
    fn id_of(&self, index: usize) -> Guid {
        self.descriptions[index].as_ref().map_or(self.catalog.copies[index].store, |it| it.id)
    }

    fn choose(&self, input: &Input) -> Result<Option<(usize, usize)>> {
        let (mut names, mut copies) = (Vec::new(), Vec::new());
        for (number, index) in self.numbered() {
            let ids =
                [self.id_of(index), self.catalog.copies[index].store].map(|it| it.to_string());
            // Windows prints a GUID in either case, and mostly in braces.
            for id in ids.into_iter().flat_map(|id| [id.to_uppercase(), id]) {
                let spellings = [format!("{{{id}}}"), id];
                names.extend(spellings.map(|it| Snapshot::new(number.to_string(), it, None)));
            }
            copies.resize(names.len(), (number, index));
        }
        Ok(input.chosen_snapshot(&names)?.map(|found| copies[found]))
    }

    fn read_copy(&mut self, input: &Input, index: usize) -> Result<Source> {
        // What is lost of a catalog could be any copy, so neither numbers nor bytes would be sure.
        self.catalog.damage.clone().map_or(Ok(()), Err)?;
        let copies = &self.catalog.copies[index..];
        let other = self.header.other_storage().map(|id| find_storage(input, id, &copies[0]));
        let other = other.transpose()?;
        if let Some(storage) = &other {
            self.descriptions = describe(&self.catalog.copies, storage, &self.findings);
        }
        let storage = other.as_ref().unwrap_or(&self.catalog);
        let map = BlockMap::read(input.source(), storage, copies, &self.limits)?;
        if let Some(error) = map.lost() {
            let cause = error.cause();
            self.findings.damage(format_args!("{cause}; only blocks saved before it can be read"));
        }
        if copies.windows(2).any(|pair| pair[1].sequence - pair[0].sequence > 1) {
            self.findings
                .damage("a newer copy is not in the catalog, so some blocks may be too new");
        }
        self.findings.note("space that is free in a shadow copy may hold what was written later");
        Ok(Source::new(Mapped::plain(FORMAT, copies[0].volume_len, map)))
    }

    fn properties_of(&self, index: usize, number: Option<usize>) -> Properties {
        let (copy, description) = (&self.catalog.copies[index], self.descriptions[index].as_ref());
        Properties::new()
            .with_some("number", number)
            .with_some("deleted", copy.is_deleted.then_some(true))
            .with_some("created", copy.created)
            .with_some("id", description.map(|it| it.id))
            .with_some("set_id", description.map(|it| it.set))
            .with("store_id", copy.store)
            .with_some("machine", description.map(|it| it.machine.as_str()))
            .with_some("attributes", description.map(|it| it.attributes))
            .with("size", Value::Size(copy.volume_len))
    }
}

fn describe(
    copies: &[ShadowCopy],
    storage: &Catalog,
    findings: &Findings,
) -> Vec<Option<Description>> {
    let report = |copy: &ShadowCopy, error: Error| {
        findings.damage(format_args!("the store {}: {}", copy.store, error.cause()));
    };
    copies.iter().map(|copy| storage.describe(copy).map_err(|it| report(copy, it)).ok()).collect()
}

/// The catalog of the volume `id`. Of several images of it, one that has the store of `copy`.
fn find_storage(input: &Input, id: Guid, copy: &ShadowCopy) -> Result<Catalog> {
    let neighbours = input.neighbours()?;
    // A shadow copy of that volume has its header, too, but not its stores.
    let live = neighbours.iter().filter(|volume| volume.cover() != Some(FORMAT));
    let catalogs = live.filter_map(|volume| {
        let header = Header::read(volume.source()).ok().filter(|header| header.volume() == id)?;
        Some(Catalog::read(volume, &header))
    });
    catalogs.min_by_key(|catalog| !catalog.holds(copy)).ok_or_else(|| {
        let cause = format!("its store is on the volume {id}; add that disk with --with");
        Error::new(ErrorKind::MissingFile, cause)
    })
}

impl Layer for ShadowCopies {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let mut numbers = 1..;
        let copies = self.catalog.copies.iter().enumerate().map(|(index, copy)| {
            self.properties_of(index, if copy.is_deleted { None } else { numbers.next() })
        });
        let most_stored =
            Some(self.header.most_stored.get()).filter(|it| (1..u64::MAX).contains(it));
        Properties::new()
            .with("volume_id", self.header.volume())
            .with_some("storage_volume_id", self.header.other_storage())
            .with_some("maximum_size", most_stored.map(Value::Size))
            .with_some("chosen", self.chosen.as_ref().map(|(number, _)| *number))
            .with_list("copies", copies)
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }

    fn snapshots(&self) -> Vec<Snapshot> {
        let snapshot = |(number, index): (usize, usize)| {
            let created = self.catalog.copies[index].created;
            Snapshot::new(number.to_string(), self.id_of(index).to_string(), created)
        };
        self.numbered().map(snapshot).collect()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        let Catalog { volume, copies, .. } = &self.catalog;
        let check = |copy: &ShadowCopy| {
            let map = BlockMap::read(volume, &self.catalog, slice::from_ref(copy), &self.limits);
            Check::of_outcome(FORMAT, format_args!("store {}", copy.store), map.map(drop))
        };
        copies.iter().filter(|_| self.header.other_storage().is_none()).map(check).collect()
    }
}

impl Cover for ShadowCopies {
    fn inside(&self) -> Result<Source> {
        self.chosen.as_ref().map_or_else(|| Ok(self.catalog.volume.clone()), |it| it.1.clone())
    }

    fn stands_aside(&self) -> bool {
        self.chosen.is_none()
    }
}
