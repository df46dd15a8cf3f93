//! The catalog on PostgreSQL, which many mounts share.

mod address;
mod connection;
mod passfile;
mod tls;
mod values;

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use self::address::{Address, without_secrets};
use self::connection::{Connection, Failure, Mode, Receipt};
use super::engine::{Engine, Work};
use crate::outage::{Attempt, Fault, Outage};
use crate::{Error, Result};

/// After this many conflicts a transaction runs alone, so that it cannot starve.
const CONFLICTS_BEFORE_ALONE: u32 = 4;
const MOST_CONFLICTS: u32 = 8;
const LONGEST_WAIT_FOR_CONNECTION: Duration = Duration::from_secs(120);

/// Opens the database at a `postgres://` URL, or says at once why it cannot.
pub(crate) fn connect(url: &str) -> Result<Box<dyn Engine>> {
    let name = format!("the database {}", without_secrets(url));
    let address = Address::parse(url, &|key| std::env::var(key).ok());
    let address = address.map_err(|error| error.about(&name))?;
    let outage = Outage::new(name.clone())?;
    let first = Connection::open(&address).map_err(|fault| match fault {
        Fault::Passing(cause) => outage.unavailable(&cause),
        Fault::Final(error) => error.about(&name),
    })?;
    let pool = Mutex::new(Pool { idle: vec![first], lent: 0 });
    Ok(Box::new(Postgres { address, outage, pool, returned: Condvar::new() }))
}

struct Postgres {
    address: Address,
    outage: Outage,
    pool: Mutex<Pool>,
    returned: Condvar,
}

struct Pool {
    idle: Vec<Connection>,
    lent: usize,
}

/// A place in the pool. Its connection is closed unless it is left clean, as after a panic.
struct Loan<'a> {
    database: &'a Postgres,
    connection: Option<Connection>,
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let mut pool = self.database.pool.lock();
        pool.lent -= 1;
        match self.connection.take() {
            Some(connection) if connection.is_clean() => pool.idle.push(connection),
            // What broke this connection has most likely broken the idle ones too.
            _ => pool.idle.clear(),
        }
        self.database.returned.notify_one();
    }
}

impl Postgres {
    fn borrow(&self) -> Result<Loan<'_>> {
        let mut pool = self.pool.lock();
        let is_full = |pool: &mut Pool| pool.lent >= self.address.connections;
        self.returned.wait_while_for(&mut pool, is_full, LONGEST_WAIT_FOR_CONNECTION);
        if is_full(&mut pool) {
            return Err(self.outage.unavailable("every connection is busy"));
        }
        pool.lent += 1;
        Ok(Loan { database: self, connection: pool.idle.pop() })
    }

    /// Runs `work` to its end on one connection. `doubt` carries a commit that got no answer
    /// from one try to the next.
    fn attempt(&self, mut mode: Mode, work: Work<'_>, doubt: &mut Option<Receipt>) -> Attempt<()> {
        let mut loan = self.borrow()?;
        let connection = match &mut loan.connection {
            Some(connection) => connection,
            empty => empty.insert(Connection::open(&self.address)?),
        };
        if let Some(receipt) = *doubt {
            let committed = connection.was_committed(receipt).map_err(Failure::into_fault)?;
            *doubt = None;
            if committed {
                return Ok(());
            }
        }
        let mut conflicts = 0;
        loop {
            match connection.transact(mode, work, doubt) {
                Err(Failure::Conflict(_)) if conflicts < MOST_CONFLICTS => conflicts += 1,
                outcome => return outcome.map_err(Failure::into_fault),
            }
            if conflicts >= CONFLICTS_BEFORE_ALONE && mode == Mode::Write {
                mode = Mode::WriteAlone;
            }
            std::thread::sleep(Duration::from_micros(fastrand::u64(..1000 << conflicts)));
        }
    }

    fn run(&self, mode: Mode, work: Work<'_>) -> Result<()> {
        let mut doubt = None;
        let outcome = self.outage.retry(|| self.attempt(mode, work, &mut doubt));
        outcome.map_err(|error| match doubt {
            Some(_) => Error::io(format!("{error}; the last change may or may not have been made")),
            None => error,
        })
    }
}

impl Engine for Postgres {
    fn read(&self, work: Work<'_>) -> Result<()> {
        self.run(Mode::Read, work)
    }

    fn write(&self, work: Work<'_>) -> Result<()> {
        self.run(Mode::Write, work)
    }

    /// Every commit is already on the server's disk: see `connection::SESSION`.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn is_shared(&self) -> bool {
        true
    }
}
