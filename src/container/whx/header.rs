//! The header of a backup, and the chunks of its extra field.

use std::collections::BTreeMap;
use std::ops::Range;

use zerocopy::little_endian::{I16, I64};

use super::FORMAT;
use crate::record::{Cursor, FromBytes, Le16, Le32, Le64, LeI32, until_nul};
use crate::{Algorithm, CodePage, Digest, Error, Input, Properties, Result, Source};
use crate::{Times, Timestamp, Value};

pub(super) const MAGIC: &[u8] = b"WHX Backup";

/// The IDs of chunks.
mod chunk {
    pub(super) const ATTRIBUTES: u16 = 1;
    pub(super) const BACKUP_SIZE: u16 = 2;
    pub(super) const BACKUP_TIME: u16 = 3;
    pub(super) const DISK_SERIAL: u16 = 4;
    pub(super) const MD5: u16 = 17;
    pub(super) const SHA1: u16 = 18;
    pub(super) const SHA256: u16 = 19;
    pub(super) const COMPRESSION: u16 = 256;
    pub(super) const ENCRYPTION: u16 = 512;
    pub(super) const PROGRAM: u16 = 768;
    pub(super) const PROGRAM_VERSION: u16 = 769;
    pub(super) const NEXT_VOLUME: u16 = 777;
    pub(super) const END: u16 = 0xffff;
}

const TEXT_CHUNKS: [(u16, &str); 8] = [
    (770, "program_name"),
    (771, "program_version_text"),
    (772, "program_company"),
    (773, "user"),
    (774, "file_owner"),
    (775, "file_type"),
    (776, "disk_type"),
    (chunk::NEXT_VOLUME, "next_volume"),
];
const BYTE_CHUNKS: [(u16, &str); 4] =
    [(20, "pschf"), (513, "salt"), (514, "password_pschf"), (515, "password_sha256")];

/// Why a backup was made, by its undo type.
const OCCASIONS: [&str; 17] = [
    "none",
    "general",
    "reserved",
    "before a cut",
    "before a paste",
    "before the clipboard was written",
    "before a fill",
    "before a removal",
    "before data was modified",
    "before a replacement",
    "before a routine",
    "before bytes were swapped",
    "before a conversion",
    "before encryption",
    "before decryption",
    "before sectors were overwritten",
    "before template editing",
];

#[derive(FromBytes)]
#[repr(C)]
struct Start {
    signature: [u8; 16],
    name: [u8; 256],
    description_len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Fields {
    _reserved: u8,
    /// 0 for a file, a logical drive from 1 up, or a physical one from -1 down.
    object_type: i8,
    /// Of the file, or of one sector.
    size: I64,
    first_sector: Le32,
    sectors: Le32,
    selection: [I64; 2],
    file_id: LeI32,
    instance_id: LeI32,
    undo_type: u8,
    previous_undo_type: u8,
    _reserved_too: u8,
    is_modified: u8,
    undo_level: I16,
    created: Le64,
    modified: Le64,
    key_input_len: Le32,
}

pub(super) struct Header {
    start: Start,
    fields: Fields,
    description: Vec<u8>,
    chunks: BTreeMap<u16, Vec<u8>>,
    code_page: CodePage,
    /// The size of the original.
    pub(super) len: u64,
    /// All that follows the header.
    pub(super) payload: Source,
}

impl Header {
    pub(super) fn read(input: &Input) -> Result<Self> {
        let file = input.source();
        let start: Start = file.read_record(0)?;
        if !start.signature.starts_with(MAGIC) {
            return Err(Error::unrecognised(FORMAT, "the signature is not that of a backup"));
        }
        let mut at = size_of::<Start>() as u64;
        let description = file.read_vec(at, start.description_len.get().into())?;
        at += description.len() as u64;
        let fields: Fields = file.read_record(at)?;
        let count = if fields.object_type == 0 { 1 } else { fields.sectors.get().into() };
        let len = u64::try_from(fields.size.get()).ok().and_then(|size| size.checked_mul(count));
        let len = len.ok_or_else(|| Error::corrupt(FORMAT, at, "the size makes no sense"))?;
        at += size_of::<Fields>() as u64 + u64::from(fields.key_input_len.get());
        let extra_len: Le32 = file.read_record(at)?;
        at += size_of::<Le32>() as u64;
        let extra = input.read_table(at, extra_len.get().into(), "the size of the extra field")?;
        let chunks = read_chunks(Cursor::new(FORMAT, &extra, at))?;
        at += extra.len() as u64;
        let code_page = input.code_page().unwrap_or(CodePage::WINDOWS_WESTERN);
        let payload = file.slice(at, file.len().saturating_sub(at));
        Ok(Self { start, fields, description, chunks, code_page, len, payload })
    }

    pub(super) fn chunk(&self, id: u16) -> Option<&[u8]> {
        self.chunks.get(&id).map(Vec::as_slice)
    }

    /// Takes over the chunks that only a later volume has.
    pub(super) fn adopt_chunks(&mut self, later: &Self, ids: impl Iterator<Item = u16>) {
        for (id, bytes) in ids.filter_map(|id| Some((id, later.chunk(id)?))) {
            self.chunks.entry(id).or_insert_with(|| bytes.to_vec());
        }
    }

    /// A chunk as a number of whatever width it has.
    pub(super) fn number(&self, id: u16) -> Option<u64> {
        let bytes = self.chunk(id)?.iter().take(size_of::<u64>());
        Some(bytes.rfold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    fn text(&self, field: &[u8]) -> Option<String> {
        Some(self.code_page.decode(until_nul(field))).filter(|text| !text.is_empty())
    }

    pub(super) fn path(&self) -> String {
        self.text(&self.start.name).unwrap_or_default()
    }

    pub(super) fn description(&self) -> Option<String> {
        self.text(&self.description)
    }

    pub(super) fn next_volume(&self) -> Option<String> {
        self.text(self.chunk(chunk::NEXT_VOLUME)?)
    }

    pub(super) fn sectors(&self) -> Option<Range<u64>> {
        let first = u64::from(self.fields.first_sector.get());
        (self.fields.object_type != 0).then(|| first..first + u64::from(self.fields.sectors.get()))
    }

    pub(super) fn sector_size(&self) -> Option<u32> {
        self.sectors().and(self.fields.size.get().try_into().ok()).filter(|size| *size > 0)
    }

    pub(super) fn is_of_same_object(&self, other: &Self) -> bool {
        let object = |it: &Self| (it.fields.object_type, it.fields.size, it.fields.file_id);
        object(self) == object(other) && (self.sectors().is_some() || self.path() == other.path())
    }

    pub(super) fn compression(&self) -> u64 {
        self.number(chunk::COMPRESSION).unwrap_or(0)
    }

    /// The cipher's name, and the bits of its key.
    pub(super) fn cipher(&self) -> Option<(String, u64)> {
        let number = self.number(chunk::ENCRYPTION)?;
        let name = match number as u16 {
            0 => return None,
            1 => "PC1".into(),
            2 => "AES".into(),
            other => format!("cipher {other}"),
        };
        Some((name, Some(number >> 16 & 0xffff).filter(|len| *len != 0).unwrap_or(16) * 8))
    }

    pub(super) fn times(&self) -> Times {
        let [created, modified] = [self.fields.created, self.fields.modified]
            .map(|it| Timestamp::from_filetime(it.get()));
        Times { created, modified, ..Times::default() }
    }

    pub(super) fn digests(&self) -> Vec<Digest> {
        let kinds = [
            (chunk::MD5, Algorithm::Md5),
            (chunk::SHA1, Algorithm::Sha1),
            (chunk::SHA256, Algorithm::Sha256),
        ];
        kinds.into_iter().filter_map(|(id, it)| Some(Digest::new(it, self.chunk(id)?))).collect()
    }

    fn drive(&self) -> Option<String> {
        Some(match self.fields.object_type {
            0 => return None,
            letter @ 1..=26 => format!("{}:", char::from(b'@' + letter.unsigned_abs())),
            number @ 27.. => format!("logical {number}"),
            floppy @ -2..0 => format!("physical {:#04x}", floppy.unsigned_abs() - 1),
            disk => format!("physical {:#04x}", disk.unsigned_abs() - 3 + 0x80),
        })
    }

    pub(super) fn properties(&self) -> Properties {
        let (fields, cipher) = (&self.fields, self.cipher());
        let occasion = |kind: u8| {
            OCCASIONS.get(usize::from(kind)).map_or_else(|| kind.to_string(), |it| (*it).into())
        };
        let hex = |id| self.number(id).map(|number| format!("{number:#010x}"));
        let [first, last] = fields.selection.map(I64::get);
        let selection = Properties::new().with("first", first).with("last", last);
        let compression = match self.compression() {
            0 => "none".into(),
            1 => "deflate".into(),
            other => other.to_string(),
        };
        let version = |it: u64| format!("{}.{}", it & 0xff, it >> 8);
        let backup_time = self.number(chunk::BACKUP_TIME).and_then(Timestamp::from_filetime);
        let properties = Properties::new()
            .with_some("signature", self.text(&self.start.signature))
            .with("original_path", self.path())
            .with_some("description", self.description())
            .with_some("drive", self.drive())
            .with_some("first_sector", self.sectors().map(|sectors| sectors.start))
            .with_some("original_size", self.sectors().is_none().then_some(Value::Size(self.len)))
            .with_some("created", self.times().created)
            .with_some("modified", self.times().modified)
            .with_some("selection", (last >= first).then_some(selection))
            .with("file_id", fields.file_id.get())
            .with("instance_id", fields.instance_id.get())
            .with("undo_type", occasion(fields.undo_type))
            .with("previous_undo_type", occasion(fields.previous_undo_type))
            .with("undo_level", fields.undo_level.get())
            .with("had_unsaved_changes", fields.is_modified != 0)
            .with("key_input_size", Value::Size(fields.key_input_len.get().into()))
            .with("compression", compression)
            .with_some("encryption", cipher.as_ref().map(|(name, _)| name.as_str()))
            .with_some("key_bits", cipher.as_ref().map(|(_, bits)| *bits))
            .with_some("attributes", hex(chunk::ATTRIBUTES))
            .with_some("backup_size", self.number(chunk::BACKUP_SIZE).map(Value::Size))
            .with_some("backup_created", backup_time)
            .with_some("disk_serial_number", hex(chunk::DISK_SERIAL))
            .with_some("program_id", self.number(chunk::PROGRAM))
            .with_some("program_version", self.number(chunk::PROGRAM_VERSION).map(version));
        let properties = TEXT_CHUNKS.into_iter().fold(properties, |all, (id, key)| {
            all.with_some(key, self.chunk(id).and_then(|bytes| self.text(bytes)))
        });
        BYTE_CHUNKS
            .into_iter()
            .fold(properties, |all, (id, key)| all.with_some(key, self.chunk(id)))
            .with_list("chunks", self.chunks.keys().copied())
    }
}

fn read_chunks(mut cursor: Cursor<'_>) -> Result<BTreeMap<u16, Vec<u8>>> {
    let mut chunks = BTreeMap::new();
    while !cursor.is_empty() {
        let id = cursor.read::<Le16>()?.get();
        if id == chunk::END {
            break;
        }
        let len: Le16 = cursor.read()?;
        chunks.insert(id, cursor.take(len.get().into())?.to_vec());
    }
    Ok(chunks)
}
