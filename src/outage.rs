//! Bounded retries for a service across the network.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::units::seconds_in;
use crate::{Error, Result};

const PATIENCE_VARIABLE: &str = "LIAHFS_RETRY_SECONDS";
const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Why one try failed.
#[derive(Clone, Debug)]
pub(crate) enum Fault {
    /// The service did not answer, or asked for another try.
    Passing(String),
    /// Another try would end the same way.
    Final(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Final(error)
    }
}

/// The result of one try.
pub(crate) type Attempt<T> = std::result::Result<T, Fault>;

/// Tracks whether a service is down.
///
/// All callers share one allowance of waiting: once it is spent, each call makes a single try,
/// so that a command of a hundred system calls does not wait a hundred times.
pub(crate) struct Outage {
    service: String,
    patience: Duration,
    /// The first and the latest failure since the service last answered.
    failures: Mutex<Option<(Instant, Instant)>>,
}

impl Outage {
    /// `service` names the service in errors.
    pub(crate) fn new(service: String) -> Result<Self> {
        let patience = seconds_in(PATIENCE_VARIABLE, 0)?.unwrap_or(DEFAULT_PATIENCE);
        Ok(Self { service, patience, failures: Mutex::new(None) })
    }

    /// Calls `attempt` until the service answers or the allowance is spent.
    pub(crate) fn retry<T>(&self, mut attempt: impl FnMut() -> Attempt<T>) -> Result<T> {
        let start = Instant::now();
        let mut pause = Duration::ZERO;
        loop {
            let cause = match attempt() {
                Ok(value) => return self.answered(Ok(value)),
                Err(Fault::Final(error)) => return self.answered(Err(error)),
                Err(Fault::Passing(cause)) => cause,
            };
            let (since, is_news) = self.failed(start);
            // A lone failure may be a connection that went stale in its pool.
            if since.elapsed() >= self.patience && !(is_news && pause.is_zero()) {
                return Err(self.unavailable(&cause));
            }
            std::thread::sleep(pause.mul_f64(0.5 + fastrand::f64() / 2.0));
            pause = (pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        }
    }

    /// The error for a service that does not answer.
    pub(crate) fn unavailable(&self, cause: &str) -> Error {
        Error::io(format!("{} is unavailable: {cause}", self.service))
    }

    fn answered<T>(&self, result: T) -> T {
        *self.failures.lock() = None;
        result
    }

    /// Notes a failure of a call that began at `start`. Returns when its wait began, and whether
    /// the service was thought to be up.
    fn failed(&self, start: Instant) -> (Instant, bool) {
        let mut failures = self.failures.lock();
        let ongoing = failures
            .filter(|(_, latest)| start.saturating_duration_since(*latest) < DEFAULT_PATIENCE);
        let first = ongoing.map_or(start, |(first, _)| first.min(start));
        *failures = Some((first, Instant::now()));
        (first, ongoing.is_none())
    }
}

/// An error and its sources, on one line.
pub(crate) fn chain(error: &(dyn std::error::Error + 'static)) -> String {
    let mut text = error.to_string();
    for source in std::iter::successors(error.source(), |error| error.source()) {
        let source = source.to_string();
        if !text.contains(&source) {
            text = format!("{text}: {source}");
        }
    }
    text.replace('\n', " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn outage(patience: Duration) -> Outage {
        Outage { service: "the store".into(), patience, failures: Mutex::new(None) }
    }

    fn tries_until_given_up(outage: &Outage) -> u32 {
        let mut tries = 0;
        let result: Result<()> = outage.retry(|| {
            tries += 1;
            Err(Fault::Passing("refused".into()))
        });
        assert_eq!(result, Err(Error::io("the store is unavailable: refused")));
        tries
    }

    #[test]
    fn callers_share_one_allowance_until_the_service_answers() {
        let outage = outage(Duration::from_millis(30));
        assert!(tries_until_given_up(&outage) > 1);
        assert_eq!(tries_until_given_up(&outage), 1);
        assert_eq!(outage.retry(|| Ok(7)), Ok(7));
        assert!(tries_until_given_up(&outage) > 1);
    }

    #[test]
    fn a_final_fault_is_not_tried_again() {
        let mut tries = 0;
        let result: Result<()> = outage(DEFAULT_PATIENCE).retry(|| {
            tries += 1;
            Err(Error::code(libc::ENOENT).into())
        });
        assert_eq!((result, tries), (Err(Error::code(libc::ENOENT)), 1));
    }
}
