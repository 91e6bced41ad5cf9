//! What unlocks BitLocker, and what is said when nothing does.

use sondage::{Algorithm, ErrorKind, Guid, Limit, OpenOptions};

use crate::common::{has_finding, put, sample};
use crate::{edit_metadata, image, open, properties, refusal, volume_key, with_startup_key};

const PASSWORD: &str = "Kelle \u{e4}\u{20ac}";
const RECOVERY: [&str; 2] = [
    "000011-720885-135795-246807-000000-597531-111111-360448",
    "471207-278498-422125-177177-561902-537405-468006-693451",
];

fn assert_unlocks(options: OpenOptions, volume: &[u8], means: &str) {
    let evidence = open(&options, volume);
    assert!(evidence.data("/").unwrap().read_to_vec().unwrap() == image("plain-512"));
    assert!(properties(&evidence, "bitlocker").ends_with(&format!("unlocked_by: {means}")));
}

#[test]
fn each_protector_unlocks() {
    let (volume, options) = (image("protectors"), OpenOptions::new);
    assert_unlocks(options().password(PASSWORD), &volume, "password");
    assert_unlocks(options().password(RECOVERY[1]), &volume, "recovery password");
    assert_unlocks(with_startup_key().key_file(*b"no key"), &volume, "startup key");
    assert_unlocks(options(), &image("suspended"), "clear key");
    assert!(has_finding(&open(&options(), &image("suspended")), "protection is off"));
}

#[test]
fn a_recovery_password_is_taken_as_people_type_it() {
    for separator in ["", " ", " \u{2013} "] {
        let typed = format!(" {}\n", RECOVERY[0].replace('-', separator));
        let options = OpenOptions::new().password(typed);
        assert_unlocks(options, &image("protectors"), "recovery password");
    }
    let slip = OpenOptions::new().password(RECOVERY[0].replace("135795", "135759"));
    let error = refusal(&open(&slip, &image("protectors")));
    assert!(error.kind() == ErrorKind::WrongPassword && error.to_string().contains("group 3"));
}

#[test]
fn a_locked_volume_tells_whom_to_ask_for_what() {
    let evidence = open(&OpenOptions::new(), &image("protectors"));
    let id = Algorithm::Sha256.digest(RECOVERY[0].as_bytes());
    let id = Guid::from_le_bytes(id.as_bytes()[..16].try_into().unwrap());
    let shown = properties(&evidence, "bitlocker");
    for words in ["AES-128-XTS", "TRENCH E:", "TPM", &format!("recovery password, id: {id}")] {
        assert!(shown.contains(words), "{words} is not in {shown}");
    }
    let error = refusal(&evidence);
    assert!(error.kind() == ErrorKind::PasswordNeeded && error.message().contains(&id.to_string()));
}

#[test]
fn a_wrong_secret_of_any_kind_is_called_wrong() {
    let mut file = sample("windows_volumes/startup.BEK");
    *file.last_mut().unwrap() ^= 1;
    let options = OpenOptions::new;
    for wrong in [options().password("spade"), options().key_file(file), options().key([1; 31])] {
        assert_eq!(refusal(&open(&wrong, &image("protectors"))).kind(), ErrorKind::WrongPassword);
    }
}

#[test]
fn both_halves_of_a_volume_key_are_checked() {
    let stored = volume_key();
    let short = [&stored[..16], &stored[32..48]].concat();
    for (name, key) in [("vista", &short[..]), ("paused", &short), ("used-space", &stored[..32])] {
        assert!(open(&OpenOptions::new().key(key), &image(name)).data("/").is_ok(), "{name}");
        for at in [0, 31] {
            let mut wrong = key.to_vec();
            wrong[at] ^= 1;
            let error = refusal(&open(&OpenOptions::new().key(wrong), &image(name)));
            assert_eq!(error.kind(), ErrorKind::WrongPassword, "{name}");
        }
    }
}

#[test]
fn a_tpm_alone_is_unsupported_and_leaves_the_volume_key() {
    let mut volume = image("suspended");
    edit_metadata(&mut volume, |metadata| {
        let id = Algorithm::Sha256.digest(b"clear");
        let at = metadata.windows(16).position(|it| it == &id.as_bytes()[..16]).unwrap();
        put(metadata, at + 26, 0x500u16.to_le_bytes());
    });
    let unasked = OpenOptions::new().ask(|_| panic!("no password can open it"));
    for options in [unasked, OpenOptions::new().password("1234")] {
        let error = refusal(&open(&options, &volume));
        assert!(error.kind() == ErrorKind::Unsupported && error.message().contains("TPM and PIN"));
    }
    assert_unlocks(OpenOptions::new().key(&volume_key()[..32]), &volume, "volume key");
}

#[test]
fn the_rounds_of_all_protectors_that_are_tried_count_against_the_limit() {
    let options = OpenOptions::new().password(RECOVERY[1]).limit(Limit::KeyRounds, 1 << 20);
    assert_eq!(refusal(&open(&options, &image("protectors"))).kind(), ErrorKind::Limit);
}

#[test]
fn no_key_is_shown() {
    let evidence = open(&OpenOptions::new(), &image("suspended"));
    let shown = format!("{evidence:?} {}", sondage::Value::from(evidence.describe()));
    let [clear, master] =
        ["clear key", "master key"].map(|it| crate::common::sha256(it.as_bytes()));
    let volume = volume_key().iter().map(|byte| format!("{byte:02x}")).collect();
    assert!([clear, master, volume].iter().all(|key: &String| !shown.contains(&key[..16])));
}
