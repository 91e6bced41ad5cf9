//! Version 6, in which the index stands apart and files are compressed and encrypted in chains.

use super::coding::{Coding, Compression};
use super::index::{Fields, Record};
use super::indexed::{HEADER_LEN, Header, IS_COMPRESSED, IS_ENCRYPTED};
use super::part::{Contents, Part, Piece, Shared, check_fit, read_each};
use super::{FORMAT, checksum, unless_malformed};
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::source::deferred::Deferred;
use crate::source::run_list::RunList;
use crate::{Error, Input, Result, Source};

const IS_ENCRYPTED_FIRST: u8 = 0x04;
const JOINS_ENCRYPTION: u8 = 0x20;
const JOINS_COMPRESSION: u8 = 0x10;

/// What follows each record of the index in versions 6 and 7.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Storage {
    flags: u8,
    /// The chain's checksum in version 6, and its ID in version 7.
    pub(super) chain: Le32,
    stored_len: Le64,
}

impl Storage {
    fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// The file's stored bytes, which begin at `at`. That is moved past them.
    pub(super) fn place(&self, file: &Source, at: &mut u64) -> Source {
        let stored = file.slice(*at, self.stored_len.get());
        *at = at.saturating_add(stored.len());
        stored
    }
}

/// Files whose contents were joined, and then compressed, encrypted and summed as one.
pub(super) struct Chain {
    stored: RunList,
    len: u64,
}

impl Chain {
    pub(super) fn new() -> Self {
        Self { stored: RunList::new(FORMAT), len: 0 }
    }

    /// Returns where the file begins in the decoded chain.
    pub(super) fn add(&mut self, record: &Record, stored: &Source) -> Result<u64> {
        self.stored.push_stored(stored, 0, stored.len())?;
        let start = self.len;
        self.len = start.saturating_add(record.len);
        Ok(start)
    }

    /// The decoded bytes. Their first read checks the chain.
    pub(super) fn finish(self, checksum: u32, coding: Result<Coding>, shared: &Shared) -> Contents {
        let (stored, budget) = (self.stored.into_source(), shared.decoded.clone());
        let summed = stored.clone();
        let len = self.len;
        let load = move || coding.clone().and_then(|it| it.undo(&stored, len, &budget));
        let decoded = Deferred::new(len, move || load().map_err(|error| error.in_format(FORMAT)));
        Contents::new(decoded.source()).guarded(move |_| {
            checksum::check(&summed, checksum, "the chain")?;
            check_fit(len, decoded.load()?.len())
        })
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Packing {
    compression: Le16,
    average_entry_len: Le16,
}

fn packing(header: &Header) -> Packing {
    zerocopy::transmute!(header.compression)
}

/// The stored index, if its checksum holds.
pub(super) fn check_index(header: &Header, file: &Source) -> Result<Source> {
    let len = u64::from(packing(header).average_entry_len.get()) * u64::from(header.count.get());
    let len = len + u64::from(header.index_remainder.get());
    let index = file.slice(HEADER_LEN, len);
    checksum::check(&index, header.checksum.get(), "the index").map(|_| index)
}

pub(super) fn read(header: &Header, input: &Input, shared: &Shared) -> Result<Part> {
    let has = |flag: u8| header.flags & flag != 0;
    let compression = Compression::of_code(packing(header).compression.get());
    let mut coding = Coding {
        cipher: has(IS_ENCRYPTED).then(|| header.lock.unlock(input)).transpose()?,
        compression: has(IS_COMPRESSED).then(|| compression.clone()).transpose()?,
        is_encrypted_first: has(IS_ENCRYPTED_FIRST),
    };
    let stored_index = check_index(header, input.source())?;
    // The flag's name and its description give opposite orders, so the index decides.
    let index = unless_malformed(coding.undo_index(&stored_index, &shared.decoded))?;
    let index = match index.filter(|index| !index.is_empty() || header.count.get() == 0) {
        Some(index) => index,
        None => {
            coding.is_encrypted_first ^= true;
            coding.undo_index(&stored_index, &shared.decoded)?
        }
    };
    let mut fields = Fields::new(index.reader(), &shared.tables);
    let (entries, failure) =
        read_each(header.count.get(), || Ok((fields.record(false)?, fields.read::<Storage>()?)));

    let coding_of = |entries: &[(Record, Storage)], first: &Storage| {
        let (is_encrypted, is_compressed) = (first.has(IS_ENCRYPTED), first.has(IS_COMPRESSED));
        let is_joined = |(_, it): &(Record, Storage)| {
            (it.has(JOINS_ENCRYPTION) || !is_encrypted && !it.has(IS_ENCRYPTED))
                && (it.has(JOINS_COMPRESSION) || !is_compressed && !it.has(IS_COMPRESSED))
        };
        if !entries.iter().skip(1).all(is_joined) {
            let cause = "the chain is joined for only one of encryption and compression";
            return Err(Error::unsupported(FORMAT, cause));
        }
        let keyless = || Error::malformed("the chain is encrypted, but the archive is not");
        Ok(Coding {
            cipher: is_encrypted.then(|| coding.cipher.clone().ok_or_else(keyless)).transpose()?,
            compression: is_compressed.then(|| compression.clone()).transpose()?,
            is_encrypted_first: coding.is_encrypted_first,
        })
    };
    let (mut at, mut pieces) = (HEADER_LEN + stored_index.len(), Vec::new());
    for entries in entries.chunk_by(|_, (_, next)| next.has(JOINS_ENCRYPTION | JOINS_COMPRESSION)) {
        let Some((_, first)) = entries.first() else { continue };
        let mut chain = Chain::new();
        let starts = entries
            .iter()
            .map(|(it, storage)| chain.add(it, &storage.place(input.source(), &mut at)));
        let starts: Vec<u64> = starts.collect::<Result<_>>()?;
        let decoded = chain.finish(first.chain.get(), coding_of(entries, first), shared);
        pieces.extend(entries.iter().zip(starts).map(|((record, _), start)| Piece {
            record: record.clone(),
            contents: decoded.slice(start, record.len),
        }));
    }
    let is_encrypted = has(IS_ENCRYPTED);
    Ok(Part { is_encrypted, pieces, failure, ..header.part(6, coding.compression) })
}
