use flate2::{Compress, Compression, FlushCompress};
use sondage::container::kwaj::Kwaj;
use sondage::container::szdd::Szdd;
use sondage::{ErrorKind, Limit, OpenOptions, Source};

use crate::builder::{counted, longs, lz77, string, tokens, words};
use crate::common::{Files, assert_reads_as, has_finding, noise, open_bytes, put, sample};
use crate::{damage, property, read, text};

fn lines(count: usize) -> Vec<u8> {
    let lines = (1..=count).map(|number| format!("line {number}\n"));
    (" ".repeat(20) + &lines.collect::<String>()).into()
}

fn kwaj(method: u16, flags: u16, extras: &[u8], data: &[u8]) -> Vec<u8> {
    let fields = words(&[method, 14 + extras.len() as u16, flags]);
    [b"KWAJ\x88\xf0\x27\xd1", &fields[..], extras, data].concat()
}

/// All codes of a list are equally long, and the lists are stored in all four forms.
fn lzh(data: &[u8]) -> Vec<u8> {
    let mut bits = Vec::new();
    let mut push =
        |value: usize, count: usize| bits.extend((0..count).rev().map(|it| value >> it & 1));
    push(0x123_000, 24);
    push(4 << 15, 19);
    push(4, 4);
    (1..16).for_each(|_| push(1, 2));
    (0..32).for_each(|_| push(5, 4));
    let tokens = tokens(data, 17);
    for run in tokens.chunk_by(|a, b| a.is_ok() && b.is_ok()).flat_map(|run| run.chunks(32)) {
        match run[0] {
            Err((distance, len)) => push((len - 2) << 12 | distance, 16),
            Ok(_) => {
                push(run.len() - 1, 9);
                run.iter().for_each(|literal| push(literal.unwrap().into(), 8));
            }
        }
    }
    bits.resize(bits.len().next_multiple_of(8), 1);
    bits.chunks(8).map(|byte| byte.iter().fold(0, |all, bit| all << 1 | *bit as u8)).collect()
}

fn mszip(data: &[u8]) -> Vec<u8> {
    let (mut packed, mut window) = (Vec::new(), None);
    for block in data.chunks(32 << 10) {
        let (mut deflater, mut stream) = (Compress::new(Compression::best(), false), Vec::new());
        if let Some(window) = window.replace(block) {
            deflater.set_dictionary(window).unwrap();
        }
        stream.reserve(40 << 10);
        deflater.compress_vec(block, &mut stream, FlushCompress::Finish).unwrap();
        packed.extend(counted(&[b"CK", &stream[..]].concat()));
    }
    [packed, vec![0, 0]].concat()
}

#[test]
fn reads_what_mscompress_wrote() {
    let files = Files::samples("winhelp", &["lines.tx_"]);
    let evidence = files.evidence("lines.tx_").unwrap();
    assert_reads_as(&evidence.media().unwrap(), &lines(3000));
    assert_eq!(read(&evidence, "/lines.tx_"), lines(3000));
    let named = files.clone().edited("lines.tx_", |bytes| bytes[9] = b't');
    assert_eq!(read(&named.evidence("lines.tx_").unwrap(), "/lines.txt"), lines(3000));
    damage("lines.tx_", files.bytes("lines.tx_"));
}

#[test]
fn early_variants_start_elsewhere_in_the_ring() {
    let data = lines(700);
    let headers: [(&[u8], _); 2] =
        [(b"SZDD\x88\xf0\x27\x33B\0", "B"), (b"SZ \x88\xf0\x27\x33\xd1", "QBasic")];
    for (header, mode) in headers {
        let bytes = [header, &longs(&[data.len() as u32]), &lz77(&data, Some(4078))].concat();
        let szdd = Szdd::open(&Files::one("a", bytes.clone()).input("a")).unwrap();
        assert_eq!(szdd.contents().unwrap().read_to_vec().unwrap(), data);
        assert_eq!(property(&open_bytes(bytes.clone()).unwrap(), "mode"), mode);
        damage("a", bytes);
    }
}

#[test]
fn a_short_stream_fails_only_past_its_end() {
    let mut bytes = sample("winhelp/lines.tx_");
    bytes.truncate(bytes.len() / 2);
    let media = open_bytes(bytes).unwrap().media().unwrap();
    assert_eq!(media.slice(0, 5000).read_to_vec().unwrap(), lines(3000)[..5000]);
    assert_eq!(media.read_to_vec().unwrap_err().kind(), ErrorKind::Truncated);
}

#[test]
fn sizes_are_limited_whether_stated_or_not() {
    let mut stated = sample("winhelp/lines.tx_");
    put(&mut stated, 10, longs(&[u32::MAX]));
    for bytes in [stated, kwaj(4, 0, &[], &mszip(&[0; 200_000]))] {
        let source = Source::from_bytes(bytes);
        let evidence = OpenOptions::new().limit(Limit::DecodedSize, 100_000).open_source(source);
        assert_eq!(evidence.unwrap().media().unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[test]
fn reads_all_methods_of_kwaj() {
    let data = [lines(4000), noise(1, 100)].concat();
    let methods = [
        ("none", data.clone()),
        ("xor", data.iter().map(|byte| !byte).collect()),
        ("lzss", lz77(&data, Some(4078))),
        ("lzh", lzh(&data)),
        ("mszip", mszip(&data)),
    ];
    for (number, (method, packed)) in (0..).zip(methods) {
        for (flags, extras) in [(0, vec![]), (1, longs(&[data.len() as u32]))] {
            let files = Files::one("a", kwaj(number, flags, &extras, &packed));
            let kwaj = Kwaj::open(&files.input("a")).unwrap();
            let evidence = files.evidence("a").unwrap();
            assert_eq!(property(&evidence, "compression"), method);
            assert_eq!(has_finding(&evidence, "states no size"), flags == 0);
            assert!(kwaj.contents().unwrap().read_to_vec().unwrap() == data, "{method}");
            damage("a", files.bytes("a"));
        }
    }
}

#[test]
fn a_kwaj_of_no_stated_size_shows_a_cut_within_a_code() {
    let data = b"abcabcabcd";
    let (ring, coded, zipped) = (lz77(data, Some(4078)), lzh(&data[..9]), mszip(data));
    // Within a match, before a literal that is flagged, within a match, and before the end mark.
    for (method, packed, lost) in [(2, &ring, 2), (2, &ring, 1), (3, &coded, 1), (4, &zipped, 2)] {
        let bytes = kwaj(method, 0, &[], &packed[..packed.len() - lost]);
        let media = open_bytes(bytes).unwrap().media().unwrap();
        assert_eq!(media.slice(0, 3).read_to_vec().unwrap(), b"abc");
        assert_eq!(media.read_to_vec().unwrap_err().kind(), ErrorKind::Truncated, "{method}");
    }
}

#[test]
fn kwaj_restores_the_name_and_opens_what_is_inside() {
    let help = sample("winhelp/manual.hlp");
    let fields = [longs(&[help.len() as u32]), words(&[7]), counted(b"??")];
    let extras = [fields.concat(), string("MANUAL"), string("HLP"), counted(b"Disk 1")].concat();
    let evidence = open_bytes(kwaj(4, 0x3f, &extras, &mszip(&help))).unwrap();
    assert_eq!(property(&evidence, "comment"), "Disk 1");
    assert!(text(&evidence, "/MANUAL.HLP/topics/0003.txt").contains("stratum 1."));
    let files = Files::one("SETUP.EX_", kwaj(0, 0x10, &string("EXE"), b"MZ"));
    assert_eq!(read(&files.evidence("SETUP.EX_").unwrap(), "/SETUP.EXE"), b"MZ");
}
