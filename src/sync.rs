//! Locking that does not spread a caller's panic.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Every lock in this crate guards state that is whole between statements, so poison is harmless.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
