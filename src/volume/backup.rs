//! Backups of the catalog in the blob store, and bringing one back.
//!
//! A backup is some parts, each a checksummed blob of compressed rows, and
//! `backup/NUMBER.manifest`, which lists them and is written last.

use bincode::{Decode, Encode};
use bytes::Bytes;
use jiff::Timestamp;

use super::Volume;
use super::site::Site;
use crate::blobs::{BACKUPS, Blob, BlobRef, Copies, DATA, Kind, NewBlob, REPLICAS, Store};
use crate::catalog::{FORMAT, Page, SECOND, check_format, now};
use crate::report::Restored;
use crate::storage::Storage;
use crate::{Error, Result, codec, lz4};

const KEPT: usize = 2;
const PART_BYTES: usize = 4 << 20;

#[derive(Encode, Decode)]
struct Manifest {
    format: u64,
    taken: i64,
    parts: Vec<BlobRef>,
}

/// The names and sizes of the manifests, oldest first.
fn manifests(blobs: &[(String, u64)]) -> Vec<&(String, u64)> {
    let mut found: Vec<_> = blobs.iter().filter(|(name, _)| name.ends_with(".manifest")).collect();
    found.sort();
    found
}

fn read_manifest(store: &dyn Store, (name, size): &(String, u64)) -> Result<Manifest> {
    codec::decode(&store.read(name, *size, 0..*size)?).map_err(|error| error.about(name))
}

/// The names and sizes of the parts, with those of any backup that was cut short.
pub(super) fn parts(store: &dyn Store) -> Result<Vec<(String, u64)>> {
    let mut blobs = store.list(BACKUPS)?;
    blobs.retain(|(name, _)| name.ends_with(".part"));
    Ok(blobs)
}

/// The ids of the parts that a manifest lists. While one is damaged, that may be any of them.
pub(super) fn needed_parts(store: &dyn Store) -> Result<Vec<u64>> {
    let mut ids = Vec::new();
    for manifest in manifests(&store.list(BACKUPS)?) {
        match read_manifest(store, manifest) {
            Ok(manifest) => ids.extend(manifest.parts.iter().map(|part| part.id)),
            Err(error) if error.is_damage() => {
                return Ok(parts(store)?
                    .iter()
                    .filter_map(|(name, _)| BlobRef::id_in(name))
                    .collect());
            }
            Err(error) => return Err(error),
        }
    }
    Ok(ids)
}

/// Writes a backup and deletes the oldest.
pub(super) fn write(storage: &Storage) -> Result<()> {
    let Storage { catalog, store, .. } = storage;
    let last = manifests(&store.list(BACKUPS)?).last().and_then(|(name, _)| BlobRef::id_in(name));
    let number = catalog.begin_backup(last.unwrap_or(0))?;
    let (mut parts, mut pending) = (Vec::<BlobRef>::new(), Vec::<Vec<u8>>::new());
    let put = |pending: &mut Vec<Vec<u8>>| {
        let data = Bytes::from(lz4::pack_with_length(&codec::encode(&std::mem::take(pending))));
        NewBlob::put(&**store, catalog.new_id()?, Kind::Backup, data.into(), false)
            .map(|blob| blob.at)
    };
    let mut written = catalog.dump(|page| {
        match page {
            Some(page) => pending.push(codec::encode(&page)),
            None => {
                pending.clear();
                parts.drain(..).for_each(|part| drop(store.delete(&part.name())));
            }
        }
        if pending.iter().map(Vec::len).sum::<usize>() >= PART_BYTES {
            parts.push(put(&mut pending)?);
        }
        Ok(())
    });
    written = written.and_then(|()| {
        parts.push(put(&mut pending)?);
        let body = codec::encode(&Manifest { format: FORMAT, taken: now(), parts: parts.clone() });
        store.put(&format!("{BACKUPS}/{number:020}.manifest"), &[body.into()], Copies::Durable)
    });
    if written.is_err() {
        parts.iter().for_each(|part| drop(store.delete(&part.name())));
    }
    written?;
    catalog.end_backup(number)?;
    prune(&**store)
}

fn prune(store: &dyn Store) -> Result<()> {
    let blobs = store.list(BACKUPS)?;
    for old in manifests(&blobs).into_iter().rev().skip(KEPT) {
        let parts = read_manifest(store, old).map(|manifest| manifest.parts).unwrap_or_default();
        parts.iter().try_for_each(|part| store.delete(&part.name()))?;
        store.delete(&old.0)?;
    }
    Ok(())
}

impl Volume {
    /// Fills a missing or empty catalog from the newest sound backup in the blob store. What was
    /// written since is gone.
    pub fn restore(store: &str, blobs: Option<&str>) -> Result<Restored> {
        let site = Site::open(store, false)?;
        if site.catalog.exists()? {
            return Err(Error::new(
                libc::EEXIST,
                "the catalog still holds a volume; restore only fills one that is missing or \
                 empty",
            ));
        }
        let store = site.blobs(blobs)?;
        let backups = store.list(BACKUPS)?;
        // Blobs from after the backup keep their names until `gc` deletes them.
        let all = [store.list(DATA)?, store.list(REPLICAS)?, backups.clone()].concat();
        let next_id = all
            .iter()
            .filter(|(name, _)| !name.ends_with(".manifest"))
            .filter_map(|(name, _)| BlobRef::id_in(name))
            .max()
            .map_or(0, |id| id + 1);
        let restore = |manifest| {
            let Manifest { format, taken, parts } = read_manifest(&*store, manifest)?;
            check_format(format)?;
            let read = |part: usize| {
                let data = Blob::open(&store, &parts[part])?.read(0..parts[part].len)?;
                let data = lz4::unpack_with_length(&data)?;
                codec::decode::<Vec<Vec<u8>>>(&data)?
                    .iter()
                    .map(|page| codec::decode::<Page>(page))
                    .collect()
            };
            let files = site.catalog.load(parts.len(), read, next_id, blobs)?;
            Ok(Restored {
                backup: Timestamp::from_second(taken / SECOND).unwrap_or_default().to_string(),
                files,
            })
        };
        let mut result =
            Err(Error::new(libc::ENOENT, "the blob store holds no backup of a catalog"));
        for manifest in manifests(&backups).into_iter().rev() {
            result = restore(manifest);
            match &result {
                Err(error) if error.is_damage() => {
                    tracing::warn!("passing over a damaged backup: {error}")
                }
                _ => break,
            }
        }
        result
    }
}
