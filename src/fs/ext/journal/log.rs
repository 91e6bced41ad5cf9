//! The ring of transactions (jbd2): copies of blocks, and revocations of earlier copies.

use std::collections::HashMap;
use std::mem::offset_of;
use std::ops::Range;

use crate::codec::checksum::{agree, crc32_unreflected_from, crc32c_from};
use crate::fs::ext::FORMAT;
use crate::fs::ext::volume::Volume;
use crate::record::{Be16, Be32, Be64, Cursor, FromBytes, record_at, records};
use crate::source::overlay::Overlay;
use crate::{Error, Limit, Result, Source};

const MAGIC: [u8; 4] = [0xc0, 0x3b, 0x39, 0x98];
const DESCRIPTOR: u32 = 1;
const COMMIT: u32 = 2;
const FIRST_SUPERBLOCK: u32 = 3;
const SUPERBLOCK: u32 = 4;
const REVOKE: u32 = 5;

/// The one compatible feature: a checksum over each whole transaction.
const CHECKSUM_1: u32 = 1;
const IS_ESCAPED: u32 = 1;
const HAS_SAME_UUID: u32 = 2;
const IS_LAST: u32 = 8;
const USUAL_FAST_BLOCKS: u64 = 256;
/// Roughly what a logged block takes in memory, here and in the overlay.
const COST_OF_BLOCK: u64 = 192;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    struct Features: u32 {
        const REVOKE = 0x1;
        const BITS_64 = 0x2;
        const ASYNC_COMMIT = 0x4;
        const CHECKSUM_2 = 0x8;
        const CHECKSUM_3 = 0x10;
        const FAST_COMMIT = 0x20;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    kind: Be32,
    sequence: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Superblock {
    header: Header,
    block_len: Be32,
    blocks: Be32,
    first: Be32,
    sequence: Be32,
    start: Be32,
    _error: Be32,
    compatible: Be32,
    incompatible: Be32,
    _read_only: Be32,
    uuid: [u8; 16],
    _users_and_bounds: [u8; 20],
    fast_blocks: Be32,
    _padding: [u8; 164],
    checksum: Be32,
    _users: [[u8; 16]; 48],
}

#[derive(FromBytes)]
#[repr(C)]
struct CommitBlock {
    _header: Header,
    _checksum_kind: [u8; 4],
    checksum: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct RevokeBlock {
    _header: Header,
    used_len: Be32,
}

/// The copy of one block of the volume.
struct Copy {
    target: u64,
    /// Its block in the journal.
    place: u64,
    is_escaped: bool,
    checksum: u32,
}

#[derive(Default)]
struct Transaction {
    sequence: u32,
    copies: Vec<Copy>,
    revoked: Vec<u64>,
}

/// The transactions that were committed, and may not have reached their places.
pub(super) struct Log {
    journal: Source,
    pub(super) block_len: u64,
    features: Features,
    /// What the checksums of versions 2 and 3 start from.
    seed: Option<u32>,
    ring: Range<u64>,
    transactions: Vec<Transaction>,
    /// Why the log ends before a transaction that seems to be committed.
    fault: Option<String>,
    /// The blocks of fast commits, and the transaction whose changes they can hold.
    pub(super) fast: Option<(Source, u32)>,
}

impl Log {
    pub(super) fn read(journal: Source, volume: &Volume) -> Result<Self> {
        let (superblock, block_len) =
            (journal.read_record::<Superblock>(0)?, volume.superblock.block_len);
        let (compatible, incompatible) =
            match (superblock.header.magic, superblock.header.kind.get()) {
                (MAGIC, FIRST_SUPERBLOCK) => (0, 0),
                (MAGIC, SUPERBLOCK) => (superblock.compatible.get(), superblock.incompatible.get()),
                _ => return Err(Error::malformed("it has no superblock")),
            };
        let unknown = || Error::unsupported(FORMAT, "it has a feature that is unknown");
        let features = Features::from_bits(incompatible).ok_or_else(unknown)?;
        let fast_blocks =
            match (features.contains(Features::FAST_COMMIT), superblock.fast_blocks.get()) {
                (false, _) => 0,
                (true, 0) => USUAL_FAST_BLOCKS,
                (true, stated) => stated.into(),
            };
        let (blocks, start) =
            (u64::from(superblock.blocks.get()), u64::from(superblock.start.get()));
        let ring = u64::from(superblock.first.get())..blocks.saturating_sub(fast_blocks);
        let fits = u64::from(superblock.block_len.get()) == block_len
            && blocks * block_len <= journal.len();
        if !fits || ring.start == 0 || start != 0 && !ring.contains(&start) {
            return Err(Error::malformed("its superblock gives impossible sizes"));
        }
        let has_checksums = features.intersects(Features::CHECKSUM_2 | Features::CHECKSUM_3);
        let seed = has_checksums.then(|| crc32c_from(!0, &[&superblock.uuid]));
        let (transactions, fault, fast) = (Vec::new(), None, None);
        let mut log = Self { journal, block_len, features, seed, ring, transactions, fault, fast };
        if start != 0 {
            let next =
                log.scan(start, superblock.sequence.get(), compatible & CHECKSUM_1 != 0, volume)?;
            // The first block of that area is not used.
            let (at, len) =
                ((log.ring.end + 1) * block_len, fast_blocks.saturating_sub(1) * block_len);
            log.fast = (len > 0 && log.fault.is_none()).then(|| (log.journal.slice(at, len), next));
        }
        Ok(log)
    }

    pub(super) fn transactions(&self) -> usize {
        self.transactions.len()
    }

    /// Takes in each transaction that has its commit block, and gives the number of the next.
    fn scan(&mut self, start: u64, sequence: u32, is_summed: bool, volume: &Volume) -> Result<u32> {
        // No log goes round more than once.
        let mut places = (start..self.ring.end).chain(self.ring.start..start);
        let (mut open, mut sum, mut cost) = (Transaction { sequence, ..<_>::default() }, !0, 0);
        while let Some(place) = places.next() {
            let block = self.block(place)?;
            let is_next = |it: &Header| it.magic == MAGIC && it.sequence == open.sequence;
            let Some(header) = record_at(&block, 0).filter(is_next) else { break };
            let earlier = open.copies.len() + open.revoked.len();
            let is_sound = match header.kind.get() {
                DESCRIPTOR => {
                    let copies = self.copies_in(&block, &mut places);
                    if is_summed {
                        let add = |sum, it: &Copy| {
                            self.block(it.place).map(|it| crc32_unreflected_from(sum, &it))
                        };
                        sum = copies.iter().try_fold(crc32_unreflected_from(sum, &block), add)?;
                    }
                    open.copies.extend(copies);
                    self.is_sound(&block, block.len() - size_of::<Be32>())
                }
                REVOKE => {
                    let revoked = self.revoked_in(&block);
                    open.revoked.extend(revoked.iter().flatten());
                    revoked.is_some() && self.is_sound(&block, block.len() - size_of::<Be32>())
                }
                COMMIT => {
                    let stored =
                        record_at(&block, 0).map_or(0, |it: CommitBlock| it.checksum.get());
                    (!is_summed || stored == 0 || agree(stored, sum))
                        && self.is_sound(&block, offset_of!(CommitBlock, checksum))
                }
                _ => break,
            };
            if !is_sound {
                let number = open.sequence;
                self.fault =
                    Some(format!("transaction {number} is damaged, and the log ends before it"));
                break;
            }
            cost += (open.copies.len() + open.revoked.len() - earlier + 1) as u64 * COST_OF_BLOCK;
            volume.limits().check(Limit::TableSize, cost, "the size of the list of its blocks")?;
            if header.kind == COMMIT {
                let next =
                    Transaction { sequence: open.sequence.wrapping_add(1), ..<_>::default() };
                self.transactions.push(std::mem::replace(&mut open, next));
                sum = !0;
            }
        }
        Ok(open.sequence)
    }

    fn block(&self, place: u64) -> Result<Vec<u8>> {
        self.journal.read_vec(place * self.block_len, self.block_len as usize)
    }

    fn is_sound(&self, block: &[u8], at: usize) -> bool {
        self.seed.is_none_or(|seed| checksum_holds(seed, block, at))
    }

    /// The part of a descriptor or revoke block that is not its checksum.
    fn body<'a>(&self, block: &'a [u8]) -> &'a [u8] {
        &block[..block.len() - self.seed.map_or(0, |_| size_of::<Be32>())]
    }

    /// The copies that a descriptor lists, which take the next `places`.
    fn copies_in(&self, block: &[u8], places: &mut impl Iterator<Item = u64>) -> Vec<Copy> {
        let mut tags = Cursor::new(FORMAT, &self.body(block)[size_of::<Header>()..], 0);
        let mut copies = Vec::new();
        while let Ok((target, flags, checksum)) = self.tag(&mut tags)
            && let Some(place) = places.next()
        {
            copies.push(Copy { target, place, is_escaped: flags & IS_ESCAPED != 0, checksum });
            if flags & IS_LAST != 0
                || flags & HAS_SAME_UUID == 0 && tags.read::<[u8; 16]>().is_err()
            {
                break;
            }
        }
        copies
    }

    /// A tag's block, flags and checksum.
    fn tag(&self, tags: &mut Cursor<'_>) -> Result<(u64, u32, u32)> {
        let (low, is_wide) =
            (tags.read::<Be32>()?.get(), self.features.contains(Features::BITS_64));
        let [flags, high, checksum] = if self.features.contains(Features::CHECKSUM_3) {
            tags.read::<[Be32; 3]>()?.map(Be32::get)
        } else {
            let [checksum, flags] = tags.read::<[Be16; 2]>()?.map(|it| u32::from(it.get()));
            let high = if is_wide { tags.read::<Be32>()?.get() } else { 0 };
            tags.take(if self.features.contains(Features::CHECKSUM_2) { 2 } else { 0 })?;
            [flags, high, checksum]
        };
        Ok((u64::from(low) | u64::from(if is_wide { high } else { 0 }) << 32, flags, checksum))
    }

    fn revoked_in(&self, block: &[u8]) -> Option<Vec<u64>> {
        let used_len = record_at::<RevokeBlock>(block, 0)?.used_len.get() as usize;
        let numbers = self.body(block).get(size_of::<RevokeBlock>()..used_len)?;
        Some(match self.features.contains(Features::BITS_64) {
            true => records(numbers).map(Be64::get).collect(),
            false => records(numbers).map(|it: Be32| it.get().into()).collect(),
        })
    }

    /// Writes each copy that no revocation cancels, and gives what was wrong with the log.
    pub(super) fn apply(&self, overlay: &mut Overlay) -> Result<Vec<String>> {
        let (mut last_revoked, mut left_out) = (HashMap::new(), Vec::new());
        for (index, transaction) in self.transactions.iter().enumerate() {
            last_revoked.extend(transaction.revoked.iter().map(|block| (*block, index)));
        }
        // A resize can be among the changes, so the volume's stated size is no bound.
        let most_blocks = u64::MAX / self.block_len;
        for (index, Transaction { sequence, copies, .. }) in self.transactions.iter().enumerate() {
            for copy in copies.iter().filter(|it| last_revoked.get(&it.target) < Some(&index)) {
                if copy.target >= most_blocks || !self.holds(copy, *sequence)? {
                    left_out.push(copy.target);
                    continue;
                }
                let at = copy.target * self.block_len;
                overlay.write(at, self.journal.slice(copy.place * self.block_len, self.block_len));
                if copy.is_escaped {
                    overlay.write(at, Source::from_bytes(MAGIC));
                }
            }
        }
        let of_copies = left_out.first().map(|first| {
            let count = left_out.len();
            format!(
                "{count} damaged copies are left out, the first of block {first}, which is older"
            )
        });
        let superblock = self.journal.read_vec(0, size_of::<Superblock>())?;
        let is_sound = self.seed.is_none()
            || checksum_holds(!0, &superblock, offset_of!(Superblock, checksum));
        let of_superblock = (!is_sound)
            .then(|| "its superblock has a wrong checksum, so transactions may be lacking".into());
        Ok([of_superblock, self.fault.clone(), of_copies].into_iter().flatten().collect())
    }

    fn holds(&self, copy: &Copy, sequence: u32) -> Result<bool> {
        let Some(seed) = self.seed else { return Ok(true) };
        let checksum = crc32c_from(seed, &[&sequence.to_be_bytes(), &self.block(copy.place)?]);
        let kept = if self.features.contains(Features::CHECKSUM_3) { u32::MAX } else { 0xffff };
        Ok(agree(copy.checksum, checksum & kept))
    }
}

/// The checksum at `at` covers the bytes with zeros in its own place.
fn checksum_holds(seed: u32, bytes: &[u8], at: usize) -> bool {
    let (before, after) = (&bytes[..at], &bytes[at + size_of::<Be32>()..]);
    let stored = record_at(bytes, at).map_or(0, Be32::get);
    agree(stored, crc32c_from(seed, &[before, &[0; 4], after]))
}
