//! Buffers that a thread reuses, so that a hot path neither allocates nor clears.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

/// One for each layer of a usual stack.
const MOST_SPARE: usize = 4;
const LARGEST_SPARE: usize = 2 << 20;

thread_local! {
    static SPARE: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

/// A buffer that holds whatever it held before.
pub(crate) struct Scratch {
    bytes: Vec<u8>,
    len: usize,
}

impl Scratch {
    pub(crate) fn new(len: usize) -> Self {
        let bytes = SPARE.try_with(|spare| spare.borrow_mut().pop()).ok().flatten();
        Self { bytes: bytes.unwrap_or_default(), len: 0 }.resized(len)
    }

    pub(crate) fn resized(mut self, len: usize) -> Self {
        if self.bytes.len() < len {
            self.bytes = vec![0; len];
        }
        self.len = len;
        self
    }
}

impl Deref for Scratch {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl DerefMut for Scratch {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len]
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // A thread that is ending has no use for a spare.
        _ = SPARE.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            if spare.len() < MOST_SPARE && self.bytes.len() <= LARGEST_SPARE {
                spare.push(std::mem::take(&mut self.bytes));
            }
        });
    }
}
