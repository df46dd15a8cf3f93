//! How a column's numbers and dates are read, settled from evidence that does not depend on block
//! borders.

use bincode::{Decode, Encode};

use super::number::{Mark, Number, scaled_key};
use super::profile::{Profile, seen};
use super::scaled::parse_scaled;
use super::settings::TextSettings;
use super::swar::is_address;
use super::syntax::Syntax;
use super::time::{DayOrder, Instant, Time};

/// The decimal mark and day order under which a column's cells are read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub(crate) struct Reading {
    mark: Mark,
    /// Whether the mark is set by the user. If not, a cell that can only be read with the other one
    /// is.
    only_mark: bool,
    order: DayOrder,
}

/// Settles a column's reading: by setting, else from the column, else from the file, else by the
/// delimiter.
pub(crate) fn reading(
    column: &Profile,
    file: &Profile,
    syntax: &Syntax,
    settings: &TextSettings,
) -> Reading {
    let mark = match settings.decimal {
        Some(mark) => mark,
        // JSON's own numbers have points, whatever its strings hold.
        None if syntax.dialect().is_none() => Mark::Point,
        // A column that reads the same either way keeps one reading, and so its replicas, as the
        // file grows.
        None if !column.saw(seen::BY_MARK) => Mark::Point,
        None => shown_mark(column, file).unwrap_or(if syntax.delimiter() == Some(b';') {
            Mark::Comma
        } else {
            Mark::Point
        }),
    };
    Reading {
        mark,
        only_mark: settings.decimal.is_some(),
        order: day_order(column, file, settings).unwrap_or_default(),
    }
}

/// The decimal mark that the column's cells show, else the file's.
fn shown_mark(column: &Profile, file: &Profile) -> Option<Mark> {
    let shown =
        |profile| one_of(profile, (seen::POINT_ONLY, Mark::Point), (seen::COMMA_ONLY, Mark::Comma));
    shown(column).or_else(|| shown(file))
}

/// The order of the column's dates, or why it cannot be known.
fn day_order(
    column: &Profile,
    file: &Profile,
    settings: &TextSettings,
) -> Result<DayOrder, &'static str> {
    const BOTH: &str = "has both day-first and month-first dates";
    let shown = |profile: &Profile, day_first: u32| {
        one_of(profile, (day_first, DayOrder::DayFirst), (seen::MONTH_FIRST, DayOrder::MonthFirst))
    };
    let ambiguous = column.saw(seen::EITHER_ORDER);
    let day_first = seen::DAY_FIRST | if ambiguous { seen::DOTTED_DATE } else { 0 };
    match settings.date_order {
        Some(order) => Ok(order),
        None if column.saw(day_first | seen::MONTH_FIRST) => shown(column, day_first).ok_or(BOTH),
        None if ambiguous => {
            shown(file, seen::DAY_FIRST).ok_or("has dates that can be day first or month first")
        }
        None => Ok(DayOrder::default()),
    }
}

/// The choice whose evidence the profile has, if it has none for the other.
fn one_of<T>(profile: &Profile, first: (u32, T), second: (u32, T)) -> Option<T> {
    match (profile.saw(first.0), profile.saw(second.0)) {
        (true, false) => Some(first.1),
        (false, true) => Some(second.1),
        _ => None,
    }
}

impl Reading {
    /// Why the column's day order cannot be known, if so.
    pub(crate) fn order_doubt(
        column: &Profile,
        file: &Profile,
        settings: &TextSettings,
    ) -> Option<&'static str> {
        day_order(column, file, settings).err()
    }

    /// Whether nothing tells what the column's `1.234` is. Files with `;` are written with either
    /// mark.
    pub(crate) fn mark_doubt(
        column: &Profile,
        file: &Profile,
        syntax: &Syntax,
        settings: &TextSettings,
    ) -> bool {
        settings.decimal.is_none()
            && syntax.delimiter() == Some(b';')
            && column.saw(seen::ONE_POINT)
            && shown_mark(column, file).is_none()
    }

    /// Whether a column's cells sort the same under both readings.
    pub(crate) fn sorts_like(self, other: Self, column: &Profile) -> bool {
        let same_mark = (self.mark, self.only_mark) == (other.mark, other.only_mark);
        (same_mark || !column.saw(seen::BY_MARK | seen::POINT_ONLY | seen::COMMA_ONLY))
            && (self.order == other.order
                || !column.saw(seen::EITHER_ORDER | seen::DAY_FIRST | seen::MONTH_FIRST))
    }

    #[inline]
    pub(crate) fn number(self, text: &[u8]) -> Option<Number<'_>> {
        Number::parse(text, self.mark).or_else(|| {
            let other = if self.only_mark { None } else { Number::parse(text, self.mark.other()) };
            other.filter(|number| !number.resembles_address)
        })
    }

    #[inline]
    pub(crate) fn time(self, text: &[u8]) -> Option<Instant> {
        Time::parse(text)?.under(self.order)
    }

    /// Whether every `write_scaled` text of this scale reads as the value that it was printed from.
    #[inline]
    pub(crate) fn keeps_scaled(self, scale: u8) -> bool {
        self.mark == Mark::Point || scale == 0 || (scale != 3 && !self.only_mark)
    }

    pub(crate) fn finds_numbers(self, profile: &Profile) -> bool {
        let (own, other) = match self.mark {
            Mark::Point => (seen::POINT_NUMBER, seen::COMMA_ONLY),
            Mark::Comma => (seen::COMMA_NUMBER, seen::POINT_ONLY),
        };
        profile.saw(own | if self.only_mark { 0 } else { other })
    }

    pub(crate) fn finds_times(self, profile: &Profile) -> bool {
        !profile.time_bounds(self.order).is_empty()
    }

    /// False only if no cell is a number with a key from `low` to `high`.
    pub(crate) fn may_find_numbers(self, profile: &Profile, low: u64, high: u64) -> bool {
        profile.number_bounds(self.mark).overlap(low, high)
    }

    /// The share of the numbers whose keys are from `low` to `high`, if they are evenly spread.
    pub(crate) fn share_of_numbers(self, profile: &Profile, low: u64, high: u64) -> f64 {
        profile.number_bounds(self.mark).share(low, high, super::number::key_value)
    }

    /// The share of the times from `first` to `last`, if they are evenly spread.
    pub(crate) fn share_of_times(self, profile: &Profile, first: Instant, last: Instant) -> f64 {
        profile.time_bounds(self.order).share(first.key(), last.key(), |key| key as f64)
    }

    /// False only if no cell is a time from `first` to `last`.
    pub(crate) fn may_find_times(self, profile: &Profile, first: Instant, last: Instant) -> bool {
        profile.time_bounds(self.order).overlap(first.key(), last.key())
    }
}

/// A cell's place in a replica: its kind, then a key for a number or time. Without a key, the
/// text's bytes order it.
#[inline]
pub(crate) fn sort_key(text: &[u8], reading: Reading) -> (u8, Option<u64>) {
    if text.is_empty() {
        return (0, Some(0));
    }
    if is_address(text) {
        return (3, None);
    }
    let scaled = parse_scaled(text).filter(|&(_, scale)| reading.keeps_scaled(scale));
    match scaled
        .map(|(value, scale)| scaled_key(value, scale))
        .or_else(|| Some(reading.number(text)?.key()))
    {
        Some(key) => (1, Some(key)),
        None => reading.time(text).map_or((3, None), |instant| (2, Some(instant.key()))),
    }
}
