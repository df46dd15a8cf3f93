//! JSON Lines: each line is an object, and each value that is not itself an object with keys is a
//! cell.

use std::borrow::Cow;

use foldhash::HashMap;

use super::delimited::unescaped_quote;
use super::encoding::Encoding;
use super::record::{Field, Limit, Record, Span};
use super::syntax::Escape;
use super::{MAX_COLUMNS, MAX_DEPTH, MAX_KEY, swar};

/// Splits lines into cells, and numbers the dotted keys in order of first sight.
pub(super) struct Splitter {
    encoding: Encoding,
    columns: Vec<Column>,
    numbers: HashMap<Box<[u8]>, u32>,
    /// The dotted key of the value being read, as UTF-8.
    path: Vec<u8>,
    /// The column of the cell read last.
    previous: usize,
    /// Counts the lines.
    line: u64,
    /// Whether a key came twice on this line.
    repeated: bool,
}

struct Column {
    key: Box<[u8]>,
    /// The column that came next last time, which saves hashing when lines repeat their keys.
    successor: u32,
    /// The last line that had this column, and where its value started.
    last_seen: (u64, u32),
}

/// Why a line has no cells: None if it is not a JSON object.
type Failure = Option<Limit>;

impl Splitter {
    pub(super) fn new(encoding: Encoding) -> Self {
        let (columns, numbers, path) = Default::default();
        Self { encoding, columns, numbers, path, previous: 0, line: 0, repeated: false }
    }

    pub(super) fn key(&self, column: u32) -> String {
        String::from_utf8_lossy(&self.columns[column as usize].key).into()
    }

    /// Gives the line in `record` its cells. Returns the limit that it passed, if any.
    pub(super) fn split(&mut self, text: &[u8], record: &mut Record) -> Option<Limit> {
        self.try_split(text, record).err().flatten()
    }

    pub(super) fn try_split(&mut self, text: &[u8], record: &mut Record) -> Result<(), Failure> {
        let known = self.columns.len();
        (self.line, self.repeated) = (self.line + 1, false);
        self.path.clear();
        let mut line = Line { text: &text[..record.end], at: record.start };
        // Files joined with `cat` keep their byte-order marks.
        line.at += if line.text[line.at..].starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
        let outcome = self
            .object(&mut line, 1, &mut record.cells)
            .and_then(|()| line.peek().map_or(Ok(()), |_| Err(None)));
        if outcome.is_err() {
            record.cells.clear();
            for column in self.columns.drain(known..) {
                self.numbers.remove(&column.key);
            }
        } else if self.repeated {
            record
                .cells
                .retain(|cell| self.columns[cell.column as usize].last_seen.1 == cell.start);
        }
        outcome
    }

    fn object(
        &mut self,
        line: &mut Line,
        depth: usize,
        cells: &mut Vec<Span>,
    ) -> Result<(), Failure> {
        let prefix = self.path.len();
        line.members(b'{', b'}', depth, |line| {
            let key = line.key()?;
            self.path.truncate(prefix);
            self.push_key(key)?;
            if line.at_object_with_keys() {
                self.path.push(b'.');
                return self.object(line, depth + 1, cells);
            }
            let start = line.at;
            line.value(depth)?;
            if cells.len() == MAX_COLUMNS {
                return Err(Some(Limit::Columns));
            }
            cells.push(Span::new(self.column(start), start, line.at));
            Ok(())
        })
    }

    fn push_key(&mut self, key: &[u8]) -> Result<(), Failure> {
        if swar::is_ascii(key) && !swar::has_either(key, b'\\', b'\\') {
            self.path.extend_from_slice(key);
        } else {
            unescape(&self.encoding.decode(key), &mut self.path);
        }
        if self.path.len() > MAX_KEY { Err(Some(Limit::Key)) } else { Ok(()) }
    }

    /// The column of the current path, whose value starts at `start`.
    fn column(&mut self, start: usize) -> usize {
        let guess = self.columns.get(self.previous).map_or(0, |column| column.successor as usize);
        let guessed = self.columns.get(guess).is_some_and(|column| *column.key == *self.path);
        let number = if guessed { guess } else { self.look_up() };
        let column = &mut self.columns[number];
        self.repeated |= column.last_seen.0 == self.line;
        column.last_seen = (self.line, start as u32);
        self.previous = number;
        number
    }

    fn look_up(&mut self) -> usize {
        let number = self.numbers.get(&self.path[..]).copied().unwrap_or_else(|| {
            let number = self.columns.len() as u32;
            self.columns.push(Column {
                key: self.path[..].into(),
                successor: 0,
                last_seen: (0, 0),
            });
            self.numbers.insert(self.path[..].into(), number);
            number
        });
        if let Some(previous) = self.columns.get_mut(self.previous) {
            previous.successor = number;
        }
        number as usize
    }
}

#[derive(Clone, Copy)]
struct Line<'a> {
    text: &'a [u8],
    at: usize,
}

impl<'a> Line<'a> {
    /// Moves to the next byte that is not a space, and returns it.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        while matches!(self.text.get(self.at), Some(b' ' | b'\t')) {
            self.at += 1;
        }
        self.text.get(self.at).copied()
    }

    #[inline]
    fn take(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[inline]
    fn expect(&mut self, byte: u8) -> Result<(), Failure> {
        if self.take(byte) { Ok(()) } else { Err(None) }
    }

    fn at_object_with_keys(&mut self) -> bool {
        self.peek() == Some(b'{') && Self { at: self.at + 1, ..*self }.peek() != Some(b'}')
    }

    /// Reads an object or array, with `member` for each thing between its commas.
    fn members(
        &mut self,
        open: u8,
        close: u8,
        depth: usize,
        mut member: impl FnMut(&mut Self) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        self.expect(open)?;
        if depth > MAX_DEPTH {
            return Err(Some(Limit::Depth));
        }
        if self.take(close) {
            return Ok(());
        }
        loop {
            member(self)?;
            if !self.take(b',') {
                return self.expect(close);
            }
        }
    }

    #[inline]
    fn string(&mut self) -> Result<&'a [u8], Failure> {
        self.expect(b'"')?;
        let start = self.at;
        let end = unescaped_quote(self.text, start, b'"', Escape::Backslash).ok_or(None)?;
        self.at = end + 1;
        Ok(&self.text[start..end])
    }

    #[inline]
    fn key(&mut self) -> Result<&'a [u8], Failure> {
        let key = self.string()?;
        self.expect(b':')?;
        Ok(key)
    }

    /// Skips a value inside `depth` objects and arrays. Any bare word passes, as Python writes
    /// `NaN`.
    fn value(&mut self, depth: usize) -> Result<(), Failure> {
        match self.peek() {
            Some(b'"') => self.string().map(drop),
            Some(b'[') => self.members(b'[', b']', depth + 1, |line| line.value(depth + 1)),
            Some(b'{') => self.members(b'{', b'}', depth + 1, |line| {
                line.key().and_then(|_| line.value(depth + 1))
            }),
            _ => {
                let in_word =
                    |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'+');
                let len = self.text[self.at..].iter().take_while(in_word).count();
                self.at += len;
                if len > 0 { Ok(()) } else { Err(None) }
            }
        }
    }
}

/// A string's content, nothing for `null`, and any other value as it is written.
pub(super) fn value_text<'a>(value: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    match value {
        b"null" => b"",
        [b'"', inner @ .., b'"'] if inner.contains(&b'\\') => {
            scratch.clear();
            unescape(inner, scratch);
            scratch
        }
        [b'"', inner @ .., b'"'] => inner,
        other => other,
    }
}

/// Appends a string's content. An escape that JSON does not have stays as it is.
fn unescape(mut rest: &[u8], out: &mut Vec<u8>) {
    while let Some(at) = memchr::memchr(b'\\', rest) {
        out.extend_from_slice(&rest[..at]);
        let (character, len) = escape(&rest[at..]).unwrap_or(('\\', 1));
        out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        rest = &rest[at + len..];
    }
    out.extend_from_slice(rest);
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> Option<(char, usize)> {
    let unit = |at: usize| {
        let digits = text.get(at..at + 6)?.strip_prefix(b"\\u")?;
        digits.iter().try_fold(0, |unit: u16, &digit| {
            Some((unit << 4) | char::from(digit).to_digit(16)? as u16)
        })
    };
    let simple = match *text.get(1)? {
        b'u' => {
            let decoded = char::decode_utf16([unit(0)?].into_iter().chain(unit(6))).next()?;
            let character = decoded.unwrap_or(char::REPLACEMENT_CHARACTER);
            return Some((character, 6 * character.len_utf16()));
        }
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        same @ (b'"' | b'\\' | b'/') => same.into(),
        _ => return None,
    };
    Some((simple, 2))
}

/// Appends an object of the cells that are there, under their dotted keys.
pub(super) fn write_object<'a>(
    cells: impl Iterator<Item = (&'a Field, &'a [u8])>,
    out: &mut Vec<u8>,
) {
    out.push(b'{');
    for (index, (field, raw)) in cells.filter(|(_, raw)| !raw.is_empty()).enumerate() {
        if index > 0 {
            out.push(b',');
        }
        let key = match field {
            Field::Key(key) => Cow::Borrowed(key.as_str()),
            Field::At(position) => (position + 1).to_string().into(),
        };
        serde_json::to_writer(&mut *out, &key).expect("a Vec takes any string");
        out.push(b':');
        out.extend_from_slice(raw);
    }
    out.push(b'}');
}
