//! Finding a name in a folder.
//!
//! The first search in a large folder notes which block holds each name. Unlike the stored index,
//! that cannot disagree with a listing.

use super::directory::{Entry, Folder, Wanted};
use crate::codec::checksum::crc32;
use crate::source::cache::Weigh;
use crate::{Error, Limit, Name, Result};

#[derive(Default)]
pub(super) struct NameIndex {
    /// The hash of each name with the number of its block, in order.
    places: Vec<(u32, u32)>,
    /// Why some names are lacking.
    fault: Option<Error>,
}

impl Weigh for NameIndex {
    fn weight(&self) -> usize {
        self.places.weight()
    }
}

impl NameIndex {
    fn of(folder: &Folder) -> Result<Self> {
        let mut index = Self::default();
        for start in folder.parts() {
            let block = (start / folder.volume.superblock.folder_block_len) as u32;
            for entry in folder.entries_in(start, Wanted::Live) {
                match entry {
                    Ok(entry) => index.places.push((crc32(&folded(&entry.name)), block)),
                    Err(error) => _ = index.fault.get_or_insert(error),
                }
            }
            let size = index.weight() as u64;
            folder.volume.limits().check(Limit::TableSize, size, "the size of a folder's index")?;
        }
        index.places.sort_unstable();
        index.places.dedup();
        Ok(index)
    }

    fn blocks_with(&self, hash: u32) -> impl Iterator<Item = u64> {
        let later = &self.places[self.places.partition_point(|it| it.0 < hash)..];
        later.iter().take_while(move |it| it.0 == hash).map(|it| it.1.into())
    }
}

/// A volume that ignores case takes each byte for a letter of Latin-1.
fn folded(name: &Name) -> Vec<u8> {
    let fold = |byte: &u8| match byte {
        b'A'..=b'Z' | 0xc0..=0xd6 | 0xd8..=0xde => byte + (b'a' - b'A'),
        _ => *byte,
    };
    name.to_bytes().iter().map(fold).collect()
}

/// A name that is not found may have been in a part that could not be read, which is then the error.
pub(super) fn find(folder: &Folder, name: &Name) -> Result<Option<Entry>> {
    let (volume, wanted) = (&folder.volume, folded(name));
    let (starts, mut fault) = match folder.parts().nth(1) {
        None => (vec![0], None),
        Some(_) => {
            let index =
                volume.name_indexes.get_or_load(folder.inode.number, || NameIndex::of(folder))?;
            let starts =
                index.blocks_with(crc32(&wanted)).map(|it| it * volume.superblock.folder_block_len);
            (starts.collect(), index.fault.clone())
        }
    };
    let mut alike = None;
    for entry in starts.into_iter().flat_map(|start| folder.entries_in(start, Wanted::Live)) {
        match entry {
            Ok(entry) if entry.name == *name => return Ok(Some(entry)),
            Ok(entry) if volume.superblock.ignores_case() && folded(&entry.name) == wanted => {
                alike.get_or_insert(entry);
            }
            Ok(_) => {}
            Err(error) => _ = fault.get_or_insert(error),
        }
    }
    alike.map(Ok).or(fault.map(Err)).transpose()
}
