//! Pieces whose names other files have, too.

use crate::common::{Files, has_finding};
use crate::{FIND, disk, read};

fn split(bytes: &[u8], names: &[String]) -> Files {
    let pieces = names.iter().zip(bytes.chunks(bytes.len().div_ceil(names.len())));
    pieces.fold(Files::default(), |files, (name, piece)| files.with(name, piece.to_vec()))
}

fn named(names: [&str; 3]) -> [String; 3] {
    names.map(Into::into)
}

#[test]
fn they_are_joined_where_a_table_or_volume_goes_on() {
    let series = [["xaa", "xab", "xac"], ["x00", "x01", "x02"], ["disk.1", "disk.2", "disk.3"]];
    for (name, path) in [("stick", "/p1"), ("hidden", "/p3"), ("own-slot", ""), ("boot-bios", "")] {
        for names in series {
            let evidence = split(&disk(name), &named(names)).evidence(names[0]).unwrap();
            assert!(evidence.media().unwrap().read_to_vec().unwrap() == disk(name), "{name}");
            assert_eq!(read(&evidence, &format!("{path}/find.txt")), FIND);
        }
    }
}

#[test]
fn numbers_may_widen_as_those_of_split_do() {
    let numbers = (0..90).chain(9000..9005);
    let names: Vec<_> = numbers.map(|number| format!("x{number:02}")).collect();
    let evidence = split(&disk("own-slot"), &names).evidence("x00").unwrap();
    assert!(evidence.media().unwrap().read_to_vec().unwrap() == disk("own-slot"));
}

#[test]
fn other_files_with_such_names_stay_apart() {
    let cut = disk("own-slot")[..1 << 20].to_vec();
    for contents in [b"a line of a log\n".to_vec(), disk("own-slot"), cut] {
        let files = Files::one("syslog.1", contents.clone()).with("syslog.2", contents);
        assert_eq!(files.evidence("syslog.1").unwrap().format(), "raw");
    }
}

#[test]
fn a_likely_next_piece_is_named() {
    let names = named(["disk-part9.img", "disk-part10.img", "disk-part11.img"]);
    let evidence = split(&disk("own-slot"), &names).evidence(&names[0]).unwrap();
    assert!(has_finding(&evidence, "disk-part10.img may be its next piece"));
    let whole = Files::one(&names[0], disk("own-slot")).with(&names[1], vec![0; 512]);
    assert_eq!(whole.evidence(&names[0]).unwrap().findings(), []);
}
