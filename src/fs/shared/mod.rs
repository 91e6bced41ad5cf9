//! What several file systems use. None of this is a format.

pub(crate) mod bitmap;
pub(crate) mod boot_sector;
pub(crate) mod btree;
pub(crate) mod clusters;
pub(crate) mod decmpfs;
pub(crate) mod file_attributes;
pub(crate) mod ledger;
pub(crate) mod mac;
pub(crate) mod node;
pub(crate) mod once;
pub(crate) mod resolver;
pub(crate) mod strays;
pub(crate) mod unix;
pub(crate) mod upcase;
