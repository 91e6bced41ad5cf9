//! What a mount shows: the raw files at its top, and the evidence's tree under host names.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

use super::space::free_len;
use crate::evidence::split_id;
use crate::fs::{NodeKind, Stream, StreamKind};
use crate::job::host_name::{self, Rules};
use crate::{Entry, Error, ErrorKind, Evidence, Name, Result, Source};

const FILES: &str = "files";
const DISK: &str = "disk.raw";

#[derive(Clone)]
pub(super) enum Item {
    Top,
    Raw(Source),
    Entry(Entry),
    Stream(Entry, Box<Stream>),
}

impl Item {
    pub(super) fn kind(&self) -> NodeKind {
        match self {
            Self::Top => NodeKind::Directory,
            Self::Raw(_) | Self::Stream(..) => NodeKind::File,
            Self::Entry(entry) if entry.kind() == NodeKind::Volume => NodeKind::Directory,
            Self::Entry(entry) => entry.kind(),
        }
    }

    pub(super) fn data(&self) -> Result<Source> {
        match self {
            Self::Raw(source) => Ok(source.clone()),
            Self::Entry(entry) => entry.data(),
            Self::Stream(entry, stream) => stream.data().map_err(|error| entry.blame(error)),
            Self::Top => Err(Error::invalid_input("a folder has no contents")),
        }
    }

    /// The entry that it is, or is a stream of.
    pub(super) fn entry(&self) -> Option<&Entry> {
        if let Self::Entry(entry) | Self::Stream(entry, _) = self { Some(entry) } else { None }
    }

    /// What its hard links have in common. The kernel lets a folder have only one name.
    pub(super) fn identity(&self) -> Option<Identity> {
        let Self::Entry(entry) = self else { return None };
        let is_linked = self.kind() != NodeKind::Directory;
        is_linked.then(|| (entry.evidence().clone(), entry.node().id()))
    }
}

/// A tree, and an id in it.
pub(super) type Identity = (Evidence, u64);

/// The names in a folder, and the error that hides any others.
#[derive(Default)]
pub(super) struct Listing {
    /// One that cannot be looked at has only its name and kind.
    pub(super) names: Vec<(OsString, Result<Item, NodeKind>)>,
    pub(super) failure: Option<Error>,
}

pub(super) struct Tree {
    top: Vec<(OsString, Item)>,
    evidence: Evidence,
    free_len: OnceLock<u64>,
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
        Ok(Self { top, evidence: evidence.clone(), free_len: OnceLock::new() })
    }

    /// The size of the disk, and how much of that is free.
    pub(super) fn sizes(&self) -> (u64, u64) {
        let len = self.evidence.input().source().len();
        (len, len.min(*self.free_len.get_or_init(|| free_len(&self.evidence))))
    }

    pub(super) fn list(&self, folder: &Item) -> Listing {
        let Item::Entry(folder) = folder else {
            let names =
                self.top.iter().map(|(name, item)| (name.clone(), Ok(item.clone()))).collect();
            return Listing { names, failure: None };
        };
        let mut listing = Listing::default();
        for item in named_entries(folder) {
            match item {
                Ok((_, entry)) if is_unknown_volume(&entry) => {}
                Ok((name, entry)) if entry.contains_itself() => {
                    listing.names.push((name, Err(entry.kind())))
                }
                Ok((name, entry)) => listing.names.push((name, Ok(Item::Entry(entry)))),
                // An entry that has only its name is listed, and fails when it is looked at.
                Err(error) => match error.path().filter(|path| *path != folder.path()) {
                    Some(path) => {
                        let name = Name::parse(path.rsplit('/').next().unwrap_or(path));
                        listing.names.push((name_of(&name), Err(NodeKind::File)));
                    }
                    None => _ = listing.failure.get_or_insert(error),
                },
            }
        }
        listing
    }

    pub(super) fn find(&self, folder: &Item, name: &OsStr) -> Result<Item> {
        self.find_entry(folder, name).or_else(|error| match error.kind() {
            ErrorKind::NotFound => self.find_stream(folder, name).unwrap_or(Err(error)),
            _ => Err(error),
        })
    }

    /// `NAME:STREAM`, or `:STREAM` for one of the folder itself. Either part can hold colons.
    fn find_stream(&self, folder: &Item, name: &OsStr) -> Option<Result<Item>> {
        memchr::memchr_iter(b':', name.as_bytes()).find_map(|colon| {
            let (owner, wanted) = (&name.as_bytes()[..colon], &name.as_bytes()[colon + 1..]);
            let owner = match owner {
                [] => folder.entry()?.as_folder().ok()?,
                _ => self.find_entry(folder, OsStr::from_bytes(owner)).ok()?.entry()?.clone(),
            };
            let (streams, failure) = owner.listed_streams();
            let named = streams.into_iter().filter(|it| name_of(it.name()).as_bytes() == wanted);
            let found = named.min_by_key(|stream| stream.kind() != StreamKind::Named);
            found.map(|stream| Ok(Item::Stream(owner, Box::new(stream)))).or(failure.map(Err))
        })
    }

    fn find_entry(&self, folder: &Item, name: &OsStr) -> Result<Item> {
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
    Rules::HOST.name(&name.to_bytes())
}

/// An empty folder would say that such a volume holds no files.
fn is_unknown_volume(entry: &Entry) -> bool {
    entry.kind() == NodeKind::Volume
        && entry.as_folder().is_err_and(|it| it.kind() == ErrorKind::Unrecognised)
}
