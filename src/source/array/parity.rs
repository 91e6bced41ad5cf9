//! RAID 4, 5 and 6: stripes whose lost chunks follow from the rest of their row.

use super::redundant::common_hole_len;
use super::{Chunks, Redundant, mirrored};
use crate::finding::Findings;
use crate::source::scratch::Scratch;
use crate::{ByteSource, Error, Result, Source};

/// The low bits of the polynomial of the field in which the second parity is computed.
const POLYNOMIAL: u8 = 0x1d;
/// A longer row would use a weight twice.
const MOST_MEMBERS: usize = 257;
/// What is rebuilt at once, so that memory does not follow the size of a chunk.
const LONGEST_PIECE: u64 = 256 << 10;

/// Where each row has its parity. With two, the second follows the first.
#[derive(Clone, Copy)]
pub(crate) enum Rotation {
    /// From the last member down, with the data from the first member on.
    LeftAsymmetric,
    /// From the first member up, with the data from the first member on.
    RightAsymmetric,
    /// From the last member down, with the data after it.
    LeftSymmetric,
    /// From the first member up, with the data after it.
    RightSymmetric,
    First,
    Last,
}

/// How an array keeps its parity.
#[derive(Clone, Copy)]
pub(crate) struct Parity {
    pub(crate) rotation: Rotation,
    /// One chunk of each row, or two.
    pub(crate) count: usize,
}

impl Parity {
    /// The volume on these members. What one of them fails to give is computed.
    pub(crate) fn over(self, chunks: Chunks, findings: &Findings) -> Result<Source> {
        let width = chunks.members.len();
        if !(1..=2).contains(&self.count) || !(self.count + 1..=MOST_MEMBERS).contains(&width) {
            let cause = format_args!("no array with parity has {width} members");
            return Err(Error::malformed(cause).in_format(chunks.format));
        }
        let rows = Rows { parity: self, width };
        let stored = chunks.clone().placed(move |chunk| rows.place_of(chunk))?;
        Ok(mirrored(vec![stored, Source::new(Rebuilt { chunks, rows })], findings))
    }

    /// The same, with the means to check the parity.
    pub(crate) fn checkable(self, chunks: Chunks, findings: &Findings) -> Result<Redundant> {
        let rows = Rows { parity: self, width: chunks.members.len() };
        Ok(Redundant::new(self.over(chunks.clone(), findings)?, Residue { chunks, rows }))
    }
}

#[derive(Clone, Copy)]
struct Rows {
    parity: Parity,
    width: usize,
}

impl Rows {
    /// The member with the first parity of a row.
    fn parity_of(self, row: u64) -> usize {
        let turn = (row % self.width as u64) as usize;
        match self.parity.rotation {
            Rotation::LeftAsymmetric | Rotation::LeftSymmetric => self.width - 1 - turn,
            Rotation::RightAsymmetric | Rotation::RightSymmetric => turn,
            Rotation::First => 0,
            Rotation::Last => self.width - self.parity.count,
        }
    }

    fn data_width(self) -> usize {
        self.width - self.parity.count
    }

    /// The member that is `index` places after a row's parity, which is the order of the weights.
    fn after_parity(self, row: u64, index: usize) -> usize {
        (self.parity_of(row) + self.parity.count + index) % self.width
    }

    /// Each member's weight in P and in Q, such that both sums over a row are zero.
    fn terms(self, row: u64) -> Vec<[u8; 2]> {
        let (mut terms, mut weight) = (vec![[0, 1]; self.width], u8::from(self.parity.count == 2));
        terms[self.parity_of(row)] = [1, 0];
        for index in 0..self.data_width() {
            terms[self.after_parity(row, index)] = [1, weight];
            weight = product(weight, 2);
        }
        terms
    }

    fn place_of(self, chunk: u64) -> (usize, u64) {
        let data_width = self.data_width();
        let (row, mut index) = (chunk / data_width as u64, (chunk % data_width as u64) as usize);
        if let Rotation::LeftAsymmetric | Rotation::RightAsymmetric = self.parity.rotation {
            let before_wrap = self.width.saturating_sub(self.parity_of(row) + self.parity.count);
            index = (index + before_wrap) % data_width;
        }
        (self.after_parity(row, index), row)
    }
}

/// The volume as it follows from the parity, with no chunk read from its own member.
struct Rebuilt {
    chunks: Chunks,
    rows: Rows,
}

impl Rebuilt {
    /// With P the sum of a row's data and Q the sum weighted by powers of 2, any sum `a·P + b·Q`
    /// that gives the wanted chunk the weight 1 and another lost one the weight 0 will do.
    fn rebuild(&self, piece: &mut [u8], wanted: usize, row: u64, at: u64) -> Result<()> {
        let terms = self.rows.terms(row);
        let mut other = Scratch::new(piece.len());
        let mut sum = |a: u8, b: u8| {
            piece.fill(0);
            for (member, [in_p, in_q]) in terms.iter().enumerate() {
                let factor = product(a, *in_p) ^ product(b, *in_q);
                if member != wanted && factor != 0 {
                    let read = self.chunks.members[member].read_exact_at(&mut other, at);
                    read.map_err(|error| (member, error))?;
                    add_multiple(piece, &other, factor);
                }
            }
            Ok(())
        };
        match sum(1, 0) {
            Err((lost, first))
                if self.rows.parity.count == 2 && !Error::is_interruption(&first) =>
            {
                let (own_weight, lost_weight) = (terms[wanted][1], terms[lost][1]);
                let b = inverse(own_weight ^ lost_weight);
                sum(product(b, lost_weight), b).map_err(|(_, second)| narrower(first, second, at))
            }
            outcome => outcome.map_err(|(_, error)| error),
        }
    }
}

/// Of two faults in a read from `at`, the one that a shorter or a later read may escape.
fn narrower(first: Error, second: Error, at: u64) -> Error {
    let reach = |error: &Error| error.range().filter(|it| it.contains(&at)).map(|it| it.end);
    if second.is_interruption() || reach(&second) <= reach(&first) { second } else { first }
}

/// For each place in a member, the bits in which a parity of its row is wrong.
struct Residue {
    chunks: Chunks,
    rows: Rows,
}

impl ByteSource for Residue {
    fn len(&self) -> u64 {
        self.chunks.len / self.rows.data_width() as u64
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        common_hole_len(&self.chunks.members, offset)
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        let chunk_len = self.chunks.chunk_len;
        while !buffer.is_empty() {
            let len = (chunk_len - offset % chunk_len).min(buffer.len() as u64) as usize;
            let (p, rest) = buffer.split_at_mut(len);
            let (mut q, mut stored) = (vec![0; len], Scratch::new(len));
            p.fill(0);
            let terms = self.rows.terms(offset / chunk_len);
            for (member, [in_p, in_q]) in self.chunks.members.iter().zip(terms) {
                member.read_exact_at(&mut stored, offset)?;
                add_multiple(p, &stored, in_p);
                add_multiple(&mut q, &stored, in_q);
            }
            p.iter_mut().zip(q).for_each(|(bits, more)| *bits |= more);
            (buffer, offset) = (rest, offset + len as u64);
        }
        Ok(())
    }
}

impl ByteSource for Rebuilt {
    fn len(&self) -> u64 {
        self.chunks.len
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        let Chunks { chunk_len, format, .. } = self.chunks;
        while !buffer.is_empty() {
            let ((member, row), within) =
                (self.rows.place_of(offset / chunk_len), offset % chunk_len);
            let at = row.saturating_mul(chunk_len).saturating_add(within);
            let len = (chunk_len - within).min(LONGEST_PIECE).min(buffer.len() as u64);
            let (piece, rest) = buffer.split_at_mut(len as usize);
            let rebuilt = self.rebuild(piece, member, row, at);
            rebuilt
                .map_err(|error| error.in_format(format).lifted(at, offset, chunk_len - within))?;
            (buffer, offset) = (rest, offset + len);
        }
        Ok(())
    }
}

fn product(mut value: u8, factor: u8) -> u8 {
    (0..u8::BITS).fold(0, |sum, bit| {
        let term = value * (factor >> bit & 1);
        value = (value << 1) ^ ((value >> 7) * POLYNOMIAL);
        sum ^ term
    })
}

fn inverse(value: u8) -> u8 {
    (1..=u8::MAX).find(|it| product(value, *it) == 1).unwrap_or(0)
}

fn add_multiple(sum: &mut [u8], bytes: &[u8], factor: u8) {
    let pairs = sum.iter_mut().zip(bytes);
    match factor {
        0 => {}
        1 => pairs.for_each(|(byte, other)| *byte ^= other),
        _ => {
            let multiples: [u8; 256] = std::array::from_fn(|value| product(value as u8, factor));
            pairs.for_each(|(byte, other)| *byte ^= multiples[usize::from(*other)]);
        }
    }
}
