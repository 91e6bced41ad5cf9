//! `|TOPIC` as a chain of records, which run on from one block into the next.

use super::system::System;
use crate::codec::lzss;
use crate::record::{FromBytes, Le32, record_at};
use crate::source::budget::Budget;
use crate::{Error, ErrorKind, Result, Source};

const BLOCK_HEADER_LEN: usize = size_of::<BlockHeader>();
const UNPACKED_BLOCK_LEN: usize = 16384;
const NO_LINK: u32 = u32::MAX;

pub(super) const FIRST_POSITION: u32 = BLOCK_HEADER_LEN as u32;

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    last_link_before: Le32,
    first_link: Le32,
    last_topic_before: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct LinkHeader {
    len: Le32,
    text_len: Le32,
    previous: Le32,
    next: Le32,
    text_offset: Le32,
    kind: u8,
}

struct Block {
    first_link: u32,
    data: Vec<u8>,
}

/// One record of the chain.
pub(super) struct Link {
    pub(super) kind: u8,
    pub(super) fields: Vec<u8>,
    /// It holds phrases if it is shorter than `text_len`.
    pub(super) text: Vec<u8>,
    pub(super) text_len: usize,
    pub(super) next: Option<u32>,
    /// Whether it names no next record, although there is data after it.
    pub(super) breaks_off: bool,
}

pub(super) struct Chain {
    blocks: Vec<Result<Block>>,
    /// How far apart the positions of two blocks are.
    span: usize,
    is_hc30: bool,
}

impl Chain {
    pub(super) fn read(file: &Source, system: &System, budget: &Budget) -> Result<Self> {
        let (block_len, mut blocks) = (system.block_len(), Vec::new());
        for at in (0..file.len()).step_by(block_len) {
            let len = (file.len() - at).min(block_len as u64);
            let block = read_block(&file.slice(at, len), system.is_packed(), budget);
            let is_last = match &block {
                Err(error) if error.kind() == ErrorKind::Io => return Err(error.clone()),
                Err(error) => matches!(error.kind(), ErrorKind::Truncated | ErrorKind::Limit),
                Ok(_) => false,
            };
            blocks.push(block);
            if is_last {
                break;
            }
        }
        let span = if system.is_hc30() { block_len } else { UNPACKED_BLOCK_LEN };
        Ok(Self { blocks, span, is_hc30: system.is_hc30() })
    }

    pub(super) fn block_of(&self, position: u32) -> usize {
        self.locate(position).0
    }

    pub(super) fn link(&self, position: u32, budget: &Budget) -> Result<Link> {
        let mut place = self.locate(position);
        let header = self.take(&mut place, size_of::<LinkHeader>(), budget)?;
        let header: LinkHeader = record_at(&header, 0).ok_or_else(ends_early)?;
        let text_offset = header.text_offset.get() as usize;
        let fields_len = text_offset.checked_sub(size_of::<LinkHeader>());
        let stored_len = (header.len.get() as usize).checked_sub(text_offset);
        let (Some(fields_len), Some(stored_len)) = (fields_len, stored_len) else {
            return Err(Error::malformed("the sizes of a record contradict each other"));
        };
        let next = match header.next.get() {
            0 | NO_LINK => None,
            distance if self.is_hc30 => {
                Some(position.saturating_add(distance)).filter(|next| !self.is_past_end(*next))
            }
            next => Some(next),
        };
        // No record overlaps the next, which keeps the work in proportion to the file.
        if next.is_some_and(|next| next.saturating_sub(position) < header.len.get()) {
            return Err(Error::malformed("a record leads backwards or into itself"));
        }
        let mut fields = self.take(&mut place, fields_len + stored_len, budget)?;
        let text = fields.split_off(fields_len);
        let is_followed = || {
            let rest = self.rest_of_block(place).unwrap_or_default();
            let holds_record =
                rest.len() >= size_of::<LinkHeader>() && rest.iter().any(|it| *it != 0);
            holds_record || self.blocks.len() > place.0 + usize::from(place.1 > 0)
        };
        let (text_len, breaks_off) =
            (header.text_len.get() as usize, next.is_none() && is_followed());
        Ok(Link { kind: header.kind, fields, text, text_len, next, breaks_off })
    }

    /// Where the chain can be taken up again: at the first record of a later block.
    pub(super) fn resume_after(&self, position: u32) -> Option<u32> {
        let mut later = self.blocks.iter().enumerate().skip(self.block_of(position) + 1);
        later.find_map(|(number, block)| {
            Some(block.as_ref().ok()?.first_link).filter(|link| self.block_of(*link) == number)
        })
    }

    fn locate(&self, position: u32) -> (usize, usize) {
        let position = position.saturating_sub(FIRST_POSITION) as usize;
        (position / self.span, position % self.span)
    }

    fn is_past_end(&self, position: u32) -> bool {
        let (number, at) = self.locate(position);
        let Some(Ok(last)) = self.blocks.last() else { return false };
        (number + 1, at) >= (self.blocks.len(), last.data.len())
    }

    /// Sound records do not overlap, so only what a failure wastes has to be paid for.
    fn take(&self, place: &mut (usize, usize), len: usize, budget: &Budget) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while bytes.len() < len {
            let rest = self
                .rest_of_block(*place)
                .or_else(|error| budget.spend(bytes.len()).and(Err(error)))?;
            let count = rest.len().min(len - bytes.len());
            bytes.extend_from_slice(&rest[..count]);
            *place =
                if count == rest.len() { (place.0 + 1, 0) } else { (place.0, place.1 + count) };
        }
        Ok(bytes)
    }

    fn rest_of_block(&self, (number, at): (usize, usize)) -> Result<&[u8]> {
        let block = self.blocks.get(number).ok_or_else(ends_early)?;
        block.as_ref().map_err(Error::clone)?.data.get(at..).ok_or_else(ends_early)
    }
}

fn read_block(block: &Source, is_packed: bool, budget: &Budget) -> Result<Block> {
    let bytes = budget.read(block)?;
    let (header, stored) = BlockHeader::read_from_prefix(&bytes).map_err(|_| ends_early())?;
    let data = match is_packed {
        true => budget.decode(UNPACKED_BLOCK_LEN, |most| lzss::expand_help(stored, most))?,
        false => stored.into(),
    };
    Ok(Block { first_link: header.first_link.get(), data })
}

fn ends_early() -> Error {
    Error::malformed("a record lies past the end of the data")
}
