//! Linear executables: the virtual device drivers of Windows 3 and 9x, and DOS-extender programs.
//!
//! It reads the header, the objects with their pages, names, entry points, imports, fixups, a
//! driver's device block and its version resource. It does not read OS/2's LX files, iterated pages
//! or debugging information, and lists fixups without applying them.

mod objects;
mod tables;

use std::sync::Arc;

use objects::Object;
use tables::EntryPoint;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use super::shared::executable::{self, LE_SIGNATURE, LeHeader, windows_version};
use super::shared::resource::version::Version;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::limit::Limits;
use crate::record::{Cursor, Le32};
use crate::source::budget::Budget;
use crate::source::deferred::Memo;
use crate::{CodePage, Confidence, Error, Finding, Format, Input, Layer, Probe, Properties};
use crate::{Result, Source};

pub(crate) const FORMAT: &str = "le";

const WINDOWS_386: u16 = 4;
const DEVICE_BLOCK_ORDINAL: u32 = 1;

/// An LE file. Opening reads the header; the tables are read when they are first asked for, and a
/// finding tells of each that is cut short.
#[derive(Clone)]
pub struct Le(Arc<Inner>);

struct Inner {
    file: Source,
    header: LeHeader,
    header_at: u64,
    code_page: CodePage,
    limits: Limits,
    findings: Findings,
    contents: Memo<Contents>,
}

struct Contents {
    objects: Vec<Object>,
    resident_names: Names,
    other_names: Names,
    entries: Vec<EntryPoint>,
    imports: Vec<String>,
    fixups: Option<usize>,
    device: Option<Properties>,
    version: Result<Option<Version>>,
    catalog: Catalog,
}

/// Names with their ordinals, and why there are no more.
struct Names {
    list: Vec<(String, u16)>,
    outcome: Result<()>,
}

impl Names {
    /// The one that names no entry point.
    fn unnumbered(&self) -> Result<Option<&str>> {
        match self.list.iter().find(|(_, ordinal)| *ordinal == 0) {
            Some((name, _)) => Ok(Some(name)),
            None => self.outcome.clone().map(|()| None),
        }
    }
}

/// A module whose tables are being read.
struct Module<'a> {
    file: &'a Source,
    header: &'a LeHeader,
    header_at: u64,
    /// From the header to the end of the last table.
    tables: Vec<u8>,
    code_page: CodePage,
    budget: Budget,
    /// For the pages that objects are made of.
    members: Budget,
}

impl Module<'_> {
    /// An offset of 0 stands for an empty table.
    fn table(&self, at: Le32) -> Cursor<'_> {
        let mut cursor = Cursor::new(FORMAT, &self.tables, self.header_at);
        cursor.seek(if at == 0 { self.tables.len() } else { at.get() as usize });
        cursor
    }
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Linear executable, such as a VxD", probe, Le::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(executable::probe_header(probe) == Some(LE_SIGNATURE))
}

impl Le {
    /// Opens a driver or a program.
    pub fn open(input: &Input) -> Result<Self> {
        let (header, header_at) = executable::read_header::<LeHeader>(FORMAT, input.source())?;
        if header.signature != LE_SIGNATURE {
            return Err(Error::unrecognised(FORMAT, "there is no LE header"));
        }
        let findings = Findings::new(FORMAT);
        let end = header.pages_len().saturating_add(header.pages_in_file.get().into());
        if let missing @ 1.. = end.saturating_sub(input.source().len()) {
            findings.damage(format_args!("the file lacks {missing} bytes of its pages"));
        }
        Ok(Self(Arc::new(Inner {
            file: input.source().clone(),
            header,
            header_at,
            code_page: input.code_page().unwrap_or(CodePage::WINDOWS_WESTERN),
            limits: *input.limits(),
            findings,
            contents: Memo::default(),
        })))
    }

    /// The module's own name.
    pub fn name(&self) -> Result<Option<&str>> {
        self.contents()?.resident_names.unnumbered()
    }

    /// What its author says that it is.
    pub fn description(&self) -> Result<Option<&str>> {
        self.contents()?.other_names.unnumbered()
    }

    /// The device id, if this is a driver for Windows. Many drivers have 0.
    pub fn device_id(&self) -> Option<u16> {
        self.0.is_driver().then(|| self.0.header.device_id.get())
    }

    /// A string of the version resource, such as `CompanyName`.
    pub fn version_string(&self, key: &str) -> Result<Option<String>> {
        let version = self.contents()?.version.as_ref().map_err(Error::clone)?;
        Ok(version.as_ref().and_then(|version| version.string(key)))
    }

    fn contents(&self) -> Result<&Contents> {
        self.0.contents.get_or_make(|| Ok(self.0.read()))
    }
}

impl Inner {
    fn is_driver(&self) -> bool {
        self.header.system == WINDOWS_386
    }

    fn tables_len(&self) -> u64 {
        let header = &self.header;
        let end = |at: Le32, len: Le32| u64::from(at.get()) + u64::from(len.get());
        // Linkers differ on what the two sizes count, but the tables end before the pages begin.
        let stated = end(header.objects_at, header.loader_len)
            .max(end(header.fixup_pages_at, header.fixup_len));
        let before_pages = u64::from(header.pages_in_file.get()).saturating_sub(self.header_at);
        stated.max(before_pages).min(self.file.len() - self.header_at)
    }

    /// The value of one part, whose failure spoils no other.
    fn keep<T>(&self, catalog: &mut Catalog, part: &str, outcome: Result<T>) -> Option<T> {
        let error = match outcome {
            Ok(value) => return Some(value),
            Err(error) => error.in_format(FORMAT).without_range().context(part),
        };
        self.findings.damage(error.cause());
        catalog.add_error(ROOT, error);
        None
    }

    fn list<T>(
        &self,
        catalog: &mut Catalog,
        part: &str,
        read: impl FnOnce(&mut Vec<T>) -> Result<()>,
    ) -> Vec<T> {
        let mut list = Vec::new();
        self.keep(catalog, part, read(&mut list));
        list
    }

    fn names(
        &self,
        catalog: &mut Catalog,
        part: &str,
        read: impl FnOnce(&mut Vec<(String, u16)>) -> Result<()>,
    ) -> Names {
        let mut list = Vec::new();
        let outcome = read(&mut list).map_err(|error| error.in_format(FORMAT).without_range());
        self.keep(catalog, part, outcome.clone());
        Names { list, outcome }
    }

    fn read(&self) -> Contents {
        let Self { file, header, header_at, code_page, .. } = self;
        let (mut catalog, budget) = (Catalog::new(), Budget::new(&self.limits));
        let tree = &mut catalog;
        let tables = budget.read(&file.slice(*header_at, self.tables_len()));
        let lost_tables = tables.as_ref().err().cloned();
        let tables = self.keep(tree, "the tables", tables).unwrap_or_default();
        let members = Budget::for_members(&self.limits, file);
        let module = Module {
            file,
            header,
            header_at: *header_at,
            tables,
            code_page: *code_page,
            budget,
            members,
        };
        tree.add(ROOT, Member::file("stub.bin".into(), file.slice(0, *header_at)));

        let objects = self.list(tree, "the objects", |list| module.objects(list));
        let folder = tree.folder(ROOT, "objects".into());
        for (number, object) in (1u32..).zip(&objects) {
            let name = format!("{number}.bin");
            match object.data() {
                Ok(data) => {
                    let mut member = Member::file(name.as_str().into(), data);
                    member.details = object.properties();
                    tree.add(folder, member);
                }
                Err(error) => tree.add_error(folder, error.with_path(name)),
            }
        }
        let resident = module.table(header.resident_names_at);
        let resident_names = match lost_tables {
            Some(error) => Names { list: Vec::new(), outcome: Err(error.without_range()) },
            None => self.names(tree, "the resident names", |it| module.names(resident, it)),
        };
        let other_names = self.names(tree, "the non-resident names", |it| module.other_names(it));
        let entries = self.list(tree, "the entry points", |list| module.entries(list));
        let imports = self.list(tree, "the imports", |list| module.imports(list));
        let device = (entries.first())
            .filter(|entry| self.is_driver() && entry.ordinal == DEVICE_BLOCK_ORDINAL)
            .and_then(|it| self.keep(tree, "the device block", module.device_block(it, &objects)));
        let (at, len) = (header.version_in_file.get().into(), header.version_len.get().into());
        let version = (self.is_driver() && at != 0 && len != 0).then(|| {
            tree.add(ROOT, Member::file("version.res".into(), file.slice(at, len)));
            module.version(at, len).map_err(|error| error.in_format(FORMAT).without_range())
        });
        let version = version.transpose();
        self.keep(tree, "the version resource", version.as_ref().map_err(Error::clone));
        let fixups = self.keep(tree, "the fixups", module.fixups()).map(|(text, count)| {
            tree.add(ROOT, Member::file("fixups.txt".into(), Source::from_bytes(text)));
            count
        });
        Contents {
            objects,
            resident_names,
            other_names,
            entries,
            imports,
            fixups,
            device,
            version,
            catalog,
        }
    }
}

fn header_properties(header: &LeHeader) -> Properties {
    let fields = [
        ("module_version", header.module_version),
        ("flags", header.flags),
        ("pages", header.pages),
        ("page_size", header.page_len),
        ("last_page_size", header.last_page_len),
        ("start_object", header.start_object),
        ("start_offset", header.start_offset),
        ("stack_object", header.stack_object),
        ("stack_offset", header.stack_offset),
        ("fixup_size", header.fixup_len),
        ("fixup_checksum", header.fixup_checksum),
        ("loader_size", header.loader_len),
        ("loader_checksum", header.loader_checksum),
        ("object_table_offset", header.objects_at),
        ("object_count", header.objects),
        ("page_map_offset", header.page_map_at),
        ("iterated_pages_offset", header.iterated_pages_in_file),
        ("resource_table_offset", header.resources_at),
        ("resource_count", header.resources),
        ("resident_names_offset", header.resident_names_at),
        ("entry_table_offset", header.entries_at),
        ("directives_offset", header.directives_at),
        ("directive_count", header.directives),
        ("fixup_pages_offset", header.fixup_pages_at),
        ("fixup_records_offset", header.fixups_at),
        ("imported_modules_offset", header.imported_modules_at),
        ("imported_module_count", header.imported_modules),
        ("imported_names_offset", header.imported_names_at),
        ("page_checksums_offset", header.page_checksums_at),
        ("data_pages_offset", header.pages_in_file),
        ("preload_pages", header.preload_pages),
        ("non_resident_names_offset", header.other_names_in_file),
        ("non_resident_names_size", header.other_names_len),
        ("non_resident_names_checksum", header.other_names_checksum),
        ("data_object", header.data_object),
        ("debug_offset", header.debug_in_file),
        ("debug_size", header.debug_len),
        ("preload_instance_pages", header.preload_instance_pages),
        ("demand_instance_pages", header.demand_instance_pages),
        ("heap_size", header.heap_len),
        ("stack_size", header.stack_len),
        ("version_resource_offset", header.version_in_file),
        ("version_resource_size", header.version_len),
    ];
    Properties::new()
        .with("processor", header.processor.get())
        .with("system", header.system.get())
        .and(fields.into_iter().map(|(key, value)| (key, value.get())).collect())
}

impl Layer for Le {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let (header, contents) = match self.contents() {
            Ok(contents) => (&self.0.header, contents),
            Err(error) => return Properties::new().with("error", error.message()),
        };
        let name = |(name, ordinal): &(String, u16)| {
            Properties::new().with("name", name.as_str()).with("ordinal", *ordinal)
        };
        Properties::new()
            .with_some("name", self.name().ok().flatten())
            .with_some("description", self.description().ok().flatten())
            .with_some("device_id", self.device_id())
            .with_some(
                "ddk_version",
                self.0.is_driver().then(|| windows_version(header.ddk_version)),
            )
            .with_some("device_block", contents.device.clone())
            .with_some(
                "version_info",
                contents.version.iter().flatten().next().map(Version::properties),
            )
            .with("header_offset", self.0.header_at)
            .with("header", header_properties(header))
            .with_list("objects", contents.objects.iter().map(Object::properties))
            .with_list("resident_names", contents.resident_names.list.iter().map(name))
            .with_list("non_resident_names", contents.other_names.list.iter().map(name))
            .with_list("entry_points", contents.entries.iter().map(EntryPoint::properties))
            .with_list("imports", contents.imports.iter().map(String::as_str))
            .with_some("fixups", contents.fixups)
    }

    fn findings(&self) -> Vec<Finding> {
        // Reading the tables is what finds most faults.
        _ = self.contents();
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(Le, |this| Ok(&this.contents()?.catalog));
debug_as_layer!(Le);
