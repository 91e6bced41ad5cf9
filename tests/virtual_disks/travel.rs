//! What happens to every image of several files: it is copied, or lies inside another disk.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use sondage::OpenOptions;

use crate::common::{Files, assert_reads_as, put};

const SECTOR_LEN: usize = 2048;

/// Checks that `name` reads as `expected` when the other files' names have changed to upper case,
/// when all lie on a disc, and with a dozen file descriptors.
pub(crate) fn assert_survives_travel(files: &Files, name: &str, expected: &[u8]) {
    let renamed = files.0.iter().map(|(path, file)| {
        let upper = path.with_file_name(path.file_name().unwrap().to_ascii_uppercase());
        (if path == Path::new(name) { path.clone() } else { upper }, file.clone())
    });
    assert_reads_as(&Files(renamed.collect()).evidence(name).unwrap().media().unwrap(), expected);

    let disc = OpenOptions::new().open_source(sondage::Source::from_bytes(disc(files))).unwrap();
    assert_reads_as(&disc.data(&format!("/{name}/")).unwrap(), expected);

    #[cfg(all(unix, feature = "cli"))]
    {
        let folder = tempfile::tempdir().unwrap();
        files.write_to(folder.path());
        let script = "ulimit -n 12 && exec \"$0\" cat \"$1\" --search-dir .";
        let mut command = std::process::Command::new("sh");
        command.args(["-c", script, env!("CARGO_BIN_EXE_sondage"), name]);
        let output = command.current_dir(folder.path()).output().unwrap();
        assert!(output.stdout == expected, "{name}: {}", String::from_utf8_lossy(&output.stderr));
    }
}

/// An ISO 9660 image of `files`, with their names as they are.
fn disc(files: &Files) -> Vec<u8> {
    let mut image = vec![0; 18 * SECTOR_LEN];
    let root = add_folder(&mut image, files, Path::new(""), 18 * SECTOR_LEN);
    let sectors = both_orders(image.len() / SECTOR_LEN);
    let descriptor = &mut image[16 * SECTOR_LEN..];
    put(descriptor, 0, b"\x01CD001\x01");
    put(descriptor, 80, sectors);
    put(descriptor, 120, [1, 0, 0, 1, 1, 0, 0, 1, 0, 8, 8, 0]);
    put(descriptor, 156, record(b"\0", root, true));
    put(descriptor, SECTOR_LEN, b"\xffCD001\x01");
    image
}

/// Returns the folder's offset and length. Each child's record has a sector to itself.
fn add_folder(image: &mut Vec<u8>, files: &Files, folder: &Path, parent: usize) -> (usize, usize) {
    let below = files.0.keys().filter_map(|path| path.strip_prefix(folder).ok()?.iter().next());
    let children: BTreeSet<PathBuf> = below.map(|name| folder.join(name)).collect();
    let (at, len) = (image.len(), (1 + children.len()) * SECTOR_LEN);
    image.resize(at + len, 0);
    put(image, at, [record(b"\0", (at, len), true), record(b"\x01", (parent, len), true)].concat());
    for (index, path) in (1..).zip(children) {
        let name = path.file_name().unwrap().as_encoded_bytes();
        let child = match files.0.get(&path) {
            Some(file) => {
                let place = (image.len(), file.len() as usize);
                image.extend(file.read_to_vec().unwrap());
                image.resize(image.len().next_multiple_of(SECTOR_LEN), 0);
                record(name, place, false)
            }
            None => record(name, add_folder(image, files, &path, at), true),
        };
        put(image, at + index * SECTOR_LEN, child);
    }
    (at, len)
}

fn record(name: &[u8], (at, len): (usize, usize), is_folder: bool) -> Vec<u8> {
    let mut record = vec![0; (33 + name.len()).next_multiple_of(2)];
    record[0] = record.len() as u8;
    put(&mut record, 2, [both_orders(at / SECTOR_LEN), both_orders(len)].concat());
    put(&mut record, 25, [2 * u8::from(is_folder), 0, 0, 1, 0, 0, 1, name.len() as u8]);
    put(&mut record, 33, name);
    record
}

fn both_orders(number: usize) -> Vec<u8> {
    [(number as u32).to_le_bytes(), (number as u32).to_be_bytes()].concat()
}
