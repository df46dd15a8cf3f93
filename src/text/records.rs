//! Reads the records of one cut, in any format.

use super::delimited::{self, Parser};
use super::masks::{CHUNK, Marks, Scanner};
use super::record::{Field, Limit, LineEnd, Record, Span};
use super::syntax::{Dialect, Format, Syntax};
use super::{MAX_COLUMNS, MAX_RECORD, json, log};

/// The records of a complete cut, in order.
pub(crate) struct Records<'a> {
    text: &'a [u8],
    next: usize,
    splitter: Splitter,
    overflow: Option<String>,
}

enum Splitter {
    Delimited(Cursor),
    JsonLines(json::Splitter),
    AccessLog,
}

impl<'a> Records<'a> {
    /// `working` starts and ends at record borders, and is shorter than 4 GiB.
    pub(crate) fn new(syntax: &Syntax, working: &'a [u8]) -> Self {
        assert!(u32::try_from(working.len()).is_ok(), "cell offsets are 32 bits");
        let splitter = match syntax.format {
            Format::Delimited(dialect) => Splitter::Delimited(Cursor::new(dialect, working)),
            Format::JsonLines => Splitter::JsonLines(json::Splitter::new(syntax.encoding.clone())),
            Format::AccessLog => Splitter::AccessLog,
        };
        Self { text: working, next: 0, splitter, overflow: None }
    }

    /// Fills `record` with the next record, if there is one.
    #[inline]
    pub(crate) fn read(&mut self, record: &mut Record) -> bool {
        let (text, start) = (self.text, self.next);
        if start >= text.len() {
            return false;
        }
        let passed = match &mut self.splitter {
            Splitter::Delimited(cursor) => {
                cursor.read(text, start, record);
                (!record.regular).then_some(Limit::Columns)
            }
            Splitter::JsonLines(splitter) => {
                record.set_line(text, start);
                splitter.split(text, record)
            }
            Splitter::AccessLog => {
                record.set_line(text, start);
                log::split(text, record);
                None
            }
        };
        if let Some(limit) = passed {
            self.overflow.get_or_insert_with(|| limit.words());
        }
        self.next = record.next();
        true
    }

    /// What a span's column number stands for. JSON keys are numbered in order of first sight.
    pub(crate) fn field(&self, column: u32) -> Field {
        match &self.splitter {
            Splitter::JsonLines(splitter) => Field::Key(splitter.key(column)),
            Splitter::Delimited(_) | Splitter::AccessLog => Field::At(column),
        }
    }

    /// The first limit that a record passed, in words. Such a record lacks cells, but the records
    /// still tile.
    pub(crate) fn overflowed(&self) -> Option<&str> {
        self.overflow.as_deref()
    }
}

/// A position in the scanner's marks.
struct Cursor {
    dialect: Dialect,
    scanner: Scanner,
    /// Where the chunk of `marks` starts.
    base: usize,
    /// The marks not yet used.
    marks: Marks,
}

impl Cursor {
    fn new(dialect: Dialect, text: &[u8]) -> Self {
        let mut scanner = Scanner::new(dialect);
        let marks = scanner.scan(text, 0);
        Self { dialect, scanner, base: 0, marks }
    }

    #[inline]
    fn read(&mut self, text: &[u8], start: usize, record: &mut Record) {
        if self.read_marked(text, start, record).is_none() {
            self.read_by_rules(text, start, record);
        }
    }

    #[cold]
    fn read_by_rules(&mut self, text: &[u8], start: usize, record: &mut Record) {
        Parser::new(self.dialect, text).read(start, record);
        self.scanner.restart();
        self.base = record.next();
        self.marks = self.scanner.scan(text, self.base);
    }

    /// Reads a record from the marks alone, unless something in it needs the full rules.
    #[inline]
    fn read_marked(&mut self, text: &[u8], start: usize, record: &mut Record) -> Option<()> {
        let end = self.read_cells(text, start, &mut record.cells)?;
        let line_end = LineEnd::at(text, end);
        let may_be_stray = line_end == LineEnd::Cr && self.dialect.stray_cr_width > 0;
        if may_be_stray || end - start > MAX_RECORD || record.cells.len() > MAX_COLUMNS {
            return None;
        }
        if line_end == LineEnd::CrLf {
            if self.marks.borders == 0 {
                self.advance(text)?;
            }
            self.marks.borders &= self.marks.borders - 1;
        }
        (record.start, record.end, record.line_end, record.regular) = (start, end, line_end, true);
        record.blank = delimited::is_blank(self.dialect, text, record);
        Some(())
    }

    /// Uses the marks up to and including the next line end, and returns its place.
    #[inline]
    fn read_cells(&mut self, text: &[u8], start: usize, cells: &mut Vec<Span>) -> Option<usize> {
        cells.clear();
        let mut cell = start;
        loop {
            let Marks { borders, line_ends, .. } = self.marks;
            let ends = borders & line_ends;
            let mut taken = borders & (ends ^ ends.wrapping_sub(1));
            self.marks.borders ^= taken;
            let (base, first) = (self.base, cells.len());
            cells.extend((first..first + taken.count_ones() as usize).map(|column| {
                let end = base + taken.trailing_zeros() as usize;
                taken &= taken.wrapping_sub(1);
                Span::new(column, std::mem::replace(&mut cell, end + 1), end)
            }));
            if ends != 0 {
                return Some(cell - 1);
            }
            if cells.len() > MAX_COLUMNS {
                return None;
            }
            self.advance(text)?;
        }
    }

    #[inline(always)]
    fn advance(&mut self, text: &[u8]) -> Option<()> {
        if self.marks.stuck {
            return None;
        }
        self.base += CHUNK;
        self.marks = self.scanner.scan(text, self.base);
        Some(())
    }
}
