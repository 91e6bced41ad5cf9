//! The copy that every member of the LZ77 family makes.

/// Short matches are copied as one vector of this size.
const STRIDE: usize = 16;

/// Repeats `len` bytes from `distance` back at `at`, and returns where they end, unless either
/// end lies outside `output`. Bytes behind the match may be overwritten.
#[inline]
pub(crate) fn copy_match(
    output: &mut [u8],
    at: usize,
    distance: usize,
    len: usize,
) -> Option<usize> {
    let from = at.checked_sub(distance).filter(|_| distance != 0)?;
    let end = at.checked_add(len).filter(|&end| end <= output.len())?;
    if len <= STRIDE.min(distance) && output.len() - at >= STRIDE {
        output.copy_within(from..from + STRIDE, at);
        return Some(end);
    }
    // A match that overlaps itself is a pattern, of which each round can copy twice as much.
    let mut next = at;
    while next < end {
        let count = (next - from).min(end - next);
        output.copy_within(from..from + count, next);
        next += count;
    }
    Some(end)
}
