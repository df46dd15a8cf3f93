//! The first records of delimited text under one dialect, and the choice between dialects.

use memchr::memchr;

use super::delimited::Parser;
use super::number::{Mark, Number};
use super::record::{LineEnd, Record};
use super::syntax::{Dialect, Escape};

/// The delimiters that are detected. The earlier one wins a tie.
const DELIMITERS: [u8; 5] = [0x01, b'\t', b';', b'|', b','];
const MAX_ROWS: usize = 400;
const MAX_COMMENTS: usize = 50_000;
const MAX_CELLS: usize = 200_000;
/// A header and two rows are enough to judge by.
const MIN_ROWS: usize = 3;

/// A record that is not empty.
pub(super) struct Row {
    pub record: Record,
    pub after_blank: bool,
    /// Starts with `#`.
    pub hashed: bool,
}

impl Row {
    pub(super) fn len(&self) -> usize {
        self.record.cells.len()
    }
}

pub(super) struct Sample<'a> {
    pub text: &'a [u8],
    pub dialect: Dialect,
    pub rows: Vec<Row>,
    /// The number of cells that most rows have, not counting rows of one.
    pub width: usize,
    /// Whether the text ran out before there were enough rows to judge by.
    pub starved: bool,
}

impl<'a> Sample<'a> {
    /// Reads records from `start` on. Unless `complete`, it stops at the first that more text could
    /// change.
    pub(super) fn new(text: &'a [u8], start: usize, complete: bool, dialect: Dialect) -> Self {
        let mut parser = Parser::new(dialect, text);
        let mut record = Record::default();
        let mut rows = Vec::new();
        let (mut at, mut plain, mut cells, mut after_blank) = (start, 0, 0, false);
        let mut full = false;
        while at < text.len() && !full {
            parser.read(at, &mut record);
            if parser.seen > text.len() && !complete {
                break;
            }
            at = record.next();
            if !record.blank {
                let hashed = text[record.start] == b'#';
                plain += usize::from(!hashed);
                cells += record.cells.len();
                rows.push(Row { record: record.clone(), after_blank, hashed });
                full = plain == MAX_ROWS
                    || rows.len() == MAX_COMMENTS
                    || (cells > MAX_CELLS && rows.len() >= MIN_ROWS);
            }
            after_blank = record.blank;
        }
        let mut sample =
            Self { text, dialect, rows, width: 1, starved: !complete && !full && plain < MIN_ROWS };
        sample.width = sample.usual_width();
        sample
    }

    /// The sample under the delimiter that splits the text most evenly, if any delimiter splits it.
    pub(super) fn best(
        text: &'a [u8],
        start: usize,
        complete: bool,
        dialect: Dialect,
    ) -> Option<Self> {
        let occurs =
            |byte: &u8| Some(*byte) != dialect.quote && memchr(*byte, &text[start..]).is_some();
        let sample = |delimiter| {
            Self::new(text, start, complete, Dialect { delimiter: Some(delimiter), ..dialect })
        };
        let mut samples: Vec<Self> = DELIMITERS
            .into_iter()
            .filter(occurs)
            .map(sample)
            .filter(|sample| sample.width > 1)
            .collect();
        if samples.len() > 1 {
            samples.sort_by_cached_key(|sample| std::cmp::Reverse(sample.score()));
        }
        samples.into_iter().next()
    }

    /// The sample under spaces, if the text is as R's `write.table` writes it: quoted names above
    /// even rows.
    pub(super) fn spaced(
        text: &'a [u8],
        start: usize,
        complete: bool,
        dialect: Dialect,
    ) -> Option<Self> {
        dialect.quote.filter(|quote| text.get(start) == Some(quote))?;
        let sample = Self::new(text, start, complete, Dialect { delimiter: Some(b' '), ..dialect });
        let (names, rows) = sample.rows.split_first()?;
        let fits = sample.width > 1
            && (0..names.len()).all(|column| sample.is_quoted(names, column))
            && rows.iter().all(|row| row.len() == sample.width)
            && (names.len() == sample.width || sample.has_row_names(0));
        fits.then_some(sample)
    }

    pub(super) fn is_quoted(&self, row: &Row, column: usize) -> bool {
        let cell = row.record.cells[column].of(self.text);
        self.dialect.is_quoted_in_any_style(cell)
    }

    /// The rows that say something about the table: not comments, unless all are.
    fn voters(&self) -> impl Iterator<Item = &Row> {
        let all_hashed = self.rows.iter().all(|row| row.hashed);
        self.rows.iter().filter(move |row| all_hashed || !row.hashed)
    }

    fn usual_width(&self) -> usize {
        let mut widths: Vec<usize> = self.voters().map(Row::len).filter(|&len| len > 1).collect();
        widths.sort_unstable();
        widths
            .chunk_by(|left, right| left == right)
            .max_by_key(|run| run.len())
            .map_or(1, |run| run[0])
    }

    /// Mostly how many rows split alike, then whether the first does, then how clean the cells come
    /// out.
    fn score(&self) -> usize {
        let (mut rows, mut even, mut cells, mut clean) = (0, 0, 0, 0);
        for row in self.voters() {
            rows += 1;
            even += match row.len() {
                len if len == self.width => 1000,
                1 => 0,
                _ => 700,
            };
            cells += row.len();
            clean +=
                row.record.cells.iter().filter(|cell| self.is_clean(cell.of(self.text))).count();
        }
        let splits_first = self.voters().next().is_some_and(|row| row.len() > 1);
        // Tabs and control characters are seldom part of a cell.
        let rare = self.dialect.delimiter.is_some_and(|byte| byte.is_ascii_control());
        even / rows
            + 350 * usize::from(splits_first)
            + 200 * clean / cells
            + 150 * usize::from(rare)
    }

    /// Whether a cell shows no sign of being cut at the wrong delimiter.
    fn is_clean(&self, cell: &[u8]) -> bool {
        let cell = cell.trim_ascii();
        !cell.iter().any(|&byte| DELIMITERS.contains(&byte) || Some(byte) == self.dialect.quote)
            || self.dialect.is_quoted_in_any_style(cell)
            || [Mark::Point, Mark::Comma]
                .into_iter()
                .any(|mark| Number::parse(cell, mark).is_some())
    }

    /// The escape style that more cells need.
    pub(super) fn usual_escape(&self) -> Escape {
        let cells = self
            .rows
            .iter()
            .flat_map(|row| &row.record.cells)
            .map(|cell| cell.of(self.text).trim_ascii());
        let lean = |cell| {
            let quoted = |escape| i32::from(self.dialect.is_quoted(cell, escape));
            quoted(Escape::Backslash) - quoted(Escape::Doubled)
        };
        if cells.map(lean).sum::<i32>() > 0 { Escape::Backslash } else { Escape::Doubled }
    }

    /// How many rows end in a CR that no LF follows.
    pub(super) fn lone_crs(&self) -> usize {
        let is_lone = |record: &Record| {
            record.line_end == LineEnd::Cr && !self.text[record.next()..].starts_with(b"\r\n")
        };
        self.rows.iter().filter(|row| is_lone(&row.record)).count()
    }
}
