//! The registry of formats, the one tree that they make together, and the jobs on that tree.

mod detect;
mod entry;
mod format;
mod options;
mod path;
mod registry;
mod stack;
mod volumes;
mod walk;

pub use entry::Entry;
pub use format::Format;
pub use options::{OpenOptions, open};
pub use stack::Evidence;
pub use walk::Walk;
