//! The nodes of the B-trees, which are alike in HFS and HFS+.

use std::sync::Arc;

use crate::fs::shared::btree::{Page, Pages};
use crate::record::{Be16, Be32, FromBytes, record_at};
use crate::source::cache::{Cache, Shelf};
use crate::{Error, Result, Source};

const LEAF: u8 = 0xff;
const INDEX: u8 = 0;
const HEADER: u8 = 1;
const BINARY_ORDER: u8 = 0xbc;
const VARIABLE_INDEX_KEYS: u32 = 4;

#[derive(FromBytes)]
#[repr(C)]
struct NodeHeader {
    _siblings: [Be32; 2],
    kind: u8,
    height: u8,
    record_count: Be16,
    _reserved: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct TreeHeader {
    node: NodeHeader,
    _depth: Be16,
    root: Be32,
    _leaves: [Be32; 3],
    node_size: Be16,
    longest_key: Be16,
    _node_counts: [Be32; 2],
    _reserved: [u8; 7],
    key_order: u8,
    attributes: Be32,
}

/// One tree. The keys of its records are without their length.
pub(super) struct Tree {
    name: &'static str,
    file: Source,
    header: TreeHeader,
    has_wide_keys: bool,
    pages: Shelf<Page>,
}

impl Tree {
    pub(super) fn open(
        name: &'static str,
        file: Source,
        has_wide_keys: bool,
        cache: &Cache,
    ) -> Result<Self> {
        let header: TreeHeader =
            file.read_record(0).map_err(|it| it.context(name).without_range())?;
        let node_size = header.node_size.get();
        if header.node.kind != HEADER || !node_size.is_power_of_two() || node_size < 512 {
            return Err(Error::malformed(format_args!("{name} has no header node")));
        }
        Ok(Self { name, file, header, has_wide_keys, pages: cache.shelf() })
    }

    pub(super) fn has_binary_order(&self) -> bool {
        self.header.key_order == BINARY_ORDER
    }

    fn parse(&self, number: u64, bytes: Vec<u8>) -> Option<Page> {
        let node: NodeHeader = record_at(&bytes, 0)?;
        let level = match (node.kind, node.height) {
            (LEAF, _) => 0,
            (INDEX, height @ 2..) => u16::from(height) - 1,
            _ => return None,
        };
        let has_padded_keys = level > 0
            && self.has_wide_keys
            && self.header.attributes.get() & VARIABLE_INDEX_KEYS == 0;
        // The offsets run backwards from the node's end, in any order. The last is the free space's.
        let count = usize::from(node.record_count.get());
        let table = bytes.get(bytes.len().checked_sub((count + 1) * size_of::<Be16>())?..)?;
        let offsets: Vec<usize> =
            crate::record::records::<Be16>(table).map(|it| it.get().into()).collect();
        let mut sorted = offsets.clone();
        sorted.sort_unstable();
        let mut page = Page::new(number, level, bytes);
        for &start in offsets.iter().rev().take(count) {
            let bytes = page.bytes();
            let end = *sorted.get(sorted.partition_point(|&it| it <= start))?;
            let (key_at, key_len) = match self.has_wide_keys {
                true => (start + 2, usize::from(record_at::<Be16>(bytes, start)?.get())),
                false => (start + 1, usize::from(*bytes.get(start)?)),
            };
            let key_room =
                if has_padded_keys { self.header.longest_key.get().into() } else { key_len };
            // HFS marks a deleted record by an empty key.
            if key_len > 0 || self.has_wide_keys {
                page.push(key_at..key_at + key_len, (key_at + key_room).next_multiple_of(2)..end)?;
            }
        }
        Some(page)
    }
}

impl Pages for Tree {
    fn root(&self) -> Option<u64> {
        Some(self.header.root.get().into()).filter(|root| *root != 0)
    }

    fn child(&self, _: &Page, value: &[u8]) -> Option<u64> {
        record_at::<Be32>(value, 0).map(|number| number.get().into())
    }

    fn page(&self, number: u64) -> Result<Arc<Page>> {
        let load = || {
            let size = self.header.node_size.get();
            let bytes = self.file.read_vec(number.saturating_mul(size.into()), size.into())?;
            self.parse(number, bytes).ok_or_else(|| Error::malformed("it is not a sound node"))
        };
        let place = |error: Error| error.context(format_args!("node {number} of {}", self.name));
        self.pages.get_or_load(number, load).map_err(|error| place(error).without_range())
    }
}
