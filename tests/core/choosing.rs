//! Choosing entries by path, time, size and digest.

use sondage::{Algorithm, Choice, ErrorKind, Evidence, Job, OpenOptions, Source, Timestamp, Walk};

use crate::common::{Faulty, open_bytes, sample};
use crate::ext::{image, places};
use crate::listed::{Listed, listed, long_stream};

const TREE: &[&str] = &[
    "Users/",
    "Users/Ann/",
    "Users/Ann/NTUSER.DAT",
    "Users/Ann/Cafe\u{301}.JPG",
    "Users/Bo/",
    "Users/Bo/Temp/",
    "Users/Bo/Temp/a.jpg",
    "Windows/",
    "Windows/[x].txt",
    "Windows/ntuser.dat",
];

fn paths(walk: Walk, choice: &Choice) -> String {
    let chosen = Job::new().choose(walk, choice).map(|entry| entry.unwrap().path().to_owned());
    chosen.collect::<Vec<_>>().join(" ")
}

fn chosen(choice: &Choice) -> String {
    paths(listed(TREE).walk(), choice)
}

fn including(glob: &str) -> Choice {
    Choice::new().include(glob).unwrap()
}

#[test]
fn a_glob_matches_names_at_any_depth_and_paths_from_the_top() {
    let cases = [
        ("ntuser.dat", "/Users/Ann/NTUSER.DAT /Windows/ntuser.dat"),
        ("*.jpg", "/Users/Ann/Cafe\u{301}.JPG /Users/Bo/Temp/a.jpg"),
        ("CAFÉ.*", "/Users/Ann/Cafe\u{301}.JPG"),
        ("/users/*/ntuser.da?", "/Users/Ann/NTUSER.DAT"),
        ("users/*/*.jpg", "/Users/Ann/Cafe\u{301}.JPG"),
        (r"C:\Users\**\a.jpg", "/Users/Bo/Temp/a.jpg"),
        ("temp", "/Users/Bo/Temp /Users/Bo/Temp/a.jpg"),
        ("/Users/Bo/**", "/Users/Bo/Temp /Users/Bo/Temp/a.jpg"),
        ("[a-b].jpg", "/Users/Bo/Temp/a.jpg"),
        ("[x].txt", "/Windows/[x].txt"),
        ("ann/ntuser.dat", ""),
    ];
    for (glob, expected) in cases {
        assert_eq!(chosen(&including(glob)), expected, "{glob}");
    }
    let narrowed = including("*.jpg").include("*.txt").unwrap().exclude("bo").unwrap();
    assert_eq!(chosen(&narrowed), "/Users/Ann/Cafe\u{301}.JPG /Windows/[x].txt");
    assert_eq!(Choice::new().include("").unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn a_relative_glob_begins_at_the_start_and_in_each_volume() {
    let evidence = open_bytes(sample("sample.E01")).unwrap();
    let from = |path: &str, glob| paths(evidence.entry(path).unwrap().walk(), &including(glob));
    for (start, glob) in [
        ("/", "etc/hosts"),
        ("/", "p1/etc/hosts"),
        ("/p1/etc", "etc/hosts"),
        ("/p1/etc", "./hosts"),
        ("/p1", "/p?/*/hosts"),
    ] {
        assert_eq!(from(start, glob), "/p1/etc/hosts", "{glob} from {start}");
    }
}

#[test]
fn folders_that_cannot_match_are_not_read() {
    let read = |choice: Choice| {
        let evidence = listed(TREE);
        paths(evidence.walk(), &choice);
        let mut read = evidence.layer::<Listed>().unwrap().read.lock().unwrap().clone();
        read.retain(|folder| !folder.is_empty());
        read.join(" ")
    };
    assert_eq!(read(including("/Users/*/NTUSER.DAT")), "Users/ Users/Ann/ Users/Bo/");
    assert_eq!(read(Choice::new().exclude("users").unwrap()), "Windows/");
}

#[test]
fn times_and_sizes_bound_the_choice() {
    let day = |number: i64| Timestamp::from_unix(number * 86_400);
    assert_eq!(
        chosen(&Choice::new().after(day(2)).before(day(4))),
        "/Users/Ann /Users/Ann/NTUSER.DAT"
    );
    let sized = Choice::new().min_size(18).max_size(19);
    assert_eq!(chosen(&sized), "/Users/Bo/Temp/a.jpg /Windows/ntuser.dat");
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// As editors and shells save a text.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let wide = [u16::to_le_bytes, u16::to_be_bytes].map(|unit| utf16(&windows, unit));
    let plain = [text, text.trim_end(), &windows, &text.replace('\n', "\r")].map(Vec::from);
    [&plain[..], &wide, &[utf16(text, u16::to_le_bytes)]].concat()
}

#[test]
fn globs_come_from_files_however_they_were_saved() {
    for list in savings("# pictures\ncafé.jpg\n\n  *.txt \n") {
        let choice = Choice::new().include_from(&list[..]).unwrap();
        assert_eq!(chosen(&choice), "/Users/Ann/Cafe\u{301}.JPG /Windows/[x].txt");
        assert_eq!(
            chosen(&including("*.jpg").exclude_from(&list[..]).unwrap()),
            "/Users/Bo/Temp/a.jpg"
        );
    }
    assert!(Choice::new().include_from(&b"# none"[..]).is_err());
}

#[test]
fn digests_come_from_files_as_people_keep_them() {
    let digest = |algorithm: Algorithm, path: &str| algorithm.digest(path.as_bytes()).to_string();
    let (a, b) = (digest(Algorithm::Md5, TREE[2]), digest(Algorithm::Sha256, TREE[9]));
    let (upper, decoy) =
        (digest(Algorithm::Sha1, TREE[2]).to_uppercase(), digest(Algorithm::Md5, TREE[6]));
    let lists = [
        format!("{a}\n{b}\n"),
        format!("md5\n{upper}\n\n{b}\n"),
        format!("# known\n{a}  {decoy}\n\\{b} *a\\nb\n"),
        format!("MD5 (a {decoy} b) = {a}\nSHA2-256(c)= {b}\n"),
        format!(
            "\"Name\",\"SHA-1\",\"SHA256\"\n\"{decoy}\",\"{upper}\",\n\"a,\nb\",,{b}\nfolder,,\n"
        ),
        format!("name,md5\n#a\"1,{a}\n# no row\nb\"2,{b}\n"),
        format!("Known files\n\nsize;name;hash\n1;{decoy};{a}\n2;x;{b}\n"),
        format!("name\tmd5\tsha256\n{decoy}\t{a}\t\n\t\t{b}\nfolder\t\t\n"),
        format!("%%%% HASHDEEP-1.0\n%%%% size,md5,filename\n## hashdeep\n1,{a},x\n2,{b},y\n"),
    ];
    for text in lists {
        for list in savings(&text) {
            let only = Choice::new().only_hashes(&list[..]).expect(&text);
            assert_eq!(chosen(&only), "/Users/Ann/NTUSER.DAT /Windows/ntuser.dat", "{text}");
        }
        let skipping = including("/Windows").skip_hashes(text.as_bytes()).unwrap();
        assert_eq!(chosen(&skipping), "/Windows /Windows/[x].txt");
    }
    for bad in [
        format!("{a}\n{}\n", &b[1..]),
        format!("{}\n{b}\n", &a[1..]),
        "no list\n".into(),
        String::new(),
        format!("n,md5\nx,{}\n", &a[1..]),
    ] {
        let error = Choice::new().only_hashes(bad.as_bytes()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput, "{bad}");
    }
}

#[test]
fn a_stream_behind_a_known_file_keeps_it_in_the_choice() {
    let [own, stream] =
        [&b"streamed"[..], &long_stream()].map(|it| Algorithm::Md5.digest(it).to_string());
    let chosen =
        |choice: sondage::Result<Choice>| paths(listed(&["streamed"]).walk(), &choice.unwrap());
    assert_eq!(chosen(Choice::new().skip_hashes(own.as_bytes())), "/streamed");
    assert_eq!(chosen(Choice::new().only_hashes(stream.as_bytes())), "/streamed");
    assert_eq!(chosen(Choice::new().skip_hashes(format!("{own}\n{stream}").as_bytes())), "");
}

#[test]
fn a_backslash_is_a_slash_or_an_escape() {
    let tree = listed(&["x86/", "x86/x64/", "x86/x64/a", "b\nc"]);
    assert_eq!(paths(tree.walk(), &including(r"C:\x86\x64\*")), "/x86/x64/a");
    assert_eq!(paths(tree.walk(), &including(r"b\x0ac")), r"/b\x0ac");
}

#[test]
fn a_file_that_cannot_be_hashed_is_chosen_with_its_error() {
    let start = places("ext4", "/long").1 as u64;
    let failing = Source::new(Faulty(Source::from_bytes(image("ext4")), start..start + 1));
    let evidence = OpenOptions::new().open_source(failing).unwrap();
    let only = Choice::new().only_hashes("0".repeat(32).as_bytes()).unwrap();
    let items: Vec<_> = Job::new().choose(evidence.walk(), &only).collect();
    assert!(matches!(&items[..], [Ok(file), Err(error)] if Some(file.path()) == error.path()));
}

fn extracted(evidence: &Evidence, choice: &Choice) -> Vec<String> {
    fn below(folder: &std::path::Path) -> Vec<String> {
        let entries = folder.read_dir().into_iter().flatten().map(Result::unwrap);
        let paths = entries.flat_map(|entry| {
            let (name, inside) = (entry.file_name().into_string().unwrap(), below(&entry.path()));
            if inside.is_empty() {
                vec![name]
            } else {
                inside.iter().map(|it| format!("{name}/{it}")).collect()
            }
        });
        paths.collect()
    }
    let (folder, job) = (tempfile::tempdir().unwrap(), Job::new());
    job.extract(job.choose(evidence.walk().nested(true), choice), folder.path(), drop).unwrap();
    below(folder.path())
}

#[test]
fn an_extraction_makes_only_the_folders_that_lead_to_what_is_chosen() {
    let digest = Algorithm::Md5.digest(TREE[6].as_bytes()).to_string();
    for choice in [including("a.jpg"), including("*.jpg").only_hashes(digest.as_bytes()).unwrap()] {
        assert_eq!(extracted(&listed(TREE), &choice), ["Users/Bo/Temp/a.jpg"]);
    }
    let nest = open_bytes(sample("archives/disk.img")).unwrap();
    assert_eq!(extracted(&nest, &including("second")), ["two.hqx.contents/second"]);
}

#[test]
fn the_inside_of_an_entry_can_be_skipped_though_the_walk_reads_ahead() {
    let choice = Choice::new().skip_hashes("0".repeat(32).as_bytes()).unwrap();
    let mut walk = Job::new().choose(listed(TREE).walk(), &choice);
    assert_eq!(walk.next().unwrap().unwrap().path(), "/Users");
    walk.skip_inside();
    assert_eq!(walk.next().unwrap().unwrap().path(), "/Windows");
}

#[cfg(feature = "cli")]
#[test]
fn the_three_commands_take_the_options() {
    let (folder, image) = (tempfile::tempdir().unwrap(), crate::common::testdata("sample.E01"));
    std::fs::write(
        folder.path().join("known"),
        Algorithm::Md5.digest(b"127.0.0.1 localhost\n").to_string(),
    )
    .unwrap();
    let run = |words: &str| {
        let options = "--include HOST* --skip-hashes known --after 1999-12-31T23:00+01:00 --before 2999-01-01 --max-size 1K";
        let words: Vec<_> =
            words.split(' ').chain([image.to_str().unwrap()]).chain(options.split(' ')).collect();
        let output = crate::common::sondage(folder.path(), &words);
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    assert_eq!(run("ls -r"), "/p1/etc/hostname\n");
    assert!(matches!(
        run("timeline").split('|').collect::<Vec<_>>()[..],
        [_, "/p1/etc/hostname", _, _, _, _, _, _, _, _, _]
    ));
    run("extract -o out");
    assert_eq!(folder.path().join("out/p1/etc").read_dir().unwrap().count(), 1);
}
