//! The clauses of a view's path, and the predicates that they become for one column of one file.

mod clause;
mod column;
mod grammar;
mod numbers;
mod predicate;
mod spelling;
mod value;

pub(crate) use clause::Clause;
pub(crate) use column::{Column, loosely, no_such_column};
pub(crate) use grammar::parse;
pub(crate) use predicate::Predicate;

#[cfg(test)]
mod tests;
