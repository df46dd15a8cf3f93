//! How structured values are stored: a version byte, bincode's standard encoding, and a CRC-32 of both.

use bincode::{Decode, Encode, config};

use crate::{Error, Result};

const VERSION: u8 = 1;

pub(crate) fn encode<T: Encode>(value: &T) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    bincode::encode_into_std_write(value, &mut bytes, config::standard())
        .expect("writing to memory cannot fail");
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub(crate) fn decode<T: Decode<()>>(bytes: &[u8]) -> Result<T> {
    let checked = bytes
        .split_last_chunk()
        .filter(|(front, sum)| crc32fast::hash(front).to_le_bytes() == **sum);
    let (front, _) = checked.ok_or_else(|| Error::damaged("a stored record fails its checksum"))?;
    let [VERSION, body @ ..] = front else {
        return Err(Error::damaged("a stored record has an unknown version"));
    };
    match bincode::decode_from_slice(body, config::standard().with_limit::<{ 1 << 30 }>()) {
        Ok((value, _)) => Ok(value),
        Err(error) => Err(Error::damaged(format!("a stored record cannot be read: {error}"))),
    }
}
