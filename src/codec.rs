//! How structured values are stored: a version byte, then bincode's standard encoding.

use bincode::{Decode, Encode, config};

use crate::{Error, Result};

const VERSION: u8 = 1;

pub(crate) fn encode<T: Encode>(value: &T) -> Vec<u8> {
    let mut bytes = vec![VERSION];
    bincode::encode_into_std_write(value, &mut bytes, config::standard())
        .expect("writing to memory cannot fail");
    bytes
}

pub(crate) fn decode<T: Decode<()>>(bytes: &[u8]) -> Result<T> {
    let [VERSION, body @ ..] = bytes else {
        return Err(Error::damaged("a stored record has an unknown version"));
    };
    match bincode::decode_from_slice(body, config::standard().with_limit::<{ 1 << 30 }>()) {
        Ok((value, _)) => Ok(value),
        Err(error) => Err(Error::damaged(format!("a stored record cannot be read: {error}"))),
    }
}
