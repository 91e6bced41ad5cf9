//! Several passwords, and asking for more.

use std::sync::{Arc, Mutex};

use sondage::{ErrorKind, OpenOptions, Result};

use crate::common::Files;

const RIGHT: &str = "trowel";

fn open(options: OpenOptions) -> Result<()> {
    let files = Files::samples("virtual_disks", &["original.raw", "luks-xts.qcow2", "aes.qcow2"]);
    let outcomes =
        ["luks-xts.qcow2", "aes.qcow2"].map(|name| options.open_with(files.clone(), name));
    assert_eq!(outcomes[0].is_ok(), outcomes[1].is_ok());
    outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
}

#[test]
fn every_password_is_tried() {
    open(OpenOptions::new().password("spade").password(RIGHT).key([7; 32]).password("fork"))
        .unwrap();
    open(OpenOptions::new().password("spade").password_from(|| Some(RIGHT.into()))).unwrap();
    let wrong = OpenOptions::new().password("spade").key_file(*b"fork");
    assert!(!format!("{wrong:?}").contains("spade"));
    assert_eq!(open(wrong).unwrap_err().kind(), ErrorKind::WrongPassword);
    assert_eq!(
        open(OpenOptions::new().ask(|_| None)).unwrap_err().kind(),
        ErrorKind::PasswordNeeded
    );
}

#[test]
fn the_caller_is_asked_again_after_a_wrong_answer_but_not_for_ever() {
    let asked = Arc::new(Mutex::new(Vec::new()));
    let log = asked.clone();
    let ask = move |locked: &sondage::Locked| {
        log.lock().unwrap().push(locked.path().to_owned());
        Some(["spade", "fork", RIGHT][locked.wrong_answers() as usize].into())
    };
    open(OpenOptions::new().ask(ask)).unwrap();
    assert_eq!(*asked.lock().unwrap(), [["luks-xts.qcow2"; 3], ["aes.qcow2"; 3]].concat());
    let stubborn = OpenOptions::new().ask(|_| Some("spade".into()));
    assert_eq!(open(stubborn).unwrap_err().kind(), ErrorKind::WrongPassword);
}
