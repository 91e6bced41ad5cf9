//! The chain of resource headers.

use std::fmt::{self, Display};

use super::FORMAT;
use crate::container::shared::resource::{Dialect, Header16, Id};
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::{CodePage, Error, ErrorKind, Probe, Properties, Result, Source, Value};

/// The start of the empty entry that opens a 32-bit file.
pub(super) const SIGNATURE_32: &[u8] = b"\0\0\0\0\x20\0\0\0\xff\xff\0\0\xff\xff\0\0";
const FIRST_ENTRY_32: u64 = 32;
/// Two names of 255 bytes, the flags and the size.
const LONGEST_HEADER_16: u64 = 518;
const LONGEST_HEADER_32: u32 = 4096;
/// A chain that holds for this long is no accident.
const MOST_PROBED: usize = 1024;
/// The four memory options, and two bits that Borland's compilers set.
const KNOWN_FLAGS: u16 = 0x1c70;
const MOVEABLE_OR_PURE: u16 = 0x30;

pub(super) const CURSOR: u16 = 1;
pub(super) const BITMAP: u16 = 2;
pub(super) const ICON: u16 = 3;
pub(super) const MENU: u16 = 4;
pub(super) const DIALOG: u16 = 5;
pub(super) const STRINGS: u16 = 6;
pub(super) const FONT_DIRECTORY: u16 = 7;
pub(super) const FONT: u16 = 8;
pub(super) const ACCELERATORS: u16 = 9;
pub(super) const CURSOR_GROUP: u16 = 12;
pub(super) const ICON_GROUP: u16 = 14;
pub(super) const NAME_TABLE: u16 = 15;
pub(super) const VERSION: u16 = 16;

const TYPE_NAMES: [(u16, &str); 22] = [
    (CURSOR, "cursor"),
    (BITMAP, "bitmap"),
    (ICON, "icon"),
    (MENU, "menu"),
    (DIALOG, "dialog"),
    (STRINGS, "string"),
    (FONT_DIRECTORY, "fontdir"),
    (FONT, "font"),
    (ACCELERATORS, "accelerator"),
    (10, "rcdata"),
    (11, "message_table"),
    (CURSOR_GROUP, "group_cursor"),
    (ICON_GROUP, "group_icon"),
    (NAME_TABLE, "name_table"),
    (VERSION, "version"),
    (17, "dialog_include"),
    (19, "plug_and_play"),
    (20, "vxd"),
    (21, "animated_cursor"),
    (22, "animated_icon"),
    (23, "html"),
    (24, "manifest"),
];

#[derive(FromBytes)]
#[repr(C)]
struct Sizes32 {
    data_len: Le32,
    header_len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Header32End {
    data_version: Le32,
    flags: Le16,
    language: Le16,
    version: Le32,
    characteristics: Le32,
}

/// The type or the name of a [`Resource`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ResourceId(pub(super) Id);

impl ResourceId {
    /// The number, unless it is given as text.
    pub fn number(&self) -> Option<u16> {
        self.0.number()
    }
}

impl Display for ResourceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One resource, as it is stored.
#[derive(Clone, Debug)]
pub struct Resource {
    pub(super) kind: ResourceId,
    pub(super) name: ResourceId,
    pub(super) flags: u16,
    pub(super) language: Option<u16>,
    data_version: u32,
    pub(super) version: u32,
    pub(super) characteristics: u32,
    pub(super) offset: u64,
    pub(super) data: Source,
}

impl Resource {
    /// Its type, such as 5 for a dialog.
    pub fn kind(&self) -> &ResourceId {
        &self.kind
    }

    /// Its name.
    pub fn name(&self) -> &ResourceId {
        &self.name
    }

    /// Its Windows language id. A 16-bit resource has none.
    pub fn language(&self) -> Option<u16> {
        self.language
    }

    /// Its bytes.
    pub fn data(&self) -> Source {
        self.data.clone()
    }

    fn standard_type(&self) -> Option<&'static str> {
        let known = TYPE_NAMES.iter().find(|(number, _)| Some(*number) == self.kind.number());
        known.map(|(_, name)| *name)
    }

    pub(super) fn type_name(&self) -> String {
        self.standard_type().map_or_else(|| self.kind.to_string(), str::to_owned)
    }

    pub(super) fn properties(&self) -> Properties {
        let if_set = |value: u32| Some(value).filter(|value| *value != 0);
        Properties::new()
            .with("type", self.type_name())
            .with("name", &self.name.0)
            .with_some("language", self.language)
            .with("flags", self.flags)
            .with_some("data_version", if_set(self.data_version))
            .with_some("version", if_set(self.version))
            .with_some("characteristics", if_set(self.characteristics))
            .with("offset", self.offset)
            .with("size", Value::Size(self.data.len()))
    }

    fn is_plausible_16(&self) -> bool {
        let is_id = |id: &ResourceId| match &id.0 {
            Id::Number(_) => true,
            Id::Name(name) => !name.is_empty() && name.0.iter().all(|unit| *unit >= 0x20),
        };
        self.flags & !KNOWN_FLAGS == 0
            && self.kind.number() != Some(0)
            && is_id(&self.kind)
            && is_id(&self.name)
    }
}

/// The resources of a file in turn. An error is the last item, since nothing marks a header.
pub(super) struct Chain<'a> {
    source: &'a Source,
    dialect: Dialect,
    next: u64,
}

impl<'a> Chain<'a> {
    pub(super) fn new(source: &'a Source, dialect: Dialect) -> Self {
        let next = if dialect == Dialect::Win32 { FIRST_ENTRY_32 } else { 0 };
        Self { source, dialect, next }
    }

    fn read_16(&self, at: u64, code_page: CodePage) -> Result<Resource> {
        let len = LONGEST_HEADER_16.min(self.source.len() - at) as usize;
        let bytes = self.source.read_vec(at, len)?;
        let mut cursor = Cursor::new(FORMAT, &bytes, at);
        let header = Header16::read(&mut cursor, code_page)?;
        let offset = at + cursor.position() as u64;
        Ok(Resource {
            kind: ResourceId(header.kind),
            name: ResourceId(header.name),
            flags: header.flags,
            language: None,
            data_version: 0,
            version: 0,
            characteristics: 0,
            offset,
            data: self.source.slice(offset, header.len.into()),
        })
    }

    fn read_32(&self, at: u64) -> Result<Resource> {
        let header_len = self.source.read_record::<Sizes32>(at)?.header_len.get();
        if header_len > LONGEST_HEADER_32 {
            return Err(Error::corrupt(
                FORMAT,
                at,
                format_args!("a header has {header_len} bytes"),
            ));
        }
        let bytes = self.source.read_vec(at, header_len as usize)?;
        let mut cursor = Cursor::new(FORMAT, &bytes, at);
        let sizes: Sizes32 = cursor.read()?;
        let (kind, name) = (self.dialect.id(&mut cursor)?, self.dialect.id(&mut cursor)?);
        cursor.align(4);
        let end: Header32End = cursor.read()?;
        let offset = at + u64::from(header_len);
        Ok(Resource {
            kind: ResourceId(kind),
            name: ResourceId(name),
            flags: end.flags.get(),
            language: Some(end.language.get()),
            data_version: end.data_version.get(),
            version: end.version.get(),
            characteristics: end.characteristics.get(),
            offset,
            data: self.source.slice(offset, sizes.data_len.get().into()),
        })
    }
}

impl Iterator for Chain<'_> {
    type Item = Result<Resource>;

    fn next(&mut self) -> Option<Self::Item> {
        let at = Some(self.next).filter(|at| *at < self.source.len())?;
        let (resource, alignment) = match self.dialect {
            Dialect::Win16(code_page) => (self.read_16(at, code_page), 1),
            Dialect::Win32 => (self.read_32(at), 4),
        };
        let end = |it: &Resource| (it.offset + it.data.len()).next_multiple_of(alignment);
        self.next = resource.as_ref().map_or(u64::MAX, end);
        Some(resource)
    }
}

/// Whether sound 16-bit headers lead from the first byte exactly to the last.
pub(super) fn is_16_bit(probe: &Probe<'_>) -> bool {
    let (source, code_page) = (probe.source(), CodePage::WINDOWS_WESTERN);
    // Nearly every other file fails here, without a further read.
    let head = probe.head().get(..LONGEST_HEADER_16 as usize).unwrap_or(probe.head());
    let first = Header16::read(&mut Cursor::new(FORMAT, head, 0), code_page);
    if !first.is_ok_and(|it| it.flags & !KNOWN_FLAGS == 0 && u64::from(it.len) < source.len()) {
        return false;
    }
    let mut is_typical = false;
    for resource in Chain::new(source, Dialect::Win16(code_page)).take(MOST_PROBED) {
        match resource {
            Ok(it) if it.is_plausible_16() && it.offset + it.data.len() <= source.len() => {
                is_typical |= !it.data.is_empty()
                    && (it.standard_type().is_some() || it.flags & MOVEABLE_OR_PURE != 0);
            }
            // Opening reports the failed read, which a refusal here would hide.
            Err(error) if error.kind() == ErrorKind::Io => break,
            _ => return false,
        }
    }
    is_typical
}
