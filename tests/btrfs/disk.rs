//! The devices of the samples, and ways to change them.

use std::ops::Range;

use sondage::{Evidence, OpenOptions, Source};

use crate::common::{Files, open_bytes, put, sample};

pub(crate) const SUPERBLOCK: u64 = 64 << 10;
const BLOCK_LEN: usize = 4096;
const NODE_HEADER_LEN: usize = 101;
const SLOT_LEN: usize = 25;

/// The object, kind and offset of an item.
pub(crate) type Key = (u64, u8, u64);

#[derive(Clone)]
pub(crate) struct Disk(pub(crate) Source);

pub(crate) fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte))
}

/// The devices as the files `0`, `1` and so on, with the options that add all but the first.
pub(crate) fn as_files(disks: &[Disk]) -> (Files, OpenOptions) {
    let names = (0..disks.len()).map(|index| index.to_string());
    let files = names.clone().zip(disks).map(|(name, disk)| (name.into(), disk.0.clone()));
    (Files(files.collect()), names.skip(1).fold(OpenOptions::new(), OpenOptions::with))
}

pub(crate) fn open_all(disks: &[Disk]) -> Evidence {
    let (files, options) = as_files(disks);
    options.open_with(files, "0").unwrap()
}

impl Disk {
    pub(crate) fn named(name: &str) -> Self {
        Self(open_bytes(sample(&format!("btrfs/{name}.qcow2"))).unwrap().media().unwrap())
    }

    pub(crate) fn open(&self) -> Evidence {
        OpenOptions::new().open_source(self.0.clone()).unwrap()
    }

    pub(crate) fn bytes(&self, range: Range<u64>) -> Vec<u8> {
        self.0.slice(range.start, range.end - range.start).read_to_vec().unwrap()
    }

    pub(crate) fn with(&self, at: u64, bytes: Vec<u8>) -> Self {
        let end = at + bytes.len() as u64;
        let (before, after) = (self.0.slice(0, at), self.0.slice(end, self.0.len() - end));
        Self(Source::concat([before, Source::from_bytes(bytes), after]).unwrap())
    }

    /// Every block that is not blank.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = (u64, Vec<u8>)> {
        let mut at = 0;
        std::iter::from_fn(move || {
            while at < self.0.len() {
                match self.0.hole_len(at).unwrap() {
                    0 => {
                        at += BLOCK_LEN as u64;
                        return Some((
                            at - BLOCK_LEN as u64,
                            self.bytes(at - BLOCK_LEN as u64..at),
                        ));
                    }
                    hole => at += hole,
                }
            }
            None
        })
    }

    /// Where blocks begin with `start`.
    pub(crate) fn find(&self, start: &[u8]) -> Vec<u64> {
        self.blocks().filter(|(_, block)| block.starts_with(start)).map(|(at, _)| at).collect()
    }

    pub(crate) fn spoiled(&self, places: &[u64]) -> Self {
        places.iter().fold(self.clone(), |disk, at| disk.with(at + 1000, b"spoiled".to_vec()))
    }

    /// Changes a superblock, or a node of one block, and gives it its CRC-32C.
    pub(crate) fn resealed(&self, at: u64, edit: impl FnOnce(&mut [u8])) -> Self {
        let mut block = self.bytes(at..at + BLOCK_LEN as u64);
        edit(&mut block);
        let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&block[32..]);
        put(&mut block, 0, checksum.to_le_bytes());
        self.with(at, block)
    }

    /// For each item that `is_wanted`, in old leaves too: its leaf, its slot and its value there.
    pub(crate) fn items(&self, is_wanted: impl Fn(Key, &[u8]) -> bool) -> Vec<(u64, usize, usize)> {
        let (uuid, mut found) = (self.bytes(SUPERBLOCK + 32..SUPERBLOCK + 48), Vec::new());
        let is_leaf = |(at, block): &(u64, Vec<u8>)| {
            *at != SUPERBLOCK && block[32..48] == uuid && block[NODE_HEADER_LEN - 1] == 0
        };
        for (at, leaf) in self.blocks().filter(is_leaf) {
            for slot in (NODE_HEADER_LEN..).step_by(SLOT_LEN).take(number(&leaf[96..100]) as usize)
            {
                let field = |start: usize, len: usize| number(&leaf[slot + start..][..len]);
                let value = NODE_HEADER_LEN + field(17, 4) as usize;
                let key = (field(0, 8), leaf[slot + 8], field(9, 8));
                if is_wanted(key, &leaf[value..][..field(21, 4) as usize]) {
                    found.push((at, slot, value));
                }
            }
        }
        assert!(!found.is_empty());
        found
    }

    /// Writes `bytes` at `offset` into the value of each item that `is_wanted`.
    pub(crate) fn with_values(
        &self,
        is_wanted: impl Fn(Key, &[u8]) -> bool,
        offset: usize,
        bytes: &[u8],
    ) -> Self {
        self.items(is_wanted).into_iter().fold(self.clone(), |disk, (at, _, value)| {
            disk.resealed(at, |leaf| put(leaf, value + offset, bytes))
        })
    }

    /// The same device with noise in all that is said to be free.
    pub(crate) fn without_free_space(&self, evidence: &Evidence) -> Self {
        let (mut parts, mut at) = (Vec::new(), 0);
        let noise = Source::from_bytes(vec![0xa5; self.0.len() as usize]);
        for free in evidence.file_system().unwrap().unallocated().unwrap().map(Result::unwrap) {
            parts
                .extend([self.0.slice(at, free.start - at), noise.slice(0, free.end - free.start)]);
            at = free.end;
        }
        parts.push(self.0.slice(at, self.0.len() - at));
        Self(Source::concat(parts).unwrap())
    }
}
