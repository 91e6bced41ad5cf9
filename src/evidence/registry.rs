//! Every format that is built in.

use crate::{Format, container, fs, image, volume};

impl Format {
    /// Every format that is built in.
    pub fn built_in() -> Vec<Self> {
        read()
    }
}

/// Those that are read, and those that are only named.
pub(super) fn all() -> Vec<Format> {
    let (images, containers) = (image::unread::formats(), container::unread::formats());
    [read(), fs::unread::formats(), volume::unread::formats(), images, containers].concat()
}

/// The order only breaks a tie between claims of one rank.
fn read() -> Vec<Format> {
    let [gzip, xz, zstd, bzip2] = image::compressed::formats();
    vec![
        image::raw::format(),
        image::adcrypt::format(),
        image::splitraw::format(),
        image::ewf::format(),
        image::diskcopy::format(),
        image::ewf::version2::format(),
        image::vhd::format(),
        image::vhdx::format(),
        image::qcow::format(),
        image::vmdk::format(),
        image::vdi::format(),
        image::pdi::format(),
        image::sparseimage::format(),
        image::udif::format(),
        image::sparsebundle::format(),
        image::asif::format(),
        image::rawcd::format(),
        gzip,
        xz,
        zstd,
        bzip2,
        container::ewf_logical::format(),
        container::ad1::format(),
        container::plist::format(),
        container::winhelp::format(),
        container::annotation::format(),
        container::bookmark::format(),
        container::shg::format(),
        container::szdd::format(),
        container::kwaj::format(),
        container::res::format(),
        container::pif::format(),
        container::le::format(),
        container::w3::format(),
        container::w4::format(),
        container::binhex::format(),
        container::hssp::format(),
        container::whx::format(),
        container::tar::format(),
        // These three claim the same files. Of the first two, each declines what is the other's.
        container::aff4_logical::format(),
        image::aff4::format(),
        container::zip::format(),
        // Every other cover can show through a member of an array.
        volume::md::format(),
        volume::luks::format(),
        volume::corestorage::format(),
        volume::bitlocker::format(),
        volume::vss::format(),
        volume::gpt::format(),
        volume::apm::format(),
        volume::bsd::format(),
        volume::mbr::format(),
        volume::ldm::format(),
        volume::lvm::format(),
        fs::ntfs::format(),
        fs::exfat::format(),
        fs::fat::format(),
        fs::ext::format(),
        fs::xfs::format(),
        fs::apfs::format(),
        fs::hfs::plus_format(),
        fs::hfs::format(),
        fs::mfs::format(),
        fs::squashfs::format(),
        // A bridge disc shows UDF, since the two have the same ranks.
        fs::udf::format(),
        fs::iso9660::format(),
        fs::btrfs::format(),
    ]
}
