//! The registry of formats, the one tree that they make together, and the jobs on that tree.

mod batch;
mod describe;
mod detect;
mod entry;
mod extract;
mod format;
mod hash;
mod host_name;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod options;
mod output;
mod path;
mod registry;
mod stack;
mod timeline;
mod verify;
mod volumes;
mod walk;

pub use entry::Entry;
pub use extract::{Notice, NoticeKind};
pub use format::Format;
pub use hash::Hashed;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub use mount::Mount;
pub use options::{OpenOptions, open};
pub use stack::Evidence;
pub use verify::Verification;
pub use walk::Walk;
