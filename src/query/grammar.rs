//! Reads a file name as a clause.

use std::ops::Bound;

use super::clause::{Clause, Filter, Test};
use super::column::Column;
use super::spelling::{Word, take_word, unescape};
use super::value::{Kind, Term, Value, joined_by_plus, resembles_date};
use crate::text::{Mark, Number};
use crate::{Error, Result};

/// What is wrong with a clause, and how to fix it.
type Parsed<T> = std::result::Result<T, String>;

const UNCLOSED: &str = "a quote does not close; write %27 for ' and %22 for \"";

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Equal,
    NotEqual,
    AtMost,
    AtLeast,
    Less,
    Greater,
    Prefix,
    Contains,
    /// Looks like an operator, so it must not pass as part of a name or value.
    Unknown,
}

/// Each comes before those that are its prefixes.
const OPERATORS: [(&str, Operator); 26] = [
    ("===", Operator::Unknown),
    ("!==", Operator::Unknown),
    ("<=>", Operator::Unknown),
    ("<==", Operator::Unknown),
    (">==", Operator::Unknown),
    ("=>", Operator::Unknown),
    ("=<", Operator::Unknown),
    ("=~", Operator::Unknown),
    ("=!", Operator::Unknown),
    ("~=", Operator::Unknown),
    ("^=", Operator::Unknown),
    ("!~", Operator::Unknown),
    ("!^", Operator::Unknown),
    ("><", Operator::Unknown),
    ("<<", Operator::Unknown),
    (">>", Operator::Unknown),
    ("==", Operator::Equal),
    ("!=", Operator::NotEqual),
    ("<>", Operator::NotEqual),
    ("<=", Operator::AtMost),
    (">=", Operator::AtLeast),
    ("=", Operator::Equal),
    ("<", Operator::Less),
    (">", Operator::Greater),
    ("^", Operator::Prefix),
    ("~", Operator::Contains),
];

/// The clause that a name spells. None for an ordinary name, and an error for a malformed clause.
pub(crate) fn parse(name: &[u8]) -> Result<Option<Clause>> {
    let Some(body) = name.strip_prefix(b"@") else { return Ok(None) };
    if body == b"noheader" {
        return Ok(Some(Clause::NoHeader));
    }
    // Editors name their backups with a final `~`.
    let stem = body.strip_suffix(b"~").unwrap_or(body);
    if !(0..stem.len()).any(|at| operator(&stem[at..]).is_some()) {
        return Ok(None);
    }
    let malformed = |fault| {
        Error::invalid(format!("malformed clause {}: {fault}", String::from_utf8_lossy(name)))
    };
    clause(body).map(Some).map_err(malformed)
}

fn operator(text: &[u8]) -> Option<(&'static str, Operator)> {
    OPERATORS.into_iter().find(|(spelling, _)| text.starts_with(spelling.as_bytes()))
}

fn clause(body: &[u8]) -> Parsed<Clause> {
    let (name, rest) = take_word(body, |rest| operator(rest).is_some()).ok_or(UNCLOSED)?;
    let (spelling, operator) =
        operator(rest).ok_or("an operator such as == must follow the column's name")?;
    let rest = &rest[spelling.len()..];
    if is_missing(&name) {
        return Err(format!("a column's name or position must come before {spelling}"));
    }
    if name.text == "select" && !name.quoted {
        return match operator {
            Operator::Equal => select(rest),
            _ => Err("write @select==a+b to keep columns, or 'select' in quotes for a \
                      column of that name"
                .into()),
        };
    }
    let ordering =
        |term: fn(Value) -> Term| Ok::<_, String>(Test::AnyOf(vec![term(limit(rest, spelling)?)]));
    let test = match operator {
        Operator::Equal => Test::AnyOf(terms(rest)?),
        Operator::NotEqual => Test::NoneOf(terms(rest)?),
        Operator::AtMost => {
            ordering(|value| Term::Between(Bound::Unbounded, Bound::Included(value)))?
        }
        Operator::AtLeast => {
            ordering(|value| Term::Between(Bound::Included(value), Bound::Unbounded))?
        }
        Operator::Less => {
            ordering(|value| Term::Between(Bound::Unbounded, Bound::Excluded(value)))?
        }
        Operator::Greater => {
            ordering(|value| Term::Between(Bound::Excluded(value), Bound::Unbounded))?
        }
        Operator::Prefix => Test::Prefix(fragment(rest, spelling)?),
        Operator::Contains => Test::Contains(fragment(rest, spelling)?),
        Operator::Unknown => {
            return Err(format!(
                "{spelling} is no operator; use ==, <>, <, <=, >, >=, ^ or ~, and quote a value that \
                 starts with one"
            ));
        }
    };
    Ok(Clause::Filter(Filter { column: Column::from_word(name), test }))
}

fn is_missing(word: &Word) -> bool {
    word.text.is_empty() && !word.quoted
}

fn at_separator(text: &[u8]) -> bool {
    matches!(text, [b'+' | b',', ..])
}

fn select(mut text: &[u8]) -> Parsed<Clause> {
    let mut columns = Vec::new();
    loop {
        let (name, rest) = take_word(text, at_separator).ok_or(UNCLOSED)?;
        if is_missing(&name) {
            return Err("a column's name is missing; write @select==a+b".into());
        }
        columns.push(Column::from_word(name));
        match rest {
            [_, more @ ..] => text = more,
            [] => return Ok(Clause::Select(columns)),
        }
    }
}

/// The text after `^` or `~`, which is never split or trimmed.
fn fragment(text: &[u8], operator: &str) -> Parsed<String> {
    match text {
        [] => Err(format!("a text must follow {operator}")),
        [b'\'' | b'"', ..] => Ok(take_word(text, |_| false).ok_or(UNCLOSED)?.0.text),
        _ => Ok(unescape(text)),
    }
}

/// The one value after an ordering.
fn limit(text: &[u8], operator: &str) -> Parsed<Value> {
    let (word, _) = take_word(text, |_| false).ok_or(UNCLOSED)?;
    if is_missing(&word) {
        return Err(format!("a value must follow {operator}"));
    }
    let splits = !word.quoted
        && (0..text.len()).any(|at| at_separator(&text[at..]) || text[at..].starts_with(b".."));
    match range_end(word)? {
        Value { kind: Kind::Text, .. } if splits => Err(format!(
            "{operator} takes one value; write a number as 1234.5, and text that holds + , \
             or .. in quotes"
        )),
        value => Ok(value),
    }
}

fn range_end(word: Word) -> Parsed<Value> {
    let quoted = word.quoted;
    match Value::ordered(word) {
        Value { text, kind: Kind::Text } if !quoted && resembles_date(&text) => Err(format!(
            "{text} is not a valid date or time as 2024-01-31 or 2024-01-31T10%3A00; to order it \
             as text, quote it"
        )),
        value => Ok(value),
    }
}

/// The values and ranges after `==` or `!=`.
fn terms(mut text: &[u8]) -> Parsed<Vec<Term>> {
    let ends = |rest: &[u8]| at_separator(rest) || rest.starts_with(b"..");
    let mut terms = Vec::new();
    loop {
        let (word, mut rest) = take_word(text, ends).ok_or(UNCLOSED)?;
        if is_missing(&word) && (at_separator(rest) || (rest.is_empty() && !terms.is_empty())) {
            return Err("a value in the list is missing; write '' for an empty cell, and \
                        %2B for a plus sign"
                .into());
        }
        check_plus(&word, rest)?;
        if let Some(after) = rest.strip_prefix(b"..") {
            let high;
            (high, rest) = take_word(after, ends).ok_or(UNCLOSED)?;
            if after.starts_with(b".") || rest.starts_with(b"..") {
                return Err("a range is LOW..HIGH; text that holds .. goes in quotes".into());
            }
            check_plus(&high, rest)?;
            terms.push(range(word, high)?);
        } else {
            terms.push(Term::Equal(Value::exact(word)));
        }
        match rest {
            [_, more @ ..] => text = more,
            [] => return Ok(terms),
        }
    }
}

fn check_plus(word: &Word, rest: &[u8]) -> Parsed<()> {
    match rest.strip_prefix(b"+").and_then(|next| joined_by_plus(word, next)) {
        Some(whole) => {
            Err(format!("+ separates values; write %2B for the one in {whole}, or quote a text"))
        }
        None => Ok(()),
    }
}

fn range(low: Word, high: Word) -> Parsed<Term> {
    let end = |word: Word| if is_missing(&word) { Ok(None) } else { range_end(word).map(Some) };
    let (low, high) = (end(low)?, end(high)?);
    match (&low, &high) {
        (None, None) => {
            return Err("a range needs at least one end; text that holds .. goes in quotes".into());
        }
        (Some(low), Some(high)) => check_ends(low, high)?,
        _ => {}
    }
    let bound = |end: Option<Value>| end.map_or(Bound::Unbounded, Bound::Included);
    Ok(Term::Between(bound(low), bound(high)))
}

fn check_ends(low: &Value, high: &Value) -> Parsed<()> {
    let reversed = match (&low.kind, &high.kind) {
        (Kind::Text, Kind::Text) => low.text > high.text,
        (Kind::Time(first, _), Kind::Time(_, last)) => first > last,
        (Kind::Number(_), Kind::Number(high)) => Number::parse(low.text.as_bytes(), Mark::Point)
            .is_some_and(|low| low.compare(high).is_gt()),
        (one, other) => {
            let (one, other) = (one.name(), other.name());
            return Err(format!(
                "the range goes from {one} to {other}; quote both ends to compare them as text"
            ));
        }
    };
    if reversed {
        return Err(format!(
            "the range runs backwards; write {}..{}",
            high.portable(),
            low.portable()
        ));
    }
    Ok(())
}
