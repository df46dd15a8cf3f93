//! The daemon's side of `.liah/control`.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError, sync_channel};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use liahfs_engine::{Caller, Error, Result, Volume, guarded};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::Value;

use crate::protocol::{Reply, Request};

/// A process cannot be killed while its read waits, so a read answers an empty line after this
/// long.
const LONGEST_READ: Duration = Duration::from_millis(200);

const MOST_UNREAD: usize = 16;

/// One request and its replies.
#[derive(Default)]
pub(crate) struct Conversation(Mutex<Option<(Receiver<Reply>, Bytes)>>);

impl Conversation {
    /// Starts work on a request.
    pub fn ask(&self, volume: &Arc<Volume>, request: &[u8], caller: &Caller) -> Result<()> {
        let request: Request = serde_json::from_slice(request).map_err(|error| {
            Error::invalid(format!(
                "the daemon does not know this request ({error}); mount again with this release"
            ))
        })?;
        let mut replies = self.0.lock();
        if replies.is_some() {
            return Err(Error::code(libc::EBUSY));
        }
        let (sender, receiver) = sync_channel(MOST_UNREAD);
        let (volume, caller) = (volume.clone(), caller.clone());
        thread::Builder::new().name("control".into()).spawn(move || {
            let last = match guarded(|| answer(&volume, request, &caller, &sender)) {
                Ok(value) => Reply::Done(value),
                Err(error) => {
                    volume.note_error(&caller, None, &error);
                    Reply::Failed { errno: error.errno(), cause: error.to_string() }
                }
            };
            sender.send(last).ok()
        })?;
        *replies = Some((receiver, Bytes::new()));
        Ok(())
    }

    /// The next bytes of the replies; none at their end.
    pub fn read(&self, len: usize) -> Bytes {
        let Some((receiver, unread)) = &mut *self.0.lock() else { return Bytes::new() };
        if unread.is_empty() {
            *unread = match receiver.recv_timeout(LONGEST_READ) {
                Ok(reply) => format!("{}\n", json(reply)).into(),
                Err(RecvTimeoutError::Timeout) => Bytes::from_static(b"\n"),
                Err(RecvTimeoutError::Disconnected) => Bytes::new(),
            };
        }
        unread.split_to(len.min(unread.len()))
    }
}

fn json(value: impl Serialize) -> Value {
    serde_json::to_value(value).expect("reports are plain data")
}

fn answer(
    volume: &Volume,
    request: Request,
    caller: &Caller,
    replies: &SyncSender<Reply>,
) -> Result<Value> {
    match request {
        Request::Wait => volume.wait().map(json),
        Request::Status { path } => volume.status(&path, caller).map(json),
        Request::Explain { path } => volume.explain(&path, caller).map(json),
        Request::Splits { path } => volume.splits(&path, caller).map(json),
        Request::Describe { path } => volume.describe(&path, caller).map(json),
        Request::Set { path, pairs } => volume.set(&path, &pairs, caller).map(json),
        Request::Index { path, column, drop } => {
            let report = |progress| match replies.try_send(Reply::Progress(progress)) {
                Err(TrySendError::Disconnected(_)) => Err(Error::code(libc::EINTR)),
                _ => Ok(()),
            };
            volume.index(&path, &column, drop, caller, &report).map(json)
        }
    }
}
