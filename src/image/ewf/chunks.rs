//! The disk as a series of chunks: where each lies, and how it is decoded.

use super::geometry::Geometry;
use super::method::{Method, zstd_frame};
use super::section::has_checksum;
use super::segment::{Group, Segment};
use super::set::Set;
use super::table::{Entries, Place, Storage};
use crate::codec::deflate::{self, Wrapper};
use crate::codec::{bzip2, zstd};
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, is_zero, record_at};
use crate::source::cache::Shelf;
use crate::source::mapping::{Block, Layout, Run};
use crate::{Error, ErrorKind, Input, Limit, Result, Source};

pub(super) const CHECKSUM_LEN: usize = 4;

pub(super) struct Chunks {
    /// Without a break from chunk 0 on. The last is a gap that has no end.
    spans: Vec<Span>,
    chunk_len: u64,
    /// The number and decoded length of the one chunk that may be short.
    last: (u64, u64),
    method: Method,
    tables: Shelf<Entries>,
    findings: Findings,
}

struct Span {
    first_chunk: u64,
    source: Source,
    group: Group,
}

pub(super) struct Chunk {
    number: u64,
    storage: Storage,
}

impl Span {
    fn gap(first_chunk: u64, reason: Option<Error>, filler: &Source) -> Self {
        let absent = || {
            Error::new(ErrorKind::Truncated, "the image holds no chunk for this part of the disk")
        };
        Self {
            first_chunk,
            source: filler.clone(),
            group: Group::Gap(reason.unwrap_or_else(absent)),
        }
    }
}

impl Group {
    fn count(&self) -> u64 {
        match self {
            Self::Listed(table) => table.count,
            Self::Numbered(table) => table.count,
            Self::Recovered(entries) => entries.len(),
            Self::Gap(_) => 0,
        }
    }
}

impl Chunks {
    /// The layout, and the length of the disk.
    pub(super) fn open(
        input: &Input,
        segments: &Set,
        geometry: &Geometry,
        findings: &Findings,
    ) -> Result<(Self, u64)> {
        let chunk_len =
            input.limits().check(Limit::BlockSize, geometry.chunk_len, "the size of a chunk")?
                as u64;
        let of_segment = |segment: &Result<Segment>, findings: &Findings| match segment {
            Ok(segment) => (segment.source.clone(), segment.groups(input, geometry, findings)),
            Err(error) => (input.source().clone(), vec![Group::Gap(error.clone())]),
        };
        let mut groups: Vec<(Source, Vec<Group>)> =
            input.on_each(&segments.0, findings, of_segment)?;
        let found: u64 = groups.iter().flat_map(|(_, groups)| groups).map(Group::count).sum();

        let mut len = geometry.bytes(geometry.sectors);
        let mut total = len.div_ceil(chunk_len);
        let is_size_known = len != 0 || found == 0;
        if !is_size_known {
            if !geometry.is_logical {
                findings.damage(
                    "the disk's size was never recorded, so it ends with the last chunk found",
                );
            }
            (len, total) = (found.saturating_mul(chunk_len), found);
        } else if geometry.stated_chunks == total + 1 && found == total + 1 {
            total += 1;
        }
        if found != total {
            findings
                .damage(format_args!("the disk has {total} chunks, and the files hold {found}"));
            // Nothing confirms the place of a segment whose header has another number.
            for (segment, (_, groups)) in segments.0.iter().zip(&mut groups) {
                if let Some(doubtful) = segment.as_ref().ok().filter(|it| it.is_in_doubt()) {
                    let cause = format!("{} is not the segment that its name says", doubtful.name);
                    *groups = vec![Group::Gap(Error::new(ErrorKind::MissingFile, cause))];
                }
            }
        }
        let spans = match segments.is_version_2() {
            true => lay_out_numbered(groups, input.source()),
            false => lay_out(groups, is_size_known.then_some(total), input.source()),
        };
        let method = segments.method();
        let (tables, findings) = (input.cache().shelf(), findings.clone());
        let last = total.saturating_sub(1);
        let counted = len.saturating_sub(last * chunk_len);
        let mut chunks = Self { spans, chunk_len, last: (last, counted), method, tables, findings };

        // The last chunk may be padded, or hold bytes past the last whole sector.
        if let Ok(stored) = chunks.measure(last) {
            let has_odd_bytes = stored > counted && stored - counted < geometry.sector_size.into();
            if has_odd_bytes {
                chunks
                    .findings
                    .note(format_args!("{} bytes follow the last whole sector", stored - counted));
            }
            if has_odd_bytes || !is_size_known {
                len = last * chunk_len + stored;
            }
            chunks.last.1 = stored;
        }
        Ok((chunks, len))
    }

    /// Reads every copy of every table, where reading the disk needs only one.
    pub(super) fn check_tables(&self) -> Result<()> {
        self.spans.iter().try_for_each(|span| match &span.group {
            Group::Listed(table) => table.check(self.tables.limits()),
            Group::Numbered(table) => table.check(),
            _ => Ok(()),
        })
    }

    /// Where a chunk is stored; or why it is lost, with the first chunk that the reason spares.
    fn locate(&self, number: u64) -> Result<(&Source, Place), (Error, u64)> {
        let index = self.spans.partition_point(|span| span.first_chunk <= number) - 1;
        let (span, next) = (&self.spans[index], self.spans.get(index + 1));
        let whole_span = |error: Error| (error, next.map_or(u64::MAX, |next| next.first_chunk));
        let within = (number - span.first_chunk) as usize;
        let place = match &span.group {
            Group::Listed(table) => {
                let load = || table.load(self.tables.limits(), &self.findings);
                self.tables.get_or_load(index as u64, load).map_err(whole_span)?.place(within)
            }
            Group::Numbered(table) => table.place(within as u64, &self.findings),
            Group::Recovered(entries) => entries.place(within),
            Group::Gap(error) => return Err(whole_span(error.clone())),
        };
        place
            .map(|it| (&span.source, it))
            .map_err(|error| (error.context(format_args!("chunk {number}")), number + 1))
    }

    /// The length that a chunk decodes to.
    pub(super) fn measure(&self, number: u64) -> Result<u64> {
        let (source, place) = self.locate(number).map_err(|(error, _)| error)?;
        let read = |longest: u64| source.read_vec(place.at, place.len.min(longest) as usize);
        let len = match place.storage {
            Storage::Compressed => {
                let mut stored = read(2 * self.chunk_len + 1024)?;
                if self.method == Method::Zstd {
                    stored = zstd_frame(&stored);
                }
                self.method.expand(&stored, self.chunk_len)?.len() as u64
            }
            Storage::Checksummed => match read(self.chunk_len + CHECKSUM_LEN as u64)? {
                stored if has_checksum(&stored) => (stored.len() - CHECKSUM_LEN) as u64,
                _ => return Err(Error::malformed("the checksum is wrong")),
            },
            Storage::Bare => place.len,
            Storage::Pattern(_) => return Err(Error::malformed("a pattern has no length")),
        };
        (len <= self.chunk_len).then_some(len).ok_or_else(|| Error::malformed("it is too long"))
    }

    fn decompress(&self, input: &[u8], output: &mut [u8]) -> Result<()> {
        match self.method {
            Method::Deflate => self.inflate(input, output),
            // X-Ways stores one zero for a chunk of them.
            Method::Zstd if input == [0] => repeat(input, output),
            Method::Zstd => zstd::decompress(&zstd_frame(input), output),
            Method::Bzip2 if input.starts_with(bzip2::MAGIC) => bzip2::decompress(input, output),
            Method::Bzip2 => copy_exact(&self.method.expand(input, output.len() as u64)?, output),
        }
    }

    fn inflate(&self, input: &[u8], output: &mut [u8]) -> Result<()> {
        // No zlib header begins like the magic of zstd.
        if input.starts_with(&zstd::MAGIC) {
            return zstd::decompress(input, output);
        }
        deflate::inflate_exact(Wrapper::Zlib, input, output).or_else(|error| {
            let mended = with_length_complements(input).ok_or_else(|| error.clone())?;
            deflate::inflate_exact(Wrapper::Zlib, &mended, output).map_err(|_| error)?;
            self.findings.note("chunks have the faulty deflate headers of some Tableau imagers; their checksums hold");
            Ok(())
        })
    }
}

/// Counts chunks from the start up to the first gap, and from the end back to the last one.
/// Whatever lies between two gaps has no known place, unless no chunk is missing at all.
fn lay_out(segments: Vec<(Source, Vec<Group>)>, total: Option<u64>, filler: &Source) -> Vec<Span> {
    let spans = segments.into_iter().flat_map(|(source, groups)| {
        groups.into_iter().map(move |group| Span { first_chunk: 0, source: source.clone(), group })
    });
    let is_gap = |span: &Span| matches!(span.group, Group::Gap(_));
    let count = |spans: &[Span]| spans.iter().map(|span| span.group.count()).sum::<u64>();
    let mut spans: Vec<Span> =
        spans.filter(|span| is_gap(span) || span.group.count() > 0).collect();
    let found = count(&spans);
    let mut gap_len = 0;
    if let (Some(first), Some(last)) =
        (spans.iter().position(is_gap), spans.iter().rposition(is_gap))
    {
        match total {
            Some(total) if total == found => spans.retain(|span| !is_gap(span)),
            Some(total) if total > found => {
                spans.drain(first + 1..=last);
                gap_len = total - count(&spans);
            }
            _ => spans.truncate(first + 1),
        }
    }
    if !spans.last().is_some_and(is_gap) {
        spans.push(Span::gap(0, None, filler));
    }
    let mut next = 0;
    for span in &mut spans {
        span.first_chunk = next;
        next += if is_gap(span) { gap_len } else { span.group.count() };
    }
    spans
}

/// Puts each table of version 2 where it says. After a restart, the later of two tables holds.
fn lay_out_numbered(segments: Vec<(Source, Vec<Group>)>, filler: &Source) -> Vec<Span> {
    let (mut spans, mut next, mut reason) = (Vec::<Span>::new(), 0, None);
    for (source, groups) in segments {
        for group in groups {
            match &group {
                Group::Numbered(table) if table.count > 0 => {
                    let (first_chunk, reason) = (table.first_chunk, reason.take());
                    spans.truncate(spans.partition_point(|span| span.first_chunk < first_chunk));
                    spans.extend((first_chunk > next).then(|| Span::gap(next, reason, filler)));
                    next = first_chunk + table.count;
                    spans.push(Span { first_chunk, source: source.clone(), group });
                }
                Group::Gap(error) => _ = reason.get_or_insert_with(|| error.clone()),
                _ => {}
            }
        }
    }
    spans.push(Span::gap(next, reason, filler));
    spans
}

fn repeat(pattern: &[u8], output: &mut [u8]) -> Result<()> {
    output.chunks_mut(pattern.len()).try_for_each(|part| copy_exact(&pattern[..part.len()], part))
}

fn copy_exact(input: &[u8], output: &mut [u8]) -> Result<()> {
    if input.len() != output.len() {
        return Err(Error::malformed(format_args!(
            "it has {} bytes, not {}",
            input.len(),
            output.len()
        )));
    }
    output.copy_from_slice(input);
    Ok(())
}

/// Some Tableau TD3 firmware leaves 0 where a stored block should repeat its length inverted.
fn with_length_complements(stream: &[u8]) -> Option<Vec<u8>> {
    const ZLIB_HEADER_LEN: usize = 2;
    const TYPE_BITS: u8 = 0b110;

    #[derive(FromBytes)]
    #[repr(C)]
    struct StoredBlock {
        flags: u8,
        len: Le16,
        complement: Le16,
    }

    let (mut mended, mut at) = (stream.to_vec(), ZLIB_HEADER_LEN);
    while let Some(block) =
        record_at::<StoredBlock>(stream, at).filter(|it| it.flags & TYPE_BITS == 0)
    {
        at += size_of::<StoredBlock>();
        if block.complement.get() == 0 {
            mended[at - size_of::<Le16>()..at].copy_from_slice(&(!block.len.get()).to_le_bytes());
        }
        at = if block.flags & 1 == 0 { at + usize::from(block.len.get()) } else { stream.len() };
    }
    (mended != stream).then_some(mended)
}

impl Layout for Chunks {
    type Codec = Chunk;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, Chunk>> {
        let number = offset / self.chunk_len;
        let start = number * self.chunk_len;
        let len = if number == self.last.0 { self.last.1 } else { self.chunk_len };
        Ok(match self.locate(number) {
            Ok(_) if offset >= start + len => {
                let error =
                    Error::new(ErrorKind::Truncated, "the last chunk ends before the disk does");
                Run::Unreadable { len: u64::MAX, error }
            }
            Ok((_, Place { storage: Storage::Pattern(pattern), .. })) if is_zero(&pattern) => {
                Run::Zeros { len: start + len - offset }
            }
            Ok((source, Place { at, len: stored_len, storage })) => {
                let stored_len = match storage {
                    Storage::Checksummed => stored_len.min(len + CHECKSUM_LEN as u64),
                    _ => stored_len,
                };
                let codec = Chunk { number, storage };
                Run::Encoded(Block { start, len, source, at, stored_len, codec })
            }
            Err((error, sound_again)) => {
                Run::Unreadable { len: sound_again.saturating_mul(self.chunk_len) - offset, error }
            }
        })
    }

    fn decode(&self, chunk: &Chunk, input: &[u8], output: &mut [u8]) -> Result<()> {
        let decoded = match chunk.storage {
            Storage::Compressed => self.decompress(input, output),
            Storage::Checksummed if has_checksum(input) => {
                copy_exact(&input[..input.len() - CHECKSUM_LEN], output)
            }
            Storage::Checksummed => Err(Error::malformed("the checksum is wrong")),
            Storage::Bare => copy_exact(input, output),
            Storage::Pattern(pattern) => repeat(&pattern, output),
        };
        decoded.map_err(|error| error.context(format_args!("chunk {}", chunk.number)))
    }
}
