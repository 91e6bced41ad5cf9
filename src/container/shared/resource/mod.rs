//! What Windows resources have in common, in a RES file or in a driver: text, ids and headers.

pub(crate) mod version;

use std::fmt::{self, Display};

use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::text::unicode::utf16_le;
use crate::{CodePage, Result, Value};

/// Which Windows a resource is for, which settles its text and its padding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    Win16(CodePage),
    Win32,
}

/// Text as UTF-16, so that a lone surrogate survives.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Text(pub(crate) Vec<u16>);

/// A type, a name or a class.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Id {
    Number(u16),
    Name(Text),
}

/// What precedes the data of a 16-bit resource.
pub(crate) struct Header16 {
    pub(crate) kind: Id,
    pub(crate) name: Id,
    pub(crate) flags: u16,
    pub(crate) len: u32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Header16End {
    flags: Le16,
    len: Le32,
}

impl Header16 {
    pub(crate) fn read(cursor: &mut Cursor<'_>, code_page: CodePage) -> Result<Self> {
        let dialect = Dialect::Win16(code_page);
        let (kind, name) = (dialect.id(cursor)?, dialect.id(cursor)?);
        let end: Header16End = cursor.read()?;
        Ok(Self { kind, name, flags: end.flags.get(), len: end.len.get() })
    }
}

impl Dialect {
    pub(crate) fn unit_len(self) -> usize {
        if self == Self::Win32 { 2 } else { 1 }
    }

    pub(crate) fn decode(self, bytes: &[u8]) -> Text {
        Text(match self {
            Self::Win16(code_page) => code_page.decode(bytes).encode_utf16().collect(),
            Self::Win32 => utf16_le(bytes).collect(),
        })
    }

    /// Text that ends in a NUL.
    pub(crate) fn text(self, cursor: &mut Cursor<'_>) -> Result<Text> {
        if self != Self::Win32 {
            return Ok(self.decode(cursor.take_until_nul()?));
        }
        let units: Vec<u16> = utf16_le(cursor.rest()).take_while(|&unit| unit != 0).collect();
        cursor.take((units.len() + 1) * 2)?;
        Ok(Text(units))
    }

    /// A number behind a unit of all ones, or else text.
    pub(crate) fn id(self, cursor: &mut Cursor<'_>) -> Result<Id> {
        if !cursor.rest().starts_with(&[0xff; 2][..self.unit_len()]) {
            return self.text(cursor).map(Id::Name);
        }
        cursor.take(self.unit_len())?;
        Ok(Id::Number(cursor.read::<Le16>()?.get()))
    }

    /// A count of one unit.
    pub(crate) fn count(self, cursor: &mut Cursor<'_>) -> Result<usize> {
        Ok(match self {
            Self::Win16(_) => cursor.read::<u8>()?.into(),
            Self::Win32 => cursor.read::<Le16>()?.get().into(),
        })
    }
}

impl Text {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn is(&self, text: &str) -> bool {
        text.encode_utf16().eq(self.0.iter().copied())
    }
}

impl Id {
    pub(crate) fn number(&self) -> Option<u16> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Name(_) => None,
        }
    }

    /// Itself, unless it is the empty name that stands for none.
    pub(crate) fn if_given(self) -> Option<Self> {
        Some(self).filter(|id| !matches!(id, Self::Name(name) if name.is_empty()))
    }
}

impl Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf16_lossy(&self.0))
    }
}

impl Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

impl From<&Text> for Value {
    fn from(text: &Text) -> Self {
        text.to_string().into()
    }
}

impl From<&Id> for Value {
    fn from(id: &Id) -> Self {
        match id {
            Id::Number(number) => (*number).into(),
            Id::Name(name) => name.into(),
        }
    }
}
