//! `|SYSTEM`: which compiler wrote the file, how it is packed, and the options of its project.

use super::{FORMAT, charset};
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at, until_nul};
use crate::{CodePage, Error, Properties, Result, Timestamp, Value};

const MAGIC: u16 = 0x036c;
const LAST_HC30: u16 = 16;
const MEDIA_VIEW: u16 = 27;
const LZ77: u16 = 4;
const LZ77_SMALL_BLOCKS: u16 = 8;
const US_ENGLISH: u16 = 0x409;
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
    /// For text in a face that names no character set.
    pub(super) text_code_page: CodePage,
    /// For titles, keywords and other text that has no face.
    pub(super) code_page: CodePage,
    /// Why the records could not be read to their end.
    pub(super) failure: Option<Error>,
}

impl System {
    pub(super) fn parse(bytes: &[u8], chosen: Option<CodePage>) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, bytes, 0);
        let header: Header = cursor.read()?;
        if header.magic.get() != MAGIC {
            return Err(Error::malformed("its signature is missing"));
        }
        let western = CodePage::WINDOWS_WESTERN;
        let (records, failure) = (Vec::new(), None);
        let mut system =
            Self { header, records, text_code_page: western, code_page: western, failure };
        system.failure = system.read_records(cursor).err();
        let stated = chosen.or_else(|| charset::of_locale(system.lcid()?));
        system.text_code_page = stated.unwrap_or(western);
        system.code_page = stated.or_else(|| system.code_page_of_faces()).unwrap_or(western);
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

    /// East Asian projects often kept the compiler's default locale.
    fn code_page_of_faces(&self) -> Option<CodePage> {
        let mut pages = self.charsets().iter().filter_map(|charset| charset::of_charset(*charset));
        let is_default = self.lcid().is_none_or(|lcid| lcid == US_ENGLISH);
        pages.find(|page| is_default && charset::language_of(*page).is_some())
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

    pub(super) fn title(&self) -> Option<String> {
        self.texts(TITLE).next()
    }

    pub(super) fn copyright(&self) -> Option<String> {
        self.texts(COPYRIGHT).next()
    }

    /// Those that WinHelp runs when it opens the file.
    pub(super) fn macros(&self) -> impl Iterator<Item = String> {
        self.texts(MACRO)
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

    fn lcid(&self) -> Option<u16> {
        let fields: [Le16; 5] = record_at(self.all(LOCALE).next()?, 0)?;
        fields.last().map(|lcid| lcid.get()).filter(|lcid| *lcid != 0)
    }

    fn all(&self, wanted: u16) -> impl Iterator<Item = &[u8]> {
        self.records.iter().filter(move |(kind, _)| *kind == wanted).map(|(_, data)| &data[..])
    }

    fn text(&self, field: &[u8]) -> String {
        self.code_page.decode(until_nul(field))
    }

    fn texts(&self, kind: u16) -> impl Iterator<Item = String> {
        self.all(kind).map(|data| self.text(data)).filter(|text| !text.is_empty())
    }

    pub(super) fn properties(&self) -> Properties {
        let compiler = match self.header.minor.get() {
            _ if self.is_hc30() => "HC30",
            MEDIA_VIEW => "MediaView",
            ..MEDIA_VIEW => "HC31",
            _ => "HCW 4",
        };
        let windows = self.all(WINDOW).filter_map(|data| self.window(data));
        let dialog_font =
            self.all(DIALOG_FONT).filter(|_| !self.is_media_view()).find_map(|data| {
                let ([points, _charset], face) = data.split_first_chunk()?;
                Some(format!("{}, {points} pt", self.text(face)))
            });
        let is_shown = |kind| match kind {
            CHARSETS | DIALOG_FONT => !self.is_media_view(),
            _ => matches!(kind, TITLE..=WINDOW | CITATION..=CONTENTS_FILE),
        };
        let others = self.records.iter().filter(|(kind, _)| !is_shown(*kind));
        let others = others.map(|(kind, data)| self.other_record(*kind, data));
        Properties::new()
            .with_some("title", self.title())
            .with_some("copyright", self.copyright())
            .with_some("citation", self.texts(CITATION).next())
            .with_some("generated", self.generated())
            .with("compiler", compiler)
            .with("system_major", self.header.major.get())
            .with("system_minor", self.header.minor.get())
            .with("system_flags", self.header.flags.get())
            .with("lz77", self.is_packed())
            .with_some("lcid", self.lcid())
            .with("code_page", self.code_page.number())
            .with_list("charsets", self.charsets().iter().copied())
            .with_some("contents_offset", self.contents())
            .with_some("contents_file", self.texts(CONTENTS_FILE).next())
            .with_some("dialog_font", dialog_font)
            .with_list("macros", self.macros())
            .with_list("windows", windows)
            .with_list("other_records", others)
    }

    /// Most of MediaView's own records are strings.
    fn other_record(&self, kind: u16, data: &[u8]) -> Properties {
        let record = Properties::new().with("type", kind);
        let strings = data.split(|byte| *byte == 0).filter(|string| !string.is_empty());
        let is_text = |string: &[u8]| !string.iter().any(u8::is_ascii_control);
        match data.ends_with(&[0]) && data.len() > size_of::<Le32>() && strings.clone().all(is_text)
        {
            true => {
                record.with("text", strings.map(|it| self.text(it)).collect::<Vec<_>>().join(", "))
            }
            false => record.with("data", data),
        }
    }

    fn window(&self, data: &[u8]) -> Option<Properties> {
        let window: Window = record_at(data, 0)?;
        let is_valid = |field: usize| window.valid_fields.get() >> field & 1 != 0;
        let texts =
            [("class", &window.class[..]), ("name", &window.name), ("caption", &window.caption)];
        let texts = texts.map(|(key, field)| (key, self.text(field).into()));
        let keys = ["x", "y", "width", "height", "show"];
        let numbers = keys.into_iter().zip(window.frame.into_iter().chain([window.show]));
        let numbers = numbers.map(|(key, number)| (key, number.get().into()));
        let colours = ["colour", "banner_colour"].into_iter().zip(window.colours);
        let colours =
            colours.map(|(key, [r, g, b, _])| (key, format!("#{r:02x}{g:02x}{b:02x}").into()));
        // The windows of the multimedia viewer go on differently after the caption.
        let known = if data.len() == size_of::<Window>() { usize::MAX } else { texts.len() };
        // The last is only a flag, so that it shows when it is marked as valid.
        let fields =
            texts.into_iter().chain(numbers).chain(colours).chain([("on_top", true.into())]);
        let fields = fields.take(known).enumerate();
        Some(
            fields
                .filter(|(index, _)| is_valid(*index))
                .map(|(_, it): (_, (_, Value))| it)
                .collect(),
        )
    }
}
