//! The values in a filter. A value's spelling picks the comparison.

use std::ops::Bound;

use super::spelling::{self, Word};
use crate::text::{Decimal, Instant, Mark, Number, Time};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Value {
    pub text: String,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Text,
    Number(Decimal),
    /// The first and last instant that the value covers.
    Time(Instant, Instant),
}

impl Kind {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Number(_) => "a number",
            Self::Time(..) => "a time",
        }
    }
}

impl Value {
    /// A value in a range or ordering.
    pub(super) fn ordered(word: Word) -> Self {
        let kind = if word.quoted { Kind::Text } else { kind_of(&word.text) };
        Self { text: word.text, kind }
    }

    /// A value to be equal to. With a leading zero it is a code, and so text.
    pub(super) fn exact(word: Word) -> Self {
        let is_code =
            matches!(word.text.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'-', b'0', b'0'..=b'9', ..]);
        match Self::ordered(word) {
            Self { text, kind: Kind::Number(_) } if is_code => Self { text, kind: Kind::Text },
            value => value,
        }
    }

    pub(super) fn portable(&self) -> String {
        let text = &self.text;
        let misread = text.is_empty() || kind_of(text) != Kind::Text || resembles_date(text);
        spelling::portable(text, self.kind == Kind::Text && misread)
    }

    pub(super) fn meaning(&self) -> String {
        match self.kind {
            Kind::Text if self.text.is_empty() => "empty".into(),
            Kind::Text => format!("the text {:?}", self.text),
            Kind::Number(_) => format!("the number {}", self.text),
            Kind::Time(first, last) if first < last => format!("the day {}", self.text),
            Kind::Time(..) => format!("the time {}", self.text),
        }
    }
}

fn kind_of(text: &str) -> Kind {
    let bytes = text.as_bytes();
    let plain = bytes.iter().all(|byte| byte.is_ascii_digit() || b"+-.eE".contains(byte))
        && !text.ends_with('-');
    match Number::parse(bytes, Mark::Point).filter(|_| plain) {
        Some(number) => Kind::Number(number.into_decimal()),
        None => {
            Time::parse_value(bytes).map_or(Kind::Text, |(first, last)| Kind::Time(first, last))
        }
    }
}

/// Whether text is a date in another spelling than ISO 8601, or an impossible one. Ordering it as
/// text would give rows that nobody asked for.
pub(super) fn resembles_date(text: &str) -> bool {
    let shaped = |(byte, pattern): (&u8, &u8)| {
        if *pattern == b'-' { byte == pattern } else { byte.is_ascii_digit() }
    };
    let bytes = text.as_bytes();
    let iso_shaped = bytes.len() >= 10 && bytes.iter().zip(b"0000-00-00").all(shaped);
    (iso_shaped && matches!(bytes.get(10), None | Some(b'T' | b' ')))
        || Time::parse(bytes).is_some()
}

/// The one value that a `+` between `word` and the text `next` would split: `1e+5`, or a time and
/// its zone.
pub(super) fn joined_by_plus(word: &Word, next: &[u8]) -> Option<String> {
    next.first().filter(|first| first.is_ascii_digit() && !word.quoted)?;
    let (next, _) = spelling::take_word(next, |rest| b"+,.".contains(&rest[0]))?;
    let joined = format!("{}+{}", word.text, next.text);
    let is_whole = match kind_of(&joined) {
        Kind::Text => false,
        Kind::Number(_) => !word.text.is_empty(),
        Kind::Time(..) => word.text.contains(':'),
    };
    is_whole.then_some(joined)
}

/// One alternative of a filter.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Term {
    Equal(Value),
    /// At least one end is bounded, and the ends are of one kind. An excluded end is the only end.
    Between(Bound<Value>, Bound<Value>),
}

impl Term {
    /// A value that shows the term's kind.
    pub(super) fn kind(&self) -> &Kind {
        match self {
            Self::Equal(value)
            | Self::Between(Bound::Included(value) | Bound::Excluded(value), _)
            | Self::Between(_, Bound::Included(value) | Bound::Excluded(value)) => &value.kind,
            Self::Between(Bound::Unbounded, Bound::Unbounded) => &Kind::Text,
        }
    }

    pub(super) fn portable(&self) -> String {
        let end = |bound: &Bound<Value>| match bound {
            Bound::Included(value) | Bound::Excluded(value) => value.portable(),
            Bound::Unbounded => String::new(),
        };
        match self {
            Self::Equal(value) => value.portable(),
            Self::Between(low, high) => format!("{}..{}", end(low), end(high)),
        }
    }

    pub(super) fn meaning(&self) -> String {
        match self {
            Self::Equal(value) => value.meaning(),
            Self::Between(Bound::Included(low), Bound::Included(high)) => {
                format!("from {} to {}", low.meaning(), high.meaning())
            }
            Self::Between(Bound::Included(low), _) => format!("at least {}", low.meaning()),
            Self::Between(Bound::Excluded(low), _) => format!("greater than {}", low.meaning()),
            Self::Between(_, Bound::Included(high)) => format!("at most {}", high.meaning()),
            Self::Between(_, Bound::Excluded(high)) => format!("less than {}", high.meaning()),
            Self::Between(Bound::Unbounded, Bound::Unbounded) => "anything".into(),
        }
    }
}
