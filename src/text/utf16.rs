//! Lossless transcoding between UTF-16 and working bytes.
//!
//! Working bytes are UTF-8, extended in two ways: a lone surrogate is encoded like any other code
//! point, and an odd last byte is `ODD_BYTE` followed by its two nibbles as continuation bytes.

const ODD_BYTE: u8 = 0xFF;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

pub(super) fn to_working(source: &[u8], order: ByteOrder) -> Vec<u8> {
    let (pairs, odd) = source.as_chunks::<2>();
    let units = pairs.iter().map(|&pair| match order {
        ByteOrder::Little => u16::from_le_bytes(pair),
        ByteOrder::Big => u16::from_be_bytes(pair),
    });
    let mut out = Vec::with_capacity(pairs.len() + pairs.len() / 8);
    for decoded in char::decode_utf16(units) {
        match decoded {
            Ok(ascii) if ascii.is_ascii() => out.push(ascii as u8),
            Ok(other) => out.extend_from_slice(other.encode_utf8(&mut [0; 4]).as_bytes()),
            Err(lone) => {
                let unit = lone.unpaired_surrogate();
                out.extend([0xED, 0x80 | ((unit >> 6) as u8 & 0x3F), 0x80 | (unit as u8 & 0x3F)]);
            }
        }
    }
    if let [byte] = odd {
        out.extend([ODD_BYTE, 0x80 | (byte >> 4), 0x80 | (byte & 0xF)]);
    }
    out
}

pub(super) fn to_source(working: &[u8], order: ByteOrder) -> Vec<u8> {
    let unit = |value: u32| match order {
        ByteOrder::Little => (value as u16).to_le_bytes(),
        ByteOrder::Big => (value as u16).to_be_bytes(),
    };
    let mut out = Vec::with_capacity(working.len() * 2);
    let mut bytes = working.iter().copied();
    while let Some(lead) = bytes.next() {
        let mut gather = |start: u8, count: usize, bits: u32| {
            bytes
                .by_ref()
                .take(count)
                .fold(u32::from(start), |value, byte| (value << bits) | u32::from(byte & 0x3F))
        };
        match lead {
            ..0xC0 => out.extend(unit(lead.into())),
            0xC0..0xE0 => out.extend(unit(gather(lead & 0x1F, 1, 6))),
            0xE0..0xF0 => out.extend(unit(gather(lead & 0xF, 2, 6))),
            ODD_BYTE => out.push(gather(0, 2, 4) as u8),
            _ => {
                let above = gather(lead & 7, 3, 6).wrapping_sub(0x1_0000);
                out.extend(unit(0xD800 | ((above >> 10) & 0x3FF)));
                out.extend(unit(0xDC00 | (above & 0x3FF)));
            }
        }
    }
    out
}

/// The source bytes of every character that starts in `working`.
pub(super) fn source_len(working: &[u8]) -> usize {
    let width = |byte: &u8| match *byte {
        0x80..0xC0 => 0,
        ODD_BYTE => 1,
        0xF0.. => 4,
        _ => 2,
    };
    working.iter().map(width).sum()
}
