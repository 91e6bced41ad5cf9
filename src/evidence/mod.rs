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
mod stack;
mod survey;
mod volumes;
mod walk;

pub use entry::Entry;
pub use options::{OpenOptions, open};
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) use path::split_id;
pub use runs::{Run, RunKind};
pub use stack::Evidence;
pub use walk::Walk;
