//! One segment file, and the groups of chunks in it.

use std::ops::Range;

use super::file_header::{Stated, Variant};
use super::geometry::Geometry;
use super::recovery;
use super::section::{self, Kind, Section};
use super::table::{Entries, Table};
use super::version2::{self, NumberedTable};
use crate::finding::Findings;
use crate::{Error, ErrorKind, Input, Result, Source};

/// Real case data has a few kilobytes, and a few bytes of bzip2 can stand for many megabytes.
const LONGEST_TEXT: u64 = 4 << 20;

pub(super) struct Segment {
    pub(super) name: String,
    pub(super) source: Source,
    pub(super) sections: Vec<Section>,
    number: u32,
    pub(super) variant: Variant,
    pub(super) stated: Stated,
}

/// Consecutive chunks of the disk, as a segment gives them.
pub(super) enum Group {
    Listed(Table),
    /// By a table of version 2, which says where in the disk they belong.
    Numbered(NumberedTable),
    /// Found by reading through them, since their table is lost.
    Recovered(Entries),
    /// Any number of chunks may be lost here.
    Gap(Error),
}

impl Segment {
    pub(super) fn read(file: &Input, number: u32, variant: Variant, findings: &Findings) -> Self {
        let (name, source) = (file.display_name(), file.source().clone());
        let stated = variant.read_header(&source).ok().flatten().unwrap_or_default();
        if stated.number != number {
            findings
                .damage(format_args!("{name}: the file header is not that of segment {number}"));
        }
        let report = |fault| findings.damage(format_args!("{name}: {fault}"));
        let sections = match variant.is_version_2 {
            true => version2::read_chain(&source, report),
            false => section::read_chain(&source, report),
        };
        if sections.iter().any(|section| section.kind == Kind::Incomplete) {
            findings.damage(format_args!("{name}: the acquisition was interrupted here"));
        }
        Self { name, source, sections, number, variant, stated }
    }

    pub(super) fn ends_with(&self, kind: Kind) -> bool {
        self.sections.last().is_some_and(|section| section.kind == kind)
    }

    /// Some writers end every segment of an L01 with `done`, but only the last has the tree.
    pub(super) fn promises_more(&self) -> bool {
        let lacks_tree =
            || self.sections.iter().all(|it| !matches!(it.kind, Kind::Tree | Kind::Lost));
        self.ends_with(Kind::Next)
            || self.variant.is_logical() && self.ends_with(Kind::Done) && lacks_tree()
    }

    /// The header has no checksum, so a number that no segment up to `last` has is taken for damage.
    pub(super) fn may_be(&self, number: u32, last: u32) -> bool {
        self.stated.number == number || !(1..=last).contains(&self.stated.number)
    }

    /// Whether its place in the set rests on its file name alone.
    pub(super) fn is_in_doubt(&self) -> bool {
        self.number > 1 && self.stated.number != self.number
    }

    /// The data of a section that is read whole.
    pub(super) fn read_whole(&self, section: &Section, input: &Input) -> Result<Vec<u8>> {
        let file = input.with_source(self.source.clone());
        let bytes = file.read_table(section.start, section.len(), "the size of a section")?;
        if !self.variant.is_version_2 {
            return Ok(bytes);
        }
        let (data, is_sound) = version2::read_data(&self.source, section, bytes)?;
        is_sound.then_some(data).ok_or_else(|| Error::malformed("its MD5 is wrong"))
    }

    /// The data of a section of compressed text.
    pub(super) fn expand(&self, section: &Section, input: &Input) -> Result<Vec<u8>> {
        self.stated.method.expand(&self.read_whole(section, input)?, LONGEST_TEXT)
    }

    pub(super) fn groups(
        &self,
        input: &Input,
        geometry: &Geometry,
        findings: &Findings,
    ) -> Vec<Group> {
        let mut scan = Scan {
            segment: self,
            geometry,
            findings,
            groups: Vec::new(),
            chunks: None,
            lost: None,
        };
        let mut sections = self.sections.iter().peekable();
        while let Some(section) = sections.next() {
            match section.kind {
                Kind::Sectors => {
                    scan.settle();
                    scan.chunks = Some(section.start..section.end);
                }
                Kind::Table | Kind::Table2 => {
                    let mirror = sections
                        .next_if(|it| section.kind == Kind::Table && it.kind == Kind::Table2);
                    scan.add_table(section, mirror);
                }
                Kind::NumberedTable => {
                    scan.settle();
                    let table = NumberedTable::open(self, section, input.cache());
                    let table = table.inspect_err(|error| findings.damage(error.cause()));
                    scan.groups.push(table.map_or_else(Group::Gap, Group::Numbered));
                }
                Kind::Lost => _ = scan.lost.get_or_insert(section.start),
                _ => {}
            }
        }
        scan.settle();
        if !self.ends_with(Kind::Next) && !self.ends_with(Kind::Done) {
            let cause = format!("{} is cut off at {} bytes", self.name, self.source.len());
            scan.groups.push(Group::Gap(Error::new(ErrorKind::Truncated, cause)));
        }
        scan.groups
    }
}

struct Scan<'a> {
    segment: &'a Segment,
    geometry: &'a Geometry,
    findings: &'a Findings,
    groups: Vec<Group>,
    /// Stored chunks that no table has listed yet.
    chunks: Option<Range<u64>>,
    /// Where sections were lost since the last table.
    lost: Option<u64>,
}

impl Scan<'_> {
    fn add_table(&mut self, section: &Section, mirror: Option<&Section>) {
        let table = match Table::open(self.segment, section, mirror, self.geometry, self.findings) {
            Ok(table) => table,
            Err(error) => {
                self.findings.damage(format_args!("{}: {}", self.segment.name, error.cause()));
                self.lost = self.lost.or(self.chunks.is_none().then_some(section.start));
                return self.settle();
            }
        };
        // A table that lists the waiting chunks shows that no group was lost in between.
        let lists =
            |chunks: &Range<u64>| table.first_offset().is_ok_and(|first| chunks.contains(&first));
        if self.lost.is_none() || self.chunks.as_ref().is_some_and(lists) {
            (self.chunks, self.lost) = (None, None);
        }
        self.settle();
        self.groups.push(Group::Listed(table));
    }

    /// Accounts for the chunks and sections that no table will.
    fn settle(&mut self) {
        let Segment { name, source, .. } = self.segment;
        if let Some(stored) = self.chunks.take() {
            let (entries, stop) =
                recovery::read_through(source, stored.clone(), self.geometry.chunk_len);
            self.findings.damage(format_args!(
                "{name}: the chunks at offset {} have no usable table; {} were found by reading through them",
                stored.start,
                entries.len()
            ));
            self.groups.push(Group::Recovered(entries));
            // Where the file is cut off, that is the better reason.
            self.lost =
                self.lost.or((stop < stored.end && stored.end < source.len()).then_some(stop));
        }
        if let Some(offset) = self.lost.take() {
            let error = Error::malformed(format_args!(
                "{name} is damaged, and the places of chunks are lost"
            ));
            self.groups.push(Group::Gap(error.at(offset)));
        }
    }
}
