//! LZ4's block format, for pages and for backups of the catalog.

use crate::{Error, Result};

/// Against 1, this packs URLs about a third faster and a twelfth larger.
const ACCELERATION: i32 = 4;

/// Appends the packed form of `data`, which is not empty.
pub(crate) fn pack(data: &[u8], mut out: Vec<u8>) -> Vec<u8> {
    lzzzz::lz4::compress_to_vec(data, &mut out, ACCELERATION).expect("LZ4 takes up to 2 GB");
    out
}

/// The first `len` bytes of what was packed.
pub(crate) fn unpack(packed: &[u8], len: usize) -> Result<Vec<u8>> {
    let mut data = vec![0; len];
    match lzzzz::lz4::decompress_partial(packed, &mut data, len) {
        Ok(found) if found == len => Ok(data),
        _ => Err(Error::damaged("LZ4 data cannot be unpacked")),
    }
}

/// [`pack`], behind the length of `data` in four bytes.
pub(crate) fn pack_with_length(data: &[u8]) -> Vec<u8> {
    pack(data, (data.len() as u32).to_le_bytes().into())
}

pub(crate) fn unpack_with_length(data: &[u8]) -> Result<Vec<u8>> {
    let (len, packed) =
        data.split_first_chunk().ok_or_else(|| Error::damaged("LZ4 data is cut short"))?;
    unpack(packed, u32::from_le_bytes(*len) as usize)
}
