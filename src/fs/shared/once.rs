//! A small table of a volume, read when it is first needed.

use std::sync::OnceLock;

use crate::{Error, Result, interrupt};

pub(crate) struct LoadedOnce<T>(OnceLock<Result<T>>);

impl<T> LoadedOnce<T> {
    pub(crate) fn new() -> Self {
        Self(OnceLock::new())
    }

    /// Two threads that come together both load, so that none waits for another's read. Damage is
    /// remembered, but a failure of the storage may pass, and is not.
    pub(crate) fn get_or_load(&self, load: impl FnOnce() -> Result<T>) -> Result<&T> {
        let kept = match self.0.get() {
            Some(kept) => kept,
            None => match interrupt::watch(load) {
                Err(error) if error.may_pass() => return Err(error),
                loaded => self.0.get_or_init(|| loaded),
            },
        };
        kept.as_ref().map_err(Error::clone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    #[test]
    fn a_load_holds_no_lock_and_a_failing_read_is_not_kept() {
        let once = LoadedOnce::new();
        assert!(once.get_or_load(|| Err(Error::new(ErrorKind::Io, "a bad sector"))).is_err());
        let outer = || once.get_or_load(|| Ok(7)).map(|inner| inner + 1);
        assert_eq!(*once.get_or_load(outer).unwrap(), 7);
    }
}
