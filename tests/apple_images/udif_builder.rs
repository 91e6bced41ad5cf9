//! Writes UDIF images from the format's description.

use std::io::Read;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::common::{noise, put, sample};
use crate::{be32, be64};

pub(crate) const CHUNK_LEN: usize = 8192;
pub(crate) const FREE: u32 = 2;
pub(crate) const ZLIB: u32 = 0x8000_0005;

/// A chunk's type and stored bytes.
pub(crate) type Chunk = (u32, Vec<u8>);

pub(crate) struct Image {
    pub(crate) disk: Vec<u8>,
    pub(crate) data: Vec<u8>,
    pub(crate) tables: Vec<Vec<u8>>,
    table_crcs: Vec<u32>,
}

fn all(mut encoder: impl Read) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoder.read_to_end(&mut bytes).unwrap();
    bytes
}

fn checksum(crc: u32) -> Vec<u8> {
    be32(&[2, 32, crc])
}

impl Image {
    /// Two tables: zlib, raw, zeros and free space; then ADC, bzip2, LZFSE and xz.
    pub(crate) fn new() -> Self {
        let (text, random, zeros) =
            (sample("apple_images/chunk"), noise(1, CHUNK_LEN), vec![0; CHUNK_LEN]);
        let zlib = all(flate2::read::ZlibEncoder::new(&text[..], <_>::default()));
        let bzip2 = all(bzip2::read::BzEncoder::new(&text[..], <_>::default()));
        let adc = [&[0xbf], &random[..64], &[0x7c, 0, 63].repeat(127)].concat();
        let mut image = Self { disk: vec![], data: vec![], tables: vec![], table_crcs: vec![] };
        image.add_table(&[
            (&text, (ZLIB, zlib)),
            (&random, (1, random.clone())),
            (&zeros, (0, vec![])),
            (&zeros, (FREE, vec![])),
        ]);
        image.add_table(&[
            (&random[..64].repeat(128), (0x8000_0004, adc)),
            (&text, (0x8000_0006, bzip2)),
            (&text, (0x8000_0007, sample("apple_images/chunk.lzfse"))),
            (&text, (0x8000_0008, sample("apple_images/chunk.xz-stream"))),
        ]);
        image
    }

    pub(crate) fn add_table(&mut self, chunks: &[(&[u8], Chunk)]) {
        let (start, data_start) = (self.disk.len(), self.data.len());
        let sectors = |len: usize| len as u64 / 512;
        let mut entries = [be32(&[0x7fff_fffe]), b"+beg".to_vec(), vec![0; 32]].concat();
        let mut crc = crc32fast::Hasher::new();
        for (plain, (kind, stored)) in chunks {
            entries.extend(be32(&[*kind, 0]));
            entries.extend(be64(&[sectors(self.disk.len() - start), sectors(plain.len())]));
            entries.extend(be64(&[(self.data.len() - data_start) as u64, stored.len() as u64]));
            self.disk.extend(*plain);
            self.data.extend(stored);
            crc.update(if *kind == FREE { &[] } else { plain });
        }
        let (count, crc) = (sectors(self.disk.len() - start), crc.finalize());
        entries.extend([be32(&[u32::MAX, 0]), be64(&[count, 0, 0, 0])].concat());
        let mut table = vec![0; 204];
        put(&mut table, 0, b"mish\0\0\0\x01");
        put(&mut table, 8, be64(&[sectors(start), count, data_start as u64]));
        put(&mut table, 64, checksum(crc));
        put(&mut table, 200, be32(&[entries.len() as u32 / 40]));
        self.tables.push([table, entries].concat());
        self.table_crcs.push(crc);
    }

    fn xml(&self) -> Vec<u8> {
        let entry = |table: &Vec<u8>| {
            let data = BASE64_STANDARD.encode(table);
            format!(
                "<dict><key>Data</key><data>{data}</data><key>Name</key><string>Part</string></dict>"
            )
        };
        let entries: String = self.tables.iter().map(entry).collect();
        let fork = format!("<dict><key>blkx</key><array>{entries}</array></dict>");
        let list = format!("<dict><key>resource-fork</key>{fork}</dict>");
        format!("<?xml version=\"1.0\"?>\n<plist version=\"1.0\">{list}</plist>\n").into()
    }

    fn resource_fork(&self) -> Vec<u8> {
        let (mut data, mut references) = (Vec::new(), Vec::new());
        for table in &self.tables {
            references.extend(be32(&[0, data.len() as u32, 0]));
            data.extend([&be32(&[table.len() as u32]), &table[..]].concat());
        }
        let offsets = [0, 28, 0, 38 + references.len() as u8];
        let types = [0, 0, b'b', b'l', b'k', b'x', 0, self.tables.len() as u8 - 1, 0, 10];
        let map = [&[0; 24][..], &offsets, &types, &references, b"\x04Part"].concat();
        let header = be32(&[256, 256 + data.len() as u32, data.len() as u32, map.len() as u32]);
        [header, vec![0; 240], data, map].concat()
    }

    fn file(&self, data: &[u8], fork: &[u8], xml: &[u8]) -> Vec<u8> {
        let [data_len, fork_len, xml_len] = [data, fork, xml].map(|it| it.len() as u64);
        let mut trailer = vec![0; 512];
        put(&mut trailer, 0, [&b"koly"[..], &be32(&[4, 512, 1])].concat());
        put(&mut trailer, 24, be64(&[0, data_len, data_len, fork_len]));
        put(&mut trailer, 64, [7; 16]);
        put(&mut trailer, 80, checksum(crc32fast::hash(data)));
        put(&mut trailer, 216, be64(&[data_len + fork_len, xml_len]));
        put(&mut trailer, 352, checksum(crc32fast::hash(&be32(&self.table_crcs))));
        put(&mut trailer, 488, [be32(&[1]), be64(&[self.disk.len() as u64 / 512])].concat());
        [data, fork, xml, &trailer].concat()
    }

    pub(crate) fn with_xml(&self) -> Vec<u8> {
        self.file(&self.data, &[], &self.xml())
    }

    pub(crate) fn with_fork(&self, xml: &[u8]) -> Vec<u8> {
        self.file(&self.data, &self.resource_fork(), xml)
    }

    pub(crate) fn without_tables(&self, data: &[u8]) -> Vec<u8> {
        self.file(data, &[], &[])
    }

    /// The names and bytes of segments that each hold `len` bytes of the data fork.
    pub(crate) fn segments(&self, len: usize) -> impl Iterator<Item = (String, Vec<u8>)> {
        let count = self.data.len().div_ceil(len) as u32;
        self.data.chunks(len).zip(1u32..).map(move |(data, number)| {
            let (name, xml) = match number {
                1 => ("a.dmg".into(), self.xml()),
                _ => (format!("a.{number:03}.dmgpart"), Vec::new()),
            };
            let mut file = self.file(data, &[], &xml);
            let trailer = file.len() - 512;
            put(&mut file, trailer + 16, be64(&[u64::from(number - 1) * len as u64]));
            put(&mut file, trailer + 56, be32(&[number, count]));
            (name, file)
        })
    }
}
