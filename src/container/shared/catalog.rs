//! A tree that is held in memory, for archives and documents whose index is read whole.

use std::collections::HashMap;
use std::sync::Arc;

use crate::fs::{Node, NodeKind, Nodes, Stream, no_such_id};
use crate::{Digest, Error, Name, Properties, Result, Source, Times};

/// The id of the root folder.
pub(crate) const ROOT: u64 = 0;

type Produce = Arc<dyn Fn() -> Result<Source> + Send + Sync>;

/// One entry to add to a [`Catalog`].
#[derive(Clone)]
pub(crate) struct Member {
    /// Its id is set by the catalog.
    pub(crate) node: Node,
    pub(crate) streams: Vec<Stream>,
    pub(crate) details: Properties,
    pub(crate) digests: Vec<Digest>,
    /// The contents whatever their checksum says, where reading them checks one.
    pub(crate) unchecked: Option<Source>,
    data: Option<Produce>,
    children: Vec<u64>,
}

impl Member {
    pub(crate) fn folder(name: Name) -> Self {
        let node = Node::new(ROOT, name, NodeKind::Directory, 0);
        let (streams, details, digests) = (Vec::new(), Properties::new(), Vec::new());
        Self { node, streams, details, digests, unchecked: None, data: None, children: Vec::new() }
    }

    pub(crate) fn file(name: Name, data: Source) -> Self {
        Self::produced(name, data.len(), move || Ok(data.clone()))
    }

    /// A file of `len` bytes that are decoded or rendered each time that it is opened.
    pub(crate) fn produced(
        name: Name,
        len: u64,
        produce: impl Fn() -> Result<Source> + Send + Sync + 'static,
    ) -> Self {
        let mut member = Self::folder(name);
        (member.node.kind, member.node.len) = (NodeKind::File, len);
        Self { data: Some(Arc::new(produce)), ..member }
    }

    pub(crate) fn with_times(mut self, times: Times) -> Self {
        self.node.times = times;
        self
    }
}

/// A tree in which no two entries of a folder have the same name.
#[derive(Clone)]
pub(crate) struct Catalog {
    members: Vec<Member>,
    by_name: HashMap<(u64, Name), u64>,
    /// Folders that go by another name, because a file has theirs.
    renamed_folders: HashMap<(u64, Name), u64>,
    /// What could not be listed, by folder.
    errors: HashMap<u64, Vec<Error>>,
}

impl Catalog {
    pub(crate) fn new() -> Self {
        let members = vec![Member::folder(Name::from(""))];
        let (by_name, renamed_folders, errors) = Default::default();
        Self { members, by_name, renamed_folders, errors }
    }

    /// Adds an entry to a folder and returns its id. A name that is taken gets `~` and the id.
    pub(crate) fn add(&mut self, folder: u64, mut member: Member) -> u64 {
        let id = self.members.len() as u64;
        member.node.id = id;
        let stored = member.node.name.clone();
        while self.by_name.contains_key(&(folder, member.node.name.clone())) {
            member.node.name = Name::parse(&format!("{}~{id}", member.node.name));
        }
        if member.node.name != stored {
            member.details = member.details.with("stored_name", &stored);
        }
        self.by_name.insert((folder, member.node.name.clone()), id);
        if let Some(folder) = self.members.get_mut(folder as usize) {
            folder.children.push(id);
        }
        self.members.push(member);
        id
    }

    /// The folder `name` in `parent`, which is made if it is not there.
    pub(crate) fn folder(&mut self, parent: u64, name: Name) -> u64 {
        let key = (parent, name);
        let is_folder = |id: &&u64| self.members[**id as usize].node.kind == NodeKind::Directory;
        if let Some(id) =
            self.by_name.get(&key).filter(is_folder).or(self.renamed_folders.get(&key))
        {
            return *id;
        }
        let id = self.add(parent, Member::folder(key.1.clone()));
        if self.members[id as usize].node.name != key.1 {
            self.renamed_folders.insert(key, id);
        }
        id
    }

    /// Lets the listing of `folder` report what could not be added to it.
    pub(crate) fn add_error(&mut self, folder: u64, error: Error) {
        self.errors.entry(folder).or_default().push(error);
    }

    pub(crate) fn member_mut(&mut self, id: u64) -> Option<&mut Member> {
        self.members.get_mut(usize::try_from(id).ok()?)
    }

    pub(crate) fn member(&self, id: u64) -> Result<&Member> {
        let member = usize::try_from(id).ok().and_then(|index| self.members.get(index));
        member.ok_or_else(|| no_such_id(id))
    }

    pub(crate) fn children(&self, folder: u64) -> Result<Nodes> {
        let errors = self.errors.get(&folder).into_iter().flatten().cloned().map(Err);
        let nodes =
            self.member(folder)?.children.iter().map(|id| Ok(self.member(*id)?.node.clone()));
        Ok(Box::new(errors.chain(nodes).collect::<Vec<_>>().into_iter()))
    }

    pub(crate) fn lookup(&self, folder: u64, name: &Name) -> Result<Option<Node>> {
        match self.by_name.get(&(folder, name.clone())) {
            Some(id) => Ok(Some(self.member(*id)?.node.clone())),
            None => {
                let errors = self.errors.get(&folder).into_iter().flatten().cloned().map(Err);
                crate::fs::find_by_name(errors, name, |_| false)
            }
        }
    }

    pub(crate) fn data(&self, id: u64) -> Result<Source> {
        self.member(id)?
            .data
            .as_ref()
            .ok_or_else(|| Error::invalid_input("a folder has no contents"))?()
    }
}

/// Implements `FileSystem` by way of an expression that gives `Result<&Catalog>`. Further methods
/// of the trait can follow in braces.
macro_rules! file_system_from_catalog {
    ($type:ty, |$this:ident| $catalog:expr $(, { $($method:item)* })?) => {
        const _: () = {
            use $crate::container::shared::catalog::{Catalog, ROOT};
            use $crate::fs::{Node, Nodes, Streams};
            use $crate::{Digest, Name, Properties, Result, Source};

            fn catalog_of($this: &$type) -> Result<&Catalog> {
                $catalog
            }

            impl $crate::FileSystem for $type {
                fn root(&self) -> Result<Node> {
                    self.node(ROOT)
                }

                fn node(&self, id: u64) -> Result<Node> {
                    Ok(catalog_of(self)?.member(id)?.node.clone())
                }

                fn children(&self, folder: &Node) -> Result<Nodes> {
                    catalog_of(self)?.children(folder.id)
                }

                fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
                    catalog_of(self)?.lookup(folder.id, name)
                }

                fn data(&self, file: &Node) -> Result<Source> {
                    catalog_of(self)?.data(file.id)
                }

                fn stored_data(&self, file: &Node) -> Result<Source> {
                    let unchecked = catalog_of(self)?.member(file.id)?.unchecked.clone();
                    unchecked.map_or_else(|| self.data(file), Ok)
                }

                fn streams(&self, node: &Node) -> Result<Streams> {
                    let streams = catalog_of(self)?.member(node.id)?.streams.clone();
                    Ok(Box::new(streams.into_iter().map(Ok)))
                }

                fn details(&self, node: &Node) -> Result<Properties> {
                    Ok(catalog_of(self)?.member(node.id)?.details.clone())
                }

                fn stored_digests(&self, file: &Node) -> Vec<Digest> {
                    let member = catalog_of(self).and_then(|catalog| catalog.member(file.id));
                    member.map(|member| member.digests.clone()).unwrap_or_default()
                }

                $($($method)*)?
            }
        };
    };
}
pub(crate) use file_system_from_catalog;
