//! The KWAJ files of Microsoft's setup disks, with all five methods.
//!
//! The format has no checksum and need not state a length, so not all damage can be seen.

use std::sync::Arc;

use super::packed_file::{Decoder, PackedFile, Stream};
use crate::Value;
use crate::codec::{lzh, lzss, mszip};
use crate::format::debug_as_layer;
use crate::fs::catalog::file_system_from_catalog;
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::{CodePage, Confidence, Error, Input, Layer, Name, Probe, Properties, Result, Source};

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

/// How the data is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Not at all.
    Stored,
    /// Every bit is inverted.
    Inverted,
    /// The LZ77 of SZDD.
    Lzss,
    /// LZ77 with Huffman codes.
    Lzh,
    /// Deflate, in blocks of 32 KiB.
    MsZip,
}

/// By their numbers.
const METHODS: [(Method, &str, Option<Decoder>); 5] = [
    (Method::Stored, "stored", None),
    (Method::Inverted, "xor", Some(invert)),
    (Method::Lzss, "lzss", Some(expand_lzss)),
    (Method::Lzh, "lzh", Some(expand_lzh)),
    (Method::MsZip, "mszip", Some(mszip::expand)),
];

/// A KWAJ file. Its tree holds the one file that was compressed.
#[derive(Clone)]
pub struct Kwaj(Arc<Inner>);

struct Inner {
    method: Method,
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

pub(crate) fn probe(probe: &Probe<'_>) -> Confidence {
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
        let Some(&(method, method_name, decoder)) = METHODS.get(usize::from(number)) else {
            return Err(Error::unsupported(FORMAT, format_args!("method {number} is unknown")));
        };
        let head = input.source().read_vec(0, offset.into()).map_err(|it| it.in_format(FORMAT))?;
        let mut cursor = Cursor::new(FORMAT, &head, 0);
        cursor.read::<Header>()?;
        let extras = Extras::read(cursor, header.flags.get())?;
        let code_page = input.code_page().unwrap_or(CodePage::DOS_US);
        let original_name = extras.name(input, code_page);
        let stream =
            Stream { format: FORMAT, offset: offset.into(), stated_len: extras.len, decoder };
        let file = PackedFile::new(input, stream, original_name.clone())?;
        let properties = Properties::new()
            .with("method", number)
            .with("method_name", method_name)
            .with("header_flags", header.flags.get())
            .with("data_offset", offset)
            .with_some("original_name", original_name.as_ref())
            .with_some("original_size", extras.len.map(|len| Value::Size(len.into())))
            .with("compressed_size", Value::Size(file.packed_len()))
            .with_some("extra_word", extras.word)
            .with_some("extra_data", extras.data)
            .with_some("comment", extras.comment.map(|text| code_page.decode(text)));
        Ok(Self(Arc::new(Inner { method, original_name, properties, file })))
    }

    /// How the data is compressed.
    pub fn method(&self) -> Method {
        self.0.method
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

impl Layer for Kwaj {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.properties.clone()
    }
}

file_system_from_catalog!(Kwaj, |this| this.0.file.catalog(), {
    fn single_stream(&self) -> Option<Result<Source>> {
        Some(self.contents())
    }
});
debug_as_layer!(Kwaj);
