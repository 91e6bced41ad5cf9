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

mod ascii;
mod binary;
mod scalar;
mod tree;
mod value;
mod xml;

use std::borrow::Cow;
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use value::Value;

use super::budget::Budget;
use crate::codec::text::marked_unicode;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::fs::catalog::{Catalog, file_system_from_catalog};
use crate::{CodePage, Confidence, Error, Finding, Input, Layer, Limit, Probe, Properties, Result};

pub(crate) const FORMAT: &str = "plist";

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

/// Never certain, so that a format that is itself a property list comes first.
pub(crate) fn probe(probe: &Probe<'_>) -> Confidence {
    let (head, input, len) = (probe.head(), probe.input(), probe.source().len());
    let unicode = marked_unicode(head);
    let text = unicode.as_deref().map_or(head, str::as_bytes);
    if head.starts_with(binary::MAGIC) || xml::is_list(text) {
        return Confidence::Likely;
    }
    let extension = input.file_name().and_then(|name| Path::new(name).extension());
    let is_named =
        extension.is_some_and(|it| EXTENSIONS.iter().any(|x| it.eq_ignore_ascii_case(x)));
    let (is_cut, budget) = ((head.len() as u64) < len, Budget::share(input.limits(), len));
    let fits = len <= input.limits().get(Limit::TableSize);
    ascii::rate(text, is_cut, is_named, budget).when(fits)
}

impl Plist {
    /// Reads the whole list. A value that is damaged becomes [`Value::Unreadable`] and a finding.
    pub fn open(input: &Input) -> Result<Self> {
        Self::read(input).map_err(|error| error.in_format(FORMAT))
    }

    fn read(input: &Input) -> Result<Self> {
        let len = input.source().len();
        let bytes = input.read_table(0, len, "the size of a property list")?;
        let (budget, findings) = (Budget::share(input.limits(), len), Findings::new(FORMAT));
        let unicode = marked_unicode(&bytes);
        let (encoding, value) = if bytes.starts_with(binary::MAGIC) {
            ("binary", binary::parse(&bytes, budget)?)
        } else if let Some([version @ b'1'..=b'9', ..]) = bytes.strip_prefix(b"bplist") {
            let cause = format!("binary version {} is not read", char::from(*version));
            return Err(Error::unsupported(FORMAT, cause));
        } else if xml::is_list(unicode.as_deref().map_or(&bytes, str::as_bytes)) {
            ("xml", xml::parse(&bytes, budget, input.limits(), &findings)?)
        } else {
            let text = unicode.unwrap_or_else(|| unmarked_text(&bytes, input, &findings));
            ("ascii", ascii::parse(&text, budget)?)
        };
        value.for_each(&mut |value| {
            if let Value::Unreadable(cause) = value {
                findings.damage(format_args!("a value cannot be read: {cause}"));
            }
        });
        let text_budget = Budget::share(input.limits(), len);
        Ok(Self(Arc::new(Parsed { encoding, value, text_budget, findings, tree: OnceLock::new() })))
    }

    /// The outermost value, which is usually a dictionary.
    pub fn value(&self) -> &Value {
        &self.0.value
    }
}

fn unmarked_text<'a>(bytes: &'a [u8], input: &Input, findings: &Findings) -> Cow<'a, str> {
    str::from_utf8(bytes).map(Cow::from).unwrap_or_else(|_| {
        let code_page = input.code_page().unwrap_or_else(|| {
            findings.note("the text is not UTF-8, and is read as Mac Roman; --code-page chooses");
            CodePage::MAC_ROMAN
        });
        code_page.decode(bytes).into()
    })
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
