//! A whole column in memory, in the most compact of three shapes that gives its bytes back.

use std::mem;

use super::words::WordTable;
use crate::text::{Profile, Syntax, parse_scaled, write_scaled};

const MOST_WORDS: usize = 1 << 16;
const MOST_WORD_BYTES: usize = 1 << 20;

/// A column that reaches this many words with under 2% of repeats has too many for a dictionary.
const EARLY_WORDS: usize = 4096;

/// Spare bytes behind cells, so that [`append`] need not stop exactly at the end of the last.
pub(super) const SLACK: usize = 64;

/// Appends `from[start..end]`. Moving a fixed number of bytes and taking some back is much faster
/// for short cells than a call that moves just enough.
#[inline(always)]
pub(super) fn append(out: &mut Vec<u8>, from: &[u8], start: usize, end: usize) {
    let (len, after) = (end - start, out.len() + (end - start));
    match from[start..].first_chunk::<SLACK>() {
        Some(padded) if len <= 16 => out.extend_from_slice(&padded[..16]),
        Some(padded) if len <= SLACK => out.extend_from_slice(padded),
        _ => out.extend_from_slice(&from[start..end]),
    }
    out.truncate(after);
}

/// Appends each of `spans` of `from`. With no branch on the length of a short one, the processor
/// can fetch many from far apart at once.
#[inline(always)]
pub(super) fn append_all(
    out: &mut Vec<u8>,
    from: &[u8],
    spans: impl Iterator<Item = (usize, usize)> + Clone,
) {
    #[inline(always)]
    fn copy<const MOVE: usize>(
        to: &mut [u8],
        from: &[u8],
        spans: impl Iterator<Item = (usize, usize)>,
    ) {
        let mut at = 0;
        for (start, end) in spans {
            match from.get(start..start + MOVE) {
                Some(padded) if end - start <= MOVE => to[at..at + MOVE].copy_from_slice(padded),
                _ => copy_exactly(&from[start..end], &mut to[at..]),
            }
            at += end - start;
        }
    }
    let lengths = spans.clone().map(|(start, end)| end - start);
    let (size, longest) =
        lengths.fold((0, 0), |(size, longest), len| (size + len, len.max(longest)));
    let first = out.len();
    out.resize(first + size + SLACK, 0);
    if longest <= 16 {
        copy::<16>(&mut out[first..], from, spans);
    } else {
        copy::<SLACK>(&mut out[first..], from, spans);
    }
    out.truncate(first + size);
}

/// Not inlined, or the compiler would merge a move of fixed size with it.
#[inline(never)]
pub(super) fn copy_exactly(cell: &[u8], to: &mut [u8]) {
    to[..cell.len()].copy_from_slice(cell);
}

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
    table: WordTable,
    quote: Option<u8>,
}

impl Builder {
    pub fn new(quote: Option<u8>) -> Self {
        let cells = Cells::Coded { words: Texts::default(), codes: Vec::new() };
        Self { cells, table: WordTable::default(), quote }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn push(&mut self, cell: &[u8]) {
        self.extend(cell, &[(0, cell.len() as u32)]);
    }

    /// Adds the cells at `spans` of `text`.
    pub fn extend(&mut self, text: &[u8], mut spans: &[(u32, u32)]) {
        while let Some(odd) = self.extend_while_usual(text, spans) {
            let (start, end) = (spans[odd].0 as usize, spans[odd].1 as usize);
            match self.cells {
                Cells::Coded { .. } => self.push_new_word(&text[start..end]),
                _ => self.give_up_numbers(&text[start..end]),
            }
            spans = &spans[odd + 1..];
        }
    }

    /// Adds cells up to the first that is a new word or no number, and returns its place.
    fn extend_while_usual(&mut self, text: &[u8], spans: &[(u32, u32)]) -> Option<usize> {
        let spans = spans.iter().map(|&(start, end)| (start as usize, end as usize));
        match &mut self.cells {
            Cells::Coded { words, codes } => {
                for (index, (start, end)) in spans.enumerate() {
                    match self.table.find(
                        self.table.key(text, start, end),
                        &text[start..end],
                        words,
                    ) {
                        Some(code) => codes.push(code),
                        None => return Some(index),
                    }
                }
            }
            Cells::Numbers { values, notation } => {
                for (index, (start, end)) in spans.enumerate() {
                    match Notation::parse(&text[start..end], self.quote) {
                        Some((value, found)) if found == *notation => values.push(value),
                        _ => return Some(index),
                    }
                }
            }
            Cells::Plain(texts) => {
                let mut at = texts.data.len();
                texts.offsets.extend(spans.clone().map(|(start, end)| {
                    at += end - start;
                    at as u32
                }));
                append_all(&mut texts.data, text, spans);
            }
        }
        None
    }

    /// Repeats the last cell.
    pub fn repeat(&mut self, cell: &[u8], times: usize) {
        match &mut self.cells {
            Cells::Coded { codes, .. } => codes.resize(codes.len() + times, codes[codes.len() - 1]),
            _ => (0..times).for_each(|_| self.push(cell)),
        }
    }

    /// Makes room for the column to grow by `factor`, so that it is not copied as it does.
    pub fn reserve(&mut self, factor: f64) {
        let more = |len: usize| (len as f64 * factor) as usize;
        match &mut self.cells {
            Cells::Coded { codes, .. } => codes.reserve(more(codes.len())),
            Cells::Numbers { values, .. } => values.reserve(more(values.len())),
            Cells::Plain(Texts { data, offsets }) => {
                data.reserve(more(data.len()) + SLACK);
                offsets.reserve(more(offsets.len()));
            }
        }
    }

    fn push_new_word(&mut self, cell: &[u8]) {
        let Cells::Coded { words, codes } = &mut self.cells else {
            unreachable!("only a dictionary has words")
        };
        let is_hopeless =
            words.len() == EARLY_WORDS && codes.len() < EARLY_WORDS + EARLY_WORDS / 50;
        if is_hopeless
            || words.len() == MOST_WORDS
            || words.data.len() + cell.len() > MOST_WORD_BYTES
        {
            self.cells = Cells::spelt_out(words, codes, self.quote);
            self.table = WordTable::default();
            return self.push(cell);
        }
        codes.push(words.len() as u16);
        words.push(cell);
        self.table.insert(self.table.key(cell, 0, cell.len()));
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
