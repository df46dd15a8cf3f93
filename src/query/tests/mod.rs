mod grammar;
mod invariants;
mod predicates;
