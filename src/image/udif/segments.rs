//! The data forks of all segments, as one stream.

use std::ffi::OsString;
use std::path::Path;

use super::FORMAT;
use super::trailer::{Checksum, Trailer};
use crate::finding::Findings;
use crate::image::shared::apple_encryption::Unlocked;
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Input, Result, Source};

const MOST_SEGMENTS: u32 = 100_000;
/// After this many lost segments in a row, the count is taken to be wrong.
const LONGEST_GAP: u32 = 1000;

pub(super) struct Segment {
    pub(super) number: u32,
    pub(super) data: Source,
    pub(super) checksum: Checksum,
}

impl Segment {
    fn new(number: u32, file: &Source, trailer: &Trailer) -> Self {
        Self { number, data: trailer.data.of(file), checksum: trailer.data_checksum.clone() }
    }
}

/// The joined stream, and the segments that were found. A lost one spoils only its own part.
pub(super) fn join(
    input: &Input,
    first: &Trailer,
    findings: &Findings,
) -> Result<(Source, Vec<Segment>)> {
    let (file, count) = (input.source(), first.segments.get());
    let mut segments = vec![Segment::new(1, file, first)];
    if count <= 1 {
        // The tables say what is needed, so a wrong length of the fork need not lose anything.
        let at = first.data.at.get();
        return Ok((file.slice(at, file.len().saturating_sub(at)), segments));
    }
    if let number @ 2.. = first.segment.get() {
        let cause = format!("this is segment {number} of {count}; open the first, the .dmg file");
        return Err(Error::invalid_input(cause));
    }
    if count > MOST_SEGMENTS {
        return Err(Error::malformed(format_args!("no image has {count} segments")));
    }
    let (mut stream, mut loss) = (RunList::new(FORMAT), None::<Error>);
    stream.push_stored(file, first.data.at.get(), first.data.len.get())?;
    for number in 2..=count {
        if segments.last().is_some_and(|last| number - last.number > LONGEST_GAP) {
            break;
        }
        let opened = open(input, first, number).and_then(|(segment, stated)| {
            let gap = match loss {
                Some(_) => stated.checked_sub(stream.len()),
                None => (stated == 0 || stated == stream.len()).then_some(0),
            };
            let misfit = || Error::malformed(format_args!("segment {number} does not join on"));
            Ok((segment, gap.ok_or_else(misfit)?))
        });
        match opened {
            Ok((segment, gap)) => {
                loss.take().map_or(Ok(()), |error| stream.push_unreadable(gap, error))?;
                stream.push_stored(&segment.data, 0, segment.data.len())?;
                segments.push(segment);
            }
            Err(error) => {
                findings.damage(error.cause());
                loss.get_or_insert(error.without_range());
            }
        }
    }
    loss.map_or(Ok(()), |error| stream.push_unreadable(u64::MAX - stream.len(), error))?;
    Ok((stream.into_source(), segments))
}

/// A later segment, and the place in the stream that it states.
fn open(input: &Input, first: &Trailer, number: u32) -> Result<(Segment, u64)> {
    let stem = input.file_name().and_then(|name| Path::new(name).file_stem());
    let mut name = OsString::from(stem.unwrap_or_default());
    name.push(format!(".{number:03}.dmgpart"));
    let sibling = input.sibling(&name)?;
    let read = || -> Result<_> {
        let file = Unlocked::open(&sibling, FORMAT)?.input.source().clone();
        let trailer = Trailer::find(&file)?
            .filter(|it| it.set_id == first.set_id && it.segment.get() == number)
            .ok_or_else(|| {
                let cause = format!("it is not segment {number} of {}", input.display_name());
                Error::new(ErrorKind::MissingFile, cause)
            })?;
        Ok((Segment::new(number, &file, &trailer), trailer.running_offset.get()))
    };
    read().map_err(|error| error.context(name.display()))
}
