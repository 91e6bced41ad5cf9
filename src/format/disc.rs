//! What the image of an optical disc knows beside its sectors of 2048 bytes.

use std::sync::Arc;

use crate::Source;

/// Further ones are not read.
pub(crate) const MOST_SESSIONS: usize = 4096;

#[derive(Clone, Default)]
pub(crate) struct Disc {
    /// Where the sessions of data begin.
    pub(crate) session_starts: Arc<[u64]>,
    pub(crate) whole_sectors: Option<Arc<WholeSectors>>,
}

/// The disc once for each kind of sector that holds more, with how much that is.
pub(crate) struct WholeSectors {
    pub(crate) form_2: (Source, u64),
    /// Either form, with its subheader.
    pub(crate) mode_2: (Source, u64),
    pub(crate) audio: (Source, u64),
}
