//! Conveniences for writing statements and reading their rows.

use bincode::Decode;

use super::engine::{Arg, Sql, Value};
use crate::{Result, codec};

/// A statement's parameters, from anything that converts to one.
macro_rules! args {
    ($($value:expr),* $(,)?) => { &[$($crate::catalog::engine::Arg::from($value)),*] };
}
pub(super) use args;

/// An open transaction.
pub(super) struct Tx<'a>(pub &'a mut dyn Sql);

impl Tx<'_> {
    pub fn run(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64> {
        self.0.execute(sql, args)
    }

    pub fn rows(
        &mut self,
        sql: &str,
        args: &[Arg<'_>],
    ) -> Result<impl Iterator<Item = Row> + use<>> {
        Ok(self.0.query(sql, args)?.into_iter().map(|row| Row(row.into_iter())))
    }

    pub fn row(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<Option<Row>> {
        Ok(self.rows(sql, args)?.next())
    }

    /// The first cell of the first row; 0 when there is none.
    pub fn number(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64> {
        Ok(self.row(sql, args)?.map_or(0, |mut row| row.number()))
    }
}

/// A row whose cells are taken from left to right. Null reads as 0 or as empty.
pub(super) struct Row(std::vec::IntoIter<Value>);

impl Row {
    pub fn signed(&mut self) -> i64 {
        if let Some(Value::Int(number)) = self.0.next() { number } else { 0 }
    }

    pub fn number(&mut self) -> u64 {
        self.signed() as u64
    }

    pub fn optional(&mut self) -> Option<Vec<u8>> {
        if let Some(Value::Bytes(bytes)) = self.0.next() { Some(bytes) } else { None }
    }

    pub fn bytes(&mut self) -> Vec<u8> {
        self.optional().unwrap_or_default()
    }

    pub fn text(&mut self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }

    pub fn decoded<T: Decode<()>>(&mut self) -> Result<T> {
        codec::decode(&self.bytes())
    }
}

macro_rules! integer_args {
    ($($kind:ty),*) => {$(
        impl From<$kind> for Arg<'_> {
            fn from(number: $kind) -> Self {
                Arg::Int(number as i64)
            }
        }
    )*};
}
integer_args!(i64, u64, u32, usize, bool);

impl<'a> From<&'a [u8]> for Arg<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Arg::Bytes(bytes)
    }
}

impl<'a> From<&'a Vec<u8>> for Arg<'a> {
    fn from(bytes: &'a Vec<u8>) -> Self {
        Arg::Bytes(bytes)
    }
}

impl<'a> From<&'a str> for Arg<'a> {
    fn from(text: &'a str) -> Self {
        Arg::Bytes(text.as_bytes())
    }
}

impl<'a, T: Into<Arg<'a>>> From<Option<T>> for Arg<'a> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Arg::Null, Into::into)
    }
}

impl<'a> From<&'a Value> for Arg<'a> {
    fn from(value: &'a Value) -> Self {
        match value {
            Value::Null => Arg::Null,
            Value::Int(number) => Arg::Int(*number),
            Value::Bytes(bytes) => Arg::Bytes(bytes),
        }
    }
}
