//! Where each track lies on the disc: by the addresses in its sectors, or else by the cue sheet.

use std::ops::Range;
use std::path::Path;

use super::cue;
use super::sector::{FRAMES_PER_SECOND, Header, LONG_LEN, RAW_LEN, Storage};
use crate::finding::Findings;
use crate::format::siblings::stand_in_words;
use crate::{Error, ErrorKind, Input, Properties, Result, Source};

/// How many sectors at the start of a track are searched for two that agree on its address.
const WITNESSES: u64 = 16;
/// No address reaches this.
const MOST_SECTORS: u64 = 1 << 20;

pub(super) struct Track {
    number: u8,
    mode: String,
    file: String,
    pub(super) storage: Storage,
    /// Its sectors on the disc, with the stored pause.
    pub(super) sectors: Range<u64>,
    /// The first after the pause.
    pub(super) start: u64,
    pub(super) stored: Source,
    /// Whether its sectors have addresses that can be held against them.
    pub(super) is_addressed: bool,
    /// Why the sectors between the last track and this are lacking, unless they hold nothing.
    pub(super) lost_before: Option<Error>,
    pub(super) begins_session: bool,
}

impl Track {
    pub(super) fn properties(&self) -> Properties {
        Properties::new()
            .with("number", self.number)
            .with("mode", self.mode.as_str())
            .with("first_sector", self.start)
            .with("sectors", self.sectors.end.saturating_sub(self.start))
            .with("file", self.file.as_str())
    }
}

/// The size of the sectors, if the file begins with raw ones.
pub(super) fn raw_sector_len(file: &Source) -> Option<u64> {
    let is_synced =
        |len: u64| (0..4).filter(|index| Header::at(file, index * len).is_some()).count() >= 3;
    [RAW_LEN, LONG_LEN].into_iter().find(|len| is_synced(*len))
}

/// A file without its cue sheet, as one track up to its last sector of data.
pub(super) fn of_bare_file(input: &Input, len: u64, findings: &Findings) -> Vec<Track> {
    let (file, count) = (input.source(), (input.source().len() / len).min(MOST_SECTORS));
    // What cannot be read counts as data, so that it is an error later.
    let is_data =
        |index: &u64| file.read_record(index * len).map_or(true, |it: Header| it.is_synced());
    let near = (0..count).rev().step_by(FRAMES_PER_SECOND as usize).find(is_data).unwrap_or(0);
    let end = (near..count.min(near + FRAMES_PER_SECOND)).rfind(is_data).unwrap_or(near) + 1;
    if let others @ 1.. = count.saturating_sub(end) {
        findings.note(format_args!(
            "the last {others} sector(s) are left out: they are audio, or were not read; a cue sheet would tell"
        ));
    }
    let mode = format!("MODE{}/{len}", Header::at(file, 0).map_or(1, |header| header.mode()));
    let (storage, start) = (Storage::Raw(len), Some(0));
    let track =
        cue::Track { number: 1, mode, storage, pause: None, start, gap: 0, begins_session: false };
    let mut disc = Disc::new(findings);
    disc.place(&track, input, file.slice(0, if end == count { file.len() } else { end * len }));
    disc.tracks
}

pub(super) fn of_sheet(input: &Input, findings: &Findings) -> Result<Vec<Track>> {
    let (files, mut disc) = (cue::read(input)?, Disc::new(findings));
    for file in &files {
        let is_audio = file.tracks.iter().all(|track| track.storage.is_audio());
        if file.is_sound_file && is_audio {
            findings.note(format_args!("the audio in {} is not read", file.name));
            disc.is_adrift = true;
            continue;
        }
        match find(input, &file.name, files.len() == 1, findings) {
            Ok(found) => disc.add_file(file, &found),
            Err(error) if error.is_interruption() => return Err(error),
            Err(error) => {
                findings.damage(error.cause());
                (disc.missing, disc.is_adrift) = (Some(error), true);
            }
        }
    }
    match disc.tracks.iter().any(|track| !track.storage.is_audio()) {
        true => Ok(disc.tracks),
        false => Err(disc
            .missing
            .unwrap_or_else(|| Error::unrecognised(super::FORMAT, "no track holds data"))),
    }
}

/// People rename the pair, and leave the old name in the sheet.
fn find(sheet: &Input, name: &str, is_alone: bool, findings: &Findings) -> Result<Input> {
    sheet.find_recorded(name).map(|found| found.reported(findings)).or_else(|error| {
        let own_name =
            sheet.file_name().filter(|_| is_alone && error.kind() == ErrorKind::MissingFile);
        let twin =
            own_name.and_then(|own| sheet.sibling(Path::new(own).with_extension("bin")).ok());
        let twin = twin.ok_or(error)?;
        findings.note(stand_in_words(twin.display_name(), name));
        Ok(twin)
    })
}

struct Disc<'a> {
    tracks: Vec<Track>,
    /// Why the file before the next track is lacking.
    missing: Option<Error>,
    /// Whether a file of unknown length comes before the next track.
    is_adrift: bool,
    findings: &'a Findings,
}

impl<'a> Disc<'a> {
    fn new(findings: &'a Findings) -> Self {
        Self { tracks: Vec::new(), missing: None, is_adrift: false, findings }
    }

    fn add_file(&mut self, file: &cue::File, input: &Input) {
        let (source, mut at) = (input.source(), 0);
        for (index, track) in file.tracks.iter().enumerate() {
            let (first, len) = (track.first_stored(), track.storage.len());
            at += if index == 0 { first * len } else { 0 };
            let stored_len = match file.tracks.get(index + 1) {
                Some(next) => (next.first_stored() - first) * len,
                None => source.len().saturating_sub(at).min(MOST_SECTORS * len),
            };
            if at + stored_len.max(1) > source.len() {
                self.findings
                    .damage(format_args!("{} ends before track {} does", file.name, track.number));
            }
            self.place(track, input, source.slice(at, stored_len));
            at += stored_len;
        }
    }

    fn place(&mut self, track: &cue::Track, file: &Input, stored: Source) {
        let (len, last) = (track.storage.len(), self.tracks.last());
        let count = stored.len().div_ceil(len);
        let pause = track.start.map_or(count, |start| start - track.first_stored()).min(count);
        let free = last.map_or(0, |last| last.sectors.end);
        // The pause before the first track lies before sector 0.
        let counted = match (last, track.number) {
            (None, 1) => -pause.cast_signed(),
            _ => (free + track.gap).cast_signed(),
        };
        let stated = address_of(&stored, track.storage, pause);
        // At a guessed place it would pass for the lacking sectors. The first data is still shown.
        let is_first_data =
            || !track.storage.is_audio() && self.tracks.iter().all(|it| it.storage.is_audio());
        if self.is_adrift && stated.is_none() && !is_first_data() {
            self.findings.note(format_args!(
                "track {} is left out: it has no addresses, and follows a file that is not read",
                track.number
            ));
            return;
        }
        self.is_adrift = false;
        let first = stated.unwrap_or(counted);
        let skipped = (free.cast_signed() - first).clamp(0, count.cast_signed()).cast_unsigned();
        let sectors_start = first.max(free.cast_signed()).cast_unsigned();
        if skipped > pause && last.is_some() {
            self.findings
                .damage(format_args!("track {} begins within the one before", track.number));
        }
        let follows_audio = last.map_or(track.number > 1, |last| last.storage.is_audio());
        let is_gap_empty = first <= counted.max(0) || follows_audio || track.begins_session;
        let lost_before = self.missing.take().or_else(|| {
            let cause = format!("sectors {free} to {} are not in the image", first - 1);
            let error = (!is_gap_empty).then(|| Error::new(ErrorKind::Truncated, cause))?;
            self.findings.damage(error.cause());
            Some(error)
        });
        if !stored.len().is_multiple_of(len) {
            self.findings.damage(format_args!("track {} ends within a sector", track.number));
        }
        self.tracks.push(Track {
            number: track.number,
            mode: track.mode.clone(),
            file: file.display_name(),
            storage: track.storage,
            sectors: sectors_start..sectors_start + count - skipped,
            start: sectors_start + pause.saturating_sub(skipped),
            stored: stored.slice(skipped * len, stored.len().saturating_sub(skipped * len)),
            is_addressed: stated.is_some(),
            lost_before,
            begins_session: !track.storage.is_audio()
                && (follows_audio || track.begins_session || first > counted),
        });
    }
}

/// The address of the first stored sector, as two neighbours after the pause give it.
fn address_of(stored: &Source, storage: Storage, pause: u64) -> Option<i64> {
    let Storage::Raw(len) = storage else { return None };
    let given_by =
        |index: u64| Some(Header::at(stored, index * len)?.sector() - index.cast_signed());
    (pause..pause + WITNESSES)
        .find_map(|index| given_by(index).filter(|it| given_by(index + 1) == Some(*it)))
}
