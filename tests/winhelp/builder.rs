//! Writes the files that no tool at hand writes.

pub(crate) fn words(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub(crate) fn longs(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub(crate) fn string(text: impl AsRef<[u8]>) -> Vec<u8> {
    [text.as_ref(), &[0]].concat()
}

pub(crate) fn counted(bytes: &[u8]) -> Vec<u8> {
    [&words(&[bytes.len() as u16]), bytes].concat()
}

pub(crate) fn compact_long(value: usize) -> Vec<u8> {
    if value < 0x8000 { words(&[value as u16 * 2]) } else { longs(&[value as u32 * 2 + 1]) }
}

pub(crate) fn signed_long(value: usize) -> Vec<u8> {
    compact_long(value + 0x4000)
}

/// A tree of one leaf, or of no page.
pub(crate) fn tree(layout: &str, entries: &[Vec<u8>]) -> Vec<u8> {
    let mut bytes = [words(&[0x293b, 2, 1024]), layout.into()].concat();
    bytes.resize(22, 0);
    if entries.is_empty() {
        return [bytes, words(&[0, 0, !0, !0, 0, 0, 0, 0])].concat();
    }
    let count = entries.len() as u16;
    bytes.extend(words(&[0, 0, 0, !0, 1, 1, count, 0, 0, count, !0, !0]));
    bytes.extend(entries.concat());
    bytes.resize(38 + 1024, 0);
    bytes
}

/// The directory comes first, as it does in most files.
pub(crate) fn store(files: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let framed = |data: &[u8]| {
        [&longs(&[data.len() as u32 + 9, data.len() as u32])[..], &[0], data].concat()
    };
    let (start, mut body, mut entries) = (16 + 9 + 38 + 1024, Vec::new(), Vec::new());
    for (name, data) in files {
        entries.push([string(name), longs(&[start + body.len() as u32])].concat());
        body.extend(framed(data));
    }
    let rest = [framed(&tree("z4", &entries)), body].concat();
    [longs(&[0x35f3f, 16, !0, 16 + rest.len() as u32]), rest].concat()
}

/// Greedy LZ77: a literal, or a distance and a length.
pub(crate) fn tokens(data: &[u8], longest: usize) -> Vec<Result<u8, (usize, usize)>> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while at < data.len() {
        let len_at = |distance: usize| {
            data[at..]
                .iter()
                .zip(&data[at - distance..])
                .take(longest)
                .take_while(|(a, b)| a == b)
                .count()
        };
        let best = (1..=at.min(300)).map(|it| (it, len_at(it))).max_by_key(|(_, len)| *len);
        let found = best.filter(|(_, len)| *len >= 3);
        tokens.push(found.map_or(Ok(data[at]), Err));
        at += found.map_or(1, |(_, len)| len);
    }
    tokens
}

/// WinHelp's dialect, or with a start that of SZDD.
pub(crate) fn lz77(data: &[u8], ring_start: Option<usize>) -> Vec<u8> {
    let (mut packed, mut at) = (Vec::new(), 0);
    for group in tokens(data, 18).chunks(8) {
        let flags =
            (0..).zip(group).map(|(bit, it)| u8::from(it.is_ok() == ring_start.is_some()) << bit);
        packed.push(flags.sum());
        for token in group {
            match (*token, ring_start) {
                (Ok(byte), _) => packed.push(byte),
                (Err((distance, len)), None) => {
                    packed.extend(words(&[((distance - 1) | (len - 3) << 12) as u16]));
                }
                (Err((distance, len)), Some(start)) => {
                    let place = (start + at - distance) % 4096;
                    packed.extend([place as u8, (place >> 8 << 4 | (len - 3)) as u8]);
                }
            }
            at += token.map_or_else(|(_, len)| len, |_| 1);
        }
    }
    packed
}

fn run_length(data: &[u8]) -> Vec<u8> {
    let runs = data.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(127));
    runs.flat_map(|run| [if run.len() == 1 { 0x81 } else { run.len() as u8 }, run[0]]).collect()
}

pub(crate) fn hash(context: &str) -> u32 {
    let value = |letter: u8| u32::from(letter - b'a') + 17;
    context.bytes().fold(0, |hash, letter| hash.wrapping_mul(43).wrapping_add(value(letter)))
}

#[derive(Clone, Default)]
pub(crate) struct Picture {
    pub(crate) kind: u8,
    pub(crate) packing: u8,
    pub(crate) dpi: usize,
    pub(crate) bits: u8,
    pub(crate) size: (usize, usize),
    pub(crate) palette: Vec<u8>,
    pub(crate) data: Vec<u8>,
    /// Each has the area 1, 2, 3, 4.
    pub(crate) hotspots: Vec<(u8, &'static str)>,
}

impl Picture {
    /// Two by two: red and blue above blue and blue.
    pub(crate) fn small() -> Self {
        let (palette, data) = (vec![255, 0, 0, 0, 0, 0, 255, 0], vec![0, 0, 0, 0, 1, 0, 0, 0]);
        Self { kind: 6, dpi: 96, bits: 8, size: (2, 2), palette, data, ..Self::default() }
    }

    fn bytes(&self) -> Vec<u8> {
        let data = if self.packing & 1 != 0 { run_length(&self.data) } else { self.data.clone() };
        let data = if self.packing & 2 != 0 { lz77(&data, None) } else { data };
        let mut spots = Vec::new();
        if !self.hotspots.is_empty() {
            spots = [vec![1], words(&[self.hotspots.len() as u16]), longs(&[0])].concat();
            for (code, target) in &self.hotspots {
                let hash = if code & 0xf8 == 0xe0 { hash(target) } else { 1 };
                spots.extend([vec![*code, 0, 0], words(&[1, 2, 3, 4]), longs(&[hash])].concat());
            }
            spots.extend(
                self.hotspots.iter().flat_map(|it| [string("spot"), string(it.1)].concat()),
            );
        }
        let (mut head, (width, height)) = (vec![self.kind, self.packing], self.size);
        if self.kind == 8 {
            head.extend([vec![16], words(&[width as u16, height as u16])].concat());
            head.extend(compact_long(self.data.len()));
        } else {
            head.extend([compact_long(self.dpi).repeat(2), vec![2, self.bits * 2]].concat());
            head.extend([width, height, self.palette.len() / 4, 0].map(compact_long).concat());
        }
        head.extend([data.len(), spots.len()].map(compact_long).concat());
        let at = (head.len() + 8 + self.palette.len()) as u32;
        [head, longs(&[at, at + data.len() as u32]), self.palette.clone(), data, spots].concat()
    }
}

pub(crate) fn shg(pictures: &[Picture]) -> Vec<u8> {
    let (mut head, mut body) = ([b"lP".to_vec(), words(&[pictures.len() as u16])].concat(), vec![]);
    for picture in pictures {
        head.extend(longs(&[(4 + 4 * pictures.len() + body.len()) as u32]));
        body.extend(picture.bytes());
    }
    [head, body].concat()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Compiler {
    Hc30,
    Hc31,
    MediaView,
    Hcw,
}

pub(crate) const COMPILERS: [Compiler; 4] =
    [Compiler::Hc30, Compiler::Hc31, Compiler::MediaView, Compiler::Hcw];
/// Every file has this one phrase.
const PHRASE: &[u8] = b"stratum";
pub(crate) const FORMAT: [u8; 6] = [0, 0x80, 0, 0, 0, 0];

/// A help file whose topics fit in one block.
pub(crate) struct Help {
    compiler: Compiler,
    pub(crate) links: Vec<u8>,
    /// Where the latest record begins among those.
    pub(crate) last_link: usize,
    /// Whether an empty header follows the last record.
    pub(crate) is_closed: bool,
    pub(crate) is_packed: bool,
    /// The offsets before and after the topics that are added from now on.
    pub(crate) neighbours: [u32; 2],
    characters: u32,
    pub(crate) offsets: Vec<u32>,
    contexts: Vec<Vec<u8>>,
    pub(crate) records: Vec<(u16, Vec<u8>)>,
    pub(crate) faces: Vec<&'static str>,
    /// One with the name of a usual internal file takes its place.
    pub(crate) files: Vec<(&'static str, Vec<u8>)>,
}

impl Help {
    pub(crate) fn new(compiler: Compiler) -> Self {
        let (links, characters, offsets, contexts, files) = Default::default();
        let (records, faces) = (vec![(1, string("Finds"))], vec!["Arial"]);
        Self {
            compiler,
            links,
            last_link: 0,
            is_closed: true,
            is_packed: true,
            neighbours: [!0; 2],
            characters,
            offsets,
            contexts,
            records,
            faces,
            files,
        }
    }

    fn link(&mut self, kind: u8, fields: &[u8], text: &[u8], is_last: bool) {
        let stored = Some(self.with_phrases(text)).filter(|it| it.len() < text.len());
        let stored = stored.unwrap_or(text.into());
        let (at, len) = (12 + self.links.len() as u32, (21 + fields.len() + stored.len()) as u32);
        let next = match (self.compiler, is_last) {
            (Compiler::Hc30, _) => len,
            (_, true) => !0,
            (_, false) => at + len,
        };
        self.last_link = self.links.len();
        self.links.extend(longs(&[len, text.len() as u32, 0, next, 21 + fields.len() as u32]));
        self.links.extend([&[kind], fields, &stored].concat());
    }

    fn with_phrases(&self, mut text: &[u8]) -> Vec<u8> {
        let (is_hall, mut packed) = (self.compiler == Compiler::Hcw, Vec::new());
        while let [byte, rest @ ..] = text {
            let after = text.strip_prefix(PHRASE);
            packed.extend(match (after.is_some(), is_hall, byte) {
                (true, true, _) => vec![0],
                (true, false, _) => vec![1, 0],
                (false, true, b' ') => vec![7],
                (false, true, 0) => vec![15],
                (false, true, _) => vec![3, *byte],
                (false, false, _) => vec![*byte],
            });
            text = after.unwrap_or(rest);
        }
        packed
    }

    /// The title can be followed by macros, each after a NUL.
    pub(crate) fn topic(&mut self, context: &str, title: &[u8]) -> &mut Self {
        let is_old = self.compiler == Compiler::Hc30;
        let offset = if is_old { 12 + self.links.len() as u32 } else { self.characters };
        self.offsets.push(offset);
        self.contexts.push(longs(&[hash(context), offset]));
        let [before, after] = self.neighbours;
        self.link(
            2,
            &longs(&[0, before, after, 0, !0, 0, 0][..if is_old { 3 } else { 7 }]),
            title,
            false,
        );
        self
    }

    pub(crate) fn record(&mut self, kind: u8, fields: &[u8], text: &[u8]) -> &mut Self {
        let count = if kind == 1 { vec![] } else { words(&[text.len() as u16 * 2 + 1]) };
        self.link(kind, &[&signed_long(0), &count, fields].concat(), text, false);
        self.characters += text.len() as u32;
        self
    }

    /// Each string, and the command that follows it.
    pub(crate) fn paragraph(&mut self, pieces: &[(&[u8], &[u8])]) -> &mut Self {
        let commands: Vec<u8> = pieces.iter().flat_map(|(_, command)| command.to_vec()).collect();
        let text: Vec<u8> = pieces.iter().flat_map(|(text, _)| string(text)).chain([0]).collect();
        let kind = if self.compiler == Compiler::Hc30 { 1 } else { 0x20 };
        self.record(kind, &[&FORMAT[..], &commands, &[0xff]].concat(), &text)
    }

    pub(crate) fn row(&mut self, cells: &[&str]) -> &mut Self {
        let mut fields =
            [vec![cells.len() as u8, 1], words(&[100, 0]).repeat(cells.len())].concat();
        for column in 0..cells.len() as u16 {
            fields.extend([&words(&[column])[..], &[0; 3], &FORMAT, &[0x82, 0xff]].concat());
        }
        let text: Vec<u8> = cells.iter().flat_map(|cell| string(string(cell))).collect();
        self.record(0x23, &[fields, words(&[!0])].concat(), &text)
    }

    /// The command that begins a jump to a topic, which HC30 knows by its index.
    pub(crate) fn jump(&self, context: &str, index: u32) -> Vec<u8> {
        match self.compiler {
            Compiler::Hc30 => [vec![0xe1], longs(&[16 + index])].concat(),
            _ => [vec![0xe3], longs(&[hash(context)])].concat(),
        }
    }

    /// One bold font of 12 points for each face.
    fn fonts(&self) -> Vec<u8> {
        let (count, is_long) = (self.faces.len() as u16, self.compiler == Compiler::MediaView);
        let start = if is_long { 16 } else { 8 };
        let mut bytes =
            words(&[count, count, start, start + 32 * count, 0, 0, 0, 0][..start as usize / 2]);
        bytes.extend(self.faces.iter().flat_map(|face| format!("{face:\0<32}").into_bytes()));
        for face in 0..count {
            bytes.extend(
                match is_long {
                    true => [
                        words(&[face, 0, 0, 0, 0, 0]),
                        longs(&[!11, 0, 0, 0, 700, 0, 0]),
                        vec![0; 2],
                    ],
                    false => [vec![1, 24, 3], words(&[face]), vec![0; 6]],
                }
                .concat(),
            );
        }
        bytes
    }

    fn phrase_files(&self) -> Vec<(&'static str, Vec<u8>)> {
        let (offsets, packed) = (words(&[4, 11]), lz77(PHRASE, None));
        let table = match self.compiler {
            Compiler::Hc30 => [words(&[1, 0x100]), offsets, PHRASE.into()].concat(),
            Compiler::Hc31 => [words(&[1, 0x100, 7, 0]), offsets, packed].concat(),
            Compiler::MediaView => {
                [words(&[0x800, 1, 0x100, 7, 0]), vec![0; 30], offsets, packed].concat()
            }
            Compiler::Hcw => {
                // With two low bits, the length 7 is 1 + 4 + 2.
                let index = longs(&[1, 1, 4, 7, packed.len() as u32, 0, 2, 0b1001]);
                return vec![("|PhrImage", packed), ("|PhrIndex", index), ("|Phrases", vec![])];
            }
        };
        vec![("|Phrases", table)]
    }

    pub(crate) fn finish(&mut self) -> Vec<u8> {
        if self.is_closed {
            self.link(2, &[0; 28], b"", true);
        } else if self.compiler != Compiler::Hc30 {
            self.links[self.last_link + 12..][..4].fill(0xff);
        }
        let flags = words(&[if self.is_packed { 4 } else { 0 }]);
        let minor = [15, 21, 27, 33][self.compiler as usize];
        let mut system = [words(&[0x36c, minor, 1]), longs(&[786_971_498]), flags].concat();
        let mut files = self.phrase_files();
        let block = if self.compiler == Compiler::Hc30 {
            system.extend(&self.records[0].1);
            files.push(("|TOMAP", longs(&[&[12; 16], &self.offsets[..]].concat())));
            self.links.clone()
        } else {
            system.extend(
                self.records.iter().flat_map(|it| [words(&[it.0]), counted(&it.1)].concat()),
            );
            files.push(("|CONTEXT", tree("L4", &self.contexts)));
            if self.is_packed { lz77(&self.links, None) } else { self.links.clone() }
        };
        let keyword = [string("sherd"), words(&[1]), longs(&[0])].concat();
        files.extend([
            ("|SYSTEM", system),
            ("|FONT", self.fonts()),
            ("|KWBTREE", tree("i24", &[keyword])),
            ("|KWDATA", longs(&self.offsets[self.offsets.len() - 1..])),
            ("|TOPIC", [longs(&[!0, 12, 0]), block].concat()),
        ]);
        files.retain(|(name, _)| self.files.iter().all(|(own, _)| own != name));
        files.append(&mut self.files);
        store(&files)
    }
}
