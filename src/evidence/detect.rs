//! Telling which format a source is in, and opening it. [`Rank`] decides.

use std::sync::Arc;

use crate::finding::Findings;
use crate::format::{Cover, Opened, Rank, Role, Unread};
use crate::image::raw;
use crate::record::is_zero;
use crate::{Error, ErrorKind, Finding, Format, ImageFormat, Input, Probe, Result, Source};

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

impl Place {
    pub(super) fn is_file(self) -> bool {
        matches!(self, Self::Outermost | Self::File)
    }

    /// The place of a volume that lies in this one: at `offset`, if it is a partition.
    pub(super) fn of_volume(self, offset: Option<u64>, holds_files: bool) -> Self {
        let is_in_volume = matches!(self, Self::Volume { .. });
        Self::Volume {
            may_hold_table: offset.is_none_or(|it| it > 0 && !is_in_volume),
            holds_files,
        }
    }

    /// The place behind a cover that lies in this one.
    pub(super) fn behind_cover(self) -> Self {
        let holds_files = matches!(self, Self::Volume { holds_files: true, .. });
        Self::Volume { may_hold_table: true, holds_files }
    }

    fn admits(self, format: &Format) -> bool {
        match (self, format.role) {
            (Self::Volume { may_hold_table, .. }, Role::VolumeSystem) => {
                may_hold_table || format.membership.is_some()
            }
            (Self::Volume { .. }, Role::Image | Role::Container) => false,
            _ => true,
        }
    }

    /// The rank of a format that the caller asked for, and whose probe sees nothing. A preference
    /// holds for every layer, so it is forced only where it alone can be meant.
    fn rank_of_wish(self, role: Role) -> Option<Rank> {
        match (self, role) {
            (Self::Outermost, Role::Image) => Some(Rank::Insisted),
            (Self::Outermost, _)
            | (Self::Disk, Role::Cover | Role::VolumeSystem | Role::FileSystem) => {
                Some(Rank::Trace)
            }
            _ => None,
        }
    }
}

/// Why nothing was opened.
pub(super) enum Refusal {
    /// The file is an image or a container, so its bytes must not pass for a raw disk.
    Wrapped(Error),
    /// It is known by sight but not read, or is a member of a group that shows elsewhere.
    Unread(Error),
    Other(Error),
}

#[derive(Clone, Copy)]
struct Claim<'a> {
    format: &'a Format,
    rank: Rank,
}

/// Opens the format with the highest claim on the input, or the next if that fails.
pub(super) fn open(
    input: &Input,
    place: Place,
    findings: &Findings,
) -> Result<(Opened, Role), Refusal> {
    let probe = Probe::new(input);
    let (claims, mut failure) = (claims_on(&probe, place), None);
    for (index, Claim { format, rank }) in claims.iter().enumerate() {
        let name_others = || name_others(format, &claims[index + 1..], findings);
        if let Some(first) = input.shown_under(format).map_err(Refusal::Other)? {
            let cause =
                format!("this is a member of the group that is shown as {}/", first.display_path());
            return Err(Refusal::Unread(Error::unrecognised(format.name(), cause)));
        }
        let error = match format.open(input) {
            Ok(opened) => {
                report_failures(format, failure, &probe, place, findings);
                // What shows through a cover is its own contents.
                if *rank != Rank::Cover
                    || matches!(&opened, Opened::Cover(it) if it.inside().is_err())
                {
                    name_others();
                }
                return Ok((opened, format.role));
            }
            Err(error) => error,
        };
        if let Some(unread) = format.unread {
            name_others();
            return Err(match (failure, unread) {
                (Some((_, earlier)), _) => Refusal::Other(earlier),
                (None, Unread::Unknown) => Refusal::Unread(against_promise(error, &probe, place)),
                (None, _) => Refusal::Unread(error),
            });
        }
        let (is_wanted, is_mistaken) =
            (input.formats().prefers(format), rank.is_disproved_by(&error));
        // A guest can write any header, so only a file is bound to be the wrapper that it seems.
        if format.is_wrapper() && place.is_file() && (is_wanted || !is_mistaken) {
            return Err(Refusal::Wrapped(error));
        }
        // What shows through a cover would be wrong bytes.
        if is_wanted || *rank == Rank::Cover {
            name_others();
            return Err(Refusal::Other(error));
        }
        if !is_mistaken || !matches!(error.kind(), ErrorKind::Unrecognised | ErrorKind::Corrupt) {
            failure.get_or_insert((format.name(), error));
        }
    }
    let failure = failure.map(|(_, error)| error);
    let failure = failure.or_else(|| probe.failure().cloned().map(Error::without_range));
    Err(Refusal::Other(failure.unwrap_or_else(|| unrecognised(&probe, place))))
}

/// The format that would be tried first.
pub(super) fn likeliest<'a>(probe: &'a Probe<'_>, place: Place) -> Option<&'a Format> {
    claims_on(probe, place).first().map(|claim| claim.format)
}

impl Input {
    /// The format that would be tried first, if this were the outermost file.
    pub(crate) fn opens_as(&self) -> Option<&'static str> {
        likeliest(&Probe::new(self), Place::Outermost).map(Format::name)
    }
}

/// The claims in the order in which they are tried: the caller's preference, and then by rank.
fn claims_on<'a>(probe: &'a Probe<'_>, place: Place) -> Vec<Claim<'a>> {
    let formats = probe.input().formats();
    let stays_raw = place == Place::Outermost && formats.preferred.as_deref() == Some(raw::FORMAT);
    let admitted = |it: &&Format| place.admits(it) && !(stays_raw && it.is_wrapper());
    let claim = |format: &'a Format| match (format.claim(probe), formats.prefers(format)) {
        (Some(rank), is_preferred) => {
            Some((!is_preferred && rank != Rank::Envelope, Claim { format, rank }))
        }
        (None, true) => Some((true, Claim { format, rank: place.rank_of_wish(format.role)? })),
        (None, false) => None,
    };
    let mut claims: Vec<_> = formats.all.iter().filter(admitted).filter_map(claim).collect();
    claims.sort_by_key(|(waits_its_turn, claim)| (*waits_its_turn, claim.rank));
    claims.into_iter().map(|(_, claim)| claim).collect()
}

fn report_failures(
    chosen: &Format,
    failure: Option<(&'static str, Error)>,
    probe: &Probe<'_>,
    place: Place,
    findings: &Findings,
) {
    let name = chosen.name();
    if let Some((failed, error)) = failure {
        let cause = error.cause();
        findings.add(Finding::damage(failed, format_args!("{cause}; read as {name} instead")));
    }
    if let Some(error) = probe.failure().filter(|_| place.is_file() && !chosen.is_wrapper()) {
        findings.add(Finding::damage(
            name,
            format_args!("a part that could show another format is unreadable: {error}"),
        ));
    }
}

/// Names what else fits. What shows through a wrapper is its own contents.
fn name_others(chosen: &Format, others: &[Claim<'_>], findings: &Findings) {
    let owner = if chosen.unread.is_some() { raw::FORMAT } else { chosen.name() };
    let is_notable = |it: &&Claim<'_>| {
        !chosen.is_wrapper() && !matches!(it.rank, Rank::Trace | Rank::GuessedWrapper)
    };
    for Claim { format, .. } in others.iter().filter(is_notable) {
        let name = format.name();
        let advice = match format.unread {
            Some(_) => ", which is not read".into(),
            None => format!("; --format {name} shows that view"),
        };
        findings.add(Finding::note(owner, format_args!("this also looks like {name}{advice}")));
    }
}

fn unrecognised(probe: &Probe<'_>, place: Place) -> Error {
    let cause = match probe.source().is_empty() {
        true => "this is empty: it has 0 bytes",
        false => "no known structure was found",
    };
    against_promise(Error::new(ErrorKind::Unrecognised, cause), probe, place)
}

/// Makes it a fault that no files are found in a partition that should have some, and is not blank.
fn against_promise(error: Error, probe: &Probe<'_>, place: Place) -> Error {
    match place {
        Place::Volume { holds_files: true, .. } if !is_zero(probe.head()) => Error::new(
            ErrorKind::Unsupported,
            format_args!("{}, though the partition's type promises a file system", error.cause()),
        ),
        _ => error,
    }
}

/// What an image decodes to.
pub(super) fn decoded(file: &Input, image: &Arc<dyn ImageFormat>) -> Result<Input> {
    let mut inside = file.inner(Source::new(image.clone()), image.sector_size())?;
    inside.disc = crate::image::disc_in(&**image);
    Ok(inside)
}

/// What lies behind a cover.
pub(super) fn behind(volume: &Input, cover: &dyn Cover) -> Result<Input> {
    let inside = cover.inside().map_err(|error| error.in_format(cover.format()))?;
    volume.behind(cover.format(), inside, cover.sector_size())
}
