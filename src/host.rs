//! Everything that differs between the operating systems that this crate runs on.

use std::io;

pub(crate) use platform::*;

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

#[cfg(unix)]
mod platform {
    use std::ffi::OsString;
    use std::fs::{File, OpenOptions, Permissions};
    use std::io;
    use std::os::unix::ffi::OsStringExt;
    use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
    use std::path::Path;

    /// Whether a file name may hold any byte but NUL and the slash.
    pub(crate) const NAMES_ARE_BYTES: bool = !cfg!(target_vendor = "apple");
    /// Whether the reserved characters and device names of Windows apply.
    pub(crate) const HAS_WINDOWS_NAMES: bool = false;

    /// What stays the same about a file under all of its paths.
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    pub(crate) struct FileIdentity(u64, u64);

    /// The codes for a server or a device that is gone, and for which there is no `ErrorKind`.
    pub(super) fn means_outage(code: i32) -> bool {
        use rustix::io::Errno;
        let codes = [Errno::HOSTDOWN, Errno::NETRESET, Errno::SHUTDOWN, Errno::NODEV, Errno::NXIO];
        codes.iter().any(|it| it.raw_os_error() == code)
    }

    pub(crate) fn identity(path: &Path) -> io::Result<FileIdentity> {
        path.metadata().map(|metadata| FileIdentity(metadata.dev(), metadata.ino()))
    }

    pub(crate) fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        file.read_exact_at(buffer, offset)
    }

    pub(crate) fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(bytes, offset)
    }

    /// How many bytes from `offset` on are a hole, as far as the host can tell.
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    pub(crate) fn hole_len(file: &File, offset: u64, file_len: u64) -> u64 {
        match rustix::fs::seek(file, rustix::fs::SeekFrom::Data(offset)) {
            Ok(data) => data.min(file_len).saturating_sub(offset),
            // A file that has shrunk also gives this, and its lost end is no hole.
            Err(rustix::io::Errno::NXIO)
                if file.metadata().is_ok_and(|now| now.len() >= file_len) =>
            {
                file_len.saturating_sub(offset)
            }
            Err(_) => 0,
        }
    }

    #[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
    pub(crate) fn hole_len(_: &File, _: u64, _: u64) -> u64 {
        0
    }

    /// The size of a logical sector, if `path` is a block device.
    #[cfg(target_os = "linux")]
    pub(crate) fn device_sector_size(path: &Path) -> Option<u32> {
        use std::os::unix::fs::FileTypeExt;
        path.metadata().ok().filter(|found| found.file_type().is_block_device())?;
        rustix::fs::ioctl_blksszget(File::open(path).ok()?).ok()
    }

    #[cfg(not(target_os = "linux"))]
    pub(crate) fn device_sector_size(_: &Path) -> Option<u32> {
        None
    }

    pub(crate) fn open_file_limit() -> Option<u64> {
        rustix::process::getrlimit(rustix::process::Resource::Nofile).current
    }

    pub(crate) fn os_string(bytes: &[u8]) -> OsString {
        OsString::from_vec(bytes.to_vec())
    }

    pub(crate) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
        file.set_permissions(Permissions::from_mode(mode))
    }

    pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
        OpenOptions::new().read(true).open(path)
    }

    pub(crate) fn create_link(target: &[u8], path: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(os_string(target), path)
    }

    pub(crate) fn set_link_times(path: &Path, times: crate::Times) -> io::Result<()> {
        use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_OMIT, utimensat};
        let [last_access, last_modification] =
            [times.accessed, times.modified].map(|time| Timespec {
                tv_sec: time.map_or(0, crate::Timestamp::unix_seconds),
                tv_nsec: time.map_or(UTIME_OMIT, |time| time.nanoseconds() as _),
            });
        let times = Timestamps { last_access, last_modification };
        Ok(utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)?)
    }
}

#[cfg(windows)]
mod platform {
    use std::ffi::OsString;
    use std::fs::{File, OpenOptions};
    use std::io::{self, Write};
    use std::os::windows::fs::{FileExt, OpenOptionsExt};
    use std::path::{Path, PathBuf};

    pub(crate) const NAMES_ARE_BYTES: bool = false;
    pub(crate) const HAS_WINDOWS_NAMES: bool = true;

    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    pub(crate) struct FileIdentity(PathBuf);

    pub(super) fn means_outage(code: i32) -> bool {
        const NOT_READY: i32 = 21;
        const BAD_NETPATH: i32 = 53;
        const DEV_NOT_EXIST: i32 = 55;
        const UNEXP_NET_ERR: i32 = 59;
        const NETNAME_DELETED: i32 = 64;
        const DEVICE_NOT_CONNECTED: i32 = 1167;
        let of_network = matches!(code, BAD_NETPATH | UNEXP_NET_ERR | NETNAME_DELETED);
        of_network || matches!(code, NOT_READY | DEV_NOT_EXIST | DEVICE_NOT_CONNECTED)
    }

    pub(crate) fn identity(path: &Path) -> io::Result<FileIdentity> {
        path.canonicalize().map(FileIdentity)
    }

    pub(crate) fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < buffer.len() {
            match file.seek_read(&mut buffer[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => done += count,
            }
        }
        Ok(())
    }

    pub(crate) fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        let mut done = 0;
        while done < bytes.len() {
            match file.seek_write(&bytes[done..], offset + done as u64)? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => done += count,
            }
        }
        Ok(())
    }

    pub(crate) fn hole_len(_: &File, _: u64, _: u64) -> u64 {
        0
    }

    pub(crate) fn device_sector_size(_: &Path) -> Option<u32> {
        None
    }

    pub(crate) fn open_file_limit() -> Option<u64> {
        None
    }

    pub(crate) fn os_string(bytes: &[u8]) -> OsString {
        String::from_utf8_lossy(bytes).into_owned().into()
    }

    pub(crate) fn set_mode(_: &File, _: u32) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
        const WRITE_ATTRIBUTES: u32 = 0x100;
        const BACKUP_SEMANTICS: u32 = 0x0200_0000;
        OpenOptions::new().access_mode(WRITE_ATTRIBUTES).custom_flags(BACKUP_SEMANTICS).open(path)
    }

    /// Making a link takes a privilege here, so it becomes a file that holds its target.
    pub(crate) fn create_link(target: &[u8], path: &Path) -> io::Result<()> {
        File::create_new(path)?.write_all(target)
    }

    pub(crate) fn set_link_times(path: &Path, times: crate::Times) -> io::Result<()> {
        let modified = times.modified.and_then(crate::Timestamp::to_system_time);
        modified
            .map_or(Ok(()), |time| OpenOptions::new().write(true).open(path)?.set_modified(time))
    }
}
