//! Random layouts, read at random, against the same layouts spelled out byte by byte.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;
use crate::Job;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Stored,
    Zeros,
    Inherited,
    /// Stored inverted.
    Encoded,
    Undecodable,
    Unreadable,
}

struct Model {
    runs: Vec<(Range<u64>, Kind, u64)>,
    store: Source,
    parent: Source,
}

impl Layout for Model {
    type Codec = bool;

    fn run_at(&self, offset: u64, _: u64) -> Result<Run<'_, bool>> {
        let (range, kind, at) =
            self.runs.iter().find(|run| run.0.contains(&offset)).unwrap().clone();
        let (source, len, whole) = (&self.store, range.end - offset, range.end - range.start);
        Ok(match kind {
            Kind::Stored => Run::Stored { source, at: at + whole - len, len },
            Kind::Zeros => Run::Zeros { len },
            Kind::Inherited => Run::Inherited { len },
            Kind::Unreadable => Run::Unreadable { len, error: Error::malformed("lost") },
            _ => {
                let (start, codec) = (range.start, kind == Kind::Encoded);
                Run::Encoded(Block { start, len: whole, source, at, stored_len: whole, codec })
            }
        })
    }

    fn decode(&self, is_sound: &bool, input: &[u8], output: &mut [u8]) -> Result<()> {
        output.iter_mut().zip(input).for_each(|(plain, stored)| *plain = !stored);
        if *is_sound { Ok(()) } else { Err(Error::malformed("bad block")) }
    }

    fn parent(&self) -> Option<&Source> {
        Some(&self.parent)
    }
}

struct Counting(Source, Arc<AtomicUsize>);

impl ByteSource for Counting {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.read_exact_at(buffer, offset)
    }
}

/// The mapped source, each byte that it should give, and a count of the reads below it.
fn build(
    seed: u64,
    kinds: &[Kind],
    is_scattered: bool,
) -> (Source, Vec<Option<u8>>, Arc<AtomicUsize>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let store: Vec<u8> = (0..20_000).map(|_| random.u8(1..255)).collect();
    let parent = store[..random.usize(..6000)].to_vec();
    let (mut runs, mut expected, mut at) = (Vec::new(), Vec::new(), 0);
    for _ in 0..40 {
        let (kind, start, len) =
            (*random.choice(kinds).unwrap(), expected.len(), random.usize(1..300));
        if is_scattered && random.bool() {
            at = random.usize(..8000);
        }
        runs.push((start as u64..(start + len) as u64, kind, at as u64));
        expected.extend((0..len).map(|index| match kind {
            Kind::Stored => Some(store[at + index]),
            Kind::Zeros => Some(0),
            Kind::Inherited => Some(parent.get(start + index).copied().unwrap_or(0)),
            Kind::Encoded => Some(!store[at + index]),
            Kind::Undecodable | Kind::Unreadable => None,
        }));
        at += len;
    }
    expected.truncate(expected.len() - random.usize(..2));
    let reads = Arc::new(AtomicUsize::new(0));
    let store = Source::new(Counting(Source::from_bytes(store), reads.clone()));
    let model = Model { runs, store, parent: Source::from_bytes(parent) };
    (
        Source::new(Mapped::new("model", expected.len() as u64, model, &Cache::default())),
        expected,
        reads,
    )
}

#[test]
fn a_read_gives_the_right_bytes_or_fails_on_a_lost_one() {
    use Kind::*;
    let kinds =
        [Stored, Stored, Zeros, Inherited, Encoded, Encoded, Encoded, Undecodable, Unreadable];
    for seed in 0..200 {
        let (source, expected, _) = build(seed, &kinds[..kinds.len() - seed as usize % 3], true);
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..100 {
            let start = random.usize(..expected.len());
            let mut bytes = vec![0xee; random.usize(..=(expected.len() - start).min(1500))];
            let wanted: Option<Vec<u8>> =
                expected[start..][..bytes.len()].iter().copied().collect();
            match source.read_exact_at(&mut bytes, start as u64) {
                Ok(()) => assert_eq!(Some(bytes), wanted, "seed {seed}"),
                Err(error) => {
                    let lost = error.range().unwrap();
                    assert!(wanted.is_none() && error.format() == Some("model"), "seed {seed}");
                    assert!(
                        expected[lost.start as usize..lost.end as usize]
                            .iter()
                            .all(Option::is_none)
                    );
                }
            }
            let hole = source.hole_len(start as u64).unwrap_or(0) as usize;
            assert!(expected[start..][..hole].iter().all(|byte| *byte == Some(0)), "seed {seed}");
        }

        let (mut salvaged, mut sound) = (Vec::new(), vec![true; expected.len()]);
        for damage in Job::new().salvage(true).copy(&source, &mut salvaged).unwrap() {
            sound[damage.range().start as usize..damage.range().end as usize].fill(false);
        }
        let found =
            salvaged.into_iter().zip(sound).map(|(byte, is_sound)| is_sound.then_some(byte));
        assert!(found.eq(expected), "seed {seed}");
    }
}

#[test]
fn neighbours_are_merged_into_one_read_below() {
    for kind in [Kind::Stored, Kind::Encoded] {
        let (source, expected, reads) = build(2, &[kind], false);
        source.read_exact_at(&mut vec![0; expected.len() - 1], 0).unwrap();
        // The last block is covered only in part, and so is read by itself.
        assert!(reads.load(Ordering::Relaxed) <= 2);
    }
}

#[test]
fn a_block_that_is_read_in_parts_is_decoded_once() {
    let (source, expected, reads) = build(3, &[Kind::Encoded], true);
    (0..expected.len() as u64).for_each(|offset| source.read_exact_at(&mut [0], offset).unwrap());
    assert!((39..=40).contains(&reads.load(Ordering::Relaxed)));
}
