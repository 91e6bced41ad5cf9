//! What differs between operating systems for the command.

use std::fs::File;
use std::io;
use std::path::Path;

use signal_hook::consts::{SIGINT, SIGTERM};

/// The standard library's own handle cuts every write in two at its last line end.
pub(crate) fn unbuffered_stdout() -> io::Result<File> {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
    handle.map(File::from)
}

/// A path that leads to whatever standard output is.
pub(crate) fn stdout_path() -> Option<&'static Path> {
    cfg!(unix).then_some(Path::new("/dev/stdout"))
}

/// Closes a handle to standard output, since a share that is full says so only then.
pub(crate) fn close_stdout(handle: File) -> io::Result<()> {
    #[cfg(unix)]
    return Ok(nix::unistd::close(handle)?);
    // Flushing is the only way to ask, and a pipe or a console has nothing to tell.
    #[cfg(windows)]
    return match handle.metadata() {
        Ok(metadata) if metadata.is_file() && metadata.len() > 0 => {
            handle.sync_data().or_else(|error| {
                if error.kind() == io::ErrorKind::StorageFull { Err(error) } else { Ok(()) }
            })
        }
        _ => Ok(()),
    };
}

/// The signals that ask the process to end. A hangup is none under `nohup`.
pub(crate) fn stopping_signals() -> Vec<i32> {
    [SIGINT, SIGTERM].into_iter().chain(heeded_hangup()).collect()
}

/// Only Linux tells without unsafe code whether it is ignored, so elsewhere it is left as it is.
fn heeded_hangup() -> Option<i32> {
    const SIGHUP: i32 = 1;
    let status =
        cfg!(target_os = "linux").then(|| std::fs::read_to_string("/proc/self/status"))?.ok()?;
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
    (u128::from_str_radix(ignored.trim(), 16).ok()? >> (SIGHUP - 1) & 1 == 0).then_some(SIGHUP)
}
