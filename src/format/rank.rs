//! The one list that decides between the formats that claim a source.

use crate::{Error, ErrorKind};

/// The standing of a format's claim, from the highest. Disks are formatted again and again, so
/// several claims are normal. Of two with one rank, the earlier in the registry is tried first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    /// Encryption around each file of a set. It comes off first, whichever format is preferred.
    Envelope,
    /// A file in pieces, of which the first may begin with any signature.
    Pieces,
    /// An image that is marked at its end, and begins with whatever its guest wrote.
    Trailer,
    /// An image, an archive or a compressed stream.
    Wrapper,
    /// One whose signature is short.
    LikelyWrapper,
    /// An image that the caller asked for, though its probe sees nothing.
    Insisted,
    /// What other formats show through or hide behind: a RAID member, an encrypted volume.
    Cover,
    /// A disc whose partition table only serves booting.
    BootDisc,
    /// A partition table with a signature of its own.
    Table,
    /// A sound partition table, even where an old boot sector shares its sector.
    LikelyTable,
    /// A file system, a physical volume or swap, by a header that no later format leaves whole.
    Header,
    /// A file system by its boot sector, which some later formats leave as it is.
    BootSector,
    /// A file system by a header further in, which can outlive its volume.
    LikelyHeader,
    /// The same, of one that is not read, and so must not hide one that is.
    UnreadHeader,
    /// A wrapper that has no signature.
    GuessedWrapper,
    /// A partition table that only its backup vouches for, or that another has replaced.
    BackupTable,
    /// A file system that only a backup header vouches for.
    BackupHeader,
    /// What many other formats have as a part of themselves. It is not worth a finding.
    Trace,
    /// What is named, but hides nothing that can be read.
    Remark,
}

impl Rank {
    /// Whether a failure to open shows that the claim was mistaken, rather than that the source is
    /// in this format and damaged.
    pub(crate) fn is_disproved_by(self, error: &Error) -> bool {
        use Rank::*;
        match self {
            Envelope | Pieces | Trailer | Wrapper | Cover | BootDisc | Table | Header
            | BootSector => false,
            LikelyWrapper | LikelyTable | LikelyHeader | UnreadHeader => {
                error.kind() == ErrorKind::Unrecognised
            }
            Insisted | GuessedWrapper | BackupTable | BackupHeader | Trace | Remark => true,
        }
    }
}
