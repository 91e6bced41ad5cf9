//! Disk images: containers that decode to the bytes of a disk.

pub mod aff4;
pub mod asif;
pub mod compressed;
pub mod diskcopy;
pub mod ewf;
pub mod pdi;
pub mod qcow;
pub mod raw;
pub mod rawcd;
pub mod sparsebundle;
pub mod sparseimage;
pub mod splitraw;
pub mod udif;
pub mod vdi;
pub mod vhd;
pub mod vhdx;
pub mod vmdk;

pub(crate) mod adcrypt;
pub(crate) mod shared;
pub(crate) mod unread;

pub use shared::virtual_disk::DiskType;

use crate::format::Disc;
use crate::{ByteSource, Digest, Layer};

/// A disk that is decoded from a container. Its [`ByteSource`] is the disk.
pub trait ImageFormat: ByteSource + Layer {
    /// The size of a sector, if the container states it.
    fn sector_size(&self) -> Option<u32> {
        None
    }

    /// The digests of the whole disk that the container stores.
    fn stored_digests(&self) -> Vec<Digest> {
        Vec::new()
    }
}

/// What `image` records of an optical disc. [`ImageFormat`] is public, and has no place for it.
pub(crate) fn disc_in(image: &dyn Layer) -> Disc {
    let of_ewf = || Disc { session_starts: ewf::session_starts(image), whole_sectors: None };
    image.downcast_ref::<rawcd::RawCd>().map_or_else(of_ewf, |cd| cd.disc.clone())
}
