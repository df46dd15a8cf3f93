//! Tells titles, comments and the header from rows.

use super::number::{Mark, Number};
use super::reading::Reading;
use super::sample::{Row, Sample};
use super::syntax::{Encoding, Format, Syntax};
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
        if headerless || self.width == 1 {
            return start;
        }
        let mut candidate = start;
        for _ in 0..MAX_TITLES {
            match self.rows.get(candidate) {
                Some(row) if self.is_sparse(row) => {
                    candidate = self.after_comments(candidate + 1, false)
                }
                Some(_) if candidate > start && self.are_titles(start, candidate) => {
                    return candidate;
                }
                _ => break,
            }
        }
        start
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

    /// Whether a row has too little in it to be the header of this table.
    fn is_sparse(&self, row: &Row) -> bool {
        let is_filled =
            |cell: &super::Span| !matches!(cell.of(self.text).trim_ascii(), b"" | b"\"\"");
        let used = row.record.cells.iter().rposition(is_filled).map_or(0, |last| last + 1);
        used == 1
            || used * 2 <= self.width
            || (row.len() < self.width && self.is_followed_by_blank(row))
    }

    fn is_followed_by_blank(&self, row: &Row) -> bool {
        let next = self.rows.partition_point(|other| other.record.start <= row.record.start);
        self.rows.get(next).is_some_and(|next| next.after_blank)
    }

    /// Whether the sparse rows from `start` up to `candidate` are titles, rather than a header and rows with gaps.
    fn are_titles(&self, start: usize, candidate: usize) -> bool {
        let (above, below) = (&self.rows[start..candidate], &self.rows[candidate..]);
        if above.iter().all(|row| row.len() > 1)
            && self.is_above_values(start)
            && self.has_values(candidate)
        {
            return below[0].after_blank && above.iter().all(|row| row.len() < self.width);
        }
        if self.is_above_values(candidate) || below[0].after_blank {
            return true;
        }
        let sparse_below = below.iter().filter(|row| self.is_sparse(row)).count();
        let starts_with_value = self.kind(&above[0], 0) == Kind::Value;
        if starts_with_value || sparse_below * 4 > below.len() {
            return false;
        }
        let all_text = || (0..self.width).all(|column| self.kind(&below[0], column) == Kind::Text);
        above.iter().all(|row| row.len() == 1 || row.hashed)
            || (self.width > 2 && sparse_below == 0 && all_text())
    }

    /// Whether this is really one column whose cells hold the delimiter: `name`, then `Doe, J`.
    pub(super) fn is_one_column(&self) -> bool {
        let start = self.after_comments(0, false);
        let Some(split) = (start..self.rows.len()).find(|&index| self.rows[index].len() > 1) else {
            return true;
        };
        if split == start || self.is_above_values(split) {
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
