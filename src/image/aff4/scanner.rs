//! The tokens of Turtle, from a text that is read piece by piece.

use crate::{Error, Result, Source};

const PIECE_LEN: u64 = 64 << 10;
const LONGEST_TOKEN: usize = 1 << 20;

/// A failed read looks like the end of the text, and is then the [`failure`](Self::failure).
pub(super) struct Scanner {
    text: Source,
    held: Vec<u8>,
    /// Where the held bytes end in the text.
    end: u64,
    at: usize,
    failure: Option<Error>,
}

impl Scanner {
    pub(super) fn new(text: &Source) -> Self {
        Self { text: text.clone(), held: Vec::new(), end: 0, at: 0, failure: None }
    }

    pub(super) fn offset(&self) -> u64 {
        self.end - (self.held.len() - self.at) as u64
    }

    pub(super) fn failure(self) -> Option<Error> {
        self.failure
    }

    /// The first byte after any white space and comments.
    pub(super) fn next_token(&mut self) -> Option<u8> {
        loop {
            match self.peek(0)? {
                b'#' => self.skip_line(),
                ..=b' ' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    pub(super) fn accept(&mut self, byte: u8) -> bool {
        let is_next = self.next_token() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    pub(super) fn expect(&mut self, byte: u8) -> Result<()> {
        let missing = || Error::malformed(format_args!("'{}' is expected", char::from(byte)));
        self.accept(byte).then_some(()).ok_or_else(missing)
    }

    /// Every writer begins a statement there, and indents the rest of it.
    pub(super) fn skip_to_unindented_line(&mut self) {
        self.skip_line();
        while self.peek(0).is_some_and(|byte| byte <= b' ') {
            self.skip_line();
        }
    }

    /// A keyword, a number or a prefixed name.
    pub(super) fn word(&mut self) -> Result<String> {
        let ends = |byte: u8| byte <= b' ' || b";,<>\"'()[]#^".contains(&byte);
        let mut word = Vec::new();
        self.next_token();
        loop {
            match self.take_until(&mut word, |byte| ends(byte) || b".\\".contains(&byte))? {
                Some(b'.') if !self.peek(1).is_none_or(ends) => {}
                Some(b'\\') => self.at += 1,
                _ if word.is_empty() => return Err(Error::malformed("a name is expected")),
                _ => return Ok(into_text(word)),
            }
            word.extend(self.take());
        }
    }

    /// What lies between `<` and `>`.
    pub(super) fn iri(&mut self) -> Result<String> {
        self.expect(b'<')?;
        let mut iri = Vec::new();
        loop {
            match self.take_until(&mut iri, |byte| matches!(byte, b'>' | b'\\' | b'\n'))? {
                Some(b'>') => return self.expect(b'>').map(|()| into_text(iri)),
                Some(b'\\') if matches!(self.peek(1), Some(b'u' | b'U')) => {
                    self.escape(&mut iri)?
                }
                Some(b'\\') => iri.extend(self.take()),
                _ => return Err(Error::malformed("a name does not end")),
            }
        }
    }

    /// What lies between quotes, single or triple.
    pub(super) fn string(&mut self) -> Result<Vec<u8>> {
        let (quote, mut text) = (self.peek(0), Vec::new());
        let is_triple = |this: &mut Self| (0..3).all(|ahead| this.peek(ahead) == quote);
        let quotes = if is_triple(self) { 3 } else { 1 };
        self.at += quotes;
        loop {
            let stops = |byte| Some(byte) == quote || byte == b'\\' || byte == b'\n' && quotes == 1;
            match self.take_until(&mut text, stops)? {
                Some(b'\\') => self.escape(&mut text)?,
                None | Some(b'\n') => return Err(Error::malformed("a string does not end")),
                _ if quotes == 1 || is_triple(self) => break,
                _ => text.extend(self.take()),
            }
        }
        self.at += quotes;
        Ok(text)
    }

    fn escape(&mut self, text: &mut Vec<u8>) -> Result<()> {
        self.at += 1;
        let mut point = match self.take() {
            Some(b'u') => self.hexadecimal(4)?,
            Some(b'U') => self.hexadecimal(8)?,
            Some(b'b') => 8,
            Some(b'f') => 12,
            Some(b'n') => b'\n'.into(),
            Some(b'r') => b'\r'.into(),
            Some(b't') => b'\t'.into(),
            Some(byte @ (b'"' | b'\'' | b'\\')) => byte.into(),
            _ => return Err(Error::malformed("an escape is not known")),
        };
        if (0xd800..0xdc00).contains(&point) && [0, 1].map(|it| self.peek(it)) == b"\\u".map(Some) {
            self.at += 2;
            point = 0x1_0000 + ((point & 0x3ff) << 10 | self.hexadecimal(4)? & 0x3ff);
        }
        match char::from_u32(point) {
            Some(it) => text.extend(it.encode_utf8(&mut [0; 4]).as_bytes()),
            // A lone surrogate gets the bytes of UTF-8 all the same, which keeps two names apart.
            None => text.extend(
                [0xe0 | point >> 12 & 15, 0x80 | point >> 6 & 63, 0x80 | point & 63]
                    .map(|it| it as u8),
            ),
        }
        Ok(())
    }

    fn hexadecimal(&mut self, digits: usize) -> Result<u32> {
        let add = |sum: u32, _| Some(sum << 4 | char::from(self.take()?).to_digit(16)?);
        (0..digits).try_fold(0, add).ok_or_else(|| Error::malformed("an escape lacks digits"))
    }

    /// Adds to `token` up to the first byte that `stops`, and returns that.
    fn take_until(
        &mut self,
        token: &mut Vec<u8>,
        stops: impl Fn(u8) -> bool,
    ) -> Result<Option<u8>> {
        while self.peek(0).is_some() {
            if token.len() > LONGEST_TOKEN {
                return Err(Error::malformed("a name or a string is longer than 1 MiB"));
            }
            let rest = &self.held[self.at..];
            let len = rest.iter().position(|byte| stops(*byte)).unwrap_or(rest.len());
            token.extend_from_slice(&rest[..len]);
            self.at += len;
            if let Some(byte) = rest.get(len) {
                return Ok(Some(*byte));
            }
        }
        Ok(None)
    }

    fn skip_line(&mut self) {
        while self.take().is_some_and(|byte| byte != b'\n') {}
    }

    fn take(&mut self) -> Option<u8> {
        self.peek(0).inspect(|_| self.at += 1)
    }

    #[inline]
    fn peek(&mut self, ahead: usize) -> Option<u8> {
        while self.at + ahead >= self.held.len() {
            self.read_on()?;
        }
        Some(self.held[self.at + ahead])
    }

    #[cold]
    fn read_on(&mut self) -> Option<()> {
        let len = PIECE_LEN.min(self.text.len() - self.end) as usize;
        if len == 0 || self.failure.is_some() {
            return None;
        }
        self.held.drain(..std::mem::take(&mut self.at));
        let kept = self.held.len();
        self.held.resize(kept + len, 0);
        let read = self.text.read_sound_part(&mut self.held[kept..], self.end);
        let len = read.map_err(|error| self.failure = Some(error.without_range())).unwrap_or(0);
        self.held.truncate(kept + len);
        self.end += len as u64;
        Some(())
    }
}

fn into_text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap_or_else(|it| String::from_utf8_lossy(it.as_bytes()).into())
}
