//! Folders: runs of names in order, each run with the block that holds its inodes.

use std::sync::Arc;

use zerocopy::little_endian::I16;

use super::inode::{Inode, kind_of};
use super::volume::{METADATA_LEN, Place, Volume};
use crate::fs::{Node, NodeKind};
use crate::record::{FromBytes, Le16, Le32};
use crate::{Name, Result};

/// A folder's size counts the names `.` and `..`, which are not stored.
const DOTS_LEN: u32 = 3;
const LONGEST_RUN: u32 = 256;
const LONGEST_NAME: u32 = 256;

#[derive(FromBytes)]
#[repr(C)]
struct RunHeader {
    /// This and each length of a name are one too small.
    count: Le32,
    inode_block: Le32,
    base_number: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct RawEntry {
    inode_offset: Le16,
    number_from_base: I16,
    kind: Le16,
    name_len: Le16,
}

/// An entry of a large folder's index. The first name of a run follows it.
#[derive(FromBytes)]
#[repr(C)]
struct Mark {
    offset_in_listing: Le32,
    block: Le32,
    name_len: Le32,
}

#[derive(Clone, Copy)]
pub(super) struct Listing {
    start: Place,
    len: u32,
    marks: u16,
}

pub(super) struct Entry {
    pub(super) name: Vec<u8>,
    pub(super) number: u32,
    kind: Option<NodeKind>,
    inode: Place,
}

/// The entries of a listing. Nothing marks where a run begins, so an error is the last.
pub(super) struct Entries {
    volume: Arc<Volume>,
    place: Place,
    left: u32,
    /// The header of the run at hand, and how many of its entries are to come.
    run: Option<(RunHeader, u32)>,
}

fn take_name(volume: &Volume, place: &mut Place, stored_len: u32) -> Result<Vec<u8>> {
    match stored_len < LONGEST_NAME {
        true => place.take(volume, stored_len as usize + 1),
        false => Err(place.corrupt("a name is too long")),
    }
}

fn take_mark(volume: &Volume, place: &mut Place) -> Result<(Vec<u8>, Mark)> {
    let mark: Mark = place.read(volume)?;
    Ok((take_name(volume, place, mark.name_len.get())?, mark))
}

impl Listing {
    pub(super) fn new(volume: &Volume, block: Le32, offset: Le16, len: u32, marks: u16) -> Self {
        let table = volume.superblock.directory_table.get();
        Self { start: Place::in_table(table, block.get().into(), offset.get().into()), len, marks }
    }

    pub(super) fn stated_len(&self) -> u64 {
        self.len.into()
    }

    pub(super) fn skip_index(&self, volume: &Volume, index: &mut Place) -> Result<()> {
        (0..self.marks).try_for_each(|_| take_mark(volume, index).map(drop))
    }

    pub(super) fn entries(&self, volume: &Arc<Volume>) -> Entries {
        let left = self.len.saturating_sub(DOTS_LEN);
        Entries { volume: volume.clone(), place: self.start, left, run: None }
    }

    /// The index only shortens the search: what it does not lead to is sought from the start.
    pub(super) fn find(
        &self,
        volume: &Arc<Volume>,
        mut index: Place,
        name: &[u8],
    ) -> Result<Option<Entry>> {
        let marks = (0..self.marks).map_while(|_| take_mark(volume, &mut index).ok());
        let indexed =
            marks.take_while(|(first, _)| **first <= *name).last().and_then(|(_, mark)| {
                let (mut entries, skipped) = (self.entries(volume), mark.offset_in_listing.get());
                let offset = (self.start.offset + skipped as usize % METADATA_LEN) % METADATA_LEN;
                let table = volume.superblock.directory_table.get();
                entries.place = Place::in_table(table, mark.block.get().into(), offset);
                entries.left = entries.left.checked_sub(skipped)?;
                entries
                    .flatten()
                    .find(|entry| *entry.name >= *name)
                    .filter(|entry| entry.name == name)
            });
        let is_last = |entry: &Result<Entry>| entry.as_ref().map_or(true, |it| it.name == name);
        indexed.map(Ok).or_else(|| self.entries(volume).find(is_last)).transpose()
    }
}

impl Entries {
    fn spend(&mut self, len: usize) -> Result<()> {
        let left = self.left.checked_sub(len as u32);
        self.left =
            left.ok_or_else(|| self.place.corrupt("an entry runs past the end of its folder"))?;
        Ok(())
    }

    fn read(&mut self) -> Result<Entry> {
        let (run, count) = match self.run.take() {
            Some(run) => run,
            None => {
                self.spend(size_of::<RunHeader>())?;
                match self.place.read::<RunHeader>(&self.volume)? {
                    run if run.count.get() < LONGEST_RUN => {
                        let count = run.count.get() + 1;
                        (run, count)
                    }
                    _ => return Err(self.place.corrupt("a run of names is too long")),
                }
            }
        };
        let raw: RawEntry = self.place.read(&self.volume)?;
        let name = take_name(&self.volume, &mut self.place, raw.name_len.get().into())?;
        self.spend(size_of::<RawEntry>() + name.len())?;
        let table = self.volume.superblock.inode_table.get();
        let entry = Entry {
            name,
            number: run.base_number.get().wrapping_add_signed(raw.number_from_base.get().into()),
            kind: kind_of(raw.kind.get()),
            inode: Place::in_table(
                table,
                run.inode_block.get().into(),
                raw.inode_offset.get().into(),
            ),
        };
        self.run = (count > 1).then(|| (run, count - 1));
        Ok(entry)
    }
}

impl Iterator for Entries {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        (self.left > 0 || self.run.is_some()).then(|| self.read().inspect_err(|_| self.left = 0))
    }
}

impl Entry {
    pub(super) fn node(&self, volume: &Volume) -> Result<Node> {
        let name = Name::from_bytes(&self.name);
        // Metadata need have no checksum, and these two are all that tells a wrong reference.
        match Inode::read(volume, self.inode) {
            Ok(inode) if inode.number() == self.number && Some(inode.kind) == self.kind => {
                Ok(inode.node(volume, name))
            }
            Ok(_) => Err(self.inode.corrupt("its entry leads to another's inode").with_path(name)),
            Err(error) => Err(error.with_path(name)),
        }
    }
}
