//! Adapters from memory, and from and to `Read + Seek`.

use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Mutex;

use super::Origin;
use super::ahead::{Fetcher, is_worth_decoding_ahead};
use super::{ByteSource, Source};
use crate::Result;
use crate::sync::lock;

const READ_AHEAD: usize = 64 << 10;
/// A reader that has come this far without a jump is likely to go on.
const LONG_STRETCH: u64 = 1 << 20;

pub(super) struct Memory<T>(pub(super) T);

impl<T: AsRef<[u8]> + Send + Sync> ByteSource for Memory<T> {
    fn len(&self) -> u64 {
        self.0.as_ref().len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        buffer.copy_from_slice(&self.0.as_ref()[offset as usize..][..buffer.len()]);
        Ok(())
    }

    fn origin_at(&self, _: u64, _: u64) -> Result<Origin> {
        Ok(Origin::Inline)
    }
}

pub(super) struct Seekable<R> {
    reader: Mutex<R>,
    len: u64,
}

impl<R: Seek> Seekable<R> {
    pub(super) fn new(mut reader: R) -> Result<Self> {
        let len = reader.seek(SeekFrom::End(0))?;
        Ok(Self { reader: Mutex::new(reader), len })
    }
}

impl<R: Read + Seek + Send> ByteSource for Seekable<R> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let mut reader = lock(&self.reader);
        reader.seek(SeekFrom::Start(offset))?;
        Ok(reader.read_exact(buffer)?)
    }
}

/// A buffered cursor over a [`Source`], for code that wants `Read + Seek`.
///
/// While it reads on through compressed blocks, other threads decode up to 4 MiB ahead of it.
/// Its errors wrap an [`Error`](crate::Error), which `Error::from` gives back.
#[derive(Clone)]
pub struct Reader {
    source: Source,
    position: u64,
    buffer: Vec<u8>,
    buffer_start: u64,
    /// What has been read since the last jump.
    stretch: Range<u64>,
    /// The source as it is decoded ahead, for the rest of the stretch.
    ahead: Option<Source>,
}

impl Reader {
    pub(super) fn new(source: Source) -> Self {
        Self {
            source,
            position: 0,
            buffer: Vec::new(),
            buffer_start: 0,
            stretch: 0..0,
            ahead: None,
        }
    }

    fn buffered(&self) -> &[u8] {
        let skipped = self.position.checked_sub(self.buffer_start).map(usize::try_from);
        skipped.and_then(|skipped| self.buffer.get(skipped.ok()?..)).unwrap_or_default()
    }

    fn read_sound_part(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let left = self.source.len().saturating_sub(self.position);
        let len = left.min(buffer.len() as u64) as usize;
        if self.position.abs_diff(self.stretch.end) > READ_AHEAD as u64 {
            (self.stretch, self.ahead) = (self.position..self.position, None);
        }
        let steps = |end: u64| end.saturating_sub(self.stretch.start) / LONG_STRETCH;
        if self.ahead.is_none()
            && left > 2 * LONG_STRETCH
            && steps(self.position + len as u64) > steps(self.stretch.end)
            && is_worth_decoding_ahead(&self.source, self.position)
        {
            self.ahead = Fetcher::for_decoding().map(|it| it.source(self.source.clone()));
        }
        let source = self.ahead.as_ref().unwrap_or(&self.source);
        let count = source.read_sound_part(&mut buffer[..len], self.position)?;
        self.stretch.end = self.position + count as u64;
        Ok(count)
    }
}

impl Read for Reader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = if out.is_empty() || out.len() >= READ_AHEAD && self.buffered().is_empty() {
            self.read_sound_part(out)?
        } else {
            self.fill_buf()?.read(out)?
        };
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Reader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.buffered().is_empty() {
            // A parser that jumps about gets small reads; one that reads on gets large ones.
            let reads_on = self.position == self.buffer_start + self.buffer.len() as u64;
            let window = if reads_on { READ_AHEAD } else { 4096 };
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.resize(window - (self.position % window as u64) as usize, 0);
            let len = self.read_sound_part(&mut buffer)?;
            buffer.truncate(len);
            (self.buffer, self.buffer_start) = (buffer, self.position);
        }
        Ok(self.buffered())
    }

    fn consume(&mut self, count: usize) {
        self.position = self.position.saturating_add(count as u64);
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(delta) => self.source.len().checked_add_signed(delta),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl std::fmt::Debug for Reader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reader").field("position", &self.position).finish_non_exhaustive()
    }
}
