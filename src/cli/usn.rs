//! `usn`.

use sondage::fs::ntfs::Ntfs;
use sondage::{Error, ErrorKind, Evidence, Properties, Result};

use super::console::Console;
use super::target::Target;

/// Prints the journal of the volume at the path, or of every volume in it that keeps one.
pub(crate) fn usn(target: &Target, console: &mut Console) -> Result<()> {
    let evidence = console.open(target)?.enter(&target.path)?;
    evidence.file_system()?;
    let (mut pending, mut has_journal) = (vec![Ok(evidence)], false);
    while let Some(volume) = pending.pop() {
        match volume.and_then(|volume: Evidence| volume.file_system().map(|_| volume)) {
            Ok(volume) => {
                has_journal |= print_journal(&volume, console)?;
                pending.extend(volume.volumes().iter().rev().map(|inner| inner.enter()));
            }
            Err(error) if error.kind() == ErrorKind::Unrecognised => {}
            Err(error) => console.fail(&error),
        }
    }
    match has_journal {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::NotFound, "no NTFS volume here has a USN journal")),
    }
}

/// Says whether the volume has a journal, readable or not.
fn print_journal(volume: &Evidence, console: &mut Console) -> Result<bool> {
    let line = || Properties::new().with("volume", volume.path());
    let records = match volume.layer::<Ntfs>().map(Ntfs::usn_records) {
        Some(Ok(records)) => records,
        Some(Err(error)) if error.kind() != ErrorKind::NotFound => {
            return console.print_record(line(), Some(&error)).map(|()| true);
        }
        _ => return Ok(false),
    };
    for record in records {
        match record {
            Ok(record) => console.print_json(&record.properties().with("volume", volume.path()))?,
            Err(error) => console.print_record(line(), Some(&error))?,
        }
    }
    Ok(true)
}
