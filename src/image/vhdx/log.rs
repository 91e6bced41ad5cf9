//! The log of changes that may not have reached their place, replayed over the file in memory.

use std::collections::HashMap;
use std::ops::Range;

use super::FORMAT;
use super::header::{Header, Seal};
use crate::finding::Findings;
use crate::image::shared::virtual_disk::check_length;
use crate::record::{FromBytes, Le32, Le64, is_zero, record_at, records};
use crate::source::overlay::Overlay;
use crate::{Error, Input, Result, Source};

const PAGE_LEN: usize = 4096;
const ENTRY_SIGNATURE: &[u8; 4] = b"loge";

#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    seal: Seal,
    len: Le32,
    tail: Le32,
    sequence: Le64,
    descriptors: Le32,
    reserved: Le32,
    log_id: [u8; 16],
    flushed_file_len: Le64,
    last_file_len: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    signature: [u8; 4],
    page_end: [u8; 4],
    /// The first bytes of the page, or the length of the zeros.
    page_start: Le64,
    file_offset: Le64,
    sequence: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct DataSector {
    signature: [u8; 4],
    sequence_high: Le32,
    page_middle: [u8; 4084],
    sequence_low: Le32,
}

/// A sound entry.
struct Entry {
    at: usize,
    header: EntryHeader,
    /// Each range of the file, with its new bytes unless they are zeros.
    writes: Vec<(Range<u64>, Option<Source>)>,
}

/// The file as it is once its log has been applied.
pub(super) fn replay(input: &Input, header: &Header, findings: &Findings) -> Result<Source> {
    let file = input.source();
    if is_zero(&header.log_id) {
        return Ok(file.clone());
    }
    if header.log_version != 0 {
        return Err(Error::unsupported(FORMAT, "the pending log is of an unknown version"));
    }
    let ring =
        input.read_table(header.log_at.get(), header.log_len.get().into(), "the log's size")?;
    let pages = ring.as_chunks::<PAGE_LEN>().0;
    let entries = (0..pages.len()).filter_map(|index| Entry::parse(pages, index, &header.log_id));
    let active = active_sequence(entries.collect(), pages.len() * PAGE_LEN);
    let Some(head) = active.last() else {
        findings.note("the disk was not closed cleanly, but its log holds nothing to replay");
        return Ok(file.clone());
    };
    findings.note(format_args!("a pending log of {} entries was replayed in memory", active.len()));
    let flushed_len = head.header.flushed_file_len.get();
    check_length(input, flushed_len, findings);

    // What had reached the file and is gone must stay an error; only what lies past that is zeros.
    let mut patched = Overlay::on(file);
    let stored_len = file.len().max(flushed_len);
    patched.clear(stored_len..u64::MAX);
    let mut len = stored_len.max(head.header.last_file_len.get());
    for (range, page) in active.iter().flat_map(|entry| &entry.writes) {
        match page {
            Some(page) => patched.write(range.start, page.clone()),
            None => patched.clear(range.clone()),
        }
        len = len.max(range.end);
    }
    patched.into_source(FORMAT, len)
}

impl Entry {
    fn parse(pages: &[[u8; PAGE_LEN]], index: usize, log_id: &[u8; 16]) -> Option<Self> {
        let first = pages.get(index).filter(|page| page.starts_with(ENTRY_SIGNATURE))?;
        let header = record_at::<EntryHeader>(first, 0).filter(|it| it.log_id == *log_id)?;
        // No further page of an entry begins like its first, so no page is looked at twice.
        let further = pages[index + 1..].iter().chain(&pages[..index]);
        let further = further.take_while(|page| !page.starts_with(ENTRY_SIGNATURE));
        let own = [first].into_iter().chain(further).take(header.len.get() as usize / PAGE_LEN);
        let bytes = own.map(|page| &page[..]).collect::<Vec<_>>().concat();
        if bytes.len() != header.len.get() as usize || !Seal::holds(&bytes, ENTRY_SIGNATURE) {
            return None;
        }
        let descriptors_len =
            (header.descriptors.get() as usize).checked_mul(size_of::<Descriptor>())?;
        let descriptors = bytes.get(size_of::<EntryHeader>()..)?.get(..descriptors_len)?;
        let data_at = (size_of::<EntryHeader>() + descriptors_len).next_multiple_of(PAGE_LEN);
        let mut sectors = records::<DataSector>(bytes.get(data_at..)?);
        let writes =
            records::<Descriptor>(descriptors).map(|it| it.write(header.sequence, &mut sectors));
        let writes = writes.collect::<Option<_>>()?;
        Some(Self { at: index * PAGE_LEN, header, writes })
    }
}

impl Descriptor {
    fn write(
        &self,
        sequence: Le64,
        sectors: &mut impl Iterator<Item = DataSector>,
    ) -> Option<(Range<u64>, Option<Source>)> {
        let (len, page) = match &self.signature {
            _ if self.sequence != sequence => return None,
            b"zero" => (self.page_start.get(), None),
            b"desc" => {
                let sector = sectors.next().filter(|it| {
                    let (high, low) = (it.sequence_high.get(), it.sequence_low.get());
                    it.signature == *b"data" && sequence == u64::from(high) << 32 | u64::from(low)
                })?;
                let page = [&self.page_start.to_bytes()[..], &sector.page_middle, &self.page_end];
                (PAGE_LEN as u64, Some(Source::from_bytes(page.concat())))
            }
            _ => return None,
        };
        Some((self.file_offset.get()..self.file_offset.get().checked_add(len)?, page))
    }
}

/// The newest run of entries that follow each other and hold their head's tail, from that tail on.
fn active_sequence(mut entries: Vec<Entry>, ring_len: usize) -> Vec<Entry> {
    entries.sort_by_key(|entry| entry.header.sequence);
    // A run is known by the place of its first entry.
    let (mut run_at, mut awaited) = (HashMap::new(), HashMap::new());
    let mut newest = None;
    for Entry { at, header, .. } in &entries {
        let sequence = header.sequence.get();
        let run = *awaited.get(&(*at, sequence)).unwrap_or(at);
        let next_at = (at + header.len.get() as usize) % ring_len;
        awaited.insert((next_at, sequence.wrapping_add(1)), run);
        run_at.insert(*at, (run, sequence));
        if let Some(&(tail_run, tail_sequence)) = run_at.get(&(header.tail.get() as usize))
            && tail_run == run
        {
            newest = Some((run, tail_sequence..=sequence));
        }
    }
    entries.retain(|entry| {
        let both = newest.as_ref().zip(run_at.get(&entry.at));
        both.is_some_and(|((run, active), (its_run, its))| run == its_run && active.contains(its))
    });
    entries
}
