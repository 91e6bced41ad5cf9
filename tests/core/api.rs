//! The shape of the public API, and that it can be extended from outside.

use sondage::container::{annotation, binhex, bookmark, ewf_logical, hssp, kwaj, le, pif, plist};
use sondage::container::{res, shg, szdd, w3, w4, whx, winhelp};
use sondage::fs::{self, Node, NodeKind, Nodes};
use sondage::fs::{apfs, btrfs, exfat, ext, fat, hfs, iso9660, mfs, ntfs};
use sondage::image::{diskcopy, ewf, pdi, qcow, raw, sparsebundle, sparseimage, splitraw};
use sondage::image::{udif, vdi, vhd, vhdx, vmdk};
use sondage::volume::{self, apm, gpt, mbr};
use sondage::*;

/// These fail to compile, rather than to run.
macro_rules! handles {
    ($($type:ty),+ $(,)?) => {
        const _: () = {
            const fn handle<T: Clone + Send + Sync + std::fmt::Debug + 'static>() {}
            $(handle::<$type>();)+
        };
    };
}

handles! {
    Evidence, Entry, Source, Reader, Input, OpenOptions, Job, Format, Error, Finding, Properties,
    sondage::Choice, sondage::Location, sondage::Run, Name, Digest, Damage, Hashed, Notice, Verification, Check, Snapshot, Node, fs::Stream,
    volume::Volume, apm::Apm, gpt::Gpt, mbr::Mbr,
    sondage::image::compressed::Compressed, diskcopy::DiskCopy, ewf::Ewf, pdi::Pdi, qcow::Qcow, raw::Raw, sparsebundle::SparseBundle,
    sparseimage::SparseImage, splitraw::SplitRaw, udif::Udif, vdi::Vdi, vhd::Vhd, vhdx::Vhdx,
    vmdk::Vmdk, apfs::Apfs, apfs::ApfsVolume, btrfs::Btrfs, exfat::ExFat, ext::Ext, fat::Fat,
    hfs::Hfs, iso9660::Iso9660, mfs::Mfs, ntfs::Ntfs, annotation::Annotations, binhex::BinHex,
    bookmark::Bookmarks, ewf_logical::EwfLogical, hssp::Hssp, kwaj::Kwaj, le::Le, pif::Pif,
    plist::Plist, res::Res, shg::Shg, szdd::Szdd, w3::W3, w4::W4, whx::Whx, winhelp::WinHelp,
    sondage::container::aff4_logical::Aff4Logical, sondage::image::aff4::Aff4,
    sondage::container::ad1::Ad1, sondage::image::asif::Asif,
    volume::bsd::Bsd, sondage::image::rawcd::RawCd, fs::squashfs::Squashfs, fs::btrfs::Btrfs,
    container::tar::Tar, container::zip::Zip,
    fs::udf::Udf, fs::xfs::Xfs,
}

#[cfg(all(feature = "mount", target_os = "linux"))]
handles!(Mount);

const _: () = {
    const fn shareable<T: Send + Sync + 'static>() {}
    shareable::<Walk>();
    shareable::<HostResolver>();
    shareable::<ntfs::MftRecords>();
    shareable::<ntfs::UsnRecords>();
};

/// Folders inside each other without end, and in each a file that holds the same.
struct Endless(Source);

impl Layer for Endless {
    fn format(&self) -> &'static str {
        "endless"
    }
}

impl FileSystem for Endless {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(0, "".into(), NodeKind::Directory, 0))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let below = Node::new(folder.id() + 2, "d".into(), NodeKind::Directory, 0);
        let file = Node::new(folder.id() + 1, "f".into(), NodeKind::File, self.0.len());
        Ok(Box::new([below, file].into_iter().map(Ok)))
    }

    fn data(&self, _: &Node) -> Result<Source> {
        Ok(self.0.clone())
    }
}

#[test]
fn a_format_of_ones_own_is_detected_and_held_to_the_limits() {
    let probe = |probe: &Probe<'_>| Confidence::Certain.when(probe.has(0, b"ENDLESS"));
    let format = Format::container("endless", "", probe, |it| Ok(Endless(it.source().clone())));
    let evidence =
        OpenOptions::new().register(format).open_source(Source::from_bytes(b"ENDLESS")).unwrap();
    assert_eq!(evidence.entry("/d/f/d/d/f").unwrap().read().unwrap(), b"ENDLESS");

    let too_deep: Vec<Error> = evidence.walk().filter_map(Result::err).collect();
    assert_eq!(too_deep.len(), 1);
    assert!(too_deep[0].to_string().contains(Limit::FolderDepth.name()));
    let too_nested = evidence.entry(&"/f".repeat(20)).unwrap_err();
    assert!(too_nested.to_string().contains(Limit::Nesting.name()));
}

#[test]
fn the_docs_list_every_format_and_every_limit() {
    let (formats, limits) =
        (include_str!("../../docs/formats.md"), include_str!("../../docs/damaged-input.md"));
    for format in Format::built_in() {
        assert!(formats.contains(&format!("`{}`", format.name())), "{}", format.name());
    }
    for limit in Limit::ALL {
        assert!(limits.contains(&format!("| `{limit}` |")), "{limit}");
    }
}
