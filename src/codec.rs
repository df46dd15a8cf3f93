//! How structured values are stored: a version byte, bincode's standard encoding, and a CRC-32 of
//! both.

use bincode::{Decode, Encode, config};

use crate::{Error, Result};

const VERSION: u8 = 1;

pub(crate) fn encode<T: Encode>(value: &T) -> Vec<u8> {
    with_checksum(encode_unchecked(value))
}

/// [`encode`] without the checksum, to feed another one: bytes that end in their own CRC-32 all
/// have the same CRC-32.
pub(crate) fn encode_unchecked<T: Encode>(value: &T) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    bincode::encode_into_std_write(value, &mut bytes, config::standard())
        .expect("writing to memory cannot fail");
    bytes
}

pub(crate) fn decode<T: Decode<()>>(bytes: &[u8]) -> Result<T> {
    let front =
        checked(bytes).ok_or_else(|| Error::damaged("a stored record fails its checksum"))?;
    let [VERSION, body @ ..] = front else {
        return Err(Error::damaged("a stored record has an unknown version"));
    };
    match bincode::decode_from_slice(body, config::standard().with_limit::<{ 1 << 30 }>()) {
        Ok((value, _)) => Ok(value),
        Err(error) => Err(Error::damaged(format!("a stored record cannot be read: {error}"))),
    }
}

pub(crate) fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The bytes that were given to [`with_checksum`], unless they fail it.
pub(crate) fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (front, sum) = bytes.split_last_chunk()?;
    (crc32fast::hash(front).to_le_bytes() == *sum).then_some(front)
}
