//! The tables that lead to topics: contexts, map numbers, titles and keywords; and those of a GID.

use super::FORMAT;
use super::reading::Decoder;
use crate::container::shared::help_store::{Store, Tree};
use crate::record::{Cursor, FromBytes, Le16, Le32, bytes_at, records};
use crate::source::budget::Budget;
use crate::{Error, Result};

/// The layout of a GID's keyword tree, whose entries hold their own targets.
const GID_KEYWORDS: &[u8] = b"F!";
pub(super) const MAIN_KEYWORDS: &str = "|KWBTREE";
/// Those that only tie related topics together.
pub(super) const RELATED_KEYWORDS: &str = "|AWBTREE";

/// An entry of the keyword index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Keyword {
    text: String,
    topic_offsets: Vec<u32>,
}

impl Keyword {
    /// The word or phrase.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The places that it leads to. Those of a GID lie in other files, and are left out.
    pub fn topic_offsets(&self) -> &[u32] {
        &self.topic_offsets
    }
}

/// The number by which a context name is looked up.
pub(super) fn context_hash(name: &[u8]) -> u32 {
    let value = |byte: u8| match byte.to_ascii_uppercase() {
        b'0' => 10,
        b'!' => 11,
        b'.' => 12,
        b'_' => 13,
        other => other.wrapping_sub(b'0').cast_signed().into(),
    };
    name.iter().fold(0, |hash: u32, &byte| hash.wrapping_mul(43).wrapping_add_signed(value(byte)))
}

/// Reads tables. One that the file does not have is empty.
pub(super) struct Tables<'a> {
    pub(super) store: &'a Store,
    pub(super) decoder: &'a Decoder<'a>,
    pub(super) budget: &'a Budget,
}

impl Tables<'_> {
    fn entries<T>(
        &self,
        name: &str,
        mut read: impl FnMut(&mut Cursor<'_>, &Tree) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut entries = Vec::new();
        if self.store.has(name) {
            self.store.with_file(name, |file| {
                let tree = Tree::open(FORMAT, file)?;
                tree.for_each(self.budget, |entry| read(entry, &tree).map(|it| entries.push(it)))
            })?;
        }
        Ok(entries)
    }

    pub(super) fn bytes(&self, name: &str) -> Result<Vec<u8>> {
        let bytes =
            self.store.has(name).then(|| self.store.with_file(name, |it| self.budget.read(&it)));
        Ok(bytes.transpose()?.flatten().unwrap_or_default())
    }

    fn string(&self, entry: &mut Cursor<'_>) -> Result<String> {
        entry.take_until_nul().map(|text| self.decoder.plain(text))
    }

    /// The hash of each context name, and its offset.
    pub(super) fn contexts(&self) -> Result<Vec<(u32, u32)>> {
        self.entries("|CONTEXT", |entry, _| entry.read().map(pair))
    }

    /// Each number by which a program asks for help, and its offset.
    pub(super) fn map_ids(&self) -> Result<Vec<(u32, u32)>> {
        let bytes = self.bytes("|CTXOMAP")?;
        let Ok((count, entries)) = Le16::read_from_prefix(&bytes) else {
            return Ok(Vec::new());
        };
        Ok(records(entries).take(count.get().into()).map(pair).collect())
    }

    /// The offset of each topic number of HC30.
    pub(super) fn numbers(&self) -> Result<Vec<u32>> {
        Ok(records(&self.bytes("|TOMAP")?).map(Le32::get).collect())
    }

    /// A tree of strings by number or by offset.
    pub(super) fn strings(&self, name: &str) -> Result<Vec<(u32, String)>> {
        self.entries(name, |entry, _| Ok((entry.read::<Le32>()?.get(), self.string(entry)?)))
    }

    /// The help files and the contents file that a GID was made from.
    pub(super) fn source_files(&self) -> Result<Vec<String>> {
        self.entries("|FILES", |entry, _| {
            let [_number, _time] = entry.read::<[Le32; 2]>()?;
            self.string(entry)
        })
    }

    /// The names of the keyword trees, the main one first.
    pub(super) fn keyword_trees(&self) -> Vec<String> {
        let names = self.store.names().filter(|it| it.starts_with(b"|") && it.ends_with(b"WBTREE"));
        let mut names: Vec<String> =
            names.filter_map(|it| Some(str::from_utf8(it).ok()?.into())).collect();
        names.sort_by_key(|name| name != MAIN_KEYWORDS);
        names
    }

    pub(super) fn keywords(&self, tree_name: &str) -> Result<Vec<Keyword>> {
        let data = self.bytes(&tree_name.replace("BTREE", "DATA"))?;
        self.entries(tree_name, |entry, tree| {
            let text = self.string(entry)?;
            if tree.layout() == GID_KEYWORDS {
                let len = entry.read::<Le32>()?.get();
                return entry
                    .take(len as usize)
                    .map(|_| Keyword { text, topic_offsets: Vec::new() });
            }
            let len = usize::from(entry.read::<Le16>()?.get()) * size_of::<Le32>();
            let offsets = bytes_at(&data, entry.read::<Le32>()?.get() as usize, len);
            let offsets =
                offsets.ok_or_else(|| Error::malformed("a keyword's topics are missing"))?;
            self.budget.spend(len)?;
            // A keyword that runs a macro has no place.
            let places = records(offsets).map(Le32::get).filter(|offset| *offset != u32::MAX);
            Ok(Keyword { text, topic_offsets: places.collect() })
        })
    }
}

fn pair(fields: [Le32; 2]) -> (u32, u32) {
    fields.map(Le32::get).into()
}
