//! A file's character encoding: detected or named, and decoded for comparison.

use std::borrow::Cow;

use bincode::{Decode, Encode};
use encoding_rs::WINDOWS_1252;

use super::{swar, utf16};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub(super) enum Encoding {
    /// UTF-8, and Windows-1252 for each cell that is not.
    Unmarked,
    Utf16Le,
    Utf16Be,
    /// An ASCII-compatible encoding, by its WHATWG name.
    Named(String),
    /// Read as `Unmarked` is, but the head of the file is in some code page.
    Legacy,
}

impl Encoding {
    /// The byte-order mark, and the encoding. A mark outranks the setting, except that UTF-8's
    /// yields to a code page.
    pub(super) fn detect(head: &[u8], set: Option<Self>) -> (&[u8], Self) {
        match head {
            [0xEF, 0xBB, 0xBF, ..] => {
                (&head[..3], set.filter(|set| set.byte_order().is_none()).unwrap_or(Self::Unmarked))
            }
            [0xFF, 0xFE, ..] => (&head[..2], Self::Utf16Le),
            [0xFE, 0xFF, ..] => (&head[..2], Self::Utf16Be),
            _ => (&[], set.or_else(|| unmarked_utf16(head)).unwrap_or_else(|| unmarked(head))),
        }
    }

    /// The encoding that a user names.
    pub(super) fn for_label(label: &str) -> Option<Self> {
        let label = label.to_ascii_lowercase();
        let label = match label.as_str() {
            "utf-8-sig" => "utf-8",
            "utf16" | "utf16le" | "utf-16-le" => "utf-16le",
            "utf16be" | "utf-16-be" => "utf-16be",
            "latin-1" => "latin1",
            other => other,
        };
        let found = encoding_rs::Encoding::for_label(label.as_bytes())?;
        match found.name() {
            "UTF-8" => Some(Self::Unmarked),
            "UTF-16LE" => Some(Self::Utf16Le),
            "UTF-16BE" => Some(Self::Utf16Be),
            name => found.is_ascii_compatible().then(|| Self::Named(name.into())),
        }
    }

    pub(super) fn name(&self) -> String {
        match self {
            Self::Unmarked => "utf-8".into(),
            Self::Legacy => "windows-1252".into(),
            Self::Utf16Le => "utf-16le".into(),
            Self::Utf16Be => "utf-16be".into(),
            Self::Named(name) => name.to_ascii_lowercase(),
        }
    }

    pub(super) fn byte_order(&self) -> Option<utf16::ByteOrder> {
        match self {
            Self::Utf16Le => Some(utf16::ByteOrder::Little),
            Self::Utf16Be => Some(utf16::ByteOrder::Big),
            Self::Unmarked | Self::Named(_) | Self::Legacy => None,
        }
    }

    /// Whether the second byte of a character can look like ASCII from `0` up, such as `\` or `|`.
    pub(super) fn reuses_ascii(&self) -> bool {
        matches!(self, Self::Named(name) if ["Shift_JIS", "GBK", "gb18030", "Big5", "EUC-KR"].contains(&name.as_str()))
    }

    pub(super) fn to_working<'a>(&self, source: &'a [u8]) -> Cow<'a, [u8]> {
        self.byte_order()
            .map_or(Cow::Borrowed(source), |order| utf16::to_working(source, order).into())
    }

    /// How many source bytes these working bytes stand for.
    pub(super) fn source_len(&self, working: &[u8]) -> usize {
        self.byte_order().map_or(working.len(), |_| utf16::source_len(working))
    }

    /// Working bytes as UTF-8.
    pub(super) fn decode<'a>(&self, working: &'a [u8]) -> Cow<'a, [u8]> {
        if swar::is_ascii(working) {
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

/// Bytes as UTF-8 if they are that, else as Windows-1252. In what is mostly UTF-8, only the stray
/// bytes are.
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
fn is_legacy(bytes: &[u8]) -> bool {
    let (mut valid, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().bytes().filter(|&byte| byte >= 0xC0).count();
        stray += chunk.invalid().len();
    }
    stray > 0 && stray >= valid
}

fn unmarked(head: &[u8]) -> Encoding {
    // The head may end inside a character.
    let whole = head.iter().rposition(u8::is_ascii).map_or(head, |last| &head[..last]);
    if !whole.is_ascii() && is_legacy(whole) { Encoding::Legacy } else { Encoding::Unmarked }
}

/// UTF-16 without a mark shows in lines of ASCII with a NUL beside each character.
fn unmarked_utf16(head: &[u8]) -> Option<Encoding> {
    if !head.iter().take(16).any(|&byte| byte == 0) {
        return None;
    }
    let (units, _) = head.as_chunks::<2>();
    let is_text = |low: usize| {
        let ascii = || units.iter().filter(|unit| unit[1 - low] == 0).map(|unit| unit[low]);
        let printed =
            ascii().filter(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()).count();
        printed * 4 >= units.len() * 3 && ascii().any(|byte| matches!(byte, b'\n' | b'\r'))
    };
    [Encoding::Utf16Le, Encoding::Utf16Be]
        .into_iter()
        .enumerate()
        .find(|(low, _)| is_text(*low))
        .map(|(_, found)| found)
}
