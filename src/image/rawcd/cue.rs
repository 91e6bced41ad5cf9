//! Cue sheets: which files hold the tracks, and where. They are text that people edit.

use super::FORMAT;
use super::sector::{FRAMES_PER_SECOND, Storage};
use crate::text::unicode::marked_unicode;
use crate::{CodePage, Error, Input, Probe, Result};

const LONGEST_SHEET: u64 = 1 << 20;
const MOST_TRACKS: usize = 99;
/// What a sheet can begin with.
const OPENINGS: [&str; 9] =
    ["FILE", "REM", "CATALOG", "TITLE", "PERFORMER", "SONGWRITER", "CDTEXTFILE", ";", "//"];
const QUOTES: [char; 3] = ['"', '“', '”'];
/// These hold audio in a form of their own, whose length in sectors the size does not tell.
const SOUND_FILES: [&str; 5] = ["WAVE", "MP3", "AIFF", "FLAC", "OGG"];

pub(super) struct File {
    pub(super) name: String,
    pub(super) is_sound_file: bool,
    pub(super) tracks: Vec<Track>,
}

pub(super) struct Track {
    pub(super) number: u8,
    pub(super) mode: String,
    pub(super) storage: Storage,
    /// The sector of the file at which the pause before the track begins, if it is stored.
    pub(super) pause: Option<u64>,
    /// The same for the track proper.
    pub(super) start: Option<u64>,
    /// Sectors before it that are on the disc, but not in the file.
    pub(super) gap: u64,
    pub(super) begins_session: bool,
}

impl Track {
    pub(super) fn first_stored(&self) -> u64 {
        self.pause.or(self.start).unwrap_or(0)
    }
}

fn decode(bytes: &[u8], code_page: Option<CodePage>) -> String {
    let unicode = marked_unicode(bytes).or_else(|| str::from_utf8(bytes).ok().map(Into::into));
    unicode.map_or_else(|| code_page.unwrap_or(CodePage::WINDOWS_WESTERN).decode(bytes), Into::into)
}

fn text_of(input: &Input) -> Result<String> {
    match input.source().len() {
        ..=LONGEST_SHEET => Ok(decode(&input.source().read_to_vec()?, input.code_page())),
        _ => Err(Error::unrecognised(FORMAT, "it is neither raw sectors nor a cue sheet")),
    }
}

/// Each line's first word in capitals, and the rest.
fn commands(text: &str) -> impl Iterator<Item = (String, &str)> {
    let lines = text.lines().flat_map(|line| line.trim_end_matches('\r').split('\r'));
    lines.map(|line| {
        let line = line.trim_matches(|it: char| it.is_whitespace() || it.is_control());
        let end = line.find(|it: char| it.is_whitespace() || QUOTES.contains(&it));
        let (command, rest) = line.split_at(end.unwrap_or(line.len()));
        (command.to_ascii_uppercase(), rest.trim_start())
    })
}

/// A sheet of audio alone describes no disk, and is left alone.
pub(super) fn has_data_track(probe: &Probe<'_>) -> bool {
    let head = decode(probe.head().get(..256).unwrap_or(probe.head()), None);
    let first = commands(&head).map(|(command, _)| command).find(|command| !command.is_empty());
    first.is_some_and(|first| OPENINGS.iter().any(|opening| first.starts_with(opening)))
        && text_of(probe.input()).is_ok_and(|text| {
            let tracks = commands(&text).filter(|(command, _)| command == "TRACK");
            let mut modes = tracks.filter_map(|(_, rest)| rest.split_whitespace().nth(1));
            modes.any(|mode| {
                ["MODE", "CDI/"].iter().any(|it| mode.to_ascii_uppercase().starts_with(it))
            })
        })
}

pub(super) fn read(input: &Input) -> Result<Vec<File>> {
    let mut sheet = Sheet::default();
    for (number, (command, rest)) in (1..).zip(commands(&text_of(input)?)) {
        let place = |error: Error| error.context(format_args!("line {number} of the cue sheet"));
        sheet.obey(&command, rest).map_err(place)?;
    }
    let is_unplaced = |track: &&Track| track.start.is_none() && track.pause.is_none();
    match sheet.files.iter().flat_map(|file| &file.tracks).find(is_unplaced) {
        Some(track) => Err(Error::malformed(format_args!("track {} has no INDEX", track.number))),
        None => Ok(sheet.files),
    }
}

#[derive(Default)]
struct Sheet {
    files: Vec<File>,
    tracks: usize,
    /// These two wait for the next track.
    gap: u64,
    begins_session: bool,
}

impl Sheet {
    fn obey(&mut self, command: &str, rest: &str) -> Result<()> {
        let mut words = rest.split_whitespace();
        let (first, second) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        match command {
            "FILE" if self.files.len() > MOST_TRACKS => {
                return Err(Error::malformed("too many files"));
            }
            "FILE" => self.files.push(file(rest)),
            "TRACK" => self.add_track(number(first)?, second.to_ascii_uppercase())?,
            "INDEX" => self.add_index(number(first)?, sectors(second)?)?,
            "PREGAP" => self.track()?.gap += sectors(first)?,
            "POSTGAP" => self.gap += sectors(first)?,
            "REM" if first.eq_ignore_ascii_case("SESSION") => self.begins_session = self.tracks > 0,
            _ => {}
        }
        Ok(())
    }

    fn track(&mut self) -> Result<&mut Track> {
        let track = self.files.iter_mut().rev().find_map(|file| file.tracks.last_mut());
        track.ok_or_else(|| Error::malformed("no TRACK comes before it"))
    }

    fn add_track(&mut self, number: u8, mode: String) -> Result<()> {
        let unknown =
            || Error::unsupported(FORMAT, format_args!("the mode \"{mode}\" is not read"));
        let storage = Storage::named(&mode).ok_or_else(unknown)?;
        let file =
            self.files.last_mut().ok_or_else(|| Error::malformed("no FILE comes before it"))?;
        if self.tracks == MOST_TRACKS {
            return Err(Error::malformed("too many tracks"));
        }
        let (gap, begins_session) =
            (std::mem::take(&mut self.gap), std::mem::take(&mut self.begins_session));
        file.tracks.push(Track {
            number,
            mode,
            storage,
            pause: None,
            start: None,
            gap,
            begins_session,
        });
        self.tracks += 1;
        Ok(())
    }

    fn add_index(&mut self, index: u8, sector: u64) -> Result<()> {
        // A track whose pause ends one file goes on in the next.
        if self.files.last().is_some_and(|file| file.tracks.is_empty()) {
            let Track { number, mode, .. } = self.track()?;
            let (number, mode) = (*number, mode.clone());
            self.add_track(number, mode)?;
            self.tracks -= 1;
        }
        let tracks = self.files.last().map_or(&[][..], |file| &file.tracks);
        if tracks.iter().any(|track| track.start.or(track.pause) > Some(sector)) {
            return Err(Error::malformed("this INDEX lies before an earlier one"));
        }
        match (index, self.track()?) {
            (0, track) if track.start.is_none() => track.pause = Some(sector),
            (1, track) if track.start.is_none() => track.start = Some(sector),
            (0 | 1, _) => return Err(Error::malformed("the track has begun already")),
            _ => {}
        }
        Ok(())
    }
}

/// A name with spaces need not be quoted, and the kind after it may be lacking.
fn file(rest: &str) -> File {
    let quoted = rest.strip_prefix(QUOTES).and_then(|rest| rest.rsplit_once(QUOTES));
    let bare = || rest.rsplit_once(char::is_whitespace).filter(|(_, kind)| !kind.contains('.'));
    let (name, kind) = quoted.or_else(bare).unwrap_or((rest, ""));
    let is_sound_file = SOUND_FILES.iter().any(|it| it.eq_ignore_ascii_case(kind.trim()));
    File { name: name.trim().into(), is_sound_file, tracks: Vec::new() }
}

fn number(word: &str) -> Result<u8> {
    word.parse().map_err(|_| Error::malformed(format_args!("\"{word}\" is not a number")))
}

fn sectors(time: &str) -> Result<u64> {
    let parts: Vec<_> = time.split(':').map(|part| part.parse::<u16>().map(u64::from)).collect();
    match parts[..] {
        [Ok(minutes), Ok(seconds @ ..60), Ok(frames @ ..FRAMES_PER_SECOND)] => {
            Ok((minutes * 60 + seconds) * FRAMES_PER_SECOND + frames)
        }
        _ => Err(Error::malformed(format_args!("\"{time}\" is not minutes:seconds:frames"))),
    }
}
