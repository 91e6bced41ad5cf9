//! What is drawn with the font.

use std::fmt::{self, Write};

use zerocopy::little_endian::I16;

use super::state::{Area, Point, State};
use super::{Canvas, Drawn, Lettering};
use crate::container::shg::metafile::Pair;
use crate::record::{FromBytes, Le16, record_at, records};
use crate::text::charset::{self, Charset};
use crate::text::markup::{CssString, Escaped};

const TEXT_OUT: u16 = 0x0521;
const EXT_TEXT_OUT: u16 = 0x0a32;

/// The options of `ExtTextOut` with which a rectangle comes before the text.
const OPAQUE: u16 = 2;
const CLIPPED: u16 = 4;
const FROM_POSITION: u16 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct ExtText {
    at: Pair,
    len: Le16,
    options: Le16,
}

/// The text, which is padded to a word, and what follows it.
fn padded(bytes: &[u8], len: Le16) -> Option<(&[u8], &[u8])> {
    let len = usize::from(len.get());
    Some((bytes.get(..len)?, bytes.get(len.next_multiple_of(2)..).unwrap_or_default()))
}

impl Canvas<'_, '_> {
    pub(super) fn text(&mut self, function: u16, parameters: &[u8]) -> Drawn {
        match function {
            TEXT_OUT => {
                let (len, rest) = Le16::read_from_prefix(parameters).ok()?;
                let (text, rest) = padded(rest, len)?;
                Some(self.letters(record_at(rest, 0)?, text, &[]))
            }
            EXT_TEXT_OUT => {
                let (fields, mut rest) = ExtText::read_from_prefix(parameters).ok()?;
                let (state, mut backdrop) = (self.device.state, Ok(()));
                if fields.options.get() & (OPAQUE | CLIPPED) != 0 {
                    let corners: [[I16; 2]; 2];
                    (corners, rest) = FromBytes::read_from_prefix(rest).ok()?;
                    let [one, other] = corners.map(|corner| state.place(corner));
                    if fields.options.get() & OPAQUE != 0 {
                        backdrop = self.fill(Area::between(one, other), state.background, "");
                    }
                }
                let (text, advances) = padded(rest, fields.len)?;
                Some(backdrop.and_then(|()| self.letters(fields.at, text, advances)))
            }
            _ => None,
        }
    }

    /// `advances` has the distance from each byte's character to the next, or nothing.
    fn letters(&mut self, at: Pair, bytes: &[u8], advances: &[u8]) -> fmt::Result {
        let state = self.device.state;
        let State { font, text_align, text_colour, .. } = state;
        let charset = charset_of(&state, self.lettering);
        let text = charset.decode(bytes);
        let advances = records::<I16>(advances).take(bytes.len());
        let advances: Vec<f32> =
            advances.map(|it| f32::from(it.get()) * state.scale().x.abs()).collect();
        let width: f32 = advances.iter().sum();
        let follows = text_align & FROM_POSITION != 0;
        let origin = if follows { state.position } else { state.place(at) };
        if follows {
            self.device.state.position = origin.plus(Point { x: width, y: 0.0 });
        }
        if text.is_empty() {
            return Ok(());
        }
        let size = match f32::from(font.height.get()) * state.scale().y.abs() {
            0.0 => 12.0,
            // A positive height includes the space above the letters.
            height @ 0.0.. => height * 0.85,
            height => -height,
        };
        let (anchor, share) = match text_align >> 1 & 3 {
            1 => ("end", 1.0),
            3 => ("middle", 0.5),
            _ => ("start", 0.0),
        };
        if advances.len() == bytes.len() && text.chars().count() == bytes.len() {
            let mut x = origin.x - width * share;
            self.page.write_str(r#"<text x=""#)?;
            for (index, advance) in advances.iter().enumerate() {
                write!(self.page, "{}{x:.1}", if index == 0 { "" } else { " " })?;
                x += advance;
            }
            self.page.write_char('"')?;
        } else {
            write!(self.page, r#"<text x="{:.1}" text-anchor="{anchor}""#, origin.x)?;
        }
        let y = origin.y + size * [0.9, -0.2, 0.9, 0.0][usize::from(text_align >> 3 & 3)];
        write!(self.page, r#" y="{y:.1}" fill="{text_colour}""#)?;
        if font.escapement != 0 {
            // Where just one axis is turned round, so is the sense of an angle.
            let sense = -(state.scale().x * state.scale().y).signum();
            let degrees = f32::from(font.escapement.get()) / 10.0 * sense;
            write!(self.page, r#" transform="rotate({degrees:.1} {origin})""#)?;
        }
        self.font_style(size, charset)?;
        writeln!(self.page, ">{}</text>", Escaped(&text.replace(['\r', '\n', '\0'], " ")))
    }

    fn font_style(&mut self, size: f32, charset: Charset) -> fmt::Result {
        let State { font, face, .. } = self.device.state;
        let when = |is_set: bool, words| if is_set { words } else { "" };
        let (slant, weight) = (when(font.italic != 0, "italic "), when(font.weight > 500, "bold "));
        write!(self.page, r#" style="font:{slant}{weight}{size:.1}px "#)?;
        // Symbols that became their Unicode characters need no special face.
        if !matches!(charset, Charset::Symbol) {
            write!(self.page, "{},", CssString(&self.lettering.code_page.decode(face)))?;
        }
        self.page.write_str(match (charset, font.pitch_and_family >> 4) {
            (Charset::Symbol, _) | (_, 1) => "'Times New Roman',serif",
            (_, 3) => "monospace",
            _ => "Arial,sans-serif",
        })?;
        if font.underline != 0 || font.strike_out != 0 {
            let below = when(font.underline != 0, " underline");
            let through = when(font.strike_out != 0, " line-through");
            write!(self.page, ";text-decoration:{below}{through}")?;
        }
        self.page.write_str(r#";white-space:pre""#)
    }
}

fn charset_of(state: &State<'_>, Lettering { code_page, is_chosen }: Lettering) -> Charset {
    let named = charset::of_charset(state.font.charset).filter(|_| !is_chosen);
    let text = Charset::Text { code_page: named.unwrap_or(code_page), otherwise: code_page };
    Charset::of_symbols(state.face, state.font.charset).unwrap_or(text)
}
