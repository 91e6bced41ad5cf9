//! Getting around: jumps, macros, related topics, pop-ups, and jumps between files.

use sondage::{Evidence, Job, Limit, OpenOptions, Source};

use crate::builder::{Compiler, Help, Picture, counted, hash, longs, shg, string, tree, words};
use crate::common::{Files, open_bytes};
use crate::help::{END, HOTSPOT_END, check_links, object};
use crate::{damage, errors, read, text};

fn into_file(code: u8, file: &str, context: &str) -> Vec<u8> {
    [vec![code], counted(&[vec![4], longs(&[hash(context)]), string(file)].concat())].concat()
}

fn run(command: &str) -> Vec<u8> {
    [vec![0xc8], counted(&string(command))].concat()
}

fn popup(context: &str) -> Vec<u8> {
    [vec![0xe2], longs(&[hash(context)])].concat()
}

/// The topics `one` to `four`, of which the first has a paragraph for each hotspot.
pub(crate) fn with_hotspots(hotspots: &[Vec<u8>]) -> Help {
    let mut help = Help::new(Compiler::Hcw);
    help.topic("one", b"One").paragraph(&[(b"text", END)]);
    for hotspot in hotspots {
        help.paragraph(&[(b"", hotspot), (b"click", HOTSPOT_END), (b"", END)]);
    }
    for name in ["two", "three", "four"] {
        help.topic(name, name.as_bytes()).paragraph(&[(format!("<{name}>").as_bytes(), END)]);
    }
    help
}

/// Where each hotspot in the text of a page leads, seen from the root; `-` for nowhere.
fn targets(page: &str) -> Vec<&str> {
    let main = page.split("<main>").nth(1).unwrap().split("</main>").next().unwrap();
    let tags = main.split("<aside").next().unwrap().split("<a").skip(1);
    let addresses = tags.map(|rest| rest.split('>').next().unwrap().split(" href=\"").nth(1));
    let from_root = |address| str::strip_prefix(address, "../").unwrap_or(address);
    addresses.map(|it| it.map_or("-", |it| from_root(it.split('"').next().unwrap()))).collect()
}

fn first_page(evidence: &Evidence) -> String {
    check_links(evidence);
    text(evidence, "/topics/0001.html")
}

#[test]
fn a_jump_can_name_its_own_file() {
    let names = ["dig.hlp", r"C:\HELP\DIG.HLP", "Dig", "other.hlp"];
    let bytes = with_hotspots(&names.map(|name| into_file(0xeb, name, "two"))).finish();
    for own in ["DIG.HLP", "dig.hl_"] {
        let page = first_page(&Files::one(own, bytes.clone()).evidence(own).unwrap());
        assert_eq!(
            targets(&page),
            ["topics/0002.html"; 3].into_iter().chain(["-"]).collect::<Vec<_>>()
        );
        assert!(page.contains("title=\"In other.hlp\""));
    }
}

#[test]
fn a_renamed_file_is_known_by_having_all_that_is_asked_of_it() {
    let jumps = |contexts: &[&str]| {
        let hotspots: Vec<_> = contexts.iter().map(|it| into_file(0xeb, "dig.hlp", it)).collect();
        Files::one("f001.hlp", with_hotspots(&hotspots).finish())
    };
    let first =
        |files: Files| targets(&first_page(&files.evidence("f001.hlp").unwrap()))[0].to_owned();
    assert_eq!(first(jumps(&["two", "three", "four"])), "topics/0002.html");
    assert_eq!(first(jumps(&["two", "three", "four", "five"])), "-");
    assert_eq!(first(jumps(&["two", "three", "four"]).with("DIG.HLP", vec![])), "-");
}

#[test]
fn macros_that_go_somewhere_are_links() {
    let by_hash = format!("JH(`a.hlp',{})", hash("three").cast_signed());
    let cases = [
        ("JumpId(`A.HLP>main',`TWO');FocusWindow(`x')", "topics/0002.html"),
        (r#"Beep():ji("", "three")"#, "topics/0003.html"),
        ("JI(qchPath,four)", "topics/0004.html"),
        ("JI(four)", "topics/0004.html"),
        (r"UpdateWindow(`c:\\x\\a.hlp>side', `two')", "topics/0002.html"),
        ("JumpContext(`a.hlp', 0x4d)", "topics/0003.html"),
        (&by_hash, "topics/0003.html"),
        ("JumpKeyword(`a.hlp',`Sherd')", "topics/0004.html"),
        ("KLink(\"none; sherd\")", "topics/0004.html"),
        ("Contents()", "topics/0001.html"),
        ("JumpContents(`a.hlp')", "topics/0001.html"),
        ("Finder()", "contents.html"),
        ("Search()", "keywords.html"),
        ("IfThenElse(IsMark(`a,b'),`JI(`',`gone')',`JI(`',`two')')", "topics/0002.html"),
        ("PopupId(`a.hlp',`two')", "#p0"),
        ("PC(`',77)", "#p1"),
        ("JI(`b.hlp',`two')", "-"),
        ("ExecProgram(\"JI(`',`two')\",0)", "-"),
        ("ExecFile(`http://example.com/;JI(two)')", "-"),
        ("Prev()", "-"),
        ("JI(`',`two", "-"),
    ];
    let mut help = with_hotspots(&cases.map(|(command, _)| run(command)));
    help.files.push(("|CTXOMAP", [words(&[1]), longs(&[77, help.offsets[2]])].concat()));
    // Without compression, damage reaches the macros and leaves the records whole.
    help.is_packed = false;
    let bytes = help.finish();
    let page = first_page(&Files::one("a.hlp", bytes.clone()).evidence("a.hlp").unwrap());
    assert_eq!(targets(&page), cases.map(|(_, target)| target));
    damage("a.hlp", bytes);
}

#[test]
fn every_start_of_a_macro_is_read_without_harm() {
    let whole = format!("{}JI(\"é\\\"\",`two'){}", "IF(1,`".repeat(12), "')".repeat(12));
    let starts = whole.char_indices().map(|(at, _)| run(&whole[..at]));
    for hotspots in starts.collect::<Vec<_>>().chunks(16) {
        let evidence = open_bytes(with_hotspots(hotspots).finish()).unwrap();
        assert_eq!(targets(&first_page(&evidence)).len(), hotspots.len());
    }
}

#[test]
fn buttons_and_pictures_follow_macros_and_browse_sequences() {
    let mut help = Help::new(Compiler::Hcw);
    let button =
        |command: &str| object(5, &[vec![0; 6], string(format!("!go,{command}"))].concat());
    help.topic("zero", b"Zero").paragraph(&[(b"text", END)]);
    help.neighbours = [0, !0];
    let picture = object(3, &words(&[0, 0]));
    help.topic("one", b"One").paragraph(&[
        (b"", &button("Prev()")),
        (b"", &button("Next()")),
        (b"", &picture),
    ]);
    let hotspots = vec![(0xcc, "JI(`',`zero')"), (0xef, "zero>side@A.HLP"), (0xe6, "zero")];
    help.files.push(("|bm0", shg(&[Picture { hotspots, ..Picture::small() }])));
    let evidence = Files::one("a.hlp", help.finish()).evidence("a.hlp").unwrap();
    let first = "topics/0001.html";
    assert_eq!(targets(&text(&evidence, "/topics/0002.html")), [first, "-", first, first, "#p0"]);
    check_links(&evidence);
}

#[test]
fn related_topics_lead_to_the_topic_the_keyword_or_a_choice() {
    let commands = [
        "AL(`pair')",
        "ALink(`many;;',0,`',)",
        "AL(\"pair;last\")",
        "AL(`none',0,`three')",
        "AL(none)",
    ];
    let mut help = with_hotspots(&commands.map(run));
    let keyword = |word: &str, count: u16, at: u32| {
        [string(word), words(&[count]), longs(&[4 * at])].concat()
    };
    let keywords = [keyword("last", 1, 3), keyword("many", 3, 1), keyword("pair", 2, 0)];
    help.files.extend([("|AWBTREE", tree("i24", &keywords)), ("|AWDATA", longs(&help.offsets))]);
    let bytes = help.finish();
    let evidence = open_bytes(bytes.clone()).unwrap();
    let page = first_page(&evidence);
    assert_eq!(
        targets(&page),
        ["topics/0002.html", "keywords.html#k1-1", "#p0", "topics/0003.html", "-"]
    );
    assert!(text(&evidence, "/keywords.html").contains("<li id=\"k1-1\">many"));
    let choice = page.split("Topics found").nth(1).unwrap().split("</ul>").next().unwrap();
    assert!(choice.contains(">two</a>") && choice.contains(">four</a>") && !choice.contains("One"));
    damage("a.hlp", bytes);
}

#[test]
fn a_popup_lies_in_the_page_that_it_shows_over() {
    let mut help = with_hotspots(&[popup("two"), popup("a"), popup("two")]);
    for (name, next) in [("a", "b"), ("b", "c"), ("c", "a")] {
        help.topic(name, b"").paragraph(&[(b"", &popup(next)), (next.as_bytes(), HOTSPOT_END)]);
    }
    let evidence = open_bytes(help.finish()).unwrap();
    let page = first_page(&evidence);
    assert_eq!(targets(&page), ["#p0", "#p1", "#p0"]);
    let popups: Vec<_> = page.split("<aside id=").skip(1).collect();
    assert!(popups[0].starts_with("\"p0\"") && popups[0].contains("&lt;two&gt;"));
    assert!(popups[1].contains("<a class=\"popup\" href=\"#p2\"") && popups.len() == 3);
    assert!(popups[2].contains("<a class=\"popup\" href=\"../topics/0007.html\""));
    assert_eq!(page.matches("id=\"b0\"").count(), 1);
    assert!(text(&evidence, "/style.css").contains("aside:target") && !page.contains("<script"));
}

#[test]
fn copies_of_popups_never_cost_a_page() {
    let mut help = Help::new(Compiler::Hc31);
    help.topic("long", b"").paragraph(&[(&b"stratum".repeat(2000), END)]);
    for _ in 0..20 {
        help.topic("short", b"").paragraph(&[(b"", &popup("long")), (b"click", HOTSPOT_END)]);
    }
    let options = OpenOptions::new().limit(Limit::DecodedSize, 300_000);
    let evidence = options.open_source(Source::from_bytes(help.finish())).unwrap();
    assert!(errors(&evidence).is_empty());
    assert_eq!(targets(&text(&evidence, "/topics/0002.html")), ["#p0"]);
    assert_eq!(targets(&text(&evidence, "/topics/0021.html")), ["topics/0001.html"]);
}

#[test]
fn the_site_opens_on_the_contents_if_the_first_topic_leads_nowhere() {
    let opens_on_contents = |mut help: Help| {
        let evidence = open_bytes(help.finish()).unwrap();
        read(&evidence, "/index.html") == read(&evidence, "/contents.html")
    };
    assert!(opens_on_contents(with_hotspots(&[])));
    assert!(opens_on_contents(with_hotspots(&[run("JI(one)"), run("JI(gone)"), popup("two")])));
    assert!(!opens_on_contents(with_hotspots(&[run("JI(two)")])));
    let mut alone = Help::new(Compiler::Hcw);
    alone.topic("one", b"One");
    assert!(!opens_on_contents(alone));
}

/// A folder of three: a help file that refers to another, its contents file, and that other.
fn folder_of_help() -> Evidence {
    let other = "b #1%.hlp";
    let hotspots = [
        into_file(0xeb, other, "two"),
        run(&format!("JI(`..\\\\{other}',`three')")),
        into_file(0xea, other, "four"),
        run("AL(`far')"),
        into_file(0xeb, other, "gone"),
        into_file(0xeb, "absent.hlp", "two"),
        into_file(0xeb, "a.cnt", "two"),
    ];
    let mut second = with_hotspots(&[]);
    let far = [string("far"), words(&[1]), longs(&[4])].concat();
    second.files.extend([("|AWBTREE", tree("i24", &[far])), ("|AWDATA", longs(&second.offsets))]);
    let files = [
        ("A.CNT", format!(":Link {other}\n1 Far=two@{other}\n").into_bytes()),
        ("A.HLP", with_hotspots(&hotspots).finish()),
        ("B #1%.HLP", second.finish()),
    ];
    // Baggage is a folder in an image like any other.
    open_bytes(crate::builder::store(&files)).unwrap()
}

#[test]
fn a_nested_extraction_links_the_help_files_of_a_folder() {
    let (evidence, output) = (folder_of_help(), tempfile::tempdir().unwrap());
    let plain = text(&evidence, "/internal/A.HLP/topics/0001.html");
    assert_eq!(targets(&plain), ["-"; 7]);
    Job::new().extract(evidence.walk().nested(true), output.path(), drop).unwrap();
    let written =
        |path: &str| std::fs::read_to_string(output.path().join("internal").join(path)).unwrap();
    let page = written("A.HLP.contents/topics/0001.html");
    let [two, three] = [2, 3].map(|it| format!("../B%20%231%25.HLP.contents/topics/000{it}.html"));
    assert_eq!(targets(&page), [&two, &three, "#p0", &two, "-", "-", "-"]);
    assert!(
        page.contains("<p>&lt;four&gt;</p>")
            && written("A.HLP.contents/contents.html").contains(&two)
    );
    assert!(written("B #1%.HLP.contents/topics/0003.html").contains("&lt;three&gt;"));

    // Extracted alone, its links would leave the output.
    let (alone, output) =
        (evidence.enter("/internal/A.HLP").unwrap(), tempfile::tempdir().unwrap());
    Job::new().extract(alone.walk().nested(true), output.path(), drop).unwrap();
    assert_eq!(std::fs::read_to_string(output.path().join("topics/0001.html")).unwrap(), plain);
}
