//! One picture of a file: its header, and unpacking it.

use super::hotspot::{Hotspot, read_hotspots};
use super::preview::{Lettering, Preview};
use super::{FORMAT, metafile, preview};
use crate::codec::png::Raster;
use crate::codec::{lzss, run_length};
use crate::container::shared::compact::Compact;
use crate::container::shared::listing::listing;
use crate::limit::Limits;
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::source::budget::Budget;
use crate::{CodePage, Error, Properties, Result, Source, Value};

const DEVICE_BITMAP: u8 = 5;
const BITMAP: u8 = 6;
const METAFILE: u8 = 8;

const RUN_LENGTH: u8 = 1;
const LZ77: u8 = 2;
const PACKINGS: [&str; 4] = ["none", "rle", "lz77", "rle+lz77"];

pub(crate) const SCREEN_DPI: u32 = 96;

/// The longest fields and the largest palette.
const LONGEST_HEADER: u64 = 48 + 256 * 4;
/// The compilers drop some bytes at the end of a bitmap, but never more than this or one row.
const USUAL_SHORTFALL: u64 = 16;
const BLACK_AND_WHITE: [[u8; 4]; 2] = [[0; 4], [0xff; 4]];
/// The colours of the VGA, as red, green and blue in hexadecimal.
const SIXTEEN_COLOURS: [u32; 16] = [
    0x000000, 0x800000, 0x008000, 0x808000, 0x000080, 0x800080, 0x008080, 0x808080, 0xc0c0c0,
    0xff0000, 0x00ff00, 0xffff00, 0x0000ff, 0xff00ff, 0x00ffff, 0xffffff,
];

/// They count from the picture's first byte.
#[derive(FromBytes)]
#[repr(C)]
struct Offsets {
    data: Le32,
    hotspots: Le32,
}

#[derive(Clone, Debug)]
struct Bitmap {
    is_device_dependent: bool,
    dpi: (u32, u32),
    planes: u16,
    bits_per_pixel: u16,
    colours_used: u32,
    colours_important: u32,
    palette: Vec<[u8; 4]>,
}

#[derive(Clone, Debug)]
enum Kind {
    Bitmap(Bitmap),
    Metafile { mapping_mode: u16, len: u32 },
}

/// A bitmap or a metafile, with its hotspots.
#[derive(Clone, Debug)]
pub struct Picture {
    kind: Kind,
    size: (u32, u32),
    packing: u8,
    packed: Source,
    hotspots: Vec<Hotspot>,
    /// Why there are no more hotspots than those.
    hotspot_fault: Option<Error>,
    limits: Limits,
}

impl Picture {
    pub(super) fn read(
        file: &Source,
        at: u64,
        code_page: CodePage,
        limits: &Limits,
        budget: &Budget,
    ) -> Result<Self> {
        let head =
            budget.read(&file.slice(at, file.len().saturating_sub(at).min(LONGEST_HEADER)))?;
        let mut cursor = Cursor::new(FORMAT, &head, at);
        let [code, packing] = cursor.read::<[u8; 2]>()?;
        if usize::from(packing) >= PACKINGS.len() {
            return Err(cursor.corrupt(format_args!("packing {packing} is unknown")));
        }
        let (mut kind, size) = match code {
            DEVICE_BITMAP | BITMAP => read_bitmap_fields(&mut cursor, code == DEVICE_BITMAP)?,
            METAFILE => {
                let mapping_mode = cursor.compact_word()?;
                let size = cursor.read::<[Le16; 2]>()?.map(|it| u32::from(it.get()));
                (Kind::Metafile { mapping_mode, len: cursor.compact_long()? }, size.into())
            }
            _ => return Err(cursor.corrupt(format_args!("picture type {code} is unknown"))),
        };
        let (packed_len, hotspots_len) = (cursor.compact_long()?, cursor.compact_long()?);
        let offsets: Offsets = cursor.read()?;
        if let Kind::Bitmap(bitmap) = &mut kind {
            bitmap.palette = bitmap.read_palette(&mut cursor)?;
        }
        let packed = file.slice(at + u64::from(offsets.data.get()), packed_len.into());
        let (mut hotspots, mut hotspot_fault) = (Vec::new(), None);
        if hotspots_len != 0 && offsets.hotspots.get() != 0 {
            let at = at + u64::from(offsets.hotspots.get());
            let outcome = budget.read(&file.slice(at, hotspots_len.into())).and_then(|bytes| {
                read_hotspots(Cursor::new(FORMAT, &bytes, at), code_page, budget, &mut hotspots)
            });
            let place = |error: Error| error.context("the hotspots").in_format(FORMAT).at(at);
            hotspot_fault = outcome.err().map(place).map(Error::without_range);
        }
        Ok(Self { kind, size, packing, packed, hotspots, hotspot_fault, limits: *limits })
    }

    /// Whether it is a metafile rather than a bitmap.
    pub fn is_metafile(&self) -> bool {
        matches!(self.kind, Kind::Metafile { .. })
    }

    /// The width: in pixels, or for a metafile in the units of its mapping mode, which are as a
    /// rule hundredths of a millimetre.
    pub fn width(&self) -> u32 {
        self.size.0
    }

    /// The height, in the same unit.
    pub fn height(&self) -> u32 {
        self.size.1
    }

    /// The dots per inch, across and down, of the screen that a bitmap was made for; 0 for any.
    pub fn dpi(&self) -> Option<(u32, u32)> {
        self.bitmap().map(|bitmap| bitmap.dpi)
    }

    /// The depth of a bitmap.
    pub fn bits_per_pixel(&self) -> Option<u16> {
        self.bitmap().map(|bitmap| bitmap.bits_per_pixel)
    }

    /// The parts that can be clicked. An error is the last item, and does not spoil the picture.
    pub fn hotspots(&self) -> impl Iterator<Item = Result<&Hotspot>> {
        listing(&self.hotspots, &self.hotspot_fault)
    }

    /// A bitmap as a PNG file, or a metafile as a placeable WMF file.
    pub fn contents(&self) -> Result<Source> {
        self.to_file_within(&Budget::new(&self.limits)).map(Source::from_bytes)
    }

    pub(crate) fn extension(&self) -> &'static str {
        if self.is_metafile() { "wmf" } else { "png" }
    }

    pub(crate) fn to_file_within(&self, budget: &Budget) -> Result<Vec<u8>> {
        let file = match &self.kind {
            Kind::Bitmap(bitmap) => self.draw(bitmap, budget),
            Kind::Metafile { mapping_mode, len } => (self.unpack((*len).into(), 0, budget))
                .map(|records| metafile::placeable(&records, *mapping_mode, self.size)),
        };
        let paid = file.and_then(|file| budget.spend(file.len()).map(|()| file));
        paid.map_err(|error| error.in_format(FORMAT).without_range())
    }

    /// Width and height in the pixels of an ordinary screen.
    pub(crate) fn screen_size(&self) -> (u32, u32) {
        let Kind::Metafile { mapping_mode, .. } = self.kind else { return self.size };
        let inch = metafile::units_per_inch(mapping_mode);
        let pixels = |len: u32| ((len * SCREEN_DPI + inch / 2) / inch).max(1);
        (pixels(self.size.0), pixels(self.size.1))
    }

    /// A metafile as SVG, as far as that goes; nothing for a bitmap.
    pub(crate) fn preview(&self, lettering: Lettering, budget: &Budget) -> Result<Option<Preview>> {
        let Kind::Metafile { len, .. } = self.kind else { return Ok(None) };
        let records = self.unpack(len.into(), 0, budget)?;
        preview::to_svg(&records, self.screen_size(), self.size, lettering, budget).map(Some)
    }

    fn bitmap(&self) -> Option<&Bitmap> {
        match &self.kind {
            Kind::Bitmap(bitmap) => Some(bitmap),
            Kind::Metafile { .. } => None,
        }
    }

    fn draw(&self, bitmap: &Bitmap, budget: &Budget) -> Result<Vec<u8>> {
        let ((width, height), bits_per_pixel) = (self.size, bitmap.bits_per_pixel);
        if bitmap.planes > 1 || (bitmap.is_device_dependent && bits_per_pixel == 8) {
            let cause = "the colours of the bitmap depend on the display that it was made for";
            return Err(Error::unsupported(FORMAT, cause));
        }
        let unit = if bitmap.is_device_dependent { 16 } else { 32 };
        let stride = (u64::from(width) * u64::from(bits_per_pixel)).next_multiple_of(unit) / 8;
        let shortfall = if height > 1 { stride.max(USUAL_SHORTFALL) } else { USUAL_SHORTFALL };
        let rows = &self.unpack(stride.saturating_mul(height.into()), shortfall, budget)?;
        let (palette, is_bottom_up) = (&bitmap.palette[..], !bitmap.is_device_dependent);
        let stride = stride as usize;
        Raster { width, height, bits_per_pixel, palette, rows, stride, is_bottom_up }.to_png()
    }

    /// Exactly `len` bytes, of which the last `shortfall` may be made up of zeros.
    fn unpack(&self, len: u64, shortfall: u64, budget: &Budget) -> Result<Vec<u8>> {
        let most = usize::try_from(len).unwrap_or(usize::MAX);
        let mut bytes = budget.read(&self.packed)?;
        if self.packing & LZ77 != 0 {
            let most = if self.packing & RUN_LENGTH != 0 { usize::MAX } else { most };
            bytes = budget.decode(most, |most| lzss::expand_help(&bytes, most))?;
        }
        if self.packing & RUN_LENGTH != 0 {
            bytes = budget.decode(most, |most| run_length::expand(&bytes, most))?;
        }
        if len.saturating_sub(bytes.len() as u64) > shortfall {
            let found = bytes.len();
            return Err(Error::malformed(format_args!("the picture has {found} of {len} bytes")));
        }
        bytes.resize(most, 0);
        Ok(bytes)
    }

    pub(crate) fn properties(&self) -> Properties {
        let (kind, fields) = match &self.kind {
            Kind::Bitmap(bitmap) => {
                (if bitmap.is_device_dependent { "ddb" } else { "dib" }, bitmap.properties())
            }
            Kind::Metafile { mapping_mode, len } => {
                let fields = Properties::new().with("mapping_mode", *mapping_mode);
                ("metafile", fields.with("original_size", Value::Size((*len).into())))
            }
        };
        Properties::new()
            .with("type", kind)
            .with_some("compression", PACKINGS.get(usize::from(self.packing)).copied())
            .with("width", self.size.0)
            .with("height", self.size.1)
            .and(fields)
            .with("compressed_size", Value::Size(self.packed.len()))
            .with_list("hotspots", self.hotspots.iter().map(Hotspot::properties))
            .with_some("error", self.hotspot_fault.as_ref().map(Error::message))
    }
}

fn read_bitmap_fields(
    cursor: &mut Cursor<'_>,
    is_device_dependent: bool,
) -> Result<(Kind, (u32, u32))> {
    let dpi = (cursor.compact_long()?, cursor.compact_long()?);
    let (planes, bits_per_pixel) = (cursor.compact_word()?, cursor.compact_word()?);
    let size = (cursor.compact_long()?, cursor.compact_long()?);
    let bitmap = Bitmap {
        is_device_dependent,
        dpi,
        planes,
        bits_per_pixel,
        colours_used: cursor.compact_long()?,
        colours_important: cursor.compact_long()?,
        palette: Vec::new(),
    };
    Ok((Kind::Bitmap(bitmap), size))
}

impl Bitmap {
    fn read_palette(&self, cursor: &mut Cursor<'_>) -> Result<Vec<[u8; 4]>> {
        let count = match (self.is_device_dependent, self.bits_per_pixel, self.colours_used) {
            (true, 1, _) => return Ok(BLACK_AND_WHITE.into()),
            (true, ..) => return Ok(SIXTEEN_COLOURS.map(u32::to_le_bytes).into()),
            (false, 9.., _) => 0,
            (false, bits, 0) => 1 << bits,
            (false, bits, used) => used.min(1 << bits),
        };
        (0..count).map(|_| cursor.read()).collect()
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("bits_per_pixel", self.bits_per_pixel)
            .with("planes", self.planes)
            .with("x_dpi", self.dpi.0)
            .with("y_dpi", self.dpi.1)
            .with("colours_used", self.colours_used)
            .with("colours_important", self.colours_important)
    }
}
