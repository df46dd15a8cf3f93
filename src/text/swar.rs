//! Tests on short texts, eight bytes at a time. Cells vary in length, so loops over bytes
//! mispredict.

const ONES: u64 = u64::from_le_bytes([1; 8]);
const HIGH_BITS: u64 = ONES * 0x80;

/// Whether `test` sets the high bit of any byte. It sees each byte of `text` at least once, and no
/// other byte.
#[inline(always)]
fn any(text: &[u8], test: impl Fn(u64) -> u64) -> bool {
    let found = if let Some(last) = text.last_chunk() {
        let words = text.as_chunks().0.iter().chain([last]);
        words.fold(0, |found, &word| found | test(u64::from_le_bytes(word)))
    } else if let (Some(&first), Some(&last)) = (text.first_chunk(), text.last_chunk()) {
        test(u64::from(u32::from_le_bytes(first)) | (u64::from(u32::from_le_bytes(last)) << 32))
    } else if let (Some(&first), Some(&last)) = (text.first(), text.last()) {
        test(
            u64::from(u32::from_le_bytes([first, text[text.len() / 2], last, last]))
                * 0x1_0000_0001,
        )
    } else {
        0
    };
    found & HIGH_BITS != 0
}

/// Sets the high bit of each byte of `word` that differs from `byte` by less than `count`, in its
/// low bits.
#[inline(always)]
fn near(word: u64, byte: u8, count: u8) -> u64 {
    let difference = word ^ (ONES * u64::from(byte));
    !(((difference & !HIGH_BITS) + ONES * u64::from(0x80 - count)) | difference) & HIGH_BITS
}

#[inline]
pub(super) fn is_ascii(text: &[u8]) -> bool {
    !any(text, |word| word)
}

#[inline]
pub(super) fn has_digit(text: &[u8]) -> bool {
    any(text, |word| near(word, b'0', 10))
}

#[inline]
pub(super) fn has_either(text: &[u8], one: u8, other: u8) -> bool {
    any(text, |word| near(word, one, 1) | near(word, other, 1))
}

/// Whether text is digits with three or more points that do not separate thousands, as in most IP
/// addresses. That is neither a number nor a time, and slow to find out by parsing. Only 8 to 16
/// bytes are considered.
#[inline]
pub(super) fn is_address(text: &[u8]) -> bool {
    let (Some(&first), Some(&last), ..=16) = (text.first_chunk(), text.last_chunk(), text.len())
    else {
        return false;
    };
    let words = [u64::from_be_bytes(first), u64::from_be_bytes(last)];
    let [front, back] = words.map(|word| near(word, b'.', 1));
    let allowed = (front | near(words[0], b'0', 10)) & (back | near(words[1], b'0', 10));
    let points = (u128::from(front) << (8 * (text.len() - 8))) | u128::from(back);
    let without_lowest = |bits: u128| bits & bits.wrapping_sub(1);
    let thousands = 0x8000_0000_8000_0000_8000_0000;
    (allowed == HIGH_BITS) & (without_lowest(without_lowest(points)) != 0) & (points != thousands)
}

/// `left < right`, without a call when the first bytes decide.
#[inline]
pub(super) fn is_before(left: &[u8], right: &[u8]) -> bool {
    match (left.first_chunk(), right.first_chunk()) {
        (Some(&one), Some(&other)) if one != other => {
            u64::from_be_bytes(one) < u64::from_be_bytes(other)
        }
        (Some(_), Some(_)) => match (left.first_chunk(), right.first_chunk()) {
            // Addresses share their first bytes.
            (Some(&one), Some(&other)) if one != other => {
                u128::from_be_bytes(one) < u128::from_be_bytes(other)
            }
            _ => left < right,
        },
        _ if left.first() != right.first() => left.first() < right.first(),
        _ => left < right,
    }
}
