//! The version resource: fixed numbers, tables of strings, and the list of translations.

use super::{Dialect, Text};
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at, records};
use crate::{CodePage, Properties, Result, Value};

const SIGNATURE: u32 = 0xfeef_04bd;

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    len: Le16,
    value_len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct Fixed {
    signature: Le32,
    structure_version: Le32,
    pub(crate) file_version: Number,
    pub(crate) product_version: Number,
    pub(crate) flags_mask: Le32,
    pub(crate) flags: Le32,
    pub(crate) system: Le32,
    pub(crate) file_type: Le32,
    pub(crate) file_subtype: Le32,
    date_high: Le32,
    date_low: Le32,
}

/// Four parts, of which each pair is stored as one 32-bit number.
#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct Number([Le16; 4]);

impl Number {
    pub(crate) fn joined(&self, separator: &str) -> String {
        let [minor, major, revision, build] = self.0;
        [major, minor, build, revision].map(|part| part.to_string()).join(separator)
    }
}

pub(in crate::container) struct Version {
    pub(in crate::container) fixed: Fixed,
    pub(in crate::container) parts: Vec<Part>,
}

pub(in crate::container) enum Part {
    /// Keys and values, by language and code page.
    Strings(Vec<(Text, Vec<(Text, Text)>)>),
    Variables(Vec<(Text, Vec<u16>)>),
    Unknown(Text),
}

struct Block<'a> {
    key: Text,
    value_len: usize,
    /// At the value, and ending where the block does.
    body: Cursor<'a>,
}

/// The bytes of one resource, which all blocks count their padding from.
struct Reader<'a> {
    format: &'static str,
    bytes: &'a [u8],
    base: u64,
    dialect: Dialect,
}

impl<'a> Reader<'a> {
    fn block(&self, parent: &mut Cursor<'a>) -> Result<Block<'a>> {
        let start = parent.position();
        let header: BlockHeader = parent.clone().read()?;
        // Writers differ on whether a parent counts its last child's padding.
        let len = usize::from(header.len.get());
        parent.take(if len <= parent.rest().len() + 3 {
            len.min(parent.rest().len())
        } else {
            len
        })?;
        let bytes = self.bytes.get(..parent.position()).unwrap_or_default();
        let mut body = Cursor::new(self.format, bytes, self.base);
        let kind_len = if self.dialect == Dialect::Win32 { size_of::<Le16>() } else { 0 };
        body.seek(start + size_of::<BlockHeader>() + kind_len);
        let key = self.dialect.text(&mut body)?;
        body.align(4);
        Ok(Block { key, value_len: header.value_len.get().into(), body })
    }

    fn children<T>(
        &self,
        mut body: Cursor<'a>,
        read: impl Fn(Block<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut children = Vec::new();
        body.align(4);
        while body.clone().read::<BlockHeader>().is_ok_and(|header| header.len != 0) {
            children.push(read(self.block(&mut body)?)?);
            body.align(4);
        }
        Ok(children)
    }

    fn part(&self, block: Block<'a>) -> Result<Part> {
        if block.key.is("StringFileInfo") {
            return self.children(block.body, |table| self.table(table)).map(Part::Strings);
        }
        if !block.key.is("VarFileInfo") {
            return Ok(Part::Unknown(block.key));
        }
        let variable = |mut it: Block<'a>| {
            Ok((it.key, records::<Le16>(it.body.take(it.value_len)?).map(Le16::get).collect()))
        };
        self.children(block.body, variable).map(Part::Variables)
    }

    fn table(&self, table: Block<'a>) -> Result<(Text, Vec<(Text, Text)>)> {
        // The key is a language and a code page, in hexadecimal.
        let stated = u32::from_str_radix(&table.key.to_string(), 16).ok();
        let dialect = match (self.dialect, stated.and_then(|key| CodePage::new(key as u16))) {
            // Templates say 1252 whatever the text is in, so that never outranks the caller.
            (Dialect::Win16(CodePage::WINDOWS_WESTERN), Some(stated)) => Dialect::Win16(stated),
            (dialect, _) => dialect,
        };
        // A value's length counts bytes or characters, as its writer saw fit.
        let string = |it: Block<'a>| {
            let mut value = dialect.decode(if it.value_len == 0 { &[] } else { it.body.rest() });
            value.0.truncate(value.0.iter().take_while(|&&unit| unit != 0).count());
            Ok((it.key, value))
        };
        Ok((table.key, self.children(table.body, string)?))
    }
}

impl Version {
    /// `base` is where `bytes` lie in their file.
    pub(in crate::container) fn read(
        format: &'static str,
        bytes: &[u8],
        base: u64,
        dialect: Dialect,
    ) -> Result<Self> {
        let reader = Reader { format, bytes, base, dialect };
        let mut root = reader.block(&mut Cursor::new(format, bytes, base))?;
        let fixed = record_at::<Fixed>(root.body.take(root.value_len)?, 0)
            .filter(|fixed| fixed.signature == SIGNATURE)
            .ok_or_else(|| root.body.corrupt("the version information has no fixed part"))?;
        Ok(Self { fixed, parts: reader.children(root.body, |block| reader.part(block))? })
    }

    pub(in crate::container) fn date(&self) -> u64 {
        u64::from(self.fixed.date_high.get()) << 32 | u64::from(self.fixed.date_low.get())
    }

    /// The value of `key` in the first table that has it.
    pub(in crate::container) fn string(&self, key: &str) -> Option<String> {
        let mut strings = self.tables().flat_map(|(_, strings)| strings);
        strings.find(|(name, _)| name.is(key)).map(|(_, value)| value.to_string())
    }

    fn tables(&self) -> impl Iterator<Item = &(Text, Vec<(Text, Text)>)> {
        self.parts.iter().flat_map(|part| match part {
            Part::Strings(tables) => &tables[..],
            _ => &[],
        })
    }

    pub(in crate::container) fn properties(&self) -> Properties {
        let tables = self.tables().map(|(key, strings)| {
            let strings = strings.iter().map(|(key, value)| (key.to_string(), value));
            Properties::new().with("key", key).with("strings", Properties::from_iter(strings))
        });
        let (mut variables, mut unknown) = (Vec::new(), Vec::new());
        for part in &self.parts {
            match part {
                Part::Strings(_) => {}
                Part::Unknown(key) => unknown.push(key),
                Part::Variables(list) => variables.extend(list.iter().map(|(key, values)| {
                    let values = values.iter().copied().map(Value::from);
                    Properties::new().with("key", key).with_list("values", values)
                })),
            }
        }
        let fixed = &self.fixed;
        Properties::new()
            .with("structure_version", fixed.structure_version.get())
            .with("file_version", fixed.file_version.joined("."))
            .with("product_version", fixed.product_version.joined("."))
            .with("flags_mask", fixed.flags_mask.get())
            .with("flags", fixed.flags.get())
            .with("system", fixed.system.get())
            .with("file_type", fixed.file_type.get())
            .with("file_subtype", fixed.file_subtype.get())
            .with_some("date", Some(self.date()).filter(|date| *date != 0))
            .with_list("tables", tables)
            .with_list("variables", variables)
            .with_list("other_blocks", unknown)
    }
}
