//! What a header says about one member.

use std::borrow::Cow;
use std::ops::Range;

use super::extra::{Extra, ZIP_64};
use super::layout::{CENTRAL, CentralHeader, Common, Flags, LOCAL, LocalHeader};
use super::{FORMAT, method};
use crate::container::shared::paths::last_part;
use crate::fs::shared::file_attributes::{FileAttributes, flag_names};
use crate::fs::{Node, NodeKind};
use crate::record::{Cursor, Le32, Le64};
use crate::{CodePage, Error, Name, Properties, Result, Times, Timestamp};

const UNIX_HOSTS: [u8; 2] = [3, 19];
/// How 7-Zip says that the attributes hold a Unix mode, whatever the host.
const HAS_MODE: u32 = 0x8000;

/// One member, as its central header describes it, or else its local one.
#[derive(Clone)]
pub(crate) struct Member {
    /// In the order of the directory, from 0.
    pub(super) number: u32,
    pub(super) common: Common,
    pub(super) sizes: Sizes,
    /// Where the local header lies.
    pub(super) part: u32,
    pub(super) offset: u64,
    /// The system that wrote it, and the attributes there. A local header has neither.
    origin: Option<(u8, u32)>,
    /// The name, the extra fields and the comment.
    tail: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Sizes {
    /// `None` for a streamed member that is cut, of which the lengths say only what is left.
    pub(super) crc: Option<u32>,
    pub(super) packed_len: u64,
    pub(super) len: u64,
}

impl Member {
    /// `record` is a whole central header, which lies at `place`.
    pub(super) fn central(record: &[u8], place: u64, number: u32) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, record, place);
        let header: CentralHeader = cursor.read()?;
        if header.mark != CENTRAL {
            return Err(Error::corrupt(FORMAT, place, "there is no central header here"));
        }
        let member = Self {
            part: header.part.get().into(),
            offset: header.offset.get().into(),
            origin: Some((header.host, header.attributes.get())),
            ..Self::new(header.common, cursor.rest(), number)
        };
        Ok(member.widened())
    }

    /// `record` is a whole local header, which lies at `place`.
    pub(super) fn local(record: &[u8], place: u64, number: u32) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, record, place);
        let header: LocalHeader = cursor.read()?;
        if header.mark != LOCAL {
            return Err(Error::corrupt(FORMAT, place, "there is no local header here"));
        }
        Ok(Self { offset: place, ..Self::new(header.common, cursor.rest(), number).widened() })
    }

    fn new(common: Common, tail: &[u8], number: u32) -> Self {
        let (packed_len, len) = (common.packed_len.get().into(), common.len.get().into());
        let sizes = Sizes { crc: Some(common.crc.get()), packed_len, len };
        Self { number, common, sizes, part: 0, offset: 0, origin: None, tail: tail.to_vec() }
    }

    /// The zip64 field has only the values that overflowed.
    fn widened(self) -> Self {
        let Some(field) = self.extra().field(ZIP_64) else { return self };
        let mut wide = Cursor::new(FORMAT, field, 0);
        let narrow = [self.sizes.len, self.sizes.packed_len, self.offset];
        let [len, packed_len, offset] = narrow.map(|value| match value == u64::from(u32::MAX) {
            true => wide.read().map_or(value, Le64::get),
            false => value,
        });
        let part = match self.part == u32::from(u16::MAX) {
            true => wide.read().map_or(self.part, Le32::get),
            false => self.part,
        };
        Self { sizes: Sizes { len, packed_len, ..self.sizes }, offset, part, ..self }
    }

    /// The name as it is stored.
    pub(crate) fn name(&self) -> &[u8] {
        self.tail.get(..self.extra_range().start).unwrap_or_default()
    }

    /// The size of the contents.
    pub(crate) fn len(&self) -> u64 {
        self.sizes.len
    }

    pub(super) fn extra(&self) -> Extra<'_> {
        Extra(self.tail.get(self.extra_range()).unwrap_or_default())
    }

    fn extra_range(&self) -> Range<usize> {
        let start = usize::from(self.common.name_len.get());
        start..start + usize::from(self.common.extra_len.get())
    }

    pub(super) fn has(&self, flag: Flags) -> bool {
        Flags::from_bits_retain(self.common.flags.get()).contains(flag)
    }

    /// The compression method, which AES moves to its own field.
    pub(super) fn method(&self) -> u16 {
        match self.common.method.get() {
            method::AES => self.extra().aes().map_or(method::AES, |aes| aes.method.get()),
            method => method,
        }
    }

    /// The path in UTF-8 as far as it is text, with slashes. `page` is for names that are not UTF-8.
    pub(super) fn path(&self, page: CodePage) -> Cow<'_, [u8]> {
        let mut path = match self.unicode_name() {
            Some(name) => Cow::Borrowed(name),
            None => Cow::Owned(page.name(self.name()).to_bytes().into_owned()),
        };
        if !self.is_from_unix() && path.contains(&b'\\') {
            path.to_mut().iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
        }
        path
    }

    fn unicode_name(&self) -> Option<&[u8]> {
        let name = self.name();
        let is_unicode = || self.has(Flags::UTF_8) || str::from_utf8(name).is_ok();
        self.extra().unicode_path(name).or_else(|| is_unicode().then_some(name))
    }

    fn is_from_unix(&self) -> bool {
        self.origin.is_some_and(|(host, _)| UNIX_HOSTS.contains(&host))
    }

    fn mode(&self) -> Option<u32> {
        let (_, attributes) = self.origin?;
        let has_mode = self.is_from_unix() || attributes & HAS_MODE != 0;
        Some(attributes >> 16).filter(|mode| has_mode && *mode != 0)
    }

    fn attributes(&self) -> FileAttributes {
        let stored = self.origin.map_or(0, |(_, attributes)| attributes);
        FileAttributes::from_bits_retain(stored & (HAS_MODE - 1))
    }

    /// Whatever has contents is a file or a link: what was piped to `zip` has the mode of a pipe.
    pub(super) fn kind(&self, path: &[u8]) -> NodeKind {
        match self.mode().map(NodeKind::from_mode) {
            Some(NodeKind::Symlink) => NodeKind::Symlink,
            _ if self.len() > 0 => NodeKind::File,
            _ if path.ends_with(b"/") => NodeKind::Directory,
            Some(kind) if kind != NodeKind::Other => kind,
            _ if self.attributes().contains(FileAttributes::DIRECTORY) => NodeKind::Directory,
            _ => NodeKind::File,
        }
    }

    fn dos_time(&self) -> Option<Timestamp> {
        Timestamp::from_dos(self.common.date.get(), self.common.time.get())
    }

    pub(super) fn times(&self) -> Times {
        self.extra().times(self.dos_time())
    }

    pub(super) fn node(&self, page: CodePage) -> Node {
        let path = self.path(page);
        let name = Name::from_bytes(last_part(&path));
        let legacy = self.unicode_name().is_none().then(|| page.stored_form(&name)).flatten();
        let name = match legacy {
            Some(stored) => Name::from_legacy(&stored, name.to_text().as_deref()),
            None => name,
        };
        let node = Node::new(0, name, self.kind(&path), self.len()).with_times(self.times());
        let node = self.mode().into_iter().fold(node, Node::with_mode);
        self.extra().owner().into_iter().fold(node, |node, (uid, gid)| node.with_owner(uid, gid))
    }

    pub(super) fn details(&self, page: CodePage) -> Properties {
        let comment = self.tail.get(self.extra_range().end..).unwrap_or_default();
        let stored_path = match str::from_utf8(self.name()) {
            Ok(_) => Name::from_bytes(self.name()),
            Err(_) => page.name(self.name()),
        };
        Properties::new()
            .with("stored_path", crate::LinkTarget::from(stored_path).to_string())
            .with("method", method::name(self.method()))
            .with("packed_size", self.sizes.packed_len)
            .with_some("crc32", self.crc().map(|crc| format!("{crc:08x}")))
            .with_some("encryption", self.encryption())
            .with_some("dos_time", self.dos_time())
            .with_list("attributes", flag_names(self.attributes()))
            .with_some("comment", text_of(comment, page))
    }

    /// The CRC of the contents, if one is stored.
    pub(super) fn crc(&self) -> Option<u32> {
        let is_left_out =
            self.aes_key_len().is_some() && self.extra().aes().is_some_and(|aes| aes.version == 2);
        self.sizes.crc.filter(|_| !is_left_out)
    }

    pub(super) fn aes_key_len(&self) -> Option<usize> {
        let aes = self.extra().aes().filter(|_| self.common.method == method::AES)?;
        (1..=3).contains(&aes.strength).then(|| 8 + 8 * usize::from(aes.strength))
    }

    fn encryption(&self) -> Option<String> {
        self.has(Flags::ENCRYPTED).then(|| match self.aes_key_len() {
            Some(len) => format!("AES-{}", len * 8),
            None if self.has(Flags::STRONGLY_ENCRYPTED) => "PKWARE strong encryption".into(),
            None => "ZipCrypto".into(),
        })
    }
}

/// A comment, unless it is empty.
pub(super) fn text_of(bytes: &[u8], page: CodePage) -> Option<String> {
    (!bytes.is_empty())
        .then(|| str::from_utf8(bytes).map_or_else(|_| page.decode(bytes), Into::into))
}
