//! What legacy text itself shows of its Windows code page.

use std::collections::BTreeSet;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

use super::charset::is_whole;
use crate::CodePage;

/// No byte below this is the second of a character, in any code page.
const FIRST_TRAIL_BYTE: u8 = 0x40;
const KANA_LEAD_BYTES: [u8; 2] = [0x82, 0x83];
const LONGEST_WORD: usize = 2048;
const MOST_KEPT: usize = 16 << 10;
/// One stray byte rules a code page out for the detector, so it judges pieces, which then vote.
const PIECE_LEN: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Script {
    Latin,
    Other,
}

impl Script {
    pub(crate) fn of(code_page: CodePage) -> Self {
        match code_page.number() {
            1250 | 1252 | 1254 | 1257 | 1258 | 10000 => Self::Latin,
            _ => Self::Other,
        }
    }

    /// A lone symbol, or a line that is drawn with one, shows nothing.
    fn of_word(word: &[u8]) -> Option<Self> {
        let (high, letters) = (high_bytes(word), word.iter().filter(|it| it.is_ascii_alphabetic()));
        let (letters, mut triples) = (letters.count(), word.windows(3));
        // The second bytes of kana are mostly those of ASCII letters.
        let kana = word.iter().filter(|byte| KANA_LEAD_BYTES.contains(byte)).count();
        if high == 0 || triples.clone().any(|it| it[0] == it[1] && it[1] == it[2]) {
            None
        } else if triples.any(|it| high_bytes(it) == 3) || high >= 2 && letters == 0 || kana >= 2 {
            Some(Self::Other)
        } else {
            (letters > high).then_some(Self::Latin)
        }
    }
}

fn high_bytes(bytes: &[u8]) -> usize {
    bytes.iter().filter(|byte| !byte.is_ascii()).count()
}

#[derive(Default)]
struct Words {
    distinct: BTreeSet<Vec<u8>>,
    kept_len: usize,
    /// The bytes above ASCII in all that were met.
    weight: usize,
}

/// The words of a text that are not plain ASCII, in bounded memory.
#[derive(Default)]
pub(crate) struct Sample {
    latin: Words,
    other: Words,
}

impl Sample {
    pub(crate) fn add(&mut self, text: &[u8]) {
        for word in text.split(|byte| *byte < FIRST_TRAIL_BYTE) {
            let words = match Script::of_word(word) {
                Some(Script::Latin) => &mut self.latin,
                Some(Script::Other) => &mut self.other,
                None => continue,
            };
            words.weight += high_bytes(word);
            let has_room = words.kept_len < MOST_KEPT && word.len() <= LONGEST_WORD;
            if has_room && words.distinct.insert(word.into()) {
                words.kept_len += word.len();
            }
        }
    }

    /// Text in other scripts has Latin words in it more often than the reverse.
    pub(crate) fn script(&self) -> Option<Script> {
        match (self.latin.weight, self.other.weight) {
            (0, 0) => None,
            (latin, other) if other > latin / 4 => Some(Script::Other),
            _ => Some(Script::Latin),
        }
    }

    fn words(&self) -> impl Iterator<Item = &[u8]> {
        let words = if self.script() == Some(Script::Other) { &self.other } else { &self.latin };
        words.distinct.iter().map(Vec::as_slice)
    }

    /// How many bytes above ASCII there are to judge by.
    pub(crate) fn evidence(&self) -> usize {
        self.words().map(high_bytes).sum()
    }

    /// Whether the code page has characters for nearly all of it.
    pub(crate) fn is_valid_in(&self, code_page: CodePage) -> bool {
        let broken = self.words().filter(|word| !is_whole(&code_page.decode(word))).count();
        broken <= self.words().count() / 10
    }

    /// Whether the code page is also one for its script.
    pub(crate) fn fits(&self, code_page: CodePage) -> bool {
        self.script() == Some(Script::of(code_page)) && self.is_valid_in(code_page)
    }

    pub(crate) fn reads_alike(&self, one: CodePage, other: CodePage) -> bool {
        self.words().all(|word| one.decode(word) == other.decode(word))
    }

    /// The code page that two thirds of it are found to be in.
    pub(crate) fn detect(&self) -> Option<CodePage> {
        let mut pieces: Vec<Vec<u8>> = Vec::new();
        for word in self.words() {
            match pieces.last_mut().filter(|piece| piece.len() < PIECE_LEN) {
                Some(piece) => piece.extend([b" ", word].concat()),
                None => pieces.push(word.into()),
            }
        }
        let votes: Vec<_> = pieces.iter().map(|piece| (detect(piece), piece.len())).collect();
        let all: usize = pieces.iter().map(Vec::len).sum();
        let support = |page| votes.iter().filter(|it| it.0 == Some(page)).map(|it| it.1).sum();
        let is_clear = |page: &CodePage| usize::saturating_mul(support(*page), 3) >= all * 2;
        let is_plausible =
            |page: &CodePage| self.script() == Some(Script::Other) || self.fits(*page);
        votes.iter().filter_map(|it| it.0).find(is_clear).filter(is_plausible)
    }
}

/// Windows had one code page for a script, so that stands for the others of the web.
fn detect(text: &[u8]) -> Option<CodePage> {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(text, false);
    detector.feed(b" ", true);
    match detector.guess(None, Utf8Detection::Deny).name() {
        "KOI8-U" | "IBM866" | "ISO-8859-5" => CodePage::new(1251),
        "ISO-8859-7" => CodePage::new(1253),
        "ISO-8859-8" => CodePage::new(1255),
        "ISO-8859-6" => CodePage::new(1256),
        "ISO-8859-2" | "ISO-8859-4" | "ISO-8859-13" | "EUC-JP" => None,
        name => name.parse().ok(),
    }
}
