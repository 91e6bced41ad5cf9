//! What the local headers say beside the directory: other values, or further members.

use std::ops::Range;

use super::layout::{Flags, LOCAL, LocalHeader};
use super::overlap::least_end;
use super::{Archive, FORMAT, Member};
use crate::container::shared::window::Window;
use crate::{Check, Error, Name, Result, Verdict, interrupt};

const MOST_NAMED: usize = 10;

/// The stretches that no member and no directory accounts for, and that could hold a header.
pub(super) fn gaps(archive: &Archive) -> Result<Vec<Range<u64>>> {
    let Some(ending) = &archive.ending else { return Ok(Vec::new()) };
    let (mut window, len) = (Window::new(&archive.parts.whole), archive.parts.whole.len());
    let mut used = vec![ending.directory.start..len - ending.trailing, len..len];
    for member in archive.members() {
        let member = member?;
        let Ok(start) = archive.place_of(&member) else { continue };
        let header = window.record::<LocalHeader>(start).ok().filter(|it| it.mark == LOCAL);
        let tail_len = header.map_or(0, |header| header.whole_len() - size_of_val(&header));
        used.push(start..least_end(&member, start).saturating_add(tail_len as u64));
    }
    used.sort_unstable_by_key(|range| range.start);
    let (mut gaps, mut reached) = (Vec::new(), 0);
    for range in used {
        if range.start.min(len).saturating_sub(reached) > size_of::<LocalHeader>() as u64 {
            gaps.push(reached..range.start.min(len));
        }
        reached = reached.max(range.end);
    }
    Ok(gaps)
}

/// A program that reads the archive as a stream would see what the local headers say.
pub(super) fn compare_headers(archive: &Archive, unlisted: u32) -> Check {
    let (mut count, mut faults) = (0, Vec::new());
    for member in archive.members().take_while(|_| interrupt::check().is_ok()) {
        let compared = member.and_then(|member| {
            let name = Name::from_bytes(member.name());
            compare(archive, &member).map_err(|error| error.context(crate::LinkTarget::from(name)))
        });
        if let Err(error) = compared {
            count += 1;
            faults.extend((count <= MOST_NAMED).then(|| error.cause().to_owned()));
        }
    }
    let verdict = if count == 0 { Verdict::Passed } else { Verdict::Failed };
    let mut remarks = vec![format!("{count} of {} differ from the directory", archive.count())];
    remarks.extend(faults);
    remarks
        .extend((unlisted > 0).then(|| {
            format!("{unlisted} more are not in the directory, and --deleted lists them")
        }));
    Check::new(FORMAT, "local headers", verdict, remarks.join("; "))
}

fn compare(archive: &Archive, central: &Member) -> Result<()> {
    let local = archive.local_header(central)?;
    let with_slashes = |byte: &u8| if *byte == b'\\' { b'/' } else { *byte };
    let [own, other] = [central, &local].map(|member| member.name().iter().map(with_slashes));
    let field = match local.has(Flags::STREAMED) {
        _ if own.ne(other) => "name",
        _ if local.common.method != central.common.method => "method",
        false if local.sizes != central.sizes => "size or CRC",
        _ => return Ok(()),
    };
    Err(Error::malformed(format_args!("the local header has another {field}")))
}
