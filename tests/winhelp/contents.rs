//! The `.CNT` file beside a help file, and the copy in a GID.

use sondage::{Evidence, OpenOptions, Source};

use crate::builder::{longs, store, string, tree, words};
use crate::common::{Faulty, Files, has_finding, open_bytes, withstands_damage};
use crate::help::check_links;
use crate::links::with_hotspots;
use crate::{errors, text};

const CNT: &str = ":Base dig.hlp>main\n:Title The <dig>\n; A comment\n1 Слои\n2 A \\= B=two\n\
                   2 Deep\n3 Third=three>side@DIG.HLP ; here\n2 Run=!JI(`',`four');Beep()\n\
                   1 Far=two@other.hlp\n1 Last\n3D view=one\n";
const OUTLINE: &str =
    "[Слои: (0002 A = B) [Deep: (0003 Third) ] (0004 Run) ] Far [Last: (0001 3D view) ]";

fn russian(contents: Vec<u8>) -> Files {
    let mut help = with_hotspots(&[]);
    help.records.push((9, words(&[0, 0, 0, 0, 0x419])));
    Files::one("DIG.HLP", help.finish()).with("dig.cnt", contents)
}

fn in_1251(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1251.encode(text).0.into_owned()
}

/// The tree of the page, with books in square brackets and links in round ones.
fn outline(evidence: &Evidence) -> String {
    check_links(evidence);
    let page = text(evidence, "/contents.html");
    let books =
        page.split("<ul class=\"books\">\n").nth(1).unwrap().split("\n</ul>\n").next().unwrap();
    let lines = books.lines().map(|line| line.split(" <span").next().unwrap());
    let signs = [
        ("<li><details open><summary>", "["),
        ("</summary><ul>", ":"),
        ("</ul></details></li>", "]"),
        ("<li><a href=\"topics/", "("),
        (".html\">", " "),
        ("</a></li>", ")"),
        ("<li>", ""),
    ];
    let all = lines.collect::<Vec<_>>().join(" ");
    signs.iter().fold(all, |all, (tags, sign)| all.replace(tags, sign))
}

#[test]
fn a_contents_file_gives_the_tree_of_books() {
    let files = russian(in_1251(CNT));
    let evidence = files.evidence("DIG.HLP").unwrap();
    assert_eq!(outline(&evidence), OUTLINE);
    assert!(text(&evidence, "/index.html").contains("<h1>The &lt;dig&gt;</h1>"));
    assert!(text(&evidence, "/contents.txt").starts_with("Слои\nA = B\ttwo\n"));
    withstands_damage(&files, "DIG.HLP", &OpenOptions::new());

    let folder = tempfile::tempdir().unwrap();
    files.write_to(folder.path());
    assert_eq!(outline(&sondage::open(folder.path().join("DIG.HLP")).unwrap()), OUTLINE);
    let image = open_bytes(store(&["DIG.HLP", "dig.cnt"].map(|it| (it, files.bytes(it))))).unwrap();
    assert!(text(&image, "/internal/DIG.HLP/contents.txt").starts_with("Слои"));
}

#[test]
fn it_is_read_as_editors_save_it() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms = [
        in_1251(&(CNT.replace('\n', "\r\n") + "\x1a1 junk")),
        in_1251(
            &CNT.replace('\n', " \r\r\t")
                .replace("2 ", "2\t")
                .replace("=t", " = t")
                .replace(":B", ":b"),
        ),
        CNT.into(),
        [CNT.as_bytes(), b"; a stray \xe9"].concat(),
        format!("\u{feff}{}", CNT.trim_end()).into(),
        utf16(&format!("\u{feff}{CNT}")),
    ];
    for form in forms {
        assert_eq!(outline(&russian(form).evidence("DIG.HLP").unwrap()), OUTLINE);
    }
}

#[test]
fn the_recorded_name_and_includes_are_followed_within_the_folder() {
    let mut help = with_hotspots(&[]);
    help.records.push((10, string(r"C:\BUILD\All.cnt")));
    let files = Files::one("a.hlp", help.finish())
        .with("a.cnt", b"1 Unused=one".into())
        .with("ALL.CNT", b"1 Book\n:Include ../part.cnt\n:Include gone.cnt".into())
        .with("part.cnt", b"2 \"><script>=two\n:include all.cnt".into())
        .with("../part.cnt", b"1 Outside".into());
    let evidence = files.evidence("a.hlp").unwrap();
    assert_eq!(outline(&evidence), "[Book: (0002 &quot;&gt;&lt;script&gt;) ]");
    assert!(has_finding(&evidence, "gone.cnt, which is absent"));
}

#[test]
fn an_unreadable_one_spoils_only_its_pages() {
    let mut files = russian(Vec::new());
    files.0.insert("dig.cnt".into(), Source::new(Faulty(Source::from_bytes(in_1251(CNT)), 5..6)));
    let evidence = files.evidence("DIG.HLP").unwrap();
    let paths: Vec<_> = errors(&evidence).iter().map(|it| it.path().unwrap().to_owned()).collect();
    assert_eq!(paths, ["/contents.html", "/index.html"]);
    assert!(text(&evidence, "/topics/0002.txt").contains("<two>"));
}

#[test]
fn a_gid_keeps_the_levels_of_its_books() {
    let entry = |key: u32, text: &str| [longs(&[key]), string(text)].concat();
    let gid = |flags: &[u8]| {
        let bytes = store(&[
            ("|CntJump", tree("Lz", &[entry(3, "c"), entry(4, "d")])),
            ("|CntText", tree("Lz", &[entry(1, "A"), entry(2, "B"), entry(3, "C"), entry(4, "D")])),
            ("|Flags", flags.into()),
        ]);
        outline(&open_bytes(bytes).unwrap())
    };
    assert_eq!(gid(&[0x78, 0x10, 0x20, 0x32, 0x22]), "[A: [B: C ] D ]");
    assert_eq!(gid(&[0; 9]), "[A: ] [B: C D ]");
}
