//! The header of version 2 and the trailer of version 1: what is encrypted, and under which keys.

use super::keys::{Derivation, Protector, WrapCipher, Wrapped};
use crate::crypto::cipher::AES_BLOCK_LEN;
use crate::record::{Be32, Be64, FromBytes};
use crate::{Error, ErrorKind, Guid, Result, Source};

pub(super) const HEADER_MAGIC: &[u8; 8] = b"encrcdsa";
pub(super) const TRAILER_MAGIC: &[u8; 8] = b"cdsaencr";
const MOST_PROTECTORS: u32 = 64;
const PASSWORD_PROTECTOR: u32 = 1;

/// The numbers of Apple's Common Data Security Architecture.
mod cdsa {
    pub(super) const TRIPLE_DES: u32 = 17;
    pub(super) const HMAC_SHA1: u32 = 91;
    pub(super) const PBKDF2: u32 = 103;
    pub(super) const AES: u32 = 0x8000_0001;
    pub(super) const CBC: u32 = 5;
    pub(super) const PADDED_CBC: u32 = 6;
}

/// A field of which only the first `len` bytes count.
#[derive(FromBytes)]
#[repr(C)]
struct Counted<const N: usize> {
    len: Be32,
    bytes: [u8; N],
}

#[derive(FromBytes)]
#[repr(C)]
struct StoredDerivation {
    algorithm: Be32,
    _unknown: Be32,
    rounds: Be32,
    salt: Counted<32>,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    pub(super) magic: [u8; 8],
    version: Be32,
    _iv_len: Be32,
    mode: Be32,
    cipher: Be32,
    key_bits: Be32,
    iv_algorithm: Be32,
    iv_key_bits: Be32,
    id: [u8; 16],
    block_len: Be32,
    pub(super) data_len: Be64,
    pub(super) data_at: Be64,
    protectors: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ProtectorPlace {
    kind: Be32,
    at: Be64,
    _len: Be64,
}

#[derive(FromBytes)]
#[repr(C)]
struct PasswordRecord {
    derivation: StoredDerivation,
    _iv_len: Be32,
    iv: [u8; AES_BLOCK_LEN],
    _rest_of_iv: [u8; 16],
    key_bits: Be32,
    cipher: Be32,
    _padding: Be32,
    mode: Be32,
    wrapped: Counted<128>,
}

#[derive(FromBytes)]
#[repr(C)]
struct TrailerKey {
    algorithm: Be32,
    bits: Be32,
    _iv: [u8; 32],
    wrapped: Counted<256>,
}

#[derive(FromBytes)]
#[repr(C)]
struct Trailer {
    id: [u8; 16],
    block_len: Be32,
    wrap_cipher: Be32,
    _wrap_padding: Be32,
    wrap_mode: Be32,
    wrap_key_bits: Be32,
    _wrap_iv_len: Be32,
    derivation: StoredDerivation,
    _iv_len: Be32,
    mode: Be32,
    key: TrailerKey,
    iv_key: TrailerKey,
    _integrity_key: TrailerKey,
    _integrity: Counted<256>,
    data_len: Be64,
    version: Be32,
    _magic: [u8; 8],
}

/// An encryption that can be read, given its password.
pub(super) struct Scheme {
    pub(super) version: u32,
    pub(super) id: Guid,
    pub(super) block_len: u32,
    pub(super) key_len: usize,
    pub(super) iv_key_len: usize,
    pub(super) data_at: u64,
    pub(super) data_len: u64,
    /// There is at least one.
    pub(super) protectors: Vec<Protector>,
}

fn unsupported(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("the data is encrypted, and {cause}"))
}

fn require(found: Be32, known: &[u32], what: &str) -> Result<u32> {
    let found = found.get();
    let unknown = || unsupported(format_args!("{what} {found} is not read"));
    known.contains(&found).then_some(found).ok_or_else(unknown)
}

impl<const N: usize> Counted<N> {
    fn to_vec(&self) -> Result<Vec<u8>> {
        let bytes = self.bytes.get(..self.len.get() as usize).map(Vec::from);
        bytes.ok_or_else(|| Error::malformed("a salt or a key is longer than its field"))
    }
}

impl StoredDerivation {
    fn check(&self, cipher: Be32, mode: Be32, key_bits: Be32) -> Result<Derivation> {
        require(self.algorithm, &[cdsa::PBKDF2], "key derivation")?;
        require(mode, &[cdsa::CBC, cdsa::PADDED_CBC], "key wrapping mode")?;
        let (cipher, sizes): (_, &[u32]) =
            match require(cipher, &[cdsa::TRIPLE_DES, cdsa::AES], "key wrapping cipher")? {
                cdsa::AES => (WrapCipher::Aes, &[128, 192, 256]),
                _ => (WrapCipher::TripleDes, &[192]),
            };
        let key_len = require(key_bits, sizes, "wrapping key size")? as usize / 8;
        Ok(Derivation { rounds: self.rounds.get(), salt: self.salt.to_vec()?, cipher, key_len })
    }
}

impl Scheme {
    /// The encryption of `file`, if it has any.
    pub(super) fn of(file: &Source) -> Result<Option<Self>> {
        if file.len() >= HEADER_MAGIC.len() as u64
            && file.read_record::<[u8; 8]>(0)? == *HEADER_MAGIC
        {
            return Self::of_header(file).map(Some);
        }
        let Some(at) = file.len().checked_sub(size_of::<Trailer>() as u64) else { return Ok(None) };
        match file.read_record::<[u8; 8]>(file.len() - TRAILER_MAGIC.len() as u64)? {
            magic if magic == *TRAILER_MAGIC => {
                Self::of_trailer(&file.read_record(at)?, at).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn of_header(file: &Source) -> Result<Self> {
        let header: Header = file.read_record(0)?;
        let version = require(header.version, &[2], "header version")?;
        let (key, iv_key) =
            ((header.cipher, header.key_bits), (header.iv_algorithm, header.iv_key_bits));
        let (key_len, iv_key_len) = key_lens(header.mode, key, iv_key)?;
        Ok(Self {
            version,
            id: Guid::from_be_bytes(header.id),
            block_len: block_len(header.block_len)?,
            key_len,
            iv_key_len,
            data_at: header.data_at.get(),
            data_len: header.data_len.get(),
            protectors: password_protectors(file, header.protectors.get())?,
        })
    }

    fn of_trailer(trailer: &Trailer, at: u64) -> Result<Self> {
        let Trailer { key, iv_key, .. } = trailer;
        let version = require(trailer.version, &[1], "trailer version")?;
        let (key_len, iv_key_len) =
            key_lens(trailer.mode, (key.algorithm, key.bits), (iv_key.algorithm, iv_key.bits))?;
        require(trailer.wrap_cipher, &[cdsa::TRIPLE_DES], "key wrapping cipher")?;
        let derivation = trailer.derivation.check(
            trailer.wrap_cipher,
            trailer.wrap_mode,
            trailer.wrap_key_bits,
        )?;
        let wrapped =
            Wrapped::Apart { key: key.wrapped.to_vec()?, iv_key: iv_key.wrapped.to_vec()? };
        if trailer.data_len.get() > at {
            return Err(Error::malformed("the encrypted data is longer than its file").at(at));
        }
        Ok(Self {
            version,
            id: Guid::from_be_bytes(trailer.id),
            block_len: block_len(trailer.block_len)?,
            key_len,
            iv_key_len,
            data_at: 0,
            data_len: trailer.data_len.get(),
            protectors: vec![Protector { derivation, wrapped }],
        })
    }
}

/// Each key is given as its algorithm and its size in bits.
fn key_lens(mode: Be32, key: (Be32, Be32), iv_key: (Be32, Be32)) -> Result<(usize, usize)> {
    require(key.0, &[cdsa::AES], "cipher")?;
    require(mode, &[cdsa::CBC], "cipher mode")?;
    require(iv_key.0, &[cdsa::HMAC_SHA1], "IV algorithm")?;
    let key_bits = require(key.1, &[128, 192, 256], "key size")?;
    Ok((key_bits as usize / 8, require(iv_key.1, &[160], "IV key size")? as usize / 8))
}

fn block_len(len: Be32) -> Result<u32> {
    require(len, &[512, 1024, 2048, 4096], "block size")
}

/// The protectors that a password can open, or else why there is none.
fn password_protectors(file: &Source, count: u32) -> Result<Vec<Protector>> {
    let read = |index: u32| -> Result<_> {
        let at = size_of::<Header>() + index as usize * size_of::<ProtectorPlace>();
        let place: ProtectorPlace = file.read_record(at as u64)?;
        if place.kind.get() != PASSWORD_PROTECTOR {
            return Ok(None);
        }
        let record: PasswordRecord = file.read_record(place.at.get())?;
        let derivation = record.derivation.check(record.cipher, record.mode, record.key_bits)?;
        let wrapped = Wrapped::Together { iv: record.iv, keys: record.wrapped.to_vec()? };
        Ok(Some(Protector { derivation, wrapped }))
    };
    let (mut protectors, mut failure) = (Vec::new(), None::<Error>);
    for outcome in (0..count.min(MOST_PROTECTORS)).map(read) {
        match outcome {
            Ok(protector) => protectors.extend(protector),
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(error) => _ = failure.get_or_insert(error),
        }
    }
    if protectors.is_empty() {
        let other = || unsupported("its key is kept for a certificate or a keybag, not a password");
        return Err(failure.unwrap_or_else(other));
    }
    Ok(protectors)
}
