//! The promise for damaged input, as a check that every format's samples go through.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use sondage::{ByteSource, Error, ErrorKind, Evidence, OpenOptions, Source};

use super::{Files, Remote};

const ROUNDS: usize = 24;
const OUTAGES: usize = 6;
const MOST_ENTRIES: usize = 2000;
const MOST_BYTES: u64 = 1 << 20;

/// A source whose storage fails in one range.
pub struct Faulty(pub Source, pub Range<u64>);

impl ByteSource for Faulty {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
        if offset < self.1.end && offset + buffer.len() as u64 > self.1.start {
            return Err(Error::new(ErrorKind::Io, "a bad sector"));
        }
        self.0.read_exact_at(buffer, offset)
    }
}

/// All that could be read, as digests by path, and whether anything was said to be wrong.
#[derive(Default)]
struct Outcome {
    read: BTreeMap<String, u64>,
    has_complaint: bool,
}

impl Outcome {
    fn of(files: &Files, name: &str, options: &OpenOptions) -> Self {
        let mut outcome = Self::default();
        if let Some(evidence) = outcome.keep(options.open_with(files.clone(), name)) {
            outcome.add_evidence(&evidence);
        }
        outcome
    }

    fn add_evidence(&mut self, evidence: &Evidence) {
        self.read.insert(format!("format {}", evidence.format()), 0);
        evidence.layers().iter().for_each(|layer| drop(layer.properties()));
        self.add(format!("media of {}", evidence.format()), evidence.media());
        for entry in evidence.walk().deleted(true).take(MOST_ENTRIES) {
            let Some(entry) = self.keep(entry) else { continue };
            let key = format!("{} #{}", entry.path(), entry.node().id());
            self.read.insert(format!("entry {key}"), entry.len());
            self.keep(entry.details());
            self.keep(entry.link_target());
            if entry.is_file() {
                self.add(key.clone(), entry.data());
            }
            for stream in entry.streams() {
                let Some(stream) = self.keep(stream) else { continue };
                self.add(format!("{key}:{}", stream.name()), stream.data());
            }
        }
        self.has_complaint |= evidence.findings().iter().any(|finding| finding.is_damage());
    }

    fn keep<T>(&mut self, result: sondage::Result<T>) -> Option<T> {
        self.has_complaint |= result.as_ref().is_err_and(|it| it.kind() != ErrorKind::InvalidInput);
        result.ok()
    }

    fn add(&mut self, key: String, source: sondage::Result<Source>) {
        let start = |all: Source| all.slice(0, all.len().min(MOST_BYTES)).read_to_vec();
        if let Some(bytes) = self.keep(source.and_then(start)) {
            let mut hasher = DefaultHasher::new();
            bytes.hash(&mut hasher);
            self.read.insert(key, hasher.finish());
        }
    }
}

/// Fails reads of, truncates and mutates each of `files` in turn, and reads all of `name`.
///
/// Nothing may panic or hang. With a failing read, whatever is still read must be right, and
/// whatever is lost must be reported. An outage must leave no trace. Where `SONDAGE_SEEDS` names a folder, the sample is
/// instead written there as a seed for fuzzing.
pub fn withstands_damage(files: &Files, name: &str, options: &OpenOptions) {
    let sound = Outcome::of(files, name, options);
    assert!(sound.read.len() > 1, "{name} gives nothing to damage");
    if let Some(folder) = std::env::var_os("SONDAGE_SEEDS") {
        let places = |path: &Path| places_read(files, path, name, options, usize::MAX);
        return super::seed::write(folder.as_ref(), files, name, options, places);
    }
    let mut random = fastrand::Rng::with_seed(sound.read.len() as u64);
    let victims: Vec<_> = files.0.iter().filter(|(_, source)| !source.is_empty()).collect();
    let places: Vec<_> =
        victims.iter().map(|(path, _)| places_read(files, path, name, options, 64)).collect();
    for round in 0..ROUNDS {
        let ((path, source), places) =
            (victims[round % victims.len()], &places[round % victims.len()]);
        let mut place = || random.choice(places).map_or(0, |read| random.u64(read.clone()));
        let outcome_with = |source: Source| {
            let mut files = files.clone();
            files.0.insert(path.clone(), source);
            Outcome::of(&files, name, options)
        };

        let bad = place();
        let failing = outcome_with(Source::new(Faulty(source.clone(), bad..bad + 1)));
        let context = format!("{name} with a failing byte at {bad} of {}", path.display());
        for (key, digest) in &failing.read {
            assert!(sound.read.get(key).is_none_or(|it| it == digest), "{context}: {key} is wrong");
        }
        assert!(failing.has_complaint || failing.read == sound.read, "{context}: a silent loss");

        outcome_with(source.slice(0, place()));

        let changes: Vec<_> = (0..1 << (round % 6)).map(|_| place()).collect();
        let values = [0, 1, 0x7f, 0x80, 0xff, random.u8(..)];
        let changes = changes.into_iter().map(|at| (at, random.choice(values).unwrap())).collect();
        outcome_with(Source::new(Mutated(source.clone(), changes)));
    }
    withstands_outages(files, victims[0].0, name, options, &mut random);
}

/// Takes one file away after some reads, brings it back, and reads the same evidence again.
fn withstands_outages(
    files: &Files,
    victim: &Path,
    name: &str,
    options: &OpenOptions,
    random: &mut fastrand::Rng,
) {
    let (mut files, remote) = (files.clone(), Remote::new(files.0[victim].clone()));
    files.0.insert(victim.into(), remote.source());
    let outcome_of = |evidence: &Evidence| {
        let mut outcome = Outcome::default();
        outcome.add_evidence(evidence);
        (outcome.read, evidence.findings().iter().map(|it| it.to_string()).collect::<BTreeSet<_>>())
    };
    let sound = outcome_of(&options.open_with(files.clone(), name).unwrap());
    let all_reads = remote.reads();
    for _ in 0..OUTAGES {
        let reads = random.u64(..=all_reads);
        let context = format!("{name} with an outage after {reads} reads");
        remote.goes_away_after(reads);
        let opened = options.open_with(files.clone(), name).inspect(|it| drop(outcome_of(it)));
        remote.comes_back();
        match opened {
            Ok(evidence) => assert_eq!(outcome_of(&evidence), sound, "{context}"),
            Err(error) => assert!(error.is_outage(), "{context}: {error}"),
        }
    }
}

struct Mutated(Source, Vec<(u64, u8)>);

impl ByteSource for Mutated {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
        self.0.read_exact_at(buffer, offset)?;
        for (at, value) in &self.1 {
            if let Some(byte) = at.checked_sub(offset).and_then(|it| buffer.get_mut(it as usize)) {
                *byte = *value;
            }
        }
        Ok(())
    }
}

/// The stretches of one file that reading the evidence touches and that are not blank, since
/// damage anywhere else would test little.
fn places_read(
    files: &Files,
    watched: &Path,
    name: &str,
    options: &OpenOptions,
    most_per_read: usize,
) -> Vec<Range<u64>> {
    struct Watched(Source, Arc<Mutex<Vec<Range<u64>>>>, usize);

    impl ByteSource for Watched {
        fn len(&self) -> u64 {
            self.0.len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
            self.0.read_exact_at(buffer, offset)?;
            let lines = (offset..).step_by(32).zip(buffer.chunks(32));
            let used = lines.filter(|(_, line)| line.iter().any(|byte| *byte != 0)).take(self.2);
            self.1.lock().unwrap().extend(used.map(|(at, line)| at..at + line.len() as u64));
            Ok(())
        }
    }

    let (mut files, places) = (files.clone(), Arc::new(Mutex::new(Vec::new())));
    let source = files.0[watched].clone();
    files.0.insert(watched.into(), Source::new(Watched(source, places.clone(), most_per_read)));
    Outcome::of(&files, name, options);
    std::mem::take(&mut places.lock().unwrap())
}
