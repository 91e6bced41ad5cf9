//! Writes both versions of Apple's encryption from their description.

use aes::cipher::{Array, BlockCipherEncrypt, BlockModeEncrypt, KeyInit, KeyIvInit};
use aes::{Aes128, Aes192, Aes256};
use des::TdesEde3;
use hmac::{Hmac, Mac};
use sha1::Sha1;

use crate::common::{noise, put};
use crate::{be32, be64};

pub(crate) const PASSWORD: &str = "trüffel";
pub(crate) const AES: u32 = 0x8000_0001;
pub(crate) const TRIPLE_DES: u32 = 17;
const ROUNDS: u32 = 10;
const SALT: [u8; 20] = [5; 20];
const IV_KEY: [u8; 20] = [6; 20];

fn cbc<C: BlockCipherEncrypt + KeyInit>(key: &[u8], iv: &[u8], mut data: Vec<u8>) -> Vec<u8> {
    let mut cipher = cbc::Encryptor::<C>::new_from_slices(key, iv).unwrap();
    cipher.encrypt_blocks(Array::slice_as_chunks_mut(&mut data).0);
    data
}

fn padded(bytes: &[u8], block_len: usize) -> Vec<u8> {
    let count = block_len - bytes.len() % block_len;
    [bytes, &vec![count as u8; count]].concat()
}

fn wrapping_key(password: &str) -> [u8; 24] {
    pbkdf2::pbkdf2_hmac_array::<Sha1, 24>(password.as_bytes(), &SALT, ROUNDS)
}

fn derivation() -> Vec<u8> {
    [&be32(&[103, 0, ROUNDS, 20]), &SALT[..]].concat()
}

pub(crate) fn blocks(plain: &[u8], bits: u32, block_len: usize) -> Vec<u8> {
    let key = noise(9, bits as usize / 8);
    let encrypt = |(block, number): (&[u8], u32)| {
        let mac = Hmac::<Sha1>::new_from_slice(&IV_KEY).unwrap().chain_update(be32(&[number]));
        let (iv, mut block) = (mac.finalize().into_bytes(), block.to_vec());
        block.resize(block_len, 0);
        (if bits == 128 { cbc::<Aes128> } else { cbc::<Aes256> })(&key, &iv[..16], block)
    };
    plain.chunks(block_len).zip(0..).flat_map(encrypt).collect()
}

/// Version 2, with keys for a certificate, for another password, and for [`PASSWORD`].
pub(crate) fn version_2(plain: &[u8], bits: u32, wrap_cipher: u32) -> Vec<u8> {
    let mut header = vec![0; 4096];
    put(&mut header, 0, [&b"encrcdsa"[..], &be32(&[2, 16, 5, AES, bits, 91, 160])].concat());
    put(&mut header, 52, [be32(&[512]), be64(&[plain.len() as u64, 4096]), be32(&[3])].concat());
    put(&mut header, 76, [be32(&[2]), be64(&[3000, 564])].concat());
    let keys = [&noise(9, bits as usize / 8), &IV_KEY[..], b"CKIE\0"].concat();
    let iv = [[3; 8], [0; 8]].concat();
    for (index, password) in [(1, "another"), (2, PASSWORD)] {
        let wrapped = match wrap_cipher {
            AES => cbc::<Aes192>(&wrapping_key(password), &iv, padded(&keys, 16)),
            _ => cbc::<TdesEde3>(&wrapping_key(password), &iv[..8], padded(&keys, 8)),
        };
        let at = 1000 * index;
        put(&mut header, 76 + 20 * index, [be32(&[1]), be64(&[at as u64, 616])].concat());
        put(&mut header, at, derivation());
        put(&mut header, at + 48, [&be32(&[8]), &iv[..]].concat());
        put(
            &mut header,
            at + 84,
            [be32(&[192, wrap_cipher, 7, 6, wrapped.len() as u32]), wrapped].concat(),
        );
    }
    [header, blocks(plain, bits, 512)].concat()
}

pub(crate) fn version_1(plain: &[u8]) -> Vec<u8> {
    let wrap =
        |iv: &[u8], bytes: &[u8]| cbc::<TdesEde3>(&wrapping_key(PASSWORD), iv, padded(bytes, 8));
    let mut trailer = vec![0; 1276];
    put(&mut trailer, 16, [be32(&[4096, TRIPLE_DES, 7, 6, 192, 8]), derivation()].concat());
    put(&mut trailer, 88, be32(&[16, 5]));
    let keys = [(96, AES, noise(9, 16)), (396, 91, IV_KEY.to_vec()), (696, 91, vec![8; 20])];
    for (at, algorithm, key) in keys {
        let mut inner = [vec![4; 8], wrap(&[4; 8], &[&[0; 4], &key[..]].concat())].concat();
        inner.reverse();
        let wrapped = wrap(b"\x4a\xdd\xa2\x2c\x79\xe8\x21\x05", &inner);
        put(&mut trailer, at, be32(&[algorithm, key.len() as u32 * 8]));
        put(&mut trailer, at + 40, [be32(&[wrapped.len() as u32]), wrapped].concat());
    }
    put(&mut trailer, 1256, [&be64(&[plain.len() as u64]), &be32(&[1]), &b"cdsaencr"[..]].concat());
    [blocks(plain, 128, 4096), trailer].concat()
}
