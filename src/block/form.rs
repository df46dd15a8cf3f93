//! A row's form: everything in its bytes that is not a cell.
//!
//! The first byte holds the line end and two flags. A regular row goes on with its number of cells.
//! Any other is a template: glue, then a column and more glue for each cell. Numbers are varints,
//! and glue is its length and its bytes.

use crate::text::{LineEnd, Record};
use crate::varint::{put_varint, take_varint};

const LINE_ENDS: [LineEnd; 4] = [LineEnd::None, LineEnd::Lf, LineEnd::CrLf, LineEnd::Cr];
const REGULAR: u8 = 4;
const BLANK: u8 = 8;

fn put_flags(record: &Record, regular: bool, out: &mut Vec<u8>) {
    let line_end =
        LINE_ENDS.iter().position(|end| *end == record.line_end).expect("every line end is listed");
    out.push(
        line_end as u8 | if regular { REGULAR } else { 0 } | if record.blank { BLANK } else { 0 },
    );
}

/// Writes the form of a row whose cells are the block's first columns, with delimiters between.
pub(super) fn put_regular(record: &Record, out: &mut Vec<u8>) {
    put_flags(record, true, out);
    put_varint(record.cells.len() as u64, out);
}

/// Writes the form of any row. `cells` gives the column, start and end of those that are stored.
pub(super) fn put_template(
    record: &Record,
    text: &[u8],
    cells: &[(usize, usize, usize)],
    out: &mut Vec<u8>,
) {
    let put_glue = |glue: &[u8], out: &mut Vec<u8>| {
        put_varint(glue.len() as u64, out);
        out.extend_from_slice(glue);
    };
    put_flags(record, false, out);
    let mut at = record.start;
    for &(column, start, end) in cells {
        put_glue(&text[at..start], out);
        put_varint(column as u64, out);
        at = end;
    }
    put_glue(&text[at..record.end], out);
}

/// A stored form.
#[derive(Clone, Copy)]
pub(super) struct Form<'a>(pub &'a [u8]);

impl<'a> Form<'a> {
    pub fn line_end(self) -> LineEnd {
        LINE_ENDS[usize::from(self.0[0] & 3)]
    }

    pub fn is_blank(self) -> bool {
        self.0[0] & BLANK != 0
    }

    /// The number of cells of a regular row.
    #[inline]
    pub fn regular(self) -> Option<usize> {
        (self.0[0] & REGULAR != 0).then(|| take_varint(&mut &self.0[1..]) as usize)
    }

    /// A template's runs of glue, each but the last with the column that follows it.
    pub fn template(self) -> impl Iterator<Item = (&'a [u8], Option<usize>)> {
        let mut rest = &self.0[1..];
        std::iter::from_fn(move || {
            rest.first()?;
            let len = take_varint(&mut rest) as usize;
            let glue = rest.split_off(..len)?;
            Some((glue, (!rest.is_empty()).then(|| take_varint(&mut rest) as usize)))
        })
    }
}
