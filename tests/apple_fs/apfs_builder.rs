//! Writes APFS containers with files in them, which no tool on Linux does.

use std::collections::BTreeMap;

use aes::Aes128;
use aes_kw::{KeyInit, KwAes128, KwAes256};
use hmac::{Hmac, Mac};
use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use crate::common::put;
use crate::{join, padded};

pub(crate) const BLOCK: usize = 4096;
pub(crate) const ROOT: u64 = 2;
pub(crate) const PASSWORD: &str = "correct horse";
pub(crate) const CASE_INSENSITIVE: u64 = 0x01;
pub(crate) const DATALESS_SNAPSHOTS: u64 = 0x02;
pub(crate) const NORMALISATION_INSENSITIVE: u64 = 0x08;
pub(crate) const SEALED: u64 = 0x20;

const PHYSICAL: u32 = 0x4000_0000;
const RING_LEN: usize = 8;
const SPACE_MANAGER_ID: u64 = 1024;
const CONTAINER_UUID: [u8; 16] = [0xc0; 16];
const FILE_TREE_ID: u64 = 5000;

type Record = (Vec<u8>, Vec<u8>);
/// The flags and the block of each object's versions.
type ObjectMap = BTreeMap<(u64, u64), (u32, u64)>;

fn le16(value: usize) -> [u8; 2] {
    (value as u16).to_le_bytes()
}

fn words(values: &[u64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn object(id: u64, transaction: u64, kind: u32, subtype: u32, body: &[u8]) -> Vec<u8> {
    let header = join![words(&[0, id, transaction]), kind.to_le_bytes(), subtype.to_le_bytes()];
    let mut block = padded(join![header, body], BLOCK);
    let (modulus, mut low, mut high) = (u64::from(u32::MAX), 0, 0);
    for word in block[8..].as_chunks().0 {
        low = (low + u64::from(u32::from_le_bytes(*word))) % modulus;
        high = (high + low) % modulus;
    }
    let first = modulus - (low + high) % modulus;
    put(&mut block, 0, words(&[(modulus - (low + first) % modulus) << 32 | first]));
    block
}

fn encrypt(key: &[u8], block: u64, bytes: &mut [u8]) {
    let [data, tweak] = [&key[..16], &key[16..]].map(|half| Aes128::new_from_slice(half).unwrap());
    let xts = xts_mode::Xts128::new(data, tweak);
    for (sector, number) in bytes.chunks_mut(512).zip(u128::from(block) * 8..) {
        xts.encrypt_sector(sector, number.to_le_bytes().into());
    }
}

fn wrapped_key(wrapping: &[u8], key: &[u8], uuid: [u8; 16], further: &[u8]) -> Vec<u8> {
    let mut wrapped = [0; 40];
    match key.len() {
        16 => KwAes128::new_from_slice(&wrapping[..16]).unwrap().wrap_key(key, &mut wrapped),
        _ => KwAes256::new_from_slice(wrapping).unwrap().wrap_key(key, &mut wrapped),
    }
    .unwrap();
    let flags = words(&[if key.len() == 16 { 2 } else { 0 }]);
    let fields =
        join![[0x80, 1, 0, 0x81, 16], uuid, [0x82, 8], flags, [0x83, 40], wrapped, further];
    let (element, salt) = (join![[0xa3, fields.len() as u8], fields], [0; 8]);
    let mac_key = Sha256::digest(join![[0x01, 0x16, 0x20, 0x17, 0x15, 0x05], salt]);
    let mac = Hmac::<Sha256>::new_from_slice(&mac_key).unwrap().chain_update(&element).finalize();
    let blob = join![[0x80, 1, 0, 0x81, 32], mac.into_bytes(), [0x82, 8], salt, element];
    join![[0x30, 0x81, blob.len() as u8], blob]
}

/// What the nodes of one tree have in common.
#[derive(Clone, Copy, Default)]
struct Shape {
    subtype: u32,
    is_fixed: bool,
    is_virtual: bool,
    is_hashed: bool,
}

impl Shape {
    fn node(self, level: usize, is_root: bool, records: &[Record]) -> Vec<u8> {
        let (mut table, mut keys, mut values) = (Vec::new(), Vec::new(), Vec::<u8>::new());
        for (key, value) in records {
            values.splice(..0, value.iter().copied());
            table.extend(match self.is_fixed {
                true => [keys.len(), values.len()].map(le16).concat(),
                false => [keys.len(), key.len(), values.len(), value.len()].map(le16).concat(),
            });
            keys.extend(key);
        }
        let bits = [is_root, level == 0, self.is_fixed, self.is_hashed, self.is_hashed];
        let flags = bits.iter().rev().fold(0, |flags, bit| flags << 1 | usize::from(*bit));
        if is_root {
            let flags = if self.is_hashed {
                0x182
            } else if self.is_virtual {
                0x42
            } else {
                0x12
            };
            let fixed = if self.is_fixed { 16 } else { 0 };
            let info = [flags, BLOCK as u32, fixed, fixed, 0, 0].map(u32::to_le_bytes).concat();
            values.extend(join![info, words(&[records.len() as u64, 1])]);
        }
        let free = BLOCK - 56 - table.len() - keys.len() - values.len();
        let header = [
            flags,
            level,
            records.len(),
            0,
            0,
            table.len(),
            keys.len(),
            free,
            0xffff,
            0,
            0xffff,
            0,
        ];
        join![header.map(le16).concat(), table, keys, vec![0; free], values]
    }
}

pub(crate) struct Container {
    disk: Vec<u8>,
    transaction: u64,
    map: ObjectMap,
    volumes: Vec<u64>,
    keybag: Vec<Vec<u8>>,
}

impl Container {
    pub(crate) fn new() -> Self {
        let disk = vec![0; (1 + RING_LEN) * BLOCK];
        Self {
            disk,
            transaction: 1,
            map: ObjectMap::new(),
            volumes: Vec::new(),
            keybag: Vec::new(),
        }
    }

    fn next_block(&self) -> u64 {
        (self.disk.len() / BLOCK) as u64
    }

    fn append(&mut self, bytes: &[u8]) -> u64 {
        let block = self.next_block();
        self.disk.extend(padded(bytes.to_vec(), BLOCK));
        block
    }

    fn append_object(&mut self, kind: u32, body: &[u8]) -> u64 {
        self.append(&object(self.next_block(), self.transaction, PHYSICAL | kind, 0, body))
    }

    /// Gives the id of the root. Virtual nodes are encrypted with `key` and entered in `map`.
    fn tree(
        &mut self,
        mut records: Vec<Record>,
        shape: Shape,
        key: Option<&[u8]>,
        map: &mut ObjectMap,
    ) -> u64 {
        let mut last_id = FILE_TREE_ID;
        for level in 0.. {
            let (mut above, mut rest) = (Vec::new(), &records[..]);
            loop {
                let mut used = 96;
                let fits = |(key, value): &&Record| {
                    used += key.len() + value.len() + 8;
                    used <= BLOCK
                };
                let count = rest.iter().take_while(fits).count();
                let (is_root, part) = (count == records.len(), rest.split_off(..count).unwrap());
                last_id += 1;
                let (block, virtual_id) =
                    (self.next_block(), if is_root { FILE_TREE_ID } else { last_id });
                let (id, storage) =
                    if shape.is_virtual { (virtual_id, 0) } else { (block, PHYSICAL) };
                // An empty tree has been seen without a type. That of `mkapfs` has one.
                let kind = if part.is_empty() { 0 } else { storage | if is_root { 2 } else { 3 } };
                let mut node = object(
                    id,
                    self.transaction,
                    kind,
                    shape.subtype,
                    &shape.node(level, is_root, part),
                );
                let mut pointer = words(&[id]);
                if shape.is_hashed {
                    node[..32].fill(0);
                    pointer = join![words(&[id - FILE_TREE_ID]), Sha256::digest(&node)];
                }
                key.inspect(|key| encrypt(key, block, &mut node));
                let flags = u32::from(key.is_some()) << 2 | u32::from(shape.is_hashed) << 3;
                map.insert((id, self.transaction), (flags, self.append(&node)));
                if is_root {
                    return id;
                }
                above.push((part[0].0.clone(), pointer));
                if rest.is_empty() {
                    break;
                }
            }
            records = above;
        }
        unreachable!()
    }

    fn physical_tree(&mut self, records: Vec<Record>, subtype: u32, is_fixed: bool) -> u64 {
        self.tree(
            records,
            Shape { subtype, is_fixed, ..Shape::default() },
            None,
            &mut ObjectMap::new(),
        )
    }

    fn object_map(&mut self, map: &ObjectMap) -> u64 {
        let value = |flags: u32, block| words(&[(BLOCK as u64) << 32 | u64::from(flags), block]);
        let records =
            map.iter().map(|(&(id, at), &(flags, block))| (words(&[id, at]), value(flags, block)));
        let tree = self.physical_tree(records.collect(), 0x0b, true);
        let types = [0, 0, PHYSICAL | 2, PHYSICAL | 2].map(u32::to_le_bytes).concat();
        self.append_object(0x0b, &join![types, words(&[tree])])
    }

    fn append_keybag(&mut self, kind: &[u8; 4], owner: [u8; 16], entries: &[Vec<u8>]) -> u64 {
        let len = (16 + entries.concat().len() as u32).to_le_bytes();
        let body = join![le16(2), le16(entries.len()), len, [0; 8], entries.concat()];
        let mut block = object(0, self.transaction, u32::from_be_bytes(*kind), 0, &body);
        encrypt(&owner.repeat(2), self.next_block(), &mut block);
        self.append(&block)
    }

    /// Calls all blocks used. The checkpoint's map goes to the ring's slot before the superblock.
    fn space_manager(&mut self) {
        let (bitmap, count) = (self.append(&[0xff; BLOCK]), 8 * BLOCK as u64);
        let chunks = self.append_object(7, &words(&[1 << 32, 0, 0, count, bitmap]));
        let manager = self.append_object(5, &words(&[0, 0, count, 1, 1, 0, 88, chunks]));
        let mapping = words(&[1 << 32, 5, BLOCK as u64, 0, SPACE_MANAGER_ID, manager]);
        let map = object(0, self.transaction, PHYSICAL | 0x0c, 0, &mapping);
        let at = (1 + self.ring_index()) * BLOCK;
        put(&mut self.disk, at, map);
    }

    /// Where the two blocks of this transaction's checkpoint begin.
    fn ring_index(&self) -> usize {
        2 * self.transaction as usize % RING_LEN
    }

    /// Ends a transaction. Block 0 keeps the first checkpoint, as it would after a crash.
    pub(crate) fn checkpoint(&mut self) -> Vec<u8> {
        self.space_manager();
        let map = self.object_map(&self.map.clone());
        let mut body = vec![0; BLOCK];
        if !self.keybag.is_empty() {
            let keybag = self.append_keybag(b"keys", CONTAINER_UUID, &self.keybag.clone());
            put(&mut body, 0x510, words(&[keybag, 1]));
        }
        put(
            &mut body,
            0x20,
            join![b"NXSB", (BLOCK as u32).to_le_bytes(), words(&[self.next_block(), 0, 0, 2])],
        );
        put(
            &mut body,
            0x48,
            join![CONTAINER_UUID, words(&[9000, self.transaction + 1, RING_LEN as u64, 1])],
        );
        put(&mut body, 0x88, words(&[2 << 32 | self.ring_index() as u64, 0, SPACE_MANAGER_ID]));
        put(&mut body, 0xa0, join![words(&[map, 0, 100 << 32]), words(&self.volumes)]);
        let superblock = object(1, self.transaction, 0x8000_0001, 0, &body[0x20..]);
        let at = (2 + self.ring_index()) * BLOCK;
        put(&mut self.disk, at, &superblock);
        if self.disk[..BLOCK].iter().all(|byte| *byte == 0) {
            put(&mut self.disk, 0, &superblock);
        }
        self.transaction += 1;
        self.disk.clone()
    }

    pub(crate) fn volume(&mut self, features: u64) -> Volume {
        let id = 1100 + self.volumes.len() as u64;
        self.volumes.push(id);
        let mut volume = Volume { id, features, last_id: 15, ..Volume::default() };
        for (id, name) in [(ROOT, "root"), (3, "private-dir")] {
            volume.inode(id, 1, name, 0o40_755, 0, 0);
            volume.link(1, name, id, 4);
        }
        volume
    }

    /// A key of 16 bytes is as a conversion from Core Storage leaves it.
    pub(crate) fn encrypted_volume(&mut self, key_len: usize) -> Volume {
        let mut volume = self.volume(CASE_INSENSITIVE);
        let uuid = volume.uuid();
        let (key, wrapping) = (crate::common::noise(volume.id, key_len), vec![7; key_len]);
        let entry = |uuid: [u8; 16], tag, data: &[u8]| {
            padded(join![uuid, le16(tag), le16(data.len()), [0; 4], data], 16)
        };
        let user = |password: &str, uuid| {
            let derived =
                pbkdf2::pbkdf2_hmac_array::<Sha256, 32>(password.as_bytes(), &[9; 16], 300);
            entry(
                uuid,
                3,
                &wrapped_key(
                    &derived,
                    &wrapping,
                    uuid,
                    &join![[0x84, 2, 1, 44, 0x85, 16], [9; 16]],
                ),
            )
        };
        let users =
            [user("another user's", [1; 16]), user(PASSWORD, uuid), entry(uuid, 4, b"an animal")];
        let users = self.append_keybag(b"recs", uuid, &users);
        self.keybag.push(entry(uuid, 2, &wrapped_key(&wrapping, &key, uuid, &[])));
        self.keybag.push(entry(uuid, 3, &words(&[users, 1])));
        volume.key = Some(join![key, Sha256::digest(join![key, uuid])][..32].to_vec());
        volume
    }

    /// Writes the volume as it is now. A snapshot also ends the transaction.
    pub(crate) fn write(&mut self, volume: &mut Volume, snapshot: Option<&str>) {
        let is_hashed = volume.features & SEALED != 0;
        let shape = Shape { subtype: 0x0e, is_fixed: false, is_virtual: true, is_hashed };
        let records = volume.records.values().cloned().collect();
        self.tree(records, shape, volume.key.as_deref(), &mut volume.map);
        let mut body = vec![0; BLOCK];
        put(&mut body, 0x20, join![b"APSB", [0; 20], words(&[volume.features])]);
        put(&mut body, 0x74, [2, PHYSICAL | 2, PHYSICAL | 2].map(u32::to_le_bytes).concat());
        put(&mut body, 0x88, words(&[FILE_TREE_ID]));
        put(
            &mut body,
            0xf0,
            join![volume.uuid(), words(&[0, if volume.key.is_some() { 8 } else { 1 }])],
        );
        put(&mut body, 0x2c0, b"Built");
        if is_hashed {
            let tree = self.physical_tree(volume.sealed_extents.clone(), 0x1f, true);
            put(&mut body, 0x408, words(&[tree, (PHYSICAL | 2).into()]));
        }
        if let Some(name) = snapshot {
            let value = words(&[
                0,
                self.append_object(0x0d, &body[0x20..]),
                1_600_000_000 * 1_000_000_000,
                0,
                0,
                0,
            ]);
            let key = words(&[1 << 60 | self.transaction]);
            volume.snapshots.push((key, join![value, le16(name.len() + 1), name.as_bytes(), [0]]));
            self.transaction += 1;
            return;
        }
        let by_name = volume.snapshots.iter().map(|(key, value)| {
            (join![words(&[0xbfff_ffff_ffff_ffff]), value[48..]], join![key[..7], [0]])
        });
        let snapshots = volume.snapshots.iter().cloned().chain(by_name).collect();
        put(&mut body, 0x80, words(&[self.object_map(&volume.map)]));
        put(&mut body, 0x98, words(&[self.physical_tree(snapshots, 0x10, false)]));
        let block = self.append(&object(volume.id, self.transaction, 0x0d, 0, &body[0x20..]));
        self.map.insert((volume.id, self.transaction), (0, block));
    }

    /// A stream of `bytes`, in which blocks of zeros are holes. Gives its id and its length.
    pub(crate) fn stream(&mut self, volume: &mut Volume, bytes: &[u8]) -> (u64, u64) {
        volume.last_id += 1;
        let id = volume.last_id;
        for (piece, offset) in bytes.chunks(2 * BLOCK).zip((0..).step_by(2 * BLOCK)) {
            let mut piece = padded(piece.to_vec(), BLOCK);
            // Data that has been moved keeps the tweak of its first place.
            let tweak = if volume.key.is_some() { self.next_block() + 1000 } else { 0 };
            let is_hole = piece.iter().all(|byte| *byte == 0);
            volume.key.as_ref().inspect(|key| encrypt(key, tweak, &mut piece));
            let value = [piece.len() as u64, if is_hole { 0 } else { self.append(&piece) }, tweak];
            match volume.features & SEALED {
                0 => volume.insert(id, 8, (offset, ""), &words(&[offset]), words(&value)),
                _ => volume.sealed_extents.push((words(&[id, offset]), words(&value[..2]))),
            }
        }
        (id, bytes.len() as u64)
    }

    pub(crate) fn file(
        &mut self,
        volume: &mut Volume,
        parent: u64,
        name: &str,
        bytes: &[u8],
    ) -> u64 {
        let (id, len) = self.stream(volume, bytes);
        volume.inode(id, parent, name, 0o100_644, id, len);
        volume.link(parent, name, id, 8);
        id
    }

    pub(crate) fn attribute(&mut self, volume: &mut Volume, id: u64, name: &str, bytes: &[u8]) {
        let value = if bytes.len() < 600 {
            join![le16(2), le16(bytes.len()), bytes]
        } else {
            let (stream, len) = self.stream(volume, bytes);
            join![
                le16(1),
                le16(48),
                words(&[stream, len, len.next_multiple_of(BLOCK as u64), 0, 0, 0])
            ]
        };
        volume.insert(id, 4, (0, name), &join![le16(name.len() + 1), name.as_bytes(), [0]], value);
    }
}

#[derive(Default)]
pub(crate) struct Volume {
    id: u64,
    features: u64,
    key: Option<Vec<u8>>,
    last_id: u64,
    /// The BSD flags of the inodes that are added next.
    pub(crate) bsd_flags: u32,
    records: BTreeMap<(u64, u64, u64, String), Record>,
    sealed_extents: Vec<Record>,
    snapshots: Vec<Record>,
    map: ObjectMap,
}

impl Volume {
    fn uuid(&self) -> [u8; 16] {
        [self.id as u8; 16]
    }

    fn insert(
        &mut self,
        id: u64,
        kind: u64,
        order: (u64, &str),
        rest_of_key: &[u8],
        value: Vec<u8>,
    ) {
        let key = join![words(&[kind << 60 | id]), rest_of_key];
        self.records.insert((id, kind, order.0, order.1.into()), (key, value));
    }

    fn inode(&mut self, id: u64, parent: u64, name: &str, mode: usize, stream: u64, len: u64) {
        let time = 1_500_000_000_123_456_789;
        let start = words(&[
            parent,
            if stream == 0 { id } else { stream },
            time,
            time + 1,
            time + 2,
            time + 3,
            0,
        ]);
        let owner = [1, 0, 0, self.bsd_flags, 501, 20].map(u32::to_le_bytes).concat();
        let mut list = join![[4, 2], le16(name.len() + 1)];
        let mut values = padded(join![name.as_bytes(), [0]], 8);
        if len > 0 {
            list.extend(join![[8, 0x20], le16(40)]);
            values.extend(words(&[len, len.next_multiple_of(BLOCK as u64), 0, 0, 0]));
        }
        let fields = join![le16(list.len() / 4), le16(values.len()), list, values];
        self.insert(id, 3, (0, ""), &[], join![start, owner, le16(mode), [0; 10], fields]);
    }

    pub(crate) fn link(&mut self, parent: u64, name: &str, id: u64, kind: usize) {
        let folded =
            if self.features & CASE_INSENSITIVE != 0 { name.to_lowercase() } else { name.into() };
        let utf32: Vec<u8> = folded.nfd().flat_map(|it| u32::from(it).to_le_bytes()).collect();
        let hash = !crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&utf32) << 10;
        let (hash, len) = match self.features & (CASE_INSENSITIVE | NORMALISATION_INSENSITIVE) {
            0 => (0, le16(name.len() + 1).to_vec()),
            _ => (hash, (hash | (name.len() as u32 + 1)).to_le_bytes().to_vec()),
        };
        let value = join![words(&[id, 1_550_000_000_000_000_000]), le16(kind)];
        self.insert(parent, 9, (hash.into(), name), &join![len, name.as_bytes(), [0]], value);
    }

    /// Takes a name out of its folder, and leaves the inode.
    pub(crate) fn unlink(&mut self, parent: u64, name: &str) {
        self.records.retain(|key, _| (key.0, key.1, &key.3[..]) != (parent, 9, name));
    }

    /// An entry with the given stream, or with none.
    pub(crate) fn add(
        &mut self,
        parent: u64,
        name: &str,
        mode: usize,
        (stream, len): (u64, u64),
    ) -> u64 {
        self.last_id += 1;
        self.inode(self.last_id, parent, name, mode, stream, len);
        self.link(parent, name, self.last_id, mode >> 12);
        self.last_id
    }
}
