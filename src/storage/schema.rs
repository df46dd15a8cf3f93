//! A table's columns: finding the one that a user names, and what is known of its cells.

use std::collections::HashSet;

use crate::Result;
use crate::block::Summary;
use crate::query::Column;
use crate::text::{Field, Layout, Profile, Reading, TextSettings, reading};

/// The columns of one file, as far as some of its blocks tell.
pub(crate) struct Schema<'a> {
    pub layout: &'a Layout,
    settings: &'a TextSettings,
    blocks: Vec<&'a Summary>,
    /// Whether the first record is the header.
    pub has_header: bool,
}

impl<'a> Schema<'a> {
    /// `columns` are all that the user named, which decides whether the first line is a header.
    pub fn new<'c>(
        layout: &'a Layout,
        settings: &'a TextSettings,
        mut columns: impl Iterator<Item = &'c Column>,
    ) -> Self {
        // `2024` is a name where the header has it and the table is not that wide.
        let is_name = |column: &Column| match column.position() {
            Some(at) => {
                at as usize >= layout.width()
                    && column.find(layout.names()).is_ok_and(|found| found.is_some())
            }
            None => true,
        };
        let has_header = !layout.first.is_empty() && layout.has_header(columns.any(is_name));
        Self { layout, settings, blocks: Vec::new(), has_header }
    }

    pub fn with_blocks(self, blocks: impl IntoIterator<Item = &'a Summary>) -> Self {
        Self { blocks: blocks.into_iter().collect(), ..self }
    }

    /// The names of the columns that go by position. Empty when they have none.
    pub fn header(&self) -> &'a [String] {
        let named =
            self.has_header || self.layout.first.is_empty() || self.settings.names_columns();
        if named { self.layout.names() } else { &[] }
    }

    /// Every name that a column can be called by.
    pub fn names(&self) -> Vec<String> {
        let mut seen = HashSet::new();
        let fields = self.blocks.iter().flat_map(|block| block.fields());
        let keys = fields.filter_map(|field| {
            if let Field::Key(key) = field { seen.insert(key).then_some(key) } else { None }
        });
        self.header().iter().chain(keys).cloned().collect()
    }

    /// Whether [`Self::find`] needs the blocks to answer.
    pub fn needs_blocks(&self, column: &Column) -> bool {
        self.layout.syntax.is_keyed()
            || column.position().is_some_and(|at| at as usize >= self.layout.width())
    }

    pub fn find(&self, column: &Column) -> Result<Option<Field>> {
        if self.layout.syntax.is_keyed() {
            let mut names = self.names();
            return Ok(column.find(&names)?.map(|index| Field::Key(names.swap_remove(index))));
        }
        let exists = |&at: &u32| {
            (at as usize) < self.layout.width()
                || self
                    .blocks
                    .iter()
                    .any(|block| block.fields().any(|field| *field == Field::At(at)))
        };
        Ok(column
            .find(self.header())?
            .map(|at| at as u32)
            .or(column.position().filter(exists))
            .map(Field::At))
    }

    /// What a column is called under `pseudo/` and in reports: its name if that is its alone, else its position.
    pub fn label(&self, field: &Field) -> String {
        let (at, header) = match field {
            Field::At(at) => (*at as usize, self.header()),
            Field::Key(key) => return key.clone(),
        };
        match header.get(at) {
            Some(name)
                if !name.is_empty()
                    && header.iter().filter(|other| *other == name).count() == 1 =>
            {
                name.clone()
            }
            _ => (at + 1).to_string(),
        }
    }

    /// All of a column's cells.
    pub fn profile(&self, field: &Field) -> Profile {
        let mut all = Profile::default();
        for block in &self.blocks {
            block
                .column(field)
                .into_iter()
                .for_each(|column| all.merge(&block.columns[column as usize].1));
        }
        all
    }

    /// The evidence of all columns, on how numbers and dates are written.
    pub fn evidence(&self) -> Profile {
        let mut all = Profile::default();
        for block in &self.blocks {
            block
                .columns
                .iter()
                .map(|(_, profile)| profile)
                .chain(block.stray.iter().map(|stray| &stray.evidence))
                .for_each(|profile| all.merge_evidence(profile));
        }
        all
    }

    pub fn reading(&self, field: &Field) -> Reading {
        reading(&self.profile(field), &self.evidence(), &self.layout.syntax, self.settings)
    }
}
