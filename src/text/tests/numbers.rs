use std::cmp::Ordering;

use super::super::number::scaled_key;
use super::super::{Mark, Number, Time, parse_scaled, scaled_len, swar, write_scaled};
use super::{for_seeds, jumble};

/// The sign, and the digits in a fixed-point string that is long enough for every test value.
fn fixed_point(text: &str) -> (bool, String) {
    let (mantissa, exponent) =
        text.split_once('e').map_or((text, 0), |(left, right)| (left, right.parse().unwrap()));
    let unsigned = mantissa.trim_start_matches(['-', '+']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let padding = "0".repeat((1000 - exponent - whole.len() as i32) as usize);
    let digits = format!("{:0<2000}", format!("{padding}{whole}{fraction}"));
    (text.starts_with('-') && digits.contains(|digit| digit != '0'), digits)
}

fn naive_order(left: &str, right: &str) -> Ordering {
    match (fixed_point(left), fixed_point(right)) {
        ((false, left), (false, right)) => left.cmp(&right),
        ((true, left), (true, right)) => right.cmp(&left),
        ((left, _), (right, _)) => right.cmp(&left),
    }
}

fn any_number(rng: &mut fastrand::Rng) -> String {
    let digits = ["0", "1", "9", "0000000", "1000000000000000", "9999999999999999"];
    let sign = ["", "", "-", "+"][rng.usize(..4)];
    let fraction = if rng.bool() { format!(".{}", jumble(rng, &digits, 2)) } else { String::new() };
    let exponent =
        ["", "", "", "e1", "e-1", "e16", "e-510", "e-512", "e510", "e495", "e600"][rng.usize(..11)];
    format!("{sign}{}{}{fraction}{exponent}", rng.u8(..2), jumble(rng, &digits, 2))
}

#[test]
fn numbers_order_exactly_and_keys_never_disagree() {
    for_seeds(50_000, |rng| {
        let (left, right) = (any_number(rng), any_number(rng));
        let [one, other] =
            [&left, &right].map(|text| Number::parse(text.as_bytes(), Mark::Point).unwrap());
        let order = naive_order(&left, &right);
        assert_eq!(one.compare(&other.clone().into_decimal()), order, "{left} {right}");
        assert!(one.key() == other.key() || one.key().cmp(&other.key()) == order, "{left} {right}");
    });
}

#[test]
fn spellings() {
    let read = |text: &str, mark| Number::parse(text.as_bytes(), mark).map(Number::into_decimal);
    for (text, point, comma) in [
        ("007", "7", "7"),
        ("-0", "0", "0"),
        ("1.5E3", "1500", ""),
        ("1,5e-1", "", "0.15"),
        (".5", "0.5", ""),
        ("1,234.50", "1234.5", ""),
        ("1.234,50", "", "1234.5"),
        ("1,234", "1234", "1.234"),
        ("0,234", "", "0.234"),
        ("1.234.567", "", "1234567"),
        ("12,34,567", "1234567", ""),
        ("1 234,5", "", "1234.5"),
        ("1\u{202f}234", "1234", "1234"),
        ("1'234.5", "1234.5", ""),
        ("(1,234.50)", "-1234.5", ""),
        ("－１２３４．５", "-1234.5", ""),
        ("20,25-", "", "-20.25"),
        ("\u{2212}3", "-3", "-3"),
    ] {
        assert_eq!(read(text, Mark::Point), read(point, Mark::Point), "{text}");
        assert_eq!(read(text, Mark::Comma), read(comma, Mark::Point), "{text}");
    }
    for text in [
        "",
        "-",
        ".",
        "e5",
        "1e",
        "1,",
        "1,2,3",
        "1.2.3",
        "12 kg",
        "0x10",
        "1_000",
        "NaN",
        "1e9999999999",
        "--1",
    ] {
        assert_eq!((read(text, Mark::Point), read(text, Mark::Comma)), (None, None), "{text}");
    }
}

#[test]
fn scaled_values_print_back_the_same_bytes() {
    let mut accepted = 0;
    for_seeds(100_000, |rng| {
        let text = jumble(rng, &["0", "0", "1", "25", "999999999", ".", "-", "+"], 6);
        let Some((value, scale)) = parse_scaled(text.as_bytes()) else { return };
        let mut printed = b"x".to_vec();
        write_scaled(value, scale, &mut printed);
        assert_eq!(printed[1..], *text.as_bytes());
        assert_eq!(scaled_len(value, scale), text.len());
        assert_eq!(
            scaled_key(value, scale),
            Number::parse(text.as_bytes(), Mark::Point).unwrap().key()
        );
        accepted += 1;
    });
    assert!(accepted > 10_000);
    assert_eq!(parse_scaled(b"-12.50"), Some((-1250, 2)));
    assert_eq!(parse_scaled(b"999999999999999999"), Some((999_999_999_999_999_999, 0)));
    assert_eq!(parse_scaled(b"9999999999999999999"), None);
}

#[test]
fn shortcuts_on_words_agree_with_loops_over_bytes() {
    let mut addresses = 0;
    for_seeds(100_000, |rng| {
        let pieces: &[&str] = if rng.bool() {
            &["1", "234", "."]
        } else {
            &["a", "bcd", "/", ":", "0", "9", "\"", "°"]
        };
        let [text, other] = [(); 2].map(|()| jumble(rng, pieces, 12).into_bytes());
        assert_eq!(swar::is_ascii(&text), text.is_ascii());
        assert_eq!(swar::has_digit(&text), text.iter().any(u8::is_ascii_digit));
        assert_eq!(
            swar::has_either(&text, b'"', b'0'),
            text.contains(&b'"') || text.contains(&b'0')
        );
        assert_eq!(swar::is_before(&text, &other), text < other);
        if swar::is_address(&text) {
            assert!(Number::parse(&text, Mark::Comma).is_none() && Time::parse(&text).is_none());
            addresses += 1;
        }
    });
    assert!(addresses > 1000);
}
