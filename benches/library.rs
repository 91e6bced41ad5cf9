//! What a library user waits for: opening, random and sequential reads, and finding a path.
//!
//! `SONDAGE_BENCH_IMAGE` names the image. The default is the bundled one, which fits in the cache.

use std::hint::black_box;
use std::io::Read;
use std::path::PathBuf;

use divan::Bencher;
use divan::counter::{BytesCount, ItemsCount};
use sondage::{Evidence, OpenOptions, Source};

const READS_PER_THREAD: u64 = 10_000;
const MOST_SEQUENTIAL: u64 = 256 << 20;

fn main() {
    divan::main();
}

fn image() -> PathBuf {
    let bundled = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/sample.E01");
    std::env::var_os("SONDAGE_BENCH_IMAGE").map_or(bundled.into(), PathBuf::from)
}

#[divan::bench]
fn open() -> Evidence {
    sondage::open(image()).unwrap()
}

fn read_at_random(disk: &Source, seed: u64) {
    let (mut random, mut buffer) = (fastrand::Rng::with_seed(seed), [0; 4096]);
    for _ in 0..READS_PER_THREAD {
        disk.read_exact_at(&mut buffer, random.u64(..disk.len() / 4096) * 4096).unwrap();
        black_box(&buffer);
    }
}

#[divan::bench(args = [1, 2], sample_count = 10, sample_size = 1)]
fn random_4k_reads(bencher: Bencher, threads: u64) {
    // A cache of a sixteenth of the disk at most, so that a small image is decoded too.
    let len = open().media().unwrap().len();
    let options = OpenOptions::new().cache_size((len / 16).clamp(2 << 20, 64 << 20));
    let disk = &options.open(image()).unwrap().media().unwrap();
    bencher.counter(ItemsCount::new(threads * READS_PER_THREAD)).bench_local(|| {
        let seeds = (0..threads).map(|_| fastrand::u64(..));
        std::thread::scope(|scope| {
            seeds.for_each(|seed| _ = scope.spawn(move || read_at_random(disk, seed)))
        });
    });
}

#[divan::bench(sample_count = 5, sample_size = 1)]
fn sequential_8k_reads(bencher: Bencher) {
    let len = open().media().unwrap().len().min(MOST_SEQUENTIAL);
    let reader = || open().media().unwrap().slice(0, len).reader();
    bencher.counter(BytesCount::new(len)).with_inputs(reader).bench_local_values(|mut reader| {
        let mut buffer = [0; 8192];
        while reader.read(black_box(&mut buffer)).unwrap() > 0 {}
    });
}

#[divan::bench(sample_count = 20, sample_size = 1)]
fn path_lookup(bencher: Bencher) {
    let evidence = open();
    let mut paths: Vec<String> = evidence.walk().flatten().map(|it| it.path().to_owned()).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut paths);
    paths.truncate(1000);
    bencher.counter(ItemsCount::new(paths.len())).bench_local(|| {
        paths.iter().for_each(|path| _ = black_box(evidence.entry(path).unwrap()));
    });
}
