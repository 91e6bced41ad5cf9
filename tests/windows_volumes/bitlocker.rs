//! The ciphers and layouts of BitLocker.

use sondage::{ErrorKind, OpenOptions};

use crate::common::{Files, assert_reads_as, has_finding, put, testdata, withstands_damage};
use crate::{COPIES, MOVED_TO, edit_metadata, formats, has_damage, image, in_a_gap, open};
use crate::{properties, refusal, volume_key, with_startup_key};

/// Where `used-space` has its two lists of regions, and its first region's header.
const LISTS: [usize; 2] = [216 << 10, 220 << 10];
const FIRST_REGION: usize = 224 << 10;

fn assert_decrypts(options: &OpenOptions, volume: &[u8], plain: &str) {
    let evidence = open(options, volume);
    assert_reads_as(&evidence.data("/").unwrap(), &image(plain));
}

#[test]
fn every_method_is_read_with_both_sector_sizes_by_protector_and_by_volume_key() {
    let methods = [
        ("diffuser-128", 64),
        ("diffuser-256", 64),
        ("cbc-128", 16),
        ("cbc-256", 32),
        ("xts-128", 32),
        ("xts-256", 64),
    ];
    for ((method, key_len), sector) in methods.into_iter().flat_map(|it| [(it, 512), (it, 4096)]) {
        let (volume, plain) = (image(&format!("{method}-{sector}")), format!("plain-{sector}"));
        assert_decrypts(&with_startup_key(), &volume, &plain);
        let evidence = open(&OpenOptions::new().key(&volume_key()[..key_len]), &volume);
        assert_eq!(formats(&evidence), ["raw", "bitlocker", "fat"]);
        assert!(evidence.entry("/find.txt").unwrap().read().unwrap().ends_with(b"0000499\n"));
        assert!(evidence.media().unwrap().read_to_vec().unwrap() == volume);
    }
}

#[test]
fn to_go_vista_and_partly_encrypted_volumes_are_read() {
    for (name, plain, words) in [
        ("to-go", "plain-512", "to_go: yes"),
        ("vista", "plain-vista", "version: 1"),
        ("paused", "plain-512", "state: partly encrypted"),
        ("used-space", "plain-used-space", "used_space_only: yes"),
    ] {
        assert_decrypts(&with_startup_key(), &image(name), plain);
        let locked = open(&OpenOptions::new(), &image(name));
        assert!(properties(&locked, "bitlocker").contains(words) && !has_damage(&locked), "{name}");
        assert_eq!(refusal(&locked).kind(), ErrorKind::PasswordNeeded);
    }
}

#[test]
fn a_decrypted_volume_needs_no_key_and_still_has_its_start_moved() {
    let (mut volume, plain) = (image("xts-128-512"), image("plain-512"));
    put(&mut volume, 8192, &plain[8192..COPIES[0]]);
    put(&mut volume, MOVED_TO, [&plain[..8192], &plain[MOVED_TO + 8192..]].concat());
    edit_metadata(&mut volume, |metadata| put(metadata, 12, [1, 0, 1, 0]));
    assert_decrypts(&OpenOptions::new(), &volume, "plain-512");
}

#[test]
fn sectors_that_were_being_converted_are_not_guessed() {
    let (mut volume, start) = (image("paused"), 217 << 10);
    edit_metadata(&mut volume, |metadata| {
        put(metadata, 12, [2]);
        put(metadata, 24, 1024u32.to_le_bytes());
    });
    let inside = open(&with_startup_key(), &volume).data("/").unwrap();
    assert_eq!(inside.read_to_vec().unwrap_err().range(), Some(start..start + 1024));
    let rest = inside.slice(start + 1024, 2048).read_to_vec().unwrap();
    assert_eq!(rest, image("plain-512")[start as usize + 1024..]);
}

#[test]
fn a_sound_copy_of_the_metadata_is_preferred_but_not_required() {
    let mut volume = image("xts-128-512");
    put(&mut volume, COPIES[0], [0; 8]);
    volume[COPIES[1] + 58] ^= 1;
    assert_decrypts(&with_startup_key(), &volume, "plain-512");
    let evidence = open(&with_startup_key(), &volume);
    assert!(has_finding(&evidence, "copy 1 of the metadata cannot be read"));
    assert!(has_finding(&evidence, "copy 2 of the metadata fails its CRC"));

    put(&mut volume, COPIES[1], [0; 8]);
    volume[COPIES[2] + 120] ^= 1;
    assert_decrypts(&with_startup_key(), &volume, "plain-512");
    assert!(has_finding(&open(&with_startup_key(), &volume), "does not match the hash"));

    put(&mut volume, COPIES[2], [0; 8]);
    assert_eq!(refusal(&open(&with_startup_key(), &volume)).kind(), ErrorKind::Corrupt);
}

#[test]
fn an_unknown_method_or_state_is_refused_by_name() {
    for (at, words) in [(100, "method 0x8009"), (12, "state 9")] {
        let mut volume = image("suspended");
        edit_metadata(&mut volume, |metadata| metadata[at] = 9);
        let error = refusal(&open(&OpenOptions::new(), &volume));
        assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains(words));
    }
}

#[test]
fn without_its_bitmaps_a_region_is_lost_and_the_rest_is_read() {
    let mut volume = image("used-space");
    volume[LISTS[0] + 21] ^= 1;
    assert_decrypts(&with_startup_key(), &volume, "plain-used-space");

    volume[FIRST_REGION + 1024 + 36] ^= 1;
    assert!(has_finding(&open(&with_startup_key(), &volume), "may be out of date"));
    volume[FIRST_REGION + 512 + 36] ^= 1;
    let inside = open(&with_startup_key(), &volume).data("/").unwrap();
    assert_eq!(inside.read_to_vec().unwrap_err().range(), Some(8192..COPIES[0] as u64));
    assert_reads_as(&inside.slice(248 << 10, 8192), &image("plain-used-space")[248 << 10..]);

    volume[LISTS[1] + 21] ^= 1;
    let error = refusal(&open(&with_startup_key(), &volume));
    assert!(error.to_string().contains("cannot be told apart"), "{error}");
}

#[test]
fn a_cut_volume_says_how_much_is_missing() {
    let volume = image("xts-128-512");
    let evidence = open(&with_startup_key(), &volume[..volume.len() - 1024]);
    assert!(has_finding(&evidence, "the last 1024 bytes"));
    assert_eq!(evidence.entry("/find.txt").unwrap().read().unwrap().len(), 4000);
}

#[test]
fn a_volume_that_no_table_names_is_found_and_unlocked() {
    for name in ["xts-128-512", "to-go", "paused"] {
        let evidence = open(&with_startup_key(), &in_a_gap(&image(name)));
        let mut entries = evidence.walk().deleted(true).flatten();
        assert!(entries.any(|entry| entry.path() == "/@1048576"), "{name}");
        assert_eq!(evidence.entry("/@1048576/find.txt").unwrap().read().unwrap().len(), 4000);
    }
}

#[test]
fn the_laptop_is_read_down_to_its_guest() {
    let evidence = OpenOptions::new().password("trowel").open(testdata("laptop.E01")).unwrap();
    let read = |path| evidence.entry_or_deleted(path).unwrap().read().unwrap();
    assert!(read("/p2/Windows/System32/drivers/etc/hosts").starts_with(b"127.0.0.1 localhost"));
    assert!(read("/p2/Users/zoe/guest.vhdx/p1/etc/hosts").ends_with(b"guest\n"));
    assert_eq!(read("/p2/Users/zoe/Documents/draft.txt"), b"The coin was not in layer 1.\r\n");
    assert!(evidence.walk().all(|entry| entry.is_ok()) && !has_damage(&evidence));

    let locked = sondage::open(testdata("laptop.E01")).unwrap();
    assert!(locked.entry("/p1/EFI/Boot/readme.txt").is_ok());
    assert_eq!(locked.data("/p2/").unwrap_err().kind(), ErrorKind::PasswordNeeded);
}

#[test]
fn damage_is_withstood() {
    // A seed for fuzzing carries no key file, so these are the ones that it can decrypt.
    for name in ["suspended", "used-space-suspended"] {
        withstands_damage(&Files::one("a", image(name)), "a", &OpenOptions::new());
    }
    for name in ["diffuser-128-4096", "to-go", "vista"] {
        withstands_damage(&Files::one("a", image(name)), "a", &with_startup_key());
    }
}
