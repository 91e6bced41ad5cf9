//! What every format is given, and what every format gives back.

mod check;
mod folder;
mod input;
mod layer;
mod probe;
mod siblings;

pub use check::{Check, Verdict};
pub(crate) use folder::{Folder, fold};
pub use input::Input;
pub(crate) use input::{Decoded, Password, Session, Settings};
pub(crate) use layer::debug_as_layer;
pub use layer::{Layer, Snapshot};
pub use probe::{Confidence, Probe};
