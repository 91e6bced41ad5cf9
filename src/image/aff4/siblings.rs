//! Finding the other volumes: those of a split set by their names, and stripes by what they hold.

use std::collections::BTreeSet;
use std::path::Path;

use super::map;
use super::set::Set;
use super::vocabulary::Symbol;
use super::volume::{PROBED_LEN, is_volume};
use crate::format::fold;
use crate::{ErrorKind, Probe, Result};

const MOST_VOLUMES: u32 = 1 << 14;
/// The most images, and the most streams of each, whose absence starts a search.
const MOST_SOUGHT: usize = 64;

/// Fills an empty set.
pub(super) fn gather(set: &mut Set) -> Result<()> {
    add_split(set)?;
    add_stripes(set);
    Ok(())
}

/// The name of the first volume, and the number, if `name` is like `disk.aff4.A01`.
fn numbered(name: &str) -> Option<(&str, u32)> {
    let (first, extension) = name.rsplit_once('.')?;
    let digits = extension.strip_prefix(['A', 'a']).filter(|digits| digits.len() >= 2)?;
    Some((first, digits.parse().ok().filter(|number| (1..MOST_VOLUMES).contains(number))?))
}

fn add_split(set: &mut Set) -> Result<()> {
    let input = set.input.clone();
    let own = input.file_name().and_then(|name| name.to_str()).unwrap_or_default();
    let (first, own_number) = numbered(own).unwrap_or((own, 0));
    let folded = fold(first.as_ref());
    let listed = input.sibling_names().into_iter().filter_map(|name| {
        numbered(&fold(&name)).filter(|(other, _)| *other == folded).map(|(_, number)| number)
    });
    let last = listed.fold(own_number, u32::max);
    for number in 0..MOST_VOLUMES {
        if number == own_number {
            set.volumes.push(set.open_volume(&input)?);
            continue;
        }
        let name = if number == 0 { first.into() } else { format!("{first}.A{number:02}") };
        match input
            .sibling(&name)
            .and_then(|file| set.open_volume(&file).map_err(|it| it.context(&name)))
        {
            Ok(volume) => set.volumes.push(volume),
            Err(error) if number > last => {
                set.errors.extend((error.kind() != ErrorKind::MissingFile).then_some(error));
                break;
            }
            Err(error) => set.errors.push(error),
        }
    }
    Ok(())
}

/// A file joins the set if it describes one of the images, or a stream that is lacking.
fn add_stripes(set: &mut Set) {
    let mut ties = ties_while_lacking(set);
    if ties.is_empty() {
        return;
    }
    let mut names = set.input.sibling_names();
    let is_likely = |name: &Path| name.extension().is_some_and(|it| fold(it).starts_with("af"));
    names.sort_by_cached_key(|name| (!is_likely(name.as_ref()), name.clone()));
    for name in names.into_iter().take(MOST_VOLUMES as usize) {
        let is_known = |set: &Set| set.volumes.iter().any(|it| *it.file_name == name);
        let file = set.input.sibling(&name).ok().filter(|_| !is_known(set));
        let file = file.filter(|file| is_volume(&Probe::with_head(file, PROBED_LEN as u64)));
        let Some(Ok(volume)) = file.map(|file| set.open_volume(&file)) else { continue };
        if set.volumes.iter().all(|known| known.name != volume.name)
            && ties.iter().any(|tie| volume.graph.places_of(tie).next().is_some())
        {
            set.volumes.push(volume);
            ties = ties_while_lacking(set);
        }
        if ties.is_empty() {
            return;
        }
    }
}

/// The names by which a further volume is known. There are none once nothing is lacking.
fn ties_while_lacking(set: &Set) -> BTreeSet<String> {
    let images: Vec<_> = set.images().take(MOST_SOUGHT).map(|(_, image)| image).collect();
    if images.is_empty() && set.encrypted_stream().is_none() {
        let streams = set.resources().filter(|(_, it)| it.is_stream()).take(MOST_SOUGHT);
        return streams.map(|(_, stream)| stream.name).collect();
    }
    let mut ties = BTreeSet::new();
    for image in &images {
        let holders = image.names("data_stream").chain([image.name()]).take(MOST_SOUGHT);
        for holder in holders.map(|name| set.resource(name)) {
            let targets = holder.is_map().then(|| map::first_targets(set, holder.name())).flatten();
            let targets = targets.iter().flat_map(|targets| targets.lines());
            let parts = holder.names("dependent_stream").chain(targets).chain([holder.name()]);
            let lacking = parts.take(MOST_SOUGHT).filter(|name| is_lacking(set, name));
            ties.extend(lacking.flat_map(|name| [name.to_owned(), image.name.clone()]));
        }
    }
    ties
}

fn is_lacking(set: &Set, name: &str) -> bool {
    let resource = set.resource(name);
    if !resource.is_stream() {
        return resource.facts.is_empty() && Symbol::named(name).is_none();
    }
    let terms = ["size", "chunk_size", "chunks_in_segment"];
    let [Some(len), Some(chunk_len), chunks] = terms.map(|term| resource.number(term)) else {
        return true;
    };
    let bevies = len.div_ceil(chunk_len.saturating_mul(chunks.unwrap_or(u64::MAX)).max(1));
    // One stream can lie in several volumes, and then each has only some of its bevies.
    let is_absent = |number: u64| matches!(set.member(&format!("{name}/{number:08}")), Ok(None));
    let step = bevies.div_ceil(MOST_SOUGHT as u64).max(1) as usize;
    (0..bevies).step_by(step).chain(bevies.checked_sub(1)).any(is_absent)
}
