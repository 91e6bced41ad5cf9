//! The insides that have been opened, and how long they stay so.
//!
//! A volume stays open with its disk. A file stays open while anything uses it, and is kept for the
//! next path into it under one rule for the whole evidence: a container, which holds what is
//! decoded of it, only while it lies on the latest path; and of the others, the latest few.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use super::Evidence;
use super::stack::Stack;
use crate::finding::Findings;
use crate::image::raw;
use crate::sync::lock;
use crate::{Finding, Result};

const MOST_KEPT_IMAGES: usize = 4;

/// The insides of one tree's entries.
#[derive(Default)]
pub(super) struct Entered {
    volumes: BTreeMap<u64, Evidence>,
    files: Vec<(u64, Weak<Stack>)>,
    kept: Vec<Evidence>,
}

/// What all the trees of one piece of evidence share. It owns none, or it would own itself.
pub(super) struct Keeper {
    /// Each file that is kept, with the tree that keeps it. The latest is first.
    kept: Mutex<Vec<(Weak<Stack>, Weak<Stack>)>>,
    /// The findings of what has been closed.
    pub(super) findings: Findings,
}

impl Keeper {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self { kept: Mutex::default(), findings: Findings::new(raw::FORMAT) })
    }

    /// Lets go of what is not to be kept beside the file at `path`.
    fn make_room_for(&self, path: &str) {
        let (mut images, mut released) = (0, Vec::new());
        lock(&self.kept).retain(|(file, tree)| {
            let Some(file) = file.upgrade().map(Evidence) else { return false };
            images += usize::from(!file.holds_decoded());
            let stays = file.encloses(path) || !file.holds_decoded() && images <= MOST_KEPT_IMAGES;
            released.extend((!stays).then(|| (file, tree.clone())));
            stays
        });
        for (file, tree) in released {
            if let Some(tree) = tree.upgrade() {
                lock(&tree.entered).kept.retain(|kept| !Arc::ptr_eq(&kept.0, &file.0));
            }
        }
    }
}

impl Evidence {
    /// What is odd about these layers, and about every volume and file entered so far.
    pub fn findings(&self) -> Vec<Finding> {
        let mut findings = self.findings_of_open();
        let is_inside = |it: &Finding| it.path().is_some_and(|path| self.encloses(path));
        let mut of_closed = self.0.keeper.findings.to_vec();
        of_closed.retain(|it| is_inside(it) && !findings.contains(it));
        findings.extend(of_closed);
        findings
    }

    fn findings_of_open(&self) -> Vec<Finding> {
        let open: Vec<Self> = {
            let entered = lock(&self.0.entered);
            let files = entered.files.iter().filter_map(|(_, it)| it.upgrade().map(Self));
            entered.volumes.values().cloned().chain(files).collect()
        };
        self.0.own_findings().chain(open.iter().flat_map(Self::findings_of_open)).collect()
    }

    /// Whether it is or lies in a container, which holds in memory what is decoded of it.
    pub(crate) fn holds_decoded(&self) -> bool {
        self.0.holds_decoded
    }

    /// Whether `path` is this one's own, or leads into it.
    pub(crate) fn encloses(&self, path: &str) -> bool {
        path.strip_prefix(self.prefix())
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    /// The inside of volume `id`, which `open` makes the first time.
    pub(super) fn entered_volume(
        &self,
        id: u64,
        open: impl FnOnce() -> Result<Self>,
    ) -> Result<Self> {
        if let Some(known) = lock(&self.0.entered).volumes.get(&id) {
            return Ok(known.clone());
        }
        let opened = self.input().watch(open)?;
        Ok(lock(&self.0.entered).volumes.entry(id).or_insert(opened).clone())
    }

    /// The inside of the file `id` at `path`, which `open` makes unless it is open.
    pub(super) fn entered_file(
        &self,
        id: u64,
        path: &str,
        open: impl FnOnce() -> Result<Self>,
    ) -> Result<Self> {
        let files = lock(&self.0.entered).files.clone();
        let mut with_id = files.iter().filter(|it| it.0 == id).filter_map(|it| it.1.upgrade());
        if let Some(known) = with_id.find(|inside| inside.path == path) {
            return Ok(Self(known));
        }
        self.0.keeper.make_room_for(path);
        let opened = self.input().watch(open)?;
        if opened.0.tree.is_ok() || opened.format() != raw::FORMAT {
            let file = Arc::downgrade(&opened.0);
            lock(&self.0.keeper.kept).insert(0, (file.clone(), Arc::downgrade(&self.0)));
            let mut entered = lock(&self.0.entered);
            entered.files.retain(|(_, it)| it.strong_count() > 0);
            entered.files.push((id, file));
            entered.kept.push(opened.clone());
        }
        Ok(opened)
    }
}

impl Drop for Stack {
    fn drop(&mut self) {
        if !self.path.is_empty() {
            self.own_findings().for_each(|finding| self.keeper.findings.add(finding));
        }
    }
}
