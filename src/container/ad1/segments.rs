//! The files of a set, `.ad1`, `.ad2` and on. Addresses run through them all, without their headers.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::FORMAT;
use crate::finding::Findings;
use crate::format::fold;
use crate::record::{FromBytes, Le32, Le64};
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Input, Result, Source};

pub(super) const SIGNATURE: &[u8; 16] = b"ADSEGMENTEDFILE\0";
const HEADER_LEN: u64 = 512;
/// A header can claim billions of segments. After so many missing ones in a row, only those are
/// tried that the folder lists.
const BLIND_REACH: u32 = 16;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 16],
    _unknown: [Le32; 2],
    number: Le32,
    count: Le32,
    /// Of every file but the last, with this header.
    file_len: Le64,
    header_len: Le32,
}

impl Header {
    fn of(file: &Source) -> Result<Self> {
        let header: Self = file.read_record(0)?;
        match header.signature == *SIGNATURE {
            true => Ok(header),
            false => Err(Error::unrecognised(FORMAT, "the signature is not that of a segment")),
        }
    }
}

pub(super) fn number_of(file: &Source) -> Option<u32> {
    let header = (file.len() >= HEADER_LEN).then(|| Header::of(file))?;
    header.ok().map(|header| header.number.get())
}

pub(super) struct Segments {
    /// What the addresses point into.
    pub(super) joined: Source,
    /// The addresses in files that are missing or cut short, in rising order.
    pub(super) gaps: Vec<Range<u64>>,
    pub(super) count: u32,
    pub(super) file_len: u64,
    pub(super) first_name: PathBuf,
}

impl Segments {
    pub(super) fn open(input: &Input, findings: &Findings) -> Result<Self> {
        let set = Set::of(input)?;
        let (count, file_len) = (set.header.count.get(), set.header.file_len.get());
        let (last, share) = (u64::from(count), file_len - HEADER_LEN);
        let (mut runs, mut gaps) = (RunList::new(FORMAT), Vec::new());
        let mut lose = |runs: &mut RunList, len: u64, error: Error| {
            findings.damage(error.cause());
            gaps.push(runs.len()..runs.len().saturating_add(len));
            runs.push_unreadable(len, error)
        };
        let (mut number, mut misses, mut listed) = (1, 0, None);
        while number <= last {
            let mut next = number + 1;
            match set.file(number) {
                Ok(file) => {
                    let (name, stored) = (file.display_name(), file.source());
                    let held = stored.len().saturating_sub(HEADER_LEN);
                    let len = if number == last { held } else { share };
                    runs.push_stored(stored, HEADER_LEN, held.min(len))?;
                    if held < len {
                        let cause = format!("{name} ends {} bytes early", len - held);
                        lose(&mut runs, len - held, Error::new(ErrorKind::Truncated, cause))?;
                    } else if held > len {
                        findings.damage(format_args!("{name} is {} bytes too long", held - len));
                    }
                    misses = 0;
                }
                Err(mut error) => {
                    misses += 1;
                    if misses > BLIND_REACH {
                        let listed = listed.get_or_insert_with(|| set.listed_numbers());
                        next = listed.range(next..).next().map_or(last + 1, |it| *it);
                    }
                    if next > number + 1 {
                        error = error.context(format_args!("segments {number} to {}", next - 1));
                    }
                    lose(&mut runs, share.saturating_mul(next - number), error)?;
                }
            }
            number = next;
        }
        Ok(Self { joined: runs.into_source(), gaps, count, file_len, first_name: set.name(1) })
    }

    /// Whether any of the bytes lie in a gap.
    pub(super) fn lacks_any(&self, bytes: Range<u64>) -> bool {
        let next = self.gaps.get(self.gaps.partition_point(|gap| gap.end <= bytes.start));
        next.is_some_and(|gap| gap.start < bytes.end)
    }

    pub(super) fn is_lost(&self, address: u64) -> bool {
        self.lacks_any(address..address.saturating_add(1))
    }
}

/// The file that was opened, and what it says of the others.
struct Set<'a> {
    input: &'a Input,
    header: Header,
}

impl<'a> Set<'a> {
    fn of(input: &'a Input) -> Result<Self> {
        let header = Header::of(input.source())?;
        let Header { number, count, file_len, header_len, .. } = header;
        if u64::from(header_len) != HEADER_LEN {
            let cause = format_args!("a segment header of {header_len} bytes is not read");
            return Err(Error::unsupported(FORMAT, cause));
        }
        if number == 0 || number > count || file_len <= HEADER_LEN {
            let cause = format!("there is no segment {number} of {count} with {file_len} bytes");
            return Err(Error::corrupt(FORMAT, 0, cause));
        }
        Ok(Self { input, header })
    }

    fn own_name(&self) -> &Path {
        Path::new(self.input.file_name().unwrap_or_default())
    }

    fn name(&self, number: u64) -> PathBuf {
        match number == u64::from(self.header.number) {
            true => self.own_name().into(),
            false => self.own_name().with_extension(format!("ad{number}")),
        }
    }

    fn file(&self, number: u64) -> Result<Input> {
        if number == u64::from(self.header.number) {
            return Ok(self.input.clone());
        }
        let file = self.input.sibling(self.name(number))?;
        let unfit = |error: Error| error.without_range().context(file.display_name());
        // A walk takes what is unrecognised for no fault.
        let header = Header::of(file.source()).map_err(|error| match error.kind() {
            ErrorKind::Unrecognised => unfit(error.with_kind(ErrorKind::Corrupt)),
            _ => unfit(error),
        })?;
        let (own, stated) = (&self.header, u64::from(header.number));
        if (stated, header.count, header.file_len) != (number, own.count, own.file_len) {
            let cause = format_args!("it is not segment {number} of this set");
            return Err(unfit(Error::new(ErrorKind::MissingFile, cause)));
        }
        Ok(file)
    }

    /// The numbers of the set that the names beside the file have.
    fn listed_numbers(&self) -> BTreeSet<u64> {
        let prefix = fold(self.own_name().with_extension("ad").as_os_str());
        let names = self.input.sibling_names();
        let numbers = names.iter().filter_map(|it| fold(it).strip_prefix(&prefix)?.parse().ok());
        let numbers = numbers.chain([self.header.number.get()]);
        numbers.filter(|number| *number <= self.header.count.get()).map(u64::from).collect()
    }
}
