//! AFF4 logical evidence: what pyaff4 wrote, and built volumes for c-aff4 and for Turtle's corners.

use sondage::{Algorithm, ErrorKind, Evidence, Limit, OpenOptions, Verdict, Zone};

use crate::aff4::checks;
use crate::aff4_builder::{SNAPPY, Volume, snappy};
use crate::common::{Files, assert_reads_as, has_finding, withstands_damage};
use crate::text;

const NAME: &str = "a.aff4";

fn opened(volume: &Volume) -> Evidence {
    Files::one(NAME, volume.finish()).evidence(NAME).unwrap()
}

/// Each file as its path and its text, and each error as `!`.
fn listed(evidence: &Evidence) -> Vec<String> {
    let files = evidence.walk().filter(|entry| entry.as_ref().map_or(true, |it| it.is_file()));
    let shown = |entry: sondage::Entry| {
        let data = entry.read().map_or("!".into(), |it| String::from_utf8(it).unwrap());
        format!("{}={data}", entry.path())
    };
    let mut all: Vec<_> = files.map(|entry| entry.map_or("!".into(), shown)).collect();
    all.sort();
    all
}

#[test]
fn what_pyaff4_wrote_reads_and_verifies_in_each_form() {
    // As in `testdata/make/aff4_samples.py`.
    let expected = [
        ("/top/small", 10),
        ("/top/empty", 0),
        ("/top/in/a bé%20.txt", 20),
        ("/top/in/a bé .txt", 30),
        ("/top/in/long", 9000),
        ("/top/in/same", 9000),
        ("/C:/Users/note", 40),
    ];
    let options = OpenOptions::new().password("secret");
    for name in ["files.aff4", "deduplicated.aff4", "encrypted.aff4"] {
        let files = Files::samples("aff4", &[name]);
        let evidence = options.open_with(files.clone(), name).unwrap();
        assert_eq!((evidence.format(), listed(&evidence).len()), ("aff4-logical", expected.len()));
        for (path, lines) in expected {
            let entry = evidence.entry(path).unwrap();
            assert_reads_as(&entry.data().unwrap(), &text(lines));
            assert_eq!(entry.len(), 8 * lines as u64);
            assert_eq!(entry.stored_digests(), [Algorithm::Md5.digest(&text(lines))]);
            let modified = entry.node().times().modified.unwrap();
            assert_eq!(modified.to_string(), "2020-01-02T01:04:05.678901Z");
            assert_eq!(modified.zone(), Zone::Offset(120));
        }
        assert_eq!((evidence.findings(), checks(&evidence, Verdict::Failed)), (vec![], vec![]));
        assert_eq!(
            checks(&evidence, Verdict::Passed).iter().filter(|it| *it == "sha512").count(),
            7
        );
        withstands_damage(&files, name, &options);
    }
}

#[test]
fn encryption_needs_its_password() {
    let kind = |options: OpenOptions| {
        let files = Files::samples("aff4", &["encrypted.aff4"]);
        options.open_with(files, "encrypted.aff4").unwrap_err().kind()
    };
    assert_eq!(kind(OpenOptions::new()), ErrorKind::PasswordNeeded);
    assert_eq!(kind(OpenOptions::new().password("other")), ErrorKind::WrongPassword);
    assert_eq!(kind(OpenOptions::new().limit(Limit::KeyRounds, 9)), ErrorKind::Limit);
    let sealed = (Volume::new("one").stream("aff4://s", &text(64), SNAPPY, snappy)).saying(
        "<aff4://s> a aff4:EncryptedStream ; aff4:keyBag [ a aff4:PublicKeyEncryptedKeyBag ]",
    );
    let error = Files::one(NAME, sealed.finish()).evidence(NAME).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
}

#[test]
fn a_name_that_is_escaped_twice_never_gives_another_files_member() {
    let volume = (Volume::new("one").with("version.txt", "major=1\nminor=0\ntool=libaff4 2.0\n"))
        .with("a%2520b", "space")
        .with("a%252520b", "percent")
        .saying("</a%20b> a aff4:Image . </a%2520b> a aff4:Image");
    assert_eq!(listed(&opened(&volume)), ["/a b=space", "/a%20b=percent"]);
    assert_eq!(listed(&opened(&volume.without("a%252520b"))), ["/a b=space", "/a%20b=!"]);
}

#[test]
fn turtle_is_read_in_all_its_forms_and_past_a_broken_statement() {
    let volume = (Volume::new("one").with("1", "a").with("in\\2", "b").with("elsewhere", "c"))
        .with("4", "d")
        .saying(
            r#"PREFIX v: <aff4://one/> # a comment, with <no> "end
            v:1 a aff4:FileImage;; aff4:originalFileName '''x'y''z\u00e9\uD83D\uDE00'''@en;
              aff4:size +1; aff4:list (1.5 true [] "");
              aff4:birthTime "2001-02-03T04:05:06-03:30"^^xsd:datetime.
            <in/2> a aff4:FileImage ; aff4:originalFileName "../\"up\"" ; .
            <3> a aff4:FileImage ; aff4:fileName "elsewhere""#,
        )
        .saying("<9> a aff4:FileImage ; aff4:size \"1 ;\n  aff4:note 1")
        .saying(&format!("<8> a aff4:FileImage ; aff4:note {}", "[ aff4:note ".repeat(9999)))
        .saying("<4> a aff4:FileImage");
    let evidence = opened(&volume);
    assert_eq!(listed(&evidence)[..2], ["!", "!"]);
    let rest = &listed(&evidence)[2..];
    assert!(rest.iter().any(|it| it.ends_with("/\"up\"=b")), "{rest:?}");
    assert!(["/3=c", "/4=d", "/x'y''zé😀=a"].iter().all(|it| rest.contains(&it.to_string())));
    assert!(rest.len() == 4 && has_finding(&evidence, "a string does not end"));
    let created = evidence.entry("/x'y''zé😀").unwrap().node().times().created.unwrap();
    assert_eq!(created.to_string(), "2001-02-03T07:35:06Z");
}

#[test]
fn wrong_hashes_and_sizes_fail_verification() {
    let volume = (Volume::new("one").stream("aff4://s", &text(64), SNAPPY, snappy))
        .with("a", "text")
        .saying("<aff4:sha512:AAAA> aff4:dataStream <aff4://s[0x8:0x10]>")
        .saying("<a> a aff4:FileImage ; aff4:hash '00'^^aff4:blake2b, '00'^^aff4:SHA1");
    let failed = checks(&opened(&volume), Verdict::Failed);
    assert_eq!(failed, ["aff4:sha512:AAAA", "blake2b", "files", "sha1"]);
    let evidence = opened(&volume.saying("<a> aff4:size 5"));
    assert!(listed(&evidence) == ["/a=!"] && has_finding(&evidence, "has the size 5, but 4"));
}

#[test]
fn metadata_past_the_limit_gives_the_files_before_it_and_an_error() {
    let volume = (0..2000).fold(Volume::new("one"), |volume, number| {
        volume.saying(&format!("<{number:0100}> a aff4:FileImage ; aff4:size 0"))
    });
    assert_eq!(listed(&opened(&volume)).len(), 2000);
    let options = OpenOptions::new().limit(Limit::DecodedSize, 100_000);
    let files = listed(&options.open_with(Files::one(NAME, volume.finish()), NAME).unwrap());
    assert!(files[0] == "!" && (500..1000).contains(&files.len()), "{}", files.len());
}

fn with_file(facts: &str) -> Volume {
    Volume::new("one").with("a", "text").saying(&format!("<a> a aff4:FileImage ; {facts}"))
}

#[test]
fn an_encrypted_stream_beside_a_file_is_an_error_in_the_listing() {
    let volume = with_file("").saying("<s> a aff4:EncryptedStream . <t> a aff4:EncryptedStream");
    assert_eq!(listed(&opened(&volume)), ["!", "!", "/a=text"]);
}

#[test]
fn children_crowd_out_no_facts_and_others_that_do_are_reported() {
    let with_many = |term: &str| {
        let names = Vec::from_iter((0..4100).map(|number| format!("<{number}>"))).join(",");
        opened(&with_file(&format!("aff4:{term} {names} ; aff4:originalFileName '/real'")))
    };
    let evidence = with_many("child");
    assert_eq!((listed(&evidence), evidence.findings()), (vec!["/real=text".into()], vec![]));
    assert!(has_finding(&with_many("other"), "past 4096 are left out"));
}

#[test]
fn a_file_that_is_longer_than_stated_is_listed_with_all_that_is_stored() {
    let volume = (with_file("aff4:size 2").stream("aff4://s", b"stream", SNAPPY, snappy))
        .saying("<b> a aff4:FileImage ; aff4:size 2 ; aff4:dataStream <aff4://s>");
    let evidence = opened(&volume);
    assert_eq!(listed(&evidence), ["/a=text", "/b=stream"]);
    assert_eq!(["/a", "/b"].map(|path| evidence.entry(path).unwrap().len()), [4, 6]);
}

#[test]
fn hashes_of_replaced_files_and_those_that_are_no_digits_are_not_passed_over() {
    let failed = |hash: &str| {
        let volume = (with_file(&format!("aff4:hash '{hash}'^^aff4:MD5")).with("b", "later"))
            .saying("<b> a aff4:FileImage ; aff4:originalFileName 'a'");
        checks(&opened(&volume), Verdict::Failed).concat()
    };
    assert_eq!(failed(&Algorithm::Md5.digest(b"text").to_string()), "");
    assert!(failed("00").starts_with("replaced file"));
    assert_eq!(failed("0"), "hash");
}

#[test]
fn rekalls_spellings_and_a_drive_in_a_files_own_name_are_read() {
    let mut volume = (Volume::new("one").stream("aff4://one/s", b"stream", SNAPPY, snappy))
        .with("c%3a/x", "drive")
        .with("/D:\\y", "own")
        .saying("<s> a aff4:Image . <aff4://one/c:/x> a aff4:Image")
        .saying(r"<aff4://one//D:%5Cy> a aff4:Image ; aff4:originalFileName 'D:\\y'");
    volume.turtle = volume.turtle.replace("chunksInSegment", "chunks_per_segment");
    for (name, _) in &mut volume.members {
        *name = name.replace("aff4%3A%2F%2Fone/", "");
    }
    assert_eq!(listed(&opened(&volume)), ["/D:/y=own", "/c:/x=drive", "/s=stream"]);
}
