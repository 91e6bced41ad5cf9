//! Images that are known by sight, and not read.

use crate::format::{Rank, Role, Unread};
use crate::{Format, Probe};

pub(crate) fn formats() -> Vec<Format> {
    let named =
        |name, probe| Format::unread(name, Role::Image, Unread::Unknown, Rank::Remark, probe);
    vec![
        named("an Android sparse image", |it: &Probe<'_>| {
            it.begins_with(&[b"\x3a\xff\x26\xed\x01\0"])
        }),
        named("an AFF image", |it| it.begins_with(&[b"AFF10\r\n\0"])),
    ]
}
