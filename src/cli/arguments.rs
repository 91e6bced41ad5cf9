//! The commands and their options, with their help.

use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgAction, ArgMatches, Args, CommandFactory, Parser, Subcommand};
use sondage::{Algorithm, Properties, Value};

use super::choosing::Choosing;
use super::target::{Opening, Target, byte_count};

/// Reads forensic disk images, partition tables, file systems and legacy containers.
/// It never writes to them.
#[derive(Parser)]
#[command(
    name = "sondage",
    bin_name = "sondage",
    version,
    after_help = "\
Examples:
  sondage info laptop.E01
  sondage ls laptop.E01 /p2/home -r -l
  sondage cat laptop.E01 /p2/vms/guest.vhdx/p1/etc/hosts
  sondage verify laptop.E01

A PATH starts at / inside SOURCE. Partitions are p1, p2 and so on. A path that goes on
past a file, if only by a slash, goes inside that file.

Exit status: 0 all was read; 1 something could not be read or failed verification, and
the rest was still done; 2 wrong usage."
)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
}

/// The arguments that were given to the command, with a mark in place of each secret.
pub(crate) fn given(matches: &ArgMatches) -> Properties {
    let all = Arguments::command();
    let Some((name, matches)) = matches.subcommand() else { return Properties::new() };
    let arguments = all.find_subcommand(name).into_iter().flat_map(|it| it.get_arguments());
    let described = arguments.filter_map(|argument| {
        let id = argument.get_id().as_str();
        matches.value_source(id).filter(|source| *source == ValueSource::CommandLine)?;
        let mut values = matches.get_raw(id)?.map(|it| Value::from(it.to_string_lossy()));
        let value = match argument.get_action() {
            _ if matches!(id, "password" | "key") => "(withheld)".into(),
            ArgAction::SetTrue => true.into(),
            ArgAction::Append => Value::List(values.collect()),
            _ => values.next()?,
        };
        Some((id.to_owned(), value))
    });
    described.collect()
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show the layers with their properties and findings, or all about one entry
    #[command(after_help = "\
Examples:
  sondage info laptop.E01
  sondage info laptop.E01 /p2/etc/passwd     one file, and where it lies
  sondage info laptop.E01 /p2/guest.vhdx/    the image in that file")]
    Info(Info),

    /// List entries
    #[command(after_help = "\
Examples:
  sondage ls laptop.E01 -l
  sondage ls laptop.E01 /p2 -r --deleted -l
  sondage ls laptop.E01 -r --hash md5,sha256 --json > files.jsonl")]
    Ls(Ls),

    /// Write a file, a volume or the decoded disk to standard output
    #[command(after_help = "\
Examples:
  sondage cat laptop.E01 /p2/etc/passwd
  sondage cat laptop.E01 --length 512 | xxd
  sondage cat laptop.E01 /p1/setup.exe --stream Zone.Identifier
  sondage cat laptop.E01 /p2 --id 1234 > recovered.bin
  sondage cat laptop.E01 /p2 --unallocated > free.bin")]
    Cat(Cat),

    /// Write a tree as host files, with their times
    #[command(after_help = "\
Examples:
  sondage extract laptop.E01 -o files
  sondage extract laptop.E01 /p2/home -o home --deleted --streams
  sondage extract laptop.E01 -o taken --include '*.evtx' --after 2024-01-01 --manifest taken.jsonl
  sondage extract broken.E01 -o files --salvage")]
    Extract(Extract),

    /// Write a disk, a volume or a file as one sparse raw file
    #[command(after_help = "\
Examples:
  sondage export laptop.E01 -o laptop.raw
  sondage export laptop.E01 /p2 -o p2.raw
  sondage export broken.E01 -o broken.raw --salvage")]
    Export(Export),

    /// Check structure, block checksums and stored digests
    #[command(after_help = "\
Examples:
  sondage verify laptop.E01
  sondage verify laptop.E01 --hash sha256 --json
  sondage verify laptop.E01 /p2              the file system in that volume")]
    Verify(Verify),

    /// Write a Sleuth Kit bodyfile of all entries, deleted ones included
    #[command(after_help = "\
Examples:
  sondage timeline laptop.E01 > laptop.body
  sondage timeline laptop.E01 | mactime -d -z UTC")]
    Timeline(Timeline),

    /// Name what holds each byte of the decoded disk: a file, slack, free space, a gap or metadata
    #[command(after_help = "\
Examples:
  sondage locate laptop.E01 1073741824 0x4000a000
  sondage cat laptop.E01 | grep -abo secret | sondage locate laptop.E01 --json
  sondage locate laptop.E01 --within /p2 4096    an offset in that volume, decrypted")]
    Locate(Locate),

    /// Print the USN change journal of NTFS volumes as JSON lines
    #[command(after_help = "\
Examples:
  sondage usn laptop.E01 > changes.jsonl     every volume that keeps one
  sondage usn laptop.E01 /p2 | grep file_delete")]
    Usn(Target),

    /// Show the tree, the decoded disk and each partition read-only in a folder (Linux)
    #[command(
        allow_missing_positional = true,
        after_help = "\
Examples:
  sondage mount laptop.E01 mnt               then mnt/files, mnt/disk.raw, mnt/p1.raw
  sondage mount laptop.E01 /p2/guest.vhdx/ mnt"
    )]
    Mount(Mount),

    /// List the formats that this build reads
    #[command(after_help = "Examples:\n  sondage formats\n  sondage formats --json")]
    Formats {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
    },

    /// Print a completion script for a shell
    #[command(after_help = "Examples:\n  source <(sondage completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub(crate) struct Info {
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    /// The entry with this id, in the volume at PATH
    #[arg(long)]
    pub(crate) id: Option<u64>,
    #[command(flatten)]
    pub(crate) target: Target,
}

#[derive(Args)]
pub(crate) struct Ls {
    /// Go into folders and volumes
    #[arg(short, long)]
    pub(crate) recursive: bool,
    /// Show mode, id, owner, size and time
    #[arg(short, long)]
    pub(crate) long: bool,
    /// Add deleted entries
    #[arg(long)]
    pub(crate) deleted: bool,
    /// Also go into files that are images or containers; implies -r
    #[arg(long)]
    pub(crate) nested: bool,
    /// Digests of each file: any of md5, sha1 and sha256
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub(crate) hash: Vec<Algorithm>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) target: Target,
    #[command(flatten)]
    pub(crate) choosing: Choosing,
}

/// Which bytes `cat` and `export` take.
#[derive(Args, Default, PartialEq)]
pub(crate) struct Selection {
    /// A named stream (`rsrc` for a resource fork), or else an extended attribute
    #[arg(long, value_name = "NAME")]
    pub(crate) stream: Option<String>,
    /// The entry with this id, live or deleted, in the volume at PATH
    #[arg(long)]
    pub(crate) id: Option<u64>,
    /// Take a deleted entry where no live one has the path
    #[arg(long, conflicts_with = "id")]
    pub(crate) deleted: bool,
    /// The free space of the volume at PATH, or the gaps between partitions
    #[arg(long, conflicts_with_all = ["stream", "id", "deleted", "stored"])]
    pub(crate) unallocated: bool,
    /// A file as it is stored: past its valid data length, and whatever its checksum
    #[arg(long, conflicts_with = "stream")]
    pub(crate) stored: bool,
    /// What lies between a file's end and the end of its last cluster
    #[arg(long, conflicts_with_all = ["stream", "unallocated", "stored"])]
    pub(crate) slack: bool,
    /// Start at this byte
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = byte_count)]
    pub(crate) offset: u64,
    /// Take at most this many bytes
    #[arg(long, value_name = "N", value_parser = byte_count)]
    pub(crate) length: Option<u64>,
    /// Write zeros for what cannot be read, list each such range, and carry on
    #[arg(long)]
    pub(crate) salvage: bool,
}

#[derive(Args)]
pub(crate) struct Cat {
    #[command(flatten)]
    pub(crate) selection: Selection,
    #[command(flatten)]
    pub(crate) target: Target,
}

#[derive(Args)]
pub(crate) struct Export {
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    pub(crate) output: PathBuf,
    /// Replace the file if it exists
    #[arg(long, alias = "force")]
    pub(crate) overwrite: bool,
    #[command(flatten)]
    pub(crate) selection: Selection,
    #[command(flatten)]
    pub(crate) target: Target,
}

#[derive(Args)]
pub(crate) struct Extract {
    /// The folder to write into, which is made if need be
    #[arg(short, long, value_name = "DIR")]
    pub(crate) output: PathBuf,
    /// Replace files that exist
    #[arg(long, alias = "force")]
    pub(crate) overwrite: bool,
    /// Add deleted entries
    #[arg(long)]
    pub(crate) deleted: bool,
    /// Also write what lies inside images and containers, into NAME.contents
    #[arg(long)]
    pub(crate) nested: bool,
    /// Record each entry, where it went and its SHA-256 in this file, as lines of JSON
    #[arg(long, value_name = "FILE")]
    pub(crate) manifest: Option<PathBuf>,
    /// Also write named streams and resource forks, as NAME:STREAM
    #[arg(long)]
    pub(crate) streams: bool,
    /// Also write extended attributes, as NAME:ATTRIBUTE
    #[arg(long)]
    pub(crate) xattrs: bool,
    /// Write zeros for what cannot be read, list each such range, and carry on
    #[arg(long)]
    pub(crate) salvage: bool,
    #[command(flatten)]
    pub(crate) target: Target,
    #[command(flatten)]
    pub(crate) choosing: Choosing,
}

#[derive(Args)]
pub(crate) struct Verify {
    /// Digests of the disk to compute beside the stored ones: any of md5, sha1 and sha256
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    pub(crate) hash: Vec<Algorithm>,
    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) target: Target,
}

#[derive(Args)]
pub(crate) struct Timeline {
    /// Also go into files that are images or containers
    #[arg(long)]
    pub(crate) nested: bool,
    /// Print one JSON object a line, as `ls --json` does
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    pub(crate) target: Target,
    #[command(flatten)]
    pub(crate) choosing: Choosing,
}

#[derive(Args)]
pub(crate) struct Locate {
    /// An image, a device, a bundle or any other file
    source: PathBuf,
    /// Bytes of the decoded disk [default: the number that begins each line of standard input]
    #[arg(value_name = "OFFSET", value_parser = offset_or_dash)]
    pub(crate) offsets: Vec<std::option::Option<u64>>,
    /// Count the offsets in the volume or the image at this path
    #[arg(long, value_name = "PATH", default_value = "", hide_default_value = true)]
    within: String,
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
    #[command(flatten)]
    opening: Opening,
}

impl Locate {
    pub(crate) fn target(&self) -> Target {
        let Self { source, within, opening, .. } = self;
        Target { source: source.clone(), path: within.clone(), opening: opening.clone() }
    }
}

/// A dash stands for standard input.
fn offset_or_dash(text: &str) -> Result<Option<u64>, &'static str> {
    (text != "-").then(|| byte_count(text)).transpose()
}

#[derive(Args)]
pub(crate) struct Mount {
    /// Let other users read all of the mount
    #[arg(long)]
    pub(crate) allow_other: bool,
    #[command(flatten)]
    pub(crate) target: Target,
    /// An empty folder
    #[arg(help_heading = None::<&str>)]
    pub(crate) mountpoint: PathBuf,
}
