//! The `meta` table: the volume's counters and texts, by name.

use super::sql::{Tx, args};
use crate::Result;

pub(super) fn number(tx: &mut Tx<'_>, name: &str) -> Result<u64> {
    tx.number("SELECT number FROM meta WHERE name = ?1", args![name])
}

/// Sets a counter to `number`, unless it is past that.
pub(super) fn raise(tx: &mut Tx<'_>, name: &str, number: u64) -> Result<()> {
    tx.run("UPDATE meta SET number = ?2 WHERE name = ?1 AND number < ?2", args![name, number])
        .map(drop)
}

pub(super) fn text(tx: &mut Tx<'_>, name: &str) -> Result<String> {
    let row = tx.row("SELECT data FROM meta WHERE name = ?1", args![name])?;
    Ok(row.map(|mut row| row.text()).unwrap_or_default())
}
