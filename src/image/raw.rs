//! A file or device whose bytes are the disk.

use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::{Confidence, Finding, Format, ImageFormat, Input, Layer, Probe, Result, Source};

pub(crate) const FORMAT: &str = super::shared::any_image::RAW;

/// A file or block device, taken as it is. Whatever no other format claims opens as this.
#[derive(Clone)]
pub struct Raw {
    disk: Source,
    sector_size: Option<u32>,
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Raw disk, block device or any other file", |_| Confidence::No, Raw::open)
}

impl Raw {
    /// Takes the input's bytes as the disk.
    pub fn open(input: &Input) -> Result<Self> {
        Ok(Self { disk: input.source().clone(), sector_size: input.stated_sector_size() })
    }
}

impl Layer for Raw {
    fn format(&self) -> &'static str {
        FORMAT
    }
}

impl ImageFormat for Raw {
    fn sector_size(&self) -> Option<u32> {
        self.sector_size
    }
}

/// Names a file that may be the next piece of one that ends within its table or volume.
pub(crate) fn note_on_next_piece(input: &Input) -> Option<Finding> {
    let name = input.file_name()?.to_str()?;
    input.formats().cut_short(&Probe::new(input))?;
    let next = successors(name).find_map(|name| input.sibling(name).ok())?.display_name();
    let advice = "to join pieces, name them NAME.001, NAME.002 and so on";
    Some(Finding::note(
        FORMAT,
        format_args!("this ends early, and {next} may be its next piece; {advice}"),
    ))
}

/// The names in which a number, or the last letter of a word, is one higher.
fn successors(name: &str) -> impl Iterator<Item = String> {
    let ends = name.bytes().enumerate().rev().filter(|(at, byte)| {
        let next = name.as_bytes().get(at + 1);
        byte.is_ascii_digit() && !next.is_some_and(u8::is_ascii_digit)
            || byte.is_ascii_alphabetic() && !next.is_some_and(u8::is_ascii_alphanumeric)
    });
    ends.filter_map(|(at, byte)| {
        let (head, tail) = name.split_at(at + 1);
        let stem = head.trim_end_matches(|it: char| it.is_ascii_digit());
        Some(match &head[stem.len()..] {
            "" => format!("{}{}{tail}", &head[..at], char::from(byte + 1)),
            digits => {
                let (next, width) = (digits.parse::<u64>().ok()?.checked_add(1)?, digits.len());
                format!("{stem}{next:0width$}{tail}")
            }
        })
    })
}

delegate_byte_source!(impl for Raw, |this| this.disk);
debug_as_layer!(Raw);
