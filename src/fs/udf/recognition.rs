//! Telling a UDF volume: the records at 32 KiB (ECMA-167 2/8), and the anchors.

use super::FORMAT;
use super::sequence::{self, BLOCK_LENS, FIRST_ANCHOR, Sequence};
use super::tag::{ANCHOR, TAG_LEN, Tag};
use crate::finding::Findings;
use crate::format::MOST_SESSIONS;
use crate::format::Rank;
use crate::fs::iso9660;
use crate::record::FromBytes;
use crate::{Confidence, Input, Probe};

const RECORDS_AT: u64 = 32 << 10;
const RECORD_LEN: u64 = 2048;
const MOST_RECORDS: u64 = 64;
/// Writers leave up to this many blocks between the last partition and the last anchor.
const LONGEST_TAIL: u64 = 600;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Record {
    _kind: u8,
    signature: [u8; 5],
}

/// What the records of one session announce.
#[derive(Default)]
pub(super) struct Announced {
    pub(super) udf: bool,
    pub(super) iso9660: bool,
}

impl Announced {
    pub(super) fn at(session: u64, read: impl Fn(u64) -> Option<Record>) -> Self {
        let (mut found, mut may_skip) = (Self::default(), false);
        for index in 0..MOST_RECORDS {
            let record = read(session.saturating_add(RECORDS_AT + index * RECORD_LEN));
            match record.as_ref().map(|it| &it.signature) {
                Some(b"NSR02" | b"NSR03") => return Self { udf: true, ..found },
                Some(b"CD001") => found.iso9660 = true,
                Some(b"BEA01" | b"BOOT2" | b"CDW02" | b"TEA01") => {}
                // In blocks of 4096 bytes, every other place is empty.
                _ if std::mem::take(&mut may_skip) => continue,
                _ => break,
            }
            may_skip = true;
        }
        found
    }
}

/// The start of the disc, and of each later session that the image states.
pub(super) fn session_starts(input: &Input) -> Vec<u64> {
    let stated = input.disc.session_starts.iter().copied().filter(|at| *at < input.source().len());
    let mut starts: Vec<_> = stated.take(MOST_SESSIONS).chain([0]).collect();
    starts.sort_unstable();
    starts.dedup();
    starts
}

/// The records lie past other formats' headers, and outlive a new format of the medium. A bridge
/// disc builds on ISO 9660, and so stands before a partition table exactly where that does.
pub(super) fn probe(probe: &Probe<'_>) -> Confidence {
    let announced = |start| Announced::at(start, |at| probe.record(at));
    match session_starts(probe.input()).into_iter().map(announced).find(|it| it.udf) {
        Some(it) if it.iso9660 && iso9660::format().claim(probe) == Some(Rank::BootDisc) => {
            Confidence::Certain
        }
        Some(_) => Confidence::Likely,
        None => {
            Confidence::Weak.when(BLOCK_LENS.iter().any(|it| has_anchor(probe, *it, FIRST_ANCHOR)))
        }
    }
}

fn has_anchor(probe: &Probe<'_>, block_len: u64, block: u64) -> bool {
    let tag = probe.record::<[u8; TAG_LEN]>(block * block_len).and_then(|it| Tag::of(&it));
    tag.is_some_and(|it| it.kind.get() == ANCHOR && u64::from(it.location.get()) == block)
}

/// No field holds the length: a volume ends with its last anchor, or else with its partitions.
pub(super) fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    Announced::at(0, |at| probe.record(at)).udf.then_some(())?;
    let whole = 0..probe.source().len();
    let found: Sequence = sequence::find(probe.source(), whole, &Findings::new(FORMAT)).ok()?;
    let end = found.end_of_partitions() / found.block_len;
    let last = (end..end + LONGEST_TAIL).rfind(|block| has_anchor(probe, found.block_len, *block));
    Some(last.map_or(end, |block| block + 1) * found.block_len)
}
