//! Columns, put back together as rows of text.

use std::ops::Range;

use super::cells::append;
use super::directory::Slot;
use super::form::Form;
use super::page::Gathered;
use super::reader::Reader;
use crate::Result;
use crate::text::{Field, LineEnd};

/// How rows are written.
#[derive(Clone)]
pub(crate) struct Style {
    /// What ends a row that has no line end.
    pub line_end: LineEnd,
    /// The fields to keep, each with its place in the block if it has one. None keeps whole rows.
    pub select: Option<Vec<(Field, Option<u32>)>>,
}

impl Style {
    fn line_end_of(&self, form: Form<'_>) -> &'static [u8] {
        match form.line_end() {
            LineEnd::None => self.line_end.bytes(),
            own => own.bytes(),
        }
    }
}

impl Reader<'_> {
    /// The text of some groups, exactly as it was written.
    pub fn text(&mut self, groups: Range<u32>, size: usize) -> Result<Vec<u8>> {
        let mut out = Vec::with_capacity(size + 2 * super::cells::SLACK);
        self.wanted = groups.clone().collect();
        for group in groups {
            self.render(
                group,
                &self.block.rows_of(group),
                &Style { line_end: LineEnd::None, select: None },
                &mut out,
            )?;
        }
        Ok(out)
    }

    /// Appends some rows of a group in the file's encoding, and returns where each ends in `out`.
    pub(super) fn render(
        &mut self,
        group: u32,
        rows: &[u16],
        style: &Style,
        out: &mut Vec<u8>,
    ) -> Result<Vec<usize>> {
        let syntax = &self.block.directory.syntax;
        let forms = self.page(Slot::Form, group)?.gather(rows);
        let first = out.len();
        let mut ends = match &style.select {
            None => {
                let chunks = self
                    .block
                    .directory
                    .chunks
                    .iter()
                    .filter(|chunk| matches!(chunk.slot, Slot::Data(_)));
                let columns = chunks
                    .map(|chunk| Ok(self.page(chunk.slot, group)?.gather(rows)))
                    .collect::<Result<Vec<_>>>()?;
                whole_rows(&forms, &columns, syntax.delimiter().unwrap_or(b','), style, out)
            }
            Some(fields) => {
                let gather = |(_, column): &(Field, Option<u32>)| {
                    column
                        .map(|column| Ok(self.page(Slot::Data(column), group)?.gather(rows)))
                        .transpose()
                };
                let columns = fields.iter().map(gather).collect::<Result<Vec<_>>>()?;
                let write = |row| {
                    let cells = columns
                        .iter()
                        .map(|column| column.as_ref().map_or(&[][..], |cells| cells.get(row)));
                    syntax.write_selected(fields.iter().map(|(field, _)| field).zip(cells), out);
                    out.extend_from_slice(style.line_end_of(Form(forms.get(row))));
                    out.len()
                };
                (0..rows.len()).map(write).collect()
            }
        };
        if syntax.is_wide() {
            let (working, mut start) = (out.split_off(first), 0);
            for end in &mut ends {
                out.extend_from_slice(&syntax.to_source(&working[start..*end - first]));
                (start, *end) = (*end - first, out.len());
            }
        }
        Ok(ends)
    }
}

fn whole_rows(
    forms: &Gathered,
    columns: &[Gathered],
    delimiter: u8,
    style: &Style,
    into: &mut Vec<u8>,
) -> Vec<usize> {
    // As a local, the buffer's length stays in a register.
    let mut out = std::mem::take(into);
    let columns: Vec<_> = columns.iter().map(|cells| (&cells.data[..], &cells.spans[..])).collect();
    let mut ends = Vec::with_capacity(forms.spans.len());
    for row in 0..forms.spans.len() {
        let form = Form(forms.get(row));
        if let Some(count) = form.regular() {
            for (data, spans) in &columns[..count] {
                append(&mut out, data, spans[row].0 as usize, spans[row].1 as usize);
                out.push(delimiter);
            }
            out.truncate(out.len() - count.min(1));
        } else {
            for (glue, column) in form.template() {
                out.extend_from_slice(glue);
                if let Some((data, spans)) = column.map(|column| columns[column]) {
                    append(&mut out, data, spans[row].0 as usize, spans[row].1 as usize);
                }
            }
        }
        for &byte in style.line_end_of(form) {
            out.push(byte);
        }
        ends.push(out.len());
    }
    *into = out;
    ends
}
