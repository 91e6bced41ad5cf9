//! An archive as a list of members. Formats that are stored in a ZIP build on this.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::sync::Mutex;

use super::FORMAT;
use super::end::{Ending, at_very_end, has_mark};
use super::layout::{CentralHeader, LOCAL, LocalHeader, SPLIT};
use super::member::{Member, Sizes};
use super::overlap::{Overlaps, least_end};
use super::parts::{self, Parts};
use super::scan::Scan;
use crate::crypto::zip_crypto::ZipCrypto;
use crate::finding::Findings;
use crate::fs::no_such_id;
use crate::record::{is_zero, record_at};
use crate::source::deferred::Memo;
use crate::{CodePage, Error, ErrorKind, Input, Limit, Result, Source};

const PAGE_LEN: usize = 16 << 10;
const LONGEST_PADDING: u64 = 1 << 20;

/// Is shown each member as it is found. An error ends the search.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&Member) -> Result<()>;

/// It keeps only where each header lies, and reads that again when it is needed.
pub(crate) struct Archive {
    pub(super) input: Input,
    pub(super) parts: Parts,
    /// `None` if the members are known by their local headers.
    pub(super) ending: Option<Ending>,
    /// The parts, by way of the cache.
    headers: Source,
    places: Vec<u64>,
    /// Only for local headers, which need not hold them.
    sizes: Vec<Sizes>,
    pub(super) overlaps: Overlaps,
    /// Why members may be missing.
    pub(super) errors: Vec<Error>,
    /// The hash of each name and the member's number, in order.
    by_name: Memo<Vec<(u32, u32)>>,
    hasher: RandomState,
    /// The last key of ZipCrypto that gave sound contents.
    pub(super) proven_key: Mutex<Option<ZipCrypto>>,
}

impl Archive {
    /// The name of the member that `head` begins with.
    pub(crate) fn first_name(head: &[u8]) -> Option<&[u8]> {
        let header = record_at(head, 0).filter(|header: &LocalHeader| header.mark == LOCAL)?;
        let name = &head[size_of::<LocalHeader>()..];
        Some(name.get(..header.common.name_len.get().into()).unwrap_or(name))
    }

    /// The comment of the archive that `tail` ends with, if any.
    pub(crate) fn last_comment(tail: &[u8]) -> &[u8] {
        at_very_end(tail)
            .map_or(&[], |end| &tail[tail.len() - usize::from(end.comment_len.get())..])
    }

    /// Reads the central directory, or else the local headers. What is odd goes to `findings`.
    pub(crate) fn open(input: &Input, findings: &Findings) -> Result<Self> {
        Self::read(input, findings, &mut |_| Ok(()))
    }

    /// The last member with exactly this stored name.
    pub(crate) fn find(&self, name: &[u8]) -> Result<Option<Member>> {
        let hash = |name: &[u8]| self.hasher.hash_one(name) as u32;
        let index = self.by_name.get_or_make(|| {
            let keys = self.members().map(|it| it.map(|it| (hash(it.name()), it.number)));
            let mut index = keys.collect::<Result<Vec<_>>>()?;
            index.sort_unstable();
            Ok(index)
        })?;
        let wanted = hash(name);
        let earlier = index[..index.partition_point(|(hash, _)| *hash <= wanted)].iter().rev();
        for (_, number) in earlier.take_while(|(hash, _)| *hash == wanted) {
            let member = self.member(*number)?;
            if member.name() == name {
                return Ok(Some(member));
            }
        }
        Ok(None)
    }
}

impl Archive {
    pub(super) fn read(input: &Input, findings: &Findings, visit: Visit<'_>) -> Result<Self> {
        let is_split = has_mark(input.source(), 0, SPLIT).unwrap_or(false);
        let last = is_split.then(|| parts::last_of(input)).flatten();
        let ending = match &last {
            Some(last) => last.clone().and_then(|last| Ending::find(&last, findings)),
            None => Ending::find(input, findings),
        };
        let reason = match ending {
            Ok(ending) => return Self::by_directory(input, ending, findings, visit),
            Err(reason) => reason.without_range(),
        };
        let parts = match last {
            Some(_) => Parts::beginning_with(input)?,
            None => Parts::single(input.source()),
        };
        let whole = 0..parts.whole.len();
        let mut archive = Self::by_local_headers(input, parts, [whole], visit)?;
        if archive.places.is_empty() {
            let is_absent = matches!(reason.kind(), ErrorKind::Corrupt | ErrorKind::Truncated);
            return Err(if is_absent { reason.with_kind(ErrorKind::Unrecognised) } else { reason });
        }
        let cause = reason.cause();
        findings.damage(format_args!("{cause}; the members are those that local headers name"));
        archive.errors.push(reason.in_format(FORMAT).context("members may be missing"));
        Ok(archive)
    }

    fn new(input: &Input, parts: Parts, ending: Option<Ending>) -> Self {
        let (places, sizes, overlaps, errors, by_name, hasher, proven_key) = Default::default();
        let (input, headers) = (input.clone(), parts.whole.paged(input.cache(), PAGE_LEN));
        Self {
            input,
            parts,
            ending,
            headers,
            places,
            sizes,
            overlaps,
            errors,
            by_name,
            hasher,
            proven_key,
        }
    }

    fn by_directory(
        input: &Input,
        ending: Ending,
        findings: &Findings,
        visit: Visit<'_>,
    ) -> Result<Self> {
        report_surroundings(&ending, findings);
        let (stated, is_zip64) = (ending.count, ending.is_zip64);
        let scan = Scan::central(&ending.parts.whole, ending.directory.clone());
        let mut archive = Self::new(input, ending.parts.clone(), Some(ending));
        if !archive.gather(scan, visit)? {
            archive.overlaps = Overlaps::of(&archive);
        }
        if let count @ 1.. = archive.overlaps.count() {
            findings.damage(format_args!("{count} member(s) overlap the next"));
        }
        // Writers that know no zip64 let the count wrap, or stop it at its largest value.
        let found = archive.places.len() as u64;
        let narrow = [found as u16, u16::try_from(found).unwrap_or(u16::MAX)].map(u64::from);
        if archive.errors.is_empty() && found != stated && (is_zip64 || !narrow.contains(&stated)) {
            let cause = format_args!("the directory has {found} members, not the {stated} stated");
            archive.errors.push(Error::malformed(cause).in_format(FORMAT));
        }
        let faults = archive.errors.iter().filter(|error| error.kind() != ErrorKind::Limit);
        faults.for_each(|error| findings.damage(error.cause()));
        Ok(archive)
    }

    /// The members whose local headers lie in `ranges`.
    pub(super) fn by_local_headers(
        input: &Input,
        parts: Parts,
        ranges: impl IntoIterator<Item = Range<u64>>,
        visit: Visit<'_>,
    ) -> Result<Self> {
        let whole = parts.whole.clone();
        let mut archive = Self::new(input, parts, None);
        archive.gather(ranges.into_iter().flat_map(|range| Scan::local(&whole, range)), visit)?;
        Ok(archive)
    }

    /// Returns whether each member begins after the end of the one before.
    fn gather(
        &mut self,
        scan: impl Iterator<Item = Result<(u64, Member)>>,
        visit: Visit<'_>,
    ) -> Result<bool> {
        let (mut reached, mut is_in_order) = (0, true);
        for found in scan {
            let (place, mut member) = match found {
                Ok(found) => found,
                Err(error) if error.is_interruption() => return Err(error),
                Err(error) => {
                    self.errors.push(error.without_range());
                    continue;
                }
            };
            member.number = self.places.len() as u32;
            let held = (size_of_val(&*self.places) + size_of_val(&*self.sizes)) as u64;
            let room =
                self.input.limits().check(Limit::DecodedSize, held, "the size of the directory");
            if let Err(error) = room.and_then(|_| visit(&member)) {
                self.errors.push(error.context("further members are left out"));
                break;
            }
            self.places.push(place);
            self.sizes.extend(self.ending.is_none().then_some(member.sizes));
            if let Ok(start) = self.place_of(&member) {
                is_in_order &= start >= reached;
                reached = least_end(&member, start);
            }
        }
        Ok(is_in_order)
    }

    /// The archive's comment, as it is stored.
    pub(crate) fn comment(&self) -> &[u8] {
        self.ending.as_ref().map_or(&[], |ending| &ending.comment)
    }

    pub(crate) fn count(&self) -> u32 {
        self.places.len() as u32
    }

    /// Every member, in the order of the directory.
    pub(crate) fn members(&self) -> impl Iterator<Item = Result<Member>> {
        (0..self.count()).map(|number| self.member(number))
    }

    /// The member at this place in that order.
    pub(crate) fn member(&self, number: u32) -> Result<Member> {
        let place = *self.places.get(number as usize).ok_or_else(|| no_such_id(number.into()))?;
        let member = match self.sizes.get(number as usize) {
            Some(sizes) => self.local_header_at(place, number).map(|mut member| {
                member.sizes = *sizes;
                member
            }),
            None => self.headers.read_record::<CentralHeader>(place).and_then(|header| {
                Member::central(&self.headers.read_vec(place, header.whole_len())?, place, number)
            }),
        };
        member.map_err(Error::without_range)
    }

    /// The member as its local header describes it.
    pub(super) fn local_header(&self, member: &Member) -> Result<Member> {
        self.local_header_at(self.place_of(member)?, member.number)
    }

    fn local_header_at(&self, place: u64, number: u32) -> Result<Member> {
        let len = self.parts.whole.read_record::<LocalHeader>(place)?.whole_len();
        Member::local(&self.parts.whole.read_vec(place, len)?, place, number)
    }

    /// Where a member's local header lies, in the parts end to end.
    pub(crate) fn place_of(&self, member: &Member) -> Result<u64> {
        let Some(ending) = &self.ending else { return Ok(member.offset) };
        let stated = self.parts.place(member.part, member.offset);
        let place = stated.and_then(|place| u64::try_from(i128::from(place) + ending.shift).ok());
        place.ok_or_else(|| {
            Error::malformed("the member lies outside the archive").in_format(FORMAT)
        })
    }

    /// For the names that are not UTF-8.
    pub(super) fn code_page(&self) -> CodePage {
        code_page_of(&self.input)
    }
}

pub(super) fn code_page_of(input: &Input) -> CodePage {
    input.code_page().unwrap_or(CodePage::DOS_US)
}

fn report_surroundings(ending: &Ending, findings: &Findings) {
    match ending.shift {
        0 => {}
        len @ 1.. => findings.note(format_args!("{len} bytes come before the archive")),
        len => findings.damage(format_args!("the first {} bytes of the archive are missing", -len)),
    }
    let (whole, len) = (&ending.parts.whole, ending.trailing);
    let trailing = || whole.read_vec(whole.len() - len, len as usize);
    if len > LONGEST_PADDING || len > 0 && !trailing().is_ok_and(|bytes| is_zero(&bytes)) {
        findings.note(format_args!("{len} bytes follow the archive"));
    }
}
