use super::invariants;
use crate::Result;
use crate::query::{Clause, Predicate, parse};
use crate::text::tests::{for_seeds, jumble, layout, settings};
use crate::text::{Profile, ScaledText, reading, sort_key};

fn profile<'a>(cells: impl IntoIterator<Item = &'a str>) -> Profile {
    let mut profile = Profile::default();
    cells.into_iter().for_each(|cell| profile.add(cell.as_bytes()));
    profile
}

fn bind(clause: &str, column: &Profile, file: &Profile, words: &str) -> Result<Predicate> {
    let Some(Clause::Filter(filter)) = parse(clause.as_bytes())? else {
        panic!("{clause} is no filter")
    };
    filter.bind(column, file, &layout(b"a,b\n", words).syntax, &settings(words))
}

/// The cells that a clause keeps, with `|` between cells; or the refusal. `others` are in other
/// columns.
fn kept(clause: &str, cells: &str, others: &str, words: &str) -> String {
    let file = profile(cells.split('|').chain(others.split('|')));
    match bind(clause, &profile(cells.split('|')), &file, words) {
        Ok(predicate) => cells
            .split('|')
            .filter(|cell| predicate.matches(cell.as_bytes()))
            .collect::<Vec<_>>()
            .join("|"),
        Err(refusal) => format!("refused: {refusal}"),
    }
}

#[test]
fn the_value_picks_the_comparison() {
    for (clause, cells, expected) in [
        ("@a==10", "10|10.00|1e1|+10|010|100|x|", "10|10.00|1e1|+10|010"),
        ("@a=='10'", "10|10.00", "10"),
        ("@a==010", "10|010", "010"),
        ("@a==010..010", "10|010", "10|010"),
        ("@a<>5", "5|5.0|6|NA|", "6|NA|"),
        ("@a<5", "4|5|-7|NA|", "4|-7"),
        ("@a==1..2+NA+7", "1.5|3|NA|7", "1.5|NA|7"),
        (
            "@a>12345678901234567",
            "12345678901234567|12345678901234568|12345678901234567.0",
            "12345678901234568",
        ),
        ("@a>0.1", "0.1|0.10000000000000000001|0.09999999999999999999", "0.10000000000000000001"),
        ("@a<b", "a|B|b|é|", "a|B"),
        ("@a==..b", "a|b|ba|", "a|b"),
        ("@a^1.", "1.5|15|1", "1.5"),
        (
            "@a>2024-01-31",
            "2024-01-31 23:59:59.9|2024-02-01|2024-01-31T23:30-01:00",
            "2024-02-01|2024-01-31T23:30-01:00",
        ),
        ("@a<=2024-01-31", "2024-01-31 23:59:59.9|2024-02-01", "2024-01-31 23:59:59.9"),
        (
            "@a==2024-01-31T09%3A00",
            "31/Jan/2024:10:00:00 +0100|2024-01-31 09:00:01",
            "31/Jan/2024:10:00:00 +0100",
        ),
        ("@a>5", "NA|none|", ""),
    ] {
        assert_eq!(kept(clause, cells, "", ""), expected, "{clause}");
    }
}

#[test]
fn the_decimal_mark_comes_from_the_column_then_the_file_then_the_delimiter() {
    for (cells, others, words, expected) in [
        ("1.234|1,234", "", "", "1,234"),
        ("1,234|1234", "", "delimiter=;", "1234"),
        ("1.234|1,234", "0,5", "delimiter=;", "1.234"),
        ("1.234|1,234", "0,5", "", "1.234"),
        ("1.234|1,234", "0.5", "delimiter=;", "1,234"),
        ("1.234|0.5", "0,5", "delimiter=;", ""),
        ("1.234|1,234", "1.100.200.250", "", "1,234"),
        ("1234,5|1234.5", "", "", "1234,5|1234.5"),
        ("1234,5|1234.5|1.234", "", "decimal=,", "1234,5|1.234"),
        ("1.234.567|5", "", "delimiter=;", "1.234.567"),
        ("1.234.567|1.234", "", "", "1.234.567|1.234"),
    ] {
        assert_eq!(kept("@a>1000", cells, others, words), expected, "{cells} {others} {words}");
    }
    assert!(kept("@a>1000", "1.234|1,234", "", "delimiter=;").contains("set decimal"));
}

#[test]
fn the_day_order_comes_from_the_column_then_the_file() {
    for (cells, others, words, expected) in [
        ("05/02/2024|02/05/2024|25/01/2024", "01/25/2024", "", "05/02/2024"),
        ("05/02/2024|02/05/2024", "01/25/2024", "", "02/05/2024"),
        ("05/02/2024|02/05/2024", "", "date_order=dmy", "05/02/2024"),
        ("05.02.2024|02.05.2024", "01/25/2024", "", "05.02.2024"),
        ("02/02/2024|2024-02-05", "", "", "2024-02-05"),
    ] {
        assert_eq!(
            kept("@a==2024-02-05", cells, others, words),
            expected,
            "{cells} {others} {words}"
        );
    }
}

#[test]
fn comparisons_that_would_mislead_are_refused() {
    for (clause, cells, word) in [
        ("@a>10", "n/a|$12|$7", "\"$12\""),
        ("@a>10", "١٢", "١٢"),
        ("@a<>1..2", "12 kg", "12 kg"),
        ("@a>2024", "2024-01-31", "times"),
        ("@a>1", "10.0.0.1|192.168.100.200", "10.0.0.1"),
        ("@a==2024-01-31", "20240131", "20240131"),
        ("@a==2024-01-31", "05/02/2024|2024-01-31", "date_order"),
        ("@a==2024-01-31", "31/01/2024|01/31/2024", "both"),
    ] {
        let outcome = kept(clause, cells, "", "");
        assert!(outcome.starts_with("refused") && outcome.contains(word), "{clause}: {outcome}");
    }
    assert_eq!(kept("@a==12", "$12", "", ""), "");
}

#[test]
fn only_cells_of_another_kind_take_no_part() {
    let predicate = bind("@a>5", &profile(["1"]), &Profile::default(), "").unwrap();
    assert_eq!(
        ["1", "", "NA", "2024-01-31"].map(|cell| predicate.takes_part(cell.as_bytes())),
        [true, true, false, false]
    );
}

const SETTINGS: [&str; 6] =
    ["", "delimiter=;", "decimal=,", "decimal=.", "date_order=dmy", "date_order=mdy"];
const DIGITS: &[&str] = &["1", "0", "234", "-", ".", "%09", "1000000000000000"];

fn any_clause(rng: &mut fastrand::Rng, pieces: &[&str]) -> String {
    let [one, other] = [(); 2].map(|()| jumble(rng, pieces, 3));
    match rng.u8(..8) {
        0 => format!("@a=={one}..{other}"),
        1 => format!("@a=={one}+{other}"),
        2 => format!("@a=='{one}'"),
        3 => format!("@a>'{one}'"),
        _ => format!("@a{}{one}", ["==", "<>", "<", ">", "<=", ">=", "^", "~1"][rng.usize(..8)]),
    }
}

#[test]
fn no_summary_hides_a_matching_cell() {
    let long = "x".repeat(63);
    let families: [(&[&str], &[&str]); 3] = [
        (DIGITS, &["1", "0", "234", "-", ".", ",", " ", "\t", "２", "e", "1000000000000000"]),
        (&["a", "é", &long], &["a", "é", &long]),
        (
            &["2024-02-05", "T10:00"],
            &["2024-02-05", "05/02/2024", "2/5/24", "25/01/2024", "05.02.2024", " 10:00"],
        ),
    ];
    let mut matched = 0;
    for_seeds(60_000, |rng| {
        let ((values, pieces), words) = (families[rng.usize(..3)], SETTINGS[rng.usize(..6)]);
        let cells: Vec<String> = (0..6).map(|_| jumble(rng, pieces, 3)).collect();
        let cells: Vec<&[u8]> = cells.iter().map(String::as_bytes).collect();
        let syntax = layout(b"a,b\n", words).syntax;
        matched += invariants::check_predicate(
            any_clause(rng, values).as_bytes(),
            &cells,
            &syntax,
            &settings(words),
        );
    });
    assert!(matched > 20_000, "{matched}");
}

#[test]
fn scaled_values_are_summed_up_as_their_texts_are() {
    for_seeds(60_000, |rng| {
        let (scale, words) = (rng.u8(..5), SETTINGS[rng.usize(..4)]);
        let reach = 10i64.pow(rng.u32(1..9));
        let values: Vec<i64> = (0..rng.usize(1..6)).map(|_| rng.i64(-reach / 4..reach)).collect();
        let texts: Vec<String> = values
            .iter()
            .map(|&value| String::from_utf8(ScaledText::new(value, scale).bytes().into()).unwrap())
            .collect();
        let (by_text, mut by_value) =
            (profile(texts.iter().map(String::as_str)), Profile::default());
        by_value.add_scaled(&values, scale);
        let syntax = layout(b"a,b\n", words).syntax;
        let [one, other] = [&by_text, &by_value]
            .map(|profile| reading(profile, profile, &syntax, &settings(words)));
        assert_eq!(one, other, "{texts:?}");
        let text = &texts[rng.usize(..texts.len())];
        let clause = any_clause(rng, &[text, text, &text.replace('.', ""), &text[..1]]);
        let outcomes = [&by_text, &by_value].map(|profile| bind(&clause, profile, profile, words));
        assert_eq!(outcomes[0].as_ref().err(), outcomes[1].as_ref().err());
        if let [Ok(predicate), _] = outcomes {
            let matches = texts.iter().any(|text| predicate.matches(text.as_bytes()));
            assert!(!matches || predicate.may_match(&by_value), "{clause} {texts:?}");
        }
    });
}

#[test]
fn sorted_pages_rule_out_all_but_the_ones_with_matches() {
    let numbers: Vec<String> = (0..1000).map(|n| (n * 37).to_string()).collect();
    let dates: Vec<String> =
        (0..1000).map(|n| format!("{}/{}/{}", n % 28 + 1, n % 12 + 1, 2000 + n / 50)).collect();
    let urls: Vec<String> =
        (0..1000).map(|n| format!("https://example.com/products/{n}/view")).collect();
    for (mut cells, clauses) in [
        (numbers, &["@a==370+36963", "@a==3700..3800", "@a=='3700'", "@a==NA"][..]),
        (dates, &["@a==2010-03-01..2010-04-30"]),
        (urls, &["@a^https://example.com/products/77", "@a==https://example.com/products/5/view"]),
    ] {
        let all = profile(cells.iter().map(String::as_str));
        let reading = reading(&all, &all, &layout(b"a,b\n", "").syntax, &settings(""));
        cells.sort_by_key(|cell| (sort_key(cell.as_bytes(), reading), cell.clone()));
        for clause in clauses {
            let predicate = bind(clause, &all, &all, "").unwrap();
            for page in cells.chunks(20) {
                let matches = page.iter().any(|cell| predicate.matches(cell.as_bytes()));
                assert_eq!(
                    predicate.may_match(&profile(page.iter().map(String::as_str))),
                    matches,
                    "{clause}"
                );
            }
        }
    }
}

#[test]
fn profiles_are_stored_in_few_bytes() {
    let config = bincode::config::standard();
    for (cells, most) in
        [(["", ""], 6), (["DEU", "FRA"], 12), (["1.234", "99.5"], 64), (["05/02/2024", "x"], 66)]
    {
        let stored = bincode::encode_to_vec(profile(cells), config).unwrap();
        assert!(stored.len() <= most, "{} bytes for {cells:?}", stored.len());
        assert_eq!(
            bincode::decode_from_slice::<Profile, _>(&stored, config).unwrap().0,
            profile(cells)
        );
    }
}
