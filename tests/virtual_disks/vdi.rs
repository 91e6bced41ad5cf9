use sondage::ErrorKind;
use sondage::image::DiskType;
use sondage::image::vdi::Vdi;

use crate::common::{Files, assert_reads_as, has_finding, put, withstands_damage};
use crate::travel::assert_survives_travel;
use crate::{assert_refused, disk, failing, options};

const ABSENT: u32 = u32::MAX;
const ZEROS: u32 = u32::MAX - 1;

/// Disk `id`, a child of `id - 1` unless that is 0. Stored block `n` is full of `16 * id + n`.
fn build(id: u8, map: [u32; 4]) -> Vec<u8> {
    let mut file = vec![0; 1024];
    put(
        &mut file,
        64,
        [0xbeda_107f, 0x1_0001, 400, if id == 1 { 1 } else { 4 }].map(u32::to_le_bytes).concat(),
    );
    put(
        &mut file,
        340,
        [512, 1024, 0, 0, 0, 512, 0, 4096, 0, 1024, 512, 4, 2].map(u32::to_le_bytes).concat(),
    );
    put(&mut file, 392, [[id; 16], [id; 16], [id - 1; 16], [id - 1; 16]].concat());
    put(&mut file, 512, map.map(u32::to_le_bytes).concat());
    (0..2).for_each(|number| file.extend([&[0xee; 512][..], &[16 * id + number; 1024]].concat()));
    file
}

const TOP: &str = "vm/Snapshots/top.vdi";

fn machine() -> Files {
    Files::one("vm/base.vdi", build(1, [1, 0, ABSENT, ABSENT]))
        .with("vm/another.vdi", build(9, [0; 4]))
        .with(
            "vm/Snapshots/{02020202-0202-0202-0202-020202020202}.vdi",
            build(2, [ABSENT, ZEROS, 0, 1]),
        )
        .with(TOP, build(3, [ABSENT, ABSENT, ABSENT, 0]))
}

#[test]
fn parents_are_found_by_their_uuid() {
    let files = machine();
    assert_reads_as(&disk(&files, TOP), &[0x11, 0, 0x20, 0x30].map(|byte| [byte; 1024]).concat());
    assert_eq!(Vdi::open(&files.input(TOP)).unwrap().disk_type(), DiskType::Differencing);
    withstands_damage(&files, TOP, &options());
    assert_refused(&files.without("vm/base.vdi"), TOP, ErrorKind::MissingFile, "01010101-0101");
}

#[test]
fn a_parent_that_has_changed_or_ends_early_is_reported() {
    let changed = machine().edited("vm/base.vdi", |it| it[408] = 0);
    assert!(has_finding(&changed.evidence(TOP).unwrap(), "base.vdi has been written to"));
    let cut = machine().edited("vm/base.vdi", |it| it.truncate(it.len() - 100));
    assert!(has_finding(&cut.evidence(TOP).unwrap(), "base.vdi ends early: 100 bytes"));
}

#[test]
fn a_disk_that_is_its_own_parent_is_refused() {
    let files =
        Files::one("a.vdi", build(2, [ABSENT; 4])).edited("a.vdi", |it| put(it, 424, [2; 16]));
    assert_refused(&files, "a.vdi", ErrorKind::Corrupt, "cycle");
}

#[test]
fn a_disk_whose_machine_holds_a_key_for_it_is_refused() {
    let settings = r#"<HardDisk uuid="{09090909-0909-0909-0909-090909090909}" format="VDI"/>
        <HardDisk uuid="{01010101-0101-0101-0101-010101010101}" format="VDI">
        <Property name="CRYPT/KeyStore" value="U0NORQ"/></HardDisk>"#;
    let files = machine().with("vm/vm.vbox", settings.into());
    assert_refused(&files, TOP, ErrorKind::Unsupported, "encrypted");
    let other = files.edited("vm/another.vdi", |it| it[76] = 1);
    assert_reads_as(&disk(&other, "vm/another.vdi"), &[0x90; 4096]);
}

#[test]
fn a_parent_or_settings_that_cannot_be_read_are_not_taken_for_absent() {
    assert_refused(&failing(machine(), "vm/base.vdi", 0..512), TOP, ErrorKind::Io, "base.vdi");
    let files = failing(machine().with("vm/vm.vbox", vec![b' '; 9]), "vm/vm.vbox", 0..9);
    assert!(has_finding(&files.evidence(TOP).unwrap(), "may be encrypted"));
}

#[test]
fn parents_are_found_wherever_the_machine_is_taken() {
    assert_survives_travel(
        &machine(),
        TOP,
        &[0x11, 0, 0x20, 0x30].map(|byte| [byte; 1024]).concat(),
    );
}

#[test]
fn a_long_chain_does_not_open_every_file_for_every_link() {
    let files = (2..=200).fold(Files::one("1.vdi", build(1, [0; 4])), |files, id: u8| {
        let mut child = build(2, [ABSENT; 4]);
        put(&mut child, 392, [[id; 16], [id; 16], [id - 1; 16], [id - 1; 16]].concat());
        files.with(&format!("{id}.vdi"), child)
    });
    let cost = crate::cost::Cost::default();
    let image = Vdi::open(&cost.watch(files).input("200.vdi")).unwrap();
    assert!(cost.take().0 < 10 * 200);
    assert_reads_as(&sondage::Source::new(image), &[0x10; 4096]);
}

#[test]
fn a_disk_that_decodes_to_itself_is_read_and_not_followed_far() {
    let mut file = build(1, [0, 1, 2, 3]);
    file.resize(4096, 0);
    // Its blocks begin with its own header.
    for data_or_extra in [344, 380] {
        put(&mut file, data_or_extra, 0u32.to_le_bytes());
    }
    let evidence = Files::one("self.vdi", file.clone()).evidence("self.vdi").unwrap();
    assert_reads_as(&evidence.media().unwrap(), &file);
    let refusal = evidence.file_system().err().unwrap();
    assert!(refusal.to_string().contains(sondage::Limit::ImageStack.name()), "{refusal}");
}
