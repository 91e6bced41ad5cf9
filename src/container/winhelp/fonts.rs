//! `|FONT`: the typefaces, and the styles in which text is set.

use super::FORMAT;
use super::reading::{Decoder, Setting};
use super::system::System;
use crate::Result;
use crate::record::{Cursor, FromBytes, Le16, LeI32, records, until_nul};
use crate::source::budget::Budget;
use crate::text::charset::{self, Charset};

/// The compilers' mark for the colour of the window's text, and black, which that is here.
const DEFAULT_COLOURS: [[u8; 3]; 2] = [[1, 1, 0], [0, 0, 0]];
const LONGEST_FACE: usize = 64;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    face_count: Le16,
    font_count: Le16,
    faces: Le16,
    fonts: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct HelpFont {
    style: u8,
    half_points: u8,
    family: u8,
    face: Le16,
    colours: [[u8; 3]; 2],
}

/// How the two longer descriptors end: much like a `LOGFONT`.
#[derive(FromBytes)]
#[repr(C)]
struct Logical {
    height: LeI32,
    angles: [u8; 12],
    weight: Le16,
    unknown: [u8; 2],
    /// Italic, underlined, struck out, doubly underlined, small capitals.
    styles: [u8; 5],
    precision: [u8; 2],
    pitch_and_family: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct ViewerFont {
    unknown: u8,
    face: Le16,
    colours: [[u8; 3]; 2],
    reserved: [u8; 5],
    logical: Logical,
}

#[derive(FromBytes)]
#[repr(C)]
struct MediaViewFont {
    face: Le16,
    style_number: Le16,
    unknown: [u8; 2],
    colours: [[u8; 3]; 2],
    logical: Logical,
    reserved: [u8; 2],
}

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Style: u8 {
        const BOLD = 1;
        const ITALIC = 1 << 1;
        const UNDERLINE = 1 << 2;
        const STRIKE = 1 << 3;
        const DOUBLE_UNDERLINE = 1 << 4;
        const SMALL_CAPS = 1 << 5;
    }
}

pub(super) struct Font {
    pub(super) face: usize,
    pub(super) points: f32,
    pub(super) style: Style,
    /// As CSS names it.
    pub(super) family: &'static str,
    pub(super) colour: Option<[u8; 3]>,
}

/// What the bytes in a typeface stand for.
#[derive(Clone, Copy)]
pub(super) enum Glyphs {
    Letters(Setting),
    Symbols(Charset),
}

pub(super) struct Fonts {
    pub(super) faces: Vec<(String, Glyphs)>,
    pub(super) fonts: Vec<Font>,
    /// The unit of indents and widths, which goes with the kind of descriptor.
    pub(super) points_per_unit: f32,
}

impl Fonts {
    pub(super) fn none() -> Self {
        Self { faces: Vec::new(), fonts: Vec::new(), points_per_unit: 0.5 }
    }

    pub(super) fn parse(
        bytes: &[u8],
        system: &System,
        decoder: &Decoder<'_>,
        budget: &Budget,
    ) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, bytes, 0);
        let header: Header = cursor.read()?;
        let (faces_at, count) = (usize::from(header.faces.get()), header.font_count.get());
        budget.spend(usize::from(count) * size_of::<Font>())?;
        cursor.seek(faces_at);
        let names = cursor.take(usize::from(header.fonts.get()).saturating_sub(faces_at))?;
        let width = names.len().checked_div(header.face_count.get().into()).filter(|it| *it > 0);
        let face = |(index, field): (usize, &[u8])| {
            let charset = system.charsets().get(index).copied().unwrap_or_default();
            // MediaView appends the number of a character table.
            let name = until_nul(field).iter().take_while(|it| **it != b',').take(LONGEST_FACE);
            let (name, mark) = (name.copied().collect::<Vec<_>>(), charset::of_charset(charset));
            let letters = Glyphs::Letters(mark.map_or(Setting::Unmarked, Setting::Marked));
            // The name of a face is in its own script, whatever text is set in it.
            let code_page = decoder.claims.chosen.or(mark).unwrap_or(decoder.reading.code_page);
            let glyphs = Charset::of_symbols(&name, charset).map_or(letters, Glyphs::Symbols);
            (code_page.decode(&name), glyphs)
        };
        let faces = names.chunks_exact(width.unwrap_or(usize::MAX)).enumerate().map(face).collect();
        // The header is as long as the faces are far, and its length tells the descriptors' kind.
        let (fonts, points_per_unit) = match faces_at {
            ..12 => (read_all(&mut cursor, count, Font::of_help)?, 0.5),
            12..16 => {
                let font = |it: ViewerFont| Font::of_logical(it.face, it.colours, &it.logical);
                (read_all(&mut cursor, count, font)?, 0.05)
            }
            _ => {
                let font = |it: MediaViewFont| Font::of_logical(it.face, it.colours, &it.logical);
                (read_all(&mut cursor, count, font)?, 0.05)
            }
        };
        Ok(Self { faces, fonts, points_per_unit })
    }

    pub(super) fn decode(&self, font: u16, bytes: &[u8], decoder: &Decoder<'_>) -> String {
        let face = self.fonts.get(usize::from(font)).and_then(|font| self.faces.get(font.face));
        match face.map_or(Glyphs::Letters(Setting::Faceless), |(_, glyphs)| *glyphs) {
            Glyphs::Letters(setting) => decoder.decode(setting, bytes),
            Glyphs::Symbols(charset) => charset.decode(bytes),
        }
    }
}

fn read_all<T: FromBytes>(
    cursor: &mut Cursor<'_>,
    count: u16,
    font: impl Fn(T) -> Font,
) -> Result<Vec<Font>> {
    Ok(records(cursor.take(usize::from(count) * size_of::<T>())?).map(font).collect())
}

impl Font {
    fn of_help(font: HelpFont) -> Self {
        let family = match font.family {
            1 => "monospace",
            2 => "serif",
            4 => "cursive",
            5 => "fantasy",
            _ => "sans-serif",
        };
        let (face, style) = (font.face.get().into(), Style::from_bits_truncate(font.style));
        let points = f32::from(font.half_points) / 2.0;
        Self { face, points, style, family, colour: text_colour(font.colours) }
    }

    fn of_logical(face: Le16, colours: [[u8; 3]; 2], font: &Logical) -> Self {
        let family = match font.pitch_and_family >> 4 {
            1 => "serif",
            3 => "monospace",
            4 => "cursive",
            5 => "fantasy",
            _ => "sans-serif",
        };
        let bits = (1..).zip(font.styles).map(|(bit, is_set)| u8::from(is_set != 0) << bit);
        let mut style = Style::from_bits_truncate(bits.sum());
        style.set(Style::BOLD, font.weight.get() > 500);
        let points = font.height.get().unsigned_abs().min(u8::MAX.into()) as f32;
        Self { face: face.get().into(), points, style, family, colour: text_colour(colours) }
    }
}

fn text_colour([text, _background]: [[u8; 3]; 2]) -> Option<[u8; 3]> {
    (!DEFAULT_COLOURS.contains(&text)).then_some(text)
}
