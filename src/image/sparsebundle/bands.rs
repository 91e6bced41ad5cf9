//! The band files of a bundle, opened as reads reach them.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use super::FORMAT;
use crate::finding::Findings;
use crate::format::Folder;
use crate::image::shared::apple_encryption::Key;
use crate::source::cache::{Cache, Shelf, Weigh};
use crate::source::run_list::RunList;
use crate::{ByteSource, Error, ErrorKind, Result, Source};

const BANDS: &str = "bands";
/// Roughly what an open band holds, which bounds how many the cache keeps.
const BAND_WEIGHT: usize = 4096;

/// The whole length of one band: its file, then zeros.
struct Band(Source);

impl Weigh for Band {
    fn weight(&self) -> usize {
        BAND_WEIGHT
    }
}

/// The disk of a bundle.
pub(super) struct Bands {
    bundle: Folder,
    len: u64,
    band_len: u64,
    /// The bands that have files, in order, if the folder could be listed whole. Otherwise only
    /// trying to open a band tells.
    listed: Option<Vec<u64>>,
    key: Option<Key>,
    opened: Shelf<Band>,
    findings: Findings,
}

/// Whether a file is not there. A format below can be missing a file of its own, which is no answer.
pub(super) fn is_absence(error: &Error) -> bool {
    error.kind() == ErrorKind::MissingFile && error.format().is_none()
}

/// The names in a folder, unless some or all of them cannot be read.
fn whole_listing(bundle: &Folder, path: &OsStr) -> Option<Vec<OsString>> {
    bundle.list(Path::new(path)).ok().filter(|names| names.iter().all(|name| !name.is_empty()))
}

fn list_bands(bundle: &Folder) -> Result<Option<Vec<u64>>> {
    // A resolver that cannot list gives no names, not even that of the bundle's own description.
    let Some(names) = whole_listing(bundle, "".as_ref()).filter(|names| !names.is_empty()) else {
        return Ok(None);
    };
    let folders = names.iter().filter(|name| name.eq_ignore_ascii_case(BANDS));
    let folder = folders.max_by_key(|name| *name == BANDS).ok_or_else(|| {
        Error::new(ErrorKind::MissingFile, "the bundle needs the folder bands, which is absent")
    })?;
    let number = |name: &OsString| {
        let number = u64::from_str_radix(name.to_str()?, 16).ok()?;
        name.eq_ignore_ascii_case(format!("{number:x}")).then_some(number)
    };
    Ok(whole_listing(bundle, folder).map(|names| {
        let mut numbers: Vec<u64> = names.iter().filter_map(number).collect();
        numbers.sort_unstable();
        numbers
    }))
}

impl Bands {
    pub(super) fn new(
        bundle: &Folder,
        (len, band_len): (u64, u64),
        key: Option<Key>,
        cache: &Cache,
        findings: &Findings,
    ) -> Result<Self> {
        let listed = list_bands(bundle)?;
        if let Some(last) =
            listed.iter().flatten().last().filter(|it| **it >= len.div_ceil(band_len))
        {
            findings.note(format_args!("band {last:x} lies past the end of the disk"));
        }
        let (bundle, opened) = (bundle.clone(), cache.shelf());
        Ok(Self { bundle, len, band_len, listed, key, opened, findings: findings.clone() })
    }

    pub(super) fn stored(&self) -> Option<usize> {
        self.listed.as_ref().map(Vec::len)
    }

    /// How many bytes from `offset` on lie in bands that are known to have no file.
    fn unlisted_len(&self, offset: u64) -> u64 {
        let Some(listed) = &self.listed else { return 0 };
        let next = listed.get(listed.partition_point(|number| *number < offset / self.band_len));
        let end = next.map_or(self.len, |next| next.saturating_mul(self.band_len).min(self.len));
        end.saturating_sub(offset)
    }

    fn open(&self, number: u64) -> Result<Band> {
        let (path, mut runs) = (format!("{BANDS}/{number:x}"), RunList::new(FORMAT));
        match self.bundle.open(Path::new(&path)) {
            Ok((file, ..)) => {
                if file.len() > self.band_len {
                    self.findings.damage(format_args!("{path} is longer than a band"));
                }
                let len = file.len().min(self.band_len);
                // Blocks are numbered afresh in each band.
                let plain = self.key.as_ref().map(|key| key.decrypt(&file, 0, len));
                runs.push_stored(&plain.unwrap_or(file), 0, len)?;
            }
            Err(error) if is_absence(&error) && self.listed.is_none() => {}
            Err(error) => return Err(error.with_range(0..self.band_len)),
        }
        runs.push_zeros(self.band_len - runs.len())?;
        Ok(Band(runs.into_source()))
    }

    /// Calls `access` with the band that holds `offset`, and with the offset within it.
    fn with_band<T>(
        &self,
        offset: u64,
        access: impl FnOnce(&Source, u64) -> Result<T>,
    ) -> Result<T> {
        let (number, within) = (offset / self.band_len, offset % self.band_len);
        let (start, band) =
            (offset - within, self.opened.get_or_load(number, || self.open(number)));
        band.and_then(|band| access(&band.0, within)).map_err(|error| {
            let error = error.in_format(FORMAT).context(format_args!("band {number:x}"));
            error.lifted(0, start, self.band_len.min(self.len - start))
        })
    }
}

impl ByteSource for Bands {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            let unlisted = self.unlisted_len(offset);
            let len = if unlisted > 0 { unlisted } else { self.band_len - offset % self.band_len };
            let (part, rest) = buffer.split_at_mut(len.min(buffer.len() as u64) as usize);
            match unlisted {
                0 => self.with_band(offset, |band, at| band.read_exact_at(part, at))?,
                _ => part.fill(0),
            }
            (offset, buffer) = (offset + part.len() as u64, rest);
        }
        Ok(())
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        let within_band = match self.unlisted_len(offset) {
            0 => self.with_band(offset, Source::hole_len)?.min(self.len - offset),
            _ => 0,
        };
        Ok(within_band + self.unlisted_len(offset + within_band))
    }
}
