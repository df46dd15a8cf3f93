//! The rules for splitting delimited text, one record at a time. The scanner in `masks` is a
//! shortcut to them.

use memchr::{memchr, memchr2, memchr3};

use super::record::{LineEnd, Record, Span};
use super::syntax::{Dialect, Escape};
use super::{MAX_COLUMNS, MAX_RECORD};

/// How far past a lone CR the rest of its row is looked for.
pub(super) const CR_LOOKAHEAD: usize = 64 << 10;

/// Parses `text` as if the file ended with it, and notes how far it had to look.
pub(super) struct Parser<'a> {
    dialect: Dialect,
    text: &'a [u8],
    /// One past the last byte looked at. Beyond `text.len()` if a decision depended on the text
    /// ending.
    pub seen: usize,
}

impl<'a> Parser<'a> {
    pub(super) fn new(dialect: Dialect, text: &'a [u8]) -> Self {
        Self { dialect, text, seen: 0 }
    }

    /// Parses the record at `start`. It is not `regular` if it has too many cells.
    pub(super) fn read(&mut self, start: usize, record: &mut Record) {
        record.cells.clear();
        let (mut cell, mut count) = (start, 0);
        let end = loop {
            count += 1;
            let end = self.cell_end(cell, count, start);
            if count <= MAX_COLUMNS {
                record.cells.push(Span::new(count - 1, cell, end));
            }
            match self.peek(end) {
                None | Some(b'\n') => break end,
                Some(b'\r') => {
                    self.peek(end + 1);
                    break end;
                }
                Some(_) => cell = end + 1,
            }
        };
        (record.start, record.end, record.line_end) = (start, end, LineEnd::at(self.text, end));
        record.regular = count <= MAX_COLUMNS;
        record.blank = record.regular && is_blank(self.dialect, self.text, record);
    }

    fn peek(&mut self, at: usize) -> Option<u8> {
        self.seen = self.seen.max(at + 1);
        self.text.get(at).copied()
    }

    fn is_padding(&self, byte: u8) -> bool {
        matches!(byte, b' ' | b'\t') && Some(byte) != self.dialect.delimiter
    }

    fn skip_padding(&mut self, mut at: usize) -> usize {
        while self.peek(at).is_some_and(|byte| self.is_padding(byte)) {
            at += 1;
        }
        at
    }

    /// Where the `count`th cell of the record at `record_start` ends.
    fn cell_end(&mut self, cell: usize, count: usize, record_start: usize) -> usize {
        let mut at = self.skip_padding(cell);
        if let Some(quote) = self.dialect.quote.filter(|quote| self.text.get(at) == Some(quote)) {
            at = self.closing_quote(at, quote).map_or(at, |close| close + 1);
        }
        let delimiter = self.dialect.delimiter.unwrap_or(b'\n');
        loop {
            at = memchr3(delimiter, b'\n', b'\r', &self.text[at..])
                .map_or(self.text.len(), |found| at + found);
            if self.peek(at) != Some(b'\r') || at == record_start || !self.is_stray_cr(at, count) {
                return at;
            }
            at += 1;
        }
    }

    /// Whether the CR at `at` is inside a row: what follows it fits into the row, so it is not the
    /// next one.
    fn is_stray_cr(&mut self, at: usize, mut cells: usize) -> bool {
        let Dialect { delimiter, quote, escape, stray_cr_width: width, .. } = self.dialect;
        if width == 0 || matches!(self.peek(at + 1), None | Some(b'\n')) {
            return false;
        }
        let ahead = &self.text[at + 1..self.text.len().min(at + CR_LOOKAHEAD)];
        let mut rest = &ahead[..memchr2(b'\n', b'\r', ahead).unwrap_or(ahead.len())];
        self.peek(at + 1 + rest.len());
        if rest.len() + 1 == CR_LOOKAHEAD
            || quote.is_some_and(|quote| rest.trim_ascii_start().starts_with(&[quote]))
        {
            return false;
        }
        while let Some(found) = delimiter.and_then(|delimiter| memchr(delimiter, rest)) {
            (cells, rest) = (cells + 1, &rest[found + 1..]);
            let open = rest.iter().take_while(|&&byte| self.is_padding(byte)).count();
            if let Some(quote) = quote.filter(|quote| rest.get(open) == Some(quote)) {
                // A cell that goes on over the next line hides how long the row is.
                let Some(close) = unescaped_quote(rest, open + 1, quote, escape) else {
                    return false;
                };
                rest = &rest[close..];
            }
        }
        cells <= width as usize
    }

    /// The quote that properly closes the one at `open`.
    fn closing_quote(&mut self, open: usize, quote: u8) -> Option<usize> {
        let Dialect { escape, either_escape, .. } = self.dialect;
        let limit = open + MAX_RECORD;
        match self.closes(open, quote, escape, limit) {
            Some(close)
                if either_escape && escape == Escape::Doubled && self.text[close - 1] == b'\\' =>
            {
                self.closes_later_on_line(open, quote, close).or(Some(close))
            }
            None if either_escape => self.closes(open, quote, escape.other(), limit),
            close => close,
        }
    }

    /// Tells `"5\", wide"` from `"C:\", next`: the first goes on to a quote that cannot be opening
    /// a cell.
    fn closes_later_on_line(&mut self, open: usize, quote: u8, close: usize) -> Option<usize> {
        let later = self
            .closes(open, quote, Escape::Backslash, open + MAX_RECORD)
            .filter(|&later| later > close)?;
        let between = &self.text[close..later];
        let opens_cell = between.trim_ascii_end().last().copied() == self.dialect.delimiter;
        (!opens_cell && memchr2(b'\n', b'\r', between).is_none()).then_some(later)
    }

    fn closes(&mut self, open: usize, quote: u8, escape: Escape, limit: usize) -> Option<usize> {
        let Some(close) =
            unescaped_quote(&self.text[..limit.min(self.text.len())], open + 1, quote, escape)
        else {
            self.peek((limit - 1).min(self.text.len()));
            return None;
        };
        let after = self.skip_padding(close + 1);
        let next = self.peek(after);
        (matches!(next, None | Some(b'\n' | b'\r')) || next == self.dialect.delimiter)
            .then_some(close)
    }
}

/// The first quote from `at` on that is not escaped.
pub(super) fn unescaped_quote(
    text: &[u8],
    mut at: usize,
    quote: u8,
    escape: Escape,
) -> Option<usize> {
    loop {
        let rest = text.get(at..)?;
        let escapes = match escape {
            Escape::Doubled => {
                at += memchr(quote, rest)?;
                text.get(at + 1) == Some(&quote)
            }
            Escape::Backslash => {
                at += memchr2(quote, b'\\', rest)?;
                text[at] == b'\\'
            }
        };
        if !escapes {
            return Some(at);
        }
        at += 2;
    }
}

/// Whether every cell is empty. A row of just `""` is not: that is how one empty cell is written.
#[inline]
pub(super) fn is_blank(dialect: Dialect, text: &[u8], record: &Record) -> bool {
    record.cells.iter().all(|cell| match cell.of(text).trim_ascii() {
        [] => true,
        &[open, close] => Some(open) == dialect.quote && open == close && record.cells.len() > 1,
        // DOS programs end a file with this.
        [0x1A] => record.cells.len() == 1,
        _ => false,
    })
}
