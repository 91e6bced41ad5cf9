//! Joining the pieces of files, and arranging the files by their paths.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::FORMAT;
use super::index::{Attributes, Record};
use super::part::{Body, Contents};
use super::set::Set;
use crate::container::shared::catalog::{Catalog, Member, ROOT};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{Error, Name, Source};

/// A file or a folder, with all of its pieces.
pub(super) struct Joined {
    record: Record,
    pieces: Vec<Contents>,
    /// The checksums that cover it, where they are not its own.
    bodies: Vec<Arc<Body>>,
    states_whole_length: bool,
    /// Why some of it may be missing.
    loss: Option<Error>,
}

impl Joined {
    pub(super) fn path(&self) -> String {
        components(&self.record.path).map(|name| format!("/{name}")).collect()
    }

    pub(super) fn is_main(&self) -> bool {
        self.record.attributes.contains(Attributes::MAIN)
    }

    fn file(&self, name: Name) -> Member {
        let joined = Source::concat(self.pieces.iter().map(|piece| piece.checked.clone()));
        let found = joined.as_ref().map_or(0, Source::len);
        let len = if self.states_whole_length { self.record.len } else { found };
        let data = match &self.loss {
            _ if self.states_whole_length && found == len => joined,
            Some(loss) => Err(loss.clone()),
            None if found == len => joined,
            None => Err(Error::malformed(format_args!("its pieces have {found} of {len} bytes"))),
        };
        let unchecked = self.pieces.iter().map(|piece| piece.unchecked.clone());
        let unchecked = data.as_ref().ok().and_then(|_| Source::concat(unchecked).ok());
        let bodies = self.bodies.clone();
        let mut member = Member::produced(name, len, move || {
            let data = data.clone().map_err(|error| error.in_format(FORMAT))?;
            bodies.iter().try_for_each(|body| body.vouch()).map(|()| data)
        });
        member.unchecked = unchecked;
        member
    }
}

fn components(path: &[u8]) -> impl Iterator<Item = Name> {
    path.split(|byte| *byte == b'/').filter(|name| !name.is_empty()).map(Name::from_bytes)
}

/// Takes the pieces out of the parts. A file that spans parts ends one and begins the next.
pub(super) fn join(set: &mut Set) -> Vec<Joined> {
    let (mut files, mut gap): (Vec<Joined>, _) = (Vec::new(), set.loss_before.clone());
    for part in &mut set.parts {
        for (index, piece) in std::mem::take(&mut part.pieces).into_iter().enumerate() {
            match files.last_mut().filter(|it| index == 0 && it.record.path == piece.record.path) {
                Some(file) => {
                    file.pieces.push(piece.contents);
                    file.bodies.extend(part.body.clone());
                    file.loss = file.loss.take().or(gap.take());
                }
                None => files.push(Joined {
                    record: piece.record,
                    pieces: vec![piece.contents],
                    bodies: part.body.iter().cloned().collect(),
                    states_whole_length: part.states_whole_lengths,
                    loss: gap.take(),
                }),
            }
        }
        if let Some(failure) = &part.failure {
            gap = Some(failure.clone());
            let is_split = part.links.previous.is_some();
            // The entry that was lost may have been the rest of the file before it.
            if let Some(last) = files.last_mut().filter(|_| is_split) {
                last.loss.get_or_insert_with(|| failure.clone());
            }
        }
    }
    if let Some((last, loss)) = files.last_mut().zip(set.loss_after.clone()) {
        last.loss = Some(loss);
    }
    files
}

/// `folders` pays for the folders, since a path implies them without an entry in the index.
pub(super) fn build(files: &[Joined], set: &Set, folders: &Budget) -> Catalog {
    let paths: BTreeSet<&[u8]> = files.iter().map(|file| &file.record.path[..]).collect();
    // The old writer of versions 1 to 3 stores a folder as an empty file.
    let has_children = |path: &[u8]| {
        let prefix = [path, b"/"].concat();
        paths.range::<&[u8], _>(&prefix[..]..).next().is_some_and(|it| it.starts_with(&prefix))
    };
    let (mut catalog, mut newest) = (Catalog::new(), ROOT);
    'files: for file in files {
        let record = &file.record;
        let is_folder = record.is_folder()
            || record.mode.is_none() && record.len == 0 && has_children(&record.path);
        let mut names: Vec<Name> = components(&record.path).collect();
        let own_name = (!is_folder).then(|| names.pop().unwrap_or_else(|| Name::from("unnamed")));
        let mut id = ROOT;
        for name in names {
            id = catalog.folder(id, name);
            if id > newest {
                newest = id;
                if let Err(error) = folders.spend(ENTRY_COST) {
                    catalog.add_error(ROOT, error.in_format(FORMAT));
                    break 'files;
                }
            }
        }
        if let Some(name) = own_name {
            id = catalog.add(id, file.file(name));
        }
        if let Some(member) = catalog.member_mut(id) {
            (member.node.times, member.node.mode, member.node.position) =
                (record.times, record.mode, id);
            let renamed = member.details.get("stored_name").cloned();
            member.details = record.details().with_some("stored_name", renamed);
        }
    }
    let failures = set.parts.iter().filter_map(|part| part.failure.as_ref());
    for error in set.loss_before.iter().chain(failures).chain(&set.loss_after) {
        catalog.add_error(ROOT, error.clone().in_format(FORMAT).without_range());
    }
    catalog
}
