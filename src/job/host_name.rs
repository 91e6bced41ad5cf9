//! Turning a name from evidence into one component of a host path.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

use super::output::{about, temporary_name};
use crate::{Result, host};

/// The most that host file systems take.
const LONGEST_NAME: usize = 255;
/// Tries after the host finds a name taken that no other entry has, as by ignoring case.
const MOST_TRIES: u64 = 10_000;
const WINDOWS_RESERVED: &str = "<>:\"\\|?*";

/// What a folder of the host takes in a name.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// Any bytes, and not only UTF-8.
    takes_bytes: bool,
    /// Whether the reserved characters and device names of Windows apply.
    is_windows: bool,
}

impl Rules {
    /// Those of the operating system.
    pub(super) const HOST: Self =
        Self { takes_bytes: host::NAMES_ARE_BYTES, is_windows: host::HAS_WINDOWS_NAMES };

    /// Those of the file system that holds `folder`, which are found by trying.
    pub(super) fn of(folder: &Path) -> Self {
        let takes = |end: &[u8]| {
            let path = folder.join(host::os_string(&[temporary_name().as_bytes(), end].concat()));
            host::create_file(&path).map(drop).and_then(|()| host::remove_file(&path)).is_ok()
        };
        if !takes(b"") {
            return Self::HOST;
        }
        let is_windows = Self::HOST.is_windows || !takes(b":?\\");
        Self { takes_bytes: Self::HOST.takes_bytes && !is_windows && takes(b"\xff"), is_windows }
    }

    /// The name itself if it can be taken, and else with `%NN` for what cannot.
    pub(super) fn name(self, name: &[u8]) -> OsString {
        host::os_string(&escaped(name, self.takes_bytes, self.is_windows))
    }
}

/// Whether [`Rules::name`] or [`numbered`] could have made this from some other name.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(super) fn may_be_altered(name: &OsStr) -> bool {
    name.as_encoded_bytes().iter().any(|byte| b"%~".contains(byte)) || name.len() > LONGEST_NAME - 4
}

fn escaped(name: &[u8], takes_bytes: bool, is_windows: bool) -> Vec<u8> {
    let percent = |byte: &u8| format!("%{byte:02X}").into_bytes();
    match name {
        b"" => return percent(&0),
        b"." | b".." => return name.iter().flat_map(percent).collect(),
        _ => {}
    }
    let mut safe = Vec::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        for byte in chunk.valid().as_bytes() {
            let is_reserved =
                is_windows && (*byte < 0x20 || WINDOWS_RESERVED.as_bytes().contains(byte));
            if is_reserved || matches!(byte, 0 | b'/') {
                safe.extend(percent(byte));
            } else {
                safe.push(*byte);
            }
        }
        if takes_bytes {
            safe.extend(chunk.invalid());
        } else {
            safe.extend(chunk.invalid().iter().flat_map(percent));
        }
    }
    if is_windows && is_device_name(&safe) {
        safe.splice(..1, percent(&name[0]));
    }
    safe.truncate(fitting_len(&safe, LONGEST_NAME));
    if is_windows && let Some(last) = safe.pop_if(|last| matches!(last, b'.' | b' ')) {
        safe.truncate(fitting_len(&safe, LONGEST_NAME - percent(&last).len()));
        safe.extend(percent(&last));
    }
    safe
}

fn is_device_name(name: &[u8]) -> bool {
    let stem = name.split(|byte| *byte == b'.').next().unwrap_or_default().trim_ascii_end();
    match &stem.to_ascii_uppercase()[..] {
        b"CON" | b"PRN" | b"AUX" | b"NUL" | b"CONIN$" | b"CONOUT$" => true,
        // The superscripts 1 to 3 count as digits.
        [b'C', b'O', b'M', digit @ ..] | [b'L', b'P', b'T', digit @ ..] => {
            matches!(digit, [b'0'..=b'9'] | [0xc2, 0xb2 | 0xb3 | 0xb9])
        }
        _ => false,
    }
}

/// The most bytes within `room` that cut no character in two.
fn fitting_len(name: &[u8], room: usize) -> usize {
    let continues = |at: &usize| name.get(*at).is_some_and(|byte| byte & 0xc0 == 0x80);
    (room.saturating_sub(3)..=room).rev().find(|at| !continues(at)).unwrap_or(room)
}

/// `report.txt` as `report~2.txt`.
pub(super) fn numbered(name: &OsStr, number: u64) -> OsString {
    const LONGEST_EXTENSION: usize = 16;
    let (name, mark) = (name.as_encoded_bytes(), format!("~{number}"));
    let dot = name.iter().rposition(|byte| *byte == b'.');
    let dot = dot.filter(|at| *at > 0 && name.len() - at <= LONGEST_EXTENSION);
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let kept = fitting_len(stem, LONGEST_NAME - mark.len() - extension.len()).min(stem.len());
    host::os_string(&[&stem[..kept], mark.as_bytes(), extension].concat())
}

/// Makes something new at `path`, or under a numbered name if the host finds that one taken.
pub(super) fn create(
    path: &Path,
    mut make: impl FnMut(&Path) -> io::Result<()>,
) -> Result<PathBuf> {
    let (mut candidate, mut number) = (path.to_owned(), 1);
    loop {
        match make(&candidate) {
            Ok(()) => return Ok(candidate),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists && number < MOST_TRIES => {
                number += 1
            }
            Err(error) => return Err(about(&candidate, error)),
        }
        candidate.set_file_name(numbered(path.file_name().unwrap_or_default(), number));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_gets_no_device_stream_or_separator() {
        let on_windows = |name: &[u8]| String::from_utf8(escaped(name, false, true)).unwrap();
        assert_eq!(on_windows(b"nul.txt"), "%6Eul.txt");
        assert_eq!(on_windows(b"COM1"), "%43OM1");
        assert_eq!(on_windows(b"..\\c:x\xff"), "..%5Cc%3Ax%FF");
        assert_eq!(on_windows(b".. "), "..%20");
        assert_eq!(on_windows(b"console"), "console");
        assert_eq!(on_windows(&[&[b'a'; 254][..], b"."].concat()), "a".repeat(252) + "%2E");
    }

    #[test]
    fn long_names_are_cut_between_characters() {
        let cut = escaped("é".repeat(200).as_bytes(), true, false);
        assert_eq!(String::from_utf8(cut).unwrap(), "é".repeat(127));
        let long = format!("{}.txt", "語".repeat(83));
        assert_eq!(
            numbered(OsStr::new(&long), 12),
            OsStr::new(&format!("{}~12.txt", "語".repeat(82)))
        );
    }
}
