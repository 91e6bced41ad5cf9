//! The DOS stub that LE, W3 and W4 files begin with, and the header of an LE module.

use zerocopy::{FromZeros, Immutable, IntoBytes};

use crate::record::{FromBytes, Le16, Le32};
use crate::{Error, Probe, Result, Source};

/// With both byte orders little-endian, and format level 0.
pub(crate) const LE_SIGNATURE: [u8; 8] = *b"LE\0\0\0\0\0\0";
/// `mov ax, 0x4c01` and `int 0x21`: the program ends at once.
const EXIT_CODE: [u8; 5] = [0xb8, 0x01, 0x4c, 0xcd, 0x21];
pub(crate) const MADE_STUB_LEN: u32 = 0x80;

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
pub(crate) fn probe_header<T: FromBytes>(probe: &Probe<'_>) -> Option<T> {
    probe.record(probe.record::<Stub>(0)?.header_at()?)
}

/// The record that the file's stub points at, and its offset.
pub(crate) fn read_header<T: FromBytes>(format: &'static str, file: &Source) -> Result<(T, u64)> {
    let read = || {
        let at = file.read_record::<Stub>(0)?.header_at();
        let at = at.ok_or_else(|| Error::unrecognised(format, "there is no DOS stub"))?;
        Result::<_>::Ok((file.read_record(at)?, at))
    };
    read().map_err(|error| error.in_format(format))
}

/// A stub of [`MADE_STUB_LEN`] bytes, for a header that follows it.
pub(crate) fn made_stub() -> Vec<u8> {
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
pub(crate) fn windows_version(version: Le16) -> String {
    let [major, minor] = version.get().to_be_bytes();
    format!("{major}.{minor:02}")
}

/// Fields that end in `_in_file` count from the start of the file, and those in `_at` from here.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct LeHeader {
    pub(crate) signature: [u8; 8],
    pub(crate) processor: Le16,
    pub(crate) system: Le16,
    pub(crate) module_version: Le32,
    pub(crate) flags: Le32,
    pub(crate) pages: Le32,
    pub(crate) start_object: Le32,
    pub(crate) start_offset: Le32,
    pub(crate) stack_object: Le32,
    pub(crate) stack_offset: Le32,
    pub(crate) page_len: Le32,
    pub(crate) last_page_len: Le32,
    pub(crate) fixup_len: Le32,
    pub(crate) fixup_checksum: Le32,
    pub(crate) loader_len: Le32,
    pub(crate) loader_checksum: Le32,
    pub(crate) objects_at: Le32,
    pub(crate) objects: Le32,
    pub(crate) page_map_at: Le32,
    pub(crate) iterated_pages_in_file: Le32,
    pub(crate) resources_at: Le32,
    pub(crate) resources: Le32,
    pub(crate) resident_names_at: Le32,
    pub(crate) entries_at: Le32,
    pub(crate) directives_at: Le32,
    pub(crate) directives: Le32,
    pub(crate) fixup_pages_at: Le32,
    pub(crate) fixups_at: Le32,
    pub(crate) imported_modules_at: Le32,
    pub(crate) imported_modules: Le32,
    pub(crate) imported_names_at: Le32,
    pub(crate) page_checksums_at: Le32,
    pub(crate) pages_in_file: Le32,
    pub(crate) preload_pages: Le32,
    pub(crate) other_names_in_file: Le32,
    pub(crate) other_names_len: Le32,
    pub(crate) other_names_checksum: Le32,
    pub(crate) data_object: Le32,
    pub(crate) debug_in_file: Le32,
    pub(crate) debug_len: Le32,
    pub(crate) preload_instance_pages: Le32,
    pub(crate) demand_instance_pages: Le32,
    pub(crate) heap_len: Le32,
    pub(crate) stack_len: Le32,
    _reserved: [u8; 8],
    pub(crate) version_in_file: Le32,
    pub(crate) version_len: Le32,
    pub(crate) device_id: Le16,
    pub(crate) ddk_version: Le16,
}

impl LeHeader {
    /// The bytes of all stored pages.
    pub(crate) fn pages_len(&self) -> u64 {
        self.pages.get().checked_sub(1).map_or(0, |whole| {
            u64::from(whole) * u64::from(self.page_len.get()) + u64::from(self.last_page_len.get())
        })
    }
}
