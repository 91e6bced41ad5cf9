//! A topic as a page of the site.

mod hotspots;

use std::fmt::{self, Write};

use hotspots::Popup;

use super::gallery::{self, Shown, stem_of};
use super::paragraph::{Format, Graphic, Item, Paragraph, Row, Run};
use super::site::Site;
use super::topic::{Block, Content, Topic};
use crate::source::budget::Page;
use crate::text::markup::Escaped;

const DEFAULT_TAB_POINTS: f32 = 36.0;
const BOX_BORDER: u8 = 1;
const THICK_BORDER: u8 = 1 << 5;
const DOUBLE_BORDER: u8 = 1 << 6;
const DOTTED_BORDER: u8 = 1 << 7;

struct Writer<'a, 'b> {
    site: &'a Site<'a>,
    page: &'a mut Page<'b>,
    root: &'a str,
    points_per_unit: f32,
    maps: usize,
    /// Those of the hotspots in pictures, for the foot of the page.
    macros: Vec<&'a str>,
    /// The index of the topic that is being written, which can be that of a pop-up.
    topic: usize,
    /// How many pop-ups lie between the page and that topic.
    depth: usize,
    popups: Vec<Popup<'a>>,
    leads_on: bool,
}

/// `root` leads from the page to the top of the site. Says whether the text leads to another page.
pub(super) fn write_topic(
    site: &Site<'_>,
    page: &mut Page<'_>,
    root: &str,
    index: usize,
) -> Result<bool, fmt::Error> {
    let document = site.document;
    let Some((topic, label)) = document.topics.get(index).zip(document.labels.get(index)) else {
        return Ok(false);
    };
    site.begin(page, root, label, topic.neighbours)?;
    let mut writer = Writer {
        site,
        page,
        root,
        points_per_unit: document.fonts.as_ref().map_or(0.0, |it| it.points_per_unit),
        maps: 0,
        macros: Vec::new(),
        topic: index,
        depth: 0,
        popups: Vec::new(),
        leads_on: false,
    };
    writer.topic(topic)?;
    writer.write_popups()?;
    let Writer { page, macros, leads_on, .. } = writer;
    site.end(page, root, Some(index), topic.all_macros().chain(macros))?;
    Ok(leads_on)
}

fn row_of(block: &Block) -> Option<&Row> {
    match &block.content {
        Content::Row(row) => Some(row),
        Content::Paragraphs(_) => None,
    }
}

impl<'a> Writer<'a, '_> {
    fn damage(&mut self, topic: &Topic) -> fmt::Result {
        let Some(cause) = topic.damage.as_ref().map(|damage| damage.message()) else {
            return Ok(());
        };
        writeln!(
            self.page,
            r#"<p class="damage">Part of this topic is lost: {}</p>"#,
            Escaped(&cause)
        )
    }

    /// Links lead to the blocks of the page itself, and not to those of its pop-ups.
    fn begin_block(&mut self, element: &str, number: usize) -> fmt::Result {
        match self.depth {
            0 => write!(self.page, r#"<{element} id="b{number}">"#),
            _ => write!(self.page, "<{element}>"),
        }
    }

    fn topic(&mut self, topic: &Topic) -> fmt::Result {
        self.damage(topic)?;
        let (banner, rest) =
            topic.blocks.split_at(topic.blocks.partition_point(|it| it.is_in_banner));
        if !banner.is_empty() {
            self.page.write_str("<div class=\"banner\">\n")?;
            self.blocks(banner, 0)?;
            self.page.write_str("</div>\n")?;
        }
        self.blocks(rest, banner.len())
    }

    /// Rows with the same columns make one table.
    fn blocks(&mut self, blocks: &[Block], mut number: usize) -> fmt::Result {
        let is_one_table = |a: &Block, b: &Block| {
            row_of(a).zip(row_of(b)).is_some_and(|(a, b)| a.widths == b.widths)
        };
        for group in blocks.chunk_by(is_one_table) {
            let table = group.first().and_then(row_of);
            if let Some(row) = table {
                let style = if row.is_relative { r#" style="width:100%""# } else { "" };
                writeln!(self.page, "<table{style}>")?;
            }
            for block in group {
                match &block.content {
                    Content::Row(row) => self.row(row, number)?,
                    Content::Paragraphs(paragraphs) => {
                        self.begin_block("div", number)?;
                        paragraphs.iter().try_for_each(|it| self.paragraph(it))?;
                        self.page.write_str("</div>\n")?;
                    }
                }
                number += 1;
            }
            self.page.write_str(if table.is_some() { "</table>\n" } else { "" })?;
        }
        Ok(())
    }

    fn row(&mut self, row: &Row, number: usize) -> fmt::Result {
        self.begin_block("tr", number)?;
        let (scale, unit) = match row.is_relative {
            true => (100.0 / row.widths.iter().sum::<i32>().max(1) as f32, "%"),
            false => (self.points_per_unit, "pt"),
        };
        for (cell, &width) in row.cells.iter().zip(&row.widths) {
            write!(self.page, r#"<td style="width:{:.1}{unit}">"#, width.max(0) as f32 * scale)?;
            cell.iter().try_for_each(|paragraph| self.paragraph(paragraph))?;
            self.page.write_str("</td>")?;
        }
        self.page.write_str("</tr>\n")
    }

    fn points(&self, units: impl Into<f32>) -> f32 {
        units.into() * self.points_per_unit
    }

    /// What comes before a tab is a box that reaches to the tab's stop.
    fn paragraph(&mut self, Paragraph { format, runs }: &Paragraph) -> fmt::Result {
        let font = runs.first().map_or(0, |run| run.font);
        // Lines in a small font are to be as low as it is.
        let size = self.site.document.fonts.as_ref().and_then(|it| it.fonts.get(usize::from(font)));
        write!(
            self.page,
            r#"<p style="font-size:{}pt"#,
            size.map_or(10.0, |it| it.points.min(10.0))
        )?;
        self.paragraph_style(format)?;
        self.page.write_str("\">")?;
        let left = self.points(format.left);
        let mut start = left + self.points(format.first_line);
        for line in runs.split_inclusive(|run| matches!(run.item, Item::LineBreak)) {
            for piece in line.split_inclusive(|run| matches!(run.item, Item::Tab)) {
                let [before @ .., Run { item: Item::Tab, .. }] = piece else {
                    self.runs(piece)?;
                    continue;
                };
                let stop = self.next_stop(format, start);
                write!(self.page, r#"<span class="tab" style="min-width:{:.1}pt">"#, stop - start)?;
                self.runs(before)?;
                self.page.write_str("</span>")?;
                start = stop;
            }
            start = left;
        }
        let is_empty = matches!(&runs[..], [Run { item: Item::Text(text), .. }] if text.is_empty());
        self.page.write_str(if is_empty { "<br></p>" } else { "</p>" })
    }

    /// A hanging indent is a stop too.
    fn next_stop(&self, format: &Format, after: f32) -> f32 {
        let tabs = &format.tabs;
        let tab = tabs.get(tabs.partition_point(|tab| self.points(*tab) <= after));
        let stops = tab.map(|tab| self.points(*tab)).into_iter().chain([self.points(format.left)]);
        let usual = ((after / DEFAULT_TAB_POINTS).floor() + 1.0) * DEFAULT_TAB_POINTS;
        stops.filter(|stop| *stop > after).reduce(f32::min).unwrap_or(usual)
    }

    fn paragraph_style(&mut self, format: &Format) -> fmt::Result {
        let hanging = format.first_line.min(0);
        // Beside a floating picture, the first line would else hang into it.
        if hanging != 0 {
            self.page.write_str(";display:flow-root")?;
        }
        let lengths = [
            ("padding-top", format.above.max(0)),
            ("padding-bottom", format.below.max(0)),
            ("margin-left", format.left + hanging),
            ("padding-left", -hanging),
            ("margin-right", format.right.max(0)),
            ("text-indent", format.first_line),
        ];
        for (name, units) in lengths.into_iter().filter(|(_, units)| *units != 0) {
            write!(self.page, ";{name}:{:.1}pt", self.points(units))?;
        }
        if let Some(alignment) = format.alignment {
            write!(self.page, ";text-align:{alignment}")?;
        }
        if format.is_one_line {
            self.page.write_str(";white-space:pre")?;
        }
        let has = |bit: u8| format.border & bit != 0;
        let line = match (has(DOUBLE_BORDER), has(THICK_BORDER)) {
            _ if has(DOTTED_BORDER) => "1px dotted",
            (true, _) => "3px double",
            (false, true) => "2px solid",
            (false, false) => "1px solid",
        };
        let sides = (1..).zip(["top", "left", "bottom", "right"]);
        let mut sides = sides.filter(|(bit, _)| has(BOX_BORDER | 1 << bit));
        sides.try_for_each(|(_, side)| write!(self.page, ";border-{side}:{line}"))
    }

    fn runs(&mut self, runs: &[Run]) -> fmt::Result {
        for group in runs.chunk_by(Run::shares_hotspot) {
            let hotspot = group.first().and_then(|run| run.hotspot.as_deref());
            if let Some(hotspot) = hotspot {
                self.begin_link(hotspot)?;
            }
            group.iter().try_for_each(|run| self.run(run))?;
            self.page.write_str(if hotspot.is_some() { "</a>" } else { "" })?;
            group.iter().try_for_each(|run| self.confess(run))?;
        }
        Ok(())
    }

    /// Says so if a picture is not all that its metafile has.
    fn confess(&mut self, run: &Run) -> fmt::Result {
        let Item::Picture { graphic, .. } = &run.item else { return Ok(()) };
        let shown = self.site.gallery.get(graphic).filter(|shown| shown.skipped_records > 0);
        let Some(Shown { stem, skipped_records, .. }) = shown else { return Ok(()) };
        let address = format_args!("{}{}/{stem}.wmf", self.root, gallery::FOLDER);
        let words =
            format_args!("[not drawn in full: {stem}.wmf; skipped records: {skipped_records}]");
        write!(self.page, r#"<a class="absent" href="{address}">{words}</a>"#)
    }

    fn run(&mut self, run: &Run) -> fmt::Result {
        match &run.item {
            Item::Text(text) => {
                write!(self.page, r#"<span class="f{}">{}</span>"#, run.font, Escaped(text))
            }
            Item::LineBreak => self.page.write_str("<br>"),
            Item::Tab => Ok(()),
            Item::Picture { graphic, side } => self.picture(graphic, *side),
            Item::Button { label, command } => self.button(label, command, run.hotspot.is_some()),
            Item::Window(text) => {
                write!(self.page, r#"<span class="absent">[{}]</span>"#, Escaped(text))
            }
        }
    }

    fn picture(&mut self, graphic: &Graphic, side: Option<&str>) -> fmt::Result {
        let Some(Shown { stem, picture, .. }) = self.site.gallery.get(graphic) else {
            return write!(
                self.page,
                r#"<span class="absent">[{} is lost]</span>"#,
                stem_of(graphic)
            );
        };
        let (root, folder, (width, height)) = (self.root, gallery::FOLDER, picture.screen_size());
        let extension = if picture.is_metafile() { "svg" } else { "png" };
        write!(self.page, r#"<img src="{root}{folder}/{stem}.{extension}" alt="" "#)?;
        write!(self.page, r#"width="{width}" height="{height}""#)?;
        if let Some(side) = side {
            write!(self.page, r#" class="{side}""#)?;
        }
        if picture.hotspots().flatten().next().is_none() {
            return self.page.write_str(">");
        }
        self.maps += 1;
        write!(self.page, r##" usemap="#m{0}"><map name="m{0}">"##, self.maps)?;
        let scale = |at: u32, pixels: u32, units: u32| {
            u64::from(at) * u64::from(pixels) / u64::from(units.max(1))
        };
        let (across, down) = (picture.width(), picture.height());
        for hotspot in picture.hotspots().flatten() {
            let [x, y, wide, high] = [hotspot.x(), hotspot.y(), hotspot.width(), hotspot.height()];
            let [left, right] = [x, x + wide].map(|at| scale(at, width, across));
            let [top, bottom] = [y, y + high].map(|at| scale(at, height, down));
            write!(self.page, r#"<area coords="{left},{top},{right},{bottom}""#)?;
            self.area(hotspot)?;
        }
        self.page.write_str("</map>")
    }
}
