//! The ASCII encoding of OpenStep, with GNUstep's typed values and the braceless `.strings` form.

use memchr::{memchr, memchr2, memmem};

use super::scalar;
use super::value::check_depth;
use super::{FORMAT, Value};
use crate::source::budget::Budget;
use crate::{Error, ErrorKind, Result};

/// The upper half of NeXTSTEP's code page, in which octal escapes count.
const NEXTSTEP: &str = "\u{a0}ÀÁÂÃÄÅÇÈÉÊËÌÍÎÏÐÑÒÓÔÕÖÙÚÛÜÝÞµ×÷©¡¢£⁄¥ƒ§¤’“«‹›ﬁﬂ®–†‡·¦¶•‚„”»…‰¬¿\
    ¹ˋ´ˆ˜¯˘˙¨²˚¸³˝˛ˇ—±¼½¾àáâãäåçèéêëìÆíªîïðñŁØŒºòóôõöæùúûıüýłøœßþÿ";

struct Parser<'a> {
    text: &'a [u8],
    at: usize,
    budget: Budget,
    /// Whether a `key = value;` was seen that other kinds of text are unlikely to have: one in
    /// braces, or one whose key is quoted.
    is_telling: bool,
    has_content: bool,
}

/// What speaks for a text being a list.
pub(crate) struct Look {
    /// Whether it is a dictionary or an array, as far as it goes.
    pub(crate) parses: bool,
    /// Whether it has a `key = value;` that other kinds of text are unlikely to have.
    pub(crate) is_telling: bool,
    pub(crate) has_content: bool,
}

/// Looks at `text`, which with `is_cut` is only the start of a file.
pub(crate) fn look_at_ascii(text: &[u8], is_cut: bool, budget: Budget) -> Look {
    // A line that is cut short could look like a fault.
    let text = match memchr::memrchr2(b'\n', b';', text) {
        Some(end) if is_cut => &text[..=end],
        _ => text,
    };
    let mut parser = Parser::new(text, budget);
    let fits = match parser.document() {
        Ok(value) => matches!(value, Value::Array(_) | Value::Dictionary(_)),
        Err(error) => is_cut && error.kind() == ErrorKind::Truncated,
    };
    let Parser { is_telling, has_content, .. } = parser;
    Look { parses: fits && memchr(0, text).is_none(), is_telling, has_content }
}

pub(super) fn parse(text: &str, budget: Budget) -> Result<Value> {
    Parser::new(text.as_bytes(), budget).document()
}

impl<'a> Parser<'a> {
    fn new(text: &'a [u8], budget: Budget) -> Self {
        Self { text, at: 0, budget, is_telling: false, has_content: false }
    }

    fn rest(&self) -> &'a [u8] {
        self.text.get(self.at..).unwrap_or_default()
    }

    fn expected(&self, what: &str) -> Error {
        if self.rest().is_empty() {
            let cause = format!("the text ends where {what} is expected");
            return Error::new(ErrorKind::Truncated, cause).in_format(FORMAT);
        }
        let line = memchr::memchr_iter(b'\n', &self.text[..self.at]).count() + 1;
        Error::malformed(format_args!("line {line}: {what} is expected")).in_format(FORMAT)
    }

    /// The bytes before `end`, which is stepped over.
    fn take_until(&mut self, end: &str) -> Result<&'a [u8]> {
        let rest = self.rest();
        let found = memmem::find(rest, end.as_bytes());
        self.at += found.map_or(rest.len(), |len| len + end.len());
        found.map(|len| &rest[..len]).ok_or_else(|| self.expected(end))
    }

    /// The next byte that is neither white space nor in a comment.
    fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            match self.rest() {
                [b'\t'..=b'\r' | b' ', ..] => self.at += 1,
                rest @ [b'/', b'/', ..] => {
                    self.at += memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
                }
                [b'/', b'*', ..] => {
                    self.at += 2;
                    self.take_until("*/")?;
                }
                rest => return Ok(rest.first().copied()),
            }
        }
    }

    fn accept(&mut self, wanted: u8) -> Result<bool> {
        let is_there = self.peek()? == Some(wanted);
        self.at += usize::from(is_there);
        Ok(is_there)
    }

    fn document(&mut self) -> Result<Value> {
        if self.peek()?.is_none() {
            return Ok(Value::Dictionary(Vec::new()));
        }
        let value = self.value(0)?;
        match (&value, self.peek()?) {
            (_, None) => Ok(value),
            (Value::String(_), Some(b'=' | b';')) => {
                self.at = 0;
                self.dictionary(None, 0)
            }
            _ => Err(self.expected("the end")),
        }
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        check_depth(depth)?;
        self.budget.spend(2 * size_of::<Value>())?;
        if self.accept(b'{')? {
            self.dictionary(Some(b'}'), depth)
        } else if self.accept(b'(')? {
            self.array(depth)
        } else if self.accept(b'<')? {
            self.bracketed()
        } else {
            self.string("a value").map(Value::String)
        }
    }

    fn dictionary(&mut self, end: Option<u8>, depth: usize) -> Result<Value> {
        let mut entries = Vec::new();
        while let next = self.peek()?
            && next != end
        {
            let key = self.string("a key")?;
            self.budget.spend(size_of::<(String, Value)>() + key.len())?;
            let has_value = self.accept(b'=')?;
            // In a table of strings, a key alone stands for itself.
            let value = if has_value { self.value(depth + 1)? } else { Value::String(key.clone()) };
            if !self.accept(b';')? {
                return Err(self.expected(if has_value { ";" } else { "=" }));
            }
            self.has_content = true;
            self.is_telling |= has_value && (end.is_some() || next == Some(b'"'));
            entries.push((key, value));
        }
        self.at += usize::from(end.is_some());
        Ok(Value::Dictionary(entries))
    }

    fn array(&mut self, depth: usize) -> Result<Value> {
        let mut items = Vec::new();
        while !self.accept(b')')? {
            items.push(self.value(depth + 1)?);
            if !self.accept(b',')? && self.peek()? != Some(b')') {
                return Err(self.expected("a comma"));
            }
            self.has_content = true;
        }
        Ok(Value::Array(items))
    }

    /// Hexadecimal data, or one of GNUstep's typed values.
    #[inline(never)]
    fn bracketed(&mut self) -> Result<Value> {
        let start = self.at;
        let text = String::from_utf8_lossy(self.take_until(">")?);
        let value = match text.split_at_checked(2).map(|(tag, it)| (tag, it.trim_matches('"'))) {
            Some(("*I", text)) => Some(scalar::integer(text)),
            Some(("*R", text)) => Some(scalar::real(text)),
            Some(("*D", text)) => Some(scalar::date(text)),
            Some(("*B", text @ ("Y" | "N"))) => Some(Value::Boolean(text == "Y")),
            _ => match text.strip_prefix('[') {
                Some(text) => text.strip_suffix(']').map(scalar::base64),
                None => crate::hex::decode(&text.split_ascii_whitespace().collect::<String>())
                    .map(|bytes| Value::Data(bytes.into())),
            },
        };
        value.ok_or_else(|| {
            self.at = start;
            self.expected("hexadecimal data")
        })
    }

    #[inline(never)]
    fn string(&mut self, what: &str) -> Result<String> {
        let rest = self.rest();
        if let [quote @ (b'"' | b'\''), ..] = rest {
            self.at += 1;
            return self.quoted(*quote);
        }
        let is_bare = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_$/:.-+".contains(byte);
        let word = &rest[..rest.iter().take_while(is_bare).count()];
        self.at += word.len();
        match word {
            [] => Err(self.expected(what)),
            _ => Ok(String::from_utf8_lossy(word).into()),
        }
    }

    fn quoted(&mut self, quote: u8) -> Result<String> {
        // Two escapes can be the halves of one character.
        let (mut text, mut escaped) = (String::new(), Vec::new());
        loop {
            let rest = self.rest();
            let (plain, rest) = rest.split_at(memchr2(quote, b'\\', rest).unwrap_or(rest.len()));
            self.at += plain.len();
            if !plain.is_empty() || rest.first() == Some(&quote) {
                text.push_str(&String::from_utf16_lossy(&std::mem::take(&mut escaped)));
                text.push_str(&String::from_utf8_lossy(plain));
            }
            let next = rest.first().ok_or_else(|| self.expected("a closing quote"))?;
            self.at += 1;
            if *next == quote {
                return Ok(text);
            }
            escaped.extend(self.escape());
        }
    }

    /// The UTF-16 unit after a backslash. A character beyond ASCII is left to stand for itself.
    fn escape(&mut self) -> Option<u16> {
        let letter = self.rest().first().copied().filter(u8::is_ascii)?;
        if let Some(code) = self.digits(8, 3) {
            let upper = usize::from(code & 0xff).checked_sub(0x80);
            let of_table = |index| NEXTSTEP.encode_utf16().nth(index).unwrap_or(0xfffd);
            return Some(upper.map_or(code & 0xff, of_table));
        }
        self.at += 1;
        Some(match letter {
            b'U' | b'u' => self.digits(16, 4).unwrap_or(letter.into()),
            b'a' => 7,
            b'b' => 8,
            b't' => 9,
            b'n' => 10,
            b'v' => 11,
            b'f' => 12,
            b'r' => 13,
            other => other.into(),
        })
    }

    fn digits(&mut self, radix: u32, most: usize) -> Option<u16> {
        let digits = self.rest().iter().take(most).map_while(|it| char::from(*it).to_digit(radix));
        let number =
            digits.inspect(|_| self.at += 1).reduce(|number, digit| number * radix + digit);
        number.map(|number| number as u16)
    }
}
