//! AccessData's encryption (ADCRYPT), which FTK Imager puts around each file of a set.
//!
//! Only the first file has the header. What the files hold is not known here: they are detected
//! again once they are decrypted. Sets that are sealed to a certificate are not read.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;

use crate::crypto::cipher::Aes;
use crate::crypto::decrypted::decrypted;
use crate::crypto::kdf::{Hash, Secret};
use crate::format::{Opened, Rank, Role, fold};
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::{Confidence, Error, Format, Input, Layer, Limit, Probe, Properties, Result, Source};

const FORMAT: &str = "adcrypt";

const SIGNATURE: &[u8; 8] = b"ADCRYPT\0";
const VERSION: u32 = 1;
/// For a certificate, the salt is wrapped in a block of RSA, which is no shorter than this.
const SHORTEST_WRAPPED_SALT: u32 = 128;
/// The number that `.EAA` stands for, after `.E99`.
const FIRST_WITH_LETTERS: u64 = 100;

/// The salt, the encrypted key and its HMAC follow.
#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 8],
    version: Le32,
    header_len: Le32,
    _counts: [Le16; 4],
    cipher: Le32,
    hash: Le32,
    rounds: Le32,
    salt_len: Le32,
    key_len: Le32,
    mac_len: Le32,
}

/// How a set is encrypted.
struct Scheme {
    header_len: u64,
    hash: Hash,
    hash_name: &'static str,
    rounds: u32,
    salt: Vec<u8>,
    encrypted_key: Vec<u8>,
    mac: Vec<u8>,
}

pub(crate) fn format() -> Format {
    let description = "FTK Imager's encryption around AD1, E01 or a raw set";
    Format::new(FORMAT, description, Role::Image, probe, open)
        .ranked(Confidence::Certain, Rank::Envelope)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.has(0, SIGNATURE) || first_of_set(probe.input()).is_some())
}

/// The file with the header, if `input` is a later one of its set. In a tree, those are only files.
fn first_of_set(input: &Input) -> Option<Input> {
    let name = input.file_name().filter(|_| !input.display_path().starts_with('/'))?;
    let (own, name) = (Counted::of(name), Path::new(name));
    let (letters, number) = own.number().filter(|_| !input.is_decrypted())?;
    let width = own.extension.len() - letters.len();
    let firsts = [(1, width), (0, width), (1, 1)].into_iter().filter(|(first, _)| *first < number);
    let names =
        firsts.map(|(first, width)| name.with_extension(format!("{letters}{first:0width$}")));
    names.flat_map(|name| input.sibling(name)).find(has_signature)
}

fn has_signature(file: &Input) -> bool {
    file.source().read_record(0).is_ok_and(|start: [u8; 8]| start == *SIGNATURE)
}

fn open(input: &Input) -> Result<Opened> {
    if !has_signature(input)
        && let Some(first) = first_of_set(input)
    {
        let first = first.display_name();
        let cause = format_args!("this is a later file of an encrypted set; open {first}");
        return Err(Error::unsupported(FORMAT, cause));
    }
    let scheme = Scheme::read(input)?;
    let key = input.unlock(FORMAT, "", |key| {
        key.as_password().map_or(Ok(None), |password| scheme.unwrap_key(password, input))
    })?;
    let (cipher, header_len) = (Aes::new(&key)?, scheme.header_len);
    let decrypt = move |index: u64, file: Source| {
        let skipped = if index == 0 { header_len.min(file.len()) } else { 0 };
        let (cipher, stored) = (cipher.clone(), file.slice(skipped, file.len() - skipped));
        decrypted(FORMAT, stored, 1, move |offset, bytes| {
            cipher.apply_little_endian_ctr(u128::from(index) << 64, offset, bytes);
            Ok(())
        })
    };
    let (plain, first) = (decrypt(0, input.source().clone()), input.file_name().map(Counted::of));
    let of_sibling = move |name: &OsStr, file: Source| match first
        .as_ref()
        .and_then(|first| first.index_of(&Counted::of(name)))
    {
        Some(index) => decrypt(index, file),
        None => file,
    };
    Ok(Opened::Decrypted(Arc::new(scheme), Box::new(input.decrypted(plain, of_sibling)?)))
}

impl Scheme {
    fn read(input: &Input) -> Result<Self> {
        let header: Header = input.source().read_record(0)?;
        let unread = |what: String| {
            Error::unsupported(
                FORMAT,
                format_args!("the data is encrypted, and {what} is not read"),
            )
        };
        if header.signature != *SIGNATURE {
            return Err(Error::unrecognised(FORMAT, "the signature is not that of ADCRYPT"));
        }
        if header.version != VERSION {
            return Err(unread(format!("version {}", header.version)));
        }
        if header.salt_len >= SHORTEST_WRAPPED_SALT {
            return Err(unread("a key for a certificate".into()));
        }
        let key_len = match header.cipher.get() {
            1 => 16,
            2 => 24,
            3 => 32,
            other => return Err(unread(format!("cipher {other}"))),
        };
        let (hash, hash_name, mac_len) = match header.hash.get() {
            1 => (Hash::Sha256, "sha256", 32),
            2 => (Hash::Sha512, "sha512", 64),
            other => return Err(unread(format!("hash {other}"))),
        };
        if header.key_len != key_len || header.mac_len != mac_len {
            return Err(Error::corrupt(FORMAT, 0, "the key or its HMAC has the wrong size"));
        }
        let (rounds, header_len) = (header.rounds.get(), header.header_len.into());
        input.limits().check(Limit::KeyRounds, rounds.into(), "the number of key rounds")?;
        let bytes = input.read_table(0, header_len, "the size of the header")?;
        let mut fields = Cursor::new(FORMAT, &bytes, 0);
        fields.seek(size_of::<Header>());
        let mut field = |len: u32| fields.take(len as usize).map(Vec::from);
        let (salt, encrypted_key) = (field(header.salt_len.get())?, field(key_len)?);
        Ok(Self { header_len, hash, hash_name, rounds, salt, encrypted_key, mac: field(mac_len)? })
    }

    /// The key of the files, if the password is right. PBKDF2 uses SHA-1, whatever the hash is.
    fn unwrap_key(&self, password: &str, input: &Input) -> Result<Option<Secret>> {
        let (hashed, len) = (self.hash.digest(&[password.as_bytes()]), self.encrypted_key.len());
        let wrapping =
            input.derivations().pbkdf2(Hash::Sha1, &hashed, &self.salt, self.rounds, len)?;
        if *self.hash.hmac(&wrapping, &self.encrypted_key)? != self.mac {
            return Ok(None);
        }
        let mut key = Secret::new(self.encrypted_key.clone());
        Aes::new(&wrapping)?.apply_little_endian_ctr(0, 0, &mut key);
        Ok(Some(key))
    }
}

impl Layer for Scheme {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("cipher", "aes-ctr")
            .with("key_bits", self.encrypted_key.len() * 8)
            .with("hash", self.hash_name)
            .with("rounds", self.rounds)
    }
}

/// The name of a file, in lower case. Nothing else says where in its set a later file belongs.
struct Counted {
    stem: String,
    extension: String,
}

impl Counted {
    fn of(name: &OsStr) -> Self {
        let part = |part: Option<&OsStr>| part.map(fold).unwrap_or_default();
        let name = Path::new(name);
        Self { stem: part(name.file_stem()), extension: part(name.extension()) }
    }

    /// The extension's letters, and the number after them.
    fn number(&self) -> Option<(&str, u64)> {
        let letters = self.extension.trim_end_matches(|it: char| it.is_ascii_digit());
        Some((letters, self.extension[letters.len()..].parse().ok()?))
    }

    /// How many files after this one `other` comes, if it is of the same set.
    fn index_of(&self, other: &Self) -> Option<u64> {
        let (letters, first) = self.number().filter(|_| self.stem == other.stem)?;
        let number = match (letters.as_bytes(), other.extension.as_bytes()) {
            (&[start], &[high @ b'a'..=b'z', middle @ b'a'..=b'z', low @ b'a'..=b'z']) => {
                let digits = [high.checked_sub(start)?, middle - b'a', low - b'a'];
                FIRST_WITH_LETTERS + digits.into_iter().fold(0, |sum, it| sum * 26 + u64::from(it))
            }
            _ => other.number().filter(|(others, _)| *others == letters)?.1,
        };
        number.checked_sub(first)
    }
}
