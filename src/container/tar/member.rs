//! One member: its header, and the extensions that come before it.

use std::ops::Range;

use super::FORMAT;
use super::header::{BLOCK_LEN, Block, Header, MoreRuns, SparseRun, flag};
use super::pax::{self, Pax};
use crate::container::shared::window::Window;
use crate::fs::NodeKind;
use crate::limit::Limits;
use crate::record::{is_zero, until_nul};
use crate::{Error, Limit, LinkTarget, Name, Properties, Result, Times, Timestamp, Value};

const LONGEST_PATH: usize = 64 << 10;
/// Parsed, a table of short records or runs takes up to this many times its size.
const GROWTH: u64 = 8;

pub(super) struct Member {
    pub(super) header: Header,
    pub(super) pax: Pax,
    pub(super) path: Vec<u8>,
    pub(super) target: Vec<u8>,
    /// The sparse map of the old GNU form.
    pub(super) runs: Vec<SparseRun>,
    pub(super) stored: Range<u64>,
}

/// What a global header says of all the members after it.
#[derive(Clone, Copy, Default)]
pub(super) struct Defaults {
    times: Times,
    uid: Option<u32>,
    gid: Option<u32>,
}

impl Defaults {
    pub(super) fn changed_by(self, pax: &Pax) -> Self {
        let times = Times {
            modified: pax.time("mtime").or(self.times.modified),
            accessed: pax.time("atime").or(self.times.accessed),
            changed: pax.time("ctime").or(self.times.changed),
            created: pax.time("LIBARCHIVE.creationtime").or(self.times.created),
        };
        Self { times, uid: pax.number("uid").or(self.uid), gid: pax.number("gid").or(self.gid) }
    }
}

/// Reads the headers of one member.
pub(super) struct Reading<'a> {
    pub(super) window: &'a mut Window,
    pub(super) limits: &'a Limits,
    /// The next block. After an error, the first that is not known to belong to the member.
    pub(super) at: u64,
    /// Whether the error is that of an extension, whose member is still to come.
    pub(super) has_lost_extension: bool,
}

impl Reading<'_> {
    /// A label and a global header are members of their own here.
    pub(super) fn member(&mut self) -> Result<Member> {
        let (mut pax, mut long_path, mut long_target) = (Pax::default(), None, None);
        let (header, place) = loop {
            let place = self.at;
            let header = Header::checked(self.window.bytes(place, BLOCK_LEN)?);
            let header = header.ok_or_else(|| corrupt(place, "a header's checksum is wrong"))?;
            match header.flag {
                flag::PAX | flag::SOLARIS_PAX => pax = Pax::parse(self.extension(&header)?),
                flag::LONG_PATH => long_path = Some(self.extension(&header)?),
                flag::LONG_TARGET => long_target = Some(self.extension(&header)?),
                flag::SOLARIS_ACL => _ = self.extension(&header)?,
                flag::GLOBAL_PAX => {
                    let pax = Pax::parse(self.extension(&header)?);
                    let (path, target, runs) = Default::default();
                    return Ok(Member {
                        header,
                        pax,
                        path,
                        target,
                        runs,
                        stored: self.at..self.at,
                    });
                }
                _ => break (header, place),
            }
        };
        self.at = place + BLOCK_LEN as u64;
        let path = pax.get("GNU.sparse.name").or(pax.get("path")).or(long_path.as_deref());
        let path = path.map_or_else(|| header.path(), |path| until_nul(path).to_vec());
        let target = pax.get("linkpath").or(long_target.as_deref()).unwrap_or(&header.target);
        let (target, runs) = (until_nul(target).to_vec(), self.runs(&header)?);
        let len = match pax.get("size") {
            Some(digits) => pax::decimal(digits),
            None => header.len.get(),
        };
        let len = len.ok_or_else(|| corrupt(place, "a member's size is no number"))?;
        let len = if self.has_data(&header, len) { len } else { 0 };
        let stored = self.step_over(len)?;
        match path.len().max(target.len()) {
            ..=LONGEST_PATH => Ok(Member { header, pax, path, target, runs, stored }),
            len => Err(corrupt(place, format_args!("a path has {len} bytes"))),
        }
    }

    fn extension(&mut self, header: &Header) -> Result<Vec<u8>> {
        let place = self.at;
        self.at += BLOCK_LEN as u64;
        self.has_lost_extension = header.flag != flag::GLOBAL_PAX;
        let len: u64 = header.len.get().ok_or_else(|| corrupt(place, "a size is no number"))?;
        let what = "the parsed size of an extended header";
        self.limits.check(Limit::TableSize, len.saturating_mul(GROWTH), what)?;
        let stored = self.step_over(len)?;
        let bytes = self.window.bytes(stored.start, len as usize)?.to_vec();
        self.has_lost_extension = false;
        Ok(bytes)
    }

    fn runs(&mut self, header: &Header) -> Result<Vec<SparseRun>> {
        let Some(gnu) = header.gnu().filter(|_| header.flag == flag::SPARSE) else {
            return Ok(Vec::new());
        };
        let (mut runs, mut has_more) = (gnu.runs.to_vec(), gnu.has_more_runs != 0);
        while has_more {
            let held = size_of_val(&*runs) as u64 * GROWTH;
            self.limits.check(Limit::TableSize, held, "the parsed size of a sparse map")?;
            let more: MoreRuns = self.window.record(self.at)?;
            runs.extend(more.runs);
            (has_more, self.at) = (more.has_more_runs != 0, self.at + BLOCK_LEN as u64);
        }
        runs.retain(|[_, len]| !len.is_blank());
        Ok(runs)
    }

    /// Some writers give links and folders a size and no data, and pax lets a hard link have both.
    fn has_data(&mut self, header: &Header, len: u64) -> bool {
        let is_data = |block: Block| !is_zero(&block) && Header::checked(&block).is_none();
        match header.flag {
            flag::HARD_LINK => len > 0 && self.window.record(self.at).is_ok_and(is_data),
            flag::SYMLINK..=flag::FIFO => false,
            _ => true,
        }
    }

    fn step_over(&mut self, len: u64) -> Result<Range<u64>> {
        let start = self.at;
        let end =
            start.checked_add(len).and_then(|end| end.checked_next_multiple_of(BLOCK_LEN as u64));
        self.at = end.ok_or_else(|| corrupt(start, format_args!("no member has {len} bytes")))?;
        Ok(start..start + len)
    }
}

fn corrupt(place: u64, cause: impl std::fmt::Display) -> Error {
    Error::corrupt(FORMAT, place, cause)
}

impl Member {
    pub(super) fn stored_len(&self) -> u64 {
        self.stored.end - self.stored.start
    }

    /// A type that is not known is a file, as POSIX asks.
    pub(super) fn kind(&self) -> NodeKind {
        match self.header.flag {
            flag::SYMLINK => NodeKind::Symlink,
            flag::CHAR_DEVICE => NodeKind::CharDevice,
            flag::BLOCK_DEVICE => NodeKind::BlockDevice,
            flag::FIFO => NodeKind::Fifo,
            flag::FOLDER | flag::DUMPED_FOLDER => NodeKind::Directory,
            _ if self.stored.is_empty() && self.path.ends_with(b"/") => NodeKind::Directory,
            _ => NodeKind::File,
        }
    }

    /// Whether its contents are those of the member that its target names.
    pub(super) fn is_hard_link(&self) -> bool {
        self.header.flag == flag::HARD_LINK && self.stored.is_empty()
    }

    /// Whether its target is what writers put in the header when the true one is in an extension.
    pub(super) fn may_lack_long_target(&self) -> bool {
        let field = &self.header.target;
        self.target == until_nul(field)
            && (self.target.len() + 1 >= field.len() || self.target.starts_with(b"././@Long"))
    }

    /// The times, the owner and the group.
    pub(super) fn metadata(&self, defaults: Defaults) -> (Times, Option<(u32, u32)>) {
        let (Defaults { times, uid, gid }, header) = (defaults.changed_by(&self.pax), &self.header);
        let or_stored =
            |time: Option<_>, stored: Option<_>| time.or(stored.map(Timestamp::from_unix));
        let [accessed, changed] = header.accessed_and_changed();
        let times = Times {
            modified: or_stored(times.modified, header.modified.signed()),
            accessed: or_stored(times.accessed, accessed),
            changed: or_stored(times.changed, changed),
            ..times
        };
        (times, uid.or(header.uid.get()).zip(gid.or(header.gid.get())))
    }

    pub(super) fn details(&self) -> Properties {
        let header = &self.header;
        let owner = |key, stored| {
            let stored = Some(until_nul(stored)).filter(|it| header.has_magic() && !it.is_empty());
            self.pax.get(key).or(stored).map(printed)
        };
        let is_device = matches!(header.flag, flag::CHAR_DEVICE | flag::BLOCK_DEVICE);
        let device = |key, index: usize| {
            self.pax.number::<u64>(key).or(header.device[index].get()).filter(|_| is_device)
        };
        Properties::new()
            .with("stored_path", printed(&self.path))
            .with("type_flag", printed(&[header.flag]))
            .with_some("hard_link_to", self.is_hard_link().then(|| printed(&self.target)))
            .with_some("user", owner("uname", &header.user))
            .with_some("group", owner("gname", &header.group))
            .with_device(device("SCHILY.devmajor", 0).zip(device("SCHILY.devminor", 1)))
            .with_some("pax", self.pax_records())
    }

    /// Those that are neither attributes nor a sparse map.
    pub(super) fn pax_records(&self) -> Option<Value> {
        let shown = self.pax.records().filter(|(key, value)| {
            !key.starts_with(b"GNU.sparse.") && pax::attribute(key, value).is_none()
        });
        let records: Properties =
            shown.map(|(key, value)| (printed(key), printed(value))).collect();
        (!records.is_empty()).then(|| records.into())
    }
}

pub(super) fn printed(text: &[u8]) -> String {
    LinkTarget::from(Name::from_bytes(text)).to_string()
}
