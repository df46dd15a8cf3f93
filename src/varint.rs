//! Unsigned LEB128: seven bits a byte, the lowest first, as Parquet and split names have it.

/// Nine bytes hold 63 bits, so that the sum of two such numbers cannot overflow.
const MOST_CHECKED_BYTES: usize = 9;

#[inline]
pub(crate) fn put_varint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Takes a varint off the front of `data`, which [`put_varint`] wrote.
#[inline]
pub(crate) fn take_varint(data: &mut &[u8]) -> u64 {
    let (mut value, mut shift) = (0, 0);
    while let [byte, rest @ ..] = *data {
        *data = rest;
        value |= u64::from(byte & 0x7f) << shift;
        if *byte < 0x80 {
            break;
        }
        shift += 7;
    }
    value
}

/// [`take_varint`] for bytes from anywhere. None unless they start with a whole number below 2^63.
pub(crate) fn try_take_varint(data: &mut &[u8]) -> Option<u64> {
    data.iter().take(MOST_CHECKED_BYTES).any(|&byte| byte < 0x80).then(|| take_varint(data))
}
