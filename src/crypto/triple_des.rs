//! Triple DES with three keys, with which older formats wrap their keys.

use des::TdesEde3;
use des::cipher::{Array, BlockModeDecrypt, KeyIvInit};

use crate::{Error, ErrorKind, Result};

pub(crate) const DES_BLOCK_LEN: usize = 8;

/// Leaves any padding in place.
pub(crate) fn decrypt_cbc(key: &[u8], iv: [u8; DES_BLOCK_LEN], data: &mut [u8]) -> Result<()> {
    let mut cipher = cbc::Decryptor::<TdesEde3>::new_from_slices(key, &iv).map_err(|_| {
        Error::new(ErrorKind::Unsupported, format_args!("3DES has no key of {} bytes", key.len()))
    })?;
    let (blocks, []) = Array::slice_as_chunks_mut(data) else {
        return Err(Error::malformed("the encrypted data is not a whole number of blocks"));
    };
    cipher.decrypt_blocks(blocks);
    Ok(())
}
