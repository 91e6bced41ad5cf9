//! The rectangles of a picture that can be clicked.

use crate::record::{Cursor, FromBytes, Le16, Le32, records};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{CodePage, Properties, Result};

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    version: u8,
    count: Le16,
    macros_len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Record {
    code: u8,
    flags: [u8; 2],
    area: [Le16; 4],
    context_hash: Le32,
}

/// What a click does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Action {
    /// It goes to a topic.
    Jump,
    /// It shows a topic in a small window.
    Popup,
    /// It runs a macro.
    Macro,
    /// Its code is not known.
    Other,
}

/// A rectangle of a picture that can be clicked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hotspot {
    code: u8,
    area: [u16; 4],
    context_hash: u32,
    name: String,
    target: String,
}

impl Hotspot {
    /// What a click does.
    pub fn action(&self) -> Action {
        match self.code {
            0xc8 | 0xcc => Action::Macro,
            0xe2 | 0xe6 | 0xea | 0xee => Action::Popup,
            0xe3 | 0xe7 | 0xeb | 0xef => Action::Jump,
            _ => Action::Other,
        }
    }

    /// Its left edge, in the units of the picture's own size.
    pub fn x(&self) -> u32 {
        self.area[0].into()
    }

    /// Its top edge.
    pub fn y(&self) -> u32 {
        self.area[1].into()
    }

    /// Its width.
    pub fn width(&self) -> u32 {
        self.area[2].into()
    }

    /// Its height.
    pub fn height(&self) -> u32 {
        self.area[3].into()
    }

    /// The name that its author gave it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The macro, or the topic as `context`, `context>window` or `context>window@file`.
    pub fn target(&self) -> &str {
        &self.target
    }

    /// The hash of the target's context name, for a topic of the same file and window.
    pub(crate) fn context_hash(&self) -> Option<u32> {
        matches!(self.code, 0xe2 | 0xe3 | 0xe6 | 0xe7).then_some(self.context_hash)
    }

    pub(super) fn properties(&self) -> Properties {
        let action = match self.action() {
            Action::Jump => "jump",
            Action::Popup => "popup",
            Action::Macro => "macro",
            Action::Other => "other",
        };
        Properties::new()
            .with("name", self.name())
            .with("action", action)
            .with("kind", self.code)
            .with("target", self.target())
            .with_some("context_hash", self.context_hash())
            .and(["x", "y", "width", "height"].into_iter().zip(self.area).collect())
    }
}

/// Those before a fault are kept.
pub(super) fn read_hotspots(
    mut cursor: Cursor<'_>,
    code_page: CodePage,
    budget: &Budget,
    hotspots: &mut Vec<Hotspot>,
) -> Result<()> {
    let header: Header = cursor.read()?;
    let table = cursor.take(usize::from(header.count.get()) * size_of::<Record>())?;
    // The macros are there again among the strings.
    cursor.take(header.macros_len.get() as usize)?;
    for record in records::<Record>(table) {
        let name = code_page.decode(cursor.take_until_nul()?);
        let target = code_page.decode(cursor.take_until_nul()?);
        budget.spend(ENTRY_COST + name.len() + target.len())?;
        let (area, context_hash) = (record.area.map(Le16::get), record.context_hash.get());
        hotspots.push(Hotspot { code: record.code, area, context_hash, name, target });
    }
    Ok(())
}
