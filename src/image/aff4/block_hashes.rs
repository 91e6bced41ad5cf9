//! The hash of each chunk, which lie in a further member beside each bevy.

use super::hashes::Function;
use super::set::{Set, missing};
use super::stream::Geometry;
use crate::source::Piece;
use crate::{Error, Limit, Result, Source};

const MOST_NAMED: usize = 8;

/// The hashes of one stream by one function.
#[derive(Clone, Copy)]
pub(super) struct BlockHashes<'a> {
    set: &'a Set,
    stream: &'a str,
    geometry: Geometry,
    pub(super) function: Function,
}

impl<'a> BlockHashes<'a> {
    pub(super) fn new(
        set: &'a Set,
        stream: &'a str,
        geometry: Geometry,
        function: Function,
    ) -> Self {
        Self { set, stream, geometry, function }
    }

    /// Those that the stream has, by its first bevy or its last.
    pub(super) fn all(set: &'a Set, stream: &'a str, geometry: Geometry) -> Vec<Self> {
        let ends = [0, geometry.bevies().saturating_sub(1)];
        let all = Function::ALL.map(|function| Self::new(set, stream, geometry, function));
        let exists = |it: &Self| ends.iter().any(|bevy| !matches!(it.find(*bevy), Ok(None)));
        all.into_iter().filter(exists).collect()
    }

    /// Evimetry's name, its earlier one, and the standard's.
    fn find(&self, bevy: u64) -> Result<Option<Source>> {
        let name = |infix| format!("{}/{bevy:08}{infix}{}", self.stream, self.function.name());
        let names = [".blockHash.", "/blockHash.", "."].into_iter().map(name);
        names.map(|name| self.set.data(&name)).find_map(Result::transpose).transpose()
    }

    fn of_bevy(&self, bevy: u64) -> Result<Source> {
        let name = || format!("{}/{bevy:08}.blockHash.{}", self.stream, self.function.name());
        self.find(bevy)?.ok_or_else(|| missing(&name()))
    }

    /// The hash of them all.
    pub(super) fn hash(&self, outer: Function) -> Result<Vec<u8>> {
        outer.of_all((0..self.geometry.bevies()).map(|bevy| self.of_bevy(bevy)))
    }
}

/// Compares each chunk of a stream, as that is read in order.
pub(super) struct Comparison<'a> {
    pub(super) hashes: BlockHashes<'a>,
    /// The start of a chunk that is not complete yet.
    partial: Vec<u8>,
    /// Where the next chunk begins.
    offset: u64,
    /// The hashes of the current bevy.
    stored: Vec<u8>,
    wrong: u64,
    first_wrong: Vec<String>,
    failure: Option<Error>,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(hashes: BlockHashes<'a>) -> Self {
        let (partial, offset, stored, wrong, first_wrong, failure) = Default::default();
        Self { hashes, partial, offset, stored, wrong, first_wrong, failure }
    }

    pub(super) fn feed(&mut self, piece: Piece<'_>) -> Result<()> {
        let Geometry { len, chunk_len, .. } = self.hashes.geometry;
        piece.spell_out(|mut bytes| {
            while !bytes.is_empty() {
                let whole = chunk_len.min(len - self.offset) as usize;
                let part;
                (part, bytes) = bytes.split_at(bytes.len().min(whole - self.partial.len()));
                if part.len() == whole {
                    self.compare(part);
                    continue;
                }
                self.partial.extend_from_slice(part);
                if self.partial.len() == whole {
                    let chunk = std::mem::take(&mut self.partial);
                    self.compare(&chunk);
                }
            }
            Ok(())
        })
    }

    fn compare(&mut self, chunk: &[u8]) {
        let BlockHashes { set, function, geometry: Geometry { chunk_len, bevy_len, .. }, .. } =
            self.hashes;
        let start = self.offset;
        self.offset += chunk.len() as u64;
        if start.is_multiple_of(bevy_len) {
            let read = self.hashes.of_bevy(start / bevy_len).and_then(|stored| {
                let what = "the size of a bevy's hashes";
                stored.read_vec(0, set.input.limits().check(Limit::TableSize, stored.len(), what)?)
            });
            self.stored =
                read.map_err(|error| _ = self.failure.get_or_insert(error)).unwrap_or_default();
        }
        let computed = function.of(chunk);
        let stored =
            self.stored.chunks(computed.len()).nth((start % bevy_len / chunk_len) as usize);
        // The hash of the last chunk may cover its padding.
        let padded = || function.of(&[chunk, &vec![0; chunk_len as usize - chunk.len()]].concat());
        if stored.is_none_or(|stored| stored != computed && stored != padded()) {
            self.wrong += 1;
            self.first_wrong
                .extend((self.first_wrong.len() < MOST_NAMED).then(|| start.to_string()));
        }
    }

    /// How many chunks there are, if all match.
    pub(super) fn finish(self) -> Result<u64> {
        let count = self.offset.div_ceil(self.hashes.geometry.chunk_len);
        match (self.failure, self.wrong) {
            (Some(error), _) => Err(error),
            (None, 0) => Ok(count),
            (None, wrong) => Err(Error::malformed(format_args!(
                "{wrong} of {count} chunks differ, first at these offsets of the stream: {}",
                self.first_wrong.join(", ")
            ))),
        }
    }
}
