//! The two methods of encryption: the old one, whose key is the password, and LUKS.

use std::sync::Arc;

use super::FORMAT;
use super::clusters::{Clusters, Codec};
use super::header::Header;
use crate::crypto::cipher::{Aes, is_noise};
use crate::crypto::kdf::Secret;
use crate::crypto::luks::Luks;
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

pub(super) enum Decryption {
    /// The old method numbers a sector by its place in the disk.
    Clusters(SectorCipher),
    /// LUKS numbers it by its place in the file, so all of that is decrypted as one.
    File(Source),
}

impl Decryption {
    /// `None` if the image is not encrypted. `data` is the file that holds the clusters.
    pub(super) fn unlock(
        input: &Input,
        header: &Header,
        data: &Source,
    ) -> Result<Option<(Self, Properties)>> {
        let method = |name: &str| Properties::new().with("method", name);
        match (header.encryption, &header.luks_area) {
            (NONE, _) => Ok(None),
            (AES, _) => {
                let password = input.require_password(FORMAT)?.bytes();
                let mut key = Secret::new(vec![0; AES_KEY_LEN]);
                key.iter_mut().zip(password).for_each(|(byte, typed)| *byte = typed);
                let cipher = SectorCipher::new(SectorMode::Cbc(Aes::new(&key)?), SectorIv::Plain64);
                Ok(Some((Self::Clusters(cipher), method("aes"))))
            }
            (LUKS, Some(area)) => {
                let luks = Luks::read(input.source().slice(area.start, area.end - area.start))?;
                let password = input.require_password(FORMAT)?;
                let cipher =
                    luks.unlock(password.as_bytes(), input.limits(), input.derivations())?;
                let cipher = cipher.ok_or_else(|| Error::wrong_password(FORMAT))?;
                let plain = Arc::new(cipher).over(FORMAT, data.clone(), 0);
                Ok(Some((Self::File(plain), method("luks").and(luks.properties()))))
            }
            (LUKS, None) => Err(Error::corrupt(FORMAT, 0, "nothing points to the LUKS header")),
            (other, _) => Err(Error::unsupported(
                FORMAT,
                format_args!("encryption method {other} is not known"),
            )),
        }
    }
}

/// The old method stores nothing to check a password with. But a wrong one gives only noise, and
/// every real disk has some sector that is not.
pub(super) fn try_password(header: &Header, disk: &Clusters, findings: &Findings) -> Result<()> {
    if header.encryption != AES {
        return Ok(());
    }
    findings
        .note("the old AES method stores no check of the password, so it was judged by the data");
    let (size, mut offset, mut tried) = (header.current.size, 0, 0);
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
                        return Ok(());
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
    match tried {
        0 => Ok(()),
        _ => Err(Error::wrong_password(FORMAT).context("the data decrypts to nothing but noise")),
    }
}
