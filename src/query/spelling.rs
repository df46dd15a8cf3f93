//! Quotes and `%XX` escapes in a clause.

use std::fmt::Write;

use percent_encoding::percent_decode;

use crate::text::decode_unmarked;

/// A name or value, after its quotes and escapes are undone.
pub(super) struct Word {
    pub text: String,
    pub quoted: bool,
}

/// Takes the word at the start of `text`, up to the first place where `ends` holds for the rest.
/// None if it opens a quote that does not close there.
pub(super) fn take_word(text: &[u8], ends: impl Fn(&[u8]) -> bool) -> Option<(Word, &[u8])> {
    let at_end = |rest: &[u8]| rest.is_empty() || ends(rest);
    if let [quote @ (b'\'' | b'"'), inner @ ..] = text.trim_ascii_start() {
        let close = (0..inner.len())
            .find(|&at| inner[at] == *quote && at_end(inner[at + 1..].trim_ascii_start()))?;
        return Some((
            Word { text: unescape(&inner[..close]), quoted: true },
            inner[close + 1..].trim_ascii_start(),
        ));
    }
    let (word, rest) = text.split_at((0..=text.len()).find(|&at| at_end(&text[at..]))?);
    Some((Word { text: unescape(word.trim_ascii()), quoted: false }, rest))
}

/// Decodes `%XX`. Any other `%` is itself, and bytes that are not UTF-8 are read as cells are.
pub(super) fn unescape(text: &[u8]) -> String {
    decode_unmarked(&Vec::from_iter(percent_decode(text))).into_owned()
}

/// Spells a word without anything that the grammar, a glob, Hadoop or DuckDB would act on.
pub(super) fn portable(text: &str, quoted: bool) -> String {
    let quote = if quoted { "'" } else { "" };
    let mut out = String::from(quote);
    for (at, character) in text.char_indices() {
        let may_join_range = character == '.'
            && (at == 0 || matches!(text.as_bytes().get(at + 1), None | Some(b'.')));
        if character.is_ascii_control()
            || " %/:,+=<>!^~'\"*?[]{}\\".contains(character)
            || may_join_range
        {
            write!(out, "%{:02X}", u32::from(character)).expect("a String takes any text");
        } else {
            out.push(character);
        }
    }
    out + quote
}
