//! Shares one image among threads, each of which counts the sectors in use in its own part.
//!
//!     cargo run --example threads testdata/sample.E01

use sondage::{Result, Source};

const THREADS: u64 = 4;
const STEP: u64 = 1 << 20;

fn count_used_sectors(disk: &Source, thread: u64) -> Result<usize> {
    let (mut buffer, mut used) = (Vec::new(), 0);
    for offset in (thread * STEP..disk.len()).step_by((THREADS * STEP) as usize) {
        buffer.resize(STEP.min(disk.len() - offset) as usize, 0);
        disk.read_exact_at(&mut buffer, offset)?;
        used += buffer.chunks(512).filter(|sector| sector.iter().any(|byte| *byte != 0)).count();
    }
    Ok(used)
}

fn main() -> Result<()> {
    let disk = sondage::open(std::env::args_os().nth(1).expect("usage: threads IMAGE"))?.media()?;
    let spawn = |thread: u64| {
        let disk = disk.clone();
        std::thread::spawn(move || count_used_sectors(&disk, thread))
    };
    let workers: Vec<_> = (0..THREADS).map(spawn).collect();
    let counts = workers.into_iter().map(|worker| worker.join().expect("no panic"));
    println!("{} sectors are not blank", counts.sum::<Result<usize>>()?);
    Ok(())
}
