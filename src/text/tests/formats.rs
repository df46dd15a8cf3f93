//! JSON Lines and access logs.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::super::{Field, MAX_DEPTH, Record, Records};
use super::{for_seeds, jumble, layout, shown};

/// Each line's cells by key, and the limit that a line passed.
fn objects(file: &str) -> (Vec<BTreeMap<String, String>>, Option<String>) {
    let syntax = layout(file.as_bytes(), "").syntax;
    assert!(syntax.is_keyed());
    let (mut records, mut record, mut rows) =
        (Records::new(&syntax, file.as_bytes()), Record::default(), Vec::new());
    while records.read(&mut record) {
        let cells = record.cells.iter().map(|cell| {
            let Field::Key(key) = records.field(cell.column) else { panic!("JSON goes by key") };
            (
                key,
                String::from_utf8(
                    syntax.cell_text(cell.of(file.as_bytes()), &mut Vec::new()).into(),
                )
                .unwrap(),
            )
        });
        rows.push(cells.collect());
    }
    (rows, records.overflowed().map(String::from))
}

fn any_object(rng: &mut fastrand::Rng, depth: u32) -> Value {
    let text = |rng: &mut fastrand::Rng| {
        jumble(rng, &["a", "b", "\"", "\\", "\n", "é", "😀", "\u{1}", "{", ","], 3)
    };
    let member = |_| {
        let value = match rng.u8(..7) {
            0 if depth < 3 => any_object(rng, depth + 1),
            1 if depth < 3 => json!([any_object(rng, depth + 1), text(rng), []]),
            2 => json!(rng.i64(..)),
            3 => json!(rng.f64()),
            4 => Value::Null,
            _ => json!(text(rng)),
        };
        (text(rng), value)
    };
    Value::Object((0..depth + 3).filter(|index| index % 2 == 0 && depth < 3).map(member).collect())
}

fn flatten(prefix: &str, object: &Value, cells: &mut BTreeMap<String, String>) {
    for (key, value) in object.as_object().unwrap() {
        let key = format!("{prefix}{key}");
        match value {
            Value::Object(members) if !members.is_empty() => {
                flatten(&format!("{key}."), value, cells)
            }
            Value::String(text) => drop(cells.insert(key, text.clone())),
            Value::Null => drop(cells.insert(key, String::new())),
            other => drop(cells.insert(key, other.to_string())),
        }
    }
}

#[test]
fn cells_agree_with_serde_json() {
    for_seeds(2000, |rng| {
        let values: Vec<Value> = (0..5).map(|_| any_object(rng, 0)).collect();
        let (rows, _) =
            objects(&values.iter().map(|value| format!("{value}\n")).collect::<String>());
        assert_eq!(rows.len(), values.len());
        for (row, value) in rows.iter().zip(&values) {
            let mut expected = BTreeMap::new();
            flatten("", value, &mut expected);
            assert_eq!(*row, expected);
        }
    });
}

#[test]
fn odd_json_lines() {
    let file = r#"{ "a" : 1 , "a": 2, "\u00e9": "\ud83d\ude00\ud83d\/" }
{"a": NaN, "b": {"c": 1}, "b.c": 3}
{"new": 1, "cut short
{"a": 4} trailing
{}
"#;
    let rows: Vec<String> = objects(file).0.iter().map(|row| format!("{row:?}")).collect();
    assert_eq!(
        rows,
        [r#"{"a": "2", "é": "😀�/"}"#, r#"{"a": "NaN", "b.c": "3"}"#, "{}", "{}", "{}"]
    );
}

#[test]
fn json_depth_is_limited() {
    for (open, close) in [("[", "]"), ("{\"k\":", "}")] {
        let nested = |depth: usize| {
            format!("{{\"k\":{}1{}}}\n", open.repeat(depth - 1), close.repeat(depth - 1))
        };
        assert_eq!(objects(&nested(MAX_DEPTH)).1, None);
        for depth in [MAX_DEPTH + 1, 1_000_000] {
            assert!(objects(&nested(depth)).1.unwrap().contains("128"));
        }
    }
}

const LOG: &str = r#"10.0.0.1 - al [31/Jan/2024:10:00:00 +0100] "GET /a b HTTP/1.1" 200 512 "http://x/" "Bot \"1\", \xC3\xA9" 0.02
::1 - Al B [31/Jan/2024:10:00:01 +0100] "POST /b HTTP/2.0" 404 -
10.0.0.2 - - [31/Jan/2024:10:00:02 +0100] "-" 400 0 "-" "cut sh
not a log line
"#;

#[test]
fn log_lines() {
    assert_eq!(layout(LOG.as_bytes(), "").names()[7], "status");
    let rows = [
        r#"10.0.0.1¦-¦al¦31/Jan/2024:10:00:00 +0100¦GET¦/a b¦HTTP/1.1¦200¦512¦http://x/¦Bot "1", é"#,
        "::1¦-¦Al B¦31/Jan/2024:10:00:01 +0100¦POST¦/b¦HTTP/2.0¦404¦-",
        "10.0.0.2¦-¦-¦31/Jan/2024:10:00:02 +0100¦-¦400¦0¦-¦cut sh",
        "",
    ];
    assert_eq!(shown(LOG, ""), rows.join(" / "));
}

#[test]
fn selected_cells_keep_their_format() {
    let select = |file: &str, cells: &[(Field, &str)]| {
        let mut out = Vec::new();
        let cells = cells.iter().map(|(field, raw)| (field, raw.as_bytes()));
        layout(file.as_bytes(), "").syntax.write_selected(cells, &mut out);
        String::from_utf8(out).unwrap()
    };
    let key = |key: &str| Field::Key(key.into());
    assert_eq!(
        select("{}\n", &[(key("x"), ""), (key("a.\""), "[1]"), (key("b"), "null")]),
        r#"{"a.\"":[1],"b":null}"#
    );
    assert_eq!(
        select("a;b\n", &[(Field::At(1), "\"x\""), (Field::At(5), ""), (Field::At(0), " y")]),
        "\"x\";; y"
    );
    assert_eq!(
        select(LOG, &[(Field::At(3), "t z"), (Field::At(4), ""), (Field::At(10), "a")]),
        "[t z] - \"a\""
    );
}
