//! Cryptographic digests, and computing several of them side by side.

use std::fmt::{self, Display};
use std::str::FromStr;

use sha2::Digest as _;

use crate::hex::Hex;
use crate::source::{Pass, Piece, Sink};
use crate::{Damage, Error, Result, Source};

/// A hash function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Algorithm {
    /// MD5.
    Md5,
    /// SHA-1.
    Sha1,
    /// SHA-256.
    Sha256,
}

impl Algorithm {
    /// `md5`, `sha1` or `sha256`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Md5 => "md5",
            Self::Sha1 => "sha1",
            Self::Sha256 => "sha256",
        }
    }

    /// The digest of `bytes`.
    pub fn digest(self, bytes: &[u8]) -> Digest {
        let mut hasher = Hasher::new(self);
        hasher.update(bytes);
        hasher.finish()
    }
}

impl Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let plain = name.replace('-', "").to_ascii_lowercase();
        let found = [Self::Md5, Self::Sha1, Self::Sha256].into_iter().find(|it| it.name() == plain);
        found.ok_or_else(|| Error::invalid_input("the digests are md5, sha1 and sha256"))
    }
}

/// The value of a hash function. It prints as lower-case hexadecimal.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Digest {
    algorithm: Algorithm,
    bytes: Box<[u8]>,
}

impl Digest {
    /// A digest that was computed or stored elsewhere.
    pub fn new(algorithm: Algorithm, bytes: &[u8]) -> Self {
        Self { algorithm, bytes: bytes.into() }
    }

    /// The hash function.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The value.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(&self.bytes).fmt(f)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{self}", self.algorithm)
    }
}

pub(crate) enum Hasher {
    Md5(md5::Md5),
    Sha1(sha1::Sha1),
    Sha256(sha2::Sha256),
}

impl Hasher {
    pub(crate) fn new(algorithm: Algorithm) -> Self {
        match algorithm {
            Algorithm::Md5 => Self::Md5(<_>::default()),
            Algorithm::Sha1 => Self::Sha1(<_>::default()),
            Algorithm::Sha256 => Self::Sha256(<_>::default()),
        }
    }

    pub(crate) fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Md5(state) => state.update(bytes),
            Self::Sha1(state) => state.update(bytes),
            Self::Sha256(state) => state.update(bytes),
        }
    }

    /// Takes zeros for a hole or for damage.
    pub(crate) fn take(&mut self, piece: Piece<'_>) -> Result<()> {
        piece.spell_out(|bytes| {
            self.update(bytes);
            Ok(())
        })
    }

    pub(crate) fn finish(self) -> Digest {
        match self {
            Self::Md5(state) => Digest::new(Algorithm::Md5, &state.finalize()),
            Self::Sha1(state) => Digest::new(Algorithm::Sha1, &state.finalize()),
            Self::Sha256(state) => Digest::new(Algorithm::Sha256, &state.finalize()),
        }
    }
}

impl Pass {
    /// The digests of `source`, in the order of `algorithms`. Damage is always an error.
    pub(crate) fn digest(&self, source: &Source, algorithms: &[Algorithm]) -> Result<Vec<Digest>> {
        Ok(self.strict().survey(source, algorithms)?.0)
    }

    /// Reads all of `source`, and fails for damage or for the first of `stored` that is not its own.
    pub(crate) fn check_digests(&self, source: &Source, stored: &[Digest]) -> Result<()> {
        let algorithms: Vec<_> = stored.iter().map(Digest::algorithm).collect();
        let mut pairs = stored.iter().zip(self.digest(source, &algorithms)?);
        pairs.find(|(stored, computed)| *stored != computed).map_or(Ok(()), |(stored, computed)| {
            Err(Error::malformed(format_args!("stored {stored:?}, computed {computed}")))
        })
    }

    /// Reads all of `source`, and gives its digests or else, for a salvage, its damage.
    pub(crate) fn survey(
        &self,
        source: &Source,
        algorithms: &[Algorithm],
    ) -> Result<(Vec<Digest>, Vec<Damage>)> {
        let mut hashers: Vec<_> = algorithms.iter().map(|it| Some(Hasher::new(*it))).collect();
        let mut sinks: Vec<_> =
            hashers.iter_mut().map(|hasher| |piece: Piece<'_>| feed(hasher, piece)).collect();
        let damage =
            self.stream(source, sinks.iter_mut().map(|sink| sink as Sink<'_>).collect())?;
        Ok((hashers.into_iter().flatten().map(Hasher::finish).collect(), damage))
    }
}

/// A digest over damage would mean nothing, so damage ends the hashing.
fn feed(hasher: &mut Option<Hasher>, piece: Piece<'_>) -> Result<()> {
    hasher.take_if(|_| matches!(piece, Piece::Damaged(_)));
    hasher.as_mut().map_or(Ok(()), |hasher| hasher.take(piece))
}
