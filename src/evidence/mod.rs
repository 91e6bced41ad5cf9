//! The registry of formats, and the one tree that they make together.

mod describe;
mod detect;
mod entered;
mod entry;
mod lost;
mod options;
mod path;
mod registry;
mod runs;
mod scouts;
mod sieve;
mod stack;
mod survey;
mod volumes;
mod walk;

pub(crate) use describe::describe_digests;
pub use entry::Entry;
pub use options::{OpenOptions, open};
pub(crate) use path::split_id;
pub use runs::{Run, RunKind};
pub(crate) use sieve::{Sieve, Visit};
pub use stack::Evidence;
pub use walk::Walk;
