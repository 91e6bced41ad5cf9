//! Archives and documents that are known by sight, and not read.

use crate::format::{Rank, Role, Unread};
use crate::{Format, Probe};

pub(crate) fn formats() -> Vec<Format> {
    let named =
        |name, probe| Format::unread(name, Role::Container, Unread::Unknown, Rank::Remark, probe);
    vec![
        named("a Windows image (WIM)", |it: &Probe<'_>| {
            it.begins_with(&[b"MSWIM\0\0\0", b"WLPWM\0\0\0"])
        }),
        named("a 7z archive", |it| it.begins_with(&[b"7z\xbc\xaf\x27\x1c"])),
        named("a RAR archive", |it| it.begins_with(&[b"Rar!\x1a\x07"])),
        named("a cabinet (CAB)", |it| it.begins_with(&[b"MSCF\0\0\0\0"])),
        named("Microsoft QuickHelp", |it| it.begins_with(&[b"LN\x02\0"])),
        named("OS/2 help", |it| it.begins_with(&[b"HSP\x01\x9b\0", b"HSP\x10\x9b\0"])),
    ]
}
