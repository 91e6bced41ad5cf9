use sondage::{ErrorKind, Limit};

use crate::common::{Files, assert_reads_as, has_finding, put, withstands_damage};
use crate::cost::{Cost, MODEST, with_long_hole};
use crate::travel::assert_survives_travel;
use crate::{assert_loses_only, assert_refused, disk, options, utf16};

const NAME: &str = "DiskDescriptor.xml";
const NIL: &str = "{00000000-0000-0000-0000-000000000000}";
const FIRST: &str = "{11111111-1111-1111-1111-11111111111A}";
const SECOND: &str = "{22222222-2222-2222-2222-222222222222}";
const USUAL_TOP: &str = "{5fbaabe3-6958-40ff-92a7-860e329aab41}";

/// Two blocks of three sectors, whose table counts in sectors, and of which one is stored.
fn expanding(block: usize, byte: u8) -> Vec<u8> {
    let mut file = vec![0; 512];
    put(&mut file, 0, "WithoutFreeSpace");
    put(&mut file, 16, [2, 16, 1, 3, 2, 6, 0xdead].map(u32::to_le_bytes).concat());
    file[64 + 4 * block] = 1;
    [file, vec![byte; 1536]].concat()
}

/// A disk in two parts, with a plain first layer and two more.
fn bundle() -> Files {
    let storage = |part: usize| {
        let layers = [(FIRST, "Plain"), (SECOND, "Compressed"), (USUAL_TOP, "Compressed")];
        let images = layers.iter().enumerate().map(|(layer, (guid, kind))| {
            format!("<Image><GUID>{guid}</GUID><Type>{kind}</Type><File>{part}.{layer}.hds</File></Image>")
        });
        let images: String = images.collect();
        format!("<Storage><Start>{}</Start><End>{}</End>{images}</Storage>", 6 * part, 6 * part + 6)
    };
    let shots = [(USUAL_TOP, SECOND), (FIRST, NIL), (SECOND, FIRST)].map(|(guid, parent)| {
        format!("<Shot><GUID>{guid}</GUID><ParentGUID>{parent}</ParentGUID></Shot>")
    });
    let descriptor = format!(
        "<?xml version='1.0'?>\n<Parallels_disk_image Version=\"1.0\"><Disk_Parameters>\
         <Disk_size>12</Disk_size><Encryption><Engine>{NIL}</Engine></Encryption></Disk_Parameters>\
         <StorageData>{}{}</StorageData><Snapshots>{}</Snapshots></Parallels_disk_image>",
        storage(1),
        storage(0),
        shots.concat()
    );
    Files::one(NAME, descriptor.into())
        .with("0.0.hds", vec![1; 3072])
        .with("1.0.hds", vec![2; 3072])
        .with("0.1.hds", expanding(1, 3))
        .with("1.1.hds", expanding(0, 4))
        .with("0.2.hds", expanding(1, 5))
        .with("1.2.hds", expanding(1, 6))
}

fn blocks(bytes: [u8; 4]) -> Vec<u8> {
    bytes.map(|byte| [byte; 1536]).concat()
}

fn replaced(old: &str, new: &str) -> Files {
    bundle().edited(NAME, |it| *it = String::from_utf8_lossy(it).replacen(old, new, 1).into())
}

#[test]
fn a_folder_opens_as_its_top_layer() {
    let folder = tempfile::tempdir().unwrap();
    bundle().write_to(folder.path());
    let evidence = sondage::open(folder.path()).unwrap();
    assert_eq!(evidence.format(), "pdi");
    assert_reads_as(&evidence.media().unwrap(), &blocks([1, 5, 4, 6]));
    withstands_damage(&bundle(), NAME, &options());
}

#[test]
fn snapshots_are_listed_and_chosen() {
    let snapshots = bundle().evidence(NAME).unwrap().layers()[0].snapshots();
    assert_eq!(snapshots.len(), 2);
    for (snapshot, expected) in snapshots.iter().zip([[1, 1, 2, 2], [1, 3, 4, 2]]) {
        let evidence = options().snapshot(snapshot.id()).open_with(bundle(), NAME).unwrap();
        assert_reads_as(&evidence.media().unwrap(), &blocks(expected));
    }
    let other_top = replaced("<Snapshots>", &format!("<Snapshots><TopGUID>{SECOND}</TopGUID>"));
    assert_reads_as(&disk(&other_top, NAME), &blocks([1, 3, 4, 2]));
}

#[test]
fn a_lost_file_spoils_only_what_is_needed_from_it() {
    let lacking = disk(&bundle().without("1.1.hds"), NAME);
    let error = assert_loses_only(&lacking, &blocks([1, 5, 4, 6]), 3072..4608);
    assert!(error.to_string().contains("needs 1.1.hds"), "{error}");
}

#[test]
fn encryption_and_cycles_are_refused() {
    assert_refused(&replaced(NIL, FIRST), NAME, ErrorKind::Unsupported, "encryption");
    let cycle = replaced(&format!("<ParentGUID>{NIL}"), &format!("<ParentGUID>{SECOND}"));
    assert_refused(&cycle, NAME, ErrorKind::Corrupt, "cycle");
}

#[test]
fn a_descriptor_that_an_editor_saved_as_utf16_is_read() {
    let saved = bundle()
        .edited(NAME, |it| *it = utf16(&format!("\u{feff}{}", String::from_utf8_lossy(it))));
    assert_reads_as(&disk(&saved, NAME), &blocks([1, 5, 4, 6]));
}

#[test]
fn a_descriptor_cannot_ask_for_many_times_its_size() {
    let cases = [
        (Limit::DecodedSize, "<a/>"),
        (Limit::TableSize, "<Storage><Start>12</Start><End>12</End></Storage>"),
    ];
    for (limit, element) in cases {
        let files = replaced("</StorageData>", &format!("{}</StorageData>", element.repeat(2000)));
        let error = options().limit(limit, 120_000).open_with(files, NAME).unwrap_err();
        assert!(error.kind() == ErrorKind::Limit && error.to_string().contains(limit.name()));
    }
}

#[test]
fn the_files_of_a_bundle_are_found_wherever_it_is_taken() {
    assert_survives_travel(&bundle(), NAME, &blocks([1, 5, 4, 6]));
    let moved = replaced("0.0.hds", "/Users/a/Parallels/base.hdd/0.0.hds");
    assert_reads_as(&disk(&moved, NAME), &blocks([1, 5, 4, 6]));
}

#[test]
fn names_are_decoded_as_the_xml_declares() {
    let files = replaced("'1.0'?>", "'1.0' encoding='Shift_JIS'?>").edited(NAME, |bytes| {
        let at = crate::position(bytes, b"0.0.hds");
        put(bytes, at, b"\x95\x5c0");
    });
    let files = files.without("0.0.hds").with("表0.hds", vec![1; 3072]);
    assert_reads_as(&disk(&files, NAME), &blocks([1, 5, 4, 6]));
}

#[test]
fn a_size_that_is_too_small_loses_no_part_and_is_shown_with_the_geometry() {
    let stated = "<Disk_size>7</Disk_size><Heads>2</Heads><LogicSectorSize>4096</LogicSectorSize>";
    let evidence = replaced("<Disk_size>12</Disk_size>", stated).evidence(NAME).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &blocks([1, 5, 4, 6]));
    assert!(has_finding(&evidence, "do not add up"));
    assert_eq!(evidence.layers()[0].properties().get("geometry").unwrap().to_string(), "heads: 2");
    assert_eq!(evidence.images()[0].sector_size(), Some(4096));
}

#[test]
fn a_file_that_was_in_use_is_read_and_said_to_be() {
    let files = bundle().edited("0.2.hds", |it| put(it, 44, "Ynot"));
    assert!(has_finding(&files.evidence(NAME).unwrap(), "0.2.hds was not closed cleanly"));
    assert_reads_as(&disk(&files, NAME), &blocks([1, 5, 4, 6]));
}

#[test]
fn a_descriptor_costs_what_is_written_in_it() {
    let cost = Cost::default();
    let padded = cost.watch(with_long_hole(bundle(), NAME));
    assert_reads_as(&disk(&padded, NAME), &blocks([1, 5, 4, 6]));
    assert!(cost.take().1 < MODEST);

    let top = format!("<Snapshots><TopGUID>{}</TopGUID>", "a".repeat(9000));
    assert_refused(&replaced("<Snapshots>", &top), NAME, ErrorKind::Corrupt, "9000 characters");
    let unclosed = replaced("<Snapshots>", &format!("<Snapshots><{}>", "a".repeat(9000)));
    assert!(unclosed.evidence(NAME).unwrap_err().to_string().len() < 400);
    let doubled = replaced("1.2.hds", "./0.2.HDS").evidence(NAME).unwrap();
    assert!(has_finding(&doubled, "0.2.hds is listed for two parts"));
}
