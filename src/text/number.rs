//! Cells as exact decimal numbers.

use std::borrow::Cow;
use std::cmp::Ordering;

use bincode::{Decode, Encode};

/// How many leading digits a key keeps.
const KEY_DIGITS: u32 = 16;
const ZERO_KEY: u64 = 1 << 63;
/// Keys tell magnitudes apart between 10^-510 and 10^510.
const KEY_EXPONENT: i64 = 511;
const MAX_EXPONENT_DIGITS: usize = 9;

const POWERS: [u64; 20] = {
    let mut powers = [1; 20];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// The decimal mark. The other one separates thousands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub(crate) enum Mark {
    #[default]
    Point,
    Comma,
}

impl Mark {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    fn byte(self) -> u8 {
        match self {
            Self::Point => b'.',
            Self::Comma => b',',
        }
    }
}

/// A number in a cell: `0.DIGITS * 10^exponent`.
#[derive(Clone, Debug)]
pub(crate) struct Number<'a> {
    negative: bool,
    /// The digits as written, with leading zeros and separators.
    written: Cow<'a, [u8]>,
    exponent: i64,
    /// The first `KEY_DIGITS` significant digits, padded with zeros; 0 for zero.
    head: u64,
    /// Whether it reads as this number only because of the mark it was read with.
    pub(super) needs_mark: bool,
    /// Whether it is four groups with points between, and so more likely an IP address than
    /// billions.
    pub(super) resembles_address: bool,
}

impl<'a> Number<'a> {
    /// Rules out most text, and ISO dates, in a few instructions.
    #[inline]
    pub(super) fn may_be(text: &[u8]) -> bool {
        matches!(text, [b'0'..=b'9' | b'-' | b'+' | b'.' | b' ' | b'(' | 0xE2 | 0xEF, ..])
            && !matches!(text, [_, _, _, _, b'-', _, _, b'-', ..])
    }

    /// Reads `-1,234.50e3` and its simpler forms.
    #[inline]
    pub(crate) fn parse(text: &'a [u8], mark: Mark) -> Option<Self> {
        match text {
            _ if !Self::may_be(text) => None,
            [.., 0xEF, 0xBC, _] => Self::parse_full_width(text, mark),
            _ => Self::parse_narrow(text, mark),
        }
    }

    /// Reads the full-width forms of digits and signs, as typed in China and Japan.
    #[cold]
    fn parse_full_width(text: &[u8], mark: Mark) -> Option<Self> {
        let narrow = |wide: char| match wide {
            '！'..='～' => char::from((u32::from(wide) - 0xFEE0) as u8),
            other => other,
        };
        let text: String = str::from_utf8(text).ok()?.chars().map(narrow).collect();
        let number = Number::parse_narrow(text.as_bytes(), mark)?;
        let Number { negative, written, exponent, head, needs_mark, resembles_address } = number;
        let written = written.into_owned().into();
        Some(Self { negative, written, exponent, head, needs_mark, resembles_address })
    }

    fn parse_narrow(text: &'a [u8], mark: Mark) -> Option<Self> {
        let (negative, body) = match text.trim_ascii() {
            [b'-', body @ ..] | [0xE2, 0x88, 0x92, body @ ..] => (true, body),
            // As accounting programs and SAP write them.
            [b'(', body @ .., b')'] | [body @ .., b'-'] => (true, body),
            [b'+', body @ ..] | body => (false, body),
        };
        let mut digits = Digits::default();
        let (mut at, separator) = digits.read_whole(body, mark)?;
        let mut exponent = digits.significant as i64;
        let marked = body.get(at) == Some(&mark.byte());
        if marked {
            let before = digits.significant;
            let fraction = digits.read(&body[at + 1..]);
            if (mark == Mark::Comma && (at == 0 || fraction == 0)) || at + fraction == 0 {
                return None;
            }
            exponent -= (fraction - (digits.significant - before)) as i64;
            at += 1 + fraction;
        }
        if at == 0 {
            return None;
        }
        exponent += read_exponent(&body[at..])?;
        Some(Self {
            negative,
            written: body[..at].into(),
            exponent,
            head: digits.head * POWERS[(KEY_DIGITS as usize).saturating_sub(digits.significant)],
            needs_mark: marked || matches!(separator, b"." | b","),
            resembles_address: !marked && separator == b"." && (13..=15).contains(&at),
        })
    }

    /// A key that never orders two numbers wrongly, but can be equal for close ones.
    #[inline]
    pub(crate) fn key(&self) -> u64 {
        key(self.negative, self.exponent, self.head)
    }

    pub(crate) fn into_decimal(self) -> Decimal {
        let mut digits: Vec<u8> = self.written.iter().copied().filter(u8::is_ascii_digit).collect();
        digits.truncate(digits.iter().rposition(|&digit| digit != b'0').map_or(0, |last| last + 1));
        digits.drain(..digits.iter().take_while(|&&digit| digit == b'0').count());
        Decimal {
            key: self.key(),
            exponent: if digits.is_empty() { 0 } else { self.exponent },
            digits,
        }
    }

    /// The exact order.
    #[inline]
    pub(crate) fn compare(&self, other: &Decimal) -> Ordering {
        self.key().cmp(&other.key).then_with(|| self.compare_digits(other))
    }

    fn compare_digits(&self, other: &Decimal) -> Ordering {
        if self.head == 0 {
            return Ordering::Equal;
        }
        let mut digits = self
            .written
            .iter()
            .filter(|byte| byte.is_ascii_digit())
            .skip_while(|&&digit| digit == b'0');
        let magnitude = self.exponent.cmp(&other.exponent).then_with(|| {
            let mut orders =
                other.digits.iter().map(|theirs| digits.next().unwrap_or(&b'0').cmp(theirs));
            let shared = orders.find(|order| order.is_ne());
            shared.unwrap_or_else(|| digits.any(|&digit| digit != b'0').cmp(&false))
        });
        if self.negative { magnitude.reverse() } else { magnitude }
    }
}

/// A number that cells are compared with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Decimal {
    key: u64,
    exponent: i64,
    /// Without zeros at either end.
    digits: Vec<u8>,
}

impl Decimal {
    pub(crate) fn key(&self) -> u64 {
        self.key
    }
}

/// The key of `value / 10^scale`.
#[inline]
pub(crate) fn scaled_key(value: i64, scale: u8) -> u64 {
    let magnitude = value.unsigned_abs();
    let digits = (magnitude | 1).ilog10() + 1;
    let head = match KEY_DIGITS.checked_sub(digits) {
        Some(missing) => magnitude * POWERS[missing as usize],
        None => magnitude / POWERS[(digits - KEY_DIGITS) as usize],
    };
    key(value < 0, i64::from(digits) - i64::from(scale), head)
}

/// A sign, 10 bits of exponent and 53 bits of digits.
#[inline]
fn key(negative: bool, exponent: i64, head: u64) -> u64 {
    let magnitude = match exponent {
        _ if head == 0 => 0,
        KEY_EXPONENT.. => ZERO_KEY - 1,
        _ if exponent <= -KEY_EXPONENT => 1,
        _ => (((exponent + KEY_EXPONENT) as u64) << 53) + (head - POWERS[KEY_DIGITS as usize - 1]),
    };
    if negative { ZERO_KEY - magnitude } else { ZERO_KEY + magnitude }
}

/// About the number that has `key`.
pub(super) fn key_value(key: u64) -> f64 {
    let magnitude = key.abs_diff(ZERO_KEY);
    let head = (magnitude & ((1 << 53) - 1)) + POWERS[KEY_DIGITS as usize - 1];
    let exponent = (magnitude >> 53) as i64 - KEY_EXPONENT - i64::from(KEY_DIGITS);
    let value = head as f64 * 10_f64.powi(exponent.min(280) as i32);
    if key < ZERO_KEY { -value } else { value }
}

#[derive(Default)]
struct Digits {
    head: u64,
    /// The digits read since the first that is not zero.
    significant: usize,
}

impl Digits {
    /// Reads the digits at the start of `text`, and returns their count.
    #[inline]
    fn read(&mut self, text: &[u8]) -> usize {
        let mut count = 0;
        for digit in text.iter().map(|byte| byte.wrapping_sub(b'0')).take_while(|&digit| digit < 10)
        {
            if self.significant < KEY_DIGITS as usize {
                self.head = self.head * 10 + u64::from(digit);
            }
            self.significant += usize::from(self.head != 0);
            count += 1;
        }
        count
    }

    /// Reads the part before the mark. Returns its length and what separates its thousands.
    #[inline]
    fn read_whole<'a>(&mut self, text: &'a [u8], mark: Mark) -> Option<(usize, &'a [u8])> {
        let mut at = self.read(text);
        let separator = match &text[at..] {
            [byte, ..] if *byte == mark.other().byte() || matches!(byte, b' ' | b'\'') => {
                &text[at..at + 1]
            }
            // No-break spaces, a thin space, and a typographic apostrophe.
            [0xC2, 0xA0, ..] => &text[at..at + 2],
            [0xE2, 0x80, 0xAF | 0x89 | 0x99, ..] => &text[at..at + 3],
            _ => return Some((at, b"")),
        };
        if !(1..=3).contains(&at) || text[0] == b'0' {
            return None;
        }
        let mut group = 0;
        while text[at..].starts_with(separator) {
            group = self.read(&text[at + separator.len()..]);
            // In India all groups but the last have two digits.
            if group != 3 && (group != 2 || separator != b",") {
                return None;
            }
            at += separator.len() + group;
        }
        (group == 3).then_some((at, separator))
    }
}

/// The value of `e-5`, or 0 for nothing.
#[inline]
fn read_exponent(text: &[u8]) -> Option<i64> {
    let (sign, digits) = match text {
        [] => return Some(0),
        [b'e' | b'E', b'-', digits @ ..] => (-1, digits),
        [b'e' | b'E', b'+', digits @ ..] | [b'e' | b'E', digits @ ..] => (1, digits),
        _ => return None,
    };
    let valid =
        (1..=MAX_EXPONENT_DIGITS).contains(&digits.len()) && digits.iter().all(u8::is_ascii_digit);
    valid.then(|| sign * digits.iter().fold(0, |value, digit| value * 10 + i64::from(digit - b'0')))
}
