//! Builds HSSP archives from the format's description.

use aes::cipher::{Array, BlockCipherEncrypt, KeyInit};
use sha2::{Digest, Sha256, Sha512};

use crate::common::put;
use crate::zlib;

pub(crate) const PASSWORD: &str = "trowel";
pub(crate) const MODIFIED_MS: u64 = 1_600_000_000_250;
const IV: [u8; 16] = [9; 16];

pub(crate) type File<'a> = (&'a str, &'a [u8]);

pub(crate) fn sum(mut bytes: &[u8]) -> [u8; 4] {
    murmur3::murmur3_32(&mut bytes, 822_616_071).unwrap().to_le_bytes()
}

pub(crate) fn encrypt(bytes: &[u8]) -> Vec<u8> {
    let (cipher, padding) = (aes::Aes256::new(&Sha256::digest(PASSWORD)), 16 - bytes.len() % 16);
    let (padded, mut last) = ([bytes, &vec![padding as u8; padding]].concat(), Array(IV));
    let blocks = padded.chunks(16).flat_map(|block| {
        last.iter_mut().zip(block).for_each(|(byte, plain)| *byte ^= plain);
        cipher.encrypt_block(&mut last);
        last.0
    });
    blocks.collect()
}

/// A hidden file of mode 751.
pub(crate) fn record(name: &str, len: usize) -> Vec<u8> {
    let counted = |text: &str| [&(text.len() as u16).to_le_bytes(), text.as_bytes()].concat();
    let times = [1000, MODIFIED_MS, 0].map(|time| time.to_le_bytes()[..6].to_vec()).concat();
    let (len, bits) = ((len as u64).to_le_bytes().to_vec(), vec![(0o751 >> 1) as u8, 0xa0]);
    [len, counted(name), counted("zoë"), counted("staff"), vec![0; 4], times, bits].concat()
}

/// A header of versions 4 to 6, and then `summed`.
pub(crate) fn headed(version: u8, flags: u8, count: usize, code: &[u8], summed: &[u8]) -> Vec<u8> {
    let mut header = vec![0; 128];
    put(&mut header, 0, [b'H', b'S', b'S', b'P', version, flags, 0, 0, count as u8]);
    if flags & 0x80 != 0 {
        put(&mut header, 0xc, [&Sha256::digest(Sha256::digest(PASSWORD))[..], &IV].concat());
    }
    put(&mut header, 0x3c, [code, &sum(summed)].concat());
    [&header, summed].concat()
}

pub(crate) fn indexed_body(files: &[File]) -> Vec<u8> {
    let index = files.iter().flat_map(|(name, data)| record(name, data.len()));
    index.chain(files.iter().flat_map(|(_, data)| data.to_vec())).collect()
}

pub(crate) fn version4(files: &[File]) -> Vec<u8> {
    headed(4, 0, files.len(), b"NONE", &indexed_body(files))
}

/// Numbers parts of versions 4 to 6, and lets them name each other.
pub(crate) fn link(parts: &mut [Vec<u8>]) {
    let sums: Vec<_> = parts.iter().map(|part| part[0x40..0x44].to_vec()).collect();
    for (number, part) in parts.iter_mut().enumerate() {
        let sum = |number: usize| sums.get(number).cloned().unwrap_or(vec![0; 4]);
        put(
            part,
            0x54,
            [sum(number.wrapping_sub(1)), sum(number + 1), vec![number as u8]].concat(),
        );
    }
}

fn contents(chain: &[File]) -> Vec<u8> {
    chain.iter().flat_map(|(_, data)| data.to_vec()).collect()
}

/// `code` does to the index and to each chain what `flags` says.
pub(crate) fn version6(chains: &[&[File]], flags: u8, code: fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let (mut index, mut body) = (Vec::new(), Vec::new());
    for chain in chains {
        let stored = code(&contents(chain));
        for (number, (name, data)) in chain.iter().enumerate() {
            let (joins, len) = if number == 0 { (0, stored.len() as u64) } else { (0x30, 0) };
            index.extend(record(name, data.len()));
            index.extend([&[flags & 0xc0 | joins][..], &sum(&stored), &len.to_le_bytes()].concat());
        }
        body.extend(stored);
    }
    let (index, count) = (code(&index), chains.concat().len());
    let mut archive =
        headed(6, flags, count, &[0x46, 0x44, (index.len() / count) as u8, 0], &index);
    archive[6] = (index.len() % count) as u8;
    [archive, body].concat()
}

/// A coded archive is compressed, encrypted and signed. `links` name the neighbouring parts.
/// Returns the checksum of the index too.
pub(crate) fn version7(
    chains: &[&[File]],
    is_coded: bool,
    links: [Option<[u8; 4]>; 2],
) -> (Vec<u8>, [u8; 4]) {
    let code = |bytes: &[u8]| if is_coded { encrypt(&zlib(bytes)) } else { bytes.to_vec() };
    let (id, number) = (u8::from(is_coded), |number: usize| (number as u32).to_le_bytes());
    let (mut list, mut index, mut body) = (Vec::new(), Vec::new(), Vec::new());
    for (chain_id, chain) in chains.iter().enumerate() {
        let stored = code(&contents(chain));
        list.extend([&number(chain_id)[..], &sum(&stored), &[id, 0, 0, 0, id], &[0; 9]].concat());
        for (place, (name, data)) in chain.iter().enumerate() {
            let len = if place == 0 { stored.len() as u64 } else { 0 };
            index.extend(record(name, data.len()));
            index.extend([&[0][..], &number(chain_id), &len.to_le_bytes(), &sum(data)].concat());
        }
        body.extend(stored);
    }
    let index = [number(id.into()).repeat(3), code(&index)].concat();
    let neighbours = links.iter().flatten().flatten().copied().collect::<Vec<_>>();
    let splitting = [neighbours.clone(), vec![0; neighbours.len() * 2]].concat();
    let flags =
        (0xc3 * id) | (u8::from(links[0].is_none()) << 5) | (u8::from(links[1].is_none()) << 4);
    let if_coded = |bytes: &[u8]| bytes.repeat(id.into());
    let mut main = [
        &[flags][..],
        &if_coded(&(index.len() as u16).to_le_bytes()),
        &number(chains.concat().len()),
        &if_coded(&[0, 0]),
        &sum(&index),
        &number(chains.len()),
        &sum(&list),
        &sum(&splitting).repeat(usize::from(!splitting.is_empty())),
    ]
    .concat();
    let key_hash = Sha512::digest(Sha256::digest(PASSWORD));
    let encryption =
        [&number(1)[..], &[0x36, 0x41, 0x32, 0x53], &key_hash, &IV, &number(0)].concat();
    let deflate = [1, 0, 0x46, 0x44];
    let compressions = [&[2, 0, 0x50, 0x49][..], &sum(&deflate)].concat();
    let signing = [&number(1)[..], &[0x36, 0x52], &number(3), b"key"].concat();
    main.extend(if_coded(
        &[number(1), sum(&encryption), number(2), sum(&compressions), number(1), sum(&signing)]
            .concat(),
    ));
    let methods = if_coded(&[&encryption[..], &compressions, &deflate, &signing].concat());
    (
        [&b"HSSP\x07"[..], &sum(&main), &main, &splitting, &methods, &list, &index, &body].concat(),
        sum(&index),
    )
}
