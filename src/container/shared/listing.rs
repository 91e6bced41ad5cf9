//! The shape in which typed accessors list things.

use crate::{Error, Result};

/// What could be read, and then why the rest could not.
pub(crate) fn listing<'a, T>(
    items: &'a [T],
    errors: impl IntoIterator<Item = &'a Error>,
) -> impl Iterator<Item = Result<&'a T>> {
    items.iter().map(Ok).chain(errors.into_iter().cloned().map(Err))
}
