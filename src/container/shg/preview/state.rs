//! The records that draw nothing: the mapping to pixels, the objects, and what is selected.

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use zerocopy::little_endian::I16;

use crate::container::shg::metafile::{Pair, SET_WINDOW_EXTENT, SET_WINDOW_ORIGIN};
use crate::record::{FromBytes, Le16, record_at, until_nul};

const SAVE: u16 = 0x001e;
const CREATE_PALETTE: u16 = 0x00f7;
const SET_MIX: u16 = 0x0104;
const SET_FILL_MODE: u16 = 0x0106;
const RESTORE: u16 = 0x0127;
const SELECT_OBJECT: u16 = 0x012d;
const SET_TEXT_ALIGN: u16 = 0x012e;
const CREATE_DIB_BRUSH: u16 = 0x0142;
const DELETE_OBJECT: u16 = 0x01f0;
const CREATE_PATTERN_BRUSH: u16 = 0x01f9;
const SET_BACKGROUND: u16 = 0x0201;
const SET_TEXT_COLOUR: u16 = 0x0209;
const SET_VIEWPORT_ORIGIN: u16 = 0x020d;
const SET_VIEWPORT_EXTENT: u16 = 0x020e;
const OFFSET_WINDOW: u16 = 0x020f;
const OFFSET_VIEWPORT: u16 = 0x0211;
const MOVE_TO: u16 = 0x0214;
const CREATE_PEN: u16 = 0x02fa;
const CREATE_FONT: u16 = 0x02fb;
const CREATE_BRUSH: u16 = 0x02fc;
const SCALE_WINDOW: u16 = 0x0410;
const SCALE_VIEWPORT: u16 = 0x0412;
const INTERSECT_CLIP: u16 = 0x0416;
const CREATE_REGION: u16 = 0x06ff;
/// Modes, palettes, hints for the choice of a font, and escapes, which hold comments or are meant
/// for a printer.
const WITHOUT_EFFECT: [u16; 14] = [
    0x0035, 0x0037, 0x0102, 0x0103, 0x0105, 0x0107, 0x0108, 0x0139, 0x0149, 0x020a, 0x0231, 0x0234,
    0x0436, 0x0626,
];

pub(super) const SOLID_BRUSH: u16 = 0;
const PATTERN_BRUSH: u16 = 3;
pub(super) const MIX_COPY: u16 = 13;
const WINDING: u16 = 2;
const MOST_SAVED_STATES: usize = 64;
const MOST_OBJECTS: usize = 1 << 16;
/// Bounds that keep every coordinate finite, however often an extent is scaled.
const EXTENTS: std::ops::Range<f32> = 1e-4..1e9;

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
pub(super) struct Colour([u8; 4]);

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
pub(super) struct Pen {
    pub(super) style: Le16,
    pub(super) width: [I16; 2],
    pub(super) colour: Colour,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Brush {
    pub(super) style: Le16,
    pub(super) colour: Colour,
}

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
pub(super) struct Font {
    pub(super) height: I16,
    width: I16,
    /// In tenths of a degree, against the clock.
    pub(super) escapement: I16,
    orientation: I16,
    pub(super) weight: Le16,
    pub(super) italic: u8,
    pub(super) underline: u8,
    pub(super) strike_out: u8,
    pub(super) charset: u8,
    precision: [u8; 3],
    pub(super) pitch_and_family: u8,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Point {
    pub(super) x: f32,
    pub(super) y: f32,
}

/// A rectangle in pixels. It prints as the attributes of one.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Area {
    pub(super) from: Point,
    pub(super) to: Point,
}

#[derive(Clone, Copy)]
enum Object<'a> {
    Pen(Pen),
    Brush(Brush),
    Font(Font, &'a [u8]),
    Palette,
    Region,
}

#[derive(Clone, Copy)]
struct Frame {
    origin: Point,
    extent: Point,
}

#[derive(Clone, Copy)]
pub(super) struct State<'a> {
    window: Frame,
    viewport: Frame,
    pub(super) clip: Option<Area>,
    /// In pixels.
    pub(super) position: Point,
    pub(super) pen: Pen,
    pub(super) brush: Brush,
    pub(super) mix: u16,
    pub(super) is_winding: bool,
    pub(super) font: Font,
    pub(super) face: &'a [u8],
    pub(super) text_colour: Colour,
    pub(super) background: Colour,
    pub(super) text_align: u16,
}

pub(super) struct Device<'a> {
    pub(super) state: State<'a>,
    saved: Vec<State<'a>>,
    objects: Vec<Object<'a>>,
    /// A new object takes the lowest free place.
    free: BTreeSet<usize>,
}

impl<'a> Device<'a> {
    pub(super) fn new(units: Point, pixels: Point) -> Self {
        let origin = Point::default();
        let state = State {
            window: Frame { origin, extent: units },
            viewport: Frame { origin, extent: pixels },
            clip: None,
            position: origin,
            pen: Pen::default(),
            brush: Brush { style: SOLID_BRUSH.into(), colour: Colour::WHITE },
            mix: MIX_COPY,
            is_winding: false,
            font: Font::default(),
            face: b"",
            text_colour: Colour::BLACK,
            background: Colour::WHITE,
            text_align: 0,
        };
        Self { state, saved: Vec::new(), objects: Vec::new(), free: BTreeSet::new() }
    }

    /// Nothing for a record that is of another kind, or that cannot be obeyed.
    pub(super) fn obey(&mut self, function: u16, parameters: &'a [u8]) -> Option<()> {
        let word = || record_at(parameters, 0).map(Le16::get);
        let point = || record_at::<Pair>(parameters, 0).map(Point::from);
        let state = &mut self.state;
        match function {
            SET_WINDOW_ORIGIN => state.window.origin = point()?,
            SET_VIEWPORT_ORIGIN => state.viewport.origin = point()?,
            OFFSET_WINDOW => state.window.origin = state.window.origin.plus(point()?),
            OFFSET_VIEWPORT => state.viewport.origin = state.viewport.origin.plus(point()?),
            SET_WINDOW_EXTENT => state.window.resize(point()?)?,
            SET_VIEWPORT_EXTENT => state.viewport.resize(point()?)?,
            SCALE_WINDOW => state.window.scale(record_at(parameters, 0)?)?,
            SCALE_VIEWPORT => state.viewport.scale(record_at(parameters, 0)?)?,
            INTERSECT_CLIP => {
                let area = state.area(record_at(parameters, 0)?);
                state.clip = Some(state.clip.map_or(area, |clip| clip.within(area)));
            }
            MOVE_TO => state.position = state.place(point()?),
            SET_MIX => state.mix = word()?,
            SET_FILL_MODE => state.is_winding = word()? == WINDING,
            SET_BACKGROUND => state.background = record_at(parameters, 0)?,
            SET_TEXT_COLOUR => state.text_colour = record_at(parameters, 0)?,
            SET_TEXT_ALIGN => state.text_align = word()?,
            SAVE if self.saved.len() < MOST_SAVED_STATES => self.saved.push(self.state),
            RESTORE => self.restore(word().map_or(-1, u16::cast_signed)),
            CREATE_PEN => self.create(Object::Pen(record_at(parameters, 0)?)),
            CREATE_BRUSH => self.create(Object::Brush(record_at(parameters, 0)?)),
            CREATE_FONT => {
                let (font, face) = Font::read_from_prefix(parameters).ok()?;
                self.create(Object::Font(font, until_nul(&face[..face.len().min(32)])));
            }
            CREATE_DIB_BRUSH | CREATE_PATTERN_BRUSH => {
                let brush = Brush { style: PATTERN_BRUSH.into(), colour: Colour::BLACK };
                self.create(Object::Brush(brush));
            }
            CREATE_PALETTE => self.create(Object::Palette),
            CREATE_REGION => self.create(Object::Region),
            DELETE_OBJECT => _ = self.free.insert(word()?.into()),
            SELECT_OBJECT => match self.objects.get(usize::from(word()?)).copied() {
                Some(Object::Pen(pen)) => state.pen = pen,
                Some(Object::Brush(brush)) => state.brush = brush,
                Some(Object::Font(font, face)) => (state.font, state.face) = (font, face),
                Some(Object::Region) => return None,
                Some(Object::Palette) | None => {}
            },
            _ => return WITHOUT_EFFECT.contains(&function).then_some(()),
        }
        Some(())
    }

    /// A negative level counts back from the latest. Windows ignores one that was never saved.
    fn restore(&mut self, level: i16) {
        let index = match level {
            ..0 => self.saved.len().checked_sub(level.unsigned_abs().into()),
            _ => usize::from(level.unsigned_abs()).checked_sub(1),
        };
        if let Some(index) = index.filter(|index| *index < self.saved.len()) {
            self.state = self.saved[index];
            self.saved.truncate(index);
        }
    }

    fn create(&mut self, object: Object<'a>) {
        let count = self.objects.len();
        match self.free.pop_first().and_then(|place| self.objects.get_mut(place)) {
            Some(place) => *place = object,
            None if count < MOST_OBJECTS => self.objects.push(object),
            None => {}
        }
    }
}

impl Frame {
    fn resize(&mut self, extent: Point) -> Option<()> {
        let is_sound = [extent.x, extent.y].iter().all(|len| EXTENTS.contains(&len.abs()));
        is_sound.then(|| self.extent = extent)
    }

    fn scale(&mut self, fractions: [I16; 4]) -> Option<()> {
        let [y_below, y_above, x_below, x_above] = fractions.map(|it| f32::from(it.get()));
        self.resize(self.extent.times(Point { x: x_above / x_below, y: y_above / y_below }))
    }
}

impl State<'_> {
    /// The pixels that a unit makes.
    pub(super) fn scale(&self) -> Point {
        let (pixels, units) = (self.viewport.extent, self.window.extent);
        Point { x: pixels.x / units.x, y: pixels.y / units.y }
    }

    pub(super) fn place(&self, point: impl Into<Point>) -> Point {
        let (Point { x, y }, origin) = (point.into(), self.window.origin);
        Point { x: x - origin.x, y: y - origin.y }.times(self.scale()).plus(self.viewport.origin)
    }

    pub(super) fn area(&self, corners: [Pair; 2]) -> Area {
        let [one, other] = corners.map(|corner| self.place(corner));
        Area::between(one, other)
    }
}

impl Point {
    pub(super) fn plus(self, other: Self) -> Self {
        Self { x: self.x + other.x, y: self.y + other.y }
    }

    pub(super) fn times(self, other: Self) -> Self {
        Self { x: self.x * other.x, y: self.y * other.y }
    }

    fn least(self, other: Self) -> Self {
        Self { x: self.x.min(other.x), y: self.y.min(other.y) }
    }

    fn most(self, other: Self) -> Self {
        Self { x: self.x.max(other.x), y: self.y.max(other.y) }
    }
}

impl From<Pair> for Point {
    fn from(pair: Pair) -> Self {
        Self { x: pair.x.get().into(), y: pair.y.get().into() }
    }
}

/// Lists of points have them in this order.
impl From<[I16; 2]> for Point {
    fn from([x, y]: [I16; 2]) -> Self {
        Pair { y, x }.into()
    }
}

impl Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1},{:.1}", self.x, self.y)
    }
}

impl Area {
    pub(super) fn between(one: Point, other: Point) -> Self {
        Self { from: one.least(other), to: one.most(other) }
    }

    pub(super) fn size(self) -> Point {
        Point { x: self.to.x - self.from.x, y: self.to.y - self.from.y }
    }

    fn within(self, other: Self) -> Self {
        let from = self.from.most(other.from);
        Self { from, to: self.to.least(other.to).most(from) }
    }
}

impl Display for Area {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Point { x, y }, size) = (self.from, self.size());
        write!(f, r#"x="{x:.1}" y="{y:.1}" width="{:.1}" height="{:.1}""#, size.x, size.y)
    }
}

impl Colour {
    pub(super) const BLACK: Self = Self([0; 4]);
    pub(super) const WHITE: Self = Self([0xff; 4]);
}

impl Display for Colour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [red, green, blue, _] = self.0;
        write!(f, "#{red:02x}{green:02x}{blue:02x}")
    }
}
