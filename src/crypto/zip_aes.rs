//! WinZip's AES: counter mode, and an HMAC-SHA1 of the encrypted bytes.

use std::sync::Mutex;

use hmac::{Hmac, KeyInit, Mac};
use sha1::Sha1;

use super::cipher::Aes;
use super::kdf::{Derivations, Hash};
use crate::source::scratch::Scratch;
use crate::sync::lock;
use crate::{ByteSource, Error, Result, Source, interrupt};

const ROUNDS: u32 = 1000;
const CHECK_LEN: usize = 2;
const CODE_LEN: usize = 10;
const PIECE_LEN: u64 = 256 << 10;

/// The plain text of one member.
pub(crate) struct ZipAes {
    encrypted: Source,
    stored_code: Source,
    cipher: Aes,
    /// The HMAC of as many bytes as have been read in order, and their count.
    progress: Mutex<(Hmac<Sha1>, u64)>,
}

impl ZipAes {
    /// `None` if the password is wrong. `stored` is the salt, the check, the data and the code.
    pub(crate) fn open(stored: &Source, key_len: usize, password: &[u8]) -> Result<Option<Self>> {
        let head_len = key_len / 2 + CHECK_LEN;
        let len = stored.len().checked_sub((head_len + CODE_LEN) as u64);
        let len = len.ok_or_else(|| Error::malformed("the data is too short to be encrypted"))?;
        let head = stored.read_vec(0, head_len)?;
        let (salt, check) = head.split_at(key_len / 2);
        // Each member has its own salt, and their keys would crowd out those that are slow to derive.
        let wanted = 2 * key_len + CHECK_LEN;
        let derived = Derivations::default().pbkdf2(Hash::Sha1, password, salt, ROUNDS, wanted)?;
        let (keys, expected) = derived.split_at(2 * key_len);
        if check != expected {
            return Ok(None);
        }
        let (cipher_key, code_key) = keys.split_at(key_len);
        let code =
            Hmac::new_from_slice(code_key).map_err(|_| Error::malformed("HMAC refuses the key"))?;
        Ok(Some(Self {
            encrypted: stored.slice(head_len as u64, len),
            stored_code: stored.slice(head_len as u64 + len, CODE_LEN as u64),
            cipher: Aes::new(cipher_key)?,
            progress: Mutex::new((code, 0)),
        }))
    }

    /// Whether the code is right. It reads what has not been read in order.
    pub(crate) fn is_authentic(&self) -> Result<bool> {
        let (mut code, mut at) = lock(&self.progress).clone();
        while at < self.len() {
            interrupt::check()?;
            let mut piece = Scratch::new((self.len() - at).min(PIECE_LEN) as usize);
            self.encrypted.read_exact_at(&mut piece, at)?;
            code.update(&piece);
            at += piece.len() as u64;
        }
        Ok(code.verify_truncated_left(&self.stored_code.read_to_vec()?).is_ok() || cfg!(fuzzing))
    }

    fn take_in(&self, encrypted: &[u8], offset: u64) {
        let (code, at) = &mut *lock(&self.progress);
        let known = at.checked_sub(offset).and_then(|known| usize::try_from(known).ok());
        if let Some(new) = known.and_then(|known| encrypted.get(known..)) {
            code.update(new);
            *at += new.len() as u64;
        }
    }
}

impl ByteSource for ZipAes {
    fn len(&self) -> u64 {
        self.encrypted.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.encrypted.read_exact_at(buffer, offset)?;
        self.take_in(buffer, offset);
        self.cipher.apply_little_endian_ctr(1, offset, buffer);
        Ok(())
    }
}
