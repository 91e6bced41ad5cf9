//! Naming what holds a byte of the disk.

mod search;

use std::fmt::{self, Display};

use self::search::Search;
use crate::{Entry, Error, Evidence, Job, Name, Properties, Result};

/// What a byte of a disk is a part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LocationKind {
    /// The contents of a file or a stream, or the blocks of a folder or a link.
    File,
    /// The rest of a file's last cluster.
    Slack,
    /// The free space of a file system.
    Free,
    /// Space that belongs to no volume, or that lies past the end of a volume's file system.
    Gap,
    /// What a table, an encrypted volume or a file system keeps for itself, and what is in use
    /// there without an owner.
    Metadata,
    /// Something that could not be read says what it is, if anything does.
    Unknown,
}

impl Display for LocationKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::File => "file",
            Self::Slack => "slack",
            Self::Free => "free",
            Self::Gap => "gap",
            Self::Metadata => "metadata",
            Self::Unknown => "unknown",
        })
    }
}

/// One answer of [`Job::locate`].
#[derive(Clone, Debug)]
pub struct Location {
    offset: u64,
    kind: LocationKind,
    path: String,
    entry: Option<Entry>,
    stream: Option<Name>,
    within: Option<u64>,
    is_compressed: bool,
    error: Option<Error>,
}

impl Location {
    /// The offset that was asked about.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// What the byte is a part of.
    pub fn kind(&self) -> LocationKind {
        self.kind
    }

    /// The path of the entry, or else of the innermost volume that holds the byte.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The entry, for its contents or its slack. It may be a deleted one.
    pub fn entry(&self) -> Option<&Entry> {
        self.entry.as_ref()
    }

    /// The named stream or attribute, if the byte is not of the entry's own contents.
    pub fn stream(&self) -> Option<&Name> {
        self.stream.as_ref()
    }

    /// The offset in the file, the stream or the volume. Slack counts on from the file's end. For
    /// a compressed byte, it is where the block begins that the byte is a part of.
    pub fn within(&self) -> Option<u64> {
        self.within
    }

    /// Why the kind is unknown.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// The fields that `locate --json` prints, but for the error.
    pub fn describe(&self) -> Properties {
        Properties::new()
            .with("offset", self.offset)
            .with("type", self.kind.to_string())
            .with("path", self.path())
            .with_some("id", self.entry().map(|entry| entry.node().id()))
            .with_some("stream", self.stream())
            .with_some("within", self.within)
            .with_some("compressed", self.is_compressed.then_some(true))
            .with_some("deleted", self.entry().filter(|it| it.is_deleted()).map(|_| true))
    }
}

impl Job {
    /// Says what holds each of the `offsets` of the decoded disk, through partitions, encryption
    /// and logical volumes. Each file system that holds any of them is walked once.
    ///
    /// The answers come in the order of the offsets. A byte that several entries share, as hard
    /// links and clones do, has an answer for each. Free space that a deleted file still claims is
    /// given as that file's.
    ///
    /// ```
    /// let evidence = sondage::open("testdata/sample.E01")?;
    /// let found = sondage::Job::new().locate(&evidence, &[510])?;
    /// assert_eq!(found[0].kind(), sondage::LocationKind::Metadata);
    /// # Ok::<(), sondage::Error>(())
    /// ```
    pub fn locate(&self, evidence: &Evidence, offsets: &[u64]) -> Result<Vec<Location>> {
        self.pass.watch(|| {
            evidence.check_snapshot()?;
            let mut search = Search::new(evidence.disk()?, offsets.to_vec());
            search.look_into(evidence)?;
            Ok(offsets.iter().flat_map(|offset| search.answers(*offset)).cloned().collect())
        })
    }
}
