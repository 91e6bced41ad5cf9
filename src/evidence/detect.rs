//! Telling which format a source is in, and opening it.

use std::cmp::Reverse;

use crate::finding::Findings;
use crate::format::Formats;
use crate::format::{Format, Opened, Role};
use crate::image::raw;
use crate::record::is_zero;
use crate::{Confidence, Error, ErrorKind, Finding, Input, Probe, Result};

/// Volumes that are known by sight but not read, so that the reason can be given.
const UNREAD_VOLUMES: [(&str, u64, &[u8]); 8] = [
    ("BitLocker", 3, b"-FVE-FS-"),
    ("BitLocker To Go", 424, b"\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01"),
    ("LUKS", 0, b"LUKS\xba\xbe"),
    ("XFS", 0, b"XFSB"),
    ("LVM", 512, b"LABELONE"),
    ("ReFS", 3, b"ReFS\0\0\0\0"),
    ("Btrfs", 0x1_0040, b"_BHRfS_M"),
    ("F2FS", 1024, b"\x10\x20\xf5\xf2"),
];

/// Where a source lies, which says what it can be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// The file that the caller opened.
    Outermost,
    /// A file inside a tree.
    File,
    /// What an image decodes to.
    Disk,
    /// A partition. One that may hold a table of its own could also hold itself.
    Volume { may_hold_table: bool, holds_files: bool },
}

/// Why nothing was opened.
pub(super) struct Refusal {
    pub(super) error: Error,
    /// The source is an image or a container, so its bytes must not pass for a raw disk.
    pub(super) is_wrapped: bool,
}

impl Formats {
    /// Opens the format that is surest of the input, or the next if that fails.
    pub(super) fn open(
        &self,
        input: &Input,
        place: Place,
        findings: &Findings,
    ) -> Result<(Opened, Role), Refusal> {
        let probe = Probe::new(input);
        let candidates = self.candidates(&probe, place);
        let unread = UNREAD_VOLUMES.iter().find(|(_, at, signature)| probe.has(*at, signature));
        let mut failure: Option<(Error, &Format)> = None;
        for &(confidence, format) in &candidates {
            let is_chosen = self.prefers(format);
            if unread.is_some()
                && confidence < Confidence::Certain
                && !is_chosen
                && !format.is_wrapper()
            {
                // An MBR is newer than what lies under it, unless it is BitLocker's boot sector.
                if confidence == Confidence::Weak || unread.is_some_and(|(_, at, _)| *at < 512) {
                    continue;
                }
            }
            match format.open(input) {
                Ok(opened) => {
                    report_choice(findings, format, &candidates, failure, &probe, place);
                    return Ok((opened, format.role));
                }
                Err(error) => {
                    let is_file = matches!(place, Place::Outermost | Place::File);
                    let is_wrapped = format.is_wrapper() && is_file;
                    // Only a guess that proves wrong lets a wrapper's bytes be read as something else.
                    let was_guess = confidence == Confidence::Weak
                        || confidence == Confidence::Likely
                            && error.kind() == ErrorKind::Unrecognised;
                    if is_chosen || is_wrapped && !was_guess {
                        return Err(Refusal { error, is_wrapped });
                    }
                    if !was_guess
                        || !matches!(error.kind(), ErrorKind::Unrecognised | ErrorKind::Corrupt)
                    {
                        failure.get_or_insert((error, format));
                    }
                }
            }
        }
        let error = match (failure, unread, probe.failure()) {
            (Some((error, _)), ..) => error,
            (None, Some((name, ..)), _) => Error::new(
                ErrorKind::Unsupported,
                format_args!("this is {name}, which is not read"),
            ),
            (None, None, Some(error)) => error.clone().without_range(),
            (None, None, None) => unrecognised(&probe, place),
        };
        Err(Refusal { error, is_wrapped: false })
    }

    fn candidates(&self, probe: &Probe<'_>, place: Place) -> Vec<(Confidence, &Format)> {
        let wants_raw = self.preferred.as_deref() == Some(raw::FORMAT) && place == Place::Outermost;
        let fits = |format: &&Format| match place {
            Place::Volume { may_hold_table, .. } => {
                format.role == Role::FileSystem
                    || format.role == Role::VolumeSystem && may_hold_table
            }
            _ => !(wants_raw && format.is_wrapper()),
        };
        let rated = self.all.iter().filter(fits).map(|format| ((format.probe)(probe), format));
        let mut candidates: Vec<_> = rated.filter(|(it, _)| *it != Confidence::No).collect();
        let is_chosen = |format: &Format| self.prefers(format);
        // A wrapper comes before what shows through it, as the MBR of a fixed VHD does.
        let wraps =
            |it: Confidence, format: &Format| format.is_wrapper() && it >= Confidence::Likely;
        candidates.sort_by_key(|&(it, format)| Reverse((is_chosen(format), wraps(it, format), it)));

        // A format that was asked for and sees nothing is still tried where it alone can be meant.
        if let Some(chosen) = self.all.iter().find(|it| is_chosen(it) && it.name() != raw::FORMAT) {
            let is_meant = match place {
                Place::Outermost if chosen.is_wrapper() => {
                    !candidates.iter().any(|&(it, format)| wraps(it, format) || is_chosen(format))
                        && (candidates.is_empty() || chosen.role == Role::Image)
                }
                Place::Outermost | Place::Disk => !chosen.is_wrapper() && candidates.is_empty(),
                _ => false,
            };
            if is_meant {
                candidates.insert(0, (Confidence::Weak, chosen));
            }
        }
        candidates
    }
}

fn report_choice(
    findings: &Findings,
    chosen: &Format,
    candidates: &[(Confidence, &Format)],
    failure: Option<(Error, &Format)>,
    probe: &Probe<'_>,
    place: Place,
) {
    let name = chosen.name();
    if let Some((error, failed)) = &failure {
        findings.add(Finding::damage(
            failed.name(),
            format_args!("{}; read as {name} instead", error.cause()),
        ));
    }
    if chosen.is_wrapper() {
        return;
    }
    if let (Place::Outermost | Place::File, Some(error)) = (place, probe.failure()) {
        findings.add(Finding::damage(
            name,
            format_args!("a part that could show another format is unreadable: {error}"),
        ));
    }
    let is_boot_sector =
        |other: &Format| other.role == Role::VolumeSystem && chosen.role == Role::FileSystem;
    let others = candidates.iter().filter(|(it, other)| {
        *it >= Confidence::Likely
            && other.name() != name
            && failure.is_none()
            && !is_boot_sector(other)
    });
    for (_, other) in others {
        let other = other.name();
        findings.add(Finding::note(
            name,
            format_args!("this also looks like {other}; --format {other} shows that view"),
        ));
    }
}

fn unrecognised(probe: &Probe<'_>, place: Place) -> Error {
    match place {
        Place::Volume { holds_files: true, .. } if !is_zero(probe.head()) => Error::new(
            ErrorKind::Unsupported,
            "no known structure was found, though the partition's type promises a file system",
        ),
        _ => Error::new(ErrorKind::Unrecognised, "no known structure was found"),
    }
}
