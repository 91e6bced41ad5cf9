//! Following a path through folders, volumes and files.

use super::{Entry, Evidence, Walk};
use crate::fs::NodeKind;
use crate::{Error, ErrorKind, Name, Result, Source};

/// Where a path ends.
enum End {
    Entry(Entry),
    /// In a volume or a file, which need not hold a tree.
    Inside(Evidence),
}

impl Evidence {
    /// The live entry at `path`. See [the crate's page](crate#paths) for the rules.
    ///
    /// A path that ends inside a file or a volume gives the root folder there. Paths start at this
    /// handle's own root, so [`Entry::path`] is one for the outermost handle.
    pub fn entry(&self, path: &str) -> Result<Entry> {
        self.follow(path, false)?.into_entry()
    }

    /// Like [`entry`](Self::entry), but a deleted entry stands in where no live one has the name.
    pub fn entry_or_deleted(&self, path: &str) -> Result<Entry> {
        self.follow(path, true)?.into_entry()
    }

    /// The entry with this id in this evidence's own tree, live or deleted.
    ///
    /// Its path is `#` and the id, since not every format records where an entry lies.
    pub fn entry_by_id(&self, id: u64) -> Result<Entry> {
        Ok(Entry::by_id(self, self.file_system()?.node(id)?))
    }

    /// The inside of the volume or the file at `path`.
    pub fn enter(&self, path: &str) -> Result<Self> {
        match self.follow(path, false)? {
            End::Entry(entry) => entry.enter(),
            End::Inside(inside) => Ok(inside),
        }
    }

    /// The bytes at `path`: a file's or a volume's, or for a path that ends inside one, its
    /// [`media`](Self::media).
    pub fn data(&self, path: &str) -> Result<Source> {
        match self.follow(path, false)? {
            End::Entry(entry) => entry.data(),
            End::Inside(inside) => inside.media(),
        }
    }

    /// Every entry, through all volumes.
    pub fn walk(&self) -> Walk {
        Walk::new(self.entry("/"))
    }

    /// The volumes at `/`: the partitions of a disk, or the volumes of a container.
    pub fn volumes(&self) -> Vec<Entry> {
        let Ok(root) = Entry::root(self) else { return Vec::new() };
        // A tree has only volumes at its root or none, so a large root folder is not read through.
        let nodes = self.tree().and_then(|tree| tree.children(root.node())).into_iter().flatten();
        let volumes = nodes.flatten().take_while(|node| node.kind() == NodeKind::Volume);
        volumes.map(|node| root.child(node)).collect()
    }

    /// Fails if a snapshot was asked for that no layer so far, and no volume below, has.
    pub(super) fn check_snapshot(&self) -> Result<()> {
        fn enter_volumes(evidence: &Evidence) {
            evidence.volumes().iter().flat_map(Entry::enter).for_each(|it| enter_volumes(&it));
        }
        self.0.input.check_snapshot_is_found().or_else(|_| {
            enter_volumes(self);
            self.0.input.check_snapshot_is_found()
        })
    }

    fn follow(&self, path: &str, accepts_deleted: bool) -> Result<End> {
        let mut end = End::Inside(self.clone());
        for component in path.split('/').filter(|component| !component.is_empty()) {
            let folder = match end {
                End::Entry(entry) => entry.as_folder()?,
                End::Inside(inside) => Entry::root(&inside)?,
            };
            end = End::Entry(folder.find(&Name::parse(component), accepts_deleted)?);
        }
        if let End::Entry(entry) = &end
            && path.ends_with('/')
            && entry.kind() != NodeKind::Directory
        {
            end = End::Inside(entry.enter()?);
        }
        match &end {
            End::Entry(entry) => entry.evidence().check_snapshot()?,
            End::Inside(inside) => inside.check_snapshot()?,
        }
        Ok(end)
    }
}

impl End {
    fn into_entry(self) -> Result<Entry> {
        match self {
            Self::Entry(entry) => Ok(entry),
            Self::Inside(inside) => Entry::root(&inside),
        }
    }
}

impl Entry {
    /// The entry with this name in this self.
    pub(super) fn find(&self, name: &Name, accepts_deleted: bool) -> Result<Entry> {
        let tree = self.evidence().tree()?;
        let found = || {
            if !self.is_deleted()
                && let Some(live) = tree.lookup(self.node(), name)?
            {
                return Ok(live);
            }
            let deleted =
                accepts_deleted.then(|| tree.deleted_children(self.node())).transpose()?;
            crate::fs::find_by_name(deleted.into_iter().flatten(), name, |_| false)?
                .ok_or_else(|| Error::not_found("there is no such entry"))
        };
        let node = found().map_err(|error| {
            let error = if error.kind() == ErrorKind::NotFound {
                error
            } else {
                error.in_format(tree.format())
            };
            error.with_path(self.path_of(name.as_str()))
        })?;
        Ok(self.child(node))
    }
}
