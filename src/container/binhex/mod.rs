//! BinHex 4.0: Macintosh files as text, with both forks and the Finder's information.
//!
//! It reads any number of files from a text, and postings in several parts. The `.hex` and `.hcx`
//! encodings of earlier versions are other formats, and are not read.

mod text;

use std::sync::Arc;

use text::Encoded;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use crate::codec::checksum::{agree, crc16_xmodem};
use crate::codec::rle90;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::fs::shared::mac::{finder_codes, resource_fork};
use crate::record::{Be16, Be32, Cursor, FromBytes};
use crate::source::budget::Budget;
use crate::source::deferred::Deferred;
use crate::{ByteSource, Format, Name, Probe, Properties, Result, Source, Value};
use crate::{Check, CodePage, Confidence, Error, ErrorKind, Finding, Input, Job, Layer};

pub(crate) const FORMAT: &str = "binhex";

const CRC_LEN: u64 = size_of::<Be16>() as u64;
const LONGEST_HEADER: usize = 1 + 255 + size_of::<Header>() + CRC_LEN as usize;

/// What lies between the name and the header's CRC.
#[derive(FromBytes)]
#[repr(C)]
struct Header {
    _version: u8,
    file_type: [u8; 4],
    creator: [u8; 4],
    flags: Be16,
    data_len: Be32,
    resource_len: Be32,
}

/// A BinHex text. As a tree it holds its files, with a resource fork as the stream `rsrc`.
#[derive(Clone)]
pub struct BinHex(Arc<Inner>);

struct Inner {
    catalog: Catalog,
    files: Vec<MacFile>,
    findings: Findings,
}

struct MacFile {
    name: Name,
    header: Header,
    data: Deferred,
    unchecked_data: Source,
    resources: Deferred,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "BinHex 4.0 text of Macintosh files", probe, BinHex::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(text::begins_as_binhex(probe.head()))
}

impl BinHex {
    /// Finds the files and reads their headers. A fork is expanded and checked when it is read.
    pub fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let found = text::read(input, &findings).map_err(|error| error.in_format(FORMAT))?;
        if found.is_empty() {
            return Err(Error::unrecognised(FORMAT, "no BinHex 4.0 banner is followed by data"));
        }
        let budget = Budget::new(input.limits());
        let code_page = input.code_page().unwrap_or(CodePage::MAC_ROMAN);
        let (mut catalog, mut files) = (Catalog::new(), Vec::new());
        for (number, encoded) in (1..).zip(found) {
            if let count @ 1.. = encoded.foreign_characters {
                findings.damage(format_args!("file {number} has {count} foreign character(s)"));
            }
            if let Some(reason) = &encoded.unfinished {
                findings.damage(format_args!("file {number} is unfinished: {}", reason.cause()));
            }
            match MacFile::read(encoded, code_page, &budget) {
                Ok(mut file) => {
                    let id = catalog.add(ROOT, file.member());
                    file.name = catalog.member(id)?.node.name.clone();
                    files.push(file);
                }
                Err(error) => catalog.add_error(ROOT, error.context(format_args!("file {number}"))),
            }
        }
        Ok(Self(Arc::new(Inner { catalog, files, findings })))
    }
}

impl MacFile {
    fn read(encoded: Encoded, code_page: CodePage, budget: &Budget) -> Result<Self> {
        let mut start = Vec::new();
        rle90::expand(encoded.bytes(), &mut start, LONGEST_HEADER);
        let mut cursor = Cursor::new(FORMAT, &start, 0);
        let name_len: u8 = cursor.read()?;
        let name = code_page.name(cursor.take(name_len.into())?).with_mac_separators();
        let header: Header = cursor.read()?;
        let covered = &start[..cursor.position()];
        check_crc("the header", covered, cursor.read()?).map_err(|it| it.context(&name))?;

        let [data_len, resource_len] =
            [header.data_len, header.resource_len].map(|len| u64::from(len.get()));
        let data_at = cursor.position() as u64;
        let resources_at = data_at + data_len + CRC_LEN;
        let len = resources_at + resource_len + CRC_LEN;
        let (unfinished, budget) = (encoded.unfinished.clone(), budget.clone());
        let expanded = Deferred::new(len, move || {
            let wanted = budget.grant(len)?;
            let mut bytes = Vec::new();
            rle90::expand(encoded.bytes(), &mut bytes, wanted);
            bytes.shrink_to_fit();
            Ok(Source::from_bytes(bytes))
        });
        let fork = |what: &str, at: u64, len: u64| {
            let (expanded, unfinished) = (expanded.source(), unfinished.clone());
            let what = format!("the {what} fork of {name}");
            let load = move || {
                let stored = expanded.read_record(at + len).map_err(|it| match it.kind() {
                    ErrorKind::Truncated => unfinished.clone().unwrap_or(it).context(&what),
                    _ => it,
                })?;
                let fork = expanded.slice(at, len);
                check_crc(&what, &fork.read_to_vec()?, stored).map(|()| fork)
            };
            Deferred::new(len, move || load().map_err(|error| error.in_format(FORMAT)))
        };
        let data = fork("data", data_at, data_len);
        let resources = fork("resource", resources_at, resource_len);
        let unchecked_data = expanded.source().slice(data_at, data_len);
        Ok(Self { name, header, data, unchecked_data, resources })
    }

    fn member(&self) -> Member {
        let mut member = Member::file(self.name.clone(), self.data.source());
        member.details = self.finder_properties();
        member.unchecked = Some(self.unchecked_data.clone());
        if !self.resources.is_empty() {
            member.streams.push(resource_fork(self.resources.len(), Ok(self.resources.source())));
        }
        member
    }

    fn finder_properties(&self) -> Properties {
        finder_codes(self.header.file_type, self.header.creator)
            .with("finder_flags", format!("0x{:04x}", self.header.flags.get()))
    }
}

fn check_crc(what: &str, bytes: &[u8], stored: Be16) -> Result<()> {
    let (stored, computed) = (stored.get(), crc16_xmodem(bytes));
    if agree(stored, computed) {
        return Ok(());
    }
    let cause = format!("{what} fails its CRC: stored {stored:04x}, computed {computed:04x}");
    Err(Error::malformed(cause).in_format(FORMAT))
}

impl Layer for BinHex {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let describe = |file: &MacFile| {
            Properties::new()
                .with("name", &file.name)
                .and(file.finder_properties())
                .with("data_size", Value::Size(file.data.len()))
                .with("resource_size", Value::Size(file.resources.len()))
        };
        Properties::new().with_list("files", self.0.files.iter().map(describe))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        let checks_of = |file: &MacFile| {
            let checks = [
                ("header crc", Ok(())),
                ("data fork crc", file.data.load().map(drop)),
                ("resource fork crc", file.resources.load().map(drop)),
            ];
            let path = format!("/{}", file.name);
            checks.map(|(subject, it)| Check::of_outcome(FORMAT, subject, it).inside(&path))
        };
        self.0.files.iter().flat_map(checks_of).collect()
    }
}

file_system_from_catalog!(BinHex, |this| Ok(&this.0.catalog));
debug_as_layer!(BinHex);
