//! W3, the library of virtual device drivers in `WIN386.EXE` and an unpacked `VMM32.VXD`.
//!
//! It gives each driver as an LE file. A library keeps no stub and no non-resident names for its
//! drivers, so the file gets a new stub, and a table that is made of the driver's name.

use std::sync::Arc;

use zerocopy::IntoBytes;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use super::shared::executable::{self, LE_SIGNATURE, LeHeader, MADE_STUB_LEN, windows_version};
use crate::format::debug_as_layer;
use crate::record::{FromBytes, Le16, Le32, until_nul};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{
    CodePage, Confidence, Error, Format, Input, Layer, Probe, Properties, Result, Source, Value,
};

pub(crate) const FORMAT: &str = "w3";

const SIGNATURE: [u8; 2] = *b"W3";
/// A driver of up to this size is listed even if the library ends before it does.
const LARGEST_CUT_DRIVER: u64 = 16 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 2],
    version: Le16,
    count: Le16,
    _reserved: [u8; 10],
}

#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    name: [u8; 8],
    at: Le32,
    tables_len: Le32,
}

/// A W3 file.
#[derive(Clone)]
pub struct W3(Arc<Inner>);

struct Inner {
    version: Le16,
    drivers: Vec<Driver>,
    catalog: Catalog,
}

struct Driver {
    name: String,
    at: u32,
    tables_len: u32,
    /// The bytes of the file that are not the library's.
    made_len: u64,
    file: Result<Source>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Library of VxDs (WIN386.EXE)", probe, W3::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let is_ours = |it: Header| it.signature == SIGNATURE && matches!(it.version.get() >> 8, 3 | 4);
    Confidence::Likely.when(executable::probe_header(probe).is_some_and(is_ours))
}

impl W3 {
    /// Opens a library.
    pub fn open(input: &Input) -> Result<Self> {
        let source = input.source();
        let (header, at) = executable::read_header::<Header>(FORMAT, source)?;
        if header.signature != SIGNATURE {
            return Err(Error::unrecognised(FORMAT, "there is no W3 header"));
        }
        let (budget, mut catalog, mut drivers) =
            (Budget::new(input.limits()), Catalog::new(), vec![]);
        let members = Budget::for_members(input.limits(), source);
        let places = (at + size_of::<Header>() as u64..).step_by(size_of::<Entry>());
        let listed = places.take(header.count.get().into()).try_for_each(|at| {
            budget.spend(2 * ENTRY_COST)?;
            let driver = Driver::read(source, &source.read_record(at)?, &members);
            let name = format!("{}.VXD", driver.name);
            match driver.file.clone() {
                Ok(file) => {
                    let mut member = Member::file(name.as_str().into(), file);
                    member.details = driver.properties();
                    catalog.add(ROOT, member);
                }
                Err(error) => catalog.add_error(ROOT, error.with_path(crate::Name::from(&*name))),
            }
            drivers.push(driver);
            Result::<()>::Ok(())
        });
        if let Err(error) = listed {
            catalog.add_error(ROOT, error.in_format(FORMAT).without_range());
        }
        Ok(Self(Arc::new(Inner { version: header.version, drivers, catalog })))
    }

    /// Where each driver ends in the library, or at least must if its header cannot be read.
    pub(super) fn driver_ends(&self) -> impl Iterator<Item = u64> {
        self.0.drivers.iter().map(|driver| {
            let len = driver.file.as_ref().map(|file| file.len() - driver.made_len);
            u64::from(driver.at) + len.unwrap_or(size_of::<LeHeader>() as u64)
        })
    }

    pub(super) fn catalog(&self) -> &Catalog {
        &self.0.catalog
    }
}

impl Driver {
    fn read(library: &Source, entry: &Entry, members: &Budget) -> Self {
        let name = until_nul(&entry.name).trim_ascii_end();
        let (names, name) = (name_table(name), CodePage::DOS_US.decode(name));
        let made_len = u64::from(MADE_STUB_LEN) + names.len() as u64;
        let file = as_le_file(library, entry.at.get(), names);
        let file = file.and_then(|file| members.grant(file.len()).map(|_| file));
        let file = file.map_err(|error| error.in_format(FORMAT).without_range());
        Self { name, at: entry.at.get(), tables_len: entry.tables_len.get(), made_len, file }
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("name", self.name.as_str())
            .with("offset", self.at)
            .with("tables_size", Value::Size(self.tables_len.into()))
            .with_some("error", self.file.as_ref().err().map(Error::message))
    }
}

/// The name stands for both the description, which has ordinal 0, and the one entry point.
fn name_table(name: &[u8]) -> Vec<u8> {
    let entry = |ordinal: u16| [&[name.len() as u8], name, &ordinal.to_le_bytes()].concat();
    [entry(0), entry(1), vec![0]].concat()
}

fn as_le_file(library: &Source, at: u32, names: Vec<u8>) -> Result<Source> {
    let fault = |cause| Error::corrupt(FORMAT, at.into(), cause);
    let mut header: LeHeader = library.read_record(at.into())?;
    if header.signature != LE_SIGNATURE {
        return Err(fault("the driver has no LE header"));
    }
    let header_len = size_of::<LeHeader>() as u32;
    let pages_at = header.pages_in_file.get().checked_sub(at);
    let pages_at = pages_at
        .filter(|pages_at| (header_len..u32::MAX - MADE_STUB_LEN).contains(pages_at))
        .ok_or_else(|| fault("the driver's pages do not follow its header"))?;
    if header.pages_len() > library.len().max(LARGEST_CUT_DRIVER) {
        return Err(fault("the driver is far larger than its library"));
    }
    let rest_len = u64::from(pages_at - header_len) + header.pages_len();
    header.pages_in_file = (pages_at + MADE_STUB_LEN).into();
    let names_at = u64::from(header.pages_in_file.get()) + header.pages_len();
    let names_at = u32::try_from(names_at).map_err(|_| fault("the driver has over 4 GiB"))?;
    header.other_names_in_file = names_at.into();
    header.other_names_len = (names.len() as u32).into();
    // These still point into the file that the driver came from.
    for stale in [
        &mut header.other_names_checksum,
        &mut header.debug_in_file,
        &mut header.debug_len,
        &mut header.version_in_file,
        &mut header.version_len,
    ] {
        stale.set(0);
    }
    let start = [&executable::made_stub()[..], header.as_bytes()].concat();
    let rest = library.slice(u64::from(at) + u64::from(header_len), rest_len);
    Source::concat([Source::from_bytes(start), rest, Source::from_bytes(names)])
}

impl Layer for W3 {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("windows_version", windows_version(self.0.version))
            .with_list("drivers", self.0.drivers.iter().map(Driver::properties))
    }
}

file_system_from_catalog!(W3, |this| Ok(this.catalog()));
debug_as_layer!(W3);
