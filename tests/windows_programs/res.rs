use sondage::container::res::Res;
use sondage::{ErrorKind, Limit, Source};

use super::*;
use crate::common::{has_finding, noise, open_bytes, put, sample};

fn app() -> Vec<u8> {
    sample("windows_programs/app.res")
}

fn script(evidence: &Evidence) -> String {
    String::from_utf8(read(evidence, "/resources.rc")).unwrap()
}

fn app_16() -> Vec<u8> {
    let control = [&words(&[1, 2, 3, 4, 7]), &longs(&[0x5000_0001]), &b"\x80OK\0\0"[..]].concat();
    let dialog =
        [&longs(&[0xc0_0000]), &[1][..], &words(&[0, 0, 9, 9]), b"\0\0Caf\xe9\0", &control];
    let mut font = vec![0; 118];
    put(&mut font, 0, [0, 2]);
    put(&mut font, 68, [12]);
    put(&mut font, 105, [118]);
    [
        resource_16(4, 1, b"\0\0\0\0\x90\0File\0\x80\0\x05\0Quit\0"),
        resource_16(5, 2, &dialog.concat()),
        resource_16(6, 2, &[&b"\0\x03one"[..], &[0; 14]].concat()),
        resource_16(7, 1, &[&words(&[1, 3]), &font[..113], b"\0Listed\0"].concat()),
        resource_16(8, 3, &[&font[..], b"Face\0"].concat()),
        resource_16(9, 4, b"\x81\x70\0\x09\0"),
        resource_16(15, 1, b"\x0d\0\x05\0\x02\x80\0ABOUT\0\0\0"),
        version_16(),
    ]
    .concat()
}

#[test]
fn gives_back_the_files_and_statements_that_windres_compiled() {
    let evidence = open_bytes(app()).unwrap();
    for path in ["/icons/1.1033.ico", "/cursors/2.1033.cur", "/bitmaps/______UP.1033.bmp"] {
        let original = sample(&format!("windows_programs/a.{}", &path[path.len() - 3..]));
        assert_eq!(read(&evidence, path), original, "{path}");
    }
    assert!(read(&evidence, "/bitmaps/______UP.1033.png").starts_with(b"\x89PNG"));
    let statements = [
        "      MENUITEM \"One\", 11, GRAYED\n    END\n  END\n  MENUITEM SEPARATOR",
        "POPUP \"Odd\", 20, 0x0, 0x0, 77",
        "CAPTION \"Grüße 世界\"",
        "FONT 9, \"Tahoma\", 700, 1, 2",
        "0x70, 31, VIRTKEY, SHIFT, CONTROL",
        "FILEVERSION 1, 2, 3, 4",
        "LANGUAGE 0x7, 0x1",
    ];
    assert_has(&script(&evidence), &statements);
    let res = evidence.layer::<Res>().unwrap();
    assert_eq!(res.version_string("CompanyName").unwrap().unwrap(), "Trench ©");
    assert_eq!(evidence.findings(), []);
}

#[test]
fn hostile_text_stays_text() {
    let evidence = open_bytes(app()).unwrap();
    let script = script(&evidence);
    assert_eq!(script.lines().filter(|line| line.trim_start().starts_with('#')).count(), 1);
    assert_has(
        &script,
        &[r#""""\n#include ""/etc/passwd""\n?\077/\\""#, r#"L"\xd800\x202e\x0000z"#],
    );
    // A compiler would join a narrow name to the path before it.
    assert!(!script.contains("\n\""));
    assert!(evidence.walk().all(|entry| !entry.unwrap().path().contains("..")));
}

#[test]
fn decodes_16_bit_resources() {
    let evidence = open_bytes(app_16()).unwrap();
    let statements =
        ["MENUITEM \"Quit\", 5", "\"Café\"", "CONTROL \"OK\", 7, 0x80", "0x70, 9, VIRTKEY"];
    assert_has(&script(&evidence), &statements);
    assert_shows(
        &evidence,
        &["face: Face", "face: Listed", "points: 12", "name: ABOUT", "4.1.0.950"],
    );
    assert_eq!(evidence.layer::<Res>().unwrap().string(17).unwrap().unwrap(), "one");
}

/// Five by three, with sixteen colours whose red is their index.
fn with_runs(bits: u32, runs: &[u8]) -> Vec<u8> {
    let header = longs(&[40, 5, 3, bits << 16 | 1, if bits == 8 { 1 } else { 2 }, 0, 0, 0, 16, 0]);
    let palette: Vec<_> = (0..16).map(|index| index << 16).collect();
    resource_16(2, 1, &[&header, &longs(&palette), runs].concat())
}

#[test]
fn bitmaps_with_run_lengths_get_their_png() {
    // A run and literals; a step up and across; a run past the end of its row.
    let rle8 = with_runs(8, &[2, 1, 0, 3, 3, 4, 5, 0, 0, 0, 0, 2, 2, 1, 9, 7, 0, 1]);
    let rle4 = with_runs(4, &[2, 0x11, 0, 3, 0x34, 0x50, 0, 0, 0, 2, 2, 1, 9, 0x77, 0, 1]);
    for file in [rle8, rle4] {
        let png = read(&open_bytes(file.clone()).unwrap(), "/bitmaps/1.png");
        let mut decoder = png::Decoder::new(std::io::Cursor::new(png));
        decoder.set_transformations(png::Transformations::EXPAND);
        let mut pixels = [0; 45];
        decoder.read_info().unwrap().next_frame(&mut pixels).unwrap();
        let reds: Vec<_> = pixels.into_iter().step_by(3).collect();
        assert_eq!(reds, [0, 0, 7, 7, 7, 0, 0, 0, 0, 0, 1, 1, 3, 4, 5]);
        withstands_damage(file);
    }
    let cut = open_bytes(with_runs(8, &[5, 1, 0, 0])).unwrap();
    assert!(has_finding(&cut, "end early") && cut.entry("/bitmaps/1.png").is_err());
    assert!(read(&cut, "/bitmaps/1.bmp").starts_with(b"BM"));
}

#[test]
fn a_bad_resource_spoils_only_itself() {
    let evidence = open_bytes([resource_16(5, 9, b"short"), app_16()].concat()).unwrap();
    assert_has(&script(&evidence), &["\"raw/dialog/9.bin\"", "\"Café\""]);
    assert!(has_finding(&evidence, "raw/dialog/9.bin"));
}

#[test]
fn what_may_lie_behind_a_break_is_not_absent() {
    let bytes = [resource_16(6, 2, b"\0\x03one"), vec![0xff]].concat();
    let res = Res::open(&Source::from_bytes(bytes).into()).unwrap();
    assert_eq!(res.resources().map(|it| it.is_ok()).collect::<Vec<_>>(), [true, false]);
    assert_eq!(res.string(17).unwrap().unwrap(), "one");
    assert!(res.string(99).is_err() && res.version_string("CompanyName").is_err());
}

#[test]
fn only_a_whole_chain_is_taken_for_a_16_bit_file() {
    assert!(!is_claimed([app_16(), vec![0; 512]].concat()));
    assert!(!is_claimed(vec![0; 8000]) && !is_claimed(vec![0xff; 1200]));
    assert!((0..200).all(|seed| !is_claimed(noise(seed, 369))));
}

#[test]
fn decoding_is_bounded_in_total() {
    let menu = resource_16(4, 1, &[&[0; 2004][..], b"\x80\0\0\0\0"].concat());
    let options = OpenOptions::new().limit(Limit::DecodedSize, 300_000);
    let evidence = options.open_source(Source::from_bytes(menu.repeat(5))).unwrap();
    let errors: Vec<_> = evidence.walk().filter_map(Result::err).map(|it| it.kind()).collect();
    assert_eq!(errors, [ErrorKind::Limit; 3]);
}

#[test]
fn survives_damage() {
    [app(), app_16()].into_iter().for_each(withstands_damage);
}
