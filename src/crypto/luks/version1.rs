//! The header of LUKS 1.

use super::slot::{Derivation, KeyStore, Slot};
use super::{KeyDigest, Luks, Segment, Start, UNIT_LEN, text};
use crate::finding::Findings;
use crate::record::{Be32, FromBytes};
use crate::{Properties, Result, Source};

const ACTIVE_SLOT: u32 = 0x00ac_71f3;
const FREE_SLOT: u32 = 0x0000_dead;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    _start: Start,
    cipher: [u8; 32],
    mode: [u8; 32],
    hash: [u8; 32],
    payload_sector: Be32,
    key_len: Be32,
    key_digest: [u8; 20],
    digest_salt: [u8; 32],
    digest_rounds: Be32,
    uuid: [u8; 40],
    slots: [KeySlot; 8],
}

#[derive(FromBytes)]
#[repr(C)]
struct KeySlot {
    state: Be32,
    rounds: Be32,
    salt: [u8; 32],
    material_sector: Be32,
    stripes: Be32,
}

pub(super) fn read(area: Source, findings: &Findings) -> Result<Luks> {
    let header: Header = area.read_record(0)?;
    let (hash, key_len) = (text(&header.hash), header.key_len.get() as usize);
    let cipher = format!("{}-{}", text(&header.cipher), text(&header.mode));
    let pbkdf2 = |rounds: Be32, salt: [u8; 32]| Derivation::Pbkdf2 {
        hash: hash.clone(),
        rounds: rounds.get(),
        salt: salt.into(),
    };
    let active = (0..).zip(&header.slots).filter(|(number, slot)| match slot.state.get() {
        ACTIVE_SLOT => true,
        FREE_SLOT => false,
        _ => {
            findings.damage(format_args!("LUKS key slot {number} is marked neither used nor free"));
            slot.rounds != 0
        }
    });
    let slots = active.map(|(number, slot)| {
        let store = KeyStore {
            derivation: pbkdf2(slot.rounds, slot.salt),
            offset: u64::from(slot.material_sector.get()) * UNIT_LEN,
            cipher: cipher.clone(),
            cipher_key_len: key_len,
            stripes: slot.stripes.get(),
            stripe_hash: hash.clone(),
            key_len,
        };
        Slot { number, is_bound: true, store: Ok(store) }
    });
    let derivation = pbkdf2(header.digest_rounds, header.digest_salt);
    let offset = u64::from(header.payload_sector.get()) * UNIT_LEN;
    Ok(Luks {
        area,
        uuid: text(&header.uuid),
        label: None,
        key_len: Some(key_len),
        digest: Ok(KeyDigest { derivation, value: header.key_digest.into() }),
        slots: slots.collect(),
        segment: Segment { offset, len: None, sector_len: UNIT_LEN, iv_offset: 0, cipher },
        details: Properties::new().with("version", 1u8).with("hash", hash),
    })
}
