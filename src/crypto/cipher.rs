//! AES, and the ways in which keys and short messages are encrypted with it.

use aes::cipher::{Array, BlockCipherDecrypt, BlockCipherEncrypt, KeyInit};
use aes::{Aes128, Aes192, Aes256};
use aes_kw::{KwAes128, KwAes256};

use super::kdf::Secret;
use crate::{Error, ErrorKind, Result};

pub(crate) const AES_BLOCK_LEN: usize = 16;
/// What the wrapping of RFC 3394 adds to a key.
pub(crate) const WRAPPING_LEN: usize = 8;
/// `aes` is many times faster on this much than block by block, and it still fits the first cache.
pub(super) const BATCH_LEN: usize = 8 << 10;

pub(crate) type Block = [u8; AES_BLOCK_LEN];

/// An expanded AES key of any length, which is wiped when it is dropped.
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

fn expand<C: KeyInit>(key: &[u8]) -> Result<Box<C>> {
    C::new_from_slice(key).map(Box::new).map_err(|_| {
        Error::new(ErrorKind::Unsupported, format_args!("AES has no key of {} bytes", key.len()))
    })
}

pub(super) fn whole_blocks<const LEN: usize>(data: &mut [u8]) -> Result<&mut [[u8; LEN]]> {
    match data.as_chunks_mut() {
        (blocks, []) => Ok(blocks),
        _ => Err(Error::malformed("the encrypted data is not a whole number of blocks")),
    }
}

pub(super) fn xor(blocks: &mut [Block], masks: &[Block]) {
    for (block, mask) in blocks.iter_mut().zip(masks) {
        *block = (u128::from_ne_bytes(*block) ^ u128::from_ne_bytes(*mask)).to_ne_bytes();
    }
}

/// Gives each of the `blocks` of CBC its mask: the block before it, or the IV.
pub(super) fn chain(iv: Block, blocks: &[Block], masks: &mut [Block]) {
    if let [first, rest @ ..] = &mut masks[..blocks.len()] {
        *first = iv;
        rest.copy_from_slice(&blocks[..rest.len()]);
    }
}

impl Aes {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        Ok(match key.len() {
            16 => Self::Bits128(expand(key)?),
            24 => Self::Bits192(expand(key)?),
            _ => Self::Bits256(expand(key)?),
        })
    }

    /// Each block by itself. One call for many blocks is much faster than a call for each.
    pub(crate) fn encrypt_blocks(&self, blocks: &mut [Block]) {
        let blocks = Array::cast_slice_from_core_mut(blocks);
        with_any_length!(self, |cipher| cipher.encrypt_blocks(blocks));
    }

    pub(super) fn decrypt_blocks(&self, blocks: &mut [Block]) {
        let blocks = Array::cast_slice_from_core_mut(blocks);
        with_any_length!(self, |cipher| cipher.decrypt_blocks(blocks));
    }

    /// CTR with a little-endian counter, on the `data` at `offset` of a message whose first block
    /// has the count `first`.
    pub(crate) fn apply_little_endian_ctr(&self, first: u128, offset: u64, mut data: &mut [u8]) {
        let mut count = first.wrapping_add((offset / AES_BLOCK_LEN as u64).into());
        let mut skipped = (offset % AES_BLOCK_LEN as u64) as usize;
        let mut masks = [Block::default(); BATCH_LEN / AES_BLOCK_LEN];
        while !data.is_empty() {
            let (batch, rest) = data.split_at_mut(data.len().min(BATCH_LEN - skipped));
            let masks = &mut masks[..(skipped + batch.len()).div_ceil(AES_BLOCK_LEN)];
            for mask in masks.iter_mut() {
                (*mask, count) = (count.to_le_bytes(), count.wrapping_add(1));
            }
            self.encrypt_blocks(masks);
            batch.iter_mut().zip(&masks.as_flattened()[skipped..]).for_each(|(it, by)| *it ^= by);
            (data, skipped) = (rest, 0);
        }
    }

    /// One message of any length. It leaves any padding in place.
    pub(crate) fn decrypt_cbc(&self, mut iv: Block, data: &mut [u8]) -> Result<()> {
        let mut masks = [Block::default(); BATCH_LEN / AES_BLOCK_LEN];
        for batch in whole_blocks(data)?.chunks_mut(masks.len()) {
            chain(iv, batch, &mut masks);
            iv = batch[batch.len() - 1];
            self.decrypt_blocks(batch);
            xor(batch, &masks);
        }
        Ok(())
    }
}

/// The key in `wrapped` (RFC 3394), if `wrapping` is the right one.
pub(crate) fn unwrap_key(wrapping: &[u8], wrapped: &[u8]) -> Option<Secret> {
    let mut key = Secret::new(vec![0; wrapped.len().checked_sub(WRAPPING_LEN)?]);
    match KwAes128::new_from_slice(wrapping) {
        Ok(short) => short.unwrap_key(wrapped, &mut key).ok()?,
        Err(_) => KwAes256::new_from_slice(wrapping).ok()?.unwrap_key(wrapped, &mut key).ok()?,
    };
    Some(key)
}
