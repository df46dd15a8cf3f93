//! A summary of a set of cells that holds under every reading: bounds for skipping, and evidence
//! for `reading`.

use bincode::de::Decoder;
use bincode::enc::Encoder;
use bincode::error::{DecodeError, EncodeError};
use bincode::{Decode, Encode};

use super::number::{Mark, Number, scaled_key};
use super::scaled::{ScaledText, parse_scaled};
use super::swar::{has_digit, is_address, is_ascii, is_before};
use super::time::{DayOrder, Time};

/// Text bounds keep this many bytes. Cutting texts to one length never reverses their order.
const TEXT_BYTES: usize = 64;
const SAMPLE_BYTES: usize = 40;

/// The kinds of cell that a profile has seen. The bits are stored: never renumber them.
pub(super) mod seen {
    pub const EMPTY: u32 = 1;
    /// A cell that is neither empty nor a number with a decimal point.
    pub const WORDS: u32 = 1 << 1;
    /// A number under this mark, and perhaps under the other too.
    pub const POINT_NUMBER: u32 = 1 << 2;
    pub const COMMA_NUMBER: u32 = 1 << 3;
    /// A number under this mark only.
    pub const POINT_ONLY: u32 = 1 << 4;
    pub const COMMA_ONLY: u32 = 1 << 5;
    /// A date that exists in this order only.
    pub const DAY_FIRST: u32 = 1 << 6;
    pub const MONTH_FIRST: u32 = 1 << 7;
    /// A date that is another day in each order.
    pub const EITHER_ORDER: u32 = 1 << 8;
    pub const DOTTED_DATE: u32 = 1 << 9;
    /// A cell such as `1.234` or `1.234.567.890`, whose value depends on the column's mark.
    pub const BY_MARK: u32 = 1 << 10;
    /// Such a cell with one point: `1.234`.
    pub const ONE_POINT: u32 = 1 << 11;
}

/// What a set of cells holds. Adding a cell twice equals adding it once.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub(crate) struct Profile {
    seen: u32,
    /// The least and greatest text that is not empty. Both are empty if there is none.
    least: Vec<u8>,
    greatest: Vec<u8>,
    /// By `Mark`.
    numbers: BoundsPair,
    /// By `DayOrder`.
    times: BoundsPair,
    /// The first cell with a digit in it.
    sample: Vec<u8>,
}

impl Profile {
    /// Adds a cell, as `Syntax::cell_text` gives it.
    #[inline]
    pub(crate) fn add(&mut self, text: &[u8]) {
        if text.is_empty() {
            self.seen |= seen::EMPTY;
            return;
        }
        self.add_text(text);
        if self.sample.is_empty() {
            if !has_digit(text) && !has_foreign_digit(text) {
                self.seen |= seen::WORDS;
                return;
            }
            self.sample = start(text, SAMPLE_BYTES).to_vec();
        }
        if is_address(text) {
            self.seen |= seen::WORDS;
        } else if !(Number::may_be(text) && self.add_number(text)) {
            self.seen |= seen::WORDS;
            if let Some(time) = Time::parse(text) {
                self.add_time(time);
            }
        }
    }

    /// Adds each value's `write_scaled` text. The text bounds may come out wider.
    pub(crate) fn add_scaled(&mut self, values: &[i64], scale: u8) {
        let Some(&first) = values.first() else { return };
        let add =
            |profile: &mut Self, value: i64| profile.add(ScaledText::new(value, scale).bytes());
        add(self, first);
        // At scale 3, `1.000` to `999.999` are also whole numbers with a point between their
        // thousands.
        let groups: &[(i64, i64)] = match scale {
            3 => &[
                (i64::MIN, -1_000_000),
                (-999_999, -1000),
                (-999, 999),
                (1000, 999_999),
                (1_000_000, i64::MAX),
            ],
            _ => &[(i64::MIN, i64::MAX)],
        };
        let (least, greatest) = extremes(values.iter().copied());
        for &(from, to) in groups.iter().filter(|&&(from, to)| from <= greatest && least <= to) {
            let (low, high) = match from <= least && greatest <= to {
                true => (least, greatest),
                false => {
                    extremes(values.iter().copied().filter(|value| (from..=to).contains(value)))
                }
            };
            if low <= high {
                add(self, low);
                add(self, high);
            }
        }
        // Numbers order as their texts do only if they have one length and no sign.
        if least < 0 || super::scaled_len(least, scale) != super::scaled_len(greatest, scale) {
            self.add_text(if least < 0 { b"-" } else { b"0" });
            self.add_text(b":");
        }
    }

    /// Adds the cells of `other`, which come later in the file.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.merge_evidence(other);
        if !other.least.is_empty() {
            self.add_text(&other.least);
            self.add_text(&other.greatest);
        }
        self.numbers.merge(&other.numbers);
        self.times.merge(&other.times);
        if self.sample.is_empty() {
            self.sample.clone_from(&other.sample);
        }
    }

    /// Adds only what `reading` needs from the other columns of a file.
    pub(crate) fn merge_evidence(&mut self, other: &Self) {
        self.seen |= other.seen;
    }

    #[inline]
    fn add_text(&mut self, text: &[u8]) {
        let text = start(text, TEXT_BYTES);
        if self.least.is_empty() || is_before(text, &self.least) {
            text.clone_into(&mut self.least);
        }
        if is_before(&self.greatest, text) {
            text.clone_into(&mut self.greatest);
        }
    }

    /// Returns whether the cell is a number with a decimal point.
    fn add_number(&mut self, text: &[u8]) -> bool {
        const BOTH: u32 = seen::POINT_NUMBER | seen::COMMA_NUMBER;
        if let Some((value, scale)) = parse_scaled(text).filter(|&(_, scale)| scale != 3) {
            let key = scaled_key(value, scale);
            self.seen |= if scale == 0 { BOTH } else { seen::POINT_NUMBER | seen::POINT_ONLY };
            self.numbers.add([Some(key); 2]);
            return true;
        }
        let point = Number::parse(text, Mark::Point);
        let comma = match &point {
            Some(number) if !number.needs_mark => point.clone(),
            _ => Number::parse(text, Mark::Comma),
        };
        let (point, comma) = (point.as_ref(), comma.as_ref());
        let (evidence, numbers) = match (point, comma) {
            (None, None) => return false,
            (Some(number), Some(_)) if number.needs_mark => {
                let one_point = if text.contains(&b'.') { seen::ONE_POINT } else { 0 };
                (BOTH | seen::BY_MARK | one_point, [point, comma])
            }
            (Some(_), Some(_)) => (BOTH, [point, comma]),
            (Some(_), None) => (seen::POINT_NUMBER | seen::POINT_ONLY, [point, point]),
            (None, Some(number)) if number.resembles_address => {
                (seen::COMMA_NUMBER | seen::BY_MARK, [None, comma])
            }
            (None, Some(_)) => (seen::COMMA_NUMBER | seen::COMMA_ONLY, [comma, comma]),
        };
        self.seen |= evidence;
        self.numbers.add(numbers.map(|number| number.map(Number::key)));
        point.is_some()
    }

    fn add_time(&mut self, time: Time) {
        self.seen |= match time {
            Time::Plain(_) => 0,
            Time::Dotted(_) => seen::DOTTED_DATE,
            Time::Ordered { month_first: None, .. } => seen::DAY_FIRST,
            Time::Ordered { day_first: None, .. } => seen::MONTH_FIRST,
            Time::Ordered { day_first, month_first } if day_first == month_first => 0,
            Time::Ordered { .. } => seen::EITHER_ORDER,
        };
        let key = |order| time.under(order).map(super::Instant::key);
        self.times.add([key(DayOrder::DayFirst), key(DayOrder::MonthFirst)]);
    }

    /// Whether any of these `seen` bits is set.
    pub(super) fn saw(&self, kinds: u32) -> bool {
        self.seen & kinds != 0
    }

    pub(crate) fn has_empty(&self) -> bool {
        self.saw(seen::EMPTY)
    }

    /// The first cell that holds a digit, perhaps cut short.
    pub(crate) fn sample(&self) -> Option<String> {
        let whole = self.sample.utf8_chunks().next()?;
        Some(whole.valid().into())
    }

    /// False only if no cell is from `low` to `high`. Empty cells are not.
    pub(crate) fn may_hold_texts(&self, low: &[u8], high: Option<&[u8]>) -> bool {
        !self.least.is_empty()
            && start(low, TEXT_BYTES) <= &self.greatest[..]
            && high.is_none_or(|high| high >= &self.least[..])
    }

    /// False only if no cell starts with `prefix`, which is not empty.
    pub(crate) fn may_hold_prefix(&self, prefix: &[u8]) -> bool {
        self.may_hold_texts(prefix, None) && start(&self.least, prefix.len()) <= prefix
    }

    /// False only if no cell is `text`, which is not empty. Also uses the bounds of the text's own
    /// kind.
    pub(crate) fn may_hold_text(&self, text: &[u8]) -> bool {
        self.may_hold_texts(text, Some(text))
            && match Number::parse(text, Mark::Point) {
                Some(number) => self.number_bounds(Mark::Point).overlap(number.key(), number.key()),
                None => self.saw(seen::WORDS),
            }
    }

    pub(super) fn number_bounds(&self, mark: Mark) -> Bounds {
        self.numbers.0[mark as usize]
    }

    pub(super) fn time_bounds(&self, order: DayOrder) -> Bounds {
        self.times.0[order as usize]
    }
}

#[inline]
fn start(text: &[u8], len: usize) -> &[u8] {
    &text[..text.len().min(len)]
}

/// Digits beyond ASCII. Most are not read as numbers, and then a column of them is refused.
#[inline]
fn has_foreign_digit(text: &[u8]) -> bool {
    !is_ascii(text) && text.utf8_chunks().any(|chunk| chunk.valid().chars().any(char::is_numeric))
}

fn extremes(values: impl Iterator<Item = i64>) -> (i64, i64) {
    values.fold((i64::MAX, i64::MIN), |(least, greatest), value| {
        (least.min(value), greatest.max(value))
    })
}

/// The least and greatest of some keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub(super) struct Bounds {
    least: u64,
    greatest: u64,
}

impl Default for Bounds {
    fn default() -> Self {
        Self { least: u64::MAX, greatest: 0 }
    }
}

impl Bounds {
    /// How much of the way from the least to the greatest lies from `low` to `high`.
    pub(super) fn share(self, low: u64, high: u64, value: fn(u64) -> f64) -> f64 {
        let (low, high) = (low.max(self.least), high.min(self.greatest));
        match value(self.greatest) - value(self.least) {
            _ if low > high => 0.0,
            width if width > 0.0 => (value(high) - value(low)) / width,
            _ => 1.0,
        }
    }

    pub(super) fn is_empty(self) -> bool {
        self.least > self.greatest
    }

    pub(super) fn overlap(self, low: u64, high: u64) -> bool {
        !self.is_empty() && low <= self.greatest && self.least <= high
    }

    #[inline]
    fn merge(&mut self, other: Self) {
        *self = Self {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
        };
    }
}

/// Bounds under each of two readings. It is stored as a count of bounds and then those: mostly none
/// or one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct BoundsPair([Bounds; 2]);

impl BoundsPair {
    #[inline]
    fn add(&mut self, keys: [Option<u64>; 2]) {
        for (bounds, key) in self.0.iter_mut().zip(keys) {
            if let Some(key) = key {
                bounds.merge(Bounds { least: key, greatest: key });
            }
        }
    }

    fn merge(&mut self, other: &Self) {
        self.0[0].merge(other.0[0]);
        self.0[1].merge(other.0[1]);
    }
}

impl Encode for BoundsPair {
    fn encode<E: Encoder>(&self, encoder: &mut E) -> Result<(), EncodeError> {
        let [first, second] = self.0;
        let count = if first == second { u8::from(!first.is_empty()) } else { 2 };
        count.encode(encoder)?;
        self.0[..count.into()].iter().try_for_each(|bounds| bounds.encode(encoder))
    }
}

impl<Context> Decode<Context> for BoundsPair {
    fn decode<D: Decoder<Context = Context>>(decoder: &mut D) -> Result<Self, DecodeError> {
        match u8::decode(decoder)? {
            0 => Ok(Self::default()),
            1 => Ok(Self([Bounds::decode(decoder)?; 2])),
            2 => Ok(Self([Bounds::decode(decoder)?, Bounds::decode(decoder)?])),
            _ => Err(DecodeError::Other("a profile has more than two bounds of one kind")),
        }
    }
}

bincode::impl_borrow_decode!(BoundsPair);
