//! Text, split into columns and written as a block.

use std::borrow::Cow;
use std::ops::Range;

use bincode::{Decode, Encode};

use super::cells::{Builder, Cells};
use super::dealer::Dealer;
use super::directory::{Directory, Slot};
use super::notation::Notation;
use super::sort::Columns;
use super::{chunk, container};
use crate::Result;
use crate::blobs::Body;
use crate::text::{Field, Profile, Record, Records, Syntax};

/// A stripe is the groups that are rendered together, and holds about this much text.
const STRIPE_BYTES: u64 = 512 << 10;

/// What the catalog knows of a block.
#[derive(Clone, Debug, Encode, Decode)]
pub(crate) struct Summary {
    pub syntax: Syntax,
    pub rows: u32,
    /// How many rows are empty, and so in no view.
    pub blanks: u32,
    /// Whether the last row has no line end.
    pub open_end: bool,
    pub group_rows: u32,
    pub stripe_groups: u32,
    /// Where each stripe ends in the block's text.
    pub stripe_ends: Vec<u32>,
    /// A CRC-32 of the block's text.
    pub text_sum: u32,
    pub columns: Vec<(Field, Profile)>,
    pub stray: Option<Stray>,
    /// The fields that have a column only because a view asked for them.
    pub asked: Vec<Field>,
    /// The limit that a row passes, in words.
    pub past_limit: Option<String>,
}

/// The cells that were too sparse to get a column, and stayed in their row's form.
#[derive(Clone, Debug, Encode, Decode)]
pub(crate) struct Stray {
    pub evidence: Profile,
    /// Their fields; none if there are too many to list.
    pub fields: Option<Vec<Field>>,
}

impl Summary {
    /// Whether a field occurs in the block without a column. None if that is not known.
    pub fn lacks(&self, field: &Field) -> Option<bool> {
        match &self.stray {
            Some(stray) if self.column(field).is_none() => {
                stray.fields.as_ref().map(|fields| fields.contains(field))
            }
            _ => Some(false),
        }
    }

    /// The fields that are known to occur in the block.
    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        let stray = self.stray.iter().filter_map(|stray| stray.fields.as_ref()).flatten();
        self.columns.iter().map(|(field, _)| field).chain(stray)
    }

    /// The place of a field among the block's columns.
    pub fn column(&self, field: &Field) -> Option<u32> {
        match field {
            Field::At(at)
                if self.columns.get(*at as usize).is_some_and(|(found, _)| found == field) =>
            {
                Some(*at)
            }
            _ => self.columns.iter().position(|(found, _)| found == field).map(|at| at as u32),
        }
    }

    pub fn groups_of(&self, stripe: usize) -> Range<u32> {
        let first = stripe as u32 * self.stripe_groups;
        first..(first + self.stripe_groups).min(self.rows.div_ceil(self.group_rows))
    }

    /// The slots that hold the whole block.
    pub fn slots(&self) -> Vec<Slot> {
        (0..self.columns.len() as u32).map(Slot::Data).chain([Slot::Form, Slot::Length]).collect()
    }

    /// Names for the block's columns, given those of the file's header.
    pub fn names(&self, header: &[String]) -> Vec<String> {
        let name = |(field, _): &(Field, Profile)| match field {
            Field::At(at) => header.get(*at as usize).cloned().unwrap_or_default(),
            Field::Key(key) => key.clone(),
        };
        self.columns.iter().map(name).collect()
    }
}

/// A block's columns in memory.
pub(crate) struct Parsed {
    pub summary: Summary,
    /// In the order of [`Summary::slots`].
    columns: Vec<Cells>,
}

impl Parsed {
    /// The memory that splitting and writing take at most, besides the text itself.
    pub fn scratch_for(text_bytes: u64) -> u64 {
        text_bytes * 3 / 2
    }

    /// Splits whole records, at least one. Each of `wanted` that occurs gets a column, however sparse.
    pub fn new(source: &[u8], syntax: &Syntax, wanted: &[Field]) -> Self {
        let text = syntax.to_working(source);
        let mut records = Records::new(syntax, &text);
        let mut dealer = Dealer::new(&text, syntax, wanted);
        let mut record = Record::default();
        while records.read(&mut record) {
            dealer.add(&record, &records);
        }
        dealer.add_batch();
        let past_limit = records.overflowed().map(str::to_owned);
        let Dealer { fields, columns, forms, lengths, blanks, open_end, stray, asked, .. } = dealer;
        let mut columns: Vec<_> = columns.into_iter().map(Builder::finish).collect();
        let profiles =
            fields.into_iter().zip(columns.iter().map(|cells| cells.profile(syntax))).collect();
        columns.push(forms.finish());
        let group_rows = group_rows(&columns, source.len(), 32 << 10);
        let stripe_groups =
            (STRIPE_BYTES * lengths.len() as u64 / source.len() as u64 / group_rows as u64).max(1);
        let stripe_ends =
            lengths.chunks(group_rows * stripe_groups as usize).scan(0, |end, stripe| {
                *end += stripe.iter().sum::<i64>() as u32;
                Some(*end)
            });
        let summary = Summary {
            syntax: syntax.clone(),
            rows: lengths.len() as u32,
            blanks,
            open_end,
            group_rows: group_rows as u32,
            stripe_groups: stripe_groups as u32,
            stripe_ends: stripe_ends.collect(),
            text_sum: crc32fast::hash(source),
            columns: profiles,
            stray,
            asked,
            past_limit,
        };
        assert_eq!(
            summary.stripe_ends.last(),
            Some(&(source.len() as u32)),
            "the records cover the text"
        );
        columns.push(Cells::Numbers { values: lengths, notation: Notation::WHOLE });
        Self { summary, columns }
    }

    /// Writes the block. `names` are those of its columns.
    pub fn write(self, names: &[String]) -> Result<Body> {
        let Summary { syntax, rows, group_rows, .. } = &self.summary;
        let write = |(slot, cells)| chunk::write(slot, &cells, None, *group_rows as usize, syntax);
        let columns = self
            .summary
            .slots()
            .into_iter()
            .zip(self.columns)
            .map(write)
            .collect::<Result<_, _>>()?;
        let directory = Directory::new(syntax, *rows, *group_rows);
        Ok(container::assemble(columns, directory, names)?)
    }

    /// The columns, to build a replica from.
    pub fn columns(&self) -> Columns<'_, '_> {
        Columns::Parsed(self)
    }

    pub(super) fn cells(&self, slot: Slot) -> Cow<'_, Cells> {
        Cow::Borrowed(match slot {
            Slot::Data(column) => &self.columns[column as usize],
            Slot::Form => &self.columns[self.columns.len() - 2],
            Slot::Length | Slot::Row => &self.columns[self.columns.len() - 1],
        })
    }
}

/// The rows in a group, so that the widest column's pages take about `page_bytes` and, unless the
/// table is very wide, the group's text fits a stripe.
fn group_rows(columns: &[Cells], text_bytes: usize, page_bytes: usize) -> usize {
    let rows = columns[0].len();
    let widest = columns.iter().map(Cells::page_bytes).max().unwrap_or(0).max(1);
    let most_text = (STRIPE_BYTES as usize).max(columns.len() << 10);
    let fitting = (page_bytes * rows / widest).min(most_text * rows / text_bytes);
    1 << fitting.clamp(1, 4096).ilog2()
}
