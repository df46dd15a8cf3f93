//! What detection finds out about a file.

use std::ops::Range;

use bincode::{Decode, Encode};

use super::record::LineEnd;
use super::settings::character_name;
use super::syntax::{Format, Syntax};

/// What a file is, judged by its content.
#[derive(Clone, Debug, PartialEq, Encode, Decode)]
pub(crate) enum Shape {
    Table(Layout),
    /// No bytes, or only empty rows.
    Empty,
    Binary,
    /// Holds a table in a form that views do not read: the reason, and what to do.
    Packed(String),
    /// Text that is past a limit or cannot be read: the cause.
    Refused(String),
}

/// Where a table's parts are, and how to read them.
#[derive(Clone, Debug, PartialEq, Encode, Decode)]
pub(crate) struct Layout {
    pub syntax: Syntax,
    pub bom: Vec<u8>,
    /// The source bytes of the first record that is no title, with its line end. Empty for JSON and
    /// logs.
    pub first: Range<u64>,
    /// Whether blocks hold that record as a row, because it does not look like a header.
    pub first_is_row: bool,
    /// Where the first block starts.
    pub body_start: u64,
    /// Where the rows start if there is no header. Lines that only a header would make titles are
    /// rows then.
    pub headerless_start: u64,
    /// What ends a last row that has no line end.
    pub line_end: LineEnd,
    pub(super) header: Header,
    pub(super) names: Vec<String>,
    pub(super) width: u32,
    pub(super) title_lines: u32,
}

/// When the first record is the header.
#[derive(Clone, Copy, Debug, PartialEq, Encode, Decode)]
pub(super) enum Header {
    Always,
    Never,
    /// When the path names a column.
    IfNamed,
}

impl Layout {
    /// Whether the first record is the header, for a path that names a column or only has
    /// positions.
    pub(crate) fn has_header(&self, names_a_column: bool) -> bool {
        self.header == Header::Always || (self.header == Header::IfNamed && names_a_column)
    }

    /// The header's cells as text, the `columns` setting, or a log's names. Empty for JSON.
    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    /// How many columns come before the first of the header's `cells`: one for R's row names.
    pub(crate) fn unnamed_columns(&self, cells: usize) -> u32 {
        u32::from(self.names.len() == cells + 1 && self.names[0].is_empty())
    }

    /// The most cells that a record in the head of the file has, and at least one for each name.
    pub(crate) fn width(&self) -> usize {
        self.width as usize
    }

    /// What was detected, under the names of the settings that override it.
    pub(crate) fn describe(&self) -> Vec<(String, String)> {
        let line_end = match self.line_end {
            LineEnd::None | LineEnd::Lf => "LF",
            LineEnd::CrLf => "CRLF",
            LineEnd::Cr => "CR",
        };
        let mut facts =
            vec![("encoding", self.syntax.encoding.name()), ("line_end", line_end.into())];
        match self.syntax.format {
            Format::JsonLines => facts.push(("format", "jsonl".into())),
            Format::AccessLog => facts.push(("format", "log".into())),
            Format::Delimited(dialect) => {
                let header = match self.header {
                    Header::Always => "true",
                    Header::Never => "false",
                    Header::IfNamed => "when a column is named",
                };
                facts.extend([
                    ("format", "delimited".into()),
                    ("delimiter", character_name(dialect.delimiter)),
                    ("quote", character_name(dialect.quote)),
                    ("escape", dialect.escape.name().into()),
                    ("skip_lines", self.title_lines.to_string()),
                    ("header", header.into()),
                ]);
            }
        }
        if !self.names.is_empty() {
            facts.push(("columns", self.names.join(",")));
        }
        facts.into_iter().map(|(key, value)| (key.into(), value)).collect()
    }
}
