//! Which characters the bytes of text in a Windows typeface stand for.

use crate::CodePage;

const SYMBOL_CHARSET: u8 = 2;

/// The Symbol font from 0x20 to 0x7E, and from 0xA0 to 0xFE.
const SYMBOL_LOW: &str = " !∀#∃%&∋()∗+,−./0123456789:;<=>?≅ΑΒΧΔΕΦΓΗΙϑΚΛΜΝΟΠΘΡΣΤΥςΩΞΨΖ[∴]⊥_\
                          ‾αβχδεφγηιϕκλμνοπθρστυϖωξψζ{|}∼";
const SYMBOL_HIGH: &str = "\u{a0}ϒ′≤⁄∞ƒ♣♦♥♠↔←↑→↓°±″≥×∝∂•÷≠≡≈…⏐⎯↵ℵℑℜ℘⊗⊕∅∩∪⊃⊇⊄⊂⊆∈∉\
                           ∠∇®©™∏√⋅¬∧∨⇔⇐⇑⇒⇓◊⟨®©™∑⎛⎜⎝⎡⎢⎣⎧⎨⎩⎪\u{f0f0}⟩∫⌠⎮⌡⎞⎟⎠⎤⎥⎦⎫⎬⎭";
/// The stretches of Wingdings that ordinary fonts can show, each by its first byte.
const WINGDINGS: [(u8, &str); 16] = [
    (0x21, "✏✂✁👓🔔📖🕯☎✆✉🖃📪📫📬📭📁📂📄🗏🗐🗄⌛⌨🖰🖲💻🖴🖫🖬✇✍"),
    (0x41, "✌👌👍👎☜☞☝☟✋☺😐☹💣☠⚐"),
    (0x51, "✈☼💧❄✝✞"),
    (0x58, "✠✡☪☯ॐ☸♈♉♊♋♌♍♎♏♐♑♒♓&&●❍■□◻❑❒⬧⧫◆❖⬥⌧⍓⌘❀✿❝❞"),
    (0x80, "⓪①②③④⑤⑥⑦⑧⑨⑩⓿❶❷❸❹❺❻❼❽❾❿"),
    (0x9e, "·•▪○"),
    (0xa4, "◉◎"),
    (0xa7, "▪◻"),
    (0xaa, "✦★✶✴✹✵"),
    (0xb6, "✰"),
    (0xd5, "⌫⌦⮘➢"),
    (0xdc, "➲"),
    (0xdf, "←→↑↓↖↗↙↘⬅➔⬆⬇⬉⬈⬋⬊"),
    (0xef, "⇦⇨⇧⇩⬄⇳⬁⬀⬃⬂"),
    (0xf9, "▭▫"),
    (0xfb, "✗✓☒☑"),
];
/// Where Windows itself keeps the characters of a symbol font.
const PRIVATE_SYMBOLS: u32 = 0xf000;

/// How the text in one typeface is read.
#[derive(Clone, Copy)]
pub(crate) enum Charset {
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
    /// That of a face that has no letters.
    pub(crate) fn of_symbols(face: &[u8], charset: u8) -> Option<Self> {
        match &face.to_ascii_lowercase()[..] {
            b"symbol" => Some(Self::Symbol),
            b"wingdings" => Some(Self::Wingdings),
            _ => (charset == SYMBOL_CHARSET).then_some(Self::OtherSymbols),
        }
    }

    pub(crate) fn decode(self, bytes: &[u8]) -> String {
        let Self::Text { code_page, otherwise } = self else {
            let private = |byte| char::from_u32(PRIVATE_SYMBOLS + u32::from(byte));
            let character = |&byte| self.symbol(byte).or_else(|| private(byte));
            return bytes.iter().filter(|byte| **byte != b'\r').filter_map(character).collect();
        };
        match code_page.decode(bytes) {
            text if is_whole(&text) => text,
            text => Some(otherwise.decode(bytes)).filter(|it| is_whole(it)).unwrap_or(text),
        }
    }

    fn symbol(self, byte: u8) -> Option<char> {
        match (self, byte) {
            (_, b' ') => Some(' '),
            (Self::Symbol, 0x20..0xa0) => SYMBOL_LOW.chars().nth(usize::from(byte - 0x20)),
            (Self::Symbol, 0xa0..) => SYMBOL_HIGH.chars().nth(usize::from(byte - 0xa0)),
            (Self::Wingdings, _) => {
                let (first, stretch) = WINGDINGS.iter().rfind(|(first, _)| *first <= byte)?;
                stretch.chars().nth(usize::from(byte - first))
            }
            _ => None,
        }
    }
}

/// Whether its code page had a character for every byte. Some give a control code for none.
pub(crate) fn is_whole(text: &str) -> bool {
    !text.contains(|it| matches!(it, char::REPLACEMENT_CHARACTER | '\u{80}'..='\u{9f}'))
}

/// The code page of a Windows character set, unless it is the default one.
pub(crate) fn of_charset(charset: u8) -> Option<CodePage> {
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
pub(crate) fn of_locale(lcid: u16) -> Option<CodePage> {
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
pub(crate) fn language_of(code_page: CodePage) -> Option<&'static str> {
    Some(match code_page.number() {
        874 => "th",
        932 => "ja",
        936 => "zh-Hans",
        949 => "ko",
        950 => "zh-Hant",
        _ => return None,
    })
}
