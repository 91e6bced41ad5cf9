//! Names, times, errors and code pages.

use std::collections::HashMap;

use sondage::{CodePage, Error, ErrorKind, LinkTarget, Name, OpenOptions, Timestamp, Zone};

#[test]
fn names_print_reversibly_and_never_alike() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut bytes_seen, mut units_seen) = (HashMap::new(), HashMap::new());
    for _ in 0..20_000 {
        let len = random.usize(..6);
        let bytes: Vec<u8> = (0..len)
            .map(|_| *random.choice(b"\\x2e./\0\n\x7f\xc2\x85\xa9\xed\xa0\x80u{}").unwrap())
            .collect();
        let pool = [0x5c, 0x78, 0x2e, 0x2f, 0, 0x85, 0xc2, 0xd800, 0xdc00, 0x75, 0x7b, 0x7d];
        let units: Vec<u16> = (0..len).map(|_| random.choice(pool).unwrap()).collect();
        let (narrow, wide) = (Name::from_bytes(&bytes), Name::from_utf16(units.iter().copied()));
        for name in [&narrow, &wide] {
            assert!(!name.as_str().contains(|it: char| it == '/' || it.is_control()), "{name}");
            assert!(!matches!(name.as_str(), "" | "." | ".."));
            assert_eq!(Name::parse(name.as_str()), *name);
        }
        assert_eq!(Name::parse(narrow.as_str()).to_bytes(), bytes);
        assert_eq!(Name::parse(wide.as_str()).to_utf16().unwrap(), units);
        assert_eq!(
            wide.stored(),
            units.iter().flat_map(|unit| unit.to_le_bytes()).collect::<Vec<_>>()
        );
        assert_eq!(*bytes_seen.entry(narrow).or_insert(bytes.clone()), bytes);
        assert_eq!(*units_seen.entry(wide).or_insert(units.clone()), units);
    }
}

#[test]
fn names_and_targets_print_as_the_path_rules_say() {
    assert_eq!(Name::from_utf16([0x61, 0xd800, 0x5c, 0x1b]).as_str(), r"a\u{d800}\\\x1b");
    assert_eq!(Name::from("e\u{301}").as_str(), "e\u{301}");
    assert_eq!(LinkTarget::from(Name::from("../a\\x2f\n")).to_string(), r"../a\\x2f\x0a");
    assert_eq!(LinkTarget::from(Name::from("..")).to_string(), "..");
}

#[test]
fn times_know_their_zone_and_survive_any_value() {
    let clock = Timestamp::from_civil((2020, 2, 29), (23, 30, 0)).unwrap();
    assert_eq!(clock.to_string(), "2020-02-29T23:30:00");
    assert_eq!(clock.in_zone(Zone::Offset(-90)).to_string(), "2020-03-01T01:00:00Z");
    assert_eq!(clock.with_fraction(199, 2).to_string(), "2020-02-29T23:30:01.99");
    assert_eq!(Timestamp::from_civil((2021, 2, 29), (0, 0, 0)), None);
    assert_eq!(Timestamp::from_unix(-11_644_473_600).to_string(), "1601-01-01T00:00:00Z");
    assert_eq!(Timestamp::from_unix(i64::MAX).to_string(), "292277026596-12-04T15:30:07Z");
}

#[test]
fn errors_hold_no_control_character_and_survive_a_trip_through_read() {
    let error = Error::new(ErrorKind::Corrupt, "a\x1b[2Jb\u{9b}").with_range(4..8);
    assert_eq!(error.to_string(), r"a\x1b[2Jb\xc2\x9b (bytes 4 to 7 cannot be read)");
    let back = Error::from(std::io::Error::from(error));
    assert_eq!((back.kind(), back.range()), (ErrorKind::Corrupt, Some(4..8)));
}

#[test]
fn code_pages_are_known_by_number_and_label() {
    let decode = |label: &str, bytes: &[u8]| label.parse::<CodePage>().unwrap().decode(bytes);
    assert_eq!(decode("437", b"\x81"), "ü");
    assert_eq!(decode("windows-1251", b"\xe4\xe0"), "да");
    assert_eq!(decode("GBK", b"\xd6\xd0"), "中");
    assert!("12345".parse::<CodePage>().is_err());
}

#[test]
fn a_password_is_in_no_debug_output() {
    let options = OpenOptions::new().password("s3cret");
    let input = options.input(crate::common::testdata("sample.E01")).unwrap();
    assert_eq!(input.password(), Some("s3cret"));
    assert!(!format!("{options:?} {input:?}").contains("s3cret"));
}
