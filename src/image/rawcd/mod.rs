//! Raw CD images: a BIN file, or the files that a cue sheet names.
//!
//! The disk has 2048 bytes for each sector of the disc. Each sector is checked as it is read.

mod cue;
mod sector;
mod tracks;

use std::sync::Arc;

use self::sector::{DATA_LEN, FORM_2_LEN, Header, MODE_2_LEN, RAW_LEN, Storage};
use self::tracks::Track;
use crate::finding::Findings;
use crate::format::{Disc, WholeSectors, debug_as_layer};
use crate::record::record_at;
use crate::source::delegate_byte_source;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Confidence, Error, Finding, Format, ImageFormat, Input, Layer, Probe, Properties};
use crate::{Result, Source};

const FORMAT: &str = "rawcd";

/// The tracks of a CD, as a disk.
#[derive(Clone)]
pub struct RawCd {
    disk: Source,
    pub(super) disc: Disc,
    tracks: Arc<[Track]>,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Raw CD sectors (BIN, CUE)", probe, RawCd::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    // The second sector vouches for a file whose first is damaged.
    let is_synced =
        [0, RAW_LEN].iter().any(|at| probe.record(*at).is_some_and(|it: Header| it.is_synced()));
    Confidence::Certain.when(
        is_synced && tracks::raw_sector_len(probe.source()).is_some() || cue::has_data_track(probe),
    )
}

impl RawCd {
    /// Opens a cue sheet, or a file of raw sectors.
    pub fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let tracks: Arc<[Track]> = match tracks::raw_sector_len(input.source()) {
            Some(len) => tracks::of_bare_file(input, len, &findings).into(),
            None => tracks::of_sheet(input, &findings).map_err(|it| it.in_format(FORMAT))?.into(),
        };
        if let count @ 1.. = tracks.iter().filter(|track| track.storage.is_audio()).count() {
            findings.note(format_args!("{count} track(s) hold audio, and are zeros in the disk"));
        }
        let count = tracks.last().map_or(0, |track| track.sectors.end);
        let [disk, form_2, mode_2, audio] =
            [DATA_LEN, FORM_2_LEN, MODE_2_LEN, RAW_LEN].map(|len| {
                let view = View { tracks: tracks.clone(), len, findings: findings.clone() };
                Source::new(Mapped::new(FORMAT, count * len, view, input.cache()))
            });
        let sessions = tracks.iter().filter(|track| track.begins_session);
        let disc = Disc {
            session_starts: sessions.map(|track| track.start * DATA_LEN).collect(),
            whole_sectors: Some(Arc::new(WholeSectors {
                form_2: (form_2, FORM_2_LEN),
                mode_2: (mode_2, MODE_2_LEN),
                audio: (audio, RAW_LEN),
            })),
        };
        Ok(Self { disk, disc, tracks, findings })
    }
}

/// The disc with `len` bytes for each sector, which also says what kind of sector is wanted.
struct View {
    tracks: Arc<[Track]>,
    len: u64,
    findings: Findings,
}

impl Layout for View {
    /// The index of the track, and the sector.
    type Codec = (usize, u64);

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, Self::Codec>> {
        let (sector, len) = (offset / self.len, self.len);
        let index = self.tracks.partition_point(|track| track.sectors.end <= sector);
        let track = self.tracks.get(index).ok_or_else(|| Error::malformed("no track is there"))?;
        let up_to = |sector: u64| sector * len - offset;
        Ok(match (sector.checked_sub(track.sectors.start), &track.lost_before) {
            (None, None) => Run::Zeros { len: up_to(track.sectors.start) },
            (None, Some(error)) => {
                Run::Unreadable { len: up_to(track.sectors.start), error: error.clone() }
            }
            _ if len == DATA_LEN && track.storage.is_audio() => {
                Run::Zeros { len: up_to(track.sectors.end) }
            }
            (Some(within), _) => {
                let (source, stored_len) = (&track.stored, track.storage.len());
                let (start, at) = (sector * len, within * stored_len);
                Run::Encoded(Block { start, len, source, at, stored_len, codec: (index, sector) })
            }
        })
    }

    fn decode(
        &self,
        &(index, sector): &Self::Codec,
        input: &[u8],
        output: &mut [u8],
    ) -> Result<()> {
        let track = &self.tracks[index];
        // The pause before a track of data may still be audio.
        let is_synced = record_at(input, 0).is_some_and(|header: Header| header.is_synced());
        if sector < track.start && matches!(track.storage, Storage::Raw(_)) && !is_synced {
            output.fill(0);
            return Ok(());
        }
        let place = |error: Error| error.context(format_args!("sector {sector}"));
        let payload =
            track.storage.payload(input, track.is_addressed.then_some(sector)).map_err(place)?;
        if payload.is_unchecked {
            self.findings.note("some sectors have no EDC, so they are not checked");
        }
        let bytes = match self.len {
            DATA_LEN if payload.bytes.len() as u64 == FORM_2_LEN => {
                self.findings.note(
                    "some sectors are of form 2, and the disk has only 2048 of their 2324 bytes",
                );
                payload.bytes.get(..output.len())
            }
            MODE_2_LEN => payload.mode_2,
            _ => Some(payload.bytes),
        };
        let bytes = bytes.filter(|bytes| bytes.len() == output.len());
        output.copy_from_slice(
            bytes.ok_or_else(|| place(Error::malformed("it is not of its file's kind")))?,
        );
        Ok(())
    }
}

impl Layer for RawCd {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new().with_list("tracks", self.tracks.iter().map(Track::properties))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl ImageFormat for RawCd {}

delegate_byte_source!(impl for RawCd, |this| this.disk);
debug_as_layer!(RawCd);
