//! The realtime device, which holds nothing but contents of files, and so has no signature.

use super::FORMAT;
use super::superblock::{MAGIC, Superblock};
use crate::finding::Findings;
use crate::image::shared::any_image::Decoded;
use crate::{Error, ErrorKind, Input, Result, Source};

/// The one further disk that has the device's size, or the error for reading from it.
pub(super) fn device(
    input: &Input,
    superblock: &Superblock,
    findings: &Findings,
) -> Result<Source> {
    let len = superblock.realtime_len();
    let missing = |cause: &str| {
        let cause = format!("the contents lie on a realtime device of {len} bytes{cause}");
        Err(Error::new(ErrorKind::MissingFile, cause).in_format(FORMAT))
    };
    if len == 0 {
        return Err(Error::malformed("the volume has no realtime device").in_format(FORMAT));
    }
    // What is left over of the last extent is not counted.
    let extent_len =
        u64::from(superblock.raw.realtime_extent_blocks.get().max(1)) * superblock.block_len;
    let fitting = input.further_disks().filter_map(|disk| {
        let source = Decoded::open(&disk, None).ok()?.source;
        let is_volume = source.read_record::<[u8; 4]>(0).is_ok_and(|it| it == MAGIC);
        ((len..len + extent_len).contains(&source.len()) && !is_volume)
            .then(|| (disk.display_path(), source))
    });
    match &fitting.collect::<Vec<_>>()[..] {
        [(name, source)] => {
            findings
                .note(format_args!("{name} is taken for the realtime device, by its size alone"));
            Ok(source.clone())
        }
        [] => {
            findings
                .note(format_args!("the realtime device of {len} bytes is absent; --with adds it"));
            missing("; add it with --with")
        }
        _ => {
            findings.note(
                "several further disks have the size of the realtime device, so none is used",
            );
            missing(", and several disks have that size; give --with only the right one")
        }
    }
}
