//! Numbers to text and back, many digits at a time, with no branch on a number's length or sign.

use super::gathered::Gathered;
use super::notation::Notation;
use super::texts::SLACK;

const DIGITS: usize = 16;

/// Where the digits start in a slot: behind room for a quote and a sign.
const FIRST: usize = 2;

/// The distance between slots, which leaves room for a point and a quote.
const SLOT: usize = FIRST + DIGITS + 2;

const ZEROS: u128 = u128::from_le_bytes([b'0'; DIGITS]);
const EIGHT: u64 = 100_000_000;

/// The digits of each number below 10,000, one in each byte, the first lowest.
static FOURS: [u32; 10_000] = {
    let (mut fours, mut value) = ([0; 10_000], 0);
    while value < 10_000 {
        fours[value as usize] =
            (value / 1000) | (value / 100 % 10) << 8 | (value / 10 % 10) << 16 | (value % 10) << 24;
        value += 1;
    }
    fours
};

/// The same for a number below [`EIGHT`].
#[inline(always)]
fn eight_digits(value: u64) -> u64 {
    let (high, low) = (value as u32 / 10_000, value as u32 % 10_000);
    u64::from(FOURS[high as usize]) | u64::from(FOURS[low as usize]) << 32
}

/// The number that [`eight_digits`] came from.
#[inline(always)]
fn value_of(digits: u64) -> u64 {
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// The value for which `notation` prints `text[start..end]`. None also for a cell that is long or
/// near the start of `text`.
#[inline(always)]
pub(super) fn parse_short(
    text: &[u8],
    start: usize,
    end: usize,
    notation: Notation,
) -> Option<i64> {
    /// By count: a mask of that many last bytes.
    static LAST: [u128; DIGITS + 1] = {
        let (mut masks, mut count) = ([0; DIGITS + 1], 1);
        while count <= DIGITS {
            masks[count] = u128::MAX << (8 * (DIGITS - count));
            count += 1;
        }
        masks
    };
    const ONES: u128 = u128::from_le_bytes([1; DIGITS]);
    let (start, end) = match (notation.quote, &text[start..end]) {
        (None, _) => (start, end),
        (Some(quote), &[open, .., close]) if open == quote && close == quote => {
            (start + 1, end - 1)
        }
        _ => return None,
    };
    let (scale, negative) = (usize::from(notation.scale), *text[start..end].first()? == b'-');
    let first = start + usize::from(negative);
    let whole = (end - first).checked_sub(scale + usize::from(scale > 0))?;
    let mut digits =
        (u128::from_le_bytes(*text[..end].last_chunk()?) ^ ZEROS) & LAST.get(end - first)?;
    let mut is_sound = (whole == 1) | (whole > 1) & (*text.get(first)? != b'0');
    if scale > 0 {
        is_sound &= text[first + whole] == b'.';
        digits = digits & LAST[scale] | (digits & !LAST[scale + 1]) << 8;
    }
    is_sound &= (digits | digits.wrapping_add(ONES * 6)) & (ONES * 0xf0) == 0;
    let value = value_of(digits as u64)
        .wrapping_mul(EIGHT)
        .wrapping_add(value_of((digits >> 64) as u64)) as i64;
    (is_sound & !(negative & (value == 0))).then_some(if negative {
        value.wrapping_neg()
    } else {
        value
    })
}

/// What [`Notation::print`] gives for each of `values`.
pub(super) fn print_all(values: &[i64], notation: Notation) -> Gathered {
    let bound = values.iter().fold(0, |all, value| all | value.unsigned_abs());
    if bound >= EIGHT * EIGHT || usize::from(notation.scale) >= DIGITS {
        let print = |value: &i64, out: &mut Vec<u8>| notation.print(*value, out);
        Gathered::printed(values, values.len() * SLOT, print)
    } else if bound < EIGHT {
        print_with(values, notation, |value| u128::from(eight_digits(value)) << 64)
    } else {
        print_with(values, notation, |value| {
            u128::from(eight_digits(value / EIGHT)) | u128::from(eight_digits(value % EIGHT)) << 64
        })
    }
}

/// Each number is printed with leading zeros into a slot, and its span leaves them out.
#[inline(always)]
fn print_with(values: &[i64], notation: Notation, digits_of: impl Fn(u64) -> u128) -> Gathered {
    let scale = usize::from(notation.scale) % DIGITS;
    let (point, end) = (FIRST + DIGITS - scale, FIRST + DIGITS + usize::from(scale > 0));
    // The digit in front of the point is printed even if it is zero.
    let units = 1u128 << (8 * (DIGITS - 1 - scale));
    let mut data = vec![0; values.len() * SLOT + SLACK];
    let mut spans = vec![(0, 0); values.len()];
    for (index, (value, span)) in values.iter().zip(&mut spans).enumerate() {
        let slot: &mut [u8; 2 * SLOT] = data[index * SLOT..].first_chunk_mut().expect("slack");
        let digits = digits_of(value.unsigned_abs());
        slot[FIRST..][..DIGITS].copy_from_slice(&(digits | ZEROS).to_le_bytes());
        if scale > 0 {
            let fraction = (digits | ZEROS) >> (8 * (DIGITS - scale));
            slot[point] = b'.';
            slot[point + 1..][..DIGITS].copy_from_slice(&fraction.to_le_bytes());
        }
        let first = FIRST + (digits | units).trailing_zeros() as usize / 8;
        *span = ((index * SLOT + first) as u32, (index * SLOT + end) as u32);
    }
    if values.iter().fold(0, |all, value| all | value) < 0 {
        for (value, (start, _)) in values.iter().zip(&mut spans) {
            data[*start as usize - 1] = b'-';
            *start -= u32::from(*value < 0);
        }
    }
    if let Some(quote) = notation.quote {
        for (start, end) in &mut spans {
            (data[*start as usize - 1], data[*end as usize]) = (quote, quote);
            (*start, *end) = (*start - 1, *end + 1);
        }
    }
    Gathered { data: data.into(), spans }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn by_format(value: i64, scale: usize, quote: &str) -> String {
        let mut digits = format!("{:01$}", value.unsigned_abs(), scale + 1);
        if scale > 0 {
            digits.insert(digits.len() - scale, '.');
        }
        format!("{quote}{}{digits}{quote}", if value < 0 { "-" } else { "" })
    }

    #[test]
    fn a_short_cell_is_a_number_just_if_it_prints_back() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut numbers = 0;
        for _ in 0..200_000 {
            let (scale, quote) = (random.u8(..4) * random.u8(..6), ["", "\""][random.usize(..2)]);
            let value = random.i64(-99_999_999_999_999..99_999_999_999_999) >> random.u32(..50);
            let mut cell = by_format(value, scale.into(), quote).into_bytes();
            let at = random.usize(..cell.len());
            match random.u8(..5) {
                0 => cell[at] = random.u8(..),
                1 => cell.insert(at, b"0-.9/: \""[random.usize(..8)]),
                2 => drop(cell.remove(at)),
                _ => {}
            }
            let digits: String = cell
                .iter()
                .filter(|byte| b"-0123456789".contains(byte))
                .map(|&byte| char::from(byte))
                .collect();
            let prints_back =
                |value: &i64| by_format(*value, scale.into(), quote).as_bytes() == cell;
            let is_short = digits.trim_start_matches('-').len() + usize::from(scale > 0) <= DIGITS;
            let expected = digits.parse().ok().filter(prints_back).filter(|_| is_short);
            let text = [&b"1234567890123456"[..], &cell, b"7"].concat();
            let notation = Notation { scale, quote: quote.bytes().next() };
            assert_eq!(parse_short(&text, 16, text.len() - 1, notation), expected, "{cell:?}");
            numbers += usize::from(expected.is_some());
        }
        assert!(numbers > 50_000);
    }

    #[test]
    fn numbers_of_every_length_print_as_the_standard_library_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for limit in (0..=18).map(|digits| 10i64.pow(digits)) {
            let mut values = vec![0, limit - 1, 1 - limit, limit / 10];
            values.extend((0..200).map(|_| random.i64(1 - limit..limit) >> random.u32(..20)));
            for (scale, quote) in (0..=18).flat_map(|scale| [(scale, ""), (scale, "\"")]) {
                for page in [&values[..], &values[..2], &[limit]] {
                    let printed = print_all(page, Notation { scale, quote: quote.bytes().next() });
                    for (row, &value) in page.iter().enumerate() {
                        let expected = by_format(value, scale.into(), quote);
                        assert_eq!(printed.get(row), expected.as_bytes());
                    }
                }
            }
        }
    }
}
