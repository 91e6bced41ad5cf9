//! PKWARE's traditional stream cipher.

use std::sync::Mutex;

use crc::{CRC_32_ISO_HDLC, Crc};

use crate::source::scratch::Scratch;
use crate::sync::lock;
use crate::{ByteSource, Result, Source, interrupt};

static CRC_32: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);
const MULTIPLIER: u32 = 134_775_813;
const LEAST_STRIDE: u64 = 16 << 10;
const MOST_MARKS: u64 = 1 << 16;

/// The cipher's state, which depends on the password and on every byte so far.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct ZipCrypto([u32; 3]);

impl ZipCrypto {
    pub(crate) fn new(password: &[u8]) -> Self {
        let mut state = Self([0x1234_5678, 0x2345_6789, 0x3456_7890]);
        password.iter().for_each(|byte| state.take_in(*byte));
        state
    }

    pub(crate) fn decrypt(&mut self, data: &mut [u8]) {
        for byte in data {
            let low = self.0[2] as u16 | 2;
            *byte ^= (low.wrapping_mul(low ^ 1) >> 8) as u8;
            self.take_in(*byte);
        }
    }

    /// The plain text of `encrypted`, which begins in this state.
    pub(crate) fn source(self, encrypted: Source) -> Source {
        let stride = LEAST_STRIDE.max(encrypted.len().div_ceil(MOST_MARKS));
        Source::new(Decrypted { encrypted, stride, marks: Mutex::new(vec![self]) })
    }

    fn take_in(&mut self, plain: u8) {
        let step = |crc: u32, byte: u8| crc >> 8 ^ CRC_32.table()[0][usize::from(crc as u8 ^ byte)];
        let [first, second, third] = &mut self.0;
        *first = step(*first, plain);
        *second = second.wrapping_add(*first & 0xff).wrapping_mul(MULTIPLIER).wrapping_add(1);
        *third = step(*third, (*second >> 24) as u8);
    }
}

struct Decrypted {
    encrypted: Source,
    stride: u64,
    /// The state at each multiple of the stride that has been reached.
    marks: Mutex<Vec<ZipCrypto>>,
}

impl Decrypted {
    fn decrypt(&self, state: &mut ZipCrypto, mut buffer: &mut [u8], mut at: u64) -> Result<()> {
        self.encrypted.read_exact_at(buffer, at)?;
        while !buffer.is_empty() {
            let to_mark = (self.stride - at % self.stride).min(buffer.len() as u64);
            let part;
            (part, buffer) = buffer.split_at_mut(to_mark as usize);
            state.decrypt(part);
            at += to_mark;
            let mut marks = lock(&self.marks);
            if at == marks.len() as u64 * self.stride {
                marks.push(*state);
            }
        }
        Ok(())
    }
}

impl ByteSource for Decrypted {
    fn len(&self) -> u64 {
        self.encrypted.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let (mut state, mut at) = {
            let marks = lock(&self.marks);
            let index = (offset / self.stride).min(marks.len() as u64 - 1);
            (marks[index as usize], index * self.stride)
        };
        while at < offset {
            interrupt::check()?;
            let mut passed = Scratch::new((offset - at).min(LEAST_STRIDE) as usize);
            let outcome = self.decrypt(&mut state, &mut passed, at);
            // Nothing after a lost byte can be decrypted.
            outcome.map_err(|error| error.with_range(offset..self.len()))?;
            at += passed.len() as u64;
        }
        self.decrypt(&mut state, buffer, offset)
    }
}
