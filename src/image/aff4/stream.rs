//! An image stream: chunks of one size, in bevies that are opened when they are needed.

use std::sync::{Arc, Mutex};

use super::FORMAT;
use super::bevy::{Bevy, Index};
use super::method::Method;
use super::resource::Resource;
use super::set::{Set, missing};
use crate::source::cache::{Outcome, Shelf};
use crate::source::mapping::Mapped;
use crate::sync::lock;
use crate::{ByteSource, Error, Limit, Result};

const MOST_OPEN: usize = 128;
/// The only one that c-aff4 writes.
const USUAL_CHUNK_LEN: u64 = 32 << 10;

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub(super) len: u64,
    pub(super) chunk_len: u64,
    pub(super) bevy_len: u64,
    pub(super) method: Method,
}

impl Geometry {
    pub(super) fn of(set: &Set, stream: &Resource<'_>) -> Result<Self> {
        if stream.is_unfinished() {
            return Self::inferred(set, stream.name());
        }
        let terms = ["size", "chunk_size", "chunks_in_segment"];
        let [Some(len), Some(chunk_len), Some(chunks)] = terms.map(|term| stream.number(term))
        else {
            return Err(missing(&format!("the description of {}", stream.name())));
        };
        set.input.limits().check(Limit::BlockSize, chunk_len, "the size of a chunk")?;
        let Some(bevy_len @ 1..) = chunk_len.checked_mul(chunks) else {
            return Err(Error::malformed(format_args!(
                "no bevy has {chunks} chunks of {chunk_len} bytes"
            )));
        };
        let method = Method::named(stream.names("compression_method").next())?;
        Ok(Self { len, chunk_len, bevy_len, method })
    }

    /// As much as is left of a split stream whose last volume is missing.
    fn inferred(set: &Set, name: &str) -> Result<Self> {
        let mut present = set.bevy_numbers()?.iter().filter_map(|number| {
            let chunks = index_of(set, name, *number).ok()?.count();
            Some((*number, chunks.checked_mul(USUAL_CHUNK_LEN).filter(|len| *len > 0)?))
        });
        let first = present.next();
        let (first, last) = match (first, present.next_back().or(first)) {
            // Only a bevy that is not the last shows how long the others are.
            (Some(first), Some(last)) if first != last || first.0 == 0 => (first, last),
            _ => return Err(missing(&format!("the description of {name}"))),
        };
        let len = last.0.saturating_mul(first.1).saturating_add(last.1);
        set.findings.damage(format_args!(
            "the last volume is missing, which has the size of {name}; it is at least {len} bytes"
        ));
        Ok(Self { len, chunk_len: USUAL_CHUNK_LEN, bevy_len: first.1, method: Method::Unknown })
    }

    pub(super) fn bevies(&self) -> u64 {
        self.len.div_ceil(self.bevy_len)
    }
}

pub(super) fn index_of(set: &Set, stream: &str, number: u64) -> Result<Index> {
    let name = format!("{stream}/{number:08}.index");
    if let Some(source) = set.data(&name)? {
        return Ok(Index { source, is_early: false });
    }
    let source = set.data(&format!("{stream}/{number:08}/index"))?.ok_or_else(|| missing(&name))?;
    Ok(Index { source, is_early: true })
}

pub(super) struct Stream {
    set: Arc<Set>,
    name: String,
    geometry: Geometry,
    /// Whether the CRC of a bevy is checked once all of it has been read.
    checks_crcs: bool,
    indexes: Arc<Shelf<Outcome>>,
    /// The one used last comes first. They use the cache, and so cannot lie in it.
    open: Mutex<Vec<Arc<Mapped<Bevy>>>>,
}

impl Stream {
    pub(super) fn new(set: &Arc<Set>, name: &str, geometry: Geometry) -> Self {
        let (indexes, open) = (Arc::new(set.input.cache().shelf()), Mutex::default());
        Self { set: set.clone(), name: name.into(), geometry, checks_crcs: true, indexes, open }
    }

    pub(super) fn checking_crcs(self, checks_crcs: bool) -> Self {
        Self { checks_crcs, ..self }
    }

    fn bevy(&self, number: u64) -> Result<Arc<Mapped<Bevy>>> {
        let find = |open: &mut Vec<Arc<Mapped<Bevy>>>| {
            let place = open.iter().position(|bevy| bevy.layout().number == number)?;
            open[..=place].rotate_right(1);
            Some(open[0].clone())
        };
        if let Some(bevy) = find(&mut lock(&self.open)) {
            return Ok(bevy);
        }
        let (bevy, mut open) = (Arc::new(self.open_bevy(number)?), lock(&self.open));
        Ok(find(&mut open).unwrap_or_else(|| {
            open.truncate(MOST_OPEN - 1);
            open.insert(0, bevy.clone());
            bevy
        }))
    }

    fn open_bevy(&self, number: u64) -> Result<Mapped<Bevy>> {
        let Geometry { len, chunk_len, bevy_len, method } = self.geometry;
        let name = format!("{}/{number:08}", self.name);
        let (archive, member) = self.set.member(&name)?.ok_or_else(|| missing(&name))?;
        let data =
            if self.checks_crcs { archive.checked_data(&member) } else { archive.data(&member) }?;
        let (index, indexes) = (index_of(&self.set, &self.name, number)?, self.indexes.clone());
        let len = bevy_len.min(len - number * bevy_len);
        let bevy = Bevy { number, len, chunk_len, method, data, index, indexes };
        Ok(Mapped::new(FORMAT, len, bevy, self.set.input.cache()))
    }

    /// A bevy that cannot be opened is lost with those after it that no volume has.
    fn spoil(&self, number: u64, error: Error) -> Error {
        let Geometry { len, bevy_len, .. } = self.geometry;
        let next = self.set.bevy_numbers().map_or(number + 1, |present| {
            *present.get(present.partition_point(|it| *it <= number)).unwrap_or(&u64::MAX)
        });
        error
            .in_format(FORMAT)
            .with_range(number * bevy_len..next.saturating_mul(bevy_len).min(len))
    }
}

impl ByteSource for Stream {
    fn len(&self) -> u64 {
        self.geometry.len
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            let (number, skipped) =
                (offset / self.geometry.bevy_len, offset % self.geometry.bevy_len);
            let bevy = self.bevy(number).map_err(|error| self.spoil(number, error))?;
            let count = (bevy.len() - skipped).min(buffer.len() as u64);
            let (part, rest) = buffer.split_at_mut(count as usize);
            bevy.read_exact_at(part, skipped).map_err(|error| {
                let error = error.context(format_args!("{}/{number:08}", self.name));
                error.lifted(0, offset - skipped, bevy.len())
            })?;
            (buffer, offset) = (rest, offset + count);
        }
        Ok(())
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        offset.checked_next_multiple_of(self.geometry.chunk_len).unwrap_or(offset)
    }
}
