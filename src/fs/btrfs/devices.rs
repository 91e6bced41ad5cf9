//! The devices of a volume that are at hand.

use std::cmp::Reverse;

use super::FORMAT;
use super::superblock::{self, Superblock, Uuid};
use crate::finding::Findings;
use crate::format::Membership;
use crate::{Confidence, Guid, Input, Probe, Result, Source};

/// What a chunk knows a device by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct DeviceId {
    pub(super) number: u64,
    pub(super) uuid: Uuid,
}

impl DeviceId {
    pub(super) fn absence(self) -> String {
        let (number, uuid) = (self.number, Guid::from_be_bytes(self.uuid));
        format!("device {number} ({uuid}) is missing; add it with --with")
    }
}

pub(super) struct Device {
    pub(super) id: DeviceId,
    pub(super) source: Source,
    pub(super) superblock: Superblock,
    /// Whether the volume was written to without it.
    pub(super) is_stale: bool,
}

pub(super) struct Devices {
    /// The one that was opened comes first.
    pub(super) all: Vec<Device>,
    /// The newest.
    pub(super) superblock: Superblock,
}

pub(super) fn membership(probe: &Probe<'_>) -> Option<Membership> {
    let is_claimed = superblock::probe(probe) != Confidence::No;
    let (Superblock { raw, .. }, _) = is_claimed.then(|| Superblock::find(probe.source()))?.ok()?;
    let count = usize::try_from(raw.device_count.get()).ok();
    Some(Membership { ties: vec![raw.identity.uuid.into()], count })
}

impl Device {
    fn open(input: &Input) -> Result<(Self, Option<String>)> {
        let (superblock, fault) = Superblock::find(input.source())?;
        let item = &superblock.raw.device;
        let id = DeviceId { number: item.id.get(), uuid: item.uuid };
        Ok((Self { id, source: input.source().clone(), superblock, is_stale: false }, fault))
    }

    pub(super) fn len(&self) -> u64 {
        self.superblock.raw.device.len.get()
    }
}

impl Devices {
    pub(super) fn gather(input: &Input, findings: &Findings) -> Result<Self> {
        let (own, fault) = Device::open(input)?;
        own.superblock.check_features()?;
        let mut devices = Self { superblock: own.superblock.clone(), all: Vec::new() };
        devices.add((own, fault), findings);
        let members = input.members(FORMAT)?;
        let mut others: Vec<_> = members.iter().skip(1).flat_map(Device::open).collect();
        others.sort_by_key(|(device, _)| Reverse(device.superblock.generation()));
        others.into_iter().for_each(|other| devices.add(other, findings));
        devices.superblock.check_features()?;
        for device in &mut devices.all {
            let (own, newest) = (device.superblock.generation(), devices.superblock.generation());
            device.is_stale = own < newest;
            if device.is_stale {
                findings.note(format_args!(
                    "device {} is out of date: it has generation {own} of {newest}",
                    device.id.number
                ));
            }
        }
        // A seed keeps the UUID of the volume that it was, so nothing ties it to this one.
        if (devices.all.len() as u64) < devices.superblock.raw.device_count.get() {
            let neighbours = input.neighbours()?;
            let seeds = neighbours.iter().flat_map(Device::open).map(|(device, _)| device);
            devices.all.extend(seeds.filter(|it| it.superblock.is_seed()));
        }
        Ok(devices)
    }

    /// Of two images of one device, the first is kept.
    fn add(&mut self, (device, fault): (Device, Option<String>), findings: &Findings) {
        if self.get(device.id).is_some() {
            return;
        }
        let number = device.id.number;
        if let Some(fault) = fault {
            findings.damage(format_args!("device {number}: {fault}"));
        }
        if let missing @ 1.. = device.len().saturating_sub(device.source.len()) {
            let len = device.len();
            findings
                .damage(format_args!("device {number} of {len} bytes ends {missing} bytes early"));
        }
        if device.superblock.generation() > self.superblock.generation() {
            self.superblock = device.superblock.clone();
        }
        self.all.push(device);
    }

    pub(super) fn own(&self) -> &Device {
        &self.all[0]
    }

    pub(super) fn get(&self, id: DeviceId) -> Option<&Device> {
        self.all.iter().find(|device| device.id == id)
    }

    /// Whether a node with this UUID can be the volume's.
    pub(super) fn owns(&self, uuid: Uuid) -> bool {
        self.all.iter().any(|device| device.superblock.node_uuid() == uuid)
    }
}
