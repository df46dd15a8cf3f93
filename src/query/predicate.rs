//! A filter bound to one column of one file: the one test that scans and index scans share.

use std::ops::{Bound, RangeBounds};

use memchr::memmem::Finder;

use super::clause::{Filter, Test};
use super::numbers::NumberRanges;
use super::value::{Kind, Term, Value};
use crate::text::{
    Instant, Profile, Reading, ScaledText, Syntax, TextSettings, parse_scaled, reading,
};
use crate::{Error, Result};

/// Decides which cells a filter keeps. A cell matches if any of the alternatives holds, unless
/// `negated`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Predicate {
    reading: Reading,
    negated: bool,
    texts: Vec<TextTest>,
    numbers: NumberRanges,
    /// First and last instants.
    times: Vec<(Instant, Instant)>,
}

impl Filter {
    /// The predicate for a column with this profile, or why the comparison would mislead.
    pub(crate) fn bind(
        &self,
        column: &Profile,
        file: &Profile,
        syntax: &Syntax,
        settings: &TextSettings,
    ) -> Result<Predicate> {
        if let Some(text) = self.test.sought_texts().find(|text| syntax.may_misread(text)) {
            return Err(Error::invalid(format!(
                "the file is not UTF-8, and as Windows-1252 it cannot hold {text:?}: name its \
                 code page in the encoding setting"
            )));
        }
        let mut predicate =
            Predicate { reading: reading(column, file, syntax, settings), ..Predicate::default() };
        match &self.test {
            Test::Prefix(text) => predicate.texts.push(TextTest::Prefix(text.as_bytes().into())),
            Test::Contains(text) => {
                predicate.texts.push(TextTest::Contains(Finder::new(text).into_owned().into()))
            }
            Test::AnyOf(terms) | Test::NoneOf(terms) => {
                predicate.negated = matches!(self.test, Test::NoneOf(_));
                for term in terms {
                    if let Some(fault) =
                        refusal(term, predicate.reading, column, file, syntax, settings)
                    {
                        return Err(Error::invalid(format!(
                            "column {:?} {fault}",
                            self.column.to_string()
                        )));
                    }
                    predicate.add(term);
                }
            }
        }
        Ok(predicate)
    }
}

fn refusal(
    term: &Term,
    reading: Reading,
    column: &Profile,
    file: &Profile,
    syntax: &Syntax,
    settings: &TextSettings,
) -> Option<String> {
    let sample = column.sample()?;
    let as_text = "compare it as text, with a quoted value, ^ or ~";
    match (term, term.kind()) {
        (Term::Between(..), Kind::Number(_)) if !reading.finds_numbers(column) => {
            Some(match reading.finds_times(column) {
                true => format!(
                    "holds times such as {sample:?}, not numbers: compare it with a date such as \
                     2024-01-31"
                ),
                false => format!(
                    "holds cells such as {sample:?}, and not one number: check the decimal \
                     setting, or {as_text}"
                ),
            })
        }
        (_, Kind::Number(_)) if Reading::mark_doubt(column, file, syntax, settings) => {
            Some(format!(
                "has numbers whose point can mark decimals or thousands (its first is \
                 {sample:?}): set decimal to point or comma"
            ))
        }
        (_, Kind::Time(..)) => match Reading::order_doubt(column, file, settings) {
            Some(doubt) => {
                Some(format!("{doubt} (its first is {sample:?}): set date_order to dmy or mdy"))
            }
            None if reading.finds_times(column) => None,
            None => Some(format!(
                "holds cells such as {sample:?}, and not one date in a known spelling: {as_text}"
            )),
        },
        _ => None,
    }
}

impl Predicate {
    fn add(&mut self, term: &Term) {
        let (low, high) = match term {
            Term::Equal(value) => (Bound::Included(value), Bound::Included(value)),
            Term::Between(low, high) => (low.as_ref(), high.as_ref()),
        };
        let bytes = |value: &Value| Box::from(value.text.as_bytes());
        match (term, term.kind()) {
            (Term::Equal(value), Kind::Text) => self.texts.push(TextTest::Equal(bytes(value))),
            (_, Kind::Text) => self.texts.push(TextTest::Between(low.map(bytes), high.map(bytes))),
            (_, Kind::Number(_)) => self.numbers.add(low, high),
            (_, Kind::Time(..)) => self.times.push(instants(low, high)),
        }
    }

    /// Whether the filter keeps a cell, given as `Syntax::cell_text`.
    #[inline]
    pub(crate) fn matches(&self, text: &[u8]) -> bool {
        let found = self.texts.iter().any(|test| test.holds(text))
            || (!self.numbers.is_empty() && self.holds_number(text))
            || (!self.times.is_empty() && self.holds_time(text));
        found != self.negated
    }

    /// The answer of `matches` for the `write_scaled` text.
    #[inline]
    pub(crate) fn matches_scaled(&self, value: i64, scale: u8) -> bool {
        if self.texts.is_empty() && self.reading.keeps_scaled(scale) {
            self.numbers.hold_scaled(value, scale) != self.negated
        } else {
            self.matches_printed(value, scale)
        }
    }

    #[inline(never)]
    fn matches_printed(&self, value: i64, scale: u8) -> bool {
        self.matches(ScaledText::new(value, scale).bytes())
    }

    #[inline]
    fn holds_number(&self, text: &[u8]) -> bool {
        match parse_scaled(text) {
            Some((value, scale)) if self.reading.keeps_scaled(scale) => {
                self.numbers.hold_scaled(value, scale)
            }
            _ => self.reading.number(text).is_some_and(|number| self.numbers.hold(&number)),
        }
    }

    #[inline]
    fn holds_time(&self, text: &[u8]) -> bool {
        self.reading.time(text).is_some_and(|time| {
            self.times.iter().any(|&(first, last)| first <= time && time <= last)
        })
    }

    /// False only if no cell whose text starts with `byte` matches.
    pub(crate) fn may_start_with(&self, byte: u8) -> bool {
        let only_texts = !self.negated && self.numbers.is_empty() && self.times.is_empty();
        !only_texts || self.texts.iter().any(|test| test.may_start_with(byte))
    }

    /// False only if no cell that was added to the profile matches.
    pub(crate) fn may_match(&self, profile: &Profile) -> bool {
        self.negated
            || self.texts.iter().any(|test| test.may_hold(profile))
            || self
                .numbers
                .keys()
                .any(|(low, high)| self.reading.may_find_numbers(profile, low, high))
            || self
                .times
                .iter()
                .any(|&(first, last)| self.reading.may_find_times(profile, first, last))
    }

    /// A guess at the share of a profile's cells that match. Bounds say little about texts.
    pub(crate) fn likely_share(&self, profile: &Profile) -> f64 {
        const ONE_VALUE: f64 = 0.01;
        const TEXT_RANGE: f64 = 0.1;
        let reading = self.reading;
        let text =
            |test: &TextTest| if let TextTest::Equal(_) = test { ONE_VALUE } else { TEXT_RANGE };
        let number = |(low, high)| {
            reading.share_of_numbers(profile, low, high).max(if low == high {
                ONE_VALUE
            } else {
                0.0
            })
        };
        let time = |&(first, last): &_| reading.share_of_times(profile, first, last);
        let shares = self.texts.iter().map(text).chain(self.numbers.keys().map(number));
        let share = shares.chain(self.times.iter().map(time)).sum::<f64>().min(1.0);
        if self.negated { 1.0 - share } else { share }
    }

    /// False for a cell that is not empty, and not of a kind that the filter compares.
    pub(crate) fn takes_part(&self, text: &[u8]) -> bool {
        text.is_empty()
            || !self.texts.is_empty()
            || (!self.numbers.is_empty() && self.reading.number(text).is_some())
            || (!self.times.is_empty() && self.reading.time(text).is_some())
    }
}

/// The first and last instant between two time values.
fn instants(low: Bound<&Value>, high: Bound<&Value>) -> (Instant, Instant) {
    let first = match low.map(|value| &value.kind) {
        Bound::Included(Kind::Time(first, _)) => *first,
        Bound::Excluded(Kind::Time(_, last)) => last.plus_nanoseconds(1),
        _ => Instant::MIN,
    };
    let last = match high.map(|value| &value.kind) {
        Bound::Included(Kind::Time(_, last)) => *last,
        Bound::Excluded(Kind::Time(first, _)) => first.plus_nanoseconds(-1),
        _ => Instant::MAX,
    };
    (first, last)
}

#[derive(Clone, Debug)]
enum TextTest {
    Equal(Box<[u8]>),
    Between(Bound<Box<[u8]>>, Bound<Box<[u8]>>),
    Prefix(Box<[u8]>),
    Contains(Box<Finder<'static>>),
}

impl TextTest {
    #[inline]
    fn holds(&self, text: &[u8]) -> bool {
        match self {
            // The first bytes reject most cells without a call.
            Self::Equal(wanted) => text.first() == wanted.first() && *text == **wanted,
            Self::Prefix(prefix) => prefix
                .first()
                .is_none_or(|first| text.first() == Some(first) && text.starts_with(prefix)),
            Self::Contains(finder) => finder.find(text).is_some(),
            Self::Between(low, high) => {
                let Some(first) = text.first() else { return false };
                let outside = end_text(low).and_then(<[u8]>::first).is_some_and(|low| first < low)
                    | end_text(high).and_then(<[u8]>::first).is_some_and(|high| first > high);
                let range = (low.as_ref().map(|low| &**low), high.as_ref().map(|high| &**high));
                !outside && RangeBounds::<[u8]>::contains(&range, text)
            }
        }
    }

    fn may_start_with(&self, byte: u8) -> bool {
        let first = |bound| end_text(bound).and_then(<[u8]>::first).copied();
        match self {
            Self::Equal(text) | Self::Prefix(text) => {
                text.first().is_none_or(|&first| first == byte)
            }
            Self::Between(low, high) => {
                (first(low).unwrap_or(0)..=first(high).unwrap_or(u8::MAX)).contains(&byte)
            }
            Self::Contains(_) => true,
        }
    }

    fn may_hold(&self, profile: &Profile) -> bool {
        match self {
            Self::Equal(wanted) if wanted.is_empty() => profile.has_empty(),
            Self::Equal(wanted) => profile.may_hold_text(wanted),
            Self::Between(low, high) => {
                profile.may_hold_texts(end_text(low).unwrap_or_default(), end_text(high))
            }
            Self::Prefix(prefix) => prefix.is_empty() || profile.may_hold_prefix(prefix),
            Self::Contains(_) => true,
        }
    }
}

#[inline]
fn end_text(bound: &Bound<Box<[u8]>>) -> Option<&[u8]> {
    match bound {
        Bound::Included(text) | Bound::Excluded(text) => Some(text),
        Bound::Unbounded => None,
    }
}
