//! What SZDD and KWAJ share: one compressed file, which is decoded when it is first read.

use std::sync::Arc;

use super::catalog::{Catalog, Member, ROOT};
use crate::limit::Limits;
use crate::source::deferred::Memo;
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Input, Limit, Name, Result, Source};

/// The name of contents that have none, in a file that has none.
const NAMELESS: &str = "data";

/// Fills the vector from the input, with at most so many bytes. Those before a fault are kept.
pub(crate) type Decoder = fn(&[u8], &mut Vec<u8>, usize) -> Result<()>;

pub(crate) struct Stream {
    pub(crate) format: &'static str,
    /// Where the data begins in the file.
    pub(crate) offset: u64,
    pub(crate) stated_len: Option<u32>,
    /// Absent if the data is stored as it is.
    pub(crate) decoder: Option<Decoder>,
}

pub(crate) struct PackedFile {
    name: Name,
    contents: Arc<Contents>,
    catalog: Memo<Catalog>,
}

struct Contents {
    stream: Stream,
    packed: Source,
    limits: Limits,
    decoded: Memo<Source>,
}

impl PackedFile {
    /// Contents whose name is lost go by that of the file itself.
    pub(crate) fn new(input: &Input, stream: Stream, name: Option<Name>) -> Result<Self> {
        let Some(len) = input.source().len().checked_sub(stream.offset) else {
            let cause = "the file ends before its data begins";
            return Err(Error::corrupt(stream.format, stream.offset, cause));
        };
        let own_name = || input.file_name().map(|it| Name::from_bytes(it.as_encoded_bytes()));
        let name = name.or_else(own_name).unwrap_or_else(|| NAMELESS.into());
        let (packed, limits) = (input.source().slice(stream.offset, len), *input.limits());
        let contents = Arc::new(Contents { stream, packed, limits, decoded: Memo::default() });
        Ok(Self { name, contents, catalog: Memo::default() })
    }

    pub(crate) fn packed_len(&self) -> u64 {
        self.contents.packed.len()
    }

    pub(crate) fn data(&self) -> Result<Source> {
        self.contents.get()
    }

    pub(crate) fn catalog(&self) -> Result<&Catalog> {
        self.catalog.get_or_make(|| {
            let len = match self.contents.stream.stated_len {
                Some(len) => len.into(),
                None => self.data()?.len(),
            };
            let (mut catalog, contents) = (Catalog::new(), self.contents.clone());
            catalog.add(ROOT, Member::produced(self.name.clone(), len, move || contents.get()));
            Ok(catalog)
        })
    }
}

impl Contents {
    fn get(&self) -> Result<Source> {
        self.decoded.get_or_make(|| self.decode().map_err(|error| self.place(error))).cloned()
    }

    fn place(&self, error: Error) -> Error {
        error.in_format(self.stream.format).at(self.stream.offset).without_range()
    }

    fn decode(&self) -> Result<Source> {
        let stated_len = self.stream.stated_len.map(u64::from);
        let (decoded, outcome) = match self.stream.decoder {
            Some(decoder) => {
                let check = |len, what| self.limits.check(Limit::DecodedSize, len, what);
                check(self.packed.len(), "the compressed size")?;
                let most = match stated_len {
                    Some(len) => check(len, "the stated size")?,
                    None => self.limits.get(Limit::DecodedSize).min(u32::MAX.into()) as usize + 1,
                };
                let mut bytes = Vec::new();
                let outcome = decoder(&self.packed.read_to_vec()?, &mut bytes, most);
                check(bytes.len() as u64, "the decoded size so far")?;
                (Source::from_bytes(bytes), outcome)
            }
            None => (self.packed.clone(), Ok(())),
        };
        // Nothing says how much a fault has lost, but it is at least one byte.
        let len = stated_len.unwrap_or(decoded.len() + u64::from(outcome.is_err()));
        let mut runs = RunList::new(self.stream.format);
        runs.push_stored(&decoded, 0, decoded.len().min(len))?;
        if let Some(missing @ 1..) = len.checked_sub(decoded.len()) {
            let cause = format!("the data gives {} of {len} bytes", decoded.len());
            let error = outcome.err().unwrap_or_else(|| Error::new(ErrorKind::Truncated, cause));
            runs.push_unreadable(missing, self.place(error))?;
        }
        Ok(runs.into_source())
    }
}
