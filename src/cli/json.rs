//! JSON that is also safe to show at a terminal.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::Serializer;
use serde_json::ser::Formatter;

/// JSON lets DEL and the C1 controls stand as they are, and a terminal would obey them.
struct EscapingControls;

impl Formatter for EscapingControls {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        out: &mut W,
        mut text: &str,
    ) -> io::Result<()> {
        while text.bytes().any(|byte| matches!(byte, 0x7f | 0xc2))
            && let Some((at, control)) = text.char_indices().find(|(_, it)| it.is_control())
        {
            write!(out, "{}\\u{:04x}", &text[..at], u32::from(control))?;
            text = &text[at + control.len_utf8()..];
        }
        out.write_all(text.as_bytes())
    }
}

pub(crate) fn write_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    value.serialize(&mut Serializer::with_formatter(&mut *out, EscapingControls))?;
    out.write_all(b"\n")
}
