//! The pictures of a help file, as files that a browser shows.

use std::collections::BTreeMap;

use super::FORMAT;
use super::document::salvage;
use super::paragraph::Graphic;
use crate::container::shared::bitmap::{Bitmap, FILE_SIGNATURE};
use crate::container::shared::catalog::{Catalog, Member, ROOT};
use crate::container::shared::help_store::Store;
use crate::container::shg::{Hotspot, Lettering, Picture, SCREEN_DPI, Shg};
use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::Cursor;
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{Error, Result, Source};

pub(super) const FOLDER: &str = "pictures";

/// The resolution of a picture that the pages use.
pub(super) struct Shown {
    pub(super) stem: String,
    pub(super) picture: Picture,
    /// Those of a metafile that its SVG lacks.
    pub(super) skipped_records: usize,
}

pub(super) struct Gallery<'a> {
    lettering: Lettering,
    limits: &'a Limits,
    budget: &'a Budget,
    by_stem: BTreeMap<String, Shown>,
}

/// The number in `|bm12`, or in HC30's `bm12`.
pub(super) fn picture_number(name: &[u8]) -> Option<u16> {
    let digits =
        str::from_utf8(name.strip_prefix(b"|").unwrap_or(name).strip_prefix(b"bm")?).ok()?;
    digits.parse().ok().filter(|number: &u16| number.to_string() == digits)
}

pub(super) fn stem_of(graphic: &Graphic) -> String {
    match graphic {
        Graphic::Numbered(number) => format!("bm{number}"),
        Graphic::Embedded(index) => format!("embedded{index}"),
    }
}

impl<'a> Gallery<'a> {
    pub(super) fn new(lettering: Lettering, limits: &'a Limits, budget: &'a Budget) -> Self {
        Self { lettering, limits, budget, by_stem: BTreeMap::new() }
    }

    pub(super) fn get(&self, graphic: &Graphic) -> Option<&Shown> {
        self.by_stem.get(&stem_of(graphic))
    }

    pub(super) fn hotspots(&self) -> impl Iterator<Item = &Hotspot> {
        self.by_stem.values().flat_map(|shown| shown.picture.hotspots().flatten())
    }

    pub(super) fn fill(
        &mut self,
        store: &Store,
        embedded: &[Source],
        catalog: &mut Catalog,
        findings: &Findings,
    ) -> Result<()> {
        let numbered = store.names().filter_map(|name| {
            let graphic = Graphic::Numbered(picture_number(name)?);
            Some((graphic, store.with_file(name, Ok).transpose()?))
        });
        let embedded = embedded.iter().enumerate();
        let embedded = embedded.map(|(index, file)| (Graphic::Embedded(index), Ok(file.clone())));
        for (graphic, file) in numbered.chain(embedded) {
            let (folder, stem) = (catalog.folder(ROOT, FOLDER.into()), stem_of(&graphic));
            if let Err(error) = self.budget.spend(ENTRY_COST) {
                catalog.add_error(folder, error.in_format(FORMAT));
                break;
            }
            let mut errors = Vec::new();
            let shg = file.and_then(|it| Shg::read(&it, self.lettering, self.limits, self.budget));
            let shg = salvage(shg.map_err(|error| lost(error, &stem)), &mut errors)?;
            let mut choices = Vec::new();
            for (index, picture) in shg.iter().flat_map(Shg::pictures).enumerate() {
                let stem = if index == 0 { stem.clone() } else { format!("{stem}-{}", index + 1) };
                let shown = picture.and_then(|picture| {
                    let mut faults = Vec::new();
                    salvage(picture.hotspots().try_for_each(|it| it.map(drop)), &mut faults)?;
                    for fault in faults {
                        findings.damage(format_args!("{stem}: {}", fault.cause()));
                    }
                    self.add(picture.clone(), &stem, catalog, folder)
                });
                choices.extend(salvage(shown.map_err(|error| lost(error, &stem)), &mut errors)?);
            }
            errors.into_iter().for_each(|error| catalog.add_error(folder, error));
            if let Some(shown) = choices.into_iter().min_by_key(|it| unfitness(&it.picture)) {
                self.by_stem.entry(stem).or_insert(shown);
            }
        }
        self.add_baggage(store, catalog, findings)
    }

    /// A PNG of each `.bmp` file that is packed with the text, for a DLL to show.
    fn add_baggage(&self, store: &Store, catalog: &mut Catalog, findings: &Findings) -> Result<()> {
        for name in store.names().filter(|name| name.to_ascii_lowercase().ends_with(b".bmp")) {
            let png = store.with_file(name, |file| {
                let bytes = self.budget.read(&file)?;
                let is_bitmap = bytes.starts_with(&FILE_SIGNATURE);
                let bitmap = is_bitmap.then(|| Bitmap::read_file(Cursor::new(FORMAT, &bytes, 0)));
                bitmap.map_or(Ok(None), |bitmap| bitmap?.to_png(self.budget))
            });
            let mut faults = Vec::new();
            if let Some(png) = salvage(png, &mut faults)?.flatten().flatten() {
                let name = self.lettering.code_page.name(&[name, b".png"].concat());
                let folder = catalog.folder(ROOT, FOLDER.into());
                catalog.add(folder, Member::file(name, Source::from_bytes(png)));
            }
            faults.iter().for_each(|fault| findings.damage(fault.cause()));
        }
        Ok(())
    }

    fn add(
        &self,
        picture: Picture,
        stem: &str,
        catalog: &mut Catalog,
        folder: u64,
    ) -> Result<Shown> {
        let mut add = |extension: &str, bytes: Vec<u8>| {
            let name = format!("{stem}.{extension}");
            let mut member = Member::file(name.as_str().into(), Source::from_bytes(bytes));
            member.details = picture.properties();
            catalog.add(folder, member);
        };
        add(picture.extension(), picture.to_file_within(self.budget)?);
        let mut skipped_records = 0;
        if let Some(preview) = picture.preview(self.lettering, self.budget)? {
            add("svg", preview.svg.into());
            skipped_records = preview.skipped;
        }
        Ok(Shown { stem: stem.into(), picture, skipped_records })
    }
}

fn lost(error: Error, stem: &str) -> Error {
    error.in_format(FORMAT).without_range().with_path(format_args!("{stem}.png"))
}

/// The best picture is made for the screen of a browser, and then has the most colours.
fn unfitness(picture: &Picture) -> impl Ord + use<> {
    let off = |dpi: u32| if dpi == 0 { 0 } else { u64::from(dpi.abs_diff(SCREEN_DPI)) };
    let distance = picture.dpi().map_or(0, |(across, down)| off(across) + off(down));
    (distance, std::cmp::Reverse(picture.bits_per_pixel()))
}
