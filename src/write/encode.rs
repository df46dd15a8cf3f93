//! From whole records to a stored block, with its upload-time indexes.

use std::sync::Arc;

use crate::block::Parsed;
use crate::indexer::{self, Key};
use crate::journal::OPERATOR;
use crate::memory::Charge;
use crate::settings::Settings;
use crate::storage::{Loose, Piece, Schema, Storage};
use crate::text::{Field, Layout};
use crate::{Error, Result, threads};

/// How the blocks of one file are made.
pub(super) struct Recipe {
    pub ino: u64,
    pub layout: Layout,
    pub settings: Settings,
    /// The fields that get a column however sparse they are.
    pub wanted: Vec<Field>,
}

impl Recipe {
    /// `scratch` is the memory to encode in. Most of it goes back before the wait for the disk.
    pub fn store(
        &self,
        storage: &Storage,
        loose: Loose,
        mut scratch: Charge,
    ) -> Result<Arc<Piece>> {
        let parsed = Parsed::new(&loose.text, &self.layout.syntax, &self.wanted);
        let summary = parsed.summary.clone();
        let columns = &self.settings.index_on_write;
        let schema =
            Schema::new(&self.layout, &self.settings.text, columns.iter()).with_blocks([&summary]);
        let names = summary.names(schema.header());
        let mut fields: Vec<_> =
            columns.iter().filter_map(|column| schema.find(column).ok().flatten()).collect();
        fields.sort();
        fields.dedup();
        let keys = fields.iter().filter_map(|field| {
            Some(Key {
                column: summary.column(field)?,
                label: schema.label(field),
                reading: schema.reading(field),
            })
        });
        let replicas: Vec<_> =
            keys.map(|key| indexer::on_write(storage, &parsed, key, &names)).collect();
        let body = parsed.write(&names)?;
        if let Err(error) = threads::guarded(|| storage.open_new_block(&body, &summary)) {
            storage.journal.note(OPERATOR, Error::internal(error.about("some text stays raw")));
            return storage.put_raw(loose.text);
        }
        if replicas.is_empty() {
            scratch.give_back(
                Parsed::scratch_for(loose.text.len() as u64).saturating_sub(body.data.len() as u64),
            );
        }
        let piece =
            storage.put_piece(loose.text.len() as u64, body, Some((summary, loose.border)))?;
        storage.stats.blocks_encoded.add(1);
        for replica in replicas {
            // An index is disposable, so its failure does not fail the write.
            match replica.and_then(|store| store(self.ino, piece.id)) {
                Ok(replica) => piece.add_replica(replica),
                Err(error) => {
                    storage.journal.note(OPERATOR, error.about("cannot build an index on write"))
                }
            }
        }
        Ok(piece)
    }
}
