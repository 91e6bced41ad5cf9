//! The attribute bits that DOS began and Windows extended.

bitflags::bitflags! {
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub(crate) struct FileAttributes: u32 {
        const READ_ONLY = 0x1;
        const HIDDEN = 0x2;
        const SYSTEM = 0x4;
        const VOLUME_LABEL = 0x8;
        const DIRECTORY = 0x10;
        const ARCHIVE = 0x20;
        const DEVICE = 0x40;
        const NORMAL = 0x80;
        const TEMPORARY = 0x100;
        const SPARSE = 0x200;
        const REPARSE_POINT = 0x400;
        const COMPRESSED = 0x800;
        const OFFLINE = 0x1000;
        const NOT_CONTENT_INDEXED = 0x2000;
        const ENCRYPTED = 0x4000;
        const INTEGRITY_STREAM = 0x8000;
        const NO_SCRUB_DATA = 0x2_0000;
        const RECALL_ON_OPEN = 0x4_0000;
        const PINNED = 0x8_0000;
        const UNPINNED = 0x10_0000;
        const RECALL_ON_DATA_ACCESS = 0x40_0000;
        const NAME_INDEX = 0x1000_0000;
        const VIEW_INDEX = 0x2000_0000;
    }
}

/// The names of the set bits in lower case, and then the bits that have none, as a number.
pub(crate) fn flag_names<T: bitflags::Flags<Bits = u32>>(flags: T) -> Vec<String> {
    let unknown = flags.bits() & !T::all().bits();
    let known = flags.iter_names().map(|(name, _)| name.to_ascii_lowercase());
    known.chain((unknown != 0).then(|| format!("{unknown:#x}"))).collect()
}
