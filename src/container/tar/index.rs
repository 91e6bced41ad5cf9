//! All that a listing needs, packed in memory.
//!
//! Inside a compressed stream, to read a header again can mean to decode megabytes.
//! Neighbours are much alike, so a member is stored as its difference from the first of its group.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use super::pax::Attributes;
use crate::fs::{NodeKind, no_such_id};
use crate::{Error, ErrorKind, Result, Times, Timestamp};

/// Most archives repeat a few sets of attributes. Those past this are read again.
const MOST_ATTRIBUTE_BYTES: usize = 8 << 20;
const ATTRIBUTE_OVERHEAD: usize = 256;
const GROUP_LEN: u32 = 32;
const KINDS: [NodeKind; 6] = {
    use NodeKind::*;
    [File, Directory, Symlink, CharDevice, BlockDevice, Fifo]
};

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Traits: u8 {
        const HARD_LINK = 1;
        /// It has a [`Layout`](super::sparse::Layout).
        const IN_PIECES = 2;
        const HAS_ATTRIBUTES = 4;
    }
}

/// What is kept of one member.
pub(super) struct Summary<'a> {
    /// Where its first header lies, and where its data does.
    pub(super) place: u64,
    pub(super) data_start: u64,
    pub(super) len: u64,
    pub(super) kind: NodeKind,
    pub(super) traits: Traits,
    pub(super) mode: Option<u32>,
    pub(super) owner: Option<(u32, u32)>,
    pub(super) times: Times,
    /// The number of its set of attributes, if that is kept.
    pub(super) attributes: Option<u32>,
    pub(super) name: Cow<'a, [u8]>,
    pub(super) target: &'a [u8],
}

#[derive(Default)]
pub(super) struct Index {
    packed: Vec<u8>,
    starts: Vec<u32>,
    sets: Vec<Arc<Attributes>>,
    set_numbers: HashMap<Arc<Attributes>, u32>,
    attribute_bytes: usize,
}

impl Index {
    pub(super) fn count(&self) -> u32 {
        self.starts.len() as u32
    }

    /// Returns how many bytes that takes.
    pub(super) fn push(&mut self, member: &Summary<'_>) -> Result<usize> {
        let start = self.packed.len();
        let (base, base_name) = self.base_of(self.count())?;
        let shared = base_name.iter().zip(&*member.name).take_while(|(a, b)| a == b).count();
        let steps =
            std::iter::zip(member.fields(shared), base).map(|(own, base)| own.wrapping_sub(base));
        let changed = steps.clone().rfold(0, |mask, step| mask << 1 | u64::from(step != 0));
        put_number(&mut self.packed, changed);
        for step in steps.filter(|step| *step != 0).map(u64::cast_signed) {
            // With the sign in the lowest bit, a small step back is a small number too.
            put_number(&mut self.packed, (step << 1 ^ step >> 63).cast_unsigned());
        }
        self.packed.extend_from_slice(&member.name[shared..]);
        self.packed.extend_from_slice(member.target);
        let too_large = |_| Error::new(ErrorKind::Limit, "the index of members is past 4 GiB");
        self.starts.push(u32::try_from(start).map_err(too_large)?);
        Ok(self.packed.len() - start + size_of::<u32>())
    }

    pub(super) fn get(&self, number: u32) -> Result<Summary<'_>> {
        let (base, base_name) = self.base_of(number)?;
        let (fields, text) = self.unpack(number, base)?;
        Ok(Summary::from_fields(fields, base_name, text))
    }

    /// The fields and the name from which a member's own differ.
    fn base_of(&self, number: u32) -> Result<(Fields, &[u8])> {
        if number.is_multiple_of(GROUP_LEN) {
            return Ok((Fields::default(), &[]));
        }
        let (fields, text) = self.unpack(number - number % GROUP_LEN, Fields::default())?;
        let [name_len, ..] = fields;
        Ok((fields, &text[..name_len as usize]))
    }

    /// Also gives the bytes after the fields.
    fn unpack(&self, number: u32, mut fields: Fields) -> Result<(Fields, &[u8])> {
        let start = self.starts.get(number as usize).ok_or_else(|| no_such_id(number.into()))?;
        let mut rest = &self.packed[*start as usize..];
        let changed = take_number(&mut rest);
        for (_, field) in (0..).zip(&mut fields).filter(|(bit, _)| changed >> bit & 1 != 0) {
            let step = take_number(&mut rest);
            *field = field.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg());
        }
        Ok((fields, rest))
    }

    /// The number of this set of attributes, if it is known or there is room for it.
    pub(super) fn keep(&mut self, attributes: Attributes) -> Option<u32> {
        if let Some(number) = self.set_numbers.get(&attributes) {
            return Some(*number);
        }
        let lens = attributes.iter().map(|(name, value)| name.len() + value.len());
        let total = lens.fold(self.attribute_bytes + ATTRIBUTE_OVERHEAD, |all, len| {
            all + len + ATTRIBUTE_OVERHEAD
        });
        self.attribute_bytes = Some(total).filter(|total| *total <= MOST_ATTRIBUTE_BYTES)?;
        let (number, attributes) = (self.sets.len() as u32, Arc::new(attributes));
        self.sets.push(attributes.clone());
        self.set_numbers.insert(attributes, number);
        Some(number)
    }

    pub(super) fn attributes(&self, member: &Summary<'_>) -> Option<Attributes> {
        self.sets.get(member.attributes? as usize).map(|set| Attributes::clone(set))
    }
}

/// A summary as numbers, with those first that differ most often.
type Fields = [u64; 24];

impl<'a> Summary<'a> {
    /// `shared` bytes of the name are those of the group's first.
    #[rustfmt::skip]
    fn fields(&self, shared: usize) -> Fields {
        let (uid, gid) = self.owner.unzip();
        let [mode, uid, gid, attributes] =
            [self.mode, uid, gid, self.attributes].map(|it| it.map_or(0, |it| u64::from(it) + 1));
        let kind = KINDS.iter().position(|kind| *kind == self.kind).unwrap_or(0) as u64;
        let Times { modified, accessed, changed, created } = self.times;
        let [m, a, c, b] = [modified, accessed, changed, created].map(time_fields);
        [
            self.name.len() as u64, shared as u64, self.place, self.len, m[0], m[1], mode, kind,
            a[0], a[1], c[0], c[1], b[0], b[1], m[2], a[2], c[2], b[2], uid, gid, attributes,
            self.data_start - self.place, self.traits.bits().into(), self.target.len() as u64,
        ]
    }

    #[rustfmt::skip]
    fn from_fields(fields: Fields, base_name: &[u8], text: &'a [u8]) -> Self {
        let [
            name_len, shared, place, len, m0, m1, mode, kind,
            a0, a1, c0, c1, b0, b1, m2, a2, c2, b2, uid, gid, attributes,
            distance, traits, target_len,
        ] = fields;
        let [mode, uid, gid, attributes] =
            [mode, uid, gid, attributes].map(|it| Some(it.checked_sub(1)? as u32));
        let [modified, accessed, changed, created] =
            [[m0, m1, m2], [a0, a1, a2], [c0, c1, c2], [b0, b1, b2]].map(time_from);
        let (own_name, text) = text.split_at((name_len - shared) as usize);
        Self {
            place, len, mode, attributes,
            data_start: place + distance,
            kind: KINDS[kind as usize],
            traits: Traits::from_bits_retain(traits as u8),
            owner: uid.zip(gid),
            times: Times { modified, accessed, changed, created },
            name: [&base_name[..shared as usize], own_name].concat().into(),
            target: &text[..target_len as usize],
        }
    }
}

/// The seconds, the fraction, and one more than its digits.
fn time_fields(time: Option<Timestamp>) -> [u64; 3] {
    time.map_or([0; 3], |time| {
        let digits = u32::from(time.fraction_digits());
        let fraction = time.nanoseconds() / 10u32.pow(9 - digits);
        [time.unix_seconds().cast_unsigned(), fraction.into(), (digits + 1).into()]
    })
}

fn time_from([seconds, fraction, digits]: [u64; 3]) -> Option<Timestamp> {
    let digits = digits.checked_sub(1)? as u8;
    Some(Timestamp::from_unix(seconds.cast_signed()).with_fraction(fraction as u32, digits))
}

/// Seven bits a byte, the lowest first. The top bit says that more follow.
fn put_number(packed: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        packed.push(number as u8 | 0x80);
        number >>= 7;
    }
    packed.push(number as u8);
}

fn take_number(rest: &mut &[u8]) -> u64 {
    let len = rest.iter().position(|byte| *byte < 0x80).map_or(0, |last| last + 1);
    let bytes = rest.split_off(..len).unwrap_or_default();
    bytes.iter().rfold(0, |all, byte| all << 7 | u64::from(byte & 0x7f))
}
