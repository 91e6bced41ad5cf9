//! Menus, in the plain and the extended form.

use super::script::{self, quoted};
use super::{Decoded, Resource};
use crate::container::shared::resource::{Dialect, Text};
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::{Properties, Result};

const DEEPEST: usize = 32;
const POPUP: u16 = 0x10;
const EXTENDED_POPUP: u16 = 1;
const LAST: u16 = 0x80;
const OPTIONS: [(u16, &str); 8] = [
    (1, "GRAYED"),
    (2, "INACTIVE"),
    (4, "BITMAP"),
    (8, "CHECKED"),
    (0x20, "MENUBARBREAK"),
    (0x40, "MENUBREAK"),
    (0x100, "OWNERDRAW"),
    (0x4000, "HELP"),
];

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    version: Le16,
    extra_len: Le16,
}

#[derive(Default)]
struct Item {
    depth: usize,
    text: Text,
    id: u32,
    /// In the extended form, the item's type.
    flags: u32,
    state: u32,
    help_id: u32,
    is_popup: bool,
    is_last: bool,
}

pub(super) fn decode(
    resource: &Resource,
    mut cursor: Cursor<'_>,
    dialect: Dialect,
) -> Result<Decoded> {
    let header: Header = cursor.read()?;
    let is_extended = match header.version.get() {
        version @ 2.. => return Err(cursor.corrupt(format_args!("a menu has version {version}"))),
        version => version == 1,
    };
    let extra = cursor.take(header.extra_len.get().into())?;
    let help_id = extra.first_chunk().map_or(0, |id| u32::from_le_bytes(*id));
    let read_item = if is_extended { extended_item } else { plain_item };
    // For each open popup, whether it is the last of its own level.
    let (mut items, mut open) = (Vec::new(), Vec::new());
    let mut is_done = cursor.is_empty();
    while !is_done {
        let item = Item { depth: open.len(), ..read_item(&mut cursor, dialect)? };
        if item.is_popup {
            open.push(item.is_last);
        } else if item.is_last {
            while open.pop_if(|is_last| *is_last).is_some() {}
            is_done = open.pop().is_none();
        }
        if open.len() > DEEPEST {
            return Err(cursor.corrupt(format_args!("a menu is more than {DEEPEST} levels deep")));
        }
        items.push(item);
    }
    let properties = Properties::new()
        .with("extended", is_extended)
        .with_some("help_id", is_extended.then_some(help_id))
        .with_list("items", items.iter().map(|item| item.properties(is_extended)));
    let statement = statement(resource, &items, is_extended).filter(|_| help_id == 0);
    Ok(Decoded { properties, statement })
}

fn plain_item(cursor: &mut Cursor<'_>, dialect: Dialect) -> Result<Item> {
    let flags = cursor.read::<Le16>()?.get();
    let (is_popup, is_last) = (flags & POPUP != 0, flags & LAST != 0);
    let id = if is_popup { 0 } else { cursor.read::<Le16>()?.get().into() };
    let (flags, text) = ((flags & !(POPUP | LAST)).into(), dialect.text(cursor)?);
    Ok(Item { text, id, flags, is_popup, is_last, ..Item::default() })
}

fn extended_item(cursor: &mut Cursor<'_>, dialect: Dialect) -> Result<Item> {
    let alignment = if dialect == Dialect::Win32 { 4 } else { 1 };
    cursor.align(alignment);
    let [flags, state] = cursor.read::<[Le32; 2]>()?.map(Le32::get);
    let id = match dialect {
        Dialect::Win16(_) => cursor.read::<Le16>()?.get().into(),
        Dialect::Win32 => cursor.read::<Le32>()?.get(),
    };
    let place = dialect.count(cursor)? as u16;
    let (is_popup, is_last) = (place & EXTENDED_POPUP != 0, place & LAST != 0);
    let text = dialect.text(cursor)?;
    cursor.align(alignment);
    let help_id = if is_popup { cursor.read::<Le32>()?.get() } else { 0 };
    Ok(Item { depth: 0, text, id, flags, state, help_id, is_popup, is_last })
}

impl Item {
    fn properties(&self, is_extended: bool) -> Properties {
        Properties::new()
            .with("depth", self.depth)
            .with("text", &self.text)
            .with("popup", self.is_popup)
            .with_some("id", (is_extended || !self.is_popup).then_some(self.id))
            .with("flags", self.flags)
            .with_some("state", is_extended.then_some(self.state))
            .with_some("help_id", (is_extended && self.is_popup).then_some(self.help_id))
    }

    fn line(&self, is_extended: bool) -> Option<String> {
        let Self { id, flags, state, help_id, .. } = self;
        let (text, options) = (quoted(&self.text), || script::options(*flags as u16, &OPTIONS));
        Some(match (is_extended, self.is_popup) {
            (true, true) => format!("POPUP {text}, {id}, {flags:#x}, {state:#x}, {help_id}"),
            (true, false) => format!("MENUITEM {text}, {id}, {flags:#x}, {state:#x}"),
            (false, true) => format!("POPUP {text}{}", options()?),
            _ if self.text.is_empty() && (*id, *flags) == (0, 0) => "MENUITEM SEPARATOR".into(),
            (false, false) => format!("MENUITEM {text}, {id}{}", options()?),
        })
    }
}

fn statement(resource: &Resource, items: &[Item], is_extended: bool) -> Option<String> {
    let keyword = if is_extended { "MENUEX" } else { "MENU" };
    let mut script = script::opening(resource, keyword) + &script::begin(resource);
    for (index, item) in items.iter().enumerate() {
        let indent = "  ".repeat(item.depth + 1);
        script += &format!("{indent}{}\n", item.line(is_extended)?);
        if item.is_popup {
            script += &format!("{indent}BEGIN\n");
        }
        for depth in (items.get(index + 1).map_or(0, |next| next.depth)..item.depth).rev() {
            script += &format!("{}END\n", "  ".repeat(depth + 1));
        }
    }
    Some(script + "END\n")
}
