use sondage::fs::Reuse;
use sondage::{OpenOptions, Source};

use crate::common::{Faulty, has_finding, put};
use crate::{entry, find, image, number, open, property, read, text, trust, walk};

const DEEP: &str = "/a/b/c/deep.dat";
const CLUSTER_FIELD: usize = 26;

fn slot(bytes: &[u8], path: &str) -> usize {
    number(&open(bytes), path, "entry_offset")
}

fn cluster(bytes: &[u8], path: &str) -> u16 {
    number(&open(bytes), path, "first_cluster") as u16
}

/// Changes the first FAT of a FAT16 volume.
fn link(bytes: &mut [u8], from: u16, to: u16) {
    put(bytes, 512 * usize::from(bytes[14]) + 2 * usize::from(from), to.to_le_bytes());
}

#[test]
fn the_three_widths_are_told_apart() {
    for name in ["fat12", "fat16", "fat32"] {
        let evidence = open(&image(name));
        assert_eq!(property(&evidence, "version"), name.to_uppercase());
        assert_eq!(property(&evidence, "serial_number"), "1234-ABCD");
    }
    assert!(entry(&open(&image("fat12")), DEEP).extents().unwrap().len() > 1);
}

#[test]
fn a_short_name_opens_its_long_one() {
    assert_eq!(entry(&open(&image("fat12")), "/mixedc~1.txt").path(), "/Mixed Case.txt");
}

#[test]
fn a_long_name_with_another_checksum_is_dropped() {
    let mut bytes = image("fat12");
    let at = slot(&bytes, "/Mixed Case.txt");
    put(&mut bytes, at, "RENAMED ");
    assert_eq!(entry(&open(&bytes), "/renamed.txt").path(), "/RENAMED.TXT");
}

#[test]
fn short_names_follow_the_code_page_and_the_case_flags() {
    let mut bytes = image("fat12");
    let (upper, lower) = (slot(&bytes, "/UPPER.TXT"), slot(&bytes, "/lower.txt"));
    put(&mut bytes, upper, b"\x05\x80   ");
    put(&mut bytes, lower, b"\x90T\x90  ");
    let (paths, _) = walk(&open(&bytes));
    assert!(paths.contains(&"/σÇ.TXT".into()) && paths.contains(&"/été.txt".into()));
    let options = OpenOptions::new().code_page("866".parse().unwrap());
    let evidence = options.open_source(Source::from_bytes(bytes)).unwrap();
    assert!(walk(&evidence).0.contains(&"/хА.TXT".into()));
}

#[test]
fn the_creation_time_has_hundredths_and_day_zero_is_the_first() {
    let mut bytes = image("fat12");
    let at = slot(&bytes, DEEP);
    put(&mut bytes, at + 13, [199, 0, 0, 0, 0x88, 0, 0]);
    let times = entry(&open(&bytes), DEEP).node().times();
    assert_eq!(times.created.unwrap().to_string(), "2048-01-01T00:00:01.99");
    assert_eq!(times.accessed, None);
}

#[test]
fn floppies_need_no_signature_and_no_parameters() {
    let mut atari = image("fat12");
    put(&mut atari, 0, [0x60, 0x1c, 0]);
    atari[30..512].fill(0);
    assert_eq!(read(&open(&atari), DEEP), text("deep.dat", 70000));

    let mut dos = vec![0; 160 << 10];
    put(&mut dos, 512, [0xfe, 0xff, 0xff, 0x04, 0x00, 0x00, 0xff, 0x0f]);
    put(&mut dos, 1536, "OLD     BAS");
    put(&mut dos, 1536 + CLUSTER_FIELD, [2, 0, 4, 2, 0, 0]);
    put(&mut dos, 3584, [b'a'; 512]);
    put(&mut dos, 3584 + 1024, "tail");
    let evidence = open(&dos);
    assert_eq!(read(&evidence, "/OLD.BAS"), [&[b'a'; 512][..], b"tail"].concat());
    assert!(has_finding(&evidence, "standard floppy"));
}

#[test]
fn a_floppy_without_its_boot_sector_is_not_read_with_another_geometry() {
    let faulty = Faulty(Source::from_bytes(image("fat12")), 0..512);
    let opened = OpenOptions::new().format("fat").open_source(Source::new(faulty));
    assert!(opened.and_then(|it| it.file_system().map(drop)).is_err());
}

#[test]
fn a_bad_chain_spoils_only_the_rest_of_its_file() {
    let sound = image("fat16");
    let first = cluster(&sound, DEEP);
    for (to, cause) in [
        (first + 1, "loops"),
        (0, "free"),
        (0xfff7, "bad"),
        (0xffff, "ends"),
        (0xf000, "no cluster"),
    ] {
        let mut bytes = sound.clone();
        link(&mut bytes, first + 3, to);
        let evidence = open(&bytes);
        let data = entry(&evidence, DEEP).data().unwrap();
        assert_eq!(data.slice(0, 2048).read_to_vec().unwrap(), text("deep.dat", 2048));
        let error = data.read_to_vec().unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(error.range(), Some(2048..70000));
        assert_eq!(read(&evidence, "/lower.txt"), text("lower.txt", 512));
    }
}

#[test]
fn an_unreadable_fat_is_read_from_its_copy() {
    let bytes = image("fat16");
    let table = 512 * u64::from(bytes[14]);
    let faulty = Faulty(Source::from_bytes(bytes), table + 600..table + 601);
    let evidence = OpenOptions::new().open_source(Source::new(faulty)).unwrap();
    assert_eq!(read(&evidence, DEEP), text("deep.dat", 70000));
    assert!(has_finding(&evidence, "from its copy"));
}

#[test]
fn a_folder_that_contains_itself_is_listed_once() {
    let mut bytes = image("fat16");
    let (at, above) = (slot(&bytes, "/a/b/c"), cluster(&bytes, "/a"));
    put(&mut bytes, at + CLUSTER_FIELD, above.to_le_bytes());
    let (paths, errors) = walk(&open(&bytes));
    assert!(errors.len() == 1 && errors[0].starts_with("/a/b/c:"), "{errors:?}");
    assert!(errors[0].contains("contains itself") && paths.contains(&"/wall".into()));
}

#[test]
fn reused_clusters_are_reported() {
    let mut bytes = image("fat16");
    let (file, folder) = (cluster(&bytes, "/_one/_nner.txt"), cluster(&bytes, "/_ost"));
    let empty = slot(&bytes, "/empty");
    put(&mut bytes, empty + CLUSTER_FIELD, folder.to_le_bytes());
    link(&mut bytes, file, 0xffff);
    link(&mut bytes, folder, 0xffff);
    let evidence = open(&bytes);
    assert_eq!(trust(&evidence, "/_one/_nner.txt"), (Reuse::Reallocated, true));
    assert_eq!(trust(&evidence, "/_ost").0, Reuse::Reallocated);
    assert!(!walk(&evidence).0.iter().any(|path| path.contains("rphan.txt")));
}

#[test]
fn the_entries_of_a_folder_whose_own_is_gone_are_orphans() {
    let mut bytes = image("fat32");
    let at = find(&bytes, b"\xe5ONE       ");
    put(&mut bytes, at, b"NEW        \x20\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0");
    let evidence = open(&bytes);
    let mut orphans = walk(&evidence).0;
    orphans.retain(|path| path.starts_with("/$OrphanFiles/"));
    let expected = ["_elow", "_elow/_eepest.txt", "_nner.txt"];
    assert_eq!(orphans, expected.map(|it| format!("/$OrphanFiles/{it}")));
    assert_eq!(read(&evidence, &orphans[2]), text("inner.txt", 5000));
}

#[test]
fn an_encrypted_file_is_marked_and_does_not_hide_its_lost_folder() {
    let mut bytes = image("fat32");
    let (folder, file) = (find(&bytes, b"\xe5ONE       "), slot(&bytes, "/_one/_nner.txt"));
    put(&mut bytes, folder, b"NEW        \x20\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0");
    // The further bits of the byte have a meaning only beside the lowest.
    let path = "/$OrphanFiles/_nner.txt";
    bytes[file + 12] |= 0xe2;
    assert!(open(&bytes).entry_or_deleted(path).is_err());
    bytes[file + 12] |= 0x01;
    assert_eq!(crate::detail(&open(&bytes), path, "encrypted"), true.into());
}

#[test]
fn the_second_entry_of_a_name_has_a_path_of_its_own() {
    let mut bytes = image("fat16");
    let at = slot(&bytes, "/lower.txt");
    put(&mut bytes, at, b"UPPER   TXT\x20\0");
    let (evidence, second) = (open(&bytes), format!(r"/UPPER.TXT\#{}", at / 32));
    assert!(walk(&evidence).0.contains(&second) && has_finding(&evidence, "named /UPPER.TXT"));
    assert_eq!(read(&evidence, &second), text("lower.txt", 512));
    assert_eq!(read(&evidence, "/UPPER.TXT"), read(&open(&image("fat16")), "/UPPER.TXT"));
}
