//! The values of a property list, from any of its three encodings.

mod ascii;
mod binary;
mod scalar;
mod value;
mod xml;

use std::borrow::Cow;

pub(crate) use ascii::look_at_ascii;
pub use value::Value;

use super::unicode::marked_unicode;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::source::budget::Budget;
use crate::{CodePage, Error, Result};

pub(crate) const FORMAT: &str = "plist";

/// Whether a file begins as a binary list does, or its decoded `text` as one in XML.
pub(crate) fn is_marked(head: &[u8], text: &[u8]) -> bool {
    head.starts_with(binary::MAGIC) || xml::is_list(text)
}

/// The outermost value, for a format that finds damage in the values that it uses.
pub(crate) fn value_of(bytes: &[u8], limits: &Limits) -> Result<Value> {
    read(bytes, limits, None, &Findings::new(FORMAT)).map(|(_, value)| value)
}

/// The name of the encoding, and the outermost value. A value that is damaged becomes
/// [`Value::Unreadable`] and a finding.
pub(crate) fn read(
    bytes: &[u8],
    limits: &Limits,
    code_page: Option<CodePage>,
    findings: &Findings,
) -> Result<(&'static str, Value)> {
    let (budget, unicode) = (Budget::share(limits, bytes.len() as u64), marked_unicode(bytes));
    let (encoding, value) = if bytes.starts_with(binary::MAGIC) {
        ("binary", binary::parse(bytes, budget))
    } else if let Some([version @ b'1'..=b'9', ..]) = bytes.strip_prefix(b"bplist") {
        let cause = format!("binary version {} is not read", char::from(*version));
        return Err(Error::unsupported(FORMAT, cause));
    } else if xml::is_list(unicode.as_deref().map_or(bytes, str::as_bytes)) {
        ("xml", xml::parse(bytes, budget, limits, findings))
    } else {
        let text = unicode.unwrap_or_else(|| unmarked_text(bytes, code_page, findings));
        ("ascii", ascii::parse(&text, budget))
    };
    let value = value.map_err(|error| error.in_format(FORMAT))?;
    value.for_each(&mut |value| {
        if let Value::Unreadable(cause) = value {
            findings.damage(format_args!("a value cannot be read: {cause}"));
        }
    });
    Ok((encoding, value))
}

fn unmarked_text<'a>(
    bytes: &'a [u8],
    code_page: Option<CodePage>,
    findings: &Findings,
) -> Cow<'a, str> {
    str::from_utf8(bytes).map(Cow::from).unwrap_or_else(|_| {
        let code_page = code_page.unwrap_or_else(|| {
            findings.note("the text is not UTF-8, and is read as Mac Roman; --code-page chooses");
            CodePage::MAC_ROMAN
        });
        code_page.decode(bytes).into()
    })
}
