//! Parquet's integer encodings: bit packing, the RLE hybrid, and DELTA_BINARY_PACKED.

use crate::varint::{put_varint, take_varint};

const BLOCK: usize = 128;
const MINIBLOCK: usize = 32;

fn put_signed(value: i64, out: &mut Vec<u8>) {
    put_varint(((value << 1) ^ (value >> 63)) as u64, out);
}

fn take_signed(data: &mut &[u8]) -> i64 {
    let zigzag = take_varint(data);
    (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64)
}

fn width_of(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

/// Packs `values`, then zeros up to `count` values, which is a multiple of 8.
fn pack(values: impl Iterator<Item = u64>, count: usize, width: u32, out: &mut Vec<u8>) {
    let end = out.len() + count / 8 * width as usize;
    let (mut pending, mut bits) = (0u64, 0);
    for value in values {
        pending |= value << bits;
        bits += width;
        if bits >= 64 {
            out.extend_from_slice(&pending.to_le_bytes());
            bits -= 64;
            pending = value.checked_shr(width - bits).unwrap_or(0);
        }
    }
    out.extend_from_slice(&pending.to_le_bytes());
    out.resize(end, 0);
}

#[inline(always)]
fn unpack(data: &[u8], index: usize, width: u32) -> u64 {
    let bit = index * width as usize;
    match data.get(bit / 8..bit / 8 + 8) {
        Some(word) if width <= 56 => {
            u64::from_le_bytes(word.try_into().expect("8 bytes")) >> (bit % 8) & ((1 << width) - 1)
        }
        _ => unpack_slowly(data, bit, width),
    }
}

#[cold]
fn unpack_slowly(data: &[u8], bit: usize, width: u32) -> u64 {
    let word = data[bit / 8..]
        .iter()
        .take(9)
        .rev()
        .fold(0u128, |word, &byte| word << 8 | u128::from(byte));
    (word >> (bit % 8) & ((1 << width) - 1)) as u64
}

/// Writes dictionary codes as one run, so that any of them can be read without the others.
pub(super) fn put_codes(codes: &[u16], out: &mut Vec<u8>) {
    let width = width_of(codes.iter().fold(1, |all, &code| all | u64::from(code)));
    out.push(width as u8);
    if codes.iter().all(|&code| code == codes[0]) {
        put_varint(codes.len() as u64 * 2, out);
        out.extend_from_slice(&codes[0].to_le_bytes()[..width.div_ceil(8) as usize]);
    } else {
        put_varint(codes.len().div_ceil(8) as u64 * 2 + 1, out);
        pack(codes.iter().map(|&code| code.into()), codes.len().next_multiple_of(8), width, out);
    }
}

/// How many of a page's values reach as far as the last of `rows`, which ascend.
pub(super) fn count_for(rows: &[u16]) -> usize {
    rows.last().map_or(0, |&last| usize::from(last) + 1)
}

/// A page that [`put_codes`] wrote.
pub(super) struct Codes<'a> {
    data: &'a [u8],
    width: u32,
    /// 0 when the page repeats one code, else 1.
    step: usize,
}

impl<'a> Codes<'a> {
    pub fn new(page: &'a [u8]) -> Self {
        let mut data = &page[1..];
        let step = take_varint(&mut data) as usize & 1;
        Self { data, width: page[0].into(), step }
    }

    /// The code of all rows, if they share one.
    pub fn constant(&self) -> Option<usize> {
        (self.step == 0).then(|| self.get(0))
    }

    /// `each` of the codes of `rows`, which ascend.
    #[inline(always)]
    pub fn map<T: Copy>(&self, rows: &[u16], each: impl Fn(usize) -> T) -> Vec<T> {
        if let Some(code) = self.constant() {
            return vec![each(code); rows.len()];
        }
        if count_for(rows) > rows.len() {
            return rows.iter().map(|&row| each(self.get(row))).collect();
        }
        self.first(rows.len()).iter().map(|&code| each(code.into())).collect()
    }

    /// The first `count` codes of a page that does not repeat one.
    fn first(&self, count: usize) -> Vec<u16> {
        #[inline(always)]
        fn run(packed: &[u8], width: u32, codes: &mut [u16]) {
            for (eighth, codes) in codes.as_chunks_mut::<8>().0.iter_mut().enumerate() {
                let packed = &packed[eighth * width as usize..];
                match packed.get(..width as usize + 8) {
                    Some(packed) => {
                        for (index, code) in codes.iter_mut().enumerate() {
                            *code = unpack(packed, index, width) as u16;
                        }
                    }
                    None => (0..8).for_each(|index| {
                        codes[index] = unpack_slowly(packed, index * width as usize, width) as u16
                    }),
                }
            }
        }
        let mut codes = vec![0; count.next_multiple_of(8)];
        macro_rules! by_width {
            ($($known:literal)*) => {
                match self.width {
                    $($known => run(self.data, $known, &mut codes),)*
                    width => run(self.data, width, &mut codes),
                }
            };
        }
        by_width!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16);
        codes.truncate(count);
        codes
    }

    #[inline(always)]
    pub fn get(&self, row: u16) -> usize {
        unpack(self.data, usize::from(row) * self.step, self.width) as usize
    }
}

/// Writes at least one value as DELTA_BINARY_PACKED.
pub(super) fn put_deltas(values: &[i64], out: &mut Vec<u8>) {
    for number in [BLOCK, BLOCK / MINIBLOCK, values.len()] {
        put_varint(number as u64, out);
    }
    put_signed(values[0], out);
    let deltas: Vec<i64> = values.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])).collect();
    for block in deltas.chunks(BLOCK) {
        let least = *block.iter().min().expect("a chunk is not empty");
        put_signed(least, out);
        let widths = out.len();
        out.extend_from_slice(&[0; BLOCK / MINIBLOCK]);
        for (index, miniblock) in block.chunks(MINIBLOCK).enumerate() {
            let above = miniblock.iter().map(|delta| delta.wrapping_sub(least) as u64);
            let width = width_of(above.clone().fold(0, |all, value| all | value));
            out[widths + index] = width as u8;
            pack(above, MINIBLOCK, width, out);
        }
    }
}

/// Takes what [`put_deltas`] wrote off the front of `data`, and gives `sink` at least the first
/// `wanted` values, a few at a time.
pub(super) fn take_deltas(data: &mut &[u8], wanted: usize, mut sink: impl FnMut(&[i64])) {
    let [_, _, count] = [(); 3].map(|()| take_varint(data) as usize);
    let (mut values, mut done) = ([take_signed(data); MINIBLOCK], 1);
    sink(&values[..1]);
    for _ in 0..(count - 1).div_ceil(BLOCK) {
        let least = take_signed(data);
        let (widths, mut packed) = data.split_at(BLOCK / MINIBLOCK);
        for &width in widths {
            if done < wanted.min(count) {
                add_deltas(packed, width.into(), least, &mut values);
                sink(&values[..MINIBLOCK.min(count - done)]);
                done += MINIBLOCK;
            }
            packed = &packed[usize::from(width) * MINIBLOCK / 8..];
        }
        *data = packed;
    }
}

/// Replaces one miniblock's values with the next one's.
fn add_deltas(packed: &[u8], width: u32, least: i64, values: &mut [i64; MINIBLOCK]) {
    #[inline(always)]
    fn run(packed: &[u8], width: u32, least: i64, values: &mut [i64; MINIBLOCK]) {
        let mut value = values[MINIBLOCK - 1];
        // Eight values take whole bytes, so with a known width every shift in them is a constant.
        for (eighth, values) in values.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let packed = &packed[eighth * width as usize..];
            let packed = packed.get(..width as usize + 8).unwrap_or(packed);
            for (index, slot) in values.iter_mut().enumerate() {
                value = value.wrapping_add(least.wrapping_add(unpack(packed, index, width) as i64));
                *slot = value;
            }
        }
    }
    macro_rules! by_width {
        ($($known:literal)*) => {
            match width {
                $($known if packed.len() >= $known * 4 + 8 => run(&packed[..$known * 4 + 8], $known, least, values),)*
                _ => run(packed, width, least, values),
            }
        };
    }
    by_width!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deltas_of_every_width_and_count_come_back() {
        let mut random = fastrand::Rng::with_seed(1);
        for width in 0..=64 {
            for count in [1, 2, 32, 33, 129, 130, 1000] {
                let values: Vec<i64> = (0..count)
                    .map(|_| random.u64(..).checked_shr(64 - width).unwrap_or(0) as i64)
                    .collect();
                let mut page = Vec::new();
                put_deltas(&values, &mut page);
                page.push(7);
                let mut rest = &page[..];
                let mut read = Vec::new();
                take_deltas(&mut rest, count, |more| read.extend_from_slice(more));
                assert_eq!(read, values);
                assert_eq!(rest, [7]);
            }
        }
    }

    #[test]
    fn codes_come_back_one_at_a_time() {
        for codes in [vec![0], vec![300; 9], vec![0, 1, 0], (0..1000).map(|row| row * 65).collect()]
        {
            let mut page = Vec::new();
            put_codes(&codes, &mut page);
            let read: Vec<u16> =
                (0..codes.len()).map(|row| Codes::new(&page).get(row as u16) as u16).collect();
            assert_eq!(read, codes);
        }
    }

    #[test]
    fn codes_of_every_width_come_back_together() {
        let mut random = fastrand::Rng::with_seed(1);
        for (width, count) in (0..=16).flat_map(|width| [(width, 7), (width, 64), (width, 1001)]) {
            let codes: Vec<u16> = (0..count).map(|_| random.u32(..1 << width) as u16).collect();
            let mut page = Vec::new();
            put_codes(&codes, &mut page);
            for rows in [0..count, 0..3, 2..count] {
                let expected = &codes[rows.start.into()..rows.end.into()];
                assert_eq!(
                    Codes::new(&page).map(&Vec::from_iter(rows), |code| code as u16),
                    expected
                );
            }
        }
    }
}
