//! A page as it is read: single cells out of it, and tests on them.

use std::cell::RefCell;
use std::sync::Arc;

use bytes::Bytes;

use super::bits::{Codes, count_for, take_deltas};
use super::cells::Cells;
use super::digits::print_all;
use super::directory::{Codec, Values, Wrap};
use super::gathered::Gathered;
use super::texts::{SLACK, Texts};
use crate::{Error, Result, lz4};

impl Codec {
    /// Unpacks `raw_len` bytes. Only LZ4 can stop before the end of the page.
    pub(super) fn decompress(self, body: Bytes, raw_len: u32) -> Result<Bytes> {
        thread_local!(static ZSTD: RefCell<zstd::bulk::Decompressor<'static>> = RefCell::default());
        match self {
            Self::None => Ok(body),
            Self::Lz4 => lz4::unpack(&body, raw_len as usize).map(Bytes::from),
            Self::Zstd => ZSTD
                .with_borrow_mut(|zstd| zstd.decompress(&body, raw_len as usize))
                .map(Bytes::from)
                .map_err(|error| Error::damaged(format!("a page cannot be unpacked: {error}"))),
        }
    }
}

/// A column's distinct cells.
pub(crate) struct Dictionary {
    data: Bytes,
    offsets: Vec<u32>,
}

impl Dictionary {
    pub(super) fn new(mut page: &[u8], values: Values) -> Self {
        let mut words = Texts::default();
        match values {
            Values::Numbers(notation) => {
                for number in page.as_chunks().0 {
                    notation.print(i64::from_le_bytes(*number), &mut words.data);
                    words.end();
                }
            }
            Values::Texts(wrap) => {
                words.data.reserve(page.len() + SLACK);
                while let Some((len, rest)) = page.split_first_chunk() {
                    let word;
                    (word, page) = rest.split_at(u32::from_le_bytes(*len) as usize);
                    wrap.restore(word, &mut words.data);
                    words.end();
                }
            }
        }
        words.data.extend_from_slice(&[0; SLACK]);
        Self { data: words.data.into(), offsets: words.offsets }
    }

    pub(super) fn weight(&self) -> usize {
        100 + self.data.len() + self.offsets.len() * 4
    }

    #[inline]
    fn span(&self, code: usize) -> (u32, u32) {
        (self.offsets[code], self.offsets[code + 1])
    }

    pub(super) fn words(&self) -> Texts {
        Texts { data: self.data[..self.data.len() - SLACK].to_vec(), offsets: self.offsets.clone() }
    }
}

/// A test on cells.
pub(super) trait Judge {
    fn cell(&mut self, cell: &[u8]) -> bool;
    /// For each byte, whether a cell that starts with it, inside any quotes, may pass.
    fn sieve(&mut self) -> &[bool; 256];
    fn number(&mut self, value: i64, scale: u8) -> bool;
}

/// An unpacked page. Rows count from its first, and are given in ascending order.
pub(super) struct Page {
    pub body: Bytes,
    pub values: Values,
    pub dictionary: Option<Arc<Dictionary>>,
}

impl Page {
    /// The numbers of a page without a dictionary, at least as far as the last of `rows`.
    pub fn numbers(&self, rows: &[u16]) -> Vec<i64> {
        let mut numbers = Vec::with_capacity(count_for(rows) + 64);
        take_deltas(&mut &self.body[..], count_for(rows), |more| numbers.extend_from_slice(more));
        numbers
    }

    /// Where each text starts in the body, at least as far as the end of the last of `rows`.
    fn offsets(&self, rows: &[u16]) -> Vec<u32> {
        let (mut rest, mut offsets) = (&self.body[..], Vec::with_capacity(count_for(rows) + 64));
        let mut end = 0;
        offsets.push(0);
        take_deltas(&mut rest, count_for(rows), |lengths| {
            offsets.extend(lengths.iter().map(|&len| {
                end += len as u32;
                end
            }));
        });
        let start = (self.body.len() - rest.len()) as u32;
        offsets.iter_mut().for_each(|offset| *offset += start);
        offsets
    }

    pub fn gather(&self, rows: &[u16]) -> Gathered {
        if let Some(dictionary) = &self.dictionary {
            let spans = Codes::new(&self.body).map(rows, |code| dictionary.span(code));
            return Gathered { data: dictionary.data.clone(), spans };
        }
        match self.values {
            Values::Numbers(notation) => {
                let mut numbers = self.numbers(rows);
                if count_for(rows) > rows.len() {
                    numbers = rows.iter().map(|&row| numbers[usize::from(row)]).collect();
                }
                print_all(&numbers[..rows.len()], notation)
            }
            Values::Texts(Wrap::Bare) => {
                let offsets = self.offsets(rows);
                let spans = if count_for(rows) == rows.len() {
                    offsets.iter().copied().zip(offsets[1..=rows.len()].iter().copied()).collect()
                } else {
                    let span = |row: usize| (offsets[row], offsets[row + 1]);
                    rows.iter().map(|&row| span(row.into())).collect()
                };
                Gathered { data: self.body.clone(), spans }
            }
            Values::Texts(wrap) => {
                let offsets = self.offsets(rows);
                let size = (self.body.len() / offsets.len() + 2) * rows.len();
                Gathered::printed(rows, size, |&row, out| {
                    let row = usize::from(row);
                    wrap.restore(&self.body[offsets[row] as usize..offsets[row + 1] as usize], out)
                })
            }
        }
    }

    /// Keeps the rows that `judge` accepts. `verdicts` remembers its answers for the dictionary.
    pub fn keep(
        &self,
        rows: &mut Vec<u16>,
        judge: &mut impl Judge,
        verdicts: &mut Vec<Option<bool>>,
    ) {
        match (&self.dictionary, self.values) {
            (Some(dictionary), _) => {
                verdicts.resize(dictionary.offsets.len(), None);
                let codes = Codes::new(&self.body);
                let mut verdict = |code: usize| {
                    *verdicts[code].get_or_insert_with(|| {
                        let (start, end) = dictionary.span(code);
                        judge.cell(&dictionary.data[start as usize..end as usize])
                    })
                };
                match codes.constant() {
                    Some(code) if verdict(code) => {}
                    Some(_) => rows.clear(),
                    None => retain(rows, |row| verdict(codes.get(row))),
                }
            }
            (None, Values::Numbers(notation)) => {
                let numbers = self.numbers(rows);
                retain(rows, |row| judge.number(numbers[usize::from(row)], notation.scale));
            }
            (None, Values::Texts(wrap)) => {
                let (offsets, body, sieve) = (self.offsets(rows), &self.body[..], judge.sieve());
                let span = |row: u16| {
                    offsets[usize::from(row)] as usize..offsets[usize::from(row) + 1] as usize
                };
                retain(rows, |row| {
                    span(row).is_empty()
                        | sieve[usize::from(*body.get(span(row).start).unwrap_or(&0))]
                });
                let mut cell = Vec::new();
                retain(rows, |row| {
                    if wrap == Wrap::Bare {
                        return judge.cell(&body[span(row)]);
                    }
                    cell.clear();
                    wrap.restore(&body[span(row)], &mut cell);
                    judge.cell(&cell)
                });
            }
        }
    }

    /// Adds the cells of `rows` to a column of the page's own shape.
    pub fn append_to(&self, cells: &mut Cells, rows: &[u16]) {
        match cells {
            Cells::Coded { codes, .. } => {
                codes.extend(Codes::new(&self.body).map(rows, |code| code as u16));
            }
            Cells::Numbers { values, .. } => values.extend_from_slice(&self.numbers(rows)),
            Cells::Plain(texts) => {
                let page = self.gather(rows);
                let (start, end) = (page.spans[0].0, page.spans[rows.len() - 1].1);
                let base = texts.data.len() as u32;
                texts.data.extend_from_slice(&page.data[start as usize..end as usize]);
                texts.offsets.extend(page.spans.iter().map(|(_, end)| base + (end - start)));
            }
        }
    }
}

/// `Vec::retain` with no branch on the verdict.
#[inline(always)]
fn retain(rows: &mut Vec<u16>, mut keep: impl FnMut(u16) -> bool) {
    let (all, mut kept) = (&mut rows[..], 0);
    for index in 0..all.len() {
        let row = all[index];
        all[kept] = row;
        kept += usize::from(keep(row));
    }
    rows.truncate(kept);
}
