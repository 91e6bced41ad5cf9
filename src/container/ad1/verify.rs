//! The digests that a job does not check by reading the files: those of the whole image, and those
//! of streams, of folders and of deleted files. Also that no item has lost the link to it.

use std::ops::Range;

use super::item::{Children, Item};
use super::metadata::Class;
use super::{Ad1, FORMAT};
use crate::crypto::digest::Hasher;
use crate::source::{Pass, Piece, Sink};
use crate::{Check, Digest, Error, Job, Limit, Result, Source, Verdict, interrupt};

const FURTHER: &str = "streams and deleted files";
/// Failed items are counted past this, not listed.
const MOST_LISTED: usize = 1000;

pub(super) fn checks(image: &Ad1, job: &Job) -> Vec<Check> {
    let pass = job.pass().strict();
    let mut checks = further_items(image, &pass);
    checks.push(Check::of_outcome(FORMAT, "places of the items", check_places(image)));
    let stored = image.0.log.as_ref().map_or(&[][..], |log| &log.digests);
    let unchecked = |reason| Check::new(FORMAT, "image digests", Verdict::NotChecked, reason);
    if image.0.log.is_none() {
        checks.push(unchecked("only the imager's log has them, and it is not there"));
    } else if stored.is_empty() {
        checks.push(unchecked("none are found in the imager's log"));
    } else if image.0.header.version == Some(3) {
        checks.push(unchecked("what they cover in version 3 is not known"));
    } else {
        let computed = image_digests(image, stored, &pass);
        checks.extend(stored.iter().enumerate().map(|(index, stored)| {
            let computed = computed.as_ref().map(|all| &all[index]).map_err(Clone::clone);
            Check::compare(FORMAT, format_args!("image {}", stored.algorithm()), stored, computed)
        }));
    }
    checks
}

/// Every item in stored order, and whether it is deleted or lies in one that is.
fn all_items(image: &Ad1) -> impl Iterator<Item = Result<(Item, bool)>> {
    let mut trail = vec![(Children::of_top(image), false)];
    std::iter::from_fn(move || {
        while interrupt::check().is_ok() {
            let depth = trail.len() as u64;
            let (siblings, is_in_deleted) = trail.last_mut()?;
            let (next, is_in_deleted) = (siblings.next(), *is_in_deleted);
            let Some(item) = next else {
                trail.pop();
                continue;
            };
            return Some(item.and_then(|item| {
                image.0.cache.limits().check(
                    Limit::FolderDepth,
                    depth - 1,
                    "the depth of an item",
                )?;
                let is_deleted = is_in_deleted || item.is_deleted();
                trail.push((Children::of(image, &item), is_deleted));
                Ok((item, is_deleted))
            }));
        }
        None
    })
}

/// Items lie end to end up to the footer, so a link that is zeroed leaves a stretch unreached.
fn check_places(image: &Ad1) -> Result<()> {
    let follows = |reached: Option<u64>, next: u64| match reached.filter(|end| *end != next) {
        Some(end) => Err(Error::malformed(format_args!(
            "an item ends at {end} and the next part begins at {next}, so items may be missing"
        ))),
        None => Ok(()),
    };
    let mut reached = None;
    for item in all_items(image) {
        let (item, _) = item?;
        follows(reached, item.at)?;
        let last = image.0.metadata(&item).last().transpose()?;
        reached = last.map(|record| record.place.end);
    }
    interrupt::check()?;
    image.0.header.footer.map_or(Ok(()), |footer| follows(reached, footer))
}

/// Broken links are left to the walk, which meets them too.
fn further_items(image: &Ad1, pass: &Pass) -> Vec<Check> {
    let (mut count, mut failures, mut checks) = (0u64, 0u64, Vec::new());
    for (item, is_deleted) in all_items(image).flatten() {
        let is_further =
            || is_deleted || item.is_live_folder() || image.0.summary(&item).class == Class::Stream;
        if item.is_empty() || !is_further() {
            continue;
        }
        count += 1;
        let contents = image.0.contents(&item);
        if let Err(error) = contents.and_then(|it| pass.check_digests(&it, &image.0.digests(&item)))
        {
            failures += 1;
            let error = error.context(format_args!("{} (id {})", item.name, item.at));
            let check = Check::of_outcome(FORMAT, "contents", Err(error));
            checks.extend((checks.len() < MOST_LISTED).then_some(check));
        }
    }
    if count > 0 {
        let verdict = if failures == 0 { Verdict::Passed } else { Verdict::Failed };
        let detail = format_args!("{count} read, {failures} failed");
        checks.insert(0, Check::new(FORMAT, FURTHER, verdict, detail));
    }
    checks
}

/// They cover the header, the footer, each item with its metadata, and last the digest of all the
/// contents. How the contents are stored is left out.
fn image_digests(image: &Ad1, stored: &[Digest], pass: &Pass) -> Result<Vec<Digest>> {
    let (header, records) = (&image.0.header, &image.0.records);
    let (mut of_image, mut of_contents) = (hashers_for(stored), hashers_for(stored));
    let mut add = |place: Range<u64>| {
        let len = place.end.saturating_sub(place.start);
        let len = image.0.cache.limits().check(Limit::TableSize, len, "the size of a record")?;
        let bytes = records.read_vec(place.start, len).map_err(Error::without_range)?;
        of_image.iter_mut().for_each(|hasher| hasher.update(&bytes));
        Result::<_>::Ok(())
    };
    let footer = header.footer.ok_or_else(|| Error::malformed("the header is lost"))?;
    add(0..header.first_item.filter(|at| *at != 0).unwrap_or(footer))?;
    records.read_record::<u8>(footer).map_err(Error::without_range)?;
    add(footer..records.len())?;
    for item in all_items(image) {
        let (item, _) = item?;
        add(item.header.place(item.at))?;
        image.0.metadata(&item).try_for_each(|record| add(record?.place))?;
        let fed = image.0.contents(&item).and_then(|it| feed(&mut of_contents, &it, pass));
        fed.map_err(|error| error.context(&item.name))?;
    }
    interrupt::check()?;
    let finish = |(mut whole, contents): (Hasher, Hasher)| {
        whole.update(contents.finish().as_bytes());
        whole.finish()
    };
    Ok(of_image.into_iter().zip(of_contents).map(finish).collect())
}

fn hashers_for(stored: &[Digest]) -> Vec<Hasher> {
    stored.iter().map(|digest| Hasher::new(digest.algorithm())).collect()
}

fn feed(hashers: &mut [Hasher], contents: &Source, pass: &Pass) -> Result<()> {
    let mut sinks: Vec<_> =
        hashers.iter_mut().map(|it| |piece: Piece<'_>| it.take(piece)).collect();
    pass.stream(contents, sinks.iter_mut().map(|sink| sink as Sink<'_>).collect()).map(drop)
}
