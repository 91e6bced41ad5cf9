//! The records of an extended header: `LENGTH KEY=VALUE`, each with a line feed.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use memchr::memmem;

use super::header::BLOCK_LEN;
use crate::Timestamp;
use crate::record::is_zero;
use crate::text::percent::unescape;

const MOST_DIGITS: usize = 9;
const SIZE_KEY: &[u8] = b" size=";

/// Extended attributes, by name.
pub(super) type Attributes = BTreeMap<Vec<u8>, Vec<u8>>;

#[derive(Default)]
pub(super) struct Pax {
    bytes: Vec<u8>,
    /// Where each record's key begins, where its `=` is, and where its line feed is.
    marks: Vec<[usize; 3]>,
    /// Whether something that is no record follows the last.
    pub(super) is_malformed: bool,
    /// Whether that may have been the size or the sparse map.
    pub(super) may_lack_layout: bool,
}

impl Pax {
    /// Values may hold any byte, so only the length says where a record ends.
    pub(super) fn parse(bytes: Vec<u8>) -> Self {
        let record_at = |start: usize| {
            let rest = &bytes[start..];
            let space = memchr::memchr(b' ', rest)?;
            let record = rest.get(..decimal(&rest[..space])?)?.strip_suffix(b"\n")?;
            let equals = space + memchr::memchr(b'=', record.get(space..)?)?;
            Some([space + 1, equals, record.len()].map(|at| start + at))
        };
        let (mut marks, mut start) = (Vec::new(), 0);
        while let Some(record @ [.., end]) = record_at(start) {
            marks.push(record);
            start = end + 1;
        }
        let rest = &bytes[start..];
        // Zeros from the start of a block on are a wiped sector, not a writer's padding.
        let is_malformed = !rest.is_empty() && (!is_zero(rest) || start.is_multiple_of(BLOCK_LEN));
        let is_wiped = rest.starts_with(&[0]) || rest.ends_with(&[0]);
        let may_lack_layout = is_malformed && (is_wiped || may_shape_contents(rest));
        Self { bytes, marks, is_malformed, may_lack_layout }
    }

    pub(super) fn records(&self) -> impl DoubleEndedIterator<Item = (&[u8], &[u8])> {
        let bytes = &self.bytes;
        self.marks.iter().map(|&[key, equals, end]| (&bytes[key..equals], &bytes[equals + 1..end]))
    }

    /// The last value of `key`. An empty one withdraws those before it.
    pub(super) fn get(&self, key: &str) -> Option<&[u8]> {
        let (_, value) = self.records().rfind(|(own, _)| *own == key.as_bytes())?;
        Some(value).filter(|value| !value.is_empty())
    }

    pub(super) fn number<T: std::str::FromStr>(&self, key: &str) -> Option<T> {
        decimal(self.get(key)?)
    }

    pub(super) fn time(&self, key: &str) -> Option<Timestamp> {
        let text = str::from_utf8(self.get(key)?).ok()?;
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let fraction = fraction.get(..fraction.len().min(MOST_DIGITS))?;
        let (mut seconds, digits) = (whole.parse::<i64>().ok()?, fraction.len() as u8);
        let mut units: u32 = if digits == 0 { 0 } else { decimal(fraction.as_bytes())? };
        if whole.starts_with('-') && units > 0 {
            (seconds, units) = (seconds.checked_sub(1)?, 10u32.pow(digits.into()) - units);
        }
        Some(Timestamp::from_unix(seconds).with_fraction(units, digits))
    }

    /// `bsdtar` writes each attribute in both forms.
    pub(super) fn attributes(&self) -> Attributes {
        self.records().filter_map(|(key, value)| attribute(key, value)).collect()
    }
}

/// Whether a stray block looks like records without which a member would read wrong.
pub(super) fn may_shape_contents(block: &[u8]) -> bool {
    let is_record = |at: usize| {
        let value = block[at + SIZE_KEY.len()..].split(|byte| *byte == b'\n').next();
        value.and_then(decimal::<u64>).is_some()
    };
    memmem::find(block, b" GNU.sparse.").is_some()
        || memmem::find_iter(block, SIZE_KEY).any(is_record)
}

/// The name and the value, if the record is an extended attribute.
pub(super) fn attribute(key: &[u8], value: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    if let Some(name) = key.strip_prefix(b"LIBARCHIVE.xattr.") {
        let unpadded = value.split(|byte| *byte == b'=').next()?;
        return Some((unescape(name), STANDARD_NO_PAD.decode(unpadded).ok()?));
    }
    let name = key.strip_prefix(b"SCHILY.xattr.").or_else(|| key.strip_prefix(b"RHT."))?;
    Some((unescape(name), value.to_vec()))
}

pub(super) fn decimal<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok()?.parse().ok()
}
