//! A metafile as SVG, since browsers do not draw WMF.
//!
//! It has the bitmaps, text, lines and shapes, within clipping rectangles. Regions, patterns, flood
//! fills and most raster operations are counted as skipped.

mod bitmaps;
mod shapes;
mod state;
mod text;

use std::fmt::{self, Write};

use state::{Area, Device, Point};

use super::metafile::{self, END};
use crate::source::budget::{Budget, Page};
use crate::{CodePage, Result};

/// How text is read that is not in a font of symbols.
#[derive(Clone, Copy)]
pub(crate) struct Lettering {
    pub(crate) code_page: CodePage,
    /// Whether it also holds for a font that names another character set.
    pub(crate) is_chosen: bool,
}

pub(crate) struct Preview {
    pub(crate) svg: String,
    /// How many records are not drawn, or not as they say.
    pub(crate) skipped: usize,
}

/// Nothing for a record that is of another kind, too short, or asks for what is not drawn.
type Drawn = Option<fmt::Result>;

struct Canvas<'a, 'b> {
    page: &'a mut Page<'b>,
    budget: &'a Budget,
    lettering: Lettering,
    device: Device<'a>,
    /// That of the group which is open.
    clip: Option<Area>,
    groups: usize,
    /// Whether the record at hand is drawn, but not quite as it says.
    is_inexact: bool,
}

/// `size` is in pixels; `units` is the same in the units that hold until a window is set.
pub(super) fn to_svg(
    metafile: &[u8],
    (width, height): (u32, u32),
    units: (u32, u32),
    lettering: Lettering,
    budget: &Budget,
) -> Result<Preview> {
    let extent = |x: u32, y: u32| Point { x: x.max(1) as f32, y: y.max(1) as f32 };
    let device = Device::new(extent(units.0, units.1), extent(width, height));
    let mut skipped = 0;
    let svg = budget.render(|page| {
        let namespace = "http://www.w3.org/2000/svg";
        writeln!(page, r#"<svg xmlns="{namespace}" width="{width}" height="{height}">"#)?;
        // Raster operations need something to act on.
        writeln!(page, r##"<rect width="100%" height="100%" fill="#fff"/>"##)?;
        let mut canvas =
            Canvas { page, budget, lettering, device, clip: None, groups: 0, is_inexact: false };
        let mut last = None;
        for (function, parameters) in metafile::records(metafile) {
            last = Some(function);
            skipped += usize::from(function != END && !canvas.play(function, parameters)?);
        }
        skipped += usize::from(last != Some(END));
        canvas.clip_to(None)?;
        writeln!(canvas.page, "</svg>")
    })?;
    Ok(Preview { svg, skipped })
}

impl<'a> Canvas<'a, '_> {
    /// Whether the record had its whole effect.
    fn play(&mut self, function: u16, parameters: &'a [u8]) -> Result<bool, fmt::Error> {
        if self.device.obey(function, parameters).is_some() {
            return Ok(true);
        }
        self.clip_to(self.device.state.clip)?;
        self.is_inexact = false;
        let drawn = (self.shape(function, parameters))
            .or_else(|| self.text(function, parameters))
            .or_else(|| self.transfer(function, parameters));
        Ok(drawn.transpose()?.is_some() && !self.is_inexact)
    }

    fn clip_to(&mut self, clip: Option<Area>) -> fmt::Result {
        if clip == self.clip {
            return Ok(());
        }
        if std::mem::replace(&mut self.clip, clip).is_some() {
            writeln!(self.page, "</g>")?;
        }
        let Some(area) = clip else { return Ok(()) };
        self.groups += 1;
        write!(self.page, r#"<clipPath id="c{}"><rect {area}/></clipPath>"#, self.groups)?;
        writeln!(self.page, r#"<g clip-path="url(#c{})">"#, self.groups)
    }
}
