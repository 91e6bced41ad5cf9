//! The KWAJ files of Microsoft's setup disks, with all five methods.
//!
//! The format has no checksum and need not state a length, so not all damage can be seen.

use std::sync::Arc;

use super::shared::catalog::file_system_from_catalog;
use super::shared::packed_file::{Decoder, PackedFile, Stream};
use crate::codec::{lzh, lzss, mszip};
use crate::format::debug_as_layer;
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::{
    CodePage, Confidence, Error, Format, Input, Layer, Name, Probe, Properties, Result, Source,
};
use crate::{ErrorKind, Finding, Value};

pub(crate) const FORMAT: &str = "kwaj";

const MAGIC: [u8; 8] = *b"KWAJ\x88\xf0\x27\xd1";

const HAS_LEN: u16 = 1;
const HAS_WORD: u16 = 1 << 1;
const HAS_DATA: u16 = 1 << 2;
const HAS_STEM: u16 = 1 << 3;
const HAS_EXTENSION: u16 = 1 << 4;
const HAS_COMMENT: u16 = 1 << 5;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    method: Le16,
    data_offset: Le16,
    flags: Le16,
}

/// The name and the decoder of each method, by its number. The second decoder is for a file that
/// states no size, in which only the stream itself can show a cut.
const METHODS: [(&str, Option<[Decoder; 2]>); 5] = [
    ("none", None),
    ("xor", Some([invert, invert])),
    ("lzss", Some([expand_lzss, expand_whole_lzss])),
    ("lzh", Some([expand_lzh, expand_whole_lzh])),
    ("mszip", Some([mszip::expand, expand_whole_mszip])),
];

/// A KWAJ file. Its tree holds the one file that was compressed.
#[derive(Clone)]
pub struct Kwaj(Arc<Inner>);

struct Inner {
    has_size: bool,
    original_name: Option<Name>,
    properties: Properties,
    file: PackedFile,
}

/// What the flags add to the header.
struct Extras<'a> {
    len: Option<u32>,
    word: Option<u16>,
    data: Option<&'a [u8]>,
    stem: Option<&'a [u8]>,
    extension: Option<&'a [u8]>,
    comment: Option<&'a [u8]>,
}

impl<'a> Extras<'a> {
    fn read(mut cursor: Cursor<'a>, flags: u16) -> Result<Self> {
        let has = |flag: u16| flags & flag != 0;
        let counted = |cursor: &mut Cursor<'a>| {
            cursor.read::<Le16>().and_then(|len| cursor.take(len.get().into()))
        };
        Ok(Self {
            len: has(HAS_LEN).then(|| cursor.read().map(Le32::get)).transpose()?,
            word: has(HAS_WORD).then(|| cursor.read().map(Le16::get)).transpose()?,
            data: has(HAS_DATA).then(|| counted(&mut cursor)).transpose()?,
            stem: has(HAS_STEM).then(|| cursor.take_until_nul()).transpose()?,
            extension: has(HAS_EXTENSION).then(|| cursor.take_until_nul()).transpose()?,
            comment: has(HAS_COMMENT).then(|| counted(&mut cursor)).transpose()?,
        })
    }

    /// A header that keeps only the extension leaves the stem to the file's own name.
    fn name(&self, input: &Input, code_page: CodePage) -> Option<Name> {
        let extension = self.extension.filter(|it| !it.is_empty());
        match (self.stem.filter(|it| !it.is_empty()), extension) {
            (Some(stem), Some(extension)) => Some(code_page.name(&[stem, extension].join(&b'.'))),
            (Some(stem), None) => Some(code_page.name(stem)),
            (None, _) => {
                let stem = std::path::Path::new(input.file_name()?).file_stem()?;
                let extension = code_page.decode(extension?);
                Some(Name::from_bytes(&[stem.as_encoded_bytes(), extension.as_bytes()].join(&b'.')))
            }
        }
    }
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Compressed file of Microsoft setup disks (KWAJ)", probe, Kwaj::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.has(0, &MAGIC))
}

impl Kwaj {
    /// Reads the header. The data is decoded when it is first asked for.
    pub fn open(input: &Input) -> Result<Self> {
        let header: Header = input.source().read_record(0).map_err(|it| it.in_format(FORMAT))?;
        if header.magic != MAGIC {
            return Err(Error::unrecognised(FORMAT, "the signature is missing"));
        }
        let (number, offset) = (header.method.get(), header.data_offset.get());
        let Some(&(method, decoders)) = METHODS.get(usize::from(number)) else {
            return Err(Error::unsupported(FORMAT, format_args!("method {number} is unknown")));
        };
        let head = input.source().read_vec(0, offset.into()).map_err(|it| it.in_format(FORMAT))?;
        let mut cursor = Cursor::new(FORMAT, &head, 0);
        cursor.read::<Header>()?;
        let extras = Extras::read(cursor, header.flags.get())?;
        let code_page = input.code_page().unwrap_or(CodePage::DOS_US);
        let original_name = extras.name(input, code_page);
        let has_size = extras.len.is_some();
        let decoder = decoders.map(|[usual, whole]| if has_size { usual } else { whole });
        let stream =
            Stream { format: FORMAT, offset: offset.into(), stated_len: extras.len, decoder };
        let file = PackedFile::new(input, stream, original_name.clone())?;
        let properties = Properties::new()
            .with("compression", method)
            .with("header_flags", header.flags.get())
            .with("data_offset", offset)
            .with_some("original_name", original_name.as_ref())
            .with_some("original_size", extras.len.map(|len| Value::Size(len.into())))
            .with("compressed_size", Value::Size(file.packed_len()))
            .with_some("extra_word", extras.word)
            .with_some("extra_data", extras.data)
            .with_some("comment", extras.comment.map(|text| code_page.decode(text)));
        Ok(Self(Arc::new(Inner { has_size, original_name, properties, file })))
    }

    /// The name before compression, if the header keeps it.
    pub fn original_name(&self) -> Option<&Name> {
        self.0.original_name.as_ref()
    }

    /// The decoded file.
    pub fn contents(&self) -> Result<Source> {
        self.0.file.data()
    }
}

fn invert(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    output.extend(input.iter().take(most).map(|byte| !byte));
    Ok(())
}

fn expand_lzss(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    *output = lzss::expand_ring(input, lzss::EARLY_START, most);
    Ok(())
}

fn expand_lzh(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    *output = lzh::expand(input, most)?;
    Ok(())
}

fn expand_whole_lzss(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    expand_lzss(input, output, most)?;
    // A set flag stands for one byte and a clear one for two. Writers leave spare flags clear.
    let mut rest = input;
    while let Some(&flags) = rest.split_off_first() {
        let len_of = |tokens: u32| {
            let literals = (u32::from(flags) & ((1 << tokens) - 1)).count_ones();
            (2 * tokens - literals) as usize
        };
        if rest.split_off(..len_of(u8::BITS)).is_none() {
            let fewest = (u8::BITS - flags.leading_zeros()).max(1);
            return check_whole((fewest..u8::BITS).any(|tokens| len_of(tokens) == rest.len()));
        }
    }
    Ok(())
}

fn expand_whole_lzh(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    expand_lzh(input, output, most)?;
    // The last byte of a whole stream completes a code, so that without it there is less.
    let Some((_, shorter)) = input.split_last().filter(|_| !output.is_empty()) else {
        return Ok(());
    };
    check_whole(!lzh::expand(shorter, most).is_ok_and(|it| it.len() == output.len()))
}

fn expand_whole_mszip(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    mszip::expand(input, output, most)?;
    // An empty block marks the end.
    let mut rest = Some(input);
    while let Some((len, after)) = rest.and_then(<[u8]>::split_first_chunk) {
        match u16::from_le_bytes(*len) {
            0 => return Ok(()),
            len => rest = after.get(len.into()..),
        }
    }
    check_whole(false)
}

fn check_whole(is_whole: bool) -> Result<()> {
    let cut = || Error::new(ErrorKind::Truncated, "the compressed data is cut short");
    is_whole.then_some(()).ok_or_else(cut)
}

impl Layer for Kwaj {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        let doubt = "the header states no size, so a file that was cut short may pass for whole";
        (!self.0.has_size).then(|| Finding::note(FORMAT, doubt)).into_iter().collect()
    }
}

file_system_from_catalog!(Kwaj, |this| this.0.file.catalog(), {
    fn single_stream(&self) -> Option<Result<Source>> {
        Some(self.contents())
    }
});
debug_as_layer!(Kwaj);
