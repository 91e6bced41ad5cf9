//! The records of the catalog.

use super::fork::{ClassicExtent, Fork, PlusFork};
use crate::Source;
use crate::fs::NodeKind;
use crate::fs::shared::btree::Record;
use crate::fs::shared::decmpfs::COMPRESSED;
use crate::fs::shared::mac::{self, FinderInfo};
use crate::fs::{Stream, StreamKind};
use crate::record::{Be16, Be32, FromBytes};
use crate::{Properties, Result, Times, Timestamp, Zone};

const PLUS_FOLDER: u16 = 1;
const PLUS_FILE: u16 = 2;
const PLUS_FOLDER_THREAD: u16 = 3;
const PLUS_THREADS: [u16; 2] = [PLUS_FOLDER_THREAD, 4];
const CLASSIC_FOLDER: u8 = 1;
const CLASSIC_FILE: u8 = 2;
const CLASSIC_FOLDER_THREAD: u8 = 3;
const CLASSIC_THREADS: [u8; 2] = [CLASSIC_FOLDER_THREAD, 4];

const LOCKED: u16 = 0x01;
const HAS_LINK_CHAIN: u16 = 0x20;
const HAS_DATE_ADDED: u16 = 0x80;

#[derive(FromBytes)]
#[repr(C)]
struct ClassicFolder {
    _kind: [u8; 2],
    flags: Be16,
    _entry_count: Be16,
    id: Be32,
    times: ClassicTimes,
    finder: FinderInfo,
}

#[derive(FromBytes)]
#[repr(C)]
struct ClassicFile {
    _kind: [u8; 2],
    flags: u8,
    _version: u8,
    finder: FinderInfo,
    id: Be32,
    data: ClassicForkSize,
    resource: ClassicForkSize,
    times: ClassicTimes,
    _more_finder: [u8; 16],
    _clump_size: Be16,
    data_extents: [ClassicExtent; 3],
    resource_extents: [ClassicExtent; 3],
}

#[derive(FromBytes)]
#[repr(C)]
struct ClassicForkSize {
    _first_block: Be16,
    len: Be32,
    _allocated: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ClassicTimes {
    created: Be32,
    modified: Be32,
    backed_up: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ClassicThread {
    _kind: [u8; 10],
    parent: Be32,
}

/// A folder, or the start of a file.
#[derive(FromBytes)]
#[repr(C)]
struct PlusEntry {
    _kind: Be16,
    flags: Be16,
    _entry_count: Be32,
    id: Be32,
    created: Be32,
    modified: Be32,
    changed: Be32,
    accessed: Be32,
    backed_up: Be32,
    permissions: Permissions,
    finder: FinderInfo,
    _document_id: Be32,
    added: Be32,
    _more_finder: [u8; 8],
    _encoding_and_reserved: [Be32; 2],
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Permissions {
    pub(super) uid: Be32,
    pub(super) gid: Be32,
    admin_flags: u8,
    owner_flags: u8,
    pub(super) mode: Be16,
    /// The number of a link's target, the count of a target's links, or a device number.
    pub(super) special: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct PlusThread {
    _kind: [u8; 4],
    parent: Be32,
    name_len: Be16,
}

/// A file or a folder of either flavour.
pub(super) struct Item {
    pub(super) id: u32,
    is_folder: bool,
    flags: u16,
    pub(super) times: Times,
    backed_up: Option<Timestamp>,
    added: Option<Timestamp>,
    pub(super) permissions: Option<Permissions>,
    finder: FinderInfo,
    is_classic: bool,
    pub(super) data: Fork,
    pub(super) resource: Fork,
}

/// What a hard link points to, by the number in its name in a private folder.
#[derive(Clone, Copy)]
pub(super) enum Link {
    File(u32),
    Folder(u32),
}

/// The parent and the stored name that a thread record gives, if this is one.
pub(super) fn thread(record: &Record, is_classic: bool) -> Result<Option<(u32, &[u8])>> {
    let (kind, _) = record.split_value::<[u8; 2]>()?;
    if is_classic && CLASSIC_THREADS.contains(&kind[0]) {
        let (thread, name) = record.split_value::<ClassicThread>()?;
        return Ok(Some((thread.parent.get(), mac::pascal_string(name))));
    }
    if is_classic || !PLUS_THREADS.contains(&u16::from_be_bytes(kind)) {
        return Ok(None);
    }
    let (thread, name) = record.split_value::<PlusThread>()?;
    let name = name.get(..usize::from(thread.name_len.get()) * 2);
    Ok(Some((thread.parent.get(), name.ok_or_else(|| record.corrupt("has too long a name"))?)))
}

pub(super) fn is_folder_thread(record: &Record, is_classic: bool) -> bool {
    match is_classic {
        true => record.value().starts_with(&[CLASSIC_FOLDER_THREAD]),
        false => record.value().starts_with(&PLUS_FOLDER_THREAD.to_be_bytes()),
    }
}

impl Item {
    pub(super) fn parse(record: &Record, is_classic: bool) -> Result<Self> {
        let (kind, _) = record.split_value::<[u8; 2]>()?;
        match (is_classic, kind[0], u16::from_be_bytes(kind)) {
            (true, CLASSIC_FOLDER, _) => {
                let (folder, _) = record.split_value::<ClassicFolder>()?;
                Ok(Self::classic(folder.id, folder.flags.get(), &folder.times, folder.finder))
            }
            (true, CLASSIC_FILE, _) => {
                let (file, _) = record.split_value::<ClassicFile>()?;
                Ok(Self {
                    is_folder: false,
                    data: Fork::classic(file.data.len, file.data_extents),
                    resource: Fork::classic(file.resource.len, file.resource_extents),
                    ..Self::classic(file.id, file.flags.into(), &file.times, file.finder)
                })
            }
            (false, _, PLUS_FOLDER) => Ok(Self::plus(&record.split_value()?.0)),
            (false, _, PLUS_FILE) => {
                let (entry, forks) = record.split_value()?;
                let (forks, _) = <[PlusFork; 2]>::read_from_prefix(forks)
                    .map_err(|_| record.corrupt("is too short"))?;
                let [data, resource] = forks.map(Fork::from);
                Ok(Self { is_folder: false, data, resource, ..Self::plus(&entry) })
            }
            _ => Err(record.corrupt("is neither a file nor a folder")),
        }
    }

    fn classic(id: Be32, flags: u16, times: &ClassicTimes, finder: FinderInfo) -> Self {
        let [created, modified, backed_up] = [times.created, times.modified, times.backed_up]
            .map(|seconds| Timestamp::from_mac(seconds.get(), Zone::Local));
        Self {
            id: id.get(),
            is_folder: true,
            flags,
            times: Times { created, modified, ..Times::default() },
            backed_up,
            added: None,
            permissions: None,
            finder,
            is_classic: true,
            data: Fork::default(),
            resource: Fork::default(),
        }
    }

    fn plus(entry: &PlusEntry) -> Self {
        let [created, modified, changed, accessed, backed_up] =
            [entry.created, entry.modified, entry.changed, entry.accessed, entry.backed_up]
                .map(|seconds| Timestamp::from_mac(seconds.get(), Zone::Utc));
        let has_added = entry.flags.get() & HAS_DATE_ADDED != 0;
        Self {
            id: entry.id.get(),
            is_folder: true,
            flags: entry.flags.get(),
            times: Times { modified, accessed, changed, created },
            backed_up,
            added: has_added.then(|| Timestamp::from_unix(entry.added.get().into())),
            permissions: Some(entry.permissions),
            finder: entry.finder,
            is_classic: false,
            data: Fork::default(),
            resource: Fork::default(),
        }
    }

    pub(super) fn kind(&self) -> NodeKind {
        let mode = self.permissions.map_or(0, |it| it.mode.get().into());
        match NodeKind::from_mode(mode) {
            _ if self.is_folder => NodeKind::Directory,
            // Mac OS 9 leaves the mode empty.
            NodeKind::Other | NodeKind::Directory if self.has_codes(b"slnk", b"rhap") => {
                NodeKind::Symlink
            }
            NodeKind::Other | NodeKind::Directory => NodeKind::File,
            kind => kind,
        }
    }

    fn has_codes(&self, file_type: &[u8; 4], creator: &[u8; 4]) -> bool {
        !self.is_folder && self.finder.file_type == *file_type && self.finder.creator == *creator
    }

    pub(super) fn link(&self) -> Option<Link> {
        let number = self.permissions.filter(|_| self.data.len == 0)?.special.get();
        // An ordinary alias of a folder has the same codes, but not the flag.
        let is_folder_link = self.has_codes(b"fdrp", b"MACS") && self.flags & HAS_LINK_CHAIN != 0;
        let file_link = self.has_codes(b"hlnk", b"hfs+").then_some(Link::File(number));
        file_link.or(is_folder_link.then_some(Link::Folder(number)))
    }

    fn bsd_flags(&self) -> u32 {
        self.permissions.map_or(0, |it| u32::from(it.admin_flags) << 16 | u32::from(it.owner_flags))
    }

    pub(super) fn is_compressed(&self) -> bool {
        self.kind() == NodeKind::File && self.bsd_flags() & COMPRESSED != 0
    }

    /// A classic file is of little use without its codes, and Linux gives them under these names.
    pub(super) fn codes_as_attributes(&self) -> impl Iterator<Item = Stream> {
        let codes = [("hfs.creator", self.finder.creator), ("hfs.type", self.finder.file_type)];
        let codes = codes
            .into_iter()
            .filter(|(_, code)| self.is_classic && !self.is_folder && *code != [0; 4]);
        codes.map(|(name, code)| {
            Stream::new(name.into(), StreamKind::Xattr, Source::from_bytes(code))
        })
    }

    pub(super) fn details(&self) -> Properties {
        let is_device = matches!(self.kind(), NodeKind::CharDevice | NodeKind::BlockDevice);
        let device = self.permissions.filter(|_| is_device).map(|it| it.special.get());
        let bsd_flags = Some(self.bsd_flags()).filter(|flags| *flags != 0);
        (self.finder.properties(self.is_folder))
            .with("locked", self.flags & LOCKED != 0)
            .with_some("bsd_flags", bsd_flags.map(|flags| format!("0x{flags:x}")))
            .and(mac::device_numbers(device))
            .with_some("added", self.added)
            .with_some("backed_up", self.backed_up)
    }
}
