//! A whole column in memory, in the most compact of three shapes that gives its bytes back.

use std::hash::BuildHasher;
use std::mem;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::text::{Profile, Syntax, parse_scaled, write_scaled};

const MOST_WORDS: usize = 1 << 16;
const MOST_WORD_BYTES: usize = 1 << 20;

/// Byte strings, end to end.
#[derive(Clone)]
pub(super) struct Texts {
    pub data: Vec<u8>,
    /// One more than there are strings.
    pub offsets: Vec<u32>,
}

impl Default for Texts {
    fn default() -> Self {
        Self { data: Vec::new(), offsets: vec![0] }
    }
}

impl Texts {
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.data[self.offsets[index] as usize..self.offsets[index + 1] as usize]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.offsets.windows(2).map(|ends| &self.data[ends[0] as usize..ends[1] as usize])
    }

    #[inline]
    pub fn push(&mut self, text: &[u8]) {
        self.data.extend_from_slice(text);
        self.end();
    }

    /// Ends a string that was written to `data`.
    #[inline]
    pub fn end(&mut self) {
        self.offsets.push(self.data.len() as u32);
    }
}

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
    fn parse(cell: &[u8], quote: Option<u8>) -> Option<(i64, Self)> {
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

/// A column's cells as they stand in the text, quotes included.
#[derive(Clone)]
pub(super) enum Cells {
    Coded { words: Texts, codes: Vec<u16> },
    Numbers { values: Vec<i64>, notation: Notation },
    Plain(Texts),
}

impl Cells {
    pub fn len(&self) -> usize {
        match self {
            Self::Coded { codes, .. } => codes.len(),
            Self::Numbers { values, .. } => values.len(),
            Self::Plain(texts) => texts.len(),
        }
    }

    /// About how many bytes the column's pages take before compression.
    pub fn page_bytes(&self) -> usize {
        match self {
            Self::Coded { codes, .. } => codes.len(),
            Self::Numbers { values, .. } => values.len() * 4,
            Self::Plain(texts) => texts.data.len(),
        }
    }

    /// The same cells with no dictionary.
    pub fn spelt_out(words: &Texts, codes: &[u16], quote: Option<u8>) -> Self {
        if let Some((numbers, notation)) = Notation::parse_all(words, quote) {
            return Self::Numbers {
                values: codes.iter().map(|&code| numbers[usize::from(code)]).collect(),
                notation,
            };
        }
        let mut texts = Texts::default();
        codes.iter().for_each(|&code| texts.push(words.get(code.into())));
        Self::Plain(texts)
    }

    pub fn profile(&self, syntax: &Syntax) -> Profile {
        let (mut profile, mut scratch) = (Profile::default(), Vec::new());
        match self {
            Self::Numbers { values, notation } => profile.add_scaled(values, notation.scale),
            Self::Coded { words: texts, .. } | Self::Plain(texts) => {
                texts.iter().for_each(|cell| profile.add(syntax.cell_text(cell, &mut scratch)));
            }
        }
        profile
    }
}

/// Collects a column. It keeps a dictionary while that is small, then numbers while they fit.
pub(super) struct Builder {
    cells: Cells,
    table: HashTable<u16>,
    hasher: RandomState,
    quote: Option<u8>,
}

impl Builder {
    pub fn new(quote: Option<u8>) -> Self {
        let cells = Cells::Coded { words: Texts::default(), codes: Vec::new() };
        Self { cells, table: HashTable::new(), hasher: RandomState::default(), quote }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    #[inline]
    pub fn push(&mut self, cell: &[u8]) {
        match &mut self.cells {
            Cells::Coded { words, codes } => {
                let hash = self.hasher.hash_one(cell);
                match self.table.find(hash, |&code| words.get(code.into()) == cell) {
                    Some(&code) => codes.push(code),
                    None => self.push_new_word(hash, cell),
                }
            }
            Cells::Numbers { values, notation } => match Notation::parse(cell, self.quote) {
                Some((value, found)) if found == *notation => values.push(value),
                _ => self.give_up_numbers(cell),
            },
            Cells::Plain(texts) => texts.push(cell),
        }
    }

    #[inline(never)]
    fn push_new_word(&mut self, hash: u64, cell: &[u8]) {
        let Cells::Coded { words, codes } = &mut self.cells else {
            unreachable!("only a dictionary has words")
        };
        if words.len() == MOST_WORDS || words.data.len() + cell.len() > MOST_WORD_BYTES {
            self.cells = Cells::spelt_out(words, codes, self.quote);
            self.table = HashTable::new();
            return self.push(cell);
        }
        let code = words.len() as u16;
        words.push(cell);
        codes.push(code);
        self.table.insert_unique(hash, code, |&code| self.hasher.hash_one(words.get(code.into())));
    }

    #[cold]
    fn give_up_numbers(&mut self, cell: &[u8]) {
        let mut texts = Texts::default();
        if let Cells::Numbers { values, notation } =
            mem::replace(&mut self.cells, Cells::Plain(Texts::default()))
        {
            for value in values {
                notation.print(value, &mut texts.data);
                texts.end();
            }
        }
        texts.push(cell);
        self.cells = Cells::Plain(texts);
    }

    pub fn finish(self) -> Cells {
        match self.cells {
            Cells::Coded { words, codes } if words.len() > codes.len() / 2 => {
                Cells::spelt_out(&words, &codes, self.quote)
            }
            cells => cells,
        }
    }
}
