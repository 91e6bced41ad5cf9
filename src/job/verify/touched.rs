//! Finding the entries that a disk's damaged ranges touch.

use std::ops::Range;

use crate::{Damage, Entry, ErrorKind, Evidence, Job};

impl Job {
    /// `base` is where this evidence begins on the damaged disk, if that is known.
    pub(super) fn find_damaged(
        &self,
        evidence: &Evidence,
        base: Option<u64>,
        damage: &[Damage],
        paths: &mut Vec<String>,
    ) {
        let (volumes, base) = (evidence.volumes(), base.filter(|_| evidence.uncovered().is_none()));
        for volume in &volumes {
            // A volume with no bytes of its own has the offsets of its container.
            let offset = volume.offset().or(volume.data().is_err().then_some(0));
            let base = base.zip(offset).map(|(base, offset)| base.saturating_add(offset));
            match volume.enter() {
                Ok(inside) => self.find_damaged(&inside, base, damage, paths),
                Err(_) => paths.push(volume.path().to_owned()),
            }
        }
        if !volumes.is_empty() {
            return;
        }
        let may_be_damaged = |file: &Entry| match (file.extents(), base) {
            (Ok(extents), Some(base)) => extents.iter().any(|it| touches(damage, it, base)),
            _ => true,
        };
        let job = self.clone().salvage(false);
        let fails =
            |file: &Entry| file.data().and_then(|data| job.pass.stream(&data, Vec::new())).is_err();
        paths.extend(evidence.walk().filter_map(|item| match item {
            Ok(file) if file.is_file() && may_be_damaged(&file) && fails(&file) => {
                Some(file.path().to_owned())
            }
            Err(error) if error.kind() != ErrorKind::Unrecognised => error.path().map(Into::into),
            _ => None,
        }));
        paths.dedup();
    }
}

fn touches(damage: &[Damage], extent: &Range<u64>, base: u64) -> bool {
    let (start, end) = (base.saturating_add(extent.start), base.saturating_add(extent.end));
    let next = damage.partition_point(|it| it.range().end <= start);
    damage.get(next).is_some_and(|it| it.range().start < end)
}
