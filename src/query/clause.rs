//! One step of a view's path.

use std::ops::Bound;

use super::column::Column;
use super::spelling;
use super::value::{Term, joined_by_plus};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Clause {
    Filter(Filter),
    Select(Vec<Column>),
    NoHeader,
}

/// A test of one column's cells.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Filter {
    pub column: Column,
    pub(super) test: Test,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Test {
    AnyOf(Vec<Term>),
    NoneOf(Vec<Term>),
    Prefix(String),
    Contains(String),
}

impl Clause {
    /// The spelling that Hadoop, DuckDB and globs leave alone. It parses to an equal clause.
    pub(crate) fn portable(&self) -> String {
        match self {
            Self::Filter(filter) => {
                format!("@{}{}", filter.column.portable(), filter.test.portable())
            }
            Self::Select(columns) => format!("@select=={}", join(columns, Column::portable, "+")),
            Self::NoHeader => "@noheader".into(),
        }
    }

    /// How the clause is read, in words.
    pub(crate) fn meaning(&self) -> String {
        match self {
            Self::Filter(filter) => {
                format!("keeps the rows where {} {}", filter.column, filter.test.meaning())
            }
            Self::Select(columns) => {
                format!("keeps the columns {}", join(columns, Column::to_string, ", "))
            }
            Self::NoHeader => "leaves the header line out".into(),
        }
    }
}

impl Filter {
    /// Whether a replica sorted on the column can narrow the search.
    pub(crate) fn is_indexable(&self) -> bool {
        matches!(self.test, Test::AnyOf(_) | Test::Prefix(_))
    }
}

impl Test {
    /// The texts that cells are to equal or hold.
    pub(super) fn sought_texts(&self) -> impl Iterator<Item = &str> {
        let (terms, fragment) = match self {
            Self::AnyOf(terms) | Self::NoneOf(terms) => (&terms[..], None),
            Self::Prefix(text) | Self::Contains(text) => (&[][..], Some(text.as_str())),
        };
        let equal = terms.iter().filter_map(|term| match term {
            Term::Equal(value) => Some(value.text.as_str()),
            Term::Between(..) => None,
        });
        equal.chain(fragment)
    }

    fn portable(&self) -> String {
        match self {
            Self::AnyOf(terms) => match &terms[..] {
                [Term::Between(Bound::Excluded(low), _)] => format!(">{}", low.portable()),
                [Term::Between(_, Bound::Excluded(high))] => format!("<{}", high.portable()),
                _ => format!("=={}", list(terms)),
            },
            Self::NoneOf(terms) => format!("<>{}", list(terms)),
            Self::Prefix(text) => format!("^{}", spelling::portable(text, text.is_empty())),
            Self::Contains(text) => format!("~{}", spelling::portable(text, text.is_empty())),
        }
    }

    fn meaning(&self) -> String {
        match self {
            Self::AnyOf(terms) => format!("is {}", join(terms, Term::meaning, " or ")),
            Self::NoneOf(terms) => format!("is not {}", join(terms, Term::meaning, " and not ")),
            Self::Prefix(text) => format!("starts with {text:?}"),
            Self::Contains(text) => format!("contains {text:?}"),
        }
    }
}

fn list(terms: &[Term]) -> String {
    match terms {
        [Term::Equal(value)] if value.text.is_empty() => String::new(),
        _ => terms.iter().map(Term::portable).reduce(append).unwrap_or_default(),
    }
}

/// Adds a term to a list. Where the `+` would look like part of one value, the digit after it is
/// escaped.
fn append(list: String, term: String) -> String {
    let last =
        list.rsplit('+').next().and_then(|last| last.rsplit("..").next()).unwrap_or_default();
    let word = spelling::take_word(last.as_bytes(), |_| false);
    let joins = word.is_some_and(|(word, _)| joined_by_plus(&word, term.as_bytes()).is_some());
    format!("{list}+{}{term}", if joins { "%3" } else { "" })
}

fn join<T>(items: &[T], spell: impl Fn(&T) -> String, between: &str) -> String {
    items.iter().map(spell).collect::<Vec<_>>().join(between)
}
