//! LVM2.

use sondage::{ErrorKind, Evidence, Job, Limit, Source, Verdict};

use crate::common::{assert_reads_as, has_finding, open_bytes, put, sha256};
use crate::{Set, ewf_builder, partitioned, read, with};

const AREA: usize = 4096;
const EXTENT: usize = 64 << 10;

fn group(name: &str) -> Set {
    Set::new(&format!("lvm-{name}"))
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(!0xf597_a6cf);
    hasher.update(bytes);
    (!hasher.finalize()).to_le_bytes()
}

fn field(member: &[u8], at: usize) -> usize {
    u64::from_le_bytes(member[AREA + at..][..8].try_into().unwrap()) as usize
}

/// Rewrites the text of the first metadata area, so that it wraps around the end of its ring.
fn rewrite(member: &mut [u8], edit: impl FnOnce(&str) -> String) {
    let old = &member[AREA + field(member, 40)..][..field(member, 48)];
    let (text, at) = (edit(str::from_utf8(old).unwrap()), field(member, 32) - 512);
    put(member, AREA + at, &text[..512]);
    put(member, AREA + 512, &text[512..]);
    put(member, AREA + 40, [at, text.len()].map(|it| (it as u64).to_le_bytes()).concat());
    put(member, AREA + 56, checksum(text.as_bytes()));
    let sum = checksum(&member[AREA + 4..][..508]);
    put(member, AREA, sum);
}

/// A sound group with further volumes of one extent, each given by its name and its segment.
fn with_volumes(volumes: &[(String, String)]) -> Evidence {
    let section = |(name, segment): &(String, String)| {
        format!(
            "{name} {{ status = [\"VISIBLE\"] \
             segment1 {{ start_extent = 0 extent_count = 1 {segment} }} }}\n"
        )
    };
    let mut set = group("snapshot");
    let added = format!("logical_volumes {{{}", volumes.iter().map(section).collect::<String>());
    rewrite(&mut set.members[0], |text| text.replace("logical_volumes {", &added));
    let evidence = set.open();
    set.assert_read(&evidence, "");
    evidence
}

fn names(evidence: &Evidence) -> Vec<String> {
    evidence.volumes().iter().map(|volume| volume.name().to_string()).collect()
}

/// RAID 6 is in the sample to be refused.
fn raid() -> Set {
    let mut set = group("raid");
    set.digests.retain(|(path, _)| path != "/raid6");
    set
}

#[test]
fn volumes_read_as_linux_reads_them() {
    for set in [group("plain"), group("snapshot"), group("thin"), raid()] {
        let evidence = set.open();
        set.assert_read(&evidence, "");
        assert!(!evidence.findings().iter().any(|it| it.is_damage()), "{}", set.name);
        for (path, _) in &set.digests {
            assert_reads_as(&evidence.data(path).unwrap(), &read(&evidence, path).unwrap());
        }
    }
    assert_eq!(names(&group("snapshot").open()), ["origin", "before", "overflowed"]);
    assert_eq!(names(&group("thin").open()), ["base", "copy", "outer", "thin"]);
}

#[test]
fn a_member_without_metadata_leads_to_its_group() {
    let set = group("plain");
    set.assert_read(&set.open_only(&[2, 1, 0]), "");
    let error = set.open_only(&[2]).entry("/first").unwrap_err();
    assert!(error.kind() == ErrorKind::MissingFile && error.to_string().contains("--with"));
}

#[test]
fn a_volume_that_lacks_a_disk_names_it_and_gives_the_rest() {
    let set = group("plain");
    let (whole, partial) = (set.open(), set.open_only(&[0]));
    assert_eq!(read(&partial, "/first").unwrap(), read(&whole, "/first").unwrap());
    let start = |it: &Evidence| it.data("/spanned").unwrap().slice(0, 128 << 10).read_to_vec();
    assert_eq!(start(&partial).unwrap(), start(&whole).unwrap());
    let error = read(&partial, "/spanned").unwrap_err();
    assert_eq!((error.kind(), error.range()), (ErrorKind::MissingFile, Some(128 << 10..256 << 10)));
    assert!(["/dev/loop1", "--with"].iter().all(|words| error.to_string().contains(words)));
    let details = partial.entry("/spanned").unwrap().details().unwrap();
    assert!(details.get("missing_disks").unwrap().to_string().contains("/dev/loop1"));
}

#[test]
fn redundant_volumes_outlive_any_one_disk() {
    let mut set = raid();
    set.digests.retain(|(path, _)| path != "/raid0");
    (0..set.members.len()).for_each(|lacking| set.assert_read(&set.open_without(&[lacking]), ""));
}

#[test]
fn a_stale_leg_is_left_out() {
    let set = group("stale");
    let evidence = set.open();
    set.assert_read(&evidence, "");
    assert!(has_finding(&evidence, "raid1_rimage_0 is stale"));
    assert!(has_finding(&evidence, "raid5_rimage_0 is stale"));
}

#[test]
fn verify_compares_the_legs() {
    let verdicts = |set: &Set| -> Vec<_> {
        set.open().layers()[1].verify(&Job::new()).iter().map(|it| it.verdict()).collect()
    };
    let mut set = raid();
    assert_eq!(verdicts(&set), [Verdict::Passed; 8]);
    for sector in set.members[0].chunks_mut(512).filter(|it| it.starts_with(b"old ")) {
        sector[100] ^= 1;
    }
    assert!(verdicts(&set).contains(&Verdict::Failed));
}

#[test]
fn what_cannot_be_read_is_refused_for_its_volume_only() {
    let error = read(&raid().open(), "/raid6").unwrap_err();
    assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("type raid6"));
    let error = read(&group("snapshot").open(), "/overflowed").unwrap_err();
    assert!(error.to_string().contains("invalid"));
}

#[test]
fn the_newest_sound_metadata_counts() {
    let mut set = group("plain");
    let renamed = |text: &str| text.replace("seqno = ", "seqno = 10").replace("first {", "later {");
    rewrite(&mut set.members[1], renamed);
    let evidence = set.open();
    assert!(names(&evidence).contains(&"later".into()) && has_finding(&evidence, "older metadata"));
    for at in [AREA + 56, AREA + 400, AREA + 600] {
        let mut set = set.clone();
        set.members[1][at] ^= 1;
        let evidence = set.open();
        set.assert_read(&evidence, "");
        assert!(has_finding(&evidence, "in the metadata of"));
    }
    set.members[1][1000] ^= 1;
    assert!(has_finding(&set.open(), "the label of"));
}

#[test]
fn volumes_in_each_other_are_bounded() {
    let mirror = |name: String, leg: String, count: usize| {
        (name, format!("type = \"mirror\" mirrors = [{}]", format!("\"{leg}\", 0,").repeat(count)))
    };
    let chain = |len: usize, legs: usize| -> Vec<_> {
        let below = |index| if index == 0 { "origin".into() } else { format!("v{}", index - 1) };
        (0..len).map(|index| mirror(format!("v{index}"), below(index), legs)).collect()
    };
    assert!(read(&with_volumes(&chain(3, 2)), "/v2").unwrap().starts_with(b"old 0"));
    let looped = vec![mirror("v0".into(), "v0".into(), 1)];
    for (volumes, path) in [(looped, "/v0"), (chain(300, 1), "/v299"), (chain(4, 40), "/v3")] {
        assert_eq!(read(&with_volumes(&volumes), path).unwrap_err().kind(), ErrorKind::Corrupt);
    }
}

#[test]
fn an_interrupted_move_is_read_from_the_place_that_has_all_of_a_segment() {
    let origin = read(&group("snapshot").open(), "/origin").unwrap();
    let moving = |moved: [usize; 2]| {
        let segment = |index: usize| {
            format!(
                "segment{index} {{ start_extent = {} extent_count = 2 type = \"mirror\" \
                 extents_moved = {} mirrors = [\"origin\", 0, \"origin\", 2] }}\n",
                2 * index,
                moved[index]
            )
        };
        let added = format!(
            "logical_volumes {{ v {{ status = [\"VISIBLE\"] {}{} }}",
            segment(0),
            segment(1)
        );
        let mut set = group("snapshot");
        rewrite(&mut set.members[0], |text| text.replace("logical_volumes {", &added));
        read(&set.open(), "/v")
    };
    let (old, new) = (&origin[..2 * EXTENT], &origin[2 * EXTENT..4 * EXTENT]);
    for (moved, places) in [([1, 0], [old, old]), ([2, 1], [new, old]), ([2, 2], [new, new])] {
        assert!(moving(moved).unwrap() == places.concat(), "{moved:?}");
    }
}

#[test]
fn the_target_of_an_unfinished_move_does_not_stand_in_for_its_source() {
    let segment = r#"type = "mirror" extents_moved = 0 mirrors = ["pv0", 9999, "origin", 0]"#;
    assert!(read(&with_volumes(&[("v".into(), segment.into())]), "/v").is_err());
}

#[test]
fn a_snapshot_that_is_being_merged_is_listed() {
    // LVM hides a snapshot from the moment at which its merge is asked for.
    let hidden = |text: &str, name: &str| {
        let (before, after) = text.split_at(text.find(&format!("\n{name} {{")).unwrap());
        before.to_owned() + &after.replacen(", \"VISIBLE\"", "", 1)
    };
    for (name, volume, old, new, words) in [
        ("snapshot", "snapshot0", "cow_store = \"before", "merging_store = \"before", "before"),
        ("thin", "copy", "\norigin = ", "\nmerge = \"thin\" origin = ", "copy"),
    ] {
        let mut set = group(name);
        let listed = names(&set.open());
        rewrite(&mut set.members[0], |text| hidden(text, volume).replace(old, new));
        let evidence = set.open();
        assert_eq!(names(&evidence), listed);
        set.assert_read(&evidence, "");
        assert!(has_finding(&evidence, &format!("{words} was being merged into")));
    }
}

#[test]
fn a_volume_may_have_the_name_that_the_metadata_gives_a_disk() {
    let mut set = group("thin");
    let renamed = |text: &str| text.replace("\nbase {", "\npv0 {").replace("\"base\"", "\"pv0\"");
    rewrite(&mut set.members[0], renamed);
    set.digests.iter_mut().for_each(|(path, _)| *path = path.replace("base", "pv0"));
    set.assert_read(&set.open(), "");
}

#[test]
fn a_degraded_mirror_that_was_not_in_step_has_a_finding() {
    let mut set = raid();
    for member in &mut set.members {
        member
            .chunks_mut(512)
            .filter(|it| it.starts_with(b"DmRd"))
            .for_each(|it| put(it, 40, [0; 8]));
    }
    assert!(!has_finding(&set.open(), "not clean"));
    let words = "the array of raid1_rimage_0 is degraded and was not clean";
    assert!(
        (0..set.members.len()).any(|lacking| has_finding(&set.open_without(&[lacking]), words))
    );
}

#[test]
fn metadata_is_bounded() {
    let mut set = group("snapshot");
    for limit in [Limit::TableSize, Limit::Volumes] {
        let evidence = with(&[]).limit(limit, 3).open_with(set.files(), "0").unwrap();
        assert_eq!(evidence.entry("/origin").unwrap_err().kind(), ErrorKind::Limit);
    }
    rewrite(&mut set.members[0], |_| "a{".repeat(50_000));
    assert!(set.open().entry("/origin").unwrap_err().to_string().contains("too deeply"));
}

#[test]
fn a_damaged_node_of_a_thin_pool_is_an_error() {
    let mut set = group("thin");
    let metadata = (192 + 24 * 64) << 10;
    set.members[0][metadata..][4096..2 << 20].chunks_mut(4096).for_each(|block| block[4000] ^= 1);
    assert!(read(&set.open(), "/thin").unwrap_err().to_string().contains("wrong checksum"));
}

#[test]
fn extents_that_no_volume_has_are_unallocated() {
    assert_eq!(group("snapshot").open().unallocated().unwrap().len(), (61 - 50) << 16);
}

#[test]
fn each_group_of_a_disk_shows_once_under_its_first_member() {
    let (a, b) = (group("plain"), group("snapshot"));
    let disk = partitioned(&[&a.members[2], &b.members[0], &a.members[0], &a.members[1]]);
    let evidence = open_bytes(disk).unwrap();
    a.assert_read(&evidence, "/p1");
    b.assert_read(&evidence, "/p2");
    assert!(evidence.entry("/p3/first").unwrap_err().to_string().contains("/p1/"));
    assert_eq!(evidence.walk().flatten().filter(|it| it.path().ends_with("/first")).count(), 1);
}

#[test]
fn an_array_is_found_in_logical_volumes() {
    let set = Set::new("md-on-lvm");
    set.assert_read(&set.open(), "");
}

#[test]
fn luks_in_lvm_on_raid_is_read_from_an_e01() {
    let set = Set::new("luks-in-lvm-on-md");
    let image = ewf_builder::segments(&partitioned(&[&set.members[1]]), 1 << 16);
    let files = image.with("0", set.members[0].clone());
    for (name, further, root) in [("x.E01", "0", "/p1"), ("0", "x.E01", "")] {
        let evidence = with(&[]).with(further).open_with(files.clone(), name).unwrap();
        set.assert_read(&evidence, root);
        assert!(!has_finding(&evidence, "lacks"));
    }
    let alone = with(&[]).open_source(Source::from_bytes(set.members[0].clone())).unwrap();
    assert_eq!(sha256(&read(&alone, "/locked/").unwrap()), set.digests[0].1);
}

#[test]
fn groups_withstand_damage() {
    ["plain", "stale", "snapshot", "thin"].iter().for_each(|name| group(name).withstands_damage());
}
