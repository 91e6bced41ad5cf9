//! Apple's Core Storage: a group with one logical volume on one disk, plain or under FileVault 2.
//!
//! It does not read groups of several disks (Fusion drives) or several volumes, volumes that are
//! being encrypted or decrypted, or the keys in `EncryptedRoot.plist.wipekey`.

mod block;
mod keys;
mod logical;
mod objects;
mod physical;
mod xml;

use keys::Encryption;
use logical::LogicalVolume;
use objects::Objects;
use physical::{Group, Header};

use super::shared::encrypted::EncryptedVolume;
use crate::finding::Findings;
use crate::record::FromBytes;
use crate::{Confidence, Error, Format, Input, Probe, Properties, Result};

const FORMAT: &str = "corestorage";

pub(crate) fn format() -> Format {
    Format::cover(FORMAT, "Core Storage volume, plain or FileVault 2", probe, open)
        .measured(stated_len)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    if stated_len(probe).is_some() {
        return Confidence::Certain;
    }
    let last = Header::read_from_suffix(probe.tail());
    Confidence::Weak.when(last.is_ok_and(|(_, header)| header.is_copy_in(probe.source())))
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    probe.record(0).filter(Header::is_marked).map(|header| header.len())
}

fn open(input: &Input) -> Result<EncryptedVolume> {
    let findings = Findings::new(FORMAT);
    let header = Header::read(input.source(), &findings)?;
    if let missing @ 1.. = header.len().saturating_sub(input.source().len()) {
        findings.damage(format_args!("the volume ends {missing} bytes early"));
    }
    let group = Group::read(input, &header, &findings)?;
    let mut properties = Properties::new()
        .with_some("group", group.name.as_deref())
        .with("group_identifier", header.group_id())
        .with("disk_identifier", header.id());
    let inside = only_volume(input, &header, &group, &findings).and_then(|volume| {
        let encryption = Encryption::of(&volume);
        properties = properties.clone().and(volume.properties()).and(encryption.properties());
        encryption.unlock(input)
    });
    let properties = properties.with("unlocked", inside.is_ok());
    Ok(EncryptedVolume { format: FORMAT, properties, findings, sector_size: None, inside })
}

fn only_volume(
    input: &Input,
    header: &Header,
    group: &Group,
    findings: &Findings,
) -> Result<LogicalVolume> {
    if group.disk_count > 1 {
        let count = group.disk_count;
        return Err(not_read(format_args!("a group of {count} disks, such as a Fusion drive,")));
    }
    let cipher = header.metadata_cipher()?;
    let objects = Objects::read(&group.metadata, &cipher, input.limits(), findings)?;
    LogicalVolume::only(&objects, header, input.source())
}

fn not_read(what: impl std::fmt::Display) -> Error {
    Error::unsupported(FORMAT, format_args!("{what} is not read"))
}
