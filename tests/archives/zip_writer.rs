//! Archives that no tool writes.

use std::io::Write;

/// One entry of the directory. Several can share a local header.
#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) name: Vec<u8>,
    pub(crate) host: u8,
    pub(crate) method: u16,
    pub(crate) crc: u32,
    pub(crate) packed_len: u32,
    pub(crate) len: u32,
    pub(crate) extra: Vec<u8>,
    pub(crate) offset: u32,
}

#[derive(Default)]
pub(crate) struct Writer {
    pub(crate) bytes: Vec<u8>,
    pub(crate) entries: Vec<Entry>,
}

impl Entry {
    /// What both headers have. The DOS time is 2020-01-02 03:04:06.
    fn common(&self) -> Vec<u8> {
        let words = [20, 0, self.method, 0x1883, 0x5022].map(u16::to_le_bytes);
        let sizes = [self.crc, self.packed_len, self.len].map(u32::to_le_bytes);
        let lens = [&self.name, &self.extra].map(|it| (it.len() as u16).to_le_bytes());
        [words.as_flattened(), sizes.as_flattened(), lens.as_flattened()].concat()
    }
}

impl Writer {
    pub(crate) fn of(members: &[(&str, &str)]) -> Self {
        let mut writer = Self::default();
        members.iter().for_each(|(name, text)| _ = writer.store(name, text.as_bytes()));
        writer
    }

    pub(crate) fn store(&mut self, name: impl AsRef<[u8]>, data: &[u8]) -> &mut Entry {
        self.add(name.as_ref(), 0, data, data)
    }

    pub(crate) fn deflate(&mut self, name: &str, data: &[u8]) -> &mut Entry {
        let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), <_>::default());
        encoder.write_all(data).unwrap();
        self.add(name.as_bytes(), 8, data, &encoder.finish().unwrap())
    }

    /// Changes to the result reach only the directory.
    pub(crate) fn add(
        &mut self,
        name: &[u8],
        method: u16,
        data: &[u8],
        packed: &[u8],
    ) -> &mut Entry {
        let entry = Entry {
            name: name.to_vec(),
            host: 3,
            method,
            crc: crc32fast::hash(data),
            packed_len: packed.len() as u32,
            len: data.len() as u32,
            extra: Vec::new(),
            offset: self.bytes.len() as u32,
        };
        self.bytes.extend([b"PK\x03\x04", &entry.common()[..], name, packed].concat());
        self.entries.push(entry);
        self.entries.last_mut().unwrap()
    }

    pub(crate) fn finish(&self) -> Vec<u8> {
        let mut directory = Vec::new();
        for entry in &self.entries {
            let (start, offset) = ([b'P', b'K', 1, 2, 20, entry.host], entry.offset.to_le_bytes());
            let parts = [&start[..], &entry.common(), &[0; 10], &offset, &entry.name, &entry.extra];
            directory.extend(parts.concat());
        }
        let count = (self.entries.len() as u16).to_le_bytes();
        let [len, offset] = [directory.len(), self.bytes.len()].map(|it| (it as u32).to_le_bytes());
        [&self.bytes[..], &directory, b"PK\x05\x06\0\0\0\0", &count, &count, &len, &offset, &[0; 2]]
            .concat()
    }
}

pub(crate) fn field(id: u16, body: &[u8]) -> Vec<u8> {
    [&id.to_le_bytes(), &(body.len() as u16).to_le_bytes(), body].concat()
}
