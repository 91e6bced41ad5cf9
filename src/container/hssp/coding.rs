//! Undoing encryption, which is done in place, and compression, which is done in one piece.

use std::io::{self, Read};

use flate2::bufread::ZlibDecoder;
use sha2::{Digest, Sha256, Sha512};

use super::FORMAT;
use crate::codec::{lzma, stream};
use crate::crypto::cipher::{AES_BLOCK_LEN, Aes};
use crate::source::budget::Budget;
use crate::{ByteSource, Error, Input, Limit, Result, Source};

const BLOCK_LEN: u64 = AES_BLOCK_LEN as u64;
const PIECE_LEN: u64 = 256 << 10;
/// The most bits of context for a literal that LZMA's usual writers choose.
const USUAL_LITERAL_BITS: u8 = 4;
const LITERAL_TABLE_LEN: usize = 0x600;

/// AES-256-CBC with its IV.
#[derive(Clone)]
pub(super) struct Cipher {
    key: Aes,
    iv: [u8; AES_BLOCK_LEN],
}

impl Cipher {
    /// `key_hash` is the SHA-256 or the SHA-512 of the key.
    pub(super) fn unlock(input: &Input, key_hash: &[u8], iv: [u8; AES_BLOCK_LEN]) -> Result<Self> {
        let fits =
            |key: &[u8]| *key_hash == *Sha256::digest(key) || *key_hash == *Sha512::digest(key);
        input.unlock(FORMAT, "", |given| {
            let key = given.as_password().map(Sha256::digest).filter(|key| fits(key));
            key.map(|key| Ok(Self { key: Aes::new(&key)?, iv })).transpose()
        })
    }

    /// Where the padding is unsound the last block is left out, since it is noise or not the last.
    pub(super) fn decrypt(&self, stored: &Source) -> Result<Source> {
        let len = stored.len() - stored.len() % BLOCK_LEN;
        let plain = Source::new(Decrypted { cipher: self.clone(), stored: stored.slice(0, len) });
        let Some(last_at) = len.checked_sub(BLOCK_LEN) else { return Ok(plain) };
        let last: [u8; AES_BLOCK_LEN] = plain.read_record(last_at)?;
        let padding = last[AES_BLOCK_LEN - 1];
        let repeats = last.iter().rev().take_while(|byte| **byte == padding).count();
        let is_sound = (1..=repeats).contains(&padding.into());
        Ok(plain.slice(0, if is_sound { len - u64::from(padding) } else { last_at }))
    }
}

struct Decrypted {
    cipher: Cipher,
    stored: Source,
}

impl ByteSource for Decrypted {
    fn len(&self) -> u64 {
        self.stored.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let start = offset - offset % BLOCK_LEN;
        let end = (offset + buffer.len() as u64).next_multiple_of(BLOCK_LEN);
        let iv = match start.checked_sub(BLOCK_LEN) {
            Some(previous) => self.stored.read_record(previous).map_err(Error::without_range)?,
            None => self.cipher.iv,
        };
        let blocks = self.stored.read_vec(start, (end - start) as usize);
        let mut blocks = blocks.map_err(Error::without_range)?;
        self.cipher.key.decrypt_cbc(iv, &mut blocks)?;
        buffer.copy_from_slice(&blocks[(offset - start) as usize..][..buffer.len()]);
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Compression {
    Deflate,
    Lzma,
}

impl Compression {
    /// By its code in versions 6 and 7, in either byte order.
    pub(super) fn of_code(code: u16) -> Result<Self> {
        match code {
            0x4446 | 0x4644 => Ok(Self::Deflate),
            0x4950 | 0x5049 => Ok(Self::Lzma),
            _ => {
                Err(Error::unsupported(FORMAT, format_args!("compression {code:#06x} is unknown")))
            }
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Deflate => "deflate",
            Self::Lzma => "lzma",
        }
    }

    pub(super) fn reader(self, stored: &Source, budget: &Budget) -> Result<Box<dyn Read>> {
        Ok(match self {
            Self::Deflate => Box::new(ZlibDecoder::new(stored.reader())),
            Self::Lzma => {
                // One byte asks for up to 6 MiB of tables, which each chain sets up anew.
                let properties: u8 = stored.read_record(0)?;
                let bits = properties % 9 + properties / 9 % 5;
                if bits > USUAL_LITERAL_BITS {
                    budget.spend(LITERAL_TABLE_LEN << bits)?;
                }
                Box::new(lzma::alone_reader(stored, budget.limits())?)
            }
        })
    }

    /// All of a stream, or of one that is cut short as much as there is. One that goes on past
    /// `expected` bytes is decoded only far enough to show that, even once padding is taken off.
    pub(super) fn expand(self, stored: &Source, expected: u64, budget: &Budget) -> Result<Source> {
        let most = expected.saturating_add(3 * BLOCK_LEN);
        let (mut reader, mut bytes) = (self.reader(stored, budget)?.take(most), Vec::new());
        loop {
            let before = bytes.len();
            let outcome = (&mut reader).take(PIECE_LEN).read_to_end(&mut bytes);
            budget.spend(bytes.len() - before)?;
            match outcome {
                Ok(0) => break,
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => break,
                Err(error) => {
                    let error = stream::fault(error, "the compressed data");
                    if error.may_pass() {
                        budget.refund(bytes.len());
                    }
                    return Err(error);
                }
            }
        }
        bytes.shrink_to_fit();
        Ok(Source::from_bytes(bytes))
    }
}

/// What was done to an index or a chain.
#[derive(Clone, Default)]
pub(super) struct Coding {
    pub(super) cipher: Option<Cipher>,
    pub(super) compression: Option<Compression>,
    pub(super) is_encrypted_first: bool,
}

impl Coding {
    /// An index that is larger than its own limit could not be read to its end anyway.
    pub(super) fn undo_index(&self, stored: &Source, budget: &Budget) -> Result<Source> {
        self.undo(stored, budget.limits().get(Limit::TableSize), budget)
    }

    pub(super) fn undo(&self, stored: &Source, expected: u64, budget: &Budget) -> Result<Source> {
        let decrypt = |data: Source| match &self.cipher {
            Some(cipher) => cipher.decrypt(&data),
            None => Ok(data),
        };
        let expand = |data: Source| match self.compression {
            Some(compression) => compression.expand(&data, expected, budget),
            None => Ok(data),
        };
        match self.is_encrypted_first {
            true => decrypt(expand(stored.clone())?),
            false => expand(decrypt(stored.clone())?),
        }
    }
}
