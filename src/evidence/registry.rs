//! Every format that is built in.

use crate::{Format, Source, container, fs, image, volume};

impl Format {
    /// Every format that is built in.
    pub fn built_in() -> Vec<Self> {
        built_in()
    }
}

fn built_in() -> Vec<Format> {
    vec![
        image::raw::format(),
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
        container::ewf_logical::format(),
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
        volume::gpt::format(),
        volume::apm::format(),
        fs::ntfs::format(),
        fs::exfat::format(),
        fs::fat::format(),
        volume::mbr::format(),
        fs::ext::format(),
        fs::apfs::format(),
        fs::hfs::plus_format(),
        fs::hfs::format(),
        fs::mfs::format(),
        fs::iso9660::format(),
    ]
}

/// The number that a file gives itself, in the formats whose every segment opens the whole set.
pub(super) fn segment_number(file: &Source) -> Option<u32> {
    image::ewf::stated_segment_number(file)
}
