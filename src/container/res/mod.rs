//! Compiled resource files (`.res`) of 16-bit and 32-bit Windows.
//!
//! It gives every resource raw, decodes menus, dialogs, string tables, accelerators, version
//! information, fonts and name tables, and decompiles the whole to `resources.rc` with its icons,
//! cursors and bitmaps. It does not read OS/2's resources, or those inside a program.

mod dialog;
mod index;
mod menu;
mod pictures;
mod script;
mod tables;
mod tree;

use std::sync::Arc;

use index::{Chain, SIGNATURE_32};
pub use index::{Resource, ResourceId};
use tree::Tree;

use super::shared::catalog::file_system_from_catalog;
use super::shared::listing::listing;
use super::shared::resource::version::Version;
use super::shared::resource::{Dialect, Id};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::limit::Limits;
use crate::record::Cursor;
use crate::source::budget::{Budget, ENTRY_COST};
use crate::source::deferred::Memo;
use crate::{CodePage, Confidence, Error, Finding, Format, Input, Layer, Probe};
use crate::{Properties, Result};

pub(crate) const FORMAT: &str = "res";

/// How often a unit of a name is held: in the index, the properties, the details and the script.
const NAME_GROWTH: usize = 24;

/// A RES file. Opening reads the headers; resources are decoded when they are first asked for.
#[derive(Clone)]
pub struct Res(Arc<Inner>);

struct Inner {
    dialect: Dialect,
    /// Of text that is not Unicode, which fonts have in either dialect.
    code_page: CodePage,
    resources: Vec<Resource>,
    /// Why the resources end before the file does.
    chain_error: Option<Error>,
    limits: Limits,
    findings: Findings,
    tree: Memo<Tree>,
}

/// What one resource says.
#[derive(Default)]
struct Decoded {
    properties: Properties,
    /// Nothing if the script has to include the raw bytes.
    statement: Option<String>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Compiled Windows resources, 16-bit and 32-bit", probe, Res::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    match probe.has(0, SIGNATURE_32) {
        true => Confidence::Certain,
        false => Confidence::Weak.when(index::is_16_bit(probe)),
    }
}

/// Roughly the memory that a resource takes before it is decoded.
fn cost(resource: &Resource) -> usize {
    let name_len = |id: &ResourceId| if let Id::Name(name) = &id.0 { name.0.len() } else { 0 };
    2 * ENTRY_COST + NAME_GROWTH * (name_len(&resource.kind) + name_len(&resource.name))
}

impl Res {
    /// Opens a 32-bit file by its signature, and takes any other for a 16-bit one.
    pub fn open(input: &Input) -> Result<Self> {
        Self::read(input).map_err(|error| error.in_format(FORMAT))
    }

    fn read(input: &Input) -> Result<Self> {
        let source = input.source();
        let code_page = input.code_page().unwrap_or(CodePage::WINDOWS_WESTERN);
        let start = source.read_vec(0, source.len().min(SIGNATURE_32.len() as u64) as usize)?;
        let dialect =
            if start == SIGNATURE_32 { Dialect::Win32 } else { Dialect::Win16(code_page) };
        let (budget, findings) = (Budget::new(input.limits()), Findings::new(FORMAT));
        let mut resources = Vec::new();
        let outcome = Chain::new(source, dialect).try_for_each(|resource| {
            let resource = resource?;
            budget.spend(cost(&resource))?;
            let missing = (resource.offset + resource.data.len()).saturating_sub(source.len());
            if missing > 0 {
                findings.damage(format_args!("the last resource lacks {missing} bytes"));
            }
            // Files that were joined end to end repeat the empty first entry.
            if resource.kind.number() != Some(0) || !resource.data.is_empty() {
                resources.push(resource);
            }
            Result::<()>::Ok(())
        });
        let chain_error = outcome.err().map(|error| error.in_format(FORMAT).without_range());
        if let Some(error) = &chain_error {
            if resources.is_empty() && dialect != Dialect::Win32 {
                return Err(error.clone());
            }
            findings.damage(format_args!("the list of resources breaks off: {}", error.cause()));
        }
        let (limits, tree) = (*input.limits(), Memo::default());
        let inner = Inner { dialect, code_page, resources, chain_error, limits, findings, tree };
        Ok(Self(Arc::new(inner)))
    }

    /// Whether the file is for 32-bit Windows.
    pub fn is_32_bit(&self) -> bool {
        self.0.dialect == Dialect::Win32
    }

    /// The resources, in stored order. An error is the last item: nothing marks the next header.
    pub fn resources(&self) -> impl Iterator<Item = Result<&Resource>> {
        listing(&self.0.resources, &self.0.chain_error)
    }

    /// The string with this id, in the first language that has it.
    pub fn string(&self, id: u16) -> Result<Option<String>> {
        let budget = Budget::new(&self.0.limits);
        for block in self.of_kind(index::STRINGS) {
            let block = block?;
            if block.name.number() != Some(id / 16 + 1) {
                continue;
            }
            let bytes = budget.read(&block.data)?;
            let cursor = Cursor::new(FORMAT, &bytes, block.offset);
            let strings = tables::strings(block, cursor, self.0.dialect)?;
            if let Some((_, text)) = strings.iter().find(|(number, _)| *number == id) {
                return Ok(Some(text.to_string()));
            }
        }
        Ok(None)
    }

    /// A string of the first version resource, such as `CompanyName`.
    pub fn version_string(&self, key: &str) -> Result<Option<String>> {
        let Some(resource) = self.of_kind(index::VERSION).next().transpose()? else {
            return Ok(None);
        };
        let bytes = Budget::new(&self.0.limits).read(&resource.data)?;
        Ok(Version::read(FORMAT, &bytes, resource.offset, self.0.dialect)?.string(key))
    }

    fn of_kind(&self, kind: u16) -> impl Iterator<Item = Result<&Resource>> {
        self.resources()
            .filter(move |it| !it.as_ref().is_ok_and(|it| it.kind.number() != Some(kind)))
    }

    fn tree(&self) -> Result<&Tree> {
        self.0.tree.get_or_make(|| Ok(Tree::build(&self.0)))
    }
}

impl Layer for Res {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("bits", if self.is_32_bit() { 32u8 } else { 16 })
            .with_some("code_page", (!self.is_32_bit()).then(|| self.0.code_page.number()))
            .with("resource_count", self.0.resources.len())
            .with_list("resources", self.tree().iter().flat_map(|tree| tree.properties.clone()))
    }

    fn findings(&self) -> Vec<Finding> {
        // Decoding is what finds most faults.
        _ = self.tree();
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(Res, |this| Ok(&this.tree()?.catalog));
debug_as_layer!(Res);
