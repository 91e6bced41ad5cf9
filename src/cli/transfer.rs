//! `cat`, `export` and `extract`.

use std::io::{self, Write};

use clap::ArgMatches;
use sondage::{Damage, Error, ErrorKind, Evidence, Job, NoticeKind, OpenOptions, Result, Source};

use super::arguments::{Cat, Export, Extract, Selection, given};
use super::console::{Console, Harmless, tell};
use super::progress;
use super::signals;
use super::target::{Target, check_stdout, small_cache};

const SALVAGE_ADVICE: &str = "--salvage writes zeros for what cannot be read, and carries on";

pub(crate) fn cat(arguments: &Cat, console: &mut Console) -> Result<()> {
    let Cat { selection, target } = arguments;
    let job = target.job().salvage(selection.salvage);
    let is_terminal = console.is_terminal;
    let stdout = console.unbuffered()?;
    let start = || -> (Job, Box<dyn Write + Send>) {
        match is_terminal {
            true => (job.clone(), Box::new(Harmless(io::stdout()))),
            false => (progress::of_work(job.clone()), Box::new(stdout.clone())),
        }
    };
    // Once, since a password may come through a pipe.
    let options = target.options(OpenOptions::new())?;
    if target.path.is_empty() && *selection == Selection::default() {
        let (job, output) = start();
        let input = options.input(&target.source)?;
        check_stdout()?;
        if job.decompress(&input, output)? {
            return Ok(());
        }
    }
    let source = select(&console.keep(target.open_with(&options)?), target, selection)?;
    let (job, output) = start();
    report(job.copy(&source, output), console)
}

pub(crate) fn export(arguments: &Export, console: &mut Console) -> Result<()> {
    let Export { output, overwrite, selection, target } = arguments;
    let source = select(&console.open(target)?, target, selection)?;
    let job = target.job().salvage(selection.salvage).overwrite(*overwrite);
    report(signals::cancelling(progress::of_work(job))?.export(&source, output), console)
}

pub(crate) fn extract(
    arguments: &Extract,
    matches: &ArgMatches,
    console: &mut Console,
) -> Result<()> {
    let (target, choice) = (&arguments.target, arguments.choosing.choice()?);
    let evidence = console.open_with(target, small_cache())?;
    let start = target.entry(&evidence, None, arguments.deleted)?;
    let mut job = target.job().salvage(arguments.salvage).overwrite(arguments.overwrite);
    job = signals::cancelling(progress::of_work(
        job.streams(arguments.streams).xattrs(arguments.xattrs),
    ))?;
    if let Some(path) = &arguments.manifest {
        job = job.manifest(path, &evidence, given(matches));
    }
    let walk =
        job.choose(start.walk().deleted(arguments.deleted).nested(arguments.nested), &choice);
    job.extract(walk, &arguments.output, |notice| match (notice.kind(), notice.error()) {
        (NoticeKind::Failed, Some(error)) => {
            console.fail(error);
            advise_salvage(error, console);
        }
        (_, Some(_)) => {
            tell(&notice);
            console.set_failed();
        }
        (_, None) => tell(format_args!("note: {notice}")),
    })
    .map(drop)
}

fn select(evidence: &Evidence, target: &Target, selection: &Selection) -> Result<Source> {
    let entry = || target.entry(evidence, selection.id, selection.deleted);
    let whole = match &selection.stream {
        Some(name) => entry()?.stream(name)?,
        None if selection.unallocated => evidence.enter(&target.path)?.unallocated()?,
        None if selection.slack => entry()?.slack()?,
        None if selection.stored => entry()?.stored_data()?,
        None if selection.id.is_some() || selection.deleted => entry()?.data()?,
        None => evidence.data(&target.path)?,
    };
    let left = whole.len().checked_sub(selection.offset).ok_or_else(|| {
        let cause = format!("the offset {} is past the end, at {}", selection.offset, whole.len());
        Error::new(ErrorKind::InvalidInput, cause)
    })?;
    Ok(whole.slice(selection.offset, selection.length.map_or(left, |length| length.min(left))))
}

fn report(outcome: Result<Vec<Damage>>, console: &mut Console) -> Result<()> {
    for damage in outcome.inspect_err(|error| advise_salvage(error, console))? {
        tell(format_args!("written as zeros: {damage}"));
        console.set_failed();
    }
    Ok(())
}

fn advise_salvage(error: &Error, console: &mut Console) {
    if error.range().is_some() {
        console.advise(SALVAGE_ADVICE);
    }
}
