//! Archives and documents. Each opens as a tree of its members, through [`FileSystem`].
//!
//! [`FileSystem`]: crate::FileSystem

pub mod ad1;
pub mod aff4_logical;
pub mod annotation;
pub mod binhex;
pub mod bookmark;
pub mod ewf_logical;
pub mod hssp;
pub mod kwaj;
pub mod le;
pub mod pif;
pub mod plist;
pub mod res;
pub mod shg;
pub mod szdd;
pub mod tar;
pub mod w3;
pub mod w4;
pub mod whx;
pub mod winhelp;
pub mod zip;

mod shared;
pub(crate) mod unread;
