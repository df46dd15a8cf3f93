//! Replicas: a block's rows sorted on one column, with a sparse index, and the way back.

use std::borrow::Cow;

use super::cells::Cells;
use super::directory::{Directory, Slot};
use super::encode::{Parsed, Summary};
use super::notation::Notation;
use super::reader::Reader;
use super::texts::Texts;
use super::{chunk, container};
use crate::Result;
use crate::blobs::Body;
use crate::text::{Profile, Reading, Syntax, sort_key};

/// An index scan unpacks a column's whole dictionary to return a few rows, so it must be small.
const LARGEST_DICTIONARY: usize = 256 << 10;

/// A replica's groups are at most this long. Those of a small one are about a 32nd of it.
const MOST_GROUP_ROWS: u32 = 1024;

/// Where a replica's builder gets the block's columns.
pub(crate) enum Columns<'a, 'b> {
    /// The block is in memory for being written.
    Parsed(&'a Parsed),
    Stored(&'a mut Reader<'b>),
}

impl Columns<'_, '_> {
    fn get(&mut self, slot: Slot) -> Result<Cow<'_, Cells>> {
        match self {
            Self::Parsed(parsed) => Ok(parsed.cells(slot)),
            Self::Stored(reader) => reader.column(slot).map(Cow::Owned),
        }
    }
}

/// The order of a replica's rows.
pub(crate) enum Order {
    /// By the key's cells, read so.
    Sorted(Reading),
    /// That of another replica on the same key, which is getting more columns.
    Given(Vec<u32>),
}

/// Writes the columns `slots` of a block, which include `key`, in the order of that column.
pub(crate) fn write_replica(
    mut columns: Columns<'_, '_>,
    summary: &Summary,
    key: u32,
    slots: &[Slot],
    order: Order,
    names: &[String],
) -> Result<Body> {
    let (syntax, rows) = (&summary.syntax, summary.rows);
    let group_rows =
        summary.group_rows.min((rows / 32).next_power_of_two().clamp(16, MOST_GROUP_ROWS));
    let key_cells = columns.get(Slot::Data(key))?.into_owned();
    let order = match order {
        Order::Sorted(reading) => sorted_rows(&key_cells, syntax, reading),
        Order::Given(order) => order,
    };
    let index = order
        .chunks(group_rows as usize)
        .map(|rows| profile_of(&key_cells, rows, syntax))
        .collect();
    let write = |slot, cells: &Cells| match cells {
        Cells::Coded { words, codes } if words.data.len() > LARGEST_DICTIONARY => chunk::write(
            slot,
            &Cells::spelt_out(words, codes, syntax.quote()),
            Some(&order),
            group_rows as usize,
            syntax,
        ),
        _ => chunk::write(slot, cells, Some(&order), group_rows as usize, syntax),
    };
    let mut written = Vec::new();
    for &slot in slots {
        written.push(if slot == Slot::Data(key) {
            write(slot, &key_cells)?
        } else {
            write(slot, &*columns.get(slot)?)?
        });
    }
    written.push(write(
        Slot::Row,
        &Cells::Numbers { values: (0..rows.into()).collect(), notation: Notation::WHOLE },
    )?);
    Ok(container::assemble(
        written,
        Directory { index, ..Directory::new(syntax, rows, group_rows) },
        names,
    )?)
}

/// Writes a block again from one of its replicas that has all of its columns.
pub(crate) fn restore_block(replica: &mut Reader<'_>, summary: &Summary) -> Result<Body> {
    let Summary { syntax, rows, group_rows, .. } = summary;
    let mut order = vec![0; *rows as usize];
    (0..).zip(replica.permutation()?).for_each(|(at, row)| order[row as usize] = at);
    let write = |slot| {
        Ok(chunk::write(slot, &replica.column(slot)?, Some(&order), *group_rows as usize, syntax)?)
    };
    let written = summary.slots().into_iter().map(write).collect::<Result<_>>()?;
    let directory = Directory::new(syntax, *rows, *group_rows);
    Ok(container::assemble(written, directory, &summary.names(&[]))?)
}

impl Reader<'_> {
    /// The number in its block of each row of a replica.
    pub fn permutation(&mut self) -> Result<Vec<u32>> {
        let all = self.filter(0..self.block.groups(), &[])?;
        self.row_numbers(&all)
    }
}

/// The rows by their cell's kind and value, and else in file order.
fn sorted_rows(cells: &Cells, syntax: &Syntax, reading: Reading) -> Vec<u32> {
    match cells {
        Cells::Numbers { values, .. } => {
            let mut keyed: Vec<(i64, u32)> = values.iter().copied().zip(0..).collect();
            keyed.sort_unstable();
            keyed.into_iter().map(|(_, row)| row).collect()
        }
        Cells::Plain(texts) => sorted_texts(texts, syntax, reading),
        // Sort the words, then deal the rows out to them.
        Cells::Coded { words, codes } => {
            let mut next = vec![0u32; words.len()];
            codes.iter().for_each(|&code| next[usize::from(code)] += 1);
            let mut start = 0;
            for word in sorted_texts(words, syntax, reading) {
                start += std::mem::replace(&mut next[word as usize], start);
            }
            let mut order = vec![0; codes.len()];
            for (row, &code) in (0..).zip(codes) {
                order[next[usize::from(code)] as usize] = row;
                next[usize::from(code)] += 1;
            }
            order
        }
    }
}

fn sorted_texts(cells: &Texts, syntax: &Syntax, reading: Reading) -> Vec<u32> {
    /// Eight bytes of a text as a number of the same order.
    fn prefix(text: &[u8], at: usize) -> u64 {
        let (mut bytes, rest) = ([0; 8], text.get(at..).unwrap_or_default());
        let len = rest.len().min(8);
        bytes[..len].copy_from_slice(&rest[..len]);
        u64::from_be_bytes(bytes)
    }
    let (mut texts, mut scratch) = (Texts::default(), Vec::new());
    cells.iter().for_each(|cell| texts.push(syntax.cell_text(cell, &mut scratch)));
    let key = |(text, row)| {
        let (kind, value) = sort_key(text, reading);
        (kind, value.unwrap_or_else(|| prefix(text, 0)), row, value.is_none())
    };
    let mut keyed: Vec<(u8, u64, u32, bool)> = texts.iter().zip(0..).map(key).collect();
    // Each round settles eight more bytes of the texts that are still tied.
    let mut unsettled = vec![(0..keyed.len(), 0)];
    while let Some((range, depth)) = unsettled.pop() {
        let mut start = range.start;
        keyed[range.clone()].sort_unstable_by_key(|&(kind, key, row, _)| {
            u128::from(kind) << 96 | u128::from(key) << 32 | u128::from(row)
        });
        for tied in keyed[range].chunk_by_mut(|a, b| (a.0, a.1) == (b.0, b.1)) {
            if tied.len() > 1
                && tied[0].3
                && tied.iter().any(|entry| texts.get(entry.2 as usize).len() > depth + 8)
            {
                tied.iter_mut()
                    .for_each(|entry| entry.1 = prefix(texts.get(entry.2 as usize), depth + 8));
                unsettled.push((start..start + tied.len(), depth + 8));
            }
            start += tied.len();
        }
    }
    keyed.into_iter().map(|(_, _, row, _)| row).collect()
}

fn profile_of(cells: &Cells, rows: &[u32], syntax: &Syntax) -> Profile {
    let (mut profile, mut scratch, mut last) = (Profile::default(), Vec::new(), None);
    let mut add = |cell| {
        if last.replace(cell) != Some(cell) {
            profile.add(syntax.cell_text(cell, &mut scratch));
        }
    };
    match cells {
        Cells::Coded { words, codes } => {
            rows.iter().for_each(|&row| add(words.get(codes[row as usize].into())))
        }
        Cells::Plain(texts) => rows.iter().for_each(|&row| add(texts.get(row as usize))),
        Cells::Numbers { values, notation } => {
            profile.add_scaled(
                &rows.iter().map(|&row| values[row as usize]).collect::<Vec<_>>(),
                notation.scale,
            );
        }
    }
    profile
}
