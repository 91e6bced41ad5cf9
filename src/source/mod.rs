//! Bytes that many threads can read at once, and the machinery that every format shares.

mod adapter;
pub(crate) mod ahead;
pub(crate) mod array;
pub(crate) mod budget;
pub(crate) mod cache;
pub(crate) mod crew;
pub(crate) mod deferred;
mod file;
mod handle;
mod host_resolver;
pub(crate) mod mapping;
pub(crate) mod overlay;
mod paged;
mod pass;
mod piece;
mod pipeline;
pub(crate) mod protection;
mod resolver;
pub(crate) mod run_list;
pub(crate) mod scratch;
pub(crate) mod stream;
pub(crate) mod trace;

use std::sync::Arc;

pub use adapter::Reader;
pub use handle::Source;
pub use host_resolver::HostResolver;
pub(crate) use pass::Pass;
pub use piece::Damage;
pub(crate) use piece::{Piece, Sink};
pub use resolver::Resolver;
pub(crate) use trace::Origin;

use crate::{Error, ErrorKind, Result};

/// A length and positional reads: a file, a decoded disk, a volume, or a file inside one.
///
/// Implement it to read evidence from storage of your own, and wrap that in a [`Source`].
pub trait ByteSource: Send + Sync {
    /// The length in bytes.
    fn len(&self) -> u64;

    /// Fills all of `buffer` from `offset`, or fails. There are no short reads.
    ///
    /// A [`Source`] checks the bounds first, so an implementation behind one need not.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()>;

    /// Whether the length is 0.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many bytes from `offset` on are a hole: zeros that are not stored, and need no reading.
    ///
    /// The answer may fall short of the whole hole, and 0 is always allowed.
    fn hole_len(&self, offset: u64) -> Result<u64> {
        let _ = offset;
        Ok(0)
    }

    /// The first offset at or after `offset` that does not lie within a compressed block.
    ///
    /// Threads that divide their work there decode no block twice. It is only a hint.
    fn block_boundary(&self, offset: u64) -> u64 {
        offset
    }

    /// Where the bytes at `offset` come from, of which the caller wants `wanted`. It is for this
    /// crate's own sources.
    #[doc(hidden)]
    fn origin_at(&self, offset: u64, wanted: u64) -> Result<Origin> {
        let _ = (offset, wanted);
        Ok(Origin::Untold)
    }
}

/// Implements [`ByteSource`] for a type by way of a [`Source`] or other source inside it.
macro_rules! delegate_byte_source {
    (impl $(<$parameter:ident>)? for $type:ty, |$this:ident| $source:expr) => {
        impl$(<$parameter: $crate::ByteSource + ?Sized>)? $crate::ByteSource for $type {
            fn len(&self) -> u64 {
                let $this = self;
                $source.len()
            }

            fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> $crate::Result<()> {
                let $this = self;
                $source.read_exact_at(buffer, offset)
            }

            fn hole_len(&self, offset: u64) -> $crate::Result<u64> {
                let $this = self;
                $source.hole_len(offset)
            }

            fn block_boundary(&self, offset: u64) -> u64 {
                let $this = self;
                $source.block_boundary(offset)
            }

            fn origin_at(&self, offset: u64, wanted: u64) -> $crate::Result<$crate::source::Origin> {
                let $this = self;
                $source.origin_at(offset, wanted)
            }
        }
    };
}
pub(crate) use delegate_byte_source;

delegate_byte_source!(impl<T> for Arc<T>, |this| **this);
delegate_byte_source!(impl<T> for Box<T>, |this| **this);

/// Fails unless `len` bytes at `offset` lie within `total`.
pub(crate) fn check_bounds(offset: u64, len: u64, total: u64) -> Result<()> {
    if offset.checked_add(len).is_some_and(|end| end <= total) {
        return Ok(());
    }
    let cause = format!("{len} bytes are wanted at offset {offset}, but the data ends at {total}");
    Err(Error::new(ErrorKind::Truncated, cause).with_range(total..u64::MAX))
}
