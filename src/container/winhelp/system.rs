//! `|SYSTEM`: which compiler wrote the file, how it is packed, and the options of its project.

use super::FORMAT;
use super::reading::without_returns;
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at, until_nul};
use crate::{CodePage, Error, Properties, Result, Timestamp, Value};

const MAGIC: u16 = 0x036c;
const LAST_HC30: u16 = 16;
const MEDIA_VIEW: u16 = 27;
const LZ77: u16 = 4;
const LZ77_SMALL_BLOCKS: u16 = 8;
const MOST_RECORDS: usize = 4096;

const TITLE: u16 = 1;
const COPYRIGHT: u16 = 2;
const CONTENTS: u16 = 3;
const MACRO: u16 = 4;
const ICON: u16 = 5;
const WINDOW: u16 = 6;
const CITATION: u16 = 8;
const LOCALE: u16 = 9;
const CONTENTS_FILE: u16 = 10;
const CHARSETS: u16 = 11;
const DIALOG_FONT: u16 = 12;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: Le16,
    minor: Le16,
    major: Le16,
    generated: Le32,
    flags: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Window {
    valid_fields: Le16,
    class: [u8; 10],
    name: [u8; 9],
    caption: [u8; 51],
    frame: [Le16; 4],
    show: Le16,
    colours: [[u8; 4]; 2],
}

pub(super) struct System {
    header: Header,
    records: Vec<(u16, Vec<u8>)>,
    /// Why the records could not be read to their end.
    pub(super) failure: Option<Error>,
}

impl System {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, bytes, 0);
        let header: Header = cursor.read()?;
        if header.magic.get() != MAGIC {
            return Err(Error::malformed("its signature is missing"));
        }
        let mut system = Self { header, records: Vec::new(), failure: None };
        system.failure = system.read_records(cursor).err();
        Ok(system)
    }

    fn read_records(&mut self, mut cursor: Cursor<'_>) -> Result<()> {
        if self.is_hc30() {
            self.records.push((TITLE, until_nul(cursor.rest()).into()));
            return Ok(());
        }
        while cursor.rest().len() >= size_of::<[Le16; 2]>() {
            if self.records.len() == MOST_RECORDS {
                return Err(cursor.corrupt(format_args!("it has over {MOST_RECORDS} records")));
            }
            let [kind, len] = cursor.read::<[Le16; 2]>()?.map(Le16::get);
            self.records.push((kind, cursor.take(len.into())?.into()));
        }
        Ok(())
    }

    pub(super) fn is_hc30(&self) -> bool {
        self.header.minor.get() <= LAST_HC30
    }

    fn is_media_view(&self) -> bool {
        self.header.minor.get() == MEDIA_VIEW
    }

    pub(super) fn is_packed(&self) -> bool {
        !self.is_hc30() && self.header.flags.get() & (LZ77 | LZ77_SMALL_BLOCKS) != 0
    }

    pub(super) fn block_len(&self) -> usize {
        if self.is_hc30() || self.header.flags.get() == LZ77_SMALL_BLOCKS { 2048 } else { 4096 }
    }

    pub(super) fn generated(&self) -> Option<Timestamp> {
        let seconds = self.header.generated.get();
        (seconds != 0).then(|| Timestamp::from_unix(seconds.into()))
    }

    pub(super) fn title(&self, code_page: CodePage) -> Option<String> {
        self.texts(TITLE, code_page).next()
    }

    pub(super) fn stored_title(&self) -> &[u8] {
        self.all(TITLE).next().map(until_nul).unwrap_or_default()
    }

    pub(super) fn contents_file(&self, code_page: CodePage) -> Option<String> {
        self.texts(CONTENTS_FILE, code_page).next()
    }

    pub(super) fn copyright(&self, code_page: CodePage) -> Option<String> {
        self.texts(COPYRIGHT, code_page).next()
    }

    /// Those that WinHelp runs when it opens the file.
    pub(super) fn macros(&self, code_page: CodePage) -> impl Iterator<Item = String> {
        self.texts(MACRO, code_page)
    }

    pub(super) fn icon(&self) -> Option<&[u8]> {
        self.all(ICON).next()
    }

    /// The offset of the topic that opens first.
    pub(super) fn contents(&self) -> Option<u32> {
        record_at(self.all(CONTENTS).next()?, 0).map(Le32::get)
    }

    /// One for each typeface. MediaView gives the record another meaning.
    pub(super) fn charsets(&self) -> &[u8] {
        self.all(CHARSETS).find(|_| !self.is_media_view()).unwrap_or_default()
    }

    pub(super) fn lcid(&self) -> Option<u16> {
        let fields: [Le16; 5] = record_at(self.all(LOCALE).next()?, 0)?;
        fields.last().map(|lcid| lcid.get()).filter(|lcid| *lcid != 0)
    }

    fn all(&self, wanted: u16) -> impl Iterator<Item = &[u8]> {
        self.records.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, data)| &data[..])
    }

    fn texts(&self, kind: u16, code_page: CodePage) -> impl Iterator<Item = String> {
        self.all(kind).map(move |data| text(data, code_page)).filter(|text| !text.is_empty())
    }

    pub(super) fn properties(&self, code_page: CodePage) -> Properties {
        let compiler = match self.header.minor.get() {
            _ if self.is_hc30() => "HC30",
            MEDIA_VIEW => "MediaView",
            ..MEDIA_VIEW => "HC31",
            _ => "HCW 4",
        };
        let windows = self.all(WINDOW).filter_map(|data| window(data, code_page));
        let dialog_font =
            self.all(DIALOG_FONT).filter(|_| !self.is_media_view()).find_map(|data| {
                let ([points, _charset], face) = data.split_first_chunk()?;
                Some(format!("{}, {points} pt", text(face, code_page)))
            });
        let is_shown = |kind| match kind {
            CHARSETS | DIALOG_FONT => !self.is_media_view(),
            _ => matches!(kind, TITLE..=WINDOW | CITATION..=CONTENTS_FILE),
        };
        let others = self.records.iter().filter(|(kind, _)| !is_shown(*kind));
        let others = others.map(|(kind, data)| other_record(*kind, data, code_page));
        Properties::new()
            .with_some("title", self.title(code_page))
            .with_some("copyright", self.copyright(code_page))
            .with_some("citation", self.texts(CITATION, code_page).next())
            .with_some("generated", self.generated())
            .with("compiler", compiler)
            .with("system_major", self.header.major.get())
            .with("system_minor", self.header.minor.get())
            .with("system_flags", self.header.flags.get())
            .with("lz77", self.is_packed())
            .with_some("lcid", self.lcid())
            .with("code_page", code_page.number())
            .with_list("charsets", self.charsets().iter().copied())
            .with_some("contents_offset", self.contents())
            .with_some("contents_file", self.contents_file(code_page))
            .with_some("dialog_font", dialog_font)
            .with_list("macros", self.macros(code_page))
            .with_list("windows", windows)
            .with_list("other_records", others)
    }
}

fn text(field: &[u8], code_page: CodePage) -> String {
    without_returns(code_page.decode(until_nul(field)))
}

/// Most of MediaView's own records are strings.
fn other_record(kind: u16, data: &[u8], code_page: CodePage) -> Properties {
    let record = Properties::new().with("type", kind);
    let strings = data.split(|byte| *byte == 0).filter(|string| !string.is_empty());
    let is_text = |string: &[u8]| !string.iter().any(u8::is_ascii_control);
    match data.ends_with(&[0]) && data.len() > size_of::<Le32>() && strings.clone().all(is_text) {
        true => record
            .with("text", strings.map(|it| text(it, code_page)).collect::<Vec<_>>().join(", ")),
        false => record.with("data", data),
    }
}

fn window(data: &[u8], code_page: CodePage) -> Option<Properties> {
    let window: Window = record_at(data, 0)?;
    let is_valid = |field: usize| window.valid_fields.get() >> field & 1 != 0;
    let texts =
        [("class", &window.class[..]), ("name", &window.name), ("caption", &window.caption)];
    let texts = texts.map(|(key, field)| (key, text(field, code_page).into()));
    let keys = ["x", "y", "width", "height", "show"];
    let numbers = keys.into_iter().zip(window.frame.into_iter().chain([window.show]));
    let numbers = numbers.map(|(key, number)| (key, number.get().into()));
    let colours = ["colour", "banner_colour"].into_iter().zip(window.colours);
    let colours =
        colours.map(|(key, [r, g, b, _])| (key, format!("#{r:02x}{g:02x}{b:02x}").into()));
    // The windows of the multimedia viewer go on differently after the caption.
    let known = if data.len() == size_of::<Window>() { usize::MAX } else { texts.len() };
    // The last is only a flag, so that it shows when it is marked as valid.
    let fields = texts.into_iter().chain(numbers).chain(colours).chain([("on_top", true.into())]);
    let fields = fields.take(known).enumerate();
    Some(fields.filter(|(index, _)| is_valid(*index)).map(|(_, it): (_, (_, Value))| it).collect())
}
