//! RLE4 and RLE8, the run-length codes of Windows bitmaps.

use crate::{Error, Result};

const ESCAPE: u8 = 0;
const END_OF_ROW: u8 = 0;
const END_OF_BITMAP: u8 = 1;
const MOVE: u8 = 2;

/// Gives a byte for each pixel, in rows of `width`. Pixels that the code steps over are 0, and
/// those past the end of a row are dropped, since writers encode a row's padding too.
pub(crate) fn expand(
    mut input: &[u8],
    has_nibbles: bool,
    width: usize,
    pixels: &mut [u8],
) -> Result<()> {
    let ends_early = || Error::malformed("the runs of the bitmap end early");
    pixels.fill(0);
    let (mut row, mut column) = (0usize, 0usize);
    while row.saturating_add(column.min(width)) < pixels.len() {
        let mut take = |len: usize| input.split_off(..len).ok_or_else(ends_early);
        let (count, bytes) = match *take(2)? {
            [ESCAPE, END_OF_BITMAP] => break,
            [ESCAPE, END_OF_ROW] => {
                (row, column) = (row.saturating_add(width), 0);
                continue;
            }
            [ESCAPE, MOVE] => {
                let step = take(2)?;
                column = column.saturating_add(step[0].into());
                row = row.saturating_add(width.saturating_mul(step[1].into()));
                continue;
            }
            [ESCAPE, count] => {
                let len = if has_nibbles { count.div_ceil(2) } else { count };
                (count, take(usize::from(len).next_multiple_of(2))?)
            }
            ref run => (run[0], &run[1..]),
        };
        let places = pixels.iter_mut().skip(row).take(width).skip(column).take(count.into());
        for (index, pixel) in places.enumerate() {
            *pixel = match has_nibbles {
                true => bytes[index / 2 % bytes.len()] >> (4 - index % 2 * 4) & 0xf,
                false => bytes[index % bytes.len()],
            };
        }
        column = column.saturating_add(count.into());
    }
    Ok(())
}
