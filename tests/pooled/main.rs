//! Arrays and groups: md and LVM, and how their members are found.

#[path = "../common/mod.rs"]
mod common;
#[path = "../core/ewf_builder.rs"]
#[allow(dead_code, reason = "only whole images are needed here")]
mod ewf_builder;

mod locate;
mod lvm;
mod md;

use common::{Files, put, sample, sha256};
use sondage::{Evidence, OpenOptions, Result};

/// The members of a sample, and what Linux read from its volumes.
#[derive(Clone)]
struct Set {
    name: String,
    members: Vec<Vec<u8>>,
    digests: Vec<(String, String)>,
}

impl Set {
    fn new(name: &str) -> Self {
        let all = sample(&format!("pooled/{name}"));
        let list = String::from_utf8(sample(&format!("pooled/{name}.txt"))).unwrap();
        let (sizes, digests) = list.split_once('\n').unwrap();
        let mut rest = &all[..];
        let member = |len: &str| rest.split_off(..len.parse().unwrap()).unwrap().to_vec();
        let digests = digests.lines().map(|line| line.split_once(' ').unwrap());
        Self {
            name: name.into(),
            members: sizes.split(' ').map(member).collect(),
            digests: digests.map(|(digest, path)| (path.into(), digest.into())).collect(),
        }
    }

    /// The members as the files `0`, `1` and so on.
    fn files(&self) -> Files {
        let add = |files: Files, (index, bytes): (usize, &Vec<u8>)| {
            files.with(&index.to_string(), bytes.clone())
        };
        self.members.iter().enumerate().fold(Files::default(), add)
    }

    /// Opens the first of these members, with the others as further disks.
    fn open_only(&self, chosen: &[usize]) -> Evidence {
        with(&chosen[1..]).open_with(self.files(), chosen[0].to_string()).unwrap()
    }

    fn open_without(&self, lacking: &[usize]) -> Evidence {
        let kept = (0..self.members.len()).filter(|index| !lacking.contains(index));
        self.open_only(&kept.collect::<Vec<_>>())
    }

    fn open(&self) -> Evidence {
        self.open_without(&[])
    }

    fn assert_read(&self, evidence: &Evidence, root: &str) {
        assert!(!self.digests.is_empty());
        for (path, digest) in &self.digests {
            let found = read(evidence, &format!("{root}{path}")).map(|bytes| sha256(&bytes));
            assert_eq!(
                found.map_err(|it| it.to_string()).as_ref(),
                Ok(digest),
                "{} {path}",
                self.name
            );
        }
    }

    fn withstands_damage(&self) {
        let further: Vec<_> = (1..self.members.len()).collect();
        common::withstands_damage(&self.files(), "0", &with(&further));
    }
}

fn with(further: &[usize]) -> OpenOptions {
    let options = OpenOptions::new().password("secret");
    further.iter().fold(options, |options, index| options.with(index.to_string()))
}

fn read(evidence: &Evidence, path: &str) -> Result<Vec<u8>> {
    evidence.data(path)?.read_to_vec()
}

/// A disk with an MBR, which ends where its last partition does.
fn partitioned(partitions: &[&Vec<u8>]) -> Vec<u8> {
    let mut disk = vec![0; 64 << 10];
    put(&mut disk, 510, [0x55, 0xaa]);
    for (index, bytes) in partitions.iter().enumerate() {
        let sectors = [disk.len(), bytes.len()].map(|len| (len as u32 / 512).to_le_bytes());
        put(&mut disk, 446 + 16 * index + 4, [0x83]);
        put(&mut disk, 446 + 16 * index + 8, sectors.concat());
        disk.extend(*bytes);
    }
    disk
}
