//! What is drawn with a raster operation: bitmaps, and rectangles of the brush.

use std::fmt::Write;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;

use super::state::{Area, Colour, Point};
use super::{Canvas, Drawn};
use crate::container::shared::bitmap::Bitmap;
use crate::container::shg::FORMAT;
use crate::container::shg::metafile::Pair;
use crate::record::{Cursor, FromBytes, Le16, Le32};

const PAT_BLT: u16 = 0x061d;
const BIT_BLT: u16 = 0x0922;
const DIB_BIT_BLT: u16 = 0x0940;
const STRETCH_BLT: u16 = 0x0b23;
const DIB_STRETCH_BLT: u16 = 0x0b41;
const STRETCH_DIB: u16 = 0x0f43;

/// Raster operations, by the byte that is their truth table.
const BLACKNESS: u8 = 0x00;
const INVERT: u8 = 0x55;
const BRUSH_XOR: u8 = 0x5a;
const SOURCE_XOR: u8 = 0x66;
const SOURCE_AND: u8 = 0x88;
const BRUSH_AND: u8 = 0xa0;
const NOTHING: u8 = 0xaa;
const SOURCE_COPY: u8 = 0xcc;
const SOURCE_OR: u8 = 0xee;
const BRUSH_COPY: u8 = 0xf0;
const BRUSH_OR: u8 = 0xfa;
const WHITENESS: u8 = 0xff;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Part {
    size: Pair,
    at: Pair,
}

/// The blends agree with the operations where one side is black or white, as in a mask.
fn blend(operation: u8) -> &'static str {
    match operation {
        SOURCE_AND | BRUSH_AND => r#" style="mix-blend-mode:multiply""#,
        SOURCE_OR | BRUSH_OR => r#" style="mix-blend-mode:screen""#,
        SOURCE_XOR | BRUSH_XOR | INVERT => r#" style="mix-blend-mode:difference""#,
        _ => "",
    }
}

impl Canvas<'_, '_> {
    pub(super) fn transfer(&mut self, function: u16, parameters: &[u8]) -> Drawn {
        let mut fields = Cursor::new(FORMAT, parameters, 0);
        let [_, _, operation, _] = fields.read::<Le32>().ok()?.get().to_le_bytes();
        // A function's high byte is the number of its words if no bitmap follows.
        let is_bare = parameters.len() == usize::from(function >> 8) * size_of::<Le16>();
        match function {
            PAT_BLT => self.brush_over(fields.read().ok()?, operation),
            BIT_BLT | DIB_BIT_BLT | STRETCH_BLT | DIB_STRETCH_BLT if is_bare => {
                self.brush_over(Part::read_from_suffix(parameters).ok()?.1, operation)
            }
            DIB_BIT_BLT => {
                let (at, target) = (fields.read().ok()?, fields.read::<Part>().ok()?);
                self.bitmap(fields, [Part { at, ..target }, target], operation)
            }
            DIB_STRETCH_BLT | STRETCH_DIB => {
                // Its palette can be one of indexes into another.
                if function == STRETCH_DIB && fields.read::<Le16>().ok()? != 0 {
                    return None;
                }
                let parts = fields.read().ok()?;
                self.bitmap(fields, parts, operation)
            }
            _ => None,
        }
    }

    fn brush_over(&mut self, target: Part, operation: u8) -> Drawn {
        let colour = match operation {
            NOTHING => None,
            BLACKNESS => Some(Colour::BLACK),
            WHITENESS | INVERT => Some(Colour::WHITE),
            BRUSH_COPY | BRUSH_AND | BRUSH_OR | BRUSH_XOR => self.brush_colour(),
            _ => return None,
        };
        let (state, at) = (self.device.state, Point::from(target.at));
        let area = Area::between(state.place(at), state.place(at.plus(target.size.into())));
        Some(colour.map_or(Ok(()), |colour| self.fill(area, colour, blend(operation))))
    }

    fn bitmap(&mut self, stored: Cursor<'_>, [source, target]: [Part; 2], operation: u8) -> Drawn {
        if !matches!(operation, SOURCE_COPY | SOURCE_AND | SOURCE_OR | SOURCE_XOR) {
            // An operation that has no source does not look at the bitmap.
            if let Some(outcome) = self.brush_over(target, operation) {
                return Some(outcome);
            }
            self.is_inexact = true;
        }
        let bitmap = Bitmap::read(stored).ok()?;
        let png = bitmap.to_png(self.budget).ok()??;
        let (width, height) = (bitmap.width, bitmap.height.unsigned_abs());
        let (from, taken) = (Point::from(source.at), Point::from(source.size));
        let Area { mut from, to } = Area::between(from, from.plus(taken));
        let Point { x: wide, y: high } = Area { from, to }.size();
        if bitmap.height > 0 {
            from.y = height as f32 - to.y;
        }
        let state = self.device.state;
        let (Point { x, y }, size) =
            (state.place(target.at), Point::from(target.size).times(state.scale()));
        Some(writeln!(
            self.page,
            "<g transform=\"matrix({} 0 0 {} {x} {y})\"{}>\
             <svg width=\"1\" height=\"1\" viewBox=\"{} {} {wide} {high}\" \
             preserveAspectRatio=\"none\"><image width=\"{width}\" height=\"{height}\" \
             href=\"data:image/png;base64,{}\"/></svg></g>",
            size.x,
            size.y,
            blend(operation),
            from.x,
            from.y,
            Base64Display::new(&png, &STANDARD)
        ))
    }
}
