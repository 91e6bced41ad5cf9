//! The values that a property list holds.

use std::sync::Arc;

use crate::{Error, ErrorKind, Properties, Result, Timestamp};

/// Far above real lists, and low enough for code that walks the values to recurse.
const DEEPEST: usize = 256;

/// The key under which the text encodings write a [`Value::Uid`].
pub(super) const UID_KEY: &str = "CF$UID";

/// A value of a property list.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// The null object, which only the binary encoding has.
    Null,
    /// True or false.
    Boolean(bool),
    /// A whole number. Real files use the ranges of both `i64` and `u64`.
    Integer(i128),
    /// A floating-point number.
    Real(f64),
    /// A time in UTC, to the microsecond.
    Date(Timestamp),
    /// Text. Plain ASCII lists hold their numbers and dates as this, too.
    String(String),
    /// Bytes.
    Data(Arc<[u8]>),
    /// The number of an object of a keyed archive.
    Uid(u64),
    /// Values in order. A set is read as one, too.
    Array(Vec<Value>),
    /// Values by key, in their stored order. A key that is stored twice is here twice.
    Dictionary(Vec<(String, Value)>),
    /// Stands for a value that is damaged, and says how.
    Unreadable(String),
}

impl Value {
    /// The value of a dictionary's key; the last, if there are several.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Self::Dictionary(entries) = self else { return None };
        entries.iter().rev().find_map(|(candidate, value)| (candidate == key).then_some(value))
    }

    /// The text of a string.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// An integer that is in the range of `u64`.
    pub fn as_u64(&self) -> Option<u64> {
        if let Self::Integer(number) = self { (*number).try_into().ok() } else { None }
    }

    /// The bytes of a data value.
    pub fn as_data(&self) -> Option<&[u8]> {
        if let Self::Data(bytes) = self { Some(bytes) } else { None }
    }

    /// The items of an array.
    pub fn as_array(&self) -> Option<&[Self]> {
        if let Self::Array(items) = self { Some(items) } else { None }
    }

    /// Calls `visit` with this value and all below it. The readers bound the depth.
    pub(super) fn for_each<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match self {
            Self::Array(items) => items.iter().for_each(|item| item.for_each(visit)),
            Self::Dictionary(entries) => entries.iter().for_each(|(_, it)| it.for_each(visit)),
            _ => {}
        }
    }

    pub(crate) fn to_property(&self) -> crate::Value {
        match self {
            Self::Null => Properties::new().with("$null", true).into(),
            Self::Boolean(value) => (*value).into(),
            Self::Integer(number) => (u64::try_from(*number).map(Into::into))
                .or_else(|_| i64::try_from(*number).map(Into::into))
                .unwrap_or_else(|_| number.to_string().into()),
            Self::Real(number) => (*number).into(),
            Self::Date(time) => (*time).into(),
            Self::String(text) => text.as_str().into(),
            Self::Data(bytes) => bytes[..].into(),
            Self::Uid(number) => Properties::new().with(UID_KEY, *number).into(),
            Self::Array(items) => items.iter().map(Self::to_property).collect::<Vec<_>>().into(),
            Self::Dictionary(entries) => {
                let entries = entries.iter().map(|(key, value)| (key.clone(), value.to_property()));
                entries.collect::<Properties>().into()
            }
            Self::Unreadable(cause) => Properties::new().with("$unreadable", cause.as_str()).into(),
        }
    }
}

pub(super) fn check_depth(depth: usize) -> Result<()> {
    if depth < DEEPEST {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Limit, format_args!("the values nest more than {DEEPEST} deep")))
}
