//! The manifest of an extraction.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use sondage::{Cancel, ErrorKind, Job, OpenOptions, Properties, Source};

use crate::common::{Faulty, sha256};
use crate::ext::{image, places};
use crate::listed::{listed, long_stream};

fn lines(path: &Path) -> Vec<Value> {
    let text = fs::read_to_string(path).unwrap();
    assert!(!text.contains(|it: char| it.is_control() && it != '\n'));
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn line_of<'a>(lines: &'a [Value], path: &str) -> &'a Value {
    lines.iter().find(|line| line["path"] == path).unwrap()
}

#[test]
fn each_entry_has_a_line_with_what_became_of_it() {
    let start = places("ext4", "/long").1 as u64 + 70_000;
    let failing = Source::new(Faulty(Source::from_bytes(image("ext4")), start..start + 1));
    let evidence = OpenOptions::new().open_source(failing).unwrap();
    for salvage in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let (manifest, out) = (folder.path().join("manifest"), folder.path().join("out"));
        let job = Job::new().salvage(salvage).manifest(&manifest, &evidence, Properties::new());
        job.extract(evidence.walk(), &out, drop).unwrap();
        let lines = lines(&manifest);
        let paths = evidence.walk().map(|entry| json!(entry.unwrap().path()));
        assert!(lines[1..].iter().map(|line| line["path"].clone()).eq(paths));
        for path in
            ["/etc/hosts", "/sparse", "/nothing"].into_iter().chain(salvage.then_some("/long"))
        {
            let line = line_of(&lines, path);
            let written = fs::read(out.join(line["output"].as_str().unwrap())).unwrap();
            assert_eq!(line["sha256"], sha256(&written), "{path}");
        }
        let long = line_of(&lines, "/long");
        assert_eq!((long["error"].is_string(), long["output"].is_string()), (!salvage, salvage));
        assert_eq!(
            long["salvaged"][0]["offset"],
            if salvage { json!(69_632) } else { Value::Null }
        );
        assert_eq!(line_of(&lines, "/pipe")["notes"], json!(["skipped: no fifo is made"]));
    }
}

#[test]
fn streams_and_renamings_are_recorded_and_the_manifest_keeps_its_name() {
    let (folder, evidence) = (tempfile::tempdir().unwrap(), listed(&["manifest", "streamed"]));
    let manifest = folder.path().join("manifest");
    let job = Job::new().streams(true).manifest(&manifest, &evidence, Properties::new());
    job.extract(evidence.walk(), folder.path(), drop).unwrap();
    let lines = lines(&manifest);
    assert_eq!((&lines[1]["output"], &lines[1]["renamed"]), (&json!("manifest~2"), &json!(true)));
    assert_eq!(
        (&lines[3]["stream"], &lines[3]["sha256"]),
        (&json!("a:b"), &json!(sha256(&long_stream())))
    );
    let again = job.extract(evidence.walk(), folder.path().join("again"), drop);
    assert_eq!(again.unwrap_err().kind(), ErrorKind::AlreadyExists);
}

#[test]
fn a_run_that_ends_early_says_so() {
    let (folder, evidence, cancel) =
        (tempfile::tempdir().unwrap(), listed(&["a", "b", "c"]), Cancel::new());
    let manifest = folder.path().join("manifest");
    let job = Job::new().threads(1).cancel_on(&cancel).progress(move |_| cancel.cancel());
    let job = job.manifest(&manifest, &evidence, Properties::new());
    assert!(job.extract(evidence.walk(), folder.path().join("out"), drop).is_err());
    let lines = lines(&manifest);
    assert!(lines.last().unwrap()["error"].as_str().unwrap().contains("ended early"));
    let recorded = lines.iter().filter(|line| line["output"].is_string()).count();
    assert_eq!(recorded, folder.path().join("out").read_dir().unwrap().count());
}

#[cfg(feature = "cli")]
#[test]
fn the_first_line_has_the_options_without_secrets_and_the_others_the_keys_of_ls() {
    let (folder, image) = (tempfile::tempdir().unwrap(), crate::common::testdata("sample.E01"));
    let run = |words: &str| {
        let words: Vec<_> = words.split(' ').chain([image.to_str().unwrap()]).collect();
        String::from_utf8(crate::common::sondage(folder.path(), &words).stdout).unwrap()
    };
    run("extract -o out --manifest m --password hunter2 --key 0badc0de --exclude none --deleted");
    let lines = lines(&folder.path().join("m"));
    let info: Value = serde_json::from_str(&run("info --json")).unwrap();
    assert_eq!(lines[0]["version"], env!("CARGO_PKG_VERSION"));
    assert!(lines[0]["stored_digests"]["md5"].is_string());
    assert_eq!(lines[0]["stored_digests"], info["layers"][0]["stored_digests"]);
    let options = &lines[0]["options"];
    assert_eq!((&options["exclude"], &options["deleted"]), (&json!(["none"]), &json!(true)));
    assert!(!options.to_string().contains("hunter2") && !options.to_string().contains("0badc0de"));

    let mut recorded = line_of(&lines, "/p1/etc/hosts").clone();
    recorded.as_object_mut().unwrap().remove("output").unwrap();
    let listed = run("ls -r --json --hash sha256 --include hosts");
    assert_eq!(recorded, serde_json::from_str::<Value>(&listed).unwrap());
}
