//! Apache and nginx access logs, in the common and combined formats.

use memchr::{memchr, memchr_iter, memrchr};

use super::delimited::unescaped_quote;
use super::encoding::decode_unmarked;
use super::record::{Field, Record, Span};
use super::syntax::Escape;

pub(super) const NAMES: [&str; 11] = [
    "ip", "ident", "user", "time", "method", "path", "protocol", "status", "bytes", "referer",
    "agent",
];
const IP: usize = 0;
const IDENT: usize = 1;
const USER: usize = 2;
pub(super) const TIME: usize = 3;
const METHOD: usize = 4;
const PATH: usize = 5;
const PROTOCOL: usize = 6;
const STATUS: usize = 7;
const BYTES: usize = 8;
const REFERER: usize = 9;
const AGENT: usize = 10;

/// Gives the line in `record` its cells, or none if it is not a log line.
pub(super) fn split(text: &[u8], record: &mut Record) {
    let mut line = Line { text: &text[..record.end], at: record.start, cells: &mut record.cells };
    if line.common().is_some() {
        line.combined();
    } else {
        record.cells.clear();
    }
}

struct Line<'a> {
    text: &'a [u8],
    at: usize,
    cells: &'a mut Vec<Span>,
}

impl<'a> Line<'a> {
    fn common(&mut self) -> Option<()> {
        self.addresses()?;
        self.expect(b" ")?;
        let ident = self.word(IDENT)?;
        self.expect(b" ")?;
        let user = self.cell(USER, memchr(b'[', self.rest())?.checked_sub(1)?);
        // A user's name can hold spaces, but so would a format with more fields in front.
        if ident != b"-" && user.contains(&b' ') {
            return None;
        }
        self.expect(b" [")?;
        self.cell(TIME, memchr(b']', self.rest())?);
        self.expect(b"] \"")?;
        self.request(self.quoted_len()?);
        self.expect(b"\" ")?;
        self.word(STATUS)?;
        self.expect(b" ")?;
        self.word(BYTES).map(drop)
    }

    /// The client, or the list `client, proxy` of a server that logs `X-Forwarded-For` in its
    /// place.
    fn addresses(&mut self) -> Option<&'a [u8]> {
        let rest = self.rest();
        let len = memchr_iter(b' ', rest).find(|&space| !rest[..space].ends_with(b","))?;
        (len > 0).then(|| self.cell(IP, len))
    }

    /// Reads as much of the referer and the agent as there is. A line cut short keeps the rest as
    /// its last cell.
    fn combined(&mut self) {
        for (column, before) in [(REFERER, &b" \""[..]), (AGENT, b"\" \"")] {
            if self.expect(before).is_none() {
                return;
            }
            self.cell(column, self.quoted_len().unwrap_or(self.rest().len()));
        }
    }

    /// `GET /path HTTP/1.1`. What has no method, such as `-` or a stray handshake, is all path.
    fn request(&mut self, len: usize) {
        let end = self.at + len;
        if let Some(space) = memchr(b' ', &self.rest()[..len]) {
            self.cell(METHOD, space);
            self.at += 1;
        }
        let rest = &self.text[self.at..end];
        let protocol = memrchr(b' ', rest).filter(|&space| rest[space + 1..].starts_with(b"HTTP/"));
        self.cell(PATH, protocol.unwrap_or(rest.len()));
        if protocol.is_some() {
            self.at += 1;
            self.cell(PROTOCOL, end - self.at);
        }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn quoted_len(&self) -> Option<usize> {
        unescaped_quote(self.rest(), 0, b'"', Escape::Backslash)
    }

    fn expect(&mut self, glue: &[u8]) -> Option<()> {
        self.rest().starts_with(glue).then(|| self.at += glue.len())
    }

    fn word(&mut self, column: usize) -> Option<&'a [u8]> {
        let len = self.rest().iter().take_while(|&&byte| byte != b' ').count();
        (len > 0).then(|| self.cell(column, len))
    }

    fn cell(&mut self, column: usize, len: usize) -> &'a [u8] {
        let span = Span::new(column, self.at, self.at + len);
        self.cells.push(span);
        self.at += len;
        span.of(self.text)
    }
}

/// Undoes the servers' `\"`, `\\` and `\xHH`.
pub(super) fn unescape<'a>(mut cell: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
    if !cell.contains(&b'\\') {
        return cell;
    }
    scratch.clear();
    let hex = |digit: &u8| char::from(*digit).to_digit(16).unwrap_or(0) as u8;
    loop {
        let (byte, rest) = match cell {
            [b'\\', byte @ (b'"' | b'\\'), rest @ ..] => (*byte, rest),
            [b'\\', b'x', high, low, rest @ ..]
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                ((hex(high) << 4) | hex(low), rest)
            }
            [byte, rest @ ..] => (*byte, rest),
            [] => break,
        };
        scratch.push(byte);
        cell = rest;
    }
    if !scratch.is_ascii() {
        *scratch = decode_unmarked(scratch).into_owned().into_bytes();
    }
    scratch
}

/// Appends cells as a log has them: spaces between, brackets and quotes around, `-` for a missing
/// one.
pub(super) fn write_line<'a>(
    cells: impl Iterator<Item = (&'a Field, &'a [u8])>,
    out: &mut Vec<u8>,
) {
    for (index, (field, raw)) in cells.enumerate() {
        let is = |column: usize| *field == Field::At(column as u32);
        let (open, close): (&[u8], &[u8]) = match () {
            () if is(TIME) => (b"[", b"]"),
            () if is(REFERER) || is(AGENT) || raw.contains(&b' ') => (b"\"", b"\""),
            () => (b"", b""),
        };
        let space: &[u8] = if index > 0 { b" " } else { b"" };
        for part in [space, open, if raw.is_empty() { b"-" } else { raw }, close] {
            out.extend_from_slice(part);
        }
    }
}
