//! Descriptors and lists, whose stated size may be far more than was ever written.

use crate::record::is_zero;
use crate::{Input, Limit, Result, Source};

const PIECE_LEN: usize = 64 << 10;

/// The bytes of `area` up to the first piece that is blank, which no text holds. So a file that
/// is mostly a hole costs what is stored of it. `what` names its size for [`Limit::TableSize`].
pub(crate) fn read_text(input: &Input, area: &Source, what: &str) -> Result<Vec<u8>> {
    let len = input.limits().check(Limit::TableSize, area.len(), what)?;
    let mut text = Vec::new();
    while text.len() < len {
        let piece = area.read_vec(text.len() as u64, PIECE_LEN.min(len - text.len()))?;
        if piece.len() == PIECE_LEN && is_zero(&piece) {
            break;
        }
        text.extend(piece);
    }
    Ok(text)
}
