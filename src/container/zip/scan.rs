//! The passes that find members: over the central directory, or else over the local headers.

use std::io::Read;
use std::ops::Range;

use flate2::bufread::DeflateDecoder;

use super::layout::{CENTRAL, CentralHeader, DESCRIPTOR, Descriptor, END, END_64, Flags};
use super::layout::{LOCAL, LocalHeader, Mark, SIGNATURE};
use super::member::{Member, Sizes};
use super::{FORMAT, method};
use crate::container::shared::window::Window;
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, ErrorKind, Result, Source, interrupt};

const SECTOR_LEN: u64 = 512;
/// After this many faults, nothing more is expected of a stretch.
const MOST_FAULTS: u32 = 1000;

/// Gives each member with the place of its header. After an error it looks for the next header.
pub(super) struct Scan {
    source: Source,
    window: Window,
    rest: Range<u64>,
    mark: Mark,
    /// Whether a header need not begin where the rest does.
    is_searching: bool,
    number: u32,
    faults: u32,
}

impl Scan {
    pub(super) fn central(source: &Source, directory: Range<u64>) -> Self {
        let (window, source) = (Window::new(source), source.clone());
        Self {
            source,
            window,
            rest: directory,
            mark: CENTRAL,
            is_searching: false,
            number: 0,
            faults: 0,
        }
    }

    pub(super) fn local(source: &Source, range: Range<u64>) -> Self {
        Self { mark: LOCAL, is_searching: true, ..Self::central(source, range) }
    }

    fn step(&mut self) -> Result<Option<(u64, Member)>> {
        while self.is_searching {
            let Some(place) = self.window.find(&self.mark, self.rest.clone())? else {
                return Ok(None);
            };
            self.rest.start = place;
            self.is_searching =
                self.mark == LOCAL && !self.window.record::<LocalHeader>(place)?.is_plausible();
            self.rest.start += u64::from(self.is_searching);
        }
        let place = self.rest.start;
        let member = if self.mark == CENTRAL { self.next_central()? } else { self.next_local()? };
        Ok(member.map(|member| (place, member)))
    }

    fn next_central(&mut self) -> Result<Option<Member>> {
        let place = self.rest.start;
        if self.rest.is_empty() || self.window.record::<Mark>(place)? == SIGNATURE {
            return Ok(None);
        }
        let header: CentralHeader = self.window.record(place)?;
        let len = if header.mark == CENTRAL { header.whole_len() } else { size_of_val(&header) };
        if len as u64 > self.rest.end - place {
            return Err(Error::corrupt(FORMAT, place, "a header runs past the directory's end"));
        }
        let member = Member::central(self.window.bytes(place, len)?, place, self.number)?;
        self.rest.start += len as u64;
        Ok(Some(member))
    }

    fn next_local(&mut self) -> Result<Option<Member>> {
        let place = self.rest.start;
        let len = self.window.record::<LocalHeader>(place)?.whole_len();
        let mut member = Member::local(self.window.bytes(place, len)?, place, self.number)?;
        let start = place + len as u64;
        // Some writers set the flag, and still put the sizes in the header and nothing after.
        let is_sized = member.sizes.packed_len > 0 && member.sizes.crc != Some(0);
        let is_bare_folder = member.name().ends_with(b"/")
            && matches!(self.window.record(start), Ok(LOCAL | CENTRAL));
        if member.has(Flags::STREAMED) && !is_sized && !is_bare_folder {
            let stated = Some(member.sizes).filter(|sizes| sizes.packed_len > 0);
            member.sizes = match self.find_descriptor(start, stated)?.or(stated) {
                Some(sizes) => sizes,
                None => self.what_is_left(&member, start)?,
            };
        }
        (self.rest.start, self.is_searching) =
            (start.saturating_add(member.sizes.packed_len), true);
        Ok(Some(member))
    }

    /// The first descriptor that states its own distance from `start`, where the data begins.
    fn find_descriptor(&mut self, start: u64, stated: Option<Sizes>) -> Result<Option<Sizes>> {
        let mut range = start..self.rest.end;
        if let Some(stated) = stated {
            range.start = start.saturating_add(stated.packed_len);
            range.end = range.end.min(range.start.saturating_add(size_of::<LocalHeader>() as u64));
        }
        let (narrow, wide) = (size_of::<Descriptor<Le32>>(), size_of::<Descriptor<Le64>>());
        while let Some(at) = self.window.find(b"PK", range.clone())? {
            range.start = at + 1;
            if self.source.len() - at < size_of::<Mark>() as u64 {
                break;
            }
            let distance = at - start;
            let found = match self.window.record(at)? {
                DESCRIPTOR => self.marked_descriptor(at + size_of::<Mark>() as u64, distance),
                LOCAL | CENTRAL => {
                    let before = |len: usize| distance.checked_sub(len as u64);
                    before(narrow)
                        .and_then(|len| self.descriptor::<Le32>(start + len, len))
                        .or_else(|| {
                            before(wide).and_then(|len| self.descriptor::<Le64>(start + len, len))
                        })
                }
                _ => None,
            };
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// A wide one also reads as a narrow one of an empty member, so what follows it decides.
    fn marked_descriptor(&mut self, at: u64, packed_len: u64) -> Option<Sizes> {
        let narrow = self.descriptor::<Le32>(at, packed_len);
        let next = self.window.record::<Mark>(at + size_of::<Descriptor<Le32>>() as u64);
        match next {
            Ok(LOCAL | CENTRAL | END | END_64) => narrow,
            _ => self.descriptor::<Le64>(at, packed_len).or(narrow),
        }
    }

    fn descriptor<Size: FromBytes + Into<u64>>(
        &mut self,
        at: u64,
        packed_len: u64,
    ) -> Option<Sizes> {
        let stored: Descriptor<Size> = self.window.record(at).ok()?;
        let sizes = Sizes { crc: Some(stored.crc.get()), packed_len, len: stored.len.into() };
        (stored.packed_len.into() == packed_len).then_some(sizes)
    }

    /// The sizes of a streamed member that has no descriptor, as far as it can be decoded.
    fn what_is_left(&self, member: &Member, start: u64) -> Result<Sizes> {
        let packed_len = self.rest.end.saturating_sub(start);
        let mut sizes = Sizes { crc: None, packed_len, len: 0 };
        match member.common.method.get() {
            _ if member.has(Flags::ENCRYPTED) => {}
            method::STORED => sizes.len = packed_len,
            method::DEFLATE => {
                let mut decoder =
                    DeflateDecoder::new(self.source.slice(start, packed_len).reader());
                let mut sink = vec![0; 64 << 10];
                while decoder.read(&mut sink).is_ok_and(|count| count > 0) {
                    interrupt::check()?;
                }
                sizes.len = decoder.total_out();
            }
            _ => {}
        }
        Ok(sizes)
    }
}

impl Iterator for Scan {
    type Item = Result<(u64, Member)>;

    fn next(&mut self) -> Option<Self::Item> {
        let was_searching = self.is_searching;
        let error = match self.step() {
            Ok(found) => {
                self.number = self.number.checked_add(1)?;
                return found.map(Ok);
            }
            Err(error) => error,
        };
        let (place, next) = (self.rest.start, self.rest.start.saturating_add(1));
        self.faults += 1;
        self.rest.start = match error.range() {
            _ if error.is_interruption() || self.faults >= MOST_FAULTS => self.rest.end,
            Some(lost) if lost.end < u64::MAX => lost.end.max(next),
            _ if was_searching && error.kind() == ErrorKind::Io => next.saturating_add(SECTOR_LEN),
            _ => next,
        };
        self.is_searching = true;
        Some(Err(error.in_format(FORMAT).at(place).context("members may be missing")))
    }
}
