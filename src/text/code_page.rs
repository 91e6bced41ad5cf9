//! The legacy character sets of DOS, Windows and the Macintosh.

use std::fmt::{self, Display};
use std::str::FromStr;

use encoding_rs::Encoding;
use oem_cp::code_table::{DECODING_TABLE_CP_MAP, ENCODING_TABLE_CP_MAP};

use super::mac_code_pages::MAC_CODE_PAGES;
use crate::{Error, Name, Result};

/// The code pages of the WHATWG encodings. DOS's come from a table of their own.
static WEB_ENCODINGS: &[(u16, &Encoding)] = &[
    (874, encoding_rs::WINDOWS_874),
    (932, encoding_rs::SHIFT_JIS),
    (936, encoding_rs::GBK),
    (949, encoding_rs::EUC_KR),
    (950, encoding_rs::BIG5),
    (1250, encoding_rs::WINDOWS_1250),
    (1251, encoding_rs::WINDOWS_1251),
    (1252, encoding_rs::WINDOWS_1252),
    (1253, encoding_rs::WINDOWS_1253),
    (1254, encoding_rs::WINDOWS_1254),
    (1255, encoding_rs::WINDOWS_1255),
    (1256, encoding_rs::WINDOWS_1256),
    (1257, encoding_rs::WINDOWS_1257),
    (1258, encoding_rs::WINDOWS_1258),
    (10000, encoding_rs::MACINTOSH),
    // The East Asian Mac code pages add a few characters to these, which are not decoded.
    (10001, encoding_rs::SHIFT_JIS),
    (10002, encoding_rs::BIG5),
    (10003, encoding_rs::EUC_KR),
    (10008, encoding_rs::GBK),
    (10007, encoding_rs::X_MAC_CYRILLIC),
    (20866, encoding_rs::KOI8_R),
    (20932, encoding_rs::EUC_JP),
    (21866, encoding_rs::KOI8_U),
    (28592, encoding_rs::ISO_8859_2),
    (28595, encoding_rs::ISO_8859_5),
    (28597, encoding_rs::ISO_8859_7),
    (28605, encoding_rs::ISO_8859_15),
    (54936, encoding_rs::GB18030),
    (65001, encoding_rs::UTF_8),
];

/// What follows `mac` in the labels of the Mac code pages among those.
const MAC_LABELS: [(u16, &str); 6] = [
    (10000, "roman"),
    (10001, "japanese"),
    (10002, "chinesetrad"),
    (10003, "korean"),
    (10007, "cyrillic"),
    (10008, "chinesesimp"),
];

/// A legacy character set, known by its Windows code page number.
///
/// ```
/// use sondage::CodePage;
///
/// assert_eq!("Shift_JIS".parse::<CodePage>()?.number(), 932);
/// assert_eq!("cp850".parse::<CodePage>()?.decode(b"caf\x82"), "café");
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CodePage(u16);

impl CodePage {
    pub(crate) const DOS_US: Self = Self(437);
    pub(crate) const WINDOWS_WESTERN: Self = Self(1252);
    pub(crate) const MAC_ROMAN: Self = Self(10000);
    pub(crate) const UTF_8: Self = Self(65001);

    /// The code page with this number, if it is one that can be decoded.
    pub fn new(number: u16) -> Option<Self> {
        let page = Self(number);
        let has_table = page.mac_table().is_some() || DECODING_TABLE_CP_MAP.contains_key(&number);
        (page.web_encoding().is_some() || has_table).then_some(page)
    }

    /// The code page that Mac OS knows by this text encoding number.
    pub(crate) fn of_mac_encoding(encoding: u8) -> Option<Self> {
        Self::new(match encoding {
            0..=7 | 29 => 10000 + u16::from(encoding),
            25 => 10008,
            35 => 10081,
            36 => 10082,
            37 => 10079,
            38 => 10010,
            _ => return None,
        })
    }

    /// The number by which Windows knows it.
    pub fn number(self) -> u16 {
        self.0
    }

    /// The text of `bytes`, with U+FFFD for what the code page does not define.
    pub fn decode(self, bytes: &[u8]) -> String {
        if let Some(table) = self.mac_table() {
            let character = |byte: &u8| match byte.checked_sub(0x80) {
                Some(index) => table[usize::from(index)],
                None => char::from(*byte),
            };
            return bytes.iter().map(character).collect();
        }
        match (self.web_encoding(), DECODING_TABLE_CP_MAP.get(&self.0)) {
            (Some(encoding), _) => encoding.decode_without_bom_handling(bytes).0.into_owned(),
            (None, Some(table)) => table.decode_string_lossy(bytes),
            (None, None) => String::from_utf8_lossy(bytes).into_owned(),
        }
    }

    /// The bytes of `text`, if the code page has all of its characters.
    pub(crate) fn encode(self, text: &str) -> Option<Vec<u8>> {
        if let Some(table) = self.mac_table() {
            let byte = |character: char| match character.is_ascii() {
                true => Some(character as u8),
                false => Some(0x80 + table.iter().position(|it| *it == character)? as u8),
            };
            return text.chars().map(byte).collect();
        }
        match self.web_encoding().map(|encoding| encoding.encode(text)) {
            Some((bytes, _, has_unmappable)) => (!has_unmappable).then(|| bytes.into_owned()),
            None => oem_cp::encode_string_checked(text, ENCODING_TABLE_CP_MAP.get(&self.0)?),
        }
    }

    /// A stored name. One that does not survive the way back shows its bytes, so that two names
    /// never print the same.
    pub(crate) fn name(self, stored: &[u8]) -> Name {
        if stored.is_ascii() || self == Self::UTF_8 {
            return Name::from_bytes(stored);
        }
        let text =
            Some(self.decode(stored)).filter(|it| self.encode(it).as_deref() == Some(stored));
        Name::from_legacy(stored, text.as_deref())
    }

    /// The bytes that [`name`](Self::name) would have made `name` from.
    pub(crate) fn stored_form(self, name: &Name) -> Option<Vec<u8>> {
        match name.to_text() {
            Some(text) => self.encode(&text),
            None => Some(name.to_bytes().into_owned()),
        }
    }

    fn mac_table(self) -> Option<&'static [char; 128]> {
        MAC_CODE_PAGES.iter().find(|(number, ..)| *number == self.0).map(|(.., table)| table)
    }

    fn web_encoding(self) -> Option<&'static Encoding> {
        WEB_ENCODINGS.iter().find(|(number, _)| *number == self.0).map(|(_, encoding)| *encoding)
    }
}

impl FromStr for CodePage {
    type Err = Error;

    /// Takes a number, alone or after `cp`, `ibm` or `windows-`, or a label such as `Shift_JIS`
    /// or `MacGreek`.
    fn from_str(label: &str) -> Result<Self> {
        let lower = label.trim().to_ascii_lowercase();
        let prefixes = ["cp", "ibm", "windows-", ""];
        let number = prefixes.iter().find_map(|prefix| lower.strip_prefix(prefix)?.parse().ok());
        let by_label = || {
            let encoding = Encoding::for_label(lower.as_bytes())?;
            WEB_ENCODINGS.iter().find(|(_, known)| *known == encoding).map(|(it, _)| Self(*it))
        };
        let by_mac_label = || {
            let label = lower.replace(['-', '_'], "");
            let label = label.trim_start_matches('x').strip_prefix("mac")?;
            let tables = MAC_CODE_PAGES.iter().map(|(number, label, _)| (*number, *label));
            tables.chain(MAC_LABELS).find(|(_, known)| *known == label).map(|(it, _)| Self(it))
        };
        let unknown = || Error::invalid_input(format_args!("there is no code page \"{label}\""));
        number.and_then(Self::new).or_else(by_mac_label).or_else(by_label).ok_or_else(unknown)
    }
}

impl Display for CodePage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
