//! Telling the versions apart, and reading a part by its own.

use super::part::{Links, Part, Shared};
use super::{FORMAT, chained, flat, indexed, version7};
use crate::{Error, Input, Result, Source};

/// The layout that a file has, with its header.
pub(super) enum Kind {
    Flat,
    Indexed(indexed::Header),
    Chained(indexed::Header),
    Version7(version7::Header),
}

impl Kind {
    /// Versions 2 and 3 have a checksum where the later ones have their number.
    pub(super) fn of(file: &Source) -> Result<Self> {
        let start: flat::Start = file.read_record(0)?;
        let version = match start.magic {
            flat::FIRST_MAGIC => return Ok(Self::Flat),
            flat::MAGIC => start.checksum.get() as u8,
            _ => return Err(Error::unrecognised(FORMAT, "the signature is not that of HSSP")),
        };
        let later = match version {
            4..=6 => file.read_record(0).and_then(|header: indexed::Header| {
                if version < 6 && header.has_known_compression() {
                    return Ok(Self::Indexed(header));
                }
                chained::check_index(&header, file).map(|_| Self::Chained(header))
            }),
            7 => version7::Header::read(file).map(Self::Version7),
            _ => return Ok(Self::Flat),
        };
        match later {
            Err(error) if super::is_malformed(&error) && flat::is_plausible(file)? => {
                Ok(Self::Flat)
            }
            Err(error) if super::is_malformed(&error) && version < 6 => {
                Ok(Self::Indexed(file.read_record(0)?))
            }
            later => later,
        }
    }

    pub(super) fn links(&self) -> Links {
        match self {
            Self::Flat => Links::default(),
            Self::Indexed(header) | Self::Chained(header) => header.links(),
            Self::Version7(header) => header.links,
        }
    }

    pub(super) fn read(&self, input: &Input, shared: &Shared) -> Result<Part> {
        match self {
            Self::Flat => flat::read(input, shared),
            Self::Indexed(header) => indexed::read(header, input, shared),
            Self::Chained(header) => chained::read(header, input, shared),
            Self::Version7(header) => version7::read(header, input, shared),
        }
    }
}
