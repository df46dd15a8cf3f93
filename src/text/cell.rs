//! A raw cell as the text that filters compare.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;

use super::delimited::unescaped_quote;
use super::encoding::Encoding;
use super::syntax::{Dialect, Escape, Format, Syntax};
use super::{json, log, swar};

impl Syntax {
    /// `raw`, with its quotes and spaces, as UTF-8 text for comparison.
    #[inline]
    pub(crate) fn cell_text<'a>(&self, raw: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if let (Format::Delimited(dialect), Some(&first), Some(&last)) =
            (&self.format, raw.first(), raw.last())
            && first > b' '
            && last > b' '
            && Some(first) != dialect.quote
            && swar::is_ascii(raw)
        {
            return raw;
        }
        self.unusual_cell_text(raw, scratch)
    }

    /// Whether every cell that starts with `byte`, inside quotes or not, has a text that does too.
    pub(crate) fn starts_plainly(&self, byte: u8) -> bool {
        // JSON's `null` has no text.
        byte.is_ascii_alphanumeric() && !(byte == b'n' && self.is_keyed())
    }

    /// Whether the file is in some code page, and Windows-1252, as which it is read, cannot spell
    /// `text`.
    pub(crate) fn may_misread(&self, text: &str) -> bool {
        self.encoding == Encoding::Legacy && WINDOWS_1252.encode(text).2
    }

    fn unusual_cell_text<'a>(&self, raw: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        match self.encoding.decode(raw) {
            Cow::Borrowed(text) => self.unquote(text, scratch),
            Cow::Owned(text) => {
                *scratch = self.unquote(&text, &mut Vec::new()).to_vec();
                scratch
            }
        }
    }

    fn unquote<'a>(&self, text: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        match self.format {
            Format::Delimited(dialect) => dialect.unquote(text.trim_ascii(), scratch),
            Format::JsonLines => json::value_text(text, scratch),
            Format::AccessLog => log::unescape(text, scratch),
        }
    }
}

impl Dialect {
    fn unquote<'a>(self, text: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let (quote, inner) = match text {
            [open, inner @ .., close] if Some(*open) == self.quote && open == close => {
                (*open, inner)
            }
            _ => return text,
        };
        if !swar::has_either(inner, quote, b'\\') {
            return inner;
        }
        let lead = match self.escape_of(text) {
            Some(Escape::Doubled) => quote,
            Some(Escape::Backslash) => b'\\',
            None => return text,
        };
        scratch.clear();
        let mut bytes = inner.iter().copied().peekable();
        while let Some(byte) = bytes.next() {
            scratch.push(
                bytes
                    .next_if(|&next| byte == lead && (next == quote || next == lead))
                    .unwrap_or(byte),
            );
        }
        scratch
    }

    /// The style under which all of `cell` is one quoted text.
    fn escape_of(self, cell: &[u8]) -> Option<Escape> {
        let styles = [Some(self.escape), self.either_escape.then(|| self.escape.other())];
        styles.into_iter().flatten().find(|&escape| self.is_quoted(cell, escape))
    }

    pub(super) fn is_quoted_in_any_style(self, cell: &[u8]) -> bool {
        self.is_quoted(cell, Escape::Doubled) || self.is_quoted(cell, Escape::Backslash)
    }

    pub(super) fn is_quoted(self, cell: &[u8], escape: Escape) -> bool {
        let quote = self.quote.filter(|quote| cell.first() == Some(quote));
        quote.is_some_and(|quote| unescaped_quote(cell, 1, quote, escape) == Some(cell.len() - 1))
    }
}
