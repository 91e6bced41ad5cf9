//! Putting back the file headers that a compiler strips from bitmaps, icons and cursors.

use zerocopy::{Immutable, IntoBytes};

use super::{FORMAT, Resource};
use crate::codec::png::Raster;
use crate::record::{Cursor, FromBytes, Le16, Le32, LeI32};
use crate::source::budget::Budget;
use crate::{Error, Properties, Result, Source};

const UNPACKED: u32 = 0;
const BIT_FIELDS: u32 = 3;
const MASKS_LEN: usize = 12;

#[derive(FromBytes)]
#[repr(C)]
struct CoreHeader {
    _len: Le32,
    width: Le16,
    height: Le16,
    _planes: Le16,
    bits_per_pixel: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct InfoHeader {
    _len: Le32,
    width: Le32,
    height: LeI32,
    _planes: Le16,
    bits_per_pixel: Le16,
    compression: Le32,
    _image_len: Le32,
    _resolution: [Le32; 2],
    colours: Le32,
    _important_colours: Le32,
}

#[derive(IntoBytes, Immutable)]
#[repr(C)]
struct BitmapFileHeader {
    signature: [u8; 2],
    len: Le32,
    reserved: Le32,
    pixels_at: Le32,
}

pub(super) struct Bitmap<'a> {
    width: u32,
    /// Negative if the rows run from the top.
    height: i32,
    bits_per_pixel: u16,
    compression: u32,
    palette: Vec<[u8; 4]>,
    pixels_at: usize,
    pixels: &'a [u8],
}

impl<'a> Bitmap<'a> {
    pub(super) fn read(mut cursor: Cursor<'a>) -> Result<Self> {
        let header_len = cursor.clone().read::<Le32>()?.get() as usize;
        let is_core = header_len == size_of::<CoreHeader>();
        let (width, height, bits_per_pixel, compression, colours) = if is_core {
            let it: CoreHeader = cursor.read()?;
            (it.width.get().into(), it.height.get().into(), it.bits_per_pixel.get(), UNPACKED, 0)
        } else {
            let it: InfoHeader = cursor.read()?;
            let rest = header_len.checked_sub(size_of::<InfoHeader>());
            let rest = rest.ok_or_else(|| cursor.corrupt("a bitmap's header is too short"))?;
            cursor.take(if rest == 0 && it.compression == BIT_FIELDS {
                MASKS_LEN
            } else {
                rest
            })?;
            let colours = it.colours.get() as usize;
            (
                it.width.get(),
                it.height.get(),
                it.bits_per_pixel.get(),
                it.compression.get(),
                colours,
            )
        };
        let colours = match (colours, bits_per_pixel) {
            (0, 1..=8) => 1 << bits_per_pixel,
            _ => colours,
        };
        let colour_len = if is_core { 3 } else { 4 };
        let palette = cursor.take(colours.saturating_mul(colour_len))?.chunks_exact(colour_len);
        let palette = palette.take(256).map(|it| [it[0], it[1], it[2], 0]).collect();
        let (pixels_at, pixels) = (cursor.position(), cursor.rest());
        Ok(Self { width, height, bits_per_pixel, compression, palette, pixels_at, pixels })
    }

    pub(super) fn properties(&self) -> Properties {
        Properties::new()
            .with("width", self.width)
            .with("height", self.height.unsigned_abs())
            .with("bits_per_pixel", self.bits_per_pixel)
            .with("compression_method", self.compression)
    }

    pub(super) fn to_bmp(&self, resource: &Resource) -> Result<Source> {
        let in_file = |at: usize| (at.saturating_add(size_of::<BitmapFileHeader>()) as u32).into();
        let header = BitmapFileHeader {
            signature: *b"BM",
            len: in_file(self.pixels_at + self.pixels.len()),
            reserved: 0.into(),
            pixels_at: in_file(self.pixels_at),
        };
        Source::concat([Source::from_bytes(header.as_bytes().to_vec()), resource.data.clone()])
    }

    /// Nothing for a bitmap that is packed, or whose rows are not all there.
    pub(super) fn to_png(&self, budget: &Budget) -> Result<Option<Vec<u8>>> {
        let (height, bits_per_pixel) = (self.height.unsigned_abs(), self.bits_per_pixel);
        let stride = (u64::from(self.width) * u64::from(bits_per_pixel)).div_ceil(32) * 4;
        let is_whole =
            (1..=self.pixels.len() as u64).contains(&stride.saturating_mul(height.into()));
        let has_usual_depth = matches!(bits_per_pixel, 1 | 2 | 4 | 8 | 16 | 24 | 32);
        if self.compression != UNPACKED || !is_whole || !has_usual_depth {
            return Ok(None);
        }
        budget.spend(self.pixels.len().saturating_mul(2))?;
        let raster = Raster {
            width: self.width,
            height,
            bits_per_pixel,
            palette: &self.palette,
            rows: self.pixels,
            stride: stride as usize,
            is_bottom_up: self.height > 0,
        };
        raster.to_png().map(Some)
    }
}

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
