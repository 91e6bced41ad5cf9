//! Checking that the copies or the parity of a volume agree with its data.

use super::mirrored;
use crate::finding::Findings;
use crate::record::is_zero;
use crate::source::pass::Pass;
use crate::source::piece::Piece;
use crate::source::scratch::Scratch;
use crate::{ByteSource, Result, Source};

const SECTOR_LEN: usize = 512;

/// A volume, with the means to check what it stores more than once.
#[derive(Clone)]
pub(crate) struct Redundant {
    pub(crate) source: Source,
    /// Bytes that are zero wherever the members agree, or the reason why they need not.
    residue: Option<Result<Source, &'static str>>,
}

impl Redundant {
    pub(crate) fn none(source: Source) -> Self {
        Self { source, residue: None }
    }

    pub(super) fn new(source: Source, residue: impl ByteSource + 'static) -> Self {
        Self { source, residue: Some(Ok(Source::new(residue))) }
    }

    /// As [`mirrored`].
    pub(crate) fn copies(copies: Vec<Source>, findings: &Findings) -> Self {
        let source = mirrored(copies.clone(), findings);
        if copies.len() > 1 { Self::new(source, Differences(copies)) } else { Self::none(source) }
    }

    /// Says why the members are not to be compared.
    pub(crate) fn excuse(&mut self, reason: &'static str) {
        self.residue = self.residue.take().map(|_| Err(reason));
    }

    /// Counts the sectors in which the members disagree. `None` if nothing is stored twice, and
    /// the excuse if there is one.
    pub(crate) fn compare(&self, pass: &Pass) -> Option<Result<Result<u64>, &'static str>> {
        let compare = |residue: Source| {
            let mut sectors = 0;
            let mut count = |piece: Piece<'_>| {
                if let Piece::Bytes(bytes) = piece {
                    sectors += bytes.chunks(SECTOR_LEN).filter(|it| !is_zero(it)).count() as u64;
                }
                Ok(())
            };
            pass.strict().stream(&residue, vec![&mut count]).map(|_| sectors)
        };
        self.residue.clone().map(|residue| residue.map(compare))
    }
}

/// Members agree where all of them have a hole.
pub(super) fn common_hole_len(members: &[Source], offset: u64) -> Result<u64> {
    members.iter().try_fold(u64::MAX, |len, member| Ok(len.min(member.hole_len(offset)?)))
}

/// The bits in which any copy differs from the first.
struct Differences(Vec<Source>);

impl ByteSource for Differences {
    fn len(&self) -> u64 {
        self.0[0].len()
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        common_hole_len(&self.0, offset)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let (mut first, mut other) = (Scratch::new(buffer.len()), Scratch::new(buffer.len()));
        self.0[0].read_exact_at(&mut first, offset)?;
        buffer.fill(0);
        for copy in &self.0[1..] {
            copy.read_exact_at(&mut other, offset)?;
            let pairs = first.iter().zip(other.iter());
            buffer.iter_mut().zip(pairs).for_each(|(bits, (a, b))| *bits |= a ^ b);
        }
        Ok(())
    }
}
