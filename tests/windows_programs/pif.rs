use sondage::container::pif::Pif;

use super::*;
use crate::common::{has_finding, open_bytes, put};

fn field_at(len: usize, at: usize, value: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; len];
    put(&mut bytes, at, value);
    bytes
}

fn base() -> Vec<u8> {
    let mut bytes = field_at(369, 2, b"Caf\x82                          \x80\x02\x80\0RUN.COM");
    bytes[1] = bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte));
    bytes
}

fn with_sections() -> Vec<u8> {
    let sections = [
        ("WINDOWS NT  4.0", field_at(1676, 868, b"N\0T\0")),
        ("WINDOWS 286 3.0", words(&[512, 64, 0])),
        ("WINDOWS 386 3.0", field_at(104, 40, b"/fast")),
        ("\0INDOWS VMM 4.0", field_at(428, 342, b"GO.BAT")),
        ("WINDOWS NT  3.1", field_at(140, 76, b"AUTO.NT")),
        ("CONFIG  SYS 4.0", b"FILES=30\r\n".to_vec()),
        ("COMMENT\0\0\0\0\0\0\0\0", b"For the dig".to_vec()),
    ];
    let mut file = [&base(), &b"MICROSOFT PIFEX\0"[..], &words(&[391, 0, 369])].concat();
    for (index, (name, data)) in sections.iter().enumerate() {
        let (at, len) = (file.len() as u16 + 22, data.len() as u16);
        let next = if index + 1 == sections.len() { 0xffff } else { at + len };
        file.extend([name.as_bytes(), b"\0", &words(&[next, at, len]), data].concat());
    }
    file
}

#[test]
fn the_oldest_form_needs_its_length_and_its_checksum() {
    let evidence = open_bytes(base()).unwrap();
    let pif = evidence.layer::<Pif>().unwrap();
    assert_eq!([pif.title(), pif.program()], ["Café", "RUN.COM"]);
    let mut changed = base();
    changed[2] += 1;
    assert!(!is_claimed(changed) && !is_claimed([base(), vec![0]].concat()));
}

#[test]
fn reads_every_section() {
    let evidence = open_bytes(with_sections()).unwrap();
    let fields =
        ["title: NT", "max_xms_kb: 512", "/fast", "batch_file: GO.BAT", "autoexec: AUTO.NT"];
    assert_shows(&evidence, &fields);
    assert_eq!(read(&evidence, "/CONFIG.SYS.txt"), b"FILES=30\r\n");
    assert_eq!(read(&evidence, "/sections/WINDOWS VMM 4.0 (disabled)").len(), 428);
    assert_shows(&evidence, &["text: For the dig"]);
}

#[test]
fn flags_are_named_beside_their_numbers() {
    let mut file = with_sections();
    let data_of = |name: &[u8]| file.windows(15).position(|it| it == name).unwrap() + 22;
    let (standard, enhanced) = (data_of(b"WINDOWS 286 3.0"), data_of(b"WINDOWS 386 3.0"));
    put(&mut file, 99, [0x90]);
    put(&mut file, 367, [0x10]);
    put(&mut file, standard + 4, words(&[0x8001]));
    put(&mut file, enhanced + 16, words(&[0x1008, 2, 0x16, 0, 30, 0x0c]));
    let names = [
        "flags: 144, flag_names: Close Window On Exit, Directly Modifies: Com1,",
        "behaviour_flag_names: Directly Modifies: Keyboard,",
        "flags: 32769, flag_names: Reserve Shortcut Keys: Alt+Tab, Directly Modifies: Com4,",
        "Display Usage: Full Screen, Detect Idle Time, Use High Memory, Allow Fast Paste,",
        "video_flags: 22, video_flag_names: Monitor Ports: High Gr, Video Memory: Text,",
        "hot_key_modifier_names: Ctrl, Alt,",
    ];
    assert_shows(&open_bytes(file).unwrap(), &names);
}

#[test]
fn a_loop_of_sections_ends() {
    let mut file = with_sections();
    put(&mut file, 391 + 16, words(&[391]));
    assert!(has_finding(&open_bytes(file).unwrap(), "leads back"));
}

#[test]
fn survives_damage() {
    [base(), with_sections()].into_iter().for_each(withstands_damage);
}
