//! A view's clauses, bound to the columns and cells of one file.

use std::sync::Arc;

use super::Views;
use super::splits::Slice;
use super::table::{Table, Unit};
use crate::Result;
use crate::block::{Slot, Style, Summary, Test};
use crate::query::{Clause, Column, Predicate};
use crate::settings::Settings;
use crate::storage::{Purpose, Snapshot, Storage};
use crate::text::{Field, LineEnd, Reading, Record, Records, Shape, reading};

/// Whether a file is in a view.
pub(super) enum Standing {
    /// It is, and has these fields for the view's columns.
    Member(Box<Table>, Vec<Field>),
    /// It is no table, and nobody would expect it.
    Absent,
    /// It holds a table in a form that views do not read: the reason.
    Packed(String),
    /// It is a table that lacks this column, and has these names.
    Lacks(Column, Vec<String>),
}

/// A column that a table lacks, and the names that it has.
type Lack = (Column, Vec<String>);

/// A filter on one file.
pub(super) struct Bound {
    /// Its place among the view's clauses.
    pub clause: usize,
    pub field: Field,
    pub label: String,
    pub reading: Reading,
    pub predicate: Predicate,
    pub indexable: bool,
}

/// Everything that is needed to compute a view of one version of a file.
pub(super) struct Plan {
    pub table: Table,
    pub filters: Vec<Bound>,
    select: Option<Vec<Field>>,
    /// The names of the columns that go by position.
    pub header: Arc<[String]>,
    /// What comes before the rows: the byte-order mark and the header.
    pub head: Vec<u8>,
    pub shows_header: bool,
    /// The part of the file that the units are, for a split.
    pub slice: Option<Arc<Slice>>,
    /// Whether the first unit's first row is the header.
    skips_first_row: bool,
}

/// The columns that clauses name, in order.
pub(super) fn columns(clauses: &[Clause]) -> Vec<&Column> {
    let mut columns = Vec::new();
    for clause in clauses {
        match clause {
            Clause::Filter(filter) => columns.push(&filter.column),
            Clause::Select(selected) => columns.extend(selected),
            Clause::NoHeader => {}
        }
    }
    columns
}

impl Views {
    /// Reads no more than the head of a file, unless its columns are only known from its rows.
    pub(super) fn standing(
        &self,
        ino: u64,
        settings: Arc<Settings>,
        columns: &[&Column],
    ) -> Result<Standing> {
        self.standing_of(self.storage.snapshot(ino)?, settings, columns)
    }

    pub(super) fn standing_of(
        &self,
        content: Snapshot,
        settings: Arc<Settings>,
        columns: &[&Column],
    ) -> Result<Standing> {
        let mut table = match self.table_of(content, settings)? {
            Ok(table) => table,
            Err(Shape::Packed(reason)) => return Ok(Standing::Packed(reason)),
            Err(Shape::Refused(cause)) => return Err(crate::Error::invalid(cause)),
            Err(_) => return Ok(Standing::Absent),
        };
        Ok(match self.find_fields(&mut table, columns)? {
            Ok(fields) => Standing::Member(Box::new(table), fields),
            Err((column, names)) => Standing::Lacks(column, names),
        })
    }

    /// The field of each column, or else the first that the table lacks.
    pub fn find_fields(
        &self,
        table: &mut Table,
        columns: &[&Column],
    ) -> Result<Result<Vec<Field>, Lack>> {
        if columns.iter().any(|column| table.schema(columns).needs_blocks(column)) {
            self.load_units(table, Vec::new())?;
            let guess = |column: &&Column| match column.position() {
                Some(at) if !table.layout.syntax.is_keyed() => Field::At(at),
                _ => Field::Key(column.to_string()),
            };
            let guesses: Vec<_> = columns.iter().map(guess).collect();
            // A block with too many fields to list has to be looked into.
            if table
                .units
                .iter()
                .any(|unit| guesses.iter().any(|field| unit.summary().lacks(field).is_none()))
            {
                self.load_units(table, guesses)?;
            }
        }
        let (schema, mut fields) = (table.schema(columns), Vec::new());
        for &column in columns {
            match schema.find(column)? {
                Some(field) => fields.push(field),
                None => return Ok(Err((column.clone(), schema.names()))),
            }
        }
        Ok(Ok(fields))
    }

    /// `fields` are those of the clauses' columns.
    pub(super) fn plan(
        &self,
        table: Table,
        fields: Vec<Field>,
        clauses: &[Clause],
    ) -> Result<Plan> {
        let mut plan = self.bind(table, fields, clauses)?;
        if plan.shows_header {
            let line = plan.header_line(&self.storage)?;
            plan.head.extend(line);
        }
        Ok(plan)
    }

    /// A plan whose head lacks the header. Of a sealed file, it needs only the catalog.
    pub(super) fn bind(
        &self,
        mut table: Table,
        fields: Vec<Field>,
        clauses: &[Clause],
    ) -> Result<Plan> {
        self.load_units(&mut table, fields.clone())?;
        let columns = columns(clauses);
        let has_header = table.schema(&columns).has_header;
        let above = table.layout.headerless_start..table.layout.body_start;
        if !has_header && !above.is_empty() {
            let first = table.loose_unit(&self.storage, above)?;
            table.units.insert(0, first);
        }
        let (schema, mut fields) = (table.schema(&columns), fields.into_iter());
        let (syntax, settings, evidence) =
            (&table.layout.syntax, &table.settings.text, schema.evidence());
        let (mut filters, mut select) = (Vec::new(), None);
        for (index, clause) in clauses.iter().enumerate() {
            match clause {
                Clause::Filter(filter) => {
                    let field = fields.next().expect("each column has a field");
                    let profile = schema.profile(&field);
                    filters.push(Bound {
                        clause: index,
                        label: schema.label(&field),
                        reading: reading(&profile, &evidence, syntax, settings),
                        predicate: filter.bind(&profile, &evidence, syntax, settings)?,
                        indexable: filter.is_indexable(),
                        field,
                    });
                }
                Clause::Select(selected) => {
                    select = Some(fields.by_ref().take(selected.len()).collect())
                }
                Clause::NoHeader => {}
            }
        }
        let (header, skips_first_row) =
            (schema.header().into(), has_header && table.layout.first_is_row);
        Ok(Plan {
            head: table.layout.bom.clone(),
            shows_header: has_header && !clauses.contains(&Clause::NoHeader),
            slice: None,
            table,
            filters,
            select,
            header,
            skips_first_row,
        })
    }
}

impl Plan {
    fn header_line(&self, storage: &Storage) -> Result<Vec<u8>> {
        let (layout, syntax) = (&self.table.layout, &self.table.layout.syntax);
        let source = storage.read(&self.table.content, layout.first.clone(), Purpose::Upkeep)?;
        let (text, mut record, mut line) =
            (syntax.to_working(&source), Record::default(), Vec::new());
        Records::new(syntax, &text).read(&mut record);
        let unnamed = layout.unnamed_columns(record.cells.len());
        let cell = |field: &Field| {
            let span = record.cells.iter().find(|span| Field::At(span.column + unnamed) == *field);
            span.map_or(&[][..], |span| &text[span.start as usize..span.end as usize])
        };
        match &self.select {
            Some(fields) => {
                syntax.write_selected(fields.iter().map(|field| (field, cell(field))), &mut line)
            }
            None => line.extend_from_slice(&text[record.start..record.end]),
        }
        line.extend_from_slice(
            if record.line_end == LineEnd::None { layout.line_end } else { record.line_end }
                .bytes(),
        );
        Ok(syntax.to_source(&line).into_owned())
    }

    pub fn skips_first_row(&self, unit: &Unit) -> bool {
        self.skips_first_row && unit.range.start == self.table.layout.body_start
    }

    /// The tests that a block's rows must pass, or the filter that none of them can.
    pub fn tests(&self, block: &Summary) -> Result<Vec<Test<'_>>, &Bound> {
        let mut tests = Vec::new();
        for filter in &self.filters {
            match block.column(&filter.field) {
                Some(column) if filter.predicate.may_match(&block.columns[column as usize].1) => {
                    tests.push(Test::Matches(column, &filter.predicate))
                }
                None if filter.predicate.matches(b"") => {}
                _ => return Err(filter),
            }
        }
        tests.extend((block.blanks > 0).then_some(Test::NotBlank));
        Ok(tests)
    }

    pub fn style(&self, block: &Summary) -> Style {
        let place = |field: &Field| (field.clone(), block.column(field));
        Style {
            line_end: self.table.layout.line_end,
            select: self.select.as_ref().map(|fields| fields.iter().map(place).collect()),
        }
    }

    /// The columns of a block that the view reads, in order. None when that is all of them.
    pub fn slots(&self, block: &Summary) -> Option<Vec<Slot>> {
        let fields =
            self.select.as_ref()?.iter().chain(self.filters.iter().map(|filter| &filter.field));
        slots_with(fields.filter_map(|field| block.column(field)).map(Slot::Data), block)
    }
}

/// `slots` in order, each once and with the form. None when they cover all of the block's cells.
pub(super) fn slots_with(slots: impl Iterator<Item = Slot>, block: &Summary) -> Option<Vec<Slot>> {
    let mut slots: Vec<_> = slots.chain([Slot::Form]).collect();
    slots.sort_unstable();
    slots.dedup();
    (slots.len() <= block.columns.len()).then_some(slots)
}
