//! `ls` and `timeline`.

use std::fmt::{Display, Write};

use indicatif::HumanBytes;
use sondage::fs::NodeKind;
use sondage::{Algorithm, Digest, Entry, Error, ErrorKind, OpenOptions, Properties, Result, Walk};

use super::arguments::{Ls, Timeline};
use super::console::{Console, tell};
use super::progress;
use super::target::small_cache;

/// An entry with its digests, or with the reason why it has none.
type Row = (Entry, Result<Vec<Digest>>);

pub(crate) fn ls(arguments: &Ls, console: &mut Console) -> Result<()> {
    let (target, choice) = (&arguments.target, arguments.choosing.choice()?);
    let options = if arguments.hash.is_empty() { OpenOptions::new() } else { small_cache() };
    let start = target.entry(&console.open_with(target, options)?, None, arguments.deleted)?;
    let walk = start.walk().recursive(arguments.recursive || arguments.nested);
    let walk = walk.deleted(arguments.deleted).nested(arguments.nested);
    // A root is listed only for its streams, which no other line would show.
    let is_listed = |it: &Entry| !it.path().ends_with('/') || it.streams().next().is_some();
    let walk = if arguments.json { walk.roots(true).filter_entry(is_listed) } else { walk };
    let walk = target.job().choose(walk, &choice);
    if arguments.hash.is_empty() {
        return print_rows(unhashed(walk), arguments, console);
    }
    // At a terminal the lines themselves show the progress.
    let job = if console.is_terminal { target.job() } else { progress::of_work(target.job()) };
    let rows = job.hash(walk, &arguments.hash);
    print_rows(
        rows.map(|row| row.map(|it| (it.entry().clone(), it.digests().map(<[_]>::to_vec)))),
        arguments,
        console,
    )
}

pub(crate) fn timeline(arguments: &Timeline, console: &mut Console) -> Result<()> {
    let (target, choice) = (&arguments.target, arguments.choosing.choice()?);
    let walk = target
        .entry(&console.open(target)?, None, true)?
        .walk()
        .deleted(true)
        .roots(true)
        .nested(arguments.nested);
    let walk = target.job().choose(walk, &choice);
    if arguments.json {
        return print_json(unhashed(walk), true, console);
    }
    let mut lines = String::new();
    for entry in walk {
        lines.clear();
        let appended = entry.and_then(|entry| {
            tell_if_unknown(&entry);
            entry.append_bodyfile(&mut lines)
        });
        console.print(format_args!("{lines}"))?;
        appended.err().inspect(|error| console.fail(error));
    }
    Ok(())
}

fn unhashed(walk: Walk) -> impl Iterator<Item = Result<Row>> {
    walk.map(|entry| Ok((entry?, Ok(Vec::new()))))
}

/// A volume in which nothing is recognised is no error, but nor should it pass for an empty one.
fn tell_if_unknown(entry: &Entry) -> Option<Error> {
    let tree = (entry.kind() == NodeKind::Volume).then(|| entry.enter()?.file_system())?;
    tree.err()
        .filter(|it| it.kind() == ErrorKind::Unrecognised)
        .inspect(|it| tell(format_args!("note: {it}")))
}

fn print_rows(
    rows: impl Iterator<Item = Result<Row>>,
    arguments: &Ls,
    console: &mut Console,
) -> Result<()> {
    let enters_volumes = arguments.recursive || arguments.nested;
    if arguments.json {
        return print_json(rows, enters_volumes, console);
    }
    let mut line = String::new();
    for row in rows {
        line.clear();
        let written = row.and_then(|row| {
            enters_volumes.then(|| tell_if_unknown(&row.0));
            write_row(&mut line, row, arguments, console)
        });
        console.print(format_args!("{line}"))?;
        written.err().inspect(|error| console.fail(error));
    }
    Ok(())
}

/// Writes the whole line, even if a part of it gives an error.
fn write_row(
    line: &mut String,
    (entry, digests): Row,
    arguments: &Ls,
    console: &Console,
) -> Result<()> {
    let node = entry.node();
    if arguments.long {
        line.push(node.kind().letter());
        line.push_str(&node.permissions());
        push_column(line, 10, Some(node.id()));
        push_column(line, 6, node.uid());
        push_column(line, 6, node.gid());
        match console.is_terminal {
            true => push_column(line, 13, Some(HumanBytes(node.len()))),
            false => push_column(line, 13, Some(node.len())),
        }
        line.push(' ');
        let start = line.len();
        match node.times().modified {
            Some(time) => _ = write!(line, "{time:.0}"),
            None => line.push('-'),
        }
        line.push_str(spaces((start + 22).saturating_sub(line.len())));
    }
    for (index, algorithm) in arguments.hash.iter().enumerate() {
        let digest = digests.iter().flatten().nth(index).map_or("-".into(), Digest::to_string);
        _ = write!(line, "{digest:0$}  ", digest_width(*algorithm));
    }
    if arguments.deleted {
        let state = node.deletion().map_or("live".into(), |deletion| {
            format!(
                "deleted,{}{}",
                deletion.reuse(),
                if deletion.layout_is_assumed() { "?" } else { "" }
            )
        });
        _ = write!(line, "{state:20}  ");
    }
    line.push_str(entry.path());
    let target = (arguments.long && node.kind() == NodeKind::Symlink).then(|| entry.link_target());
    if let Some(Ok(target)) = &target {
        _ = write!(line, " -> {target}");
    }
    line.push('\n');
    digests.and(target.filter(|_| !entry.is_deleted()).transpose()).map(drop)
}

/// Aligns to the right. The formatter's own padding goes character by character, which shows in a
/// long listing.
fn push_column(line: &mut String, width: usize, value: Option<impl Display>) {
    let start = line.len();
    match value {
        Some(value) => _ = write!(line, "{value}"),
        None => line.push('-'),
    }
    line.insert_str(start, spaces(width.saturating_sub(line.len() - start)));
}

/// At least one, so that a long value never touches its neighbour.
fn spaces(count: usize) -> &'static str {
    const SPACES: &str = "                        ";
    &SPACES[..count.clamp(1, SPACES.len())]
}

fn digest_width(algorithm: Algorithm) -> usize {
    match algorithm {
        Algorithm::Md5 => 32,
        Algorithm::Sha1 => 40,
        _ => 64,
    }
}

fn print_json(
    rows: impl Iterator<Item = Result<Row>>,
    enters_volumes: bool,
    console: &mut Console,
) -> Result<()> {
    let mut rows = rows.peekable();
    while let Some(row) = rows.next() {
        let (entry, digests) = match row {
            Ok(row) => row,
            Err(error) => {
                console.print_record(
                    Properties::new().with("path", error.path().unwrap_or("/")),
                    Some(&error),
                )?;
                continue;
            }
        };
        let (summary, error) = entry.summary();
        let with_digest =
            |record: Properties, it: &Digest| record.with(it.algorithm().name(), it.to_string());
        let record = digests.iter().flatten().fold(summary, with_digest);
        // The errors of a folder or a volume follow it, and belong in its object.
        let mut errors: Vec<Error> = digests.err().into_iter().chain(error).collect();
        let is_own =
            |next: &Result<Row>| next.as_ref().is_err_and(|it| it.path() == Some(entry.path()));
        errors.extend(std::iter::from_fn(|| rows.next_if(is_own)?.err()));
        errors.iter().skip(1).for_each(|error| console.fail(error));
        let unknown = enters_volumes.then(|| tell_if_unknown(&entry)).flatten();
        console.print_record(
            record.with_some("error", unknown.map(|it| it.message())),
            errors.first(),
        )?;
    }
    Ok(())
}
