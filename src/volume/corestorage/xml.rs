//! The XML of the metadata. It is like a property list, but a value can refer to an earlier one.

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use crate::{Error, Result};

/// A user takes about twenty.
const MOST_ELEMENTS: usize = 1 << 16;
/// References let a small document repeat a large value, so what is looked at has bounds, too.
const MOST_ITEMS: usize = 256;
const LONGEST_DATA: usize = 4096;

#[derive(Default)]
struct Element {
    text: String,
    /// A reference is listed as the element that it means.
    children: Vec<usize>,
}

/// The elements in order, of which there is at least one.
pub(super) struct Document(Vec<Element>);

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("the metadata has bad XML: {:.200}", cause.to_string()))
}

fn attribute(tag: &BytesStart<'_>, name: &str) -> Result<Option<String>> {
    Ok(tag.try_get_attribute(name).map_err(fault)?.map(|found| found.value.into_owned()))
}

impl Document {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(bytes);
        let mut reader = Reader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        let (mut all, mut open) = (Vec::<Element>::new(), Vec::<usize>::new());
        let mut by_id = HashMap::new();
        while all.len() <= MOST_ELEMENTS {
            match (reader.read_event().map_err(fault)?, open.last().copied()) {
                (Event::Start(tag), parent) => {
                    let meant = match attribute(&tag, "IDREF")? {
                        Some(id) => *by_id.get(&id).ok_or_else(|| fault("a reference is void"))?,
                        None => all.len(),
                    };
                    by_id.extend(attribute(&tag, "ID")?.map(|id| (id, meant)));
                    parent.into_iter().for_each(|parent| all[parent].children.push(meant));
                    open.push(all.len());
                    all.push(Element::default());
                }
                (Event::End(_), Some(0)) => return Ok(Self(all)),
                (Event::End(_), _) => _ = open.pop(),
                (Event::Text(text), Some(index)) => all[index].text.push_str(&text),
                (Event::GeneralRef(name), Some(index)) => {
                    all[index].text.push_str(&unescape(&format!("&{};", &*name)).map_err(fault)?);
                }
                (Event::Eof, _) => return Err(fault("it ends early")),
                _ => {}
            }
        }
        Err(fault("it has too many elements"))
    }

    pub(super) fn root(&self) -> Dictionary<'_> {
        Dictionary { all: &self.0, children: &self.0[0].children }
    }
}

/// Keys and values in turn. One that is absent is empty.
#[derive(Clone, Copy)]
pub(super) struct Dictionary<'a> {
    all: &'a [Element],
    children: &'a [usize],
}

impl<'a> Dictionary<'a> {
    fn get(self, key: &str) -> Option<&'a Element> {
        let mut pairs = self.children.as_chunks().0.iter();
        pairs.find(|[name, _]| self.all[*name].text == key).map(|[_, value]| &self.all[*value])
    }

    pub(super) fn dictionary(self, key: &str) -> Self {
        Self { children: self.get(key).map_or(&[], |value| &value.children), ..self }
    }

    /// The items of an array, as dictionaries.
    pub(super) fn items(self, key: &str) -> impl Iterator<Item = Self> + use<'a> {
        let items = self.dictionary(key).children.iter().take(MOST_ITEMS);
        items.map(move |item| Self { children: &self.all[*item].children, ..self })
    }

    /// `None` if it is empty, too.
    pub(super) fn text(self, key: &str) -> Option<&'a str> {
        self.get(key).map(|value| value.text.as_str()).filter(|text| !text.is_empty())
    }

    pub(super) fn number(self, key: &str) -> Option<u64> {
        u64::from_str_radix(self.text(key)?.strip_prefix("0x")?, 16).ok()
    }

    pub(super) fn data(self, key: &str) -> Option<Vec<u8>> {
        let text = self.text(key).filter(|text| text.len() <= LONGEST_DATA)?;
        STANDARD.decode(text.split_ascii_whitespace().collect::<String>()).ok()
    }
}
