//! A whole column in memory, in the most compact of three shapes that gives its bytes back.

use std::mem;

use super::digits::parse_short;
use super::notation::Notation;
use super::texts::{SLACK, Texts, append_all};
use super::words::WordTable;
use crate::text::{Profile, Syntax};

const MOST_WORDS: usize = 1 << 16;
const MOST_WORD_BYTES: usize = 1 << 20;

/// A column that reaches this many words with under 2% of repeats has too many for a dictionary.
const EARLY_WORDS: usize = 4096;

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
                    let slowly = || {
                        Notation::parse(&text[start..end], self.quote)
                            .filter(|(_, found)| found == notation)
                            .map(|(value, _)| value)
                    };
                    match parse_short(text, start, end, *notation).or_else(slowly) {
                        Some(value) => values.push(value),
                        None => return Some(index),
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
