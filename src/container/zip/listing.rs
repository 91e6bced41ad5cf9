//! The members of an archive as a tree.

use std::sync::Arc;

use super::Archive;
use super::archive::{Visit, code_page_of};
use crate::container::shared::paths::{Members, PathTree, TreeBuilder};
use crate::finding::Findings;
use crate::fs::{Node, NodeKind, Nodes};
use crate::{Input, Result};

#[derive(Clone)]
pub(super) struct Listing(Arc<(Archive, PathTree)>);

impl Listing {
    /// Builds the tree in the one pass that `read` makes.
    pub(super) fn new(
        input: &Input,
        findings: &Findings,
        read: impl FnOnce(Visit<'_>) -> Result<Archive>,
    ) -> Result<Self> {
        let (mut tree, page) = (TreeBuilder::new(input.limits()), code_page_of(input));
        let archive = read(&mut |member| {
            let path = member.path(page);
            tree.add(&path, member.kind(&path) == NodeKind::Directory, member.number)
        })?;
        archive.errors.iter().for_each(|error| tree.add_error(error.clone()));
        Ok(Self(Arc::new((archive, tree.finish(findings)))))
    }

    pub(super) fn archive(&self) -> &Archive {
        &self.0.0
    }

    pub(super) fn node(&self, id: u64) -> Result<Node> {
        self.tree().node(self, id)
    }

    pub(super) fn list(&self, folder: u64, replaced: bool) -> Nodes {
        self.tree().list(self, folder, replaced)
    }
}

impl Members for Listing {
    fn tree(&self) -> &PathTree {
        &self.0.1
    }

    fn describe(&self, number: u32) -> Result<Node> {
        let archive = self.archive();
        let member = archive.member(number)?;
        let position = archive.place_of(&member).unwrap_or(0);
        Ok(Node { position, ..member.node(archive.code_page()) })
    }
}
