//! The six ways in which sectors are encrypted.

use std::fmt::{self, Display};

use super::FORMAT;
use crate::crypto::cipher::Aes;
use crate::crypto::decrypted::decrypted;
use crate::crypto::diffuser::Diffuser;
use crate::crypto::sectors::{SectorCipher, SectorIv, SectorMode};
use crate::{Error, Result, Source};

/// The diffuser's key is stored this far in, even behind a shorter key for the data.
const PADDED_KEY_LEN: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Diffused,
    Cbc,
    Xts,
}

#[derive(Clone, Copy)]
pub(super) struct Method {
    mode: Mode,
    key_len: usize,
}

impl Method {
    pub(super) fn new(stored: u16) -> Result<Self> {
        let mode = match stored {
            0x8000 | 0x8001 => Mode::Diffused,
            0x8002 | 0x8003 => Mode::Cbc,
            0x8004 | 0x8005 => Mode::Xts,
            _ => {
                let cause = format!("the encryption method {stored:#06x} is not read");
                return Err(Error::unsupported(FORMAT, cause));
            }
        };
        Ok(Self { mode, key_len: if stored.is_multiple_of(2) { 16 } else { 32 } })
    }

    /// All of `stored`, decrypted. `None` if the key has not the length that this method takes.
    pub(super) fn decrypt(
        self,
        stored: &Source,
        sector_len: usize,
        key: &[u8],
    ) -> Result<Option<Source>> {
        let Some((data_key, rest)) = key.split_at_checked(self.key_len) else { return Ok(None) };
        let second_key = match self.mode {
            Mode::Diffused if key.len() == 2 * PADDED_KEY_LEN => {
                &key[PADDED_KEY_LEN..][..self.key_len]
            }
            Mode::Diffused | Mode::Xts if rest.len() == self.key_len => rest,
            Mode::Cbc if rest.is_empty() => rest,
            _ => return Ok(None),
        };
        let cipher = if self.mode == Mode::Xts {
            SectorCipher::xts(key)?.with_sectors(sector_len, sector_len)?
        } else {
            let aes = Aes::new(data_key)?;
            SectorCipher::new(SectorMode::Cbc(aes.clone()), SectorIv::Encrypted(aes))
                .with_sectors(sector_len, 1)?
        };
        let diffuser = match self.mode {
            Mode::Diffused => Some(Diffuser::new(Aes::new(second_key)?, sector_len)?),
            _ => None,
        };
        Ok(Some(decrypted(FORMAT, stored.clone(), sector_len, move |offset, sectors| {
            cipher.decrypt(offset, sectors)?;
            diffuser.iter().for_each(|diffuser| diffuser.undo(offset, sectors));
            Ok(())
        })))
    }
}

impl Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mode = match self.mode {
            Mode::Diffused => "CBC with diffuser",
            Mode::Cbc => "CBC",
            Mode::Xts => "XTS",
        };
        write!(f, "AES-{}-{mode}", 8 * self.key_len)
    }
}
