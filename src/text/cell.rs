//! A raw cell as the text that filters compare.

use std::borrow::Cow;

use encoding_rs::WINDOWS_1252;

use super::delimited::unescaped_quote;
use super::syntax::{Dialect, Encoding, Escape, Format, Syntax};
use super::{json, log, words};

impl Syntax {
    /// `raw`, with its quotes and spaces, as UTF-8 text for comparison.
    #[inline]
    pub(crate) fn cell_text<'a>(&self, raw: &'a [u8], scratch: &'a mut Vec<u8>) -> &'a [u8] {
        if let (Format::Delimited(dialect), Some(&first), Some(&last)) =
            (&self.format, raw.first(), raw.last())
            && first > b' '
            && last > b' '
            && Some(first) != dialect.quote
            && words::is_ascii(raw)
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

    /// Whether the file is in some code page, and Windows-1252, as which it is read, cannot spell `text`.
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
        if !words::has_either(inner, quote, b'\\') {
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

    pub(super) fn is_quoted(self, cell: &[u8], escape: Escape) -> bool {
        let quote = self.quote.filter(|quote| cell.first() == Some(quote));
        quote.is_some_and(|quote| unescaped_quote(cell, 1, quote, escape) == Some(cell.len() - 1))
    }
}

impl Encoding {
    /// Working bytes as UTF-8.
    pub(super) fn decode<'a>(&self, working: &'a [u8]) -> Cow<'a, [u8]> {
        if words::is_ascii(working) {
            return working.into();
        }
        let text = match self {
            Self::Unmarked | Self::Legacy => decode_unmarked(working),
            Self::Utf16Le | Self::Utf16Be => String::from_utf8_lossy(working),
            Self::Named(name) => match encoding_rs::Encoding::for_label(name.as_bytes()) {
                Some(encoding) => encoding.decode_without_bom_handling(working).0,
                None => decode_unmarked(working),
            },
        };
        match text {
            Cow::Borrowed(text) => text.as_bytes().into(),
            Cow::Owned(text) => text.into_bytes().into(),
        }
    }
}

/// Bytes as UTF-8 if they are that, else as Windows-1252. In what is mostly UTF-8, only the stray bytes are.
pub(crate) fn decode_unmarked(bytes: &[u8]) -> Cow<'_, str> {
    let legacy = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    match str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) if is_legacy(bytes) => legacy(bytes),
        Err(_) => bytes
            .utf8_chunks()
            .flat_map(|chunk| [chunk.valid().into(), legacy(chunk.invalid())])
            .collect::<String>()
            .into(),
    }
}

/// Whether there are bytes that are not UTF-8, and no more characters beyond ASCII that are.
pub(super) fn is_legacy(bytes: &[u8]) -> bool {
    let (mut valid, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        stray += chunk.invalid().len();
    }
    stray > 0 && stray >= valid
}
