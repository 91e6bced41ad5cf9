//! Checksums that guard blocks and headers.

use crc::{Crc, Table};

/// Whether a stored checksum is the computed one.
///
/// A fuzzer cannot mend checksums, and would never reach the code behind them. In its build, a
/// mismatch counts only if the stored value ends in one byte, which it can find.
pub(crate) fn agree<T: Into<u64>>(stored: T, computed: T) -> bool {
    let stored = stored.into();
    stored == computed.into() || cfg!(fuzzing) && stored & 0xff != 0xba
}

pub(crate) fn adler32(bytes: &[u8]) -> u32 {
    adler2::adler32_slice(bytes)
}

/// The Adler-32 of a source that may be too large to hold.
pub(crate) fn adler32_of_source(source: &crate::Source) -> crate::Result<u32> {
    Ok(adler2::adler32(source.reader())?)
}

/// The CRC-32 of zlib.
pub(crate) fn crc32(bytes: &[u8]) -> u32 {
    crc32fast::hash(bytes)
}

/// The EDC of a CD's sector.
pub(crate) fn crc32_of_cd(bytes: &[u8]) -> u32 {
    static EDC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&crc::CRC_32_CD_ROM_EDC);
    EDC.checksum(bytes)
}

/// The CRC-32 of zlib from the register's value `seed`, and not inverted at the end.
pub(crate) fn crc32_from(seed: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(!seed);
    hasher.update(bytes);
    !hasher.finalize()
}

/// The ordinary CRC-32C, with all ones in and out, of `parts` end to end.
pub(crate) fn crc32c(parts: &[&[u8]]) -> u32 {
    !crc32c_from(!0, parts)
}

/// CRC-32C as Linux chains it: from the register's value `seed`, and not inverted at the end.
pub(crate) fn crc32c_from(seed: u32, parts: &[&[u8]]) -> u32 {
    !parts.iter().fold(!seed, |crc, part| crc32c::crc32c_append(crc, part))
}

/// The reflected CRC-16 with the polynomial 0x8005, from the register's value `seed`.
pub(crate) fn crc16_from(seed: u16, parts: &[&[u8]]) -> u16 {
    static ANSI: Crc<u16> = Crc::<u16>::new(&crc::CRC_16_ARC);
    let mut digest = ANSI.digest_with_initial(seed.reverse_bits());
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize()
}

/// The unreflected CRC-16 with the polynomial 0x1021, from 0.
pub(crate) fn crc16_xmodem(bytes: &[u8]) -> u16 {
    static XMODEM: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&crc::CRC_16_XMODEM);
    XMODEM.checksum(bytes)
}

/// The unreflected CRC-32 from the register's value `seed`, not inverted at the end.
pub(crate) fn crc32_unreflected_from(seed: u32, bytes: &[u8]) -> u32 {
    static MPEG_2: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&crc::CRC_32_MPEG_2);
    let mut digest = MPEG_2.digest_with_initial(seed);
    digest.update(bytes);
    digest.finalize()
}
