//! Opens, walks and reads whatever the fuzzer makes.

use libfuzzer_sys::Corpus;
use sondage::{Entry, Evidence, Job, Limit, OpenOptions, Source};

use crate::sample::Sample;

/// Bounds on the harness's own work, since a tiny input can rightly describe a huge disk.
const MOST_ENTRIES: usize = 400;
const WINDOW: u64 = 16 << 10;
const LARGEST_VERIFIED: u64 = 1 << 20;

/// Reads `data` with `format` preferred. Errors are expected; a panic, a hang or a grab for memory is not.
///
/// An input that has become another format is not kept, or each target would drift into all the others.
pub fn exercise(format: &str, data: &[u8]) -> Corpus {
    let sample = Sample::parse(data);
    let options = OpenOptions::new().format(format).limit(Limit::KeyRounds, 20_000);
    let options = sample.password.iter().fold(options, OpenOptions::password);
    let options = sample.others().fold(options, OpenOptions::with);
    let evidence = match options.open_with(sample.clone(), &sample.first) {
        Ok(evidence) if involves(&evidence, format) => evidence,
        Err(error) if error.format().is_none_or(|it| it == format) => return Corpus::Keep,
        _ => return Corpus::Reject,
    };
    read_evidence(&evidence);
    if evidence.findings().iter().any(|finding| finding.message().contains("--replay"))
        && let Ok(replayed) = options.clone().replay(true).open_with(sample.clone(), &sample.first)
    {
        read_evidence(&replayed);
    }
    let snapshots = evidence.layers().iter().flat_map(|layer| layer.snapshots());
    let of_volumes = evidence
        .volumes()
        .into_iter()
        .flat_map(|it| it.enter())
        .flat_map(|it| it.layers().to_vec());
    if let Some(snapshot) = snapshots.chain(of_volumes.flat_map(|layer| layer.snapshots())).next()
        && let Ok(earlier) =
            options.snapshot(snapshot.id()).open_with(sample.clone(), &sample.first)
    {
        read_evidence(&earlier);
    }
    Corpus::Keep
}

fn involves(evidence: &Evidence, format: &str) -> bool {
    evidence.layers().iter().any(|layer| layer.format() == format)
        || evidence.file_system().is_err_and(|error| error.format() == Some(format))
        || evidence.volumes().iter().take(4).flat_map(Entry::enter).any(|it| involves(&it, format))
}

fn read_evidence(evidence: &Evidence) {
    _ = sondage::Value::from(evidence.describe()).to_string();
    if let Ok(media) = evidence.media() {
        read_windows(&media, 8);
        if media.len() <= LARGEST_VERIFIED {
            evidence.layers().iter().for_each(|layer| _ = layer.verify(&Job::new().threads(1)));
        }
    }
    // A large folder is mostly alike, and reading all of it would slow every run.
    let walk = evidence.walk().deleted(true).take(MOST_ENTRIES).flatten();
    let (mut previous, mut alike) = ((0, 0), 0);
    for (index, entry) in walk.enumerate() {
        let shape =
            (entry.path().len() - entry.name().as_str().len().min(entry.path().len()), entry.len());
        alike = if std::mem::replace(&mut previous, shape) == shape { alike + 1 } else { 0 };
        if alike < 2 {
            read_entry(evidence, &entry, index % 8 == 0);
        }
    }
    for inside in evidence.volumes().iter().take(4).flat_map(Entry::enter).chain([evidence.clone()])
    {
        _ = inside.file_system().and_then(|it| it.unallocated()).map(|free| free.take(100).count());
        if let Some(ntfs) = inside.layer::<sondage::fs::ntfs::Ntfs>() {
            _ = ntfs.mft_records().take(100).count();
            _ = ntfs.usn_records().map(|records| records.take(100).count());
        }
    }
}

fn read_entry(evidence: &Evidence, entry: &Entry, is_looked_up: bool) {
    _ = entry.append_bodyfile(&mut String::new());
    let streams = entry.streams().flatten().take(4).map(|stream| stream.data());
    streams.chain([entry.data()]).flatten().for_each(|data| read_windows(&data, 1));
    if is_looked_up {
        _ = entry.describe();
        _ = entry.stored_data().map(|data| read_windows(&data, 1));
        _ = evidence.entry_or_deleted(entry.path());
        _ = entry.evidence().entry_by_id(entry.node().id());
    }
}

/// Reads the start, the end and `steps - 1` places between.
fn read_windows(source: &Source, steps: u64) {
    let mut buffer = vec![0; source.len().min(WINDOW) as usize];
    let last = source.len() - buffer.len() as u64;
    for offset in (0..steps).map(|step| last / steps * step).chain((last > 0).then_some(last)) {
        _ = source.read_exact_at(&mut buffer, offset);
        _ = (source.hole_len(offset), source.block_boundary(offset));
    }
}
