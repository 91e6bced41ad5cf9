//! The text that lists the files: categories of lines, whose fields are split by tabs.
//!
//! It stays in UTF-16, since a name may hold a lone surrogate.

use std::collections::HashMap;
use std::str::FromStr;

const NEWLINE: u16 = b'\n' as u16;
const TAB: u16 = b'\t' as u16;
const MOST_COLUMNS: usize = 256;

/// The lines of the category `name`, and all that follow them.
pub(super) fn category<'a>(
    text: &'a [u16],
    name: &str,
) -> Option<impl Iterator<Item = &'a [u16]> + use<'a>> {
    let lines = text.split(|unit| *unit == NEWLINE);
    let mut lines = lines.map(|line| line.strip_suffix(&[b'\r'.into()]).unwrap_or(line));
    // The first category follows the count of them, and each other one an empty line.
    let mut may_begin = lines.next().is_some();
    lines.find(|line| {
        std::mem::replace(&mut may_begin, line.is_empty())
            && line.iter().copied().eq(name.encode_utf16())
    })?;
    Some(lines)
}

pub(super) fn fields(line: &[u16]) -> impl Iterator<Item = &[u16]> {
    line.split(|unit| *unit == TAB).take(MOST_COLUMNS)
}

/// The keys of a category, each with its place in a line.
pub(super) struct Columns(HashMap<String, usize>);

impl Columns {
    pub(super) fn new(line: &[u16]) -> Self {
        Self(fields(line).map(String::from_utf16_lossy).zip(0..).collect())
    }

    pub(super) fn row<'a>(&'a self, line: &'a [u16]) -> Row<'a> {
        Row { columns: self, fields: fields(line).collect() }
    }
}

/// One line of values. An empty value counts as absent.
pub(super) struct Row<'a> {
    columns: &'a Columns,
    fields: Vec<&'a [u16]>,
}

impl Row<'_> {
    pub(super) fn units(&self, key: &str) -> Option<&[u16]> {
        self.fields.get(*self.columns.0.get(key)?).copied().filter(|field| !field.is_empty())
    }

    pub(super) fn text(&self, key: &str) -> Option<String> {
        self.units(key).map(String::from_utf16_lossy)
    }

    pub(super) fn number<T: FromStr>(&self, key: &str) -> Option<T> {
        self.text(key)?.trim().parse().ok()
    }
}
