//! Storing a file's bytes while they are still being written, within the memory budget.
//!
//! Nothing here has to be right about where records end. A block that does not fit the file in the
//! end is just text to the sealer and to views.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::encode::Recipe;
use super::file::File;
use super::open::State;
use crate::block::Parsed;
use crate::settings::Settings;
use crate::storage::{
    Extent, INLINE_BYTES, Loose, Piece, Purpose, Source, Storage, detect_shape, joined,
};
use crate::text::Shape;
use crate::{Result, threads};

/// The size of the pieces of a file that is no table.
pub(super) fn raw_piece(storage: &Storage) -> u64 {
    storage.memory.largest_block().min(8 << 20)
}

/// Appends are left alone until they come to the smallest block.
const FIRST_LOOK: u64 = 64 << 10;

/// A short append joins the piece before it up to this size, so that a log has few extents.
const JOINED_BYTES: u64 = 4096;

/// A last block of this size is worth encoding beside the one before it.
const LONG_TAIL: u64 = 4 << 20;

/// How a run of appends is being stored.
#[derive(Default)]
pub(super) struct Stream {
    appended: u64,
    /// Nothing is cut until the file has this size.
    next_try: u64,
    /// Where the next piece starts.
    frontier: u64,
    /// The size of a piece, once it is known what the file is.
    piece_size: Option<u64>,
    /// None for a file that is stored raw.
    recipe: Option<Arc<Recipe>>,
}

impl Stream {
    pub fn expected_run(&self) -> u64 {
        self.piece_size.map_or(0, |size| size + size.min(2 << 20))
    }

    pub fn truncated(&mut self, size: u64) {
        if size < self.next_try {
            *self = Self::default();
        }
    }
}

impl File {
    /// Waits for memory, or frees some by committing the file that holds most. Reports a failure to store.
    pub(super) fn make_room(&self) -> Result<()> {
        let pool = &self.writer.storage.memory.dirty;
        let is_full = || pool.used() > pool.limit();
        let mut storing = self.writer.storing.lock();
        self.writer.stored.wait_while(&mut storing, |storing| {
            *storing > 0 && is_full() || *storing > 2 * threads::cores()
        });
        drop(storing);
        if let Some(failure) = self.open.state.lock().failure.take() {
            return Err(failure);
        }
        let Some(fullest) = is_full().then(|| self.writer.fullest()).flatten() else {
            return Ok(());
        };
        // If another file cannot be committed, this one must not add to it either.
        fullest.checkpoint().or_else(|error| {
            if fullest.ino() == self.ino() { Err(error) } else { self.checkpoint() }
        })
    }

    /// Hands the pieces that an append has filled to background threads.
    pub(super) fn appended(&self, state: &mut State, bytes: u64) {
        state.stream.appended += bytes;
        if state.stream.appended >= FIRST_LOOK
            && state.size() >= state.stream.next_try
            && self.cut_pieces(state).is_err()
        {
            // A record past the limit, or earlier bytes that cannot be read. The sealer will tell.
            let size = state.size();
            state.stream = Stream {
                frontier: size,
                next_try: size,
                piece_size: Some(raw_piece(&self.writer.storage)),
                recipe: None,
                ..state.stream
            };
        }
    }

    fn cut_pieces(&self, state: &mut State) -> Result<()> {
        let (storage, size) = (&*self.writer.storage, state.size());
        if state.stream.piece_size.is_none() {
            self.plan_stream(state)?;
        }
        let Some(mut piece_size) = state.stream.piece_size else { return Ok(()) };
        let first = state.stream.frontier;
        // An append to a long unsealed file catches up a few pieces at a time.
        while size.saturating_sub(state.stream.frontier) >= piece_size
            && state.stream.frontier - first < piece_size.max(4 << 20)
        {
            state.draft.as_mut().expect("an append makes a draft").end_run();
            if let Some(end) =
                last_hole_end(&state.within(&(state.stream.frontier..size)), state.stream.frontier)
            {
                // No piece may hold a hole, and records behind one are left to the sealer.
                (state.stream.frontier, state.stream.recipe) = (end, None);
                (piece_size, state.stream.piece_size) =
                    (raw_piece(storage), Some(raw_piece(storage)));
                continue;
            }
            let (start, read) = (state.stream.frontier, |range| read(storage, state, range));
            let (loose, recipe) = match state.stream.recipe.clone() {
                Some(recipe) => (
                    storage.cut(read, start..size, false, &recipe.layout.syntax, piece_size)?,
                    Some(recipe),
                ),
                None => (
                    Some(Loose {
                        start,
                        text: read(start..start + piece_size)?,
                        border: Default::default(),
                    }),
                    None,
                ),
            };
            let Some(loose) = loose else { break };
            state.stream.frontier = loose.range().end;
            self.store_in_background(state, loose, recipe)?;
        }
        let (frontier, expected) = (state.stream.frontier, state.stream.expected_run());
        // While a record has no end, look again each time its overhang has doubled.
        state.stream.next_try = match size.checked_sub(frontier + piece_size) {
            Some(overhang) if frontier == first => size + overhang.max(1),
            _ => frontier + piece_size,
        };
        if let Some(draft) = state.draft.as_mut().filter(|_| frontier > first) {
            draft.unstored = size - frontier;
            draft.restart_run(frontier, &storage.memory.dirty, expected);
        }
        Ok(())
    }

    /// Encodes the end of a long copy while a flush has to wait for earlier blocks anyway. That
    /// spares storing it raw first. Should more be appended, it is cut again from its start.
    pub(super) fn store_tail(&self, state: &mut State) {
        let (storage, range) = (&*self.writer.storage, state.stream.frontier..state.size());
        let (Some(recipe), Some(piece_size), Some(draft)) =
            (state.stream.recipe.clone(), state.stream.piece_size, &mut state.draft)
        else {
            return;
        };
        if state.storing.is_empty()
            || state.storing.iter().any(|storing| storing.end > range.start)
            || range.end < range.start + LONG_TAIL
        {
            return;
        }
        draft.end_run();
        if let [Extent { len, source: Source::Memory(_), .. }] = state.within(&range)[..]
            && len == range.end - range.start
            && let Ok(Some(loose)) = storage.cut(
                |range| read(storage, state, range),
                range.clone(),
                true,
                &recipe.layout.syntax,
                piece_size.min(len),
            )
        {
            // If it cannot be started, the tail is stored raw.
            let _ = self.store_in_background(state, loose, Some(recipe));
        }
    }

    /// Finds out what the file is, and where the next piece starts.
    fn plan_stream(&self, state: &mut State) -> Result<()> {
        let (storage, size) = (&*self.writer.storage, state.size());
        let settings = Settings::of(&storage.catalog, self.ino())?;
        match detect_shape(|range| read(storage, state, range), size, false, &settings.text)? {
            None => state.stream.next_try = size + size.min(16 << 20),
            Some(Shape::Table(layout)) => {
                let last_block = state
                    .base
                    .extents
                    .iter()
                    .rev()
                    .find(|extent| extent.whole_block().is_some() && extent.end() <= size);
                state.stream.frontier = last_block.map_or(0, Extent::end).max(layout.body_start);
                state.stream.piece_size = Some(storage.block_size(&settings));
                state.stream.recipe = Some(Arc::new(Recipe {
                    ino: self.ino(),
                    layout,
                    settings,
                    wanted: Vec::new(),
                }));
            }
            Some(_) => {
                state.stream.frontier = size.saturating_sub(state.stream.appended);
                state.stream.piece_size = Some(raw_piece(storage));
            }
        }
        if let Some(draft) = state.draft.as_mut().filter(|_| state.stream.piece_size.is_some()) {
            // Or the header would keep the first block's buffer alive until the file is closed.
            draft.end_run();
            draft.restart_run(
                state.stream.frontier,
                &storage.memory.dirty,
                state.stream.expected_run(),
            );
        }
        Ok(())
    }

    fn store_in_background(
        &self,
        state: &mut State,
        loose: Loose,
        recipe: Option<Arc<Recipe>>,
    ) -> Result<()> {
        let (writer, open, range) = (self.writer.clone(), self.open.clone(), loose.range());
        let ticket = state.claim(range.clone());
        let store = move || {
            let (storage, range) = (&writer.storage, loose.range());
            let piece = threads::guarded(|| match recipe {
                Some(recipe) => {
                    let scratch = Parsed::scratch_for(loose.text.len() as u64);
                    recipe.store(storage, loose, storage.memory.encoding.wait_for(scratch))
                }
                None => storage.put_raw(loose.text),
            });
            let mut state = open.state.lock();
            match piece.map(|piece| Extent::of(piece, range.start)) {
                Ok(extent) if state.is_unedited(ticket, &extent) => {
                    state.draft.as_mut().expect("a commit waits for this").replace(extent)
                }
                Ok(_) => {}
                Err(error) => state.failure = Some(error),
            }
            state.drop_claim(ticket);
            let done = state
                .storing
                .iter()
                .position(|storing| *storing == range)
                .expect("the range is being stored");
            state.storing.swap_remove(done);
            open.stored.notify_all();
            drop(state);
            *writer.storing.lock() -= 1;
            writer.stored.notify_all();
        };
        // The thread cannot finish before the state is unlocked.
        threads::spawn("encoder", store).inspect_err(|_| state.drop_claim(ticket))?;
        *self.writer.storing.lock() += 1;
        state.storing.push(range);
        state.piling_since = Instant::now();
        Ok(())
    }

    /// Stores everything that is only in memory, as raw pieces.
    pub(super) fn spill(&self, state: &mut State) -> Result<()> {
        let storage = &*self.writer.storage;
        let Some(draft) = &mut state.draft else { return Ok(()) };
        let mut loose: Vec<Extent> =
            draft.extents().filter(|extent| extent.piece().is_none()).cloned().collect();
        if let [only] = &loose[..]
            && let Some(before) = draft.extents().rev().find(|extent| extent.start < only.start)
            && before.end() == only.start
            && before.len + only.len <= JOINED_BYTES
            && before.piece().is_some_and(|piece| piece.block.is_none())
            && let Ok(data) = read_extent(storage, before)
        {
            loose.insert(0, Extent { source: Source::Memory(data), ..*before });
        }
        // Small extents share a piece. The first stands apart from later ones, as it may be a header.
        let mut packed = 0;
        let together = |a: &Extent, b: &Extent| {
            packed += a.len;
            let joins = packed + b.len <= raw_piece(storage)
                && (a.start > 0 || a.end() == b.start || a.len > INLINE_BYTES);
            packed *= u64::from(joins);
            joins
        };
        for batch in loose.chunk_by(together) {
            let piece = pack(storage, batch)?;
            let mut skip = 0;
            for run in batch.chunk_by(|a, b| a.end() == b.start) {
                let (start, len) = (run[0].start, run[run.len() - 1].end() - run[0].start);
                draft.replace(Extent { start, len, source: Source::Piece(piece.clone(), skip) });
                skip += len;
            }
        }
        (draft.unstored, state.failure) = (0, None);
        Ok(())
    }
}

/// Where the last gap among `extents`, or in front of them from `start` on, ends.
fn last_hole_end(extents: &[Extent], start: u64) -> Option<u64> {
    let ends = [start].into_iter().chain(extents.iter().map(Extent::end));
    ends.zip(extents).filter(|(end, next)| *end < next.start).map(|(_, next)| next.start).last()
}

fn read(storage: &Storage, state: &State, range: Range<u64>) -> Result<Bytes> {
    storage.read_extents(&state.within(&range), range, Purpose::Upkeep)
}

fn read_extent(storage: &Storage, extent: &Extent) -> Result<Bytes> {
    storage.read_extents(std::slice::from_ref(extent), extent.start..extent.end(), Purpose::Upkeep)
}

/// One raw piece with the bytes of `extents`, end to end.
fn pack(storage: &Storage, extents: &[Extent]) -> Result<Arc<Piece>> {
    let parts =
        extents.iter().map(|extent| read_extent(storage, extent)).collect::<Result<Vec<_>>>()?;
    storage.put_raw(joined(parts))
}
