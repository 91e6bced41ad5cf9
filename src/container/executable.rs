//! The DOS stub that LE, W3 and W4 files begin with, and the header of an LE module.

use zerocopy::{FromZeros, Immutable, IntoBytes};

use crate::record::{FromBytes, Le16, Le32};
use crate::{Error, Probe, Result, Source};

/// With both byte orders little-endian, and format level 0.
pub(super) const LE_SIGNATURE: [u8; 8] = *b"LE\0\0\0\0\0\0";
/// `mov ax, 0x4c01` and `int 0x21`: the program ends at once.
const EXIT_CODE: [u8; 5] = [0xb8, 0x01, 0x4c, 0xcd, 0x21];
pub(super) const MADE_STUB_LEN: u32 = 0x80;

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Stub {
    signature: [u8; 2],
    last_page_len: Le16,
    pages: Le16,
    _relocations: Le16,
    header_paragraphs: Le16,
    _least_memory: Le16,
    most_memory: Le16,
    _registers: [Le16; 5],
    relocations_at: Le16,
    _reserved: [u8; 34],
    header_at: Le32,
}

impl Stub {
    fn header_at(&self) -> Option<u64> {
        (self.signature == *b"MZ").then(|| self.header_at.get().into())
    }
}

/// The record that the file's stub points at.
pub(super) fn probe_header<T: FromBytes>(probe: &Probe<'_>) -> Option<T> {
    probe.record(probe.record::<Stub>(0)?.header_at()?)
}

/// The record that the file's stub points at, and its offset.
pub(super) fn read_header<T: FromBytes>(format: &'static str, file: &Source) -> Result<(T, u64)> {
    let read = || {
        let at = file.read_record::<Stub>(0)?.header_at();
        let at = at.ok_or_else(|| Error::unrecognised(format, "there is no DOS stub"))?;
        Result::<_>::Ok((file.read_record(at)?, at))
    };
    read().map_err(|error| error.in_format(format))
}

/// A stub of [`MADE_STUB_LEN`] bytes, for a header that follows it.
pub(super) fn made_stub() -> Vec<u8> {
    let header_len = size_of::<Stub>() as u16;
    let stub = Stub {
        signature: *b"MZ",
        last_page_len: (MADE_STUB_LEN as u16).into(),
        pages: 1.into(),
        header_paragraphs: (header_len / 16).into(),
        most_memory: u16::MAX.into(),
        relocations_at: header_len.into(),
        header_at: MADE_STUB_LEN.into(),
        ..Stub::new_zeroed()
    };
    let mut bytes = [stub.as_bytes(), &EXIT_CODE].concat();
    bytes.resize(MADE_STUB_LEN as usize, 0);
    bytes
}

/// A version with its major part in the high byte, such as 3.10.
pub(super) fn windows_version(version: Le16) -> String {
    let [major, minor] = version.get().to_be_bytes();
    format!("{major}.{minor:02}")
}

/// Fields that end in `_in_file` count from the start of the file, and those in `_at` from here.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct LeHeader {
    pub(super) signature: [u8; 8],
    pub(super) processor: Le16,
    pub(super) system: Le16,
    pub(super) module_version: Le32,
    pub(super) flags: Le32,
    pub(super) pages: Le32,
    pub(super) start_object: Le32,
    pub(super) start_offset: Le32,
    pub(super) stack_object: Le32,
    pub(super) stack_offset: Le32,
    pub(super) page_len: Le32,
    pub(super) last_page_len: Le32,
    pub(super) fixup_len: Le32,
    pub(super) fixup_checksum: Le32,
    pub(super) loader_len: Le32,
    pub(super) loader_checksum: Le32,
    pub(super) objects_at: Le32,
    pub(super) objects: Le32,
    pub(super) page_map_at: Le32,
    pub(super) iterated_pages_in_file: Le32,
    pub(super) resources_at: Le32,
    pub(super) resources: Le32,
    pub(super) resident_names_at: Le32,
    pub(super) entries_at: Le32,
    pub(super) directives_at: Le32,
    pub(super) directives: Le32,
    pub(super) fixup_pages_at: Le32,
    pub(super) fixups_at: Le32,
    pub(super) imported_modules_at: Le32,
    pub(super) imported_modules: Le32,
    pub(super) imported_names_at: Le32,
    pub(super) page_checksums_at: Le32,
    pub(super) pages_in_file: Le32,
    pub(super) preload_pages: Le32,
    pub(super) other_names_in_file: Le32,
    pub(super) other_names_len: Le32,
    pub(super) other_names_checksum: Le32,
    pub(super) data_object: Le32,
    pub(super) debug_in_file: Le32,
    pub(super) debug_len: Le32,
    pub(super) preload_instance_pages: Le32,
    pub(super) demand_instance_pages: Le32,
    pub(super) heap_len: Le32,
    pub(super) stack_len: Le32,
    _reserved: [u8; 8],
    pub(super) version_in_file: Le32,
    pub(super) version_len: Le32,
    pub(super) device_id: Le16,
    pub(super) ddk_version: Le16,
}

impl LeHeader {
    /// The bytes of all stored pages.
    pub(super) fn pages_len(&self) -> u64 {
        self.pages.get().checked_sub(1).map_or(0, |whole| {
            u64::from(whole) * u64::from(self.page_len.get()) + u64::from(self.last_page_len.get())
        })
    }
}
