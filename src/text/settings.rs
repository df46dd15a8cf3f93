//! The settings that override what detection would decide.

use bincode::{Decode, Encode};

use super::MAX_COLUMNS;
use super::encoding::Encoding;
use super::number::Mark;
use super::syntax::Escape;
use super::time::DayOrder;
use crate::{Error, Result};

/// Overrides for one file. `None` is `auto`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Encode, Decode)]
pub(crate) struct TextSettings {
    pub(super) format: Option<FormatName>,
    pub(super) delimiter: Option<Option<u8>>,
    pub(super) quote: Option<Option<u8>>,
    pub(super) escape: Option<Escape>,
    pub(super) encoding: Option<Encoding>,
    pub(super) decimal: Option<Mark>,
    pub(super) skip_lines: Option<u32>,
    pub(super) header: Option<bool>,
    pub(super) columns: Option<Vec<String>>,
    pub(super) date_order: Option<DayOrder>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub(super) enum FormatName {
    Delimited,
    JsonLines,
    AccessLog,
}

const FORMATS: &[(&str, FormatName)] = &[
    ("delimited", FormatName::Delimited),
    ("jsonl", FormatName::JsonLines),
    ("log", FormatName::AccessLog),
];
const ESCAPES: &[(&str, Escape)] = &[
    ("double", Escape::Doubled),
    ("backslash", Escape::Backslash),
    ("\"", Escape::Doubled),
    ("\"\"", Escape::Doubled),
    ("\\", Escape::Backslash),
    ("\\\"", Escape::Backslash),
];
const MARKS: &[(&str, Mark)] = &[
    (".", Mark::Point),
    (",", Mark::Comma),
    ("point", Mark::Point),
    ("dot", Mark::Point),
    ("comma", Mark::Comma),
];
const BOOLEANS: &[(&str, bool)] = &[("true", true), ("false", false)];
const ORDERS: &[(&str, DayOrder)] = &[("dmy", DayOrder::DayFirst), ("mdy", DayOrder::MonthFirst)];
const CHARACTERS: &[(&str, u8)] = &[
    ("tab", b'\t'),
    ("\\t", b'\t'),
    ("space", b' '),
    ("comma", b','),
    ("semicolon", b';'),
    ("pipe", b'|'),
];

impl TextSettings {
    pub(crate) const KEYS: &[&str] = &[
        "format",
        "delimiter",
        "quote",
        "escape",
        "encoding",
        "decimal",
        "skip_lines",
        "header",
        "columns",
        "date_order",
    ];

    /// Sets one key. A bad key or value changes nothing.
    pub(crate) fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let assign = Assignment { key, value };
        match key {
            "format" => {
                assign.to(&mut self.format, choice(FORMATS, value), "delimited, jsonl or log")
            }
            "delimiter" => assign.to(
                &mut self.delimiter,
                character(value),
                "none, tab, space, or one ASCII punctuation or control character \
                 such as ; or \\x01",
            ),
            "quote" => assign.to(
                &mut self.quote,
                character(value)
                    .filter(|quote| quote.is_none_or(|byte| byte.is_ascii_punctuation())),
                "none, or one ASCII punctuation character such as \" or '",
            ),
            "escape" => assign.to(&mut self.escape, choice(ESCAPES, value), "double or backslash"),
            "encoding" => assign.to(
                &mut self.encoding,
                Encoding::for_label(value),
                "utf-8, utf-16le, utf-16be, or a code page such as windows-1252",
            ),
            "decimal" => assign.to(&mut self.decimal, choice(MARKS, value), "point or comma"),
            "skip_lines" => {
                assign.to(&mut self.skip_lines, value.parse().ok(), "or a number of lines")
            }
            "header" => assign.to(&mut self.header, choice(BOOLEANS, value), "true or false"),
            "columns" => assign.to(
                &mut self.columns,
                names(value),
                "or distinct names with commas between them",
            ),
            "date_order" => assign.to(&mut self.date_order, choice(ORDERS, value), "dmy or mdy"),
            _ => Err(Error::invalid(format!("unknown setting {key:?}"))),
        }
    }

    pub(crate) fn names_columns(&self) -> bool {
        self.columns.is_some()
    }
}

struct Assignment<'a> {
    key: &'a str,
    value: &'a str,
}

impl Assignment<'_> {
    fn to<T>(self, slot: &mut Option<T>, parsed: Option<T>, expected: &str) -> Result<()> {
        let Self { key, value } = self;
        *slot = match parsed {
            _ if value.eq_ignore_ascii_case("auto") => None,
            Some(parsed) => Some(parsed),
            None => {
                return Err(Error::invalid(format!(
                    "{key} cannot be {value:?}: use auto, {expected}"
                )));
            }
        };
        Ok(())
    }
}

fn choice<T: Copy>(choices: &[(&str, T)], value: &str) -> Option<T> {
    choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value)).map(|&(_, choice)| choice)
}

/// One punctuation or control character, or `Some(None)` for `none`.
fn character(value: &str) -> Option<Option<u8>> {
    if value.eq_ignore_ascii_case("none") {
        return Some(None);
    }
    let byte = match value.as_bytes() {
        [byte] => *byte,
        [b'\\', b'x', _, _] | [b'\\', b'u', _, _, _, _] => {
            u8::from_str_radix(&value[2..], 16).ok()?
        }
        [b'\\', b'0', _, _] => u8::from_str_radix(&value[1..], 8).ok()?,
        _ => choice(CHARACTERS, value)?,
    };
    can_delimit(byte).then_some(Some(byte))
}

pub(super) fn can_delimit(byte: u8) -> bool {
    byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"\0\r\n\\".contains(&byte)
}

pub(super) fn character_name(character: Option<u8>) -> String {
    match character {
        None => "none".into(),
        Some(b'\t') => "tab".into(),
        Some(b' ') => "space".into(),
        Some(byte) if byte.is_ascii_graphic() => char::from(byte).into(),
        Some(byte) => format!("\\x{byte:02x}"),
    }
}

fn names(list: &str) -> Option<Vec<String>> {
    let names: Vec<String> = list.split(',').map(|name| name.trim().into()).collect();
    let mut given: Vec<&String> = names.iter().filter(|name| !name.is_empty()).collect();
    given.sort_unstable();
    let distinct = given.windows(2).all(|pair| pair[0] != pair[1]);
    (distinct && !given.is_empty() && names.len() <= MAX_COLUMNS).then_some(names)
}
