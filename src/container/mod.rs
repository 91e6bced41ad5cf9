//! Archives and documents. Each opens as a tree of its members, through [`FileSystem`].
//!
//! [`FileSystem`]: crate::FileSystem

pub mod ewf_logical;
pub mod plist;
