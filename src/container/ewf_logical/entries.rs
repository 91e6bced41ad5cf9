//! The `entry` category: a tree in which each entry is a line of counts and a line of values.

use bitflags::bitflags;

use super::contents::Contents;
use super::text::{Columns, Row, category, fields};
use crate::container::shared::catalog::{Catalog, Member, ROOT};
use crate::finding::Findings;
use crate::fs::{Stream, StreamKind};
use crate::record::{Cursor, FromBytes, Le32, is_zero};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Algorithm, Digest, Error, Name, Properties, Result, Source, Times, Timestamp, hex};

/// What EnCase writes between the name of a file and that of its stream.
const MIDDLE_DOT: u16 = 0xb7;
/// The stream for what a folder stores of its own, such as its index.
const FOLDER_DATA: &str = "data";
/// Further streams of one file are listed as entries.
const MOST_STREAMS: usize = 256;

bitflags! {
    #[derive(Clone, Copy)]
    struct Flags: u32 {
        const READ_ONLY = 0x1;
        const HIDDEN = 0x2;
        const SYSTEM = 0x4;
        const ARCHIVE = 0x8;
        const LINK = 0x10;
        const DELETED = 0x80;
        const HARD_LINKED = 0x1000;
        const STREAM = 0x2000;
        const INTERNAL = 0x10_0000;
        const FOLDER = 0x200_0000;
        const SPARSE = 0x400_0000;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct AttributeHeader {
    _unknown: Le32,
    is_group: u8,
    name_units: Le32,
    value_units: Le32,
}

/// An entry some of whose children are still to come.
struct Open {
    id: u64,
    /// The folder that holds it, if it is a file.
    beside: Option<u64>,
    children_left: u64,
}

/// The tree, as far as the text makes sense.
pub(super) fn read(text: &[u16], data: &Source, findings: &Findings) -> Result<Catalog> {
    let absent = || Error::malformed("the list of files has no entries");
    let mut lines = category(text, "entry").ok_or_else(absent)?;
    let columns = Columns::new(lines.nth(1).ok_or_else(absent)?);
    let mut next_entry = || {
        let children =
            String::from_utf16_lossy(fields(lines.next()?).nth(1)?).parse::<u64>().ok()?;
        Some((children, columns.row(lines.next()?)))
    };
    let (children_left, _) = next_entry().ok_or_else(absent)?;
    let (mut catalog, mut trail) =
        (Catalog::new(), vec![Open { id: ROOT, beside: None, children_left }]);
    while let Some(parent) = trail.last_mut() {
        if parent.children_left == 0 {
            trail.pop();
            continue;
        }
        parent.children_left -= 1;
        let Some((children, row)) = next_entry() else {
            let error = Error::malformed("the list of files breaks off");
            findings.damage(error.cause());
            parent.children_left += 1;
            for open in trail.iter().filter(|open| open.children_left > 0) {
                catalog.add_error(open.beside.unwrap_or(open.id), error.clone());
            }
            break;
        };
        let added = Entry::new(row, children).add_to(&mut catalog, parent, data)?;
        trail.extend(added);
    }
    Ok(catalog)
}

struct Entry<'a> {
    row: Row<'a>,
    children: u64,
    flags: Flags,
    len: u64,
}

impl<'a> Entry<'a> {
    fn new(row: Row<'a>, children: u64) -> Self {
        let flags = Flags::from_bits_retain(row.number("opr").unwrap_or(0));
        Self { len: row.number("ls").unwrap_or(0), row, children, flags }
    }

    /// A file that has streams, or that is an archive, is marked as a parent too.
    fn is_folder(&self) -> bool {
        let is_file_with_children = self.children > 0 && self.len > 0 && !self.flags.is_empty();
        self.flags.contains(Flags::FOLDER)
            || self.row.number("p") == Some(1) && !is_file_with_children
    }

    fn contents(&self) -> Result<Contents> {
        if self.row.units("ls").is_some() && self.row.number::<u64>("ls").is_none() {
            return Err(Error::malformed("the size makes no sense"));
        }
        Contents::of(&self.row, self.len, self.flags.contains(Flags::SPARSE))
    }

    fn stream(&self, name: Name, data: &Source) -> Stream {
        Stream::listed(
            name,
            StreamKind::Named,
            self.len,
            self.contents().and_then(|it| it.open(data)),
        )
    }

    /// `None` if it has become a stream of its parent.
    fn add_to(&self, catalog: &mut Catalog, parent: &Open, data: &Source) -> Result<Option<Open>> {
        let units = self.row.units("n").unwrap_or_default();
        if self.flags.contains(Flags::STREAM)
            && self.children == 0
            && let Some(owner) = catalog.member_mut(parent.id).filter(|_| parent.id != ROOT)
        {
            let own = units.rsplit(|unit| *unit == MIDDLE_DOT).next().unwrap_or(units);
            let name = Name::from_utf16(own.iter().copied());
            // A second of the same name could not be opened, so it stays an entry.
            if owner.streams.len() < MOST_STREAMS
                && owner.streams.iter().all(|it| *it.name() != name)
            {
                owner.streams.push(self.stream(name, data));
                return Ok(None);
            }
        }
        let folder = match parent.beside {
            Some(beside) => catalog.folder(beside, catalog.member(parent.id)?.node.name.clone()),
            None => parent.id,
        };
        let name = if units.is_empty() {
            "NoName".into()
        } else {
            Name::from_utf16(units.iter().copied())
        };
        let id = catalog.add(folder, self.member(name, data));
        Ok(Some(Open {
            id,
            beside: (!self.is_folder()).then_some(folder),
            children_left: self.children,
        }))
    }

    fn member(&self, name: Name, data: &Source) -> Member {
        let mut member = if self.is_folder() {
            let mut folder = Member::folder(name);
            let is_stored = self.len > 0 && self.row.text("be").is_some_and(|it| it.contains(' '));
            folder.streams.extend(is_stored.then(|| self.stream(FOLDER_DATA.into(), data)));
            folder
        } else {
            let (contents, data) = (self.contents(), data.clone());
            let position = contents.as_ref().map_or(0, Contents::position);
            let open = move || contents.as_ref().map_err(Clone::clone)?.open(&data);
            let mut file = Member::produced(name, self.len, open);
            (file.node.position, file.digests) = (position, self.digests());
            file
        };
        member.details = self.details();
        let [modified, accessed, changed, created] =
            ["wr", "ac", "mo", "cr"].map(|key| self.time(key));
        member.with_times(Times { modified, accessed, changed, created })
    }

    fn time(&self, key: &str) -> Option<Timestamp> {
        self.row.number(key).filter(|seconds| *seconds != 0).map(Timestamp::from_unix)
    }

    fn digests(&self) -> Vec<Digest> {
        let stored = |(key, algorithm)| {
            let bytes = hex::decode(&self.row.text(key)?).filter(|bytes| !is_zero(bytes))?;
            Some(Digest::new(algorithm, &bytes))
        };
        [("ha", Algorithm::Md5), ("sha", Algorithm::Sha1)].into_iter().filter_map(stored).collect()
    }

    fn details(&self) -> Properties {
        // Its length comes first.
        let short_name = self.row.text("snh").and_then(|it| Some(it.split_once(' ')?.1.to_owned()));
        let attributes =
            self.row.text("ea").and_then(|it| hex::decode(&it)).map(|it| attributes(&it));
        Properties::new()
            .with_some("identifier", self.row.number::<u64>("id"))
            .with_list("flags", self.flags.iter_names().map(|(name, _)| name.to_lowercase()))
            .with_some("short_name", short_name)
            .with_some("deleted", self.time("dl"))
            .with_some("acquired", self.time("aq"))
            .with_some("source", self.row.number::<u64>("src"))
            .with_some("physical_offset", self.row.number::<u64>("po"))
            .with_some("attributes", attributes.filter(|it| !it.is_empty()))
    }
}

/// The names and values that EnCase shows for an entry, up to the first that is cut short.
fn attributes(bytes: &[u8]) -> Properties {
    let mut cursor = Cursor::new(super::FORMAT, bytes, 0);
    let mut next = || {
        let header: AttributeHeader = cursor.read().ok()?;
        let mut text = |units: Le32| {
            let bytes = cursor.take((units.get() as usize).saturating_mul(2)).ok()?;
            Some(utf16_field(utf16_le(bytes)))
        };
        let pair = (text(header.name_units)?, text(header.value_units)?);
        Some((header.is_group == 0 || !pair.1.is_empty()).then_some(pair))
    };
    std::iter::from_fn(&mut next).flatten().collect()
}
