//! The two methods of encryption: the old one, whose key is the password, and LUKS.

use std::sync::Arc;

use super::FORMAT;
use super::clusters::{Clusters, Codec};
use super::header::Header;
use crate::crypto::cipher::Aes;
use crate::crypto::kdf::Secret;
use crate::crypto::luks::Luks;
use crate::crypto::noise::is_noise;
use crate::crypto::sectors::{SectorCipher, SectorIv, SectorMode};
use crate::finding::Findings;
use crate::source::mapping::{Layout, Run};
use crate::{Error, Input, Properties, Result, Source};

const NONE: u32 = 0;
const AES: u32 = 1;
const LUKS: u32 = 2;
const AES_KEY_LEN: usize = 16;

/// How far a password of the old method is tried.
const MOST_TRIED_BYTES: u64 = 64 << 20;
const MOST_TRIED_RUNS: usize = 1 << 17;

#[derive(Clone)]
pub(super) enum Decryption {
    /// The old method numbers a sector by its place in the disk.
    Clusters(Arc<SectorCipher>),
    /// LUKS numbers it by its place in the file, so all of that is decrypted as one.
    File(Source),
}

impl Decryption {
    /// `None` if the image is not encrypted. `data` is the file that holds the clusters, and
    /// `disk_with` gives the disk that a key is tried on.
    pub(super) fn unlock(
        input: &Input,
        (header, data): (&Header, &Source),
        disk_with: impl Fn(Option<Self>) -> Clusters,
        findings: &Findings,
    ) -> Result<Option<(Self, Properties)>> {
        let method = |name: &str| Properties::new().with("method", name);
        match (header.encryption, &header.luks_area) {
            (NONE, _) => Ok(None),
            (AES, _) => {
                let decryption = input.unlock(FORMAT, "", |key| {
                    let Some(password) = key.as_password() else { return Ok(None) };
                    let decryption = Self::of_password(password)?;
                    let disk = disk_with(Some(decryption.clone()));
                    Ok((!is_all_noise(&disk, header.current.size)?).then_some(decryption))
                })?;
                findings.note(
                    "the old AES method stores no check of the password, \
                     so it was judged by the data",
                );
                Ok(Some((decryption, method("aes"))))
            }
            (LUKS, Some(area)) => {
                let area = input.source().slice(area.start, area.end - area.start);
                let luks = Luks::read(area, findings)?;
                luks.check_is_readable()?;
                let try_key = |key: &_| luks.unlock(key, input.limits(), input.derivations());
                let cipher = Arc::new(input.unlock(FORMAT, "", try_key)?);
                let plain = cipher.over(FORMAT, data.clone(), 0);
                Ok(Some((Self::File(plain), method("luks").and(luks.properties()))))
            }
            (LUKS, None) => Err(Error::corrupt(FORMAT, 0, "nothing points to the LUKS header")),
            (other, _) => Err(Error::unsupported(
                FORMAT,
                format_args!("encryption method {other} is not known"),
            )),
        }
    }

    fn of_password(password: &str) -> Result<Self> {
        let mut key = Secret::new(vec![0; AES_KEY_LEN]);
        key.iter_mut().zip(password.bytes()).for_each(|(byte, typed)| *byte = typed);
        let mode = SectorMode::Cbc(Aes::new(&key)?);
        Ok(Self::Clusters(Arc::new(SectorCipher::new(mode, SectorIv::Plain64))))
    }
}

/// The old method stores nothing to check a password with. But a wrong one gives only noise, and
/// every real disk has some sector that is not.
fn is_all_noise(disk: &Clusters, size: u64) -> Result<bool> {
    let (mut offset, mut tried) = (0, 0);
    for _ in 0..MOST_TRIED_RUNS {
        if offset >= size || tried >= MOST_TRIED_BYTES {
            break;
        }
        offset = match disk.run_at(offset, size - offset)? {
            Run::Encoded(block) => {
                // A cluster that cannot be read is an error for whoever reads it.
                if let Codec::Encrypted { .. } = block.codec
                    && let Ok(stored) = block.source.read_vec(block.at, block.len as usize)
                {
                    let mut plain = vec![0; stored.len()];
                    disk.decode(&block.codec, &stored, &mut plain)?;
                    if !plain.as_chunks().0.iter().all(is_noise) {
                        return Ok(false);
                    }
                    tried += block.len;
                }
                block.start.saturating_add(block.len)
            }
            Run::Stored { len, .. }
            | Run::Zeros { len }
            | Run::Inherited { len }
            | Run::Unreadable { len, .. } => offset.saturating_add(len),
        };
    }
    Ok(tried > 0)
}
