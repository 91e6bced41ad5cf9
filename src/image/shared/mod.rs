//! What several images use. None of this is a format.

pub(crate) mod any_image;
pub(super) mod apple_encryption;
pub(super) mod apple_file;
pub(crate) mod imager_log;
pub(super) mod text;
pub(super) mod virtual_disk;
