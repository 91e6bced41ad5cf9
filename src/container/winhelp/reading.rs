//! Which code page each piece of text is read in.
//!
//! Translators kept the locale and the typefaces of the project that they began with, and the older
//! compilers store neither. So what the file states is weighed against the text itself.

use std::cell::RefCell;
use std::collections::HashMap;

use super::system::System;
use crate::CodePage;
use crate::text::charset::{self, Charset};
use crate::text::sample::{Sample, Script};

const WESTERN: CodePage = CodePage::WINDOWS_WESTERN;
/// The bytes above ASCII that it takes to tell a code page, and to overrule a stated one.
const ENOUGH_TO_GUESS: usize = 24;
const ENOUGH_TO_OVERRULE: usize = 64;

/// What the place of a text says of its code page.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Setting {
    /// A title, a keyword or a macro.
    Faceless,
    /// A face that names no character set.
    Unmarked,
    Marked(CodePage),
}

/// What a file and its reader state.
pub(super) struct Claims {
    pub(super) chosen: Option<CodePage>,
    /// That of the locale, unless that is the one which the compiler writes by default.
    locale: Option<CodePage>,
    has_locale: bool,
    /// Those of the faces, each once.
    marks: Vec<CodePage>,
}

#[derive(Clone, PartialEq)]
pub(super) struct Reading {
    pub(super) code_page: CodePage,
    unmarked: CodePage,
    /// Each mark of a face, and what is used in its place.
    marked: Vec<(CodePage, CodePage)>,
}

/// How a reading came about.
pub(super) struct Grounds {
    pub(super) source: &'static str,
    pub(super) notes: Vec<String>,
}

#[derive(Default)]
pub(super) struct Samples {
    all: Sample,
    by_setting: HashMap<Setting, Sample>,
}

/// Decodes by one reading, and gathers what a better one can be made from.
pub(super) struct Decoder<'a> {
    pub(super) claims: &'a Claims,
    pub(super) reading: Reading,
    pub(super) samples: RefCell<Samples>,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(claims: &'a Claims, reading: Reading) -> Self {
        Self { claims, reading, samples: RefCell::default() }
    }

    pub(super) fn plain(&self, bytes: &[u8]) -> String {
        self.decode(Setting::Faceless, bytes)
    }

    pub(super) fn decode(&self, setting: Setting, bytes: &[u8]) -> String {
        if !bytes.is_ascii() {
            let mut samples = self.samples.borrow_mut();
            samples.all.add(bytes);
            samples.by_setting.entry(setting).or_default().add(bytes);
        }
        let Reading { code_page: file, unmarked, marked } = &self.reading;
        let (code_page, otherwise) = match setting {
            Setting::Faceless => (*file, *file),
            Setting::Unmarked => (*unmarked, *file),
            Setting::Marked(mark) => match marked.iter().find(|it| it.0 == mark && it.1 != mark) {
                Some((_, used)) => (*used, self.claims.chosen.unwrap_or(mark)),
                None => (mark, *unmarked),
            },
        };
        without_returns(Charset::Text { code_page, otherwise }.decode(bytes))
    }
}

/// WinHelp draws nothing for a carriage return. One that parts two words leaves a space.
pub(super) fn without_returns(text: String) -> String {
    if !text.contains('\r') {
        return text;
    }
    let is_visible = |character: char| !character.is_whitespace();
    text.split('\r').fold(String::new(), |kept, piece| {
        let parts_words = kept.ends_with(is_visible) && piece.starts_with(is_visible);
        kept + if parts_words { " " } else { "" } + piece
    })
}

impl Claims {
    pub(super) fn new(system: Option<&System>, chosen: Option<CodePage>) -> Self {
        const US_ENGLISH: u16 = 0x409;
        let lcid = system.and_then(System::lcid);
        let locale = lcid.filter(|lcid| *lcid != US_ENGLISH);
        let locale = locale.map(|lcid| charset::of_locale(lcid).unwrap_or(WESTERN));
        let mut marks = Vec::new();
        let charsets = system.iter().flat_map(|system| system.charsets());
        for mark in charsets.filter_map(|it| charset::of_charset(*it)) {
            marks.extend(Some(mark).filter(|mark| !marks.contains(mark)));
        }
        Self { chosen, locale, has_locale: lcid.is_some(), marks }
    }

    pub(super) fn weigh(&self, samples: &Samples) -> Reading {
        let code_page = self.chosen.unwrap_or_else(|| self.of_file(samples));
        let none = Sample::default();
        let sample = |setting| samples.by_setting.get(&setting).unwrap_or(&none);
        // In a file of another script, such faces can be kept for Western names and signs.
        let is_western = self.chosen.is_none()
            && self.locale != Some(code_page)
            && Script::of(code_page) == Script::Other
            && sample(Setting::Unmarked).script() != Some(Script::Other);
        let of_mark = |mark| of_face(sample(Setting::Marked(mark)), mark, code_page);
        let marked = self.marks.iter().map(|&it| (it, self.chosen.unwrap_or_else(|| of_mark(it))));
        let unmarked = if is_western { WESTERN } else { code_page };
        Reading { code_page, unmarked, marked: marked.collect() }
    }

    fn of_file(&self, samples: &Samples) -> CodePage {
        let text = &samples.all;
        let evidence = |mark: &CodePage| {
            samples.by_setting.get(&Setting::Marked(*mark)).map_or(0, Sample::evidence)
        };
        // Word processors list a face for each European script, whether it is used or not.
        let counts = |mark: &CodePage| evidence(mark) > 0 || charset::language_of(*mark).is_some();
        let marks = self.marks.iter().copied().filter(|mark| counts(mark) && text.fits(*mark));
        match self.locale.or_else(|| marks.max_by_key(evidence)) {
            Some(stated) => overruling(text, stated).unwrap_or(stated),
            None => (text.detect())
                .filter(|it| text.evidence() >= ENOUGH_TO_GUESS && !text.reads_alike(*it, WESTERN))
                .unwrap_or(WESTERN),
        }
    }

    pub(super) fn grounds(&self, reading: &Reading, samples: &Samples) -> Grounds {
        let page = reading.code_page;
        if self.chosen.is_some() {
            return Grounds { source: "chosen", notes: Vec::new() };
        }
        let of_locale = self.locale.or(self.has_locale.then_some(WESTERN));
        let is_stored = of_locale == Some(page) || self.marks.contains(&page);
        let mut doubts = Vec::new();
        if page == WESTERN && samples.all.script() == Some(Script::Other) {
            doubts.push(format!("the text does not look Western, but is read in code page {page}"));
        } else if !samples.all.fits(page) && !samples.all.reads_alike(page, WESTERN) {
            doubts
                .push(format!("the text does not look like code page {page}, which it is read in"));
        } else if let Some(locale) = self.locale.filter(|locale| *locale != page) {
            doubts
                .push(format!("the locale has code page {locale}, but the text looks like {page}"));
        } else if !is_stored && page != WESTERN {
            doubts
                .push(format!("the file stores no code page, and {page} is guessed from its text"));
        }
        let has_words = |mark| {
            samples.by_setting.get(&Setting::Marked(mark)).is_some_and(|it| it.script().is_some())
        };
        let overruled = reading.marked.iter().filter(|it| it.0 != it.1 && has_words(it.0));
        doubts.extend(overruled.map(|(mark, used)| {
            format!("text in typefaces that are marked for code page {mark} is read in {used}")
        }));
        let notes = doubts.iter().map(|doubt| format!("{doubt}; --code-page chooses another"));
        Grounds { source: if is_stored { "stored" } else { "guessed" }, notes: notes.collect() }
    }
}

/// The code page that the text is plainly in, if that is not the stated one.
fn overruling(text: &Sample, stated: CodePage) -> Option<CodePage> {
    let (fits, is_latin) = (text.fits(stated), Script::of(stated) == Script::Latin);
    // The Latin code pages are too much alike to doubt one that somebody took care to state.
    let is_trusted = fits && is_latin && stated != WESTERN;
    let enough = if fits { ENOUGH_TO_OVERRULE } else { ENOUGH_TO_GUESS };
    let found = (!is_trusted && text.evidence() >= enough).then(|| text.detect());
    // However few its accents, Latin text is better off than where it has no characters.
    let is_western = || text.fits(WESTERN) && !text.is_valid_in(stated);
    found
        .flatten()
        .or_else(|| is_western().then_some(WESTERN))
        .filter(|it| !text.reads_alike(*it, stated))
}

/// The code page of the text in the faces that are marked for `mark`.
fn of_face(text: &Sample, mark: CodePage, file: CodePage) -> CodePage {
    if let Some(found) = overruling(text, mark) {
        return found;
    }
    // A system without an East Asian face sets its text in another, so nobody saw the mark.
    if mark == file || charset::language_of(mark).is_none() {
        return mark;
    }
    let is_latin = Script::of(file) == Script::Latin;
    match text.script() {
        Some(Script::Other) if text.fits(file) && text.detect() != Some(mark) => file,
        Some(Script::Other) => mark,
        _ if is_latin => file,
        Some(Script::Latin) => WESTERN,
        None => file,
    }
}
