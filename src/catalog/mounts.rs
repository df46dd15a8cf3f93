//! The mounts of a volume: which are alive, and what they are reading.
//!
//! On a shared volume all times are the database's, so the nodes' clocks need not agree.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Catalog;
use super::ids::take_ids;
use super::sql::{Tx, args};
use super::time::{database_time, now};
use crate::Result;
use crate::units::seconds_in;

const LIFETIME_VARIABLE: &str = "LIAHFS_LEASE_SECONDS";
const DEFAULT_LIFETIME: Duration = Duration::from_secs(60);
const BEATS_IN_A_LIFETIME: u32 = 20;

/// What this mount knows of its own standing.
pub(super) struct Presence {
    /// A mount that has not been heard from for this long is dead.
    pub lifetime: Duration,
    last_beat: Instant,
    /// After an outage every mount looks dead, so for a while none is taken for it.
    judges_from: Instant,
    /// The version of each owner that the catalog holds for this mount, if that is known.
    holds: Option<BTreeMap<u64, u64>>,
    is_keeper: bool,
}

impl Presence {
    pub fn new(is_shared: bool) -> Result<Self> {
        let lifetime = seconds_in(LIFETIME_VARIABLE, 1)?.unwrap_or(DEFAULT_LIFETIME);
        let now = Instant::now();
        // The database may have just come back, and the others with it.
        let judges_from = now + 3 * lifetime / BEATS_IN_A_LIFETIME;
        Ok(Self { lifetime, last_beat: now, judges_from, holds: None, is_keeper: !is_shared })
    }

    fn was_cut_off(&self) -> bool {
        self.last_beat.elapsed() > self.lifetime / 2
    }
}

impl Catalog {
    pub(super) fn mount_id(&self) -> u64 {
        self.mount.load(Ordering::Relaxed)
    }

    /// The time by which all mounts go.
    pub(super) fn time(&self, tx: &mut Tx<'_>) -> Result<i64> {
        if self.is_shared() { database_time(tx) } else { Ok(now()) }
    }

    /// Enters this mount. On an embedded catalog, whose lock the caller holds, all others are dead.
    pub fn join(&self, node: &str, writes: bool) -> Result<()> {
        let id = self.write_live(|tx| {
            if !self.is_shared() {
                tx.run("DELETE FROM mounts", args![])?;
            }
            let id = take_ids(tx, 1)?.start;
            let seen = self.time(tx)?;
            self.enter_mount(tx, id, node, writes, seen)?;
            Ok(id)
        })?;
        self.mount.store(id, Ordering::Relaxed);
        Ok(())
    }

    /// Removes this mount. Unless it is `tidy`, its ids stay on record for the next sweep.
    pub fn leave(&self, tidy: bool) -> Result<()> {
        let id = self.mount_id();
        self.write_live(|tx| {
            if tidy {
                tx.run("DELETE FROM ranges WHERE mount = ?1", args![id])?;
            }
            tx.run("DELETE FROM leases WHERE mount = ?1", args![id])?;
            tx.run("DELETE FROM holds WHERE holder = ?1", args![id])?;
            tx.run("DELETE FROM mounts WHERE id = ?1", args![id]).map(drop)
        })
    }

    /// A mount whose row expires after this time is alive.
    pub(super) fn horizon(&self, tx: &mut Tx<'_>) -> Result<i64> {
        let presence = self.presence.lock();
        let judges = !presence.was_cut_off() && presence.judges_from <= Instant::now();
        drop(presence);
        if self.is_shared() && judges { database_time(tx) } else { Ok(i64::MIN) }
    }

    pub fn heartbeat_period(&self) -> Duration {
        self.presence.lock().lifetime / BEATS_IN_A_LIFETIME
    }

    /// Whether this mount does the upkeep that one mount should do for all: it is the oldest
    /// that is alive and may write.
    pub fn is_keeper(&self) -> bool {
        self.presence.lock().is_keeper
    }

    /// The names of the nodes that have the volume open.
    pub fn live_nodes(&self) -> Result<Vec<String>> {
        let nodes = self.read(|tx| {
            let horizon = self.horizon(tx)?;
            tx.rows("SELECT DISTINCT node FROM mounts WHERE expires > ?1", args![horizon])
        })?;
        Ok(nodes.map(|mut row| row.text()).collect())
    }

    /// Says that this mount is alive, and what it is reading: `reading` gives the oldest version
    /// of each owner. Returns the files on which it has a lease.
    pub fn heartbeat(
        &self,
        node: &str,
        writes: bool,
        reading: impl FnOnce() -> BTreeMap<u64, u64>,
    ) -> Result<Vec<u64>> {
        let id = self.mount_id();
        let (seen, keeper, leases) = self.read(|tx| {
            let (seen, horizon) = (database_time(tx)?, self.horizon(tx)?);
            let oldest = "SELECT MIN(id) FROM mounts WHERE writes = 1 AND expires > ?1";
            let leases = tx.rows("SELECT ino FROM leases WHERE mount = ?1", args![id])?;
            Ok((seen, tx.number(oldest, args![horizon])?, leases))
        })?;
        // A reader that starts from here on sees nothing that was in the trash at `seen`.
        let holds = reading();
        let mut presence = self.presence.lock();
        let (held, lifetime) = (presence.holds.take(), presence.lifetime);
        let held = held.filter(|_| !presence.was_cut_off());
        drop(presence);
        self.write_live(|tx| {
            self.enter_mount(tx, id, node, writes, seen)?;
            replace_holds(tx, id, held.as_ref(), &holds)
        })?;
        let (mut presence, now) = (self.presence.lock(), Instant::now());
        if presence.was_cut_off() {
            presence.judges_from = now + lifetime / 2;
        }
        (presence.last_beat, presence.holds, presence.is_keeper) = (now, Some(holds), keeper == id);
        Ok(leases.map(|mut row| row.number()).collect())
    }

    fn enter_mount(
        &self,
        tx: &mut Tx<'_>,
        id: u64,
        node: &str,
        writes: bool,
        seen: i64,
    ) -> Result<()> {
        let expires = seen + self.presence.lock().lifetime.as_nanos() as i64;
        let sql = "INSERT INTO mounts VALUES (?1, ?2, ?3, ?4, ?5)
                   ON CONFLICT (id) DO UPDATE SET seen = ?2, expires = ?3";
        tx.run(sql, args![id, seen, expires, writes, node]).map(drop)
    }
}

fn replace_holds(
    tx: &mut Tx<'_>,
    holder: u64,
    old: Option<&BTreeMap<u64, u64>>,
    new: &BTreeMap<u64, u64>,
) -> Result<()> {
    if old.is_none() {
        tx.run("DELETE FROM holds WHERE holder = ?1", args![holder])?;
    }
    for (&owner, _) in old.into_iter().flatten().filter(|(owner, _)| !new.contains_key(owner)) {
        tx.run("DELETE FROM holds WHERE owner = ?1 AND holder = ?2", args![owner, holder])?;
    }
    for (&owner, &version) in new {
        if old.and_then(|old| old.get(&owner)) != Some(&version) {
            let sql = "INSERT INTO holds VALUES (?1, ?2, ?3)
                       ON CONFLICT (owner, holder) DO UPDATE SET version = ?3";
            tx.run(sql, args![owner, holder, version])?;
        }
    }
    Ok(())
}
