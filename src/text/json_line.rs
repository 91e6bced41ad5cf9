//! Properties as one line of JSON, in the form that they are serialised in.

use std::fmt::{self, Display, Write};

use crate::{Properties, Value};

/// Prints without a line end, and with every control character escaped.
pub(crate) struct JsonLine<'a>(pub(crate) &'a Properties);

impl Display for JsonLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_all(f, ['{', '}'], self.0.iter(), |f, (key, value)| {
            write_text(f, key)?;
            f.write_char(':')?;
            write_value(f, value)
        })
    }
}

fn write_all<T>(
    f: &mut fmt::Formatter<'_>,
    [open, close]: [char; 2],
    items: impl Iterator<Item = T>,
    write: impl Fn(&mut fmt::Formatter<'_>, T) -> fmt::Result,
) -> fmt::Result {
    f.write_char(open)?;
    for (index, item) in items.enumerate() {
        f.write_str(if index == 0 { "" } else { "," })?;
        write(f, item)?;
    }
    f.write_char(close)
}

fn write_value(f: &mut fmt::Formatter<'_>, value: &Value) -> fmt::Result {
    match value {
        Value::Bool(value) => write!(f, "{value}"),
        Value::Unsigned(_) | Value::Size(_) | Value::Signed(_) => write!(f, "{value}"),
        Value::Float(number) if number.is_finite() => write!(f, "{number}"),
        Value::Float(_) | Value::Bytes(_) | Value::Time(_) => write!(f, "\"{value}\""),
        Value::Text(text) => write_text(f, text),
        Value::List(items) => write_all(f, ['[', ']'], items.iter(), write_value),
        Value::Map(map) => JsonLine(map).fmt(f),
    }
}

fn write_text(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    f.write_char('"')?;
    text.chars().try_for_each(|character| match character {
        '"' | '\\' => write!(f, "\\{character}"),
        _ if character.is_control() => write!(f, "\\u{:04x}", u32::from(character)),
        _ => f.write_char(character),
    })?;
    f.write_char('"')
}
