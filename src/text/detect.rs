//! Decides what a file is from a bounded head of it.

use super::encoding::Encoding;
use super::layout::{Header, Layout, Shape};
use super::record::{Limit, LineEnd, Record};
use super::sample::Sample;
use super::settings::{FormatName, TextSettings, can_delimit};
use super::syntax::{Dialect, Escape, Format, Syntax};
use super::time::Time;
use super::{MAX_RECORD, json, log, packed};

/// The sizes of head that are judged, each only if the one before it held too few records. Fixed
/// sizes make the answer independent of how much of the file the caller has at hand.
const WINDOWS: [usize; 5] =
    [64 << 10, 512 << 10, 4 << 20, MAX_RECORD + (1 << 20), 2 * MAX_RECORD + (1 << 20)];
/// How many lines vote on JSON Lines and logs.
const VOTING_LINES: usize = 32;

/// What a file is. None asks for more bytes, and never comes `at_end`. An answer holds for every
/// longer head.
pub(crate) fn detect(head: &[u8], at_end: bool, settings: &TextSettings) -> Option<Shape> {
    for size in WINDOWS {
        let complete = head.len() <= size;
        if complete && !at_end {
            return None;
        }
        let last = complete || size == WINDOWS[WINDOWS.len() - 1];
        if let Some(shape) = judge(&head[..size.min(head.len())], complete, last, settings) {
            return Some(shape);
        }
    }
    Some(Shape::Refused(Limit::Length.words()))
}

/// None if the window is too short to tell.
fn judge(source: &[u8], complete: bool, last: bool, settings: &TextSettings) -> Option<Shape> {
    let start = &source[..source.len().min(WINDOWS[0])];
    if let Some(shape) = packed::by_signature(start) {
        return Some(shape);
    }
    if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
        return Some(packed::packed("UTF-32", "convert it with iconv -f UTF-32 -t UTF-8"));
    }
    let (bom, encoding) = Encoding::detect(start, settings.encoding.clone());
    let text = encoding.to_working(&source[bom.len()..]);
    if settings.format.is_none()
        && settings.delimiter.is_none()
        && packed::is_binary(&text[..text.len().min(WINDOWS[0])])
    {
        return Some(Shape::Binary);
    }
    Window { text: &text, complete, last, bom, encoding, settings }.shape()
}

/// The head of a text file after its byte-order mark, in working bytes.
struct Window<'a> {
    text: &'a [u8],
    /// The file ends where the text does.
    complete: bool,
    /// No longer window follows.
    last: bool,
    bom: &'a [u8],
    encoding: Encoding,
    settings: &'a TextSettings,
}

impl Window<'_> {
    fn shape(&self) -> Option<Shape> {
        let mut start = 0;
        let mut line = Record::default();
        for _ in 0..self.settings.skip_lines.unwrap_or(0) {
            line.set_line(self.text, start);
            start = line.next();
            if start == self.text.len() {
                return self.complete.then_some(Shape::Empty);
            }
        }
        let asks_for_delimited = self.settings.delimiter.is_some().then_some(FormatName::Delimited);
        let name = match self.settings.format {
            Some(name) => name,
            None => match self.line_format(start)? {
                FormatName::Delimited
                    if asks_for_delimited.is_none() && is_json_document(&self.text[start..]) =>
                {
                    return Some(packed::packed(
                        "one JSON document",
                        "write one object on each line, as jq -c '.[]' does",
                    ));
                }
                name => name,
            },
        };
        match name {
            FormatName::Delimited => self.delimited(start),
            FormatName::JsonLines => Some(self.lines(start, Format::JsonLines, &[])),
            FormatName::AccessLog => Some(self.lines(start, Format::AccessLog, &log::NAMES)),
        }
    }

    /// The format that at least half of the first lines have. None if there is no whole line.
    fn line_format(&self, mut at: usize) -> Option<FormatName> {
        let mut objects = json::Splitter::new(self.encoding.clone());
        let mut line = Record::default();
        let (mut lines, mut json_lines, mut log_lines) = (0, 0, 0);
        while at < self.text.len() && lines < VOTING_LINES {
            line.set_line(self.text, at);
            at = line.next();
            if line.blank
                || self.text[line.start] == b'#'
                || (at == self.text.len() && !self.complete)
            {
                continue;
            }
            lines += 1;
            json_lines += usize::from(objects.try_split(self.text, &mut line) != Err(None));
            line.cells.clear();
            log::split(self.text, &mut line);
            log_lines += usize::from(
                line.cells
                    .get(log::TIME)
                    .is_some_and(|time| Time::parse(time.of(self.text)).is_some()),
            );
        }
        match lines {
            0 => (self.last || self.text.starts_with(b"#")).then_some(FormatName::Delimited),
            _ if json_lines * 2 >= lines => Some(FormatName::JsonLines),
            _ if log_lines * 2 >= lines => Some(FormatName::AccessLog),
            _ => Some(FormatName::Delimited),
        }
    }

    fn lines(&self, start: usize, format: Format, names: &[&str]) -> Shape {
        if self.complete && self.text[start..].trim_ascii().is_empty() {
            return Shape::Empty;
        }
        let mut line = Record::default();
        line.set_line(self.text, start);
        let names = names.iter().map(|&name| name.into()).collect();
        Shape::Table(self.layout(format, start..start, line.line_end, Header::Never, names))
    }

    fn delimited(&self, start: usize) -> Option<Shape> {
        let sample = self.sample(start);
        if sample.starved && !self.last {
            return None;
        }
        let dialect = sample.dialect;
        if let Some(conflict) = self.conflict(dialect) {
            return Some(Shape::Refused(conflict));
        }
        if sample.rows.is_empty() {
            return self.complete.then_some(Shape::Empty);
        }
        let settings = self.settings;
        let index = if settings.skip_lines.is_some() {
            0
        } else {
            sample.first_row(settings.header == Some(false))
        };
        let first = &sample.rows[index].record;
        if !first.regular || first.end - first.start > MAX_RECORD {
            return Some(Shape::Refused(
                if first.regular { Limit::Length } else { Limit::Columns }.words(),
            ));
        }
        let (header, names) = self.header(&sample, index);
        let format = Format::Delimited(dialect);
        let mut layout =
            self.layout(format, first.start..first.next(), first.line_end, header, names);
        if header != Header::Always {
            layout.headerless_start =
                self.in_source(sample.rows[sample.first_doubtful_title(index)].record.start);
        }
        layout.width =
            sample.rows[index..].iter().map(|row| row.len() as u32).fold(layout.width, u32::max);
        Some(Shape::Table(layout))
    }

    fn conflict(&self, dialect: Dialect) -> Option<String> {
        let marks = [
            dialect.delimiter,
            dialect.quote,
            (dialect.escape == Escape::Backslash).then_some(b'\\'),
        ];
        if dialect.delimiter.is_some() && dialect.delimiter == dialect.quote {
            Some(
                "its delimiter and its quote are the same character: change one of those settings"
                    .into(),
            )
        } else if self.encoding.reuses_ascii()
            && marks.into_iter().flatten().any(|byte| byte >= b'@')
        {
            let name = self.encoding.name();
            Some(format!(
                "its punctuation can be part of a character in {name}: convert the file to UTF-8"
            ))
        } else {
            None
        }
    }

    /// The first records under the dialect that the settings, a `sep=` line or the records
    /// themselves show.
    fn sample(&self, start: usize) -> Sample<'_> {
        let Self { text, complete, settings, .. } = *self;
        let (declared, start) = declared_delimiter(text, start)
            .map_or((None, start), |(byte, next)| (Some(Some(byte)), next));
        let base = Dialect {
            delimiter: None,
            quote: settings.quote.unwrap_or(Some(b'"')),
            escape: settings.escape.unwrap_or(Escape::Doubled),
            either_escape: settings.escape.is_none() && !self.encoding.reuses_ascii(),
            stray_cr_width: 0,
        };
        let under = |dialect| Sample::new(text, start, complete, dialect);
        let mut sample = match settings.delimiter.or(declared) {
            Some(delimiter) => under(Dialect { delimiter, ..base }),
            None => Sample::spaced(text, start, complete, base)
                .or_else(|| {
                    Sample::best(text, start, complete, base).filter(|best| !best.is_one_column())
                })
                .unwrap_or_else(|| under(base)),
        };
        let mut dialect = sample.dialect;
        if dialect.either_escape {
            dialect.escape = sample.usual_escape();
        }
        if dialect.escape != base.escape {
            sample = under(dialect);
        }
        if sample.width == 1 || sample.lone_crs() * 2 >= sample.rows.len() {
            return sample;
        }
        dialect.stray_cr_width = sample.width as u32;
        if sample.rows.iter().all(|row| row.record.line_end != LineEnd::Cr) {
            return Sample { dialect, ..sample };
        }
        // A CR that plainly ends a record shows that the file's line ends are mixed.
        Some(under(dialect)).filter(|joined| joined.lone_crs() == 0).unwrap_or(sample)
    }

    fn header(&self, sample: &Sample, index: usize) -> (Header, Vec<String>) {
        let syntax =
            Syntax { format: Format::Delimited(sample.dialect), encoding: self.encoding.clone() };
        let mut scratch = Vec::new();
        let name = |cell: &super::Span| {
            String::from_utf8_lossy(syntax.cell_text(cell.of(self.text), &mut scratch)).into()
        };
        let mut own: Vec<String> = sample.rows[index].record.cells.iter().map(name).collect();
        let given = self.settings.columns.clone();
        let header = match self.settings.header {
            Some(true) => Header::Always,
            Some(false) => return (Header::Never, given.unwrap_or_default()),
            None if given.as_ref() == Some(&own) || sample.is_above_values(index) => Header::Always,
            None if given.is_some() => Header::Never,
            None => Header::IfNamed,
        };
        if sample.has_row_names(index) {
            own.insert(0, String::new());
        }
        (header, given.unwrap_or(own))
    }

    fn in_source(&self, at: usize) -> u64 {
        (self.bom.len() + self.encoding.source_len(&self.text[..at])) as u64
    }

    fn layout(
        &self,
        format: Format,
        first: std::ops::Range<usize>,
        line_end: LineEnd,
        header: Header,
        names: Vec<String>,
    ) -> Layout {
        let in_source = |at| self.in_source(at);
        let above = &self.text[..first.start];
        let first_is_row = header != Header::Always;
        Layout {
            syntax: Syntax { format, encoding: self.encoding.clone() },
            bom: self.bom.into(),
            first: in_source(first.start)..in_source(first.end),
            first_is_row,
            body_start: in_source(if first_is_row { first.start } else { first.end }),
            headerless_start: in_source(first.start),
            line_end: if line_end == LineEnd::None { LineEnd::Lf } else { line_end },
            header,
            width: names.len() as u32,
            names,
            title_lines: memchr::memchr2_iter(b'\n', b'\r', above)
                .filter(|&at| !above[at..].starts_with(b"\r\n"))
                .count() as u32,
        }
    }
}

/// Excel's `sep=;` line at `start`: the delimiter, and where the next line starts.
fn declared_delimiter(text: &[u8], start: usize) -> Option<(u8, usize)> {
    let mut line = Record::default();
    line.set_line(text, start);
    match &text[start..line.end] {
        [b'"', b's', b'e', b'p', b'=', byte, b'"', rest @ ..]
        | [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', byte, rest @ ..]
            if can_delimit(*byte)
                && rest.iter().all(|padding| padding == byte || *padding == b' ') =>
        {
            Some((*byte, line.next()))
        }
        _ => None,
    }
}

/// Whether text that is not JSON Lines starts as an array of objects, or as an object spread over
/// lines.
fn is_json_document(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    match text.split_first() {
        Some((b'[', rest)) => rest.trim_ascii_start().starts_with(b"{"),
        Some((b'{', rest)) => {
            matches!(rest, [b'\n' | b'\r', ..]) && rest.trim_ascii_start().starts_with(b"\"")
        }
        _ => false,
    }
}
