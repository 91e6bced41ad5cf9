//! Comparing names without regard to case, as Windows does: one UTF-16 unit at a time.

use std::cmp::Ordering;

use crate::finding::Findings;
use crate::{Name, Result};

/// The upper case of each unit: by a volume's own table, or by Unicode.
pub(crate) struct Upcase(Option<Vec<u16>>);

impl Upcase {
    pub(crate) const UNICODE: Self = Self(None);

    /// Units past the end of `table` are their own upper case.
    pub(crate) fn new(table: Vec<u16>) -> Self {
        Self(Some(table))
    }

    /// A volume's own table, or Unicode's in place of one that could not be read.
    pub(crate) fn or_unicode<'a>(own: Result<&'a Self>, findings: &Findings) -> &'a Self {
        own.unwrap_or_else(|error| {
            let cause = error.cause();
            findings.damage(format_args!(
                "the upper-case table is lost, so Unicode's is used: {cause}"
            ));
            &Self::UNICODE
        })
    }

    pub(crate) fn compare(
        &self,
        left: impl Iterator<Item = u16>,
        right: impl Iterator<Item = u16>,
    ) -> Ordering {
        left.map(|unit| self.of(unit)).cmp(right.map(|unit| self.of(unit)))
    }

    pub(crate) fn are_alike(&self, left: &Name, right: &Name) -> bool {
        let texts = left.to_text().zip(right.to_text());
        texts.is_some_and(|(a, b)| self.compare(a.encode_utf16(), b.encode_utf16()).is_eq())
    }

    fn of(&self, unit: u16) -> u16 {
        let upper = match &self.0 {
            Some(table) => table.get(usize::from(unit)).copied(),
            None => char::from_u32(unit.into())
                .map(char::to_uppercase)
                .filter(|upper| upper.len() == 1)
                .and_then(|mut upper| u16::try_from(upper.next()?).ok()),
        };
        upper.unwrap_or(unit)
    }
}
