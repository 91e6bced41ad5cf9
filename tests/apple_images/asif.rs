//! ASIF, on images built from its description, with small chunks.

use std::collections::BTreeMap;

use sondage::{ErrorKind, OpenOptions, Source};

use crate::common::{
    Files, assert_reads_as, has_finding, noise, open_bytes, put, withstands_damage,
};
use crate::encrypt::{AES, PASSWORD, version_2};
use crate::{assert_loses_only, be32, be64};

const WHOLE: u64 = 0b01 << 62;
const DISCARDED: u64 = 0b10 << 62;
const PARTIAL: u64 = 0b11 << 62;
const DIRECTORIES: [usize; 2] = [512, 1024];
const CHUNK: usize = 128 << 10;
const UUID: &str = "01234567-89ab-cdef-0123-456789abcdef";

struct Builder {
    file: Vec<u8>,
    sector_len: usize,
    directory: usize,
    /// What was written, by the number of its chunk.
    written: BTreeMap<usize, Vec<u8>>,
}

impl Builder {
    /// The tables reach over three, and the directory `newer` is in use.
    fn new(len: u64, sector_len: usize, newer: usize) -> Self {
        let (file, directory) = (vec![0; CHUNK], DIRECTORIES[newer]);
        let mut image = Self { file, sector_len, directory, written: BTreeMap::new() };
        let chunks = 3 * image.table_chunks();
        let header = [
            b"shdw".to_vec(),
            be32(&[1, 512, 0]),
            be64(&DIRECTORIES.map(|at| at as u64)),
            noise(1, 16),
            be64(&[len / sector_len as u64, (chunks * (CHUNK / sector_len)) as u64]),
            be32(&[CHUNK as u32, (sector_len as u32) << 16]),
            be64(&[chunks as u64 - 1]),
        ];
        put(&mut image.file, 0, header.concat());
        put(&mut image.file, directory, be64(&[2]));
        put(&mut image.file, DIRECTORIES[1 - newer], be64(&[1]));
        let list = format!(
            "<plist><dict><key>internal metadata</key>\
             <dict><key>stable uuid</key><string>{UUID}</string></dict></dict></plist>"
        );
        let mut metadata = vec![0; CHUNK];
        put(&mut metadata, 0, [b"meta".to_vec(), be32(&[1, 512]), be64(&[512])].concat());
        put(&mut metadata, 512, list);
        image.store(chunks - 1, WHOLE, &metadata);
        image
    }

    fn group_chunks(&self) -> usize {
        4 * self.sector_len
    }

    fn table_chunks(&self) -> usize {
        CHUNK / (8 * (self.group_chunks() + 1)) * self.group_chunks()
    }

    /// The offset of the chunk that the entry at `at` names, which is added if need be.
    fn chunk_of(&mut self, at: usize, state: u64) -> usize {
        if self.file[at..][..8] == [0; 8] {
            let index = self.file.len() / CHUNK;
            put(&mut self.file, at, be64(&[state | index as u64]));
            self.file.resize((index + 1) * CHUNK, 0);
        }
        u32::from_be_bytes(self.file[at + 4..][..4].try_into().unwrap()) as usize * CHUNK
    }

    fn entry_at(&mut self, chunk: usize) -> usize {
        let table = self.chunk_of(self.directory + 8 + 8 * (chunk / self.table_chunks()), 0);
        let within = chunk % self.table_chunks();
        table + 8 * (within + within / self.group_chunks())
    }

    fn store(&mut self, chunk: usize, state: u64, bytes: &[u8]) {
        let entry = self.entry_at(chunk);
        let at = self.chunk_of(entry, state);
        put(&mut self.file, at, bytes);
    }

    fn whole(mut self, chunk: usize) -> Self {
        let bytes = noise(chunk as u64, CHUNK);
        self.store(chunk, WHOLE, &bytes);
        self.written.insert(chunk, bytes);
        self
    }

    /// Its other sectors hold stale bytes.
    fn partial(mut self, chunk: usize, state_of: fn(usize) -> u8) -> Self {
        let (mut bytes, within) = (noise(chunk as u64, CHUNK), chunk % self.group_chunks());
        self.store(chunk, PARTIAL, &bytes);
        let entry = self.entry_at(chunk - within) + 8 * self.group_chunks();
        let bitmap = self.chunk_of(entry, 0);
        for (index, sector) in bytes.chunks_mut(self.sector_len).enumerate() {
            let number = within * (CHUNK / self.sector_len) + index;
            self.file[bitmap + number / 4] |= state_of(index) << (number % 4 * 2);
            if state_of(index) == 0 {
                sector.fill(0);
            }
        }
        self.written.insert(chunk, bytes);
        self
    }

    fn entry(mut self, chunk: usize, entry: u64) -> Self {
        let at = self.entry_at(chunk);
        put(&mut self.file, at, be64(&[entry]));
        self
    }

    fn expected(&self, chunks: std::ops::Range<usize>) -> Vec<u8> {
        let chunk = |index| self.written.get(&index).cloned().unwrap_or(vec![0; CHUNK]);
        chunks.map(chunk).collect::<Vec<_>>().concat()
    }

    fn disk(&self) -> Source {
        open_bytes(self.file.clone()).unwrap().media().unwrap()
    }
}

fn in_runs(sector: usize) -> u8 {
    u8::from(sector % 7 > 2)
}

fn small() -> Builder {
    Builder::new(6 * CHUNK as u64, 512, 0).partial(1, in_runs).whole(0).whole(3).whole(4)
}

#[test]
fn chunks_are_found_across_groups_and_tables() {
    for (sector_len, newer) in [(512, 0), (512, 1), (1024, 1)] {
        let blank = Builder::new(0, sector_len, newer);
        let (group, table) = (blank.group_chunks(), blank.table_chunks());
        let len = ((2 * table + 3) * CHUNK) as u64;
        let image = (Builder::new(len, sector_len, newer).whole(0).entry(1, DISCARDED))
            .whole(group - 1)
            .whole(group)
            .partial(group + 1, in_runs)
            .partial(table - 1, |sector| u8::from(sector > 0))
            .partial(2 * table, in_runs);
        let disk = image.disk();
        assert_eq!(disk.len(), len);
        for first in [0, group - 1, table - 1, 2 * table - 1] {
            let part = disk.slice((first * CHUNK) as u64, 3 * CHUNK as u64);
            assert_reads_as(&part, &image.expected(first..first + 3));
        }
        assert!(disk.hole_len((table * CHUNK) as u64).unwrap() >= (table * CHUNK) as u64);
    }
}

#[test]
fn the_metadata_is_shown_and_its_loss_spoils_no_data() {
    let mut image = small();
    let evidence = open_bytes(image.file.clone()).unwrap();
    assert_eq!((evidence.format(), evidence.findings()), ("asif", vec![]));
    assert_eq!(evidence.layers()[0].properties().get("stable_uuid").unwrap().as_str(), Some(UUID));
    put(&mut image.file, 2 * CHUNK, b"none");
    assert!(has_finding(&open_bytes(image.file.clone()).unwrap(), "the metadata"));
    assert_reads_as(&image.disk(), &image.expected(0..6));
}

#[test]
fn a_state_that_is_not_known_is_never_guessed() {
    let (chunk, sector) = (2 * CHUNK..3 * CHUNK, 2 * CHUNK + 2560..2 * CHUNK + 3072);
    let cases = [
        (small().entry(2, 2), chunk.clone(), ErrorKind::Unsupported),
        (small().entry(2, DISCARDED | 2), chunk.clone(), ErrorKind::Unsupported),
        (small().entry(2, WHOLE), chunk.clone(), ErrorKind::Corrupt),
        (small().entry(2, WHOLE | 1 << 54), chunk, ErrorKind::Truncated),
        (small().partial(2, |it| if it == 5 { 2 } else { 1 }), sector, ErrorKind::Unsupported),
    ];
    for (image, lost, kind) in cases {
        assert_loses_only(&image.disk(), &image.expected(0..6), lost, kind);
    }
}

#[test]
fn a_cut_file_says_so_and_gives_the_rest() {
    let mut image = small();
    image.file.truncate(image.file.len() - 1000);
    assert!(has_finding(&open_bytes(image.file.clone()).unwrap(), "ends early"));
    let lost = 5 * CHUNK - 1000..5 * CHUNK;
    assert_loses_only(&image.disk(), &image.expected(0..6), lost, ErrorKind::Truncated);
}

#[test]
fn a_header_that_cannot_be_followed_is_refused() {
    let cases: [(usize, &[u8], _); 6] = [
        (7, &[2], ErrorKind::Unsupported),
        (0x18, &[0; 8], ErrorKind::Corrupt),
        (0x38, &[0xff; 8], ErrorKind::Corrupt),
        (0x40, &[0x40], ErrorKind::Limit),
        (0x44, &[0, 0], ErrorKind::Corrupt),
        (0x47, &[1], ErrorKind::Unsupported),
    ];
    for (at, bytes, kind) in cases {
        let mut file = small().file;
        put(&mut file, at, bytes);
        assert_eq!(open_bytes(file).unwrap_err().kind(), kind, "at {at}");
    }
}

#[test]
fn encrypted_data_of_no_stated_length_runs_to_the_end() {
    let image = Builder::new(CHUNK as u64, 512, 0).whole(0);
    let mut file = version_2(&image.file, 256, AES);
    put(&mut file, 56, [0; 8]);
    assert_eq!(open_bytes(file.clone()).unwrap_err().kind(), ErrorKind::PasswordNeeded);
    let options = OpenOptions::new().password(PASSWORD);
    let evidence = options.open_source(Source::from_bytes(file)).unwrap();
    assert_eq!(evidence.format(), "asif");
    assert!(evidence.media().unwrap().read_to_vec().unwrap() == image.expected(0..1));
}

#[test]
fn asif_withstands_damage() {
    let image = Builder::new(3 * CHUNK as u64, 512, 1).whole(0).partial(1, in_runs);
    withstands_damage(&Files::one("x.asif", image.file), "x.asif", &OpenOptions::new());
}
