//! The two ways in which frequent words are replaced by numbers.

use super::FORMAT;
use crate::codec::lzss;
use crate::container::shared::help_store::Store;
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at, records};
use crate::source::budget::Budget;
use crate::{Error, Result};

const OLD_TABLE: &str = "|Phrases";
const HALL_INDEX: &str = "|PhrIndex";
const HALL_TEXT: &str = "|PhrImage";

const MEDIA_VIEW_MARK: u16 = 0x0800;
const AFTER_COUNT: u16 = 0x0100;
const MEDIA_VIEW_HEADER_LEN: usize = 40;
const SHORT_HALL_CODES: usize = 128;
const HALL_CODES: usize = SHORT_HALL_CODES + 64 * 256;

#[derive(FromBytes)]
#[repr(C)]
struct HallHeader {
    magic: Le32,
    count: Le32,
    index_len: Le32,
    text_len: Le32,
    stored_text_len: Le32,
    zero: Le32,
    low_bit_count: Le32,
}

#[derive(Default)]
pub(super) struct Phrases {
    is_hall: bool,
    text: Vec<u8>,
    /// Where each phrase begins, and where the last one ends.
    bounds: Vec<usize>,
}

pub(super) fn scheme(store: &Store) -> &'static str {
    match (store.has(HALL_INDEX), store.has(OLD_TABLE)) {
        (true, _) => "hall",
        (false, true) => "old",
        (false, false) => "none",
    }
}

impl Phrases {
    pub(super) fn read(store: &Store, is_hc30: bool, budget: &Budget) -> Result<Self> {
        // A file with Hall compression can also have an empty old table.
        let phrases = if store.has(HALL_INDEX) {
            let text = store.with_file(HALL_TEXT, |file| budget.read(&file))?.unwrap_or_default();
            store.with_file(HALL_INDEX, |file| Self::hall(&budget.read(&file)?, text, budget))?
        } else {
            store.with_file(OLD_TABLE, |file| Self::old(&budget.read(&file)?, is_hc30, budget))?
        };
        Ok(phrases.unwrap_or_default())
    }

    fn old(bytes: &[u8], is_hc30: bool, budget: &Budget) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, bytes, 0);
        let [first, second] = cursor.read::<[Le16; 2]>()?.map(Le16::get);
        let is_media_view =
            first == MEDIA_VIEW_MARK && cursor.rest().starts_with(&AFTER_COUNT.to_le_bytes());
        let count = if is_media_view { cursor.read::<Le16>().map(|_| second)? } else { first };
        // A plain table has no size of its text. Its first offset, which is the size of all the
        // offsets, then comes two words sooner.
        let table_len = (usize::from(count) + 1) * size_of::<Le16>();
        let is_first_offset = |word: usize| {
            record_at(cursor.rest(), 2 * word)
                .is_some_and(|it: Le16| usize::from(it.get()) == table_len)
        };
        let is_plain = is_hc30 || !is_media_view && is_first_offset(0) && !is_first_offset(2);
        let text_len = (!is_plain).then(|| cursor.read::<Le32>()).transpose()?;
        if is_media_view {
            cursor.seek(MEDIA_VIEW_HEADER_LEN);
        }
        let offsets = cursor.take(table_len)?;
        // They count from the first of them.
        let bound = |offset: Le16| offset.get().wrapping_sub(offsets.len() as u16).into();
        let text = match text_len.map(|len| len.get() as usize) {
            Some(len) => budget.decode(len, |most| lzss::expand_help(cursor.rest(), most))?,
            None => cursor.rest().into(),
        };
        Ok(Self { is_hall: false, text, bounds: records(offsets).map(bound).collect() })
    }

    fn hall(index: &[u8], mut text: Vec<u8>, budget: &Budget) -> Result<Self> {
        let mut cursor = Cursor::new(FORMAT, index, 0);
        let header: HallHeader = cursor.read()?;
        if header.text_len != header.stored_text_len {
            let len = header.text_len.get() as usize;
            text = budget.decode(len, |most| lzss::expand_help(&text, most))?;
        }
        let low_bits = (header.low_bit_count.get() & 0xf) as usize;
        let mut bits = cursor.rest().iter().flat_map(|byte| (0..8).map(move |at| byte >> at & 1));
        let (mut bounds, mut end) = (vec![0], 0usize);
        for _ in 0..HALL_CODES.min(header.count.get() as usize) {
            let high = bits.by_ref().take_while(|bit| *bit == 1).count();
            let low = (0..low_bits).zip(&mut bits).map(|(at, bit)| usize::from(bit) << at);
            let len = high.saturating_mul(1 << low_bits).saturating_add(1 + low.sum::<usize>());
            end = end.saturating_add(len);
            bounds.push(end);
        }
        Ok(Self { is_hall: true, text, bounds })
    }

    fn get(&self, number: usize) -> Result<&[u8]> {
        let bounds = self.bounds.get(number..).and_then(<[usize]>::first_chunk);
        let phrase = bounds.and_then(|&[start, end]| self.text.get(start..end));
        phrase.ok_or_else(|| Error::malformed(format_args!("there is no phrase {number}")))
    }

    /// What `packed` stands for, up to `len` bytes.
    pub(super) fn expand(&self, packed: &[u8], len: usize, budget: &Budget) -> Result<Vec<u8>> {
        let (mut cursor, mut text) = (Cursor::new(FORMAT, packed, 0), Vec::new());
        while text.len() < len && !cursor.is_empty() {
            let code = usize::from(cursor.read::<u8>()?);
            let mut next = || cursor.read::<u8>().map(usize::from);
            let (piece, suffix): (&[u8], &[u8]) = match (self.is_hall, code.trailing_ones()) {
                (false, _) if !(1..16).contains(&code) => (&[code as u8], b""),
                (false, _) => {
                    let number = (code - 1) * 256 + next()?;
                    (self.get(number / 2)?, &b" "[..number % 2])
                }
                (true, 0) => (self.get(code >> 1)?, b""),
                (true, 1) => (self.get(SHORT_HALL_CODES + (code >> 2) * 256 + next()?)?, b""),
                (true, 2) => (cursor.take((code >> 3) + 1)?, b""),
                (true, 3) => (&[b' '; 16][..=code >> 4], b""),
                (true, _) => (&[0; 16][..=code >> 4], b""),
            };
            budget.spend(piece.len() + suffix.len())?;
            text.extend_from_slice(piece);
            text.extend_from_slice(suffix);
        }
        text.truncate(len);
        Ok(text)
    }
}
