//! Tests of the text layer, and helpers that the query tests share.

mod detection;
mod formats;
mod invariants;
mod numbers;
mod splitting;
mod times;

use super::{Layout, Record, Records, Shape, TextSettings, detect};

/// Runs a property on many seeds, and names the one that fails.
pub(crate) fn for_seeds(count: u64, mut property: impl FnMut(&mut fastrand::Rng)) {
    struct Seed(u64);
    impl Drop for Seed {
        fn drop(&mut self) {
            if std::thread::panicking() {
                eprintln!("failed with seed {}", self.0);
            }
        }
    }
    for seed in (0..count).map(Seed) {
        property(&mut fastrand::Rng::with_seed(seed.0));
    }
}

/// Up to `most` of the pieces, in random order.
pub(crate) fn jumble(rng: &mut fastrand::Rng, pieces: &[&str], most: usize) -> String {
    (0..rng.usize(..=most)).map(|_| pieces[rng.usize(..pieces.len())]).collect()
}

/// Settings from `key=value` words.
pub(crate) fn settings(words: &str) -> TextSettings {
    let mut settings = TextSettings::default();
    for (key, value) in words.split_whitespace().map(|word| word.split_once('=').unwrap()) {
        settings.set(key, value).unwrap();
    }
    settings
}

pub(crate) fn layout(file: &[u8], words: &str) -> Layout {
    match detect(file, true, &settings(words)) {
        Some(Shape::Table(layout)) => layout,
        other => panic!("{other:?} for {:?}", String::from_utf8_lossy(file)),
    }
}

/// The text of the cells of each row that is not empty, from the header on.
fn table(file: &[u8], words: &str) -> Vec<Vec<String>> {
    let Layout { syntax, first, .. } = layout(file, words);
    let working = syntax.to_working(&file[first.start as usize..]);
    let (mut records, mut record, mut rows) =
        (Records::new(&syntax, &working), Record::default(), Vec::new());
    while records.read(&mut record) {
        let text = |cell: &super::Span| {
            String::from_utf8(syntax.cell_text(cell.of(&working), &mut Vec::new()).into()).unwrap()
        };
        rows.extend((!record.blank).then(|| record.cells.iter().map(text).collect()));
    }
    rows
}

/// `table` in one line: `¦` between cells and ` / ` between rows.
fn shown(file: impl AsRef<[u8]>, words: &str) -> String {
    table(file.as_ref(), words).iter().map(|row| row.join("¦")).collect::<Vec<_>>().join(" / ")
}
