//! The superblock of a volume, and its list of snapshots.

use std::sync::Arc;

use super::FORMAT;
use super::names::Names;
use super::object::{ObjectHeader, PHYSICAL, Store};
use super::record::{KeyHeader, RecordKind, time};
use super::tree::{ObjectMap, Tree};
use crate::fs::shared::btree::{Pages, order_by};
use crate::record::{FromBytes, Le16, Le32, Le64, until_nul};
use crate::{Error, Guid, Properties, Result, Snapshot};

const UNENCRYPTED: u64 = 0x1;
const ONE_KEY: u64 = 0x8;

const CASE_INSENSITIVE: u64 = 0x01;
const DATALESS_SNAPSHOTS: u64 = 0x02;
const NORMALISATION_INSENSITIVE: u64 = 0x08;
const INCOMPLETE_RESTORE: u64 = 0x10;
const SEALED: u64 = 0x20;
/// Those above, and the ones for a changed key, keys for each file and preallocated extents.
const KNOWN_FEATURES: u64 = 0xff;
/// A snapshot's flag.
const BECOMES_DATALESS: u32 = 0x1;

const ROLES: [(u16, &str); 15] = [
    (0x001, "system"),
    (0x002, "user"),
    (0x004, "recovery"),
    (0x008, "vm"),
    (0x010, "preboot"),
    (0x020, "installer"),
    (0x040, "data"),
    (0x080, "baseband"),
    (0x0c0, "update"),
    (0x100, "xart"),
    (0x140, "hardware"),
    (0x180, "backup"),
    (0x240, "enterprise"),
    (0x2c0, "prelogin"),
    (0x000, "none"),
];

#[derive(Clone, FromBytes)]
#[repr(C)]
struct Writer {
    name: [u8; 32],
    time: Le64,
    _transaction: Le64,
}

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct VolumeSuperblock {
    _object: ObjectHeader,
    _magic: [u8; 4],
    _index: Le32,
    _compatible_features: [Le64; 2],
    incompatible_features: Le64,
    unmounted: Le64,
    _reserve_and_quota: [Le64; 2],
    pub(super) used_blocks: Le64,
    _crypto_state: [u8; 20],
    file_tree_type: Le32,
    _extent_reference_tree_type: Le32,
    snapshot_tree_type: Le32,
    pub(super) object_map: Le64,
    file_tree: Le64,
    _extent_reference_tree: Le64,
    snapshot_tree: Le64,
    revert_to_transaction: Le64,
    _revert_to_superblock: Le64,
    _next_id: Le64,
    files: Le64,
    folders: Le64,
    _other_counts: [Le64; 5],
    pub(super) uuid: [u8; 16],
    modified: Le64,
    flags: Le64,
    formatted_by: Writer,
    modified_by: [Writer; 8],
    name: [u8; 256],
    _next_document_id: Le32,
    role: Le16,
    _reserved: Le16,
    _root_to_transaction: Le64,
    encryption_progress: Le64,
    _clone_info: [Le64; 2],
    _snapshot_extension: Le64,
    group: [u8; 16],
    _integrity: Le64,
    extent_tree: Le64,
    extent_tree_type: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct SnapshotValue {
    _extent_reference_tree: Le64,
    superblock: Le64,
    created: Le64,
    _changed: Le64,
    _inode: Le64,
    _tree_type: Le32,
    flags: Le32,
    _name_len: Le16,
}

/// A snapshot, with what opening it takes.
pub(super) struct SnapshotRecord {
    pub(super) snapshot: Snapshot,
    pub(super) transaction: u64,
    pub(super) superblock: u64,
    /// A dataless snapshot keeps the tree, but no longer holds on to the files' blocks.
    pub(super) may_be_dataless: bool,
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(until_nul(field)).into_owned()
}

fn tree(store: &Store, map: &ObjectMap, root: Le64, tree_type: Le32) -> Tree {
    Tree::new(store, root.get(), (tree_type.get() & PHYSICAL == 0).then(|| map.clone()))
}

impl VolumeSuperblock {
    fn has(&self, feature: u64) -> bool {
        self.incompatible_features.get() & feature != 0
    }

    pub(super) fn label(&self) -> Option<String> {
        Some(text(&self.name)).filter(|label| !label.is_empty())
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.flags.get() & UNENCRYPTED == 0
    }

    pub(super) fn check_is_readable(&self) -> Result<()> {
        let cause = if self.encryption_progress.get() != 0 {
            "the volume is only partly encrypted or decrypted, which is not read"
        } else if self.is_encrypted() && self.flags.get() & ONE_KEY == 0 {
            "each file is encrypted with a key that only its own device's hardware has"
        } else {
            return Ok(());
        };
        Err(Error::unsupported(FORMAT, cause))
    }

    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let unknown = self.incompatible_features.get() & !KNOWN_FEATURES;
        let revert_to = self.revert_to_transaction.get();
        let notes = [
            self.has(INCOMPLETE_RESTORE).then(|| "a restore to the volume was not finished".into()),
            (revert_to != 0)
                .then(|| format!("the next mount would revert to snapshot {revert_to}")),
            (unknown != 0).then(|| format!("the volume has the unknown features 0x{unknown:x}")),
        ];
        notes.into_iter().flatten()
    }

    pub(super) fn names(&self) -> Names {
        match (self.has(CASE_INSENSITIVE), self.has(NORMALISATION_INSENSITIVE)) {
            (true, _) => Names::CaseFolded,
            (false, true) => Names::Normalised,
            (false, false) => Names::Exact,
        }
    }

    pub(super) fn file_tree(&self, store: &Store, map: &ObjectMap) -> Tree {
        tree(store, map, self.file_tree, self.file_tree_type)
    }

    /// A sealed volume keeps extents apart, so that moving data does not change its hashes.
    pub(super) fn extent_tree(&self, store: &Store, map: &ObjectMap) -> Option<Tree> {
        self.has(SEALED).then(|| tree(store, map, self.extent_tree, self.extent_tree_type))
    }

    pub(super) fn snapshots(&self, store: &Store, map: &ObjectMap) -> Vec<Result<SnapshotRecord>> {
        let tree = Arc::new(tree(store, map, self.snapshot_tree, self.snapshot_tree_type));
        // The records of the names follow, all under the highest id.
        let kind = RecordKind::Snapshot as u8;
        let records = tree.scan(|key| order_by(key, |key: KeyHeader| key.kind().cmp(&kind)));
        let described = records.map(|record| {
            let record = record?;
            let transaction = record.split_key::<KeyHeader>()?.0.id();
            let (value, name) = record.split_value::<SnapshotValue>()?;
            let snapshot = Snapshot::new(transaction.to_string(), text(name), time(value.created));
            let may_be_dataless =
                self.has(DATALESS_SNAPSHOTS) || value.flags.get() & BECOMES_DATALESS != 0;
            Ok(SnapshotRecord {
                snapshot,
                transaction,
                superblock: value.superblock.get(),
                may_be_dataless,
            })
        });
        described.collect()
    }

    pub(super) fn properties(&self) -> Properties {
        let role = ROLES.iter().find(|(role, _)| *role == self.role.get());
        let role = role.map_or_else(|| format!("0x{:x}", self.role.get()), |it| it.1.to_owned());
        let name_of = |writer: &Writer| Some(text(&writer.name)).filter(|name| !name.is_empty());
        Properties::new()
            .with_some("label", self.label())
            .with("uuid", Guid::from_be_bytes(self.uuid))
            .with_some("group_uuid", Guid::from_be_bytes(self.group).non_nil())
            .with("role", role)
            .with("case_sensitive", !self.has(CASE_INSENSITIVE))
            .with("encrypted", self.is_encrypted())
            .with("sealed", self.has(SEALED))
            .with("files", self.files.get())
            .with("folders", self.folders.get())
            .with_some("created", time(self.formatted_by.time))
            .with_some("formatted_by", name_of(&self.formatted_by))
            .with_some("modified", time(self.modified))
            .with_some("modified_by", name_of(&self.modified_by[0]))
            .with_some("unmounted", time(self.unmounted))
    }
}
