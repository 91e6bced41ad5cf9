//! AES-CCM (RFC 3610), in which BitLocker wraps its keys.

use aes::Aes256;
use ccm::aead::{AeadInOut, KeyInit};
use ccm::consts::{U12, U16};

use super::kdf::Secret;

/// The plain text of `data`, if `key` is the right one and nothing was changed.
pub(crate) fn open(key: &[u8], nonce: [u8; 12], tag: [u8; 16], data: &[u8]) -> Option<Secret> {
    let cipher = ccm::Ccm::<Aes256, U16, U12>::new_from_slice(key).ok()?;
    let mut plain = Secret::new(data.to_vec());
    cipher.decrypt_inout_detached(&nonce.into(), &[], (&mut plain[..]).into(), &tag.into()).ok()?;
    Some(plain)
}
