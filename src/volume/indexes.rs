//! Building or dropping a whole index on request.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Volume;
use crate::caller::Caller;
use crate::catalog::{Attr, Replica};
use crate::indexer::{Claim, Key, Offer};
use crate::query::Column;
use crate::query::no_such_column;
use crate::read::Table;
use crate::report::Progress;
use crate::storage::{Piece, ReplicaInfo};
use crate::{Error, Result, threads};

/// How many files' blocks are planned before they are built, so that small files share the cores.
const FILES_AT_ONCE: usize = 64;

/// The blocks of one file that have the column.
struct Work {
    dir: u64,
    table: Table,
    header: Arc<[String]>,
    blocks: Vec<(Arc<Piece>, Key, Option<Replica>)>,
}

impl Volume {
    /// Builds the index on `column` for the tables at or below a path, or drops it. `report` is
    /// told of each step, and stops the work by failing.
    pub fn index(
        &self,
        path: &[u8],
        column: &str,
        drop: bool,
        caller: &Caller,
        report: &(dyn Fn(Progress) -> Result<()> + Sync),
    ) -> Result<Progress> {
        self.storage.check_writable()?;
        let (place, column) = (self.resolve(path, caller)?, Column::named(column));
        let (mut files, mut names, mut total) = (Vec::new(), Vec::new(), 0);
        self.each_file(&place, caller, |dir, name, file| {
            let path = || self.storage.catalog.path_in(dir, Some(name));
            match self.index_work(dir, file, &column).map_err(|error| error.about(path()))? {
                Ok(_) if !caller.owns(file) => {
                    let path = path();
                    return Err(Error::new(
                        libc::EPERM,
                        format!("only the owner of {path} can build or drop its indexes"),
                    ));
                }
                Ok(work) => {
                    total += work
                        .blocks
                        .iter()
                        .filter(|(_, _, replica)| !drop || replica.is_some())
                        .count() as u64;
                    files.push((dir, file.clone()));
                }
                Err(own) if names.is_empty() => names = own,
                Err(_) => {}
            }
            Ok(())
        })?;
        if files.is_empty() {
            return Err(Error::invalid(no_such_column(&column, &names)));
        }
        let (progress, claim) = (Mutex::new(Progress { done: 0, total }), self.indexer.demand());
        report(*progress.lock())?;
        for files in files.chunks(FILES_AT_ONCE) {
            let works = files.iter().filter_map(|(dir, file)| {
                self.index_work(*dir, file, &column).map(Result::ok).transpose()
            });
            let works = works.collect::<Result<Vec<_>>>()?;
            let blocks: Vec<_> = works
                .iter()
                .flat_map(|work| work.blocks.iter().map(move |block| (work, block)))
                .collect();
            threads::map(&blocks, threads::cores(), |&(work, (piece, key, replica))| {
                let steps = if drop {
                    self.storage.catalog.drop_replicas(replica.as_slice())?
                } else {
                    self.build(work, piece, key, replica, claim)?
                };
                let mut progress = progress.lock();
                progress.done += steps;
                report(*progress)
            })?;
        }
        Ok(progress.into_inner())
    }

    /// What there is to index in a file, or if it lacks the column, the names that it has.
    fn index_work(
        &self,
        dir: u64,
        file: &Attr,
        column: &Column,
    ) -> Result<Result<Work, Vec<String>>> {
        let Ok(mut table) = self.views.table(file.ino, self.views.settings(dir, file)?)? else {
            return Ok(Err(Vec::new()));
        };
        let field = match self.views.find_fields(&mut table, &[column])? {
            Ok(mut fields) => fields.remove(0),
            Err((_, names)) => return Ok(Err(names)),
        };
        self.views.load_units(&mut table, vec![field.clone()])?;
        let schema = table.schema(&[column]);
        let (label, reading, replicas) = (
            schema.label(&field),
            schema.reading(&field),
            self.storage.catalog.replicas_of_file(file.ino)?,
        );
        let block = |piece: &Arc<Piece>| {
            let column = piece.summary().column(&field)?;
            let replica = replicas.binary_search_by_key(&(piece.id, column), |replica| {
                (replica.piece, replica.column)
            });
            Some((
                piece.clone(),
                Key { column, label: label.clone(), reading },
                replica.ok().map(|at| replicas[at].clone()),
            ))
        };
        let (blocks, header) = (
            table.units.iter().filter_map(|unit| block(unit.piece()?)).collect(),
            schema.header().into(),
        );
        Ok(Ok(Work { dir, table, header, blocks }))
    }

    /// Gives a block a complete replica, and counts it.
    fn build(
        &self,
        work: &Work,
        piece: &Arc<Piece>,
        key: &Key,
        old: &Option<Replica>,
        claim: Claim,
    ) -> Result<u64> {
        let profile = &piece.summary().columns[key.column as usize].1;
        if old.as_ref().and_then(|old| ReplicaInfo::of(old).ok()).is_some_and(|info| {
            info.partial.is_none() && info.reading.sorts_like(key.reading, profile)
        }) {
            return Ok(1);
        }
        let offer = Offer {
            dir: work.dir,
            ino: work.table.content.ino,
            piece: piece.clone(),
            _pin: work.table.content.pin.clone(),
            key: key.clone(),
            partial: None,
            header: work.header.clone(),
            claim,
            old: old.clone(),
            held: None,
        };
        match self.indexer.index_now(offer)? {
            None => Ok(1),
            Some(setback) => Err(Error::new(
                libc::ENOSPC,
                format!("the index stays incomplete: {}", setback.words()),
            )),
        }
    }
}
