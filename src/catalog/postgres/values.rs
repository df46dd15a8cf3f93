//! Statements and values in PostgreSQL's spelling.

use bytes::{Buf, BufMut, BytesMut};
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::catalog::engine::{Arg, Value};

type Converted<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Turns `?1` into `$1`, outside of quotes.
pub(super) fn with_dollars(sql: &str) -> String {
    let parts = sql.split('\'').enumerate();
    let parts =
        parts.map(|(n, part)| if n % 2 == 0 { part.replace('?', "$") } else { part.into() });
    parts.collect::<Vec<_>>().join("'")
}

/// The type to declare for a parameter. The server infers that of a null.
pub(super) fn type_of(arg: &Arg<'_>) -> Type {
    match arg {
        Arg::Null => Type::UNKNOWN,
        Arg::Int(_) => Type::INT8,
        Arg::Bytes(_) => Type::BYTEA,
    }
}

impl ToSql for Arg<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Converted<IsNull> {
        match *self {
            Arg::Null => return Ok(IsNull::Yes),
            Arg::Int(value) => out.put_i64(value),
            Arg::Bytes(bytes) => out.put_slice(bytes),
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl FromSql<'_> for Value {
    fn from_sql(kind: &Type, mut raw: &[u8]) -> Converted<Self> {
        Ok(match *kind {
            Type::INT8 => Self::Int(raw.try_get_i64()?),
            Type::INT4 => Self::Int(raw.try_get_i32()?.into()),
            Type::BOOL => Self::Int(raw.try_get_u8()?.into()),
            Type::NUMERIC => Self::Int(whole_number(raw)?),
            Type::BYTEA | Type::TEXT | Type::NAME => Self::Bytes(raw.to_vec()),
            _ => return Err(format!("a result of type {kind}").into()),
        })
    }

    fn from_sql_null(_: &Type) -> Converted<Self> {
        Ok(Self::Null)
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

/// Reads a `NUMERIC`, which is what `SUM` gives: the count of its digits in base 10,000, the
/// weight of the first, the sign and the scale, then the digits without trailing zeros.
fn whole_number(mut raw: &[u8]) -> Converted<i64> {
    let (digits, weight) = (raw.try_get_i16()?, raw.try_get_i16()?);
    let (sign, _scale) = (raw.try_get_u16()?, raw.try_get_u16()?);
    let mut value = 0_i64;
    for place in 0..=weight {
        let digit = if place < digits { raw.try_get_i16()? } else { 0 };
        value = value.saturating_mul(10_000).saturating_add(digit.into());
    }
    Ok(if sign == 0 { value } else { -value })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_change_and_literals_stay() {
        assert_eq!(with_dollars("SELECT ?1, 'a?''?', ?12"), "SELECT $1, 'a?''?', $12");
    }

    #[test]
    fn sums_are_read_whole() {
        let read = |words: &[u16]| {
            let raw: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
            whole_number(&raw).unwrap()
        };
        assert_eq!(read(&[0, 0, 0, 0]), 0);
        assert_eq!(read(&[2, 1, 0, 0, 12, 3456]), 123_456);
        assert_eq!(read(&[1, 2, 0x4000, 0, 7]), -700_000_000);
    }
}
