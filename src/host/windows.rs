//! Windows.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;
use std::path::{Path, PathBuf};

use super::Occupant;

pub(crate) const NAMES_ARE_BYTES: bool = false;
pub(crate) const HAS_WINDOWS_NAMES: bool = true;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FileIdentity(PathBuf);

impl FileIdentity {
    /// The drive or the share.
    pub(crate) fn carrier(&self) -> Self {
        Self(self.0.components().take(1).collect())
    }
}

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
    // A device has no other path than the one that it was opened by.
    let real = super::real_path(path)
        .or_else(|it| if is_device(path) { Ok(path.into()) } else { Err(it) });
    real.map(|real| FileIdentity(comparable(&real)))
}

/// One form for the ways to spell a path: with either slash, in any case, and verbatim or not.
fn comparable(path: &Path) -> PathBuf {
    let text = path.to_string_lossy().replace('/', r"\").to_uppercase();
    match text.strip_prefix(r"\\?\") {
        Some(rest) => {
            rest.strip_prefix(r"UNC\").map_or(rest.into(), |it| format!(r"\\{it}").into())
        }
        None => text.into(),
    }
}

pub(crate) fn lies_in(path: &Path, folder: &Path) -> bool {
    comparable(path).starts_with(comparable(folder))
}

fn is_device(path: &Path) -> bool {
    std::path::absolute(path)
        .is_ok_and(|it| it.as_os_str().as_encoded_bytes().starts_with(br"\\.\"))
}

pub(crate) fn is_special(path: &Path) -> bool {
    is_device(path) || fs::read_link(path).is_ok_and(|target| is_device(&target))
}

/// Keeping the time of access would take the right to write to the file's attributes.
pub(crate) fn open_evidence(path: &Path) -> io::Result<File> {
    File::open(path)
}

pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<OsString>> {
    folder.read_dir()?.map(|entry| Ok(entry?.file_name())).collect()
}

pub(crate) fn occupant(path: &Path) -> io::Result<Occupant> {
    Ok(match path.symlink_metadata()?.file_type() {
        kind if kind.is_symlink() => Occupant::Link,
        kind if kind.is_dir() => Occupant::Folder,
        kind if kind.is_file() => Occupant::File,
        _ => Occupant::Other,
    })
}

pub(crate) fn create_file(path: &Path) -> io::Result<File> {
    File::create_new(path)
}

pub(crate) fn create_folder(path: &Path) -> io::Result<()> {
    fs::create_dir(path)
}

pub(crate) fn remove_file(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
}

pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

pub(crate) fn rename_to_new(from: &Path, to: &Path) -> io::Result<()> {
    super::look_and_rename(from, to)
}

/// Marks a file as sparse. Without that, what is stepped over is filled with zeros, as it is on the
/// file systems that refuse the mark.
#[allow(unsafe_code)]
pub(crate) fn allow_holes(file: &File) {
    use std::ptr::{null, null_mut};

    use windows_sys::Win32::System::IO::DeviceIoControl;
    const FSCTL_SET_SPARSE: u32 = 0x0009_00c4;
    let (handle, mut returned) = (file.as_raw_handle(), 0);
    // SAFETY: the handle is open and not for overlapped use, this request takes no buffers, and
    // `returned` outlives the call.
    unsafe {
        DeviceIoControl(
            handle,
            FSCTL_SET_SPARSE,
            null(),
            0,
            null_mut(),
            0,
            &mut returned,
            null_mut(),
        )
    };
}

/// Closing tells nothing here, so a file on a share is flushed, to learn whether it was taken.
pub(crate) fn close(file: File, path: &Path) -> io::Result<()> {
    if is_on_share(&path.with_file_name(".")) { file.sync_data() } else { Ok(()) }
}

/// A mapped drive resolves to its share.
pub(crate) fn is_on_share(path: &Path) -> bool {
    let real = super::real_path(path).ok().filter(|_| !is_device(path));
    real.is_some_and(|it| comparable(&it).to_string_lossy().starts_with(r"\\"))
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

/// Making a link takes a privilege here.
pub(crate) fn create_link(_: &[u8], _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub(crate) fn set_link_times(_: &Path, _: crate::Times) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}
