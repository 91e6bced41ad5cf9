//! A list of digests, as people and their tools keep them.

use std::fmt;
use std::io::Read;

use crate::text::lines::for_each_line;
use crate::{Algorithm, Digest, Error, Result};

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
/// What a column of digests has in its name, without hyphens and in lower case.
const COLUMN_NAMES: [&str; 6] = ["md5", "sha1", "sha256", "hash", "digest", "checksum"];
/// A title may stand above the header.
const MOST_HEADINGS: u32 = 4;
/// A row whose quotes are not closed by then was not meant to go on.
const LONGEST_ROW: usize = 64 << 10;

/// Sorted, with no more memory than the digests themselves take.
#[derive(Default)]
pub(super) struct HashList {
    md5: Vec<[u8; 16]>,
    sha1: Vec<[u8; 20]>,
    sha256: Vec<[u8; 32]>,
}

/// What a header has said of the lines below it.
struct Table {
    separator: char,
    /// Those that are named for digests.
    columns: Vec<usize>,
}

impl HashList {
    pub(super) fn read(input: impl Read) -> Result<Self> {
        let mut list = Self::default();
        let (mut table, mut headings, mut row) = (None::<Table>, 0, String::new());
        for_each_line(input, |line| {
            if let Some(table) = &table {
                // A quoted field can hold line ends.
                row.push_str(line);
                if ends_in_quotes(&row, table.separator) {
                    return if row.len() < LONGEST_ROW { Ok(()) } else { Err(unclosed_quote()) };
                }
                let added = list
                    .add_row(&row, table)
                    .or_else(|error| if row.starts_with('#') { Ok(()) } else { Err(error) });
                row.clear();
                return added;
            }
            // The first line of hashdeep names its version, and the second its columns.
            if line.starts_with('#')
                || line.starts_with("%%%% HASHDEEP")
                || line.starts_with("sep=")
            {
                return Ok(());
            }
            if !list.add_line(line) {
                if !list.is_empty() || headings == MOST_HEADINGS || begins_like_digest(line) {
                    return Err(no_digest());
                }
                (table, headings) = (Table::with_header(line), headings + 1);
            }
            Ok(())
        })?;
        if !row.is_empty() {
            return Err(unclosed_quote());
        }
        if headings > 0 && table.is_none() && list.is_empty() {
            return Err(no_digest());
        }
        list.md5.sort_unstable_by_key(|it| u128::from_be_bytes(*it));
        list.sha1.sort_unstable_by(compare);
        list.sha256.sort_unstable_by(compare);
        Ok(list)
    }

    /// The first field that is a digest, or else what follows the `=` of BSD's and OpenSSL's form.
    fn add_line(&mut self, line: &str) -> bool {
        // `md5sum` begins with a backslash where it has escaped the name.
        let line = line.trim_start_matches('\\');
        let mut fields = line.split(|it: char| it == ' ' || it == ':' || SEPARATORS.contains(&it));
        let tagged = || line.rsplit_once('=').filter(|(name, _)| name.trim_end().ends_with(')'));
        fields.next().is_some_and(|first| self.add(first))
            || tagged().is_some_and(|(_, digest)| self.add(digest))
            || fields.any(|field| self.add(field))
    }

    /// A row with no digest, as for a folder, is passed.
    fn add_row(&mut self, row: &str, table: &Table) -> Result<()> {
        let (mut has_digest, mut has_other_text, mut count) = (false, false, 0);
        for (number, field) in fields(row, table.separator).enumerate() {
            if table.columns.contains(&number) && !matches!(bare(field), "" | "-") {
                *(if self.add(field) { &mut has_digest } else { &mut has_other_text }) = true;
            }
            count += 1;
        }
        // Editors drop the tabs at the end of a line.
        let is_cut = count <= table.columns[0] && table.separator != '\t';
        if has_other_text && !has_digest || is_cut { Err(no_digest()) } else { Ok(()) }
    }

    fn add(&mut self, field: &str) -> bool {
        let digits = bare(field).as_bytes();
        match digits.len() {
            32 => decode(digits).map(|it| self.md5.push(it)),
            40 => decode(digits).map(|it| self.sha1.push(it)),
            64 => decode(digits).map(|it| self.sha256.push(it)),
            _ => None,
        }
        .is_some()
    }

    pub(super) fn algorithms(&self) -> impl Iterator<Item = Algorithm> + use<> {
        let counts = [
            (Algorithm::Md5, self.md5.len()),
            (Algorithm::Sha1, self.sha1.len()),
            (Algorithm::Sha256, self.sha256.len()),
        ];
        counts.into_iter().filter_map(|(algorithm, count)| (count > 0).then_some(algorithm))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.algorithms().next().is_none()
    }

    pub(super) fn contains(&self, digest: &Digest) -> bool {
        fn holds<const LEN: usize>(list: &[[u8; LEN]], digest: &Digest) -> bool {
            list.binary_search_by(|it| it[..].cmp(digest.as_bytes())).is_ok()
        }
        match digest.algorithm() {
            Algorithm::Md5 => holds(&self.md5, digest),
            Algorithm::Sha1 => holds(&self.sha1, digest),
            Algorithm::Sha256 => holds(&self.sha256, digest),
        }
    }
}

impl Table {
    /// Where no column is named for digests, each row is searched as any line is.
    fn with_header(line: &str) -> Option<Self> {
        let separator = SEPARATORS.into_iter().max_by_key(|it| line.matches(*it).count())?;
        let names_digests = |name: &str| {
            let name = name.to_ascii_lowercase().replace(['-', '_', ' '], "");
            COLUMN_NAMES.iter().any(|known| name.contains(known))
        };
        let named = fields(line, separator).enumerate().filter(|(_, name)| names_digests(name));
        let columns: Vec<usize> = named.map(|(number, _)| number).collect();
        (line.contains(separator) && !columns.is_empty()).then_some(Self { separator, columns })
    }
}

/// Follows a row. A quote opens only at the start of a field, since hashdeep quotes no name.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Quoting {
    AtStart,
    Plain,
    Inside,
    /// A second quote here stands for one.
    AfterQuote,
}

impl Quoting {
    fn after(self, character: char, separator: char) -> Self {
        match (self, character) {
            (Self::Inside, '"') => Self::AfterQuote,
            (Self::Inside, _) | (Self::AtStart | Self::AfterQuote, '"') => Self::Inside,
            _ if character == separator => Self::AtStart,
            (Self::AtStart, ' ') => self,
            _ => Self::Plain,
        }
    }
}

fn ends_in_quotes(row: &str, separator: char) -> bool {
    row.contains('"')
        && row.chars().fold(Quoting::AtStart, |it, next| it.after(next, separator))
            == Quoting::Inside
}

/// The fields of a row, with their quotes.
fn fields(row: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut quoting = Quoting::AtStart;
    row.split(move |character| {
        quoting = quoting.after(character, separator);
        character == separator && quoting == Quoting::AtStart
    })
}

/// Such a line is no header, but a digest that has lost or gained a digit.
fn begins_like_digest(line: &str) -> bool {
    bare(line).bytes().take_while(u8::is_ascii_hexdigit).count() >= 16
}

fn unclosed_quote() -> Error {
    Error::invalid_input("a quote is not closed")
}

fn bare(field: &str) -> &str {
    field.trim_matches([' ', '"', '\''])
}

fn no_digest() -> Error {
    Error::invalid_input("there is no MD5, SHA-1 or SHA-256")
}

/// The order of the bytes, which the first eight nearly always settle.
fn compare<const LEN: usize>(one: &[u8; LEN], other: &[u8; LEN]) -> std::cmp::Ordering {
    let start = |bytes: &[u8; LEN]| bytes.first_chunk().copied().map(u64::from_be_bytes);
    start(one).cmp(&start(other)).then_with(|| one.cmp(other))
}

fn decode<const LEN: usize>(digits: &[u8]) -> Option<[u8; LEN]> {
    let mut bytes = [0; LEN];
    crate::hex::decode_into(digits, &mut bytes).then_some(bytes)
}

impl fmt::Debug for HashList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let len = self.md5.len() + self.sha1.len() + self.sha256.len();
        f.debug_struct("HashList").field("len", &len).finish()
    }
}
