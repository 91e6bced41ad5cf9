//! The extra fields of a header.

use crate::codec::checksum::crc32;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at, records};
use crate::{Times, Timestamp};

pub(super) const ZIP_64: u16 = 0x0001;
const NTFS: u16 = 0x000a;
const PKWARE_UNIX: u16 = 0x000d;
const TIMESTAMPS: u16 = 0x5455;
const OLD_UNIX: u16 = 0x5855;
const UNICODE_PATH: u16 = 0x7075;
const OWNER: u16 = 0x7875;
const AES: u16 = 0x9901;
/// Within the NTFS field.
const FILE_TIMES: u16 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct FieldHeader {
    id: Le16,
    len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct UnicodePath {
    version: u8,
    stored_name_crc: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct AesField {
    /// Version 2 stores no CRC.
    pub(super) version: Le16,
    _vendor: [u8; 2],
    pub(super) strength: u8,
    pub(super) method: Le16,
}

#[derive(Clone, Copy)]
pub(super) struct Extra<'a>(pub(super) &'a [u8]);

impl<'a> Extra<'a> {
    /// Aligning tools pad with bytes that are no field, which ends the search.
    pub(super) fn field(self, id: u16) -> Option<&'a [u8]> {
        let mut rest = self.0;
        loop {
            let (header, after) = FieldHeader::read_from_prefix(rest).ok()?;
            let body;
            (body, rest) = after.split_at_checked(header.len.get().into())?;
            if header.id == id {
                return Some(body);
            }
        }
    }

    /// The name in UTF-8, unless a program that knows no such field has renamed the member since.
    pub(super) fn unicode_path(self, stored_name: &[u8]) -> Option<&'a [u8]> {
        let (header, path) = UnicodePath::read_from_prefix(self.field(UNICODE_PATH)?).ok()?;
        let is_current = header.version == 1 && header.stored_name_crc == crc32(stored_name);
        (is_current && !path.is_empty()).then_some(path)
    }

    pub(super) fn aes(self) -> Option<AesField> {
        record_at(self.field(AES)?, 0)
    }

    /// The times of the most precise field, or else `dos`.
    pub(super) fn times(self, dos: Option<Timestamp>) -> Times {
        // Only the DOS date tells a time after 2038 from one before 1970.
        let is_late = dos.is_some_and(|dos| dos.unix_seconds() > (i32::MAX - 86_400).into());
        let unix = |seconds: Le32| match is_late {
            true => Timestamp::from_unix(seconds.get().into()),
            false => Timestamp::from_unix(seconds.get().cast_signed().into()),
        };
        let times = self.ntfs_times().or_else(|| self.timestamps(unix));
        let times = times.or_else(|| self.old_unix_times(unix)).unwrap_or_default();
        Times { modified: times.modified.or(dos), ..times }
    }

    fn ntfs_times(self) -> Option<Times> {
        let (_reserved, tags) = Le32::read_from_prefix(self.field(NTFS)?).ok()?;
        let ticks: [Le64; 3] = record_at(Extra(tags).field(FILE_TIMES)?, 0)?;
        let [modified, accessed, created] = ticks.map(|it| Timestamp::from_filetime(it.get()));
        modified.map(|_| Times { modified, accessed, created, changed: None })
    }

    /// The central copy may have only the first time, whatever its flags say.
    fn timestamps(self, unix: impl Fn(Le32) -> Timestamp) -> Option<Times> {
        let (flags, values) = self.field(TIMESTAMPS)?.split_first()?;
        let mut values = records(values).map(unix);
        let [modified, accessed, created] =
            [1, 2, 4].map(|bit| (flags & bit != 0).then(|| values.next()).flatten());
        modified.or(accessed).map(|_| Times { modified, accessed, created, changed: None })
    }

    fn old_unix_times(self, unix: impl Fn(Le32) -> Timestamp) -> Option<Times> {
        let seconds: [Le32; 2] = record_at(self.field(OLD_UNIX).or(self.field(PKWARE_UNIX))?, 0)?;
        let [accessed, modified] = seconds.map(unix).map(Some);
        Some(Times { modified, accessed, ..Times::default() })
    }

    /// The numbers of the owner and the group.
    pub(super) fn owner(self) -> Option<(u32, u32)> {
        let mut rest = self.field(OWNER)?.strip_prefix(&[1])?;
        let mut number = || {
            let (len, after) = rest.split_first()?;
            let digits;
            (digits, rest) = after.split_at_checked((*len).into())?;
            digits
                .iter()
                .rev()
                .try_fold(0u32, |all, it| Some(all.checked_mul(256)? | u32::from(*it)))
        };
        number().zip(number())
    }
}
