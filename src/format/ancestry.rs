//! The images that led to one as their parent, by which a cycle is found.

use std::ffi::OsString;
use std::sync::Arc;

use super::Folder;

/// The children of an image, the nearest first.
#[derive(Clone, Default)]
pub(super) struct Ancestry(Option<Arc<Child>>);

struct Child {
    name: Option<OsString>,
    folder: Option<Folder>,
    earlier: Ancestry,
}

impl Ancestry {
    /// That of the parent of the file `name` in `folder`.
    pub(super) fn with(&self, name: Option<OsString>, folder: Option<Folder>) -> Self {
        Self(Some(Arc::new(Child { name, folder, earlier: self.clone() })))
    }

    pub(super) fn len(&self) -> u64 {
        self.children().count() as u64
    }

    pub(super) fn holds(&self, name: Option<&OsString>, folder: Option<&Folder>) -> bool {
        self.children().any(|child| {
            let folders = child.folder.as_ref().zip(folder);
            child.name.as_ref() == name && folders.is_some_and(|(a, b)| a.is_same(b))
        })
    }

    fn children(&self) -> impl Iterator<Item = &Child> {
        std::iter::successors(self.0.as_deref(), |child| child.earlier.0.as_deref())
    }
}
