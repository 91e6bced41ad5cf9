//! The key of a volume, and the bytes that it decrypts.

use std::sync::Arc;

use crate::crypto::cipher::AesXts;
use crate::source::scratch::Scratch;
use crate::{ByteSource, Result, Source};

const SECTOR_LEN: usize = 512;

/// An AES-XTS key that works on sectors of 512 bytes.
pub(super) struct VolumeKey(pub(super) AesXts);

impl VolumeKey {
    /// `tweak_offset` is where the sectors lay in the container when they were encrypted.
    pub(super) fn decrypt(&self, tweak_offset: u64, sectors: &mut [u8]) -> Result<()> {
        let numbers = u128::from(tweak_offset / SECTOR_LEN as u64)..;
        (sectors.chunks_mut(SECTOR_LEN).zip(numbers))
            .try_for_each(|(sector, number)| self.0.decrypt_sector(number.to_le_bytes(), sector))
    }
}

/// The plain bytes of one extent.
pub(super) struct Decrypted {
    pub(super) stored: Source,
    pub(super) key: Arc<VolumeKey>,
    pub(super) tweak_offset: u64,
}

impl ByteSource for Decrypted {
    fn len(&self) -> u64 {
        self.stored.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let read = |sectors: &mut [u8], at: u64| {
            self.stored.read_exact_at(sectors, at)?;
            self.key.decrypt(self.tweak_offset.wrapping_add(at), sectors)
        };
        let skipped = offset as usize % SECTOR_LEN;
        if skipped == 0 && buffer.len().is_multiple_of(SECTOR_LEN) {
            return read(buffer, offset);
        }
        let mut sectors = Scratch::new((skipped + buffer.len()).next_multiple_of(SECTOR_LEN));
        read(&mut sectors, offset - skipped as u64)?;
        buffer.copy_from_slice(&sectors[skipped..][..buffer.len()]);
        Ok(())
    }
}
