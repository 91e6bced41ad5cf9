//! Program information files, which tell Windows how to run a DOS program.
//!
//! It reads the base record that stands alone up to Windows 2, and the sections of Windows 3, 95
//! and NT, disabled ones included. Other sections are given raw; DESQview's fields are not read.

mod flags;
mod sections;

use std::collections::HashSet;
use std::sync::Arc;

use sections::{Base, CodePages, KNOWN, text};

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{Cursor, FromBytes, Le16, bytes_at, record_at, until_nul};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::text::markup::Plain;
use crate::{
    CodePage, Confidence, Error, Finding, Format, Input, Layer, Probe, Properties, Result,
};
use crate::{Source, Value};

pub(crate) const FORMAT: &str = "pif";

const SIGNATURE: &[u8] = b"MICROSOFT PIFEX\0";
const BASE_LEN: usize = size_of::<Base>();
const NO_NEXT_SECTION: u16 = 0xffff;
/// A 16-bit offset and a 16-bit size reach no further.
const LONGEST: u64 = 128 << 10;
/// Real files have at most a dozen.
const MOST_SECTIONS: usize = 256;
const MOST_MEMORY_KB: u16 = 1024;
/// DOS and Windows share these code pages, and no others.
const SHARED_CODE_PAGES: [u16; 6] = [874, 932, 936, 949, 950, 1258];

#[derive(FromBytes)]
#[repr(C)]
struct SectionHeader {
    name: [u8; 16],
    next: Le16,
    data_at: Le16,
    len: Le16,
}

/// A PIF.
#[derive(Clone)]
pub struct Pif(Arc<Inner>);

struct Inner {
    base: Base,
    is_checksum_right: bool,
    pages: CodePages,
    sections: Vec<Properties>,
    catalog: Catalog,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Program information file", probe, Pif::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    if probe.has(BASE_LEN as u64, SIGNATURE) {
        // A disk or an archive can hold a PIF's bytes here, but is never this small.
        return if probe.source().len() <= LONGEST { Confidence::Likely } else { Confidence::No };
    }
    let is_base = |base: Base| {
        let is_text = |field: &[u8]| until_nul(field).iter().all(|byte| *byte >= b' ');
        let is_amount = |kb: Le16| kb.get() <= MOST_MEMORY_KB || kb == u16::MAX;
        base.reserved == 0
            && base.checksum == checksum(probe.head())
            && until_nul(&base.program).iter().any(u8::is_ascii_alphanumeric)
            && [&base.title[..], &base.program, &base.directory].into_iter().all(is_text)
            && [base.memory.most, base.memory.least].into_iter().all(is_amount)
    };
    let has_base_len = probe.source().len() == BASE_LEN as u64;
    Confidence::Weak.when(has_base_len && probe.record(0).is_some_and(is_base))
}

/// The sum of the base record behind the checksum itself.
fn checksum(file: &[u8]) -> u8 {
    let summed = file.iter().take(BASE_LEN).skip(std::mem::offset_of!(Base, title));
    summed.fold(0, |sum, byte| sum.wrapping_add(*byte))
}

impl Pif {
    /// Opens a PIF. The caller's code page stands for that of DOS, which is 437 otherwise.
    pub fn open(input: &Input) -> Result<Self> {
        let source = input.source();
        let bytes = source.read_vec(0, source.len().min(LONGEST) as usize);
        let bytes = bytes.map_err(|error| error.in_format(FORMAT))?;
        let base: Base = record_at(&bytes, 0)
            .ok_or_else(|| Error::unrecognised(FORMAT, "the file is too short for a PIF"))?;
        let oem = input.code_page().unwrap_or(CodePage::DOS_US);
        let is_shared = SHARED_CODE_PAGES.contains(&oem.number());
        let pages =
            CodePages { oem, ansi: if is_shared { oem } else { CodePage::WINDOWS_WESTERN } };
        let mut pif = Inner {
            is_checksum_right: base.checksum == checksum(&bytes),
            base,
            pages,
            sections: Vec::new(),
            catalog: Catalog::new(),
            findings: Findings::new(FORMAT),
        };
        pif.catalog.add(ROOT, Member::file("base".into(), source.slice(0, BASE_LEN as u64)));
        if bytes_at(&bytes, BASE_LEN, SIGNATURE.len()) == Some(SIGNATURE)
            && let Err(error) = pif.add_sections(input, &bytes)
        {
            pif.findings.damage(format_args!("the list of sections breaks off: {}", error.cause()));
            pif.catalog.add_error(ROOT, error.in_format(FORMAT));
        }
        Ok(Self(Arc::new(pif)))
    }

    /// The title of the window.
    pub fn title(&self) -> String {
        text(self.0.pages.oem, &self.0.base.title)
    }

    /// The program to run.
    pub fn program(&self) -> String {
        text(self.0.pages.oem, &self.0.base.program)
    }

    /// The folder to run it in.
    pub fn directory(&self) -> String {
        text(self.0.pages.oem, &self.0.base.directory)
    }

    /// The parameters of the base record. The 386 section has its own, which can differ.
    pub fn parameters(&self) -> String {
        text(self.0.pages.oem, &self.0.base.parameters)
    }
}

impl Inner {
    fn add_sections(&mut self, input: &Input, bytes: &[u8]) -> Result<()> {
        let (budget, mut seen) = (Budget::new(input.limits()), HashSet::new());
        let (mut cursor, mut at) = (Cursor::new(FORMAT, bytes, 0), BASE_LEN as u16);
        while at != NO_NEXT_SECTION {
            cursor.seek(at.into());
            if usize::from(at) < BASE_LEN || !seen.insert(at) || seen.len() > MOST_SECTIONS {
                return Err(cursor.corrupt("a section header leads back, or the list has no end"));
            }
            let header: SectionHeader = cursor.read()?;
            budget.spend(ENTRY_COST + usize::from(header.len.get()) * 8)?;
            self.add_section(input.source(), bytes, &header);
            at = header.next.get();
        }
        Ok(())
    }

    fn add_section(&mut self, source: &Source, bytes: &[u8], header: &SectionHeader) {
        // Windows turns a section off by zeroing the first letter of its name.
        let [first, rest @ ..] = &header.name;
        let (is_disabled, rest) = (*first == 0, until_nul(rest));
        let name = self.pages.ansi.decode(&[&[*first], rest].concat());
        let known = KNOWN.iter().find(|(known, ..)| {
            *known == name || is_disabled && known.as_bytes().get(1..) == Some(rest)
        });
        let label = match known {
            Some((known, ..)) if is_disabled => format!("{known} (disabled)"),
            _ => name.replace('\0', "_"),
        };
        let (at, len) = (header.data_at.get(), header.len.get());
        let mut section = Properties::new()
            .with("name", name)
            .with("offset", at)
            .with("size", Value::Size(len.into()))
            .with("disabled", is_disabled);
        if header.name != SIGNATURE {
            let folder = self.catalog.folder(ROOT, "sections".into());
            let data = source.slice(at.into(), len.into());
            self.catalog.add(folder, Member::file(label.as_str().into(), data));
        }
        let fields = match (bytes_at(bytes, at.into(), len.into()), known) {
            (None, _) => Err(Error::malformed("it reaches past the end of the file")),
            (Some(_), None) => Ok(Properties::new()),
            (Some(data), Some((_, decode, file))) => {
                if let Some(file) = file.filter(|_| !is_disabled) {
                    let text = Source::from_bytes(Plain(&text(self.pages.oem, data)).to_string());
                    self.catalog.add(ROOT, Member::file(file.into(), text));
                }
                decode(&mut Cursor::new(FORMAT, data, at.into()), self.pages)
            }
        };
        match fields {
            Ok(fields) => section = section.and(fields),
            Err(error) => self.findings.damage(format_args!("section {label}: {}", error.cause())),
        }
        self.sections.push(section);
    }
}

impl Layer for Pif {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        // Later editors leave the checksum as it was, so a wrong one is no fault.
        (self.0.base.properties(self.0.pages.oem))
            .with("checksum_is_valid", self.0.is_checksum_right)
            .with_list("sections", self.0.sections.iter().cloned())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(Pif, |this| Ok(&this.0.catalog));
debug_as_layer!(Pif);
