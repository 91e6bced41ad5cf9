//! Which devices and files lie beneath a file or a block device, as far as Linux tells.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::fs::{major, makedev, minor};

use super::{FileIdentity, identity};

/// Far more than any real stack has.
const MOST_BENEATH: usize = 256;

/// All whose bytes change when `top` is written to: the device of its file system, that one's disk,
/// the members of an array, the file behind a loop device, and so on down.
pub(crate) fn beneath(top: &FileIdentity) -> Vec<FileIdentity> {
    let (mut found, mut next) = (right_beneath(top), 0);
    while let Some(lower) = found.get(next).filter(|_| next < MOST_BENEATH) {
        let further: Vec<_> =
            right_beneath(lower).into_iter().filter(|it| !found.contains(it)).collect();
        found.extend(further);
        next += 1;
    }
    found
}

fn right_beneath(top: &FileIdentity) -> Vec<FileIdentity> {
    let device = match *top {
        FileIdentity::Device(device) => device,
        FileIdentity::File { device, .. } if major(device) == 0 => return mounted_from(device),
        FileIdentity::File { device, .. } => return vec![FileIdentity::Device(device)],
    };
    let folder = PathBuf::from(format!("/sys/dev/block/{}", numbers(device)));
    let disk = folder.join("partition").exists().then(|| folder.join(".."));
    let members = fs::read_dir(folder.join("slaves")).into_iter().flatten().flatten();
    let devices =
        disk.into_iter().chain(members.map(|it| it.path())).filter_map(|it| device_of(&it));
    let backing = fs::read_to_string(folder.join("loop/backing_file")).ok();
    devices
        .chain(backing.and_then(|it| identity(Path::new(it.trim_end_matches('\n'))).ok()))
        .collect()
}

fn numbers(device: u64) -> String {
    format!("{}:{}", major(device), minor(device))
}

fn device_of(folder: &Path) -> Option<FileIdentity> {
    let numbers = fs::read_to_string(folder.join("dev")).ok()?;
    let (major, minor) = numbers.trim().split_once(':')?;
    Some(FileIdentity::Device(makedev(major.parse().ok()?, minor.parse().ok()?)))
}

/// Btrfs and FUSE give their files a device number that is no device's.
fn mounted_from(device: u64) -> Vec<FileIdentity> {
    let (mounts, wanted) = (fs::read("/proc/self/mountinfo").unwrap_or_default(), numbers(device));
    let source = |line: &str| {
        line.split(' ').nth(2).filter(|it| *it == wanted)?;
        let source = line.split_once(" - ")?.1.split(' ').nth(1)?;
        identity(Path::new(source)).ok().filter(|_| source.starts_with('/'))
    };
    String::from_utf8_lossy(&mounts).lines().filter_map(source).take(1).collect()
}
