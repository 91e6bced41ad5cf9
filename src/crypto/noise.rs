//! Telling ciphertext from data, where nothing else vouches for a key or for its absence.

use crate::record::is_zero;
use crate::{Error, Result, Source};

const SECTOR_LEN: usize = 512;
/// A sector of noise has 221 different bytes, give or take 5.
const FEWEST_VALUES_IN_NOISE: usize = 176;
/// Every partition table, and nearly every file system, has a sector of structure this early.
const JUDGED_LEN: u64 = 1 << 20;
const PIECE_LEN: usize = 4096;

type Sector = [u8; SECTOR_LEN];

/// Whether a sector could be ciphertext. Compressed and random data could, too.
pub(crate) fn is_noise(sector: &Sector) -> bool {
    let mut occurs = [false; 256];
    sector.iter().for_each(|byte| occurs[usize::from(*byte)] = true);
    occurs.iter().filter(|occurs| **occurs).count() >= FEWEST_VALUES_IN_NOISE
}

fn first_pieces(disk: &Source) -> impl Iterator<Item = Result<Vec<u8>>> {
    let end = disk.len().min(JUDGED_LEN);
    (0..end).step_by(PIECE_LEN).map(move |at| disk.read_vec(at, PIECE_LEN.min((end - at) as usize)))
}

fn sectors(piece: &[u8]) -> impl Iterator<Item = &Sector> {
    piece.as_chunks().0.iter()
}

/// Whether the start of `disk` has been written to, and only with noise.
///
/// What cannot be read has no say, so that one bad sector does not pass ciphertext off as data.
pub(crate) fn starts_with_ciphertext(disk: &Source) -> bool {
    let mut has_noise = false;
    let pieces =
        first_pieces(disk).take_while(|it| !it.as_ref().is_err_and(Error::is_interruption));
    for piece in pieces.flatten() {
        for sector in sectors(&piece).filter(|sector| !is_zero(*sector)) {
            if !is_noise(sector) {
                return false;
            }
            has_noise = true;
        }
    }
    has_noise
}

/// Whether some early sector of noise decrypts to something else, as none does under a wrong key.
///
/// If none does, a part that cannot be read is an error, since the proof may lie there.
pub(crate) fn reveals_structure(stored: &Source, plain: &Source) -> Result<bool> {
    let mut failure = None;
    for (stored, plain) in first_pieces(stored).zip(first_pieces(plain)) {
        match (stored, plain) {
            (Ok(stored), Ok(plain)) => {
                let mut pairs = sectors(&stored).zip(sectors(&plain));
                if pairs.any(|(was, is)| is_noise(was) && !is_noise(is)) {
                    return Ok(true);
                }
            }
            (Err(error), _) | (_, Err(error)) if error.is_interruption() => return Err(error),
            (Err(error), _) | (_, Err(error)) => _ = failure.get_or_insert(error),
        }
    }
    failure.map_or(Ok(false), Err)
}
