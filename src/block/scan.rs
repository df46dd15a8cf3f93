//! Filtering a block or a replica, and measuring and rendering the rows that pass.

use super::directory::Slot;
use super::form::Form;
use super::page::Judge;
use super::reader::Reader;
use super::render::Style;
use crate::Result;
use crate::query::Predicate;
use crate::text::Syntax;

/// Some rows of a block or a replica: groups in ascending order, none of them empty.
#[derive(Default)]
pub(crate) struct Hits(Vec<(u32, Vec<u16>)>);

impl Hits {
    /// Rows by their number in a block, in any order.
    pub fn of_rows(mut rows: Vec<u32>, group_rows: u32) -> Self {
        rows.sort_unstable();
        let groups = rows.chunk_by(|a, b| a / group_rows == b / group_rows);
        Self(
            groups
                .map(|rows| {
                    (
                        rows[0] / group_rows,
                        rows.iter().map(|row| (row % group_rows) as u16).collect(),
                    )
                })
                .collect(),
        )
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|(_, rows)| rows.len() as u64).sum()
    }
}

/// A condition on rows.
#[derive(Clone, Copy)]
pub(crate) enum Test<'a> {
    /// A column's cell matches.
    Matches(u32, &'a Predicate),
    /// A column's cell is of another kind than the predicate's value.
    Excluded(u32, &'a Predicate),
    NotBlank,
}

impl Test<'_> {
    pub fn slot(&self) -> Slot {
        match *self {
            Self::Matches(column, _) | Self::Excluded(column, _) => Slot::Data(column),
            Self::NotBlank => Slot::Form,
        }
    }
}

struct Tester<'a> {
    test: Test<'a>,
    syntax: &'a Syntax,
    scratch: Vec<u8>,
    sieve: Option<[bool; 256]>,
}

impl Judge for Tester<'_> {
    #[inline]
    fn cell(&mut self, cell: &[u8]) -> bool {
        match self.test {
            Test::Matches(_, predicate) => {
                predicate.matches(self.syntax.cell_text(cell, &mut self.scratch))
            }
            Test::Excluded(_, predicate) => {
                !predicate.takes_part(self.syntax.cell_text(cell, &mut self.scratch))
            }
            Test::NotBlank => !Form(cell).is_blank(),
        }
    }

    fn sieve(&mut self) -> &[bool; 256] {
        self.sieve.get_or_insert_with(|| match self.test {
            // Quotes that do not close properly are part of the text.
            Test::Matches(_, predicate)
                if self.syntax.quote().is_some_and(|quote| predicate.may_start_with(quote)) =>
            {
                [true; 256]
            }
            Test::Matches(_, predicate) => std::array::from_fn(|byte| {
                !self.syntax.starts_plainly(byte as u8) || predicate.may_start_with(byte as u8)
            }),
            _ => [true; 256],
        })
    }

    #[inline]
    fn number(&mut self, value: i64, scale: u8) -> bool {
        if let Test::Matches(_, predicate) = self.test {
            return predicate.matches_scaled(value, scale);
        }
        let mut cell = Vec::new();
        crate::text::write_scaled(value, scale, &mut cell);
        self.cell(&cell)
    }
}

impl Reader<'_> {
    /// The rows of `groups` that pass all of `tests`.
    pub fn filter(
        &mut self,
        groups: impl IntoIterator<Item = u32>,
        tests: &[Test<'_>],
    ) -> Result<Hits> {
        let block = self.block;
        self.wanted = groups.into_iter().collect();
        self.run(self.wanted.clone().into_iter().map(|group| (group, block.rows_of(group))), tests)
    }

    /// Those of `hits` that pass all of `tests`.
    pub fn narrow(&mut self, hits: Hits, tests: &[Test<'_>]) -> Result<Hits> {
        self.expect(&hits);
        self.run(hits.0.into_iter(), tests)
    }

    fn run(
        &mut self,
        groups: impl Iterator<Item = (u32, Vec<u16>)>,
        tests: &[Test<'_>],
    ) -> Result<Hits> {
        let syntax = &self.block.directory.syntax;
        let mut testers: Vec<_> = tests
            .iter()
            .map(|&test| (Tester { test, syntax, scratch: Vec::new(), sieve: None }, Vec::new()))
            .collect();
        let mut hits = Hits::default();
        'groups: for (group, mut rows) in groups {
            for (tester, verdicts) in &mut testers {
                self.page(tester.test.slot(), group)?.keep(&mut rows, tester, verdicts);
                if rows.is_empty() {
                    continue 'groups;
                }
            }
            hits.0.push((group, rows.to_vec()));
        }
        Ok(hits)
    }

    fn expect(&mut self, hits: &Hits) {
        self.wanted = hits.0.iter().map(|(group, _)| *group).collect();
    }

    /// The values of the length or row column for `hits`, in their order.
    pub fn numbers(&mut self, slot: Slot, hits: &Hits) -> Result<Vec<u32>> {
        self.expect(hits);
        let mut found = Vec::with_capacity(hits.count() as usize);
        for (group, rows) in &hits.0 {
            let numbers = self.page(slot, *group)?.numbers(rows);
            found.extend(rows.iter().map(|&row| numbers[usize::from(row)] as u32));
        }
        Ok(found)
    }

    /// The number in its block of each of `hits`, in their order.
    pub fn row_numbers(&mut self, hits: &Hits) -> Result<Vec<u32>> {
        let directory = &self.block.directory;
        if !directory.index.is_empty() {
            return self.numbers(Slot::Row, hits);
        }
        Ok(hits
            .0
            .iter()
            .flat_map(|(group, rows)| {
                rows.iter().map(move |&row| group * directory.group_rows + u32::from(row))
            })
            .collect())
    }

    /// The length of the text of each of `hits`, in their order. The text goes to `out`, if given.
    pub fn rows(
        &mut self,
        hits: &Hits,
        style: &Style,
        mut out: Option<&mut Vec<u8>>,
    ) -> Result<Vec<u32>> {
        self.expect(hits);
        let (mut lengths, mut scratch) = (Vec::with_capacity(hits.count() as usize), Vec::new());
        for (group, rows) in &hits.0 {
            scratch.clear();
            let out = out.as_deref_mut().unwrap_or(&mut scratch);
            let mut start = out.len();
            for end in self.render(*group, rows, style, out)? {
                lengths.push((end - start) as u32);
                start = end;
            }
        }
        Ok(lengths)
    }

    /// The first of `hits` in a column, as text.
    pub fn first_cell(&mut self, column: u32, hits: &Hits) -> Result<Option<String>> {
        let Some((group, rows)) = hits.0.first() else { return Ok(None) };
        let cells = self.cells(Slot::Data(column), *group, &rows[..1])?;
        Ok(Some(
            String::from_utf8_lossy(
                self.block.directory.syntax.cell_text(cells.get(0), &mut Vec::new()),
            )
            .into_owned(),
        ))
    }
}
