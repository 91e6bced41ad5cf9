//! Text from evidence in HTML, SVG and CSS, where it must stay text.

use std::fmt::{self, Display, Write};

/// For element contents and quoted attributes. Control characters become their visible symbols.
pub(crate) struct Escaped<'a>(pub(crate) &'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            other => f.write_char(visible(other)),
        })
    }
}

/// For a text file, which may well be printed to a terminal. Line ends of either kind are kept.
pub(crate) struct Plain<'a>(pub(crate) &'a str);

impl Display for Plain<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.split("\r\n").enumerate().try_for_each(|(index, line)| {
            f.write_str(if index == 0 { "" } else { "\r\n" })?;
            line.chars().try_for_each(|character| f.write_char(visible(character)))
        })
    }
}

/// A quoted CSS string that is also safe in a style element or an attribute in double quotes.
pub(crate) struct CssString<'a>(pub(crate) &'a str);

impl Display for CssString<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('\'')?;
        self.0.chars().try_for_each(|character| match character {
            'a'..='z' | 'A'..='Z' | '0'..='9' | ' ' => f.write_char(character),
            other => write!(f, "\\{:x} ", u32::from(other)),
        })?;
        f.write_char('\'')
    }
}

/// The name of a file or a folder as one step of an address.
pub(crate) struct UrlSegment<'a>(pub(crate) &'a [u8]);

impl Display for UrlSegment<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| match byte {
            b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' | b'.' | b'_' | b'-' => {
                f.write_char(byte.into())
            }
            _ => write!(f, "%{byte:02X}"),
        })
    }
}

fn visible(character: char) -> char {
    const CONTROL_PICTURES: u32 = 0x2400;
    match character {
        '\t' | '\n' => character,
        '\0'..' ' => char::from_u32(CONTROL_PICTURES + u32::from(character)).unwrap_or_default(),
        '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => char::REPLACEMENT_CHARACTER,
        _ => character,
    }
}
