//! Names as they are stored, and their reversible printed form.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::{self, Display, Write};
use std::hash::{Hash, Hasher};

/// How the empty name prints, so that it still is a component of a path.
const EMPTY: &str = r"\u{}";

/// The name of an entry or a stream.
///
/// A name prints as stored, with no normalisation. A backslash prints as `\\`; a control
/// character, a slash or a byte that is not text as `\xNN`; a lone surrogate as `\u{d800}`.
/// Names are equal when they print the same, and [`Name::parse`] reads the printed form back.
///
/// ```
/// use sondage::Name;
///
/// let name = Name::from_bytes(b"a/b\n\xff");
/// assert_eq!(name.as_str(), r"a\x2fb\x0a\xff");
/// assert_eq!(Name::parse(name.as_str()).to_bytes(), &b"a/b\n\xff"[..]);
/// ```
#[derive(Clone)]
pub struct Name {
    printed: Box<str>,
    stored: Stored,
}

/// The printed form is reversible, so most names need not keep a second copy.
#[derive(Clone)]
enum Stored {
    Bytes,
    Utf16,
    Other(Box<[u8]>),
}

#[derive(Clone, Copy)]
enum Unit {
    Char(char),
    Byte(u8),
    Surrogate(u16),
}

impl Name {
    /// A name stored as bytes, which are shown as UTF-8 as far as they are that.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        if let Ok(text) = str::from_utf8(bytes)
            && is_plain(text)
        {
            return Self { printed: text.into(), stored: Stored::Bytes };
        }
        let units = bytes.utf8_chunks().flat_map(|chunk| {
            let invalid = chunk.invalid().iter().copied().map(Unit::Byte);
            chunk.valid().chars().map(Unit::Char).chain(invalid)
        });
        Self::from_units(units, Stored::Bytes)
    }

    /// A name stored as UTF-16, in which lone surrogates may occur.
    pub fn from_utf16(units: impl IntoIterator<Item = u16>) -> Self {
        let units = char::decode_utf16(units).map(|unit| match unit {
            Ok(character) => Unit::Char(character),
            Err(lone) => Unit::Surrogate(lone.unpaired_surrogate()),
        });
        Self::from_units(units, Stored::Utf16)
    }

    /// Reads a printed name back. A backslash that starts no escape stands for itself.
    pub fn parse(printed: &str) -> Self {
        Self::from_units(units_of(printed), Stored::Bytes)
    }

    /// A name in a legacy code page, which decodes to `text` if it decodes at all.
    pub(crate) fn from_legacy(stored: &[u8], text: Option<&str>) -> Self {
        let form = Stored::Other(stored.into());
        match text {
            Some(text) => Self::from_units(text.chars().map(Unit::Char), form),
            None => Self::from_units(stored.iter().copied().map(unit_of_byte), form),
        }
    }

    /// Swaps slashes and colons as macOS does. The swap is its own inverse.
    pub(crate) fn with_mac_separators(self) -> Self {
        if !self.printed.contains([':', '\\']) {
            return self;
        }
        let swapped = self.units().map(|unit| match unit {
            Unit::Char('/') => Unit::Char(':'),
            Unit::Char(':') => Unit::Char('/'),
            other => other,
        });
        Self::from_units(swapped, Stored::Other(self.stored().into()))
    }

    fn from_units(units: impl Iterator<Item = Unit>, stored: Stored) -> Self {
        let mut printed = String::with_capacity(units.size_hint().1.unwrap_or(0).min(1024));
        units.for_each(|unit| unit.print(&mut printed));
        let printed = match printed.as_str() {
            "" => EMPTY.into(),
            "." => r"\x2e".into(),
            ".." => r"\x2e\x2e".into(),
            _ => printed.into(),
        };
        Self { printed, stored }
    }

    fn units(&self) -> impl Iterator<Item = Unit> {
        units_of(&self.printed)
    }

    /// The printed form, which is safe in a terminal and in a path.
    pub fn as_str(&self) -> &str {
        &self.printed
    }

    /// The stored bytes: little-endian for a UTF-16 name, else as on disk.
    pub fn stored(&self) -> Cow<'_, [u8]> {
        match &self.stored {
            Stored::Bytes => self.to_bytes(),
            Stored::Utf16 => {
                self.to_utf16().unwrap_or_default().into_iter().flat_map(u16::to_le_bytes).collect()
            }
            Stored::Other(bytes) => Cow::Borrowed(bytes),
        }
    }

    /// The name without escapes, as UTF-8. Bytes that are not text stay as they are.
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        if !self.printed.contains('\\') {
            return Cow::Borrowed(self.printed.as_bytes());
        }
        let mut bytes = Vec::with_capacity(self.printed.len());
        for unit in self.units() {
            match unit {
                Unit::Char(character) => bytes.extend(character.encode_utf8(&mut [0; 4]).bytes()),
                Unit::Byte(byte) => bytes.push(byte),
                // The three bytes that UTF-8 would use, if it allowed surrogates.
                Unit::Surrogate(lone) => {
                    bytes.extend([
                        0xed,
                        0x80 | (lone >> 6 & 0x3f) as u8,
                        0x80 | (lone & 0x3f) as u8,
                    ]);
                }
            }
        }
        Cow::Owned(bytes)
    }

    /// The name without escapes, if all of it is text.
    pub fn to_text(&self) -> Option<Cow<'_, str>> {
        if !self.printed.contains('\\') {
            return Some(Cow::Borrowed(&self.printed));
        }
        let as_char = |unit: Unit| if let Unit::Char(c) = unit { Some(c) } else { None };
        self.units().map(as_char).collect()
    }

    /// The name as UTF-16, unless it holds bytes that are not text.
    pub fn to_utf16(&self) -> Option<Vec<u16>> {
        let mut encoded = Vec::with_capacity(self.printed.len());
        for unit in self.units() {
            match unit {
                Unit::Char(character) => encoded.extend(&*character.encode_utf16(&mut [0; 2])),
                Unit::Surrogate(lone) => encoded.push(lone),
                Unit::Byte(_) => return None,
            }
        }
        Some(encoded)
    }
}

/// Whether text prints as it is. 0xc2 leads the C1 controls, among others.
fn is_plain(text: &str) -> bool {
    !matches!(text, "" | "." | "..")
        && text.bytes().all(|byte| !matches!(byte, 0..0x20 | 0x7f | 0xc2 | b'/' | b'\\'))
}

fn unit_of_byte(byte: u8) -> Unit {
    if byte.is_ascii() { Unit::Char(byte.into()) } else { Unit::Byte(byte) }
}

impl Unit {
    #[inline]
    fn print(self, out: &mut String) {
        match self {
            Self::Char(plain @ ' '..='~') if plain != '/' && plain != '\\' => out.push(plain),
            other => other.print_unusual(out),
        }
    }

    fn print_unusual(self, out: &mut String) {
        match self {
            Self::Char('\\') => out.push_str(r"\\"),
            Self::Char(character) if character == '/' || character.is_control() => {
                push_escaped(character, out);
            }
            Self::Char(character) => out.push(character),
            Self::Byte(byte) => _ = write!(out, r"\x{byte:02x}"),
            Self::Surrogate(lone) => _ = write!(out, r"\u{{{lone:x}}}"),
        }
    }
}

fn push_escaped(character: char, out: &mut String) {
    character.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| Unit::Byte(byte).print(out));
}

fn units_of(printed: &str) -> impl Iterator<Item = Unit> {
    let mut rest = if printed == EMPTY { "" } else { printed };
    std::iter::from_fn(move || {
        let mut characters = rest.chars();
        let first = characters.next()?;
        let (unit, after) = escape_at(rest).unwrap_or((Unit::Char(first), characters.as_str()));
        rest = after;
        Some(unit)
    })
}

fn escape_at(text: &str) -> Option<(Unit, &str)> {
    if let Some(rest) = text.strip_prefix(r"\\") {
        return Some((Unit::Char('\\'), rest));
    }
    if let Some(rest) = text.strip_prefix(r"\u{") {
        let (digits, rest) = rest.split_once('}')?;
        let value = u32::from_str_radix(digits, 16).ok()?;
        let lone = || u16::try_from(value).ok().map(Unit::Surrogate);
        return Some((char::from_u32(value).map(Unit::Char).or_else(lone)?, rest));
    }
    let (byte, rest) = escaped_byte_at(text)?;
    match (byte, escaped_byte_at(rest)) {
        (0xc2, Some((control @ 0x80..0xa0, rest))) => Some((Unit::Char(control.into()), rest)),
        _ => Some((unit_of_byte(byte), rest)),
    }
}

fn escaped_byte_at(text: &str) -> Option<(u8, &str)> {
    let (digits, rest) = text.strip_prefix(r"\x")?.split_at_checked(2)?;
    Some((u8::from_str_radix(digits, 16).ok()?, rest))
}

/// Text with its control characters escaped, so that it cannot steer a terminal.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return Cow::Borrowed(text);
    }
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            push_escaped(character, &mut out);
        } else {
            out.push(character);
        }
    }
    Cow::Owned(out)
}

impl From<&str> for Name {
    /// The name whose text this is. No escapes are read: for that, see [`Name::parse`].
    fn from(text: &str) -> Self {
        Self::from_bytes(text.as_bytes())
    }
}

impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.printed)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.printed)
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.printed == other.printed
    }
}

impl Eq for Name {}

impl PartialOrd for Name {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Name {
    fn cmp(&self, other: &Self) -> Ordering {
        self.printed.cmp(&other.printed)
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.printed.hash(state);
    }
}

/// Where a symbolic link points. It prints like a [`Name`], but for its slashes and dots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkTarget(Name);

impl LinkTarget {
    /// The target without escapes, as [`Name::to_bytes`] gives it.
    pub fn to_bytes(&self) -> Cow<'_, [u8]> {
        self.0.to_bytes()
    }
}

impl From<Name> for LinkTarget {
    /// Takes the whole target, slashes included, as one name.
    fn from(target: Name) -> Self {
        Self(target)
    }
}

impl Display for LinkTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut printed = String::with_capacity(self.0.printed.len());
        for unit in self.0.units() {
            match unit {
                Unit::Char('/') => printed.push('/'),
                other => other.print(&mut printed),
            }
        }
        f.pad(&printed)
    }
}
