//! The one forward pass, which finds every member and gets past damage.

use super::header::{BLOCK_LEN, Block, Header};
use super::member::{Member, Reading, printed};
use super::{FORMAT, pax};
use crate::container::shared::window::Window;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::is_zero;
use crate::{Error, ErrorKind, Result, Source};

const STEP: u64 = BLOCK_LEN as u64;
const END_MARK_LEN: u64 = 2 * STEP;
/// How far past an end mark a further archive is looked for.
const REACH_PAST_END: u64 = 64 << 20;
/// After this many, the storage is not asked for more.
const MOST_UNREADABLE: u32 = 100_000;

/// Gives each member with the place of its first header.
pub(super) struct Scan<'a> {
    source: &'a Source,
    limits: &'a Limits,
    findings: &'a Findings,
    window: Window,
    at: u64,
    state: State,
    /// Whether the next member has lost an extension, and so perhaps its size or its sparse map.
    is_spoiled: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    AtHeader,
    /// An error has been given for what lies before the next header.
    Searching,
    Ended,
}

impl<'a> Scan<'a> {
    pub(super) fn new(source: &'a Source, limits: &'a Limits, findings: &'a Findings) -> Self {
        let (window, state) = (Window::new(source), State::AtHeader);
        Self { source, limits, findings, window, at: 0, state, is_spoiled: false }
    }

    fn step(&mut self) -> Result<Option<(u64, Member)>> {
        let was_searching = self.state == State::Searching;
        let is_at_header = match self.state {
            State::AtHeader => self.pass_end_mark()?,
            State::Searching => self.search(u64::MAX)?,
            State::Ended => false,
        };
        if !is_at_header {
            return Ok(None);
        }
        let (place, limits) = (self.at, self.limits);
        let mut reading =
            Reading { window: &mut self.window, limits, at: place, has_lost_extension: false };
        let member = reading.member();
        self.at = reading.at.max(place + STEP);
        self.state = if member.is_ok() { State::AtHeader } else { State::Searching };
        let is_spoiled = std::mem::replace(&mut self.is_spoiled, reading.has_lost_extension);
        let member = member?;
        if is_spoiled || was_searching && member.may_lack_long_target() {
            let path = printed(&member.path);
            let cause = format_args!("{path} is left out, since its extended header is lost");
            return Err(Error::corrupt(FORMAT, place, cause));
        }
        Ok(Some((place, member)))
    }

    /// Whether a member follows, which may be one of a further archive.
    fn pass_end_mark(&mut self) -> Result<bool> {
        let start = self.at;
        match self.window.record::<Block>(start) {
            Ok(block) if is_zero(&block) => {}
            Err(error) if error.kind() == ErrorKind::Truncated => return self.ends_unmarked(error),
            _ => return Ok(true),
        }
        let reach = start.saturating_add(REACH_PAST_END);
        while self.at < reach && self.window.record(self.at).is_ok_and(|it: Block| is_zero(&it)) {
            self.at += STEP;
        }
        self.state = State::Searching;
        let (zeros_end, left) = (self.at, self.source.len() - self.at);
        if left < STEP && is_zero(self.window.bytes(zeros_end, left as usize)?) {
            return Ok(false);
        }
        if zeros_end - start < END_MARK_LEN {
            return Err(Error::corrupt(FORMAT, start, "a header is blank"));
        }
        if !self.search(reach)? {
            let note = format_args!("{left} bytes at offset {zeros_end} follow the archive's end");
            self.findings.note(note);
            return Ok(false);
        }
        if self.at > zeros_end {
            return Err(Error::corrupt(
                FORMAT,
                start,
                "blank blocks and stray data come before a header",
            ));
        }
        self.findings
            .note(format_args!("further members follow an end mark, at offset {zeros_end}"));
        Ok(true)
    }

    fn ends_unmarked(&mut self, error: Error) -> Result<bool> {
        self.state = State::Ended;
        match self.source.len().checked_sub(self.at) {
            Some(0) => {
                self.findings.note("the archive has no end mark, so it may be cut between members");
                Ok(false)
            }
            Some(STEP..) => Err(error),
            _ => {
                let cause = "the archive is cut short";
                Err(Error::new(ErrorKind::Truncated, cause).at(self.source.len()))
            }
        }
    }

    /// Moves on to the next header before `end`, if there is one.
    fn search(&mut self, end: u64) -> Result<bool> {
        let mut unreadable = 0;
        while self.at < end && self.source.len().saturating_sub(self.at) >= STEP {
            let skipped = match self.window.bytes(self.at, BLOCK_LEN) {
                Ok(block) if Header::checked(block).is_some_and(|it| it.is_plausible()) => {
                    return Ok(true);
                }
                Ok(block) if is_zero(block) && self.at.is_multiple_of(1 << 16) => {
                    self.source.hole_len(self.at).unwrap_or(0)
                }
                Ok(block) => {
                    self.is_spoiled |= pax::may_shape_contents(block);
                    0
                }
                Err(error) if error.is_interruption() || unreadable == MOST_UNREADABLE => {
                    self.state = State::Ended;
                    return Err(error);
                }
                Err(error) => {
                    unreadable += 1;
                    error.range().map_or(0, |lost| lost.end.saturating_sub(self.at))
                }
            };
            self.at = self.at.saturating_add(STEP.max(skipped / STEP * STEP));
        }
        Ok(false)
    }
}

impl Iterator for Scan<'_> {
    type Item = Result<(u64, Member)>;

    fn next(&mut self) -> Option<Self::Item> {
        let place = self.at;
        let item = self.step().map_err(|error| error.in_format(FORMAT).at(place)).transpose();
        if item.as_ref().is_none_or(|item| item.as_ref().is_err_and(Error::is_interruption)) {
            self.state = State::Ended;
        }
        item
    }
}
