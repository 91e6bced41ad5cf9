//! HSSP archives of versions 1 to 7: stored, deflated or LZMA, with a password, whole or split.
//!
//! Signatures are not checked, and a WebAuth address is shown but never asked for a key.

mod chained;
mod checksum;
mod coding;
mod flat;
mod index;
mod indexed;
mod kind;
mod part;
mod set;
mod tree;
mod version7;

use std::sync::Arc;

use checksum::Form;
use part::{Part, Shared};
use tree::Joined;

use super::shared::catalog::{Catalog, file_system_from_catalog};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::budget::Budget;
use crate::{
    Check, Confidence, Error, ErrorKind, Finding, Format, Input, Job, Layer, Probe, Properties,
};
use crate::{Result, Verdict};

pub(crate) const FORMAT: &str = "hssp";

/// An HSSP archive, with all of its parts.
#[derive(Clone)]
pub struct Hssp(Arc<Inner>);

struct Inner {
    catalog: Catalog,
    files: Vec<Joined>,
    parts: Vec<Part>,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "HSSP archive, versions 1 to 7", probe, Hssp::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    // Protein alignments in a text format of the same name begin with the same four letters.
    let is_binary = probe.head().iter().take(32).any(|byte| *byte == 0);
    let has_magic = probe.has(0, &flat::MAGIC) || probe.has(0, &flat::FIRST_MAGIC);
    Confidence::Likely.when(has_magic && is_binary)
}

/// Whether the bytes are at fault, rather than the storage under them or a limit.
fn is_malformed(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Truncated)
        && error.format().is_none_or(|format| format == FORMAT)
}

/// For trying one reading of the bytes before another.
fn unless_malformed<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if is_malformed(&error) => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Hssp {
    /// Reads the index. A split archive opens from any of its parts.
    pub fn open(input: &Input) -> Result<Self> {
        let open = || {
            let shared = Shared::new(input);
            let mut set = set::read(input, &shared)?;
            let files = tree::join(&mut set);
            let catalog = tree::build(&files, &set, &Budget::for_index(input.limits()));
            Ok(Self(Arc::new(Inner {
                catalog,
                files,
                parts: set.parts,
                findings: shared.findings,
            })))
        };
        open().map_err(|error: Error| error.in_format(FORMAT))
    }

    /// The version of the format, from 1 to 7.
    pub fn version(&self) -> u8 {
        self.0.parts.first().map_or(0, |part| part.version)
    }

    /// The comment of versions 4 to 6.
    pub fn comment(&self) -> Option<&str> {
        self.0.parts.first()?.comment.as_deref()
    }

    /// The path of the entry that is marked as the main one.
    pub fn main_file(&self) -> Option<String> {
        self.0.files.iter().find(|file| file.is_main()).map(Joined::path)
    }

    /// Whether any of it is encrypted.
    pub fn is_encrypted(&self) -> bool {
        self.0.parts.iter().any(|part| part.is_encrypted)
    }
}

impl Layer for Hssp {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let of_first = self.0.parts.first().map(|part| part.properties.clone());
        Properties::new()
            .with("version", self.version())
            .with("entries", self.0.files.len())
            .with("parts", self.0.parts.len())
            .with("encrypted", self.is_encrypted())
            .with_some("comment", self.comment())
            .with_some("generator", self.0.parts.first().and_then(|it| it.generator.as_deref()))
            .with_some("main_file", self.main_file())
            .and(of_first.unwrap_or_default())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        let passed = |subject, detail| Check::new(FORMAT, subject, Verdict::Passed, detail);
        let of_parts =
            self.0.parts.iter().map(|part| match part.body.as_ref().map(|it| it.check()) {
                Some(Ok(Form::Bytes)) => passed("checksum", "over the bytes"),
                Some(Ok(Form::Text)) => {
                    passed("checksum", "over the bytes as text, which misses some changes")
                }
                Some(Err(error)) => Check::of_outcome(FORMAT, "checksum", Err(error)),
                // The part would not have opened otherwise.
                None => passed("index checksum", ""),
            });
        let signature = self.0.parts.iter().any(|part| part.is_signed).then(|| {
            let reason = "the format does not say where a signature is kept";
            Check::new(FORMAT, "signature", Verdict::NotChecked, reason)
        });
        of_parts.chain(signature).collect()
    }
}

file_system_from_catalog!(Hssp, |this| Ok(&this.0.catalog));
debug_as_layer!(Hssp);
