//! The filters that the demo runs.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use liahfs_engine::report::{Description, Explanation};
use liahfs_engine::{Error, Result};
use liahfs_mount::{Client, Request};

const SAMPLE_BYTES: u64 = 256 << 10;
const SAMPLE_ROWS: usize = 10_000;
const COLUMNS_TRIED: usize = 16;

/// Longer values would not fit the demo's table.
const VALUE_BYTES: usize = 40;

/// Clauses that each keep another 0.2% of the rows.
pub(super) fn for_uservisits(jobs: usize) -> Vec<String> {
    let starts = ["dal", "fen", "lor", "mis", "run", "tam"].iter().cycle();
    starts.take(jobs).map(|start| format!("@searchWord^{start}")).collect()
}

/// Clauses on `column`, or else on the column that an index helps most.
pub(super) fn for_table(table: &Path, column: Option<&str>, jobs: usize) -> Result<Vec<String>> {
    let client = Client::find(table)?;
    let Description { detected, .. } = client.ask(&Request::Describe { path: client.path() })?;
    let is_log = detected.get("format").is_some_and(|format| format == "log");
    let choose = |column: &str| Choice::new(column, sample(table, column, is_log), jobs);
    if let Some(column) = column {
        return choose(column).map(|choice| choice.clauses).ok_or_else(|| {
            let refused = explain(table, &select(column)).and_then(|view| view.refused);
            Error::invalid(refused.unwrap_or(format!("{column} has no short values to filter on")))
        });
    }
    let mut names = detected.get("columns").into_iter().flat_map(|names| names.split(','));
    // A name that is empty, comes twice or holds a comma is no use, but the position is.
    let choices = (1..=COLUMNS_TRIED).filter_map(|position| {
        names.next().and_then(choose).or_else(|| choose(&position.to_string()))
    });
    let worth = |choice: &Choice| (choice.needs_index(table), choice.different);
    let best = Vec::from_iter(choices).into_iter().rev().max_by_key(worth);
    let none = "no column with values to filter on: give a longer table, or name one with --column";
    best.map(|choice| choice.clauses).ok_or_else(|| Error::invalid(none))
}

/// The filters on one column.
struct Choice {
    clauses: Vec<String>,
    /// How many different values its first cells have.
    different: usize,
}

impl Choice {
    fn new(column: &str, values: BTreeSet<String>, jobs: usize) -> Option<Self> {
        let (values, column) = (Vec::from_iter(values), spell(column));
        let clause = |job| {
            let value: &String = values.get((2 * job + 1) * values.len() / (2 * jobs))?;
            Some(format!("@{column}=={}", spell(value)))
        };
        Some(Self {
            clauses: (0..jobs).map(clause).collect::<Option<_>>()?,
            different: values.len(),
        })
    }

    /// False if a filter keeps many rows, or if the table is in this column's order, as it is in
    /// that of its ids or times: then most blocks are skipped, and never indexed.
    fn needs_index(&self, table: &Path) -> bool {
        let middle = &self.clauses[self.clauses.len() / 2];
        let files = explain(table, middle).map(|view| view.files).unwrap_or_default();
        let blocks = files.iter().flat_map(|file| &file.blocks);
        let skipped = blocks.clone().filter(|block| block.access == "skip").count();
        self.different >= self.clauses.len() && 2 * skipped < blocks.count()
    }
}

fn view_of(table: &Path, clause: &str) -> PathBuf {
    let mut view = table.with_file_name(clause);
    view.extend(table.file_name());
    view
}

fn select(column: &str) -> String {
    format!("@select=={}", spell(column))
}

fn explain(table: &Path, clause: &str) -> Option<Explanation> {
    let client = Client::find(&view_of(table, clause)).ok()?;
    client.ask(&Request::Explain { path: client.path() }).ok()
}

/// The different values among a column's first cells. A view does the parsing.
fn sample(table: &Path, column: &str, is_log: bool) -> BTreeSet<String> {
    let view = view_of(table, &select(column));
    let mut bytes = Vec::new();
    if File::open(&view).and_then(|file| file.take(SAMPLE_BYTES).read_to_end(&mut bytes)).is_err() {
        return BTreeSet::new();
    }
    let text = decode(&bytes);
    let whole_lines = text.rsplit_once(['\n', '\r']).map_or("", |(lines, _)| lines);
    // A log's brackets are no part of its times.
    let brackets: &[char] = if is_log { &['[', ']'] } else { &[] };
    let lines = whole_lines.split(['\n', '\r']).skip(1);
    lines.filter_map(|line| value(line.trim_matches(brackets))).take(SAMPLE_ROWS).collect()
}

fn decode(bytes: &[u8]) -> String {
    let unit = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
}

/// The value in a line of a one-column view, if it is a short and plain one.
fn value(line: &str) -> Option<String> {
    let mut json = serde_json::from_str(line).unwrap_or_else(|_| serde_json::Value::from(line));
    while let Some(inner) = json.as_object().and_then(|object| object.values().next()) {
        json = inner.clone();
    }
    let text = match json.as_str() {
        Some(text) => text.to_owned(),
        None if line.starts_with('{') => json.as_number()?.to_string(),
        None => line.to_owned(),
    };
    let odd = |c: char| c.is_control() || matches!(c, '"' | char::REPLACEMENT_CHARACTER);
    let text = text.trim();
    ((1..=VALUE_BYTES).contains(&text.len()) && !text.contains(odd)).then(|| text.to_owned())
}

/// A name or value as a clause takes it: quoted, unless it is a plain word or whole number.
fn spell(text: &str) -> String {
    let word = text.starts_with(char::is_alphabetic) && text != "select" && text != "noheader";
    if text.chars().all(|c| c.is_ascii_digit() || word && (c.is_alphanumeric() || c == '_')) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('%', "%25").replace('/', "%2F").replace('\'', "%27"))
}
