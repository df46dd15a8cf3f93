//! The right to write a file of a shared volume, which one mount has at a time.

use super::Catalog;
use super::sql::{Tx, args};
use crate::{Error, Result};

impl Catalog {
    /// Takes the right to write a file, until a commit or [`Self::return_lease`] ends it.
    pub fn take_lease(&self, ino: u64) -> Result<()> {
        self.write_live(|tx| {
            if let Some((node, expires)) = self.other_lease(tx, ino)?
                && expires > self.horizon(tx)?
            {
                return Err(busy(&node));
            }
            let sql =
                "INSERT INTO leases VALUES (?1, ?2) ON CONFLICT (ino) DO UPDATE SET mount = ?2";
            tx.run(sql, args![ino, self.mount_id()]).map(drop)
        })
    }

    pub fn return_lease(&self, ino: u64) -> Result<()> {
        self.write_live(|tx| {
            tx.run("DELETE FROM leases WHERE ino = ?1 AND mount = ?2", args![ino, self.mount_id()])
                .map(drop)
        })
    }

    /// The node of another mount that has the lease on a file, and when that mount expires.
    fn other_lease(&self, tx: &mut Tx<'_>, ino: u64) -> Result<Option<(String, i64)>> {
        let sql = "SELECT m.node, m.expires FROM leases l JOIN mounts m ON m.id = l.mount
                   WHERE l.ino = ?1 AND l.mount <> ?2";
        Ok(tx.row(sql, args![ino, self.mount_id()])?.map(|mut row| (row.text(), row.signed())))
    }

    /// Refuses a commit while another mount has the lease. Only a writer takes over one that has
    /// expired: if the commit merely `seals`, the holder may yet come back and lose nothing.
    pub(super) fn check_lease(&self, tx: &mut Tx<'_>, ino: u64, seals: bool) -> Result<()> {
        match self.other_lease(tx, ino)? {
            None => Ok(()),
            Some((node, _)) if seals => Err(busy(&node)),
            Some((node, _)) => Err(Error::new(
                libc::ESTALE,
                format!("node {node} took the file over; the last writes are lost"),
            )),
        }
    }
}

fn busy(node: &str) -> Error {
    Error::new(
        libc::EBUSY,
        format!("node {node} is writing the file; try again when it has closed it"),
    )
}
