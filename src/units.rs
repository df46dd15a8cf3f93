//! Sizes and times as users write them.

use std::time::Duration;

use crate::{Error, Result};

/// A number and the unit behind it.
fn quantity(text: &str) -> Option<(f64, String)> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    Some((number.parse().ok()?, unit.trim().to_ascii_lowercase()))
}

/// Reads a number of bytes such as `123`, `64KiB` or `1.5GB`. `K`, `M`, `G` and `T` alone are
/// powers of 1,024.
pub fn parse_size(text: &str) -> Result<u64> {
    let size = quantity(text.trim()).and_then(|(number, unit)| {
        let power =
            unit.chars().next().and_then(|letter| "kmgt".find(letter)).map_or(0, |index| index + 1);
        let base: f64 = match (power, &unit[power.min(1)..]) {
            (0, "" | "b") | (1.., "b") => 1000.0,
            (1.., "" | "ib") => 1024.0,
            _ => return None,
        };
        Some(number * base.powi(power as i32)).filter(|&size| size < i64::MAX as f64)
    });
    size.map(|size| size.round() as u64).ok_or_else(|| {
        Error::invalid(format!("{text:?} is not a size; write it like 64KiB, 512MiB or 1GB"))
    })
}

/// Reads a time above zero such as `500ms`, `2s` or `1m`.
pub(crate) fn parse_time(text: &str) -> Option<Duration> {
    let (number, unit) = quantity(text.trim())?;
    let seconds = match unit.as_str() {
        "us" => 1e-6,
        "ms" => 1e-3,
        "" | "s" => 1.0,
        "m" | "min" => 60.0,
        "h" => 3600.0,
        _ => return None,
    };
    Duration::try_from_secs_f64(number * seconds).ok().filter(|time| !time.is_zero())
}

/// The whole seconds, from `least` on, that an environment variable gives, if it is set.
pub(crate) fn seconds_in(variable: &str, least: u32) -> Result<Option<Duration>> {
    let Ok(text) = std::env::var(variable) else { return Ok(None) };
    match text.parse::<u32>() {
        Ok(seconds) if seconds >= least => Ok(Some(Duration::from_secs(seconds.into()))),
        _ => Err(Error::invalid(format!("{variable}={text} is not a number of seconds"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_and_binary_units() {
        for (text, size) in [
            ("123", 123),
            ("64KiB", 65_536),
            ("1GB", 1_000_000_000),
            ("1.5 MiB", 1_572_864),
            ("2m", 2_097_152),
        ] {
            assert_eq!(parse_size(text), Ok(size));
        }
        for text in ["", "-1", "KiB", "1iB", "1XB", "1e9", "99999999TB", "1é"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
