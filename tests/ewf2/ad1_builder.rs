//! Writes AD1 images from their description, with the log that FTK Imager would leave.

use std::io::Write;
use std::ops::Range;

use flate2::{Compression, write::ZlibEncoder};
use sondage::Algorithm::{self, Md5, Sha1};

use crate::common::{Files, put};

pub(crate) const SOURCE: &str = r"E:\evidence";
pub(crate) const CHUNK_LEN: usize = 64 << 10;

fn le32(numbers: &[usize]) -> Vec<u8> {
    numbers.iter().flat_map(|number| (*number as u32).to_le_bytes()).collect()
}

pub(crate) fn le64(numbers: &[usize]) -> Vec<u8> {
    numbers.iter().flat_map(|number| (*number as u64).to_le_bytes()).collect()
}

pub(crate) struct Item {
    name: String,
    kind: usize,
    data: Vec<u8>,
    records: Vec<(usize, String)>,
    children: Vec<Item>,
}

impl Item {
    pub(crate) fn new(name: &str, kind: usize, class: &str, data: &[u8]) -> Self {
        let (name, data, records) = (name.into(), data.into(), vec![(2, class.into())]);
        Self { name, kind, data, records, children: Vec::new() }
    }

    pub(crate) fn file(name: &str, data: &[u8]) -> Self {
        Self::new(name, 0, "1", data)
    }

    pub(crate) fn folder(name: &str, children: Vec<Self>) -> Self {
        Self::new(name, 5, "3", b"").holding(children)
    }

    pub(crate) fn holding(self, children: Vec<Self>) -> Self {
        Self { children, ..self }
    }

    pub(crate) fn with(mut self, key: usize, text: &str) -> Self {
        self.records.push((key, text.into()));
        self
    }
}

#[derive(Default)]
pub(crate) struct Image {
    /// What the addresses point into.
    pub(crate) bytes: Vec<u8>,
    /// What the image's digests cover, before the contents.
    digested: Vec<Range<usize>>,
    contents: Vec<u8>,
    /// The name of each item, and what it takes with its contents and metadata.
    pub(crate) places: Vec<(String, Range<usize>)>,
}

impl Image {
    pub(crate) fn new(version: usize, items: &[Item]) -> Self {
        let name_at = if version == 3 { 48 } else { 92 };
        let first = name_at + SOURCE.len();
        let mut image = Self { bytes: vec![0; first], ..Self::default() };
        let header = [
            b"ADLOGICALIMAGE\0\0".to_vec(),
            le32(&[version, 1, CHUNK_LEN]),
            le64(&[0, if items.is_empty() { 0 } else { first }]),
            le32(&[SOURCE.len()]),
        ];
        put(&mut image.bytes, 0, header.concat());
        put(&mut image.bytes, name_at, SOURCE);
        image.add_all(items, 0);
        let footer = image.bytes.len();
        if version == 4 {
            put(
                &mut image.bytes,
                48,
                [&b"AD\0\0"[..], &le64(&[92, footer, 0, footer + 36])].concat(),
            );
            for tag in [b"ATTRGUID", b"LOCSGUID"] {
                image.bytes.extend([&tag[..], &le32(&[0, 1, 2]), &[7; 16]].concat());
            }
        }
        image.digested.splice(..0, [0..first, footer..image.bytes.len()]);
        image
    }

    fn add_all(&mut self, items: &[Item], parent: usize) {
        for (index, item) in items.iter().enumerate() {
            let at = self.bytes.len();
            self.add(item, parent);
            self.places.push((item.name.clone(), at..self.bytes.len()));
            self.link(at + 8, !item.children.is_empty());
            self.add_all(&item.children, at);
            self.link(at, index + 1 < items.len());
        }
    }

    /// Points the field at `at` to what is written next.
    fn link(&mut self, at: usize, has_target: bool) {
        let target = if has_target { self.bytes.len() } else { 0 };
        put(&mut self.bytes, at, le64(&[target]));
    }

    fn add_digested(&mut self, parts: &[&[u8]]) -> usize {
        let at = self.bytes.len();
        self.bytes.extend(parts.concat());
        self.digested.push(at..self.bytes.len());
        at
    }

    fn add(&mut self, item: &Item, parent: usize) {
        let Item { name, data, .. } = item;
        let fields = [le64(&[0, 0, 0, 0, data.len()]), le32(&[item.kind, name.len()])].concat();
        let at = self.add_digested(&[&fields, name.as_bytes(), &le64(&[parent])]);
        self.link(at + 24, !data.is_empty());
        let mut records = item.records.clone();
        if !data.is_empty() {
            self.add_contents(data);
            records.extend(
                [(0x5001, Md5), (0x5002, Sha1)]
                    .map(|(key, algorithm)| (key, algorithm.digest(data).to_string())),
            );
        }
        let mut link = at + 16;
        for (key, text) in records {
            self.link(link, true);
            link = self.add_digested(&[&[0; 8], &le32(&[1, key, text.len()]), text.as_bytes()]);
        }
    }

    fn add_contents(&mut self, data: &[u8]) {
        let (count, addresses) = (data.len().div_ceil(CHUNK_LEN), self.bytes.len() + 8);
        self.bytes.extend([le64(&[count]), vec![0; 8 * (count + 1)]].concat());
        self.link(addresses, true);
        for (number, chunk) in (1..).zip(data.chunks(CHUNK_LEN)) {
            let mut encoder = ZlibEncoder::new(&mut self.bytes, Compression::fast());
            encoder.write_all(chunk).unwrap();
            encoder.finish().unwrap();
            self.link(addresses + 8 * number, true);
        }
        self.contents.extend(data);
    }

    pub(crate) fn place(&self, name: &str) -> Range<usize> {
        self.places.iter().find(|it| it.0 == name).unwrap().1.clone()
    }

    pub(crate) fn digest(&self, algorithm: Algorithm) -> String {
        let mut all: Vec<_> = self.digested.iter().map(|it| &self.bytes[it.clone()]).collect();
        let of_contents = algorithm.digest(&self.contents);
        all.push(of_contents.as_bytes());
        algorithm.digest(&all.concat()).to_string()
    }

    /// `x.ad1` and on, with `share` bytes each behind their headers.
    pub(crate) fn segments(&self, share: usize) -> Files {
        let count = self.bytes.len().div_ceil(share);
        (1..).zip(self.bytes.chunks(share)).fold(Files::default(), |files, (number, part)| {
            let mut header = [
                b"ADSEGMENTEDFILE\0".to_vec(),
                le32(&[1, 2, number, count]),
                le64(&[share + 512, 512]),
            ]
            .concat();
            header.resize(512, 0);
            files.with(&format!("x.ad{number}"), [&header, part].concat())
        })
    }

    pub(crate) fn whole(&self) -> Files {
        self.segments(1500 << 20)
    }

    pub(crate) fn log(&self) -> Vec<u8> {
        let (md5, sha1) = (self.digest(Md5), self.digest(Sha1));
        let text = format!(
            "\u{feff}Created By FTK\r\nCase Number: 17\r\nNotes: see\r\n MD5 checksum: 00\r\n\
             [Computed Hashes]\r\n MD5 checksum:    {md5}\r\n SHA1 checksum:   {sha1}\r\n"
        );
        text.into()
    }
}
