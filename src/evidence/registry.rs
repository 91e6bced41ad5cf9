//! Every format that is built in.

use std::sync::Arc;

use super::Format;
use super::format::{Opened, Role};
use crate::{Confidence, Input, Probe, Result, Source, container, fs, image, volume};

/// Of two formats that are equally sure of a file, the earlier one is tried first.
#[rustfmt::skip]
pub(super) fn built_in() -> Vec<Format> {
    vec![
        Format::image(image::raw::FORMAT, "Raw disk, block device or any other file", |_| Confidence::No, image::raw::Raw::open),
        Format::image(image::splitraw::FORMAT, "Raw disk in numbered pieces (.000, .001, .aa)", image::splitraw::probe, image::splitraw::SplitRaw::open),
        Format::image(image::ewf::FORMAT, "Expert Witness image (E01, S01)", image::ewf::probe, image::ewf::Ewf::open),
        Format::image(image::diskcopy::FORMAT, "DiskCopy 4.2 floppy image", image::diskcopy::probe, image::diskcopy::DiskCopy::open),
        Format::image(image::ewf::version2::FORMAT, "Expert Witness image, version 2 (Ex01)", image::ewf::version2::probe, image::ewf::Ewf::open),
        // A fixed VHD begins with whatever its guest wrote, so it comes before the other signatures.
        Format::image(image::vhd::FORMAT, "Virtual PC and Windows virtual hard disk", image::vhd::probe, image::vhd::Vhd::open),
        Format::image(image::vhdx::FORMAT, "Hyper-V virtual hard disk", image::vhdx::probe, image::vhdx::Vhdx::open),
        Format::image(image::qcow::FORMAT, "QEMU copy-on-write image, versions 1 to 3", image::qcow::probe, image::qcow::Qcow::open),
        Format::image(image::vmdk::FORMAT, "VMware virtual disk", image::vmdk::probe, image::vmdk::Vmdk::open),
        Format::image(image::vdi::FORMAT, "VirtualBox disk image", image::vdi::probe, image::vdi::Vdi::open),
        Format::image(image::pdi::FORMAT, "Parallels disk, as a bundle or one file", image::pdi::probe, image::pdi::Pdi::open).in_bundle(image::pdi::DESCRIPTOR_NAME),
        apple_file(image::sparseimage::FORMAT, "Apple sparse image", image::sparseimage::probe),
        apple_file(image::udif::FORMAT, "Apple disk image (DMG)", image::udif::probe),
        Format::image(image::sparsebundle::FORMAT, "Apple sparse bundle", image::sparsebundle::probe, image::sparsebundle::SparseBundle::open).in_bundle(image::sparsebundle::DESCRIPTION),

        // Archives and documents.
        Format::container(container::ewf_logical::FORMAT, "EnCase logical evidence (L01, Lx01)", container::ewf_logical::probe, container::ewf_logical::EwfLogical::open),
        Format::container(container::plist::FORMAT, "Property list: XML, binary or ASCII", container::plist::probe, container::plist::Plist::open),
        Format::container(container::winhelp::FORMAT, "Windows help (HLP, MVB, GID)", container::winhelp::probe, container::winhelp::WinHelp::open),
        Format::container(container::annotation::FORMAT, "WinHelp annotations (ANN)", container::annotation::probe, container::annotation::Annotations::open),
        Format::container(container::bookmark::FORMAT, "WinHelp bookmarks (BMK)", container::bookmark::probe, container::bookmark::Bookmarks::open),
        Format::container(container::shg::FORMAT, "WinHelp picture (SHG, MRB)", container::shg::probe, container::shg::Shg::open),
        Format::container(container::szdd::FORMAT, "File compressed by COMPRESS.EXE (SZDD, SZ)", container::szdd::probe, container::szdd::Szdd::open),
        Format::container(container::kwaj::FORMAT, "Compressed file of Microsoft setup disks (KWAJ)", container::kwaj::probe, container::kwaj::Kwaj::open),
        Format::container(container::res::FORMAT, "Compiled Windows resources, 16-bit and 32-bit", container::res::probe, container::res::Res::open),
        Format::container(container::pif::FORMAT, "Program information file", container::pif::probe, container::pif::Pif::open),
        Format::container(container::le::FORMAT, "Linear executable, such as a VxD", container::le::probe, container::le::Le::open),
        Format::container(container::w3::FORMAT, "Library of VxDs (WIN386.EXE)", container::w3::probe, container::w3::W3::open),
        Format::container(container::w4::FORMAT, "Packed library of VxDs (VMM32.VXD)", container::w4::probe, container::w4::W4::open),
        Format::container(container::binhex::FORMAT, "BinHex 4.0 text of Macintosh files", container::binhex::probe, container::binhex::BinHex::open),
        Format::container(container::hssp::FORMAT, "HSSP archive, versions 1 to 7", container::hssp::probe, container::hssp::Hssp::open),
        Format::new(container::whx::FORMAT, "WinHex backup of a file or of sectors", Role::Container, container::whx::probe, open_whx),

        // Partition tables with a signature of their own.
        Format::volume_system(volume::gpt::FORMAT, "GUID partition table", volume::gpt::probe, volume::gpt::Gpt::open),
        Format::volume_system(volume::apm::FORMAT, "Apple partition map", volume::apm::probe, volume::apm::Apm::open),

        // File systems with a boot sector, whose bytes can pass for an MBR.
        Format::file_system(fs::ntfs::FORMAT, "NTFS", fs::ntfs::probe, fs::ntfs::Ntfs::open),
        Format::file_system(fs::exfat::FORMAT, "exFAT", fs::exfat::probe, fs::exfat::ExFat::open),
        Format::file_system(fs::fat::FORMAT, "FAT12, FAT16 and FAT32", fs::fat::probe, fs::fat::Fat::open),

        Format::volume_system(volume::mbr::FORMAT, "Master boot record", volume::mbr::probe, volume::mbr::Mbr::open),

        // File systems whose signature can outlive a new partition table, or lie beside one.
        Format::file_system(fs::ext::FORMAT, "Linux ext2, ext3 and ext4", fs::ext::probe, fs::ext::Ext::open),
        Format::file_system(fs::apfs::FORMAT, "Apple File System", fs::apfs::probe, fs::apfs::Apfs::open),
        Format::file_system(fs::hfs::PLUS_FORMAT, "HFS+ and HFSX", fs::hfs::probe_plus, fs::hfs::Hfs::open_plus),
        Format::file_system(fs::hfs::FORMAT, "Hierarchical File System of classic Mac OS", fs::hfs::probe, fs::hfs::Hfs::open_classic),
        Format::file_system(fs::mfs::FORMAT, "Macintosh File System", fs::mfs::probe, fs::mfs::Mfs::open),
        Format::file_system(fs::iso9660::FORMAT, "ISO 9660, with Joliet and Rock Ridge", fs::iso9660::probe, fs::iso9660::Iso9660::open),
    ]
}

/// The number that a file gives itself, in the formats whose every segment opens the whole set.
pub(super) fn segment_number(file: &Source) -> Option<u32> {
    image::ewf::stated_segment_number(file)
}

/// An image that, once decrypted, can prove to be in Apple's other one-file format.
fn apple_file(
    name: &'static str,
    about: &'static str,
    probe: fn(&Probe<'_>) -> Confidence,
) -> Format {
    Format::new(name, about, Role::Image, probe, move |input| {
        image::apple_file::open(input, name).map(Opened::Image)
    })
}

/// A backup of sectors is a disk, and one of a file is a tree.
fn open_whx(input: &Input) -> Result<Opened> {
    let backup = Arc::new(container::whx::Whx::open(input)?);
    Ok(if backup.sectors().is_some() { Opened::Image(backup) } else { Opened::Files(backup) })
}
