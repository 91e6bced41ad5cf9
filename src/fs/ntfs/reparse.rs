//! Reparse points: links, special files, and marks that a filter driver keeps the data.

use super::FORMAT;
use super::attribute::kind;
use super::file::File;
use super::mft::Mft;
use crate::fs::NodeKind;
use crate::fs::shared::file_attributes::FileAttributes;
use crate::record::{FromBytes, Le16, Le32, bytes_at, record_at};
use crate::text::unicode::utf16_le;
use crate::{Error, LinkTarget, Name, Result};

const LARGEST_REPARSE_POINT: u64 = 16 << 10;

const MOUNT_POINT: u32 = 0xa000_0003;
const SYMLINK: u32 = 0xa000_000c;
const LINUX_SYMLINK: u32 = 0xa000_001d;
const SINGLE_INSTANCE: u32 = 0x8000_0007;
const WIM_MOUNT: u32 = 0x8000_0008;
const DEDUPLICATION: u32 = 0x8000_0013;
pub(super) const WOF: u32 = 0x8000_0017;
const CONTAINER_LAYER: u32 = 0x8000_0018;
const CONTAINER_LAYER_1: u32 = 0x9000_1018;
const DRIVE_EXTENDER: u32 = 0x8000_0005;
const HSM: u32 = 0xc000_0004;
const HSM_2: u32 = 0x8000_0006;
const PLACEHOLDER: u32 = 0x8000_0015;
const PROJECTED: u32 = 0x9000_001c;
const UNIX_SOCKET: u32 = 0x8000_0023;
const LINUX_FIFO: u32 = 0x8000_0024;
const LINUX_CHAR_DEVICE: u32 = 0x8000_0025;
const LINUX_BLOCK_DEVICE: u32 = 0x8000_0026;

/// How the object manager's name for a drive begins.
const NT_PATH_PREFIX: &[u8] = b"\\\0?\0?\0\\\0";
/// Interix and ntfs-3g keep a link as a system file with this before the target.
const INTERIX_LINK_MARK: &[u8] = b"IntxLNK\x01";
const LARGEST_INTERIX_LINK: u64 = 8 + 2 * 4096;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    tag: Le32,
    _data_len: Le16,
    _reserved: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct LinkHeader {
    substitute_name: Span,
    print_name: Span,
}

#[derive(FromBytes)]
#[repr(C)]
struct Span {
    at: Le16,
    len: Le16,
}

pub(super) struct ReparsePoint {
    pub(super) tag: u32,
    pub(super) data: Vec<u8>,
}

impl ReparsePoint {
    pub(super) fn of(file: &File, mft: &Mft) -> Result<Option<Self>> {
        let Some(value) = file.value(kind::REPARSE_POINT, "", &mft.geometry) else {
            return Ok(None);
        };
        let parsed = mft.read(&value, LARGEST_REPARSE_POINT).and_then(|bytes| {
            let (header, data) = Header::read_from_prefix(&bytes)
                .map_err(|_| Error::malformed("the reparse point is too short"))?;
            Ok(Self { tag: header.tag.get(), data: data.to_vec() })
        });
        parsed.map(Some).map_err(|error| mft.blame(file.number(), error))
    }

    /// What it makes of its entry. Most tags leave a file a file and a folder a folder.
    pub(super) fn node_kind(&self) -> Option<NodeKind> {
        match self.tag {
            MOUNT_POINT | SYMLINK | LINUX_SYMLINK => Some(NodeKind::Symlink),
            UNIX_SOCKET => Some(NodeKind::Socket),
            LINUX_FIFO => Some(NodeKind::Fifo),
            LINUX_CHAR_DEVICE => Some(NodeKind::CharDevice),
            LINUX_BLOCK_DEVICE => Some(NodeKind::BlockDevice),
            _ => None,
        }
    }

    /// The path that Windows follows and the one that it shows, as stored.
    pub(super) fn link_names(&self) -> Option<[&[u8]; 2]> {
        let flags_len = match self.tag {
            MOUNT_POINT => 0,
            SYMLINK => size_of::<Le32>(),
            _ => return None,
        };
        let header: LinkHeader = record_at(&self.data, 0)?;
        let names = self.data.get(size_of::<LinkHeader>() + flags_len..)?;
        let name = |span: Span| bytes_at(names, span.at.get().into(), span.len.get().into());
        Some([name(header.substitute_name)?, name(header.print_name).unwrap_or_default()])
    }

    /// Whether it is a WSL link of version 1, whose target is the file's contents.
    pub(super) fn has_target_in_data(&self) -> bool {
        self.tag == LINUX_SYMLINK && record_at(&self.data, 0).is_some_and(|it: Le32| it.get() == 1)
    }

    /// The path that is followed, with slashes like every other path here.
    pub(super) fn link_target(&self) -> Option<LinkTarget> {
        if self.tag == LINUX_SYMLINK {
            return Some(Name::from_bytes(self.data.get(size_of::<Le32>()..)?).into());
        }
        let [path, _] = self.link_names()?;
        let units = utf16_le(path.strip_prefix(NT_PATH_PREFIX).unwrap_or(path));
        Some(
            Name::from_utf16(units.map(|it| if it == u16::from(b'\\') { b'/'.into() } else { it }))
                .into(),
        )
    }

    /// Why the file's holes are not zeros, if they stand for data that is kept elsewhere.
    pub(super) fn absent_data(&self, flags: FileAttributes) -> Option<Error> {
        let is_remote = FileAttributes::OFFLINE | FileAttributes::RECALL_ON_DATA_ACCESS;
        let place = match self.tag {
            DEDUPLICATION => "the deduplication store",
            SINGLE_INSTANCE => "the single-instance store",
            WIM_MOUNT => "a WIM file",
            CONTAINER_LAYER | CONTAINER_LAYER_1 => "another layer of a container",
            PROJECTED => "the provider of a projected file system",
            DRIVE_EXTENDER | HSM | HSM_2 | PLACEHOLDER => "cloud or other remote storage",
            _ if flags.intersects(is_remote) => "cloud or other remote storage",
            _ => return None,
        };
        Some(Error::unsupported(FORMAT, format_args!("the data lies in {place}")))
    }
}

/// The target of a file that is an Interix link.
pub(super) fn interix_target(file: &File, mft: &Mft) -> Result<Option<LinkTarget>> {
    let fits = |len: u64| (10..=LARGEST_INTERIX_LINK).contains(&len) && len.is_multiple_of(2);
    let data = file.value(kind::DATA, "", &mft.geometry).filter(|data| fits(data.first.len()));
    let Some(data) = data.filter(|_| file.flags().contains(FileAttributes::SYSTEM)) else {
        return Ok(None);
    };
    let bytes = mft.read(&data, LARGEST_INTERIX_LINK)?;
    Ok(bytes.strip_prefix(INTERIX_LINK_MARK).map(|it| Name::from_utf16(utf16_le(it)).into()))
}
