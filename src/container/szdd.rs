//! Files compressed by `COMPRESS.EXE`, such as `SETUP.EX_`: modes A and B, and QBasic's variant.
//!
//! The format has no checksum, so damage that keeps the length cannot be seen.

use std::sync::Arc;

use super::shared::catalog::file_system_from_catalog;
use super::shared::packed_file::{Decoder, PackedFile, Stream};
use crate::Value;
use crate::codec::lzss;
use crate::format::debug_as_layer;
use crate::record::{FromBytes, Le32};
use crate::{
    CodePage, Confidence, Error, Format, Input, Layer, Name, Probe, Properties, Result, Source,
};

pub(crate) const FORMAT: &str = "szdd";

const MAGIC: [u8; 8] = *b"SZDD\x88\xf0\x27\x33";
const QBASIC_MAGIC: [u8; 8] = *b"SZ \x88\xf0\x27\x33\xd1";

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    mode: u8,
    last_name_character: u8,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct QBasicHeader {
    magic: [u8; 8],
    len: Le32,
}

/// Which compressor wrote the file.
#[derive(Clone, Copy)]
enum Mode {
    /// The usual one.
    A,
    /// That of early builds of Windows 3.1.
    B,
    /// That of QBasic's installer, with the signature `SZ`.
    QBasic,
}

/// A file compressed by `COMPRESS.EXE`. Its tree holds the one file.
#[derive(Clone)]
pub struct Szdd(Arc<Inner>);

struct Inner {
    mode: Mode,
    len: u32,
    last_name_character: Option<String>,
    original_name: Option<Name>,
    file: PackedFile,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "File compressed by COMPRESS.EXE (SZDD, SZ)", probe, Szdd::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.has(0, &MAGIC) || probe.has(0, &QBASIC_MAGIC))
}

impl Szdd {
    /// Reads the header. The data is decoded when it is first asked for.
    pub fn open(input: &Input) -> Result<Self> {
        let (mode, len, last, offset) = read_header(input).map_err(|it| it.in_format(FORMAT))?;
        let code_page = input.code_page().unwrap_or(CodePage::DOS_US);
        let last_name_character = (last != 0).then(|| code_page.decode(&[last]));
        let original_name = last_name_character.as_ref().and_then(|last| {
            let name = input.file_name()?.as_encoded_bytes();
            let stem = name.strip_suffix(b"_").or_else(|| name.strip_suffix(b"$"))?;
            Some(Name::from_bytes(&[stem, last.as_bytes()].concat()))
        });
        let decoder: Decoder = match mode {
            Mode::A => expand_from::<{ lzss::USUAL_START }>,
            Mode::B | Mode::QBasic => expand_from::<{ lzss::EARLY_START }>,
        };
        let (offset, stated_len) = (offset as u64, Some(len));
        let stream = Stream { format: FORMAT, offset, stated_len, decoder: Some(decoder) };
        let file = PackedFile::new(input, stream, original_name.clone())?;
        Ok(Self(Arc::new(Inner { mode, len, last_name_character, original_name, file })))
    }

    /// The name before compression, if the header keeps the letter that `_` replaced.
    pub fn original_name(&self) -> Option<&Name> {
        self.0.original_name.as_ref()
    }

    /// The decoded file.
    pub fn contents(&self) -> Result<Source> {
        self.0.file.data()
    }
}

/// The mode, the decoded length, the name's last character and the header's own length.
fn read_header(input: &Input) -> Result<(Mode, u32, u8, usize)> {
    let short: QBasicHeader = input.source().read_record(0)?;
    if short.magic == QBASIC_MAGIC {
        return Ok((Mode::QBasic, short.len.get(), 0, size_of::<QBasicHeader>()));
    }
    let header: Header = input.source().read_record(0)?;
    let mode = match (header.magic, header.mode) {
        (MAGIC, b'A') => Mode::A,
        (MAGIC, b'B') => Mode::B,
        (MAGIC, mode) => {
            return Err(Error::unsupported(FORMAT, format!("mode {mode:#04x} is unknown")));
        }
        _ => return Err(Error::unrecognised(FORMAT, "the signature is missing")),
    };
    Ok((mode, header.len.get(), header.last_name_character, size_of::<Header>()))
}

fn expand_from<const START: usize>(input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    *output = lzss::expand_ring(input, START, most);
    Ok(())
}

impl Layer for Szdd {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let mode = match self.0.mode {
            Mode::A => "A",
            Mode::B => "B",
            Mode::QBasic => "QBasic",
        };
        Properties::new()
            .with("mode", mode)
            .with_some("last_name_character", self.0.last_name_character.as_deref())
            .with_some("original_name", self.original_name())
            .with("original_size", Value::Size(self.0.len.into()))
            .with("compressed_size", Value::Size(self.0.file.packed_len()))
    }
}

file_system_from_catalog!(Szdd, |this| this.0.file.catalog(), {
    fn single_stream(&self) -> Option<Result<Source>> {
        Some(self.contents())
    }
});
debug_as_layer!(Szdd);
