//! The volume descriptors at the start of a disc.

use super::record::{Both16, Both32, RecordHeader, long_time};
use super::{FORMAT, SECTOR_LEN};
use crate::codec::text::{utf16_be, utf16_field};
use crate::finding::Findings;
use crate::record::{FromBytes, until_nul};
use crate::{Error, Properties, Result, Source, Value};

pub(super) const FIRST_AT: u64 = 16 * SECTOR_LEN;
pub(super) const SIGNATURE: [u8; 5] = *b"CD001";
const MOST_DESCRIPTORS: u64 = 64;

const BOOT_RECORD: u8 = 0;
const PRIMARY: u8 = 1;
const SUPPLEMENTARY: u8 = 2;
const TERMINATOR: u8 = 255;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Descriptor {
    kind: u8,
    pub(super) signature: [u8; 5],
    version: u8,
    _flags: u8,
    system: [u8; 32],
    label: [u8; 32],
    _unused: [u8; 8],
    pub(super) block_count: Both32,
    escapes: [u8; 32],
    _set_size_and_number: [Both16; 2],
    pub(super) block_size: Both16,
    _path_tables: [u8; 24],
    pub(super) root: RecordHeader,
    _root_name: u8,
    volume_set: [u8; 128],
    publisher: [u8; 128],
    preparer: [u8; 128],
    application: [u8; 128],
    _file_names: [[u8; 37]; 3],
    created: [u8; 17],
    modified: [u8; 17],
    expires: [u8; 17],
    effective: [u8; 17],
}

pub(super) struct Descriptors {
    pub(super) primary: Descriptor,
    pub(super) joliet: Option<Descriptor>,
    /// The tree of ISO 9660:1999, which has long names in no stated character set.
    pub(super) enhanced: Option<Descriptor>,
    pub(super) is_bootable: bool,
}

impl Descriptors {
    pub(super) fn read(source: &Source, findings: &Findings) -> Result<Self> {
        let (mut primary, mut joliet, mut enhanced, mut is_bootable) = (None, None, None, false);
        let mut is_terminated = false;
        for at in (0..MOST_DESCRIPTORS).map(|index| FIRST_AT + index * SECTOR_LEN) {
            let descriptor: Descriptor = match source.read_record(at) {
                Ok(descriptor) => descriptor,
                Err(_) if is_terminated => break,
                Err(error) if primary.is_none() => return Err(error),
                Err(error) => {
                    findings.damage(format_args!("a descriptor is unreadable: {}", error.cause()));
                    break;
                }
            };
            match (&descriptor.signature, descriptor.kind) {
                (b"BEA01", _) => {}
                (b"NSR02" | b"NSR03", _) => {
                    findings
                        .note("the disc also has UDF, which is not read and may hold more files");
                }
                (&SIGNATURE, TERMINATOR) => is_terminated = true,
                (&SIGNATURE, _) if is_terminated => break,
                (&SIGNATURE, BOOT_RECORD) => is_bootable = true,
                (&SIGNATURE, PRIMARY) => primary = primary.or(Some(descriptor)),
                (&SIGNATURE, SUPPLEMENTARY) if descriptor.is_joliet() => joliet = Some(descriptor),
                (&SIGNATURE, SUPPLEMENTARY) if descriptor.version == 2 => {
                    enhanced = Some(descriptor)
                }
                (&SIGNATURE, _) => {}
                _ => break,
            }
        }
        let absent = || Error::unrecognised(FORMAT, "there is no primary volume descriptor");
        Ok(Self { primary: primary.ok_or_else(absent)?, joliet, enhanced, is_bootable })
    }
}

impl Descriptor {
    fn is_joliet(&self) -> bool {
        self.kind == SUPPLEMENTARY && matches!(self.escapes, [b'%', b'/', b'@' | b'C' | b'E', ..])
    }

    fn text(&self, field: &[u8]) -> Option<String> {
        let text = match self.is_joliet() {
            true => utf16_field(utf16_be(field)),
            false => String::from_utf8_lossy(until_nul(field)).into_owned(),
        };
        Some(text.trim_end().to_owned()).filter(|text| !text.is_empty())
    }

    pub(super) fn label(&self) -> Option<String> {
        self.text(&self.label)
    }

    pub(super) fn properties(&self) -> Properties {
        Properties::new()
            .with("block_size", Value::Size(self.block_size.get()))
            .with("blocks", self.block_count.get())
            .with_some("system", self.text(&self.system))
            .with_some("volume_set", self.text(&self.volume_set))
            .with_some("publisher", self.text(&self.publisher))
            .with_some("preparer", self.text(&self.preparer))
            .with_some("application", self.text(&self.application))
            .with_some("created", long_time(&self.created))
            .with_some("modified", long_time(&self.modified))
            .with_some("expires", long_time(&self.expires))
            .with_some("effective", long_time(&self.effective))
    }
}
