//! The four signatures of the family, and the header of a segment file in both versions.

use super::method::Method;
use super::section::FileHeader;
use super::version2;
use crate::{Error, Guid, Result, Source};

/// The first byte after the signature, where all but X-Ways write 1.
const X_WAYS_ZSTD: u8 = 0x21;
const X_WAYS_ENCRYPTED: [u8; 2] = [0x81, 0xa1];

/// One member of the family.
#[derive(Clone, Copy)]
pub(super) struct Variant {
    pub(super) signature: [u8; 8],
    pub(super) is_version_2: bool,
}

/// What a file header says.
#[derive(Default)]
pub(super) struct Stated {
    /// 0 if the header is lost.
    pub(super) number: u32,
    pub(super) method: Method,
    pub(super) is_encrypted: bool,
    pub(super) set_id: Option<Guid>,
}

impl Variant {
    pub(super) const E01: Self = Self { signature: *b"EVF\t\r\n\xff\0", is_version_2: false };
    pub(super) const L01: Self = Self { signature: *b"LVF\t\r\n\xff\0", is_version_2: false };
    pub(super) const EX01: Self = Self { signature: *b"EVF2\r\n\x81\0", is_version_2: true };
    pub(super) const LX01: Self = Self { signature: *b"LEF2\r\n\x81\0", is_version_2: true };

    pub(super) fn is_logical(self) -> bool {
        [Self::L01.signature, Self::LX01.signature].contains(&self.signature)
    }

    /// The header of `file`, unless it has another signature.
    pub(super) fn read_header(self, file: &Source) -> Result<Option<Stated>> {
        let header: FileHeader = file.read_record(0)?;
        if header.signature != self.signature {
            return Ok(None);
        }
        if !self.is_version_2 {
            return Ok(Some(Stated {
                number: header.number.get().into(),
                method: if header.marker == X_WAYS_ZSTD { Method::Zstd } else { Method::Deflate },
                is_encrypted: X_WAYS_ENCRYPTED.contains(&header.marker),
                set_id: None,
            }));
        }
        let header: version2::FileHeader = file.read_record(0)?;
        let method = match (header.major_version, header.method.get()) {
            (2, 0 | 1) => Method::Deflate,
            (2, 2) => Method::Bzip2,
            (version, method) => {
                let cause =
                    format!("version {version} with compression method {method} is not read");
                return Err(Error::unsupported(version2::FORMAT, cause));
            }
        };
        let set_id = Guid::from_le_bytes(header.set_id).non_nil();
        Ok(Some(Stated { number: header.number.get(), method, is_encrypted: false, set_id }))
    }

    /// The number that a segment file of this kind gives itself.
    pub(super) fn segment_number(self, file: &Source) -> Option<u32> {
        Some(self.read_header(file).ok()??.number)
    }
}
