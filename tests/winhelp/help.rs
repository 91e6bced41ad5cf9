use sondage::container::winhelp::WinHelp;
use sondage::{ErrorKind, Evidence, Limit, OpenOptions, Source};

use crate::builder::{COMPILERS, Compiler, Help, Picture, counted, longs, shg, signed_long};
use crate::builder::{store, string, tree, words};
use crate::common::{Files, has_finding, open_bytes, put, sample};
use crate::{damage, errors, property, read, text};

pub(crate) const END: &[u8] = &[0x82];
pub(crate) const HOTSPOT_END: &[u8] = &[0x89];

pub(crate) fn object(kind: u8, body: &[u8]) -> Vec<u8> {
    let hotspots: &[u8] = if kind == 0x22 { &[0] } else { &[] };
    [&[0x86, kind], &signed_long(body.len())[..], hotspots, body].concat()
}

pub(crate) fn font(number: u16) -> Vec<u8> {
    [vec![0x80], words(&[number])].concat()
}

fn two_topics(compiler: Compiler) -> Help {
    let mut help = Help::new(compiler);
    let (jump, picture) = (help.jump("second", 1), object(3, &words(&[0, 0])));
    help.topic("first", b"One").paragraph(&[
        (b"stratum stratum ", &jump),
        (b"on", HOTSPOT_END),
        (b"", &picture),
        (b"", END),
    ]);
    help.topic("second", b"Two").paragraph(&[(b"a", &[0x83]), (b"b", &[0x81]), (b"c", END)]);
    let hotspots = vec![(0xe7, "second"), (0xef, "first>side"), (0xcc, "Beep()")];
    let name = if compiler == Compiler::Hc30 { "bm0" } else { "|bm0" };
    let coarse = Picture { dpi: 48, ..Picture::small() };
    help.files.push((name, shg(&[coarse, Picture { hotspots, ..Picture::small() }])));
    help
}

/// Follows every address of every page, and returns how many there are.
pub(crate) fn check_links(evidence: &Evidence) -> usize {
    let pages = evidence.walk().flatten().filter(|it| it.path().ends_with(".html"));
    let mut count = 0;
    for page in pages.filter(|page| !page.path().starts_with("/internal/")) {
        let html = text(evidence, page.path());
        assert!(html.contains("Content-Security-Policy\" content=\"default-src 'none';"));
        for rest in [" href=\"", " src=\""].iter().flat_map(|mark| html.split(mark).skip(1)) {
            let address = rest.split('"').next().unwrap();
            let root = if page.path().starts_with("/topics/") { "../" } else { "" };
            let (path, anchor) = address.split_once('#').unwrap_or((address, ""));
            let path =
                if path.is_empty() { &page.path()[1..] } else { path.strip_prefix(root).unwrap() };
            let target = String::from_utf8_lossy(&read(evidence, &format!("/{path}"))).into_owned();
            assert!(anchor.is_empty() || target.contains(&format!("id=\"{anchor}\"")));
            count += 1;
        }
    }
    count
}

#[test]
fn reads_what_halibut_wrote() {
    let files = Files::samples("winhelp", &["manual.hlp"]);
    let help = WinHelp::open(&files.input("manual.hlp")).unwrap();
    assert_eq!(help.title().unwrap(), "Trench <manual>");
    assert_eq!((help.topics().count(), help.keywords().count()), (302, 301));
    for keyword in help.keywords().map(Result::unwrap) {
        let Some(number) = keyword.text().strip_prefix("find ") else { continue };
        let topic = help.topic_at(keyword.topic_offsets()[0]).unwrap().unwrap();
        assert!(topic.title().ends_with(&format!("Layer {number}")));
        assert!(topic.to_string().contains(&format!("The find {number} lay in stratum {number}.")));
    }
    let evidence = files.evidence("manual.hlp").unwrap();
    assert!(text(&evidence, "/topics/0002.txt").contains("Café <script>alert(1)</script>."));
    let page = text(&evidence, "/topics/0002.html");
    assert!(page.contains("&lt;script&gt;") && page.contains("../topics/0152.html"));
    assert!(check_links(&evidence) > 2000 && errors(&evidence).is_empty());
    damage("manual.hlp", files.bytes("manual.hlp"));
}

#[test]
fn reads_every_compiler() {
    for compiler in COMPILERS {
        let bytes = two_topics(compiler).finish();
        let evidence = open_bytes(bytes.clone()).unwrap();
        assert_eq!(errors(&evidence).first().map(|it| it.to_string()), None, "{compiler:?}");
        assert_eq!(property(&evidence, "title"), "Finds");
        assert_eq!(property(&evidence, "generated"), "1994-12-09T11:11:38Z");
        assert_eq!(text(&evidence, "/topics/0001.txt"), "One\n\nstratum stratum on\n");
        assert_eq!(text(&evidence, "/topics/0002.txt"), "Two\n\na\tb\nc\n");
        assert_eq!(text(&evidence, "/keywords.txt"), "sherd\t0002\n");
        assert!(text(&evidence, "/style.css").contains(".f0 { font: bold 12pt/1.35 'Arial',"));
        let page = text(&evidence, "/index.html");
        assert!(page.contains(r#"<a class="jump" href="topics/0002.html"><span class="f0">on<"#));
        assert!(page.contains("pictures/bm0-2.png") && page.contains("<code>Beep()</code>"));
        if compiler != Compiler::Hc30 {
            assert!(page.contains(r#"<area coords="1,2,4,6" href="topics/0002.html""#));
            assert!(page.contains(r#"<area coords="1,2,4,6" href="topics/0001.html""#));
        }
        check_links(&evidence);
        damage("a.hlp", bytes);
    }
}

#[test]
fn finds_a_topic_by_its_context_name() {
    let files = Files::one("a.hlp", two_topics(Compiler::Hcw).finish());
    let help = WinHelp::open(&files.input("a.hlp")).unwrap();
    assert_eq!(help.topic_named("SECOND").unwrap().unwrap().title(), "Two");
    assert!(help.topic_named("third").unwrap().is_none());
}

#[test]
fn a_lost_table_is_not_an_empty_one() {
    let mut help = two_topics(Compiler::Hcw);
    help.files.extend([("|CONTEXT", vec![0; 50]), ("|KWBTREE", vec![0; 50])]);
    let help = WinHelp::open(&Files::one("a", help.finish()).input("a")).unwrap();
    assert_eq!(help.topics().flatten().count(), 2);
    assert!(help.topic_named("second").is_err() && help.keywords().next().unwrap().is_err());
}

#[test]
fn the_phrases_of_hc31_may_be_plain() {
    let mut help = two_topics(Compiler::Hc31);
    help.files.push(("|Phrases", [words(&[1, 0x100, 4, 11]), b"stratum".into()].concat()));
    let evidence = open_bytes(help.finish()).unwrap();
    assert_eq!(text(&evidence, "/topics/0001.txt"), "One\n\nstratum stratum on\n");
}

#[test]
fn shows_the_rarer_options_of_paragraphs_fonts_and_windows() {
    let mut help = Help::new(Compiler::Hc31);
    help.records.push((6, [words(&[0x400]), vec![0; 88]].concat()));
    let script_font = [words(&[1, 1, 8, 10]), string("A"), vec![0, 20, 4], vec![0; 8]];
    help.files.push(("|FONT", script_font.concat()));
    help.topic("a", b"A").record(0x20, &[0, 0x80, 0, 0, 0, 0x11, 0x81, 0, 0, 0xff], b"boxed\0");
    let evidence = open_bytes(help.finish()).unwrap();
    assert!(text(&evidence, "/index.html").contains(";white-space:pre;border-top:1px dotted"));
    assert!(text(&evidence, "/style.css").contains("'A', cursive"));
    assert!(property(&evidence, "windows").contains("on_top"));
}

#[test]
fn shows_tables_and_pictures_within_the_text() {
    let mut help = Help::new(Compiler::Hc31);
    let picture = object(0x22, &[words(&[1]), shg(&[Picture::small()])].concat());
    help.topic("a", b"").row(&["a", "b"]).row(&["c", "d"]).paragraph(&[(b"", &picture)]);
    let bytes = help.finish();
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!(text(&evidence, "/topics/0001.txt"), "a\tb\nc\td\n\n");
    let page = text(&evidence, "/index.html");
    assert_eq!(["<table", "<tr", "<td", "<img"].map(|it| page.matches(it).count()), [1, 2, 4, 1]);
    check_links(&evidence);
    damage("a.hlp", bytes);
}

#[test]
fn hostile_text_stays_text() {
    const ATTACK: &str = "\"'><script>x</script>\x1b";
    let mut help = Help::new(Compiler::Hcw);
    help.records = [1, 2, 4].map(|kind| (kind, string(ATTACK))).into();
    help.faces = vec!["x';}</style>@import url(//e)\\"];
    let command = [vec![0xc8], counted(&string(ATTACK))].concat();
    let file = [vec![4, 0, 0, 0, 0], string(format!("javascript:{ATTACK}"))].concat();
    let far = [vec![0xeb], counted(&file)].concat();
    let window = |text: String| object(5, &[vec![0; 6], string(text)].concat());
    let (button, player) = (window(format!("!{ATTACK},{ATTACK}")), window(ATTACK.into()));
    let (attack, picture) = (ATTACK.as_bytes(), object(3, &words(&[0, 0])));
    help.topic("a", &[attack, attack].join(&0));
    help.paragraph(&[(attack, &command), (attack, &far), (attack, &button), (b"", &player)]);
    help.paragraph(&[(b"", &picture)]);
    let hotspots = vec![(0xcc, ATTACK), (0xef, ATTACK)];
    help.files.push(("|bm0", shg(&[Picture { hotspots, ..Picture::small() }])));
    help.files.push(("index.html", attack.into()));
    let evidence = open_bytes(help.finish()).unwrap();
    for path in ["/index.html", "/contents.html", "/keywords.html", "/topics/0001.html"] {
        let page = text(&evidence, path);
        assert!(page.contains("&quot;&#39;&gt;&lt;script&gt;"), "{path}");
        assert!(!page.contains("<script") && !page.contains("\"'") && !page.contains('\x1b'));
    }
    let sheet = text(&evidence, "/style.css");
    assert!(sheet.contains(r"'x\27 \3b \7d \3c ") && !sheet.contains("url("));
    assert!(!text(&evidence, "/topics/0001.txt").contains('\x1b'));
    assert_eq!(read(&evidence, "/internal/index.html"), attack);
    check_links(&evidence);
}

#[test]
fn decodes_by_face_then_by_locale() {
    let build = |lcid: u16, charsets: [u8; 3], title: &[u8]| {
        let mut help = Help::new(Compiler::Hcw);
        help.faces = vec!["Arial", "Other", "Symbol"];
        help.records.extend([(9, words(&[0, 0, 0, 0, lcid])), (11, charsets.into())]);
        help.topic("a", title).paragraph(&[
            (b"\xe4", &font(1)),
            (title, &font(2)),
            (b"\xb7a", END),
        ]);
        help.finish()
    };
    let first = |evidence: Evidence| text(&evidence, "/topics/0001.txt");
    assert_eq!(first(open_bytes(build(0x419, [0, 0, 2], b"\xe0")).unwrap()), "а\n\nда•α\n");
    assert_eq!(
        first(open_bytes(build(0x409, [0, 0x81, 2], b"\xc7\xd1")).unwrap()),
        "한\n\nä한•α\n"
    );
    assert_eq!(first(open_bytes(build(0x40c, [0, 0x80, 2], b"\xe9")).unwrap()), "é\n\näé•α\n");
    let source = Source::from_bytes(build(0x409, [0, 0, 2], b"\xe1"));
    let chosen = OpenOptions::new().code_page("1253".parse().unwrap()).open_source(source);
    assert_eq!(first(chosen.unwrap()), "α\n\nδα•α\n");
}

#[test]
fn a_bad_topic_or_picture_spoils_only_itself() {
    let mut help = two_topics(Compiler::Hc31);
    help.topic("bad", b"Bad").paragraph(&[(b"kept", END)]).paragraph(&[(b"lost", &[0x42])]);
    help.topic("last", b"Last").paragraph(&[(b"fine", END)]);
    help.files.push(("|bm1", shg(&[Picture { size: (1 << 30, 1 << 30), ..Picture::small() }])));
    let evidence = open_bytes(help.finish()).unwrap();
    let paths: Vec<_> = errors(&evidence).iter().map(|it| it.path().unwrap().to_owned()).collect();
    assert_eq!(paths, ["/pictures/bm1.png", "/topics/0003.txt"]);
    let page = text(&evidence, "/topics/0003.html");
    assert!(page.contains("kept") && page.contains("command 0x42 is unknown"));
    assert_eq!(text(&evidence, "/topics/0004.txt"), "Last\n\nfine\n");
    check_links(&evidence);
}

#[test]
fn takes_up_a_broken_chain_at_the_next_block() {
    let mut bytes = sample("winhelp/manual.hlp");
    let topics = read(&open_bytes(bytes.clone()).unwrap(), "/internal/|TOPIC");
    let start = bytes.windows(64).position(|it| it == &topics[..64]).unwrap();
    let block = start + 2 * 4096;
    let first_link = u32::from_le_bytes(bytes[block + 4..][..4].try_into().unwrap()) as usize;
    put(&mut bytes, block + first_link % 16384 + 12, longs(&[12]));
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!(errors(&evidence).len(), 1);
    let help = WinHelp::open(&Files::one("a", bytes).input("a")).unwrap();
    let find = |text: &str| {
        let keyword = help.keywords().flatten().find(|it| it.text() == text).unwrap();
        help.topic_at(keyword.topic_offsets()[0]).unwrap().unwrap()
    };
    assert!(find("find 300").title().ends_with("Layer 300"));
}

#[test]
fn a_file_that_ends_early_keeps_its_topics() {
    let mut bytes = two_topics(Compiler::Hc31).finish();
    bytes.truncate(bytes.len() - 10);
    let evidence = open_bytes(bytes).unwrap();
    assert!(has_finding(&evidence, "ends 10 bytes early"));
    let errors = errors(&evidence);
    assert!(
        !errors.is_empty() && errors.iter().all(|it| it.path().unwrap().starts_with("/pictures/"))
    );
    assert_eq!(text(&evidence, "/topics/0002.txt"), "Two\n\na\tb\nc\n");
}

#[test]
fn all_that_is_rendered_shares_one_limit() {
    for limit in [50_000, 1_100_000] {
        let source = Source::from_bytes(sample("winhelp/manual.hlp"));
        let evidence =
            OpenOptions::new().limit(Limit::DecodedSize, limit).open_source(source).unwrap();
        let rendered = evidence.walk().flatten().filter(|it| !it.path().starts_with("/internal"));
        assert!(rendered.map(|entry| entry.len()).sum::<u64>() <= limit);
        assert!(errors(&evidence).iter().any(|error| error.kind() == ErrorKind::Limit));
        assert!(!read(&evidence, "/internal/|SYSTEM").is_empty());
    }
}

#[test]
fn hc30_has_its_whole_titles_in_a_tree() {
    let mut help = two_topics(Compiler::Hc30);
    help.files.push(("|TTLBTREE", tree("Lz", &[[longs(&[12]), string("One more")].concat()])));
    assert!(
        text(&open_bytes(help.finish()).unwrap(), "/topics/0001.txt").starts_with("One more\n")
    );
}

#[test]
fn reads_a_gid() {
    let entry = |key: u32, text: &str| [longs(&[key]), string(text)].concat();
    let bytes = store(&[
        ("|CntJump", tree("Lz", &[entry(2, "tools")])),
        ("|CntText", tree("Lz", &[entry(1, "Book"), entry(2, "Tools"), entry(70_000, "Title")])),
        ("|FILES", tree("L4z", &[[longs(&[1]), entry(0, "C:\\A.HLP")].concat()])),
        ("|KWBTREE", tree("F!", &[[string("spade"), longs(&[8, 1, 99])].concat()])),
    ]);
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!(text(&evidence, "/contents.txt"), "Book\nTools\ttools\n");
    assert_eq!(text(&evidence, "/keywords.txt"), "spade\n");
    assert!(property(&evidence, "source_files").ends_with("A.HLP"));
    check_links(&evidence);
    damage("a.gid", bytes);
}
