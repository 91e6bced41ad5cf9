//! Writing the pixels of a Windows bitmap as PNG.

use png::{BitDepth, ColorType, Compression, Encoder};

use crate::{Error, Result};

/// Pixels as Windows lays them out: palette indexes from the high bit down, or blue, green, red.
pub(crate) struct Raster<'a> {
    pub(crate) width: u32,
    pub(crate) height: u32,
    pub(crate) bits_per_pixel: u16,
    /// Blue, green, red and a spare byte. An index past its end is black.
    pub(crate) palette: &'a [[u8; 4]],
    pub(crate) rows: &'a [u8],
    pub(crate) stride: usize,
    pub(crate) is_bottom_up: bool,
}

impl Raster<'_> {
    pub(crate) fn to_png(&self) -> Result<Vec<u8>> {
        let mut file = Vec::new();
        let mut encoder = Encoder::new(&mut file, self.width, self.height);
        encoder.set_compression(Compression::Fast);
        match self.bits_per_pixel {
            bits @ (1 | 2 | 4 | 8) => {
                let colour = |index| self.palette.get(index).copied().unwrap_or_default();
                let colours = (0..1 << bits).map(colour).flat_map(|[b, g, r, _]| [r, g, b]);
                encoder.set_color(ColorType::Indexed);
                encoder.set_depth(BitDepth::from_u8(bits as u8).unwrap_or(BitDepth::Eight));
                encoder.set_palette(colours.collect::<Vec<_>>());
            }
            16 | 24 | 32 => encoder.set_color(ColorType::Rgb),
            bits => return Err(fault(format_args!("it has {bits} bits a pixel"))),
        }
        let mut writer = encoder.write_header().map_err(fault)?;
        writer.write_image_data(&self.samples()?).map_err(fault)?;
        writer.finish().map_err(fault)?;
        Ok(file)
    }

    fn samples(&self) -> Result<Vec<u8>> {
        let row_len = (u64::from(self.width) * u64::from(self.bits_per_pixel)).div_ceil(8) as usize;
        let (mut samples, height) = (Vec::with_capacity(self.rows.len()), self.height as usize);
        for line in 0..height {
            let index = if self.is_bottom_up { height - 1 - line } else { line };
            let row = index.checked_mul(self.stride).and_then(|at| self.rows.get(at..));
            let row = row.and_then(|row| row.get(..row_len));
            let row = row.ok_or_else(|| fault("its pixels end early"))?;
            match self.bits_per_pixel {
                16 => samples.extend(row.as_chunks().0.iter().flat_map(from_555)),
                24 => samples.extend(row.as_chunks().0.iter().flat_map(|&[b, g, r]| [r, g, b])),
                32 => samples.extend(row.as_chunks().0.iter().flat_map(|&[b, g, r, _]| [r, g, b])),
                _ => samples.extend_from_slice(row),
            }
        }
        Ok(samples)
    }
}

fn from_555(pixel: &[u8; 2]) -> [u8; 3] {
    let five_bits = [10, 5, 0].map(|shift| (u16::from_le_bytes(*pixel) >> shift & 0x1f) as u8);
    five_bits.map(|value| value << 3 | value >> 2)
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("the bitmap cannot be drawn: {cause}"))
}
