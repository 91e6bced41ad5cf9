//! Digests, ciphers and key derivation. Nothing here prints a key.

mod argon2;
pub(crate) mod ccm;
pub(crate) mod cipher;
pub(crate) mod decrypted;
pub(crate) mod diffuser;
pub(crate) mod digest;
pub(crate) mod kdf;
pub(crate) mod luks;
pub(crate) mod noise;
pub(crate) mod sectors;
pub(crate) mod triple_des;
pub(crate) mod zip_aes;
pub(crate) mod zip_crypto;
