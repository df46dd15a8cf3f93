//! The part of a dialect that decides how records split and cells decode.

use std::borrow::Cow;

use bincode::{Decode, Encode};

use super::encoding::Encoding;
use super::record::Field;
use super::{json, log, utf16};

/// How a file's records split and its cells decode. Stored blocks are valid only under an equal
/// `Syntax`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub(crate) struct Syntax {
    pub(super) format: Format,
    pub(super) encoding: Encoding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub(super) enum Format {
    Delimited(Dialect),
    JsonLines,
    AccessLog,
}

/// The punctuation of delimited text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub(super) struct Dialect {
    /// None in a file of one column.
    pub delimiter: Option<u8>,
    pub quote: Option<u8>,
    pub escape: Escape,
    /// Whether a cell that does not close under `escape` is tried with the other style.
    pub either_escape: bool,
    /// A lone CR is part of a cell if the row then has at most this many cells. With 0, every CR
    /// ends a record.
    pub stray_cr_width: u32,
}

/// How a quote is written inside a quoted cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub(super) enum Escape {
    Doubled,
    Backslash,
}

impl Escape {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Doubled => Self::Backslash,
            Self::Backslash => Self::Doubled,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Doubled => "double",
            Self::Backslash => "backslash",
        }
    }
}

impl Syntax {
    /// Whether columns go by key (JSON) rather than by position.
    pub(crate) fn is_keyed(&self) -> bool {
        self.format == Format::JsonLines
    }

    /// The byte between cells. None for JSON, logs and files of one column.
    pub(crate) fn delimiter(&self) -> Option<u8> {
        self.dialect()?.delimiter
    }

    /// The byte around quoted cells of delimited text.
    pub(crate) fn quote(&self) -> Option<u8> {
        self.dialect()?.quote
    }

    /// Whether working bytes differ from source bytes (UTF-16).
    pub(crate) fn is_wide(&self) -> bool {
        self.encoding.byte_order().is_some()
    }

    pub(super) fn dialect(&self) -> Option<Dialect> {
        match self.format {
            Format::Delimited(dialect) => Some(dialect),
            Format::JsonLines | Format::AccessLog => None,
        }
    }

    /// The bytes that parsers work on: the source itself, or a lossless transcoding of UTF-16.
    pub(crate) fn to_working<'a>(&self, source: &'a [u8]) -> Cow<'a, [u8]> {
        self.encoding.to_working(source)
    }

    /// The inverse of `to_working`. It distributes over concatenation at record and cell borders.
    pub(crate) fn to_source<'a>(&self, working: &'a [u8]) -> Cow<'a, [u8]> {
        self.encoding
            .byte_order()
            .map_or(Cow::Borrowed(working), |order| utf16::to_source(working, order).into())
    }

    /// Appends one `@select` row in working bytes, without a line end. An empty raw cell is a
    /// missing one.
    pub(crate) fn write_selected<'a>(
        &self,
        cells: impl Iterator<Item = (&'a Field, &'a [u8])>,
        out: &mut Vec<u8>,
    ) {
        match self.format {
            Format::JsonLines => json::write_object(cells, out),
            Format::AccessLog => log::write_line(cells, out),
            Format::Delimited(dialect) => {
                for (index, (_, raw)) in cells.enumerate() {
                    if index > 0 {
                        out.push(dialect.delimiter.unwrap_or(b','));
                    }
                    out.extend_from_slice(raw);
                }
            }
        }
    }
}
