//! Dialects, records, and cells as number, time or text.
//!
//! A view's bytes may depend only on the file's bytes, so the dialect is a function of a bounded
//! head of the file, and whatever is odd further on is decided from the record or cell at hand.

mod calendar;
mod cell;
mod cut;
mod delimited;
mod detect;
mod encoding;
mod header;
mod json;
mod layout;
mod log;
mod masks;
mod number;
mod packed;
mod profile;
mod reading;
mod record;
mod records;
mod sample;
mod scaled;
mod settings;
mod swar;
mod syntax;
mod time;
mod utf16;

pub(crate) use detect::detect;
pub(crate) use encoding::decode_unmarked;
pub(crate) use layout::{Layout, Shape};
pub(crate) use number::{Decimal, Mark, Number};
pub(crate) use profile::Profile;
pub(crate) use reading::{Reading, reading, sort_key};
pub(crate) use record::{Field, LineEnd, Record, Span};
pub(crate) use records::Records;
pub(crate) use scaled::{ScaledText, parse_scaled, scaled_len, write_scaled};
pub(crate) use settings::TextSettings;
pub(crate) use syntax::Syntax;
pub(crate) use time::{Instant, Time};

/// The longest record, in bytes without its line end, and the furthest that a quote may close.
pub(crate) const MAX_RECORD: usize = 32 << 20;
/// The most cells in one record.
pub(crate) const MAX_COLUMNS: usize = 16384;
/// The deepest nesting of JSON objects and arrays.
pub(crate) const MAX_DEPTH: usize = 128;
/// The longest dotted JSON key, in bytes.
pub(crate) const MAX_KEY: usize = 4096;

#[cfg(test)]
pub(crate) mod tests;
