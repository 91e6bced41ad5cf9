//! Dynamic disks, built from the format's description since only Windows writes them.

use sondage::{ErrorKind, Evidence, OpenOptions, Verdict};

use crate::common::{Files, assert_reads_as, has_finding, noise, put, sample, withstands_damage};

const SECTOR: usize = 512;
const DATA_AT: usize = 63;
const DATA_SECTORS: usize = 4300;
const DATABASE_AT: usize = DATA_AT + DATA_SECTORS;
const CHUNK: usize = 8 * SECTOR;
/// The sectors of each extent but those of `Simple`, which come first on disk 0.
const EXTENT: usize = 32;
const SIMPLE: usize = 4096;
const NAMES: [&str; 3] = ["disk0", "disk1", "disk2"];

/// Name, layout, and for each component the disks of its extents.
const VOLUMES: [(&str, u8, &[&[usize]]); 4] = [
    ("Spanned", 2, &[&[1, 0]]),
    ("Striped", 1, &[&[2, 0, 1]]),
    ("Mirror", 2, &[&[0], &[1]]),
    ("Parity", 3, &[&[1, 2, 0]]),
];

fn contents(name: &str) -> Vec<u8> {
    let extents = match name {
        "Simple" => return sample("detection/own-slot.img"),
        "Mirror" => 1,
        "Striped" => 3,
        _ => 2,
    };
    noise(name.bytes().map(u64::from).sum(), extents * EXTENT * SECTOR)
}

/// What each extent of a component holds.
fn columns(layout: u8, count: usize, bytes: &[u8]) -> Vec<Vec<u8>> {
    let mut columns = vec![Vec::new(); count];
    match layout {
        1 => bytes.chunks(CHUNK).enumerate().for_each(|(at, it)| columns[at % count].extend(it)),
        2 => return bytes.chunks(bytes.len() / count).map(Vec::from).collect(),
        _ => {
            for (row, data) in bytes.chunks(2 * CHUNK).enumerate() {
                let ((one, other), parity) = (data.split_at(CHUNK), 2 - row % 3);
                columns[parity].extend(one.iter().zip(other).map(|(a, b)| a ^ b));
                columns[(parity + 1) % 3].extend(one);
                columns[(parity + 2) % 3].extend(other);
            }
        }
    }
    columns
}

fn number(value: usize) -> Vec<u8> {
    [&[4], &(value as u32).to_be_bytes()[..]].concat()
}

fn text(value: &str) -> Vec<u8> {
    [&[value.len() as u8], value.as_bytes()].concat()
}

fn wide(value: usize) -> Vec<u8> {
    (value as u64).to_be_bytes().into()
}

fn guid(disk: usize) -> String {
    format!("00000000-0000-0000-0000-00000000000{disk}")
}

fn signed(signature: &str, fields: &[(usize, Vec<u8>)]) -> Vec<u8> {
    let mut sector = vec![0; SECTOR];
    put(&mut sector, 0, signature);
    fields.iter().for_each(|(at, field)| put(&mut sector, *at, field));
    let sum: u32 = sector.iter().copied().map(u32::from).sum();
    put(&mut sector, 8, sum.to_be_bytes());
    sector
}

struct Group {
    disks: [Vec<u8>; 3],
    free: [usize; 3],
    records: Vec<Vec<u8>>,
}

impl Group {
    fn add(&mut self, kind: u8, flags: u8, name: &str, fields: &[Vec<u8>]) -> usize {
        let id = self.records.len() + 1;
        let head = vec![0, 0, flags, kind, 0, 0, 0, 0];
        self.records.push([head, number(id), text(name), fields.concat()].concat());
        id
    }

    fn add_volume(&mut self, name: &str, layout: u8, components: &[&[usize]]) {
        let (bytes, zeros) = (contents(name), |len| vec![0; len]);
        let sectors = number(bytes.len() / SECTOR);
        let fields = [text("gen"), zeros(22), number(1), zeros(16), sectors, zeros(21), text("E:")];
        let volume = self.add(0x51, 2, name, &fields);
        for disks in components {
            let chunks = [number(CHUNK / SECTOR), number(disks.len())].concat();
            let start = [text("ACTIVE"), vec![layout, 0, 0, 0, 0], number(disks.len()), zeros(16)];
            let component =
                self.add(0x32, 0x10, "", &[start.concat(), number(volume), zeros(1), chunks]);
            // The order of the records says nothing.
            for (index, data) in columns(layout, disks.len(), &bytes).iter().enumerate().rev() {
                let (disk, sectors) = (disks[index], data.len() / SECTOR);
                let (place, column) = if layout == 2 { (index * sectors, 0) } else { (0, index) };
                let numbers = [sectors, component, disk + 1, column].map(number).concat();
                self.add(0x33, 8, "", &[zeros(12), wide(self.free[disk]), wide(place), numbers]);
                put(&mut self.disks[disk], (DATA_AT + self.free[disk]) * SECTOR, data);
                self.free[disk] += sectors;
            }
        }
    }

    /// The slots are short, so that most records are cut into several.
    fn database(&self, sequence: usize) -> Vec<u8> {
        let mut bytes = vec![0; SECTOR];
        put(
            &mut bytes,
            0,
            [&b"VMDB\0\0\0\0"[..], &64u32.to_be_bytes(), &512u32.to_be_bytes()].concat(),
        );
        let count = |kind: u8| self.records.iter().filter(|it| it[3] == kind).count() as u32;
        put(&mut bytes, 0x75, wide(sequence));
        put(&mut bytes, 0x85, [0x51, 0x32, 0x33, 0x34].map(|it| count(it).to_be_bytes()).concat());
        for (id, record) in (1u32..).zip(&self.records) {
            let parts = record.chunks(48);
            let count = parts.len() as u8;
            for (index, part) in parts.enumerate().rev() {
                bytes.extend(
                    [&b"VBLK\0\0\0\0"[..], &id.to_be_bytes(), &[0, index as u8, 0, count], part]
                        .concat(),
                );
                bytes.resize(bytes.len().next_multiple_of(64), 0);
            }
        }
        bytes
    }
}

/// Three disks, each with the sequence number of its database.
fn group(sequences: [usize; 3]) -> Files {
    let disks = [(); 3].map(|()| vec![0; (DATABASE_AT + 64) * SECTOR]);
    let mut group = Group { disks, free: [0; 3], records: Vec::new() };
    (0..3).for_each(|disk| _ = group.add(0x34, 0, &format!("Disk{disk}"), &[text(&guid(disk))]));
    group.add_volume("Simple", 2, &[&[0]]);
    assert_eq!(group.free[0], SIMPLE);
    VOLUMES.iter().for_each(|(name, layout, disks)| group.add_volume(name, *layout, disks));
    (0..3).fold(Files::default(), |files, index| {
        let mut disk = group.disks[index].clone();
        let slot = [[0; 4], [0x42, 0, 0, 0], [63, 0, 0, 0], (DATA_SECTORS as u32).to_le_bytes()];
        put(&mut disk, 446, slot.concat());
        put(&mut disk, 510, [0x55, 0xaa]);
        let places = [DATA_AT, DATA_SECTORS, DATABASE_AT, 64, 1, 2].map(wide).concat();
        let header = signed(
            "PRIVHEAD",
            &[(0x30, guid(index).into()), (0xb0, guid(9).into()), (0x11b, places)],
        );
        [6, DATABASE_AT + 63].iter().for_each(|at| put(&mut disk, at * SECTOR, &header));
        let contents = signed("TOCBLOCK", &[(46, [wide(3), wide(32)].concat())]);
        [1, 2].iter().for_each(|at| put(&mut disk, (DATABASE_AT + at) * SECTOR, &contents));
        put(&mut disk, (DATABASE_AT + 3) * SECTOR, group.database(sequences[index]));
        files.with(NAMES[index], disk)
    })
}

fn options(further: &[usize]) -> OpenOptions {
    further.iter().map(|index| NAMES[*index]).fold(OpenOptions::new(), OpenOptions::with)
}

fn assert_has(evidence: &Evidence, name: &str) {
    assert_reads_as(&evidence.data(&format!("/p1/{name}")).unwrap(), &contents(name));
}

#[test]
fn every_kind_of_volume_reads_from_any_of_the_disks() {
    let files = group([7; 3]);
    for (first, further) in [(0, [1, 2]), (2, [1, 0])] {
        let evidence = options(&further).open_with(files.clone(), NAMES[first]).unwrap();
        VOLUMES.iter().for_each(|(name, ..)| assert_has(&evidence, name));
        assert_eq!(evidence.entry("/p1/Simple/find.txt").unwrap().read().unwrap(), b"a find\n");
        assert_eq!(evidence.findings(), []);
    }
    withstands_damage(&files, NAMES[0], &options(&[1, 2]));
}

#[test]
fn a_volume_that_lacks_a_disk_names_it_and_gives_the_rest() {
    let evidence = options(&[2]).open_with(group([7; 3]), NAMES[0]).unwrap();
    ["Simple", "Mirror", "Parity"].iter().for_each(|name| assert_has(&evidence, name));
    let (spanned, half) = (evidence.data("/p1/Spanned").unwrap(), (EXTENT * SECTOR) as u64);
    let error = spanned.read_to_vec().unwrap_err();
    assert_eq!((error.kind(), error.range()), (ErrorKind::MissingFile, Some(0..half)));
    assert!(error.message().contains(&format!("Disk1 ({})", guid(1))), "{error}");
    assert_reads_as(&spanned.slice(half, half), &contents("Spanned")[half as usize..]);
}

#[test]
fn a_disk_that_has_missed_changes_is_left_out_of_what_is_redundant() {
    let spoil =
        |disk: &mut Vec<u8>| disk[(DATA_AT + SIMPLE) * SECTOR..DATABASE_AT * SECTOR].fill(1);
    let files = group([6, 7, 7]).edited(NAMES[0], spoil);
    let evidence = options(&[1, 2]).open_with(files, NAMES[0]).unwrap();
    ["Mirror", "Parity"].iter().for_each(|name| assert_has(&evidence, name));
    assert!(has_finding(&evidence, "has missed changes"));
}

#[test]
fn verify_compares_mirrors_and_parity() {
    let verdicts = |files: Files, further: &[usize]| -> Vec<_> {
        let evidence = options(further).open_with(files, NAMES[0]).unwrap();
        let outcome = sondage::Job::new().verify(&evidence, &[]).unwrap();
        outcome
            .checks()
            .iter()
            .filter(|it| it.subject() == "redundancy")
            .map(|it| it.verdict())
            .collect()
    };
    let spoil =
        |disk: &mut Vec<u8>| disk[(DATA_AT + SIMPLE) * SECTOR..DATABASE_AT * SECTOR].fill(1);
    assert_eq!(verdicts(group([7; 3]), &[1, 2]), [Verdict::Passed; 2]);
    assert_eq!(verdicts(group([7; 3]).edited(NAMES[0], spoil), &[1, 2]), [Verdict::Failed; 2]);
    assert_eq!(verdicts(group([7; 3]), &[2]).last(), Some(&Verdict::NotChecked));
}

#[test]
fn copies_stand_in_for_a_header_and_a_database() {
    let files = group([7; 3]).edited(NAMES[0], |disk| {
        disk[6 * SECTOR + 0x120] ^= 1;
        disk[(DATABASE_AT + 3) * SECTOR] = 0;
    });
    let evidence = options(&[1, 2]).open_with(files, NAMES[0]).unwrap();
    assert_has(&evidence, "Striped");
    assert!(has_finding(&evidence, "its copy is used") && has_finding(&evidence, "has no header"));
}

/// Where the record of a component has the word for its state, by the order of the records.
fn state_of_component(disk: &[u8], index: usize) -> usize {
    let places = DATABASE_AT * SECTOR..disk.len();
    places.filter(|at| disk[*at..].starts_with(b"ACTIVE")).nth(index).unwrap()
}

#[test]
fn a_mirror_outlives_a_copy_that_cannot_be_mapped() {
    let spoil = |disk: &mut Vec<u8>| {
        let layout = state_of_component(disk, 3) + "ACTIVE".len();
        disk[layout] = 9;
    };
    let files = NAMES.iter().fold(group([7; 3]), |files, name| files.edited(name, spoil));
    let evidence = options(&[1, 2]).open_with(files, NAMES[0]).unwrap();
    assert_has(&evidence, "Mirror");
    assert!(has_finding(&evidence, "layout 9"));
}

#[test]
fn a_database_that_differs_from_the_others_is_outvoted() {
    for name in NAMES {
        let files = group([7; 3]).edited(name, |disk| {
            let layout = state_of_component(disk, 2) + "ACTIVE".len();
            disk[layout] = 3;
        });
        let evidence = options(&[1, 2]).open_with(files, NAMES[0]).unwrap();
        assert_has(&evidence, "Striped");
        assert!(has_finding(&evidence, "differs from the one that is used"), "{name}");
    }
}

#[test]
fn components_cannot_share_their_extents() {
    let files = group([7; 3]).edited(NAMES[0], |disk| {
        // The id ends before the lengths of the name and of the state.
        let [first, second] = [3, 4].map(|index| state_of_component(disk, index) - 3);
        disk[second] = disk[first];
    });
    let evidence = options(&[]).open_with(files, NAMES[0]).unwrap();
    assert_has(&evidence, "Mirror");
    assert!(has_finding(&evidence, "the id of another"));
}

#[test]
fn the_files_of_a_simple_volume_are_still_found_under_its_partition() {
    let evidence = group([7; 3]).evidence(NAMES[0]).unwrap();
    assert_eq!(evidence.entry("/p1/find.txt").unwrap().path(), "/p1/Simple/find.txt");
    assert_eq!(evidence.entry("/p1/absent").unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn a_disk_that_is_basic_again_has_no_group() {
    let files = group([7; 3]).edited(NAMES[0], |disk| disk[450] = 0x06);
    assert_eq!(files.evidence(NAMES[0]).unwrap().enter("/p1").unwrap().format(), "fat");
}
