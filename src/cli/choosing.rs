//! The options that choose entries, which `ls`, `extract` and `timeline` share.

use std::fs::File;
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use sondage::{Choice, Error, ErrorKind, Result, Timestamp};

use super::target::byte_count;

#[derive(Args)]
#[command(next_help_heading = "Choosing")]
pub(crate) struct Choosing {
    /// Take only what matches, in any letter case, and all inside that. With no slash, a name at
    /// any depth. Globs and lists can be repeated
    #[arg(long, value_name = "GLOB")]
    include: Vec<String>,
    /// Leave out what matches, and all inside that
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// A file of globs to include, one a line
    #[arg(long, value_name = "FILE")]
    include_from: Vec<PathBuf>,
    /// A file of globs to exclude
    #[arg(long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
    /// Take only what was modified at or after this date or time; UTC unless it has an offset
    #[arg(long, value_name = "TIME", value_parser = time)]
    after: Option<Timestamp>,
    /// Take only what was modified before this date or time
    #[arg(long, value_name = "TIME", value_parser = time)]
    before: Option<Timestamp>,
    /// Take only files of at least this size
    #[arg(long, value_name = "N", value_parser = byte_count)]
    min_size: Option<u64>,
    /// Take only files of at most this size
    #[arg(long, value_name = "N", value_parser = byte_count)]
    max_size: Option<u64>,
    /// Leave out the files whose MD5, SHA-1 or SHA-256 is in this list or table
    #[arg(long, value_name = "FILE")]
    skip_hashes: Vec<PathBuf>,
    /// Take only the files whose digest is in this list or table
    #[arg(long, value_name = "FILE")]
    only_hashes: Vec<PathBuf>,
}

type ReadList = fn(Choice, File) -> Result<Choice>;

impl Choosing {
    pub(crate) fn choice(&self) -> Result<Choice> {
        let mut choice = Choice::new();
        choice = self.include.iter().try_fold(choice, |choice, glob| choice.include(glob))?;
        choice = self.exclude.iter().try_fold(choice, |choice, glob| choice.exclude(glob))?;
        let lists: [(_, ReadList); 4] = [
            (&self.include_from, Choice::include_from),
            (&self.exclude_from, Choice::exclude_from),
            (&self.skip_hashes, Choice::skip_hashes),
            (&self.only_hashes, Choice::only_hashes),
        ];
        for (paths, read) in lists {
            choice = paths.iter().try_fold(choice, |choice, path| with_list(choice, path, read))?;
        }
        choice = self.after.into_iter().fold(choice, Choice::after);
        choice = self.before.into_iter().fold(choice, Choice::before);
        choice = self.min_size.into_iter().fold(choice, Choice::min_size);
        Ok(self.max_size.into_iter().fold(choice, Choice::max_size))
    }
}

fn with_list(choice: Choice, path: &Path, read: ReadList) -> Result<Choice> {
    File::open(path).map_err(Error::from).and_then(|file| read(choice, file)).map_err(|error| {
        Error::new(ErrorKind::InvalidInput, format_args!("{}: {error}", path.display()))
    })
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    let as_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let time = text.parse::<jiff::Timestamp>().ok().or_else(as_utc);
    let time = time.ok_or(
        "expected a time such as 2024-01-31, 2024-01-31T12:00 or 2024-01-31T12:00:00+01:00",
    )?;
    let nanoseconds = time.as_nanosecond();
    let whole = Timestamp::from_unix(nanoseconds.div_euclid(1_000_000_000) as i64);
    Ok(whole.with_fraction(nanoseconds.rem_euclid(1_000_000_000) as u32, 9))
}
