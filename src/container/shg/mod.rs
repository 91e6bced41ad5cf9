//! Segmented hypergraphics (.SHG) and multi-resolution bitmaps (.MRB), the pictures of WinHelp.
//!
//! Every resolution is read, with all four packings and its hotspots. Device-dependent bitmaps of
//! several planes or of 256 colours are not, since their colours are not stored.

mod hotspot;
mod metafile;
mod picture;
mod preview;

use std::sync::Arc;

pub use hotspot::{Action, Hotspot};
pub use picture::Picture;
pub(crate) use picture::SCREEN_DPI;
pub(crate) use preview::Lettering;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::limit::Limits;
use crate::record::{FromBytes, Le16, Le32, records};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::source::deferred::Memo;
use crate::{CodePage, Confidence, Error, Finding, Format, Input, Layer, Name, Probe, Properties};
use crate::{Result, Source};

pub(crate) const FORMAT: &str = "shg";

const MAGICS: [[u8; 2]; 2] = [*b"lP", *b"lp"];
/// There is one picture for each kind of display.
const MOST_PROBED_PICTURES: u16 = 64;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 2],
    count: Le16,
}

/// An SHG or MRB file. Its tree has each picture as `N.png`, or `N.wmf` with `N.svg`, from 1.
#[derive(Clone)]
pub struct Shg(Arc<Inner>);

struct Inner {
    magic: [u8; 2],
    pictures: Vec<Result<Picture>>,
    lettering: Lettering,
    limits: Limits,
    catalog: Memo<Catalog>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "WinHelp picture (SHG, MRB)", probe, Shg::open)
}

/// Two letters are no signature, so the first picture must follow the table and be of a known kind.
fn probe(probe: &Probe<'_>) -> Confidence {
    let is_sound = || {
        let header = probe.record(0).filter(|it: &Header| MAGICS.contains(&it.magic))?;
        let count =
            Some(header.count.get()).filter(|it| (1..=MOST_PROBED_PICTURES).contains(it))?;
        let first = u64::from(probe.record::<Le32>(size_of::<Header>() as u64)?.get());
        let table_end = (size_of::<Header>() + usize::from(count) * size_of::<Le32>()) as u64;
        let follows = first.checked_sub(table_end)? < 256;
        Some(follows && matches!(probe.record::<[u8; 2]>(first)?, [5 | 6 | 8, 0..=3]))
    };
    Confidence::Likely.when(is_sound() == Some(true))
}

impl Shg {
    /// Reads the headers and the hotspots. The pictures are unpacked when they are asked for.
    pub fn open(input: &Input) -> Result<Self> {
        let code_page = input.code_page().unwrap_or(CodePage::WINDOWS_WESTERN);
        let lettering = Lettering { code_page, is_chosen: input.code_page().is_some() };
        let shg =
            Self::read(input.source(), lettering, input.limits(), &Budget::new(input.limits()));
        shg.map_err(|error| error.in_format(FORMAT))
    }

    /// Opens a picture file inside a document, at the document's expense.
    pub(crate) fn read(
        file: &Source,
        lettering: Lettering,
        limits: &Limits,
        budget: &Budget,
    ) -> Result<Self> {
        let Header { magic, count } = file.read_record(0)?;
        if !MAGICS.contains(&magic) {
            return Err(Error::unrecognised(FORMAT, "the signature is missing"));
        }
        let count = usize::from(count.get());
        budget.spend(count * ENTRY_COST)?;
        let table = file.read_vec(size_of::<Header>() as u64, count * size_of::<Le32>())?;

        let read = |at: Le32| {
            let picture = Picture::read(file, at.get().into(), lettering.code_page, limits, budget);
            picture.map_err(|error| error.in_format(FORMAT).at(at.get().into()).without_range())
        };
        let pictures = records(&table).map(read).collect();
        let (limits, catalog) = (*limits, Memo::default());
        Ok(Self(Arc::new(Inner { magic, pictures, lettering, limits, catalog })))
    }

    /// One picture for each resolution, or why its header cannot be read.
    pub fn pictures(&self) -> impl Iterator<Item = Result<&Picture>> {
        self.0.pictures.iter().map(|picture| picture.as_ref().map_err(Error::clone))
    }

    fn build_catalog(&self) -> Catalog {
        let (mut catalog, budget) = (Catalog::new(), Budget::new(&self.0.limits));
        for (number, picture) in (1..).zip(&self.0.pictures) {
            let extension = picture.as_ref().map_or("png", Picture::extension);
            let name = Name::from(format!("{number}.{extension}").as_str());
            let member = picture.as_ref().map_err(Error::clone).and_then(|picture| {
                let file = Source::from_bytes(picture.to_file_within(&budget)?);
                let mut member = Member::file(name.clone(), file);
                member.details = picture.properties();
                Ok(member)
            });
            match member {
                Ok(member) => _ = catalog.add(ROOT, member),
                Err(error) => catalog.add_error(ROOT, error.with_path(name)),
            }
        }
        for (number, picture) in (1..).zip(&self.0.pictures) {
            let name = Name::from(format!("{number}.svg").as_str());
            match picture.as_ref().map_or(Ok(None), |it| it.preview(self.0.lettering, &budget)) {
                Ok(Some(preview)) => {
                    let mut member = Member::file(name, Source::from_bytes(preview.svg));
                    member.details = Properties::new().with("skipped_records", preview.skipped);
                    catalog.add(ROOT, member);
                }
                Ok(None) => {}
                Err(error) => {
                    catalog
                        .add_error(ROOT, error.in_format(FORMAT).without_range().with_path(name));
                }
            }
        }
        catalog
    }
}

impl Layer for Shg {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let fields = |picture: &Result<Picture>| match picture {
            Ok(picture) => picture.properties(),
            Err(error) => Properties::new().with("error", error.message()),
        };
        Properties::new()
            .with("magic", String::from_utf8_lossy(&self.0.magic))
            .with("picture_count", self.0.pictures.len())
            .with_list("pictures", self.0.pictures.iter().map(fields))
    }

    fn findings(&self) -> Vec<Finding> {
        let findings = Findings::new(FORMAT);
        for (number, picture) in (1..).zip(self.pictures()) {
            if let Some(error) = picture.ok().and_then(|it| it.hotspots().find_map(Result::err)) {
                findings.damage(format_args!("picture {number}: {}", error.cause()));
            }
        }
        findings.to_vec()
    }
}

file_system_from_catalog!(Shg, |this| this.0.catalog.get_or_make(|| Ok(this.build_catalog())));
debug_as_layer!(Shg);
