//! One file of a set: a ZIP archive with a name, and the statements that it makes.

use memchr::memmem;

use super::FORMAT;
use super::graph::Graph;
use crate::container::zip::{Archive, Member};
use crate::finding::Findings;
use crate::record::until_nul;
use crate::text::percent::unescape;
use crate::{Error, Input, Probe, Result};

const DESCRIPTION: &str = "container.description";
const METADATA: &str = "information.turtle";
const VERSION: &str = "version.txt";
const SCHEME: &str = "aff4://";
const ESCAPED_SCHEME: &str = "aff4%3A%2F%2F";
const LONGEST_NOTE: u64 = 4096;
/// Far enough for the name of the member after `version.txt`.
pub(super) const PROBED_LEN: usize = 1024;

/// Whether the file is a volume, by the name of its first member or else by its comment.
pub(crate) fn is_volume(probe: &Probe<'_>) -> bool {
    let head = &probe.head()[..probe.head().len().min(PROBED_LEN)];
    let is_own = |name: &[u8]| {
        [DESCRIPTION, METADATA].iter().any(|own| name == own.as_bytes())
            || [SCHEME, ESCAPED_SCHEME].iter().any(|scheme| name.starts_with(scheme.as_bytes()))
            || name == VERSION.as_bytes() && memmem::find(head, DESCRIPTION.as_bytes()).is_some()
    };
    let first = Archive::first_name(head);
    // Without a first member, this may be a disk that ends with a volume.
    let may_be_archive = first.is_some() || head.is_empty();
    first.is_some_and(is_own)
        || may_be_archive && Archive::last_comment(probe.tail()).starts_with(SCHEME.as_bytes())
}

pub(super) struct Volume {
    pub(super) archive: Archive,
    pub(super) name: String,
    pub(super) file_name: String,
    /// The lines of `version.txt`.
    version: String,
    pub(super) graph: Graph,
    pub(super) findings: Findings,
    /// Why statements are missing.
    pub(super) errors: Vec<Error>,
}

impl Volume {
    /// `spent` is the memory that the metadata of other volumes takes.
    pub(super) fn open(input: &Input, format: &'static str, spent: u64) -> Result<Self> {
        let findings = Findings::new(format);
        let archive = Archive::open(input, &findings)?;
        let note = |name: &str| {
            let read = || {
                let member = archive.find(name.as_bytes())?.filter(|it| it.len() <= LONGEST_NOTE);
                member.map(|it| archive.checked_data(&it)?.read_to_vec()).transpose()
            };
            read().inspect_err(|it| findings.damage(format_args!("{name}: {}", it.cause()))).ok()?
        };
        let text = |bytes: &[u8]| String::from_utf8_lossy(until_nul(bytes)).trim().to_owned();
        let name = text(note(DESCRIPTION).as_deref().unwrap_or(archive.comment()));
        let version = text(&note(VERSION).unwrap_or_default());
        let (graph, errors, file_name) = (Graph::default(), Vec::new(), input.display_name());
        let mut volume = Self { archive, name, file_name, version, graph, findings, errors };
        if let Some(major) = volume.stated("major").filter(|major| !["0", "1"].contains(major)) {
            return Err(Error::unsupported(FORMAT, format_args!("version {major} is not read")));
        }
        let text = volume.archive.find(METADATA.as_bytes()).and_then(|member| {
            let lost = || Error::malformed("it is missing, so the file may be cut short");
            volume.archive.checked_data(&member.ok_or_else(lost)?)
        });
        (volume.graph, volume.errors) = match text {
            Ok(text) => Graph::read(&text, &volume.name, input.limits(), spent),
            Err(error) => (Graph::default(), vec![error]),
        };
        volume.graph.spent = volume.graph.spent.max(spent);
        let placed = |error: Error| error.context(METADATA).in_format(FORMAT).without_range();
        volume.errors = volume.errors.into_iter().map(placed).collect();
        Ok(volume)
    }

    /// A value of `version.txt`.
    pub(super) fn stated(&self, key: &str) -> Option<&str> {
        let mut lines = self.version.split(['\r', '\n']).filter_map(|line| line.split_once('='));
        lines.find(|(own, _)| own.trim() == key).map(|(_, value)| value.trim())
    }

    /// The member that holds the resource `name`, however the writer spelled it.
    pub(super) fn member(&self, name: &str) -> Result<Option<Member>> {
        let own = name.strip_prefix(&self.name).and_then(|rest| rest.strip_prefix('/'));
        let (starts, path) = match (own, name.strip_prefix(SCHEME)) {
            (Some(path), _) if path.starts_with('/') => (["/", ""], &path[1..]),
            (Some(path), _) => (["", "/"], path),
            (None, Some(path)) => ([ESCAPED_SCHEME, SCHEME], path),
            (None, None) => return Ok(None),
        };
        for spelling in self.spellings(path) {
            for start in starts {
                if let Some(member) = self.archive.find(&[start.as_bytes(), &spelling].concat())? {
                    return Ok(Some(member));
                }
            }
        }
        Ok(None)
    }

    /// The likeliest first. None of them is how the same writer would spell another path.
    fn spellings(&self, path: &str) -> Vec<Vec<u8>> {
        let is_own_tool = |tool: &str| tool.starts_with("libaff4") || tool.starts_with("pyaff4");
        let escapes_again =
            self.stated("minor") == Some("0") && self.stated("tool").is_some_and(is_own_tool);
        let has_percent_sign = path.contains("%25");
        let mut spellings = Vec::new();
        if escapes_again {
            let escaped = path.replace('%', "%25");
            spellings.extend([escaped.replace(':', "%3a"), escaped.replace(':', "%3A"), escaped]);
        }
        if !(escapes_again && has_percent_sign) {
            spellings.extend([path.replace("%20", " "), path.into()]);
            // Rekall and WinPmem escape the colon of a drive, and do not name themselves.
            if path.contains(':') {
                spellings.extend(["%3a", "%3A"].map(|colon| path.replace(':', colon)));
            }
        }
        let mut spellings: Vec<_> = spellings.into_iter().map(String::into_bytes).collect();
        if !has_percent_sign {
            spellings.extend([unescape(path), unescape(path.replace('/', "\\"))]);
        }
        spellings.dedup();
        spellings
    }
}
