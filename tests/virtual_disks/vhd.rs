use sondage::image::DiskType;
use sondage::image::vhd::Vhd;
use sondage::{ErrorKind, Layer};

use crate::common::{Files, assert_reads_as, has_finding, noise, put, withstands_damage};
use crate::travel::assert_survives_travel;
use crate::{assert_long_chain_reads_as, assert_refused, disk, options, raw, samples, utf16};

const BLOCK_LEN: usize = 32 << 10;
const SIZE: usize = 2 * BLOCK_LEN;

fn sealed(mut record: Vec<u8>, checksum_at: usize) -> Vec<u8> {
    let sum: u32 = record.iter().map(|byte| u32::from(*byte)).sum();
    put(&mut record, checksum_at, (!sum).to_be_bytes());
    record
}

fn footer(disk_type: u8, id: u16, size: usize) -> Vec<u8> {
    let mut footer = vec![0; 512];
    put(&mut footer, 0, "conectix");
    put(&mut footer, 16, 512u64.to_be_bytes());
    put(&mut footer, 48, (size as u64).to_be_bytes());
    put(&mut footer, 63, [disk_type]);
    put(&mut footer, 68, id.to_le_bytes());
    sealed(footer, 64)
}

fn fixed(id: u16, contents: &[u8]) -> Vec<u8> {
    [contents, &footer(2, id, contents.len())].concat()
}

/// A child of disk `id - 1` that stores only its second block, and of that the sectors in `bitmap`.
fn differencing(id: u16, locator: (&str, &[u8]), bitmap: u64, block: &[u8]) -> Vec<u8> {
    let mut header = vec![0; 1024];
    put(&mut header, 0, "cxsparse");
    put(&mut header, 16, 1536u64.to_be_bytes());
    put(&mut header, 28, 2u32.to_be_bytes());
    put(&mut header, 32, (BLOCK_LEN as u32).to_be_bytes());
    put(&mut header, 40, (id - 1).to_le_bytes());
    put(&mut header, 576, locator.0);
    put(&mut header, 584, (locator.1.len() as u32).to_be_bytes());
    put(&mut header, 592, 2048u64.to_be_bytes());
    let mut sectors = vec![0; 1536];
    put(&mut sectors, 0, [0xff, 0xff, 0xff, 0xff, 0, 0, 0, 5]);
    put(&mut sectors, 512, locator.1);
    put(&mut sectors, 1024, bitmap.to_be_bytes());
    let footer = footer(4, id, SIZE);
    [&footer, &sealed(header, 36), &sectors, block, &footer].concat()
}

#[test]
fn a_differencing_disk_is_merged_sector_by_sector() {
    let (mut expected, block, bitmap) =
        (noise(1, SIZE), noise(2, BLOCK_LEN), 0xa7ff_ff00_0001_80f1_u64);
    let files = Files::one("my base.vhd", fixed(1, &expected));
    for sector in (0..64).filter(|sector| bitmap << sector >> 63 == 1) {
        put(&mut expected, BLOCK_LEN + 512 * sector, &block[512 * sector..][..512]);
    }
    let locators = [
        ("W2ru", utf16(r".\my base.vhd")),
        ("W2ku", utf16(r"C:\machines\MY BASE.VHD")),
        ("MacX", "file://localhost/Users/a/my%20base.vhd".into()),
    ];
    for (platform, path) in locators {
        let files =
            files.clone().with("child.vhd", differencing(2, (platform, &path), bitmap, &block));
        assert_reads_as(&disk(&files, "child.vhd"), &expected);
        assert_eq!(
            Vhd::open(&files.input("child.vhd")).unwrap().disk_type(),
            DiskType::Differencing
        );
        withstands_damage(&files, "child.vhd", &options());
        let stranger = files.with("my base.vhd", fixed(7, &expected));
        assert_refused(
            &stranger,
            "child.vhd",
            ErrorKind::MissingFile,
            "my base.vhd is another disk",
        );
    }
}

#[test]
fn a_chain_of_500_opens() {
    let mut expected = noise(1, SIZE);
    let mut files = Files::one("0", fixed(0, &expected));
    for id in 1..=500_u16 {
        let (path, sector) = (utf16(&(id - 1).to_string()), usize::from(id / 8));
        let child = differencing(id, ("W2ru", &path), 1 << (63 - sector), &[id as u8; BLOCK_LEN]);
        files = files.with(&id.to_string(), child);
        put(&mut expected, BLOCK_LEN + 512 * sector, [id as u8; 512]);
    }
    assert_long_chain_reads_as(files, "500", expected);
}

#[test]
fn either_footer_is_enough() {
    let edits: [fn(&mut Vec<u8>); 3] = [
        |it| it.truncate(it.len() - 512),
        |it| it[54] ^= 1,
        |it| *it.iter_mut().nth_back(457).unwrap() ^= 1,
    ];
    for edit in edits {
        let evidence =
            samples(&["dynamic.vhd"]).edited("dynamic.vhd", edit).evidence("dynamic.vhd").unwrap();
        assert!(has_finding(&evidence, "footer"));
        assert_reads_as(&evidence.media().unwrap(), &raw("original"));
    }
}

#[test]
fn an_old_footer_lacks_its_last_byte() {
    let files = samples(&["fixed.vhd"]).edited("fixed.vhd", |it| _ = it.pop());
    assert_reads_as(&disk(&files, "fixed.vhd"), &raw("original"));
}

#[test]
fn a_fixed_disk_is_not_taken_for_the_image_that_it_holds() {
    for name in ["dynamic.vhd", "v3.qcow2"] {
        let files = Files::one("outer", fixed(1, &samples(&[name]).bytes(name)));
        let evidence = files.evidence("outer").unwrap();
        assert_eq!(evidence.images().len(), 2);
        assert_eq!(evidence.layer::<Vhd>().unwrap().disk_type(), DiskType::Fixed);
    }
}

#[test]
fn the_geometry_is_shown_beside_the_size() {
    let image = Vhd::open(&samples(&["dynamic.vhd"]).input("dynamic.vhd")).unwrap();
    let geometry = image.properties().get("geometry").unwrap().to_string();
    assert_eq!(geometry, "cylinders: 65535, heads: 16, sectors_per_track: 255, size: 136899993600");
}

#[test]
fn a_wiped_entry_does_not_make_the_headers_a_block() {
    let files = samples(&["dynamic.vhd"]).edited("dynamic.vhd", |bytes| {
        let table = u64::from_be_bytes(crate::field(bytes, 512 + 16));
        put(bytes, table as usize, [0; 4]);
    });
    crate::assert_loses_only(&disk(&files, "dynamic.vhd"), &raw("original"), 0..2 << 20);
}

#[test]
fn a_parent_is_found_wherever_the_chain_is_taken_and_named_if_it_is_not() {
    let mut expected = noise(1, SIZE);
    let child = differencing(2, ("W2ru", &utf16(r".\base.vhd")), u64::MAX, &[7; BLOCK_LEN]);
    let files = Files::one("base.vhd", fixed(1, &expected)).with("child.vhd", child);
    expected[BLOCK_LEN..].fill(7);
    assert_survives_travel(&files, "child.vhd", &expected);
    let words = r"child.vhd needs .\";
    assert_refused(&files.without("base.vhd"), "child.vhd", ErrorKind::MissingFile, words);
}

#[test]
fn a_geometry_that_is_too_small_loses_nothing() {
    let (contents, mut footer) = (noise(1, SIZE), footer(2, 1, SIZE));
    put(&mut footer, 56, [0, 1, 4, 17]);
    put(&mut footer, 64, [0; 4]);
    let files = Files::one("a.vhd", [contents.clone(), sealed(footer, 64)].concat());
    assert_reads_as(&disk(&files, "a.vhd"), &contents);
    let shown = Vhd::open(&files.input("a.vhd")).unwrap().properties();
    assert!(shown.get("geometry").unwrap().to_string().ends_with("size: 34816"));
}
