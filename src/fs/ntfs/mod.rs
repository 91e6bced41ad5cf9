//! NTFS 1.2 to 3.1, with LZNT1 and WOF compression, deleted files and the USN journal.
//!
//! `$LogFile` is not replayed. Data that is encrypted with EFS, deduplicated or kept in the cloud
//! is an error to read.
//!
//! ```no_run
//! use sondage::fs::ntfs::Ntfs;
//!
//! let volume = sondage::open("laptop.E01")?.enter("/p2")?;
//! if let Some(ntfs) = volume.layer::<Ntfs>() {
//!     for change in ntfs.usn_records()? {
//!         let change = change?;
//!         println!("{:?} {:?}", change.time(), change.name());
//!     }
//! }
//! # Ok::<(), sondage::Error>(())
//! ```

mod attribute;
mod boot;
mod census;
mod data;
mod deleted;
mod details;
mod file;
mod folder;
mod index;
mod mft;
mod node;
mod record;
mod records;
mod reparse;
mod runs;
mod salvage;
mod security;
mod slack;
mod space;
mod streams;
mod usn;
mod wof;

use std::cell::LazyCell;
use std::ops::Range;
use std::sync::Arc;

pub use records::{FileName, FileReference, MftRecord, MftRecords};
pub use usn::{UsnRecord, UsnRecords};

use self::attribute::kind;
use self::boot::BootSector;
use self::data::View;
use self::deleted::Deleted;
use self::file::File;
use self::folder::Children;
use self::mft::{Mft, number};
use super::shared::bitmap::{BitOrder, Bitmap};
use super::shared::boot_sector;
use super::shared::once::LoadedOnce;
use super::shared::upcase::Upcase;
use super::{Node, NodeKind, Nodes, Ranges, Streams, find_by_name, orphans_folder};
use crate::finding::Findings;
use crate::format::Rank;
use crate::format::debug_as_layer;
use crate::source::deferred::Memo;
use crate::{Check, Job, Probe, Properties, Result, Source};
use crate::{Confidence, Error, FileSystem, Finding, Format, Input, Layer, LinkTarget, Name};

pub(crate) const FORMAT: &str = "ntfs";

const BITMAP_PAGE_LEN: usize = 16 << 10;

/// An NTFS volume. The id of an entry is the number of its MFT record.
#[derive(Clone)]
pub struct Ntfs(Arc<Volume>);

struct Volume {
    mft: Mft,
    properties: Properties,
    findings: Findings,
    upcase: LoadedOnce<Upcase>,
    cluster_bitmap: LoadedOnce<Bitmap>,
    // These two are passes over the MFT, which can take minutes. So other threads wait rather than
    // repeat one, and a bad sector is kept as an error to report rather than tried for each folder.
    deleted: Memo<Deleted>,
    live_links: Memo<salvage::Links>,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "NTFS", probe, Ntfs::open)
        .ranked(Confidence::Certain, Rank::BootSector)
        .measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let geometry = probe.record::<BootSector>(0)?.geometry().ok()?;
    // The backup of the boot sector is not counted.
    geometry.len.checked_add(geometry.sector_len)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    boot_sector::confidence(stated_len(probe).is_some(), || {
        boot::find_backup(probe.source().len(), |at| probe.record(at)).is_some()
    })
}

impl Ntfs {
    /// Opens the volume that begins at the start of `input`.
    pub fn open(input: &Input) -> Result<Self> {
        let (source, findings) = (input.source(), Findings::new(FORMAT));
        let primary = source.read_record::<BootSector>(0).and_then(|sector| sector.geometry());
        let mft = primary.and_then(|it| Mft::open(input, it, &findings)).or_else(|error| {
            let backup = boot::find_backup(source.len(), |at| source.read_record(at).ok());
            let mft = backup.and_then(|geometry| Mft::open(input, geometry, &findings).ok());
            let mft = mft.ok_or_else(|| error.clone())?;
            findings.damage(format_args!("{}; the backup boot sector is used", error.cause()));
            Ok::<_, Error>(mft)
        })?;
        super::check_len(source, mft.geometry.clusters() * mft.geometry.cluster_len, &findings);
        Ok(Self(Arc::new(Volume {
            properties: details::of_volume(&mft, input, &findings),
            mft,
            findings,
            upcase: LoadedOnce::new(),
            cluster_bitmap: LoadedOnce::new(),
            deleted: Memo::default(),
            live_links: Memo::default(),
        })))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        details::label(&self.0.mft.file(number::VOLUME).ok()?)
    }

    /// Every MFT record that was ever used, in order. A bad one is an error, and the rest follow.
    pub fn mft_records(&self) -> MftRecords {
        MftRecords::new(self)
    }

    /// The changes in the USN journal, the oldest first. Its sparse start is not read.
    ///
    /// Fails with [`ErrorKind::NotFound`](crate::ErrorKind::NotFound) if the volume keeps none.
    pub fn usn_records(&self) -> Result<UsnRecords> {
        let (volume, absent) =
            (&self.0, || Error::not_found("the volume has no USN journal").in_format(FORMAT));
        if !volume.mft.record(number::EXTEND)?.header.is_directory() {
            return Err(absent());
        }
        let journal = volume.lookup(number::EXTEND, &"$UsnJrnl".into())?.ok_or_else(absent)?;
        let file = volume.mft.file(journal.id)?;
        volume.mft.required(&file, kind::DATA, "$J").map(UsnRecords::new)
    }

    /// Answers a question about an entry's file. The orphans' folder has none, nor has a mere name.
    fn ask<T: Default>(&self, node: &Node, question: impl FnOnce(&File) -> Result<T>) -> Result<T> {
        match node.id == self.0.orphans_id() || slack::is_name_only(node) {
            true => Ok(T::default()),
            false => question(&self.0.mft.file(node.id)?),
        }
    }

    fn file_of(&self, node: &Node) -> Result<File> {
        match slack::is_name_only(node) {
            true => {
                Err(Error::not_found("it is deleted, and only its name is left").in_format(FORMAT))
            }
            false => self.0.mft.file(node.id),
        }
    }
}

impl Volume {
    fn cluster_bitmap(&self) -> Result<&Bitmap> {
        let (mft, geometry) = (&self.mft, &self.mft.geometry);
        self.cluster_bitmap.get_or_load(|| {
            let bits = mft.required(&mft.file(number::BITMAP)?, kind::DATA, "")?;
            let bits = bits.paged(&mft.cache, BITMAP_PAGE_LEN);
            let (clusters, cluster_len) = (geometry.clusters(), geometry.cluster_len);
            Ok(Bitmap { bits, order: BitOrder::LowFirst, clusters, cluster_len, base: 0 })
        })
    }
}

impl Layer for Ntfs {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        space::verify(&self.0)
    }
}

impl FileSystem for Ntfs {
    fn root(&self) -> Result<Node> {
        let file = self.0.mft.file(number::ROOT);
        let root = file.and_then(|file| self.0.node(&file, file.names().next().as_ref()));
        let root = root.unwrap_or_else(|error| self.0.lost_folder(number::ROOT, "".into(), &error));
        Ok(Node { name: "".into(), kind: NodeKind::Directory, deletion: None, ..root })
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        if folder.deletion.is_some() {
            return Ok(Box::new(std::iter::empty()));
        }
        Ok(match Children::new(self, folder.id) {
            Ok(children) => Box::new(children),
            Err(fault) => salvage::children(self, folder.id, fault)?,
        })
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.0.contents(&self.file_of(file)?, View::Shown)
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        if folder.deletion.is_some() {
            return Ok(None);
        }
        match self.0.lookup(folder.id, name) {
            Err(_) if self.0.name_index(folder.id).is_err() => {
                let upcase = LazyCell::new(|| self.0.upcase());
                let is_alike = |node: &Node| upcase.are_alike(name, &node.name);
                find_by_name(self.children(folder)?, name, is_alike)
            }
            found => found,
        }
    }

    fn node(&self, id: u64) -> Result<Node> {
        let (volume, absent) = (&self.0, |cause| Error::not_found(cause).in_format(FORMAT));
        match id {
            number::ROOT => return self.root(),
            _ if id == volume.orphans_id() => return Ok(orphans_folder(id)),
            _ if id > volume.orphans_id() => {
                return Err(absent(format!("there is no MFT record {id}")));
            }
            _ => {}
        }
        let record = volume.mft.record(id)?;
        if let Some(base) = record.header.base() {
            return Err(absent(format!("MFT record {id} only extends record {}", base.number())));
        }
        let file = volume.mft.complete(record)?;
        volume.node(&file, file.link_names().next().as_ref())
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        deleted::children(&self.0, folder)
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        Ok(Box::new(self.ask(node, |file| Ok(streams::of(file, &self.0.mft)))?.into_iter()))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        self.0.link_target(&self.file_of(link)?)
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        self.ask(node, |file| details::of_file(file, &self.0))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.mft.geometry.cluster_len)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        self.ask(node, |file| self.0.extents(file))
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.0.contents(&self.file_of(file)?, View::Stored)
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(self.0.cluster_bitmap()?.clone().free_ranges())
    }
}

debug_as_layer!(Ntfs);
