//! The fields of a layer or an entry, in a form that any program can show.

use std::borrow::Cow;
use std::fmt::{self, Display};

use crate::hex::Hex;
use crate::name::printable;
use crate::{Guid, Name, Timestamp};

/// Named values, in the order in which they are best read. Keys are `snake_case`, unless they
/// come from the evidence.
///
/// ```
/// use sondage::{Properties, Value};
///
/// let properties = Properties::new().with("sectors", 8u32).with_some("label", None::<String>);
/// assert_eq!(properties.get("sectors").and_then(Value::as_u64), Some(8));
/// assert_eq!(properties.get("label"), None);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Properties(Vec<(Cow<'static, str>, Value)>);

impl Properties {
    /// No properties.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a property.
    #[must_use]
    pub fn with(mut self, key: impl Into<Cow<'static, str>>, value: impl Into<Value>) -> Self {
        self.0.push((key.into(), value.into()));
        self
    }

    /// Adds a property if it has a value.
    #[must_use]
    pub fn with_some(
        self,
        key: impl Into<Cow<'static, str>>,
        value: Option<impl Into<Value>>,
    ) -> Self {
        match value {
            Some(value) => self.with(key, value),
            None => self,
        }
    }

    /// Adds a list, unless it is empty.
    pub(crate) fn with_list<T: Into<Value>>(
        self,
        key: &'static str,
        items: impl IntoIterator<Item = T>,
    ) -> Self {
        let list: Vec<Value> = items.into_iter().map(Into::into).collect();
        self.with_some(key, (!list.is_empty()).then_some(Value::List(list)))
    }

    /// Adds all of `others`.
    pub(crate) fn and(mut self, others: Self) -> Self {
        self.0.extend(others.0);
        self
    }

    /// The first value with this key.
    pub fn get(&self, key: &str) -> Option<&Value> {
        self.iter().find_map(|(candidate, value)| (candidate == key).then_some(value))
    }

    /// Every key and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.0.iter().map(|(key, value)| (key.as_ref(), value))
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<K: Into<Cow<'static, str>>, V: Into<Value>> FromIterator<(K, V)> for Properties {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Self(pairs.into_iter().map(|(key, value)| (key.into(), value.into())).collect())
    }
}

/// The value of a property. It prints on one line, with no control characters.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// Yes or no.
    Bool(bool),
    /// A count, a number or an offset.
    Unsigned(u64),
    /// A number that can be negative.
    Signed(i64),
    /// A number of bytes.
    Size(u64),
    /// A floating-point number.
    Float(f64),
    /// Text, as the evidence has it.
    Text(String),
    /// Bytes, which print and serialise as hexadecimal.
    Bytes(Vec<u8>),
    /// A time.
    Time(Timestamp),
    /// Values in order.
    List(Vec<Value>),
    /// Values by name.
    Map(Properties),
}

impl Value {
    /// The number, if this is an unsigned one or a size.
    pub fn as_u64(&self) -> Option<u64> {
        if let Self::Unsigned(number) | Self::Size(number) = self { Some(*number) } else { None }
    }

    /// The text, if this is text. Unlike the printed form, it can hold control characters.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

macro_rules! value_from {
    ($($variant:ident: $($source:ty),+;)+) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

value_from! {
    Bool: bool;
    Unsigned: u8, u16, u32, u64;
    Signed: i8, i16, i32, i64;
    Float: f64;
    Text: &str, String, Cow<'_, str>;
    Bytes: &[u8];
    Time: Timestamp;
    List: Vec<Value>;
    Map: Properties;
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Unsigned(count as u64)
    }
}

impl From<Guid> for Value {
    fn from(guid: Guid) -> Self {
        Self::Text(guid.to_string())
    }
}

impl From<&Name> for Value {
    fn from(name: &Name) -> Self {
        Self::Text(name.to_string())
    }
}

impl From<std::ops::Range<u64>> for Value {
    fn from(bytes: std::ops::Range<u64>) -> Self {
        let size = Self::Size(bytes.end.saturating_sub(bytes.start));
        Properties::new().with("offset", bytes.start).with("size", size).into()
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = |index: usize| if index == 0 { "" } else { ", " };
        match self {
            Self::Bool(value) => f.write_str(if *value { "yes" } else { "no" }),
            Self::Unsigned(value) | Self::Size(value) => write!(f, "{value}"),
            Self::Signed(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value}"),
            Self::Text(text) => f.write_str(&printable(text)),
            Self::Bytes(bytes) => write!(f, "{}", Hex(bytes)),
            Self::Time(time) => write!(f, "{time}"),
            Self::List(items) => items
                .iter()
                .enumerate()
                .try_for_each(|(index, item)| write!(f, "{}{item}", separator(index))),
            Self::Map(map) => map.iter().enumerate().try_for_each(|(index, (key, value))| {
                write!(f, "{}{}: {value}", separator(index), printable(key))
            }),
        }
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Properties {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Value {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bool(value) => serializer.serialize_bool(*value),
            Self::Unsigned(value) | Self::Size(value) => serializer.serialize_u64(*value),
            Self::Signed(value) => serializer.serialize_i64(*value),
            Self::Float(value) if value.is_finite() => serializer.serialize_f64(*value),
            Self::Text(text) => serializer.serialize_str(text),
            // JSON has no word for an infinity, and would turn it into null.
            Self::Float(_) | Self::Bytes(_) | Self::Time(_) => serializer.collect_str(self),
            Self::List(items) => serializer.collect_seq(items),
            Self::Map(map) => map.serialize(serializer),
        }
    }
}
