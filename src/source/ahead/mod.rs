//! Reading in aligned blocks, ahead of need and side by side: for storage that is slow to answer,
//! and for decoding on the cores that one reader leaves idle.
//!
//! Whoever needs a block that no thread has begun reads it, so nothing waits in a queue.

mod trend;

use std::collections::{HashMap, VecDeque};
use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;
use std::process;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use self::trend::Trends;
use super::crew::{Crew, MOST_IN_FLIGHT};
use super::{ByteSource, Origin, Pass, Resolver, Source};
use crate::sync::lock;
use crate::{Error, Result};

const BLOCK_LEN: u64 = 64 << 10;
/// The blocks of one request.
const MOST_BLOCKS: u64 = 16;
/// The blocks that are kept of remote storage.
const REMOTE_BUDGET: u64 = 1024;
/// The same of what is decoded ahead, and the threads for that. More would outrun any one reader.
const DECODED_BUDGET: u64 = 128;
const MOST_DECODERS: usize = 4;
/// A question about a hole is a round trip too, so after a no it rests for this many bytes.
const HOLE_STRIDE: u64 = 64 << 20;

/// The blocks of some sources, within one budget, and the threads that read them.
#[derive(Clone)]
pub(crate) struct Fetcher(Arc<Shared>);

struct Shared {
    crew: Crew,
    /// In blocks, of which half may be ahead of need.
    budget: u64,
    files: AtomicU64,
    /// A forked child would wait for threads that it does not have.
    process: u32,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    /// By the number of the file and of the block.
    blocks: HashMap<(u64, u64), Block>,
    /// The oldest first.
    requests: VecDeque<Arc<Request>>,
    weight: u64,
    trends: Trends,
}

struct Block {
    request: Arc<Request>,
    is_used: bool,
}

struct Request {
    file: u64,
    source: Source,
    blocks: Range<u64>,
    bytes: OnceLock<Result<Vec<u8>>>,
}

impl Request {
    fn start(&self) -> u64 {
        self.blocks.start * BLOCK_LEN
    }

    fn end(&self) -> u64 {
        self.blocks.end.saturating_mul(BLOCK_LEN).min(self.source.len())
    }

    /// Reads, or waits for the thread that does.
    fn bytes(&self) -> &Result<Vec<u8>> {
        let len = (self.end() - self.start()) as usize;
        self.bytes.get_or_init(|| self.source.read_vec(self.start(), len))
    }

    fn was_interrupted(&self) -> bool {
        self.bytes.get().is_some_and(|it| it.as_ref().is_err_and(Error::is_interruption))
    }
}

impl Held {
    fn lacks(&self, file: u64, block: u64) -> bool {
        self.blocks.get(&(file, block)).is_none_or(|it| it.request.was_interrupted())
    }

    /// Makes requests for those of `blocks` that have none.
    fn ask(&mut self, fetched: &Fetched, blocks: Range<u64>) -> Vec<Arc<Request>> {
        let (file, end) = (fetched.file, blocks.end.min(fetched.len().div_ceil(BLOCK_LEN)));
        let (mut made, mut next) = (Vec::new(), blocks.start);
        while let Some(start) = (next..end).find(|it| self.lacks(file, *it)) {
            let furthest = end.min(start + MOST_BLOCKS);
            next = (start..furthest).find(|it| !self.lacks(file, *it)).unwrap_or(furthest);
            let (source, bytes) = (fetched.source.clone(), OnceLock::new());
            let request = Arc::new(Request { file, source, blocks: start..next, bytes });
            let unused =
                |block| ((file, block), Block { request: request.clone(), is_used: false });
            self.blocks.extend((start..next).map(unused));
            self.requests.push_back(request.clone());
            self.weight += next - start;
            made.push(request);
        }
        made
    }

    fn forget(&mut self, request: &Arc<Request>) {
        self.weight -= request.blocks.end - request.blocks.start;
        for key in request.blocks.clone().map(|block| (request.file, block)) {
            if self.blocks.get(&key).is_some_and(|it| Arc::ptr_eq(&it.request, request)) {
                self.blocks.remove(&key);
            }
        }
    }

    fn shrink_to(&mut self, budget: u64) {
        while self.weight > budget
            && let Some(oldest) = self.requests.pop_front()
        {
            self.forget(&oldest);
        }
    }

    /// Each would only time out in its turn.
    fn withdraw_unanswered(&mut self) {
        for request in std::mem::take(&mut self.requests) {
            match request.bytes.get() {
                Some(_) => self.requests.push_back(request),
                None => self.forget(&request),
            }
        }
    }
}

impl Fetcher {
    pub(crate) fn for_remote_storage() -> Self {
        Self::new(MOST_IN_FLIGHT, REMOTE_BUDGET)
    }

    /// There is none where no core would be idle.
    pub(crate) fn for_decoding() -> Option<Self> {
        let cores = Pass::new().on_threads(0).threads;
        (cores > 1).then(|| Self::new(cores.min(MOST_DECODERS), DECODED_BUDGET))
    }

    fn new(threads: usize, budget: u64) -> Self {
        let (files, held) = Default::default();
        Self(Arc::new(Shared {
            crew: Crew::of_at_most(threads),
            budget,
            files,
            process: process::id(),
            held,
        }))
    }

    /// The same bytes, read through this.
    pub(crate) fn source(&self, source: Source) -> Source {
        let file = self.0.files.fetch_add(1, Ordering::Relaxed);
        Source::new(Fetched { fetcher: self.clone(), file, source, solid: Mutex::default() })
    }

    /// The same files, each read through this.
    pub(crate) fn resolver<R: Resolver>(&self, resolver: R) -> impl Resolver + use<R> {
        FetchedFiles { fetcher: self.clone(), resolver }
    }
}

/// Whether there are compressed blocks at `offset`, and so small that each request has its own.
pub(crate) fn is_worth_decoding_ahead(source: &Source, offset: u64) -> bool {
    let start = source.block_boundary(offset | 1);
    let len = source.block_boundary(start.saturating_add(1)) - start;
    (2..=MOST_BLOCKS * BLOCK_LEN / 4).contains(&len)
}

struct Fetched {
    fetcher: Fetcher,
    file: u64,
    source: Source,
    /// Where there is taken to be no hole.
    solid: Mutex<Range<u64>>,
}

impl Fetched {
    /// The requests that hold `blocks`. Those that are new, and those that come next, are begun.
    fn requests_for(&self, blocks: Range<u64>) -> Vec<Arc<Request>> {
        let Shared { crew, budget, held, .. } = &*self.fetcher.0;
        let mut held = lock(held);
        let (mut made, mut needed) = (held.ask(self, blocks.clone()), Vec::new());
        for number in blocks {
            let Some(block) = held.blocks.get_mut(&(self.file, number)) else { continue };
            needed.push(block.request.clone());
            if !std::mem::replace(&mut block.is_used, true) {
                let next = held.trends.after(self.file, number, budget / 2, MOST_BLOCKS);
                made.extend(held.ask(self, next));
            }
        }
        held.shrink_to(*budget);
        drop(held);
        needed.dedup_by(|a, b| Arc::ptr_eq(a, b));
        let is_own = |it: &Arc<Request>| needed.first().is_some_and(|first| Arc::ptr_eq(first, it));
        for request in made.iter().filter(|it| !is_own(it)).map(Arc::downgrade) {
            crew.add(move || _ = request.upgrade().inspect(|it| _ = it.bytes()));
        }
        needed
    }

    fn read_part(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let end = offset + buffer.len() as u64;
        for request in self.requests_for(offset / BLOCK_LEN..end.div_ceil(BLOCK_LEN)) {
            let (from, to) = (offset.max(request.start()), end.min(request.end()));
            let part = &mut buffer[(from - offset) as usize..(to - offset) as usize];
            match request.bytes() {
                Ok(bytes) => {
                    part.copy_from_slice(&bytes[(from - request.start()) as usize..][..part.len()]);
                }
                Err(error) if error.is_outage() => {
                    lock(&self.fetcher.0.held).withdraw_unanswered();
                    return Err(error.clone());
                }
                // A bad sector spoils only the reads that touch it, and a signal only its own work.
                Err(_) => self.source.read_exact_at(part, from)?,
            }
        }
        Ok(())
    }
}

impl ByteSource for Fetched {
    fn len(&self) -> u64 {
        self.source.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        if process::id() != self.fetcher.0.process {
            return self.source.read_exact_at(buffer, offset);
        }
        let part_len = self.fetcher.0.budget / 4 * BLOCK_LEN;
        let mut parts = buffer.chunks_mut(part_len as usize).zip(0..);
        parts.try_for_each(|(part, index)| self.read_part(part, offset + index * part_len))
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        if lock(&self.solid).contains(&offset) {
            return Ok(0);
        }
        let len = self.source.hole_len(offset)?;
        if len == 0 {
            *lock(&self.solid) = offset..offset.saturating_add(HOLE_STRIDE);
        }
        Ok(len)
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        self.source.block_boundary(offset)
    }

    fn origin_at(&self, offset: u64, wanted: u64) -> Result<Origin> {
        self.source.origin_at(offset, wanted)
    }
}

struct FetchedFiles<R> {
    fetcher: Fetcher,
    resolver: R,
}

impl<R: Resolver> Resolver for FetchedFiles<R> {
    fn open(&self, path: &Path) -> Result<Source> {
        self.resolver.open(path).map(|source| self.fetcher.source(source))
    }

    fn list(&self, folder: &Path) -> Result<Vec<OsString>> {
        self.resolver.list(folder)
    }
}
