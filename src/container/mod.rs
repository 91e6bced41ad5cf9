//! Archives and documents. Each opens as a tree of its members, through [`FileSystem`].
//!
//! [`FileSystem`]: crate::FileSystem

pub mod annotation;
pub mod binhex;
pub mod bookmark;
mod budget;
mod compact;
pub mod ewf_logical;
mod executable;
mod help_store;
pub mod hssp;
pub mod kwaj;
pub mod le;
mod listing;
mod markup;
mod packed_file;
pub mod pif;
pub mod plist;
pub mod res;
mod resource;
pub mod shg;
pub mod szdd;
pub mod w3;
pub mod w4;
pub mod whx;
pub mod winhelp;
