//! A writer of small volumes, for what no tool at hand writes. Offsets are those of ECMA-167.

use crate::common::put;

pub(crate) const BLOCK: usize = 512;
/// The first block of the partition, and how many it has.
pub(crate) const START: usize = 300;
const BLOCKS: usize = 200;
pub(crate) const ROOT: u32 = 1;
const BITMAP: u32 = 190;
/// In the sparable layout, the packet of four blocks from here has moved to block `SPARE`.
const MOVED: u32 = 100;
const SPARE: usize = 280;

pub(crate) const FOLDER: u8 = 4;
pub(crate) const FILE: u8 = 5;
pub(crate) const SHORT: u16 = 0;
pub(crate) const LONG: u16 = 1;
pub(crate) const EMBEDDED: u16 = 3;
pub(crate) const DELETED: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Layout {
    Plain,
    Sparable,
    Metadata,
    Virtual,
}

pub(crate) fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|it| it.to_le_bytes()).collect()
}

pub(crate) fn tagged(kind: u16, location: u32, mut bytes: Vec<u8>) -> Vec<u8> {
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&bytes[16..]);
    let lens = u32::from(crc) | (bytes.len() as u32 - 16) << 16;
    put(&mut bytes, 0, words(&[u32::from(kind) | 3 << 16, 0, lens, location]));
    bytes[4] = bytes[..16].iter().fold(0, |sum, byte| byte.wrapping_add(sum));
    bytes
}

pub(crate) fn record(len: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fields.iter().for_each(|(at, value)| put(&mut bytes, *at, value));
    bytes
}

/// A long allocation descriptor in the physical partition.
pub(crate) fn long(kind: u32, len: u32, block: u32) -> Vec<u8> {
    words(&[kind << 30 | len, block, 0, 0])
}

/// An extended file entry, whose unique id is 100 more than its block.
pub(crate) fn entry(
    block: u32,
    kind: u8,
    form: u16,
    len: usize,
    attributes: &[u8],
    tail: &[u8],
) -> Vec<u8> {
    // 2021-03-04 00:06:07.123456, five hours west.
    let time = [0xd4, 0x1e, 0xe5, 0x07, 3, 4, 0, 6, 7, 12, 34, 56];
    let fields: [(usize, &[u8]); 7] = [
        (20, &[4]),
        (27, &[kind]),
        (34, &(form | 1 << 6).to_le_bytes()),
        (36, &words(&[7, u32::MAX, 7 << 10 | 5 << 5 | 4, 1])),
        (56, &words(&[len as u32])),
        (92, &time),
        (200, &words(&[block + 100, 0, attributes.len() as u32, tail.len() as u32])),
    ];
    [&record(216, &fields), attributes, tail].concat()
}

pub(crate) struct Disc {
    pub(crate) bytes: Vec<u8>,
    layout: Layout,
    used: Vec<u32>,
}

impl Disc {
    pub(crate) fn new(layout: Layout) -> Self {
        let mut disc =
            Self { bytes: vec![0; (START + BLOCKS + 1) * BLOCK], layout, used: Vec::new() };
        for (index, signature) in ["BEA01", "NSR03", "TEA01"].iter().enumerate() {
            put(&mut disc.bytes, 32769 + index * 2048, signature);
        }
        let named = |name: &str, rest: &[u32]| {
            record(64, &[(0, &[2, 64]), (5, name.as_bytes()), (40, &words(rest))])
        };
        let plain = vec![1, 6, 1, 0, 0, 0];
        let maps = match layout {
            Layout::Plain => vec![plain],
            Layout::Sparable => {
                vec![named("*UDF Sparable Partition", &[4 | 2 << 16, 64, 270, 271])]
            }
            Layout::Metadata => {
                vec![plain, named("*UDF Metadata Partition", &[180, 181, u32::MAX])]
            }
            Layout::Virtual => vec![plain, named("*UDF Virtual Partition", &[])],
        };
        let (count, maps) = (maps.len() as u32, maps.concat());
        let bitmap = words(&[if layout == Layout::Virtual { 0 } else { 49 }, BITMAP]);
        let partition =
            record(512, &[(64, &bitmap), (188, &words(&[START as u32, BLOCKS as u32]))]);
        let file_set = [disc.pointer(0), words(&[maps.len() as u32, count])].concat();
        let logical = record(
            512,
            &[(212, &words(&[512])), (248, &file_set), (432, &words(&[512, 40])), (440, &maps)],
        );
        for first in [20, 30] {
            disc.describe(5, first, partition.clone());
            disc.describe(6, first + 1, logical.clone());
        }
        disc.describe(9, 40, record(88, &[(28, &[1])]));
        for block in [256, START + BLOCKS] {
            disc.describe(2, block, record(512, &[(16, &words(&[2048, 20, 2048, 30]))]));
        }
        for block in [270, 271] {
            let spares = words(&[1, 0, MOVED, SPARE as u32]);
            disc.describe(0, block, record(64, &[(17, b"*UDF Sparing Table"), (48, &spares)]));
        }
        disc.put(256, 0, record(512, &[(400, &disc.pointer(ROOT))]));
        disc
    }

    /// Writes a descriptor outside the partition.
    pub(crate) fn describe(&mut self, kind: u16, block: usize, bytes: Vec<u8>) {
        put(&mut self.bytes, block * BLOCK, tagged(kind, block as u32, bytes));
    }

    /// A long descriptor of one block in the partition that holds the entries.
    pub(crate) fn pointer(&self, block: u32) -> Vec<u8> {
        let partition = matches!(self.layout, Layout::Metadata | Layout::Virtual).into();
        words(&[512, block, partition, block + 100])
    }

    /// The physical block of one of the first 30 of that partition.
    fn physical(&self, block: u32) -> u32 {
        match self.layout {
            Layout::Metadata if block < 6 => block + 40,
            Layout::Virtual => 60 - block,
            _ => block,
        }
    }

    pub(crate) fn offset_of(&self, block: u32) -> usize {
        (START + self.physical(block) as usize) * BLOCK
    }

    /// Writes into blocks of the physical partition.
    pub(crate) fn data(&mut self, first: u32, bytes: &[u8]) {
        for (block, part) in (first..).zip(bytes.chunks(BLOCK)) {
            let place = match block.checked_sub(MOVED) {
                Some(within @ 0..4) if self.layout == Layout::Sparable => SPARE + within as usize,
                _ => START + block as usize,
            };
            put(&mut self.bytes, place * BLOCK, part);
            self.used.push(block);
        }
    }

    /// Writes into blocks of the partition that holds the entries.
    pub(crate) fn metadata(&mut self, first: u32, bytes: &[u8]) {
        for (block, part) in (first..).zip(bytes.chunks(BLOCK)) {
            self.data(self.physical(block), part);
            if self.layout == Layout::Metadata {
                self.data(140 + block, part);
            }
        }
    }

    pub(crate) fn put(&mut self, kind: u16, block: u32, bytes: Vec<u8>) {
        self.metadata(block, &tagged(kind, block, bytes));
    }

    pub(crate) fn embed(&mut self, block: u32, kind: u8, contents: &[u8]) {
        self.put(266, block, entry(block, kind, EMBEDDED, contents.len(), &[], contents));
    }

    pub(crate) fn name(&self, name: &str, flags: u8, block: u32) -> Vec<u8> {
        let fields: [(usize, &[u8]); 4] = [
            (18, &[flags, name.len() as u8 + 1]),
            (20, &self.pointer(block)),
            (38, &[8]),
            (39, name.as_bytes()),
        ];
        tagged(257, 0, record((39 + name.len()).next_multiple_of(4), &fields))
    }

    pub(crate) fn release(&mut self, blocks: &[u32]) {
        self.used.retain(|block| !blocks.contains(block));
    }

    pub(crate) fn finish(mut self) -> Vec<u8> {
        if self.layout == Layout::Metadata {
            for (block, kind, extents) in
                [(180, 250, [3072, 40, 12288, 6]), (181, 251, [15360, 140, 0, 0])]
            {
                self.data(
                    block,
                    &tagged(266, block, entry(block, kind, SHORT, 15360, &[], &words(&extents))),
                );
            }
            self.used.extend(140..170);
        }
        if self.layout == Layout::Virtual {
            let blocks: Vec<_> = (0..30).map(|block| self.physical(block)).collect();
            let table = [record(152, &[(0, &[152]), (132, &[255; 4])]), words(&blocks)].concat();
            self.data(185, &tagged(266, 185, entry(185, 248, EMBEDDED, table.len(), &[], &table)));
            return self.bytes;
        }
        let mut bits = [0xff; BLOCKS / 8];
        self.used
            .iter()
            .chain(&[BITMAP])
            .for_each(|block| bits[*block as usize / 8] &= !(1 << (block % 8)));
        let header = tagged(264, BITMAP, record(24, &[(16, &words(&[BLOCKS as u32, 25]))]));
        self.data(BITMAP, &[&header[..], &bits].concat());
        self.bytes
    }
}
