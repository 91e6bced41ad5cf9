//! Digests, ciphers and key derivation. Nothing here prints a key.

pub(crate) mod cipher;
pub(crate) mod decrypted;
pub(crate) mod digest;
pub(crate) mod kdf;
pub(crate) mod luks;
pub(crate) mod sectors;
pub(crate) mod triple_des;
