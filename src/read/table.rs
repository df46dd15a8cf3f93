//! A file as a list of blocks, whether or not they have been sealed.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Views;
use crate::block::{Block, Parsed, Summary};
use crate::memory::Charge;
use crate::settings::Settings;
use crate::storage::{Piece, Purpose, Schema, Segment, Segments, Snapshot, Storage, with_scratch};
use crate::text::{Field, Layout, Shape};
use crate::{Error, Result};

/// One version of a file that is a table.
pub(crate) struct Table {
    pub content: Snapshot,
    pub settings: Arc<Settings>,
    pub layout: Layout,
    /// Empty until [`Views::load_units`].
    pub units: Vec<Unit>,
    /// The fields that must have a column in every unit in which they occur.
    wanted: Vec<Field>,
    /// The last loose block that was made again, so that its stripes do not each make it anew.
    last_made: Mutex<Option<(Range<u64>, Kept)>>,
}

/// A block in memory.
type Kept = (Arc<Block>, Charge);

/// A run of rows that one block reader serves.
pub(crate) struct Unit {
    pub range: Range<u64>,
    pub rows: Rows,
}

pub(crate) enum Rows {
    Stored(Arc<Piece>),
    /// Text that is encoded in memory. The block is kept if there is room, and else made again.
    Loose(Box<Summary>, Option<Kept>),
}

impl Unit {
    pub fn summary(&self) -> &Summary {
        match &self.rows {
            Rows::Stored(piece) => piece.summary(),
            Rows::Loose(summary, _) => summary,
        }
    }

    pub fn piece(&self) -> Option<&Arc<Piece>> {
        if let Rows::Stored(piece) = &self.rows { Some(piece) } else { None }
    }

    pub fn len(&self) -> u64 {
        self.range.end - self.range.start
    }
}

impl Views {
    /// The latest version of a file as a table, or else what it is.
    pub fn table(&self, ino: u64, settings: Arc<Settings>) -> Result<Result<Table, Shape>> {
        self.table_of(self.storage.snapshot(ino)?, settings)
    }

    pub(super) fn table_of(
        &self,
        content: Snapshot,
        settings: Arc<Settings>,
    ) -> Result<Result<Table, Shape>> {
        Ok(match &self.storage.shape(&content, &settings.text)?.1 {
            Shape::Table(layout) => Ok(Table {
                content,
                layout: layout.clone(),
                settings,
                units: Vec::new(),
                wanted: Vec::new(),
                last_made: Mutex::default(),
            }),
            other => Err(other.clone()),
        })
    }

    /// Finds a table's blocks. Loose text is sealed first where that can be done, since a view has
    /// to encode it either way.
    pub fn load_units(&self, table: &mut Table, wanted: Vec<Field>) -> Result<()> {
        let mut segments =
            Segments::new(&self.storage, &table.content, &table.layout, &table.settings);
        let mut lacks_column = false;
        while let Some(piece) = segments.next_stored()? {
            lacks_column |= wanted.iter().any(|field| piece.summary().lacks(field) == Some(true));
        }
        if segments.left() > 0 || lacks_column {
            self.writer.seal_now(table.content.ino, &wanted);
            let sealed = self.storage.snapshot(table.content.ino)?;
            if sealed.edition == table.content.edition {
                table.content = sealed;
            }
        }
        table.wanted = wanted;
        let mut segments =
            Segments::new(&self.storage, &table.content, &table.layout, &table.settings);
        let (mut units, mut start) = (Vec::new(), table.layout.body_start);
        while let Some(segment) = segments.next_segment()? {
            let unit = match segment {
                Segment::Stored(piece) if table.has_wanted(piece.summary()) => {
                    Unit { range: start..start + piece.len, rows: Rows::Stored(piece) }
                }
                Segment::Stored(piece) => {
                    table.loose_unit(&self.storage, start..start + piece.len)?
                }
                Segment::Loose(loose, _scratch) => {
                    table.unit_of(&self.storage, loose.range(), &loose.text)?
                }
            };
            if let Some(limit) = &unit.summary().past_limit {
                return Err(Error::invalid(limit));
            }
            start = unit.range.end;
            units.push(unit);
        }
        table.units = units;
        Ok(())
    }
}

impl Table {
    pub fn schema<'a>(&'a self, columns: &[&crate::query::Column]) -> Schema<'a> {
        Schema::new(&self.layout, &self.settings.text, columns.iter().copied())
            .with_blocks(self.units.iter().map(Unit::summary))
    }

    /// Whether a block has a column for each wanted field that may occur in it.
    fn has_wanted(&self, block: &Summary) -> bool {
        self.wanted.iter().all(|field| block.lacks(field) == Some(false))
    }

    /// Whole records that no block holds in the way that is wanted.
    pub fn loose_unit(&self, storage: &Storage, range: Range<u64>) -> Result<Unit> {
        let _scratch = storage.memory.encoding.wait_for(with_scratch(range.end - range.start));
        self.unit_of(storage, range.clone(), &storage.read(&self.content, range, Purpose::Reader)?)
    }

    fn unit_of(&self, storage: &Storage, range: Range<u64>, text: &[u8]) -> Result<Unit> {
        let (summary, block) = self.encode(storage, text)?;
        let kept =
            storage.memory.views.try_take(block.weight() as u64).map(|charge| (block, charge));
        Ok(Unit { range, rows: Rows::Loose(Box::new(summary), kept) })
    }

    fn encode(&self, storage: &Storage, text: &[u8]) -> Result<(Summary, Arc<Block>)> {
        let parsed = Parsed::new(text, &self.layout.syntax, &self.wanted);
        let summary = parsed.summary.clone();
        let block = storage.open_new_block(&parsed.write(&[])?, &summary)?;
        Ok((summary, Arc::new(block)))
    }

    pub fn with_block<T>(
        &self,
        storage: &Storage,
        unit: &Unit,
        purpose: Purpose,
        mut work: impl FnMut(&Arc<Block>) -> Result<T>,
    ) -> Result<T> {
        match &unit.rows {
            Rows::Stored(piece) => storage.with_block(piece, purpose, work),
            Rows::Loose(_, Some((block, _))) => work(block),
            Rows::Loose(_, None) => {
                let mut last = self.last_made.lock();
                let block = match last.take().filter(|(range, ..)| *range == unit.range) {
                    Some((_, (block, _))) => block,
                    None => {
                        let _scratch = storage.memory.encoding.wait_for(with_scratch(unit.len()));
                        self.encode(
                            storage,
                            &storage.read(&self.content, unit.range.clone(), purpose)?,
                        )?
                        .1
                    }
                };
                let charge = storage.memory.views.take(block.weight() as u64);
                *last = Some((unit.range.clone(), (block.clone(), charge)));
                drop(last);
                work(&block)
            }
        }
    }
}
