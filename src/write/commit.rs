//! Making a draft the file's next version.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;

use super::draft::Draft;
use super::file::File;
use super::open::State;
use crate::catalog::{Commit, ExtentRow, map_sum, nanos};
use crate::storage::{Content, Extent, Source};
use crate::text::{Shape, TextSettings};
use crate::{Result, codec};

fn row(extent: &Extent) -> ExtentRow {
    let Source::Piece(piece, skip) = &extent.source else {
        unreachable!("a commit follows a spill")
    };
    ExtentRow { start: extent.start, len: extent.len, piece: piece.id, skip: *skip }
}

impl File {
    /// Commits a draft whose bytes are all stored.
    pub(super) fn commit_draft(&self, state: &mut State) -> Result<()> {
        self.settle_doubt(state)?;
        let draft = state.draft.as_mut().expect("there is a draft");
        let (size, extents) = (draft.size, draft.extents().cloned().collect());
        let next = Content {
            edition: state.base.edition + 1,
            size,
            ..next_version(&state.base, extents, None)
        };
        let unsealed = next
            .extents
            .iter()
            .filter(|extent| extent.whole_block().is_none())
            .map(|extent| extent.len)
            .sum();
        let attempt =
            self.writer.storage.catalog.is_shared().then(|| (next.version, next.extents.clone()));
        let result = self.commit(state, next, size > 0);
        state.doubted =
            attempt.filter(|_| result.as_ref().is_err_and(|error| error.errno() == libc::EIO));
        if result.as_ref().is_err_and(|error| error.errno() == libc::ESTALE) {
            // The lease was lost. The draft can never be committed, and no handle may build on it.
            self.open.lost_drafts.fetch_add(1, Ordering::Relaxed);
            state.edited(&(0..u64::MAX));
            state.stream = Default::default();
        } else {
            result.clone()?;
        }
        state.draft = None;
        *self.open.pending.lock() = None;
        if size > 0 {
            self.writer.schedule.add(self.ino(), unsealed);
        }
        result
    }

    /// If the last commit went through unseen, builds on it instead of taking it for another node's.
    fn settle_doubt(&self, state: &mut State) -> Result<()> {
        let Some((version, extents)) = &state.doubted else { return Ok(()) };
        let latest = self.writer.storage.snapshot(self.ino())?;
        // New pieces are this mount's own, so no other node can have made the same map.
        let is_own = latest.version == *version
            && extents.iter().filter_map(Extent::piece).any(|piece| piece.new_rows().is_some())
            && latest.extents.iter().map(row).eq(extents.iter().map(row));
        if is_own {
            extents.iter().filter_map(Extent::piece).for_each(|piece| piece.mark_committed(true));
            state.base = latest;
            state.draft.iter_mut().for_each(|draft| draft.rewrites = true);
        }
        state.doubted = None;
        Ok(())
    }

    /// Puts sealed `extents` in place of the same bytes, as far as those are unedited since `ticket`.
    /// With `shape`, that was the last of the sealer's work on the edition that it names.
    pub(super) fn commit_sealed(
        &self,
        ticket: u64,
        mut extents: Vec<Extent>,
        shape: Option<(u64, Arc<(TextSettings, Shape)>)>,
    ) -> Result<()> {
        let mut state = self.open.state.lock();
        extents.retain(|extent| state.is_unedited(ticket, extent));
        if let Some(draft) = &mut state.draft {
            // The writer's own commit will carry them.
            extents.into_iter().for_each(|extent| draft.replace(extent));
            return Ok(());
        }
        let shape =
            shape.filter(|(edition, _)| *edition == state.base.edition).map(|(_, shape)| shape);
        let mut draft = Draft::new(&state.base);
        extents.into_iter().for_each(|extent| draft.replace(extent));
        let unsealed = shape.is_none();
        let next = next_version(&state.base, draft.extents().cloned().collect(), shape);
        self.commit(&mut state, next, unsealed)
    }

    fn commit(&self, state: &mut State, next: Content, unsealed: bool) -> Result<()> {
        let (storage, base) = (&self.writer.storage, &state.base);
        let (old, new): (Vec<_>, Vec<_>) =
            (base.extents.iter().map(row).collect(), next.extents.iter().map(row).collect());
        let same_front = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
        let same_back = old[same_front..]
            .iter()
            .rev()
            .zip(new[same_front..].iter().rev())
            .take_while(|(old, new)| old == new)
            .count();
        let (gone, added) =
            (&old[same_front..old.len() - same_back], same_front..new.len() - same_back);

        let mut dead: HashSet<u64> = gone.iter().map(|extent| extent.piece).collect();
        if !dead.is_empty() {
            new.iter().for_each(|extent| _ = dead.remove(&extent.piece));
        }
        let mut seen = HashSet::new();
        let pieces: Vec<_> = next.extents[added.clone()]
            .iter()
            .filter_map(Extent::piece)
            .filter(|piece| seen.insert(piece.id))
            .collect();
        let (new_pieces, new_replicas): (Vec<_>, Vec<_>) =
            pieces.iter().filter_map(|piece| piece.new_rows()).unzip();
        let (pending, shape) =
            (*self.open.pending.lock(), next.shape.lock().as_deref().map(codec::encode));
        let commit = Commit {
            ino: next.ino,
            version: base.version,
            edition: next.edition,
            size: next.size,
            map_sum: map_sum(next.size, &new),
            mtime: pending.and_then(|pending| pending.mtime).map(nanos),
            ctime: pending.map(|pending| nanos(pending.ctime)),
            shape: shape.as_deref(),
            unsealed,
            keeps_lease: state.leased,
            seals: next.edition == base.edition,
            rewrites: state.draft.as_ref().is_some_and(|draft| draft.rewrites),
            replaced: gone.first().map_or(0, |first| first.start)
                ..gone.last().map_or(0, |last| last.start + 1),
            extents: &new[added],
            new_pieces,
            new_replicas: new_replicas.concat(),
            dead_pieces: dead.into_iter().collect(),
        };
        let result = storage.catalog.commit(&commit);
        // After EIO the commit may have gone through unseen, and its blobs must then not be deleted.
        if result.as_ref().err().is_none_or(|error| error.errno() == libc::EIO) {
            pieces.iter().for_each(|piece| piece.mark_committed(result.is_ok()));
        }
        result?;
        storage.stats.replicas_built.add(commit.new_replicas.len() as u64);
        state.base = storage.publish(next);
        Ok(())
    }
}

/// A version with the same bytes as `base`, in other extents.
fn next_version(
    base: &Content,
    extents: Vec<Extent>,
    shape: Option<Arc<(TextSettings, Shape)>>,
) -> Content {
    Content {
        ino: base.ino,
        version: base.version + 1,
        edition: base.edition,
        size: base.size,
        extents,
        shape: Mutex::new(shape),
    }
}
