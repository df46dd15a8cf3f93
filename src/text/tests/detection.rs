use super::super::{MAX_COLUMNS, MAX_RECORD, Shape, TextSettings, detect};
use super::{for_seeds, invariants, jumble, layout, settings, shown};

fn shape(file: &[u8]) -> Shape {
    detect(file, true, &TextSettings::default()).unwrap()
}

fn check(cases: &[(&str, &str)]) {
    let wrong: Vec<_> = cases
        .iter()
        .map(|(file, rows)| (file, shown(file, ""), rows))
        .filter(|case| case.1 != *case.2)
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn delimiters() {
    check(&[
        ("a;b\n1,5;2,5\n", "a¦b / 1,5¦2,5"),
        ("1,5;2,5\n3,5;4,5\n", "1,5¦2,5 / 3,5¦4,5"),
        ("Doe, J;5\nRoe, K;6\n", "Doe, J¦5 / Roe, K¦6"),
        ("a,b,c\t1\nd,e,f\t2\n", "a,b,c¦1 / d,e,f¦2"),
        ("1,x,a|b,3\n2,y,c|d,4\n", "1¦x¦a|b¦3 / 2¦y¦c|d¦4"),
        ("1,x,Mozilla (a; b),3\n2,y,Opera (c; d),4\n", "1¦x¦Mozilla (a; b)¦3 / 2¦y¦Opera (c; d)¦4"),
        ("id,tags\n1,a;b;c\n2,d;e;f\n", "id¦tags / 1¦a;b;c / 2¦d;e;f"),
        ("id|note\n1|a, b\n2|c\n", "id¦note / 1¦a, b / 2¦c"),
        ("1\x01a,b\x02c\n2\x01d,e\n", "1¦a,b\x02c / 2¦d,e"),
        ("\"a;1\",\"b;2\"\n\"c;3\",\"d;4\"\n", "a;1¦b;2 / c;3¦d;4"),
        ("name;price, EUR\nx;1,5\ny;2,5\n", "name¦price, EUR / x¦1,5 / y¦2,5"),
        ("sep=;\na,b;c\n1,2;3\n", "a,b¦c / 1,2¦3"),
        ("Sales, by shop\nshop;n;m\nA;1;2\nB;3;4\n", "shop¦n¦m / A¦1¦2 / B¦3¦4"),
        ("Sales; by shop\nshop,n,m\nA,1,2\n", "shop¦n¦m / A¦1¦2"),
        ("a,b\n1\n2\n", "a¦b / 1 / 2"),
    ]);
}

#[test]
fn files_of_one_column() {
    check(&[
        ("name\nDoe, J\nRoe, K\n", "name / Doe, J / Roe, K"),
        ("price\n12,5\n3,25\n", "price / 12,5 / 3,25"),
        ("word\na\nb\nc;d\ne\n", "word / a / b / c;d / e"),
        ("word\na\nb\nc\nd|e\n", "word / a / b / c / d|e"),
        ("n\n\"1,234\"\n5\n", "n / 1,234 / 5"),
        ("# made by x\nn\n1\n", "n / 1"),
        ("Sales report\n\nn\n1\n2\n", "n / 1 / 2"),
    ]);
}

#[test]
fn titles_and_comments_are_skipped() {
    check(&[
        ("Report\nshop,n\nA,1\n", "shop¦n / A¦1"),
        ("Report\nshop,city\nA,Bonn\n", "shop¦city / A¦Bonn"),
        ("Report\nBy region\nDraft\nshop,n\nA,1\n", "shop¦n / A¦1"),
        ("Report\nshop,n\nA,1,\nB,2,\n", "shop¦n / A¦1¦ / B¦2¦"),
        ("Report,,\nshop,n,m\nA,1,2\n", "shop¦n¦m / A¦1¦2"),
        ("Report,,\nshop,city,boss\nA,Bonn,Al\n", "shop¦city¦boss / A¦Bonn¦Al"),
        ("Report,\n,\nshop,city\nA,Bonn\n", "shop¦city / A¦Bonn"),
        ("Report\nland,2020,2021\nDE,1,2\n", "land¦2020¦2021 / DE¦1¦2"),
        ("Report,,\n,,\nland,2020,2021\nDE,1,2\n", "land¦2020¦2021 / DE¦1¦2"),
        ("Report, May\nshop,n,m\nA,1,2\nB,3,4\n", "shop¦n¦m / A¦1¦2 / B¦3¦4"),
        ("From:,2024-01-01\nTo:,2024-02-01\nBy:,Al\n\nshop,n,m\nA,1,2\n", "shop¦n¦m / A¦1¦2"),
        (
            "Source,Bank,\n\nUpdated,2024-01-01,\n\nland,code,1960,1961,\nDE,D,1,2,\n",
            "land¦code¦1960¦1961¦ / DE¦D¦1¦2¦",
        ),
        ("\n\n# one, two\n#\nshop,n\nA,1\n", "shop¦n / A¦1"),
        ("# one, two\nshop,city\nA,Bonn\n", "shop¦city / A¦Bonn"),
        ("##format=x\n##source=y\n#CHROM\tPOS\n1\t100\n", "#CHROM¦POS / 1¦100"),
        ("# made by x\n# a,b\n1,2\n3,4\n", "# a¦b / 1¦2 / 3¦4"),
    ]);
}

#[test]
fn rows_and_headers_with_gaps_are_no_titles() {
    check(&[
        (",a\n0,x\n1,y\n", "¦a / 0¦x / 1¦y"),
        ("name,,\n1,2,3\n", "name¦¦ / 1¦2¦3"),
        ("a,b\n1,2,3\n4,5,6\n", "a¦b / 1¦2¦3 / 4¦5¦6"),
        ("a,b\nx,y,z,w\nx,y,z,w\n", "a¦b / x¦y¦z¦w / x¦y¦z¦w"),
        ("a,b,,,,\nx,y,z,,,\nx,y,,,,\n", "a¦b¦¦¦¦ / x¦y¦z¦¦¦ / x¦y¦¦¦¦"),
        ("a,b\n\n1,2,\n3,4,\n", "a¦b / 1¦2¦ / 3¦4¦"),
        ("ant,\nbee,1\ncod,2\n", "ant¦ / bee¦1 / cod¦2"),
        ("1\n2,x\n3,y\n", "1 / 2¦x / 3¦y"),
        ("1,,\n\n2,x,y\n3,y,z\n", "1¦¦ / 2¦x¦y / 3¦y¦z"),
        ("#,name\n1,a\n", "#¦name / 1¦a"),
        ("#f00,red\n#0f0,green\nblue,blue\n", "#f00¦red / #0f0¦green / blue¦blue"),
        ("# of cars,city\n3,Bonn\n", "# of cars¦city / 3¦Bonn"),
        ("colour,n\n#f00,1\n#0f0,2\n", "colour¦n / #f00¦1 / #0f0¦2"),
    ]);
}

#[test]
fn the_header_rule() {
    for (file, words, by_position, by_name) in [
        ("a,b\nx,1\n", "", true, true),
        ("a,b\nx,2024-01-31\n", "", true, true),
        ("a,b\nx,y\n", "", false, true),
        ("x,1\ny,2\n", "", false, true),
        ("x,\\N\ny,2\n", "", false, true),
        ("a,b\nx,y\n", "header=true", true, true),
        ("a,b\nx,1\n", "header=false", false, false),
        ("x,y\nz,w\n", "columns=a,b", false, false),
        ("a,b\nz,w\n", "columns=a,b", true, true),
    ] {
        let layout = layout(file.as_bytes(), words);
        assert_eq!(
            (layout.has_header(false), layout.has_header(true)),
            (by_position, by_name),
            "{file:?} {words}"
        );
        assert_eq!(layout.first_is_row, !by_position);
    }
}

#[test]
fn settings_override_detection() {
    assert_eq!(shown("a b,c\n1 2,3\n", "delimiter=space"), "a¦b,c / 1¦2,3");
    assert_eq!(shown("a,b\n1,2\n", "delimiter=none"), "a,b / 1,2");
    assert_eq!(shown("a,b\n'x,y',\"z\n", "quote='"), "a¦b / x,y¦\"z");
    assert_eq!(shown("a,b\n\"x,y\"\n", "quote=none"), "a¦b / \"x¦y\"");
    assert_eq!(shown("x,y\r\n\r\na,b\r\n1,2\r\n", "skip_lines=2"), "a¦b / 1¦2");
    assert_eq!(shown("Title\na,b\n", "skip_lines=0"), "Title / a¦b");
    assert_eq!(shown(b"a,b\n\xc4\xe0,1\n", "encoding=windows-1251"), "a¦b / Да¦1");
    assert_eq!(shown("{\"a\":1}\t2\n", "format=delimited"), "{\"a\":1}¦2");
    assert!(matches!(
        detect(b"a'b\n", true, &settings("quote=' delimiter='")),
        Some(Shape::Refused(_))
    ));
}

#[test]
fn settings_parse_and_refuse_bad_values() {
    let words = "format=log delimiter=\\x01 quote=none escape=backslash encoding=windows-1252 decimal=, skip_lines=2 \
                 header=false columns=a,b date_order=mdy";
    let mut all = settings(words);
    assert_eq!((all.delimiter, all.quote, all.skip_lines), (Some(Some(1)), Some(None), Some(2)));
    assert_eq!(
        (all.header, all.columns.clone()),
        (Some(false), Some(vec!["a".into(), "b".into()]))
    );
    for (key, value) in [
        ("delimiter", "ab"),
        ("delimiter", "\n"),
        ("skip_lines", "-1"),
        ("columns", "a,a"),
        ("x", "1"),
    ] {
        assert!(all.set(key, value).unwrap_err().to_string().contains(key));
    }
    assert_eq!(all, settings(words));
    TextSettings::KEYS.iter().for_each(|key| all.set(key, "auto").unwrap());
    assert_eq!(all, TextSettings::default());
}

#[test]
fn encodings() {
    let wide = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    for file in [
        wide("\u{feff}Title\ncity;n\nKöln;1\n", u16::to_le_bytes),
        wide("\u{feff}city;n\nKöln;1\n", u16::to_be_bytes),
        wide("city;n\nKöln;1\n", u16::to_le_bytes),
        wide("city;n\nKöln;1\n", u16::to_be_bytes),
        b"city;n\nK\xf6ln;1\n".into(),
        "\u{feff}\"city\";n\nKöln;1\n".into(),
    ] {
        assert_eq!(shown(&file, ""), "city¦n / Köln¦1");
    }
    assert_eq!(shown(b"a,b\nD\xc3\xa9g\xc3\xb4 \xeb,\x93CAF\xc9\x94\n", ""), "a¦b / Dégô ë¦“CAFÉ”");
    let doubts = |file: &[u8], words, text| layout(file, words).syntax.may_misread(text);
    assert!(doubts(b"a,b\n\xc4\xe0,1\n", "", "Да") && !doubts(b"a,b\n\xc4\xe0,1\n", "", "Äà"));
    assert!(
        !doubts(b"a,b\n\xc4\xe0,1\n", "encoding=utf-8", "Да") && !doubts(b"a,b\nx,1\n", "", "Да")
    );
}

#[test]
fn files_that_are_no_tables() {
    for file in ["", "\n\n", "\u{feff}", " \r\n\t\n"] {
        assert_eq!(shape(file.as_bytes()), Shape::Empty, "{file:?}");
    }
    let mut noise = [0; 999];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    for file in [&noise[..], b"\0", b"\x7fELF\x02\x01\x01\0", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0"] {
        assert_eq!(shape(file), Shape::Binary);
    }
    for (file, word) in [
        (&b"\x1f\x8b\x08\0"[..], "gunzip"),
        (b"PK\x03\x04\x14\0", "unzip"),
        (b"PK\x03\x04\x14\0xl/workbook.xml", "Excel"),
        (b"PAR1\x15\0\x15", "Parquet"),
        (b"[\n  {\"a\": 1},\n  {\"a\": 2}\n]\n", "jq"),
        (b"{\n  \"a\": 1\n}\n", "jq"),
    ] {
        assert!(matches!(shape(file), Shape::Packed(words) if words.contains(word)), "{word}");
    }
    check(&[("PAR1,ORC\n1,2\n", "PAR1¦ORC / 1¦2"), ("a,b\n1,x\0y\n", "a¦b / 1¦x\0y")]);
}

#[test]
fn limits_are_refused_in_words() {
    let header = |columns: usize| vec!["c"; columns].join(",") + "\n";
    assert_eq!(layout(header(MAX_COLUMNS).as_bytes(), "").width(), MAX_COLUMNS);
    assert!(
        matches!(shape(header(MAX_COLUMNS + 1).as_bytes()), Shape::Refused(words) if words.contains("16384"))
    );
    let endless = vec![b'x'; 2 * MAX_RECORD + (2 << 20)];
    let refused = detect(&endless, false, &TextSettings::default());
    assert!(matches!(refused, Some(Shape::Refused(words)) if words.contains("32 MiB")));
}

#[test]
fn a_long_head_gives_one_answer() {
    let rows = "1;2\n".repeat(40_000);
    for (file, names) in [
        (format!("a;b\n{rows}"), ["a", "b"]),
        (
            format!("{}a;b\n{rows}{rows}{rows}{rows}", "# a comment, long\n".repeat(6000)),
            ["a", "b"],
        ),
        (format!("a;b\n\"{}\";1\n{rows}{rows}{rows}{rows}", "x,y,z\n".repeat(20_000)), ["a", "b"]),
    ] {
        let whole = layout(file.as_bytes(), "");
        assert_eq!(whole.names(), names);
        let heads = (0..file.len()).step_by(16_381).map(|len| &file.as_bytes()[..len]);
        let answers: Vec<Shape> =
            heads.filter_map(|head| detect(head, false, &TextSettings::default())).collect();
        assert!(
            !answers.is_empty()
                && answers.iter().all(|answer| *answer == Shape::Table(whole.clone()))
        );
    }
}

#[test]
fn any_text_has_a_layout_that_the_splitter_agrees_with() {
    let pieces = [
        "a",
        "1",
        "2,5",
        ",",
        ";",
        "\t",
        "\n",
        "\n",
        "\r",
        "\r\n",
        "\"",
        "\\\"",
        "#",
        " ",
        "sep=",
        "{\"a\":1}\n",
    ];
    for_seeds(20_000, |rng| {
        let words = ["", "", "", "skip_lines=1", "header=false", "delimiter=;"][rng.usize(..6)];
        invariants::check_detection(
            jumble(rng, &pieces, 40).as_bytes(),
            &settings(words),
            rng.usize(1..30),
        );
    });
}
