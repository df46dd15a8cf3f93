//! One connection, driven by the thread that uses it.
//!
//! A commit can be lost on its way to the server, or its answer on the way back. To tell which,
//! every write transaction first stamps its connection's row in `liahfs_commits`. The server's
//! own `pg_xact_status` would not do: after a crash or a failover, the id of a transaction that
//! never reached the log is given out again.

use std::collections::HashMap;
use std::error::Error as _;
use std::time::Duration;

use futures_util::future::try_join;
use futures_util::{TryStreamExt, pin_mut};
use tokio::runtime::{Builder, Runtime};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, SimpleQueryMessage, Statement};

use super::address::Address;
use super::values::{type_of, with_dollars};
use crate::catalog::engine::{Arg, Sql, Value, Work};
use crate::outage::{Attempt, Fault, chain};
use crate::{Error, Result};

const LONGEST_ANSWER: Duration = Duration::from_secs(60);
const MOST_STATEMENTS: usize = 256;

/// Blobs are deleted on the word of a commit, so no commit may be lost. Compiling a plan to
/// machine code costs more than any statement here takes. A scan of a table that is small for now
/// would stay in a cached plan, and conflict with every writer of that table.
const SESSION: &str = "SELECT set_config('jit', 'off', false), \
    set_config('enable_seqscan', 'off', false); \
    SELECT set_config('synchronous_commit', 'local', false) \
    WHERE current_setting('synchronous_commit') = 'off'";

const FIRST_WRITE: &str = "DO $$ BEGIN
    IF to_regclass('liahfs_commits') IS NULL THEN
        CREATE TABLE liahfs_commits (
            connection BIGINT PRIMARY KEY,
            serial BIGINT NOT NULL,
            used TIMESTAMPTZ NOT NULL DEFAULT now()
        );
    END IF;
    DELETE FROM liahfs_commits WHERE connection IN (SELECT connection FROM liahfs_commits
        WHERE used < now() - INTERVAL '1 day' FOR UPDATE SKIP LOCKED);
END $$";

type Outcome<T> = std::result::Result<T, Failure>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Read,
    Write,
    /// A write that waits for all others, and so meets no conflict.
    WriteAlone,
}

/// Names one write transaction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Receipt {
    connection: i64,
    serial: i64,
}

#[derive(Clone, Debug)]
pub(super) enum Failure {
    /// Another transaction got in the way, and this one was rolled back.
    Conflict(String),
    /// The connection is of no more use.
    Lost(String),
    /// The server or the transaction's body said no.
    Refused(Error),
}

impl Failure {
    pub(super) fn into_fault(self) -> Fault {
        match self {
            Self::Lost(cause) => Fault::Passing(cause),
            Self::Conflict(cause) => Error::io(format!("the database refused: {cause}")).into(),
            Self::Refused(error) => error.into(),
        }
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(answer) = error.as_db_error() else {
            // rustls reports a bad certificate as invalid data.
            let io = error.source().and_then(|source| source.downcast_ref::<std::io::Error>());
            let is_network = io.is_some_and(|io| io.kind() != std::io::ErrorKind::InvalidData);
            return match is_network || error.is_closed() {
                true => Self::Lost(chain(&error)),
                false => Self::Refused(Error::io(chain(&error))),
            };
        };
        let message = answer.message().to_owned();
        let refused = |errno| Error::new(errno, format!("the database refused: {message}"));
        match (answer.code().clone(), &answer.code().code()[..2]) {
            (SqlState::DISK_FULL, _) => Self::Refused(refused(libc::ENOSPC)),
            (
                SqlState::UNIQUE_VIOLATION | SqlState::DUPLICATE_TABLE | SqlState::DUPLICATE_OBJECT,
                _,
            )
            | (_, "40") => Self::Conflict(message),
            // Connection faults, a standby or an idle transaction, exhaustion, shutdown.
            (_, "08" | "25" | "53" | "57") => Self::Lost(message),
            _ => Self::Refused(refused(libc::EIO)),
        }
    }
}

/// A runtime whose end does not wait for a name lookup that hangs.
struct Driver(Option<Runtime>);

impl Driver {
    fn wait<T>(
        &self,
        limit: Duration,
        future: impl Future<Output = std::result::Result<T, tokio_postgres::Error>>,
    ) -> Outcome<T> {
        let runtime = self.0.as_ref().expect("the runtime stays until the drop");
        match runtime.block_on(async { tokio::time::timeout(limit, future).await }) {
            Ok(answer) => Ok(answer?),
            Err(_) => Err(Failure::Lost(format!("no answer in {} s", limit.as_secs()))),
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

pub(super) struct Connection {
    client: Client,
    driver: Driver,
    /// By text, then by the types of the arguments.
    statements: HashMap<String, Vec<(Vec<Type>, Statement)>>,
    latest: Receipt,
    /// The opening of the transaction, until it travels with the first statement.
    opening: Option<String>,
    in_transaction: bool,
    /// What ended the transaction, even if its body went on.
    failure: Option<Failure>,
}

impl Connection {
    /// Connects to the first of the address's hosts that will do.
    pub(super) fn open(address: &Address) -> Attempt<Self> {
        let mut failure = Failure::Lost("no host".into());
        for host in &address.hosts {
            let config = address.config(host);
            let runtime = Builder::new_current_thread().enable_all().build();
            let driver = Driver(Some(runtime.map_err(Error::from)?));
            let connecting = async {
                let (client, socket) = config.connect(address.tls.clone()).await?;
                tokio::spawn(socket);
                client.batch_execute(SESSION).await?;
                Ok(client)
            };
            match driver.wait(address.connect_timeout, connecting) {
                Ok(client) => return Ok(Self::new(client, driver)),
                Err(Failure::Refused(error)) if error.to_string().contains("password missing") => {
                    failure = Failure::Refused(address.no_password());
                }
                Err(latest) => failure = latest,
            }
        }
        Err(failure.into_fault())
    }

    fn new(client: Client, driver: Driver) -> Self {
        // The default generator is seeded from the clock, which two machines may share.
        let connection = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0) as i64;
        Self {
            client,
            driver,
            statements: HashMap::new(),
            latest: Receipt { connection, serial: 0 },
            opening: None,
            in_transaction: false,
            failure: None,
        }
    }

    /// Whether the next transaction can use this connection.
    pub(super) fn is_clean(&self) -> bool {
        !self.in_transaction && !matches!(self.failure, Some(Failure::Lost(_)))
    }

    /// Runs `work` as one transaction. If the commit gets no answer, `doubt` names it.
    pub(super) fn transact(
        &mut self,
        mode: Mode,
        work: Work<'_>,
        doubt: &mut Option<Receipt>,
    ) -> Outcome<()> {
        self.failure = None;
        self.opening = Some(self.opening_for(mode)?);
        self.in_transaction = true;
        let result = work(self);
        let outcome = self.failure.clone().map_or(result.map_err(Failure::Refused), Err);
        if matches!(outcome, Err(Failure::Lost(_))) {
            return outcome;
        }
        let ending = match self.opening.take() {
            Some(_) => Ok(()),
            None => self.batch(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" }),
        };
        self.in_transaction = false;
        if mode != Mode::Read && outcome.is_ok() && matches!(ending, Err(Failure::Lost(_))) {
            *doubt = Some(self.latest);
        }
        // The body of a read has all its answers, however the transaction ends.
        if mode == Mode::Read { outcome } else { outcome.and(ending) }
    }

    /// Whether a transaction of another connection took effect. Waits for it to end.
    pub(super) fn was_committed(&mut self, receipt: Receipt) -> Outcome<bool> {
        let sql = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; \
             INSERT INTO liahfs_commits AS old VALUES ({}, 0) \
             ON CONFLICT (connection) DO UPDATE SET serial = old.serial RETURNING serial; COMMIT",
            receipt.connection
        );
        self.in_transaction = true;
        let answer = self.driver.wait(LONGEST_ANSWER, self.client.simple_query(&sql))?;
        self.in_transaction = false;
        let serial = receipt.serial.to_string();
        Ok(answer.iter().any(
            |message| matches!(message, SimpleQueryMessage::Row(row) if row.get(0) == Some(&serial)),
        ))
    }

    fn opening_for(&mut self, mode: Mode) -> Outcome<String> {
        let lock = match mode {
            Mode::Read => return Ok("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY".into()),
            Mode::Write => "ROW EXCLUSIVE",
            Mode::WriteAlone => "EXCLUSIVE",
        };
        if self.latest.serial == 0 {
            self.batch(FIRST_WRITE)?;
        }
        self.latest.serial += 1;
        let Receipt { connection, serial } = self.latest;
        // The lock comes before the snapshot. The timeout frees the locks of a node that froze.
        Ok(format!(
            "BEGIN ISOLATION LEVEL SERIALIZABLE; \
             SET LOCAL idle_in_transaction_session_timeout = '15s'; \
             LOCK liahfs_commits IN {lock} MODE; \
             INSERT INTO liahfs_commits VALUES ({connection}, {serial}) \
             ON CONFLICT (connection) DO UPDATE SET serial = {serial}, used = now()"
        ))
    }

    fn batch(&mut self, sql: &str) -> Outcome<()> {
        let outcome = self.driver.wait(LONGEST_ANSWER, self.client.batch_execute(sql));
        outcome.inspect_err(|failure| self.failure = Some(failure.clone()))
    }

    fn prepare(&mut self, sql: &str, args: &[Arg<'_>]) -> Outcome<Statement> {
        let types: Vec<Type> = args.iter().map(type_of).collect();
        let mut known = self.statements.get(sql).into_iter().flatten();
        if let Some((_, statement)) = known.find(|(known, _)| *known == types) {
            return Ok(statement.clone());
        }
        let text = with_dollars(sql);
        let statement =
            self.driver.wait(LONGEST_ANSWER, self.client.prepare_typed(&text, &types))?;
        if self.statements.len() >= MOST_STATEMENTS {
            self.statements.clear();
        }
        self.statements.entry(sql.into()).or_default().push((types, statement.clone()));
        Ok(statement)
    }

    /// Returns the rows of a statement, and how many it changed.
    fn send(&mut self, sql: &str, args: &[Arg<'_>]) -> Outcome<(Vec<Vec<Value>>, u64)> {
        let statement = self.prepare(sql, args)?;
        let (client, opening) = (&self.client, self.opening.take());
        let open = async {
            match &opening {
                Some(opening) => client.batch_execute(opening).await,
                None => Ok(()),
            }
        };
        let run = async {
            let stream = client.query_raw(&statement, args).await?;
            pin_mut!(stream);
            let mut rows = Vec::new();
            while let Some(row) = stream.try_next().await? {
                let cells = (0..row.len()).map(|column| row.try_get(column));
                rows.push(cells.collect::<std::result::Result<_, _>>()?);
            }
            Ok((rows, stream.rows_affected().unwrap_or(0)))
        };
        // Requests leave in the order in which they are first polled.
        Ok(self.driver.wait(LONGEST_ANSWER, try_join(open, run))?.1)
    }

    fn statement(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<(Vec<Vec<Value>>, u64)> {
        let outcome = self.failure.clone().map_or_else(|| self.send(sql, args), Err);
        outcome.map_err(|failure| {
            self.failure = Some(failure.clone());
            match failure {
                Failure::Conflict(cause) | Failure::Lost(cause) => Error::io(cause),
                Failure::Refused(error) => error,
            }
        })
    }
}

impl Sql for Connection {
    fn query(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<Vec<Vec<Value>>> {
        Ok(self.statement(sql, args)?.0)
    }

    fn execute(&mut self, sql: &str, args: &[Arg<'_>]) -> Result<u64> {
        Ok(self.statement(sql, args)?.1)
    }
}
