use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use sondage::image::ewf::{CaseField, Ewf};
use sondage::{ErrorKind, OpenOptions};

use crate::build::summed;
use crate::common::{Files, assert_reads_as, open_bytes, put, withstands_damage};
use crate::text;

fn add_section(file: &mut Vec<u8>, kind: &str, data: &[u8]) {
    let (mut descriptor, size) = ([0; 72], 76 + data.len() as u64);
    put(&mut descriptor, 0, kind);
    put(&mut descriptor, 16, [file.len() as u64 + size, size].map(u64::to_le_bytes).concat());
    file.extend([&summed(&descriptor), data].concat());
}

/// An E01 of 1024 bytes of text and as many zeros, in zstd.
fn build(marker: u8, further_section: &str) -> Vec<u8> {
    let zstd = |bytes: &[u8]| compress_to_vec(bytes, CompressionLevel::Fastest);
    let mut file = [b"EVF\t\r\n\xff\0", &[marker, 1, 0, 0, 0][..]].concat();
    add_section(&mut file, "header", &zstd(b"1\nmain\ne\nsomeone\n"));
    let mut volume = [0; 1048];
    put(&mut volume, 0, [1, 2, 2, 512, 4].map(u32::to_le_bytes).concat());
    add_section(&mut file, "volume", &summed(&volume));
    add_section(&mut file, further_section, &[0; 16]);
    let (first_at, first) = (file.len() + 76, &zstd(&text(128))[4..]);
    add_section(&mut file, "sectors", &[first, &[0]].concat());
    let entries = [first_at, first_at + first.len()].map(|at| (at as u32 | 1 << 31).to_le_bytes());
    let header = [2, 0, 0, 0, 0].map(u32::to_le_bytes).concat();
    add_section(&mut file, "table", &[summed(&header), summed(&entries.concat())].concat());
    add_section(&mut file, "done", &[]);
    file
}

#[test]
fn zstd_chunks_have_no_magic_and_one_zero_stands_for_many() {
    let files = Files::one("a.E01", build(0x21, "x_description"));
    let evidence = files.evidence("a.E01").unwrap();
    assert_reads_as(&evidence.media().unwrap(), &[text(128), vec![0; 1024]].concat());
    assert_eq!(evidence.layer::<Ewf>().unwrap().case_field(CaseField::Examiner), Some("someone"));
    withstands_damage(&files, "a.E01", &OpenOptions::new());
}

#[test]
fn either_sign_of_encryption_is_enough_to_refuse() {
    for (marker, section) in [(0x81, "lost"), (0xa1, "lost"), (1, "x_encryption")] {
        let error = open_bytes(build(marker, section)).unwrap_err();
        assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("X-Ways"));
    }
}
