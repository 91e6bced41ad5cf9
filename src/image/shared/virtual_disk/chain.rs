//! An image and its parents. They are opened, read and dropped in loops, so that the length of a
//! chain costs no stack.

use std::convert::Infallible;
use std::sync::Arc;

use super::Named;
use crate::crypto::noise::starts_with_ciphertext;
use crate::finding::Findings;
use crate::image::shared::any_image::Decoded;
use crate::source::mapping::{Layout, Mapped, Run};
use crate::{Error, Finding, Input, Layer, Properties, Result, Snapshot, Source};

/// One image of a chain, without its parents. `T` is what its format's accessors need.
pub(crate) struct Link<T> {
    pub(crate) details: T,
    pub(crate) name: String,
    pub(crate) properties: Properties,
    pub(crate) sector_size: Option<u32>,
    pub(crate) snapshots: Vec<Snapshot>,
    findings: Findings,
    /// Reads as zeros where the parent is meant.
    own: Source,
    map: Arc<dyn Map>,
}

impl<T> Link<T> {
    pub(crate) fn new(
        format: &'static str,
        input: &Input,
        len: u64,
        layout: impl Layout + 'static,
        details: T,
        findings: Findings,
    ) -> Self {
        let mapped = Arc::new(Mapped::new(format, len, layout, input.cache()));
        Self {
            details,
            name: input.display_name(),
            properties: Properties::new(),
            sector_size: None,
            snapshots: Vec::new(),
            findings,
            own: Source::new(mapped.clone()),
            map: mapped,
        }
    }

    pub(crate) fn with_properties(self, properties: Properties) -> Self {
        Self { properties, ..self }
    }
}

/// What lies behind a [`Link`].
pub(crate) enum Parent {
    None,
    /// An image of the same format, found by [`Input::find_parent`].
    Alike(Input),
    /// An image of another format, and its name.
    Other(Decoded, String),
    /// There may be one, but nothing says which. Its bytes are this error.
    Unknown(Error),
}

/// A [`Layout`] of any codec, asked only whose bytes lie at an offset.
trait Map: Send + Sync {
    fn run_at<'a>(&self, own: &'a Source, offset: u64, wanted: u64) -> Result<Run<'a>>;
}

impl<L: Layout> Map for Mapped<L> {
    fn run_at<'a>(&self, own: &'a Source, offset: u64, wanted: u64) -> Result<Run<'a>> {
        let stored = |len: u64| Run::Stored { source: own, at: offset, len };
        Ok(match self.layout().run_at(offset, wanted)? {
            Run::Inherited { len } => Run::Inherited { len },
            Run::Zeros { len } => Run::Zeros { len },
            Run::Stored { len, .. } | Run::Unreadable { len, .. } => stored(len),
            Run::Encoded(block) => stored(block.len.saturating_sub(offset - block.start)),
        })
    }
}

struct Links<T> {
    format: &'static str,
    /// The newest first, and never none.
    links: Vec<Link<T>>,
    base: Option<Decoded>,
    unknown: Option<Error>,
}

/// The links from one of them back to the oldest.
struct View<T> {
    all: Arc<Links<T>>,
    depth: usize,
}

impl<T: Send + Sync> Layout for View<T> {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_>> {
        let mut most = u64::MAX;
        for link in self.all.links.iter().skip(self.depth) {
            let left @ 1.. = link.own.len().saturating_sub(offset) else {
                return Ok(Run::Zeros { len: most });
            };
            most = most.min(left);
            let run = link.map.run_at(&link.own, offset, wanted.min(most));
            match run.map_err(|error| error.context(&link.name))? {
                Run::Inherited { len } => most = most.min(len),
                Run::Zeros { len } => return Ok(Run::Zeros { len: most.min(len) }),
                Run::Stored { source, at, len } => {
                    return Ok(Run::Stored { source, at, len: most.min(len) });
                }
                other => return Ok(other),
            }
        }
        Ok(match &self.all.unknown {
            Some(error) => Run::Unreadable { len: most, error: error.clone() },
            None => Run::Inherited { len: most },
        })
    }

    fn parent(&self) -> Option<&Source> {
        self.all.base.as_ref().map(|base| &base.source)
    }
}

/// An opened image with all of its parents: the inside of a format's public handle.
pub(crate) struct Chain<T> {
    all: Arc<Links<T>>,
    depth: usize,
    disk: Source,
}

impl<T> Clone for Chain<T> {
    fn clone(&self) -> Self {
        Self { all: self.all.clone(), depth: self.depth, disk: self.disk.clone() }
    }
}

impl<T: Send + Sync + 'static> Chain<T> {
    /// Calls `open_one` for the image and then for each parent that is [`Parent::Alike`].
    pub(crate) fn open(
        format: &'static str,
        input: &Input,
        mut open_one: impl FnMut(&Input) -> Result<(Link<T>, Parent)>,
    ) -> Result<Self> {
        let place = |error: Error| error.in_format(format).without_range();
        let named = |source, name: &str| Source::new(Named { source, name: name.to_owned() });
        let (top, mut parent) = open_one(input).map_err(place)?;
        let mut links = vec![top];
        let (base, unknown) = loop {
            match parent {
                Parent::None => break (None, None),
                Parent::Unknown(error) => break (None, Some(error)),
                Parent::Other(Decoded { source, layer }, name) => {
                    break (Some(Decoded { source: named(source, &name), layer }), None);
                }
                Parent::Alike(file) => {
                    let blame = |error: Error| place(error.context(file.display_name()));
                    let (link, next) = open_one(&file).map_err(blame)?;
                    links.push(Link { own: named(link.own, &link.name), ..link });
                    parent = next;
                }
            }
        };
        Ok(Self::at(Arc::new(Links { format, links, base, unknown }), 0))
    }

    fn at(all: Arc<Links<T>>, depth: usize) -> Self {
        let own = &all.links[depth].own;
        let is_alone = depth + 1 == all.links.len() && all.base.is_none() && all.unknown.is_none();
        let view = View { all: all.clone(), depth };
        let disk = match is_alone {
            true => own.clone(),
            false => Source::new(Mapped::plain(all.format, own.len(), view)),
        };
        Self { all, depth, disk }
    }

    /// For the formats that can be encrypted with no sign of it but the data.
    pub(crate) fn noting_ciphertext(self) -> Self {
        if starts_with_ciphertext(&self.disk) {
            self.link().findings.note(
                "the disk starts with nothing but noise, and may be encrypted, by VirtualBox or \
                 by its guest; it is read as it is stored",
            );
        }
        self
    }

    pub(crate) fn link(&self) -> &Link<T> {
        &self.all.links[self.depth]
    }

    pub(crate) fn details(&self) -> &T {
        &self.link().details
    }

    pub(crate) fn disk(&self) -> &Source {
        &self.disk
    }

    /// `handle` makes the format's own type of a parent of the same format.
    pub(crate) fn parent<H: Layer>(&self, handle: fn(Self) -> H) -> Option<Arc<dyn Layer>> {
        match self.depth + 1 {
            depth if depth < self.all.links.len() => {
                Some(Arc::new(handle(Self::at(self.all.clone(), depth))))
            }
            _ => self.all.base.as_ref().map(|base| base.layer.clone()),
        }
    }

    /// Those of the parents too, since the disk is made of their bytes.
    pub(crate) fn findings(&self) -> Vec<Finding> {
        let of_parent = |name: &str, found: Finding| {
            let message = format_args!("parent {name}: {}", found.message());
            match found.is_damage() {
                true => Finding::damage(found.format(), message),
                false => Finding::note(found.format(), message),
            }
        };
        let mut findings = self.link().findings.to_vec();
        for link in self.all.links.iter().skip(self.depth + 1) {
            findings.extend(link.findings.to_vec().into_iter().map(|it| of_parent(&link.name, it)));
        }
        let of_base = self.all.base.iter().flat_map(|base| base.layer.findings());
        findings.extend(of_base.map(|found| of_parent("image", found)));
        findings
    }
}

/// Implements the traits of an image for a tuple struct around a [`Chain`].
macro_rules! chained_image {
    ($type:ident, $format:expr) => {
        impl $crate::Layer for $type {
            fn format(&self) -> &'static str {
                $format
            }

            fn properties(&self) -> $crate::Properties {
                self.0.link().properties.clone()
            }

            fn findings(&self) -> Vec<$crate::Finding> {
                self.0.findings()
            }

            fn snapshots(&self) -> Vec<$crate::Snapshot> {
                self.0.link().snapshots.clone()
            }

            fn parent(&self) -> Option<std::sync::Arc<dyn $crate::Layer>> {
                self.0.parent(Self)
            }
        }

        impl $crate::ImageFormat for $type {
            fn sector_size(&self) -> Option<u32> {
                self.0.link().sector_size
            }
        }

        $crate::source::delegate_byte_source!(impl for $type, |this| this.0.disk());
        $crate::format::debug_as_layer!($type);
    };
}
pub(crate) use chained_image;
