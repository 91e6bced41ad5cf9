//! What several volume systems use. None of this is a format.

pub(crate) mod boot_record;
pub(crate) mod table;
