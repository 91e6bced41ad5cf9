use std::io::Cursor;

use sondage::container::shg::{Action, Shg};

use crate::builder::{Compiler, Help, Picture, hash, longs, shg, words};
use crate::common::{Files, has_finding, open_bytes};
use crate::{damage, errors, read, text};

pub(crate) fn rgb(file: &[u8]) -> Vec<u8> {
    let mut decoder = png::Decoder::new(Cursor::new(file));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut pixels).unwrap();
    pixels
}

fn metafile() -> Picture {
    let record = |function: u16, parameters: Vec<u8>| {
        [longs(&[3 + parameters.len() as u32 / 2]), words(&[function]), parameters].concat()
    };
    let bitmap = [longs(&[40, 1, 1, 24 << 16 | 1]), vec![0; 24], vec![1, 2, 3, 0]].concat();
    let data = [
        words(&[1, 9, 0x300, 0, 0, 0, 0, 0, 0]),
        record(0x20c, words(&[100, 200])),
        record(0x41b, words(&[50, 100, 0, 0])),
        record(0x521, [words(&[4]), b"<a>&".to_vec(), words(&[0, 0])].concat()),
        record(0xf43, [words(&[0x20, 0xcc, 0, 1, 1, 0, 0, 50, 100, 0, 0]), bitmap].concat()),
        record(0, vec![]),
    ];
    Picture { kind: 8, packing: 2, size: (2540, 1270), data: data.concat(), ..Picture::default() }
}

#[test]
fn unpacks_all_four_ways() {
    let bytes = shg(&[0, 1, 2, 3].map(|packing| Picture { packing, ..Picture::small() }));
    let evidence = open_bytes(bytes.clone()).unwrap();
    for number in 1..=4 {
        let pixels = rgb(&read(&evidence, &format!("/{number}.png")));
        assert_eq!(pixels, [255, 0, 0, 0, 0, 255, 0, 0, 255, 0, 0, 255]);
    }
    damage("a.mrb", bytes);
}

#[test]
fn draws_other_depths() {
    let column = Picture { size: (1, 2), ..Picture::default() };
    let bytes = shg(&[
        Picture { kind: 5, bits: 1, data: vec![0x80, 0, 0, 0], ..column.clone() },
        Picture { kind: 6, bits: 24, data: vec![1, 2, 3, 0, 4, 5, 6, 0], ..column.clone() },
        Picture { kind: 6, bits: 16, data: vec![0x1f, 0, 0, 0, 0, 0x7c, 0, 0], ..column },
    ]);
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!(rgb(&read(&evidence, "/1.png")), [255, 255, 255, 0, 0, 0]);
    assert_eq!(rgb(&read(&evidence, "/2.png")), [6, 5, 4, 3, 2, 1]);
    assert_eq!(rgb(&read(&evidence, "/3.png")), [255, 0, 0, 0, 0, 255]);
    damage("a.mrb", bytes);
}

#[test]
fn gives_hotspots_and_placeable_metafiles() {
    let picture = Picture { hotspots: vec![(0xe6, "pit"), (0xc8, "About()")], ..metafile() };
    let files = Files::one("a.shg", shg(std::slice::from_ref(&picture)));
    let shg = Shg::open(&files.input("a.shg")).unwrap();
    let first = shg.pictures().next().unwrap().unwrap();
    let [popup, command] = first.hotspots().flatten().collect::<Vec<_>>()[..] else { panic!() };
    let area = [popup.x(), popup.y(), popup.width(), popup.height()];
    assert_eq!((popup.action(), area), (Action::Popup, [1, 2, 3, 4]));
    let evidence = files.evidence("a.shg").unwrap();
    assert!(crate::property(&evidence, "pictures").contains(&hash("pit").to_string()));
    assert_eq!((command.action(), command.target()), (Action::Macro, "About()"));
    let header = words(&[0xcdd7, 0x9ac6, 0, 0, 0, 200, 100, 200, 0, 0, 0xcdd7 ^ 0x9ac6 ^ 100]);
    assert_eq!(read(&evidence, "/1.wmf"), [header, picture.data].concat());
    damage("a.shg", files.bytes("a.shg"));
}

#[test]
fn bad_hotspots_leave_the_picture_and_those_before_them() {
    let mut bytes =
        shg(&[Picture { hotspots: vec![(0xe6, "a"), (0xe6, "b")], ..Picture::small() }]);
    *bytes.last_mut().unwrap() = b'!';
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!(rgb(&read(&evidence, "/1.png")).len(), 12);
    assert!(has_finding(&evidence, "picture 1: the hotspots"));
    let picture = evidence.layer::<Shg>().unwrap().pictures().next().unwrap().unwrap();
    assert_eq!(picture.contents().unwrap().read_to_vec().unwrap(), read(&evidence, "/1.png"));
    assert_eq!(picture.hotspots().map(|it| it.is_ok()).collect::<Vec<_>>(), [true, false]);

    let mut help = Help::new(Compiler::Hc31);
    help.topic("a", b"A").files.push(("|bm0", bytes));
    let evidence = open_bytes(help.finish()).unwrap();
    assert_eq!(rgb(&read(&evidence, "/pictures/bm0.png")).len(), 12);
    assert!(has_finding(&evidence, "bm0: the hotspots"));
}

#[test]
fn a_help_file_shows_a_metafile_as_svg() {
    let mut help = Help::new(Compiler::Hc31);
    help.topic("a", b"A").files.push(("|bm0", shg(&[Picture { packing: 0, ..metafile() }])));
    let bytes = help.finish();
    let svg = text(&open_bytes(bytes.clone()).unwrap(), "/pictures/bm0.svg");
    assert!(svg.contains(r#"<rect x="0.0" y="0.0" width="48.0" height="24.0""#), "{svg}");
    assert!(svg.contains(">&lt;a&gt;&amp;</text>") && svg.contains("data:image/png;base64,iVBOR"));
    damage("a.hlp", bytes);
}

#[test]
fn missing_pixels_are_an_error_of_one_picture() {
    let evidence =
        open_bytes(shg(&[Picture { size: (2, 50), ..Picture::small() }, Picture::small()]));
    let evidence = evidence.unwrap();
    assert!(errors(&evidence)[0].to_string().contains("8 of 200 bytes"));
    assert_eq!(rgb(&read(&evidence, "/2.png")).len(), 12);
}

#[test]
fn two_letters_do_not_make_a_picture() {
    assert_eq!(open_bytes(b"lpr -P office report.txt\n".repeat(9)).unwrap().format(), "raw");
}
