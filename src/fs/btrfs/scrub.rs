//! Verifying every copy and parity of all that has a checksum, where a read stops at a sound one.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::chunk::Chunk;
use super::roots::{CHECKSUM_TREE, EXTENT_TREE, Roots};
use super::store::Store;
use super::sums::Sums;
use super::tree::Tree;
use super::{FORMAT, space, superblock};
use crate::source::Pass;
use crate::source::run_list::RunList;
use crate::{ByteSource, Check, Error, ErrorKind, Result, Source, Verdict};

/// How many stretches are listed before they are read, which bounds the list.
const BATCH_LEN: usize = 1 << 16;
/// Further bad copies are only counted.
const MOST_LISTED: u64 = 100;

pub(super) fn verify(roots: &Roots, pass: &Pass) -> Vec<Check> {
    let store = &roots.0.store;
    let (node_len, sector_len) = (store.superblock().node_len, store.superblock().sector_len);
    let nodes = roots
        .tree(EXTENT_TREE)
        .and_then(|tree| Scrub::new(store, None, node_len).run(space::nodes(&tree), pass));
    let data = roots.tree(CHECKSUM_TREE).and_then(|tree| {
        Scrub::new(store, Some(tree.clone()), sector_len).run(Sums::covered(&tree), pass)
    });
    let check = |(subject, outcome): (&str, Result<(Verdict, String)>)| match outcome {
        Ok((verdict, detail)) => Check::new(FORMAT, subject, verdict, detail),
        Err(error) => Check::of_outcome(FORMAT, subject, Err(error)),
    };
    let mut checks = vec![Check::of_outcome(FORMAT, "superblocks", check_superblocks(store))];
    checks.extend([("node checksums", nodes), ("data checksums", data)].map(check));
    checks
}

fn check_superblocks(store: &Store) -> Result<()> {
    for device in &store.devices.all {
        for Range { start, .. } in superblock::places(device.len()) {
            device.superblock.check_copy(&device.source, start).map_err(|error| {
                let subject =
                    format_args!("the superblock at {start} of device {}", device.id.number);
                error.context(subject).without_range()
            })?;
        }
    }
    Ok(())
}

/// A source whose reads are the checks, so that a pass spreads them over the cores.
struct Scrub {
    store: Arc<Store>,
    /// The checksums of data. Nodes have their own.
    sums: Option<Tree>,
    unit_len: usize,
    units: AtomicU64,
    bad_copies: AtomicU64,
    lost: AtomicU64,
}

impl Scrub {
    fn new(store: &Arc<Store>, sums: Option<Tree>, unit_len: u64) -> Arc<Self> {
        let (store, unit_len, [units, bad_copies, lost]) =
            (store.clone(), unit_len as usize, <_>::default());
        Arc::new(Self { store, sums, unit_len, units, bad_copies, lost })
    }

    fn run(
        self: Arc<Self>,
        stretches: impl Iterator<Item = Result<Range<u64>>>,
        pass: &Pass,
    ) -> Result<(Verdict, String)> {
        let (source, mut stretches, mut gap) =
            (Source::new(self.clone()), stretches.peekable(), None);
        while stretches.peek().is_some() {
            let mut batch = RunList::new(FORMAT);
            for stretch in stretches.by_ref().take(BATCH_LEN) {
                match stretch {
                    Ok(it) => batch.push_stored(&source, it.start, it.end - it.start)?,
                    Err(error) => _ = gap.get_or_insert(error),
                }
            }
            pass.strict().stream(&batch.into_source(), Vec::new())?;
        }
        let [units, bad, lost] =
            [&self.units, &self.bad_copies, &self.lost].map(|it| it.load(Relaxed));
        let detail = format!("{units} checked, {bad} bad copies, {lost} with no sound copy");
        Ok(match gap {
            Some(error) => {
                (Verdict::Failed, format!("{detail}; more are not known: {}", error.cause()))
            }
            None if bad + lost > 0 => (Verdict::Failed, detail),
            None => (Verdict::Passed, detail),
        })
    }

    /// Checks units that lie together on each device. `buffer` is only room to work in.
    fn check_piece(&self, chunk: &Chunk, buffer: &mut [u8], start: u64) -> Result<()> {
        let mut sums = self.sums.clone().map(Sums::new);
        // For each unit that has a sound copy, the generation of that, or 0 for data.
        let mut sound = vec![None; buffer.len() / self.unit_len];
        for way in chunk.ways(start).take(chunk.redundancy()) {
            let whole = way.read(buffer);
            if whole.as_ref().is_err_and(|error| error.kind() == ErrorKind::MissingFile) {
                continue;
            }
            for (index, unit) in buffer.chunks_exact_mut(self.unit_len).enumerate() {
                let distance = (index * self.unit_len) as u64;
                let address = start + distance;
                let read = whole.clone().or_else(|_| way.after(distance).read(unit));
                let outcome = read.and_then(|()| match &mut sums {
                    Some(sums) => sums.check_of(address)?(unit).map(|()| 0),
                    None => self.store.generation_of(unit, address),
                });
                let error = match outcome {
                    Ok(generation) if *sound[index].get_or_insert(generation) == generation => {
                        continue;
                    }
                    Ok(_) => Error::malformed("its generation is not that of the first copy"),
                    Err(error) if error.is_interruption() => return Err(error),
                    Err(error) => error,
                };
                if self.bad_copies.fetch_add(1, Relaxed) < MOST_LISTED {
                    let (way, cause) = (way.after(distance), error.cause());
                    let findings = &self.store.findings;
                    findings.damage(format_args!("for address {address}, {way} is bad: {cause}"));
                }
            }
        }
        self.lost.fetch_add(sound.iter().filter(|it| it.is_none()).count() as u64, Relaxed);
        Ok(())
    }
}

impl ByteSource for Scrub {
    fn len(&self) -> u64 {
        u64::MAX
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut address: u64) -> Result<()> {
        self.units.fetch_add((buffer.len() / self.unit_len) as u64, Relaxed);
        while buffer.len() >= self.unit_len {
            let chunk = self.store.chunks().at(address).ok();
            let together = chunk.map_or(0, |it| it.place_of(address).2).min(buffer.len() as u64);
            let len = (together as usize / self.unit_len).max(1) * self.unit_len;
            let (piece, rest) = buffer.split_at_mut(len);
            match chunk {
                Some(chunk) => self.check_piece(chunk, piece, address)?,
                None => _ = self.lost.fetch_add(1, Relaxed),
            }
            (buffer, address) = (rest, address + len as u64);
        }
        Ok(())
    }
}
