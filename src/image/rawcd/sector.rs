//! One sector as ECMA-130 and CD-XA lay it out, and the ways in which images store it.

use crate::codec::checksum::{agree, crc32_of_cd};
use crate::record::{FromBytes, Le32, record_at};
use crate::{Error, Result, Source};

pub(super) const FRAMES_PER_SECOND: u64 = 75;
pub(super) const RAW_LEN: u64 = 2352;
/// With the subchannels behind it.
pub(super) const LONG_LEN: u64 = 2448;
pub(super) const DATA_LEN: u64 = 2048;
pub(super) const FORM_2_LEN: u64 = 2324;
pub(super) const MODE_2_LEN: u64 = 2336;

const SYNC: [u8; 12] = *b"\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0";
/// The frames of the pause before sector 0.
const FIRST_ADDRESS: i64 = 150;
const IS_FORM_2: u8 = 0x20;
/// The bits above these mark the blocks that link the packets of a recordable disc.
const MODE_BITS: u8 = 0x03;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    sync: [u8; 12],
    /// Minutes, seconds and frames, a decimal digit in each half of a byte.
    address: [u8; 3],
    mode: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct Subheader {
    _file_and_channel: [u8; 2],
    submode: u8,
    _coding_and_copy: [u8; 5],
}

/// What an image keeps of each sector of a track.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storage {
    /// All of it, in so many bytes.
    Raw(u64),
    Audio(u64),
    /// Mode 2, without the header.
    Headless,
    DataOnly,
}

/// The bytes of a sector that are its user's.
pub(super) struct Payload<'a> {
    pub(super) bytes: &'a [u8],
    /// All that follows the header, if it is of mode 2.
    pub(super) mode_2: Option<&'a [u8]>,
    /// Whether it lacks the EDC that it ought to have.
    pub(super) is_unchecked: bool,
}

impl Header {
    pub(super) fn at(source: &Source, at: u64) -> Option<Self> {
        source.read_record(at).ok().filter(Self::is_synced)
    }

    pub(super) fn is_synced(&self) -> bool {
        self.sync == SYNC
    }

    pub(super) fn mode(&self) -> u8 {
        self.mode & MODE_BITS
    }

    pub(super) fn sector(&self) -> i64 {
        let [minutes, seconds, frames] =
            self.address.map(|it| i64::from((it >> 4) * 10 + (it & 15)));
        (minutes * 60 + seconds) * FRAMES_PER_SECOND.cast_signed() + frames - FIRST_ADDRESS
    }
}

impl Storage {
    pub(super) fn named(mode: &str) -> Option<Self> {
        Some(match mode.split_once('/').unwrap_or((mode, "")) {
            ("AUDIO", "") => Self::Audio(RAW_LEN),
            ("CDG", "") => Self::Audio(LONG_LEN),
            ("MODE1" | "MODE2" | "CDI", "2352") => Self::Raw(RAW_LEN),
            ("MODE1" | "MODE2", "2448") => Self::Raw(LONG_LEN),
            ("MODE2" | "CDI", "2336") => Self::Headless,
            ("MODE1" | "MODE2", "2048") => Self::DataOnly,
            _ => return None,
        })
    }

    pub(super) fn len(self) -> u64 {
        match self {
            Self::Raw(len) | Self::Audio(len) => len,
            Self::Headless => MODE_2_LEN,
            Self::DataOnly => DATA_LEN,
        }
    }

    pub(super) fn is_audio(self) -> bool {
        matches!(self, Self::Audio(_))
    }

    /// The checked payload of a stored sector, which must be sector `number` if that is given.
    pub(super) fn payload(self, stored: &[u8], number: Option<u64>) -> Result<Payload<'_>> {
        let plain = |len: u64| Payload {
            bytes: &stored[..len as usize],
            mode_2: None,
            is_unchecked: false,
        };
        if stored.len() as u64 != self.len() {
            return Err(Error::malformed("it is cut short"));
        }
        match self {
            Self::Audio(_) => Ok(plain(RAW_LEN)),
            Self::DataOnly => Ok(plain(DATA_LEN)),
            Self::Headless => of_mode_2(stored),
            Self::Raw(_) => of_raw(&stored[..RAW_LEN as usize], number),
        }
    }
}

fn of_raw(sector: &[u8], number: Option<u64>) -> Result<Payload<'_>> {
    let header = record_at(sector, 0).filter(Header::is_synced);
    let header = header.ok_or_else(|| Error::malformed("it has no sync pattern"))?;
    if number.is_some_and(|number| number.cast_signed() != header.sector()) {
        return Err(Error::malformed(format_args!(
            "its header is that of sector {}",
            header.sector()
        )));
    }
    let rest = &sector[size_of::<Header>()..];
    match header.mode() {
        0 if crate::record::is_zero(rest) => {
            Ok(Payload { bytes: &rest[..DATA_LEN as usize], mode_2: None, is_unchecked: false })
        }
        1 => checked(sector, size_of::<Header>(), DATA_LEN),
        2 => of_mode_2(rest),
        _ => Err(Error::malformed("its mode is wrong")),
    }
}

fn of_mode_2(rest: &[u8]) -> Result<Payload<'_>> {
    let is_form_2 = record_at(rest, 0).is_some_and(|it: Subheader| it.submode & IS_FORM_2 != 0);
    let payload =
        checked(rest, size_of::<Subheader>(), if is_form_2 { FORM_2_LEN } else { DATA_LEN })?;
    // Form 2 may do without.
    Ok(Payload { mode_2: Some(rest), is_unchecked: payload.is_unchecked && !is_form_2, ..payload })
}

/// The EDC follows the payload, and covers all before it. Some writers leave it 0.
fn checked(bytes: &[u8], start: usize, len: u64) -> Result<Payload<'_>> {
    let (covered, rest) = bytes.split_at(start + len as usize);
    let (stored, computed) = (record_at(rest, 0).map_or(0, Le32::get), crc32_of_cd(covered));
    match stored == 0 || agree(stored, computed) {
        true => Ok(Payload {
            bytes: &covered[start..],
            mode_2: None,
            is_unchecked: stored == 0 && computed != 0,
        }),
        false => Err(Error::malformed("its EDC is wrong")),
    }
}
