//! A metafile as SVG, since browsers do not draw WMF.
//!
//! It has the bitmaps, text, lines, polygons, rectangles and ellipses. Arcs, clipping, patterns,
//! turned text and raster operations are left out.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Write};

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use zerocopy::little_endian::I16;

use super::metafile::{self, Pair, SET_WINDOW_EXTENT, SET_WINDOW_ORIGIN};
use crate::codec::png::Raster;
use crate::record::{FromBytes, Le16, Le32, LeI32, bytes_at, record_at, records, until_nul};
use crate::source::budget::{Budget, Page};
use crate::text::markup::{CssString, Escaped};
use crate::{CodePage, Result};

const SAVE: u16 = 0x001e;
const CREATE_PALETTE: u16 = 0x00f7;
const RESTORE: u16 = 0x0127;
const SELECT_OBJECT: u16 = 0x012d;
const SET_TEXT_ALIGN: u16 = 0x012e;
const CREATE_DIB_BRUSH: u16 = 0x0142;
const DELETE_OBJECT: u16 = 0x01f0;
const CREATE_PATTERN_BRUSH: u16 = 0x01f9;
const SET_TEXT_COLOUR: u16 = 0x0209;
const LINE_TO: u16 = 0x0213;
const MOVE_TO: u16 = 0x0214;
const CREATE_PEN: u16 = 0x02fa;
const CREATE_FONT: u16 = 0x02fb;
const CREATE_BRUSH: u16 = 0x02fc;
const POLYGON: u16 = 0x0324;
const POLYLINE: u16 = 0x0325;
const ELLIPSE: u16 = 0x0418;
const RECTANGLE: u16 = 0x041b;
const TEXT_OUT: u16 = 0x0521;
const ROUND_RECTANGLE: u16 = 0x061c;
const CREATE_REGION: u16 = 0x06ff;
const DIB_BIT_BLT: u16 = 0x0940;
const EXT_TEXT_OUT: u16 = 0x0a32;
const DIB_STRETCH_BLT: u16 = 0x0b41;
const STRETCH_DIB: u16 = 0x0f43;

const NULL_PEN: u16 = 5;
const NULL_BRUSH: u16 = 1;
/// The options of `ExtTextOut` with which a rectangle comes before the text.
const HAS_RECTANGLE: u16 = 6;
const MOST_SAVED_STATES: usize = 64;
const MOST_OBJECTS: usize = 1 << 16;

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
struct Colour([u8; 4]);

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
struct Pen {
    style: Le16,
    width: [I16; 2],
    colour: Colour,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Brush {
    style: Le16,
    colour: Colour,
}

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
struct Font {
    height: I16,
    width_and_angles: [I16; 3],
    weight: Le16,
    italic: u8,
    other_flags: [u8; 7],
}

#[derive(FromBytes)]
#[repr(C)]
struct ExtText {
    at: Pair,
    len: Le16,
    options: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct BitmapHeader {
    len: Le32,
    width: Le32,
    height: LeI32,
    planes: Le16,
    bits_per_pixel: Le16,
    compression: Le32,
    size_and_resolution: [Le32; 3],
    colours_used: Le32,
}

#[derive(Clone, Copy)]
enum Object<'a> {
    Pen(Pen),
    Brush(Brush),
    Font(Font, &'a [u8]),
    Other,
}

#[derive(Clone, Copy)]
struct State<'a> {
    origin: (f32, f32),
    scale: (f32, f32),
    position: (f32, f32),
    pen: Pen,
    brush: Brush,
    font: Font,
    face: &'a [u8],
    text_colour: Colour,
    text_align: u16,
}

struct Canvas<'a> {
    size: (f32, f32),
    code_page: CodePage,
    state: State<'a>,
    saved: Vec<State<'a>>,
    objects: Vec<Object<'a>>,
    /// A new object takes the lowest free place.
    free: BTreeSet<usize>,
}

/// `size` is in pixels; `units` is the same in the units that hold until a window is set.
pub(super) fn to_svg(
    metafile: &[u8],
    size: (u32, u32),
    units: (u32, u32),
    code_page: CodePage,
    budget: &Budget,
) -> Result<String> {
    let (width, height) = (size.0 as f32, size.1 as f32);
    let state = State {
        origin: (0.0, 0.0),
        scale: (width / units.0.max(1) as f32, height / units.1.max(1) as f32),
        position: (0.0, 0.0),
        pen: Pen::default(),
        brush: Brush { style: Le16::ZERO, colour: Colour([0xff; 4]) },
        font: Font::default(),
        face: b"",
        text_colour: Colour::default(),
        text_align: 0,
    };
    let (saved, objects, free) = Default::default();
    let mut canvas = Canvas { size: (width, height), code_page, state, saved, objects, free };
    budget.render(|page| {
        let namespace = "http://www.w3.org/2000/svg";
        writeln!(page, r#"<svg xmlns="{namespace}" width="{width}" height="{height}">"#)?;
        for (function, parameters) in metafile::records(metafile) {
            canvas.change_state(function, parameters);
            canvas.draw(page, function, parameters).unwrap_or(Ok(()))?;
        }
        writeln!(page, "</svg>")
    })
}

impl<'a> Canvas<'a> {
    fn change_state(&mut self, function: u16, parameters: &'a [u8]) -> Option<()> {
        let word = || record_at(parameters, 0).map(Le16::get);
        let pair =
            || record_at(parameters, 0).map(|it: Pair| (it.x.get().into(), it.y.get().into()));
        match function {
            SET_WINDOW_ORIGIN => self.state.origin = pair()?,
            SET_WINDOW_EXTENT => {
                let (width, height) = pair().filter(|(x, y)| *x != 0.0 && *y != 0.0)?;
                self.state.scale = (self.size.0 / width, self.size.1 / height);
            }
            MOVE_TO => self.state.position = self.place(record_at(parameters, 0)?),
            SET_TEXT_COLOUR => self.state.text_colour = record_at(parameters, 0)?,
            SET_TEXT_ALIGN => self.state.text_align = word()?,
            SAVE if self.saved.len() < MOST_SAVED_STATES => self.saved.push(self.state),
            RESTORE => self.state = self.saved.pop()?,
            CREATE_PEN => self.create(Object::Pen(record_at(parameters, 0)?)),
            CREATE_BRUSH => self.create(Object::Brush(record_at(parameters, 0)?)),
            CREATE_FONT => {
                let (font, face) = Font::read_from_prefix(parameters).ok()?;
                self.create(Object::Font(font, until_nul(face)));
            }
            CREATE_PALETTE | CREATE_DIB_BRUSH | CREATE_PATTERN_BRUSH | CREATE_REGION => {
                self.create(Object::Other);
            }
            DELETE_OBJECT => _ = self.free.insert(word()?.into()),
            SELECT_OBJECT => match *self.objects.get(usize::from(word()?))? {
                Object::Pen(pen) => self.state.pen = pen,
                Object::Brush(brush) => self.state.brush = brush,
                Object::Font(font, face) => (self.state.font, self.state.face) = (font, face),
                Object::Other => {}
            },
            _ => {}
        }
        Some(())
    }

    fn create(&mut self, object: Object<'a>) {
        let count = self.objects.len();
        match self.free.pop_first().and_then(|place| self.objects.get_mut(place)) {
            Some(place) => *place = object,
            None if count < MOST_OBJECTS => self.objects.push(object),
            None => {}
        }
    }

    fn place(&self, point: Pair) -> (f32, f32) {
        let State { origin, scale, .. } = self.state;
        let (x, y) = (f32::from(point.x.get()), f32::from(point.y.get()));
        ((x - origin.0) * scale.0, (y - origin.1) * scale.1)
    }

    /// Gives nothing for a record that draws nothing, or is too short.
    fn draw(&mut self, page: &mut Page<'_>, function: u16, all: &[u8]) -> Option<fmt::Result> {
        let count = || record_at(all, 0).map(|count: Le16| usize::from(count.get()));
        let after = |words: usize| all.get(words * 2..);
        Some(match function {
            LINE_TO => {
                let ends = [self.state.position, self.place(record_at(all, 0)?)];
                self.state.position = ends[1];
                self.lines(page, false, ends.into_iter())
            }
            POLYGON | POLYLINE => {
                let points = records(after(1)?).take(count()?);
                self.lines(
                    page,
                    function == POLYGON,
                    points.map(|[x, y]: [I16; 2]| self.place(Pair { y, x })),
                )
            }
            RECTANGLE => self.frame(page, record_at(all, 0)?, "0"),
            ROUND_RECTANGLE => self.frame(page, record_at(after(2)?, 0)?, "4"),
            ELLIPSE => self.frame(page, record_at(all, 0)?, "100%"),
            TEXT_OUT => {
                let at = record_at(after(1 + count()?.div_ceil(2))?, 0)?;
                self.text(page, at, after(1)?.get(..count()?)?)
            }
            EXT_TEXT_OUT => {
                let (fields, rest) = ExtText::read_from_prefix(all).ok()?;
                let skipped = usize::from(fields.options.get() & HAS_RECTANGLE != 0);
                let text =
                    bytes_at(rest, skipped * size_of::<[Pair; 2]>(), fields.len.get().into());
                self.text(page, fields.at, text?)
            }
            // What comes first is the raster operation and the part of the source.
            DIB_BIT_BLT => self.bitmap(page, after(4)?)?,
            DIB_STRETCH_BLT => self.bitmap(page, after(6)?)?,
            STRETCH_DIB => self.bitmap(page, after(7)?)?,
            _ => return None,
        })
    }

    fn lines(
        &self,
        page: &mut Page<'_>,
        is_closed: bool,
        mut points: impl Iterator<Item = (f32, f32)>,
    ) -> fmt::Result {
        write!(page, r#"<{} points=""#, if is_closed { "polygon" } else { "polyline" })?;
        points.try_for_each(|(x, y)| write!(page, "{x:.1},{y:.1} "))?;
        page.write_char('"')?;
        self.paint(page, is_closed)
    }

    fn frame(&self, page: &mut Page<'_>, corners: [Pair; 2], radius: &str) -> fmt::Result {
        let [(right, bottom), (left, top)] = corners.map(|corner| self.place(corner));
        write!(page, r#"<rect x="{:.1}" y="{:.1}" "#, left.min(right), top.min(bottom))?;
        let (width, height) = ((right - left).abs(), (bottom - top).abs());
        write!(page, r#"width="{width:.1}" height="{height:.1}" rx="{radius}" ry="{radius}""#)?;
        self.paint(page, true)
    }

    fn paint(&self, page: &mut Page<'_>, is_filled: bool) -> fmt::Result {
        let State { pen, brush, scale, .. } = self.state;
        if pen.style.get() != NULL_PEN {
            let width = (f32::from(pen.width[0].get()) * scale.0).abs().max(1.0);
            write!(page, r#" stroke="{}" stroke-width="{width:.1}""#, pen.colour)?;
        }
        match is_filled && brush.style.get() != NULL_BRUSH {
            true => writeln!(page, r#" fill="{}"/>"#, brush.colour),
            false => writeln!(page, r#" fill="none"/>"#),
        }
    }

    fn text(&self, page: &mut Page<'_>, at: Pair, text: &[u8]) -> fmt::Result {
        const FROM_POSITION: u16 = 1;
        let State { font, face, text_colour, text_align, scale, position, .. } = self.state;
        let (x, y) = if text_align & FROM_POSITION != 0 { position } else { self.place(at) };
        let size = match f32::from(font.height.get()) * scale.1.abs() {
            0.0 => 12.0,
            // A positive height includes the space above the letters.
            height @ 0.0.. => height * 0.85,
            height => -height,
        };
        let anchor = ["start", "end", "start", "middle"][usize::from(text_align >> 1 & 3)];
        let y = y + size * [0.9, -0.2, 0.9, 0.0][usize::from(text_align >> 3 & 3)];
        let slant = if font.italic != 0 { "italic " } else { "" };
        let weight = if font.weight.get() > 500 { "bold " } else { "" };
        let (face, text) = (self.code_page.decode(face), self.code_page.decode(text));
        write!(
            page,
            r#"<text x="{x:.1}" y="{y:.1}" fill="{text_colour}" text-anchor="{anchor}" "#
        )?;
        write!(page, r#"style="font:{slant}{weight}{size:.1}px {},"#, CssString(&face))?;
        writeln!(page, r#"Arial,sans-serif;white-space:pre">{}</text>"#, Escaped(&text))
    }

    fn bitmap(&self, page: &mut Page<'_>, parameters: &[u8]) -> Option<fmt::Result> {
        let ([size, at], bitmap) = <[Pair; 2]>::read_from_prefix(parameters).ok()?;
        let (png, (x, y), scale) = (png_of(bitmap)?, self.place(at), self.state.scale);
        let (across, down) = (f32::from(size.x.get()) * scale.0, f32::from(size.y.get()) * scale.1);
        Some(writeln!(
            page,
            "<image width=\"1\" height=\"1\" preserveAspectRatio=\"none\" \
             transform=\"matrix({across} 0 0 {down} {x} {y})\" href=\"data:image/png;base64,{}\"/>",
            Base64Display::new(&png, &STANDARD)
        ))
    }
}

fn png_of(bitmap: &[u8]) -> Option<Vec<u8>> {
    let header = record_at(bitmap, 0).filter(|it: &BitmapHeader| it.compression.get() == 0)?;
    let (width, bits_per_pixel) = (header.width.get(), header.bits_per_pixel.get());
    let colours = match (bits_per_pixel, header.colours_used.get()) {
        (..=8, 0) => 1 << bits_per_pixel,
        (_, used) => used as usize,
    };
    let after_header = bitmap.get(header.len.get() as usize..)?;
    let (palette, rows) = after_header.split_at_checked(colours.checked_mul(4)?)?;
    let stride = (u64::from(width) * u64::from(bits_per_pixel)).next_multiple_of(32) / 8;
    let (palette, stride) = (palette.as_chunks().0, usize::try_from(stride).ok()?);
    let (height, is_bottom_up) = (header.height.get().unsigned_abs(), header.height.get() > 0);
    Raster { width, height, bits_per_pixel, palette, rows, stride, is_bottom_up }.to_png().ok()
}

impl Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [red, green, blue, _] = self.0;
        write!(f, "#{red:02x}{green:02x}{blue:02x}")
    }
}
