//! Putting back the file headers that a compiler strips from icons and cursors.

use zerocopy::{Immutable, IntoBytes};

use super::{FORMAT, Resource};
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::source::budget::Budget;
use crate::{Error, Properties, Result, Source};

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct GroupHeader {
    reserved: Le16,
    kind: Le16,
    count: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct GroupEntry {
    /// Of an icon: width, height, colours and a spare byte. Of a cursor: 16-bit width and height.
    size: [u8; 4],
    planes_and_depth: [Le16; 2],
    _len: Le32,
    id: Le16,
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct FileEntry {
    size: [u8; 4],
    /// Of a cursor, the hotspot.
    planes_and_depth: [Le16; 2],
    len: Le32,
    at: Le32,
}

/// The images that make up one icon or cursor.
pub(super) struct Group {
    is_cursor: bool,
    entries: Vec<GroupEntry>,
}

impl Group {
    pub(super) fn read(mut cursor: Cursor<'_>, is_cursor: bool) -> Result<Self> {
        let count = cursor.read::<GroupHeader>()?.count.get();
        Ok(Self { is_cursor, entries: (0..count).map(|_| cursor.read()).collect::<Result<_>>()? })
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = u16> {
        self.entries.iter().map(|entry| entry.id.get())
    }

    /// The size as a file states it, where 0 stands for 256.
    fn size_of(&self, entry: &GroupEntry) -> [u8; 4] {
        match entry.size {
            // The height counts the mask too.
            [width, _, low, high] if self.is_cursor => {
                [width, (u16::from_le_bytes([low, high]) / 2) as u8, 0, 0]
            }
            size => size,
        }
    }

    pub(super) fn properties(&self) -> Properties {
        let images = self.entries.iter().map(|entry| {
            let [width, height, ..] =
                self.size_of(entry).map(|it| u16::from(it.wrapping_sub(1)) + 1);
            let [_, depth] = entry.planes_and_depth;
            let image = Properties::new().with("name", entry.id.get()).with("width", width);
            image.with("height", height).with("bits_per_pixel", depth.get())
        });
        Properties::new().with_list("images", images)
    }

    /// The `.ico` or `.cur` file.
    pub(super) fn to_file<'a>(
        &self,
        budget: &Budget,
        find: impl Fn(u16) -> Option<&'a Resource>,
    ) -> Result<Source> {
        let (kind, count) = (if self.is_cursor { 2 } else { 1 }, self.entries.len() as u16);
        let header = GroupHeader { reserved: 0.into(), kind: kind.into(), count: count.into() };
        let (mut directory, mut images) = (header.as_bytes().to_vec(), Vec::new());
        let mut at = (directory.len() + self.entries.len() * size_of::<FileEntry>()) as u32;
        for entry in &self.entries {
            let missing = || Error::malformed(format_args!("image {} is missing", entry.id));
            let mut image = find(entry.id.get()).ok_or_else(missing)?.data.clone();
            let mut planes_and_depth = entry.planes_and_depth;
            if self.is_cursor {
                planes_and_depth = image.read_record(0)?;
                let hotspot_len = size_of_val(&planes_and_depth) as u64;
                image = image.slice(hotspot_len, image.len() - hotspot_len);
            }
            // Many entries can name one image.
            let (size, len) = (self.size_of(entry), image.len() as u32);
            budget.spend(len as usize)?;
            let file_entry = FileEntry { size, planes_and_depth, len: len.into(), at: at.into() };
            directory.extend(file_entry.as_bytes());
            let too_large = || Error::unsupported(FORMAT, "the images have more than 4 GiB");
            at = at.checked_add(len).ok_or_else(too_large)?;
            images.push(image);
        }
        Source::concat([Source::from_bytes(directory)].into_iter().chain(images))
    }
}
