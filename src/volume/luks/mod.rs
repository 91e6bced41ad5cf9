//! Volumes of LUKS 1 and 2, with the header before the data or in a file of its own.

use std::sync::Arc;

use super::shared::encrypted::EncryptedVolume;
use crate::crypto::luks::{Luks, MAGIC, SECOND_MAGIC, Segment, second_header_offsets};
use crate::crypto::noise::{reveals_structure, starts_with_ciphertext};
use crate::finding::Findings;
use crate::format::Key;
use crate::record::is_zero;
use crate::{Confidence, Error, ErrorKind, Format, Input, Probe, Result, Source, Value};

const FORMAT: &str = "luks";
/// Where the JSON of the first header begins.
const JSON_AT: usize = 4096;

pub(crate) fn format() -> Format {
    let stated_len = |probe: &Probe<'_>| probe.has(0, MAGIC).then_some(u64::MAX);
    Format::cover(FORMAT, "LUKS 1 and 2 encrypted volume", probe, open).measured(stated_len)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    if probe.has(0, MAGIC) {
        return Confidence::Certain;
    }
    let could_be_data = |header: Header| starts_with_ciphertext(&header.data_in(probe.source()));
    Confidence::Weak.when(has_second_header(probe) || detached(probe.input()).any(could_be_data))
}

/// The far places cost a read each, so they are tried only behind what a large first header leaves.
fn has_second_header(probe: &Probe<'_>) -> bool {
    let rest = probe.head().get(JSON_AT..).unwrap_or_default();
    let may_be_far = rest.starts_with(b"{\"") || is_zero(rest);
    second_header_offsets()
        .take_while(|at| may_be_far || *at < probe.head().len() as u64)
        .any(|at| probe.has(at, SECOND_MAGIC))
}

struct Header {
    luks: Luks,
    findings: Findings,
    /// The file that holds it, if that is not the volume.
    file: Option<String>,
}

impl Header {
    fn read(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        Ok(Self { luks: Luks::read(input.source().clone(), &findings)?, findings, file: None })
    }

    /// Whether `file`, which it was read from, has no data: it is detached, or a backup.
    fn is_alone_in(&self, file: &Source) -> bool {
        !(1..file.len()).contains(&self.luks.segment.offset)
    }

    fn data_in(&self, volume: &Source) -> Source {
        let Segment { offset, len, sector_len, .. } = self.luks.segment;
        let len = len.unwrap_or(volume.len().saturating_sub(offset));
        volume.slice(offset, len - len % sector_len)
    }

    fn decrypt(&self, input: &Input, key: &Key) -> Result<Option<Source>> {
        let cipher = self.luks.unlock(key, input.limits(), input.derivations())?;
        let (stored, start) = (self.data_in(input.source()), self.luks.segment.iv_offset);
        let Some(cipher) = cipher else { return Ok(None) };
        let plain = Arc::new(cipher).over(FORMAT, stored.clone(), start);
        // Only the outcome ties another file's header to the data: a UUID outlives a change of key.
        if self.file.is_some() && !reveals_structure(&stored, &plain)? {
            let cause = "the key fits the detached header, but this volume decrypts to noise";
            return Err(Error::new(ErrorKind::MissingFile, cause));
        }
        Ok(Some(plain))
    }

    fn name(&self) -> &str {
        self.luks.label.as_deref().unwrap_or(&self.luks.uuid)
    }

    fn into_volume(self, input: &Input, inside: Result<Source>) -> EncryptedVolume {
        let Segment { offset, sector_len, .. } = self.luks.segment;
        let len = self.data_in(input.source()).len();
        if let missing @ 1.. = len.saturating_sub(input.source().len().saturating_sub(offset)) {
            self.findings.damage(format_args!("the volume ends {missing} bytes early"));
        }
        let properties = (self.luks.properties())
            .with("data_offset", offset)
            .with("size", Value::Size(len))
            .with("sector_size", sector_len)
            .with_some("header_file", self.file)
            .with("unlocked", inside.is_ok());
        // Sectors of 512 bytes leave the size to the device below.
        let sector_size = Some(sector_len as u32).filter(|size| *size > 512);
        EncryptedVolume { format: FORMAT, properties, findings: self.findings, sector_size, inside }
    }
}

/// The headers among the further disks.
fn detached(input: &Input) -> impl Iterator<Item = Header> {
    input.further_disks().filter(|file| !file.source().is_same(input.source())).filter_map(|file| {
        file.source().read_record::<[u8; 6]>(0).ok().filter(|magic| magic == MAGIC)?;
        let header = Header::read(&file).ok().filter(|it| it.is_alone_in(file.source()))?;
        Some(Header { file: Some(file.display_path()), ..header })
    })
}

fn open(input: &Input) -> Result<EncryptedVolume> {
    let mut headers: Vec<_> = detached(input).collect();
    match Header::read(input) {
        Ok(own) if own.is_alone_in(input.source()) => {
            let cause =
                "this is a header without its data; open the data, and add this with --with";
            return Ok(own.into_volume(input, Err(Error::new(ErrorKind::MissingFile, cause))));
        }
        Ok(own) => {
            // A backup may have slots that have since been erased, but its key fits only part of a
            // volume that is being re-encrypted.
            headers.retain(|it| it.luks.uuid == own.luks.uuid && own.luks.has_one_key());
            headers.push(own);
        }
        Err(error) if headers.is_empty() => return Err(error),
        Err(_) => {}
    }
    headers.sort_by_key(|header| header.luks.check_is_readable().is_err());
    let first = &headers[0];
    let unlock = |()| input.unlock(FORMAT, first.name(), |key| try_each(&headers, input, key));
    let unlocked = first.luks.check_is_readable().and_then(unlock);
    let header = headers.swap_remove(unlocked.as_ref().map_or(0, |(index, _)| *index));
    Ok(header.into_volume(input, unlocked.map(|(_, plain)| plain)))
}

/// The index of the first header that `key` fits, and the plain bytes.
fn try_each(headers: &[Header], input: &Input, key: &Key) -> Result<Option<(usize, Source)>> {
    let mut refusal = Ok(None);
    for (index, header) in headers.iter().enumerate() {
        match header.decrypt(input, key) {
            Ok(Some(plain)) => return Ok(Some((index, plain))),
            Err(error) if error.is_interruption() => return Err(error),
            // What is wrong with the volume's own slots is why a backup was given.
            Err(_) if header.file.is_none() && index > 0 => {}
            outcome => refusal = refusal.and(outcome.map(|_| None)),
        }
    }
    refusal
}
