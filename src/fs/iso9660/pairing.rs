//! Which entries of a folder in two trees are the same, however each shortens their names.

use std::collections::{HashMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

/// How many letters of a name outlast its shortening, and the number that then makes it unique.
const KEPT_LETTERS: usize = 3;
/// How many entries with one key are tried, which keeps the work linear.
const MOST_TRIED: usize = 64;

/// The first block and the stored size of a file.
pub(super) type Extent = (u32, u32);

/// What is known of an entry that can be the same in every tree.
#[derive(Clone, Copy)]
pub(super) struct Likeness {
    pub(super) is_folder: bool,
    /// A file's own, unless it is empty. For a folder, the first of any file below it.
    pub(super) extent: Option<Extent>,
    /// A hash of the name in upper case.
    name: u64,
    /// The first letters and digits, wherever they are.
    letters: [u8; KEPT_LETTERS],
    /// Those before any other character, and without a number at their end.
    start: [u8; KEPT_LETTERS],
    /// The length of a name that no tree has to shorten or respell.
    plain_len: Option<u8>,
}

impl Likeness {
    pub(super) fn new(name: &str, is_folder: bool, extent: Option<Extent>) -> Self {
        let name = name.to_uppercase();
        let mut hasher = DefaultHasher::new();
        name.hash(&mut hasher);
        let letters = kept(name.bytes().filter(u8::is_ascii_alphanumeric));
        let mut start = kept(name.bytes().take_while(u8::is_ascii_alphanumeric));
        start.iter_mut().rev().take_while(|it| !it.is_ascii_alphabetic()).for_each(|it| *it = 0);
        let fits = |part: &str, most| {
            part.len() <= most && part.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_')
        };
        let (stem, extension) = name.split_once('.').unwrap_or((&name, ""));
        let is_plain = !stem.is_empty() && fits(stem, 8) && fits(extension, 3);
        let plain_len = is_plain.then_some(name.len() as u8);
        Self { is_folder, extent, name: hasher.finish(), letters, start, plain_len }
    }

    /// The extent of a file that has data.
    pub(super) fn data(&self) -> Option<Extent> {
        self.extent.filter(|_| !self.is_folder)
    }
}

fn kept(letters: impl Iterator<Item = u8>) -> [u8; KEPT_LETTERS] {
    let mut kept = [0; KEPT_LETTERS];
    kept.iter_mut().zip(letters).for_each(|(place, letter)| *place = letter);
    kept
}

/// For each of `others`, the index of the same entry in `known`. None is given twice.
pub(super) fn pair(known: &[Likeness], others: &[Likeness]) -> Vec<Option<usize>> {
    let mut pairs = Pairs {
        known,
        others,
        is_taken: vec![false; known.len()],
        twins: vec![None; others.len()],
    };
    let any = |_: &Likeness, _: &Likeness| true;
    pairs.join(|it| Some((it.extent, it.name)), any);
    pairs.join(|it| it.extent, any);
    // A file with data is that data. For folders and empty files, only names are left.
    pairs.join(|it| it.data().is_none().then_some(it.name), any);
    let may_be_respelled =
        |a: &Likeness, b: &Likeness| a.plain_len.is_none() || a.plain_len != b.plain_len;
    pairs.join(|it| it.data().is_none().then_some(it.letters), may_be_respelled);
    pairs.join(|it| it.data().is_none().then_some(it.start), may_be_respelled);
    pairs.twins
}

struct Pairs<'a> {
    known: &'a [Likeness],
    others: &'a [Likeness],
    is_taken: Vec<bool>,
    twins: Vec<Option<usize>>,
}

impl Pairs<'_> {
    /// Pairs those of one kind that are still single, have one key, and `agree`.
    fn join<K: Eq + Hash>(
        &mut self,
        key: impl Fn(&Likeness) -> Option<K>,
        agree: impl Fn(&Likeness, &Likeness) -> bool,
    ) {
        let key = |it: &Likeness| Some((it.is_folder, key(it)?));
        let mut singles = HashMap::<_, VecDeque<usize>>::new();
        for (index, known) in self.known.iter().enumerate() {
            if let Some(key) = key(known).filter(|_| !self.is_taken[index]) {
                singles.entry(key).or_default().push_back(index);
            }
        }
        for (other, twin) in self.others.iter().zip(&mut self.twins).filter(|it| it.1.is_none()) {
            let Some(alike) = key(other).and_then(|it| singles.get_mut(&it)) else { continue };
            let found = alike.iter().take(MOST_TRIED).position(|it| agree(&self.known[*it], other));
            *twin = found.and_then(|at| alike.remove(at));
            twin.iter().for_each(|index| self.is_taken[*index] = true);
        }
    }
}
