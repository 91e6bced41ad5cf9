//! Reads forensic disk images, partition tables, file systems and legacy containers, and never
//! writes to them. One call opens a file, whatever it is, and one path reaches any byte in it.
//!
//! ```no_run
//! let evidence = sondage::open("laptop.E01")?;
//! for entry in evidence.walk() {
//!     let entry = entry?;                       // an error spoils one entry; the walk goes on
//!     println!("{} {}", entry.path(), entry.len());
//! }
//! let hosts = evidence.entry("/p2/vms/guest.vhdx/p1/etc/hosts")?.read()?;
//! # Ok::<(), sondage::Error>(())
//! ```
//!
//! # Where to look
//!
//! | to | use |
//! | --- | --- |
//! | open with a password, a snapshot or storage of your own | [`OpenOptions`] |
//! | find, list and read entries | [`Evidence`], [`Entry`], [`Walk`] |
//! | choose entries by path, time, size or digest | [`Choice`] |
//! | learn where a file lies, or what lies at an offset | [`Entry::runs`], [`Job::locate`] |
//! | read bytes, or get a `Read + Seek` | [`Source`], [`Reader`] |
//! | hash, verify, extract and export on all cores | [`Job`], [`Cancel`] |
//! | reach what is special about one format | [`image`], [`volume`], [`fs`], [`container`] |
//! | add a format | [`Format`], and one of [`ImageFormat`], [`VolumeSystem`], [`FileSystem`] |
//!
//! Every handle is owned, cheap to clone and `Send + Sync`. What cannot be read is an [`Error`],
//! never zeros; what is odd but readable is a [`Finding`]. The library never prints.
//!
//! # Paths
//!
//! `/` is the inside of the opened file. On a partitioned disk it holds `p1`, `p2` and so on; with
//! no partition table it is the file system's root. A path that goes on past a file, if only by a
//! slash, goes inside that file. Components are written as a [`Name`] prints. Symbolic links are
//! shown, and never followed. Where two live entries of a folder have one name, each has `\#` and
//! its id after that name; and `\#` with an id alone is that entry of the volume, live or deleted.
//! On any disk, `/@N` is the volume that begins at byte N, unless a file has that name.
//!
//! # Features
//!
//! `cli` (default) builds the command line. `serde` makes [`Properties`] serialisable.
//! `mount` adds `Job::mount` on Linux. `python` and `capi` build the bindings, and add nothing for Rust.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable)]
#![warn(missing_debug_implementations)]

mod error;
mod finding;
mod guid;
mod hex;
mod host;
mod interrupt;
mod limit;
mod name;
mod property;
mod record;
mod sync;
mod time;

mod source;

mod codec;

mod crypto;

mod text;

mod format;

pub mod image;

pub mod volume;

pub mod fs;

pub mod container;

mod evidence;

mod job;

// The faces name the crate as its users do.
#[cfg(any(feature = "python", feature = "capi"))]
extern crate self as sondage;
#[cfg(feature = "capi")]
mod capi;
#[cfg(feature = "python")]
mod cli;
#[cfg(feature = "python")]
mod python;

pub use crypto::digest::{Algorithm, Digest};
pub use error::{Error, ErrorKind, Result};
pub use evidence::{Entry, Evidence, OpenOptions, Run, RunKind, Walk, open};
pub use finding::Finding;
pub use format::{Check, Confidence, Format, Input, Layer, Locked, Probe, Snapshot, Verdict};
pub use fs::FileSystem;
pub use guid::Guid;
pub use image::ImageFormat;
pub use interrupt::Cancel;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub use job::Mount;
pub use job::{Choice, Hashed, Job, Location, LocationKind, Notice, NoticeKind, Verification};
pub use limit::Limit;
pub use name::{LinkTarget, Name};
pub use property::{Properties, Value};
pub use source::{ByteSource, Damage, HostResolver, Reader, Resolver, Source};
pub use text::code_page::CodePage;
pub use time::{Times, Timestamp, Zone};
pub use volume::VolumeSystem;

/// Keeps the README's example compiling.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
