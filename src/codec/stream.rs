//! What the decoders that work through [`Read`](std::io::Read) share.

use std::io;

use crate::{Error, ErrorKind};

/// The error of the source below if it has failed, and else the decoder's complaint about `what`.
pub(crate) fn fault(error: io::Error, what: &str) -> Error {
    match error.kind() {
        _ if error.get_ref().is_some_and(|inner| inner.is::<Error>()) => {
            Error::from(error).without_range()
        }
        io::ErrorKind::UnexpectedEof => {
            Error::new(ErrorKind::Truncated, format_args!("{what} ends early"))
        }
        _ => Error::malformed(format_args!("{what} cannot be decoded: {error}")),
    }
}
