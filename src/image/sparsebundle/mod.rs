//! Apple's sparse bundles (`.sparsebundle`, `.backupbundle`), plain or encrypted: a folder with a
//! description, a token that holds any keys, and one file for each band that was written.
//!
//! A bundle is opened by its folder or by its `Info.plist`. The `mapped` folder of version 2 is
//! not read.

mod bands;

use std::path::Path;

use bands::{Bands, is_absence};
use memchr::memmem;

use super::shared::apple_encryption::Key;
use crate::finding::Findings;
use crate::format::{Folder, debug_as_layer};
use crate::record::is_zero;
use crate::source::delegate_byte_source;
use crate::text::plist;
use crate::text::unicode::marked_unicode;
use crate::{
    Confidence, Error, ErrorKind, Finding, Format, ImageFormat, Input, Layer, Probe, Properties,
};
use crate::{Result, Source, Value};

pub(crate) const FORMAT: &str = "sparsebundle";
/// The file that stands for a bundle.
pub(crate) const DESCRIPTION: &str = "Info.plist";

const BACKUP: &str = "Info.bckup";
const TOKEN: &str = "token";
const TYPE_KEY: &str = "diskimage-bundle-type";
const TYPE: &str = "com.apple.diskimage.sparsebundle";
const SECTOR_LEN: u64 = 512;
const LATEST_VERSION: u64 = 2;
/// A real one has some 500 bytes.
const LONGEST_DESCRIPTION: u64 = 64 << 10;

/// A sparse bundle.
#[derive(Clone)]
pub struct SparseBundle {
    disk: Source,
    description: Description,
    stored_bands: Option<usize>,
    key: Option<Key>,
    findings: Findings,
}

#[derive(Clone)]
struct Description {
    len: u64,
    band_len: u64,
    version: Option<u64>,
    id: Option<String>,
}

impl Description {
    fn read(input: &Input) -> Result<Self> {
        let start = input.source().slice(0, input.source().len().min(LONGEST_DESCRIPTION));
        let list = plist::value_of(&start.read_to_vec()?, input.limits())?;
        let text = |key: &str| list.get(key)?.as_str();
        let number = |key: &str| list.get(key)?.as_u64();
        if text(TYPE_KEY) != Some(TYPE) {
            return Err(Error::unrecognised(FORMAT, "the list does not describe a sparse bundle"));
        }
        let version = number("bundle-backingstore-version");
        if let Some(version) = version.filter(|version| *version > LATEST_VERSION) {
            return Err(Error::unsupported(FORMAT, format_args!("version {version} is not read")));
        }
        let band_len = number("band-size").filter(|len| *len > 0 && len.is_multiple_of(SECTOR_LEN));
        let (len, band_len) = number("size")
            .zip(band_len)
            .ok_or_else(|| Error::malformed("the size of the disk or of a band is not valid"))?;
        Ok(Self { len, band_len, version, id: text("uuid").map(Into::into) })
    }

    fn read_backup(input: &Input) -> Option<Self> {
        let (backup, ..) = input.folder()?.open(Path::new(BACKUP)).ok()?;
        Self::read(&input.with_source(backup)).ok()
    }
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Apple sparse bundle", probe, SparseBundle::open).in_bundle(DESCRIPTION)
}

/// Only one name is claimed, so that a walk does not enter a bundle again by its backup.
fn probe(probe: &Probe<'_>) -> Confidence {
    if !probe.input().file_name().is_some_and(|name| name.eq_ignore_ascii_case(DESCRIPTION)) {
        return Confidence::No;
    }
    let unicode = marked_unicode(probe.head());
    let text = unicode.as_deref().map_or(probe.head(), str::as_bytes);
    let is_described =
        [TYPE_KEY, TYPE].iter().all(|it| memmem::find(text, it.as_bytes()).is_some());
    Confidence::Certain.when(is_described || Description::read_backup(probe.input()).is_some())
}

impl SparseBundle {
    /// Opens the bundle whose `Info.plist` is `input`, and asks for the password if it is encrypted.
    pub fn open(input: &Input) -> Result<Self> {
        Self::read(input).map_err(|error| error.in_format(FORMAT))
    }

    fn read(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let description = Description::read(input).or_else(|error| {
            findings.damage(format_args!("{}; {BACKUP} is read instead", error.cause()));
            let is_damage = error.kind() != ErrorKind::Unsupported;
            Description::read_backup(input).filter(|_| is_damage).ok_or(error)
        })?;
        let bundle = input.folder().ok_or_else(|| {
            Error::new(ErrorKind::MissingFile, "a bundle cannot be read without its folder")
        })?;
        let key = read_token(input, bundle, &findings).map_err(|error| error.context(TOKEN))?;
        let sizes = (description.len, description.band_len);
        let bands = Bands::new(bundle, sizes, key.clone(), input.cache(), &findings)?;
        let (stored_bands, disk) = (bands.stored(), Source::new(bands));
        Ok(Self { disk, description, stored_bands, key, findings })
    }
}

fn read_token(input: &Input, bundle: &Folder, findings: &Findings) -> Result<Option<Key>> {
    match bundle.open(Path::new(TOKEN)) {
        Ok((token, ..)) if token.is_empty() => Ok(None),
        Ok((token, ..)) => match Key::of(&input.with_source(token), FORMAT)? {
            None if !is_plainly_not_encrypted(bundle) => {
                Err(Error::unsupported(FORMAT, "it holds an encryption that is not known"))
            }
            key => Ok(key),
        },
        // Copying often drops an empty file, but only the token says that bands are ciphertext.
        Err(error) if is_absence(&error) && is_plainly_not_encrypted(bundle) => {
            findings.note("the token is absent; the first band is not encrypted");
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// Whether the disk starts with a sector that is blank in part, which no ciphertext is.
fn is_plainly_not_encrypted(bundle: &Folder) -> bool {
    let first = bundle.open(Path::new("bands/0"));
    let start = first.and_then(|(band, ..)| band.read_vec(0, band.len().min(64 << 10) as usize));
    let is_plain = |sector: &[u8]| !is_zero(sector) && sector.chunks_exact(16).any(is_zero);
    start.is_ok_and(|start| start.chunks(SECTOR_LEN as usize).any(is_plain))
}

impl Layer for SparseBundle {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with_some("version", self.description.version)
            .with_some("identifier", self.description.id.as_deref())
            .with("band_size", Value::Size(self.description.band_len))
            .with_some("stored_bands", self.stored_bands)
            .with_some("encryption", self.key.as_ref().map(Key::describe))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl ImageFormat for SparseBundle {}

delegate_byte_source!(impl for SparseBundle, |this| this.disk);
debug_as_layer!(SparseBundle);
