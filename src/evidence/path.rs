//! Following a path through folders, volumes and files.

use super::volumes::OFFSET_MARK;
use super::walk::Start;
use super::{Entry, Evidence, Walk};
use crate::fs::{Node, NodeKind, find_by_name};
use crate::image::compressed::is_compressed;
use crate::interrupt::watch;
use crate::{Error, ErrorKind, FileSystem, Name, Result, Source};

/// Puts an id into a path. No printed name holds it, since a backslash prints doubled.
pub(super) const ID_MARK: &str = r"\#";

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
        self.follow(path, false)?.into_entry(Entry::root)
    }

    /// Like [`entry`](Self::entry), but a deleted entry stands in where no live one has the name.
    pub fn entry_or_deleted(&self, path: &str) -> Result<Entry> {
        self.follow(path, true)?.into_entry(Entry::root_or_lost)
    }

    /// The entry with this id in this evidence's own tree, live or deleted.
    ///
    /// Its path is `\#` and the id, since not every format records where an entry lies.
    pub fn entry_by_id(&self, id: u64) -> Result<Entry> {
        Ok(Entry::by_id(self, watch(|| self.file_system()?.node(id))?))
    }

    /// The inside of the volume or the file at `path`.
    pub fn enter(&self, path: &str) -> Result<Self> {
        match self.follow(path, false)? {
            End::Entry(entry) => entry.enter(),
            End::Inside(inside) => Ok(inside),
        }
    }

    /// The bytes at `path`: a file's or a volume's, or for a path that ends inside one, its
    /// [`media`](Self::media), decrypted or put together if it is an encrypted volume or an array.
    pub fn data(&self, path: &str) -> Result<Source> {
        match self.follow(path, false)? {
            End::Entry(entry) => entry.data(),
            End::Inside(inside) if path.is_empty() => inside.media(),
            End::Inside(inside) => inside.uncovered().unwrap_or_else(|| {
                let media = inside.media()?;
                if is_compressed(inside.format()) { inside.disk() } else { Ok(media) }
            }),
        }
    }

    /// Every entry, through all volumes.
    pub fn walk(&self) -> Walk {
        Walk::new(Start::Root(self.clone()))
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
    pub(crate) fn check_snapshot(&self) -> Result<()> {
        fn enter_volumes(evidence: &Evidence) {
            evidence.volumes().iter().flat_map(Entry::enter).for_each(|it| enter_volumes(&it));
        }
        self.0.input.check_snapshot_is_found().or_else(|_| {
            watch(|| {
                enter_volumes(self);
                self.0.input.check_snapshot_is_found()
            })
        })
    }

    fn follow(&self, path: &str, accepts_deleted: bool) -> Result<End> {
        let mut end = End::Inside(self.clone());
        for component in path.split('/').filter(|component| !component.is_empty()) {
            let step = |folder: Entry| match split_id(component) {
                Some(("", id)) => folder.evidence().entry_by_id(id),
                Some((name, id)) => folder.find_namesake(&Name::parse(name), id),
                None => folder.find(&Name::parse(component), accepts_deleted),
            };
            let (inside, holder) = match end {
                End::Entry(folder) if folder.is_dir() => {
                    end = End::Entry(step(folder)?);
                    continue;
                }
                End::Entry(entry) => (entry.enter()?, Some(entry)),
                End::Inside(inside) => (inside, None),
            };
            end = End::Entry(Entry::root(&inside).and_then(step).or_else(|error| {
                let is_absent = inside.tree().is_err() || error.kind() == ErrorKind::NotFound;
                let other = match component.starts_with(OFFSET_MARK) {
                    _ if !is_absent => None,
                    true => Some(inside.as_bare().and_then(|bare| Entry::any_root(&bare))),
                    false => holder
                        .and_then(|it| it.volume_in_its_place(&inside))
                        .map(|it| it.as_folder()),
                };
                other.map_or(Err(error), |folder| step(folder?))
            })?);
        }
        if let End::Entry(entry) = &end
            && path.ends_with('/')
            && !entry.is_dir()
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
    fn into_entry(self, root: fn(&Evidence) -> Result<Entry>) -> Result<Entry> {
        match self {
            Self::Entry(entry) => Ok(entry),
            Self::Inside(inside) => root(&inside),
        }
    }
}

/// The name and the id of a component that ends in an id.
pub(crate) fn split_id(component: &str) -> Option<(&str, u64)> {
    let (name, id) = component.rsplit_once(ID_MARK)?;
    let backslashes_before = name.len() - name.trim_end_matches('\\').len();
    backslashes_before.is_multiple_of(2).then_some((name, id.parse().ok()?))
}

impl Entry {
    /// The entry with this name in this folder.
    pub(crate) fn find(&self, name: &Name, accepts_deleted: bool) -> Result<Self> {
        let found = self.search(name, |tree, folder| {
            if !self.is_deleted()
                && let Some(live) = tree.lookup(folder, name)?
            {
                return Ok(Some(live));
            }
            let deleted = accepts_deleted.then(|| tree.deleted_children(folder)).transpose()?;
            find_by_name(deleted.into_iter().flatten(), name, |_| false)
        });
        Ok(self.child(found?))
    }

    /// The volume of a group that lies whole where this partition does, whose `inside` is a member.
    /// So a path such as `/p2/Windows` holds on a disk that was made dynamic.
    fn volume_in_its_place(&self, inside: &Evidence) -> Option<Self> {
        let format =
            inside.tree().map_or_else(|error| error.format(), |tree| Some(tree.format()))?;
        let offset = inside.input().formats().named(format).ok()?.membership.and(self.offset())?;
        let mut groups = self.evidence().volumes().into_iter().flat_map(|member| member.enter());
        groups.find_map(|group| {
            let id = group.volume_folder()?.lying_whole_at(offset)?;
            group.volumes().into_iter().find(|volume| volume.node().id() == id)
        })
    }

    /// The live entry with this name and this id in this folder.
    fn find_namesake(&self, name: &Name, id: u64) -> Result<Self> {
        let found = self.search(name, |tree, folder| {
            let with_id =
                tree.children(folder)?.filter(|it| !it.as_ref().is_ok_and(|it| it.id() != id));
            find_by_name(with_id, name, |_| false)
        });
        Ok(self.namesake(found?))
    }

    fn search(
        &self,
        name: &Name,
        find: impl FnOnce(&dyn FileSystem, &Node) -> Result<Option<Node>>,
    ) -> Result<Node> {
        let tree = self.evidence().tree_of_entries()?;
        let error = match watch(|| find(&**tree, self.node())) {
            Ok(Some(node)) => return Ok(node),
            Ok(None) => Error::not_found("there is no such entry"),
            Err(error) if error.kind() == ErrorKind::NotFound => error,
            Err(error) => error.in_format(tree.format()),
        };
        Err(error.with_path(self.path_of(name.as_str())))
    }
}
