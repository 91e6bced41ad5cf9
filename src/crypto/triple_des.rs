//! Triple DES with three keys, with which older formats wrap their keys.

use des::TdesEde3;
use des::cipher::{BlockCipherDecrypt, KeyInit};

use super::cipher::whole_blocks;
use crate::{Error, ErrorKind, Result};

pub(crate) const DES_BLOCK_LEN: usize = 8;

/// Leaves any padding in place.
pub(crate) fn decrypt_cbc(key: &[u8], mut iv: [u8; DES_BLOCK_LEN], data: &mut [u8]) -> Result<()> {
    let cipher = TdesEde3::new_from_slice(key).map_err(|_| {
        Error::new(ErrorKind::Unsupported, format_args!("3DES has no key of {} bytes", key.len()))
    })?;
    for block in whole_blocks(data)? {
        let mask = std::mem::replace(&mut iv, *block);
        cipher.decrypt_block(block.into());
        block.iter_mut().zip(mask).for_each(|(byte, other)| *byte ^= other);
    }
    Ok(())
}
