//! How far the tables below a path are indexed.

use std::collections::{BTreeMap, HashMap};

use super::Volume;
use crate::Result;
use crate::caller::Caller;
use crate::catalog::Attr;
use crate::report::{ColumnStatus, DatasetStatus, Status};
use crate::storage::ReplicaInfo;
use crate::text::Shape;

type Dataset = (DatasetStatus, BTreeMap<String, ColumnStatus>);

impl Volume {
    /// The datasets at or below a path, as far as the caller can read them.
    pub fn status(&self, path: &[u8], caller: &Caller) -> Result<Status> {
        let place = self.resolve(path, caller)?;
        self.indexer.save()?;
        let mut datasets: BTreeMap<u64, Dataset> = BTreeMap::new();
        self.each_file(&place, caller, |dir, _, file| self.add_file(&mut datasets, dir, file))?;
        let (index_budget, index_bytes) = self.indexer.budget()?;
        let mut status = Status {
            datasets: Vec::new(),
            index_budget,
            index_bytes,
            queued: self.indexer.queued(),
        };
        for (dir, (mut dataset, mut columns)) in datasets {
            // Jobs are counted at the directory that the view is of, which may be further up.
            for above in self.storage.catalog.ancestry(dir)? {
                for (label, time) in self.indexer.last_used(above.attr.ino)? {
                    columns
                        .entry(label)
                        .and_modify(|column| column.last_used = column.last_used.max(Some(time)));
                }
            }
            let is_used =
                |column: &ColumnStatus| column.blocks_indexed > 0 || column.last_used.is_some();
            dataset.columns = columns
                .into_iter()
                .map(|(column, status)| ColumnStatus { column, ..status })
                .filter(is_used)
                .collect();
            dataset.path = self.storage.catalog.path_in(dir, place.name.as_deref());
            status.datasets.push(dataset);
        }
        status.datasets.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(status)
    }

    /// Adds a file if it is a table, with every column that it has, indexed or not.
    fn add_file(&self, datasets: &mut BTreeMap<u64, Dataset>, dir: u64, file: &Attr) -> Result<()> {
        let content = self.storage.snapshot(file.ino)?;
        let Ok(shape) = self.storage.shape(&content, &self.views.settings(dir, file)?.text) else {
            return Ok(());
        };
        let Shape::Table(layout) = &shape.1 else { return Ok(()) };
        let (dataset, columns) = datasets.entry(dir).or_default();
        dataset.files += 1;
        dataset.text_bytes += content.size;
        for piece in content.pieces() {
            dataset.stored_bytes += piece.blob().stored();
        }
        let mut labels = layout.names().to_vec();
        labels.extend((1..=layout.width()).map(|position| position.to_string()));
        for block in content.blocks().map(|piece| piece.summary()) {
            dataset.blocks += 1;
            dataset.rows += u64::from(block.rows - block.blanks);
            labels.extend(block.names(&[]).into_iter().filter(|name| !name.is_empty()));
        }
        labels.into_iter().for_each(|label| _ = columns.entry(label).or_default());
        // A column that paths have given by name and by position goes by its name.
        let mut replicas = self.storage.catalog.replicas_of_file(file.ino)?;
        replicas.sort_by_key(|replica| replica.label.parse::<u32>().is_ok());
        let (blocks, mut called) = (
            content.blocks().map(|piece| (piece.id, piece.summary())).collect::<HashMap<_, _>>(),
            HashMap::new(),
        );
        for replica in replicas {
            let Some(block) = blocks.get(&replica.piece) else { continue };
            let label = called
                .entry(&block.columns[replica.column as usize].0)
                .or_insert_with(|| replica.label.clone());
            let column = columns.entry(label.clone()).or_default();
            column.blocks_indexed += 1;
            column.blocks_partial += u64::from(ReplicaInfo::of(&replica)?.partial.is_some());
            column.blocks_pinned += u64::from(replica.pinned);
            column.bytes += replica.blob.stored();
            column.uses += replica.uses;
        }
        Ok(())
    }
}
