//! GUIDs and UUIDs.

use std::fmt::{self, Display};

use crate::hex::Hex;

/// A GUID or UUID. It prints in the usual lower-case groups.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Guid([u8; 16]);

impl Guid {
    /// From bytes in the order in which they print.
    pub const fn from_be_bytes(bytes: [u8; 16]) -> Self {
        Self(bytes)
    }

    /// From bytes as Windows stores them, with the first three groups little-endian.
    pub const fn from_le_bytes(bytes: [u8; 16]) -> Self {
        let [a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p] = bytes;
        Self([d, c, b, a, f, e, h, g, i, j, k, l, m, n, o, p])
    }

    /// From a number that reads like the printed form.
    pub(crate) const fn from_u128(value: u128) -> Self {
        Self(value.to_be_bytes())
    }

    /// The bytes in the order in which they print.
    pub const fn to_be_bytes(self) -> [u8; 16] {
        self.0
    }

    /// The GUID, unless it is all zeros, which formats use for none.
    pub(crate) fn non_nil(self) -> Option<Self> {
        (self.0 != [0; 16]).then_some(self)
    }
}

impl Display for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e] = [0..4, 4..6, 6..8, 8..10, 10..16].map(|group| Hex(&self.0[group]));
        write!(f, "{a}-{b}-{c}-{d}-{e}")
    }
}

impl fmt::Debug for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
