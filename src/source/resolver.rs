//! How an image reaches its segments, extents and parents.

use std::ffi::OsString;
use std::path::Path;

use super::Source;
use crate::Result;

/// Opens the files that an image names.
///
/// Paths are relative to the folder of the first file. They come from the evidence, so they may be
/// absolute or climb with `..`: an implementation decides what they may reach.
pub trait Resolver: Send + Sync {
    /// Opens a file by its exact path. One that is not there is
    /// [`ErrorKind::MissingFile`](crate::ErrorKind::MissingFile) or `NotFound`.
    fn open(&self, path: &Path) -> Result<Source>;

    /// The names in a folder, where the empty path is the first file's own.
    ///
    /// With them, a file is also found in another letter case, and the segments after a missing
    /// one are found however long the gap. By default there are none.
    fn list(&self, folder: &Path) -> Result<Vec<OsString>> {
        let _ = folder;
        Ok(Vec::new())
    }
}
