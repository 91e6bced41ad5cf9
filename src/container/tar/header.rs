//! The header block, in the dialects of version 7, POSIX, GNU and star.

use std::mem::offset_of;

use crate::record::{FromBytes, record_at, until_nul};

pub(super) const BLOCK_LEN: usize = 512;
pub(super) type Block = [u8; BLOCK_LEN];

const POSIX_MAGIC: &[u8] = b"ustar\0";
const GNU_MAGIC: &[u8] = b"ustar ";
const STAR_MARK: [u8; 4] = *b"tar\0";
/// In the first byte of a number that is not octal text, but two's complement.
const BASE_256: u8 = 0x80;

/// What a header's type flag says.
pub(super) mod flag {
    pub(crate) const HARD_LINK: u8 = b'1';
    pub(crate) const SYMLINK: u8 = b'2';
    pub(crate) const CHAR_DEVICE: u8 = b'3';
    pub(crate) const BLOCK_DEVICE: u8 = b'4';
    pub(crate) const FOLDER: u8 = b'5';
    pub(crate) const FIFO: u8 = b'6';
    pub(crate) const SOLARIS_ACL: u8 = b'A';
    /// A folder whose data lists its names, for incremental backups.
    pub(crate) const DUMPED_FOLDER: u8 = b'D';
    pub(crate) const LONG_TARGET: u8 = b'K';
    pub(crate) const LONG_PATH: u8 = b'L';
    /// The rest of a file that began in the volume before.
    pub(crate) const CONTINUED: u8 = b'M';
    pub(crate) const SPARSE: u8 = b'S';
    pub(crate) const LABEL: u8 = b'V';
    pub(crate) const SOLARIS_PAX: u8 = b'X';
    pub(crate) const GLOBAL_PAX: u8 = b'g';
    pub(crate) const PAX: u8 = b'x';
}

#[derive(FromBytes, Clone, Copy)]
#[repr(C)]
pub(super) struct Number<const LEN: usize>([u8; LEN]);

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    name: [u8; 100],
    pub(super) mode: Number<8>,
    pub(super) uid: Number<8>,
    pub(super) gid: Number<8>,
    pub(super) len: Number<12>,
    pub(super) modified: Number<12>,
    checksum: Number<8>,
    pub(super) flag: u8,
    pub(super) target: [u8; 100],
    magic: [u8; 6],
    _version: [u8; 2],
    pub(super) user: [u8; 32],
    pub(super) group: [u8; 32],
    pub(super) device: [Number<8>; 2],
    /// Each dialect has its own use for this.
    tail: [u8; 167],
}

#[derive(FromBytes)]
#[repr(C)]
struct PosixTail {
    prefix: [u8; 155],
}

#[derive(FromBytes)]
#[repr(C)]
struct StarTail {
    prefix: [u8; 131],
    accessed_and_changed: [Number<12>; 2],
    _unused: [u8; 8],
    mark: [u8; 4],
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct GnuTail {
    accessed_and_changed: [Number<12>; 2],
    pub(super) continued_from: Number<12>,
    _unused: [u8; 5],
    pub(super) runs: [SparseRun; 4],
    pub(super) has_more_runs: u8,
    pub(super) whole_len: Number<12>,
}

/// A block that goes on with the sparse map of a [`GnuTail`].
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct MoreRuns {
    pub(super) runs: [SparseRun; 21],
    pub(super) has_more_runs: u8,
}

/// An offset and a length.
pub(super) type SparseRun = [Number<12>; 2];

impl<const LEN: usize> Number<LEN> {
    /// A blank field is 0.
    pub(super) fn signed(&self) -> Option<i64> {
        if let [first @ BASE_256..=u8::MAX, rest @ ..] = &self.0[..] {
            let top = i64::from((first << 1).cast_signed() >> 1);
            return rest
                .iter()
                .try_fold(top, |all, it| Some(all.checked_mul(256)? | i64::from(*it)));
        }
        let digit = |byte: &u8| char::from(*byte).to_digit(8).map(i64::from);
        until_nul(&self.0).trim_ascii().iter().try_fold(0, |all, it| Some(all << 3 | digit(it)?))
    }

    pub(super) fn get<T: TryFrom<i64>>(&self) -> Option<T> {
        self.signed()?.try_into().ok()
    }

    pub(super) fn is_blank(&self) -> bool {
        until_nul(&self.0).is_empty()
    }
}

impl Header {
    /// The header in `block`, if its checksum is right. Old writers summed signed bytes.
    pub(super) fn checked(block: &[u8]) -> Option<Self> {
        let header: Self = record_at(block, 0)?;
        let stored = header.checksum.get::<u32>().filter(|stored| *stored != 0)?;
        let sum = |value: fn(u8) -> i32| {
            let of = |bytes: &[u8]| bytes.iter().map(|byte| value(*byte)).sum::<i32>();
            let blank = of(&[b' '; size_of::<Number<8>>()]);
            (of(&block[..BLOCK_LEN]) - of(&header.checksum.0) + blank).cast_unsigned()
        };
        // Without a magic, the checksum is all that tells a header from anything else.
        let is_lenient = cfg!(fuzzing) && header.has_magic();
        (stored == sum(i32::from) || stored == sum(|byte| byte.cast_signed().into()) || is_lenient)
            .then_some(header)
    }

    /// Whether a block has the magic, whatever else is wrong with it.
    pub(super) fn is_suggested_by(block: &[u8]) -> bool {
        let magic = block.get(offset_of!(Self, magic)..).unwrap_or_default();
        [POSIX_MAGIC, GNU_MAGIC].iter().any(|it| magic.starts_with(it))
    }

    pub(super) fn has_magic(&self) -> bool {
        [POSIX_MAGIC, GNU_MAGIC].contains(&&self.magic[..])
    }

    /// Whether it is more than a block whose checksum is right by chance.
    pub(super) fn is_plausible(&self) -> bool {
        let numbers = [self.mode.signed(), self.len.signed(), self.modified.signed()];
        self.has_magic() || self.name[0] != 0 && numbers.iter().all(Option::is_some)
    }

    pub(super) fn dialect(&self) -> &'static str {
        match &self.magic[..] {
            GNU_MAGIC => "GNU",
            _ if self.star().is_some() => "star",
            POSIX_MAGIC => "ustar",
            _ => "version 7",
        }
    }

    pub(super) fn path(&self) -> Vec<u8> {
        let posix = || record_at::<PosixTail>(&self.tail, 0).filter(|_| self.magic == POSIX_MAGIC);
        let mut path = match self.star() {
            Some(star) => until_nul(&star.prefix).to_vec(),
            None => posix().map(|posix| until_nul(&posix.prefix).to_vec()).unwrap_or_default(),
        };
        path.extend((!path.is_empty()).then_some(b'/'));
        path.extend(until_nul(&self.name));
        path
    }

    pub(super) fn accessed_and_changed(&self) -> [Option<i64>; 2] {
        let gnu = || self.gnu().map(|gnu| gnu.accessed_and_changed);
        let stored = self.star().map(|star| star.accessed_and_changed).or_else(gnu);
        stored.map_or([None; 2], |times| times.map(|it| it.signed().filter(|time| *time != 0)))
    }

    /// The header that continues a file has no magic.
    pub(super) fn gnu(&self) -> Option<GnuTail> {
        record_at(&self.tail, 0).filter(|_| self.magic == GNU_MAGIC || self.flag == flag::CONTINUED)
    }

    fn star(&self) -> Option<StarTail> {
        let star = record_at::<StarTail>(&self.tail, 0).filter(|_| self.magic == POSIX_MAGIC)?;
        // Its later forms leave out the mark, and end the prefix and both times with a space.
        let is_time = |time: &Number<12>| time.0.ends_with(b" ") && time.signed().is_some();
        let is_unmarked = matches!(star.prefix.last(), Some(0 | b' '))
            && star.accessed_and_changed.iter().all(is_time);
        (star.mark == STAR_MARK || is_unmarked).then_some(star)
    }
}
