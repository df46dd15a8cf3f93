//! Sealing one file: its loose text becomes blocks, and scraps of anything else are joined up.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use parking_lot::Mutex;

use super::encode::Recipe;
use super::file::File;
use super::stream::raw_piece;
use crate::catalog::Replica;
use crate::settings::Settings;
use crate::storage::{
    Content, Extent, Purpose, ReplicaInfo, Schema, Segment, Segments, Snapshot, Storage,
};
use crate::text::{Field, Shape};
use crate::{Result, threads};

/// Sealed text is committed in batches of this size, so that the raw copy of a large file goes early.
const BATCH_BYTES: u64 = 256 << 20;

/// An extent below this size is a scrap, worth joining with its neighbours.
const SCRAP_BYTES: u64 = 1 << 20;

struct Sealing<'a> {
    file: &'a File,
    storage: &'a Storage,
    content: Snapshot,
    ticket: u64,
    sealed: Mutex<Vec<Extent>>,
    /// Whether to give up, because the volume is closing.
    stop: &'a (dyn Fn() -> bool + Sync),
}

impl Drop for Sealing<'_> {
    fn drop(&mut self) {
        self.file.open.state.lock().drop_claim(self.ticket);
    }
}

impl File {
    /// Seals the committed version. Writers go on meanwhile, and what they edit is left for next time.
    pub(super) fn seal(&self, wanted: &[Field], stop: &(dyn Fn() -> bool + Sync)) -> Result<()> {
        let storage = &*self.writer.storage;
        let mut state = self.open.state.lock();
        if state.draft.is_some() {
            // The draft's commit brings the file back to the sealer.
            return Ok(());
        }
        let content = state.base.clone();
        let sealing = Sealing {
            file: self,
            storage,
            ticket: state.claim(0..content.size),
            content,
            sealed: Mutex::default(),
            stop,
        };
        drop(state);
        let settings = Settings::of(&storage.catalog, self.ino())?;
        let shape = storage.shape(&sealing.content, &settings.text)?;
        let replicas = match sealing.content.blocks().next() {
            Some(_) => storage.catalog.replicas_of_file(self.ino())?,
            None => Vec::new(),
        };
        match &shape.1 {
            Shape::Table(layout) => {
                let mut all: Vec<_> = sealing
                    .content
                    .blocks()
                    .flat_map(|piece| &piece.summary().asked)
                    .chain(wanted)
                    .cloned()
                    .collect();
                all.sort_unstable();
                all.dedup();
                sealing.table(
                    &Recipe { ino: self.ino(), layout: layout.clone(), settings, wanted: all },
                    wanted,
                    replicas,
                )?;
            }
            _ => sealing.join_scraps(0..sealing.content.size)?,
        }
        let done = (!stop()).then_some((sealing.content.edition, shape));
        self.commit_sealed(sealing.ticket, std::mem::take(&mut sealing.sealed.lock()), done)
    }
}

impl Sealing<'_> {
    fn add(&self, extent: Extent) -> Result<()> {
        let mut sealed = self.sealed.lock();
        sealed.push(extent);
        if sealed.iter().map(|extent| extent.len).sum::<u64>() < BATCH_BYTES {
            return Ok(());
        }
        self.file.commit_sealed(self.ticket, std::mem::take(&mut sealed), None)
    }

    fn table(&self, recipe: &Recipe, wanted: &[Field], mut replicas: Vec<Replica>) -> Result<()> {
        let (storage, content) = (self.storage, &*self.content);
        let mut segments = Segments::new(storage, content, &recipe.layout, &recipe.settings);
        segments.dissolved =
            small_last_blocks(content, storage.block_size(&recipe.settings), &replicas);
        let lacking = content
            .blocks()
            .filter(|piece| wanted.iter().any(|field| piece.summary().lacks(field) == Some(true)));
        segments.dissolved.extend(lacking.map(|piece| piece.id));
        while segments.next_stored()?.is_some() {}
        let width = threads::cores()
            .min(segments.left().div_ceil(storage.block_size(&recipe.settings)) as usize);
        let segments = Mutex::new(segments);
        let encode_some = |(): &()| loop {
            let next = if (self.stop)() { None } else { segments.lock().next_segment()? };
            match next {
                Some(Segment::Loose(loose, scratch)) => {
                    let start = loose.start;
                    self.add(Extent::of(recipe.store(storage, loose, scratch)?, start))?;
                }
                Some(Segment::Stored(_)) => {}
                None => return Ok(()),
            }
        };
        match threads::map(&vec![(); width], width, encode_some) {
            // From a record past the limit on, the text stays as it is.
            Err(error) if error.errno() != libc::EINVAL => return Err(error),
            _ => self.join_scraps(0..recipe.layout.body_start)?,
        }
        retain_missorted(&mut replicas, content, recipe);
        storage.catalog.drop_replicas(&replicas).map(drop)
    }

    /// Rewrites the runs of scraps in `range` as raw pieces of their own.
    fn join_scraps(&self, range: Range<u64>) -> Result<()> {
        let extents = self.content.within(&range);
        let mut live: HashMap<u64, u64> = HashMap::new();
        extents.iter().for_each(|extent| {
            *live.entry(extent.piece().map_or(0, |piece| piece.id)).or_default() += extent.len
        });
        // Such an extent keeps a piece alive that is mostly dead, or that is a block for no reason.
        let is_wasteful = |extent: &Extent| {
            extent.piece().is_some_and(|piece| {
                piece.block.is_some()
                    || live[&piece.id] * 2 < piece.len
                    || range.end < self.content.size && live[&piece.id] < piece.len
            })
        };
        let is_scrap = |extent: &Extent| extent.len < SCRAP_BYTES || is_wasteful(extent);
        let piece_size = raw_piece(self.storage);
        for run in extents.chunk_by(|a, b| a.end() == b.start && is_scrap(a) && is_scrap(b)) {
            let (first, last) = (&run[0], &run[run.len() - 1]);
            if run.len() == 1 && !is_wasteful(first) {
                continue;
            }
            for start in (first.start..last.end())
                .step_by(piece_size as usize)
                .take_while(|_| !(self.stop)())
            {
                let data = self.storage.read(
                    &self.content,
                    start..last.end().min(start + piece_size),
                    Purpose::Upkeep,
                )?;
                self.add(Extent::of(self.storage.put_raw(data)?, start))?;
            }
        }
        Ok(())
    }
}

/// The blocks at the end of a file that should merge with the text appended behind them. A block
/// merges once that is half its size, so a byte is encoded again only a logarithmic number of times.
fn small_last_blocks(content: &Content, block_size: u64, replicas: &[Replica]) -> HashSet<u64> {
    let (mut merged, mut behind) = (HashSet::new(), 0);
    for extent in content.extents.iter().rev() {
        if let Some(piece) = extent.whole_block() {
            let is_cheap = piece.len < SCRAP_BYTES
                && !replicas.iter().any(|replica| replica.piece == piece.id);
            if behind == 0 || piece.len >= block_size || piece.len > 2 * behind && !is_cheap {
                break;
            }
            merged.insert(piece.id);
        }
        behind += extent.len;
    }
    merged
}

/// Keeps the adaptive replicas that are sorted by a decimal mark or day order that no longer holds.
fn retain_missorted(replicas: &mut Vec<Replica>, content: &Content, recipe: &Recipe) {
    let blocks: HashMap<_, _> = content.blocks().map(|piece| (piece.id, piece.summary())).collect();
    let schema = Schema::new(&recipe.layout, &recipe.settings.text, [].into_iter())
        .with_blocks(blocks.values().copied());
    let mut readings = HashMap::new();
    replicas.retain(|replica| {
        let Some((field, profile)) =
            blocks.get(&replica.piece).map(|block| &block.columns[replica.column as usize])
        else {
            return false;
        };
        let reading = *readings.entry(field).or_insert_with(|| schema.reading(field));
        !replica.pinned
            && ReplicaInfo::of(replica).is_ok_and(|info| !info.reading.sorts_like(reading, profile))
    });
}
