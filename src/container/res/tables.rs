//! String tables, accelerators, name tables, fonts and their directory.

use super::script::{self, quoted};
use super::{Decoded, FORMAT, Resource};
use crate::container::shared::resource::{Dialect, Text};
use crate::record::{Cursor, FromBytes, Le16, Le32, until_nul};
use crate::{CodePage, Properties, Result};

const STRINGS_PER_BLOCK: u16 = 16;
const LAST_STRING_BLOCK: u16 = 4096;
const VIRTUAL_KEY: u16 = 1;
const LAST_ACCELERATOR: u16 = 0x80;
const KEY_OPTIONS: [(u16, &str); 5] =
    [(VIRTUAL_KEY, "VIRTKEY"), (2, "NOINVERT"), (4, "SHIFT"), (8, "CONTROL"), (0x10, "ALT")];
/// Set in a name table's number if the text beside it is the real id.
const IS_NAMED: u16 = 0x8000;

#[derive(FromBytes)]
#[repr(C)]
struct NameEntry {
    len: Le16,
    kind: Le16,
    number: Le16,
}

/// The start of an FNT file, which the font directory repeats.
#[derive(FromBytes)]
#[repr(C)]
struct FontHeader {
    version: Le16,
    len: Le32,
    copyright: [u8; 60],
    kind: Le16,
    points: Le16,
    vertical_resolution: Le16,
    horizontal_resolution: Le16,
    ascent: Le16,
    internal_leading: Le16,
    external_leading: Le16,
    italic: u8,
    underline: u8,
    strike_out: u8,
    weight: Le16,
    charset: u8,
    pixel_width: Le16,
    pixel_height: Le16,
    pitch_and_family: u8,
    average_width: Le16,
    most_width: Le16,
    first_character: u8,
    last_character: u8,
    default_character: u8,
    break_character: u8,
    row_len: Le16,
    device_at: Le32,
    face_at: Le32,
    _reserved: Le32,
}

/// The strings of one block that are not empty, by id.
pub(super) fn strings(
    resource: &Resource,
    mut cursor: Cursor<'_>,
    dialect: Dialect,
) -> Result<Vec<(u16, Text)>> {
    let block = resource.name.number().filter(|block| (1..=LAST_STRING_BLOCK).contains(block));
    let block = block.ok_or_else(|| cursor.corrupt("a string table has no block number"))?;
    let mut strings = Vec::new();
    for index in 0..STRINGS_PER_BLOCK {
        if cursor.is_empty() {
            break;
        }
        let len = dialect.count(&mut cursor)? * dialect.unit_len();
        let text = Some(dialect.decode(cursor.take(len)?)).filter(|text| !text.is_empty());
        strings.extend(text.map(|text| ((block - 1) * STRINGS_PER_BLOCK + index, text)));
    }
    Ok(strings)
}

pub(super) fn string_table(
    resource: &Resource,
    cursor: Cursor<'_>,
    dialect: Dialect,
) -> Result<Decoded> {
    let strings = strings(resource, cursor, dialect)?;
    let lines: String =
        strings.iter().map(|(id, text)| format!("  {id}, {}\n", quoted(text))).collect();
    let (options, begin) = (script::memory_options(resource), script::begin(resource));
    let by_id = Properties::from_iter(strings.iter().map(|(id, text)| (id.to_string(), text)));
    Ok(Decoded {
        properties: Properties::new().with("strings", by_id),
        statement: (!lines.is_empty()).then(|| format!("STRINGTABLE {options}{begin}{lines}END\n")),
    })
}

pub(super) fn accelerators(
    resource: &Resource,
    mut cursor: Cursor<'_>,
    dialect: Dialect,
) -> Result<Decoded> {
    let (mut entries, mut lines) = (Vec::new(), Vec::new());
    let mut is_done = false;
    while !is_done && !cursor.is_empty() {
        let flags = dialect.count(&mut cursor)? as u16;
        let [key, id] = cursor.read::<[Le16; 2]>()?.map(Le16::get);
        cursor.align(if dialect == Dialect::Win32 { 8 } else { 1 });
        is_done = flags & LAST_ACCELERATOR != 0;
        let flags = flags & !LAST_ACCELERATOR;
        entries.push(Properties::new().with("key", key).with("id", id).with("flags", flags));
        let kind = if flags & VIRTUAL_KEY == 0 { ", ASCII" } else { "" };
        let options = script::options(flags, &KEY_OPTIONS);
        lines.push(options.map(|options| format!("  {key:#04x}, {id}{kind}{options}\n")));
    }
    let start = script::opening(resource, "ACCELERATORS") + &script::begin(resource);
    let lines: Option<String> = lines.into_iter().collect();
    Ok(Decoded {
        properties: Properties::new().with_list("accelerators", entries),
        statement: lines.map(|lines| start + &lines + "END\n"),
    })
}

/// Windows 3.0 numbers every resource, and keeps the names in this table.
pub(super) fn name_table(
    resource: &Resource,
    mut cursor: Cursor<'_>,
    code_page: CodePage,
) -> Result<Decoded> {
    let mut names = Vec::new();
    while cursor.clone().read::<Le16>().is_ok_and(|len| len != 0) {
        let at = resource.offset + cursor.position() as u64;
        let len = cursor.clone().read::<NameEntry>()?.len.get();
        let mut fields = Cursor::new(FORMAT, cursor.take(len.into())?, at);
        let entry: NameEntry = fields.read()?;
        let mut text = || fields.take_until_nul().map(|text| code_page.decode(text));
        let [type_name, name] = [text()?, text()?].map(|it| Some(it).filter(|it| !it.is_empty()));
        names.push(
            Properties::new()
                .with("type", entry.kind.get() & !IS_NAMED)
                .with_some("type_name", type_name)
                .with("number", entry.number.get() & !IS_NAMED)
                .with_some("name", name),
        );
    }
    Ok(Decoded { properties: Properties::new().with_list("names", names), statement: None })
}

pub(super) fn is_fnt(bytes: &[u8]) -> bool {
    matches!(bytes, [0, 1..=3, ..]) && !bytes.starts_with(b"\0\x01\0\0")
}

pub(super) fn font(mut cursor: Cursor<'_>, code_page: CodePage) -> Result<Properties> {
    let header: FontHeader = cursor.read()?;
    let mut text_at = |at: Le32| {
        cursor.seek(at.get() as usize);
        if at == 0 { Ok(&[][..]) } else { cursor.take_until_nul() }
    };
    Ok(header.properties(text_at(header.device_at)?, text_at(header.face_at)?, code_page))
}

pub(super) fn font_directory(mut cursor: Cursor<'_>, code_page: CodePage) -> Result<Decoded> {
    let count = cursor.read::<Le16>()?.get();
    let entry = |_| {
        let (name, header) = (cursor.read::<Le16>()?.get(), cursor.read::<FontHeader>()?);
        let font = header.properties(cursor.take_until_nul()?, cursor.take_until_nul()?, code_page);
        Ok(Properties::new().with("name", name).and(font))
    };
    let fonts: Vec<_> = (0..count).map(entry).collect::<Result<_>>()?;
    Ok(Decoded { properties: Properties::new().with_list("fonts", fonts), statement: None })
}

impl FontHeader {
    fn properties(&self, device: &[u8], face: &[u8], code_page: CodePage) -> Properties {
        Properties::new()
            .with("face", code_page.decode(face))
            .with_some("device", (!device.is_empty()).then(|| code_page.decode(device)))
            .with("copyright", code_page.decode(until_nul(&self.copyright)).trim_end())
            .with("font_version", self.version.get())
            .with("font_size", self.len.get())
            .with("font_type", self.kind.get())
            .with("points", self.points.get())
            .with("vertical_resolution", self.vertical_resolution.get())
            .with("horizontal_resolution", self.horizontal_resolution.get())
            .with("ascent", self.ascent.get())
            .with("internal_leading", self.internal_leading.get())
            .with("external_leading", self.external_leading.get())
            .with("italic", self.italic != 0)
            .with("underline", self.underline != 0)
            .with("strike_out", self.strike_out != 0)
            .with("weight", self.weight.get())
            .with("charset", self.charset)
            .with("pixel_width", self.pixel_width.get())
            .with("pixel_height", self.pixel_height.get())
            .with("pitch_and_family", self.pitch_and_family)
            .with("average_width", self.average_width.get())
            .with("max_width", self.most_width.get())
            .with("first_character", self.first_character)
            .with("last_character", self.last_character)
            .with("default_character", self.default_character)
            .with("break_character", self.break_character)
            .with("row_size", self.row_len.get())
    }
}
