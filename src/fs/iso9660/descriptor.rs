//! The volume descriptors at the start of a disc.

use std::ops::Range;

use super::record::{Both16, Both32, RecordHeader, long_time};
use super::{FORMAT, SECTOR_LEN};
use crate::finding::Findings;
use crate::record::{Be32, FromBytes, Le32, until_nul};
use crate::text::unicode::{utf16_be, utf16_field};
use crate::volume::shared::pc_partitions;
use crate::{Confidence, Error, Probe, Properties, Result, Source, Timestamp, Value};

pub(super) const FIRST_AT: u64 = 16 * SECTOR_LEN;
const MOST_TRACKS: usize = 99;
const SIGNATURE: [u8; 5] = *b"CD001";
const MOST_DESCRIPTORS: u64 = 64;
/// How many bad descriptors in a row are stepped over. Further on lie those of other sessions.
const MOST_SKIPPED: u64 = 3;

const BOOT_RECORD: u8 = 0;
const PRIMARY: u8 = 1;
const SUPPLEMENTARY: u8 = 2;
const TERMINATOR: u8 = 255;

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct Descriptor {
    kind: u8,
    signature: [u8; 5],
    version: u8,
    _flags: u8,
    system: [u8; 32],
    label: [u8; 32],
    _unused: [u8; 8],
    block_count: Both32,
    escapes: [u8; 32],
    set_size: Both16,
    number_in_set: Both16,
    pub(super) block_size: Both16,
    path_table_len: Both32,
    /// The blocks of the table and of its optional copy, in each byte order.
    little_path_tables: [Le32; 2],
    big_path_tables: [Be32; 2],
    pub(super) root: RecordHeader,
    _root_name: u8,
    volume_set: [u8; 128],
    publisher: [u8; 128],
    preparer: [u8; 128],
    application: [u8; 128],
    _file_names: [[u8; 37]; 3],
    created: [u8; 17],
    modified: [u8; 17],
    expires: [u8; 17],
    effective: [u8; 17],
}

#[derive(Default)]
pub(super) struct Descriptors {
    /// A disc can repeat it.
    pub(super) primaries: Vec<Descriptor>,
    /// The last first.
    pub(super) joliet: Vec<Descriptor>,
    /// The tree of ISO 9660:1999, which has long names in no stated character set.
    enhanced: Vec<Descriptor>,
    pub(super) is_bootable: bool,
    /// The bytes that they take.
    pub(super) len: u64,
}

fn place_of(index: u64) -> u64 {
    FIRST_AT + index * SECTOR_LEN
}

/// The descriptors lie past other formats' headers, and outlive a new format of the medium.
pub(super) fn probe(probe: &Probe<'_>) -> Confidence {
    let read =
        |index| probe.record(place_of(index)).filter(|it: &Descriptor| it.signature == SIGNATURE);
    let has_tree = |start: &u64| {
        probe.record(start.saturating_add(FIRST_AT)).is_some_and(|it| Descriptor::is_of_tree(&it))
    };
    match read(0) {
        Some(_) if table_only_boots(probe) => Confidence::Certain,
        Some(_) => Confidence::Likely,
        // As on a disc that begins with audio.
        None if probe.input().disc.session_starts.iter().take(MOST_TRACKS).any(has_tree) => {
            Confidence::Likely
        }
        None => Confidence::Weak.when((1..=MOST_SKIPPED).filter_map(read).any(|it| it.has_tree())),
    }
}

pub(super) fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    probe.record(FIRST_AT).filter(Descriptor::is_of_tree).map(|first| first.volume_len())
}

/// Whether the partitions are mere parts of the disc, of which none leads to its files.
///
/// A stick that was partitioned anew keeps the descriptors of the disc that it once held. Its
/// partitions keep clear of them, or reach past the disc's end.
fn table_only_boots(probe: &Probe<'_>) -> bool {
    let (Some(len), partitions) = (stated_len(probe), pc_partitions(probe, 512)) else {
        return false;
    };
    let holds_disc = |start: u64| {
        let descriptor = probe.record::<Descriptor>(start.saturating_add(FIRST_AT));
        descriptor.is_some_and(|it| it.signature == SIGNATURE)
    };
    let fills_source = len == probe.source().len();
    partitions.iter().any(|(_, it)| fills_source || it.contains(&FIRST_AT))
        && partitions.iter().all(|(_, it)| it.end <= len && !holds_disc(it.start))
}

impl Descriptors {
    /// Those of the session at `start`. Fails unless there is one that leads to a tree.
    pub(super) fn read(source: &Source, start: u64, findings: &Findings) -> Result<Self> {
        let (mut found, mut faults, mut is_terminated) = (Self::default(), Vec::new(), false);
        // Where the terminator is missing, what follows the last descriptor is no damage.
        let mut skipped = Vec::new();
        for at in (0..MOST_DESCRIPTORS).map(|index| start + place_of(index)) {
            let descriptor = match source.read_record::<Descriptor>(at) {
                Ok(it) if it.signature == SIGNATURE && !is_terminated => it,
                Ok(it) if it.signature == *b"BEA01" => continue,
                Ok(it) if matches!(&it.signature, b"NSR02" | b"NSR03") => {
                    findings.note("the disc also has UDF, whose side can list other files");
                    break;
                }
                _ if is_terminated || skipped.len() as u64 == MOST_SKIPPED => break,
                other => {
                    let unsigned = || Error::corrupt(FORMAT, at, "its signature is wrong");
                    skipped.push(other.err().unwrap_or_else(unsigned));
                    continue;
                }
            };
            faults.append(&mut skipped);
            found.len = at + SECTOR_LEN - (start + FIRST_AT);
            match descriptor.kind {
                TERMINATOR => is_terminated = true,
                BOOT_RECORD => found.is_bootable = true,
                PRIMARY | SUPPLEMENTARY if !descriptor.has_tree() => {
                    let size = descriptor.block_size.get();
                    faults.push(Error::corrupt(
                        FORMAT,
                        at,
                        format_args!("the block size is {size}"),
                    ));
                }
                PRIMARY => found.primaries.push(descriptor),
                SUPPLEMENTARY if descriptor.is_joliet() => found.joliet.insert(0, descriptor),
                SUPPLEMENTARY if descriptor.version == 2 => found.enhanced.insert(0, descriptor),
                _ => {}
            }
        }
        faults.extend(skipped.into_iter().filter(|it| !it.is_corruption_of(FORMAT)));
        let absent = "there is no primary volume descriptor";
        if found.primaries.is_empty() && found.supplementaries().next().is_none() {
            return Err(faults
                .into_iter()
                .next()
                .unwrap_or_else(|| Error::unrecognised(FORMAT, absent)));
        }
        for fault in faults {
            findings.damage(format_args!("a volume descriptor is lost: {}", fault.cause()));
        }
        if found.primaries.is_empty() {
            findings.damage(format_args!("{absent}; a supplementary one is used"));
        }
        Ok(found)
    }

    /// The one with the better names first.
    pub(super) fn supplementaries(&self) -> impl Iterator<Item = &Descriptor> {
        self.joliet.iter().chain(&self.enhanced)
    }

    pub(super) fn with_trees(&self) -> impl Iterator<Item = &Descriptor> {
        self.primaries.iter().chain(self.supplementaries())
    }
}

impl Descriptor {
    fn has_tree(&self) -> bool {
        matches!(self.kind, PRIMARY | SUPPLEMENTARY)
            && matches!(self.block_size.get(), 512 | 1024 | 2048)
    }

    /// Whether these bytes are a descriptor that leads to a tree.
    pub(super) fn is_of_tree(&self) -> bool {
        self.signature == SIGNATURE && self.has_tree()
    }

    pub(super) fn volume_len(&self) -> u64 {
        self.block_count.get() * self.block_size.get()
    }

    pub(super) fn root_at(&self) -> u64 {
        self.root.block() * self.block_size.get()
    }

    pub(super) fn path_tables(&self) -> impl Iterator<Item = Range<u64>> {
        let blocks = [self.little_path_tables.map(Le32::get), self.big_path_tables.map(Be32::get)];
        let blocks = blocks.into_iter().flatten().filter(|block| *block != 0);
        let starts = blocks.map(|block| u64::from(block) * self.block_size.get());
        starts.map(|at| at..at + self.path_table_len.get())
    }

    pub(super) fn created(&self) -> Option<Timestamp> {
        long_time(&self.created)
    }

    /// The numbers of the earlier discs of its set, whose files its folders can list.
    pub(super) fn earlier_discs(&self) -> Range<u64> {
        1..self.number_in_set.get().min(self.set_size.get())
    }

    pub(super) fn is_joliet(&self) -> bool {
        self.kind == SUPPLEMENTARY && matches!(self.escapes, [b'%', b'/', b'@' | b'C' | b'E', ..])
    }

    fn text(&self, field: &[u8]) -> Option<String> {
        let text = match self.is_joliet() {
            true => utf16_field(utf16_be(field)),
            false => String::from_utf8_lossy(until_nul(field)).into_owned(),
        };
        Some(text.trim_end().to_owned()).filter(|text| !text.is_empty())
    }

    pub(super) fn label(&self) -> Option<String> {
        self.text(&self.label)
    }

    pub(super) fn properties(&self) -> Properties {
        Properties::new()
            .with("block_size", Value::Size(self.block_size.get()))
            .with("blocks", self.block_count.get())
            .with_some("system", self.text(&self.system))
            .with_some("volume_set", self.text(&self.volume_set))
            .with_some("publisher", self.text(&self.publisher))
            .with_some("preparer", self.text(&self.preparer))
            .with_some("application", self.text(&self.application))
            .with_some("created", self.created())
            .with_some("modified", long_time(&self.modified))
            .with_some("expires", long_time(&self.expires))
            .with_some("effective", long_time(&self.effective))
    }
}
