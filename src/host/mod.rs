//! Everything that differs between the operating systems that this crate runs on.

#[cfg(target_os = "linux")]
mod devices;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod platform;

use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Mutex;

#[cfg(target_os = "linux")]
pub(crate) use devices::beneath;
pub(crate) use platform::*;

/// What has a name in a folder. A link is not followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Occupant {
    Folder,
    File,
    Link,
    Other,
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn beneath(_: &FileIdentity) -> Vec<FileIdentity> {
    Vec::new()
}

/// The absolute path with no link in it.
///
/// Some drivers of Windows, as for RAM disks and mounted images, cannot resolve a path. One that
/// needs no resolving still serves there.
pub(crate) fn real_path(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| needing_no_resolving(path).ok_or(error))
}

fn needing_no_resolving(path: &Path) -> Option<PathBuf> {
    let absolute = std::path::absolute(path).ok()?;
    let is_plain = |path: &Path| path.symlink_metadata().is_ok_and(|it| !it.is_symlink());
    let is_real = absolute.components().all(|part| part != Component::ParentDir)
        && absolute.ancestors().all(|path| path.parent().is_none() || is_plain(path));
    is_real.then_some(absolute)
}

/// Renames unless the new name is taken, where the file system cannot do that in one step.
fn look_and_rename(from: &Path, to: &Path) -> io::Result<()> {
    // Two of our own threads may want names that differ only in case.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = crate::sync::lock(&TURN);
    if occupant(to).is_ok() { Err(io::ErrorKind::AlreadyExists.into()) } else { rename(from, to) }
}

/// Whether the storage as a whole is out of reach, rather than bad in one place.
pub(crate) fn is_outage(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    let is_lost = matches!(
        error.kind(),
        NotConnected | ConnectionRefused | ConnectionReset | ConnectionAborted | BrokenPipe
    );
    let is_unreachable = matches!(error.kind(), NetworkDown | NetworkUnreachable | HostUnreachable);
    is_lost
        || is_unreachable
        || matches!(error.kind(), TimedOut | WouldBlock | StaleNetworkFileHandle)
        || error.raw_os_error().is_some_and(means_outage)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_that_cannot_be_resolved_serves_only_if_it_is_there_and_has_no_link() {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().canonicalize().unwrap();
        std::fs::create_dir(root.join("case")).unwrap();
        std::fs::write(root.join("case").join("disk"), "sherd").unwrap();
        let found = needing_no_resolving(&root.join("case").join("disk")).unwrap();
        assert_eq!(identity(&found).unwrap(), identity(&root.join("case").join("disk")).unwrap());
        assert_eq!(needing_no_resolving(&root.join("case").join("absent")), None);
        #[cfg(unix)]
        {
            std::os::unix::fs::symlink("case", root.join("link")).unwrap();
            for path in ["link", "link/disk", "case/../case/disk"] {
                assert_eq!(needing_no_resolving(&root.join(path)), None, "{path}");
            }
        }
    }
}
