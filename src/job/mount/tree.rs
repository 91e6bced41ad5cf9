//! What a mount shows: the raw files at its top, and the evidence's tree under host names.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};

use crate::evidence::split_id;
use crate::fs::NodeKind;
use crate::job::host_name;
use crate::{Entry, Error, ErrorKind, Evidence, Name, Result, Source};

const FILES: &str = "files";
const DISK: &str = "disk.raw";

#[derive(Clone)]
pub(super) enum Item {
    Top,
    Raw(Source),
    Entry(Entry),
}

impl Item {
    pub(super) fn kind(&self) -> NodeKind {
        match self {
            Self::Top => NodeKind::Directory,
            Self::Raw(_) => NodeKind::File,
            Self::Entry(entry) if entry.kind() == NodeKind::Volume => NodeKind::Directory,
            Self::Entry(entry) => entry.kind(),
        }
    }

    pub(super) fn data(&self) -> Result<Source> {
        match self {
            Self::Raw(source) => Ok(source.clone()),
            Self::Entry(entry) => entry.data(),
            Self::Top => Err(Error::invalid_input("a folder has no contents")),
        }
    }
}

/// The names in a folder, and the error that hides any others.
#[derive(Default)]
pub(super) struct Listing {
    pub(super) names: Vec<(OsString, NodeKind)>,
    pub(super) failure: Option<Error>,
}

pub(super) struct Tree {
    top: Vec<(OsString, Item)>,
}

impl Tree {
    pub(super) fn new(evidence: &Evidence) -> Result<Self> {
        evidence.check_snapshot()?;
        let files = evidence.entry("/");
        let mut top = Vec::from_iter(evidence.media().map(|disk| (DISK.into(), Item::Raw(disk))));
        add_partitions(evidence, "", &mut top);
        match files {
            Ok(root) => top.push((FILES.into(), Item::Entry(root))),
            Err(error) if top.is_empty() => return Err(error),
            Err(_) => {}
        }
        Ok(Self { top })
    }

    pub(super) fn list(&self, folder: &Item) -> Listing {
        let Item::Entry(folder) = folder else {
            let names = self.top.iter().map(|(name, item)| (name.clone(), item.kind())).collect();
            return Listing { names, failure: None };
        };
        let mut listing = Listing::default();
        for item in named_entries(folder) {
            match item {
                Ok((_, entry)) if is_unknown_volume(&entry) => {}
                Ok((name, entry)) => listing.names.push((name, Item::Entry(entry).kind())),
                // An entry that has only its name is listed, and fails when it is looked at.
                Err(error) => match error.path().filter(|path| *path != folder.path()) {
                    Some(path) => {
                        let name = Name::parse(path.rsplit('/').next().unwrap_or(path));
                        listing.names.push((name_of(&name), NodeKind::File));
                    }
                    None => _ = listing.failure.get_or_insert(error),
                },
            }
        }
        listing
    }

    pub(super) fn find(&self, folder: &Item, name: &OsStr) -> Result<Item> {
        let absent = || Error::not_found("there is no such entry");
        let Item::Entry(folder) = folder else {
            return self
                .top
                .iter()
                .find(|(known, _)| known == name)
                .map(|it| it.1.clone())
                .ok_or_else(absent);
        };
        let found = find_as_stored(folder, name);
        let found = match found {
            Err(error)
                if error.kind() == ErrorKind::NotFound && host_name::may_be_altered(name) =>
            {
                let found = named_entries(folder).flatten().find(|(shown, _)| shown == name);
                found.map(|(_, entry)| entry).ok_or(error)
            }
            found => found,
        }?;
        if found.contains_itself() {
            return Err(found.blame(Error::malformed("the folder contains itself")));
        }
        if is_unknown_volume(&found) { Err(absent()) } else { Ok(Item::Entry(found)) }
    }
}

fn add_partitions(evidence: &Evidence, prefix: &str, top: &mut Vec<(OsString, Item)>) {
    for volume in evidence.volumes().into_iter().filter(|volume| volume.offset().is_some()) {
        let name = format!("{prefix}{}", volume.name());
        top.extend(volume.data().map(|data| (format!("{name}.raw").into(), Item::Raw(data))));
        if let Ok(inside) = volume.enter() {
            add_partitions(&inside, &format!("{name}-"), top);
        }
    }
}

fn find_as_stored(folder: &Entry, name: &OsStr) -> Result<Entry> {
    folder.as_folder()?.find(&Name::from_bytes(name.as_encoded_bytes()), false)
}

/// The entries of a folder with their names in the mount. One that would be taken gets the id.
fn named_entries(folder: &Entry) -> impl Iterator<Item = Result<(OsString, Entry)>> {
    let mut altered = HashSet::new();
    folder.walk().recursive(false).map(move |entry| {
        let entry = entry?;
        let name = name_of(entry.name());
        let is_taken = split_id(entry.path()).is_some()
            || name.as_encoded_bytes() != &*entry.name().to_bytes()
                && (!altered.insert(name.clone()) || find_as_stored(folder, &name).is_ok());
        Ok((if is_taken { host_name::numbered(&name, entry.node().id()) } else { name }, entry))
    })
}

fn name_of(name: &Name) -> OsString {
    host_name::for_host(&name.to_bytes())
}

/// An empty folder would say that such a volume holds no files.
fn is_unknown_volume(entry: &Entry) -> bool {
    entry.kind() == NodeKind::Volume
        && entry.as_folder().is_err_and(|it| it.kind() == ErrorKind::Unrecognised)
}
