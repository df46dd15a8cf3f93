//! Finds the delimiters and line ends outside quotes, 64 bytes at a time.
//!
//! This is only right for text that quotes by the book. The scanner checks that as it goes and
//! stops at the first byte that is not, which leaves that record to the parser in `delimited`.

use wide::u8x16;

use super::syntax::{Dialect, Escape};

pub(super) const CHUNK: usize = 64;

/// One bit for each byte of a chunk, the first byte lowest.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Marks {
    /// Delimiters, CRs and LFs outside quotes. The end of the text counts as an LF.
    pub borders: u64,
    /// Every CR and LF.
    pub line_ends: u64,
    /// The marks stop early, and the scanner must not go on.
    pub stuck: bool,
}

pub(super) struct Scanner {
    delimiter: u8x16,
    quote: u8x16,
    has_quote: bool,
    doubles: bool,
    /// All ones while a quote is open.
    inside: u64,
    /// Whether the byte before the chunk was a border (1 or 0).
    after_border: u64,
    /// Whether it was a closing quote (1 or 0).
    after_close: u64,
}

impl Scanner {
    /// A scanner for text that starts at a record border.
    pub(super) fn new(dialect: Dialect) -> Self {
        Self {
            delimiter: u8x16::splat(dialect.delimiter.unwrap_or(b'\n')),
            quote: u8x16::splat(dialect.quote.unwrap_or(0)),
            has_quote: dialect.quote.is_some(),
            doubles: dialect.escape == Escape::Doubled,
            inside: 0,
            after_border: 1,
            after_close: 0,
        }
    }

    /// Starts again at a record border.
    pub(super) fn restart(&mut self) {
        (self.inside, self.after_border, self.after_close) = (0, 1, 0);
    }

    /// The marks of the chunk at `at`, which follows the chunk scanned last.
    #[inline(always)]
    pub(super) fn scan(&mut self, text: &[u8], at: usize) -> Marks {
        let rest = text.get(at..).unwrap_or_default();
        let (lanes, last) = match rest.first_chunk() {
            Some(chunk) => (lanes(chunk), false),
            None => (lanes(&padded(rest)), true),
        };
        let line_ends = mask(&lanes, |lane| {
            lane.simd_eq(u8x16::splat(b'\n')) | lane.simd_eq(u8x16::splat(b'\r'))
        });
        let borders = line_ends | mask(&lanes, |lane| lane.simd_eq(self.delimiter));
        let quotes = if self.has_quote { mask(&lanes, |lane| lane.simd_eq(self.quote)) } else { 0 };
        if quotes | self.inside | self.after_close == 0 {
            self.after_border = borders >> 63;
            return Marks { borders, line_ends, stuck: last };
        }
        let backslashes = mask(&lanes, |lane| lane.simd_eq(u8x16::splat(b'\\')));
        let escaped = (backslashes << 1) | u64::from(text.get(at.wrapping_sub(1)) == Some(&b'\\'));
        let (outside, odd) = self.follow_quotes(quotes, borders);
        let odd = odd | (quotes & escaped);
        let before_odd = odd.wrapping_sub(1) & !odd;
        Marks { borders: borders & outside & before_odd, line_ends, stuck: last || odd != 0 }
    }

    /// The bytes outside quotes, and the bytes at which the quoting is not by the book.
    #[inline(always)]
    fn follow_quotes(&mut self, quotes: u64, borders: u64) -> (u64, u64) {
        let inside = prefix_xor(quotes) ^ self.inside;
        let (opens, closes) = (quotes & inside, quotes & !inside);
        let after_border = (borders << 1) | self.after_border;
        let after_close = (closes << 1) | self.after_close;
        let doubled = if self.doubles { opens & after_close } else { 0 };
        self.inside = ((inside as i64) >> 63) as u64;
        self.after_border = borders >> 63;
        self.after_close = closes >> 63;
        (!inside, ((opens & !after_border) | (after_close & !borders)) & !doubled)
    }
}

#[cold]
fn padded(rest: &[u8]) -> [u8; CHUNK] {
    let mut chunk = [b'a'; CHUNK];
    chunk[..rest.len()].copy_from_slice(rest);
    chunk[rest.len()] = b'\n';
    chunk
}

#[inline(always)]
fn lanes(chunk: &[u8; CHUNK]) -> [u8x16; 4] {
    let (parts, _) = chunk.as_chunks::<16>();
    [u8x16::from(parts[0]), u8x16::from(parts[1]), u8x16::from(parts[2]), u8x16::from(parts[3])]
}

#[inline(always)]
fn mask(lanes: &[u8x16; 4], test: impl Fn(u8x16) -> u8x16) -> u64 {
    let bits = |index: usize| u64::from(test(lanes[index]).to_bitmask()) << (16 * index);
    bits(0) | bits(1) | bits(2) | bits(3)
}

/// Each bit becomes the parity of the bits up to and including it.
#[inline(always)]
fn prefix_xor(bits: u64) -> u64 {
    [1, 2, 4, 8, 16, 32].iter().fold(bits, |bits, shift| bits ^ (bits << shift))
}
