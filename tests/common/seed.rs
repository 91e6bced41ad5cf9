//! Writes a test's sample as a seed for fuzzing, in the form that `fuzz/src/sample.rs` reads.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;

use sondage::{Evidence, OpenOptions};

use super::{Files, sha256};

/// A small file is better mutated as it is, since it can then grow and shrink.
const LARGEST_PLAIN: u64 = 32 << 10;
const LONGEST_BRIDGED_GAP: u64 = 64;

/// `places` gives the stretches of a file that are read and are not blank.
pub fn write(
    folder: &Path,
    files: &Files,
    name: &str,
    options: &OpenOptions,
    places: impl Fn(&Path) -> Vec<Range<u64>>,
) {
    let input = options.input_with(files.clone(), name).unwrap();
    let counted = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
    let password = input.password().unwrap_or_default();
    let mut seed =
        [b"SONDAGE-SEED".to_vec(), counted(password.as_bytes()), counted(name.as_bytes())].concat();
    for (path, source) in &files.0 {
        seed.extend(counted(path.to_str().unwrap().as_bytes()));
        seed.extend((source.len() as u32).to_le_bytes());
        for range in joined(places(path)) {
            seed.extend(counted(
                &source.slice(range.start, range.end - range.start).read_to_vec().unwrap(),
            ));
            seed.extend((range.start as u32).to_le_bytes());
        }
        seed.extend(counted(b""));
    }
    if files.0.len() == 1 && password.is_empty() && input.source().len() <= LARGEST_PLAIN {
        seed = files.bytes(name);
    }
    for format in formats(&options.open_with(files.clone(), name).unwrap()) {
        std::fs::create_dir_all(folder.join(format)).unwrap();
        std::fs::write(folder.join(format).join(&sha256(&seed)[..16]), &seed).unwrap();
    }
}

fn formats(evidence: &Evidence) -> BTreeSet<&'static str> {
    let inner =
        evidence.volumes().into_iter().flat_map(|it| it.enter()).flat_map(|it| formats(&it));
    evidence.layers().iter().map(|layer| layer.format()).chain(inner).collect()
}

fn joined(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let is_near = next.start <= last.end + LONGEST_BRIDGED_GAP;
        last.end = if is_near { last.end.max(next.end) } else { last.end };
        is_near
    });
    ranges
}
