//! Names, entry points, fixups, the device block and the version resource.

use std::fmt::Write;

use zerocopy::little_endian::I16;

use super::{FORMAT, Module, Object};
use crate::container::shared::executable::windows_version;
use crate::container::shared::resource::version::Version;
use crate::container::shared::resource::{Dialect, Header16};
use crate::record::{Cursor, FromBytes, Le16, Le32, records, until_nul};
use crate::source::budget::ENTRY_COST;
use crate::{Error, Properties, Result};

const UNUSED_BUNDLE: u8 = 0;
const BUNDLE_16: u8 = 1;
const GATE_BUNDLE: u8 = 2;
const BUNDLE_32: u8 = 3;
const FORWARDER_BUNDLE: u8 = 4;
const BUNDLE_KIND: u8 = 0x7f;

const SOURCE_KIND: u8 = 0x0f;
const SELECTOR_SOURCE: u8 = 2;
const TO_ALIAS: u8 = 0x10;
const SOURCE_LIST: u8 = 0x20;
const TARGET_KIND: u8 = 3;
const INTERNAL: u8 = 0;
const IMPORT_BY_ORDINAL: u8 = 1;
const IMPORT_BY_NAME: u8 = 2;
const ADDITIVE: u8 = 4;
const WIDE_TARGET: u8 = 0x10;
const WIDE_ADDITIVE: u8 = 0x20;
const WIDE_INDEX: u8 = 0x40;
const NARROW_ORDINAL: u8 = 0x80;

const VERSION_TYPE: u16 = 16;
/// The most memory that a byte of a version resource takes, once decoded.
const VERSION_GROWTH: usize = 64;

pub(super) struct EntryPoint {
    pub(super) ordinal: u32,
    /// From 1, or 0 if it is forwarded to another module.
    object: u16,
    offset: u32,
    flags: u8,
}

impl EntryPoint {
    pub(super) fn properties(&self) -> Properties {
        let place = Properties::new().with("ordinal", self.ordinal).with("object", self.object);
        place.with("offset", self.offset).with("flags", self.flags)
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct DeviceBlock {
    _next: Le32,
    ddk_version: Le16,
    device_id: Le16,
    major: u8,
    minor: u8,
    flags: Le16,
    name: [u8; 8],
    start_order: Le32,
    control_procedure: Le32,
    v86_procedure: Le32,
    protected_mode_procedure: Le32,
    _set_by_loader: [Le32; 3],
    service_table: Le32,
    services: Le32,
}

/// A number of `len` bytes.
fn number(cursor: &mut Cursor<'_>, len: usize) -> Result<u32> {
    Ok(cursor.take(len)?.iter().rfold(0, |all, byte| all << 8 | u32::from(*byte)))
}

impl Module<'_> {
    fn counted_text(&self, cursor: &mut Cursor<'_>) -> Result<String> {
        self.budget.spend(ENTRY_COST)?;
        let len = cursor.read::<u8>()?;
        Ok(self.code_page.decode(cursor.take(len.into())?))
    }

    pub(super) fn names(
        &self,
        mut cursor: Cursor<'_>,
        names: &mut Vec<(String, u16)>,
    ) -> Result<()> {
        while cursor.rest().first().is_some_and(|len| *len != 0) {
            names.push((self.counted_text(&mut cursor)?, cursor.read::<Le16>()?.get()));
        }
        Ok(())
    }

    pub(super) fn other_names(&self, names: &mut Vec<(String, u16)>) -> Result<()> {
        let at = self.header.other_names_in_file.get().into();
        let len = if at == 0 { 0 } else { self.header.other_names_len.get() };
        let bytes = self.budget.read(&self.file.slice(at, len.into()))?;
        self.names(Cursor::new(FORMAT, &bytes, at), names)
    }

    pub(super) fn imports(&self, modules: &mut Vec<String>) -> Result<()> {
        let mut cursor = self.table(self.header.imported_modules_at);
        for _ in 0..self.header.imported_modules.get() {
            modules.push(self.counted_text(&mut cursor)?);
        }
        Ok(())
    }

    pub(super) fn entries(&self, entries: &mut Vec<EntryPoint>) -> Result<()> {
        let (mut cursor, mut ordinal) = (self.table(self.header.entries_at), 0u32);
        while !cursor.is_empty()
            && let count @ 1.. = cursor.read::<u8>()?
        {
            let kind = cursor.read::<u8>()? & BUNDLE_KIND;
            let (skipped_before, offset_len, skipped_after) = match kind {
                UNUSED_BUNDLE => {
                    ordinal = ordinal.saturating_add(count.into());
                    continue;
                }
                BUNDLE_16 => (0, 2, 0),
                GATE_BUNDLE => (0, 2, 2),
                BUNDLE_32 => (0, 4, 0),
                FORWARDER_BUNDLE => (2, 4, 0),
                _ => return Err(cursor.corrupt(format_args!("a bundle has type {kind}"))),
            };
            let object = cursor.read::<Le16>()?.get();
            for _ in 0..count {
                self.budget.spend(ENTRY_COST)?;
                ordinal = ordinal.saturating_add(1);
                let flags = cursor.read()?;
                cursor.take(skipped_before)?;
                let offset = number(&mut cursor, offset_len)?;
                cursor.take(skipped_after)?;
                entries.push(EntryPoint { ordinal, object, offset, flags });
            }
        }
        Ok(())
    }

    /// One line for each place that the loader patches, and the number of those.
    pub(super) fn fixups(&self) -> Result<(String, usize)> {
        let header = self.header;
        // The header's count of pages leaves out those that are not stored.
        let index_len = header.fixups_at.get().saturating_sub(header.fixup_pages_at.get());
        let index_len = if header.fixup_pages_at == 0 { 0 } else { index_len as usize };
        let index = self.table(header.fixup_pages_at).take(index_len)?;
        let bounds = records::<Le32>(index).map(|at| at.get() as usize);
        let ends = records::<Le32>(index).map(|at| at.get() as usize).skip(1);
        let (mut text, mut count) = (String::from("page\toffset\ttype\ttarget\n"), 0);
        for (page, (start, end)) in (1u32..).zip(bounds.zip(ends)).filter(|(_, (a, b))| a < b) {
            let mut cursor = self.table(header.fixups_at);
            let end = cursor.position().saturating_add(end);
            cursor.take(start)?;
            while cursor.position() < end {
                let (kind, sources, target) = self.fixup(&mut cursor)?;
                self.budget.spend((sources.len() + 1) * (target.len() + 32))?;
                count += sources.len();
                for source in sources {
                    // One that straddles two pages is listed again, before the second's start.
                    let sign = if source < 0 { "-" } else { "" };
                    _ = writeln!(
                        text,
                        "{page}\t{sign}{:#x}\t{kind}\t{target}",
                        source.unsigned_abs()
                    );
                }
            }
        }
        Ok((text, count))
    }

    fn fixup(&self, cursor: &mut Cursor<'_>) -> Result<(&'static str, Vec<i16>, String)> {
        let [source, flags] = cursor.read::<[u8; 2]>()?;
        let kind = match source & SOURCE_KIND {
            0 => "byte",
            SELECTOR_SOURCE => "selector",
            3 => "pointer16",
            5 => "offset16",
            6 => "pointer32",
            7 => "offset32",
            8 => "relative32",
            kind => return Err(cursor.corrupt(format_args!("a fixup has type {kind}"))),
        };
        let (listed, mut sources) = match source & SOURCE_LIST {
            0 => (0, vec![cursor.read::<I16>()?.get()]),
            _ => (cursor.read::<u8>()?, Vec::new()),
        };
        let len = |flag: u8, narrow: usize| if flags & flag == 0 { narrow } else { 2 * narrow };
        let (index, target_len) = (number(cursor, len(WIDE_INDEX, 1))?, len(WIDE_TARGET, 2));
        let mut target = match flags & TARGET_KIND {
            INTERNAL if source & SOURCE_KIND == SELECTOR_SOURCE => format!("object {index}"),
            INTERNAL => format!("object {index} + {:#x}", number(cursor, target_len)?),
            IMPORT_BY_ORDINAL => {
                let len = if flags & NARROW_ORDINAL == 0 { target_len } else { 1 };
                format!("module {index} ordinal {}", number(cursor, len)?)
            }
            IMPORT_BY_NAME => {
                let mut names = self.table(self.header.imported_names_at);
                names.take(number(cursor, target_len)? as usize)?;
                format!("module {index} name {:?}", self.counted_text(&mut names)?)
            }
            _ => format!("entry {index}"),
        };
        if flags & ADDITIVE != 0 {
            target += &format!(" + {:#x}", number(cursor, len(WIDE_ADDITIVE, 2))?);
        }
        if source & TO_ALIAS != 0 {
            target += " (16:16 alias)";
        }
        sources.extend(records::<I16>(cursor.take(usize::from(listed) * 2)?).map(I16::get));
        Ok((kind, sources, target))
    }

    pub(super) fn device_block(
        &self,
        entry: &EntryPoint,
        objects: &[Object],
    ) -> Result<Properties> {
        let object = usize::from(entry.object).checked_sub(1).and_then(|it| objects.get(it));
        let object = object.ok_or_else(|| Error::malformed("it lies in no object"))?;
        let block: DeviceBlock = object.data()?.read_record(entry.offset.into())?;
        Ok(Properties::new()
            .with("name", self.code_page.decode(until_nul(&block.name).trim_ascii_end()))
            .with("device_id", block.device_id.get())
            .with("version", format!("{}.{:02}", block.major, block.minor))
            .with("ddk_version", windows_version(block.ddk_version))
            .with("flags", block.flags.get())
            .with("start_order", block.start_order.get())
            .with("control_procedure", block.control_procedure.get())
            .with("v86_procedure", block.v86_procedure.get())
            .with("protected_mode_procedure", block.protected_mode_procedure.get())
            .with("service_table", block.service_table.get())
            .with("services", block.services.get()))
    }

    /// The version resource is one entry of a 16-bit RES file.
    pub(super) fn version(&self, at: u64, len: u64) -> Result<Version> {
        let bytes = self.budget.read(&self.file.slice(at, len))?;
        self.budget.spend(bytes.len().min(u16::MAX.into()) * VERSION_GROWTH)?;
        let mut cursor = Cursor::new(FORMAT, &bytes, at);
        if Header16::read(&mut cursor, self.code_page)?.kind.number() != Some(VERSION_TYPE) {
            return Err(cursor.corrupt("it is a resource of another type"));
        }
        let at = at + cursor.position() as u64;
        Version::read(FORMAT, cursor.rest(), at, Dialect::Win16(self.code_page))
    }
}
