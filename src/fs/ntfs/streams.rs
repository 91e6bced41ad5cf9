//! The named streams and the extended attributes of a file.

use super::FORMAT;
use super::attribute::{Attribute, kind};
use super::data::View;
use super::file::File;
use super::mft::Mft;
use crate::fs::{Stream, StreamKind};
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::text::unicode::utf16_le;
use crate::{Error, Name, Result, Source};

const LARGEST_EXTENDED_ATTRIBUTES: u64 = 256 << 10;

#[derive(FromBytes)]
#[repr(C)]
struct ExtendedAttribute {
    /// With its padding. The last can have 0.
    len: Le32,
    _flags: u8,
    name_len: u8,
    value_len: Le16,
}

/// All that can be listed, and then an error for each part that hides some.
pub(super) fn of(file: &File, mft: &Mft) -> Vec<Result<Stream>> {
    let is_named = |it: &Attribute<'_>| it.kind == kind::DATA && !it.name.is_empty();
    let lost = file.lost.iter().filter(|it| it.had_streams).map(|it| Err(it.error.clone()));
    if !file.attributes().any(|it| is_named(&it) || it.kind == kind::EXTENDED_ATTRIBUTES) {
        return lost.collect();
    }
    let values = file.values(is_named, &mft.geometry);
    let has_start =
        |piece: Attribute<'_>| values.binary_search_by_key(&piece.name, |it| it.first.name).is_ok();
    let is_whole = !file.lost.is_empty() || file.attributes().filter(is_named).all(has_start);
    let mut faults =
        Vec::from_iter((!is_whole).then(|| Error::malformed("the start of a stream is missing")));
    let named = values.into_iter().map(|value| {
        let (name, len) = (Name::from_utf16(utf16_le(value.first.name)), value.first.len());
        Ok(Stream::listed(name, StreamKind::Named, len, mft.source(value, View::Shown)))
    });
    let mut streams: Vec<_> = named.collect();
    if let Some(value) = file.value(kind::EXTENDED_ATTRIBUTES, "", &mft.geometry) {
        let bytes = mft.read(&value, LARGEST_EXTENDED_ATTRIBUTES);
        faults.extend(bytes.and_then(|bytes| add_extended_attributes(&bytes, &mut streams)).err());
    }
    // What a deleted file had may be anything by now.
    faults.retain(|error| !(file.is_deleted() && error.is_corruption_of(FORMAT)));
    streams
        .extend(faults.into_iter().map(|error| Err(mft.blame(file.number(), error))).chain(lost));
    streams
}

fn add_extended_attributes(bytes: &[u8], streams: &mut Vec<Result<Stream>>) -> Result<()> {
    let mut cursor = Cursor::new(FORMAT, bytes, 0);
    while cursor.rest().len() >= size_of::<ExtendedAttribute>() {
        let start = cursor.position();
        let header: ExtendedAttribute = cursor.read()?;
        let name = Name::from_bytes(cursor.take(header.name_len.into())?);
        let _terminator: u8 = cursor.read()?;
        let value = cursor.take(header.value_len.get().into())?.to_vec();
        streams.push(Ok(Stream::new(name, StreamKind::Xattr, Source::from_bytes(value))));
        match start.saturating_add(header.len.get() as usize) {
            next if next == start => break,
            next if next >= cursor.position() => cursor.seek(next),
            _ => return Err(Error::malformed("its extended attributes overlap")),
        }
    }
    Ok(())
}
