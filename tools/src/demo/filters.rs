//! The filters that the demo runs.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use liahfs_engine::report::Description;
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

/// Clauses on `column`, or else on the column whose first cells differ most.
pub(super) fn for_table(table: &Path, column: Option<&str>, jobs: usize) -> Result<Vec<String>> {
    let client = Client::find(table)?;
    let description: Description = client.ask(&Request::Describe { path: client.path() })?;
    let columns: Vec<String> = match (column, description.detected.get("columns")) {
        (Some(column), _) => vec![column.to_owned()],
        (None, Some(names)) => names.split(',').take(COLUMNS_TRIED).map(String::from).collect(),
        (None, None) => (1..=COLUMNS_TRIED).map(|position| position.to_string()).collect(),
    };
    let samples = columns.iter().map(|column| (column, sample(table, column)));
    match samples.rev().max_by_key(|(_, values)| values.len()) {
        Some((column, values)) if !values.is_empty() => {
            let values = Vec::from_iter(values);
            let spread = (0..jobs).map(|job| &values[(2 * job + 1) * values.len() / (2 * jobs)]);
            Ok(spread.map(|value| format!("@{}=={}", spell(column), spell(value))).collect())
        }
        _ => Err(Error::invalid(match column {
            Some(column) => format!("no column {column} with values to filter on"),
            None => "no column with values to filter on: name one with --column".to_owned(),
        })),
    }
}

/// The different values among a column's first cells. A view does the parsing.
fn sample(table: &Path, column: &str) -> BTreeSet<String> {
    let mut view = table.with_file_name(format!("@select=={}", spell(column)));
    view.extend(table.file_name());
    let mut bytes = Vec::new();
    if File::open(&view).and_then(|file| file.take(SAMPLE_BYTES).read_to_end(&mut bytes)).is_err() {
        return BTreeSet::new();
    }
    let text = decode(&bytes);
    let whole_lines = text.rsplit_once(['\n', '\r']).map_or("", |(lines, _)| lines);
    whole_lines.split(['\n', '\r']).skip(1).filter_map(value).take(SAMPLE_ROWS).collect()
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
