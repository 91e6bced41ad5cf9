//! Text as evidence stores it, and as it is made safe to show.

pub(crate) mod charset;
pub(crate) mod code_page;
pub(crate) mod iso8601;
pub(crate) mod json;
pub(crate) mod json_line;
pub(crate) mod lines;
mod mac_code_pages;
pub(crate) mod markup;
pub(crate) mod percent;
pub(crate) mod plist;
pub(crate) mod sample;
pub(crate) mod unicode;
pub(crate) mod xml;
