//! What is drawn with the pen and the brush.

use std::f32::consts::{PI, TAU};
use std::fmt::{self, Write};

use zerocopy::little_endian::I16;

use super::state::{Area, Colour, MIX_COPY, Point, SOLID_BRUSH};
use super::{Canvas, Drawn};
use crate::container::shg::metafile::Pair;
use crate::record::{FromBytes, Le16, record_at, records};

const LINE_TO: u16 = 0x0213;
const POLYGON: u16 = 0x0324;
const POLYLINE: u16 = 0x0325;
const ELLIPSE: u16 = 0x0418;
const RECTANGLE: u16 = 0x041b;
const SET_PIXEL: u16 = 0x041f;
const POLYGONS: u16 = 0x0538;
const ROUND_RECTANGLE: u16 = 0x061c;
const ARC: u16 = 0x0817;
const PIE: u16 = 0x081a;
const CHORD: u16 = 0x0830;

const NULL_PEN: u16 = 5;
const NULL_BRUSH: u16 = 1;
const MIX_NOTHING: u16 = 11;
/// The dashes of the pen styles from 1, which hold only for a thin pen.
const DASHES: [&str; 4] = ["18 6", "3 3", "9 6 3 6", "9 3 3 3 3 3"];

/// It runs against the clock, between the rays from the centre through two points.
#[derive(FromBytes)]
#[repr(C)]
struct Arc {
    end: Pair,
    start: Pair,
    corners: [Pair; 2],
}

#[derive(FromBytes)]
#[repr(C)]
struct RoundRectangle {
    ellipse: Pair,
    corners: [Pair; 2],
}

#[derive(FromBytes)]
#[repr(C)]
struct Pixel {
    colour: Colour,
    at: Pair,
}

/// The items that a count leads, and what follows them.
fn counted<T>(parameters: &[u8]) -> Option<(&[u8], &[u8])> {
    let (count, rest) = Le16::read_from_prefix(parameters).ok()?;
    rest.split_at_checked(usize::from(count.get()) * size_of::<T>())
}

impl Canvas<'_, '_> {
    pub(super) fn shape(&mut self, function: u16, parameters: &[u8]) -> Drawn {
        let state = self.device.state;
        Some(match function {
            LINE_TO => {
                let end = state.place(record_at::<Pair>(parameters, 0)?);
                self.device.state.position = end;
                self.lines(false, [state.position, end].into_iter())
            }
            POLYGON | POLYLINE => {
                let points = records::<[I16; 2]>(counted::<[I16; 2]>(parameters)?.0);
                self.lines(function == POLYGON, points.map(|point| state.place(point)))
            }
            POLYGONS => {
                let (counts, points) = counted::<Le16>(parameters)?;
                self.polygons(counts, points)
            }
            RECTANGLE => self.frame(state.area(record_at(parameters, 0)?), Point::default()),
            ELLIPSE => {
                let area = state.area(record_at(parameters, 0)?);
                self.frame(area, area.size())
            }
            ROUND_RECTANGLE => {
                let RoundRectangle { ellipse, corners } = record_at(parameters, 0)?;
                self.frame(state.area(corners), Point::from(ellipse).times(state.scale()))
            }
            ARC | PIE | CHORD => self.arc(function, record_at(parameters, 0)?),
            SET_PIXEL => {
                let Pixel { colour, at } = record_at(parameters, 0)?;
                let from = state.place(at);
                self.fill(Area { from, to: from.plus(Point { x: 1.0, y: 1.0 }) }, colour, "")
            }
            _ => return None,
        })
    }

    pub(super) fn fill(&mut self, area: Area, colour: Colour, attributes: &str) -> fmt::Result {
        writeln!(self.page, r#"<rect {area} fill="{colour}"{attributes}/>"#)
    }

    /// The colour that the brush fills with, if it does so evenly.
    pub(super) fn brush_colour(&mut self) -> Option<Colour> {
        let brush = self.device.state.brush;
        self.is_inexact |= ![SOLID_BRUSH, NULL_BRUSH].contains(&brush.style.get());
        (brush.style == SOLID_BRUSH).then_some(brush.colour)
    }

    fn lines(&mut self, is_closed: bool, mut points: impl Iterator<Item = Point>) -> fmt::Result {
        write!(self.page, r#"<{} points=""#, if is_closed { "polygon" } else { "polyline" })?;
        points.try_for_each(|point| write!(self.page, "{point} "))?;
        self.page.write_char('"')?;
        self.paint(is_closed)
    }

    fn polygons(&mut self, counts: &[u8], points: &[u8]) -> fmt::Result {
        let mut points = records::<[I16; 2]>(points);
        self.page.write_str(r#"<path d=""#)?;
        for count in records::<Le16>(counts).filter(|count| *count != 0) {
            self.page.write_char('M')?;
            for point in points.by_ref().take(count.get().into()) {
                write!(self.page, "{} ", self.device.state.place(point))?;
            }
            self.page.write_char('Z')?;
        }
        self.page.write_char('"')?;
        self.paint(true)
    }

    /// `ellipse` is the size of the one that rounds the corners.
    fn frame(&mut self, area: Area, ellipse: Point) -> fmt::Result {
        let (across, down) = (ellipse.x.abs() / 2.0, ellipse.y.abs() / 2.0);
        write!(self.page, r#"<rect {area} rx="{across:.1}" ry="{down:.1}""#)?;
        self.paint(true)
    }

    fn arc(&mut self, function: u16, arc: Arc) -> fmt::Result {
        let state = self.device.state;
        let area = state.area(arc.corners);
        let radii = area.size().times(Point { x: 0.5, y: 0.5 });
        let centre = area.from.plus(radii);
        let [start, end] = [arc.start, arc.end].map(|ray| {
            let ray = state.place(ray);
            ((centre.y - ray.y) * radii.x).atan2((ray.x - centre.x) * radii.y)
        });
        let sweep = Some((end - start).rem_euclid(TAU)).filter(|it| *it > 0.0).unwrap_or(TAU);
        let at = |angle: f32| centre.plus(radii.times(Point { x: angle.cos(), y: -angle.sin() }));
        write!(self.page, r#"<path d="M{}"#, at(start))?;
        // One arc of SVG cannot end where it began.
        if sweep > PI {
            write!(self.page, "A{radii} 0 0 0 {}", at(start + sweep / 2.0))?;
        }
        write!(self.page, "A{radii} 0 0 0 {}", at(end))?;
        match function {
            PIE => write!(self.page, r#"L{centre}Z""#)?,
            CHORD => self.page.write_str(r#"Z""#)?,
            _ => self.page.write_char('"')?,
        }
        self.paint(function != ARC)
    }

    /// Ends an element.
    fn paint(&mut self, is_filled: bool) -> fmt::Result {
        let state = self.device.state;
        if state.mix == MIX_NOTHING {
            return writeln!(self.page, r#" fill="none"/>"#);
        }
        self.is_inexact |= state.mix != MIX_COPY;
        if state.pen.style != NULL_PEN {
            let width = (f32::from(state.pen.width[0].get()) * state.scale().x).abs().max(1.0);
            write!(self.page, r#" stroke="{}" stroke-width="{width:.1}""#, state.pen.colour)?;
            let dashes = DASHES.get(usize::from(state.pen.style.get().wrapping_sub(1)));
            if let Some(dashes) = dashes.filter(|_| width < 1.5) {
                write!(self.page, r#" stroke-dasharray="{dashes}""#)?;
            }
        }
        let rule = if state.is_winding { "" } else { r#" fill-rule="evenodd""# };
        match is_filled.then(|| self.brush_colour()).flatten() {
            Some(colour) => writeln!(self.page, r#" fill="{colour}"{rule}/>"#),
            None => writeln!(self.page, r#" fill="none"/>"#),
        }
    }
}
