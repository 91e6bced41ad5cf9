//! The speed of each decompressor of our own, in decoded bytes per second.

#[path = "../tests/codecs/table.rs"]
mod table;

use divan::counter::BytesCount;
use divan::{Bencher, black_box};
use table::stand_in::*;
use table::{CODECS, Codec, PLAIN};

fn main() {
    divan::main();
}

#[divan::bench(args = CODECS.iter().map(|codec| codec.name))]
fn decode(bencher: Bencher<'_, '_>, name: &str) {
    let (codec, mut output) = (Codec::named(name), vec![0; PLAIN.len()]);
    bencher
        .counter(BytesCount::of_slice(PLAIN))
        .bench_local(|| (codec.decode)(black_box(codec.vector), black_box(&mut output)));
}
