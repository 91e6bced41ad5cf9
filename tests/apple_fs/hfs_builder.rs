//! Writes HFS+ volumes with what no tool on Linux writes.

use std::collections::BTreeMap;

use crate::common::put;
use crate::{join, padded};

pub(crate) const BLOCK: usize = 512;
pub(crate) const ROOT: u32 = 2;
const NODE: usize = 4096;

type Records<Order> = BTreeMap<Order, (Vec<u8>, Vec<u8>)>;

#[derive(Default)]
pub(crate) struct File<'a> {
    pub(crate) data: &'a [u8],
    pub(crate) resource: &'a [u8],
    pub(crate) codes: [u8; 8],
    pub(crate) flags: u16,
    pub(crate) owner_flags: u8,
    pub(crate) special: u32,
}

#[derive(Default)]
pub(crate) struct Builder {
    disk: Vec<u8>,
    is_case_sensitive: bool,
    /// Whether forks are written one block at a time, with gaps.
    pub(crate) fragments: bool,
    journal_block: u32,
    last_id: u32,
    catalog: Records<(u32, Vec<u16>)>,
    overflow: Records<(u32, u8, u32)>,
    attributes: Records<(u32, String, u32)>,
}

fn be16(value: usize) -> [u8; 2] {
    (value as u16).to_be_bytes()
}

fn be32(value: usize) -> [u8; 4] {
    (value as u32).to_be_bytes()
}

fn counted(name: &str) -> Vec<u8> {
    let units: Vec<u8> = name.encode_utf16().flat_map(u16::to_be_bytes).collect();
    join![be16(units.len() / 2), units]
}

fn node(kind: u8, height: u8, next: usize, records: &[Vec<u8>]) -> Vec<u8> {
    let mut node = join![be32(next), [0; 4], [kind, height], be16(records.len()), [0; 2]];
    let mut offsets = be16(node.len()).to_vec();
    for record in records {
        node.extend(record);
        offsets.splice(..0, be16(node.len()));
    }
    node.resize(NODE - offsets.len(), 0);
    join![node, offsets]
}

fn tree<Order>(records: &Records<Order>, key_order: u8) -> Vec<u8> {
    let mut level: Vec<_> = records.values().cloned().collect();
    let (mut nodes, mut height, mut leaves) = (vec![Vec::new()], 0, 0);
    while level.len() > 1 || height == 0 && !level.is_empty() {
        height += 1;
        let (mut above, mut rest) = (Vec::new(), &level[..]);
        while !rest.is_empty() {
            let mut used = 16;
            let fits = |(key, value): &&(Vec<u8>, Vec<u8>)| {
                used += key.len() + value.len() + 4;
                used <= NODE
            };
            let count = rest.iter().take_while(fits).count();
            let part = rest.split_off(..count).unwrap();
            above.push((part[0].0.clone(), be32(nodes.len()).to_vec()));
            let stored: Vec<_> =
                part.iter().map(|it| join![be16(it.0.len()), it.0, it.1]).collect();
            let next = if rest.is_empty() { 0 } else { nodes.len() + 1 };
            nodes.push(node(if height == 1 { 0xff } else { 0 }, height, next, &stored));
        }
        leaves = leaves.max(above.len());
        level = above;
    }
    let counts = [nodes.len() - 1, records.len(), leaves.min(1), leaves].map(be32).concat();
    let sizes = join![be16(NODE), be16(516), be32(nodes.len()), [0; 11], [key_order], be32(6)];
    nodes[0] = node(1, 0, 0, &[join![be16(height.into()), counts, sizes, [0; 64]]]);
    nodes.concat()
}

impl Builder {
    pub(crate) fn new(is_case_sensitive: bool) -> Self {
        let mut builder =
            Self { disk: vec![0; 2048], is_case_sensitive, last_id: 15, ..Self::default() };
        builder.add(1, "Built", ROOT, Self::entry(ROOT, true, &File::default()));
        builder
    }

    fn allocate(&mut self, bytes: &[u8]) -> usize {
        let start = self.disk.len() / BLOCK;
        self.disk.extend(padded(bytes.to_vec(), BLOCK));
        start
    }

    /// The fork's descriptor, and further records of extents with their first blocks.
    fn fork(&mut self, bytes: &[u8]) -> (Vec<u8>, Vec<(u32, Vec<u8>)>) {
        let mut extents = Vec::new();
        for piece in bytes.chunks(if self.fragments { BLOCK } else { usize::MAX }) {
            extents.extend(join![be32(self.allocate(piece)), be32(piece.len().div_ceil(BLOCK))]);
            self.allocate(b"gap");
        }
        let mut records = extents.chunks(64).map(|record| padded(record.to_vec(), 64));
        let size =
            join![(bytes.len() as u64).to_be_bytes(), [0; 4], be32(bytes.len().div_ceil(BLOCK))];
        (
            join![size, records.next().unwrap_or(vec![0; 64])],
            (8..).step_by(8).zip(records).collect(),
        )
    }

    fn file_fork(&mut self, id: u32, kind: u8, bytes: &[u8]) -> Vec<u8> {
        let (descriptor, further) = self.fork(bytes);
        for (block, extents) in further {
            let key = join![[kind, 0], id.to_be_bytes(), block.to_be_bytes()];
            self.overflow.insert((id, kind, block), (key, extents));
        }
        descriptor
    }

    fn entry(id: u32, is_folder: bool, file: &File<'_>) -> Vec<u8> {
        let (kind, mode) = if is_folder { (1, 0o40_755) } else { (2, 0o100_644) };
        let times = [0, 1, 2, 3, 4].map(|it| be32(3_000_000_000 + it)).concat();
        let owner = join![
            be32(501),
            be32(20),
            [0, file.owner_flags],
            be16(mode),
            file.special.to_be_bytes()
        ];
        join![
            be16(kind),
            file.flags.to_be_bytes(),
            [0; 4],
            id.to_be_bytes(),
            times,
            owner,
            file.codes,
            [0; 32]
        ]
    }

    fn add(&mut self, parent: u32, name: &str, id: u32, value: Vec<u8>) {
        let thread = join![[0, value[1] + 2, 0, 0], parent.to_be_bytes(), counted(name)];
        for (parent, name, value) in [(parent, name, value), (id, "", thread)] {
            let order = match self.is_case_sensitive {
                true => name.to_owned(),
                false => name.to_lowercase().replace('\0', "\u{ffff}"),
            };
            let key = join![parent.to_be_bytes(), counted(name)];
            self.catalog.insert((parent, order.encode_utf16().collect()), (key, value));
        }
    }

    pub(crate) fn folder(&mut self, parent: u32, name: &str) -> u32 {
        self.last_id += 1;
        self.add(parent, name, self.last_id, Self::entry(self.last_id, true, &File::default()));
        self.last_id
    }

    pub(crate) fn file(&mut self, parent: u32, name: &str, file: &File<'_>) -> u32 {
        self.last_id += 1;
        let id = self.last_id;
        let forks =
            join![self.file_fork(id, 0, file.data), self.file_fork(id, 0xff, file.resource)];
        self.add(parent, name, id, join![Self::entry(id, false, file), forks]);
        id
    }

    /// Leaves the thread. The name is in lower case.
    pub(crate) fn remove_record(&mut self, parent: u32, name: &str) {
        self.catalog.remove(&(parent, name.encode_utf16().collect())).unwrap();
    }

    pub(crate) fn attribute(&mut self, id: u32, name: &str, bytes: &[u8]) {
        let mut records = Vec::new();
        if bytes.len() < 3000 {
            records.push((0, padded(join![be32(0x10), [0; 8], be32(bytes.len()), bytes], 2)));
        } else {
            let (descriptor, further) = self.fork(bytes);
            records.push((0, join![be32(0x20), [0; 4], descriptor]));
            records.extend(further.iter().map(|(at, it)| (*at, join![be32(0x30), [0; 4], it])));
        }
        for (block, value) in records {
            let key = join![[0; 2], id.to_be_bytes(), block.to_be_bytes(), counted(name)];
            self.attributes.insert((id, name.into(), block), (key, value));
        }
    }

    pub(crate) fn journal(&mut self, header: &[u8]) {
        let offset = (self.allocate(header) * BLOCK) as u64;
        self.journal_block = self.allocate(&join![be32(1), [0; 32], offset.to_be_bytes()]) as u32;
    }

    pub(crate) fn finish(mut self) -> Vec<u8> {
        let order = if self.is_case_sensitive { 0xbc } else { 0xcf };
        let catalog = self.file_fork(4, 0, &tree(&self.catalog, order));
        let attributes = self.file_fork(8, 0, &tree(&self.attributes, 0));
        self.fragments = false;
        let overflow = self.file_fork(3, 0, &tree(&self.overflow, 0));
        let bitmap = self.file_fork(6, 0, &vec![0xff; self.disk.len() / BLOCK / 8 + 8]);
        self.allocate(&[0; 1024]);
        let signature = if self.is_case_sensitive { b"HX\0\x05" } else { b"H+\0\x04" };
        let flags = if self.journal_block == 0 { 0x100 } else { 0x2100 };
        let start =
            join![signature, be32(flags), b"10.0", self.journal_block.to_be_bytes(), [0; 24]];
        let sizes = join![be32(BLOCK), be32(self.disk.len() / BLOCK), [0; 64]];
        let header = join![start, sizes, bitmap, overflow, catalog, attributes];
        for at in [1024, self.disk.len() - 1024] {
            put(&mut self.disk, at, &header);
        }
        self.disk
    }
}
