//! Finds an image's siblings in the file system that holds the image.

use std::ffi::OsString;
use std::path::{Component, Path};
use std::sync::Arc;

use crate::fs::{FileSystem, Node, NodeKind};
use crate::{Error, ErrorKind, Name, Resolver, Result, Source, host};

/// A folder of a [`FileSystem`]. No path leads out of that file system, and no link is followed.
pub(crate) struct FolderResolver {
    tree: Arc<dyn FileSystem>,
    /// The folder and those above it, from the root on.
    folders: Vec<Node>,
}

impl FolderResolver {
    pub(crate) fn new(tree: Arc<dyn FileSystem>, folders: Vec<Node>) -> Self {
        Self { tree, folders }
    }

    fn find(&self, path: &Path) -> Result<Node> {
        let missing =
            || Error::new(ErrorKind::MissingFile, format_args!("{} is absent", path.display()));
        let mut trail = self.folders.clone();
        for component in path.components() {
            match component {
                Component::Prefix(_) | Component::RootDir => trail.truncate(1),
                Component::CurDir => {}
                Component::ParentDir => _ = trail.pop(),
                Component::Normal(name) => {
                    let folder = trail.last().filter(|node| node.kind == NodeKind::Directory);
                    let name = Name::from_bytes(name.as_encoded_bytes());
                    let found = self.tree.lookup(folder.ok_or_else(missing)?, &name)?;
                    trail.push(found.ok_or_else(missing)?);
                }
            }
        }
        trail.pop().ok_or_else(missing)
    }
}

impl Resolver for FolderResolver {
    fn open(&self, path: &Path) -> Result<Source> {
        match self.find(path)? {
            node if node.kind == NodeKind::File => self.tree.data(&node),
            _ => Err(Error::new(
                ErrorKind::Refused,
                format_args!("{} is not a regular file", path.display()),
            )),
        }
    }

    fn list(&self, folder: &Path) -> Result<Vec<OsString>> {
        let folder = self.find(folder)?;
        if folder.kind != NodeKind::Directory {
            return Ok(Vec::new());
        }
        // An entry that cannot be read has an empty name, so that the list cannot pass for whole.
        Ok(self
            .tree
            .children(&folder)?
            .map(|it| it.map(|it| host::os_string(&it.name.to_bytes())).unwrap_or_default())
            .collect())
    }
}
