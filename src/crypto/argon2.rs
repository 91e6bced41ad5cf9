//! Argon2i and Argon2id, in version 0x13.

use std::num::NonZero;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use argon2::{Algorithm, Block, Params, Version};
use zeroize::Zeroizing;

use super::kdf::{Derivations, Secret};
use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result, interrupt};

const TIME_BETWEEN_CHECKS: Duration = Duration::from_millis(50);
/// `cryptsetup` uses at most 4.
const MOST_LANES: u32 = 256;
/// How many KiB of one pass count as a round of [`Limit::KeyRounds`].
const KIB_IN_ROUND: u64 = 4;
/// The lanes wait for each other in every pass, however little memory there is.
const FEWEST_ROUNDS_IN_PASS: u64 = 256;

/// What a derivation costs.
#[derive(Clone, Copy)]
pub(crate) struct Argon2 {
    /// Argon2id, rather than Argon2i.
    pub(crate) is_hybrid: bool,
    pub(crate) passes: u32,
    pub(crate) memory_kib: u32,
    pub(crate) lanes: u32,
}

impl Argon2 {
    pub(crate) fn memory(self) -> u64 {
        u64::from(self.memory_kib) << 10
    }

    /// The work, as it counts against [`Limit::KeyRounds`].
    pub(crate) fn rounds(self) -> u64 {
        let in_pass = u64::from(self.memory_kib) / KIB_IN_ROUND;
        u64::from(self.passes) * in_pass.max(FEWEST_ROUNDS_IN_PASS)
    }

    pub(crate) fn check_memory(self, limits: &Limits) -> Result<usize> {
        limits.check(Limit::KeyMemory, self.memory(), "the memory of Argon2")
    }

    /// The caller has checked the memory and the rounds.
    pub(crate) fn derive(
        self,
        derivations: &Derivations,
        secret: &[u8],
        salt: &[u8],
        len: usize,
    ) -> Result<Secret> {
        let costs = [self.is_hybrid.into(), self.passes, self.memory_kib, self.lanes];
        let (costs, size) = (costs.map(u32::to_le_bytes), len.to_le_bytes());
        derivations.once(&[b"argon2", costs.as_flattened(), secret, salt, &size], || {
            self.derive_aside(secret.to_vec().into(), salt.to_vec(), len)
        })
    }

    /// The `argon2` crate cannot be stopped. So it runs on threads of its own, which a
    /// cancellation leaves to finish by themselves.
    fn derive_aside(self, secret: Secret, salt: Vec<u8>, len: usize) -> Result<Secret> {
        interrupt::check()?;
        if !(1..=MOST_LANES).contains(&self.lanes) {
            return Err(Error::malformed(format_args!("Argon2 has {} lanes", self.lanes)));
        }
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        let pool = rayon_core::ThreadPoolBuilder::new().num_threads(cores.min(self.lanes as usize));
        let pool = pool.build().map_err(lacking)?;
        let (sender, receiver) = mpsc::channel();
        pool.spawn(move || _ = sender.send(self.compute(&secret, &salt, len)));
        loop {
            match receiver.recv_timeout(TIME_BETWEEN_CHECKS) {
                Err(RecvTimeoutError::Timeout) => interrupt::check()?,
                outcome => return outcome.map_err(lacking)?,
            }
        }
    }

    fn compute(self, secret: &[u8], salt: &[u8], len: usize) -> Result<Secret> {
        let invalid = |cause| Error::malformed(format_args!("Argon2: {cause}"));
        let params =
            Params::new(self.memory_kib, self.passes, self.lanes, None).map_err(invalid)?;
        let mut memory = Zeroizing::new(Vec::new());
        memory.try_reserve_exact(params.block_count()).map_err(lacking)?;
        memory.resize(params.block_count(), Block::new());
        let algorithm = if self.is_hybrid { Algorithm::Argon2id } else { Algorithm::Argon2i };
        let mut key = Secret::new(vec![0; len]);
        argon2::Argon2::new(algorithm, Version::V0x13, params)
            .hash_password_into_with_memory(secret, salt, &mut key, &mut memory[..])
            .map_err(invalid)?;
        Ok(key)
    }
}

fn lacking(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Limit, format_args!("this machine cannot run Argon2: {cause}"))
}
