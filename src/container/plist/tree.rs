//! The tree of a list: its values as lines of text, and its data values as files.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use super::{FORMAT, Value};
use crate::container::shared::catalog::{Catalog, Member, ROOT};
use crate::hex::Hex;
use crate::name::printable;
use crate::source::budget::Budget;
use crate::{Properties, Result, Source};

const TEXT_NAME: &str = "values.txt";
const DATA_FOLDER: &str = "data";
/// Data that is no longer is also spelled out in the text.
const LONGEST_SHOWN_DATA: usize = 64;
const LONGEST_KEY_IN_NAME: usize = 64;

struct Builder {
    catalog: Catalog,
    budget: Budget,
    text: String,
    path: String,
    /// The file of each data value, by its address, since a binary list can share one.
    files: HashMap<*const u8, String>,
}

pub(super) fn build(root: &Value, budget: Budget) -> Catalog {
    let (catalog, text, path, files) =
        (Catalog::new(), String::new(), String::new(), HashMap::new());
    let mut builder = Builder { catalog, budget, text, path, files };
    let outcome = builder.add(root, "");
    let Builder { mut catalog, text, .. } = builder;
    match outcome {
        Ok(()) => _ = catalog.add(ROOT, Member::file(TEXT_NAME.into(), Source::from_bytes(text))),
        Err(error) => catalog.add_error(ROOT, error.in_format(FORMAT)),
    }
    catalog
}

impl Builder {
    /// Adds the value at `self.path`. `key` is the nearest one above it.
    fn add(&mut self, value: &Value, key: &str) -> Result<()> {
        let path_len = self.path.len();
        match value {
            Value::Array(items) if !items.is_empty() => {
                items.iter().enumerate().try_for_each(|(index, item)| {
                    self.path.truncate(path_len);
                    _ = write!(self.path, "[{index}]");
                    self.add(item, key)
                })
            }
            Value::Dictionary(entries) if !entries.is_empty() => {
                entries.iter().try_for_each(|(key, value)| {
                    self.path.truncate(path_len);
                    self.path.push('.');
                    match !key.is_empty() && key.chars().all(is_plain) {
                        true => self.path.push_str(key),
                        false => self.path.push_str(&quoted(key)),
                    }
                    self.add(value, key)
                })
            }
            _ => self.add_leaf(value, key),
        }
    }

    #[inline(never)]
    fn add_leaf(&mut self, value: &Value, key: &str) -> Result<()> {
        let shown = match value {
            Value::Null => "null".into(),
            Value::Boolean(value) => value.to_string(),
            Value::Integer(number) => number.to_string(),
            Value::Real(number) => format!("{number:?}"),
            Value::Date(time) => time.to_string(),
            Value::String(text) => quoted(text),
            Value::Data(bytes) if bytes.is_empty() => "<>".into(),
            Value::Data(bytes) => match (bytes.len(), self.file_of(bytes, key)?) {
                (..=LONGEST_SHOWN_DATA, file) => format!("<{}> in {file}", Hex(bytes)),
                (len, file) => format!("<{len} bytes> in {file}"),
            },
            Value::Uid(number) => format!("uid {number}"),
            Value::Array(_) => "[]".into(),
            Value::Dictionary(_) => "{}".into(),
            Value::Unreadable(cause) => format!("unreadable: {}", printable(cause)),
        };
        self.budget.spend(self.path.len() + shown.len())?;
        let path = if self.path.is_empty() { "." } else { &self.path };
        _ = writeln!(self.text, "{path} = {shown}");
        Ok(())
    }

    fn file_of(&mut self, bytes: &Arc<[u8]>, key: &str) -> Result<String> {
        if let Some(known) = self.files.get(&bytes.as_ptr()) {
            return Ok(known.clone());
        }
        self.budget.spend(size_of::<Member>() + self.path.len())?;
        let is_portable = |it: &char| it.is_ascii_alphanumeric() || "_-.".contains(*it);
        let key: String = key.chars().take(LONGEST_KEY_IN_NAME).filter(is_portable).collect();
        let (number, dash) = (self.files.len() + 1, if key.is_empty() { "" } else { "-" });
        let name = format!("{number}{dash}{key}.bin");
        let mut member = Member::file(name.as_str().into(), Source::from_bytes(bytes.clone()));
        member.details = Properties::new().with("key_path", self.path.as_str());
        let folder = self.catalog.folder(ROOT, DATA_FOLDER.into());
        self.catalog.add(folder, member);
        Ok(self.files.entry(bytes.as_ptr()).or_insert(format!("{DATA_FOLDER}/{name}")).clone())
    }
}

fn is_plain(character: char) -> bool {
    character.is_alphanumeric() || "_-$".contains(character)
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", printable(&text.replace('\\', "\\\\").replace('"', "\\\"")))
}
