//! Which characters the bytes of a help file stand for.

use crate::CodePage;

pub(super) const SYMBOL_CHARSET: u8 = 2;

/// The Symbol font from 0x20 to 0x7E, and from 0xA0 to 0xFE.
const SYMBOL_LOW: &str = " !∀#∃%&∋()∗+,−./0123456789:;<=>?≅ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ[∴]⊥_\
                          ‾αβχδεφγηιϕκλμνοπθρστυϖωξψζ{|}∼";
const SYMBOL_HIGH: &str = "\u{a0}ϒ′≤⁄∞ƒ♣♦♥♠↔←↑→↓°±″≥×∝∂•÷≠≡≈…⏐⎯↵ℵℑℜ℘⊗⊕∅∩∪⊃⊇⊄⊂⊆∈∉\
                           ∠∇®©™∏√⋅¬∧∨⇔⇐⇑⇒⇓◊⟨®©™∑⎛⎜⎝⎡⎢⎣⎧⎨⎩⎪\u{f0f0}⟩∫⌠⎮⌡⎞⎟⎠⎤⎥⎦⎫⎬⎭";
/// Those of Wingdings that serve as bullets, arrows and ticks.
#[rustfmt::skip]
const WINGDINGS: [(u8, char); 22] = [
    (0x46, '☞'), (0x4a, '☺'), (0x6c, '●'), (0x6d, '❍'), (0x6e, '■'), (0x6f, '□'), (0x71, '❑'),
    (0x72, '❒'), (0x73, '⬧'), (0x74, '⧫'), (0x75, '◆'), (0x76, '❖'), (0x77, '⬥'), (0x9f, '•'),
    (0xa7, '▪'), (0xa8, '◻'), (0xd8, '➢'), (0xdf, '←'), (0xe0, '→'), (0xe8, '➔'), (0xfb, '✗'),
    (0xfc, '✓'),
];
/// Where Windows itself keeps the characters of a symbol font.
const PRIVATE_SYMBOLS: u32 = 0xf000;

/// How the text in one typeface is read.
#[derive(Clone, Copy)]
pub(super) enum Charset {
    /// Some files set text in a face that is marked for another script, hence the second choice.
    Text {
        code_page: CodePage,
        otherwise: CodePage,
    },
    Symbol,
    Wingdings,
    OtherSymbols,
}

impl Charset {
    pub(super) fn of_face(face: &str, charset: u8, otherwise: CodePage) -> Self {
        match face.to_ascii_lowercase().as_str() {
            "symbol" => Self::Symbol,
            "wingdings" => Self::Wingdings,
            _ if charset == SYMBOL_CHARSET => Self::OtherSymbols,
            _ => Self::Text { code_page: of_charset(charset).unwrap_or(otherwise), otherwise },
        }
    }

    pub(super) fn decode(self, bytes: &[u8]) -> String {
        let Self::Text { code_page, otherwise } = self else {
            let private = |byte| char::from_u32(PRIVATE_SYMBOLS + u32::from(byte));
            let character = |&byte| self.symbol(byte).or_else(|| private(byte));
            return bytes.iter().filter_map(character).collect();
        };
        let is_whole = |text: &String| !text.contains(char::REPLACEMENT_CHARACTER);
        match code_page.decode(bytes) {
            text if is_whole(&text) => text,
            text => Some(otherwise.decode(bytes)).filter(is_whole).unwrap_or(text),
        }
    }

    fn symbol(self, byte: u8) -> Option<char> {
        match (self, byte) {
            (_, b' ') => Some(' '),
            (Self::Symbol, 0x20..0xa0) => SYMBOL_LOW.chars().nth(usize::from(byte - 0x20)),
            (Self::Symbol, 0xa0..) => SYMBOL_HIGH.chars().nth(usize::from(byte - 0xa0)),
            (Self::Wingdings, _) => WINGDINGS.iter().find(|it| it.0 == byte).map(|it| it.1),
            _ => None,
        }
    }
}

/// The code page of a Windows character set, unless it is the default one.
pub(super) fn of_charset(charset: u8) -> Option<CodePage> {
    CodePage::new(match charset {
        0x4d => 10000,
        0x80 => 932,
        0x81 => 949,
        0x86 => 936,
        0x88 => 950,
        0xa1 => 1253,
        0xa2 => 1254,
        0xa3 => 1258,
        0xb1 => 1255,
        0xb2 => 1256,
        0xba => 1257,
        0xcc => 1251,
        0xde => 874,
        0xee => 1250,
        _ => return None,
    })
}

/// The code page of a locale, unless it is the western one.
pub(super) fn of_locale(lcid: u16) -> Option<CodePage> {
    CodePage::new(match (lcid & 0x3ff, lcid) {
        (_, 0x0804 | 0x1004) => 936,
        (_, 0x0c1a | 0x1c1a | 0x201a | 0x082c | 0x0843) => 1251,
        (0x04, _) => 950,
        (0x11, _) => 932,
        (0x12, _) => 949,
        (0x1e, _) => 874,
        (0x05 | 0x0e | 0x15 | 0x18 | 0x1a | 0x1b | 0x1c | 0x24, _) => 1250,
        (0x02 | 0x19 | 0x22 | 0x23 | 0x2f | 0x3f | 0x40 | 0x44 | 0x50, _) => 1251,
        (0x08, _) => 1253,
        (0x1f | 0x2c | 0x43, _) => 1254,
        (0x0d, _) => 1255,
        (0x01 | 0x20 | 0x29, _) => 1256,
        (0x25..=0x27, _) => 1257,
        (0x2a, _) => 1258,
        _ => return None,
    })
}

/// The language of a code page that has but one. Browsers choose the form of a character by it.
pub(super) fn language_of(code_page: CodePage) -> Option<&'static str> {
    Some(match code_page.number() {
        874 => "th",
        932 => "ja",
        936 => "zh-Hans",
        949 => "ko",
        950 => "zh-Hant",
        _ => return None,
    })
}
