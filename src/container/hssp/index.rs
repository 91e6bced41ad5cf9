//! The record of one file in the index, from version 4 on.

use std::io::Read;

use super::FORMAT;
use crate::codec::stream;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at, until_nul};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{Error, Properties, Result, Times, Timestamp};

/// What finding a folder of a path is charged. An index that repeats a deep path packs to nothing.
const STEP_COST: usize = 64;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub(super) struct Attributes: u8 {
        const FOLDER = 0x40;
        const HIDDEN = 0x20;
        const SYSTEM = 0x10;
        const ENABLE_BACKUP = 0x08;
        const REQUIRE_BACKUP = 0x04;
        const READ_ONLY = 0x02;
        const MAIN = 0x01;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Stamps {
    /// Created, modified and accessed, in milliseconds since 1970.
    times: [[u8; 6]; 3],
    /// Nine bits of permissions, and then the attributes.
    bits: [u8; 2],
}

/// What an index says about a file or a folder.
#[derive(Clone, Default)]
pub(super) struct Record {
    pub(super) len: u64,
    pub(super) path: Vec<u8>,
    pub(super) attributes: Attributes,
    pub(super) mode: Option<u32>,
    pub(super) times: Times,
    /// The owner, the group and the web link.
    pub(super) texts: Properties,
}

impl Record {
    pub(super) fn is_folder(&self) -> bool {
        self.attributes.contains(Attributes::FOLDER)
    }

    pub(super) fn details(&self) -> Properties {
        let names = self.attributes.iter_names().map(|(name, _)| name.to_ascii_lowercase());
        self.texts.clone().with_list("attributes", names)
    }
}

/// Reads fields in turn from an index whose length is not known beforehand.
pub(super) struct Fields<'a, R> {
    input: R,
    budget: &'a Budget,
    pub(super) position: u64,
}

impl<'a, R: Read> Fields<'a, R> {
    pub(super) fn new(input: R, budget: &'a Budget) -> Self {
        Self { input, budget, position: 0 }
    }

    pub(super) fn take(&mut self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.budget.grant(len)?];
        let read = self.input.read_exact(&mut bytes);
        read.map_err(|error| stream::fault(error, "the index").in_format(FORMAT))?;
        self.position += len;
        Ok(bytes)
    }

    pub(super) fn read<T: FromBytes>(&mut self) -> Result<T> {
        let bytes = self.take(size_of::<T>() as u64)?;
        record_at(&bytes, 0).ok_or_else(|| Error::malformed("a record has the wrong size"))
    }

    pub(super) fn number(&mut self) -> Result<u32> {
        self.read().map(Le32::get)
    }

    fn short_text(&mut self) -> Result<Vec<u8>> {
        let len: Le16 = self.read()?;
        self.take(len.get().into())
    }

    pub(super) fn long_text(&mut self) -> Result<Vec<u8>> {
        let len = self.number()?;
        self.take(len.into())
    }

    /// The JavaScript library before 5.0.0 fills each byte from its low end.
    pub(super) fn record(&mut self, has_reversed_bits: bool) -> Result<Record> {
        self.budget.spend(ENTRY_COST)?;
        let (len, path) = (self.read::<Le64>()?.get(), self.short_text()?);
        self.budget.spend(STEP_COST * memchr::memchr_iter(b'/', &path).count())?;
        let texts = Properties::new()
            .with_some("owner", text(&self.short_text()?))
            .with_some("group", text(&self.short_text()?))
            .with_some("web_link", text(&self.long_text()?));
        let stamps: Stamps = self.read()?;
        let bits = stamps.bits.map(|it| if has_reversed_bits { it.reverse_bits() } else { it });
        let [created, modified, accessed] = stamps.times.map(time);
        Ok(Record {
            len,
            path,
            attributes: Attributes::from_bits_truncate(bits[1]),
            mode: Some(u32::from(u16::from_be_bytes(bits) >> 7)),
            times: Times { created, modified, accessed, changed: None },
            texts,
        })
    }
}

pub(super) fn text(field: &[u8]) -> Option<String> {
    Some(String::from_utf8_lossy(until_nul(field)).into_owned()).filter(|text| !text.is_empty())
}

fn time(field: [u8; 6]) -> Option<Timestamp> {
    let milliseconds = field.iter().rfold(0, |number, byte| number << 8 | i64::from(*byte));
    let time = Timestamp::from_unix(milliseconds / 1000);
    (milliseconds != 0).then(|| time.with_fraction((milliseconds % 1000) as u32, 3))
}
