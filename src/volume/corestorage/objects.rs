//! The metadata: a log of blocks, in which the newest of each object counts.

use std::collections::BTreeMap;
use std::ops::Range;

use super::block::{BLOCK_LEN, BlockHeader, has_valid_checksum};
use super::xml::Document;
use crate::codec::deflate::{Wrapper, inflate_exact};
use crate::crypto::sectors::SectorCipher;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64, bytes_at, is_zero, record_at, records, until_nul};
use crate::{Error, Limit, Result, Source};

const BLOCKS_IN_READ: usize = 128;
const CONTINUATION: u16 = 0x24;
/// Real documents have some hundred KiB, for the pictures of their users.
const LARGEST_XML: usize = 16 << 20;

/// Where an object has its XML.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct XmlPlace {
    /// The object that holds the next piece, or 0.
    next: Le64,
    /// Of all pieces. It differs from `len` if they are deflated.
    stored_len: Le32,
    len: Le32,
    first_piece_at: Le32,
    first_piece_len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Continuation {
    _block: BlockHeader,
    next: Le64,
    piece_len: Le32,
    _unknown: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct List {
    _block: BlockHeader,
    count: Le32,
    _unknown: Le32,
}

pub(super) struct Object {
    pub(super) kind: u16,
    transaction: u64,
    bytes: Vec<u8>,
}

impl Object {
    pub(super) fn record<T: FromBytes>(&self) -> Result<T> {
        record_at(&self.bytes, 0).ok_or_else(overrun)
    }

    /// The entries of an object that is a list.
    pub(super) fn entries<T: FromBytes>(&self) -> Result<impl Iterator<Item = T>> {
        let len = (self.record::<List>()?.count.get() as usize).saturating_mul(size_of::<T>());
        bytes_at(&self.bytes, size_of::<List>(), len).map(records).ok_or_else(overrun)
    }

    fn piece(&self, at: usize, len: Le32) -> Result<&[u8]> {
        bytes_at(&self.bytes, at, len.get() as usize).ok_or_else(overrun)
    }
}

fn overrun() -> Error {
    Error::malformed("a block of metadata states more than it holds")
}

/// The objects by their numbers.
pub(super) struct Objects(BTreeMap<u64, Object>);

impl Objects {
    /// Reads the first copy, and the second where that has no sound block. Zeros may be a
    /// sector that could not be imaged.
    pub(super) fn read(
        copies: &[Source; 2],
        cipher: &SectorCipher,
        limits: &Limits,
        findings: &Findings,
    ) -> Result<Self> {
        let len = limits.check(Limit::TableSize, copies[0].len(), "the size of the metadata")?;
        let (mut objects, count) = (Self(BTreeMap::new()), len / BLOCK_LEN);
        for first in (0..count).step_by(BLOCKS_IN_READ) {
            let indexes = first..count.min(first + BLOCKS_IN_READ);
            let [blocks, spares] = copies.each_ref().map(|copy| blocks_of(copy, indexes.clone()));
            for (index, (block, spare)) in indexes.zip(blocks.zip(spares)) {
                let at = (index * BLOCK_LEN) as u64;
                let second = || decrypt(spare, at, cipher);
                objects.add(sound_copy(decrypt(block, at, cipher), second, findings));
            }
        }
        Ok(objects)
    }

    fn add(&mut self, block: Option<Vec<u8>>) {
        let Some(bytes) = block else { return };
        let Some(header) = record_at::<BlockHeader>(&bytes, 0) else { return };
        let (number, transaction) = (header.object.get(), header.transaction.get());
        if number != 0 && self.0.get(&number).is_none_or(|old| old.transaction <= transaction) {
            self.0.insert(number, Object { kind: header.kind.get(), transaction, bytes });
        }
    }

    pub(super) fn of_kind(&self, kind: u16) -> impl Iterator<Item = &Object> {
        self.0.values().filter(move |object| object.kind == kind)
    }

    pub(super) fn get(&self, number: u64) -> Result<&Object> {
        let lost = || Error::malformed(format_args!("object {number} of the metadata is lost"));
        self.0.get(&number).ok_or_else(lost)
    }

    pub(super) fn xml(&self, object: &Object, place: &XmlPlace) -> Result<Document> {
        let [stored_len, len] = [place.stored_len, place.len].map(|len| len.get() as usize);
        if stored_len.max(len) > LARGEST_XML {
            return Err(overrun());
        }
        let first = object.piece(place.first_piece_at.get() as usize, place.first_piece_len)?;
        let (mut stored, mut next) = (first.to_vec(), place.next.get());
        while stored.len() < stored_len {
            let object = self.get(next)?;
            let link: Continuation = object.record()?;
            if object.kind != CONTINUATION || link.piece_len == 0 {
                return Err(Error::malformed("a piece of the metadata's XML is lost"));
            }
            stored.extend(object.piece(size_of::<Continuation>(), link.piece_len)?);
            next = link.next.get();
        }
        if stored_len == len {
            return Document::parse(until_nul(&stored));
        }
        let mut xml = vec![0; len];
        inflate_exact(Wrapper::Zlib, &stored, &mut xml)?;
        Document::parse(until_nul(&xml))
    }
}

/// The stored blocks, in one read unless that fails.
fn blocks_of(copy: &Source, indexes: Range<usize>) -> impl Iterator<Item = Result<Vec<u8>>> {
    let first = indexes.start;
    let batch = copy.read_vec((first * BLOCK_LEN) as u64, indexes.len() * BLOCK_LEN);
    indexes.map(move |index| match &batch {
        Ok(batch) => Ok(batch[(index - first) * BLOCK_LEN..][..BLOCK_LEN].to_vec()),
        Err(_) => copy.read_vec((index * BLOCK_LEN) as u64, BLOCK_LEN),
    })
}

/// `None` for what is no block: the log's room is not cleared before it is used.
fn decrypt(stored: Result<Vec<u8>>, at: u64, cipher: &SectorCipher) -> Result<Option<Vec<u8>>> {
    let mut bytes = stored?;
    if is_zero(&bytes) {
        return Ok(None);
    }
    cipher.decrypt(at, &mut bytes)?;
    match record_at(&bytes, 0).is_some_and(|header: BlockHeader| header.is_marked()) {
        true if has_valid_checksum(&bytes) => Ok(Some(bytes)),
        true => Err(Error::malformed("a block fails its checksum")),
        false => Ok(None),
    }
}

fn sound_copy(
    first: Result<Option<Vec<u8>>>,
    second: impl FnOnce() -> Result<Option<Vec<u8>>>,
    findings: &Findings,
) -> Option<Vec<u8>> {
    let failure = match first {
        Ok(Some(block)) => return Some(block),
        other => other.err(),
    };
    match (second(), failure) {
        (Ok(Some(block)), _) => {
            findings.damage("the first copy of the metadata is damaged; the second is used");
            return Some(block);
        }
        (_, Some(error)) | (Err(error), None) => findings.damage(format_args!(
            "part of the metadata may be lost, and what is shown out of date: {}",
            error.cause()
        )),
        (Ok(None), None) => {}
    }
    None
}
