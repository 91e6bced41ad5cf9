//! Ciphers for disks, under which each sector stands alone. Many sectors are decrypted at once.

use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

use super::cipher::{AES_BLOCK_LEN, Aes, BATCH_LEN, Block, chain, whole_blocks, xor};
use super::decrypted::decrypted;
use super::kdf::Secret;
use crate::source::scratch::Scratch;
use crate::{Error, Result, Source};

const USUAL_SECTOR_LEN: usize = 512;
const MOST_SECTORS_IN_BATCH: usize = BATCH_LEN / USUAL_SECTOR_LEN;
/// The low terms of the polynomial of XTS.
const XTS_FEEDBACK: u128 = 0x87;

/// How the blocks of a sector are chained, with the keys.
pub(crate) enum SectorMode {
    Ecb(Aes),
    Cbc(Aes),
    Xts { data: Aes, tweak: Aes },
}

impl SectorMode {
    /// `key` is the data key, then the tweak key.
    pub(crate) fn xts(key: &[u8]) -> Result<Self> {
        let (data, tweak) = key.split_at(key.len() / 2);
        Ok(Self::Xts { data: Aes::new(data)?, tweak: Aes::new(tweak)? })
    }
}

/// How a sector's number becomes its IV or tweak.
pub(crate) enum SectorIv {
    /// Its low 32 bits, little-endian.
    Plain32,
    /// All of it, little-endian.
    Plain64,
    /// As `Plain64`, and then encrypted with this key.
    Encrypted(Aes),
    /// The HMAC-SHA-1 of its low 32 bits, big-endian, under this key.
    Hmac(Secret),
}

impl SectorIv {
    fn fill(&self, ivs: &mut [Block], numbers: impl Iterator<Item = u64>) -> Result<()> {
        let numbered = ivs.iter_mut().zip(numbers);
        match self {
            Self::Plain32 => numbered.for_each(|(iv, n)| *iv = u128::from(n as u32).to_le_bytes()),
            Self::Plain64 | Self::Encrypted(_) => {
                numbered.for_each(|(iv, number)| *iv = u128::from(number).to_le_bytes());
            }
            Self::Hmac(key) => {
                let keyed = Hmac::<Sha1>::new_from_slice(key).map_err(Error::malformed)?;
                for (iv, number) in numbered {
                    let mac = keyed.clone().chain_update((number as u32).to_be_bytes()).finalize();
                    iv.copy_from_slice(&mac.into_bytes()[..AES_BLOCK_LEN]);
                }
            }
        }
        if let Self::Encrypted(key) = self {
            key.encrypt_blocks(ivs);
        }
        Ok(())
    }
}

/// A mode and its IVs, with their keys, for sectors of one size.
pub(crate) struct SectorCipher {
    mode: SectorMode,
    iv: SectorIv,
    sector_len: usize,
    /// A sector's number is its offset divided by this.
    number_unit: u64,
}

impl SectorCipher {
    /// For sectors of 512 bytes, numbered one by one.
    pub(crate) fn new(mode: SectorMode, iv: SectorIv) -> Self {
        Self { mode, iv, sector_len: USUAL_SECTOR_LEN, number_unit: USUAL_SECTOR_LEN as u64 }
    }

    /// AES-XTS at its most usual, with the data key and then the tweak key.
    pub(crate) fn xts(key: &[u8]) -> Result<Self> {
        Ok(Self::new(SectorMode::xts(key)?, SectorIv::Plain64))
    }

    /// For sectors of `len` bytes, whose numbers count units of `number_unit` bytes.
    pub(crate) fn with_sectors(self, len: usize, number_unit: usize) -> Result<Self> {
        if len == 0 || number_unit == 0 || !len.is_multiple_of(AES_BLOCK_LEN) {
            return Err(Error::malformed(format_args!("no encrypted sector has {len} bytes")));
        }
        Ok(Self { sector_len: len, number_unit: number_unit as u64, ..self })
    }

    /// The plain bytes of `stored`, whose first sector was encrypted as the one at `start`.
    pub(crate) fn over(
        self: Arc<Self>,
        format: &'static str,
        stored: Source,
        start: u64,
    ) -> Source {
        decrypted(format, stored, self.sector_len, move |offset, sectors| {
            self.decrypt(start.wrapping_add(offset), sectors)
        })
    }

    /// Decrypts sectors in place. The first was encrypted as the one at `offset`.
    pub(crate) fn decrypt(&self, offset: u64, sectors: &mut [u8]) -> Result<()> {
        let blocks = whole_blocks(sectors)?;
        let (key, tweak_key) = match &self.mode {
            SectorMode::Ecb(key) => {
                key.decrypt_blocks(blocks);
                return Ok(());
            }
            SectorMode::Cbc(key) => (key, None),
            SectorMode::Xts { data, tweak } => (data, Some(tweak)),
        };
        let in_sector = self.sector_len / AES_BLOCK_LEN;
        let in_batch = in_sector * (BATCH_LEN / self.sector_len).clamp(1, MOST_SECTORS_IN_BATCH);
        let step = self.sector_len as u64 / self.number_unit;
        let mut numbers = (0..).map(|index| (offset / self.number_unit).wrapping_add(index * step));
        let mut masks = Scratch::new(in_batch * AES_BLOCK_LEN);
        let (masks, _) = masks.as_chunks_mut();
        let mut ivs = [Block::default(); MOST_SECTORS_IN_BATCH];

        for batch in blocks.chunks_mut(in_batch) {
            let ivs = &mut ivs[..batch.len().div_ceil(in_sector)];
            self.iv.fill(ivs, &mut numbers)?;
            if let Some(tweak_key) = tweak_key {
                tweak_key.encrypt_blocks(ivs);
            }
            let sectors = batch.chunks_mut(in_sector).zip(masks.chunks_mut(in_sector));
            for ((sector, masks), iv) in sectors.zip(ivs) {
                match tweak_key {
                    Some(_) => whiten(*iv, sector, masks),
                    None => chain(*iv, sector, masks),
                }
            }
            key.decrypt_blocks(batch);
            xor(batch, masks);
        }
        Ok(())
    }
}

/// Adds its tweak to each block of a sector of XTS, and keeps that as the block's mask.
fn whiten(first_tweak: Block, sector: &mut [Block], masks: &mut [Block]) {
    let mut tweak = u128::from_le_bytes(first_tweak);
    for (block, mask) in sector.iter_mut().zip(masks) {
        *mask = tweak.to_le_bytes();
        *block = (u128::from_le_bytes(*block) ^ tweak).to_le_bytes();
        tweak = (tweak << 1) ^ ((tweak >> 127) * XTS_FEEDBACK);
    }
}

#[cfg(test)]
mod tests {
    use aes::Aes128;
    use aes::cipher::{Array, BlockCipherEncrypt, BlockModeEncrypt, KeyIvInit};

    use super::*;

    const KEYS: [Block; 3] = [[1; 16], [2; 16], [3; 16]];

    fn key(index: usize) -> Aes128 {
        Aes128::new(&Array(KEYS[index]))
    }

    fn encrypt_cbc(iv: Block, data: &mut [u8]) {
        cbc::Encryptor::<Aes128>::new(&Array(KEYS[0]), &Array(iv))
            .encrypt_blocks(Array::slice_as_chunks_mut(data).0);
    }

    type Encrypt = fn(Block, &mut [u8]);

    fn modes() -> [(SectorMode, Encrypt); 3] {
        let ours = || Aes::new(&KEYS[0]).unwrap();
        [
            (SectorMode::Ecb(ours()), |_, sector| {
                key(0).encrypt_blocks(Array::slice_as_chunks_mut(sector).0);
            }),
            (SectorMode::Cbc(ours()), encrypt_cbc),
            (SectorMode::xts(KEYS[..2].as_flattened()).unwrap(), |iv, sector| {
                xts_mode::Xts128::new(key(0), key(1)).encrypt_sector(sector, Array(iv));
            }),
        ]
    }

    fn iv_scheme(index: usize) -> (SectorIv, fn(u64) -> Block) {
        match index {
            0 => (SectorIv::Plain32, |number| u128::from(number % (1 << 32)).to_le_bytes()),
            1 => (SectorIv::Plain64, |number| u128::from(number).to_le_bytes()),
            _ => (SectorIv::Encrypted(Aes::new(&KEYS[2]).unwrap()), |number| {
                let mut iv = Array(u128::from(number).to_le_bytes());
                key(2).encrypt_block(&mut iv);
                iv.0
            }),
        }
    }

    fn noise(len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        bytes
    }

    #[test]
    fn every_mode_undoes_what_other_crates_encrypt_sector_by_sector() {
        let sizes = [(16, 16), (512, 512), (512, 1), (4096, 512), (4096, 4096), (16384, 16384)];
        for ((len, unit), scheme) in sizes.into_iter().flat_map(|it| [0, 1, 2].map(|n| (it, n))) {
            for (mode, encrypt) in modes() {
                let (iv, iv_of) = iv_scheme(scheme);
                let cipher = SectorCipher::new(mode, iv).with_sectors(len, unit).unwrap();
                // The numbers pass 32 bits within the second sector.
                let (plain, start) = (noise(len * if len > 512 { 3 } else { 37 }), unit << 32);
                let mut data = plain.clone();
                for (at, sector) in (start - len..).step_by(len).zip(data.chunks_mut(len)) {
                    encrypt(iv_of((at / unit) as u64), sector);
                }
                cipher.decrypt((start - len) as u64, &mut data).unwrap();
                assert!(data == plain, "{len} {unit} {scheme}");
            }
        }
    }

    #[test]
    fn a_long_message_of_cbc_is_chained_across_batches() {
        let plain = noise(2 * BATCH_LEN + 48);
        let mut data = plain.clone();
        encrypt_cbc(KEYS[2], &mut data);
        Aes::new(&KEYS[0]).unwrap().decrypt_cbc(KEYS[2], &mut data).unwrap();
        assert!(data == plain);
    }
}
