//! What every format is given, and what every format gives back.

mod ancestry;
mod check;
mod declaration;
mod disc;
mod folder;
mod formats;
mod input;
mod keys;
mod layer;
mod neighbours;
mod probe;
mod rank;
pub(crate) mod siblings;

pub use check::{Check, Verdict};
pub use declaration::Format;
pub(crate) use declaration::{Opened, Role, Unread};
pub(crate) use disc::{Disc, MOST_SESSIONS, WholeSectors};
pub(crate) use folder::{Folder, fold};
pub(crate) use formats::Formats;
pub use input::Input;
pub(crate) use input::{FurtherDisk, NameOfInside, Session, Settings};
pub(crate) use keys::Key;
pub use keys::Locked;
pub(crate) use layer::{Cover, debug_as_layer};
pub use layer::{Layer, Snapshot};
pub(crate) use neighbours::{Membership, Neighbour, Neighbours, Reach};
pub use probe::{Confidence, Probe};
pub(crate) use rank::Rank;
