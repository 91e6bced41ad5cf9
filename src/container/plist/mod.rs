//! Property lists in the XML, binary and ASCII encodings.
//!
//! The tree holds `values.txt`, with a line for each value, and the data values as files in `data`.
//! The binary versions after `bplist0`, which are private to Apple, are not read, and the objects
//! of a keyed archive are shown as they are stored.
//!
//! ```
//! use sondage::container::plist::Plist;
//! use sondage::Source;
//!
//! let list = Plist::open(&Source::from_bytes(b"{ site = Troy; }").into())?;
//! assert_eq!(list.value().get("site").and_then(|site| site.as_str()), Some("Troy"));
//! # Ok::<(), sondage::Error>(())
//! ```

mod tree;

use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use crate::text::plist::Value;

use super::shared::catalog::{Catalog, file_system_from_catalog};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::budget::Budget;
use crate::text::plist::{self, FORMAT};
use crate::text::unicode::marked_unicode;
use crate::{Confidence, Finding, Format, Input, Layer, Limit, Probe, Properties, Result};

const EXTENSIONS: [&str; 3] = ["plist", "strings", "pbxproj"];

/// A property list.
#[derive(Clone)]
pub struct Plist(Arc<Parsed>);

struct Parsed {
    encoding: &'static str,
    value: Value,
    /// The text has a share of its own.
    text_budget: Budget,
    findings: Findings,
    tree: OnceLock<Catalog>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Property list: XML, binary or ASCII", probe, Plist::open)
}

/// Never certain, so that a format that is itself a property list comes first.
fn probe(probe: &Probe<'_>) -> Confidence {
    let (head, input, len) = (probe.head(), probe.input(), probe.source().len());
    let unicode = marked_unicode(head);
    let text = unicode.as_deref().map_or(head, str::as_bytes);
    if plist::is_marked(head, text) {
        return Confidence::Likely;
    }
    let extension = input.file_name().and_then(|name| Path::new(name).extension());
    let is_named =
        extension.is_some_and(|it| EXTENSIONS.iter().any(|x| it.eq_ignore_ascii_case(x)));
    let (is_cut, budget) = ((head.len() as u64) < len, Budget::share(input.limits(), len));
    let fits = len <= input.limits().get(Limit::TableSize);
    let look = plist::look_at_ascii(text, is_cut, budget);
    // A file that is named and begins as a list is claimed even if it is broken, to say where.
    if is_named && look.is_telling {
        return Confidence::Likely.when(fits);
    }
    // Much that is not a list parses as one, such as `x = 1;` or `(a)`, and needs a name that says so.
    let is_evident = look.is_telling || is_named && look.has_content;
    Confidence::Weak.when(fits && look.parses && is_evident)
}

impl Plist {
    /// Reads the whole list. A value that is damaged becomes [`Value::Unreadable`] and a finding.
    pub fn open(input: &Input) -> Result<Self> {
        let (len, findings) = (input.source().len(), Findings::new(FORMAT));
        let bytes = input.read_table(0, len, "the size of a property list");
        let bytes = bytes.map_err(|error| error.in_format(FORMAT))?;
        let (encoding, value) = plist::read(&bytes, input.limits(), input.code_page(), &findings)?;
        let text_budget = Budget::share(input.limits(), len);
        Ok(Self(Arc::new(Parsed { encoding, value, text_budget, findings, tree: OnceLock::new() })))
    }

    /// The outermost value, which is usually a dictionary.
    pub fn value(&self) -> &Value {
        &self.0.value
    }
}

impl Layer for Plist {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("encoding", self.0.encoding)
            .with("value", self.value().to_property())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(Plist, |this| {
    Ok(this.0.tree.get_or_init(|| tree::build(this.value(), this.0.text_budget.clone())))
});
debug_as_layer!(Plist);
