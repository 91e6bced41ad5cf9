use sondage::container::annotation::Annotations;
use sondage::container::bookmark::Bookmarks;

use crate::builder::{longs, store, string, words};
use crate::common::{Files, has_finding, open_bytes};
use crate::{damage, errors, text};

#[test]
fn reads_annotations() {
    let bytes = store(&[
        ("256!0", b"Caf\xe9\r\nnote".into()),
        ("@LINK", [words(&[2]), longs(&[256, 0, 0, 512, 0, 0])].concat()),
        ("@VERSION", b"\x08bmf\x01\0".into()),
    ]);
    let files = Files::one("renamed", bytes.clone());
    let annotations = Annotations::open(&files.input("renamed")).unwrap();
    let [Ok(note), Err(_)] = annotations.notes().collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!((note.topic_offset(), note.text()), (256, "Café\r\nnote"));
    let evidence = files.evidence("renamed").unwrap();
    assert_eq!((evidence.format(), &*text(&evidence, "/256.txt")), ("annotation", note.text()));
    assert!(has_finding(&evidence, "the note at 512 is missing"));
    damage("a.ann", bytes);
}

#[test]
fn reads_bookmarks() {
    let entries =
        [longs(&[77, 0]), string("Start"), longs(&[99, 0]), string("Two\nlines")].concat();
    let header = [words(&[0x15]), longs(&[0x2ee8_ab6a]), words(&[2, 10 + entries.len() as u16])];
    let bytes =
        store(&[("BAD00000000", vec![1]), ("TEST2ee8ab6a", [header.concat(), entries].concat())]);
    let bookmarks = Bookmarks::open(&Files::one("a", bytes.clone()).input("a")).unwrap();
    let [Ok(first), Ok(_), Err(_)] = bookmarks.bookmarks().collect::<Vec<_>>()[..] else {
        panic!()
    };
    assert_eq!((first.help_file(), first.topic_offset(), first.title()), ("TEST", 77, "Start"));
    assert_eq!(first.help_file_generated().unix_seconds(), 0x2ee8_ab6a);
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!((evidence.format(), errors(&evidence).len()), ("bookmark", 1));
    assert_eq!(text(&evidence, "/TEST2ee8ab6a.txt").lines().count(), 2);
    damage("WINHELP.BMK", bytes);
}

#[test]
fn only_its_name_tells_an_empty_bookmark_file() {
    let format = |name| Files::one(name, store(&[])).evidence(name).unwrap().format();
    assert_eq!((format("winhelp.bmk"), format("a.hlp")), ("bookmark", "winhelp"));
}

#[test]
fn internal_files_that_share_their_bytes_are_limited() {
    let names: Vec<_> = (0..40).map(|number| format!("f{number}")).collect();
    let mut files: Vec<_> = names.iter().map(|name| (&name[..], vec![])).collect();
    files.push(("last", vec![0; 50_000]));
    let mut bytes = store(&files);
    let first = bytes.len() - 50_000 - 41 * 9;
    (0..40)
        .for_each(|index| crate::common::put(&mut bytes, first + index * 9 + 4, longs(&[50_000])));
    let options = sondage::OpenOptions::new().limit(sondage::Limit::DecodedSize, 500_000);
    let evidence = options.open_source(sondage::Source::from_bytes(bytes)).unwrap();
    assert_eq!(crate::read(&evidence, "/internal/f0").len(), 50_000);
    assert!(errors(&evidence).iter().any(|error| error.to_string().contains("overlap")));
}

#[test]
fn rendered_text_holds_no_directive_and_no_forged_line() {
    let note = ("1!0", b"\x1b[2J\rx\r\n".to_vec());
    let notes = open_bytes(store(&[note, ("@LINK", words(&[0])), ("@VERSION", vec![])])).unwrap();
    assert_eq!(text(&notes, "/1.txt"), "␛[2J␍x\r\n");
    let lines = crate::builder::tree("Lz", &[[longs(&[1]), string("One\nTwo\tthree")].concat()]);
    let contents = text(&open_bytes(store(&[("|CntText", lines)])).unwrap(), "/contents.txt");
    assert_eq!((contents.lines().count(), contents.contains('\t')), (1, false));
}
