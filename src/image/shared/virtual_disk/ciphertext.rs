//! VirtualBox encrypts the sectors of a VDI, VHD or VMDK, and leaves no mark of that in the file.

use super::SECTOR_LEN;
use crate::Source;
use crate::crypto::cipher::is_noise;
use crate::record::is_zero;

/// Every partition table, and nearly every file system, has a sector of structure this early.
const JUDGED_LEN: u64 = 1 << 20;
const PIECE_LEN: usize = 4096;

/// Whether the start of `disk` has been written to, and only with noise.
///
/// What cannot be read could be anything, and is an error for whoever reads it.
pub(super) fn starts_with_ciphertext(disk: &Source) -> bool {
    let (end, mut has_noise) = (disk.len().min(JUDGED_LEN), false);
    for at in (0..end).step_by(PIECE_LEN) {
        let Ok(piece) = disk.read_vec(at, PIECE_LEN.min((end - at) as usize)) else { return false };
        for sector in
            piece.as_chunks::<{ SECTOR_LEN as usize }>().0.iter().filter(|sector| !is_zero(*sector))
        {
            if !is_noise(sector) {
                return false;
            }
            has_noise = true;
        }
    }
    has_noise
}
