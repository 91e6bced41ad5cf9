//! AES in the modes that evidence uses. Nothing here prints a key.

use aes::cipher::{Array, BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt};
use aes::cipher::{InnerIvInit, KeyInit};
use aes::{Aes128, Aes192, Aes256};
use xts_mode::Xts128;

use crate::{Error, ErrorKind, Result};

pub(crate) const AES_BLOCK_LEN: usize = 16;
/// A sector of noise has 221 different bytes, give or take 5.
const FEWEST_VALUES_IN_NOISE: usize = 176;

/// An expanded AES key of any length.
#[derive(Clone)]
pub(crate) enum Aes {
    Bits128(Box<Aes128>),
    Bits192(Box<Aes192>),
    Bits256(Box<Aes256>),
}

macro_rules! with_any_length {
    ($key:expr, |$cipher:ident| $body:expr) => {
        match $key {
            Self::Bits128($cipher) => $body,
            Self::Bits192($cipher) => $body,
            Self::Bits256($cipher) => $body,
        }
    };
}

fn expand<C: KeyInit>(key: &[u8]) -> Result<C> {
    C::new_from_slice(key).map_err(|_| {
        Error::new(ErrorKind::Unsupported, format_args!("AES has no key of {} bytes", key.len()))
    })
}

fn check_whole_blocks(data: &[u8]) -> Result<()> {
    match data.len().is_multiple_of(AES_BLOCK_LEN) {
        true => Ok(()),
        false => Err(Error::malformed("the encrypted data is not a whole number of blocks")),
    }
}

impl Aes {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        Ok(match key.len() {
            16 => Self::Bits128(Box::new(expand(key)?)),
            24 => Self::Bits192(Box::new(expand(key)?)),
            _ => Self::Bits256(Box::new(expand(key)?)),
        })
    }

    /// Encrypts one block, as the derivation of an IV needs.
    pub(crate) fn encrypt_block(&self, block: [u8; AES_BLOCK_LEN]) -> [u8; AES_BLOCK_LEN] {
        let mut block = Array(block);
        with_any_length!(self, |cipher| cipher.encrypt_block(&mut block));
        block.0
    }

    pub(crate) fn decrypt_ecb(&self, data: &mut [u8]) -> Result<()> {
        check_whole_blocks(data)?;
        let (blocks, _) = Array::slice_as_chunks_mut(data);
        with_any_length!(self, |cipher| cipher.decrypt_blocks(blocks));
        Ok(())
    }

    /// Leaves any padding in place.
    pub(crate) fn decrypt_cbc(&self, iv: [u8; AES_BLOCK_LEN], data: &mut [u8]) -> Result<()> {
        check_whole_blocks(data)?;
        let (blocks, _) = Array::slice_as_chunks_mut(data);
        with_any_length!(self, |cipher| {
            cbc::Decryptor::inner_iv_init(&**cipher, &Array(iv)).decrypt_blocks(blocks);
        });
        Ok(())
    }
}

/// The pair of keys of AES-XTS.
pub(crate) enum AesXts {
    Bits128(Box<Xts128<Aes128>>),
    Bits192(Box<Xts128<Aes192>>),
    Bits256(Box<Xts128<Aes256>>),
}

impl AesXts {
    /// `key` is the data key, then the tweak key.
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        let (data, tweak) = key.split_at(key.len() / 2);
        Ok(match data.len() {
            16 => Self::Bits128(Box::new(Xts128::new(expand(data)?, expand(tweak)?))),
            24 => Self::Bits192(Box::new(Xts128::new(expand(data)?, expand(tweak)?))),
            _ => Self::Bits256(Box::new(Xts128::new(expand(data)?, expand(tweak)?))),
        })
    }

    pub(crate) fn decrypt_sector(
        &self,
        tweak: [u8; AES_BLOCK_LEN],
        sector: &mut [u8],
    ) -> Result<()> {
        check_whole_blocks(sector)?;
        if !sector.is_empty() {
            with_any_length!(self, |xts| xts.decrypt_sector(sector, Array(tweak)));
        }
        Ok(())
    }
}

/// How the blocks of a sector are chained, with the key.
pub(crate) enum SectorMode {
    Ecb(Aes),
    Cbc(Aes),
    Xts(AesXts),
}

/// How a sector's number becomes its IV or tweak.
pub(crate) enum SectorIv {
    /// Its low 32 bits, little-endian.
    Plain32,
    /// All of it, little-endian.
    Plain64,
    /// As `Plain64`, and then encrypted with this key.
    Essiv(Aes),
}

/// A cipher for disks, under which each sector of 512 bytes stands alone.
pub(crate) struct SectorCipher {
    pub(crate) mode: SectorMode,
    pub(crate) iv: SectorIv,
}

impl SectorCipher {
    pub(crate) const SECTOR_LEN: usize = 512;

    /// Decrypts sectors in place. The first has the number `first`.
    pub(crate) fn decrypt(&self, first: u64, data: &mut [u8]) -> Result<()> {
        for (number, sector) in (u128::from(first)..).zip(data.chunks_mut(Self::SECTOR_LEN)) {
            let iv = match &self.iv {
                SectorIv::Plain32 => u128::from(number as u32).to_le_bytes(),
                SectorIv::Plain64 => number.to_le_bytes(),
                SectorIv::Essiv(key) => key.encrypt_block(number.to_le_bytes()),
            };
            match &self.mode {
                SectorMode::Ecb(key) => key.decrypt_ecb(sector)?,
                SectorMode::Cbc(key) => key.decrypt_cbc(iv, sector)?,
                SectorMode::Xts(keys) => keys.decrypt_sector(iv, sector)?,
            }
        }
        Ok(())
    }
}

/// Whether a sector could be ciphertext. Compressed and random data could, too.
pub(crate) fn is_noise(sector: &[u8; SectorCipher::SECTOR_LEN]) -> bool {
    let mut occurs = [false; 256];
    sector.iter().for_each(|byte| occurs[usize::from(*byte)] = true);
    occurs.iter().filter(|occurs| **occurs).count() >= FEWEST_VALUES_IN_NOISE
}
