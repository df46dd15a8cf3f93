//! Runs the engine's own invariant checks on fuzzed input.
//!
//! The text and query modules are private to the engine, so they are compiled in here by path. From the
//! repository's root, with `cargo-fuzz` installed:
//!
//! ```sh
//! cargo +nightly fuzz run --fuzz-dir tools/fuzz clause -- -dict=tools/fuzz/words.dict -max_total_time=300
//! ```
//!
//! The targets are `clause`, `detect` and `split`.

#![allow(dead_code, unused_imports, reason = "the targets use only part of the included modules")]

#[path = "../../../src/error.rs"]
mod error;
#[path = "../../../src/query/mod.rs"]
mod query;
#[path = "../../../src/query/tests/invariants.rs"]
mod query_invariants;
#[path = "../../../src/text/mod.rs"]
mod text;
#[path = "../../../src/text/tests/invariants.rs"]
mod text_invariants;

use error::{Error, Result};
use text::{Shape, Syntax, TextSettings};

/// One bit of an input's first byte turns on each of these.
const DETECTION: [(&str, &str); 8] = [
    ("skip_lines", "1"),
    ("header", "false"),
    ("delimiter", "space"),
    ("quote", "'"),
    ("escape", "backslash"),
    ("encoding", "utf-16le"),
    ("encoding", "shift_jis"),
    ("columns", "a,b"),
];
const READING: [(&str, &str); 5] = [
    ("delimiter", ";"),
    ("decimal", "."),
    ("decimal", ","),
    ("date_order", "dmy"),
    ("date_order", "mdy"),
];

/// Heads of files that give each kind of syntax.
const HEADS: [&[u8]; 8] = [
    b"a,b,c\n1,2,3\n",
    b"a,b\r1,2\r",
    b"a,b\n\"x\\\"y\",2\n",
    b"a\tb\n1\t2\n",
    b"a\n1\n",
    b"\xff\xfea\0,\0b\0\n\0",
    b"{\"a\":1}\n",
    b"::1 - - [31/Jan/2024:10:00:00 +0100] \"GET / HTTP/1.1\" 200 5\n",
];

fn settings(choices: &[(&str, &str)], bits: u8) -> TextSettings {
    let mut settings = TextSettings::default();
    for (_, (key, value)) in choices.iter().enumerate().filter(|(bit, _)| (bits >> bit) & 1 == 1) {
        settings.set(key, value).expect("a valid setting");
    }
    settings
}

fn syntax(head: &[u8], settings: &TextSettings) -> Syntax {
    match text::detect(head, true, settings) {
        Some(Shape::Table(layout)) => layout.syntax,
        other => panic!("{other:?} is no table"),
    }
}

/// A byte of settings, then a clause and cells, one on each line.
pub fn clause(input: &[u8]) {
    let [bits, rest @ ..] = input else { return };
    let (name, cells) =
        rest.split_at(rest.iter().take(255).take_while(|&&byte| byte != b'\n').count());
    query_invariants::check_spelling(name);
    let settings = settings(&READING, *bits);
    let cells = String::from_utf8_lossy(cells);
    let cells: Vec<&[u8]> = cells.split('\n').map(str::as_bytes).collect();
    query_invariants::check_predicate(name, &cells, &syntax(b"a,b\n", &settings), &settings);
}

/// A byte of settings, a block size, then a file.
pub fn detect(input: &[u8]) {
    let [bits, target, file @ ..] = input else { return };
    text_invariants::check_detection(file, &settings(&DETECTION, *bits), usize::from(*target) + 1);
}

/// A choice of syntax, a block size, how much of each block has arrived, then records.
pub fn split(input: &[u8]) {
    let [head, target, arrived, records @ ..] = input else { return };
    let syntax = syntax(HEADS[usize::from(*head) % HEADS.len()], &TextSettings::default());
    text_invariants::check_cuts(
        &syntax,
        records,
        usize::from(*target) + 1,
        usize::from(*arrived) * 2,
    );
}
