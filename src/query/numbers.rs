//! The ranges of numbers that a filter keeps.

use std::cmp::Ordering;
use std::ops::Bound;
use std::sync::OnceLock;

use super::value::{Kind, Value};
use crate::text::{Decimal, Mark, Number, ScaledText};

/// Scaled cells have at most 18 decimals.
const SCALES: usize = 19;

#[derive(Clone, Debug, Default)]
pub(super) struct NumberRanges {
    ranges: Vec<(Bound<Decimal>, Bound<Decimal>)>,
    /// For each scale that a cell has had: the first and last scaled integer in each range.
    scaled: [OnceLock<Vec<(i64, i64)>>; SCALES],
}

impl NumberRanges {
    pub(super) fn add(&mut self, low: Bound<&Value>, high: Bound<&Value>) {
        let decimal = |end: Bound<&Value>| match end.map(|value| &value.kind) {
            Bound::Included(Kind::Number(number)) => Bound::Included(number.clone()),
            Bound::Excluded(Kind::Number(number)) => Bound::Excluded(number.clone()),
            _ => Bound::Unbounded,
        };
        self.ranges.push((decimal(low), decimal(high)));
    }

    pub(super) fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    pub(super) fn hold(&self, number: &Number) -> bool {
        self.ranges.iter().any(|(low, high)| {
            admits(low, number, Ordering::Greater) && admits(high, number, Ordering::Less)
        })
    }

    /// `hold` for `value / 10^scale`, by comparing integers.
    #[inline]
    pub(super) fn hold_scaled(&self, value: i64, scale: u8) -> bool {
        let ranges = self.scaled[usize::from(scale)].get_or_init(|| self.at_scale(scale));
        ranges.iter().any(|&(first, last)| (first <= value) & (value <= last))
    }

    /// Bisects with the exact comparison, so that the two cannot disagree.
    fn at_scale(&self, scale: u8) -> Vec<(i64, i64)> {
        let admitted = |end: &Bound<Decimal>, inner, value| {
            let text = ScaledText::new(value, scale);
            Number::parse(text.bytes(), Mark::Point)
                .is_some_and(|number| admits(end, &number, inner))
        };
        let range = |(low, high): &(_, _)| {
            let first = first_where(|value| admitted(low, Ordering::Greater, value));
            (first, first_where(|value| !admitted(high, Ordering::Less, value)) - 1)
        };
        self.ranges.iter().map(range).collect()
    }

    /// The least and greatest key of each range.
    pub(super) fn keys(&self) -> impl Iterator<Item = (u64, u64)> {
        let key = |end: &Bound<Decimal>, open: u64| match end {
            Bound::Included(number) | Bound::Excluded(number) => number.key(),
            Bound::Unbounded => open,
        };
        self.ranges.iter().map(move |(low, high)| (key(low, 0), key(high, u64::MAX)))
    }
}

/// Whether a number is on the `inner` side of a range's end.
fn admits(end: &Bound<Decimal>, number: &Number, inner: Ordering) -> bool {
    match end {
        Bound::Included(end) => number.compare(end) != inner.reverse(),
        Bound::Excluded(end) => number.compare(end) == inner,
        Bound::Unbounded => true,
    }
}

/// The first integer of at most 18 digits from which on `test` holds, or the one after them all.
fn first_where(test: impl Fn(i64) -> bool) -> i64 {
    let (mut low, mut high) = (-(10i64.pow(18)), 10i64.pow(18));
    while low < high {
        let middle = low + (high - low) / 2;
        (low, high) = if test(middle) { (low, middle) } else { (middle + 1, high) };
    }
    low
}
