//! What a parser yields: records and the spans of their cells.

use bincode::{Decode, Encode};

use super::{MAX_COLUMNS, MAX_DEPTH, MAX_KEY, MAX_RECORD};

/// How a column is identified in a file.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Encode, Decode)]
pub(crate) enum Field {
    /// A position, from 0.
    At(u32),
    /// A dotted JSON key.
    Key(String),
}

/// What ends a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub(crate) enum LineEnd {
    #[default]
    None,
    Lf,
    CrLf,
    Cr,
}

impl LineEnd {
    /// The line end in working bytes.
    pub(crate) fn bytes(self) -> &'static [u8] {
        match self {
            Self::None => b"",
            Self::Lf => b"\n",
            Self::CrLf => b"\r\n",
            Self::Cr => b"\r",
        }
    }

    /// The line end that starts at `at`, which is a CR, an LF or the end of `text`.
    #[inline]
    pub(super) fn at(text: &[u8], at: usize) -> Self {
        match text.get(at) {
            None => Self::None,
            Some(b'\n') => Self::Lf,
            Some(_) if text.get(at + 1) == Some(&b'\n') => Self::CrLf,
            Some(_) => Self::Cr,
        }
    }
}

/// A raw cell, with its quotes and spaces, as offsets into the working bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub column: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    #[inline]
    pub(super) fn new(column: usize, start: usize, end: usize) -> Self {
        Self { column: column as u32, start: start as u32, end: end as u32 }
    }

    /// The cell's bytes.
    #[inline]
    pub(crate) fn of(self, working: &[u8]) -> &[u8] {
        &working[self.start as usize..self.end as usize]
    }
}

/// One record. Records tile their input exactly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record {
    pub start: usize,
    /// Where the line end starts.
    pub end: usize,
    pub line_end: LineEnd,
    /// Ascending and not overlapping, each column at most once.
    pub cells: Vec<Span>,
    /// The cells are columns `0..n`, with exactly one delimiter between them and nothing around
    /// them.
    pub regular: bool,
    /// An empty row, which is in no view.
    pub blank: bool,
}

impl Record {
    /// Where the next record starts.
    #[inline]
    pub(crate) fn next(&self) -> usize {
        self.end + self.line_end.bytes().len()
    }

    /// Becomes the line that starts at `start`, with no cells yet.
    pub(super) fn set_line(&mut self, text: &[u8], start: usize) {
        self.start = start;
        self.end =
            memchr::memchr2(b'\n', b'\r', &text[start..]).map_or(text.len(), |at| start + at);
        self.line_end = LineEnd::at(text, self.end);
        self.cells.clear();
        self.regular = false;
        self.blank = text[start..self.end].iter().all(u8::is_ascii_whitespace);
    }
}

/// A limit that a record passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Limit {
    Length,
    Columns,
    Depth,
    Key,
}

impl Limit {
    pub(super) fn words(self) -> String {
        match self {
            Self::Length => {
                format!("a record is longer than the limit of {} MiB", MAX_RECORD >> 20)
            }
            Self::Columns => format!("a record has more than the limit of {MAX_COLUMNS} columns"),
            Self::Depth => {
                format!("a JSON record nests deeper than the limit of {MAX_DEPTH} levels")
            }
            Self::Key => format!("a dotted JSON key is longer than the limit of {MAX_KEY} bytes"),
        }
    }
}
