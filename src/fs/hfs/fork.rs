//! Forks: their first extents, and the further ones in the overflow tree.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::Flavour;
use super::header::Header;
use super::tree::Tree;
use crate::fs::shared::btree::{Pages, Record, order_by};
use crate::record::{Be16, Be32, Be64, FromBytes, records};
use crate::source::run_list::RunList;
use crate::{Error, Result, Source};

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct ClassicExtent {
    pub(super) start: Be16,
    pub(super) count: Be16,
}

#[derive(Clone, Copy, Default, FromBytes)]
#[repr(C)]
pub(super) struct Extent {
    pub(super) start: Be32,
    count: Be32,
}

impl Extent {
    pub(super) fn blocks(self) -> Range<u64> {
        let start = u64::from(self.start.get());
        start..start + u64::from(self.count.get())
    }
}

/// As many extents as one record holds. Unused ones are empty.
pub(super) type Extents = [Extent; 8];

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct PlusFork {
    len: Be64,
    _clump_size: Be32,
    _blocks: Be32,
    extents: Extents,
}

#[derive(FromBytes)]
#[repr(C)]
struct ClassicKey {
    fork: u8,
    file: Be32,
    first_block: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct PlusKey {
    fork: u8,
    _padding: u8,
    file: Be32,
    first_block: Be32,
}

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum ForkKind {
    Data = 0,
    Resource = 0xff,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Fork {
    pub(super) len: u64,
    pub(super) extents: Extents,
}

impl From<PlusFork> for Fork {
    fn from(fork: PlusFork) -> Self {
        Self { len: fork.len.get(), extents: fork.extents }
    }
}

fn widened(classic: impl IntoIterator<Item = ClassicExtent>) -> Extents {
    let mut extents = Extents::default();
    for (wide, ClassicExtent { start, count }) in extents.iter_mut().zip(classic) {
        *wide = Extent { start: start.into(), count: count.into() };
    }
    extents
}

impl Fork {
    pub(super) fn classic(len: Be32, extents: [ClassicExtent; 3]) -> Self {
        Self { len: len.get().into(), extents: widened(extents) }
    }
}

/// The allocation blocks of a volume.
pub(super) struct Blocks {
    pub(super) source: Source,
    pub(super) header: Header,
    /// Only fragmented files need it, so its failure is kept for them.
    pub(super) overflow: Result<Arc<Tree>>,
}

impl Blocks {
    pub(super) fn runs(&self, file: u32, kind: ForkKind, fork: &Fork) -> Result<RunList> {
        self.runs_with(fork, |block| self.overflow_extents((file, kind as u8, block)))
    }

    pub(super) fn data(&self, file: u32, kind: ForkKind, fork: &Fork) -> Result<Source> {
        Ok(self.runs(file, kind, fork)?.into_source_of(fork.len))
    }

    /// `further` finds the record of extents that begins at a block of the fork.
    pub(super) fn runs_with(
        &self,
        fork: &Fork,
        further: impl Fn(u64) -> Result<Option<Extents>>,
    ) -> Result<RunList> {
        let (header, mut extents) = (&self.header, fork.extents);
        let mut runs = RunList::new(header.flavour.format());
        loop {
            let before = runs.len();
            for extent in extents.iter().take_while(|extent| extent.count.get() != 0) {
                let (start, count) = (u64::from(extent.start.get()), u64::from(extent.count.get()));
                let len = count * header.block_size;
                if start + count <= header.block_count {
                    runs.push_stored(&self.source, header.offset_of(start), len)?;
                } else {
                    let cause = format!("the extent at block {start} reaches outside the volume");
                    runs.push_unreadable(len, Error::malformed(cause))?;
                }
            }
            if runs.len() >= fork.len || runs.len() == before {
                return Ok(runs);
            }
            match further(runs.len() / header.block_size) {
                Ok(next) => extents = next.unwrap_or_default(),
                Err(error) => {
                    return runs.push_unreadable(fork.len - runs.len(), error).map(|()| runs);
                }
            }
        }
    }

    fn overflow_extents(&self, wanted: (u32, u8, u64)) -> Result<Option<Extents>> {
        let is_classic = self.header.flavour != Flavour::Plus;
        let order = |key: &[u8]| -> Ordering {
            match is_classic {
                true => order_by(key, |it: ClassicKey| {
                    (it.file.get(), it.fork, it.first_block.get().into()).cmp(&wanted)
                }),
                false => order_by(key, |it: PlusKey| {
                    (it.file.get(), it.fork, it.first_block.get().into()).cmp(&wanted)
                }),
            }
        };
        let tree = self.overflow.as_ref().map_err(Error::clone)?;
        tree.find(order)?.map(|record| Ok(self.overflow_record(&record)?.1)).transpose()
    }

    /// The id of the file, and the extents.
    pub(super) fn overflow_record(&self, record: &Record) -> Result<(u32, Extents)> {
        Ok(match self.header.flavour {
            Flavour::Classic(_) => (
                record.split_key::<ClassicKey>()?.0.file.get(),
                widened(records(record.value()).take(3)),
            ),
            Flavour::Plus => (record.split_key::<PlusKey>()?.0.file.get(), record.split_value()?.0),
        })
    }
}
