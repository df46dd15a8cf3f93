//! Columns, put back together as rows of text.

use std::ops::Range;

use bytes::Bytes;

use super::directory::Slot;
use super::form::Form;
use super::gathered::{Gathered, join};
use super::reader::Reader;
use super::texts::{SLACK, append};
use crate::text::{Field, LineEnd};
use crate::{Error, Result};

/// How rows are written.
#[derive(Clone)]
pub(crate) struct Style {
    /// What ends a row that has no line end.
    pub line_end: LineEnd,
    /// The fields to keep, each with its place in the block if it has one. None keeps whole rows.
    pub select: Option<Vec<(Field, Option<u32>)>>,
}

impl Style {
    const AS_WRITTEN: Self = Self { line_end: LineEnd::None, select: None };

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
        let mut out = Vec::with_capacity(size + 2 * SLACK);
        self.wanted = groups.clone().collect();
        for group in groups {
            self.render(group, &self.block.rows_of(group), &Style::AS_WRITTEN, &mut out)?;
        }
        Ok(out)
    }

    /// The bytes in `range` of the text of some groups. Only the rows that hold them are rendered.
    pub fn text_within(&mut self, groups: Range<u32>, range: Range<usize>) -> Result<Bytes> {
        self.wanted = groups.clone().collect();
        // The rows to render, and the text that they cover.
        let (mut found, mut covered) = (Vec::new(), 0..0);
        for group in groups {
            let mut rows = self.block.rows_of(group);
            let (lengths, mut wanted) = (self.page(Slot::Length, group)?.numbers(&rows), 0..0);
            for &len in &lengths {
                if covered.end >= range.end {
                    break;
                }
                (covered.end, wanted.end) = (covered.end + len as usize, wanted.end + 1);
                if covered.end <= range.start {
                    (covered.start, wanted.start) = (covered.end, wanted.end);
                }
            }
            if !wanted.is_empty() {
                rows.truncate(wanted.end);
                found.push((group, rows.split_off(wanted.start)));
            }
            if covered.end >= range.end {
                break;
            }
        }
        let mut out = Vec::with_capacity(covered.len() + 2 * SLACK);
        self.wanted = found.iter().map(|(group, _)| *group).collect();
        for (group, rows) in found {
            self.render(group, &rows, &Style::AS_WRITTEN, &mut out)?;
        }
        if out.len() != covered.len() || covered.end < range.end {
            return Err(Error::damaged("a block does not give its text back"));
        }
        Ok(Bytes::from(out).slice(range.start - covered.start..range.end - covered.start))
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
        let forms = self.cells(Slot::Form, group, rows)?;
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
                    .map(|chunk| self.cells(chunk.slot, group, rows))
                    .collect::<Result<Vec<_>>>()?;
                whole_rows(&forms, &columns, syntax.delimiter().unwrap_or(b','), style, out)
            }
            Some(fields) => {
                let gather = |(_, column): &(Field, Option<u32>)| {
                    column.map(|column| self.cells(Slot::Data(column), group, rows)).transpose()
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
    if let [first, others @ ..] = &forms.spans[..]
        && others.iter().all(|span| span == first)
        && let form = Form(forms.get(0))
        && let Some(count @ 1..) = form.regular()
        && !style.line_end_of(form).is_empty()
    {
        return join(&columns[..count], delimiter, style.line_end_of(form), into);
    }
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
