//! The sessions of a disc. Each has descriptors of its own, whose addresses count from the start
//! of the disc. Those of an image that is merely stored on the disc count from its own start.

use super::descriptor::{Descriptor, Descriptors, FIRST_AT};
use super::record::Records;
use super::{FORMAT, SECTOR_LEN};
use crate::finding::Findings;
use crate::format::MOST_SESSIONS;
use crate::record::{is_zero, record_at};
use crate::{Error, Result, Snapshot, Source};

/// On a rewritable medium or in a file, xorriso keeps this much for a copy of the last descriptors.
const COPY_AREA_LEN: u64 = 32 * SECTOR_LEN;
/// How far past its end the next session is sought.
const LONGEST_GAP: u64 = 128 << 20;
/// How much of that may be other than zeros. The longest gap of a CD is 22.3 MiB, of any filler.
const MOST_FILLER: u64 = 32 << 20;
const PIECE_LEN: u64 = 64 * SECTOR_LEN;

#[derive(Clone)]
pub(super) struct Session {
    pub(super) start: u64,
    /// The start, or 0 if the descriptors are read from their copy there.
    pub(super) described_at: u64,
    first: Descriptor,
}

impl Session {
    /// The session that `first` describes, if its root lies after it and is where it says.
    fn confirmed(source: &Source, start: u64, first: Descriptor) -> Option<Self> {
        let root = first.root_at();
        let mut dots = Records::new(source, root, 1 + u64::from(u8::MAX)).map_while(Result::ok);
        let is_root = [[0], [1]].iter().all(|name| {
            let dot = dots.next().filter(|it| it.name() == name);
            dot.is_some_and(|it| it.header.block() == first.root.block())
        });
        (root > start + FIRST_AT && is_root).then_some(Self { start, described_at: start, first })
    }

    fn at(source: &Source, start: u64) -> Option<Self> {
        let first = source.read_record(start.checked_add(FIRST_AT)?).ok();
        Self::confirmed(source, start, first.filter(Descriptor::is_of_tree)?)
    }

    /// Writers count the size from the start of the disc or of the session. Where both are
    /// possible, this is the earlier end.
    pub(super) fn end(&self) -> u64 {
        match self.first.volume_len() {
            len if self.start == 0 || len > self.first.root_at() => len,
            len => self.start + len,
        }
    }

    pub(super) fn snapshot(&self, number: usize) -> Snapshot {
        // A name is matched before an id, so it must not pass for another session's number.
        let name = self.first.label().filter(|label| label.parse::<usize>().is_err());
        Snapshot::new(number.to_string(), name.unwrap_or_default(), self.first.created())
    }
}

/// The sessions from the oldest on, and at least one. `stated` are an image's recorded starts.
pub(super) fn find(source: &Source, stated: &[u64], findings: &Findings) -> Result<Vec<Session>> {
    let search = Search { source, stated, findings };
    let head = Descriptors::read(source, 0, &Findings::new(FORMAT));
    let mut sessions = match head.map(|it| it.with_trees().next().cloned()) {
        Ok(Some(first)) => search.up_to(Session { start: 0, described_at: 0, first }),
        other => {
            let later = search.stated_after(0);
            let absent = || Error::malformed("there is no tree");
            vec![later.ok_or_else(|| other.err().unwrap_or_else(absent))?]
        }
    };
    while let Some(next) = sessions.last().and_then(|last| search.after(last)) {
        if sessions.len() >= MOST_SESSIONS {
            findings
                .damage(format_args!("the sessions after the first {MOST_SESSIONS} are not read"));
            break;
        }
        sessions.push(next);
    }
    Ok(sessions)
}

struct Search<'a> {
    source: &'a Source,
    stated: &'a [u64],
    findings: &'a Findings,
}

impl Search<'_> {
    /// `head`, after the earlier sessions if it is only a copy of a later one's descriptors.
    fn up_to(&self, mut head: Session) -> Vec<Session> {
        let (root, mut sessions) = (head.first.root_at(), Vec::new());
        let mut next = Session::at(self.source, COPY_AREA_LEN);
        while let Some(session) = next.take_if(|it| it.first.root_at() < root)
            && sessions.len() < MOST_SESSIONS
        {
            next = self.after(&session);
            sessions.push(session);
        }
        head.start = next.filter(|it| it.first.root_at() == root).map_or(0, |it| it.start);
        sessions.push(head);
        sessions
    }

    fn after(&self, last: &Session) -> Option<Session> {
        let past_root = last.first.root_at().max(last.start) + 1;
        let from = last.end().max(past_root).next_multiple_of(SECTOR_LEN);
        let later_end = (last.start + last.first.volume_len()).next_multiple_of(SECTOR_LEN);
        (self.stated_after(last.start).or_else(|| self.scan(from)))
            .or_else(|| (later_end > from).then(|| self.scan(later_end))?)
    }

    fn stated_after(&self, offset: u64) -> Option<Session> {
        let later = self.stated.iter().filter(|start| **start > offset).take(MOST_SESSIONS);
        later.copied().find_map(|start| {
            Session::at(self.source, start).or_else(|| {
                self.findings.note(format_args!(
                    "the image records a session at byte {start}, but no tree is found there"
                ));
                None
            })
        })
    }

    /// The first session that starts at `from` or later.
    fn scan(&self, from: u64) -> Option<Session> {
        let end = self.source.len().min(from + FIRST_AT + LONGEST_GAP) / SECTOR_LEN * SECTOR_LEN;
        let (mut filler, mut unreadable) = (0, None);
        for at in (from.max(FIRST_AT)..end).step_by(PIECE_LEN as usize) {
            let len = PIECE_LEN.min(end - at);
            let piece = self.source.read_vec(at, len as usize);
            for within in (0..len).step_by(SECTOR_LEN as usize) {
                let (place, alone) = (at + within, &mut [0; SECTOR_LEN as usize]);
                let sector = match &piece {
                    Ok(piece) => &piece[within as usize..][..alone.len()],
                    Err(_) if self.source.read_exact_at(alone, place).is_ok() => alone,
                    Err(_) => {
                        unreadable.get_or_insert(place);
                        filler += SECTOR_LEN;
                        continue;
                    }
                };
                if let Some(session) = self.described_by(sector, place) {
                    return Some(session);
                }
                filler += if is_zero(sector) { 0 } else { SECTOR_LEN };
            }
            if filler > MOST_FILLER {
                break;
            }
        }
        if let Some(at) = unreadable {
            self.findings.note(format_args!(
                "a later session may be missed, since byte {at} cannot be read"
            ));
        }
        None
    }

    fn described_by(&self, sector: &[u8], at: u64) -> Option<Session> {
        let first = record_at::<Descriptor>(sector, 0).filter(Descriptor::is_of_tree)?;
        let is_ahead = first.root_at() > at;
        let session = Session::confirmed(self.source, at - FIRST_AT, first);
        if is_ahead && session.is_none() {
            self.findings.note(format_args!(
                "a descriptor at byte {at} may be that of a later session, but leads to no root"
            ));
        }
        session
    }
}
