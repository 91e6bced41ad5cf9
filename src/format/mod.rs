//! What every format is given, and what every format gives back.

mod ancestry;
mod check;
mod declaration;
mod folder;
mod formats;
mod input;
mod layer;
mod probe;
mod rank;
pub(crate) mod siblings;

pub use check::{Check, Verdict};
pub use declaration::Format;
pub(crate) use declaration::{Opened, Role, Unread};
pub(crate) use folder::{Folder, fold};
pub(crate) use formats::Formats;
pub use input::Input;
pub(crate) use input::{Password, Session, Settings};
pub(crate) use layer::debug_as_layer;
pub use layer::{Layer, Snapshot};
pub use probe::{Confidence, Probe};
pub(crate) use rank::Rank;
