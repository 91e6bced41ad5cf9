//! What several archives and documents use. None of this is a format.

pub(super) mod bitmap;
pub(super) mod catalog;
pub(super) mod compact;
pub(super) mod executable;
pub(super) mod help_store;
pub(super) mod listing;
pub(super) mod packed_file;
pub(super) mod paths;
pub(super) mod resource;
pub(super) mod window;
