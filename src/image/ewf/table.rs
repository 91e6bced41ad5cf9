//! Chunk tables. One is read whole when it is first needed, since its checksum covers it whole.

use super::FORMAT;
use super::geometry::Geometry;
use super::section::{Section, has_checksum, read_checked};
use super::segment::Segment;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64, records};
use crate::source::cache::Weigh;
use crate::{Error, Limit, Result, Source};

const HEADER_LEN: u64 = size_of::<TableHeader>() as u64;
const ENTRY_LEN: u64 = size_of::<Le32>() as u64;
const CHECKSUM_LEN: u64 = size_of::<Le32>() as u64;
const COMPRESSED: u32 = 1 << 31;

#[derive(FromBytes)]
#[repr(C)]
struct TableHeader {
    count: Le32,
    _padding: Le32,
    /// 0 before EnCase 6.
    base: Le64,
    _more_padding: Le32,
    _checksum: Le32,
}

/// Where a chunk is stored in its segment.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) at: u64,
    pub(super) len: u64,
    pub(super) storage: Storage,
}

/// How a chunk is stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storage {
    Compressed,
    /// As it is, and then its Adler-32.
    Checksummed,
    /// As it is. Only version 2 has this and the next.
    Bare,
    /// Not at all, since it repeats these bytes.
    Pattern([u8; 8]),
}

/// The places of consecutive chunks. A chunk ends where the next begins.
#[derive(Default)]
pub(super) struct Entries {
    /// Twice the offset, plus one if the chunk is compressed.
    packed: Vec<u64>,
    pub(super) end: u64,
}

impl Entries {
    pub(super) fn len(&self) -> u64 {
        self.packed.len() as u64
    }

    pub(super) fn push(&mut self, offset: u64, is_compressed: bool) {
        self.packed.push(offset.min(u64::MAX >> 1) << 1 | u64::from(is_compressed));
    }

    /// Only an offset between its neighbours' is believed: another could be some other chunk's.
    pub(super) fn place(&self, index: usize) -> Result<Place> {
        let offset = |index: Option<usize>| Some(self.packed.get(index?)? >> 1);
        let next = offset(index.checked_add(1)).map_or(self.end, |next| next.min(self.end));
        match offset(Some(index)) {
            Some(at)
                if at < next && offset(index.checked_sub(1)).is_none_or(|before| before < at) =>
            {
                let is_compressed = self.packed[index] & 1 != 0;
                let storage =
                    if is_compressed { Storage::Compressed } else { Storage::Checksummed };
                Ok(Place { at, len: next - at, storage })
            }
            _ => Err(Error::malformed("its entry in the table is out of order")),
        }
    }
}

impl Weigh for Entries {
    fn weight(&self) -> usize {
        self.packed.weight()
    }
}

/// A `table` section and its mirror `table2`, before their entries are read.
pub(super) struct Table {
    source: Source,
    segment_name: String,
    section: Section,
    /// Where the entries of each copy begin.
    copies: Vec<u64>,
    pub(super) count: u64,
    base: u64,
    has_checksum: bool,
}

impl Table {
    pub(super) fn open(
        segment: &Segment,
        section: &Section,
        mirror: Option<&Section>,
        geometry: &Geometry,
        findings: &Findings,
    ) -> Result<Self> {
        let (source, name) = (&segment.source, &segment.name);
        let footer_len = if geometry.has_table_checksums { CHECKSUM_LEN } else { 0 };
        let room =
            |copy: &Section| copy.end.min(source.len()).saturating_sub(copy.start + HEADER_LEN);
        let counted = |copy: &Section| match read_checked::<TableHeader>(source, copy.start) {
            Ok((header, true)) if u64::from(header.count.get()) * ENTRY_LEN <= room(copy) => {
                Some((header.count.get().into(), header.base.get()))
            }
            _ => None,
        };
        let (count, base) = match counted(section) {
            Some(counted) => counted,
            None => {
                let at = section.start;
                let unusable = || {
                    Error::corrupt(FORMAT, at, format_args!("the table at offset {at} is unusable"))
                };
                let inferred = || Some((count_before_chunks(source, section, footer_len)?, 0));
                let recounted = mirror.and_then(counted).or_else(inferred).ok_or_else(unusable)?;
                findings.damage(format_args!(
                    "{name}: the header of the table at offset {at} is damaged"
                ));
                recounted
            }
        };
        let copies =
            [section].into_iter().chain(mirror).map(|copy| copy.start + HEADER_LEN).collect();
        let has_checksum = footer_len > 0
            && count * ENTRY_LEN + footer_len <= section.len().saturating_sub(HEADER_LEN);
        let (source, segment_name) = (source.clone(), name.clone());
        Ok(Self { source, segment_name, section: *section, copies, count, base, has_checksum })
    }

    pub(super) fn first_offset(&self) -> Result<u64> {
        let entry: Le32 = self.source.read_record(self.section.start + HEADER_LEN)?;
        Ok(self.base.saturating_add((entry.get() & !COMPRESSED).into()))
    }

    /// The entries of the first sound copy. If none is sound, the chunks' own checksums decide.
    pub(super) fn load(&self, limits: &Limits, findings: &Findings) -> Result<Entries> {
        let mut fallback: Option<Result<Vec<u8>>> = None;
        let report = |outcome: &str| {
            let (name, at) = (&self.segment_name, self.section.start);
            findings.damage(format_args!("{name}: the table at offset {at} is damaged; {outcome}"));
        };
        for &at in &self.copies {
            match self.read_copy(at, limits) {
                Ok((bytes, true)) => {
                    fallback.inspect(|_| report("its mirror is used"));
                    return Ok(self.parse(&bytes, true));
                }
                other if fallback.as_ref().is_none_or(Result::is_err) => {
                    fallback = Some(other.map(|it| it.0))
                }
                _ => {}
            }
        }
        let bytes = fallback.transpose()?.unwrap_or_default();
        report("with no sound mirror, each entry counts only if its chunk's checksum holds");
        Ok(self.parse(&bytes, false))
    }

    /// Fails unless every copy is sound and the same.
    pub(super) fn check(&self, limits: &Limits) -> Result<()> {
        let mut first = None;
        for &at in &self.copies {
            let fault = |cause: &str| {
                Error::corrupt(FORMAT, at, format_args!("{}: {cause}", self.segment_name))
            };
            let (bytes, is_sound) = self.read_copy(at, limits)?;
            if !is_sound || !read_checked::<TableHeader>(&self.source, at - HEADER_LEN)?.1 {
                return Err(fault("a table has a wrong checksum"));
            }
            if *first.get_or_insert_with(|| bytes.clone()) != bytes {
                return Err(fault("a table and its mirror differ"));
            }
        }
        Ok(())
    }

    fn read_copy(&self, at: u64, limits: &Limits) -> Result<(Vec<u8>, bool)> {
        let len =
            limits.check(Limit::TableSize, self.count * ENTRY_LEN, "the size of a chunk table")?;
        let footer_len = if self.has_checksum { CHECKSUM_LEN as usize } else { 0 };
        let mut bytes = self.source.read_vec(at, len + footer_len)?;
        let is_sound = !self.has_checksum || has_checksum(&bytes);
        bytes.truncate(len);
        Ok((bytes, is_sound))
    }

    fn parse(&self, bytes: &[u8], is_sound: bool) -> Entries {
        // EnCase 6.7.1 lets offsets grow into the flag's bit, and compresses nothing from there on.
        let may_overflow =
            is_sound && self.section.start.saturating_sub(self.base) > COMPRESSED.into();
        let mut entries = Entries { packed: Vec::with_capacity(self.count as usize), end: 0 };
        let (mut previous, mut has_overflowed) = (0, false);
        for entry in records::<Le32>(bytes).map(Le32::get) {
            has_overflowed |= may_overflow && entry & !COMPRESSED < previous;
            previous = if has_overflowed { entry } else { entry & !COMPRESSED };
            entries.push(self.base.saturating_add(previous.into()), entry != previous);
        }
        // The oldest layouts keep the chunks inside the table's section, the others before it.
        let holds_chunks = self.section.len() > HEADER_LEN + bytes.len() as u64 + CHECKSUM_LEN
            && self.base.saturating_add(previous.into()) >= self.section.start;
        entries.end = if holds_chunks { self.section.end } else { self.section.descriptor_start() };
        entries
    }
}

/// Where chunks follow their table at once, the first one's offset shows how many entries there are.
fn count_before_chunks(source: &Source, section: &Section, footer_len: u64) -> Option<u64> {
    let entries_start = section.start + HEADER_LEN;
    let first = u64::from(source.read_record::<Le32>(entries_start).ok()?.get() & !COMPRESSED);
    let len = first.checked_sub(entries_start + footer_len).filter(|_| first < section.end)?;
    let entries = source
        .read_vec(entries_start, usize::try_from(len).ok().filter(|len| *len <= 1 << 20)?)
        .ok()?;
    let offsets = records::<Le32>(&entries).map(|entry| u64::from(entry.get() & !COMPRESSED));
    let rises = offsets.chain([section.end]).is_sorted_by(|a, b| a < b);
    (rises && len > 0 && len.is_multiple_of(ENTRY_LEN)).then_some(len / ENTRY_LEN)
}
