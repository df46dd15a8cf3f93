//! A column in memory, written as Parquet pages.

use std::ops::Range;

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::errors::Result;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};

use super::bits::{put_codes, put_deltas};
use super::cells::Cells;
use super::directory::{Chunk, Codec, PageAt, Slot, Values, Wrap};
use super::notation::Notation;
use super::texts::{Texts, append_all};
use crate::lz4;
use crate::text::Syntax;

/// How many pages are tried to choose a column's codec.
const SAMPLE_PAGES: usize = 3;

/// A column's pages with their headers. Page positions count from the start of `bytes`.
pub(super) struct Written {
    pub chunk: Chunk,
    pub bytes: Bytes,
    pub raw_bytes: usize,
    pub encoding: Encoding,
    pub is_utf8: bool,
}

/// Writes `cells` in groups of `group_rows`, in `order` if one is given.
pub(super) fn write(
    slot: Slot,
    cells: &Cells,
    order: Option<&[u32]>,
    group_rows: usize,
    syntax: &Syntax,
) -> Result<Written> {
    let source = Source::new(slot, cells, order, syntax);
    let groups: Vec<_> = (0..cells.len())
        .step_by(group_rows)
        .map(|start| start..cells.len().min(start + group_rows))
        .collect();
    let samples = groups
        .iter()
        .step_by(groups.len().div_ceil(SAMPLE_PAGES))
        .map(|rows| source.page(rows.clone()));
    let codec = choose_codec(samples);
    let mut sink = TrackedWrite::new(Vec::with_capacity(cells.page_bytes() + cells.len()));
    let mut pages = Pages { writer: SerializedPageWriter::new(&mut sink), codec, raw_bytes: 0 };
    let dictionary = source
        .dictionary
        .as_ref()
        .map(|(body, words)| pages.write(body.clone(), *words, None))
        .transpose()?;
    let encoding = match cells {
        Cells::Coded { .. } => Encoding::RLE_DICTIONARY,
        Cells::Numbers { .. } => Encoding::DELTA_BINARY_PACKED,
        Cells::Plain(_) => Encoding::DELTA_LENGTH_BYTE_ARRAY,
    };
    let write =
        |rows: &Range<usize>| pages.write(source.page(rows.clone()), rows.len(), Some(encoding));
    let chunk = Chunk {
        slot,
        values: source.values,
        codec,
        dictionary,
        pages: groups.iter().map(write).collect::<Result<_>>()?,
    };
    let raw_bytes = pages.raw_bytes;
    let is_utf8 = match cells {
        Cells::Coded { words: texts, .. } | Cells::Plain(texts) => {
            matches!(slot, Slot::Data(_)) && is_utf8(texts)
        }
        Cells::Numbers { .. } => false,
    };
    Ok(Written { chunk, bytes: sink.into_inner()?.into(), raw_bytes, encoding, is_utf8 })
}

fn is_utf8(texts: &Texts) -> bool {
    texts.data.is_ascii()
        || str::from_utf8(&texts.data)
            .is_ok_and(|all| texts.offsets.iter().all(|&at| all.is_char_boundary(at as usize)))
}

/// Every page that is touched is unpacked whole, so a codec must save a good deal to be worth it.
fn choose_codec(samples: impl Iterator<Item = Vec<u8>>) -> Codec {
    let (mut raw, mut lz4, mut zstd) = (0, 0, 0);
    for page in samples.filter(|page| page.len() > 256) {
        raw += page.len();
        lz4 += Codec::Lz4.compress(page.clone()).len();
        // Setting zstd up costs more than it can save on a small page.
        zstd += if page.len() > 4096 { Codec::Zstd.compress(page).len() } else { page.len() };
    }
    match () {
        () if zstd * 2 < lz4.min(raw) && zstd * 50 > raw => Codec::Zstd,
        () if lz4 * 10 < raw * 7 => Codec::Lz4,
        () => Codec::None,
    }
}

impl Codec {
    fn compress(self, page: Vec<u8>) -> Vec<u8> {
        match self {
            Self::None => page,
            Self::Lz4 => lz4::pack(&page, Vec::new()),
            Self::Zstd => {
                zstd::bulk::compress(&page, 1).expect("the output has room for any input")
            }
        }
    }
}

struct Source<'a> {
    cells: &'a Cells,
    order: Option<&'a [u32]>,
    values: Values,
    /// The dictionary page, and its number of words.
    dictionary: Option<(Vec<u8>, usize)>,
}

impl<'a> Source<'a> {
    fn new(slot: Slot, cells: &'a Cells, order: Option<&'a [u32]>, syntax: &Syntax) -> Self {
        let is_data = matches!(slot, Slot::Data(_));
        let wrap =
            |texts: &Texts| if is_data { Wrap::fitting(texts.iter(), syntax) } else { Wrap::Bare };
        let (values, dictionary) = match cells {
            Cells::Numbers { notation, .. } => (Values::Numbers(*notation), None),
            Cells::Plain(texts) => (Values::Texts(wrap(texts)), None),
            Cells::Coded { words, .. } => {
                match Notation::parse_all(words, syntax.quote()).filter(|_| is_data) {
                    Some((numbers, notation)) => (
                        Values::Numbers(notation),
                        Some((
                            numbers.iter().flat_map(|number| number.to_le_bytes()).collect(),
                            words.len(),
                        )),
                    ),
                    None => {
                        let (wrap, mut body) = (wrap(words), Vec::new());
                        for word in words.iter().map(|word| wrap.strip(word)) {
                            body.extend_from_slice(&(word.len() as u32).to_le_bytes());
                            body.extend_from_slice(word);
                        }
                        (Values::Texts(wrap), Some((body, words.len())))
                    }
                }
            }
        };
        Self { cells, order, values, dictionary }
    }

    fn pick<T>(&self, rows: Range<usize>, get: impl Fn(usize) -> T) -> Vec<T> {
        match self.order {
            Some(order) => order[rows].iter().map(|&row| get(row as usize)).collect(),
            None => rows.map(get).collect(),
        }
    }

    fn page(&self, rows: Range<usize>) -> Vec<u8> {
        let mut page = Vec::with_capacity(rows.len() * 2);
        match (self.cells, self.values) {
            (Cells::Coded { codes, .. }, _) => {
                put_codes(&self.pick(rows, |row| codes[row]), &mut page)
            }
            (Cells::Numbers { values, .. }, _) => {
                put_deltas(&self.pick(rows, |row| values[row]), &mut page)
            }
            (Cells::Plain(texts), Values::Texts(wrap)) => {
                let spans = self.pick(rows, |row| {
                    let (start, end) =
                        (texts.offsets[row] as usize, texts.offsets[row + 1] as usize);
                    let quotes = usize::from(wrap.strips(&texts.data[start..end]));
                    (start + quotes, end - quotes)
                });
                let lengths: Vec<_> =
                    spans.iter().map(|(start, end)| (end - start) as i64).collect();
                put_deltas(&lengths, &mut page);
                if self.order.is_none() && wrap == Wrap::Bare {
                    page.extend_from_slice(&texts.data[spans[0].0..spans[spans.len() - 1].1]);
                } else {
                    append_all(&mut page, &texts.data, spans.iter().copied());
                }
            }
            (Cells::Plain(_), Values::Numbers(_)) => unreachable!("plain cells are texts"),
        }
        page
    }
}

struct Pages<'a> {
    writer: SerializedPageWriter<'a, Vec<u8>>,
    codec: Codec,
    raw_bytes: usize,
}

impl Pages<'_> {
    /// Writes a data page, or with no encoding a dictionary.
    fn write(&mut self, body: Vec<u8>, count: usize, encoding: Option<Encoding>) -> Result<PageAt> {
        let raw_len = body.len();
        let (buf, num_values) = (Bytes::from(self.codec.compress(body)), count as u32);
        let len = buf.len() as u32;
        let page = match encoding {
            Some(encoding) => Page::DataPage {
                buf,
                num_values,
                encoding,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            },
            None => Page::DictionaryPage {
                buf,
                num_values,
                encoding: Encoding::PLAIN,
                is_sorted: false,
            },
        };
        let written = self.writer.write_page(CompressedPage::new(page, raw_len))?;
        self.raw_bytes += written.uncompressed_size;
        Ok(PageAt {
            start: (written.offset + written.bytes_written) as u32 - len,
            len,
            raw_len: raw_len as u32,
        })
    }
}
