//! The numbers of varying length in help files and their pictures.
//!
//! The lowest bit says whether the field is twice as long; the other bits are the value.

use crate::Result;
use crate::record::{Cursor, Le16, Le32};

pub(crate) trait Compact {
    /// One or two bytes.
    fn compact_word(&mut self) -> Result<u16>;
    /// Two or four bytes.
    fn compact_long(&mut self) -> Result<u32>;
    fn signed_word(&mut self) -> Result<i16>;
    fn signed_long(&mut self) -> Result<i32>;
}

impl Compact for Cursor<'_> {
    fn compact_word(&mut self) -> Result<u16> {
        Ok(if is_long(self) { self.read::<Le16>()?.get() } else { self.read::<u8>()?.into() } >> 1)
    }

    fn compact_long(&mut self) -> Result<u32> {
        let field = match is_long(self) {
            true => self.read::<Le32>()?.get(),
            false => self.read::<Le16>()?.get().into(),
        };
        Ok(field >> 1)
    }

    fn signed_word(&mut self) -> Result<i16> {
        let bias = if is_long(self) { 0x4000 } else { 0x40 };
        Ok(self.compact_word()?.cast_signed() - bias)
    }

    fn signed_long(&mut self) -> Result<i32> {
        let bias = if is_long(self) { 0x4000_0000 } else { 0x4000 };
        Ok(self.compact_long()?.cast_signed() - bias)
    }
}

fn is_long(cursor: &Cursor<'_>) -> bool {
    cursor.rest().first().is_some_and(|byte| byte & 1 != 0)
}
