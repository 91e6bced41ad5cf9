//! The conditions that need no contents: globs, times and sizes.

use super::Choice;
use super::glob::{Anchor, Progress, fold};
use crate::evidence::{Sieve, Visit, split_id};
use crate::{Entry, Timestamp, Walk};

pub(super) struct ByMetadata {
    choice: Choice,
    /// For each open folder, from the walk's start down.
    levels: Vec<Level>,
}

#[derive(Clone, Default)]
struct Level {
    included: Progress,
    excluded: Progress,
}

impl ByMetadata {
    pub(super) fn of(choice: &Choice) -> Option<Self> {
        let has_globs = !choice.included.is_empty() || !choice.excluded.is_empty();
        let has_bounds = choice.after.or(choice.before).is_some() || choice.sizes.is_some();
        (has_globs || has_bounds).then(|| Self { choice: choice.clone(), levels: Vec::new() })
    }

    fn begin(&self, level: &mut Level, place: Anchor) {
        level.included.begin(&self.choice.included, place);
        level.excluded.begin(&self.choice.excluded, place);
    }

    fn after(&self, level: &Level, name: &str) -> Level {
        let name = fold(name);
        Level {
            included: level.included.after(&self.choice.included, &name),
            excluded: level.excluded.after(&self.choice.excluded, &name),
        }
    }

    /// The folder that holds `first`, the first entry of the walk.
    fn start(&self, first: &Entry) -> Level {
        let mut level = Level::default();
        level.included.has_matched = self.choice.included.is_empty();
        self.begin(&mut level, Anchor::Root);
        let folder = first.path().rsplit_once('/').map_or("", |(folder, _)| folder);
        let mut len = 0;
        for name in folder.split('/').skip(1) {
            level = self.after(&level, split_id(name).map_or(name, |(name, _)| name));
            len += name.len() + 1;
            if len == first.evidence().prefix().len() {
                self.begin(&mut level, Anchor::Volume);
            }
        }
        self.begin(&mut level, Anchor::Start);
        level
    }

    fn is_within_bounds(&self, entry: &Entry) -> bool {
        let Choice { after, before, sizes, .. } = &self.choice;
        let instant = |time: Timestamp| (time.unix_seconds(), time.nanoseconds());
        let modified = entry.node().times().modified.map(instant);
        after.is_none_or(|after| modified.is_some_and(|it| it >= instant(after)))
            && before.is_none_or(|before| modified.is_some_and(|it| it < instant(before)))
            && sizes.as_ref().is_none_or(|it| entry.is_file() && it.contains(&entry.len()))
    }

    /// Whether the entry is chosen, and whether anything inside it can be.
    fn judge(&mut self, entry: &Entry, depth: usize) -> (bool, bool) {
        if self.levels.is_empty() {
            self.levels.push(self.start(entry));
        }
        self.levels.truncate(depth + 1);
        let above = &self.levels[self.levels.len() - 1];
        let is_root = entry.path().ends_with('/');
        let mut own =
            if is_root { above.clone() } else { self.after(above, entry.name().as_str()) };
        let is_matched = own.included.has_matched && !own.excluded.has_matched;
        if !entry.is_dir() {
            self.begin(&mut own, Anchor::Volume);
        }
        let may_hold_any = own.included.can_match() && !own.excluded.has_matched;
        self.levels.push(own);
        (is_matched && self.is_within_bounds(entry), may_hold_any)
    }
}

impl Sieve for ByMetadata {
    fn next(&mut self, walk: &mut Walk) -> Option<Visit> {
        let mut visit = walk.next_visit()?;
        if let Ok(entry) = &visit.item {
            let (is_chosen, may_hold_any) = self.judge(entry, visit.depth);
            visit.is_chosen &= is_chosen;
            if !may_hold_any {
                walk.skip_inside();
            }
        }
        Some(visit)
    }
}
