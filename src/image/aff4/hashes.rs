//! The hash functions of AFF4, of which a job knows only three.

use blake2::{Blake2b512, Digest as _};
use sha2::Sha512;

use crate::crypto::digest::Hasher;
use crate::source::{Pass, Piece};
use crate::{Algorithm, Result, Source};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Common(Algorithm),
    Sha512,
    Blake2b,
}

impl Function {
    /// In the order in which a block map hash takes them.
    pub(super) const ALL: [Self; 5] = [
        Self::Common(Algorithm::Md5),
        Self::Common(Algorithm::Sha1),
        Self::Common(Algorithm::Sha256),
        Self::Sha512,
        Self::Blake2b,
    ];

    pub(super) fn named(term: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|function| function.name() == term)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Common(algorithm) => algorithm.name(),
            Self::Sha512 => "sha512",
            Self::Blake2b => "blake2b",
        }
    }

    pub(super) fn algorithm(self) -> Option<Algorithm> {
        if let Self::Common(algorithm) = self { Some(algorithm) } else { None }
    }

    pub(super) fn begin(self) -> State {
        match self {
            Self::Common(algorithm) => State::Common(Hasher::new(algorithm)),
            Self::Sha512 => State::Sha512(Sha512::new()),
            Self::Blake2b => State::Blake2b(Blake2b512::new()),
        }
    }

    pub(super) fn of(self, bytes: &[u8]) -> Vec<u8> {
        let mut state = self.begin();
        state.update(bytes);
        state.finish()
    }

    /// The hash of `parts` end to end.
    pub(super) fn of_all(self, parts: impl IntoIterator<Item = Result<Source>>) -> Result<Vec<u8>> {
        let mut state = self.begin();
        for part in parts {
            Pass::new().stream(&part?, vec![&mut |piece| state.feed(piece)])?;
        }
        Ok(state.finish())
    }
}

pub(super) enum State {
    Common(Hasher),
    Sha512(Sha512),
    Blake2b(Blake2b512),
}

impl State {
    pub(super) fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::Common(state) => state.update(bytes),
            Self::Sha512(state) => state.update(bytes),
            Self::Blake2b(state) => state.update(bytes),
        }
    }

    pub(super) fn feed(&mut self, piece: Piece<'_>) -> Result<()> {
        piece.spell_out(|bytes| {
            self.update(bytes);
            Ok(())
        })
    }

    pub(super) fn finish(self) -> Vec<u8> {
        match self {
            Self::Common(state) => state.finish().as_bytes().to_vec(),
            Self::Sha512(state) => state.finalize().to_vec(),
            Self::Blake2b(state) => state.finalize().to_vec(),
        }
    }
}
