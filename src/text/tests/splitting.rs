use super::super::delimited::Parser;
use super::super::encoding::Encoding;
use super::super::syntax::{Dialect, Escape, Format};
use super::super::{MAX_COLUMNS, MAX_RECORD, Record, Records, Syntax};
use super::{for_seeds, invariants, jumble, layout, shown, table};

const TROUBLE: &[&str] = &[
    "a", "bcdefgh", ",", ",", "\n", "\r\n", "\r", "\"", "\"\"", "\\", "\\\"", " ", "é", "😀",
    ",\"x\",", "\"\n\"",
];
const BY_THE_BOOK: &[&str] =
    &["a,", "bcdefghijk,", "\"x,\ny\",", "\"\",", "\"a\"\"b\"\r\n", "z\n", "z\r\n", "\n", "z\r"];

fn any_dialect(rng: &mut fastrand::Rng) -> Dialect {
    Dialect {
        delimiter: [Some(b','), Some(b','), Some(b' '), None][rng.usize(..4)],
        quote: (rng.u8(..8) > 0).then_some(b'"'),
        escape: if rng.u8(..4) > 0 { Escape::Doubled } else { Escape::Backslash },
        either_escape: rng.u8(..4) > 0,
        stray_cr_width: rng.u32(..5),
    }
}

fn any_text(rng: &mut fastrand::Rng) -> String {
    (0..rng.usize(1..5)).map(|_| jumble(rng, BY_THE_BOOK, 60) + &jumble(rng, TROUBLE, 12)).collect()
}

#[test]
fn the_scanner_agrees_with_the_rules() {
    for_seeds(20_000, |rng| {
        let (dialect, text) = (any_dialect(rng), any_text(rng));
        let syntax = Syntax { format: Format::Delimited(dialect), encoding: Encoding::Unmarked };
        let mut records = Records::new(&syntax, text.as_bytes());
        let (mut fast, mut slow) = (Record::default(), Record::default());
        while records.read(&mut fast) {
            Parser::new(dialect, text.as_bytes()).read(slow.next(), &mut slow);
            assert_eq!(fast, slow, "{dialect:?} {text:?}");
        }
        assert_eq!(slow.next(), text.len());
    });
}

#[test]
fn blocks_hold_the_records_of_the_whole_file() {
    for_seeds(6000, |rng| {
        let format =
            [Format::Delimited(any_dialect(rng)), Format::JsonLines][usize::from(rng.u8(..8) == 0)];
        let mut source = any_text(rng).into_bytes();
        let wide = rng.u8(..4) == 0;
        if wide {
            source = str::from_utf8(&source)
                .unwrap()
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect();
            source.truncate(source.len().saturating_sub(rng.usize(..4)));
        }
        let syntax =
            Syntax { format, encoding: if wide { Encoding::Utf16Be } else { Encoding::Unmarked } };
        invariants::check_cuts(&syntax, &source, rng.usize(1..400), rng.usize(..600));
    });
}

#[test]
fn any_bytes_survive_the_trip_through_working_bytes() {
    for_seeds(3000, |rng| {
        let encoding = if rng.bool() { Encoding::Utf16Le } else { Encoding::Utf16Be };
        let source: Vec<u8> =
            (0..rng.usize(..40)).map(|_| [rng.u8(..), 0xD8, 0xDC, 0, 10][rng.usize(..5)]).collect();
        let syntax = Syntax { format: Format::JsonLines, encoding };
        assert_eq!(syntax.to_source(&syntax.to_working(&source)), source);
    });
}

#[test]
fn written_cells_read_back_in_either_quote_style() {
    for_seeds(3000, |rng| {
        let backslash = rng.bool();
        let cell = |rng: &mut fastrand::Rng| {
            jumble(rng, &["a", ",", "\"", "\n", "\r\n", " ", "é", "\\"], 5) + "z"
        };
        let rows: Vec<Vec<String>> =
            (0..rng.usize(1..9)).map(|_| (0..3).map(|_| cell(rng)).collect()).collect();
        let quoted = |cell: &String| match backslash {
            true => format!("\"{}\"", cell.replace('\\', "\\\\").replace('"', "\\\"")),
            false => format!("\"{}\"", cell.replace('"', "\"\"")),
        };
        let line = |row: &Vec<String>| {
            row.iter().map(quoted).collect::<Vec<_>>().join(",")
                + ["\n", "\r\n", "\r"][rng.usize(..3)]
        };
        let file: String = rows.iter().map(line).collect();
        let words = if backslash { "skip_lines=0 escape=backslash" } else { "skip_lines=0" };
        assert_eq!(table(file.as_bytes(), words), rows, "{file:?}");
    });
}

#[test]
fn odd_quotes_stay_in_their_own_cell() {
    for (row, cells) in [
        (r#"12" pipe,1"#, r#"12" pipe¦1"#),
        (r#""Big" day,1"#, r#""Big" day¦1"#),
        (r#""open,1"#, r#""open¦1"#),
        (r#""say \"hi\", ok",1"#, r#"say "hi", ok¦1"#),
        (r#""5\", wide",1"#, r#"5", wide¦1"#),
        (r#""5\"",1"#, r#"5"¦1"#),
        (r#""C:\","D:\""#, r#"C:\¦D:\"#),
        (r#""C:\",",x""#, r#"C:\¦,x"#),
        (r#" "a, b" , " c ""#, "a, b¦ c "),
    ] {
        let late = format!("a,b\n{}{row}\nz,\"y\"\n", "x,0\n".repeat(1000));
        assert!(shown(late, "").ends_with(&format!(" / x¦0 / {cells} / z¦y")), "{row}");
        assert_eq!(shown(format!("a,b\n{row}\nz,\"y\"\n"), ""), format!("a¦b / {cells} / z¦y"));
    }
}

#[test]
fn a_lone_cr_ends_a_record_unless_the_row_needs_what_follows() {
    let start = "a,b,c\n1,2,3\n4,5,6\n7,8,9\n";
    let late = start.repeat(200);
    for (rest, rows) in [
        ("x,one\rtwo,z\n", "x¦one\rtwo¦z"),
        ("x,y,one\rtwo\rthree\n", "x¦y¦one\rtwo\rthree"),
        ("x,y,z\rp,q,r\r", "x¦y¦z / p¦q¦r"),
        ("x,y\rp,q,r\n", "x¦y / p¦q¦r"),
        ("x,y,z\r\"p\nq\",r,s\n", "x¦y¦z / p\nq¦r¦s"),
        ("x,y\rp,\"q\n\",r\n", "x¦y / p¦q\n¦r"),
        ("x\ry,\"p,q\",r\n", "x\ry¦p,q¦r"),
        ("\rx,y,z\n", "x¦y¦z"),
    ] {
        assert!(shown(format!("{late}{rest}"), "").ends_with(&format!("9 / {rows}")), "{rest:?}");
        assert_eq!(
            shown(format!("{start}{rest}"), ""),
            format!("a¦b¦c / 1¦2¦3 / 4¦5¦6 / 7¦8¦9 / {rows}")
        );
    }
    assert!(shown(format!("{start}x,y,z\rp,q,r\rs\n"), "").ends_with("x¦y¦z / p¦q¦r / s"));
    assert_eq!(shown("a,b\r\r\n1,\"x\"\r\r\n", ""), "a¦b / 1¦x");
    assert_eq!(layout(b"a,b\r\r\n1,x\r\r\n", "").first, 0..6);
    assert_eq!(shown("a,b,c\r1\r2\r", ""), "a¦b¦c / 1 / 2");
}

#[test]
fn empty_rows_are_blank() {
    assert_eq!(shown("a,b\n\n,\n , \n\"\",\"\"\n1,\n\x1a", ""), "a¦b / 1¦");
    assert_eq!(shown("a\n\"\"\n\nx\n", ""), "a /  / x");
}

#[test]
fn the_record_limit_is_the_same_at_any_block_size() {
    let syntax = layout(b"a,b\n1,2\n", "").syntax;
    for (len, fits) in [(MAX_RECORD, true), (MAX_RECORD + 1, false)] {
        let file = format!("1,2\n{}\n3,4\n", "x".repeat(len));
        for target in [5, 1 << 20, 2 * MAX_RECORD] {
            assert_eq!(syntax.cut(file.as_bytes(), true, target).is_ok(), fits);
        }
    }
    let endless = "x".repeat(MAX_RECORD + (1 << 20));
    assert!(syntax.cut(endless.as_bytes(), false, 10).unwrap_err().to_string().contains("32 MiB"));
}

#[test]
fn a_quote_that_closes_past_the_record_limit_is_a_character() {
    let syntax = layout(b"a,b\n1,2\n", "").syntax;
    let file = format!(
        "\"open,1\n{}5\",2\n",
        format!("{},1\n", "x".repeat(997)).repeat(MAX_RECORD / 1000 + 1)
    );
    assert_eq!(syntax.cut(&file.as_bytes()[..1 << 20], false, 1).unwrap(), None);
    let cut = syntax.cut(file.as_bytes(), false, 1).unwrap().unwrap();
    assert_eq!((cut.len, cut.seen), (8, MAX_RECORD));
    let mut record = Record::default();
    Records::new(&syntax, file.as_bytes()).read(&mut record);
    assert_eq!(record.end, 7);
}

#[test]
fn too_many_columns_are_reported() {
    let syntax = layout(b"a,b\n1,2\n", "").syntax;
    for (columns, fits) in
        [(MAX_COLUMNS, true), (MAX_COLUMNS + 1, false), (50 * MAX_COLUMNS, false)]
    {
        let file = format!("{}\n1,2\n", vec!["1"; columns].join(","));
        let (mut records, mut record) = (Records::new(&syntax, file.as_bytes()), Record::default());
        assert!(records.read(&mut record) && record.cells.len() == MAX_COLUMNS);
        assert!(records.read(&mut record) && record.cells.len() == 2);
        assert_eq!(records.overflowed().is_none(), fits);
    }
}
