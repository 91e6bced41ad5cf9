//! The disk label of the BSDs, in a slice of an MBR or on a whole disk.
//!
//! Big-endian labels, and the 64-bit one of DragonFly, are not read.

use std::sync::Arc;

use super::shared::boot_record::BootRecord;
use super::shared::table::{Table, volume_system_from_table};
use crate::codec::checksum::agree;
use crate::record::{FromBytes, Le16, Le32, records, until_nul};
use crate::{Confidence, Error, Format, Input, Probe, Properties, Result};

const FORMAT: &str = "bsd";

const LABEL_AT: u64 = 512;
const MAGIC: u32 = 0x8256_4557;
/// As many as the label's sector holds.
const MOST_ENTRIES: usize = 22;
/// The entry `c`, which stands for the slice or the disk.
const WHOLE: usize = 2;
const UNUSED: u8 = 0;

#[derive(FromBytes)]
#[repr(C)]
struct Label {
    magic: Le32,
    _drive_type: [u8; 20],
    name: [u8; 16],
    sector_len: Le32,
    _geometry: [u8; 36],
    /// Only OpenBSD has this, and `version`.
    slice_start: Le32,
    _drive_data: [u8; 30],
    version: Le16,
    _spare: [u8; 16],
    magic_again: Le32,
    _checksum: Le16,
    entry_count: Le16,
    _boot_sizes: [u8; 8],
}

#[derive(FromBytes)]
#[repr(C)]
struct LabelEntry {
    sectors: Le32,
    first_sector: Le32,
    /// On OpenBSD, the high bits of the first sector and of the count.
    high: [Le16; 2],
    kind: u8,
    _fragments: [u8; 3],
}

impl Label {
    fn is_sound(&self) -> bool {
        let sector_len = self.sector_len.get();
        self.magic == MAGIC
            && self.magic_again == MAGIC
            && sector_len.is_power_of_two()
            && (512..=65536).contains(&sector_len)
    }

    fn is_of_openbsd(&self) -> bool {
        self.version == 1
    }

    /// The first sector of an entry, and the count.
    fn place_of(&self, entry: &LabelEntry) -> (u64, u64) {
        let high = entry.high.map(|bits| u64::from(bits.get()) << 32);
        let [first, count] = if self.is_of_openbsd() { high } else { [0; 2] };
        (first | u64::from(entry.first_sector.get()), count | u64::from(entry.sectors.get()))
    }
}

/// A BSD disk label. Its partitions `a`, `b` and so on have the numbers 1, 2 and so on.
#[derive(Clone)]
pub struct Bsd {
    table: Arc<Table>,
}

pub(crate) fn format() -> Format {
    Format::volume_system(FORMAT, "BSD disk label", probe, Bsd::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    // The boot code of a whole disk has a slot that begins at 0. Any other MBR is newer.
    let is_newer = |it: BootRecord| {
        it.is_sound_table(probe.source().len()) && it.used().all(|(_, it)| it.first_sector() > 0)
    };
    let is_left_over =
        probe.input().enclosing_disk().is_none() && probe.record(0).is_some_and(is_newer);
    let confidence = if is_left_over { Confidence::Weak } else { Confidence::Certain };
    confidence.when(probe.record(LABEL_AT).is_some_and(|label: Label| label.is_sound()))
}

impl Bsd {
    /// Reads the label of a slice or a disk.
    pub fn open(input: &Input) -> Result<Self> {
        let slice = input.source();
        let label: Label = slice.read_record(LABEL_AT).map_err(|it| it.in_format(FORMAT))?;
        if !label.is_sound() {
            return Err(Error::unrecognised(FORMAT, "the second sector holds no label"));
        }
        let mut table = Table::new(FORMAT, slice, label.sector_len.get());
        let count = usize::from(label.entry_count.get());
        if count > MOST_ENTRIES {
            table.findings.damage(format_args!("the label claims {count} entries"));
        }
        let len = size_of::<Label>() + count.min(MOST_ENTRIES) * size_of::<LabelEntry>();
        let bytes = slice.read_vec(LABEL_AT, len).map_err(|it| it.in_format(FORMAT))?;
        if !agree(records(&bytes).fold(0, |sum, word: Le16| sum ^ word.get()), 0) {
            table.findings.damage("the label's checksum is wrong, so partitions may be wrong");
        }
        let entries: Vec<LabelEntry> = records(&bytes[size_of::<Label>()..]).collect();
        let base = base_of(&label, &entries, input);
        let whole = entries.get(WHOLE).map(|whole| label.place_of(whole));
        table.reserve(0, 2);
        for (number, entry) in (1..).zip(&entries) {
            let (letter, (first, sectors)) = (char::from(b'a' - 1 + number), label.place_of(entry));
            // FreeBSD uses a partition whatever its type, and its standard label gives `a` none.
            let is_all = whole.is_some_and(|(start, count)| first <= start && sectors >= count);
            if entry.kind == UNUSED && (is_all || first < base) || sectors == 0 {
                continue;
            }
            // NetBSD and OpenBSD also list the other partitions of the MBR.
            let is_slice = input.enclosing_disk().is_some();
            let is_inside = |first: &u64| !is_slice || table.bytes(*first) < slice.len();
            let Some(first) = first.checked_sub(base).filter(is_inside) else {
                table.findings.note(format_args!("partition {letter} lies outside the slice"));
                continue;
            };
            let (type_name, holds_files) = describe(entry.kind);
            let mut volume = table.volume(number.into(), first, sectors).with_type_name(type_name);
            volume.holds_files = holds_files;
            volume.details = Properties::new().with("letter", letter.to_string());
            table.volumes.push(volume);
        }
        // OpenBSD keeps a number there.
        let name = str::from_utf8(until_nul(&label.name)).ok().filter(|_| !label.is_of_openbsd());
        table.details = Properties::new().with_some("label", name.filter(|it| !it.is_empty()));
        Ok(Self { table: Arc::new(table.checked()) })
    }
}

/// The sector, as the entries count, at which the slice begins.
fn base_of(label: &Label, entries: &[LabelEntry], input: &Input) -> u64 {
    let sector_len = u64::from(label.sector_len.get());
    match entries.get(WHOLE).map(|whole| label.place_of(whole)) {
        // On OpenBSD `c` is the disk. On newer FreeBSD it is the slice, and counts from that.
        Some((0, sectors)) if sectors > input.source().len() / sector_len => {
            let stated = if label.is_of_openbsd() { label.slice_start.get().into() } else { 0 };
            input.enclosing_disk().map_or(stated, |(_, offset)| offset / sector_len)
        }
        whole => whole.map_or(0, |(first, _)| first),
    }
}

/// The type in words, and whether it promises a file system.
fn describe(kind: u8) -> (&'static str, bool) {
    match kind {
        UNUSED => ("Unused", false),
        1 => ("Swap", false),
        7 => ("4.2BSD", true),
        8 => ("MS-DOS", true),
        9 => ("4.4LFS", true),
        11 => ("HPFS", true),
        12 => ("ISO 9660", true),
        13 => ("Boot", false),
        17 => ("ext2", true),
        // The systems disagree about the rest.
        _ => ("Other", false),
    }
}

volume_system_from_table!(Bsd, FORMAT);
