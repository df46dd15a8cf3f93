//! The cells of some rows of one column, and joining such columns into rows.

use bytes::Bytes;

use super::texts::{SHORT, SLACK, copy_exactly};

#[derive(Default)]
pub(super) struct Gathered {
    pub data: Bytes,
    pub spans: Vec<(u32, u32)>,
}

impl Gathered {
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        let (start, end) = self.spans[index];
        &self.data[start as usize..end as usize]
    }

    /// One cell for each of `items`, in about `size` bytes together.
    pub fn printed<T>(items: &[T], size: usize, mut print: impl FnMut(&T, &mut Vec<u8>)) -> Self {
        let mut data = Vec::with_capacity(size + SLACK);
        let span = |item| {
            let start = data.len() as u32;
            print(item, &mut data);
            (start, data.len() as u32)
        };
        let spans = items.iter().map(span).collect();
        data.extend_from_slice(&[0; SLACK]);
        Self { data: data.into(), spans }
    }
}

/// A column as [`join`] reads it.
struct Lane<'a> {
    data: &'a [u8],
    spans: &'a [(u32, u32)],
    /// Whether no cell is longer than [`SHORT`]. A branch on each cell's length would mispredict.
    is_short: bool,
    /// What follows each cell.
    then: u8,
}

/// Appends rows that have a cell in each of `columns`, and returns where each ends in `out`.
/// There is at least one column, and `line_end` is not empty.
pub(super) fn join(
    columns: &[Gathered],
    delimiter: u8,
    line_end: &[u8],
    out: &mut Vec<u8>,
) -> Vec<usize> {
    let rows = columns[0].spans.len();
    let mut size = rows * (columns.len() - 1 + line_end.len());
    let mut lanes = Vec::with_capacity(columns.len());
    for Gathered { data, spans } in columns {
        let lengths = spans.iter().map(|(start, end)| end - start);
        let (sum, over) = lengths
            .fold((0, 0), |(sum, over), len| (sum + len, over | u32::from(len > SHORT as u32)));
        size += sum as usize;
        lanes.push(Lane { data, spans, is_short: over == 0, then: delimiter });
    }
    lanes[columns.len() - 1].then = line_end[0];
    let start = out.len();
    out.resize(start + size + SLACK + 1, 0);
    let (text, mut at, mut ends) = (&mut out[..], start, vec![0; rows]);
    for (row, row_end) in ends.iter_mut().enumerate() {
        for lane in &lanes {
            at += put(lane, row, &mut text[at..]);
        }
        if let [_, second] = line_end {
            text[at] = *second;
            at += 1;
        }
        *row_end = at;
    }
    out.truncate(at);
    ends
}

/// Writes a cell and what follows it, and perhaps other bytes behind them. Returns their length.
#[inline(always)]
fn put(lane: &Lane<'_>, row: usize, to: &mut [u8]) -> usize {
    let (start, end) = lane.spans[row];
    let (start, len) = (start as usize, (end - start) as usize);
    match (lane.data.get(start..start + SLACK), to.first_chunk_mut::<{ SLACK + 1 }>()) {
        (Some(from), Some(to)) if len <= SLACK => {
            to[..SHORT].copy_from_slice(&from[..SHORT]);
            if !lane.is_short {
                to[SHORT..SLACK].copy_from_slice(&from[SHORT..]);
            }
            to[len] = lane.then;
        }
        _ => {
            copy_exactly(&lane.data[start..start + len], to);
            to[len] = lane.then;
        }
    }
    len + 1
}
