//! The sums and CRCs of the original, which no read checks.

use std::ops::RangeInclusive;

use crc::Crc;

use super::FORMAT;
use super::header::Header;
use crate::source::Piece;
use crate::{Check, Job, Result, Source, Verdict};

/// Every chunk that holds a checksum or a digest of the original.
pub(super) const CHUNKS: RangeInclusive<u16> = 11..=PUKALL_HASH;
/// Each with its width in bits.
const SUMS: [(u16, u32); 4] = [(11, 8), (12, 16), (13, 32), (14, 64)];
const CRC16: u16 = 15;
const CRC32: u16 = 16;
const PUKALL_HASH: u16 = 20;

static REFLECTED: Crc<u16> = Crc::<u16>::new(&crc::CRC_16_ARC);
static UNREFLECTED: Crc<u16> = Crc::<u16>::new(&crc::CRC_16_UMTS);

struct Computed {
    sum: u64,
    /// The description does not say which way the bits run, so there is one for each.
    crc16: [u16; 2],
    crc32: u32,
}

fn compute(job: &Job, data: &Source, wants_crc16: bool) -> Result<Computed> {
    let (mut sum, mut crc32) = (0u64, crc32fast::Hasher::new());
    let mut crc16 = [REFLECTED.digest(), UNREFLECTED.digest()];
    let mut add = |piece: Piece<'_>| {
        piece.spell_out(|bytes| {
            sum = bytes.iter().fold(sum, |sum, byte| sum.wrapping_add((*byte).into()));
            crc32.update(bytes);
            crc16.iter_mut().filter(|_| wants_crc16).for_each(|crc| crc.update(bytes));
            Ok(())
        })
    };
    job.clone().salvage(false).stream(data, vec![&mut add])?;
    Ok(Computed { sum, crc16: crc16.map(|crc| crc.finalize()), crc32: crc32.finalize() })
}

pub(super) fn check(job: &Job, header: &Header, data: &Source) -> Vec<Check> {
    let computed = std::cell::LazyCell::new(|| compute(job, data, header.chunk(CRC16).is_some()));
    let compare = |id: u16, kind: &str, bits: u32, pick: &dyn Fn(&Computed, u64) -> u64| {
        let (stored, subject) = (header.number(id)?, format!("{kind}{bits}"));
        if header.cipher().is_some() {
            return Some(Check::new(FORMAT, subject, Verdict::NotChecked, "the data is encrypted"));
        }
        let hex = |it: u64| format!("{:01$x}", it & u64::MAX >> (64 - bits), bits as usize / 4);
        let computed = computed.as_ref().map(|it| hex(pick(it, stored))).map_err(Clone::clone);
        Some(Check::compare(FORMAT, subject, hex(stored), computed))
    };
    let sums = SUMS.map(|(id, bits)| compare(id, "sum", bits, &|it, _| it.sum));
    let crc16 = compare(CRC16, "crc", 16, &|it, stored| {
        let [reflected, unreflected] = it.crc16.map(u64::from);
        if stored == unreflected { unreflected } else { reflected }
    });
    let crc32 = compare(CRC32, "crc", 32, &|it, _| it.crc32.into());
    let pukall = header.chunk(PUKALL_HASH).map(|_| {
        Check::new(FORMAT, "pschf", Verdict::NotChecked, "WinHex's Pukall hash is not published")
    });
    sums.into_iter().chain([crc16, crc32, pukall]).flatten().collect()
}
