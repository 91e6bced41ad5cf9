//! Code pages, and text that is stored a little differently than it should be.

use encoding_rs::{BIG5, GBK, WINDOWS_1252, WINDOWS_1253};
use encoding_rs::{EUC_KR, Encoding, SHIFT_JIS, WINDOWS_874, WINDOWS_1250, WINDOWS_1251};
use sondage::{Evidence, OpenOptions, Source};

use crate::builder::{COMPILERS, Compiler, FORMAT, Help, longs, string, words};
use crate::common::{has_finding, open_bytes, put};
use crate::help::{END, font};
use crate::{errors, property, text};

const GREEK: &str = "Η ανασκαφή έφερε στο φως πολλά όστρακα και νομίσματα από το δεύτερο στρώμα.";
const RUSSIAN: &str =
    "В нижнем слое раскопа были найдены черепки, монеты и остатки каменной стены древнего дома.";
const KOREAN: &str =
    "두 번째 층에서 많은 토기 조각과 동전이 발견되었습니다. 자세한 내용은 보고서를 참조하십시오.";
const JAPANESE: &str =
    "二番目の層から多くの土器と硬貨が見つかりました。詳しくはファイルをご覧ください。";
const THAI: &str = "พบเศษภาชนะดินเผาและเหรียญจำนวนมากในชั้นดินที่สอง โปรดดูรายละเอียดในรายงาน";
const CZECH: &str = "Ve druhé vrstvě byly nalezeny střepy, několik mincí a zbytky kamenné zdi. Další \
                     předměty můžete vidět v přiložené zprávě, která obsahuje přesný popis všech nálezů \
                     včetně jejich rozměrů.";
const FRENCH: &str = "La deuxième couche a été fouillée à l’été: on y a trouvé des céramiques brisées, \
                      des pièces usées, un château écroulé, une fenêtre près de l’entrée, déjà décrite \
                      où ça gêne, et même un cœur doré très abîmé.";

/// A title, and a paragraph in each of two faces, of which the second has the character set.
fn build(lcid: Option<u16>, charset: u8, encoding: &'static Encoding, parts: [&str; 3]) -> Vec<u8> {
    let mut help = Help::new(if lcid.is_some() { Compiler::Hcw } else { Compiler::Hc31 });
    help.faces = vec!["Plain", "Marked"];
    if let Some(lcid) = lcid {
        help.records.extend([(9, words(&[0, 0, 0, 0, lcid])), (11, vec![0, charset])]);
    }
    let [title, plain, marked] = parts.map(|part| encoding.encode(part).0);
    help.topic("a", &title).paragraph(&[(&plain, END), (b"", &font(1)), (&marked, END)]);
    help.finish()
}

fn assert_reads(evidence: &Evidence, [title, plain, marked]: [&str; 3], code_page: &str) {
    assert_eq!(text(evidence, "/topics/0001.txt"), format!("{title}\n\n{plain}\n{marked}\n"));
    let shown = ["code_page", "code_page_source"].map(|key| property(evidence, key)).join(" ");
    assert_eq!(shown, code_page);
}

#[test]
fn text_with_no_stored_code_page_is_detected_with_a_note() {
    let cases = [
        (WINDOWS_1253, GREEK, 1253),
        (WINDOWS_1251, RUSSIAN, 1251),
        (EUC_KR, KOREAN, 949),
        (SHIFT_JIS, JAPANESE, 932),
        (GBK, "在第二层发现了许多陶片和硬币，详细内容请参阅发掘报告。", 936),
        (BIG5, "在第二層發現了許多陶片和硬幣，詳細內容請參閱發掘報告。", 950),
        (WINDOWS_874, THAI, 874),
        (WINDOWS_1250, CZECH, 1250),
    ];
    for (encoding, sentence, number) in cases {
        for lcid in [None, Some(0x409)] {
            let evidence = open_bytes(build(lcid, 0, encoding, [sentence; 3])).unwrap();
            assert_reads(&evidence, [sentence; 3], &format!("{number} guessed"));
            assert!(has_finding(&evidence, "--code-page"));
        }
    }
}

#[test]
fn western_text_stays_western_and_too_little_of_another_script_gets_a_note() {
    for parts in [[FRENCH; 3], ["Windows®", "don’t “do” ———", "©"]] {
        for (lcid, charset, source) in [(None, 0, "guessed"), (Some(0x409), 0xee, "stored")] {
            let parts = [parts[0], parts[1], "x"];
            let evidence = open_bytes(build(lcid, charset, WINDOWS_1252, parts)).unwrap();
            assert_reads(&evidence, parts, &format!("1252 {source}"));
            assert_eq!(evidence.findings(), []);
        }
    }
    let evidence = open_bytes(build(Some(0x419), 0, WINDOWS_1252, ["a", "inglés", "b"])).unwrap();
    assert!(has_finding(&evidence, "does not look like code page 1251"));
    let evidence = open_bytes(build(None, 0, WINDOWS_1253, ["a", "στρώμα", "b"])).unwrap();
    assert!(
        has_finding(&evidence, "does not look Western") && has_finding(&evidence, "--code-page")
    );
}

#[test]
fn the_text_is_weighed_against_its_face_and_its_locale() {
    let cases = [
        (
            0x409,
            0x80,
            WINDOWS_1252,
            ["Año", "número", "cristal líquido, del inglés"],
            "1252 stored",
        ),
        (0x409, 0x80, WINDOWS_1252, ["Help", "text", "© don’t"], "1252 stored"),
        (0x412, 0x80, EUC_KR, ["층", KOREAN, "토기"], "949 stored"),
        (0x409, 0x80, EUC_KR, [KOREAN; 3], "949 guessed"),
        (0x411, 0x80, EUC_KR, [KOREAN; 3], "949 guessed"),
        (0x411, 0x80, WINDOWS_1252, [FRENCH; 3], "1252 guessed"),
        (0x409, 0xde, WINDOWS_874, ["ชั้นดิน", "เหรียญ", "x"], "874 stored"),
        (0x409, 0x80, SHIFT_JIS, ["Help", "text", "ファイル"], "932 stored"),
        (0x419, 0, WINDOWS_1251, ["Help", "don’t", "ОК"], "1251 stored"),
    ];
    for (lcid, charset, encoding, parts, code_page) in cases {
        assert_reads(
            &open_bytes(build(Some(lcid), charset, encoding, parts)).unwrap(),
            parts,
            code_page,
        );
    }
}

#[test]
fn a_chosen_code_page_always_wins() {
    for (lcid, charset) in [(0x419, 0xcc), (0x411, 0x80), (0x409, 0)] {
        let bytes = build(Some(lcid), charset, WINDOWS_1251, [RUSSIAN; 3]);
        let options = OpenOptions::new().code_page("1253".parse().unwrap());
        let evidence = options.open_source(Source::from_bytes(bytes)).unwrap();
        let misread = WINDOWS_1253.decode(&WINDOWS_1251.encode(RUSSIAN).0).0.into_owned();
        assert_reads(&evidence, [&misread; 3], "1253 chosen");
        assert_eq!(evidence.findings(), []);
    }
}

#[test]
fn a_last_topic_needs_no_closing_header() {
    for compiler in COMPILERS {
        let mut help = Help::new(compiler);
        help.topic("a", b"A").paragraph(&[(b"first", END)]);
        help.is_closed = false;
        let evidence = open_bytes(help.finish()).unwrap();
        assert_eq!(text(&evidence, "/topics/0001.txt"), "A\n\nfirst\n");
        assert!(errors(&evidence).is_empty() && evidence.findings().is_empty());
    }
}

#[test]
fn a_chain_that_ends_before_its_data_is_still_damage() {
    let mut help = Help::new(Compiler::Hc31);
    help.topic("a", b"A").paragraph(&[(b"first", END)]);
    put(&mut help.links, help.last_link + 12, longs(&[!0]));
    help.topic("b", b"B").paragraph(&[(b"second", END)]);
    assert!(errors(&open_bytes(help.finish()).unwrap())[0].to_string().contains("ends early"));
}

#[test]
fn packed_text_that_is_shorter_than_stated_is_kept_with_a_note() {
    for compiler in [Compiler::Hc31, Compiler::Hcw] {
        let mut help = Help::new(compiler);
        help.topic("a", b"A").record(
            0x20,
            &[&FORMAT[..], &[0x82, 0xff]].concat(),
            b"stratum stratum\0\0",
        );
        put(&mut help.links, help.last_link + 4, longs(&[40]));
        let evidence = open_bytes(help.finish()).unwrap();
        assert_eq!(text(&evidence, "/topics/0001.txt"), "A\n\nstratum stratum\n");
        assert!(
            has_finding(&evidence, "shorter than stated") && !evidence.findings()[0].is_damage()
        );
    }
}

#[test]
fn carriage_returns_do_not_show() {
    let mut help = Help::new(Compiler::Hcw);
    help.records.push((2, string("Ours\r\nalone")));
    help.topic("a", b"Title\r").paragraph(&[(b"\rone\rtwo\r three\r\r", END)]);
    let evidence = open_bytes(help.finish()).unwrap();
    assert_eq!(text(&evidence, "/topics/0001.txt"), "Title\n\none two three\n");
    assert!(!text(&evidence, "/index.html").contains(['\r', '␍']));
}
