//! A column as the user names it.

use std::fmt;

use super::spelling::{self, Word};
use crate::{Error, Result};

/// The share of two names that must agree for one to be suggested for the other.
const NEAR: f64 = 0.4;

/// A column's name, which may also be a position.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Column {
    name: String,
    position: Option<u32>,
}

impl Column {
    /// A column as typed in a setting or a command. Digits may be a position.
    pub(crate) fn named(name: &str) -> Self {
        let digits = name.bytes().all(|byte| byte.is_ascii_digit());
        let position =
            name.parse::<u32>().ok().filter(|_| digits).and_then(|number| number.checked_sub(1));
        Self { name: name.into(), position }
    }

    pub(super) fn from_word(word: Word) -> Self {
        if word.quoted { Self { name: word.text, position: None } } else { Self::named(&word.text) }
    }

    /// The position from 0, if the name is unquoted digits.
    pub(crate) fn position(&self) -> Option<u32> {
        self.position
    }

    /// Finds the name: exactly, else ignoring case and surrounding spaces, else also the `#` of a
    /// header like `#id,name`. More than one match is an error.
    pub(crate) fn find(&self, names: &[String]) -> Result<Option<usize>> {
        let wanted = loosely(&self.name);
        let matches = |leniency: u8, index: usize, name: &str| match leniency {
            0 => name == self.name,
            1 => loosely(name) == wanted,
            _ => {
                index == 0 && !wanted.is_empty() && loosely(name.trim_start_matches('#')) == wanted
            }
        };
        for leniency in 0..3 {
            let mut found =
                names.iter().enumerate().filter(|(index, name)| matches(leniency, *index, name));
            match (found.next(), found.next()) {
                (Some((index, _)), None) => return Ok(Some(index)),
                (Some((first, one)), Some((second, other))) => {
                    return Err(Error::invalid(format!(
                        "column {:?} is ambiguous: it can be {one:?} (column {}) or {other:?} \
                         (column {}); use the exact name or the position",
                        self.name,
                        first + 1,
                        second + 1
                    )));
                }
                (None, _) => {}
            }
        }
        Ok(None)
    }

    /// The name that is most like this one, if it is near enough to be meant.
    pub(crate) fn nearest<'a>(&self, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
        let wanted = loosely(&self.name);
        // A first line of prose can be megabytes long, and is no name.
        let scored = names.filter(|name| (1..=255).contains(&name.len())).map(|name| {
            let loose = loosely(name);
            let related = loose.len().min(wanted.len()) > 1
                && (loose.contains(&wanted) || wanted.contains(&loose));
            (
                strsim::normalized_damerau_levenshtein(&wanted, &loose)
                    + if related { NEAR } else { 0.0 },
                name,
            )
        });
        let near = scored.filter(|&(score, _)| score >= NEAR);
        near.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|(_, name)| name)
    }

    pub(super) fn portable(&self) -> String {
        let misread =
            self.name.is_empty() || self.name == "select" || Self::named(&self.name) != *self;
        spelling::portable(&self.name, misread)
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

/// A name without its case and surrounding spaces.
pub(crate) fn loosely(name: &str) -> String {
    name.trim_matches(|character: char| character.is_whitespace() || character == '\u{feff}')
        .to_lowercase()
}

/// The first few distinct names, each cut short.
fn some_names(names: &[String]) -> String {
    const SHOWN: usize = 12;
    let mut seen = std::collections::HashSet::new();
    let mut distinct = names.iter().filter(|name| !name.is_empty() && seen.insert(*name));
    let quoted = |name: &String| format!("{:?}", name.chars().take(40).collect::<String>());
    let shown: Vec<String> = distinct.by_ref().take(SHOWN).map(quoted).collect();
    let more = if distinct.next().is_some() { " and more" } else { "" };
    format!("the columns are {}{more}", shown.join(", "))
}

/// The refusal of a column that is not among `names`, with advice.
pub(crate) fn no_such_column(column: &Column, names: &[String]) -> String {
    let advice = match column.nearest(names.iter().map(String::as_str)) {
        _ if column.position().is_some() => "no row is that wide".to_owned(),
        Some(nearest) => format!("did you mean {nearest:?}?"),
        None if names.iter().any(|name| !name.is_empty()) => some_names(names),
        None => "they have no header, so use a position such as @2, \
                 or name the columns with the `columns` setting"
            .to_owned(),
    };
    format!("no table here has a column {:?}; {advice}", column.to_string())
}
