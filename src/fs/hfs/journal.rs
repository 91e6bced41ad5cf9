//! The journal of HFS+: a ring of block lists, each with the blocks that it lists behind it.
//!
//! A journal on another device is not read.

use std::mem::offset_of;

use zerocopy::byteorder::{BigEndian, ByteOrder, LittleEndian, U16, U32, U64};

use super::PLUS_FORMAT;
use super::header::Header;
use crate::codec::checksum::agree;
use crate::finding::Findings;
use crate::record::{Be32, Be64, FromBytes, record_at, records};
use crate::source::overlay::Overlay;
use crate::{Error, Input, Limit, Result, Source};

const ON_OTHER_DEVICE: u32 = 2;
const NEEDS_INITIALISING: u32 = 4;
const MAGIC: u32 = u32::from_be_bytes(*b"JNLx");
const HAS_BLOCK_CHECKSUMS: u32 = 1;
const STARTS_TRANSACTION: u32 = 2;
const CANCELLED: u64 = u64::MAX;
/// Roughly what a logged block takes in memory.
const COST_OF_BLOCK: u64 = 192;

#[derive(FromBytes)]
#[repr(C)]
struct InfoBlock {
    flags: Be32,
    _device: [u8; 32],
    offset: Be64,
}

/// This and the lists are in the byte order of the machine that last mounted the volume.
#[derive(FromBytes)]
#[repr(C)]
struct JournalHeader<Order: ByteOrder> {
    _magic: U32<Order>,
    _order_mark: U32<Order>,
    start: U64<Order>,
    end: U64<Order>,
    len: U64<Order>,
    list_len: U32<Order>,
    checksum: U32<Order>,
    sector_len: U32<Order>,
}

#[derive(FromBytes)]
#[repr(C)]
struct ListHeader<Order: ByteOrder> {
    _capacity: U16<Order>,
    /// With the first entry, which is no block.
    count: U16<Order>,
    len: U32<Order>,
    checksum: U32<Order>,
    flags: U32<Order>,
    _first_entry: [u8; 12],
    sequence: U32<Order>,
}

#[derive(FromBytes)]
#[repr(C)]
struct ListEntry<Order: ByteOrder> {
    sector: U64<Order>,
    len: U32<Order>,
    checksum: U32<Order>,
}

/// The copy of some sectors of the volume, with their checksum unless that is 0.
struct Copy {
    at: u64,
    bytes: Source,
    checksum: u32,
}

#[derive(Default)]
struct Log {
    transactions: Vec<Vec<Copy>>,
    /// How many of them the header counts. Later ones were written after it.
    counted: usize,
    fault: Option<Error>,
}

/// Tells of a pending journal, and gives the replayed volume if the caller wants that.
pub(super) fn settle(
    input: &Input,
    header: &Header,
    findings: &Findings,
) -> Result<Option<Source>> {
    match examine(input, header, findings).map_err(|error| error.context("the journal")) {
        // Which state of the volume shows must not depend on the luck of a read.
        Err(error) if !(input.wants_replay() && error.may_pass()) => {
            findings.damage(error.cause());
            Ok(None)
        }
        outcome => outcome,
    }
}

fn examine(input: &Input, header: &Header, findings: &Findings) -> Result<Option<Source>> {
    let Some(info_block) = header.journal_block else { return Ok(None) };
    let info: InfoBlock = input.source().read_record(header.offset_of(info_block))?;
    if info.flags.get() & ON_OTHER_DEVICE != 0 {
        findings
            .note(format_args!("the journal is on another device, and {}", input.not_replayed()));
    }
    if info.flags.get() & (ON_OTHER_DEVICE | NEEDS_INITIALISING) != 0 {
        return Ok(None);
    }
    let at = header.origin.saturating_add(info.offset.get());
    let log = match input.source().read_record::<[u8; 4]>(at)? {
        magic if magic == MAGIC.to_be_bytes() => Log::read::<BigEndian>(input, at),
        magic if magic == MAGIC.to_le_bytes() => Log::read::<LittleEndian>(input, at),
        _ => Err(Error::malformed("its header has no signature")),
    };
    let Some(log) = log? else { return Ok(None) };
    if input.wants_replay() {
        return log.replay(input, findings).map(Some);
    }
    findings.note(format_args!(
        "the journal needs replay: {} transaction(s) wait, so the latest changes may be missing; --replay applies them",
        log.transactions.len()
    ));
    Ok(None)
}

impl Log {
    /// `None` if the journal is empty.
    fn read<Order: ByteOrder>(input: &Input, at: u64) -> Result<Option<Self>> {
        let bytes = input.source().read_vec(at, size_of::<JournalHeader<Order>>())?;
        let header = record_at(&bytes, 0).filter(|it: &JournalHeader<Order>| it.start != it.end);
        let Some(header) = header else { return Ok(None) };
        let (mut log, field) = (Self::default(), offset_of!(JournalHeader<Order>, checksum));
        let outcome = match agree(header.checksum.get(), checksum_without(&bytes, field)) {
            true => log.scan(input, &input.source().slice(at, header.len.get()), &header),
            false => Err(Error::malformed("its header has a wrong checksum")),
        };
        log.fault = outcome.err();
        Ok(Some(log))
    }

    fn scan<Order: ByteOrder>(
        &mut self,
        input: &Input,
        journal: &Source,
        header: &JournalHeader<Order>,
    ) -> Result<()> {
        let (sector_len, list_len) =
            (u64::from(header.sector_len.get()), u64::from(header.list_len.get()));
        let [start, end] = [header.start, header.end].map(|it| it.get());
        let is_inside = |at: u64| (sector_len..=journal.len()).contains(&at);
        if sector_len < 512 || list_len < 512 || !is_inside(start) || !is_inside(end) {
            return Err(Error::malformed("its header gives impossible sizes"));
        }
        let ring = Source::concat([
            journal.slice(start, journal.len() - start),
            journal.slice(sector_len, start - sector_len),
        ])?;
        let stated_len = if end > start { end - start } else { ring.len() - (start - end) };
        let (mut at, mut sequence, mut cost) = (0, 0, 0);
        loop {
            let is_counted = at < stated_len;
            let list = List::read::<Order>(&ring, at, list_len, sector_len).and_then(|list| {
                let is_next = matches!(list.sequence.wrapping_sub(sequence), 0 | 1);
                // Only numbers can tell a list past the end from an old one.
                match is_counted && (sequence == 0 || list.sequence == 0)
                    || is_next && sequence != 0
                {
                    true => Ok(list),
                    false => Err(Error::malformed("a list of blocks is out of order")),
                }
            });
            let list = match list {
                Ok(list) => list,
                Err(error) if !is_counted && !error.may_pass() => return Ok(()),
                // The transaction before may go on in this list.
                Err(error) => {
                    self.transactions.pop();
                    return Err(error);
                }
            };
            cost += (list.copies.len() as u64 + 1) * COST_OF_BLOCK;
            input.limits().check(Limit::TableSize, cost, "the size of the list of its blocks")?;
            match self.transactions.last_mut().filter(|_| !list.starts_transaction) {
                Some(open) => open.extend(list.copies),
                None => self.transactions.push(list.copies),
            }
            self.counted = if is_counted { self.transactions.len() } else { self.counted };
            (at, sequence) = (at + list.len, list.sequence);
        }
    }

    fn replay(mut self, input: &Input, findings: &Findings) -> Result<Source> {
        let (mut overlay, mut applied) = (Overlay::on(input.source()), 0);
        for copies in self.transactions {
            if let Err(error) = copies.iter().try_for_each(|copy| copy.check(input)) {
                let matters = applied < self.counted || error.may_pass();
                self.fault = Some(error).filter(|_| matters).or(self.fault);
                break;
            }
            copies.into_iter().for_each(|copy| overlay.write(copy.at, copy.bytes));
            applied += 1;
        }
        if let Some(fault) = self.fault.take_if(|fault| fault.may_pass()) {
            return Err(fault);
        }
        findings.note(format_args!("the journal was replayed in memory: {applied} transaction(s)"));
        if let Some(fault) = self.fault {
            findings.damage(format_args!(
                "the rest of the journal cannot be replayed: {}",
                fault.cause()
            ));
        }
        overlay.into_source(PLUS_FORMAT, input.source().len())
    }
}

struct List {
    /// With the blocks.
    len: u64,
    sequence: u32,
    starts_transaction: bool,
    copies: Vec<Copy>,
}

impl List {
    fn read<Order: ByteOrder>(
        ring: &Source,
        at: u64,
        list_len: u64,
        sector_len: u64,
    ) -> Result<Self> {
        let (header_len, entry_len) =
            (size_of::<ListHeader<Order>>(), size_of::<ListEntry<Order>>());
        let (bytes, field) =
            (ring.read_vec(at, header_len)?, offset_of!(ListHeader<Order>, checksum));
        let damaged = || Error::malformed("a list of blocks is damaged");
        let is_sound =
            |it: &ListHeader<Order>| agree(it.checksum.get(), checksum_without(&bytes, field));
        let header = record_at(&bytes, 0).filter(is_sound).ok_or_else(damaged)?;
        let entries_len =
            usize::from(header.count.get()).checked_sub(1).ok_or_else(damaged)? * entry_len;
        let (len, flags) = (u64::from(header.len.get()), header.flags.get());
        let (mut copies, mut used) = (Vec::new(), list_len);
        for entry in
            records::<ListEntry<Order>>(&ring.read_vec(at + header_len as u64, entries_len)?)
        {
            let bytes = ring.slice(at + used, entry.len.get().into());
            used += bytes.len();
            if entry.sector.get() != CANCELLED {
                let checksum =
                    if flags & HAS_BLOCK_CHECKSUMS != 0 { entry.checksum.get() } else { 0 };
                copies.push(Copy {
                    at: entry.sector.get().saturating_mul(sector_len),
                    bytes,
                    checksum,
                });
            }
        }
        if (header_len + entries_len) as u64 > list_len || used > len || len > ring.len() - at {
            return Err(damaged());
        }
        // Where no list has a number, none has the flag, and each is a transaction.
        let (sequence, is_marked) = (header.sequence.get(), flags & STARTS_TRANSACTION != 0);
        Ok(Self { len, sequence, starts_transaction: is_marked || sequence == 0, copies })
    }
}

impl Copy {
    fn check(&self, input: &Input) -> Result<()> {
        if self.checksum == 0 {
            return Ok(());
        }
        input.limits().check(Limit::BlockSize, self.bytes.len(), "the size of a logged block")?;
        match agree(self.checksum, checksum_of(self.bytes.read_to_vec()?)) {
            true => Ok(()),
            false => {
                Err(Error::malformed(format_args!("its copy of offset {} is damaged", self.at)))
            }
        }
    }
}

fn checksum_of(bytes: impl IntoIterator<Item = u8>) -> u32 {
    !bytes.into_iter().fold(0u32, |sum, byte| (sum << 8) ^ sum.wrapping_add(byte.into()))
}

/// The checksum of a record that holds it in the `field` at this offset.
fn checksum_without(bytes: &[u8], field: usize) -> u32 {
    let is_own = |at: usize| (field..field + size_of::<u32>()).contains(&at);
    checksum_of(bytes.iter().enumerate().map(|(at, byte)| if is_own(at) { 0 } else { *byte }))
}
