//! The physical volumes that were found, and the copy of the metadata that counts.

use super::FORMAT;
use super::physical::{Contents, Label, Metadata, id_of};
use crate::finding::Findings;
use crate::format::Membership;
use crate::{Error, ErrorKind, Input, Probe, Result, Source};

pub(super) struct Member {
    pub(super) path: String,
    pub(super) id: String,
    pub(super) source: Source,
    /// Of its own newest copy of the metadata.
    pub(super) sequence: Option<u64>,
}

fn standing(metadata: &Metadata) -> (bool, u64) {
    (metadata.fault.is_none(), metadata.sequence)
}

/// A member need not hold any metadata, so the ties are the UUIDs of the members.
pub(super) fn membership(probe: &Probe<'_>) -> Option<Membership> {
    let label = Label::find(probe)?;
    let copies = label.contents(probe.input()).filter_map(|contents| match contents {
        Ok(Contents::Metadata(metadata)) => Some(metadata),
        _ => None,
    });
    let newest = copies.max_by_key(standing);
    let listed = newest.as_ref().map(|it| it.group.all_in("physical_volumes"));
    let others = listed.into_iter().flatten().map(|it| id_of(&it.1)).filter(|id| *id != label.id);
    let ties = others.chain([label.id.clone()]).map(String::into_bytes).collect();
    Some(Membership { ties, count: listed.map(<[_]>::len) })
}

/// The members, of which `input` is the first, and the newest metadata, unless it is in no group.
pub(super) fn gather(
    input: &Input,
    findings: &Findings,
) -> Result<(Vec<Member>, Option<Metadata>)> {
    let (mut members, mut copies, mut failure) = (Vec::new(), Vec::new(), None);
    let mut is_unused = false;
    for member in input.members(FORMAT)? {
        let Some(label) = Label::find(&Probe::new(&member)) else { continue };
        let (path, mut sequence) = (member.display_path(), None);
        if !label.is_sound {
            findings.damage(format_args!("the label of {path} has a wrong checksum"));
        }
        let report =
            |fault: &str| findings.damage(format_args!("in the metadata of {path}, {fault}"));
        for contents in label.contents(&member) {
            match contents {
                Ok(Contents::Metadata(metadata)) => {
                    metadata.fault.into_iter().for_each(report);
                    sequence = sequence.max(Some(metadata.sequence));
                    keep_better(&mut copies, metadata);
                }
                Ok(Contents::Nothing) => is_unused = true,
                Ok(Contents::Ignored) => {}
                Err(error) => {
                    report(error.cause());
                    failure.get_or_insert(error);
                }
            }
        }
        members.push(Member { path, id: label.id, source: member.source().clone(), sequence });
    }
    if members.is_empty() {
        return Err(Error::unrecognised(FORMAT, "there is no label"));
    }
    let mut groups = copies.into_iter();
    let Some(newest) = groups.next() else {
        let cause = "this physical volume holds no metadata; --with FILE adds a disk of its group";
        let elsewhere = || (!is_unused).then(|| Error::new(ErrorKind::MissingFile, cause));
        return failure.or_else(elsewhere).map_or(Ok((members, None)), Err);
    };
    for Metadata { name, .. } in groups {
        findings
            .damage(format_args!("the group {name} claims one of these disks, and is left out"));
    }
    for Member { path, sequence, .. } in &members {
        if let Some(older) = sequence.filter(|it| *it < newest.sequence) {
            findings
                .note(format_args!("{path} has older metadata, of the sequence number {older}"));
        }
    }
    Ok((members, Some(newest)))
}

/// Keeps the best copy of each group. A disk that left one group can have joined another.
fn keep_better(best: &mut Vec<Metadata>, copy: Metadata) {
    let is_alike = |known: &&mut Metadata| {
        known.fault.or(copy.fault).is_some()
            || known.group.text("id").ok() == copy.group.text("id").ok()
    };
    match best.iter_mut().find(is_alike) {
        Some(known) if standing(&copy) > standing(known) => *known = copy,
        Some(_) => {}
        None => best.push(copy),
    }
}
