//! One file of an archive, in the same shape whatever its version.

use std::cmp::Ordering;
use std::sync::Arc;

use super::FORMAT;
use super::checksum::{self, Form};
use super::index::Record;
use crate::finding::Findings;
use crate::source::budget::Budget;
use crate::source::deferred::{Deferred, Memo};
use crate::{Error, Input, Properties, Result, Source};

/// What the parts of a set share.
pub(super) struct Shared {
    pub(super) tables: Budget,
    pub(super) decoded: Budget,
    pub(super) findings: Findings,
}

impl Shared {
    pub(super) fn new(input: &Input) -> Self {
        Self {
            tables: Budget::for_index(input.limits()),
            decoded: Budget::new(input.limits()),
            findings: Findings::new(FORMAT),
        }
    }
}

/// The place of a part in its set, by the checksums that name it and its neighbours.
#[derive(Clone, Copy, Default)]
pub(super) struct Links {
    pub(super) own: u32,
    pub(super) previous: Option<u32>,
    pub(super) next: Option<u32>,
    /// Version 7 does not number its parts.
    pub(super) number: Option<u32>,
}

impl Links {
    pub(super) fn precedes(&self, other: &Self) -> bool {
        self.next == Some(other.own)
            && other.previous == Some(self.own)
            && self.number.map(|number| number.wrapping_add(1)) == other.number
    }
}

/// A file, or as much of it as one part has.
pub(super) struct Piece {
    pub(super) record: Record,
    pub(super) contents: Contents,
}

/// The same bytes twice: with the checks that are their own, and whatever those say.
#[derive(Clone)]
pub(super) struct Contents {
    pub(super) checked: Source,
    pub(super) unchecked: Source,
}

impl Contents {
    pub(super) fn new(unchecked: Source) -> Self {
        Self { checked: unchecked.clone(), unchecked }
    }

    /// Adds a check that the first read makes.
    pub(super) fn guarded(
        self,
        check: impl Fn(&Source) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let Self { checked, unchecked } = self;
        let len = checked.len();
        let load =
            move || check(&checked).map(|()| checked.clone()).map_err(|it| it.in_format(FORMAT));
        Self { checked: Deferred::new(len, load).source(), unchecked }
    }

    pub(super) fn slice(&self, at: u64, len: u64) -> Self {
        Self { checked: self.checked.slice(at, len), unchecked: self.unchecked.slice(at, len) }
    }
}

/// No checksum covers the header's count of entries or its IV, but a wrong one shows in this.
pub(super) fn check_fit(described: u64, found: u64) -> Result<()> {
    // Decoding stops soon after the described length, so how much more there is is not known.
    let found = match found.cmp(&described) {
        Ordering::Equal => return Ok(()),
        Ordering::Less => found.to_string(),
        Ordering::Greater => "more".into(),
    };
    let cause = format!("the entries take {described} bytes, but the archive has {found}");
    Err(Error::malformed(cause).in_format(FORMAT))
}

/// A checksum over all that follows the header. It cannot say which member is damaged.
pub(super) struct Body {
    name: String,
    stored: Source,
    checksum: u32,
    outcome: Memo<Form>,
    findings: Findings,
}

impl Body {
    pub(super) fn new(input: &Input, start: u64, checksum: u32, shared: &Shared) -> Arc<Self> {
        let stored = input.source().slice(start, input.source().len().saturating_sub(start));
        let name = input.file_name().map_or("the archive".into(), |_| input.display_name());
        let (outcome, findings) = (Memo::default(), shared.findings.clone());
        Arc::new(Self { name, stored, checksum, outcome, findings })
    }

    pub(super) fn stored(&self) -> &Source {
        &self.stored
    }

    /// Reads all of it the first time, and makes a finding of a failure.
    pub(super) fn check(&self) -> Result<Form> {
        let check = || {
            checksum::check(&self.stored, self.checksum, &self.name).inspect_err(|error| {
                if !error.may_pass() {
                    let cause = error.cause();
                    self.findings.damage(format_args!("any member may be wrong: {cause}"));
                }
            })
        };
        self.outcome.get_or_make(check).copied()
    }

    /// Whether a member's bytes can be trusted.
    pub(super) fn vouch(&self) -> Result<()> {
        const DOUBT: &str = "it may be wrong, and can be read only as stored data";
        self.check().map(drop).map_err(|error| error.context(DOUBT).without_range())
    }
}

#[derive(Default)]
pub(super) struct Part {
    pub(super) version: u8,
    pub(super) links: Links,
    pub(super) is_encrypted: bool,
    pub(super) is_signed: bool,
    pub(super) comment: Option<String>,
    pub(super) generator: Option<String>,
    pub(super) properties: Properties,
    pub(super) pieces: Vec<Piece>,
    /// Whether the index gives the length of a whole file where the part has only a piece.
    pub(super) states_whole_lengths: bool,
    /// Why the index could not be read to its end.
    pub(super) failure: Option<Error>,
    /// Up to version 5. Later ones check each chain as it is read.
    pub(super) body: Option<Arc<Body>>,
}

/// Reads `count` things, or those before a failure.
pub(super) fn read_each<T>(
    count: u32,
    mut read: impl FnMut() -> Result<T>,
) -> (Vec<T>, Option<Error>) {
    let mut all = Vec::new();
    for number in 1..=count {
        match read() {
            Ok(one) => all.push(one),
            Err(error) => {
                return (all, Some(error.context(format_args!("entry {number} of {count}"))));
            }
        }
    }
    (all, None)
}
