//! Every format that is built in.

use super::Format;
use crate::{Confidence, fs, image, volume};

/// Of two formats that are equally sure of a file, the earlier one is tried first.
#[rustfmt::skip]
pub(super) fn built_in() -> Vec<Format> {
    vec![
        Format::image(image::raw::FORMAT, "Raw disk, block device or any other file", |_| Confidence::No, image::raw::Raw::open),
        Format::image(image::splitraw::FORMAT, "Raw disk in numbered pieces (.000, .001, .aa)", image::splitraw::probe, image::splitraw::SplitRaw::open),
        Format::image(image::ewf::FORMAT, "Expert Witness image (E01, S01)", image::ewf::probe, image::ewf::Ewf::open),
        Format::image(image::diskcopy::FORMAT, "DiskCopy 4.2 floppy image", image::diskcopy::probe, image::diskcopy::DiskCopy::open),

        // Archives and documents.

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
