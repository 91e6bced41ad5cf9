//! Disk images: containers that decode to the bytes of a disk.

pub mod diskcopy;
pub mod ewf;
pub mod raw;
pub mod splitraw;

use std::sync::Arc;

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

    /// The image that holds what this one does not.
    fn parent(&self) -> Option<Arc<dyn Layer>> {
        None
    }
}
