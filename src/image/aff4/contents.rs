//! From a name to its bytes: a member, a stream, a map, or a range of a stream.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::FORMAT;
use super::extents::{Extent, Extents, MOST_READ_WHOLE};
use super::map::{Filled, Map, Target};
use super::resource::Resource;
use super::set::{Set, missing, not_decrypted};
use super::stream::{Geometry, Stream};
use super::vocabulary::Symbol;
use crate::source::mapping::Mapped;
use crate::sync::lock;
use crate::{Error, Limit, Properties, Result, Source};

/// Roughly what a target, or the error in its place, takes in memory.
const TARGET_COST: u64 = 192;
const MOST_SHARED: usize = 1024;
/// The most holders of one image that are tried. Each stripe has one.
const MOST_HOLDERS: usize = 16;

/// The bytes of an image, and which of them only stand in for evidence.
#[derive(Clone)]
pub(crate) struct Contents {
    pub(crate) source: Source,
    pub(super) unreadable: Filled,
    pub(super) unknown: Filled,
}

impl Contents {
    fn plain(source: Source) -> Self {
        Self { source, unreadable: Filled::default(), unknown: Filled::default() }
    }

    pub(crate) fn properties(&self) -> Properties {
        Properties::new()
            .with_list("acquisition_errors", self.unreadable.ranges.iter().cloned())
            .with_list("not_acquired", self.unknown.ranges.iter().cloned())
    }
}

/// A set, with the streams that its maps share.
pub(crate) struct Store {
    pub(crate) set: Arc<Set>,
    /// Files that are deduplicated read the same chunks, which are then decoded once.
    shared: Mutex<HashMap<String, Source>>,
}

impl Store {
    pub(crate) fn new(set: Set) -> Self {
        Self { set: Arc::new(set), shared: Mutex::default() }
    }

    /// The contents of an image, a map or a stream.
    pub(crate) fn contents(&self, image: &Resource<'_>) -> Result<Contents> {
        let opened = Opening { store: self, trail: Vec::new(), spent: 0 }.contents(image, None);
        let mut contents = opened.map_err(|error| error.in_format(FORMAT).without_range())?;
        let (name, len) = (image.name(), contents.source.len());
        if let Some(stated) = image.number("size").filter(|it| *it != len && !image.is_unfinished())
        {
            let words = format_args!("{name} has the size {stated}, but {len} bytes are stored");
            if stated > len {
                self.set.findings.damage(words);
                contents.source = contents.source.slice(0, stated);
            } else {
                self.set.findings.note(words);
            }
        }
        Ok(contents)
    }

    /// The length of an image's contents, at the least cost. It is 0 if nothing tells it.
    pub(crate) fn len_of(&self, image: &Resource<'_>) -> Result<u64> {
        let (name, stated) = (image.name(), image.number("size").unwrap_or(0));
        let of_contents = || self.contents(image).map(|contents| contents.source.len());
        let has_own_layout = image.is_map() || image.is_stream();
        let stored = match image.names("data_stream").find(|it| *it != name) {
            Some(holder)
                if stated > 0 && self.set.resource(holder).number("size") == Some(stated) =>
            {
                Ok(stated)
            }
            None if stated > 0 && has_own_layout => Ok(stated),
            Some(_) => of_contents(),
            None if has_own_layout => of_contents(),
            None => self.set.member(name).map(|it| it.map_or(0, |(_, member)| member.len())),
        };
        let stored = stored.or_else(|error| if error.may_pass() { Err(error) } else { Ok(0) });
        Ok(stored?.max(stated))
    }

    /// The ranges of a file that only stand in for evidence.
    pub(crate) fn filler_in(&self, image: &Resource<'_>) -> Properties {
        let may_have_some = image.is_map() || image.names("data_stream").next().is_some();
        let contents = may_have_some.then(|| self.contents(image).ok()).flatten();
        contents.map(|contents| contents.properties()).unwrap_or_default()
    }

    /// Reads all entries of a map, which makes a finding of those that overlap.
    pub(super) fn check_order(&self, map: &Resource<'_>) -> Result<()> {
        let stored = self.set.data(&format!("{}/map", map.name()))?;
        stored.map_or(Ok(()), |stored| self.extents(map, stored)?.visit(|_| Ok(())))
    }

    fn extents(&self, map: &Resource<'_>, stored: Source) -> Result<Extents> {
        Extents::open(stored, map.is(&["early_map"]), self.set.input.cache(), &self.set.findings)
    }

    /// The stored bytes of an encrypted stream, in whole chunks, and the size of those.
    pub(crate) fn whole_chunks(&self, stream: &Resource<'_>) -> Result<(Source, u64)> {
        let geometry = Geometry::of(&self.set, stream)?;
        let len = geometry.len.checked_next_multiple_of(geometry.chunk_len).unwrap_or(geometry.len);
        let stream = Stream::new(&self.set, stream.name(), Geometry { len, ..geometry });
        Ok((Source::new(stream), geometry.chunk_len))
    }
}

/// The work for one image, whose maps may name each other.
struct Opening<'a> {
    store: &'a Store,
    /// The names that are being opened, from the image on.
    trail: Vec<String>,
    spent: u64,
}

impl Opening<'_> {
    /// `outer_len` is the size of the image that names the resource as its data.
    fn contents(&mut self, resource: &Resource<'_>, outer_len: Option<u64>) -> Result<Contents> {
        let (name, limits) = (resource.name(), self.store.set.input.limits());
        if resource.is_encrypted() {
            return Err(not_decrypted(name));
        }
        if self.trail.iter().any(|outer| outer == name) {
            return Err(Error::malformed(format_args!("{name} is a part of itself")));
        }
        let depth = self.trail.len() as u64;
        limits.check(Limit::Nesting, depth, "the number of maps behind each other")?;
        self.trail.push(name.into());
        let outcome = self.open(resource, outer_len);
        self.trail.pop();
        outcome
    }

    fn open(&mut self, resource: &Resource<'_>, outer_len: Option<u64>) -> Result<Contents> {
        let (set, name) = (&self.store.set, resource.name());
        let len = resource.number("size").or(outer_len);
        let mut failure = None;
        for holder in resource.names("data_stream").filter(|it| *it != name).take(MOST_HOLDERS) {
            match self.named(holder, len) {
                Ok(contents) => return Ok(contents),
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        match failure {
            Some(error) => Err(error),
            None if resource.is_map() => self.map(resource, len),
            None if resource.is_stream() => {
                let stream = Stream::new(set, name, Geometry::of(set, resource)?);
                Ok(Contents::plain(Source::new(stream)))
            }
            None => match set.data(name)? {
                Some(data) => Ok(Contents::plain(data)),
                None if len == Some(0) => Ok(Contents::plain(Source::from_bytes([]))),
                None => Err(missing(name)),
            },
        }
    }

    fn named(&mut self, name: &str, outer_len: Option<u64>) -> Result<Contents> {
        self.spend(TARGET_COST)?;
        let (whole, range) =
            split_range(name).map_or((name, None), |(it, range)| (it, Some(range)));
        let known = lock(&self.store.shared).get(whole).cloned();
        let contents = match known {
            Some(stream) => Contents::plain(stream),
            None => {
                let resource = self.store.set.resource(whole);
                let contents = self.contents(&resource, outer_len.filter(|_| range.is_none()))?;
                let mut shared = lock(&self.store.shared);
                if resource.is_stream() && shared.len() < MOST_SHARED {
                    shared.insert(whole.into(), contents.source.clone());
                }
                contents
            }
        };
        Ok(match range {
            Some([at, len]) => Contents::plain(contents.source.slice(at, len)),
            None => contents,
        })
    }

    fn spend(&mut self, bytes: u64) -> Result<()> {
        self.spent = self.spent.saturating_add(bytes);
        let what = "the size of the maps of one image";
        self.store.set.input.limits().check(Limit::DecodedSize, self.spent, what).map(drop)
    }

    fn map(&mut self, resource: &Resource<'_>, len: Option<u64>) -> Result<Contents> {
        let (set, name) = (&self.store.set, resource.name());
        let stored = match set.data(&format!("{name}/map"))? {
            None if len == Some(0) => return Ok(Contents::plain(Source::from_bytes([]))),
            stored => stored.ok_or_else(|| missing(&format!("{name}/map")))?,
        };
        self.spend(stored.len().min(MOST_READ_WHOLE * size_of::<Extent>() as u64))?;
        let extents = self.store.extents(resource, stored)?;
        let list = set.needed_data(&format!("{name}/idx"))?;
        self.spend(list.len())?;
        let list =
            list.read_to_vec().map_err(|error| error.context("the map's list of targets"))?;
        let targets = String::from_utf8_lossy(&list);
        let targets = targets.lines().map(|name| self.target(name)).collect::<Result<_>>()?;
        let gap = match resource.names("map_gap_default_stream").next() {
            _ if let Some(error) = extents.cut() => Target::stored(Err(error)),
            Some(name) => self.target(name)?,
            None => Target::symbolic(Symbol::Byte(0)),
        };
        let map = Map { extents, targets, gap };
        let len = len.filter(|len| *len > 0).map_or_else(|| map.end(), Ok)?;
        let filled = |symbol: Symbol, verb: &str| {
            let filled =
                map.filled_with(symbol, len).inspect_err(|it| set.findings.damage(it.cause()));
            let filled = filled.unwrap_or_default();
            if let Some(first) = filled.ranges.first() {
                set.findings.note(format_args!(
                    "the imager {verb} read {} range(s) of {name}, and stored filler for them: {} \
                     bytes, the first at {}",
                    filled.count, filled.len, first.start
                ));
            }
            filled
        };
        let (unreadable, unknown) =
            (filled(Symbol::Unreadable, "could not"), filled(Symbol::Unknown, "did not"));
        Ok(Contents { source: Source::new(Mapped::plain(FORMAT, len, map)), unreadable, unknown })
    }

    /// A target that cannot be opened spoils only its own ranges, unless the work is interrupted.
    fn target(&mut self, name: &str) -> Result<Target> {
        self.spend(TARGET_COST / 4)?;
        if let Some(symbol) = Symbol::named(name) {
            return Ok(Target::symbolic(symbol));
        }
        match self.named(name, None) {
            Err(error) if error.is_interruption() => Err(error),
            Err(error) => {
                self.store.set.findings.damage(error.cause());
                Ok(Target::stored(Err(error.without_range())))
            }
            Ok(contents) => Ok(Target::stored(Ok(contents.source))),
        }
    }
}

/// The stream, the offset and the length in `STREAM[0xOFFSET:0xLENGTH]`.
fn split_range(name: &str) -> Option<(&str, [u64; 2])> {
    let (stream, range) = name.strip_suffix(']')?.rsplit_once('[')?;
    let (at, len) = range.split_once(':')?;
    let number = |text: &str| u64::from_str_radix(text.strip_prefix("0x")?, 16).ok();
    Some((stream, [number(at)?, number(len)?]))
}
