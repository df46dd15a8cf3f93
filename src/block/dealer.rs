//! Records, dealt out into columns.

use std::cell::OnceCell;

use super::cells::Builder;
use super::encode::Stray;
use super::form;
use crate::query::loosely;
use crate::text::{Field, LineEnd, MAX_COLUMNS, Profile, Record, Records, Syntax};

/// Rows that are all alike are added a column at a time, about this many cells at once.
const BATCH_CELLS: usize = 4096;

/// After this many rows it is known what each column is like, and how large it will get.
const SAMPLE_ROWS: usize = 8192;

/// So many columns always get a place, however sparse.
const FEW_COLUMNS: usize = 32;

/// The most fields without a column that a block's summary lists.
const MOST_STRAY_FIELDS: usize = 4096;

/// A block's columns while they fill.
pub(super) struct Dealer<'a> {
    text: &'a [u8],
    syntax: &'a Syntax,
    wanted: &'a [Field],
    most_columns: OnceCell<usize>,
    /// The place of each column that the splitter has numbered.
    places: Vec<Option<usize>>,
    pub fields: Vec<Field>,
    pub columns: Vec<Builder>,
    pub forms: Builder,
    pub lengths: Vec<i64>,
    pub blanks: u32,
    pub open_end: bool,
    pub stray: Option<Stray>,
    pub asked: Vec<Field>,
    /// The last row's form, and its line end if further rows like it can be batched.
    form: Vec<u8>,
    usual_end: Option<LineEnd>,
    /// The spans of the batched rows, column by column, with room for `batch_room` in each.
    batch: Vec<(u32, u32)>,
    batch_room: usize,
    batched: usize,
    stored: Vec<(usize, usize, usize)>,
    scratch: Vec<u8>,
}

impl<'a> Dealer<'a> {
    pub fn new(text: &'a [u8], syntax: &'a Syntax, wanted: &'a [Field]) -> Self {
        Self {
            text,
            syntax,
            wanted,
            most_columns: OnceCell::new(),
            places: Vec::new(),
            fields: Vec::new(),
            columns: Vec::new(),
            forms: Builder::new(None),
            lengths: Vec::new(),
            blanks: 0,
            open_end: false,
            stray: None,
            asked: Vec::new(),
            form: Vec::new(),
            usual_end: None,
            batch: Vec::new(),
            batch_room: 0,
            batched: 0,
            stored: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Whether the first `count` columns all get a place: whether rows times columns stays in
    /// proportion to the text.
    fn has_room_for(&self, count: usize) -> bool {
        let most = || ((self.text.len() + (1 << 20)) / lines(self.text)).min(MAX_COLUMNS);
        count <= FEW_COLUMNS || count <= *self.most_columns.get_or_init(most)
    }

    #[inline]
    pub fn add(&mut self, record: &Record, records: &Records<'_>) {
        let is_usual = record.regular && !record.blank && record.cells.len() == self.columns.len();
        if is_usual && self.usual_end == Some(record.line_end) {
            for (column, cell) in record.cells.iter().enumerate() {
                self.batch[column * self.batch_room + self.batched] = (cell.start, cell.end);
            }
            self.batched += 1;
            if self.batched == self.batch_room {
                self.add_batch();
            }
        } else {
            self.add_batch();
            self.add_alone(record, records);
        }
        let row = &self.text[record.start..record.end + record.line_end.bytes().len()];
        let len = if self.syntax.is_wide() { self.syntax.to_source(row).len() } else { row.len() };
        self.lengths.push(len as i64);
        if self.lengths.len() == SAMPLE_ROWS {
            let factor = 1.1 * (self.text.len() - record.end) as f64 / record.end as f64;
            self.columns.iter_mut().for_each(|column| column.reserve(factor));
        }
    }

    /// Adds the rows that have been batched.
    pub fn add_batch(&mut self) {
        if self.batched > 0 {
            for (column, spans) in self.columns.iter_mut().zip(self.batch.chunks(self.batch_room)) {
                column.extend(self.text, &spans[..self.batched]);
            }
            self.forms.repeat(&self.form, std::mem::take(&mut self.batched));
        }
    }

    /// Adds any row. The cells of an empty one stay in its form.
    fn add_alone(&mut self, record: &Record, records: &Records<'_>) {
        let rows = self.lengths.len();
        self.stored.clear();
        for cell in record.cells.iter().filter(|_| !record.blank) {
            while self.places.len() <= cell.column as usize {
                self.meet(records.field(self.places.len() as u32));
            }
            let (start, end) = (cell.start as usize, cell.end as usize);
            match self.places[cell.column as usize] {
                Some(place) => {
                    self.columns[place].extend(self.text, &[(cell.start, cell.end)]);
                    self.stored.push((place, start, end));
                }
                None => {
                    let text = self.syntax.cell_text(&self.text[start..end], &mut self.scratch);
                    self.stray.as_mut().expect("a field with no place is stray").evidence.add(text);
                }
            }
        }
        self.columns
            .iter_mut()
            .filter(|column| column.len() == rows)
            .for_each(|column| column.push(b""));
        self.form.clear();
        let is_regular = record.regular && !record.blank && self.has_room_for(record.cells.len());
        if is_regular {
            form::put_regular(record, &mut self.form);
        } else {
            form::put_template(record, self.text, &self.stored, &mut self.form);
        }
        self.forms.push(&self.form);
        self.usual_end =
            (is_regular && record.cells.len() == self.columns.len()).then_some(record.line_end);
        if self.usual_end.is_some() {
            self.batch_room =
                (BATCH_CELLS.min(self.text.len() / 8) / self.columns.len().max(1)).max(4);
            self.batch.resize(self.batch_room * self.columns.len(), (0, 0));
        }
        self.blanks += u32::from(record.blank);
        self.open_end = record.line_end == LineEnd::None;
    }

    fn meet(&mut self, field: Field) {
        let has_room = self.has_room_for(self.places.len() + 1);
        let fits = has_room || self.wanted.iter().any(|wanted| is_alike(wanted, &field));
        self.places.push(fits.then_some(self.columns.len()));
        if !fits {
            let stray = self
                .stray
                .get_or_insert(Stray { evidence: Profile::default(), fields: Some(Vec::new()) });
            stray.fields = stray.fields.take().filter(|fields| fields.len() < MOST_STRAY_FIELDS);
            stray.fields.iter_mut().for_each(|fields| fields.push(field.clone()));
        } else {
            self.asked.extend((!has_room).then(|| field.clone()));
            let mut column = Builder::new(self.syntax.quote());
            if let Some(others) = self.lengths.len().checked_sub(1) {
                column.push(b"");
                column.repeat(b"", others);
            }
            self.columns.push(column);
            self.fields.push(field);
        }
    }
}

/// Whether a name that finds one field may find the other.
fn is_alike(wanted: &Field, field: &Field) -> bool {
    match (wanted, field) {
        (Field::Key(wanted), Field::Key(key)) => loosely(wanted) == loosely(key),
        _ => wanted == field,
    }
}

/// About how many rows a text has, and at least 1.
pub(crate) fn lines(text: &[u8]) -> usize {
    let count = |end| memchr::memchr_iter(end, text).count();
    match count(b'\n') {
        // So few that the rows may end in CR.
        few if few < text.len() >> 12 || few == 0 => few.max(count(b'\r')) + 1,
        lines => lines + 1,
    }
}
