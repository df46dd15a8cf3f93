//! Times as the catalog keeps them: nanoseconds since 1970. The years 1678 to 2262 fit.

use std::time::{Duration, SystemTime};

use super::sql::{Tx, args};
use crate::Result;

pub(crate) const SECOND: i64 = 1_000_000_000;

pub(crate) fn nanos(time: SystemTime) -> i64 {
    match time.duration_since(SystemTime::UNIX_EPOCH) {
        Ok(after) => i64::try_from(after.as_nanos()).unwrap_or(i64::MAX),
        Err(before) => i64::try_from(before.duration().as_nanos()).map_or(i64::MIN, |nanos| -nanos),
    }
}

pub(crate) fn now() -> i64 {
    nanos(SystemTime::now())
}

/// The inverse of [`nanos`].
pub(crate) fn system_time(nanos: i64) -> SystemTime {
    let distance = Duration::from_nanos(nanos.unsigned_abs());
    if nanos < 0 { SystemTime::UNIX_EPOCH - distance } else { SystemTime::UNIX_EPOCH + distance }
}

/// The time on PostgreSQL's clock.
pub(super) fn database_time(tx: &mut Tx<'_>) -> Result<i64> {
    let sql = "SELECT CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1000000 AS BIGINT)";
    Ok(tx.number(sql, args![])? as i64 * 1000)
}
