//! The transparent compression of HFS+ and APFS.
//!
//! An attribute names the method and the real size. The data follows in the attribute, or lies in
//! the resource fork in blocks of 64 KiB. LZBITMAP, and the types that stand for data which is
//! kept elsewhere, are not read.

use crate::codec::{deflate, lzfse, lzvn};
use crate::record::{Be32, FromBytes, Le32, Le64};
use crate::source::cache::Cache;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Error, Properties, Result, Source};

pub(crate) const ATTRIBUTE: &str = "com.apple.decmpfs";
/// The BSD flag of a compressed file.
pub(crate) const COMPRESSED: u32 = 0x20;

const MAGIC: [u8; 4] = *b"fpmc";
const BLOCK_LEN: u64 = 64 << 10;
const TABLE_PAGE_LEN: usize = 4096;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    kind: Le32,
    len: Le64,
}

/// An entry of the zlib table, which is the one resource of a proper resource fork.
#[derive(FromBytes)]
#[repr(C)]
struct ZlibBlock {
    offset: Le32,
    len: Le32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Method {
    Stored,
    Zlib,
    Lzvn,
    Lzfse,
}

/// A compressed file, as its attribute describes it.
pub(crate) struct Compressed {
    header: Header,
    attribute: Source,
}

impl Compressed {
    /// For a file that is marked as compressed. If it has no attribute but `plain_len` bytes of
    /// ordinary contents, the mark is stale.
    pub(crate) fn new(attribute: Option<Source>, plain_len: u64) -> Result<Option<Self>> {
        let fault = |cause: &str| Error::malformed(format_args!("{ATTRIBUTE} {cause}"));
        let Some(attribute) = attribute else {
            return if plain_len > 0 { Ok(None) } else { Err(fault("is missing")) };
        };
        let header: Header = attribute.read_record(0).map_err(|it| it.context(ATTRIBUTE))?;
        match header.magic {
            MAGIC => Ok(Some(Self { header, attribute })),
            _ => Err(fault("has no signature")),
        }
    }

    pub(crate) fn len(&self) -> u64 {
        self.header.len.get()
    }

    /// Whether the resource fork holds the contents, and so is no stream of its own.
    pub(crate) fn is_in_fork(&self) -> bool {
        matches!(self.header.kind.get(), 4 | 8 | 10 | 12)
    }

    fn method(&self) -> Option<(Method, &'static str)> {
        match self.header.kind.get() {
            1 | 9 | 10 => Some((Method::Stored, "stored")),
            3 | 4 => Some((Method::Zlib, "zlib")),
            7 | 8 => Some((Method::Lzvn, "lzvn")),
            11 | 12 => Some((Method::Lzfse, "lzfse")),
            _ => None,
        }
    }

    pub(crate) fn properties(&self) -> Properties {
        Properties::new()
            .with_some("compression", self.method().map(|(_, name)| name))
            .with("decmpfs_type", self.header.kind.get())
    }

    pub(crate) fn data(
        &self,
        format: &'static str,
        cache: &Cache,
        fork: impl FnOnce() -> Result<Source>,
    ) -> Result<Source> {
        let (method, _) = self.method().ok_or_else(|| {
            let kind = self.header.kind.get();
            let meaning = match kind {
                13 | 14 => " (LZBITMAP)",
                5 | 0x8000_0000.. => ", whose contents are kept elsewhere,",
                _ => "",
            };
            Error::unsupported(format, format_args!("decmpfs type {kind}{meaning} is not read"))
        })?;
        let stored = if self.is_in_fork() { fork()? } else { self.attribute.clone() };
        let table = self.is_in_fork().then(|| stored.paged(cache, TABLE_PAGE_LEN));
        let layout = Blocks { method, len: self.len(), stored, table };
        Ok(Source::new(Mapped::new(format, self.len(), layout, cache)))
    }
}

struct Blocks {
    method: Method,
    len: u64,
    stored: Source,
    /// The start of the fork. Data in the attribute is one block, and has no table.
    table: Option<Source>,
}

impl Blocks {
    /// Where a block's bytes begin in the fork, and how many they are.
    fn place(&self, table: &Source, index: u64) -> Result<(u64, u64)> {
        let missing = || Error::malformed(format_args!("the table lacks block {index}"));
        if self.method == Method::Zlib {
            // Offsets count from after the resource's length, where the number of blocks is.
            let base = u64::from(table.read_record::<Be32>(0)?.get()) + size_of::<Be32>() as u64;
            if index >= table.read_record::<Le32>(base)?.get().into() {
                return Err(missing());
            }
            let at = base + size_of::<Le32>() as u64 + index * size_of::<ZlibBlock>() as u64;
            let block: ZlibBlock = table.read_record(at)?;
            return Ok((base + u64::from(block.offset.get()), block.len.get().into()));
        }
        let [start, end] = table.read_record::<[Le32; 2]>(index * size_of::<Le32>() as u64)?;
        Ok((start.get().into(), end.get().checked_sub(start.get()).ok_or_else(missing)?.into()))
    }
}

impl Layout for Blocks {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        let block = |start, len, (at, stored_len)| {
            Run::Encoded(Block { start, len, source: &self.stored, at, stored_len, codec: () })
        };
        let Some(table) = &self.table else {
            let at = size_of::<Header>() as u64;
            return Ok(block(0, self.len, (at, self.stored.len() - at)));
        };
        let (index, start) = (offset / BLOCK_LEN, offset - offset % BLOCK_LEN);
        // Each block takes at least an entry of the table, which bounds a forged size.
        if index > table.len() / size_of::<Le32>() as u64 {
            let error = Error::malformed("the resource fork is too short for the file's size");
            return Ok(Run::Unreadable { len: u64::MAX, error });
        }
        Ok(match self.place(table, index) {
            Ok(place) => block(start, BLOCK_LEN.min(self.len - start), place),
            Err(error) => Run::Unreadable { len: BLOCK_LEN - offset % BLOCK_LEN, error },
        })
    }

    /// What does not shrink is stored after one byte with which no compressed data begins.
    fn decode(&self, (): &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        let stored = match (self.method, input) {
            (Method::Stored, _) if input.len() == output.len() => input,
            (Method::Zlib, [mark, rest @ ..]) if mark & 0x0f == 0x0f => rest,
            (Method::Stored, [0xcc, rest @ ..])
            | (Method::Lzvn, [0x06, rest @ ..])
            | (Method::Lzfse, [0xff, rest @ ..]) => rest,
            (Method::Stored, _) if input.len() == output.len() + 1 => {
                return Err(Error::malformed("a stored block has an unknown mark"));
            }
            (Method::Stored, _) => input,
            (Method::Zlib, _) => return deflate::inflate_with_optional_adler(input, output),
            (Method::Lzvn, _) => return lzvn::decompress(input, output),
            (Method::Lzfse, _) => return lzfse::decompress(input, output),
        };
        let short = || Error::malformed("a stored block is too short");
        output.copy_from_slice(stored.get(..output.len()).ok_or_else(short)?);
        Ok(())
    }
}
