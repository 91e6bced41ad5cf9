//! The text that lists a disk's extents and names its parent.

use super::FORMAT;
use crate::finding::Findings;
use crate::record::until_nul;
use crate::text::unicode::marked_unicode;
use crate::{CodePage, Confidence, Error, ErrorKind, Properties, Result};

const TITLE: &str = "# disk descriptorfile";
const ACCESS_MODES: [&str; 3] = ["RW", "RDONLY", "NOACCESS"];
const NO_PARENT: u32 = u32::MAX;
/// Twice the extents of the largest disk, 62 TiB in parts of 2 GiB.
const MOST_ENTRIES: usize = 1 << 16;

/// One line such as `RW 4192256 SPARSE "disk-s001.vmdk"`.
pub(super) struct ExtentLine {
    pub(super) sectors: u64,
    /// In upper case.
    pub(super) kind: String,
    pub(super) path: String,
    /// Where a flat extent begins in its file.
    pub(super) first_sector: u64,
}

#[derive(Default)]
pub(super) struct Descriptor {
    pub(super) extents: Vec<ExtentLine>,
    values: Vec<(String, String)>,
}

/// How sure it is that a file which begins with `head` is a descriptor.
pub(super) fn confidence(head: &[u8]) -> Confidence {
    let text = marked_unicode(head).unwrap_or_else(|| String::from_utf8_lossy(until_nul(head)));
    let begins = |line: &str, start: &str| {
        line.get(..start.len()).is_some_and(|it| it.eq_ignore_ascii_case(start))
    };
    let mut lines = text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with('#'));
    let has_header = lines.next().is_some_and(|line| begins(line, "version"));
    match begins(text.trim_start(), TITLE) {
        true => Confidence::Certain,
        false => Confidence::Likely.when(has_header && lines.any(|it| begins(it, "createType"))),
    }
}

impl Descriptor {
    /// `fallback` is the code page of a text that declares none and is not UTF-8.
    pub(super) fn read(
        bytes: &[u8],
        fallback: Option<CodePage>,
        findings: &Findings,
    ) -> Result<Self> {
        if let Some(text) = marked_unicode(bytes) {
            return Self::parse(text.split('\0').next().unwrap_or_default());
        }
        let bytes = until_nul(bytes);
        let as_utf8 = Self::parse(&String::from_utf8_lossy(bytes))?;
        let declared = as_utf8.value("encoding").and_then(|label| {
            let report = |_| findings.note(format_args!("the encoding {label} is not known"));
            // VMware adds a year to some, as in windows-949-2000.
            let undated = label.strip_suffix("-2000").unwrap_or(label);
            undated.parse::<CodePage>().map_err(report).ok()
        });
        let guess =
            || str::from_utf8(bytes).err().map(|_| fallback.unwrap_or(CodePage::WINDOWS_WESTERN));
        declared.or_else(guess).map_or(Ok(as_utf8), |page| Self::parse(&page.decode(bytes)))
    }

    fn parse(text: &str) -> Result<Self> {
        let mut descriptor = Self::default();
        for line in text.split(['\n', '\r']).map(str::trim).filter(|it| !it.starts_with('#')) {
            let first_word = line.split_whitespace().next().unwrap_or_default();
            // A line that is skipped would move every later extent, so a doubtful one is refused.
            let fault =
                || Error::malformed(format_args!("the descriptor has a bad line: {line:.200}"));
            if ACCESS_MODES.iter().any(|mode| mode.eq_ignore_ascii_case(first_word)) {
                descriptor.extents.push(ExtentLine::parse(line).ok_or_else(fault)?);
            } else if let Some((key, value)) = line.split_once('=') {
                let value = value.trim().trim_matches('"');
                descriptor.values.push((key.trim().into(), value.into()));
            } else if ExtentLine::parse(line).is_some() {
                return Err(fault());
            }
            if descriptor.extents.len() + descriptor.values.len() > MOST_ENTRIES {
                let cause = format_args!("the descriptor has more than {MOST_ENTRIES} entries");
                return Err(Error::new(ErrorKind::Limit, cause));
            }
        }
        if descriptor.value("encryption.keySafe").or(descriptor.value("encryption.data")).is_some()
        {
            return Err(Error::unsupported(FORMAT, "VMware's encryption is not read"));
        }
        Ok(descriptor)
    }

    pub(super) fn value(&self, key: &str) -> Option<&str> {
        let found = self.values.iter().find(|(candidate, _)| candidate.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.as_str()).filter(|value| !value.is_empty())
    }

    pub(super) fn content_id(&self) -> Option<u32> {
        u32::from_str_radix(self.value("CID")?, 16).ok()
    }

    pub(super) fn parent_content_id(&self) -> Option<u32> {
        u32::from_str_radix(self.value("parentCID")?, 16).ok().filter(|id| *id != NO_PARENT)
    }

    pub(super) fn parent_path(&self) -> Option<&str> {
        self.value("parentFileNameHint")
    }

    pub(super) fn properties(&self) -> Properties {
        let hex = |id: u32| format!("{id:08x}");
        let database: Properties = (self.values.iter())
            .filter_map(|(key, value)| Some((key.strip_prefix("ddb.")?.to_owned(), value.as_str())))
            .collect();
        Properties::new()
            .with_some("create_type", self.value("createType"))
            .with_some("encoding", self.value("encoding"))
            .with_some("content_id", self.content_id().map(hex))
            .with_some("parent_content_id", self.parent_content_id().map(hex))
            .with_some("parent_path", self.parent_path())
            .with_some("database", Some(database).filter(|it| !it.is_empty()))
    }
}

impl ExtentLine {
    fn parse(line: &str) -> Option<Self> {
        let (before, quoted) = line.split_once('"').unwrap_or((line, "\""));
        let (path, after) = quoted.split_once('"')?;
        let mut words = before.split_whitespace().chain(after.split_whitespace()).skip(1);
        let (sectors, kind) = (words.next()?.parse().ok()?, words.next()?.to_ascii_uppercase());
        let path = if path.is_empty() && kind != "ZERO" { words.next()? } else { path };
        let is_flat = matches!(kind.as_str(), "FLAT" | "VMFS");
        let first_sector = words.next().filter(|_| is_flat).map_or(Ok(0), str::parse).ok()?;
        Some(Self { sectors, kind, path: path.into(), first_sector })
    }
}
