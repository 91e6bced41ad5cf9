//! The stored hashes that a job does not know: of streams, chunks, maps, and of those hashes.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;

use super::block_hashes::{BlockHashes, Comparison};
use super::contents::Store;
use super::hashes::{Function, State};
use super::resource::{Fact, Resource};
use super::set::{Set, missing};
use super::stream::{Geometry, Stream, index_of};
use super::vocabulary::FOREIGN;
use crate::hex::Hex;
use crate::source::{Pass, Piece, Sink};
use crate::{Check, Error, Job, Limit, Result, Source, Verdict};

/// Further checks that pass, and that do not, are counted.
const MOST_PASSED: usize = 256;
const MOST_OTHERS: usize = 10_000;
/// Each hash of a map, and the members that it covers.
const MAP_HASHES: [(&str, &[&str]); 4] = [
    ("map_point_hash", &["map"]),
    ("map_idx_hash", &["idx"]),
    ("map_path_hash", &[MAP_PATH]),
    ("map_hash", &MAP_MEMBERS),
];
const MAP_MEMBERS: [&str; 3] = ["map", "idx", MAP_PATH];
/// The one member that a map need not have.
const MAP_PATH: &str = "mapPath";
const UNPUBLISHED: [&str; 2] = ["image_stream_hash", "linear_block_hash"];

impl Store {
    /// Checks every stored hash but the MD5, SHA-1 and SHA-256 of the images themselves.
    pub(crate) fn verify(&self, job: &Job) -> Vec<Check> {
        let (checks, counts, blocks) = Default::default();
        let mut run =
            Run { store: self, set: &self.set, pass: job.pass().strict(), checks, counts, blocks };
        self.set.resources().for_each(|(_, resource)| run.check(&resource));
        run.finish()
    }
}

struct Run<'a> {
    store: &'a Store,
    set: &'a Set,
    pass: Pass,
    checks: Vec<Check>,
    /// How many checks passed, failed and were not made.
    counts: [usize; 3],
    /// How many deduplicated blocks have the hash that names them.
    blocks: u64,
}

impl Run<'_> {
    fn check(&mut self, resource: &Resource<'_>) {
        let name = resource.name();
        for (term, fact) in &resource.facts {
            if term.ends_with("hash") && !term.starts_with(FOREIGN) && matches!(fact, Fact::Text(_))
            {
                let subject = format_args!("{} of {name}", term.replace('_', " "));
                self.add(Check::new(
                    self.set.format,
                    subject,
                    Verdict::Failed,
                    "it is not hexadecimal",
                ));
            }
        }
        if let Some(digits) = name.strip_prefix("aff4:sha512:") {
            return self.check_block(resource, digits);
        }
        if let Some((stream, function)) = name.rsplit_once("/blockhash.")
            && let Some(function) = Function::named(function).filter(|_| !resource.is_image())
        {
            return self.compare_each(resource, "hash", "hash of block hashes", |this, outer| {
                let geometry = Geometry::of(this.set, &this.set.resource(stream))?;
                BlockHashes::new(this.set, stream, geometry, function).hash(outer)
            });
        }
        self.check_contents(resource);
        if resource.is_map() {
            self.check_map(resource);
        }
        for (datatype, stored) in resource.bytes("hash") {
            match datatype.strip_prefix("block_map_hash_").map(Function::named) {
                Some(Some(function)) => {
                    let computed = self.image_hash(resource, function);
                    self.compare(format!("image block map hash of {name}"), stored, computed);
                }
                _ if Function::named(datatype).is_some() => {}
                _ => self.skip(format!("{datatype} of {name}"), "the function is not known"),
            }
        }
        for term in UNPUBLISHED.iter().filter(|term| resource.bytes(term).next().is_some()) {
            let subject = format!("{} of {name}", term.replace('_', " "));
            self.skip(subject, "what it covers is not published");
        }
    }

    /// One pass, for the hashes of the whole and those of the chunks.
    fn check_contents(&mut self, resource: &Resource<'_>) {
        let (set, name) = (self.set, resource.name());
        let mut stored = hashes(resource, "hash");
        stored.retain(|(function, _)| !resource.is_image() || function.algorithm().is_none());
        let geometry = resource.is_stream().then(|| Geometry::of(set, resource).ok()).flatten();
        let blocks = geometry.map(|it| BlockHashes::all(set, name, it)).unwrap_or_default();
        if let Some(geometry) = geometry {
            self.check_members_of_stream(resource, geometry);
        }
        // A map need not reach every chunk of its streams, so their CRCs are still to be checked.
        if stored.is_empty() && blocks.is_empty() && (geometry.is_none() || resource.is_image()) {
            return;
        }
        let data = match geometry {
            // The hashes of chunks say more exactly what is wrong.
            Some(it) => Ok(Source::new(
                Stream::new(&self.store.set, name, it).checking_crcs(blocks.is_empty()),
            )),
            None => self.store.contents(resource).map(|contents| contents.source),
        };
        let mut states: Vec<State> = stored.iter().map(|(function, _)| function.begin()).collect();
        let mut comparisons: Vec<_> = blocks.into_iter().map(Comparison::new).collect();
        let read = data.and_then(|data| self.read(&data, &mut states, &mut comparisons));
        if stored.is_empty() && comparisons.is_empty() {
            self.add(Check::of_outcome(set.format, format_args!("bevies of {name}"), read.clone()));
        }
        for ((function, stored), state) in stored.into_iter().zip(states) {
            let computed = read.clone().map(|()| state.finish());
            self.compare(format!("{} of {name}", function.name()), stored, computed);
        }
        for comparison in comparisons {
            let subject = format!("{} block hashes of {name}", comparison.hashes.function.name());
            self.add(match read.clone().and_then(|()| comparison.finish()) {
                Ok(count) => {
                    Check::new(set.format, subject, Verdict::Passed, format_args!("{count} chunks"))
                }
                Err(error) => Check::new(set.format, subject, Verdict::Failed, error.message()),
            });
        }
    }

    fn read(
        &self,
        data: &Source,
        states: &mut [State],
        comparisons: &mut [Comparison<'_>],
    ) -> Result<()> {
        let mut wholes: Vec<_> =
            states.iter_mut().map(|it| |piece: Piece<'_>| it.feed(piece)).collect();
        let mut chunks: Vec<_> =
            comparisons.iter_mut().map(|it| |piece: Piece<'_>| it.feed(piece)).collect();
        let sinks = wholes.iter_mut().map(|sink| sink as Sink<'_>);
        let sinks = sinks.chain(chunks.iter_mut().map(|sink| sink as Sink<'_>));
        self.pass.stream(data, sinks.collect()).map(drop)
    }

    fn check_members_of_stream(&mut self, stream: &Resource<'_>, geometry: Geometry) {
        let (set, name) = (self.set, stream.name());
        self.compare_each(stream, "block_hashes_hash", "hash of block hashes", |_, function| {
            BlockHashes::new(set, name, geometry, function).hash(function)
        });
        for (function, stored) in hashes(stream, "image_stream_index_hash") {
            let indexes = (0..geometry.bevies()).map(|bevy| Ok(index_of(set, name, bevy)?.source));
            match (format!("index hash of {name}"), function.of_all(indexes)) {
                (subject, Ok(computed)) if computed != stored && geometry.bevies() > 1 => {
                    self.skip(subject, "how it covers several bevies is not published");
                }
                (subject, computed) => self.compare(subject, stored, computed),
            }
        }
    }

    fn check_map(&mut self, map: &Resource<'_>) {
        for (term, members) in MAP_HASHES {
            self.compare_each(map, term, &term.replace('_', " "), |this, function| {
                function.of_all(members.iter().filter_map(|it| this.member_of(map, it)))
            });
        }
        // Before the standard, each list of block hashes was hashed by its own function.
        for (term, is_early) in [("block_map_hash", false), ("block_hashes_hash", true)] {
            self.compare_each(map, term, "block map hash", |this, function| {
                this.block_map_hash(map, function, is_early)
            });
        }
        // Reading a large map checks neither its CRC nor its order.
        if let Err(error) = self.store.check_order(map) {
            let subject = format_args!("entries of {}", map.name());
            self.add(Check::of_outcome(self.set.format, subject, Err(error)));
        }
    }

    fn member_of(&self, map: &Resource<'_>, member: &str) -> Option<Result<Source>> {
        let name = format!("{}/{member}", map.name());
        self.set
            .data(&name)
            .transpose()
            .or_else(|| (member != MAP_PATH).then(|| Err(missing(&name))))
    }

    /// It covers the map, and the block hashes of the streams that lie in the same volume.
    fn block_map_hash(
        &self,
        map: &Resource<'_>,
        function: Function,
        is_early: bool,
    ) -> Result<Vec<u8>> {
        let mut parts = Vec::new();
        for name in map.names("dependent_stream").chain(map.names("contains")) {
            let stream = self.set.resource(name);
            let homes = stream.names("stored").next().zip(map.names("stored").next());
            if stream.is_stream() && homes.is_none_or(|(own, of_map)| own == of_map) {
                for blocks in BlockHashes::all(self.set, name, Geometry::of(self.set, &stream)?) {
                    parts.extend(blocks.hash(if is_early { blocks.function } else { function })?);
                }
            }
        }
        for member in MAP_MEMBERS.iter().filter_map(|it| self.member_of(map, it)) {
            parts.extend(function.of_all([member])?);
        }
        Ok(function.of(&parts))
    }

    /// The block map hash, or for stripes the hash of theirs in the order of the maps' names.
    fn image_hash(&self, image: &Resource<'_>, function: Function) -> Result<Vec<u8>> {
        let mut maps: Vec<_> = image.names("data_stream").collect();
        maps.sort_unstable();
        let of_map = |name: &str| self.block_map_hash(&self.set.resource(name), function, false);
        match maps[..] {
            [] => of_map(image.name()),
            [only] => of_map(only),
            _ => {
                Ok(function.of(&maps.into_iter().map(of_map).collect::<Result<Vec<_>>>()?.concat()))
            }
        }
    }

    fn check_block(&mut self, block: &Resource<'_>, digits: &str) {
        let outcome = self.store.contents(block).and_then(|contents| {
            let (data, limits) = (contents.source, self.set.input.limits());
            let bytes =
                data.read_vec(0, limits.check(Limit::BlockSize, data.len(), "its size")?)?;
            let agrees = URL_SAFE.decode(digits).is_ok_and(|it| it == Function::Sha512.of(&bytes));
            agrees.then_some(()).ok_or_else(|| Error::malformed("its name is not its hash"))
        });
        match outcome {
            Ok(()) => self.blocks += 1,
            failure => self.add(Check::of_outcome(self.set.format, block.name(), failure)),
        }
    }

    fn compare_each(
        &mut self,
        resource: &Resource<'_>,
        term: &str,
        subject: &str,
        compute: impl Fn(&Self, Function) -> Result<Vec<u8>>,
    ) {
        for (function, stored) in hashes(resource, term) {
            let subject = format!("{} {subject} of {}", function.name(), resource.name());
            self.compare(subject, stored, compute(self, function));
        }
    }

    fn compare(&mut self, subject: String, stored: &[u8], computed: Result<Vec<u8>>) {
        let computed = computed.as_deref().map(Hex).map_err(Error::clone);
        self.add(Check::compare(self.set.format, subject, Hex(stored), computed));
    }

    fn skip(&mut self, subject: String, reason: &str) {
        self.add(Check::new(self.set.format, subject, Verdict::NotChecked, reason));
    }

    fn add(&mut self, check: Check) {
        let (kind, most) = match check.verdict() {
            Verdict::Passed => (0, MOST_PASSED),
            Verdict::Failed => (1, MOST_OTHERS),
            _ => (2, MOST_OTHERS),
        };
        self.counts[kind] += 1;
        self.checks.extend((self.counts[kind] <= most).then_some(check));
    }

    fn finish(mut self) -> Vec<Check> {
        let ([passed, failed, skipped], format) = (self.counts, self.set.format);
        if self.checks.len() < passed + failed + skipped {
            let verdict = if failed == 0 { Verdict::Passed } else { Verdict::Failed };
            let detail = format_args!("{passed} passed, {failed} failed, {skipped} not checked");
            self.checks.push(Check::new(format, "all hashes, listed or not", verdict, detail));
        }
        if let count @ 1.. = self.blocks {
            let detail = format_args!("{count} have the hash that names them");
            self.checks.push(Check::new(format, "deduplicated blocks", Verdict::Passed, detail));
        }
        self.checks
    }
}

fn hashes<'a>(resource: &Resource<'a>, term: &str) -> Vec<(Function, &'a [u8])> {
    let known = |(datatype, value)| Some((Function::named(datatype)?, value));
    resource.bytes(term).filter_map(known).take(2 * Function::ALL.len()).collect()
}
