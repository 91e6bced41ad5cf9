//! Linux, macOS and their kin.

use std::ffi::OsString;
use std::fs::{File, Permissions};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Dir, FileType, Mode, OFlags, openat};
use rustix::io::Errno;

use super::Occupant;

/// A path is given to the system in pieces of at most this length.
const LONGEST_PATH: usize = if cfg!(target_os = "linux") { 4000 } else { 1000 };

/// Whether a file name may hold any byte but NUL and the slash.
pub(crate) const NAMES_ARE_BYTES: bool = !cfg!(target_vendor = "apple");
/// Whether the reserved characters and device names of Windows apply.
pub(crate) const HAS_WINDOWS_NAMES: bool = false;

/// What stays the same about a file under all of its paths.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FileIdentity {
    File {
        device: u64,
        inode: u64,
    },
    /// A block device, by its number.
    Device(u64),
}

impl FileIdentity {
    /// What all have in common that have the same beneath them.
    pub(crate) fn carrier(&self) -> Self {
        match *self {
            Self::File { device, .. } => Self::File { device, inode: 0 },
            Self::Device(number) => Self::Device(number),
        }
    }
}

/// The codes for a server or a device that is gone, and for which there is no `ErrorKind`.
pub(super) fn means_outage(code: i32) -> bool {
    let codes = [Errno::HOSTDOWN, Errno::NETRESET, Errno::SHUTDOWN, Errno::NODEV, Errno::NXIO];
    codes.iter().any(|it| it.raw_os_error() == code)
}

pub(crate) fn identity(path: &Path) -> io::Result<FileIdentity> {
    path.metadata().map(|metadata| match metadata.file_type().is_block_device() {
        true => FileIdentity::Device(metadata.rdev()),
        false => FileIdentity::File { device: metadata.dev(), inode: metadata.ino() },
    })
}

/// Whether `path` is `folder` or lies below it, by their names alone.
pub(crate) fn lies_in(path: &Path, folder: &Path) -> bool {
    path.starts_with(folder)
}

/// Whether `path` is, or leads to, a device, a pipe, a socket or a descriptor of a process.
pub(crate) fn is_special(path: &Path) -> bool {
    let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
    folder.is_some_and(|it| {
        it == Path::new("/dev") || it.starts_with("/proc") || it.starts_with("/dev/fd")
    }) || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Calls `act` with a folder and a path from it that is short enough for the system.
fn within<T>(
    path: &Path,
    act: impl FnOnce(BorrowedFd<'_>, &Path) -> rustix::io::Result<T>,
) -> io::Result<T> {
    if path.as_os_str().len() < LONGEST_PATH {
        return Ok(act(CWD, path)?);
    }
    let (mut folder, mut rest) = (None::<OwnedFd>, PathBuf::new());
    for name in path {
        if rest.as_os_str().len() + name.len() >= LONGEST_PATH {
            let (above, flags) = (folder.as_ref().map_or(CWD, AsFd::as_fd), OFlags::DIRECTORY);
            let opened =
                openat(above, std::mem::take(&mut rest), flags | OFlags::CLOEXEC, Mode::empty());
            folder = Some(opened?);
        }
        rest.push(name);
    }
    Ok(act(folder.as_ref().map_or(CWD, AsFd::as_fd), &rest)?)
}

fn open(path: &Path, flags: OFlags) -> io::Result<File> {
    let mode = Mode::from_raw_mode(0o666);
    within(path, |folder, path| openat(folder, path, flags | OFlags::CLOEXEC, mode)).map(File::from)
}

/// Opens for reading, and leaves the time of access alone if the caller may.
pub(crate) fn open_evidence(path: &Path) -> io::Result<File> {
    #[cfg(target_os = "linux")]
    if let Ok(file) = open(path, OFlags::RDONLY | OFlags::NOATIME) {
        return Ok(file);
    }
    open(path, OFlags::RDONLY)
}

pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<OsString>> {
    // Opening a pipe of that name would wait for ever.
    let entries = Dir::new(open_evidence(&folder.join("."))?)?;
    let names = entries.map(|entry| Ok(os_string(entry?.file_name().to_bytes())));
    names.filter(|name| !name.as_ref().is_ok_and(|it| it == "." || it == "..")).collect()
}

pub(crate) fn occupant(path: &Path) -> io::Result<Occupant> {
    let found =
        within(path, |folder, path| rustix::fs::statat(folder, path, AtFlags::SYMLINK_NOFOLLOW))?;
    Ok(match FileType::from_raw_mode(found.st_mode) {
        FileType::Directory => Occupant::Folder,
        FileType::RegularFile => Occupant::File,
        FileType::Symlink => Occupant::Link,
        _ => Occupant::Other,
    })
}

pub(crate) fn create_file(path: &Path) -> io::Result<File> {
    open(path, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)
}

pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    within(path, |folder, path| rustix::fs::mkdirat(folder, path, Mode::from_raw_mode(0o777)))
}

pub(crate) fn remove_file(path: &Path) -> io::Result<()> {
    within(path, |folder, path| rustix::fs::unlinkat(folder, path, AtFlags::empty()))
}

/// Calls `act` for two names in one folder.
fn within_one<T>(
    from: &Path,
    to: &Path,
    act: impl FnOnce(BorrowedFd<'_>, &Path, &Path) -> rustix::io::Result<T>,
) -> io::Result<T> {
    let name = |path: &'_ Path| path.file_name().unwrap_or_default().to_owned();
    let longer = if from.as_os_str().len() > to.as_os_str().len() { from } else { to };
    within(longer, |folder, it| {
        act(folder, &it.with_file_name(name(from)), &it.with_file_name(name(to)))
    })
}

/// Renames within one folder, and replaces what has the new name.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    within_one(from, to, |folder, from, to| rustix::fs::renameat(folder, from, folder, to))
}

/// Renames within one folder, unless the new name is taken.
pub(crate) fn rename_to_new(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_vendor = "apple"))]
    match within_one(from, to, |folder, from, to| {
        rustix::fs::renameat_with(folder, from, folder, to, rustix::fs::RenameFlags::NOREPLACE)
    }) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {}
        outcome => return outcome,
    }
    super::look_and_rename(from, to)
}

/// Files have holes here without being asked to.
pub(crate) fn allow_holes(_: &File) {}

/// The standard library drops the error, and a share that is full gives no other.
pub(crate) fn close(file: File, _: &Path) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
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
        Err(Errno::NXIO) if file.metadata().is_ok_and(|now| now.len() >= file_len) => {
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
    path.metadata().ok().filter(|found| found.file_type().is_block_device())?;
    rustix::fs::ioctl_blksszget(open_evidence(path).ok()?).ok()
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn device_sector_size(_: &Path) -> Option<u32> {
    None
}

/// FUSE counts unless it serves a block device, since it mostly stands for storage far away.
#[cfg(target_os = "linux")]
pub(crate) fn is_on_share(path: &Path) -> bool {
    const NFS: u32 = 0x6969;
    const SMB: [u32; 3] = [0x517b, 0xff53_4d42, 0xfe53_4d42];
    const CEPH: u32 = 0x00c3_6400;
    const PLAN_9: u32 = 0x0102_1997;
    const LUSTRE: u32 = 0x0bd0_0bd0;
    const FUSE: u32 = 0x6573_5546;
    match rustix::fs::statfs(path).map(|found| found.f_type as u32) {
        Ok(FUSE) => path.metadata().is_ok_and(|found| rustix::fs::major(found.dev()) == 0),
        Ok(kind) => SMB.contains(&kind) || matches!(kind, NFS | CEPH | PLAN_9 | LUSTRE),
        Err(_) => false,
    }
}

#[cfg(target_vendor = "apple")]
pub(crate) fn is_on_share(path: &Path) -> bool {
    const MNT_LOCAL: u32 = 0x1000;
    rustix::fs::statfs(path).is_ok_and(|found| found.f_flags & MNT_LOCAL == 0)
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
pub(crate) fn is_on_share(_: &Path) -> bool {
    false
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
    open(path, OFlags::RDONLY | OFlags::DIRECTORY)
}

pub(crate) fn create_link(target: &[u8], path: &Path) -> io::Result<()> {
    within(path, |folder, path| rustix::fs::symlinkat(os_string(target), folder, path))
}

pub(crate) fn set_link_times(path: &Path, times: crate::Times) -> io::Result<()> {
    use rustix::fs::{Timespec, Timestamps, UTIME_OMIT, utimensat};
    let [last_access, last_modification] = [times.accessed, times.modified].map(|time| Timespec {
        tv_sec: time.map_or(0, crate::Timestamp::unix_seconds),
        tv_nsec: time.map_or(UTIME_OMIT, |time| time.nanoseconds() as _),
    });
    let times = Timestamps { last_access, last_modification };
    within(path, |folder, path| utimensat(folder, path, &times, AtFlags::SYMLINK_NOFOLLOW))
}
