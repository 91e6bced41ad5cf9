//! Archives and documents. Each opens as a tree of its members, through [`FileSystem`].
//!
//! [`FileSystem`]: crate::FileSystem

pub mod annotation;
pub mod bookmark;
mod budget;
mod compact;
pub mod ewf_logical;
mod help_store;
pub mod kwaj;
mod markup;
mod packed_file;
pub mod plist;
pub mod shg;
pub mod szdd;
pub mod winhelp;
