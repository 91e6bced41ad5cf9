use sondage::{ErrorKind, Evidence, Limit, OpenOptions, Source, Value};

use crate::common::{Files, open_bytes, sample, withstands_damage};
use crate::{assert_extracts_inside, assert_verifies, is_blamed, read};

const ALPHABET: &[u8] = b"!\"#$%&'()*+,-012345689@ABCDEFGHIJKLMNPQRSTUVXYZ[`abcdefhijklmpqr";

fn text() -> String {
    String::from_utf8(sample("archives/two.hqx")).unwrap()
}

fn summed(bytes: &[u8]) -> Vec<u8> {
    [bytes, &crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(bytes).to_be_bytes()].concat()
}

/// `packed` is `data` in the run-length code, and the resource fork is empty.
fn build(name: &str, data: &[u8], packed: &[u8], resource_crc: u8) -> Vec<u8> {
    let len = (data.len() as u32).to_be_bytes();
    let header = [&[name.len() as u8], name.as_bytes(), &[0; 11], &len, &[0; 4]].concat();
    let escaped = |bytes: &[u8]| -> Vec<u8> {
        bytes.iter().flat_map(|it| if *it == 0x90 { vec![0x90, 0] } else { vec![*it] }).collect()
    };
    let crc = escaped(&summed(data)[data.len()..]);
    let bytes = [&escaped(&summed(&header)), packed, &crc, &[0, resource_crc, 0, 0]].concat();
    let digits = bytes.as_chunks().0.iter().flat_map(|&[a, b, c]| {
        [18, 12, 6, 0]
            .map(|shift| ALPHABET[u32::from_be_bytes([0, a, b, c]) as usize >> shift & 63])
    });
    let banner = b"(This file must be converted with BinHex 4.0)\n:";
    banner.iter().copied().chain(digits).chain(*b":\n").collect()
}

#[track_caller]
fn assert_holds_both(evidence: &Evidence) {
    let first = evidence.entry("/Résumé").unwrap();
    assert!(first.read().unwrap() == sample("archives/data"));
    assert!(first.stream("rsrc").unwrap().read_to_vec().unwrap() == sample("archives/rsrc"));
    assert_eq!(read(evidence, "/second").unwrap(), b"sherd");
    assert_verifies(evidence);
}

/// The text cut after its tenth and twentieth lines, with mail headers between.
fn parts() -> [String; 3] {
    let text = text();
    let lines: Vec<_> = text.split_inclusive('\n').collect();
    let (start, end) = ("From: a\nSubject: part\n\n---\n", "--- end of part ---\n-- \nsig: x\n");
    [
        format!("{}{end}", lines[..10].concat()),
        format!("{start}{}{end}", lines[10..20].concat()),
        format!("{start}{}", lines[20..].concat()),
    ]
}

#[test]
fn reads_what_macutils_wrote() {
    let evidence = open_bytes(text().into()).unwrap();
    assert_holds_both(&evidence);
    let details = evidence.entry("/Résumé").unwrap().details().unwrap();
    let expected =
        [("finder_type", "TEXT"), ("finder_creator", "ttxt"), ("finder_flags", "0x2000")];
    for (key, value) in expected {
        assert_eq!(details.get(key), Some(&Value::from(value)));
    }
    withstands_damage(&Files::one("a", text().into()), "a", &OpenOptions::new());
}

#[test]
fn a_text_that_was_saved_again_decodes_the_same() {
    let mail =
        format!("From: a\nSubject: (This file must be converted)\n:-)\n\n{}-- \nme: x", text());
    let wide = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let variants: [Vec<u8>; 9] = [
        text().replace(' ', "\u{a0}").into(),
        text().replacen("(This", "(Its banner is lost", 1).into(),
        mail.replace('\n', "\r").into(),
        mail.replace('\n', " \t\r\n  ").into(),
        format!("\u{feff}{}", text()).into(),
        wide(&format!("\u{feff}{mail}"), u16::to_le_bytes),
        wide(&format!("\u{feff}{mail}"), u16::to_be_bytes),
        wide(&mail, u16::to_le_bytes),
        parts().concat().into(),
    ];
    variants.into_iter().for_each(|bytes| assert_holds_both(&open_bytes(bytes).unwrap()));
}

#[test]
fn a_posting_goes_on_in_numbered_files() {
    for names in [["p09.hqx", "p10.hqx", "P11.HQX"], ["é1of3", "é2of3", "é3of3"]] {
        let files = names
            .iter()
            .zip(parts())
            .fold(Files::default(), |all, (name, text)| all.with(name, text.into()));
        assert_holds_both(&files.evidence(names[0]).unwrap());
        let error =
            read(&files.without(names[1]).evidence(names[0]).unwrap(), "/Résumé").unwrap_err();
        assert!(
            error.kind() == ErrorKind::MissingFile && error.to_string().contains(names[1]),
            "{error}"
        );
    }
}

#[test]
fn a_bad_crc_spoils_one_fork() {
    let mut bytes = text().into_bytes();
    bytes[600] = if bytes[600] == b'A' { b'B' } else { b'A' };
    let evidence = open_bytes(bytes).unwrap();
    let error = read(&evidence, "/Résumé").unwrap_err();
    assert!(error.to_string().contains("data fork of Résumé fails its CRC"), "{error}");
    assert!(
        crate::read_stored(&evidence, "/Résumé").unwrap()[..99] == sample("archives/data")[..99]
    );
    assert!(evidence.entry("/Résumé").unwrap().stream("rsrc").unwrap().read_to_vec().is_ok());
    assert_eq!(read(&evidence, "/second").unwrap(), b"sherd");
    assert!(is_blamed(&evidence, "/Résumé") && !is_blamed(&evidence, "/second"));
    assert!(is_blamed(&open_bytes(build("a", b"x", b"x", 1)).unwrap(), "/a"));
}

#[test]
fn a_bad_header_spoils_one_file() {
    let mut bytes = build("name", b"x", b"x", 0);
    bytes[52] = b'A';
    let evidence = open_bytes([bytes, text().into()].concat()).unwrap();
    assert_eq!(evidence.walk().filter(Result::is_err).count(), 1);
    assert_eq!(read(&evidence, "/second").unwrap(), b"sherd");
}

#[test]
fn a_run_repeats_an_escaped_marker() {
    let data = b"+\x90\x90\x90\x90\x90";
    let evidence = open_bytes(build("a", data, b"+\x90\x00\x90\x05", 0)).unwrap();
    assert_eq!(read(&evidence, "/a").unwrap(), data);
}

#[test]
fn the_files_share_the_limit() {
    let one = |name| build(name, &[7; 255], b"\x07\x90\xff", 0);
    let options = OpenOptions::new().limit(Limit::DecodedSize, 400);
    let evidence = options.open_source(Source::from_bytes([one("a"), one("b")].concat())).unwrap();
    assert_eq!(read(&evidence, "/a").unwrap(), [7; 255]);
    assert_eq!(read(&evidence, "/b").unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn names_cannot_leave_an_extraction() {
    let texts = ["../x", "..:x", "..", "/x"].map(|name| build(name, b"x", b"x", 0));
    assert_extracts_inside(&open_bytes(texts.concat()).unwrap(), 4);
}
