//! The tree of a RES file, and the script that ties it together.

use std::collections::{HashMap, HashSet};

use super::index::*;
use super::pictures::Group;
use super::{Decoded, FORMAT, Inner, dialog, menu, script, tables};
use crate::container::shared::bitmap::Bitmap;
use crate::container::shared::catalog::{Catalog, Member, ROOT};
use crate::container::shared::resource::Dialect;
use crate::container::shared::resource::version::Version;
use crate::record::Cursor;
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{Error, ErrorKind, Properties, Result, Source};

const SCRIPT_NAME: &str = "resources.rc";
/// The most memory that a stored byte takes as properties and script: of fields, and of text.
const FIELD_GROWTH: usize = 64;
const TEXT_GROWTH: usize = 8;

pub(super) struct Tree {
    pub(super) catalog: Catalog,
    /// Of each resource.
    pub(super) properties: Vec<Properties>,
}

struct Builder<'a> {
    file: &'a Inner,
    budget: Budget,
    catalog: Catalog,
    /// In lower case, since a host may not tell cases apart.
    paths: HashSet<String>,
    /// Icon and cursor images by type, number and language; the first of each also by no language.
    images: HashMap<(u16, u16, Option<u16>), &'a Resource>,
    /// The type of each group that has a file, and the images in it.
    groups: Vec<(u16, Vec<&'a Resource>)>,
    failed_read: Option<Error>,
}

struct Item<'a> {
    resource: &'a Resource,
    raw_path: String,
    statement: Option<String>,
}

impl Tree {
    pub(super) fn build(file: &Inner) -> Self {
        let mut images = HashMap::new();
        for it in &file.resources {
            if let (Some(kind @ (ICON | CURSOR)), Some(id)) = (it.kind.number(), it.name.number()) {
                images.entry((kind, id, it.language)).or_insert(it);
                images.entry((kind, id, None)).or_insert(it);
            }
        }
        let budget = Budget::new(&file.limits);
        let (catalog, paths, groups) = (Catalog::new(), HashSet::new(), Vec::new());
        let mut builder =
            Builder { file, budget, catalog, paths, images, groups, failed_read: None };
        // Opening has shown that this fits.
        _ = builder.budget.spend(file.resources.iter().map(super::cost).sum());
        let (items, properties): (Vec<_>, _) =
            file.resources.iter().map(|resource| builder.add(resource)).unzip();
        // A script made around a failed read would pass for the file's own.
        let chain_failure = file.chain_error.clone().filter(|it| it.kind() == ErrorKind::Io);
        if let Some(error) = builder.failed_read.take().or(chain_failure) {
            builder.catalog.add_error(ROOT, error.with_path(SCRIPT_NAME));
        } else {
            let script = Source::from_bytes(builder.script(&items));
            builder.catalog.add(ROOT, Member::file(SCRIPT_NAME.into(), script));
        }
        if let Some(error) = &file.chain_error {
            builder.catalog.add_error(ROOT, error.clone());
        }
        Self { catalog: builder.catalog, properties }
    }
}

impl<'a> Builder<'a> {
    fn add(&mut self, resource: &'a Resource) -> (Item<'a>, Properties) {
        let folder = format!("raw/{}", script::stem(&resource.type_name()).to_ascii_lowercase());
        let raw_path = self.add_file(resource, &folder, "bin", resource.data.clone());
        let properties = resource.properties().with("path", &*raw_path);
        let decoded = self.decode(resource).unwrap_or_else(|error| {
            let error = error.in_format(FORMAT).without_range().context(&raw_path);
            self.report(&error);
            Decoded {
                properties: Properties::new().with("error", error.message()),
                statement: None,
            }
        });
        let item = Item { resource, raw_path, statement: decoded.statement };
        (item, properties.and(decoded.properties))
    }

    /// The raw member is still there, so the listing fails only for what is not the file's fault.
    fn report(&mut self, error: &Error) {
        self.file.findings.damage(error.cause());
        if error.kind() == ErrorKind::Io {
            self.failed_read.get_or_insert_with(|| error.clone());
        }
        if !error.is_corruption_of(FORMAT) {
            self.catalog.add_error(ROOT, error.clone());
        }
    }

    fn add_file(&mut self, of: &Resource, folder: &str, extension: &str, data: Source) -> String {
        let mut stem = script::stem(&of.name.to_string());
        stem.extend(of.language.map(|language| format!(".{language}")));
        if !self.paths.insert(format!("{folder}/{stem}.{extension}").to_ascii_lowercase()) {
            stem += &format!("-{}", of.offset);
        }
        let name = format!("{stem}.{extension}");
        let parent = folder.split('/').fold(ROOT, |it, name| self.catalog.folder(it, name.into()));
        let mut member = Member::file(name.as_str().into(), data);
        member.details = of.properties();
        self.catalog.add(parent, member);
        format!("{folder}/{name}")
    }

    fn decode(&mut self, resource: &'a Resource) -> Result<Decoded> {
        let (kind, growth) = match resource.kind.number() {
            Some(kind @ (BITMAP | FONT)) => (kind, 0),
            Some(kind @ STRINGS) => (kind, TEXT_GROWTH),
            Some(kind @ (MENU | DIALOG | ACCELERATORS | VERSION | NAME_TABLE)) => {
                (kind, FIELD_GROWTH)
            }
            Some(kind @ (FONT_DIRECTORY | ICON_GROUP | CURSOR_GROUP)) => (kind, FIELD_GROWTH),
            _ => return Ok(Decoded::default()),
        };
        let bytes = self.budget.read(&resource.data)?;
        self.budget.spend(bytes.len().saturating_mul(growth).saturating_add(ENTRY_COST))?;
        let cursor = Cursor::new(FORMAT, &bytes, resource.offset);
        let (dialect, code_page) = (self.file.dialect, self.file.code_page);
        match kind {
            MENU => menu::decode(resource, cursor, dialect),
            DIALOG => dialog::decode(resource, cursor, dialect),
            STRINGS => tables::string_table(resource, cursor, dialect),
            ACCELERATORS => tables::accelerators(resource, cursor, dialect),
            NAME_TABLE if dialect != Dialect::Win32 => {
                tables::name_table(resource, cursor, code_page)
            }
            // The 32-bit compilers each lay the directory out in their own way.
            FONT_DIRECTORY if dialect == Dialect::Win32 => {
                Ok(tables::font_directory(cursor, code_page).unwrap_or_default())
            }
            FONT_DIRECTORY => tables::font_directory(cursor, code_page),
            FONT if tables::is_fnt(&bytes) => {
                let properties = tables::font(cursor, code_page)?;
                self.add_file(resource, "fonts", "fnt", resource.data.clone());
                Ok(Decoded { properties, statement: None })
            }
            VERSION => {
                let version = Version::read(FORMAT, &bytes, resource.offset, dialect)?;
                let properties = Properties::new().with("version_info", version.properties());
                Ok(Decoded { properties, statement: script::version(resource, &version) })
            }
            BITMAP => self.add_bitmap(resource, &Bitmap::read(cursor)?),
            ICON_GROUP | CURSOR_GROUP => {
                self.add_group(resource, kind, &Group::read(cursor, kind == CURSOR_GROUP)?)
            }
            _ => Ok(Decoded::default()),
        }
    }

    fn add_bitmap(&mut self, resource: &Resource, bitmap: &Bitmap<'_>) -> Result<Decoded> {
        let path = self.add_file(resource, "bitmaps", "bmp", bitmap.to_bmp(&resource.data)?);
        if let Some(png) = bitmap.to_png(&self.budget)? {
            self.add_file(resource, "bitmaps", "png", Source::from_bytes(png));
        }
        let statement = Some(script::from_file(resource, "BITMAP", &path));
        Ok(Decoded { properties: bitmap.properties(), statement })
    }

    fn add_group(&mut self, resource: &Resource, kind: u16, group: &Group) -> Result<Decoded> {
        let (image_kind, keyword, folder, extension) = match kind {
            ICON_GROUP => (ICON, "ICON", "icons", "ico"),
            _ => (CURSOR, "CURSOR", "cursors", "cur"),
        };
        let find = |id| {
            let languages = [resource.language, None];
            languages.iter().find_map(|it| self.images.get(&(image_kind, id, *it)).copied())
        };
        let (file, images) = (group.to_file(&self.budget, find)?, group.ids().filter_map(find));
        self.groups.push((kind, images.collect()));
        let path = self.add_file(resource, folder, extension, file);
        let statement = Some(script::from_file(resource, keyword, &path));
        Ok(Decoded { properties: group.properties(), statement })
    }

    /// Whether compiling the files of one type of group gives back exactly its images. A compiler
    /// numbers them from 1, which only matters where the 32-bit file is to be made again.
    fn files_give_images(&self, group_kind: u16, image_kind: u16) -> bool {
        let groups = self.groups.iter().filter(|(kind, _)| *kind == group_kind);
        let used: Vec<_> = groups.flat_map(|(_, images)| images).collect();
        let of_kind =
            |kind| self.file.resources.iter().filter(move |it| it.kind.number() == Some(kind));
        let is_in_order = (1..=u16::MAX).zip(&used).all(|(id, it)| it.name.number() == Some(id));
        let distinct: HashSet<_> = used.iter().map(|image| image.offset).collect();
        distinct.len() == of_kind(image_kind).count()
            && (is_in_order || self.file.dialect != Dialect::Win32)
    }

    fn script(&self, items: &[Item<'_>]) -> String {
        let has_icons = self.files_give_images(ICON_GROUP, ICON);
        let has_cursors = self.files_give_images(CURSOR_GROUP, CURSOR);
        let (mut text, mut language) = (String::from(script::PREAMBLE), None);
        for Item { resource, raw_path, statement } in items {
            let statement = match resource.kind.number() {
                Some(ICON) if has_icons => continue,
                Some(CURSOR) if has_cursors => continue,
                Some(ICON_GROUP) if !has_icons => None,
                Some(CURSOR_GROUP) if !has_cursors => None,
                _ => statement.as_deref(),
            };
            text.push('\n');
            if std::mem::replace(&mut language, resource.language) != resource.language {
                text.extend(resource.language.map(script::language));
            }
            match statement {
                Some(statement) => text += statement,
                None => {
                    text += &script::from_file(resource, &script::id(&resource.kind.0), raw_path)
                }
            }
        }
        if self.file.chain_error.is_some() {
            text += "\n// The list of resources breaks off here.\n";
        }
        text
    }
}
