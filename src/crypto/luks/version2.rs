//! The two copies of the header of LUKS 2, each a binary part and then JSON.

use std::mem::offset_of;

use super::metadata::Metadata;
use super::suite::hash_named;
use super::{Luks, MAGIC, Start, not_read, text};
use crate::codec::checksum::agree;
use crate::finding::Findings;
use crate::record::{Be64, FromBytes, records, until_nul};
use crate::{Error, Properties, Result, Source};

pub(crate) const SECOND_MAGIC: &[u8; 6] = b"SKUL\xba\xbe";

type Checksum = [u8; 64];

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    start: Start,
    /// With the JSON.
    len: Be64,
    sequence: Be64,
    label: [u8; 48],
    checksum_hash: [u8; 32],
    _salt: [u8; 64],
    uuid: [u8; 40],
    subsystem: [u8; 48],
    own_offset: Be64,
    _padding: [u8; 184],
    checksum: Checksum,
    _rest: [u8; 3584],
}

/// The sizes that a copy can have, which are also where the second can begin.
pub(crate) fn second_header_offsets() -> impl Iterator<Item = u64> {
    (14..=22).map(|bits| 1 << bits)
}

struct Copy {
    header: Header,
    metadata: Metadata,
}

impl Copy {
    fn read(area: &Source, at: u64) -> Result<Self> {
        let fault = |cause: &str| Error::malformed(format_args!("the LUKS header {cause}")).at(at);
        let header: Header = area.read_record(at)?;
        if header.start.magic != *if at == 0 { MAGIC } else { SECOND_MAGIC } {
            return Err(fault("has no signature"));
        }
        if header.start.version != 2 {
            return Err(not_read(format_args!("version {}", header.start.version)));
        }
        if header.own_offset != at || !second_header_offsets().any(|len| header.len == len) {
            return Err(fault("has a wrong size or place"));
        }
        let mut bytes = area.read_vec(at, header.len.get() as usize)?;
        bytes[offset_of!(Header, checksum)..][..size_of::<Checksum>()].fill(0);
        let computed = hash_named(&text(&header.checksum_hash))?.digest(&[&bytes]);
        let words = || records::<Be64>(&header.checksum).zip(records::<Be64>(&computed));
        if !words().all(|(stored, computed)| agree(stored.get(), computed.get())) {
            return Err(fault("fails its checksum"));
        }
        let metadata = Metadata::parse(until_nul(&bytes[size_of::<Header>()..]));
        Ok(Self { header, metadata: metadata.map_err(|error| error.at(at))? })
    }

    /// The newer of the sound copies.
    fn best(area: &Source, findings: &Findings) -> Result<Self> {
        let first = Self::read(area, 0);
        let is_marked =
            |at: &u64| area.read_record(*at).is_ok_and(|it: [u8; 6]| it == *SECOND_MAGIC);
        let second = match &first {
            Ok(first) => Some(Self::read(area, first.header.len.get())),
            Err(_) => second_header_offsets()
                .filter(is_marked)
                .map(|at| Self::read(area, at))
                .find(Result::is_ok),
        };
        match (first, second) {
            (Ok(first), Some(Ok(second))) => {
                let [one, two] = [&first, &second].map(|copy| copy.header.sequence.get());
                if one != two {
                    findings.note(format_args!(
                        "the headers have the sequence numbers {one} and {two}; the newer is used"
                    ));
                }
                Ok(if two > one { second } else { first })
            }
            (Ok(first), Some(Err(error))) => {
                findings.damage(format_args!("the second header is unusable: {}", error.cause()));
                Ok(first)
            }
            (Err(error), Some(Ok(second))) => {
                findings.damage(format_args!("{}; the second header is used", error.cause()));
                Ok(second)
            }
            (first, _) => first,
        }
    }
}

pub(super) fn read(area: Source, findings: &Findings) -> Result<Luks> {
    let Copy { header, metadata } = Copy::best(&area, findings)?;
    let optional = |field: &[u8]| Some(text(field)).filter(|text| !text.is_empty());
    let (segment, slots) = (metadata.segment()?, metadata.slots()?);
    let bound = slots.iter().filter(|slot| slot.is_bound);
    let details = Properties::new()
        .with("version", 2u8)
        .with_some("subsystem", optional(&header.subsystem))
        .with("sequence", header.sequence.get())
        .with_list("tokens", metadata.token_types());
    Ok(Luks {
        area,
        uuid: text(&header.uuid),
        label: optional(&header.label),
        segment,
        key_len: bound.flat_map(|slot| &slot.store).map(|store| store.key_len).next(),
        digest: metadata.check_is_plain_encryption().and_then(|()| metadata.key_digest()),
        slots,
        details,
    })
}
