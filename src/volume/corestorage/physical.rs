//! The header of a physical volume, and the labels that say where its metadata lies.

use std::cmp::Reverse;

use super::FORMAT;
use super::block::{BLOCK_LEN, BlockHeader, has_valid_checksum};
use super::xml::Document;
use crate::crypto::sectors::SectorCipher;
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, Le64, is_zero, record_at, until_nul};
use crate::{Error, Guid, Input, Result, Source};

const SIGNATURE: [u8; 2] = *b"CS";
const HEADER_KIND: u16 = 0x10;
const LABEL_KIND: u16 = 0x11;
const AES_XTS: u32 = 2;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    block: BlockHeader,
    len: Le64,
    _unknown: [u8; 16],
    signature: [u8; 2],
    _checksum_algorithm: Le32,
    _label_count: Le16,
    block_len: Le32,
    _label_len: Le32,
    label_blocks: [Le64; 8],
    _key_len: Le32,
    cipher: Le32,
    key: [u8; 16],
    _rest_of_key: [u8; 112],
    id: [u8; 16],
    group_id: [u8; 16],
    _unused: [u8; 176],
}

#[derive(FromBytes)]
#[repr(C)]
struct Label {
    block: BlockHeader,
    _unknown: [u8; 156],
    /// These count from the label's start.
    descriptor_at: Le32,
    xml_at: Le32,
    xml_len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    _unknown: Le64,
    metadata_blocks: Le64,
    _unused: Le64,
    _copy_count: Le64,
    copy_blocks: [Le64; 2],
}

impl Header {
    pub(super) fn is_marked(&self) -> bool {
        self.signature == SIGNATURE && self.block.is_marked() && self.block.kind == HEADER_KIND
    }

    /// Whether this, in the last sector of `disk`, is the copy of that disk's header.
    pub(super) fn is_copy_in(&self, disk: &Source) -> bool {
        self.is_marked() && self.len == disk.len()
    }

    /// The first header, or else its copy.
    pub(super) fn read(disk: &Source, findings: &Findings) -> Result<Self> {
        Self::read_at(disk, 0).or_else(|error| {
            let copy = Self::read_at(disk, disk.len().saturating_sub(size_of::<Self>() as u64));
            let copy = copy.ok().filter(|it| it.is_copy_in(disk)).ok_or_else(|| error.clone())?;
            findings.damage(format_args!("{}; its copy is used", error.cause()));
            Ok(copy)
        })
    }

    fn read_at(disk: &Source, at: u64) -> Result<Self> {
        let bytes: [u8; size_of::<Self>()] = disk.read_record(at)?;
        let header = record_at(&bytes, 0).filter(Self::is_marked);
        let header = header.filter(|it| has_valid_checksum(&bytes) && it.block_len >= 512);
        header.ok_or_else(|| Error::corrupt(FORMAT, at, "the volume header is damaged"))
    }

    pub(super) fn len(&self) -> u64 {
        self.len.get()
    }

    /// An offset that overflows lies past the end of any disk.
    pub(super) fn bytes_in(&self, blocks: u64) -> u64 {
        blocks.saturating_mul(self.block_len.get().into())
    }

    pub(super) fn id(&self) -> Guid {
        Guid::from_be_bytes(self.id)
    }

    pub(super) fn group_id(&self) -> Guid {
        Guid::from_be_bytes(self.group_id)
    }

    /// The metadata is encrypted with a key from the header, so that erasing that erases it all.
    pub(super) fn metadata_cipher(&self) -> Result<SectorCipher> {
        if self.cipher != AES_XTS {
            let cause = format_args!("metadata under cipher {} is not read", self.cipher);
            return Err(Error::unsupported(FORMAT, cause));
        }
        SectorCipher::xts([self.key, self.id].as_flattened())?.with_sectors(BLOCK_LEN, BLOCK_LEN)
    }
}

/// What a label says of the volume group.
pub(super) struct Group {
    pub(super) name: Option<String>,
    pub(super) disk_count: usize,
    /// Both copies, still encrypted.
    pub(super) metadata: [Source; 2],
}

impl Group {
    /// From the newest label that is sound. Spare ones may be blank.
    pub(super) fn read(input: &Input, header: &Header, findings: &Findings) -> Result<Self> {
        let (mut labels, mut failures) = (Vec::new(), Vec::new());
        for block in header.label_blocks.iter().filter(|block| **block != 0) {
            let at = header.bytes_in(block.get());
            match Label::read(input.source(), at) {
                Ok(label) => labels.extend(label.map(|label| (label, at))),
                Err(error) => failures.push(error),
            }
        }
        labels.sort_by_key(|(label, _)| Reverse(label.block.transaction.get()));
        let mut groups = labels.iter().map(|(label, at)| Self::of_label(input, header, label, *at));
        let Some(group) = groups.find_map(|it| it.map_err(|error| failures.push(error)).ok())
        else {
            return Err(failures.pop().unwrap_or_else(|| Error::malformed("every label is blank")));
        };
        for error in failures {
            findings.damage(format_args!("a copy of the label is unusable: {}", error.cause()));
        }
        Ok(group)
    }

    fn of_label(input: &Input, header: &Header, label: &Label, at: u64) -> Result<Self> {
        let (disk, within) = (input.source(), |it: Le32| at.saturating_add(it.get().into()));
        let descriptor: Descriptor = disk.read_record(within(label.descriptor_at))?;
        let xml_len = label.xml_len.get().into();
        let xml = input.read_table(within(label.xml_at), xml_len, "the size of a label")?;
        let document = Document::parse(until_nul(&xml)).map_err(|error| error.at(at))?;
        let (root, len) = (document.root(), header.bytes_in(descriptor.metadata_blocks.get()));
        Ok(Self {
            name: root.text("com.apple.corestorage.lvg.name").map(String::from),
            disk_count: root.items("com.apple.corestorage.lvg.physicalVolumes").count(),
            metadata: descriptor.copy_blocks.map(|it| disk.slice(header.bytes_in(it.get()), len)),
        })
    }
}

impl Label {
    /// `None` if it is blank.
    fn read(disk: &Source, at: u64) -> Result<Option<Self>> {
        let bytes = disk.read_vec(at, BLOCK_LEN)?;
        match record_at::<Self>(&bytes, 0) {
            Some(label) if label.block.kind == LABEL_KIND && has_valid_checksum(&bytes) => {
                Ok(Some(label))
            }
            _ if is_zero(&bytes) => Ok(None),
            _ => Err(Error::corrupt(FORMAT, at, "a label fails its checksum")),
        }
    }
}
