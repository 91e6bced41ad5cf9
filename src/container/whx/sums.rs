//! The sums, CRCs and digests of the original.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crc::Crc;

use super::FORMAT;
use super::volumes::Section;
use crate::finding::Findings;
use crate::source::Pass;
use crate::source::Piece;
use crate::source::deferred::Deferred;
use crate::{Check, Digest, Error, Input, Limit, Result, Source, Verdict};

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

fn compute(pass: &Pass, data: &Source, wants_crc16: bool) -> Result<Computed> {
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
    pass.strict().stream(data, vec![&mut add])?;
    Ok(Computed { sum, crc16: crc16.map(|crc| crc.finalize()), crc32: crc32.finalize() })
}

pub(super) fn check_sums(pass: &Pass, Section { header, data }: &Section) -> Vec<Check> {
    let computed = std::cell::LazyCell::new(|| compute(pass, data, header.chunk(CRC16).is_some()));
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

pub(super) fn check_digests(pass: &Pass, Section { header, data }: &Section) -> Vec<Check> {
    let stored = header.digests();
    if stored.is_empty() {
        return Vec::new();
    }
    let algorithms: Vec<_> = stored.iter().map(Digest::algorithm).collect();
    let computed = pass.digest(data, &algorithms).unwrap_or_default();
    let pairs = stored.iter().enumerate().map(|(index, it)| (Some(it), computed.get(index)));
    pairs.filter_map(|(stored, it)| Check::of_digests(FORMAT, stored, it)).collect()
}

/// The data of a section, whose first read compares what is stored to check it by.
pub(super) fn guarded(section: &Arc<Section>, input: &Input, findings: &Findings) -> Source {
    let Section { header, data } = &**section;
    if header.cipher().is_some() {
        return data.clone();
    }
    if !CHUNKS.filter(|id| *id != PUKALL_HASH).any(|id| header.chunk(id).is_some()) {
        findings.note("no checksum is stored, so changed bytes cannot be seen");
        return data.clone();
    }
    // A look at one folder of a large disk must not take a pass over all of it.
    if header.sectors().is_some() && data.len() > input.limits().get(Limit::DecodedSize) {
        findings.note("the checksums of so large a disk are compared only by a verification");
        return data.clone();
    }
    let (section, findings) = (section.clone(), findings.clone());
    let load = move || vouch(&section, &findings).map(|()| section.data.clone());
    Deferred::new(data.len(), load).source()
}

/// A mismatch is a finding. It also withholds a file, though not a whole disk, unless it is of a
/// plain sum or the CRC-16, which the description leaves open to other readings.
fn vouch(section: &Section, findings: &Findings) -> Result<()> {
    let (pass, header) = (Pass::new(), &section.header);
    let mut checks = check_sums(&pass, section);
    if header.chunk(CRC32).is_none() {
        checks.extend(check_digests(&pass, section));
    }
    if checks.iter().all(|check| check.computed().is_none()) {
        findings.note("the checksums are not compared, since the data cannot be read whole");
        return Ok(());
    }
    let is_mismatch = |it: &&Check| it.verdict() == Verdict::Failed && it.computed().is_some();
    let is_firm = |it: &Check| !it.subject().starts_with("sum") && it.subject() != "crc16";
    let Some(failed) = checks.iter().filter(is_mismatch).max_by_key(|it| is_firm(it)) else {
        return Ok(());
    };
    let cause = format!("the data fails its {}: {}", failed.subject(), failed.detail());
    findings.damage(&cause);
    match is_firm(failed) && header.sectors().is_none() {
        true => Err(Error::malformed(cause).in_format(FORMAT)),
        false => Ok(()),
    }
}
