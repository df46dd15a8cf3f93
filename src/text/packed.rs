//! Tells text from binary files, and names the binary formats that users take for tables.

use super::layout::Shape;

/// A signature, what has it, and how to get a table out of it.
const SIGNATURES: &[(&[u8], &str, &str)] = &[
    (b"\x1f\x8b", "gzip-compressed", "decompress it with gunzip"),
    (b"\x28\xb5\x2f\xfd", "zstd-compressed", "decompress it with unzstd"),
    (b"\xfd7zXZ\0", "xz-compressed", "decompress it with unxz"),
    (b"\x04\x22\x4d\x18", "LZ4-compressed", "decompress it with unlz4"),
    (b"\xff\x06\0\0sNaPpY", "Snappy-compressed", "decompress it"),
    (b"7z\xbc\xaf\x27\x1c", "a 7z archive", "extract it"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel or other Office file", "save it as CSV"),
    (b"ARROW1\0\0", "an Arrow file", "export it as CSV"),
    (b"Obj\x01", "an Avro file", "export it as CSV or JSON Lines"),
    (b"SQLite format 3\0", "an SQLite database", "export its tables as CSV"),
];

/// Signatures that text can start with too, so they count only in a binary file.
const WEAK_SIGNATURES: &[(&[u8], &str, &str)] = &[
    (b"PAR1", "a Parquet file", "export it as CSV"),
    (b"ORC", "an ORC file", "export it as CSV"),
    (b"SEQ", "a Hadoop sequence file", "write it as text"),
    (b"BZh", "bzip2-compressed", "decompress it with bunzip2"),
];

pub(super) fn packed(what: &str, remedy: &str) -> Shape {
    Shape::Packed(format!("it is {what}, and views read only text tables: {remedy}"))
}

/// The shape of a file that starts with a known signature.
pub(super) fn by_signature(head: &[u8]) -> Option<Shape> {
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06") {
        let holds = |part: &[u8]| memchr::memmem::find(head, part).is_some();
        return Some(
            match holds(b"xl/workbook")
                || holds(b"xl/worksheets")
                || holds(b"opendocument.spreadsheet")
            {
                true => packed("an Excel or other spreadsheet file", "save it as CSV"),
                false => packed("a zip archive", "extract it with unzip"),
            },
        );
    }
    let is_bzip2 = head.starts_with(b"BZh") && head.get(4..10) == Some(b"1AY&SY");
    find(SIGNATURES, head)
        .or_else(|| find(WEAK_SIGNATURES, head).filter(|_| is_bzip2 || is_binary(head)))
}

fn find(signatures: &[(&[u8], &str, &str)], head: &[u8]) -> Option<Shape> {
    signatures
        .iter()
        .find(|(signature, ..)| head.starts_with(signature))
        .map(|(_, what, remedy)| packed(what, remedy))
}

/// Whether the first line holds a NUL, or control characters are too many to be accidents. Hive's
/// separators, ASCII's own, and terminal colours are text.
pub(super) fn is_binary(text: &[u8]) -> bool {
    let is_control = |byte: &&u8| matches!(byte, 0 | 4..=8 | 0x0E..=0x19);
    let controls = text.iter().filter(is_control).count();
    controls > 0
        && (controls > 1 + text.len() / 50
            || text.iter().take_while(|byte| !b"\r\n".contains(byte)).any(|&byte| byte == 0))
}
