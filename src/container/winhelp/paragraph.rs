//! The records that hold text: paragraphs and table rows, with their fonts, links and pictures.

use std::sync::Arc;

use zerocopy::little_endian::I16;

use super::FORMAT;
use super::fonts::Fonts;
use super::reading::Decoder;
use crate::container::shared::compact::Compact;
use crate::record::{Cursor, FromBytes, Le16, Le32, until_nul};
use crate::source::budget::Budget;
use crate::{Result, Source};

const FIELD: u8 = 0x20;
const DATA_TYPE: u8 = 0x21;
const FONT: u8 = 0x80;
const LINE_BREAK: u8 = 0x81;
const PARAGRAPH_END: u8 = 0x82;
const TAB: u8 = 0x83;
const OBJECT: u8 = 0x86;
const LEFT_OBJECT: u8 = 0x87;
const RIGHT_OBJECT: u8 = 0x88;
const HOTSPOT_END: u8 = 0x89;
const HARD_SPACE: u8 = 0x8b;
const HARD_HYPHEN: u8 = 0x8c;
const END: u8 = 0xff;
/// Bits of the commands that begin a hotspot.
const IS_JUMP: u8 = 1;
const IS_UNMARKED: u8 = 4;

const OLD_PICTURE: u8 = 3;
const WINDOW: u8 = 5;
const PICTURE: u8 = 0x22;

const HAS_BORDER: u16 = 1 << 8;
const HAS_TABS: u16 = 1 << 9;
const RIGHT_ALIGNED: u16 = 1 << 10;
const CENTRED: u16 = 1 << 11;
const NO_WRAP: u16 = 1 << 12;
const TAB_HAS_KIND: u16 = 0x4000;

#[derive(FromBytes)]
#[repr(C)]
struct FormatHeader {
    unknown: [u8; 2],
    id: Le16,
    bits: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Border {
    sides: u8,
    width: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Column {
    width: I16,
    gap: I16,
}

/// Lengths are in the unit of the file's fonts.
#[derive(Default)]
pub(super) struct Format {
    pub(super) above: i16,
    pub(super) below: i16,
    pub(super) left: i16,
    pub(super) right: i16,
    pub(super) first_line: i16,
    /// From the lowest bit: all round, top, left, bottom, right, thick, double, dotted.
    pub(super) border: u8,
    pub(super) tabs: Vec<u16>,
    pub(super) alignment: Option<&'static str>,
    pub(super) is_one_line: bool,
}

/// The ways in which a topic is referred to.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Offset(u32),
    Number(u32),
    Context(u32),
    MapId(u32),
}

pub(super) enum Target {
    Topic(Place),
    /// In the named file, which may well be this one.
    InFile(String, Place),
    Macro(String),
}

pub(super) struct Hotspot {
    pub(super) target: Target,
    pub(super) is_popup: bool,
    /// Whether it is shown in green and underlined.
    pub(super) is_marked: bool,
}

pub(super) enum Graphic {
    Numbered(u16),
    /// A picture file within the record, at an index of [`Reader::embedded`].
    Embedded(usize),
}

pub(super) enum Item {
    Text(String),
    LineBreak,
    Tab,
    Picture {
        graphic: Graphic,
        side: Option<&'static str>,
    },
    Button {
        label: Box<str>,
        command: Box<str>,
    },
    /// A window that a DLL draws, or a player.
    Window(String),
}

pub(super) struct Run {
    pub(super) item: Item,
    pub(super) font: u16,
    pub(super) hotspot: Option<Arc<Hotspot>>,
}

impl Run {
    pub(super) fn shares_hotspot(&self, other: &Self) -> bool {
        self.hotspot.as_ref().map(Arc::as_ptr) == other.hotspot.as_ref().map(Arc::as_ptr)
    }
}

pub(super) struct Paragraph {
    pub(super) format: Arc<Format>,
    pub(super) runs: Vec<Run>,
}

pub(super) struct Row {
    /// Whether the widths are shares of the window rather than lengths.
    pub(super) is_relative: bool,
    pub(super) widths: Vec<i32>,
    pub(super) cells: Vec<Vec<Paragraph>>,
}

/// Reads one record after another, since a font or a hotspot lasts until it is changed.
pub(super) struct Reader<'a> {
    fonts: &'a Fonts,
    decoder: &'a Decoder<'a>,
    budget: &'a Budget,
    font: u16,
    hotspot: Option<Arc<Hotspot>>,
    pub(super) embedded: Vec<Source>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(fonts: &'a Fonts, decoder: &'a Decoder<'a>, budget: &'a Budget) -> Self {
        Self { fonts, decoder, budget, font: 0, hotspot: None, embedded: Vec::new() }
    }

    pub(super) fn begin_topic(&mut self) {
        (self.font, self.hotspot) = (0, None);
    }

    pub(super) fn row(&mut self, fields: &mut Cursor<'_>, mut text: &[u8]) -> Result<Row> {
        let [count, kind] = fields.read::<[u8; 2]>()?;
        let is_relative = matches!(kind, 0 | 2);
        if is_relative {
            let _least_width: Le16 = fields.read()?;
        }
        self.budget.spend(usize::from(count) * size_of::<(i32, Vec<Paragraph>)>())?;
        let width = |column: Column| i32::from(column.width.get()) + i32::from(column.gap.get());
        let widths = (0..count).map(|_| fields.read().map(width)).collect::<Result<Vec<_>>>()?;
        let mut cells: Vec<_> = widths.iter().map(|_| Vec::new()).collect();
        while let Ok(column) = usize::try_from(fields.read::<I16>()?.get()) {
            let _unknown: [u8; 3] = fields.read()?;
            let cell =
                cells.get_mut(column).ok_or_else(|| fields.corrupt("a cell has no column"))?;
            cell.extend(self.paragraphs(fields, &mut text)?);
        }
        Ok(Row { is_relative, widths, cells })
    }

    /// One format, and the strings of `text` in turn with the commands between them.
    pub(super) fn paragraphs(
        &mut self,
        fields: &mut Cursor<'_>,
        text: &mut &[u8],
    ) -> Result<Vec<Paragraph>> {
        let format = Arc::new(read_format(fields)?);
        self.budget.spend(size_of::<Format>() + size_of_val(&format.tabs[..]))?;
        let (mut paragraphs, mut runs) = (Vec::new(), Vec::new());
        loop {
            let string = until_nul(text);
            *text = text.get(string.len() + 1..).unwrap_or_default();
            if !string.is_empty() {
                let mut string = self.fonts.decode(self.font, string, self.decoder);
                self.budget.spend(string.len())?;
                string.shrink_to_fit();
                runs.push(self.run(Item::Text(string))?);
            }
            let command = fields.read::<u8>()?;
            if command == PARAGRAPH_END || (command == END && !runs.is_empty()) {
                // An empty line is as high as its font.
                if runs.is_empty() {
                    runs.push(self.run(Item::Text(String::new()))?);
                }
                self.budget.spend(size_of::<Paragraph>())?;
                let mut runs = std::mem::take(&mut runs);
                runs.shrink_to_fit();
                paragraphs.push(Paragraph { format: format.clone(), runs });
            }
            match command {
                END => {
                    paragraphs.shrink_to_fit();
                    return Ok(paragraphs);
                }
                PARAGRAPH_END => {}
                _ => runs.extend(self.obey(command, fields)?.map(|it| self.run(it)).transpose()?),
            }
        }
    }

    fn run(&self, item: Item) -> Result<Run> {
        self.budget.spend(size_of::<Run>())?;
        Ok(Run { item, font: self.font, hotspot: self.hotspot.clone() })
    }

    fn obey(&mut self, command: u8, fields: &mut Cursor<'_>) -> Result<Option<Item>> {
        match command {
            LINE_BREAK => return Ok(Some(Item::LineBreak)),
            TAB => return Ok(Some(Item::Tab)),
            HARD_SPACE => return Ok(Some(Item::Text("\u{a0}".into()))),
            OBJECT => return self.object(fields, None).map(Some),
            LEFT_OBJECT => return self.object(fields, Some("left")).map(Some),
            RIGHT_OBJECT => return self.object(fields, Some("right")).map(Some),
            FIELD => _ = fields.read::<Le32>()?,
            DATA_TYPE => _ = fields.read::<Le16>()?,
            FONT => self.font = fields.read::<Le16>()?.get(),
            // The hyphen itself is in the text.
            HARD_HYPHEN => {}
            HOTSPOT_END => self.hotspot = None,
            _ => {
                let target = self.target(command, fields)?;
                self.budget.spend(size_of::<Hotspot>())?;
                let is_popup = command & IS_JUMP == 0 && !matches!(target, Target::Macro(_));
                let is_marked = command & IS_UNMARKED == 0;
                self.hotspot = Some(Arc::new(Hotspot { target, is_popup, is_marked }));
            }
        }
        Ok(None)
    }

    fn target(&self, command: u8, fields: &mut Cursor<'_>) -> Result<Target> {
        Ok(match command {
            0xc8 | 0xcc => Target::Macro(self.decoder.plain(until_nul(counted(fields)?))),
            0xe0 | 0xe1 => Target::Topic(Place::Number(fields.read::<Le32>()?.get())),
            0xe2 | 0xe3 | 0xe6 | 0xe7 => {
                Target::Topic(Place::Context(fields.read::<Le32>()?.get()))
            }
            0xea | 0xeb | 0xee | 0xef => {
                const NAMES_FILE: u8 = 4;
                const NAMES_WINDOW: u8 = 2;
                let mut jump = Cursor::new(FORMAT, counted(fields)?, 0);
                let (kind, hash) = (jump.read::<u8>()?, jump.read::<Le32>()?.get());
                if kind & NAMES_WINDOW != 0 {
                    jump.take_until_nul()?;
                }
                match until_nul(jump.rest()) {
                    file @ [_, ..] if kind & NAMES_FILE != 0 => {
                        Target::InFile(self.decoder.plain(file), Place::Context(hash))
                    }
                    _ => Target::Topic(Place::Context(hash)),
                }
            }
            _ => return Err(fields.corrupt(format_args!("command {command:#04x} is unknown"))),
        })
    }

    fn object(&mut self, fields: &mut Cursor<'_>, side: Option<&'static str>) -> Result<Item> {
        let (kind, len) = (fields.read::<u8>()?, fields.signed_long()?);
        if kind == PICTURE {
            let _hotspots = fields.compact_word()?;
        }
        let mut object = Cursor::new(FORMAT, fields.take(len.cast_unsigned() as usize)?, 0);
        match kind {
            OLD_PICTURE | PICTURE => {
                let graphic = if object.read::<Le16>()?.get() == 0 {
                    Graphic::Numbered(object.read::<Le16>()?.get())
                } else {
                    self.embed(object.rest())?
                };
                Ok(Item::Picture { graphic, side })
            }
            WINDOW => {
                let _unknown: [Le16; 3] = object.read()?;
                let text = self.decoder.plain(until_nul(object.rest()));
                Ok(match text.strip_prefix('!').and_then(|button| button.split_once(',')) {
                    Some((label, command)) => {
                        Item::Button { label: label.into(), command: command.into() }
                    }
                    None => Item::Window(text),
                })
            }
            _ => Ok(Item::Window(format!("object of type {kind}"))),
        }
    }

    /// Descriptions differ on whether a word comes before the picture file, so both are taken.
    fn embed(&mut self, bytes: &[u8]) -> Result<Graphic> {
        let file = match bytes {
            [_, _, file @ ..] if matches!(file, [b'l', b'P' | b'p', ..]) => file,
            file => file,
        };
        self.budget.spend(file.len())?;
        self.embedded.push(Source::from_bytes(file.to_vec()));
        Ok(Graphic::Embedded(self.embedded.len() - 1))
    }
}

fn counted<'a>(fields: &mut Cursor<'a>) -> Result<&'a [u8]> {
    let len = fields.read::<Le16>()?.get();
    fields.take(len.into())
}

fn read_format(fields: &mut Cursor<'_>) -> Result<Format> {
    let bits = fields.read::<FormatHeader>()?.bits.get();
    if bits & 1 != 0 {
        let _unknown = fields.signed_long()?;
    }
    let mut lengths = [0; 6];
    for (_, length) in (1..).zip(&mut lengths).filter(|(bit, _)| bits >> bit & 1 != 0) {
        *length = fields.signed_word()?;
    }
    let [above, below, _line_spacing, left, right, first_line] = lengths;
    let border = if bits & HAS_BORDER != 0 { fields.read::<Border>()?.sides } else { 0 };
    let tab_count = if bits & HAS_TABS != 0 { fields.signed_word()? } else { 0 };
    let read_tab = |_| {
        let tab = fields.compact_word()?;
        if tab & TAB_HAS_KIND != 0 {
            let _alignment = fields.compact_word()?;
        }
        Ok(tab & !TAB_HAS_KIND)
    };
    let tabs = (0..tab_count).map(read_tab).collect::<Result<_>>()?;
    let alignments = [(CENTRED, "center"), (RIGHT_ALIGNED, "right")];
    let alignment = alignments.into_iter().find(|(bit, _)| bits & bit != 0).map(|(_, it)| it);
    let is_one_line = bits & NO_WRAP != 0;
    Ok(Format { above, below, left, right, first_line, border, tabs, alignment, is_one_line })
}
