//! The cells that are stored as numbers.

use super::texts::Texts;
use crate::text::{parse_scaled, write_scaled};

/// How the numbers of a column are printed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bincode::Encode, bincode::Decode)]
pub(super) struct Notation {
    /// Digits after the point.
    pub scale: u8,
    pub quote: Option<u8>,
}

impl Notation {
    pub const WHOLE: Self = Self { scale: 0, quote: None };

    /// A cell as a number, if some notation prints it back byte for byte.
    #[inline]
    pub fn parse(cell: &[u8], quote: Option<u8>) -> Option<(i64, Self)> {
        let (digits, quote) = match cell {
            [first, inner @ .., last] if Some(*first) == quote && last == first => (inner, quote),
            _ => (cell, None),
        };
        parse_scaled(digits).map(|(value, scale)| (value, Self { scale, quote }))
    }

    /// All the cells as numbers, if one notation prints them back.
    pub fn parse_all(cells: &Texts, quote: Option<u8>) -> Option<(Vec<i64>, Self)> {
        let (_, notation) = Self::parse(cells.iter().next()?, quote)?;
        let value = |cell| {
            Self::parse(cell, quote).filter(|(_, found)| *found == notation).map(|(value, _)| value)
        };
        Some((cells.iter().map(value).collect::<Option<_>>()?, notation))
    }

    #[inline]
    pub fn print(self, value: i64, out: &mut Vec<u8>) {
        out.extend(self.quote);
        write_scaled(value, self.scale, out);
        out.extend(self.quote);
    }
}
