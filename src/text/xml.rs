//! Small XML documents, as a tree of elements. No entity of a DTD is ever expanded or fetched.

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::Event;

use super::unicode::marked_unicode;
use crate::limit::Limits;
use crate::{CodePage, Error, Limit, Result};

/// Far above real documents, and low enough for code that walks the tree to recurse.
const DEEPEST: usize = 256;

/// What becomes of a carriage return in text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LineEnds {
    /// Each line ends in a line feed, as the standard demands.
    Normalised,
    Kept,
}

/// An element, without its attributes.
#[derive(Default)]
pub(crate) struct Element {
    pub(crate) name: String,
    /// All of its own text, untrimmed, with references resolved.
    pub(crate) text: String,
    pub(crate) children: Vec<Element>,
}

impl Element {
    /// The root of a document in the encoding that it marks or declares. What follows is ignored.
    pub(crate) fn parse(bytes: &[u8], limits: &Limits) -> Result<Self> {
        Self::parse_with(bytes, LineEnds::Normalised, limits)
    }

    pub(crate) fn parse_with(bytes: &[u8], line_ends: LineEnds, limits: &Limits) -> Result<Self> {
        let keeps_returns = line_ends == LineEnds::Kept;
        let text = marked_unicode(bytes).unwrap_or_else(|| {
            match declared_code_page(bytes).filter(|page| *page != CodePage::UTF_8) {
                Some(page) => page.decode(bytes).into(),
                None => String::from_utf8_lossy(bytes),
            }
        });
        let mut reader = Reader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        let (mut open, mut held) = (Vec::<Self>::new(), 0);
        loop {
            let event = reader.read_event();
            let fault = |cause: &dyn std::fmt::Display| {
                // The parser quotes the document, in which a name can have any length.
                let cause = cause.to_string();
                Error::malformed(format_args!("bad XML: {cause:.200}")).at(reader.buffer_position())
            };
            let depth = open.len();
            match (event.map_err(|error| fault(&error))?, open.last_mut()) {
                (Event::Start(_), _) if depth == DEEPEST => {
                    return Err(fault(&"it nests too deeply"));
                }
                (Event::Start(tag), _) => {
                    // An element takes many times the few bytes of its tag.
                    held += size_of::<Self>() as u64;
                    limits.check(
                        Limit::DecodedSize,
                        held,
                        "the size of the XML elements so far",
                    )?;
                    open.push(Self { name: tag.name().0.into(), ..Self::default() })
                }
                (Event::End(_), _) => match (open.pop(), open.last_mut()) {
                    (Some(mut closed), Some(parent)) => {
                        closed.children.shrink_to_fit();
                        parent.children.push(closed);
                    }
                    (closed, _) => return closed.ok_or_else(|| fault(&"a tag closes nothing")),
                },
                (Event::Text(text), Some(element)) if keeps_returns => element.text.push_str(&text),
                (Event::CData(text), Some(element)) if keeps_returns => {
                    element.text.push_str(&text)
                }
                (Event::Text(text), Some(element)) => element.text.push_str(&text.xml10_content()),
                (Event::CData(text), Some(element)) => element.text.push_str(&text.xml10_content()),
                (Event::GeneralRef(name), Some(element)) => {
                    match (
                        name.resolve_char_ref().map_err(|it| fault(&it))?,
                        resolve_xml_entity(&name),
                    ) {
                        (Some(character), _) => element.text.push(character),
                        (None, Some(text)) => element.text.push_str(text),
                        (None, None) => return Err(fault(&"it uses an entity of its own")),
                    }
                }
                (Event::Eof, _) => return Err(fault(&"it ends early")),
                _ => {}
            }
        }
    }

    /// The children with this name.
    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The trimmed text of the first child with this name.
    pub(crate) fn text_of(&self, name: &str) -> Option<&str> {
        self.all(name).next().map(|child| child.text.trim())
    }
}

fn declared_code_page(bytes: &[u8]) -> Option<CodePage> {
    let declaration =
        bytes.trim_ascii_start().strip_prefix(b"<?xml")?.split(|it| *it == b'>').next()?;
    let (_, value) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    value.split(['"', '\'']).nth(1)?.parse().ok()
}
