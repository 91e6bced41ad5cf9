//! Files that are not stored in one piece: GNU's four sparse forms, and the rest of a file from
//! an earlier volume.

use super::FORMAT;
use super::header::{BLOCK_LEN, flag};
use super::member::Member;
use super::pax::decimal;
use crate::container::shared::window::Window;
use crate::limit::Limits;
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Limit, Result, Source};

/// The digits of the largest number, and a line feed.
const LONGEST_LINE: u64 = 21;
/// The memory for a run and the hole before it.
const RUN_COST: u64 = 96;

/// Where the map is.
#[derive(Clone, Copy)]
enum Form {
    /// The old GNU form.
    Header,
    /// Pax forms 0.0 and 0.1.
    Records,
    /// Pax form 1.0.
    Data,
    /// There is none, and the file's first bytes are in another volume.
    Continued(u64),
    /// It may have been in records that are damaged.
    Lost,
    Unknown,
}

pub(super) struct Layout {
    form: Form,
    /// The size of the whole file, which an unknown form may not state.
    pub(super) len: u64,
}

impl Layout {
    /// `None` for a file that is stored as it is.
    pub(super) fn of(member: &Member) -> Option<Self> {
        let (pax, gnu) = (&member.pax, member.header.gnu());
        let stated = pax.get("GNU.sparse.realsize").or(pax.get("GNU.sparse.size"));
        let (form, len) = match (member.header.flag, pax.get("GNU.sparse.major")) {
            _ if pax.may_lack_layout => {
                (Form::Lost, stated.and_then(decimal).or(Some(member.stored_len())))
            }
            (flag::SPARSE, _) => (Form::Header, gnu.and_then(|gnu| gnu.whole_len.get())),
            (flag::CONTINUED, _) => {
                let start: u64 = gnu.and_then(|gnu| gnu.continued_from.get()).unwrap_or(0);
                (Form::Continued(start), start.checked_add(member.stored_len()))
            }
            (_, None) => (Form::Records, decimal(stated?)),
            (_, Some(b"0")) => (Form::Records, stated.and_then(decimal)),
            (_, Some(b"1")) => (Form::Data, stated.and_then(decimal)),
            (_, Some(_)) => (Form::Unknown, stated.and_then(decimal)),
        };
        let unknown = Self { form: Form::Unknown, len: member.stored_len() };
        Some(len.map_or(unknown, |len| Self { form, len }))
    }

    pub(super) fn open(
        &self,
        member: &Member,
        archive: &Source,
        limits: &Limits,
    ) -> Result<Source> {
        let stored = archive.slice(member.stored.start, member.stored_len());
        let mut list = RunList::new(FORMAT);
        let (numbers, mut at) = match self.form {
            Form::Header => (member.runs.iter().flatten().map(|it| it.get()).collect(), 0),
            Form::Records => (map_in_records(member), 0),
            Form::Data => map_in_data(&stored, limits)?,
            Form::Continued(start) => {
                let cause = "the file begins in an earlier volume of the archive";
                list.push_unreadable(start, Error::new(ErrorKind::MissingFile, cause))?;
                list.push_stored(&stored, 0, stored.len())?;
                return Ok(list.into_source());
            }
            Form::Lost => {
                let cause = "the pax records are damaged, and may have held a size or a sparse map";
                return Err(Error::corrupt(FORMAT, member.stored.start, cause));
            }
            Form::Unknown => {
                return Err(Error::unsupported(FORMAT, "this form of sparse file is not read"));
            }
        };
        let fault = |cause| Error::corrupt(FORMAT, member.stored.start, cause);
        let Some((runs, [])) = numbers.as_deref().map(<[u64]>::as_chunks) else {
            return Err(fault("the sparse map is not pairs of numbers"));
        };
        check_count(runs.len() as u64, limits)?;
        for &[offset, len] in runs.iter().filter(|[_, len]| *len > 0) {
            if offset < list.len() || len > self.len.saturating_sub(offset) {
                return Err(fault(
                    "the runs of the sparse map overlap, or lie past the file's end",
                ));
            }
            list.push_zeros(offset - list.len())?;
            list.push_stored(&stored, at, len)?;
            at += len;
        }
        if at != stored.len() {
            return Err(fault("the sparse map does not account for the stored bytes"));
        }
        list.push_zeros(self.len - list.len())?;
        Ok(list.into_source())
    }
}

fn check_count(runs: u64, limits: &Limits) -> Result<usize> {
    limits.check(Limit::TableSize, runs.saturating_mul(RUN_COST), "the parsed size of a sparse map")
}

/// Form 0.0 repeats two keys, and 0.1 has one list.
fn map_in_records(member: &Member) -> Option<Vec<u64>> {
    if let Some(list) = member.pax.get("GNU.sparse.map") {
        return list.split(|byte| *byte == b',').map(decimal).collect();
    }
    let is_of_run = |key: &[u8]| matches!(key, b"GNU.sparse.offset" | b"GNU.sparse.numbytes");
    member.pax.records().filter(|(key, _)| is_of_run(key)).map(|(_, it)| decimal(it)).collect()
}

/// A count and the pairs, a number on each line. Also gives where the runs' data begins.
fn map_in_data(stored: &Source, limits: &Limits) -> Result<(Option<Vec<u64>>, u64)> {
    let (mut window, mut at) = (Window::new(stored), 0);
    let mut number = || -> Result<Option<u64>> {
        let Some(end) = window.find(b"\n", at..at + LONGEST_LINE)? else { return Ok(None) };
        let start = std::mem::replace(&mut at, end + 1);
        Ok(decimal(window.bytes(start, (end - start) as usize)?))
    };
    let Some(count) = number()? else { return Ok((None, 0)) };
    check_count(count, limits)?;
    let numbers = (0..count * 2).map(|_| number()).collect::<Result<_>>()?;
    Ok((numbers, at.next_multiple_of(BLOCK_LEN as u64)))
}
