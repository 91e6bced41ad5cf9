//! Finds files by name in any image, and hashes them on all cores.
//!
//!     cargo run --example find_and_hash testdata/sample.E01 host

use sondage::{Algorithm, Entry, Job, Result};

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let (Some(image), Some(part)) = (arguments.next(), arguments.next()) else {
        panic!("usage: find_and_hash IMAGE PART-OF-A-NAME");
    };
    let is_wanted = |entry: &Entry| entry.is_file() && entry.name().as_str().contains(&part);
    // Errors stay in, or what could not be searched would go unseen.
    let found = sondage::open(image)?.walk().filter(|item| item.as_ref().map_or(true, is_wanted));
    for hashed in Job::new().hash(found, &[Algorithm::Sha256]) {
        match hashed.and_then(|it| Ok(format!("{}  {}", it.digests()?[0], it.entry().path()))) {
            Ok(line) => println!("{line}"),
            Err(error) => eprintln!("{error}"),
        }
    }
    Ok(())
}
