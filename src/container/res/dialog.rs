//! Dialogs: 16-bit and 32-bit, each in the plain and the extended form.

use zerocopy::little_endian::I16;

use super::script::{self, quoted};
use super::{Decoded, Resource};
use crate::container::shared::resource::{Dialect, Id, Text};
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::{Properties, Result};

const EXTENDED_SIGNATURE: &[u8] = b"\x01\0\xff\xff";
const HAS_FONT: u32 = 0x40;
/// A compiler adds this to the style of a dialog that has a caption.
const CAPTION_STYLE: u32 = 0x00c0_0000;
/// And this to that of every control: `WS_CHILD | WS_VISIBLE`.
const CONTROL_STYLE: u32 = 0x5000_0000;
const FIRST_CLASS: u8 = 0x80;
const CLASSES: [&str; 6] = ["button", "edit", "static", "listbox", "scrollbar", "combobox"];

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
struct Place {
    x: I16,
    y: I16,
    width: I16,
    height: I16,
}

/// The order of the extended form.
#[derive(Default, FromBytes)]
#[repr(C)]
struct Styles {
    help_id: Le32,
    extended: Le32,
    style: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct FontDetails {
    weight: Le16,
    italic: u8,
    charset: u8,
}

struct Font {
    points: u16,
    details: Option<FontDetails>,
    face: Text,
}

struct Control {
    styles: Styles,
    place: Place,
    id: u32,
    class: Id,
    text: Id,
    data: Vec<u8>,
}

struct Dialog {
    is_extended: bool,
    styles: Styles,
    place: Place,
    menu: Option<Id>,
    class: Option<Id>,
    caption: Text,
    font: Option<Font>,
    controls: Vec<Control>,
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    dialect: Dialect,
    is_extended: bool,
}

pub(super) fn decode(resource: &Resource, cursor: Cursor<'_>, dialect: Dialect) -> Result<Decoded> {
    let is_extended = cursor.rest().starts_with(EXTENDED_SIGNATURE);
    let dialog = Reader { cursor, dialect, is_extended }.dialog()?;
    Ok(Decoded { properties: dialog.properties(), statement: dialog.statement(resource) })
}

impl Reader<'_> {
    fn dialog(&mut self) -> Result<Dialog> {
        let (dialect, is_extended) = (self.dialect, self.is_extended);
        self.cursor.take(if is_extended { EXTENDED_SIGNATURE.len() } else { 0 })?;
        let styles = self.styles()?;
        let count = dialect.count(&mut self.cursor)?;
        let place = self.cursor.read()?;
        let menu = dialect.id(&mut self.cursor)?.if_given();
        let class = dialect.id(&mut self.cursor)?.if_given();
        let caption = dialect.text(&mut self.cursor)?;
        let font = (styles.style.get() & HAS_FONT != 0).then(|| self.font()).transpose()?;
        let controls = (0..count).map(|_| self.control()).collect::<Result<_>>()?;
        Ok(Dialog { is_extended, styles, place, menu, class, caption, font, controls })
    }

    fn styles(&mut self) -> Result<Styles> {
        if self.is_extended {
            return self.cursor.read();
        }
        let style = self.cursor.read()?;
        let extended = if self.dialect == Dialect::Win32 { self.cursor.read()? } else { 0.into() };
        Ok(Styles { style, extended, ..Styles::default() })
    }

    fn font(&mut self) -> Result<Font> {
        let points = self.cursor.read::<Le16>()?.get();
        let details = self.is_extended.then(|| self.cursor.read()).transpose()?;
        Ok(Font { points, details, face: self.dialect.text(&mut self.cursor)? })
    }

    fn control(&mut self) -> Result<Control> {
        let (dialect, is_32_bit) = (self.dialect, self.dialect == Dialect::Win32);
        self.cursor.align(if is_32_bit { 4 } else { 1 });
        let leading_styles = (is_32_bit || self.is_extended).then(|| self.styles()).transpose()?;
        let place = self.cursor.read()?;
        let id = match self.is_extended {
            true => self.cursor.read::<Le32>()?.get(),
            false => self.cursor.read::<Le16>()?.get().into(),
        };
        let styles = leading_styles.map_or_else(|| self.styles(), Ok)?;
        let class = match self.cursor.rest().first() {
            Some(FIRST_CLASS..) if !is_32_bit => Id::Number(self.cursor.read::<u8>()?.into()),
            _ => dialect.id(&mut self.cursor)?,
        };
        let text = dialect.id(&mut self.cursor)?;
        let data_len = match self.is_extended {
            true => self.cursor.read::<Le16>()?.get().into(),
            false => dialect.count(&mut self.cursor)?,
        };
        Ok(Control { styles, place, id, class, text, data: self.cursor.take(data_len)?.to_vec() })
    }
}

fn window_properties(styles: &Styles, place: Place, is_extended: bool) -> Properties {
    Properties::new()
        .with("x", place.x.get())
        .with("y", place.y.get())
        .with("width", place.width.get())
        .with("height", place.height.get())
        .with("style", styles.style.get())
        .with("extended_style", styles.extended.get())
        .with_some("help_id", is_extended.then_some(styles.help_id.get()))
}

impl Place {
    fn script(self) -> String {
        let number = |it: I16| if it.get() < 0 { format!("({it})") } else { it.to_string() };
        [self.x, self.y, self.width, self.height].map(number).join(", ")
    }
}

/// A style without the bits that a compiler would add.
fn exact_style(style: u32, implied: u32) -> String {
    match implied & !style {
        0 => format!("{style:#010x}"),
        unwanted => format!("{style:#010x} | NOT {unwanted:#010x}"),
    }
}

impl Control {
    fn standard_class(&self) -> Option<&'static str> {
        let index = self.class.number()?.checked_sub(FIRST_CLASS.into())?;
        CLASSES.get(usize::from(index)).copied()
    }

    fn properties(&self, is_extended: bool) -> Properties {
        let class = self.standard_class().map_or_else(|| (&self.class).into(), crate::Value::from);
        Properties::new()
            .with("id", self.id)
            .with("class", class)
            .with("text", &self.text)
            .and(window_properties(&self.styles, self.place, is_extended))
            .with_some("data", Some(&self.data[..]).filter(|data| !data.is_empty()))
    }

    fn line(&self, is_extended: bool) -> Option<String> {
        // By name, windres would store the class as text.
        let class = match self.class.number() {
            Some(number) => format!("{number:#x}"),
            None => script::id(&self.class),
        };
        let style = exact_style(self.styles.style.get(), CONTROL_STYLE);
        let text = match &self.text {
            Id::Name(text) => quoted(text),
            number => number.to_string(),
        };
        let (id, place) = (self.id, self.place.script());
        let mut line = format!("  CONTROL {text}, {id}, {class}, {style}, {place}");
        match (self.styles.extended.get(), self.styles.help_id.get()) {
            (0, 0) => {}
            (extended, 0) => line += &format!(", {extended:#x}"),
            (extended, help_id) => line += &format!(", {extended:#x}, {help_id}"),
        }
        if !self.data.is_empty() {
            let bytes = self.data.iter().map(|byte| format!("\\{byte:03o}"));
            line += &is_extended.then(|| format!(" BEGIN \"{}\" END", String::from_iter(bytes)))?;
        }
        let remark = self.standard_class().map(|name| format!(" // {name}"));
        Some(line + &remark.unwrap_or_default() + "\n")
    }
}

impl Dialog {
    fn properties(&self) -> Properties {
        let font = self.font.as_ref().map(|font| {
            let details = font.details.as_ref();
            Properties::new()
                .with("face", &font.face)
                .with("points", font.points)
                .with_some("weight", details.map(|it| it.weight.get()))
                .with_some("italic", details.map(|it| it.italic != 0))
                .with_some("charset", details.map(|it| it.charset))
        });
        Properties::new()
            .with("extended", self.is_extended)
            .with("caption", &self.caption)
            .and(window_properties(&self.styles, self.place, self.is_extended))
            .with_some("menu", self.menu.as_ref())
            .with_some("class", self.class.as_ref())
            .with_some("font", font)
            .with_list("controls", self.controls.iter().map(|it| it.properties(self.is_extended)))
    }

    fn statement(&self, resource: &Resource) -> Option<String> {
        let keyword = if self.is_extended { "DIALOGEX" } else { "DIALOG" };
        let mut script = format!("{} {}", script::opening(resource, keyword), self.place.script());
        if self.styles.help_id != 0 {
            script += &format!(", {}", self.styles.help_id);
        }
        let implied = if self.caption.is_empty() { 0 } else { CAPTION_STYLE };
        if !self.caption.is_empty() {
            script += &format!("\nCAPTION {}", quoted(&self.caption));
        }
        script += &format!("\nSTYLE {}", exact_style(self.styles.style.get(), implied));
        if self.styles.extended != 0 {
            script += &format!("\nEXSTYLE {:#x}", self.styles.extended.get());
        }
        for (keyword, id) in [("MENU", &self.menu), ("CLASS", &self.class)] {
            script.extend(id.as_ref().map(|id| format!("\n{keyword} {}", script::id(id))));
        }
        if let Some(Font { points, details, face }) = &self.font {
            script += &format!("\nFONT {points}, {}", quoted(face));
            if let Some(FontDetails { weight, italic, charset }) = details {
                script += &format!(", {weight}, {italic}, {charset}");
            }
        }
        script += &script::begin(resource);
        for control in &self.controls {
            script += &control.line(self.is_extended)?;
        }
        Some(script + "END\n")
    }
}
