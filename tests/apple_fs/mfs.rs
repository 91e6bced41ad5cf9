//! MFS, and the DiskCopy images in which it is usually found.

use sondage::image::diskcopy::DiskCopy;
use sondage::{ErrorKind, Job, Layer, OpenOptions, Verdict};

use crate::common::{has_finding, noise, open_bytes, put};
use crate::{detail, join, padded, read, stream, withstands_damage};

pub(crate) fn entry(number: u32, name: &[u8], forks: [(u16, u32); 2]) -> Vec<u8> {
    let forks = forks.map(|(block, len)| {
        join![block.to_be_bytes(), len.to_be_bytes(), len.next_multiple_of(1024).to_be_bytes()]
    });
    let times = 2_526_595_200u32.to_be_bytes().repeat(2);
    let finder = join![b"TEXTMACA", [0; 8]];
    padded(
        join![
            [0x80, 0],
            finder,
            number.to_be_bytes(),
            forks.concat(),
            times,
            [name.len() as u8],
            name
        ],
        2,
    )
}

/// Blocks 2, 5 and 3 are one fork and block 4 another. Block 6 leads to itself.
pub(crate) fn floppy() -> Vec<u8> {
    let mut disk = vec![0; 400 << 10];
    let sizes = [0u16, 3, 4, 12, 391, 0, 1024, 0, 8192, 16, 0, 4, 386].map(u16::to_be_bytes);
    put(&mut disk, 1024, join![[0xd2, 0xd7], [0; 8], sizes.concat(), b"\x06Floppy"]);
    put(&mut disk, 1088, [0x00, 0x50, 0x01, 0x00, 0x10, 0x03, 0x00, 0x60, 0x00]);
    put(
        &mut disk,
        4 * 512,
        join![
            entry(1, b"Caf\x8e 1/2", [(2, 2500), (4, 8)]),
            entry(2, b"loop", [(6, 2000), (0, 0)])
        ],
    );
    put(&mut disk, 5 * 512, entry(3, b"empty", [(0, 0); 2]));
    for (block, piece) in [2, 5, 3].into_iter().zip(noise(1, 2500).chunks(1024)) {
        put(&mut disk, 16 * 512 + (block - 2) * 1024, piece);
    }
    put(&mut disk, 16 * 512 + 2 * 1024, b"resource");
    disk
}

fn disk_copy() -> Vec<u8> {
    disk_copy_with_tags(9600)
}

fn disk_copy_with_tags(len: u32) -> Vec<u8> {
    let checksum = |bytes: &[u8]| {
        let words = bytes.chunks(2).map(|word| u32::from(word[0]) << 8 | u32::from(word[1]));
        words.fold(0u32, |sum, word| sum.wrapping_add(word).rotate_right(1))
    };
    let (disk, tags) = (floppy(), noise(2, len as usize));
    let fields = [disk.len() as u32, len, checksum(&disk), checksum(&tags[12..])];
    join![
        padded(b"\x06Floppy".into(), 64),
        fields.map(u32::to_be_bytes).concat(),
        [0, 2, 1, 0],
        disk,
        tags
    ]
}

#[test]
fn reads_files_through_the_block_map() {
    let evidence = open_bytes(disk_copy()).unwrap();
    let names: Vec<_> = evidence.walk().map(|entry| entry.unwrap().path().to_owned()).collect();
    assert_eq!(names, ["/Café 1:2", "/empty", "/loop"]);
    assert_eq!(read(&evidence, "/CAFÉ 1:2"), noise(1, 2500));
    assert_eq!(stream(&evidence, "/Café 1:2", "rsrc"), b"resource");
    assert_eq!(detail(&evidence, "/empty", "finder_creator"), "MACA");
    let modified = evidence.entry_by_id(3).unwrap().node().times().modified.unwrap();
    assert_eq!(modified.to_string(), "1984-01-24T00:00:00");
    assert_eq!(evidence.entry("/loop").unwrap().read().unwrap_err().range(), Some(1024..2000));
    assert_eq!(evidence.unallocated().unwrap().len(), 386 * 1024);
}

#[test]
fn disk_copy_checks_data_and_tags_apart() {
    let verdicts = |changed: usize| {
        let mut image = disk_copy();
        image[changed] ^= 1;
        let checks = open_bytes(image).unwrap().layer::<DiskCopy>().unwrap().verify(&Job::new());
        checks.iter().map(|check| check.verdict() == Verdict::Passed).collect::<Vec<_>>()
    };
    assert_eq!(verdicts(1), [true, true]);
    assert_eq!(verdicts(100_000), [false, true]);
    assert_eq!(verdicts(410_000), [true, false]);
}

#[test]
fn a_disk_copy_may_have_tags_for_only_some_sectors() {
    let evidence = open_bytes(disk_copy_with_tags(4800 + 12)).unwrap();
    assert_eq!(read(&evidence, "/Café 1:2"), noise(1, 2500));
    assert!(has_finding(&evidence, "4812 tag bytes"));
    let image = evidence.layer::<DiskCopy>().unwrap();
    assert_eq!(image.tags().read_to_vec().unwrap(), noise(2, 4812));
    let verdicts: Vec<_> = image.verify(&Job::new()).iter().map(|it| it.verdict()).collect();
    assert_eq!(verdicts, [Verdict::Passed; 2]);
}

#[test]
fn a_short_disk_copy_fails_only_what_is_missing() {
    let evidence = open_bytes(disk_copy()[..20_000].to_vec()).unwrap();
    assert!(has_finding(&evidence, "bytes early"));
    assert_eq!(read(&evidence, "/Café 1:2"), noise(1, 2500));
    assert_eq!(evidence.media().unwrap().read_to_vec().unwrap_err().kind(), ErrorKind::Truncated);
}

#[test]
fn floppies_withstand_damage() {
    [floppy(), disk_copy()].into_iter().for_each(|it| withstands_damage(it, &OpenOptions::new()));
}

#[test]
fn a_chain_that_loops_gives_no_short_list_of_extents() {
    let error = open_bytes(floppy()).unwrap().entry("/loop").unwrap().extents().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
}

#[test]
fn odd_names_open_again() {
    let mut disk = floppy();
    let named = (4..).zip(crate::ODD_NAMES).map(|(id, it)| entry(id, it.as_bytes(), [(0, 0); 2]));
    put(&mut disk, 6 * 512, named.flatten().collect::<Vec<_>>());
    crate::assert_odd_names_open_again(&open_bytes(disk).unwrap(), 11);
}

#[test]
fn the_second_entry_of_a_name_has_a_path_of_its_own() {
    let mut disk = floppy();
    put(&mut disk, 6 * 512, entry(4, b"empty", [(4, 8), (0, 0)]));
    let evidence = open_bytes(disk).unwrap();
    assert_eq!([read(&evidence, "/empty"), read(&evidence, r"/empty\#4")], [&b""[..], b"resource"]);
}
