//! Volumes that `cryptsetup` wrote. Their volume keys are the bytes 0, 1, 2...

use std::sync::mpsc;

use sha2::{Digest, Sha256};
use sondage::{Cancel, ErrorKind, Evidence, Job, Limit, OpenOptions, Source};

use crate::common::withstands_damage;
use crate::common::{Faulty, Files, assert_reads_as, has_finding, noise, put, sample};
use crate::{PASSWORD, assert_refused, described, image, open, with_password};

const DATA_AT: usize = 2 << 20;
const HEADER_LEN: usize = 16 << 10;
const JSON_AT: usize = 4096;
const SEQUENCE_AT: usize = 16;
const UUID: std::ops::Range<usize> = 168..208;
const CHECKSUM_AT: usize = 448;

/// Each with its plain bytes and the length of its key.
const VOLUMES: [(&str, &str, u8); 3] =
    [("luks1-essiv", "ext2", 16), ("luks2-ecb", "text", 16), ("luks2-xts", "text", 32)];

fn with_key(len: u8) -> OpenOptions {
    OpenOptions::new().key(Vec::from_iter(0..len))
}

#[track_caller]
fn assert_decrypts_to(evidence: &Evidence, plain: &[u8]) {
    assert_reads_as(&evidence.data("/").unwrap(), plain);
}

fn edit_header(header: &mut [u8], sequence: u64, edits: &[(&str, &str)]) {
    let mut json = str::from_utf8(&header[JSON_AT..]).unwrap().trim_end_matches('\0').to_owned();
    for (old, new) in edits {
        assert!(json.contains(old), "{old}");
        json = json.replace(old, new);
    }
    header[JSON_AT..].fill(0);
    put(header, JSON_AT, json);
    put(header, SEQUENCE_AT, sequence.to_be_bytes());
    put(header, CHECKSUM_AT, [0; 64]);
    put(header, CHECKSUM_AT, Sha256::digest(&*header));
}

/// `luks2-xts` with other JSON in both headers.
fn edited(edits: &[(&str, &str)]) -> Vec<u8> {
    let mut bytes = image("luks2-xts");
    bytes.chunks_mut(HEADER_LEN).take(2).for_each(|header| edit_header(header, 9, edits));
    bytes
}

fn with_header(data: Vec<u8>, header: Vec<u8>, options: OpenOptions) -> Evidence {
    options
        .with("header")
        .open_with(Files::one("data", data).with("header", header), "data")
        .unwrap()
}

#[test]
fn a_password_or_the_volume_key_decrypts_every_mode() {
    for (name, plain, key_len) in VOLUMES {
        for options in [OpenOptions::new().password("spade").password(PASSWORD), with_key(key_len)]
        {
            let evidence = open(&image(name), &options);
            assert_decrypts_to(&evidence, &image(plain));
            assert_eq!(evidence.findings(), []);
        }
    }
}

#[test]
fn the_file_system_shows_through_and_the_disk_stays_as_stored() {
    let evidence = open(&image("luks1-essiv"), &with_password());
    assert_eq!(evidence.entry("/etc/hostname").unwrap().read().unwrap(), b"laptop\n");
    assert!(evidence.media().unwrap().read_to_vec().unwrap() == image("luks1-essiv"));
}

#[test]
fn no_key_and_a_wrong_one_differ() {
    for (name, _, key_len) in VOLUMES {
        assert_refused(&open(&image(name), &OpenOptions::new()), ErrorKind::PasswordNeeded, "luks");
        // The digest alone would take a key with zeros after it.
        let padded = Vec::from_iter((0..key_len).chain(vec![0; key_len.into()]));
        let wrong = OpenOptions::new().password("spade").key(vec![1; key_len.into()]).key(padded);
        assert_refused(&open(&image(name), &wrong.key([])), ErrorKind::WrongPassword, "luks");
    }
}

#[test]
fn a_locked_volume_is_described() {
    let token = (r#""tokens":{}"#, r#""tokens":{"0":{"type":"systemd-tpm2"}}"#);
    let text = described(&open(&edited(&[token]), &OpenOptions::new()), "luks");
    let uuid = "11111111-2222-3333-4444-555555555555";
    for words in ["aes-xts-plain64", uuid, "label: vault", "argon2id", "lanes: 2", "systemd-tpm2"] {
        assert!(text.contains(words), "{words} is not in {text}");
    }
    let text = described(&open(&image("luks1-essiv"), &OpenOptions::new()), "luks");
    assert!(text.contains("number: 3, derivation: pbkdf2-sha1, rounds: 1000"), "{text}");
}

#[test]
fn what_is_not_read_is_refused_by_name_with_or_without_a_key() {
    let segment = r#""type":"crypt""#;
    let integrity = r#""type":"crypt","integrity":{"type":"hmac(sha256)"}"#;
    let opal = r#""config":{"requirements":{"mandatory":["opal"]},"#;
    let cases = [
        (edited(&[("aes-xts", "serpent-xts")]), "serpent-xts-plain64"),
        (edited(&[("plain64", "benbi")]), "aes-xts-benbi"),
        (edited(&[("sha256", "whirlpool")]), "whirlpool"),
        (edited(&[(segment, integrity)]), "integrity (hmac(sha256))"),
        (edited(&[(r#""config":{"#, opal)]), "opal"),
        (image("reencrypting"), "re-encryption"),
    ];
    for (bytes, words) in cases {
        for options in [OpenOptions::new(), with_password(), with_key(32)] {
            let evidence = open(&bytes, &options);
            assert_refused(&evidence, ErrorKind::Unsupported, words);
            assert!(described(&evidence, "luks").contains("unlocked: no"));
        }
    }
}

#[test]
fn a_detached_header_opens_with_each_slot_that_is_bound_to_the_data() {
    let open = |options| with_header(image("detached"), image("detached-header"), options);
    let key_file = OpenOptions::new().key_file(sample("locked/luks.key"));
    for options in [with_password(), key_file, with_key(16)] {
        assert_decrypts_to(&open(options), &image("text"));
    }
    let unbound = open(OpenOptions::new().password("pässwörd"));
    assert_refused(&unbound, ErrorKind::WrongPassword, "luks");
}

#[test]
fn a_detached_header_gives_nothing_alone_or_with_other_data() {
    assert_refused(
        &open(&image("detached-header"), &with_password()),
        ErrorKind::MissingFile,
        "--with",
    );
    let other = with_header(noise(1, 8192), image("detached-header"), with_password());
    assert_refused(&other, ErrorKind::MissingFile, "noise");
    let plain = with_header(image("ext2"), image("detached-header"), with_password());
    assert!(plain.entry("/etc/hostname").is_ok() && plain.findings().is_empty());
}

#[test]
fn erased_slots_leave_the_volume_key_and_a_backup() {
    let erased = edited(&[(r#""keyslots":["0"]"#, r#""keyslots":[]"#)]);
    assert_refused(&open(&erased, &with_password()), ErrorKind::Corrupt, "erased");
    assert_decrypts_to(&open(&erased, &with_key(32)), &image("text"));
    let mut destroyed = erased.clone();
    destroyed[..DATA_AT].fill(0);
    for data in [erased, destroyed] {
        let backup = image("luks2-xts")[..DATA_AT].to_vec();
        assert_decrypts_to(&with_header(data, backup, with_password()), &image("text"));
    }
}

#[test]
fn a_backup_from_before_a_re_encryption_is_not_believed() {
    // It keeps the UUID and the password, and changes the key.
    let (new, backup) = (image("luks2-ecb"), || image("luks2-xts")[..DATA_AT].to_vec());
    let mut renamed = backup();
    for header in renamed.chunks_mut(HEADER_LEN).take(2) {
        header[UUID].copy_from_slice(&new[UUID]);
        edit_header(header, 9, &[]);
    }
    assert_decrypts_to(&with_header(new.clone(), renamed.clone(), with_password()), &image("text"));
    let old_key = with_header(new, renamed, with_key(32));
    assert_refused(&old_key, ErrorKind::MissingFile, "noise");
    let begun = r#""config":{"requirements":{"mandatory":["online-reencrypt-v2"]},"#;
    let halfway = with_header(edited(&[(r#""config":{"#, begun)]), backup(), with_password());
    assert_refused(&halfway, ErrorKind::Unsupported, "re-encryption");
}

#[test]
fn a_backup_adds_to_the_slots_of_the_volume() {
    let other_password = edited(&[(r#""time":4"#, r#""time":5"#)])[..DATA_AT].to_vec();
    let evidence = with_header(image("luks2-xts"), other_password.clone(), with_password());
    assert_decrypts_to(&evidence, &image("text"));
    let erased = edited(&[(r#""keyslots":["0"]"#, r#""keyslots":[]"#)]);
    let evidence = with_header(erased, other_password, with_password());
    assert_refused(&evidence, ErrorKind::WrongPassword, "luks");
}

#[test]
fn a_slot_whose_state_is_damaged_is_still_tried() {
    let mut bytes = image("luks1-essiv");
    for slot in bytes[208..592].chunks_mut(48) {
        slot[0] ^= 1;
    }
    let evidence = open(&bytes, &with_password());
    assert_decrypts_to(&evidence, &image("ext2"));
    assert!(has_finding(&evidence, "key slot 3 is marked neither"));
}

#[test]
fn either_header_serves_alone() {
    for (name, len) in [("luks2-xts", HEADER_LEN), ("luks2-ecb", 128 << 10)] {
        let damages = [
            (0..JSON_AT, "second header is used"),
            (0..len, "second header is used"),
            (JSON_AT + 9..JSON_AT + 10, "checksum; the second header is used"),
            (len..len + JSON_AT, "second header is unusable"),
        ];
        for (range, words) in damages {
            let mut bytes = image(name);
            bytes[range].fill(0);
            let evidence = open(&bytes, &with_password());
            assert_decrypts_to(&evidence, &image("text"));
            assert!(has_finding(&evidence, words), "{name}: {words}");
        }
    }
    let mut both = image("luks2-xts");
    [JSON_AT, HEADER_LEN + JSON_AT].into_iter().for_each(|at| both[at + 9] = 0);
    assert_refused(&open(&both, &with_password()), ErrorKind::Corrupt, "checksum");
}

#[test]
fn the_newer_header_counts_with_its_own_segment() {
    let moved = [(
        r#""2097152","size":"dynamic","iv_tweak":"0""#,
        r#""2101248","size":"4096","iv_tweak":"8""#,
    )];
    for at in [0, HEADER_LEN] {
        let mut bytes = image("luks2-xts");
        edit_header(&mut bytes[at..][..HEADER_LEN], 99, &moved);
        let evidence = open(&bytes, &with_password());
        assert_decrypts_to(&evidence, &image("text")[4096..8192]);
        assert!(has_finding(&evidence, "the newer is used"));
    }
}

#[test]
fn hostile_numbers_are_refused() {
    let cases = [
        (r#""memory":64"#, r#""memory":4194305"#, ErrorKind::Limit, "key-memory"),
        (r#""time":4"#, r#""time":4000000"#, ErrorKind::Limit, "key-rounds"),
        (r#""cpus":2"#, r#""cpus":4000000000"#, ErrorKind::Corrupt, "lanes"),
        (r#""memory":64"#, r#""memory":0"#, ErrorKind::Corrupt, "Argon2"),
        (r#""stripes":4000"#, r#""stripes":0"#, ErrorKind::Corrupt, "stripes"),
        (r#""sector_size":4096"#, r#""sector_size":0"#, ErrorKind::Corrupt, "sector_size"),
        (r#""digest":""#, r#""digest":"","was":""#, ErrorKind::Corrupt, "digest"),
        (r#""tokens":{}"#, &"[".repeat(9000), ErrorKind::Corrupt, "JSON"),
    ];
    for (old, new, kind, words) in cases {
        assert_refused(&open(&edited(&[(old, new)]), &with_password()), kind, words);
    }
}

#[test]
fn argon2_can_be_cancelled() {
    let bytes = edited(&[(
        r#""time":4,"memory":64,"cpus":2"#,
        r#""time":1000000000,"memory":64,"cpus":1"#,
    )]);
    let (cancel, (ask, has_asked)) = (Cancel::new(), mpsc::channel());
    let options = OpenOptions::new().limit(Limit::KeyRounds, u64::MAX).cancel_on(&cancel);
    let options = options.password_from(move || ask.send(()).ok().map(|()| PASSWORD.into()));
    let work = std::thread::spawn(move || options.open_source(Source::from_bytes(bytes)));
    has_asked.recv().unwrap();
    std::thread::sleep(std::time::Duration::from_millis(200));
    cancel.cancel();
    assert_eq!(work.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn a_bad_byte_spoils_its_own_sector() {
    let bad = DATA_AT as u64 + 5000;
    let stored = Source::new(Faulty(Source::from_bytes(image("luks2-xts")), bad..bad + 1));
    let plain = with_password().open_source(stored).unwrap().data("/").unwrap();
    let (mut salvaged, mut expected) = (Vec::new(), image("text"));
    let damage = Job::new().salvage(true).copy(&plain, &mut salvaged).unwrap();
    expected[4096..8192].fill(0);
    assert!(damage.len() == 1 && damage[0].range() == (4096..8192) && salvaged == expected);
}

#[test]
fn withstands_damaged_volumes() {
    for name in ["luks1-essiv", "luks2-xts"] {
        withstands_damage(&Files::one(name, image(name)), name, &with_password());
    }
}
