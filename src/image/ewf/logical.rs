//! The segments of logical evidence: the text of its tree, and the data that its files point into.

use super::file_header::Variant;
use super::geometry::Geometry;
use super::section::Kind;
use super::segment::Group;
use super::set::{self, Set};
use super::{Ewf, chunks::Chunks, version2};
use crate::codec::checksum::adler32;
use crate::finding::Findings;
use crate::record::{FromBytes, Le32, Le64, bytes_at};
use crate::{Algorithm, Error, Input, Limit, Probe, Result, Source};

#[derive(FromBytes)]
#[repr(C)]
struct TreeHeader {
    md5: [u8; 16],
    len: Le64,
    checksum: Le32,
    rest: [u8; 20],
}

/// The segment files of an L01 or Lx01.
pub(crate) struct LogicalSet {
    format: &'static str,
    segments: Set,
    findings: Findings,
}

impl LogicalSet {
    pub(crate) fn segment_number(file: &Source) -> Option<u32> {
        Variant::L01.segment_number(file).or_else(|| Variant::LX01.segment_number(file))
    }

    pub(crate) fn has_signature(probe: &Probe<'_>) -> bool {
        [Variant::L01, Variant::LX01].iter().any(|variant| probe.has(0, &variant.signature))
    }

    pub(crate) fn open(format: &'static str, input: &Input, findings: &Findings) -> Result<Self> {
        let is_version_2 = Probe::new(input).has(0, &Variant::LX01.signature);
        let variant = if is_version_2 { Variant::LX01 } else { Variant::L01 };
        let segments = set::open(format, input, variant, findings)?;
        Ok(Self { format, segments, findings: findings.clone() })
    }

    /// The list of files, in UTF-16. One whose digest is wrong is reported, and still used.
    pub(crate) fn tree(&self, input: &Input) -> Result<Vec<u8>> {
        let Some((segment, section)) = self.segments.sections(Kind::Tree).last() else {
            let absent = || Error::malformed("there is none; the last file may be cut short");
            return Err(self
                .segments
                .first_loss()
                .unwrap_or_else(absent)
                .context("the list of files"));
        };
        let len = input.limits().check(Limit::DecodedSize, section.len(), "the list of files")?;
        let bytes = segment.source.read_vec(section.start, len)?;
        let (text, is_sound) = match segment.variant.is_version_2 {
            true => version2::read_data(&segment.source, section, bytes)?,
            false => without_header(bytes)?,
        };
        if !is_sound {
            self.findings.damage("the list of files has a wrong checksum");
        }
        Ok(text)
    }

    /// The contents of the files, end to end. `stated_len` is their size according to the tree.
    pub(crate) fn into_data(self, input: &Input, stated_len: Option<u64>) -> Result<Ewf> {
        let Self { format, segments, findings } = self;
        // The counts in the volume section are those of the source, and say nothing of the data.
        let mut geometry = Geometry::read(input, &segments, &findings)?.without_size();
        let (chunks, len) = Chunks::open(input, &segments, &geometry, &findings)?;
        if len > geometry.chunk_len {
            geometry.chunk_len =
                chunks.measure(0).ok().filter(|len| *len > 0).unwrap_or(geometry.chunk_len);
        }
        let is_whole = segments.0.iter().all(|segment| {
            segment.as_ref().is_ok_and(|it| {
                !it.groups(input, &geometry, &findings)
                    .iter()
                    .any(|group| matches!(group, Group::Gap(_)))
            })
        });
        if let Some(len) = stated_len.filter(|len| !is_whole && i64::try_from(*len).is_ok()) {
            geometry.sectors = len;
        }
        Ewf::of_set(format, input, &segments, geometry, findings)
    }
}

/// The text of an `ltree` section, and whether its checksum and digest hold.
fn without_header(mut bytes: Vec<u8>) -> Result<(Vec<u8>, bool)> {
    let (header, rest) = TreeHeader::read_from_prefix(&bytes)
        .map_err(|_| Error::malformed("the list of files has no header"))?;
    let text = bytes_at(rest, 0, header.len.get() as usize).unwrap_or(rest);
    let summed = [&header.md5[..], &header.len.to_bytes(), &[0; 4], &header.rest].concat();
    let is_sound =
        header.checksum == adler32(&summed) && Algorithm::Md5.digest(text).as_bytes() == header.md5;
    bytes.truncate(size_of::<TreeHeader>() + text.len());
    bytes.drain(..size_of::<TreeHeader>());
    Ok((bytes, is_sound))
}
