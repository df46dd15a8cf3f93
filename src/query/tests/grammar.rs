use super::invariants;
use crate::query::{Column, parse};
use crate::text::tests::{for_seeds, jumble};

#[test]
fn ordinary_names_are_no_clauses() {
    for name in [
        "@types",
        "dt=2024-01-01",
        "@",
        "@select",
        "a@b==c",
        "@wow!",
        "@notes~",
        "@noheader.csv",
        "@it's",
    ] {
        assert_eq!(parse(name.as_bytes()), Ok(None), "{name}");
    }
}

#[test]
fn portable_spellings() {
    for (name, portable) in [
        ("@a=DE,FR", "@a==DE+FR"),
        ("@a!=1..2", "@a<>1..2"),
        ("@a>=20", "@a==20.."),
        ("@a <= -0.5", "@a==..-0.5"),
        ("@a>007", "@a>007"),
        ("@a=1e,5", "@a==1e+%35"),
        ("@a=", "@a=="),
        ("@a=x+''", "@a==x+''"),
        ("@t>2024-01-31T10:00+01:00", "@t>2024-01-31T10%3A00%2B01%3A00"),
        ("@\"a=b\"=\"Doe, J\"", "@a%3Db==Doe%2C%20J"),
        ("@'select'=='5'", "@'select'=='5'"),
        ("@'3'=O'Brien", "@'3'==O%27Brien"),
        ("@a~50%", "@a~50%25"),
        ("@a^x+y..", "@a^x%2By%2E%2E"),
        ("@a==<=50K", "@a==%3C%3D50K"),
        ("@a==K%F6ln", "@a==Köln"),
        ("@select=b,'a,c',2", "@select==b+a%2Cc+2"),
    ] {
        assert_eq!(parse(name.as_bytes()).unwrap().unwrap().portable(), portable);
    }
}

#[test]
fn malformed_clauses_say_what_to_do() {
    for (name, advice) in [
        ("@a=>5", ">="),
        ("@a===5", "no operator"),
        ("@a!~x", "no operator"),
        ("@==5", "column"),
        ("@a<", "value"),
        ("@a==5..x", "quote both ends"),
        ("@a==30..20", "20..30"),
        ("@a==..", "one end"),
        ("@a==1...5", "LOW..HIGH"),
        ("@a==1..2..3", "LOW..HIGH"),
        ("@a=='x", "%27"),
        ("@a==+4912", "%2B"),
        ("@a==1e+5", "%2B"),
        ("@a==2024-01-31T10%3A00+01%3A00..", "%2B"),
        ("@a>1,000", "one value"),
        ("@a>31.01.2024", "2024-01-31"),
        ("@a==2024-02-01..2024-02-30", "not a valid date"),
        ("@select==", "missing"),
        ("@select>1", "quotes"),
    ] {
        let message = parse(name.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(name) && message.contains(advice), "{message}");
    }
}

#[test]
fn portable_spellings_mean_the_same() {
    let operators = ["==", "=", "!=", "<>", "<", "<=", ">", ">=", "^", "~"];
    let pieces = [
        "a",
        "1",
        "0",
        "e",
        "select",
        ".",
        "..",
        "+",
        ",",
        "'",
        "\"",
        "%",
        "%2B",
        "%2E",
        "%20",
        "%27",
        " ",
        "=",
        "-",
        "é",
        "2024-01-31",
        "T10:00",
        "01:00",
    ];
    for_seeds(200_000, |rng| {
        let name = format!(
            "@{}{}{}",
            jumble(rng, &pieces, 2),
            operators[rng.usize(..10)],
            jumble(rng, &pieces, 6)
        );
        invariants::check_spelling(name.as_bytes());
    });
}

#[test]
fn columns_go_by_exact_name_first() {
    let names = ["#id", "Name", "name", " Größe ", "x", "x"].map(String::from);
    let find = |name: &str| Column::named(name).find(&names);
    assert_eq!(
        [find("name"), find("GRÖßE"), find("id"), find("2")],
        [Ok(Some(2)), Ok(Some(3)), Ok(Some(0)), Ok(None)]
    );
    assert!(find("NAME").is_err() && find("x").unwrap_err().to_string().contains("column 6"));
    assert_eq!(
        ["2", "0", "+2", "b"].map(|name| Column::named(name).position()),
        [Some(1), None, None, None]
    );
    assert_eq!(
        Column::named("contry").nearest(["city", "country", "age"].into_iter()),
        Some("country")
    );
}
