//! AD1, on images built from its description.

use std::collections::BTreeMap;

use sondage::fs::Reuse;
use sondage::{Algorithm, Entry, ErrorKind, Evidence, Job, OpenOptions, Verdict};

use crate::ad1_builder::{CHUNK_LEN, Image, Item, SOURCE, le64};
use crate::common::{Files, assert_reads_as, has_finding, noise, put, withstands_damage};
use crate::text;

fn large() -> Vec<u8> {
    text(2 * CHUNK_LEN / 8 + 100)
}

pub(crate) fn of_folder(version: usize) -> Image {
    let timed = (Item::file("timed", b"tick").with(7, "20200102T030405.000060"))
        .with(8, "20170331T180249")
        .with(9, "20181231T235959.722616")
        .with(0x1002, "true")
        .with(0x77, "more");
    let inner =
        Item::folder("inner", vec![Item::file("large", &large()), Item::file("empty", b"")]);
    let outer = Item::folder("outer", vec![inner, Item::file("größe", &noise(1, 900))]);
    Image::new(version, &[outer, timed])
}

fn of_volume() -> Image {
    let stream = |name, data: &[u8]| Item::new(name, 1, "D", data);
    let root = Item::new("[root]", 5, "3", b"index").holding(vec![
        stream("of-folder", b"hidden"),
        Item::new("$I30", 1, "F", b"INDX"),
        Item::new("a.txt", 2, "1", b"earlier").holding(vec![Item::new("old", 2, "D", b"past")]),
        Item::new("a.txt", 1, "1", b"now")
            .with(0xa002, "20200101T000001")
            .with(0xa01c, "20200101T000002")
            .holding(vec![stream("Zone.Identifier", b"zone"), stream("second", b"two")]),
        Item::new("a.txt.FileSlack", 1, "6", b"slack"),
        Item::new("name-alone", 2, "61", b""),
        Item::new("gone", 2, "3", b"").holding(vec![Item::new("within", 1, "1", b"kept")]),
        Item::file("parent", b"own").holding(vec![Item::file("member", b"inside")]),
    ]);
    Image::new(4, &[Item::folder(r"U:\:DATA [NTFS]", vec![root])])
}

fn paths(evidence: &Evidence) -> Vec<String> {
    evidence.walk().map(|entry| entry.unwrap().path().to_owned()).collect()
}

/// The subjects of the checks with one verdict.
pub(crate) fn checks(evidence: &Evidence, verdict: Verdict) -> Vec<String> {
    let outcome = Job::new().verify(evidence, &[]).unwrap();
    let chosen = outcome.checks().iter().filter(|check| check.verdict() == verdict);
    chosen.map(|check| check.subject().to_owned()).collect()
}

pub(crate) fn assert_is_folder_sample(evidence: &Evidence) {
    let expected = [
        "/outer",
        "/outer/größe",
        "/outer/inner",
        "/outer/inner/empty",
        "/outer/inner/large",
        "/timed",
    ];
    assert_eq!((evidence.format(), paths(evidence)), ("ad1", expected.map(String::from).into()));
    assert_eq!(evidence.entry("/outer/inner/large").unwrap().read().unwrap(), large());
    assert_eq!(evidence.entry("/outer/größe").unwrap().read().unwrap(), noise(1, 900));
    assert_eq!((evidence.findings(), checks(evidence, Verdict::Failed)), (vec![], vec![]));
}

#[test]
fn anything_can_cross_a_cut_and_any_segment_opens_the_set() {
    for (version, share, name) in [(4, 1 << 20, "x.ad1"), (4, 37, "x.ad10"), (3, 200, "x.ad2")] {
        let image = of_folder(version);
        let evidence = image.segments(share).with("x.ad1.txt", image.log()).evidence(name).unwrap();
        assert_is_folder_sample(&evidence);
        assert_eq!(checks(&evidence, Verdict::Passed).contains(&"image sha1".into()), version == 4);
        assert_eq!(evidence.layers()[0].properties().get("source").unwrap().as_str(), Some(SOURCE));
    }
    let empty = Image::new(4, &[]);
    let evidence = empty.whole().with("x.ad1.txt", empty.log()).evidence("x.ad1").unwrap();
    assert_eq!((paths(&evidence), checks(&evidence, Verdict::Failed)), (vec![], vec![]));
}

#[test]
fn a_file_has_its_times_digests_and_details() {
    let evidence = of_folder(4).whole().evidence("x.ad1").unwrap();
    assert_reads_as(&evidence.entry("/outer/inner/large").unwrap().data().unwrap(), &large());
    let file = evidence.entry("/timed").unwrap();
    let times = file.node().times();
    assert_eq!(
        [times.accessed, times.created, times.modified].map(|time| time.unwrap().to_string()),
        ["2020-01-02T03:04:05.000060Z", "2017-03-31T18:02:49Z", "2018-12-31T23:59:59.722616Z"]
    );
    assert_eq!(
        file.stored_digests(),
        [Algorithm::Md5, Algorithm::Sha1].map(|it| it.digest(b"tick"))
    );
    let details = file.details().unwrap();
    assert_eq!(details.get("hidden"), Some(&true.into()));
    assert_eq!(details.get("0x77"), Some(&"more".into()));
    assert_eq!(evidence.entry_by_id(file.node().id()).unwrap().read().unwrap(), b"tick");
    assert_eq!(evidence.entry_by_id(file.node().id() + 1).unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn an_image_of_a_volume_has_streams_slack_and_deleted_entries() {
    let image = of_volume();
    let evidence = image.whole().with("x.ad1.txt", image.log()).evidence("x.ad1").unwrap();
    let root = evidence.entry(r"/U:\\:DATA [NTFS]/[root]").unwrap();
    let shown = |entry: Entry| {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let streams = entry.streams().map(Result::unwrap).map(|stream| {
            format!(" {}={}", stream.name(), text(stream.data().unwrap().read_to_vec().unwrap()))
        });
        let (mark, data) = (if entry.is_deleted() { "*" } else { "" }, entry.read());
        format!(
            "{mark}{} {}{}",
            entry.name(),
            data.map_or("-".into(), text),
            String::from_iter(streams)
        )
    };
    assert_eq!(shown(root.clone()), "[root] - data=index of-folder=hidden");
    let all: Vec<_> = root.walk().deleted(true).map(Result::unwrap).collect();
    let expected = [
        "$I30 INDX",
        "a.txt now Zone.Identifier=zone second=two",
        "*a.txt earlier old=past",
        "a.txt.FileSlack slack",
        "*gone -",
        "*within kept",
        "*name-alone -",
        "parent own",
        "parent -",
        "member inside",
    ];
    assert_eq!(Vec::from_iter(all.iter().cloned().map(shown)), expected);
    assert_eq!(all[6].node().deletion().unwrap().reuse(), Reuse::Lost);
    assert_eq!(all[1].node().times().changed.unwrap().unix_seconds(), 1_577_836_801);
    assert_eq!(all[1].node().name_times().unwrap().created.unwrap().unix_seconds(), 1_577_836_802);
    for entry in all.iter().filter(|entry| !entry.is_deleted()) {
        assert_eq!(evidence.entry(entry.path()).unwrap().node().id(), entry.node().id());
        assert_eq!(evidence.entry_by_id(entry.node().id()).unwrap().is_file(), entry.is_file());
    }
    assert_eq!(checks(&evidence, Verdict::Failed), [""; 0]);
}

#[test]
fn verify_compares_the_digests_of_the_log_and_of_every_kind_of_item() {
    let (sound, further) = (of_volume(), "streams and deleted files");
    let evidence = sound.whole().with("X.AD1.TXT", sound.log()).evidence("x.ad1").unwrap();
    let properties = evidence.layers()[0].properties();
    assert_eq!(properties.get("image_md5"), Some(&sound.digest(Algorithm::Md5).into()));
    assert_eq!(properties.get("case_number"), Some(&"17".into()));
    assert_eq!(
        checks(&sound.whole().evidence("x.ad1").unwrap(), Verdict::NotChecked),
        ["image digests"]
    );
    let cases =
        [("member", "files"), ("second", further), ("within", further), ("[root]", further)];
    for (name, subject) in cases {
        let mut image = of_volume();
        let last_digit = &mut image.bytes[sound.place(name).end - 1];
        *last_digit = if *last_digit == b'0' { b'1' } else { b'0' };
        let files = image.whole().with("x.ad1.txt", sound.log());
        let failed = checks(&files.evidence("x.ad1").unwrap(), Verdict::Failed);
        for subject in [subject, "image md5", "image sha1"] {
            assert!(failed.contains(&subject.into()), "{name}: {failed:?}");
        }
    }
}

#[test]
fn a_missing_or_cut_segment_spoils_only_what_lies_in_it() {
    const SHARE: usize = 700;
    let contents = |number: u64| noise(number, 100 + number as usize * 311 % 1500);
    let files = |numbers: std::ops::Range<u64>| {
        Vec::from_iter(numbers.map(|number| Item::file(&number.to_string(), &contents(number))))
    };
    let around = |before, folder, after| [files(before), vec![folder], files(after)];
    let deep = around(2..4, Item::folder("deep", files(4..7)), 7..9).into_iter().flatten();
    let top = around(0..2, Item::folder("folder", deep.collect()), 9..12).into_iter().flatten();
    let image = Image::new(4, &Vec::from_iter(top));
    let count = image.bytes.len().div_ceil(SHARE);
    let losses = (0..count).flat_map(|index| [(index, 1, 0), (index, 3, 0), (index, 1, 20)]);
    for (index, missing, kept) in losses.filter(|(index, missing, _)| index + missing <= count) {
        let (mut set, name) = (image.segments(SHARE), |index| format!("x.ad{}", index + 1));
        set = match kept {
            0 => (index..index + missing).fold(set, |set, index| set.without(&name(index))),
            _ if index == 0 => continue,
            _ => set.edited(&name(index), |file| file.truncate(512 + kept)),
        };
        let evidence = set.evidence(&name(if index == 0 { count - 1 } else { 0 })).unwrap();
        let entries = evidence.walk().deleted(true).flatten().filter(Entry::is_file);
        let read: BTreeMap<_, _> =
            entries.filter_map(|it| Some((it.name().to_string(), it.read().ok()?))).collect();
        let gap = index * SHARE + kept..(index + missing) * SHARE;
        for number in 0..12 {
            let (place, found) = (image.place(&number.to_string()), read.get(&number.to_string()));
            assert!(found.is_none_or(|it| *it == contents(number)));
            let is_touched = place.start < gap.end && gap.start < place.end;
            assert!(found.is_some() || is_touched, "file {number} without {gap:?}");
        }
        assert!(checks(&evidence, Verdict::Failed).contains(&"structure".into()), "{gap:?}");
    }
}

#[test]
fn a_segment_of_another_set_or_place_is_not_read() {
    let files = of_folder(4).segments(300);
    let swapped = files.clone().with("x.ad2", files.bytes("x.ad3"));
    let foreign = files.with("x.ad2", of_folder(4).segments(301).bytes("x.ad2"));
    for files in [swapped, foreign] {
        assert!(has_finding(&files.evidence("x.ad1").unwrap(), "x.ad2: it is not segment 2"));
    }
}

#[test]
fn billions_of_claimed_segments_are_not_all_sought() {
    let files = of_folder(4).whole().edited("x.ad1", |file| put(file, 28, [0xff; 4]));
    let evidence = files.evidence("x.ad1").unwrap();
    assert!(has_finding(&evidence, "to 4294967295"));
    assert_eq!(evidence.entry("/timed").unwrap().read().unwrap(), b"tick");
}

#[test]
fn links_that_loop_or_cross_are_errors() {
    let at = |name| of_folder(4).place(name).start;
    let (next, child) = (0, 8);
    let cases = [
        (at("empty") + next, at("large")),
        (at("empty") + next, at("empty")),
        (at("inner") + child, at("outer")),
        (at("empty") + next, at("timed")),
        (at("empty") + next, usize::MAX),
    ];
    for (field, target) in cases {
        let mut image = of_folder(4);
        put(&mut image.bytes, field, le64(&[target]));
        let evidence = image.whole().with("x.ad1.txt", image.log()).evidence("x.ad1").unwrap();
        let errors = Vec::from_iter(evidence.walk().filter_map(Result::err));
        assert_eq!(Vec::from_iter(errors.iter().map(|it| it.path())), [Some("/outer/inner")]);
        assert!(checks(&evidence, Verdict::Failed).contains(&"image md5".into()));
    }
}

#[test]
fn bad_metadata_or_a_bad_chunk_spoils_nothing_else() {
    let mut image = of_folder(4);
    let (record, chunk) = (image.place("empty").end - 21, image.place("large").start + 120);
    put(&mut image.bytes, record, le64(&[record]));
    image.bytes[chunk] ^= 0x55;
    let evidence = image.whole().evidence("x.ad1").unwrap();
    assert_eq!(evidence.entry("/outer/inner/empty").unwrap().read().unwrap(), b"");
    assert!(has_finding(&evidence, "the metadata of empty"));
    let data = evidence.entry("/outer/inner/large").unwrap().data().unwrap();
    assert_eq!(data.read_to_vec().unwrap_err().range(), Some(0..CHUNK_LEN as u64));
    let rest = data.slice(CHUNK_LEN as u64, data.len() - CHUNK_LEN as u64);
    assert_eq!(rest.read_to_vec().unwrap(), large()[CHUNK_LEN..]);
}

#[test]
fn a_file_cannot_borrow_the_contents_of_another() {
    let mut image = Image::new(4, &[Item::file("a", b"first"), Item::file("b", b"other")]);
    let [a, b] = ["a", "b"].map(|name| image.place(name).start + 24);
    image.bytes.copy_within(a..a + 8, b);
    let evidence = image.whole().evidence("x.ad1").unwrap();
    let read = evidence.entry("/b").and_then(|it| it.read());
    assert_eq!(read.unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn zeroed_headers_links_and_sizes_do_not_go_unseen() {
    let zeroed = |field: std::ops::Range<usize>| {
        let mut image = Image::new(4, &["a", "b", "c"].map(|name| Item::file(name, b"text")));
        let start = image.place("b").start;
        image.bytes[start..][field].fill(0);
        image.whole().evidence("x.ad1").unwrap()
    };
    let listed = |it: Evidence| Vec::from_iter(it.walk().map(|it| it.is_ok()));
    assert_eq!(listed(zeroed(0..64)).iter().filter(|is_ok| !**is_ok).count(), 1);
    assert_eq!(zeroed(24..32).entry("/c").unwrap().read().unwrap(), b"text");
    assert_eq!(checks(&zeroed(0..16), Verdict::Failed), ["places of the items"]);
    let error = zeroed(32..40).entry("/b").unwrap().read().unwrap_err();
    assert!(error.to_string().contains("1 chunks does not fit 0 bytes"), "{error}");
}

#[test]
fn a_log_without_digests_still_gives_the_case_data() {
    let files = of_folder(4).whole().with("x.ad1.txt", b"Case Number: 17\r\n".into());
    let evidence = files.evidence("x.ad1").unwrap();
    assert_eq!(evidence.layers()[0].properties().get("case_number"), Some(&"17".into()));
    let outcome = Job::new().verify(&evidence, &[]).unwrap();
    assert!(outcome.checks().iter().any(|it| it.detail().contains("none are found in")));
}

#[test]
fn a_set_in_another_image_is_listed_once() {
    let inner = of_folder(4).segments(1000);
    let names = inner.0.keys().map(|name| name.to_str().unwrap());
    let outer = Image::new(4, &Vec::from_iter(names.map(|it| Item::file(it, &inner.bytes(it)))));
    let walk = outer.whole().evidence("x.ad1").unwrap().walk().nested(true).map(Result::unwrap);
    let found = walk.filter(|it| it.name().as_str() == "timed").map(|it| it.path().to_owned());
    assert_eq!(Vec::from_iter(found), ["/x.ad1/timed"]);
}

#[test]
fn ad1_withstands_damage() {
    let sets: [Files; 3] = [
        of_volume().whole(),
        of_folder(4).segments(1500),
        of_volume().segments(700).without("x.ad2"),
    ];
    sets.iter().for_each(|files| withstands_damage(files, "x.ad1", &OpenOptions::new()));
}
