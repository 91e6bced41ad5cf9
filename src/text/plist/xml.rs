//! The XML encoding.

use memchr::{memchr_iter, memmem};

use super::Value;
use super::scalar;
use super::value::UID_KEY;
use crate::Result;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::source::budget::Budget;
use crate::text::xml::{Element, LineEnds};

/// Whether the first element of `text`, or its document type, is `plist`.
pub(super) fn is_list(mut text: &[u8]) -> bool {
    loop {
        text = text.trim_ascii_start();
        if let Some(rest) = text.strip_prefix(b"<!DOCTYPE").or_else(|| text.strip_prefix(b"<"))
            && let Some([next, ..]) = rest.trim_ascii_start().strip_prefix(b"plist")
        {
            return next.is_ascii_whitespace() || b">/".contains(next);
        }
        let end: &[u8] = match text {
            [b'<', b'?', ..] => b"?>",
            [b'<', b'!', b'-', b'-', ..] => b"-->",
            _ => return false,
        };
        let Some(at) = memmem::find(text, end) else { return false };
        text = &text[at + end.len()..];
    }
}

pub(super) fn parse(
    bytes: &[u8],
    budget: Budget,
    limits: &Limits,
    findings: &Findings,
) -> Result<Value> {
    let elements = memchr_iter(b'<', bytes).filter(|at| bytes.get(at + 1) != Some(&b'/')).count();
    budget.spend(elements.saturating_mul(size_of::<Element>()))?;
    // Apple writes a carriage return as it is, as in the name `Icon\r`, and reads it back so.
    let mut root = Element::parse_with(bytes, LineEnds::Kept, limits)?;
    if str::from_utf8(bytes).is_err() && has_lost_text(&root) {
        findings.damage("some text is not in the declared encoding, and shows as U+FFFD");
    }
    if root.name != "plist" {
        return Ok(value(root));
    }
    Ok(match root.children.len() {
        0 => Value::Null,
        1 => value(root.children.remove(0)),
        _ => array(root.children),
    })
}

fn has_lost_text(element: &Element) -> bool {
    element.text.contains(char::REPLACEMENT_CHARACTER) || element.children.iter().any(has_lost_text)
}

fn value(element: Element) -> Value {
    let Element { name, text, children } = element;
    match name.as_str() {
        "dict" => dictionary(children),
        "array" => array(children),
        _ if !children.is_empty() => Value::Unreadable(format!("<{name}> holds other elements")),
        "string" => Value::String(text),
        "integer" => scalar::integer(&text),
        "real" => scalar::real(&text),
        "date" => scalar::date(&text),
        "data" => scalar::base64(&text),
        "true" => Value::Boolean(true),
        "false" => Value::Boolean(false),
        _ => Value::Unreadable(format!("<{name}> is not a value")),
    }
}

fn array(children: Vec<Element>) -> Value {
    Value::Array(children.into_iter().map(value).collect())
}

fn dictionary(children: Vec<Element>) -> Value {
    let mut entries = Vec::with_capacity(children.len() / 2);
    let mut children = children.into_iter().peekable();
    while let Some(key) = children.next() {
        let lacking = |cause: &str| Value::Unreadable(cause.into());
        entries.push(match key.name.as_str() {
            "key" => {
                let next = children.next_if(|next| next.name != "key");
                (key.text, next.map_or_else(|| lacking("a key has no value"), value))
            }
            _ => (String::new(), lacking("a value has no key")),
        });
    }
    match &entries[..] {
        [(key, number)] if key == UID_KEY => number.as_u64().map(Value::Uid),
        _ => None,
    }
    .unwrap_or(Value::Dictionary(entries))
}
