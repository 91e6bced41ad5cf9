//! `cat`, `export` and `extract`.

use std::io::{self, Write};

use sondage::{Damage, Error, ErrorKind, Evidence, Job, NoticeKind, OpenOptions, Result, Source};

use crate::arguments::{Cat, Export, Extract, Selection};
use crate::console::{Console, Harmless, tell};
use crate::host::unbuffered_stdout;
use crate::progress;
use crate::target::{Target, small_cache};

const SALVAGE_ADVICE: &str = "--salvage writes zeros for what cannot be read, and carries on";

pub(crate) fn cat(arguments: &Cat, console: &mut Console) -> Result<()> {
    let Cat { selection, target } = arguments;
    let job = target.job().salvage(selection.salvage);
    let is_terminal = console.is_terminal;
    let start = || -> Result<(Job, Box<dyn Write + Send>)> {
        Ok(match is_terminal {
            true => (job.clone(), Box::new(Harmless(io::stdout()))),
            false => (progress::of_work(job.clone()), Box::new(unbuffered_stdout()?)),
        })
    };
    if target.path.is_empty() && *selection == Selection::default() {
        let (job, output) = start()?;
        if job.decompress(&target.options(OpenOptions::new())?.input(&target.source)?, output)? {
            return Ok(());
        }
    }
    let source = select(&console.open(target)?, target, selection)?;
    let (job, output) = start()?;
    report(job.copy(&source, output), console)
}

pub(crate) fn export(arguments: &Export, console: &mut Console) -> Result<()> {
    let Export { output, overwrite, selection, target } = arguments;
    let source = select(&console.open(target)?, target, selection)?;
    let job = target.job().salvage(selection.salvage).overwrite(*overwrite);
    report(progress::of_work(job).export(&source, output), console)
}

pub(crate) fn extract(arguments: &Extract, console: &mut Console) -> Result<()> {
    let target = &arguments.target;
    let start =
        target.entry(&console.open_with(target, small_cache())?, None, arguments.deleted)?;
    let walk = start.walk().deleted(arguments.deleted).nested(arguments.nested);
    let job = target.job().salvage(arguments.salvage).overwrite(arguments.overwrite);
    let job = progress::of_work(job.streams(arguments.streams).xattrs(arguments.xattrs));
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
