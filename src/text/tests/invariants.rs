//! What must hold for any bytes at all. The fuzz targets run these checks too.

use crate::text::{Record, Records, Shape, Syntax, TextSettings, detect};

/// A record's length, whether it is empty, and its cells by column name, relative to its start.
type Summary = (usize, bool, Vec<(crate::text::Field, usize, Vec<u8>)>);

fn records(syntax: &Syntax, source: &[u8]) -> Vec<Summary> {
    let working = syntax.to_working(source);
    let (mut records, mut record, mut found) =
        (Records::new(syntax, &working), Record::default(), Vec::new());
    let (mut at, mut printed) = (0, Vec::new());
    while records.read(&mut record) {
        assert_eq!(record.start, at, "records tile");
        assert_eq!(&working[record.end..record.next()], record.line_end.bytes());
        let mut cells = Vec::new();
        for cell in &record.cells {
            assert!(
                at <= cell.start as usize && cell.end as usize <= record.end,
                "cells ascend inside their record"
            );
            at = cell.end as usize;
            let text = syntax.cell_text(cell.of(&working), &mut Vec::new()).to_vec();
            assert!(str::from_utf8(&text).is_ok(), "a cell's text is UTF-8");
            let field = records.field(cell.column);
            assert!(
                cells.len() > 64 || cells.iter().all(|(other, _, _)| *other != field),
                "a column comes once"
            );
            cells.push((field, cell.start as usize - record.start, text));
        }
        if record.regular {
            let raw: Vec<&[u8]> = record.cells.iter().map(|cell| cell.of(&working)).collect();
            assert_eq!(raw.join(syntax.delimiter().as_slice()), &working[record.start..record.end]);
        }
        at = record.next();
        printed.extend_from_slice(&syntax.to_source(&working[record.start..at]));
        found.push((at - record.start, record.blank, cells));
    }
    assert_eq!(printed, source, "the records print back");
    found
}

/// Blocks cut at `target` hold the records of the whole, and a cut depends only on the bytes it
/// says it saw.
pub(crate) fn check_cuts(syntax: &Syntax, source: &[u8], target: usize, arrived: usize) {
    let whole = records(syntax, source);
    let (mut rest, mut pieces) = (source, Vec::new());
    while !rest.is_empty() {
        let cut = syntax.cut(rest, true, target).unwrap().unwrap();
        assert!(cut.len >= target.min(rest.len()) && cut.len <= cut.seen && cut.seen <= rest.len());
        if let Some(early) = syntax.cut(&rest[..arrived.min(rest.len())], false, target).unwrap() {
            assert_eq!((early.len, early.saw_end), (cut.len, false), "more bytes never move a cut");
        }
        if !cut.saw_end {
            let needed = syntax.cut(&rest[..cut.seen], false, target).unwrap();
            assert_eq!(needed.map(|cut| cut.len), Some(cut.len), "the bytes seen are enough");
        }
        let block = records(syntax, &rest[..cut.len]);
        let before_last: usize = block.iter().rev().skip(1).map(|record| record.0).sum();
        assert!(
            syntax.to_source(&syntax.to_working(&rest[..cut.len])[..before_last]).len() < target,
            "the first end"
        );
        pieces.extend(block);
        rest = &rest[cut.len..];
    }
    assert_eq!(pieces, whole);
}

/// Detection answers, and its layout agrees with the splitter.
pub(crate) fn check_detection(file: &[u8], settings: &TextSettings, target: usize) {
    let shape = detect(file, true, settings).expect("a whole file has a shape");
    assert!(detect(file, false, settings).is_none_or(|early| early == shape));
    let Shape::Table(layout) = shape else { return };
    let (start, end) = (layout.first.start as usize, layout.first.end as usize);
    assert!(file.starts_with(&layout.bom) && layout.bom.len() <= start);
    assert_eq!(layout.body_start as usize, if layout.first_is_row { start } else { end });
    assert!((layout.bom.len()..=start).contains(&(layout.headerless_start as usize)));
    assert!(layout.width() >= layout.names().len() && !layout.describe().is_empty());
    if start < end {
        let first = layout.syntax.cut(&file[start..], true, 1).unwrap().unwrap();
        assert_eq!(first.len, end - start, "the first record is one that the splitter finds");
    }
    check_cuts(&layout.syntax, &file[start..], target, target * 2);
}
