//! The source, the path and the options for opening, which every command shares.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::PossibleValuesParser;
use sondage::{
    CodePage, Entry, Error, ErrorKind, Evidence, Format, Job, Limit, Locked, OpenOptions, Result,
};

use super::{host, progress};

/// What to open, and how.
#[derive(Args)]
pub(crate) struct Target {
    /// An image, a device, a bundle or any other file
    pub(crate) source: PathBuf,
    /// A path inside it [default: the whole]
    #[arg(default_value = "", hide_default_value = true)]
    pub(crate) path: String,
    #[command(flatten)]
    pub(crate) opening: Opening,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Opening")]
pub(crate) struct Opening {
    /// A password or recovery password, which other users can see. At a terminal one is asked for
    /// when needed. This and the next four can be repeated
    #[arg(long, allow_hyphen_values = true)]
    password: Vec<String>,
    /// A file whose first line is a password
    #[arg(long, value_name = "FILE")]
    password_file: Vec<PathBuf>,
    /// A key file of LUKS, or a startup key of BitLocker (.BEK)
    #[arg(long, value_name = "FILE")]
    key_file: Vec<PathBuf>,
    /// The key of a volume's data itself
    #[arg(long, value_name = "HEX")]
    key: Vec<String>,
    /// A further disk of an array or group, or a detached header, in any image format
    #[arg(long, value_name = "FILE")]
    with: Vec<PathBuf>,
    /// Open this snapshot, by name or id
    #[arg(long, value_name = "NAME")]
    snapshot: Option<String>,
    /// Apply the pending journals of ext3, ext4 and HFS+, in memory
    #[arg(long)]
    replay: bool,
    /// A further folder in which segments and parents may lie; can be repeated
    #[arg(long, value_name = "DIR")]
    search_dir: Vec<PathBuf>,
    /// Prefer this format where several fit; `raw` leaves the file undecoded
    #[arg(long, value_name = "NAME", hide_possible_values = true, value_parser = format_names())]
    format: Option<String>,
    /// The sector size for partition tables
    #[arg(long, value_name = "BYTES", value_parser = sector_size)]
    sector_size: Option<u32>,
    /// The code page of legacy names and text, such as 850, 1251 or Shift_JIS
    #[arg(long, value_name = "PAGE")]
    code_page: Option<CodePage>,
    /// How many threads to use [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Change a limit that an error names; can be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = limit)]
    limit: Vec<(Limit, u64)>,
}

/// For a job that reads each file once, and so gains nothing from a large cache.
pub(crate) fn small_cache() -> OpenOptions {
    OpenOptions::new().cache_size(24 << 20)
}

/// Fails if the shell has sent the output onto evidence that is open.
pub(crate) fn check_stdout() -> Result<()> {
    host::stdout_path().map_or(Ok(()), Job::check_output)
}

impl Target {
    pub(crate) fn open(&self) -> Result<Evidence> {
        self.open_with(&self.options(OpenOptions::new())?)
    }

    pub(crate) fn open_with(&self, options: &OpenOptions) -> Result<Evidence> {
        let evidence = options.open(&self.source)?;
        check_stdout().map(|()| evidence)
    }

    pub(crate) fn options(&self, options: OpenOptions) -> Result<OpenOptions> {
        let opening = &self.opening;
        let mut options = opening.password.iter().fold(options, OpenOptions::password);
        for path in &opening.password_file {
            options = options.password(first_line(path)?);
        }
        for path in &opening.key_file {
            options = options.key_file(read_small(path)?);
        }
        for digits in &opening.key {
            options = options.key(key_bytes(digits)?);
        }
        if io::stdin().is_terminal() && io::stderr().is_terminal() {
            options = options.ask(ask_for_password);
        }
        options = opening.with.iter().fold(options, OpenOptions::with);
        options = opening.snapshot.iter().fold(options, OpenOptions::snapshot);
        options = opening.search_dir.iter().fold(options, OpenOptions::search_dir);
        options = opening.format.iter().fold(options, OpenOptions::format);
        options = opening.sector_size.into_iter().fold(options, OpenOptions::sector_size);
        options = opening.code_page.into_iter().fold(options, OpenOptions::code_page);
        options = opening
            .limit
            .iter()
            .fold(options, |options, &(limit, value)| options.limit(limit, value));
        Ok(options.replay(opening.replay).first_pass(&progress::of_first_pass(self.job())))
    }

    pub(crate) fn job(&self) -> Job {
        Job::new().threads(self.opening.threads.unwrap_or(0))
    }

    /// The entry at the path, or the one with `id` in the volume there.
    pub(crate) fn entry(
        &self,
        evidence: &Evidence,
        id: Option<u64>,
        deleted: bool,
    ) -> Result<Entry> {
        match id {
            Some(id) => evidence.enter(&self.path)?.entry_by_id(id),
            None if deleted => evidence.entry_or_deleted(&self.path),
            None => evidence.entry(&self.path),
        }
    }
}

/// A key file may be a device without an end, of which cryptsetup reads this much.
const LONGEST_KEY_FILE: u64 = 8 << 20;

fn read_small(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read =
        File::open(path).and_then(|file| file.take(LONGEST_KEY_FILE).read_to_end(&mut bytes));
    read.map_err(|error| Error::new(ErrorKind::Io, format_args!("{}: {error}", path.display())))?;
    Ok(bytes)
}

/// Windows saves text with a byte-order mark, and often as UTF-16.
fn first_line(path: &Path) -> Result<String> {
    let bytes = read_small(path)?;
    let units = |unit: fn([u8; 2]) -> u16| {
        bytes.as_chunks().0.iter().map(|it| unit(*it)).collect::<Vec<_>>()
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => String::from_utf16(&units(u16::from_le_bytes)).ok(),
        [0xfe, 0xff, ..] => String::from_utf16(&units(u16::from_be_bytes)).ok(),
        _ => String::from_utf8(bytes).ok(),
    };
    let cause = format_args!("{} is not text; --key-file takes a file as it is", path.display());
    let text = text.ok_or_else(|| Error::new(ErrorKind::InvalidInput, cause))?;
    Ok(text.trim_start_matches('\u{feff}').lines().next().unwrap_or_default().to_owned())
}

/// Not left to the parser of arguments, whose error would print the key.
fn key_bytes(text: &str) -> Result<Vec<u8>> {
    let digits =
        text.trim_start_matches("0x").chars().filter(|it| !it.is_whitespace() && *it != ':');
    let values: Option<Vec<u32>> = digits.map(|digit| digit.to_digit(16)).collect();
    match values.as_deref().map(<[_]>::as_chunks) {
        Some((pairs @ [_, ..], [])) => {
            Ok(pairs.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
        }
        _ => Err(Error::new(ErrorKind::InvalidInput, "--key takes pairs of hexadecimal digits")),
    }
}

fn ask_for_password(locked: &Locked) -> Option<String> {
    let prompt = match locked.wrong_answers() {
        0 => format!("Password for {locked}, or Enter to leave it locked: "),
        _ => format!("That is wrong. Password for {locked}: "),
    };
    let answer = progress::without(|| rpassword::prompt_password(prompt).ok());
    answer.filter(|password| !password.is_empty())
}

fn format_names() -> PossibleValuesParser {
    PossibleValuesParser::new(Format::built_in().iter().map(Format::name))
}

fn sector_size(text: &str) -> Result<u32, &'static str> {
    let size =
        text.parse().ok().filter(|it: &u32| it.is_power_of_two() && (512..=65536).contains(it));
    size.ok_or("a sector size is a power of two from 512 to 65536")
}

/// A decimal or `0x` number, or a decimal one with K, M, G or T for a power of 1024.
pub(crate) fn byte_count(text: &str) -> Result<u64, &'static str> {
    let unit =
        |(power, letter): (u32, char)| Some((text.strip_suffix(letter)?, 1024u64.pow(power)));
    let count = match text.strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => {
            let (digits, factor) = (1..).zip("KMGT".chars()).find_map(unit).unwrap_or((text, 1));
            digits.parse().ok().and_then(|count: u64| count.checked_mul(factor))
        }
    };
    count.ok_or("expected a number such as 4096, 0x1000 or 4K")
}

fn limit(text: &str) -> Result<(Limit, u64), String> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    let names = || Limit::ALL.iter().map(|limit| limit.name()).collect::<Vec<_>>().join(", ");
    let limit = Limit::ALL.iter().find(|limit| limit.name() == name);
    Ok((*limit.ok_or_else(|| format!("the limits are {}", names()))?, byte_count(value)?))
}
