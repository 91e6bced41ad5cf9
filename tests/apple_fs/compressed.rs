//! Files of every decmpfs type, for either file system to hold.

use std::io::Write;

use sondage::{ErrorKind, Evidence};

use crate::common::{assert_reads_as, sample};
use crate::join;

const BLOCK: usize = 65536;

pub(crate) struct Compressed {
    pub(crate) name: String,
    pub(crate) attribute: Vec<u8>,
    pub(crate) fork: Vec<u8>,
    plain: Vec<u8>,
}

/// What `testdata/make/apple_fs.sh` gave to the reference encoder.
fn text() -> Vec<u8> {
    let line = |it: usize| format!("{} squared {}\n", it * it % 9973, "=".repeat(it % 71));
    (0..3000).map(line).collect::<String>().into_bytes()[..100_000].to_vec()
}

fn zlib(plain: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(plain).unwrap();
    encoder.finish().unwrap()
}

fn without_adler(plain: &[u8]) -> Vec<u8> {
    zlib(plain).split_last_chunk::<4>().unwrap().0.to_vec()
}

fn le32(value: usize) -> [u8; 4] {
    (value as u32).to_le_bytes()
}

fn offset_fork(blocks: &[Vec<u8>]) -> Vec<u8> {
    // The spare slot is as in forks that macOS wrote.
    let start = 4 * (blocks.len() + 2);
    let offset = |count: usize| le32(start + blocks[..count].iter().map(Vec::len).sum::<usize>());
    join![(0..=blocks.len()).flat_map(offset).collect::<Vec<_>>(), [0; 4], blocks.concat()]
}

fn zlib_fork(blocks: &[Vec<u8>]) -> Vec<u8> {
    let (mut table, mut offset) = (le32(blocks.len()).to_vec(), 4 + 8 * blocks.len());
    for block in blocks {
        table.extend(join![le32(offset), le32(block.len())]);
        offset += block.len();
    }
    let header = [256, 260 + offset, 4 + offset, 50].map(|it| (it as u32).to_be_bytes()).concat();
    join![header, [0; 240], (offset as u32).to_be_bytes(), table, blocks.concat(), [0; 50]]
}

pub(crate) fn files() -> Vec<Compressed> {
    let long = text();
    let (short, (first, second)) = (&long[..3000], long.split_at(BLOCK));
    let [first_lzfse, second_lzfse, short_lzfse] =
        ["first", "second", "short"].map(|name| sample(&format!("apple_fs/{name}.lzfse")));
    assert_eq!((&first_lzfse[..4], &short_lzfse[..4]), (&b"bvx2"[..], &b"bvxn"[..]));
    let short_lzvn = short_lzfse[12..short_lzfse.len() - 4].to_vec();
    let file = |name: &str, kind: usize, plain: &[u8], inline: &[u8], fork: Vec<u8>| Compressed {
        name: format!("type {kind}{name}"),
        attribute: join![b"fpmc", le32(kind), (plain.len() as u64).to_le_bytes(), inline],
        fork,
        plain: plain.to_vec(),
    };
    let inline = |name, kind, plain, data: Vec<u8>| file(name, kind, plain, &data, Vec::new());
    let (tiny, mixed) = (&long[..90], join![first, short]);
    vec![
        inline("", 1, tiny, tiny.to_vec()),
        inline("", 3, short, zlib(short)),
        inline(" stored", 3, tiny, join![[0xff], tiny]),
        file("", 4, &long, &[], zlib_fork(&[zlib(first), join![[0xff], second]])),
        inline(" bare", 3, short, without_adler(short)),
        file(" bare", 4, &long, &[], zlib_fork(&[without_adler(first), without_adler(second)])),
        file(
            " sum spoilt",
            4,
            &long,
            &[],
            zlib_fork(&[join![without_adler(first), [0; 4]], zlib(second)]),
        ),
        inline("", 7, short, short_lzvn.clone()),
        inline(" stored", 7, tiny, join![[0x06], tiny]),
        file("", 8, &mixed, &[], offset_fork(&[join![[0x06], first], short_lzvn])),
        inline("", 9, tiny, join![[0xcc], tiny]),
        file("", 10, &long, &[], offset_fork(&[join![[0xcc], first], join![[0xcc], second]])),
        inline("", 11, short, short_lzfse),
        file("", 12, &long, &[], offset_fork(&[first_lzfse.clone(), second_lzfse])),
        file(" stored", 12, &mixed, &[], offset_fork(&[first_lzfse, join![[0xff], short]])),
        inline(" mismarked", 9, tiny, join![[0xcd], tiny]),
        inline(" unknown", 5, tiny, vec![0; 12]),
        inline(" unknown", 99, tiny, tiny.to_vec()),
        file(" spoilt", 4, &long, &[], zlib_fork(&[vec![0x78; 40], zlib(second)])),
    ]
}

pub(crate) fn assert_all_read(evidence: &Evidence, root: &str) {
    for file in files() {
        let entry = evidence.entry(&format!("{root}/{}", file.name)).unwrap();
        assert_eq!(entry.len(), file.plain.len() as u64, "{}", file.name);
        assert!(entry.stream("rsrc").is_err(), "{}", file.name);
        if file.name.ends_with("unknown") {
            assert_eq!(entry.data().unwrap_err().kind(), ErrorKind::Unsupported);
        } else if file.name.ends_with("mismarked") {
            assert!(entry.read().unwrap_err().to_string().contains("unknown mark"));
        } else if file.name.ends_with("spoilt") {
            assert_eq!(entry.read().unwrap_err().range(), Some(0..BLOCK as u64));
            let rest = entry.data().unwrap().slice(BLOCK as u64, entry.len() - BLOCK as u64);
            assert_reads_as(&rest, &file.plain[BLOCK..]);
        } else {
            assert_reads_as(&entry.data().unwrap(), &file.plain);
        }
    }
}
