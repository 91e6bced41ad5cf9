//! Unicode text as writers and editors save it.

use std::borrow::Cow;

use encoding_rs::Encoding;

/// The code units of little-endian UTF-16. A last odd byte is dropped.
pub(crate) fn utf16_le(bytes: &[u8]) -> impl Iterator<Item = u16> + Clone {
    bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair))
}

/// The code units of big-endian UTF-16.
pub(crate) fn utf16_be(bytes: &[u8]) -> impl Iterator<Item = u16> + Clone {
    utf16_le(bytes).map(u16::swap_bytes)
}

/// The text of a UTF-16 field up to its first NUL, with U+FFFD for a lone surrogate.
pub(crate) fn utf16_field(units: impl Iterator<Item = u16>) -> String {
    let characters = char::decode_utf16(units.take_while(|&unit| unit != 0));
    characters.map(|character| character.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

/// The text of a file that marks itself as Unicode: by a byte-order mark, or as UTF-16 that
/// begins with ASCII. Other files are left to their format's own rule.
pub(crate) fn marked_unicode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let (encoding, mark_len) = marked_encoding(bytes)?;
    Some(encoding.decode_without_bom_handling(&bytes[mark_len..]).0)
}

/// The encoding of such a file, and the length of its mark.
pub(super) fn marked_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or(match bytes {
        [1..0x80, 0, 1..0x80, 0, ..] => Some((encoding_rs::UTF_16LE, 0)),
        [0, 1..0x80, 0, 1..0x80, ..] => Some((encoding_rs::UTF_16BE, 0)),
        _ => None,
    })
}
