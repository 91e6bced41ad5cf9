//! The binary encoding: a table of objects that refer to each other by number.

use std::collections::HashMap;
use std::sync::Arc;

use super::value::check_depth;
use super::{FORMAT, Value};
use crate::record::{Be64, Cursor, FromBytes, bytes_at};
use crate::source::budget::Budget;
use crate::text::unicode::utf16_be;
use crate::{Error, ErrorKind, Result, Timestamp};

/// Apple's reader accepts any character after this.
pub(super) const MAGIC: &[u8] = b"bplist0";
const HEADER_LEN: usize = 8;
const SECONDS_TO_2001: i64 = 978_307_200;
/// In a marker's low half: the count follows as an integer object.
const LONG_COUNT: u8 = 15;
/// What the stand-in for a damaged value is charged, so that sharing one cannot be free.
const COST_OF_DAMAGE: usize = 256;

mod marker {
    pub(super) const SIMPLE: u8 = 0;
    pub(super) const INTEGER: u8 = 1;
    pub(super) const REAL: u8 = 2;
    pub(super) const DATE: u8 = 3;
    pub(super) const DATA: u8 = 4;
    pub(super) const ASCII: u8 = 5;
    pub(super) const UTF16: u8 = 6;
    pub(super) const UID: u8 = 8;
    pub(super) const ARRAY: u8 = 10;
    pub(super) const SET: u8 = 12;
    pub(super) const DICTIONARY: u8 = 13;
}

#[derive(FromBytes)]
#[repr(C)]
struct Trailer {
    _unused: [u8; 6],
    offset_len: u8,
    reference_len: u8,
    objects: Be64,
    root: Be64,
    table_at: Be64,
}

struct Reader<'a> {
    /// The file up to its table of offsets.
    objects: &'a [u8],
    offsets: &'a [u8],
    offset_len: usize,
    reference_len: usize,
    budget: Budget,
    /// The offsets of the containers around the object being read.
    open: Vec<usize>,
    /// By offset, so that a shared data object is held, and shown in the tree, only once.
    data: HashMap<usize, Arc<[u8]>>,
    data_len: usize,
}

pub(super) fn parse(bytes: &[u8], budget: Budget) -> Result<Value> {
    let misfit = || {
        let at = bytes.len().saturating_sub(size_of::<Trailer>()) as u64;
        Error::corrupt(FORMAT, at, "the trailer does not fit the file, which may be cut short")
    };
    let (body, trailer) = Trailer::read_from_suffix(bytes).map_err(|_| misfit())?;
    let mut reader = Reader::new(body, &trailer, budget).ok_or_else(misfit)?;
    reader.object(trailer.root.get())
}

impl<'a> Reader<'a> {
    fn new(body: &'a [u8], trailer: &Trailer, budget: Budget) -> Option<Self> {
        let width = |len: u8| (1..=8).contains(&len).then_some(usize::from(len));
        let (offset_len, reference_len) =
            (width(trailer.offset_len)?, width(trailer.reference_len)?);
        let (objects, table) = body.split_at_checked(trailer.table_at.get().try_into().ok()?)?;
        let table_len = usize::try_from(trailer.objects.get()).ok()?.checked_mul(offset_len)?;
        let (offsets, open, data) = (table.get(..table_len)?, Vec::new(), HashMap::new());
        Some(Self { objects, offsets, offset_len, reference_len, budget, open, data, data_len: 0 })
    }

    fn offset_of(&self, number: u64) -> Option<usize> {
        let at = usize::try_from(number).ok()?.checked_mul(self.offset_len)?;
        let offset = unsigned(bytes_at(self.offsets, at, self.offset_len)?).try_into().ok()?;
        (HEADER_LEN..self.objects.len()).contains(&offset).then_some(offset)
    }

    fn object(&mut self, number: u64) -> Result<Value> {
        self.budget.spend(size_of::<Value>())?;
        check_depth(self.open.len())?;
        let fault = |cause: &str| Error::malformed(format_args!("object {number} {cause}"));
        let at = self.offset_of(number).ok_or_else(|| fault("is not in the file"))?;
        if self.open.contains(&at) {
            return Err(fault("holds itself"));
        }
        self.open.push(at);
        let value = self.decode(at);
        self.open.pop();
        value
    }

    /// Damage spoils one member of a container, and a limit the whole list.
    fn member(&mut self, reference: &[u8]) -> Result<Value> {
        match self.object(unsigned(reference) as u64) {
            Err(error) if error.kind() == ErrorKind::Corrupt => {
                self.budget.spend(COST_OF_DAMAGE)?;
                Ok(Value::Unreadable(error.message()))
            }
            outcome => outcome,
        }
    }

    fn decode(&mut self, at: usize) -> Result<Value> {
        let mut cursor = Cursor::new(FORMAT, self.objects, 0);
        cursor.seek(at);
        let byte: u8 = cursor.read()?;
        let width = self.reference_len;
        match (byte >> 4, byte & 15) {
            (marker::ARRAY | marker::SET, count) => {
                let references = counted(&mut cursor, count, width)?.chunks_exact(width);
                references.map(|it| self.member(it)).collect::<Result<_>>().map(Value::Array)
            }
            (marker::DICTIONARY, count) => {
                let references = counted(&mut cursor, count, 2 * width)?;
                let (keys, values) = references.split_at(references.len() / 2);
                let pairs = keys.chunks_exact(width).zip(values.chunks_exact(width));
                let entries = pairs.map(|(key, value)| self.entry(key, value));
                entries.collect::<Result<_>>().map(Value::Dictionary)
            }
            _ => self.scalar(&mut cursor, at, byte),
        }
    }

    fn entry(&mut self, key: &[u8], value: &[u8]) -> Result<(String, Value)> {
        let key = match self.member(key)? {
            Value::String(key) => key,
            Value::Unreadable(cause) => {
                return Ok((String::new(), Value::Unreadable(format!("a key: {cause}"))));
            }
            // Core Foundation accepts any scalar as a key.
            other => {
                let key = other.to_property().to_string();
                self.budget.spend(key.len()).map(|()| key)?
            }
        };
        Ok((key, self.member(value)?))
    }

    #[inline(never)]
    fn scalar(&mut self, cursor: &mut Cursor<'_>, at: usize, byte: u8) -> Result<Value> {
        let fault = |cause: &str| Error::corrupt(FORMAT, at as u64, cause);
        Ok(match (byte >> 4, byte & 15) {
            (marker::SIMPLE, 0) => Value::Null,
            (marker::SIMPLE, bit @ (8 | 9)) => Value::Boolean(bit == 9),
            (marker::INTEGER, 3) => Value::Integer(i64::from_be_bytes(cursor.read()?).into()),
            (marker::INTEGER, power @ ..=4) => {
                Value::Integer(unsigned(cursor.take(1 << power)?).cast_signed())
            }
            (marker::REAL, 2) => Value::Real(f32::from_be_bytes(cursor.read()?).into()),
            (marker::REAL, 3) => Value::Real(f64::from_be_bytes(cursor.read()?)),
            (marker::DATE, 3) => {
                let time = date(f64::from_be_bytes(cursor.read()?));
                Value::Date(time.ok_or_else(|| fault("a date is out of range"))?)
            }
            (marker::DATA, count) => Value::Data(self.data(at, counted(cursor, count, 1)?)?),
            (marker::ASCII, count) => {
                let bytes = counted(cursor, count, 1)?;
                self.budget.spend(bytes.len())?;
                // Some writers put UTF-8 here. Core Foundation widens each byte.
                let widened = |_| bytes.iter().copied().map(char::from).collect();
                Value::String(str::from_utf8(bytes).map_or_else(widened, Into::into))
            }
            (marker::UTF16, count) => {
                let bytes = counted(cursor, count, 2)?;
                self.budget.spend(bytes.len())?;
                Value::String(String::from_utf16_lossy(&utf16_be(bytes).collect::<Vec<_>>()))
            }
            (marker::UID, len) => {
                let number = unsigned(cursor.take(usize::from(len) + 1)?);
                Value::Uid(number.try_into().map_err(|_| fault("a UID is out of range"))?)
            }
            _ => return Err(fault(&format!("no object has the marker {byte:#04x}"))),
        })
    }

    fn data(&mut self, at: usize, bytes: &[u8]) -> Result<Arc<[u8]>> {
        self.budget.spend(bytes.len())?;
        if let Some(known) = self.data.get(&at) {
            return Ok(known.clone());
        }
        // Members that outweigh their file could multiply with each list nested in them.
        if self.data_len + bytes.len() > self.objects.len() {
            return Err(Error::corrupt(FORMAT, at as u64, "data objects overlap"));
        }
        self.data_len += bytes.len();
        Ok(self.data.entry(at).or_insert(bytes.into()).clone())
    }
}

fn unsigned(bytes: &[u8]) -> u128 {
    bytes.iter().fold(0, |number, byte| number << 8 | u128::from(*byte))
}

/// The items of `item_len` bytes that follow a marker whose low half is `count`.
fn counted<'a>(cursor: &mut Cursor<'a>, count: u8, item_len: usize) -> Result<&'a [u8]> {
    let count = match count {
        LONG_COUNT => match cursor.read::<u8>().map(|byte| (byte >> 4, byte & 15))? {
            (marker::INTEGER, power @ ..=4) => unsigned(cursor.take(1 << power)?),
            _ => return Err(cursor.corrupt("a count is not an integer")),
        },
        short => short.into(),
    };
    cursor.take(usize::try_from(count).unwrap_or(usize::MAX).saturating_mul(item_len))
}

fn date(seconds: f64) -> Option<Timestamp> {
    let whole = Some(seconds.floor()).filter(|whole| whole.abs() < 1e18)?;
    let time = Timestamp::from_unix(whole as i64 + SECONDS_TO_2001);
    Some(match ((seconds - whole) * 1e6).round() as u32 {
        0 => time,
        microseconds => time.with_fraction(microseconds, 6),
    })
}
