//! Versions 1 to 3, in which each file follows its own name and there is no index.

use super::coding::Cipher;
use super::index::{Attributes, Record};
use super::part::{Body, Contents, Part, Piece, Shared, check_fit, read_each};
use super::{checksum, unless_malformed};
use crate::record::{FromBytes, Le16, Le32, Le64, is_zero};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{ErrorKind, Input, Properties, Result, Source};

pub(super) const FIRST_MAGIC: [u8; 4] = *b"SFA\0";
pub(super) const MAGIC: [u8; 4] = *b"HSSP";
const SHORT_HEADER_LEN: u64 = size_of::<Header>() as u64;
const LONG_HEADER_LEN: u64 = 2 * SHORT_HEADER_LEN;
const FOLDER_MARK: &[u8] = b"//";

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Start {
    pub(super) magic: [u8; 4],
    pub(super) checksum: Le32,
}

/// All zeros where there is no password.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Lock {
    key_hash: [u8; 32],
    iv: [u8; 16],
}

impl Lock {
    pub(super) fn is_set(&self) -> bool {
        !is_zero(&self.key_hash) || !is_zero(&self.iv)
    }

    pub(super) fn unlock(&self, input: &Input) -> Result<Cipher> {
        Cipher::unlock(input, &self.key_hash, self.iv)
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    start: Start,
    count: Le32,
    lock: Lock,
    /// Counts from 1.
    main_file: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Lengths {
    contents: Le64,
    name: Le16,
}

/// Whether a file whose checksum looks like a version's number is of version 2 or 3 after all.
pub(super) fn is_plausible(file: &Source) -> Result<bool> {
    let Some(header) = unless_malformed(file.read_record::<Header>(0))? else { return Ok(false) };
    if header.main_file.get() > header.count.get() {
        return Ok(false);
    }
    // Only version 7 can well have a small number in that place.
    if header.start.checksum.get() as u8 != 7 || !header.lock.is_set() {
        return Ok(true);
    }
    for start in [SHORT_HEADER_LEN, LONG_HEADER_LEN] {
        let body = file.slice(start, file.len().saturating_sub(start));
        if checksum::holds(&body, header.start.checksum.get())? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Writers of version 3 zero the second half of its header.
fn has_blank_half(file: &Source) -> Result<bool> {
    let half = file.read_record::<[u8; SHORT_HEADER_LEN as usize]>(SHORT_HEADER_LEN);
    Ok(unless_malformed(half)?.is_some_and(|half| is_zero(&half)))
}

pub(super) fn read(input: &Input, shared: &Shared) -> Result<Part> {
    let header: Header = input.source().read_record(0)?;
    let cipher = header.lock.is_set().then(|| header.lock.unlock(input)).transpose()?;
    let read_as = |version: u8| {
        let start = if version == 3 { LONG_HEADER_LEN } else { SHORT_HEADER_LEN };
        let body = Body::new(input, start, header.start.checksum.get(), shared);
        let plain = match &cipher {
            Some(cipher) => cipher.decrypt(body.stored())?,
            None => body.stored().clone(),
        };
        let (mut at, budget) = (0, Budget::for_index(input.limits()));
        let (mut pieces, failure) =
            read_each(header.count.get(), || read_entry(&plain, &mut at, &budget));
        let main = header.main_file.get().checked_sub(1);
        if let Some(main) = main.and_then(|index| pieces.get_mut(index as usize)) {
            main.record.attributes |= Attributes::MAIN;
        }
        let failure = failure.or_else(|| check_fit(at, plain.len()).err());
        // A wrong IV garbles only the first entry's lengths, and so shows only in what follows.
        if let Some((first, error)) = pieces.first_mut().zip(failure.clone())
            && cipher.is_some()
        {
            first.contents = first.contents.clone().guarded(move |_| Err(error.clone()));
        }
        let fits = failure.is_none();
        let properties = Properties::new()
            .with("checksum", header.start.checksum.get())
            .with("main_file_number", header.main_file.get());
        let (is_encrypted, body) = (cipher.is_some(), Some(body));
        let part = Part { version, is_encrypted, properties, pieces, body, ..Part::default() };
        Result::<_>::Ok((Part { failure, ..part }, fits))
    };
    if header.start.magic == FIRST_MAGIC {
        return Ok(read_as(1)?.0);
    }
    if has_blank_half(input.source())? {
        return Ok(read_as(3)?.0);
    }
    // The second half of a long header may hold anything.
    let (short, fits) = read_as(2)?;
    if let Some(error) = short.failure.as_ref().filter(|it| it.kind() == ErrorKind::Io) {
        return Err(error.clone());
    }
    let long = if fits { None } else { Some(read_as(3)?).filter(|(_, fits)| *fits) };
    Ok(long.map_or(short, |(long, _)| long))
}

fn read_entry(body: &Source, at: &mut u64, budget: &Budget) -> Result<Piece> {
    let lengths: Lengths = body.read_record(*at)?;
    let (len, name_len) = (lengths.contents.get(), u64::from(lengths.name.get()));
    budget.spend(ENTRY_COST + name_len as usize)?;
    let name_at = *at + size_of::<Lengths>() as u64;
    let path = body.read_vec(name_at, name_len as usize)?;
    let data = body.slice(name_at + name_len, len);
    // As many spare bytes as the name has follow the contents.
    *at = (name_at + 2 * name_len).saturating_add(len);
    let mut record = Record { len, path, ..Record::default() };
    record.attributes.set(Attributes::FOLDER, record.path.starts_with(FOLDER_MARK));
    Ok(Piece { record, contents: Contents::new(data) })
}
