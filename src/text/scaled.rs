//! Decimal cells as integers with a scale, for the cells that print back to the same bytes.

const MAX_DIGITS: usize = 18;
/// Room for a sign, a point, and the digits of any `i64` at any scale up to `MAX_DIGITS`.
const ROOM: usize = 24;

/// `-12.50` as `(-1250, 2)`, if `write_scaled` gives the very same bytes back. At most 18 digits.
#[inline]
pub(crate) fn parse_scaled(raw: &[u8]) -> Option<(i64, u8)> {
    let (negative, digits) = match raw {
        [b'-', digits @ ..] => (true, digits),
        digits => (false, digits),
    };
    if digits.len() > MAX_DIGITS + 1 || matches!(digits, [] | [b'.', ..] | [b'0', b'0'..=b'9', ..])
    {
        return None;
    }
    let (mut value, mut scale) = (0u64, 0);
    for (index, &byte) in digits.iter().enumerate() {
        match byte {
            b'0'..=b'9' => value = value * 10 + u64::from(byte - b'0'),
            b'.' if scale == 0 && index + 1 < digits.len() => scale = digits.len() - index - 1,
            _ => return None,
        }
    }
    if (negative && value == 0) || (scale == 0 && digits.len() > MAX_DIGITS) {
        return None;
    }
    Some((if negative { -(value as i64) } else { value as i64 }, scale as u8))
}

/// Appends `value / 10^scale` with exactly `scale` decimals. The scale is at most 18.
#[inline]
pub(crate) fn write_scaled(value: i64, scale: u8, out: &mut Vec<u8>) {
    let (start, len) = (out.len(), scaled_len(value, scale));
    // Growing by a fixed size and truncating is cheaper than growing by a variable one.
    out.extend_from_slice(&[b'-'; ROOM]);
    out.truncate(start + len);
    write_unsigned(value, scale, &mut out[start..]);
}

/// How many bytes `write_scaled` appends.
#[inline]
pub(crate) fn scaled_len(value: i64, scale: u8) -> usize {
    let digits = (value.unsigned_abs() | 1).ilog10() as usize + 1;
    digits.max(usize::from(scale) + 1) + usize::from(scale > 0) + usize::from(value < 0)
}

/// What `write_scaled` appends, on the stack.
pub(crate) struct ScaledText {
    bytes: [u8; ROOM],
    len: usize,
}

impl ScaledText {
    #[inline]
    pub(crate) fn new(value: i64, scale: u8) -> Self {
        let len = scaled_len(value, scale);
        let mut bytes = [b'-'; ROOM];
        write_unsigned(value, scale, &mut bytes[..len]);
        Self { bytes, len }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

/// Fills `out`, which is `scaled_len` long, except for a sign.
#[inline]
fn write_unsigned(value: i64, scale: u8, out: &mut [u8]) {
    let mut digits = &mut out[usize::from(value < 0)..];
    let mut rest = value.unsigned_abs();
    if scale > 0 {
        let (whole, fraction) = digits.split_at_mut(digits.len() - usize::from(scale) - 1);
        fraction[0] = b'.';
        rest = write_digits(rest, &mut fraction[1..]);
        digits = whole;
    }
    write_digits(rest, digits);
}

const PAIRS: [[u8; 2]; 100] = {
    let mut pairs = [[0; 2]; 100];
    let mut value = 0;
    while value < 100 {
        pairs[value as usize] = [b'0' + value / 10, b'0' + value % 10];
        value += 1;
    }
    pairs
};

/// Fills `out` with the last digits of `value`, and returns the digits in front of them.
#[inline]
fn write_digits(mut value: u64, out: &mut [u8]) -> u64 {
    let (odd, pairs) = out.as_rchunks_mut::<2>();
    for pair in pairs.iter_mut().rev() {
        *pair = PAIRS[(value % 100) as usize];
        value /= 100;
    }
    if let [digit] = odd {
        *digit = b'0' + (value % 10) as u8;
        value /= 10;
    }
    value
}
