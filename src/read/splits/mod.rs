//! HailSplitting and LIAH Scheduling: a view cut into files for parallel tasks, each with the node
//! that should read it.
//!
//! A split's name says all that there is to know about it, so a schedule is kept nowhere, and
//! making one writes nothing. It also says which blocks the task may offer to the indexer, which is
//! how one offer rate holds over many nodes.

mod chores;
mod file;
mod hosts;
mod name;
mod placement;
mod survey;

pub use file::{SplitFile, SplitReader};
pub(super) use name::{PREFIX, Slice};

use self::chores::Work;
use self::hosts::Hosts;
use super::{ViewDir, Views};
use crate::Result;
use crate::caller::Caller;
use crate::catalog::Attr;
use crate::report::Split;

impl Views {
    /// The schedule of a view's directory, or of one file in it.
    pub fn splits(
        &self,
        view: &ViewDir,
        file: Option<(&[u8], &Attr)>,
        caller: &Caller,
    ) -> Result<Vec<Split>> {
        let hosts = Hosts::new(self.storage.catalog.live_nodes()?, &self.storage.node);
        let Work { files, mut chores } = self.survey(view, file, caller, &hosts)?;
        if files.is_empty() {
            self.check(view, caller)?;
        }
        let forecast = self.indexer.forecast(view.root, hosts.len())?;
        placement::choose_offers(&mut chores, &files, |label, load, settings| {
            forecast.allowance(label, load, settings)
        });
        placement::place(&mut chores, hosts.len());
        let splits = placement::group(&chores, &files, forecast.job).into_iter();
        let report = |group: placement::Group| Split {
            path: format!("{}/{}", files[group.first_file].folder, group.name),
            hosts: vec![hosts.name(group.host).to_owned()],
            indexed: group.indexed,
            blocks: group.blocks,
            offers: group.offers,
            work: group.work,
        };
        Ok(splits.map(report).collect())
    }
}
