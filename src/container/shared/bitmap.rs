//! The device-independent bitmap of Windows, as resources, metafiles and `.bmp` files hold it.

use zerocopy::{Immutable, IntoBytes};

use crate::codec::bitmap_rle;
use crate::codec::png::Raster;
use crate::record::{Cursor, FromBytes, Le16, Le32, LeI32};
use crate::source::budget::Budget;
use crate::{Properties, Result, Source};

pub(crate) const FILE_SIGNATURE: [u8; 2] = *b"BM";
const UNPACKED: u32 = 0;
const RLE8: u32 = 1;
const RLE4: u32 = 2;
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

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct BitmapFileHeader {
    signature: [u8; 2],
    len: Le32,
    reserved: Le32,
    pixels_at: Le32,
}

pub(crate) struct Bitmap<'a> {
    pub(crate) width: u32,
    /// Negative if the rows run from the top.
    pub(crate) height: i32,
    bits_per_pixel: u16,
    compression: u32,
    palette: Vec<[u8; 4]>,
    pixels_at: usize,
    pixels: &'a [u8],
}

impl<'a> Bitmap<'a> {
    pub(crate) fn read(mut cursor: Cursor<'a>) -> Result<Self> {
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

    /// The bitmap in a `.bmp` file.
    pub(crate) fn read_file(mut cursor: Cursor<'a>) -> Result<Self> {
        let header: BitmapFileHeader = cursor.read()?;
        let bitmap = Self::read(cursor.clone())?;
        cursor.seek(bitmap.pixels_at.max(header.pixels_at.get() as usize));
        Ok(Self { pixels: cursor.rest(), ..bitmap })
    }

    pub(crate) fn properties(&self) -> Properties {
        Properties::new()
            .with("width", self.width)
            .with("height", self.height.unsigned_abs())
            .with("bits_per_pixel", self.bits_per_pixel)
            .with("compression_method", self.compression)
    }

    /// `stored` is what the bitmap was read from.
    pub(crate) fn to_bmp(&self, stored: &Source) -> Result<Source> {
        let in_file = |at: usize| (at.saturating_add(size_of::<BitmapFileHeader>()) as u32).into();
        let header = BitmapFileHeader {
            signature: FILE_SIGNATURE,
            len: in_file(self.pixels_at + self.pixels.len()),
            reserved: 0.into(),
            pixels_at: in_file(self.pixels_at),
        };
        Source::concat([Source::from_bytes(header.as_bytes().to_vec()), stored.clone()])
    }

    /// Nothing for a bitmap with bit fields or an unknown code, or whose rows are not all there.
    pub(crate) fn to_png(&self, budget: &Budget) -> Result<Option<Vec<u8>>> {
        let (width, height) = (self.width, self.height.unsigned_abs());
        let stride = (u64::from(width) * u64::from(self.bits_per_pixel)).div_ceil(32) * 4;
        let len = stride.saturating_mul(height.into());
        let raster = Raster {
            width,
            height,
            bits_per_pixel: self.bits_per_pixel,
            palette: &self.palette,
            rows: self.pixels,
            stride: stride as usize,
            is_bottom_up: self.height > 0,
        };
        match (self.compression, self.bits_per_pixel) {
            _ if len == 0 => Ok(None),
            (UNPACKED, 1 | 2 | 4 | 8 | 16 | 24 | 32) if len <= self.pixels.len() as u64 => {
                budget.spend(self.pixels.len().saturating_mul(2))?;
                raster.to_png().map(Some)
            }
            (RLE8, 8) | (RLE4, 4) => {
                // The encoder makes a second copy.
                let both =
                    budget.grant((u64::from(width) * u64::from(height)).saturating_mul(2))?;
                let (mut rows, stride) = (vec![0; both / 2], width as usize);
                bitmap_rle::expand(self.pixels, self.compression == RLE4, stride, &mut rows)?;
                Raster { bits_per_pixel: 8, rows: &rows, stride, ..raster }.to_png().map(Some)
            }
            _ => Ok(None),
        }
    }
}
