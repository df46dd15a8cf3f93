//! Writing one file, also while the NameNode still takes a dead DataNode for alive.
//!
//! The client cannot tell the NameNode to leave a node out, and it may wait forever on a pipeline
//! that has broken. So a write that stalls starts again on fewer nodes, and the NameNode is asked
//! for the other copies afterwards.

use std::time::{Duration, Instant};

use bytes::Bytes;
use hdfs_native::file::FileWriter;
use hdfs_native::{Client, HdfsError, Result, WriteOptions};
use parking_lot::Mutex;

use crate::blobs::store::Copies;

const SMALLEST_BLOCK: u64 = 128 << 20;
const STEP_BYTES: usize = 1 << 20;

/// How long one step of each try may take.
const STALL_SECONDS: [u64; 4] = [4, 6, 12, 60];
const SYNCED_BYTES_PER_SECOND: u64 = 16 << 20;
/// The client asks the NameNode for this long to complete a file.
const COMPLETING: Duration = Duration::from_secs(16);

/// After a failure, pipelines stay short for this long.
const CAUTION: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Uploads {
    /// When a pipeline of full length last failed, and that length.
    failure: Mutex<Option<(Instant, u32)>>,
}

impl Uploads {
    pub async fn write(
        &self,
        client: &Client,
        path: &str,
        parts: &[Bytes],
        copies: Copies,
    ) -> Result<()> {
        let size: u64 = parts.iter().map(|part| part.len() as u64).sum();
        let mut outcome = Ok(());
        for stall in STALL_SECONDS.map(Duration::from_secs) {
            let recent = self.failure.lock().filter(|(at, _)| at.elapsed() < CAUTION);
            let usual = recent.map(|(_, usual)| usual).filter(|_| copies == Copies::Durable);
            let replication = match copies {
                // HDFS puts the first copy on the writer's own DataNode.
                Copies::Single => Some(1),
                Copies::Durable => usual.map(|usual| usual.saturating_sub(1).clamp(1, 2)),
            };
            // One HDFS block a blob: it then has one set of hosts, and one sync covers all of it.
            let block_size = Some((size + 1).next_multiple_of(SMALLEST_BLOCK));
            let options = WriteOptions {
                block_size,
                replication,
                permission: 0o640,
                overwrite: true,
                create_parent: true,
            };
            outcome = send(client.create(path, options).await?, parts, size, stall).await;
            match (&outcome, usual) {
                (Ok(()), Some(usual)) => {
                    return client.set_replication(path, usual).await.map(drop);
                }
                (Ok(()), None) => break,
                (Err(_), _) if replication.is_none() => {
                    let usual = client.get_file_info(path).await?.replication;
                    *self.failure.lock() = usual.map(|usual| (Instant::now(), usual));
                }
                (Err(_), _) => {}
            }
        }
        outcome
    }
}

async fn send(mut file: FileWriter, parts: &[Bytes], size: u64, stall: Duration) -> Result<()> {
    for part in parts {
        for step in part.chunks(STEP_BYTES) {
            within(stall, file.write_bytes(part.slice_ref(step))).await?;
        }
    }
    // Closing alone leaves the bytes in the DataNodes' memory.
    within(stall + Duration::from_secs(size / SYNCED_BYTES_PER_SECOND), file.hsync()).await?;
    within(stall + COMPLETING, file.close()).await
}

async fn within<T>(limit: Duration, step: impl Future<Output = Result<T>>) -> Result<T> {
    let stalled = |_| HdfsError::DataTransferError("a DataNode does not answer".into());
    tokio::time::timeout(limit, step).await.map_err(stalled)?
}
