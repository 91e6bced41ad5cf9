//! UDF: volumes from mkudffs and genisoimage, and the choice between the sides of a bridge disc.

#[path = "../common/mod.rs"]
mod common;

mod build;
mod built;

use common::{
    Files, assert_holds_manifest, has_finding, open_bytes, put, sample, withstands_damage,
};
use sondage::{Evidence, Job, OpenOptions, Source, Value, Zone};

const SECTOR: usize = 2048;
const MANIFEST: &str = "udf/bridge.manifest";

fn bridge() -> Vec<u8> {
    sample("udf/bridge.iso")
}

fn shown(evidence: &Evidence) -> &'static str {
    evidence.layers().last().unwrap().format()
}

fn partitioned(mut bytes: Vec<u8>, first: u32, sectors: u32) -> Vec<u8> {
    put(&mut bytes, 446, build::words(&[0x80, 0x83, first, sectors]));
    put(&mut bytes, 510, [0x55, 0xaa]);
    bytes
}

#[test]
fn every_layout_of_mkudffs_opens_and_verifies() {
    let names = [
        "102-512",
        "150-1024-table",
        "200-chained",
        "150-sparable",
        "201-sparable",
        "150-virtual",
        "201-virtual-closed",
        "260-virtual",
    ];
    for name in names {
        let files = Files::one("disc", sample(&format!("udf/{name}.img")));
        let evidence = files.evidence("disc").unwrap();
        let properties = evidence.layers().last().unwrap().properties();
        let text = |key| properties.get(key).and_then(Value::as_str).unwrap();
        assert_eq!(
            (text("label"), &text("revision").replace('.', "")[..]),
            ("Étiquette Ω", &name[..3])
        );
        let root = evidence.entry("/").unwrap().node().clone();
        assert_eq!(
            (root.uid(), root.gid(), root.mode()),
            (Some(70_000), Some(80_000), Some(0o751)),
            "{name}"
        );
        assert_eq!(evidence.walk().deleted(true).count(), 0, "{name}");
        assert!(Job::new().verify(&evidence, &[]).unwrap().passed(), "{name}");
        withstands_damage(&files, "disc", &OpenOptions::new());
    }
}

#[test]
fn a_volume_with_large_blocks_opens_behind_its_own_table() {
    let evidence = open_bytes(sample("udf/201-4096-mbr.img")).unwrap();
    let report = Job::new().verify(&evidence, &[]).unwrap();
    assert!(report.passed() && report.checks().iter().any(|it| it.format() == "udf"));
}

#[test]
fn a_bridge_shows_udf_and_names_its_other_side() {
    let evidence = open_bytes(bridge()).unwrap();
    assert_holds_manifest(&evidence, "/", MANIFEST);
    assert!(
        has_finding(&evidence, "can list other files")
            && has_finding(&evidence, "--format iso9660")
    );
    let time = evidence.entry("/long").unwrap().node().times().modified.unwrap();
    assert_eq!((time.unix_seconds(), time.zone()), (1_614_834_367, Zone::Offset(-300)));
    assert!(Job::new().verify(&evidence, &[]).unwrap().passed());
    let other =
        OpenOptions::new().format("iso9660").open_source(Source::from_bytes(bridge())).unwrap();
    assert!(other.entry("/README.TXT").is_ok() && other.entry("/LONG").is_err());
    withstands_damage(&Files::one("disc", bridge()), "disc", &OpenOptions::new());
}

#[test]
fn a_bridge_whose_udf_is_lost_shows_iso_9660() {
    let root = open_bytes(bridge()).unwrap().entry("/").unwrap().node().id() as usize;
    // The partition begins after the anchor, with the file set descriptor.
    for block in [0, root] {
        let mut bytes = bridge();
        bytes[(257 + block) * SECTOR + 60] ^= 1;
        let evidence = open_bytes(bytes).unwrap();
        assert!(shown(&evidence) == "iso9660" && has_finding(&evidence, "read as iso9660 instead"));
    }
}

#[test]
fn a_table_that_only_boots_does_not_hide_a_bridge() {
    let sectors = bridge().len() as u32 / 512;
    let evidence = open_bytes(partitioned(bridge(), 1, sectors - 1)).unwrap();
    assert_holds_manifest(&evidence, "/", MANIFEST);
}

#[test]
fn a_leftover_does_not_win() {
    let evidence = open_bytes(partitioned(sample("udf/102-512.img"), 600, 600)).unwrap();
    assert!(evidence.entry("/p1").is_ok() && has_finding(&evidence, "--format udf"));

    let (mut stick, newer) = (sample("udf/201-sparable.img"), sample("squashfs/xz.sqfs"));
    put(&mut stick, 0, newer);
    let evidence = open_bytes(stick).unwrap();
    assert!(shown(&evidence) == "squashfs" && has_finding(&evidence, "--format udf"));
}

#[test]
fn the_last_session_that_a_cue_sheet_states_is_shown() {
    let mut bytes = bridge();
    bytes.resize(1024 * SECTOR, 0);
    bytes.extend(sample("udf/201-session.img"));
    let sheet = "FILE \"disc.bin\" BINARY\nREM SESSION 01\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00\n\
                 REM SESSION 02\nTRACK 02 MODE1/2048\nINDEX 01 00:13:49\n";
    let files = Files::one("disc.bin", bytes).with("disc.cue", sheet.into());
    let last = files.evidence("disc.cue").unwrap();
    assert!(has_finding(&last, "session 2 of 2"));
    assert_eq!(last.entry("/").unwrap().node().uid(), Some(70_000));
    let first = OpenOptions::new().snapshot("1").open_with(files, "disc.cue").unwrap();
    assert_holds_manifest(&first, "/", MANIFEST);
}
