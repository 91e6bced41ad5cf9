//! Metafiles as SVG.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sondage::{OpenOptions, Source};

use crate::builder::{Compiler, Help, Picture, longs, shg, words};
use crate::common::open_bytes;
use crate::help::{check_links, object};
use crate::pictures::rgb;
use crate::{damage, read, text};

fn record(function: u16, parameters: &[u8]) -> Vec<u8> {
    [&longs(&[3 + parameters.len() as u32 / 2])[..], &words(&[function]), parameters].concat()
}

fn of_words(function: u16, parameters: &[u16]) -> Vec<u8> {
    record(function, &words(parameters))
}

/// Its 96 units each way are a pixel each.
fn picture(records: &[Vec<u8>]) -> Vec<u8> {
    let start = [words(&[1, 9, 0x300, 0, 0, 0, 0, 0, 0]), of_words(0x20c, &[96, 96])];
    let data = [&start[..], records, &[record(0, &[])]].concat().concat();
    shg(&[Picture { kind: 8, size: (2540, 2540), data, ..Picture::default() }])
}

/// Of a metafile that has nothing to skip.
fn svg(records: &[Vec<u8>]) -> String {
    let evidence = open_bytes(picture(records)).unwrap();
    let details = evidence.entry("/1.svg").unwrap().details().unwrap();
    assert_eq!(details.get("skipped_records").unwrap().as_u64(), Some(0));
    damage("a.shg", picture(records));
    text(&evidence, "/1.svg")
}

fn assert_has(svg: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(svg.contains(part), "{part} is not in {svg}"));
}

/// Makes a font, writes two bytes in it at 10, 20, and deletes it.
fn in_font(face: &str, charset: u8, escapement: u16, text: &[u8; 2]) -> Vec<u8> {
    let fields = [words(&[!9, 0, escapement, 0, 400]), vec![0, 0, 0, charset, 0, 0, 0, 0]];
    let font = record(0x2fb, &[fields.concat(), format!("{face:\0<32}").into()].concat());
    let out = record(0x521, &[&words(&[2])[..], text, &words(&[20, 10])].concat());
    [font, of_words(0x12d, &[0]), out, of_words(0x1f0, &[0])].concat()
}

#[test]
fn text_is_read_as_its_font_says() {
    let records = [
        in_font("Symbol", 2, 0, b"a\xe6"),
        in_font("WingDings", 2, 0, b"\xfc\x81"),
        in_font("Arial Cyr", 0xcc, 0, b"\xe4\xe0"),
        in_font("\"><a", 0, 900, b"<&"),
        record(0xa32, &[words(&[20, 10, 2, 0]), b"xy".into(), words(&[30, 5])].concat()),
    ];
    let turned = r#"transform="rotate(-90.0 10.0,20.0)""#;
    assert_has(
        &svg(&records),
        &[">α⎛<", ">✓①<", ">да<", ">&lt;&amp;<", turned, r#"x="10.0 40.0""#],
    );
    assert!(!svg(&records).contains("<a"));
    let chosen = OpenOptions::new().code_page("1253".parse().unwrap());
    let evidence = chosen.open_source(Source::from_bytes(picture(&records))).unwrap();
    assert_has(&text(&evidence, "/1.svg"), &[">α⎛<", ">δΰ<"]);
}

#[test]
fn a_scaled_viewport_and_a_clip_hold_until_the_state_is_restored() {
    let square = of_words(0x41b, &[40, 40, 0, 0]);
    let (scale, clip) = (of_words(0x412, &[4, 1, 2, 1]), of_words(0x416, &[9, 8, 0, 0]));
    let svg =
        svg(&[record(0x1e, &[]), clip, scale, square.clone(), of_words(0x127, &[!0]), square]);
    let (inside, after) = svg.split_once("</g>").unwrap();
    assert_has(
        inside,
        &[r#"width="8.0" height="9.0"/></clipPath>"#, r#"width="20.0" height="10.0""#],
    );
    assert_has(after, &[r#"width="40.0" height="40.0""#]);
}

#[test]
fn draws_blocks_of_the_brush_and_arcs() {
    // From three o'clock to twelve, and for the chord from twelve on to three.
    let (quarter, rest) = ([0, 20, 20, 90, 40, 40, 0, 0], [20, 90, 0, 20, 40, 40, 0, 0]);
    let svg = svg(&[
        of_words(0x2fc, &[0, 0x00ff, 0, 0]),
        of_words(0x12d, &[0]),
        of_words(0x61d, &[0x21, 0xf0, 4, 3, 2, 1]),
        of_words(0x61d, &[0x42, 0, 8, 7, 6, 5]),
        of_words(0x817, &quarter),
        of_words(0x81a, &quarter),
        of_words(0x830, &rest),
    ]);
    let parts = [
        r##"<rect x="1.0" y="2.0" width="3.0" height="4.0" fill="#ff0000"/>"##,
        r##"<rect x="5.0" y="6.0" width="7.0" height="8.0" fill="#000000"/>"##,
        r##"d="M40.0,20.0A20.0,20.0 0 0 0 20.0,0.0" stroke="#000000" stroke-width="1.0" fill="none""##,
        r#"d="M40.0,20.0A20.0,20.0 0 0 0 20.0,0.0L20.0,20.0Z""#,
        r#"d="M20.0,0.0A20.0,20.0 0 0 0 5.9,34.1A20.0,20.0 0 0 0 40.0,20.0Z""#,
    ];
    assert_has(&svg, &parts);
}

#[test]
fn the_page_tells_of_skipped_records_and_links_to_the_metafile() {
    let mut help = Help::new(Compiler::Hc31);
    let [first, second] = [0, 1].map(|number| object(3, &words(&[0, number])));
    help.topic("a", b"A").paragraph(&[(b"", &[0xe3, 17, 0, 0, 0]), (b"", &first), (b"", &second)]);
    let (flood_fill, cut_short) = (of_words(0x419, &[0; 4]), of_words(0x41b, &[1]));
    help.files.extend([("|bm0", picture(&[])), ("|bm1", picture(&[flood_fill, cut_short]))]);
    let evidence = open_bytes(help.finish()).unwrap();
    let page = text(&evidence, "/topics/0001.html");
    assert_has(
        &page,
        &[r#"</a><a class="absent" href="../pictures/bm1.wmf">"#, "skipped records: 2"],
    );
    assert!(!page.contains("bm0.wmf"));
    check_links(&evidence);
}

#[test]
fn bitmaps_with_run_lengths_are_drawn_in_metafiles_and_in_baggage() {
    for (bits, method, runs) in [(8, 1, [1, 1, 1, 0, 0, 1]), (4, 2, [2, 0x10, 0, 0, 0, 1])] {
        let header = longs(&[40, 2, 1, bits << 16 | 1, method, 6, 0, 0, 2, 0]);
        let bitmap = [&header[..], &[1, 2, 3, 0, 4, 5, 6, 0], &runs].concat();
        let place = words(&[0x20, 0xcc, 0, 1, 2, 0, 0, 50, 100, 0, 0]);
        let svg = svg(&[record(0xf43, &[place, bitmap.clone()].concat())]);
        let png = svg.split("base64,").nth(1).unwrap().split('"').next().unwrap();
        assert_eq!(rgb(&STANDARD.decode(png).unwrap()), [6, 5, 4, 3, 2, 1]);

        let mut help = Help::new(Compiler::MediaView);
        let file = [b"BM".to_vec(), longs(&[68, 0, 62]), bitmap].concat();
        help.topic("a", b"A").files.push(("LOGO.BMP", file));
        let bytes = help.finish();
        let png = read(&open_bytes(bytes.clone()).unwrap(), "/pictures/LOGO.BMP.png");
        assert_eq!(rgb(&png), [6, 5, 4, 3, 2, 1]);
        damage("a.mvb", bytes);
    }
}
