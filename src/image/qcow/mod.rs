//! QEMU's copy-on-write images, versions 1 to 3.
//!
//! It reads backing files of any format, deflate and zstd, zero flags, extended L2 entries, external
//! data files, internal snapshots, and AES and LUKS encryption. It does not read reference counts,
//! dirty bitmaps, or the machine state that a snapshot may hold.

mod clusters;
mod encryption;
mod header;
mod snapshots;

use clusters::Clusters;
use encryption::Decryption;
use header::{Compression, Features, Header, MAGIC, Start};

use super::shared::virtual_disk::{Chain, Extent, Extents, Link, Parent, Tables};
use super::shared::virtual_disk::{chained_image, with_named_errors};
use crate::finding::Findings;
use crate::image::shared::any_image::Decoded;
use crate::{Confidence, Error, ErrorKind, Format, Input, Probe, Properties, Result, Value};

pub(crate) const FORMAT: &str = "qcow";

/// The signatures of images that QEMU takes as backing files, and that must not pass for raw disks.
const UNREAD_BACKING: [(&[u8], &str); 2] = [(b"QED\0", "qed"), (b"Bochs Virtual HD", "bochs")];

/// A QCOW image with its backing files.
#[derive(Clone)]
pub struct Qcow(Chain<Header>);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "QEMU copy-on-write image, versions 1 to 3", probe, Qcow::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let start = probe.record::<Start>(0);
    Confidence::Certain.when(start.is_some_and(|it| it.magic == MAGIC && it.version.get() < 256))
}

impl Qcow {
    /// Opens the image as it is now, or at the snapshot that the options name.
    pub fn open(input: &Input) -> Result<Self> {
        Chain::open(FORMAT, input, open_one).map(Self)
    }

    /// 1, 2 or 3. QEMU calls both of the last two `qcow2`.
    pub fn version(&self) -> u32 {
        self.0.details().version
    }

    /// The unit of allocation and of compression, in bytes.
    pub fn cluster_size(&self) -> u64 {
        1 << self.0.details().cluster_bits
    }

    /// The path of the backing file, as the image records it.
    pub fn parent_path(&self) -> Option<&str> {
        self.0.details().backing_file.as_deref()
    }
}

chained_image!(Qcow, FORMAT);

fn open_one(input: &Input) -> Result<(Link<Header>, Parent)> {
    let findings = Findings::new(FORMAT);
    let header = Header::read(input, &findings)?;
    if header.features.contains(Features::DIRTY) {
        findings.note("the image was not closed cleanly");
    }
    if header.features.contains(Features::CORRUPT) {
        findings.damage("its writer has marked the image as corrupt");
    }
    let (snapshots, states): (Vec<_>, Vec<_>) =
        snapshots::read(input, &header, &findings).into_iter().unzip();
    let chosen = input.chosen_snapshot(&snapshots)?;
    let state = chosen.map_or(header.current, |index| states[index]);
    let parent = find_backing(input, &header, &findings)?;
    let data_file = find_data_file(input, &header, &findings)?;
    let data = data_file.as_ref().unwrap_or(input).source().clone();
    let disk_with = |decryption| {
        let tables = Tables::new(input.source(), input.cache()).with_data(data.clone());
        Clusters::new(tables, &header, state, decryption)
    };
    let (decryption, encryption) =
        Decryption::unlock(input, (&header, &data), disk_with, &findings)?.unzip();
    let properties = describe(&header)
        .with_some("encryption", encryption)
        .with_some("opened_snapshot", chosen.map(|index| snapshots[index].id()));

    let extent = match data_file {
        Some(file) if header.data_file_is_raw && decryption.is_none() => {
            Extent::flat(&file, 0, state.size, &findings)
        }
        _ => {
            let clusters = disk_with(decryption);
            clusters.check_length(input, &header, &findings);
            Extent::Sparse(clusters)
        }
    };
    let layout = Extents::one(state.size, extent);
    let mut link = Link::new(FORMAT, input, state.size, layout, header, findings);
    link.snapshots = snapshots;
    Ok((link.with_properties(properties), parent))
}

fn describe(header: &Header) -> Properties {
    let compression = if header.compression == Compression::Zstd { "zstd" } else { "deflate" };
    Properties::new()
        .with("version", header.version)
        .with("cluster_size", Value::Size(1 << header.cluster_bits))
        .with("compression", compression)
        .with_list("features", header.features.iter_names().map(|(name, _)| name.to_lowercase()))
        .with_some("modified", header.modified)
        .with_some("parent_path", header.backing_file.as_deref())
        .with_some("parent_format", header.backing_format.as_deref())
        .with_some("data_file", header.data_file.as_deref())
}

fn find_data_file(input: &Input, header: &Header, findings: &Findings) -> Result<Option<Input>> {
    match (&header.data_file, header.features.contains(Features::DATA_FILE)) {
        (_, false) => Ok(None),
        (Some(path), true) => {
            Ok(Some(with_named_errors(&input.find_recorded(path)?.reported(findings))))
        }
        (None, true) => Err(Error::new(
            ErrorKind::MissingFile,
            "the image has a data file, but does not name it",
        )),
    }
}

fn find_backing(input: &Input, header: &Header, findings: &Findings) -> Result<Parent> {
    let Some(path) = &header.backing_file else { return Ok(Parent::None) };
    // The format records nothing by which a backing file could be told from another.
    let file = input.find_parent_by_path(path)?.reported(findings);
    let by_signature = || {
        let probe = Probe::new(&file);
        let mut known = UNREAD_BACKING.into_iter().chain([(&MAGIC[..], FORMAT)]);
        known.find(|(signature, _)| probe.has(0, signature)).map(|(_, name)| name)
    };
    // A recorded format is obeyed, since a guest can write any signature on a raw disk.
    let format = match header.backing_format.as_deref().or_else(by_signature) {
        Some("qcow" | "qcow2") => return Ok(Parent::Alike(file)),
        Some("file" | "host_device") => Some("raw"),
        Some("vpc") => Some("vhd"),
        Some("parallels") => Some("pdi"),
        Some("dmg") => Some("udif"),
        same => same,
    };
    let name = file.display_name();
    Ok(Parent::Other(Decoded::open(&file, format).map_err(|error| error.context(&name))?, name))
}
