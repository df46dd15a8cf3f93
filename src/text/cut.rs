//! Finds where a block ends without splitting the cells before that place.

use memchr::{memchr, memrchr, memrchr2};

use super::MAX_RECORD;
use super::delimited::{CR_LOOKAHEAD, Parser};
use super::masks::{CHUNK, Scanner};
use super::record::{Limit, Record};
use super::syntax::{Dialect, Escape, Syntax};
use crate::{Error, Result};

/// How much is skipped in one step. No record inside a step can be too long.
const STEP: usize = 256 << 10;

/// JSON Lines and logs end their records as this does.
const LINES: Dialect = Dialect {
    delimiter: None,
    quote: None,
    escape: Escape::Doubled,
    either_escape: false,
    stray_cr_width: 0,
};

/// A run of whole records. Parsed alone, it gives the records that parsing the whole file gives
/// there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cut {
    pub len: usize,
    /// How many source bytes the decision depended on: at least `len`.
    pub seen: usize,
    /// Whether it depended on the file ending where `source` does.
    pub saw_end: bool,
}

impl Syntax {
    /// The first record end at or past `target` bytes of `source`, which starts at a record border;
    /// or the end of `source`, if the file ends there. None asks for more bytes. A record past
    /// `MAX_RECORD` is an error.
    pub(crate) fn cut(&self, source: &[u8], at_end: bool, target: usize) -> Result<Option<Cut>> {
        let target = target.max(1);
        if source.len() < target && !at_end {
            return Ok(None);
        }
        let dialect = self.dialect().unwrap_or(LINES);
        if self.is_wide() {
            self.cut_wide(dialect, source, at_end, target)
        } else {
            cut(dialect, source, at_end, target)
        }
    }

    /// Transcodes little more of `source` than the cut needs.
    fn cut_wide(
        &self,
        dialect: Dialect,
        source: &[u8],
        at_end: bool,
        target: usize,
    ) -> Result<Option<Cut>> {
        let working_target = if target > source.len() {
            usize::MAX
        } else {
            self.to_working(&source[..target.next_multiple_of(2).min(source.len())]).len()
        };
        let mut margin = 4096;
        loop {
            let len = target.saturating_add(margin).min(source.len());
            let last = at_end && len == source.len();
            let working = self.to_working(&source[..if last { len } else { len & !1 }]);
            let in_source = |len: usize| self.encoding.source_len(&working[..len]);
            match cut(dialect, &working, last, working_target)? {
                Some(found) => {
                    // A byte is an odd one only because the file ends after it.
                    let (len, seen) = (in_source(found.len), in_source(found.seen));
                    return Ok(Some(Cut { len, seen, saw_end: found.saw_end || seen % 2 == 1 }));
                }
                None if len == source.len() => return Ok(None),
                None => margin *= 16,
            }
        }
    }
}

fn cut(dialect: Dialect, text: &[u8], at_end: bool, target: usize) -> Result<Option<Cut>> {
    let mut parser = Parser::new(dialect, text);
    let mut record = Record::default();
    let goal = target.min(text.len());
    let (mut at, mut scanned) = (0, 0);
    while at < goal {
        if at >= scanned {
            let (border, looked) = skip(dialect, &text[at..goal.min(at + STEP) - 1]);
            (at, scanned) = (at + border, at + looked);
        }
        parser.read(at, &mut record);
        let undecided = parser.seen > text.len() && !at_end;
        // What is yet to come can only show that a lone CR near the end of the text did end the
        // record.
        if record.end - at > MAX_RECORD + if undecided { CR_LOOKAHEAD } else { 0 } {
            return Err(Error::invalid(Limit::Length.words()));
        }
        if undecided {
            return Ok(None);
        }
        at = record.next();
    }
    let saw_end = at < target || parser.seen > text.len();
    Ok((at_end || !saw_end).then(|| Cut {
        len: at,
        seen: parser.seen.clamp(at, text.len()),
        saw_end,
    }))
}

/// A late record border in `text`, which starts at one, and how far the search went.
fn skip(dialect: Dialect, text: &[u8]) -> (usize, usize) {
    // A CR is a border only if the next byte is known not to be an LF.
    let ends_record = |at: usize| {
        text[at] == b'\n'
            || (dialect.stray_cr_width == 0 && text.get(at + 1).is_some_and(|&next| next != b'\n'))
    };
    let plain = &text[..dialect.quote.and_then(|quote| memchr(quote, text)).unwrap_or(text.len())];
    let last = match dialect.stray_cr_width {
        0 => memrchr2(b'\n', b'\r', plain.strip_suffix(b"\r").unwrap_or(plain)),
        _ => memrchr(b'\n', plain),
    };
    let mut border = last.map_or(0, |at| at + 1);
    if plain.len() == text.len() {
        return (border, text.len());
    }
    let mut scanner = Scanner::new(dialect);
    let mut base = border;
    while base + CHUNK <= text.len() {
        let marks = scanner.scan(text, base);
        let ends = marks.borders & marks.line_ends;
        if let Some(end) =
            ends.checked_ilog2().map(|bit| base + bit as usize).filter(|&end| ends_record(end))
        {
            border = end + 1;
        }
        base += CHUNK;
        if marks.stuck {
            return (border, base);
        }
    }
    (border, text.len())
}
