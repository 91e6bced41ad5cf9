//! The master directory block of HFS and the volume header of HFS+.

use std::ops::Range;

use super::fork::{ClassicExtent, Fork, PlusFork};
use super::{FORMAT, Flavour, PLUS_FORMAT};
use crate::finding::Findings;
use crate::fs::shared::mac;
use crate::record::{Be16, Be32, Be64, FromBytes};
use crate::{CodePage, Error, Properties, Result, Source, Timestamp, Value, Zone};

pub(super) const HEADER_AT: u64 = 1024;
pub(super) const SECTOR_LEN: u64 = 512;
const UNMOUNTED: u32 = 0x100;
const JOURNALED: u32 = 0x2000;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct MasterBlock {
    signature: [u8; 2],
    created: Be32,
    modified: Be32,
    attributes: Be16,
    _root_files: Be16,
    bitmap_sector: Be16,
    _next_block: Be16,
    block_count: Be16,
    block_size: Be32,
    _clump_size: Be32,
    data_sector: Be16,
    _next_id: Be32,
    free_blocks: Be16,
    label: [u8; 28],
    backed_up: Be32,
    _backup_sequence: Be16,
    write_count: Be32,
    _tree_clump_sizes: [Be32; 2],
    _root_folders: Be16,
    files: Be32,
    folders: Be32,
    _blessed_folders: [Be32; 4],
    /// `enc` and the number of the names' text encoding, if Mac OS X has recorded it.
    encoding: [u8; 4],
    _finder: [Be32; 3],
    embedded_signature: [u8; 2],
    embedded: ClassicExtent,
    overflow_len: Be32,
    overflow: [ClassicExtent; 3],
    catalog_len: Be32,
    catalog: [ClassicExtent; 3],
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct VolumeHeader {
    signature: [u8; 2],
    version: Be16,
    attributes: Be32,
    last_mounted_by: [u8; 4],
    journal_block: Be32,
    created: Be32,
    modified: Be32,
    backed_up: Be32,
    checked: Be32,
    files: Be32,
    folders: Be32,
    block_size: Be32,
    block_count: Be32,
    free_blocks: Be32,
    _allocation_hints: [Be32; 3],
    _next_id: Be32,
    write_count: Be32,
    _encodings: Be64,
    _finder: [Be32; 6],
    volume_id: Be64,
    bitmap: PlusFork,
    overflow: PlusFork,
    catalog: PlusFork,
    attribute_tree: PlusFork,
    startup: PlusFork,
}

/// Where the allocation bitmap lies.
pub(super) enum BitmapPlace {
    At(u64),
    Fork(Fork),
}

/// What either kind of header says.
pub(super) struct Header {
    pub(super) flavour: Flavour,
    pub(super) is_hfsx: bool,
    /// Where block 0 lies.
    pub(super) origin: u64,
    pub(super) block_size: u64,
    pub(super) block_count: u64,
    pub(super) bitmap: BitmapPlace,
    pub(super) overflow: Fork,
    pub(super) catalog: Fork,
    pub(super) attributes: Fork,
    pub(super) startup: Fork,
    pub(super) journal_block: Option<u64>,
    pub(super) is_unmounted: bool,
    pub(super) label: Option<String>,
    pub(super) properties: Properties,
}

/// The copy at the volume's end, in place of a header that could not be used.
fn backup<T: FromBytes>(
    source: &Source,
    fits: fn(&T, u64) -> bool,
    failure: Error,
    findings: &Findings,
) -> Result<T> {
    match source.read_record(source.len().saturating_sub(HEADER_AT)) {
        Ok(backup) if fits(&backup, source.len()) => {
            let cause = failure.cause();
            findings.damage(format_args!("{cause}; the backup is used, which can be outdated"));
            Ok(backup)
        }
        _ => Err(failure),
    }
}

impl MasterBlock {
    pub(super) fn is_sound(&self) -> bool {
        self.signature == *b"BD"
            && self.block_size.get() != 0
            && u64::from(self.block_size.get()).is_multiple_of(SECTOR_LEN)
            && self.block_count.get() != 0
            && self.data_sector.get() > 2
            && (self.catalog[0].count.get() != 0 || self.embedded().is_some())
    }

    /// Whether this, found at the end of `len` bytes, is the backup of a volume that fills them.
    pub(super) fn is_backup_for(&self, len: u64) -> bool {
        self.fills(len) && self.embedded().is_none()
    }

    pub(super) fn is_wrapper_backup_for(&self, len: u64) -> bool {
        self.fills(len) && self.embedded().is_some()
    }

    /// The length of the volume, without the backup that follows its last block.
    pub(super) fn stated_len(&self) -> Option<u64> {
        self.is_sound().then(|| self.offset_of(self.block_count.get().into()))
    }

    fn fills(&self, len: u64) -> bool {
        let rest = len.checked_sub(self.offset_of(self.block_count.get().into()));
        self.is_sound()
            && rest.is_some_and(|rest| rest <= HEADER_AT + u64::from(self.block_size.get()))
    }

    /// The block itself, or else the backup.
    pub(super) fn read(source: &Source, findings: &Findings) -> Result<Self> {
        let failure = match source.read_record::<Self>(HEADER_AT) {
            Ok(master) if master.is_sound() => return Ok(master),
            Ok(_) => Error::unrecognised(FORMAT, "there is no master directory block"),
            Err(error) => error,
        };
        backup(source, Self::is_backup_for, failure, findings)
    }

    /// Where the HFS+ volume lies that this one is a wrapper for.
    pub(super) fn embedded(&self) -> Option<Range<u64>> {
        let [start, count] =
            [self.embedded.start, self.embedded.count].map(|it| u64::from(it.get()));
        (self.embedded_signature == *b"H+")
            .then(|| self.offset_of(start)..self.offset_of(start + count))
    }

    fn offset_of(&self, block: u64) -> u64 {
        self.origin() + block * u64::from(self.block_size.get())
    }

    fn origin(&self) -> u64 {
        u64::from(self.data_sector.get()) * SECTOR_LEN
    }

    pub(super) fn header(&self, chosen: Option<CodePage>) -> Header {
        let recorded = match self.encoding {
            [b'e', b'n', b'c', encoding] => CodePage::of_mac_encoding(encoding),
            _ => None,
        };
        let code_page = chosen.or(recorded).unwrap_or(CodePage::MAC_ROMAN);
        let time = |seconds: Be32| Timestamp::from_mac(seconds.get(), Zone::Local);
        let properties = Properties::new()
            .with("code_page", code_page.number())
            .with("free_blocks", self.free_blocks.get())
            .with("files", self.files.get())
            .with("folders", self.folders.get())
            .with("write_count", self.write_count.get())
            .with_some("created", time(self.created))
            .with_some("modified", time(self.modified))
            .with_some("backed_up", time(self.backed_up));
        Header {
            flavour: Flavour::Classic(code_page),
            is_hfsx: false,
            origin: self.origin(),
            block_size: self.block_size.get().into(),
            block_count: self.block_count.get().into(),
            bitmap: BitmapPlace::At(u64::from(self.bitmap_sector.get()) * SECTOR_LEN),
            overflow: Fork::classic(self.overflow_len, self.overflow),
            catalog: Fork::classic(self.catalog_len, self.catalog),
            attributes: Fork::default(),
            startup: Fork::default(),
            journal_block: None,
            is_unmounted: u32::from(self.attributes.get()) & UNMOUNTED != 0,
            label: Some(code_page.decode(mac::pascal_string(&self.label))),
            properties,
        }
    }
}

impl VolumeHeader {
    pub(super) fn is_sound(&self) -> bool {
        matches!((&self.signature, self.version.get()), (b"H+", 4) | (b"HX", 5))
            && self.block_size.get().is_power_of_two()
            && u64::from(self.block_size.get()) >= SECTOR_LEN
    }

    /// Whether this, found at the end of `len` bytes, is the backup of a volume that fills them.
    pub(super) fn is_backup_for(&self, len: u64) -> bool {
        self.is_sound()
            && len / u64::from(self.block_size.get()) == u64::from(self.block_count.get())
    }

    pub(super) fn stated_len(&self) -> Option<u64> {
        let len = u64::from(self.block_count.get()) * u64::from(self.block_size.get());
        self.is_sound().then_some(len)
    }

    /// The header of the volume itself or of the one in its wrapper, or else the backup of either.
    pub(super) fn read(source: &Source, findings: &Findings) -> Result<Header> {
        let wrapper = source.read_record(HEADER_AT).ok().filter(MasterBlock::is_sound);
        if let Some(embedded) = wrapper.and_then(|wrapper| wrapper.embedded()) {
            return Self::read_in(source, embedded, findings);
        }
        Self::read_in(source, 0..source.len(), findings).or_else(|failure| {
            let wrapper =
                backup(source, MasterBlock::is_wrapper_backup_for, failure.clone(), findings)?;
            Self::read_in(source, wrapper.embedded().ok_or(failure)?, findings)
        })
    }

    fn read_in(source: &Source, volume: Range<u64>, findings: &Findings) -> Result<Header> {
        let origin = volume.start;
        let failure = match source.read_record::<Self>(origin + HEADER_AT) {
            Ok(header) if header.is_sound() => return Ok(header.header(origin)),
            Ok(_) if origin == 0 => Error::unrecognised(PLUS_FORMAT, "there is no volume header"),
            Ok(_) => Error::corrupt(PLUS_FORMAT, origin, "the wrapper holds no volume header"),
            Err(error) => error,
        };
        let volume = source.slice(origin, volume.end - origin);
        backup(&volume, Self::is_backup_for, failure, findings).map(|backup| backup.header(origin))
    }

    fn header(&self, origin: u64) -> Header {
        let time = |seconds: Be32| Timestamp::from_mac(seconds.get(), Zone::Utc);
        let is_journaled = self.attributes.get() & JOURNALED != 0;
        let volume_id = Some(self.volume_id.get()).filter(|id| *id != 0);
        let properties = Properties::new()
            .with("free_blocks", self.free_blocks.get())
            .with("files", self.files.get())
            .with("folders", self.folders.get())
            .with_some("serial_number", volume_id.map(|id| format!("{id:016X}")))
            .with_some("offset_in_wrapper", (origin != 0).then_some(origin))
            .with("journaled", is_journaled)
            .with("last_mounted_by", CodePage::MAC_ROMAN.decode(&self.last_mounted_by))
            .with("write_count", self.write_count.get())
            .with_some("created", Timestamp::from_mac(self.created.get(), Zone::Local))
            .with_some("modified", time(self.modified))
            .with_some("backed_up", time(self.backed_up))
            .with_some("checked", time(self.checked));
        Header {
            flavour: Flavour::Plus,
            is_hfsx: self.signature == *b"HX",
            origin,
            block_size: self.block_size.get().into(),
            block_count: self.block_count.get().into(),
            bitmap: BitmapPlace::Fork(self.bitmap.into()),
            overflow: self.overflow.into(),
            catalog: self.catalog.into(),
            attributes: self.attribute_tree.into(),
            startup: self.startup.into(),
            journal_block: is_journaled.then_some(self.journal_block.get().into()),
            is_unmounted: self.attributes.get() & UNMOUNTED != 0,
            label: None,
            properties,
        }
    }
}

impl Header {
    /// Both factors have 32 bits, and a block size at most 2^31, so this cannot overflow.
    pub(super) fn offset_of(&self, block: u64) -> u64 {
        self.origin + block * self.block_size
    }

    pub(super) fn all_properties(&self) -> Properties {
        let sizes = Properties::new().with("block_size", Value::Size(self.block_size));
        sizes.with("blocks", self.block_count).and(self.properties.clone())
    }
}
