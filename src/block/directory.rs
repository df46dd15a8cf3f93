//! Where a block's pages are and how they are encoded.
//!
//! The directory stands between the last column and the Parquet footer, where other readers do not
//! look. It says what the footer and the page headers say, in a form that loads in microseconds,
//! and for a replica it holds the sparse index.

use std::ops::Range;

use bincode::{Decode, Encode};

use super::notation::Notation;
use crate::text::{Profile, Syntax};

/// What a Parquet column of a block holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Encode, Decode)]
pub(crate) enum Slot {
    /// The cells of a column of the table.
    Data(u32),
    /// Each row's form.
    Form,
    /// Each row's length in the file, with its line end.
    Length,
    /// In a replica, each row's number in its block: the permutation vector.
    Row,
}

#[derive(Encode, Decode)]
pub(super) struct Directory {
    pub syntax: Syntax,
    pub rows: u32,
    /// Page `n` of every column holds the same rows: a *group*.
    pub group_rows: u32,
    /// In the order of their slots.
    pub chunks: Vec<Chunk>,
    /// For a replica, a profile of the sorted column in each group.
    pub index: Vec<Profile>,
}

impl Directory {
    /// That of a block, before its columns are added.
    pub fn new(syntax: &Syntax, rows: u32, group_rows: u32) -> Self {
        Self { syntax: syntax.clone(), rows, group_rows, chunks: Vec::new(), index: Vec::new() }
    }
}

/// One column's pages.
#[derive(Encode, Decode)]
pub(super) struct Chunk {
    pub slot: Slot,
    pub values: Values,
    pub codec: Codec,
    /// With a dictionary the pages hold codes, and without one, values.
    pub dictionary: Option<PageAt>,
    pub pages: Vec<PageAt>,
}

/// How stored values turn back into cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) enum Values {
    Numbers(Notation),
    Texts(Wrap),
}

/// Which stored texts stood between quotes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) enum Wrap {
    /// None: any quotes are part of the text.
    Bare,
    Always {
        quote: u8,
    },
    /// Those that hold the delimiter.
    Delimited {
        quote: u8,
        delimiter: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) enum Codec {
    None,
    Lz4,
    Zstd,
}

/// A page's body in the blob.
#[derive(Clone, Copy, Debug, Encode, Decode)]
pub(super) struct PageAt {
    pub start: u32,
    pub len: u32,
    /// Its length before compression.
    pub raw_len: u32,
}

impl PageAt {
    pub fn range(&self) -> Range<u64> {
        self.start.into()..u64::from(self.start + self.len)
    }
}

impl Chunk {
    pub fn range(&self) -> Range<u64> {
        self.dictionary.unwrap_or(self.pages[0]).range().start
            ..self.pages[self.pages.len() - 1].range().end
    }
}

impl Wrap {
    /// The wrap that takes the most quotes off `cells` and can put them all back.
    pub fn fitting<'a>(mut cells: impl Iterator<Item = &'a [u8]> + Clone, syntax: &Syntax) -> Self {
        let Some(quote) = syntax.quote() else { return Self::Bare };
        let is_quoted =
            |cell: &[u8]| matches!(cell, [first, .., last] if *first == quote && *last == quote);
        if cells.clone().all(is_quoted) {
            return Self::Always { quote };
        }
        match syntax.delimiter() {
            Some(delimiter)
                if cells.clone().any(is_quoted)
                    && cells.all(|cell| is_quoted(cell) == cell.contains(&delimiter)) =>
            {
                Self::Delimited { quote, delimiter }
            }
            _ => Self::Bare,
        }
    }

    /// The quote around a cell, judged by the cell or by its stored text.
    #[inline]
    fn quote_of(self, text: &[u8]) -> Option<u8> {
        match self {
            Self::Bare => None,
            Self::Always { quote } => Some(quote),
            Self::Delimited { quote, delimiter } => text.contains(&delimiter).then_some(quote),
        }
    }

    /// Whether a cell is stored without its first and last byte.
    #[inline]
    pub fn strips(self, cell: &[u8]) -> bool {
        self.quote_of(cell).is_some()
    }

    #[inline]
    pub fn strip(self, cell: &[u8]) -> &[u8] {
        if self.strips(cell) { &cell[1..cell.len() - 1] } else { cell }
    }

    #[inline]
    pub fn restore(self, text: &[u8], out: &mut Vec<u8>) {
        let quote = self.quote_of(text);
        out.extend(quote);
        out.extend_from_slice(text);
        out.extend(quote);
    }
}
