//! Writes the EWF variants that no tool here does.

use std::io::Write;

use crate::common::{Files, put};

pub(crate) const CHUNK: usize = 1024;

pub(crate) fn checked(bytes: &[u8]) -> Vec<u8> {
    [bytes, &adler2::adler32_slice(bytes).to_le_bytes()].concat()
}

pub(crate) fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub(crate) struct Segment {
    pub(crate) bytes: Vec<u8>,
    origin: u64,
    has_sizes: bool,
}

impl Segment {
    pub(crate) fn new(number: u16) -> Self {
        let bytes = [&b"EVF\x09\x0d\x0a\xff\x00\x01"[..], &number.to_le_bytes(), &[0, 0]].concat();
        Self { bytes, ..Self::at(0) }
    }

    /// The part of a segment from `origin` on.
    pub(crate) fn at(origin: u64) -> Self {
        Self { bytes: Vec::new(), origin, has_sizes: true }
    }

    pub(crate) fn without_sizes(self) -> Self {
        Self { has_sizes: false, ..self }
    }

    pub(crate) fn descriptor(kind: &str, next: u64, size: u64) -> Vec<u8> {
        let mut bytes = [0; 72];
        put(&mut bytes, 0, kind);
        put(&mut bytes, 16, next.to_le_bytes());
        put(&mut bytes, 24, size.to_le_bytes());
        checked(&bytes)
    }

    pub(crate) fn table(base: u64, entries: &[u32]) -> Vec<u8> {
        let mut header = [0; 20];
        put(&mut header, 0, (entries.len() as u32).to_le_bytes());
        put(&mut header, 8, base.to_le_bytes());
        let entries: Vec<u8> = entries.iter().flat_map(|entry| entry.to_le_bytes()).collect();
        [checked(&header), checked(&entries)].concat()
    }

    fn position(&self) -> u64 {
        self.origin + self.bytes.len() as u64
    }

    pub(crate) fn section(mut self, kind: &str, data: &[u8]) -> Self {
        let size = 76 + data.len() as u64;
        self.bytes.extend(Self::descriptor(
            kind,
            self.position() + size,
            size * u64::from(self.has_sizes),
        ));
        self.bytes.extend(data);
        self
    }

    pub(crate) fn volume(self, disk_len: usize, set_id: [u8; 16]) -> Self {
        let mut data = [0; 1048];
        put(
            &mut data,
            4,
            [disk_len.div_ceil(CHUNK) as u32, 2, 512].map(u32::to_le_bytes).as_flattened(),
        );
        put(&mut data, 16, (disk_len as u64 / 512).to_le_bytes());
        put(&mut data, 64, set_id);
        let kind = if self.bytes[9..11] == [1, 0] { "volume" } else { "data" };
        self.section(kind, &checked(&data))
    }

    /// A group of chunks, of which every second is compressed.
    pub(crate) fn chunks(self, data: &[u8]) -> Self {
        let store = |(index, chunk)| {
            if index % 2 == 0 { (checked(chunk), false) } else { (zlib(chunk), true) }
        };
        self.stored(&data.chunks(CHUNK).enumerate().map(store).collect::<Vec<_>>())
    }

    pub(crate) fn stored(self, chunks: &[(Vec<u8>, bool)]) -> Self {
        let (base, mut stored, mut entries) = (self.position(), Vec::new(), Vec::new());
        for (bytes, is_compressed) in chunks {
            entries.push((76 + stored.len() as u32) | u32::from(*is_compressed) << 31);
            stored.extend(bytes);
        }
        let table = Self::table(base, &entries);
        self.section("sectors", &stored).section("table", &table).section("table2", &table)
    }

    pub(crate) fn end(mut self, kind: &str) -> Vec<u8> {
        self.bytes.extend(Self::descriptor(kind, self.position(), 0));
        self.bytes
    }
}

/// The set `x.E01` and on, with `per_segment` chunks in each.
pub(crate) fn segments(disk: &[u8], per_segment: usize) -> Files {
    let letters = || (b'A'..=b'Z').map(char::from);
    let firsts = (b'E'..).map(char::from).filter(|first| *first != '\\');
    let lettered = firsts
        .flat_map(|a| letters().flat_map(move |b| letters().map(move |c| format!("{a}{b}{c}"))));
    let extensions = (1..100).map(|number| format!("E{number:02}")).chain(lettered);
    let (parts, mut files) = (disk.chunks(per_segment * CHUNK), Files::default());
    let last = parts.len() as u16;
    for ((number, part), extension) in (1..).zip(parts).zip(extensions) {
        let segment = Segment::new(number).volume(disk.len(), [9; 16]).chunks(part);
        files = files.with(
            &format!("x.{extension}"),
            segment.end(if number == last { "done" } else { "next" }),
        );
    }
    files
}
