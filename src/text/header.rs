//! Tells titles, comments and the header from rows.

use std::collections::HashSet;

use super::encoding::Encoding;
use super::number::{Mark, Number};
use super::reading::Reading;
use super::record::Span;
use super::sample::{Row, Sample};
use super::syntax::{Format, Syntax};
use super::time::Time;

/// How many lines above the header are looked through, besides comments.
const MAX_TITLES: usize = 64;
/// Words that stand for a missing value, and so show neither a header nor a column of text.
const MISSING: [&[u8]; 9] = [b"NA", b"N/A", b"NaN", b"null", b"None", b"\\N", b"-", b"?", b"#N/A"];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Missing,
    /// A number or a time.
    Value,
    Text,
}

impl Sample<'_> {
    /// The index of the first row that is no title or comment.
    pub(super) fn first_row(&self, headerless: bool) -> usize {
        let start = self.after_comments(0, headerless);
        match self.width {
            _ if headerless || (self.rows[start].len() == 1 && self.has_row_names(start)) => start,
            1 => self.header_of_one_column(start).unwrap_or(start),
            _ => self.after_titles(start).or_else(|| self.after_preamble(start)).unwrap_or(start),
        }
    }

    /// The first of the titles right above row `first`, which would be short rows in a file with no
    /// header.
    pub(super) fn first_doubtful_title(&self, first: usize) -> usize {
        let joined = |&index: &usize| !self.rows[index].hashed && !self.rows[index + 1].after_blank;
        (0..first).rev().take_while(joined).last().unwrap_or(first)
    }

    /// Whether each row below `index` starts with a name of its own that the header has no cell
    /// for, as R writes them. Unquoted rows with commas are more likely just long.
    pub(super) fn has_row_names(&self, index: usize) -> bool {
        let (header, below) = (&self.rows[index], &self.rows[index + 1..]);
        let Some(first) = below.first() else { return false };
        let quoted = self.is_quoted(header, 0) && self.is_quoted(first, 0);
        let plausible = match header.len() {
            // One cell is a title, unless a row number follows.
            1 => quoted && self.kind(first, 0) == Kind::Value,
            _ => {
                quoted || (below.len() > 1 && matches!(self.dialect.delimiter, Some(b'\t' | b' ')))
            }
        };
        let mut names = HashSet::new();
        let is_named = |row: &Row| {
            let name = row.record.cells[0].of(self.text);
            row.len() == header.len() + 1 && !name.is_empty() && names.insert(name)
        };
        plausible
            && !header.record.cells[0].of(self.text).is_empty()
            && below.iter().all(is_named)
            && below.iter().any(|row| self.used(row) > header.len())
    }

    /// In one column, only an empty row and then a name above values show that the lines before are
    /// titles.
    fn header_of_one_column(&self, start: usize) -> Option<usize> {
        let index = (start + 1..self.rows.len())
            .take(MAX_TITLES)
            .find(|&index| self.rows[index].after_blank)?;
        (self.is_above_values(index) && !(start..index).any(|above| self.has_values(above)))
            .then_some(index)
    }

    /// The header below a list of keys and values that is longer than the table, so that its width
    /// seems usual.
    fn after_preamble(&self, start: usize) -> Option<usize> {
        let widest = |index: usize| {
            self.rows[start..index].iter().all(|above| above.len() < self.rows[index].len())
        };
        let mut candidates = (start + 1..self.rows.len())
            .take(MAX_TITLES)
            .filter(|&index| self.rows[index].after_blank);
        candidates.find(|&index| {
            widest(index) && self.is_above_values(index) && !self.is_above_values(start)
        })
    }

    /// The header below rows that hold less than it does, if those are titles rather than a header
    /// and short rows.
    fn after_titles(&self, start: usize) -> Option<usize> {
        let mut used: Vec<usize> = self.rows[start..].iter().map(|row| self.used(row)).collect();
        used.sort_unstable();
        let usual = used[used.len() / 2];
        let is_lesser = |row: &Row| row.len() < self.width || self.is_sparse(row);
        let (mut index, mut most_above) = (start, 0);
        for _ in 0..MAX_TITLES {
            let row = self.rows.get(index)?;
            if self.used(row) > most_above
                && (!is_lesser(row) || self.used(row) >= usual)
                && self.is_above_values(index)
            {
                return Some(index);
            }
            if !is_lesser(row) {
                return (index > start
                    && self.used(row) > most_above
                    && self.are_titles(start, index))
                .then_some(index);
            }
            most_above = most_above.max(self.used(row));
            index = self.after_comments(index + 1, false);
        }
        None
    }

    /// Skips `#` lines, but not one that is the header (`#id,name`) or a row (`#ff0000,red`).
    fn after_comments(&self, from: usize, headerless: bool) -> usize {
        let Some(plain) = (from..self.rows.len()).find(|&index| !self.rows[index].hashed) else {
            return from;
        };
        if plain == from || self.is_above_values(plain) {
            return plain;
        }
        let fits = |index: &usize| {
            self.rows[*index].len() == self.width && !self.rows[index + 1].after_blank
        };
        let is_prose =
            |index: &usize| matches!(self.line(*index), [b'#'] | [b'#', b' ' | b'#', ..]);
        let unspaced =
            (from..plain).rev().take_while(|index| fits(index) && !is_prose(index)).last();
        let names = Some(plain - 1).filter(|last| !headerless && self.width > 1 && fits(last));
        unspaced.or(names.filter(|&last| self.is_above_values(last))).unwrap_or(plain)
    }

    /// How many cells a row has up to its last that is not empty.
    fn used(&self, row: &Row) -> usize {
        let is_filled = |cell: &Span| !matches!(cell.of(self.text).trim_ascii(), b"" | b"\"\"");
        row.record.cells.iter().rposition(is_filled).map_or(0, |last| last + 1)
    }

    fn is_sparse(&self, row: &Row) -> bool {
        self.used(row) * 2 <= self.width
    }

    /// Whether the rows from `start` up to `full` are titles, although row `full` is not plainly a
    /// header.
    fn are_titles(&self, start: usize, full: usize) -> bool {
        let (above, below) = (&self.rows[start..full], &self.rows[full..]);
        let titles = || above.iter().filter(|row| !row.hashed);
        if titles().any(|row| self.kind(row, 0) == Kind::Value) {
            return false;
        }
        let unpadded = titles().all(|row| row.len() == 1);
        if below[0].after_blank {
            return unpadded
                || (titles().all(|row| self.is_sparse(row))
                    && self.kind(&below[0], 0) != Kind::Value);
        }
        let alike_below = below.iter().filter(|row| self.used(row) == 1).count();
        if unpadded {
            return alike_below * 4 <= below.len();
        }
        let all_text = (0..self.width).all(|column| self.kind(&below[0], column) == Kind::Text);
        self.width > 2 && alike_below == 0 && all_text && titles().all(|row| self.used(row) == 1)
    }

    /// Whether this is really one column whose cells hold the delimiter: `name`, then `Doe, J`.
    pub(super) fn is_one_column(&self) -> bool {
        let start = self.after_comments(0, false);
        let Some(split) = (start..self.rows.len()).find(|&index| self.rows[index].len() > 1) else {
            return true;
        };
        if split == start || self.is_above_values(split) || self.has_row_names(start) {
            return false;
        }
        let below = &self.rows[split..];
        let unsplit = below.iter().filter(|row| row.len() == 1).count();
        let is_prose =
            below[0].record.cells[1..].iter().all(|cell| cell.of(self.text).starts_with(b" "));
        let is_number = [Mark::Point, Mark::Comma]
            .iter()
            .any(|&mark| Number::parse(self.line(split), mark).is_some());
        split - start > MAX_TITLES
            || unsplit * 2 >= below.len()
            || (!below[0].after_blank
                && (is_prose || is_number || split - start > below.len().max(2)))
    }

    /// Whether a row is text above at least one column of numbers or times.
    pub(super) fn is_above_values(&self, index: usize) -> bool {
        let (row, below) = (&self.rows[index], &self.rows[index + 1..]);
        let holds_values = |column: usize| {
            let kinds = below
                .iter()
                .map(|row| self.kind(row, column))
                .filter(|&kind| kind != Kind::Missing);
            let lean: i32 =
                kinds.take(40).map(|kind| if kind == Kind::Value { 2 } else { -1 }).sum();
            lean > 0
        };
        !self.has_values(index)
            && (0..row.len())
                .any(|column| self.kind(row, column) == Kind::Text && holds_values(column))
    }

    fn has_values(&self, index: usize) -> bool {
        let row = &self.rows[index];
        (0..row.len()).any(|column| self.kind(row, column) == Kind::Value)
    }

    fn line(&self, index: usize) -> &[u8] {
        let record = &self.rows[index].record;
        &self.text[record.start..record.end]
    }

    fn kind(&self, row: &Row, column: usize) -> Kind {
        let Some(cell) = row.record.cells.get(column) else { return Kind::Missing };
        let syntax =
            Syntax { format: Format::Delimited(self.dialect), encoding: Encoding::Unmarked };
        let mut scratch = Vec::new();
        let text = syntax.cell_text(cell.of(self.text), &mut scratch);
        if text.is_empty() || MISSING.iter().any(|word| word.eq_ignore_ascii_case(text)) {
            Kind::Missing
        } else if Reading::default().number(text).is_some() || Time::parse(text).is_some() {
            Kind::Value
        } else {
            Kind::Text
        }
    }
}
