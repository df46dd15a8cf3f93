//! Cells as points in time.

use bincode::{Decode, Encode};

use super::calendar::{
    DAY_SECONDS, MONTHS, SECOND, WEEKDAYS, ZONES, days, may_start_name, name_index, nanoseconds,
};

/// `1/1/24`.
const SHORTEST: usize = 6;
const LONGEST: usize = 80;

/// Which of the first two numbers of `01/02/2024` is the day.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub(super) enum DayOrder {
    #[default]
    DayFirst,
    MonthFirst,
}

/// Nanoseconds since 1970 in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Instant(i128);

impl Instant {
    pub(crate) const MIN: Self = Self(i64::MIN as i128 * (1 << 10));
    pub(crate) const MAX: Self = Self(i64::MAX as i128 * (1 << 10));

    pub(crate) fn plus_nanoseconds(self, count: i64) -> Self {
        Self(self.0 + i128::from(count))
    }

    /// A key that never orders two instants wrongly, but is equal within about a microsecond.
    #[inline]
    pub(crate) fn key(self) -> u64 {
        ((self.0 - Self::MIN.0) >> 10) as u64
    }
}

/// What a cell's spelling says about when it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Time {
    /// The year comes first, or the month has a name.
    Plain(Instant),
    /// `31.01.2024`, which is always day first.
    Dotted(Instant),
    /// `01/02/2024`, under each order that makes it a date. At least one does.
    Ordered { day_first: Option<Instant>, month_first: Option<Instant> },
}

impl Time {
    #[inline]
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        if !(SHORTEST..=LONGEST).contains(&text.len()) {
            return None;
        }
        if let Some((days, rest)) = iso_date(text) {
            return Some(Self::Plain(at(days, Text(rest).clock_to_end()?)));
        }
        let mut text = Text(text.trim_ascii());
        match *text.0 {
            [b'0'..=b'9', ..] => text.starting_with_number(),
            [first, second, third, ..] if may_start_name([first, second, third]) => {
                text.starting_with_name()
            }
            _ => None,
        }
    }

    /// The first and last instant of an ISO 8601 value in a clause. A bare date is its whole day.
    pub(crate) fn parse_value(text: &[u8]) -> Option<(Instant, Instant)> {
        let (days, rest) = iso_date(text)?;
        let first = at(days, Text(rest).clock_to_end()?);
        Some((first, if rest.is_empty() { at(days + 1, -1) } else { first }))
    }

    #[inline]
    pub(super) fn under(self, order: DayOrder) -> Option<Instant> {
        match (self, order) {
            (Self::Plain(instant) | Self::Dotted(instant), _) => Some(instant),
            (Self::Ordered { day_first, .. }, DayOrder::DayFirst) => day_first,
            (Self::Ordered { month_first, .. }, DayOrder::MonthFirst) => month_first,
        }
    }
}

#[inline]
fn at(days: i64, nanoseconds: i64) -> Instant {
    Instant(i128::from(days * DAY_SECONDS) * SECOND + i128::from(nanoseconds))
}

/// `2024-01-31` as days since 1970, and the text after it.
#[inline]
fn iso_date(text: &[u8]) -> Option<(i64, &[u8])> {
    let (&[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1], rest) = text.split_first_chunk()? else {
        return None;
    };
    Some((days(pair(y0, y1)? * 100 + pair(y2, y3)?, pair(m0, m1)?, pair(d0, d1)?)?, rest))
}

#[inline]
fn pair(tens: u8, ones: u8) -> Option<u32> {
    let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
    (tens < 10 && ones < 10).then(|| u32::from(tens) * 10 + u32::from(ones))
}

/// The part of a cell that is not read yet.
#[derive(Clone, Copy)]
struct Text<'a>(&'a [u8]);

impl<'a> Text<'a> {
    fn starting_with_number(&mut self) -> Option<Time> {
        let (first, width) = self.number(1, 8)?;
        match width {
            1 | 2 => self.after_day_or_month(first, width),
            4 => {
                let separator = self.one_of(b"-/.")?;
                let month = self.number(1, 2).map(|(month, _)| month).or_else(|| self.month())?;
                self.one_of(&[separator])?;
                let day = self.number(1, 2)?.0;
                self.finish(first, month, day).map(Time::Plain)
            }
            // ISO 8601's basic format. Without its `T` it is a number.
            8 if self.0.starts_with(b"T") => {
                self.finish(first / 10_000, first / 100 % 100, first % 100).map(Time::Plain)
            }
            _ => None,
        }
    }

    fn after_day_or_month(&mut self, first: u32, width: usize) -> Option<Time> {
        let before = *self;
        let separator = self.one_of(b"/.-");
        let (Some(separator), Some((second, second_width))) = (separator, self.number(1, 2)) else {
            *self = before;
            return self.after_day(first);
        };
        self.one_of(&[separator])?;
        let (year, year_width) = self.year()?;
        // `1.2.10` is a version and `1-2-10` a code.
        if separator != b'/' && year_width == 2 && width + second_width < 4 {
            return None;
        }
        let clock = self.clock_to_end()?;
        let instant = |month, day| days(year, month, day).map(|days| at(days, clock));
        let (day_first, month_first) = (instant(second, first), instant(first, second));
        match separator {
            b'.' => day_first.map(Time::Dotted),
            _ => day_first.or(month_first).map(|_| Time::Ordered { day_first, month_first }),
        }
    }

    /// The rest of `31 Jan 2024`, `31-Jan-24` or `31/Jan/2024:10:00:00 +0100`.
    fn after_day(&mut self, day: u32) -> Option<Time> {
        self.skip_ordinal();
        self.skip(b" ./-");
        let month = self.month()?;
        self.skip(b" .,/-");
        let year = self.year()?.0;
        self.finish(year, month, day).map(Time::Plain)
    }

    /// `Jan 31, 2024`, or any spelling after a weekday, as in `Wed Jan 31 10:00:00 UTC 2024`.
    fn starting_with_name(&mut self) -> Option<Time> {
        let mut word = self.word();
        if !matches!(self.0.first(), Some(b' ' | b',' | b'.' | b'-' | b'/')) {
            return None;
        }
        if name_index(&WEEKDAYS, word).is_some() {
            self.skip(b" .,");
            if self.0.first()?.is_ascii_digit() {
                return self.starting_with_number();
            }
            word = self.word();
        }
        let month = name_index(&MONTHS, word)? + 1;
        self.skip(b" ./-");
        let day = self.number(1, 2)?.0;
        self.skip_ordinal();
        self.one_of(b" ,/-")?;
        self.skip(b" ");
        let instant = if self.0.get(2) == Some(&b':') {
            let (clock, year) = self.0.split_at(self.0.len().checked_sub(5)?);
            let year = Text(year.strip_prefix(b" ")?).number(4, 4)?.0;
            let mut clock = Text(clock);
            at(days(year, month, day)?, clock.clock().filter(|_| clock.0.is_empty())?)
        } else {
            let year = self.year()?.0;
            self.finish(year, month, day)?
        };
        Some(Time::Plain(instant))
    }

    fn finish(&mut self, year: u32, month: u32, day: u32) -> Option<Instant> {
        Some(at(days(year, month, day)?, self.clock_to_end()?))
    }

    /// What follows a date, as nanoseconds after that day's start in UTC.
    #[inline]
    fn clock_to_end(mut self) -> Option<i64> {
        match *self.0 {
            [] => return Some(0),
            [b'T' | b' ', h0, h1, b':', m0, m1, b':', s0, s1]
            | [b'T' | b' ', h0, h1, b':', m0, m1, b':', s0, s1, b'Z'] => {
                return nanoseconds(pair(h0, h1)?, pair(m0, m1)?, pair(s0, s1)?, 0);
            }
            _ => self.0 = self.0.trim_ascii_end(),
        }
        let clock = match self.one_of(b"Tt ,:") {
            // XML Schema puts a zone on bare dates.
            None if matches!(self.0, [] | [b'Z'] | [_, _, _, b':', _, _]) => -self.zone()?,
            None => return None,
            Some(b'T') if !self.0.get(..3).is_some_and(|start| start.contains(&b':')) => {
                self.basic_clock()?
            }
            Some(_) => {
                self.skip(b" ");
                self.0 = self.0.strip_prefix(b"at ").unwrap_or(self.0);
                self.clock()?
            }
        };
        self.0.is_empty().then_some(clock)
    }

    /// `10:00`, with seconds, their fraction, AM or PM and a zone if they are there.
    fn clock(&mut self) -> Option<i64> {
        let mut hour = self.number(1, 2)?.0;
        self.one_of(b":")?;
        let minute = self.number(2, 2)?.0;
        let (second, fraction) = match self.one_of(b":") {
            Some(_) => (self.number(2, 2)?.0, self.fraction()?),
            None => (0, 0),
        };
        let before = *self;
        self.skip(" \u{202f}".as_bytes());
        match self.word() {
            [half @ (b'a' | b'A' | b'p' | b'P'), b'm' | b'M'] if hour <= 12 => {
                hour = hour % 12 + if half.eq_ignore_ascii_case(&b'p') { 12 } else { 0 };
            }
            _ => *self = before,
        }
        Some(nanoseconds(hour, minute, second, fraction)? - self.zone()?)
    }

    /// `10`, `1000` or `100000`, with a fraction and a zone if they are there.
    fn basic_clock(&mut self) -> Option<i64> {
        let (digits, fraction) = match self.number(2, 6)? {
            (hour, 2) => (hour * 10_000, 0),
            (minutes, 4) => (minutes * 100, 0),
            (seconds, 6) => (seconds, self.fraction()?),
            _ => return None,
        };
        Some(
            nanoseconds(digits / 10_000, digits / 100 % 100, digits % 100, fraction)?
                - self.zone()?,
        )
    }

    fn fraction(&mut self) -> Option<u32> {
        if self.one_of(b".,").is_none() {
            return Some(0);
        }
        let digits = self.take_while(u8::is_ascii_digit);
        let padded = digits.iter().chain(&[b'0'; 9]).take(9);
        (!digits.is_empty())
            .then(|| padded.fold(0, |value, digit| value * 10 + u32::from(digit - b'0')))
    }

    /// Nanoseconds east of UTC; 0 if there is no zone.
    fn zone(&mut self) -> Option<i64> {
        self.skip(b" ");
        let named = match self.word() {
            [] => 0,
            word => ZONES.iter().find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(word))?.1,
        };
        let Some(sign) = self.one_of(b"+-") else {
            return Some(named * 3600 * SECOND as i64);
        };
        let (hours, minutes) = match self.number(1, 4)? {
            (both, 4) => (both / 100, both % 100),
            (hours, 1 | 2) if self.one_of(b":").is_some() => (hours, self.number(2, 2)?.0),
            (hours, 1 | 2) => (hours, 0),
            _ => return None,
        };
        // Go, Java and JavaScript add the zone's name: ` CET`, `[Europe/Paris]`,
        // ` (Central European Time)`.
        match self.0 {
            [b'[', .., b']'] | [b' ', b'(', .., b')'] => self.0 = b"",
            [b' ', name @ ..] if name.iter().all(u8::is_ascii_uppercase) => self.0 = b"",
            _ => {}
        }
        let offset = nanoseconds(hours, minutes, 0, 0).filter(|_| named == 0 && hours <= 18)?;
        Some(if sign == b'-' { -offset } else { offset })
    }

    /// A year and its width. Two digits mean 1969 to 2068, as POSIX reads them.
    fn year(&mut self) -> Option<(u32, usize)> {
        match self.number(2, 4)? {
            (year, 2) => Some((year + if year < 69 { 2000 } else { 1900 }, 2)),
            (year, 4) => Some((year, 4)),
            _ => None,
        }
    }

    fn month(&mut self) -> Option<u32> {
        name_index(&MONTHS, self.word()).map(|index| index + 1)
    }

    /// Takes a run of digits if its length is between `least` and `most`, and returns its value and
    /// length.
    #[inline]
    fn number(&mut self, least: usize, most: usize) -> Option<(u32, usize)> {
        let width = self.0.iter().take(most + 1).take_while(|byte| byte.is_ascii_digit()).count();
        if !(least..=most).contains(&width) {
            return None;
        }
        let digits;
        (digits, self.0) = self.0.split_at(width);
        Some((digits.iter().fold(0, |value, digit| value * 10 + u32::from(digit - b'0')), width))
    }

    #[inline]
    fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) =
            self.0.split_first().filter(|(first, _)| bytes.iter().any(|byte| byte == *first))?;
        self.0 = rest;
        Some(first)
    }

    #[inline]
    fn take_while(&mut self, test: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.iter().take_while(|byte| test(byte)).count());
        taken
    }

    fn word(&mut self) -> &'a [u8] {
        self.take_while(u8::is_ascii_alphabetic)
    }

    #[inline]
    fn skip(&mut self, bytes: &[u8]) {
        while self.one_of(bytes).is_some() {}
    }

    fn skip_ordinal(&mut self) {
        if let [b's', b't', rest @ ..] | [b'n' | b'r', b'd', rest @ ..] | [b't', b'h', rest @ ..] =
            self.0
        {
            self.0 = rest;
        }
    }
}
