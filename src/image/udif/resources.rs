//! The `blkx` resources, from the property list or from a classic resource fork.

use super::FORMAT;
use super::trailer::Trailer;
use crate::finding::Findings;
use crate::image::shared::text::read_text;
use crate::record::{Be16, Be32, Cursor, FromBytes, until_nul};
use crate::text::plist::{self, Value};
use crate::{CodePage, Error, Input, Result};

const TYPE: &str = "blkx";
/// How a table begins in base64.
const ENCODED_MAGIC: &[u8] = b"bWlza";
const NO_NAME: u16 = 0xffff;

/// One stored table of chunks.
pub(super) struct Resource {
    pub(super) name: String,
    pub(super) data: Result<Vec<u8>>,
}

#[derive(FromBytes)]
#[repr(C)]
struct ForkHeader {
    data_at: Be32,
    map_at: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct MapHeader {
    _reserved: [u8; 24],
    types_at: Be16,
    names_at: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct TypeEntry {
    code: [u8; 4],
    last_index: Be16,
    references_at: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Reference {
    _id: Be16,
    name_at: Be16,
    _attributes: u8,
    data_at: [u8; 3],
    _handle: Be32,
}

/// The tables, and the name of the place that they came from.
pub(super) fn read(
    input: &Input,
    trailer: &Trailer,
    findings: &Findings,
) -> Result<(Vec<Resource>, &'static str)> {
    let from_fork = || {
        let (at, len) = (trailer.resources.at.get(), trailer.resources.len.get());
        let fork = input.read_table(at, len, "the size of the resource fork")?;
        Ok((of_fork(Cursor::new(FORMAT, &fork, at))?, "resource fork"))
    };
    let has_fork = trailer.resources.len.get() > 0;
    if trailer.xml.len.get() == 0 {
        return if has_fork { from_fork() } else { Ok((Vec::new(), "none")) };
    }
    let xml = read_text(input, &trailer.xml.of(input.source()), "the list's size");
    match xml.and_then(|xml| plist::value_of(&xml, input.limits())) {
        Ok(list) => match of_list(&list) {
            tables if tables.is_empty() && has_fork => from_fork(),
            tables => Ok((tables, "xml")),
        },
        Err(error) if has_fork => {
            findings.damage(format_args!("{error}; the resource fork is read instead"));
            from_fork()
        }
        Err(error) => match salvage(input, trailer) {
            Ok(tables) if !tables.is_empty() => {
                findings.damage(format_args!("{error}; the tables that are whole are read"));
                Ok((tables, "xml"))
            }
            _ => Err(error.context("the tables of a UDIF image")),
        },
    }
}

/// A table says itself which sectors it maps, so it can be used without the list around it.
fn salvage(input: &Input, trailer: &Trailer) -> Result<Vec<Resource>> {
    let xml = input.read_table(trailer.xml.at.get(), trailer.xml.len.get(), "the list's size")?;
    let resource = |piece: &[u8]| {
        let digits = piece.strip_prefix(b"data>")?.trim_ascii_start();
        let digits = Some(digits).filter(|it| it.starts_with(ENCODED_MAGIC))?;
        let alone = [b"<plist><data>", digits, b"</data></plist>"].concat();
        let data = plist::value_of(&alone, input.limits()).ok()?.as_data()?.to_vec();
        Some(Resource { name: String::new(), data: Ok(data) })
    };
    Ok(xml.split(|byte| *byte == b'<').filter_map(resource).collect())
}

fn of_list(list: &Value) -> Vec<Resource> {
    let entries = list.get("resource-fork").and_then(|fork| fork.get(TYPE)?.as_array());
    let resource = |entry: &Value| {
        let name = ["CFName", "Name"].iter().find_map(|key| entry.get(key)?.as_str());
        let data = entry.get("Data").and_then(Value::as_data).map(Vec::from);
        let data = data.ok_or_else(|| Error::malformed("its data is absent or is not base64"));
        Resource { name: name.unwrap_or_default().into(), data }
    };
    entries.unwrap_or_default().iter().map(resource).collect()
}

fn of_fork(fork: Cursor<'_>) -> Result<Vec<Resource>> {
    let at = |parts: &[u32]| {
        let mut cursor = fork.clone();
        cursor.seek(parts.iter().fold(0, |sum, part| sum.saturating_add(*part as usize)));
        cursor
    };
    let header: ForkHeader = at(&[]).read()?;
    let map_at = header.map_at.get();
    let map: MapHeader = at(&[map_at]).read()?;
    let mut types = at(&[map_at, map.types_at.into()]);
    let count = types.read::<Be16>()?.get().wrapping_add(1);
    let mut entries = (0..count).map(|_| types.read::<TypeEntry>());
    let wanted = entries.find(|it| it.as_ref().map_or(true, |it| it.code == TYPE.as_bytes()));
    let Some(entry) = wanted.transpose()? else { return Ok(Vec::new()) };

    let name_of = |reference: &Reference| {
        let name_at = Some(reference.name_at.get()).filter(|at| *at != NO_NAME)?;
        let mut name = at(&[map_at, map.names_at.into(), name_at.into()]);
        let name = name.read::<u8>().and_then(|len| name.take(len.into())).ok()?;
        Some(CodePage::MAC_ROMAN.decode(until_nul(name)))
    };
    // Resources that overlap could otherwise be many times the size of their fork.
    let mut room = fork.rest().len();
    let mut data_of = |reference: &Reference| {
        let [high, middle, low] = reference.data_at;
        let mut data = at(&[header.data_at.get(), u32::from_be_bytes([0, high, middle, low])]);
        let bytes = data.read::<Be32>().and_then(|len| data.take(len.get() as usize))?;
        room = room.checked_sub(bytes.len()).ok_or_else(|| data.corrupt("resources overlap"))?;
        Ok(bytes.to_vec())
    };
    let mut references = at(&[map_at, map.types_at.into(), entry.references_at.into()]);
    (0..=entry.last_index.get())
        .map(|_| {
            let reference = references.read()?;
            Ok(Resource {
                name: name_of(&reference).unwrap_or_default(),
                data: data_of(&reference),
            })
        })
        .collect()
}
