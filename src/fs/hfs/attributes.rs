//! The extended attributes of HFS+.

use std::cmp::Ordering;
use std::sync::Arc;

use super::fork::{Blocks, Extents, Fork, PlusFork};
use super::tree::Tree;
use crate::fs::shared::btree::{Pages, Record};
use crate::fs::{Stream, StreamKind};
use crate::record::{Be16, Be32, FromBytes, record_at};
use crate::text::unicode::utf16_be;
use crate::{Name, Result, Source};

const INLINE: u32 = 0x10;
const IN_FORK: u32 = 0x20;
const FURTHER_EXTENTS: u32 = 0x30;

#[derive(FromBytes)]
#[repr(C)]
struct Key {
    _padding: Be16,
    file: Be32,
    /// 0, except in the records of further extents.
    first_block: Be32,
    name_len: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct ValueHeader {
    kind: Be32,
    _reserved: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Inline {
    _reserved: Be32,
    len: Be32,
}

/// The file, the name and the first block, in which order keys compare.
fn split_key(key: &[u8]) -> Option<(u32, &[u8], u64)> {
    let (key, rest) = Key::read_from_prefix(key).ok()?;
    let name = rest.get(..usize::from(key.name_len.get()) * 2).unwrap_or(rest);
    Some((key.file.get(), name, key.first_block.get().into()))
}

pub(super) struct Attributes(pub(super) Arc<Tree>);

impl Attributes {
    pub(super) fn list(&self, blocks: &Blocks, file: u32) -> Vec<Result<Stream>> {
        let records =
            self.0.scan(|key| split_key(key).map_or(Ordering::Less, |it| it.0.cmp(&file)));
        records.filter_map(|it| it.and_then(|it| self.stream(blocks, &it)).transpose()).collect()
    }

    /// Every record of extents, with the id of its file.
    pub(super) fn holdings(&self) -> impl Iterator<Item = Result<(u32, Extents)>> {
        let holding = |record: Record| {
            let (header, rest) = record.split_value::<ValueHeader>()?;
            let extents = match header.kind.get() {
                IN_FORK => record_at::<PlusFork>(rest, 0).map(|fork| Fork::from(fork).extents),
                FURTHER_EXTENTS => record_at(rest, 0),
                _ => return Ok(None),
            };
            let extents = extents.ok_or_else(|| record.corrupt("is too short"))?;
            Ok(Some((record.split_key::<Key>()?.0.file.get(), extents)))
        };
        self.0.scan(|_| Ordering::Equal).filter_map(move |it| it.and_then(holding).transpose())
    }

    /// Nothing for a record that only continues another.
    fn stream(&self, blocks: &Blocks, record: &Record) -> Result<Option<Stream>> {
        let Some((file, name, 0)) = split_key(record.key()) else {
            return match record.split_value::<ValueHeader>()?.0.kind.get() {
                FURTHER_EXTENTS => Ok(None),
                _ => Err(record.corrupt("has a bad key")),
            };
        };
        let data = self.data(blocks, record, file, name);
        let (name, len) = (Name::from_utf16(utf16_be(name)), data.as_ref().map_or(0, Source::len));
        Ok(Some(Stream::listed(name, StreamKind::Xattr, len, data)))
    }

    pub(super) fn get(&self, blocks: &Blocks, file: u32, name: &str) -> Result<Option<Source>> {
        let name: Vec<u8> = name.encode_utf16().flat_map(u16::to_be_bytes).collect();
        self.find(file, &name, 0)?.map(|record| self.data(blocks, &record, file, &name)).transpose()
    }

    fn find(&self, file: u32, name: &[u8], block: u64) -> Result<Option<Record>> {
        self.0.find(|key| split_key(key).cmp(&Some((file, name, block))))
    }

    fn data(&self, blocks: &Blocks, record: &Record, file: u32, name: &[u8]) -> Result<Source> {
        let (header, rest) = record.split_value::<ValueHeader>()?;
        let short = || record.corrupt("is too short");
        match header.kind.get() {
            INLINE => {
                let (inline, bytes) = Inline::read_from_prefix(rest).map_err(|_| short())?;
                let bytes = bytes.get(..inline.len.get() as usize).ok_or_else(short)?;
                Ok(Source::from_bytes(bytes.to_vec()))
            }
            IN_FORK => {
                let fork = Fork::from(record_at::<PlusFork>(rest, 0).ok_or_else(short)?);
                let extents_of =
                    |it: Record| record_at::<Extents>(it.value(), size_of::<ValueHeader>());
                let further = |block| Ok(self.find(file, name, block)?.and_then(extents_of));
                Ok(blocks.runs_with(&fork, further)?.into_source_of(fork.len))
            }
            _ => Err(record.corrupt("is no kind of attribute")),
        }
    }
}
