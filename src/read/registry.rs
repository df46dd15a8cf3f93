//! What a mount remembers of its views, and for how long.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::plan::Plan;
use super::splits::Slice;
use super::{ViewDir, ViewFile, Views};
use crate::caller::Caller;
use crate::text::TextSettings;

/// The memory that one remembered file is allowed for. They take about a sixteenth of that.
const BYTES_PER_FILE: u64 = 10_000;

/// A pass's plan is kept this long, so that the `open` after a `stat` finds the same version.
const PLAN_LIFE: Duration = Duration::from_secs(5);
const MOST_PLANS: usize = 64;

/// A view that passed its check is not checked again for this long, unless this mount changes
/// something.
const CHECK_LIFE: Duration = Duration::from_secs(1);
const MOST_CHECKS: usize = 1024;

/// All that a view file's bytes depend on, and who is looking.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct FileKey {
    pub view: ViewDir,
    pub ino: u64,
    pub edition: u64,
    pub settings: TextSettings,
    pub uid: u32,
    /// The part of the file, for a split.
    pub slice: Option<Arc<Slice>>,
}

#[derive(Default)]
pub(super) struct Registry {
    last_id: u64,
    ids: HashMap<Arc<FileKey>, u64>,
    files: BTreeMap<u64, Arc<ViewFile>>,
    /// The files that hold the output of a pass.
    computed: Vec<Weak<ViewFile>>,
    plans: VecDeque<(Instant, Arc<Plan>)>,
    checks: HashMap<(ViewDir, u32), (u64, Instant)>,
}

impl Registry {
    pub fn find(&self, key: &FileKey) -> Option<Arc<ViewFile>> {
        self.files.get(self.ids.get(key)?).cloned()
    }

    pub fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Enters a file. Only a sound one can be found again by its key.
    pub fn enter(&mut self, file: &Arc<ViewFile>, is_sound: bool, memory: u64) {
        if self.files.len() as u64 >= memory / BYTES_PER_FILE
            && let Some(oldest) =
                self.files.values().find(|file| Arc::strong_count(file) == 1).cloned()
        {
            self.remove(&oldest);
        }
        self.files.insert(file.id(), file.clone());
        if is_sound {
            self.ids.insert(file.key.clone(), file.id());
        }
    }

    /// Stops finding a file by its key. Those who have it open go on.
    pub fn disown(&mut self, file: &ViewFile) {
        if self.ids.get(&file.key) == Some(&file.id()) {
            self.ids.remove(&file.key);
        }
    }

    fn remove(&mut self, file: &ViewFile) {
        self.disown(file);
        self.files.remove(&file.id());
    }

    /// Watches a file that has got an output.
    pub fn watch(&mut self, file: &Arc<ViewFile>) {
        self.computed.push(Arc::downgrade(file));
    }

    pub fn keep_plan(&mut self, plan: Arc<Plan>) {
        if self.plans.len() == MOST_PLANS {
            self.plans.pop_front();
        }
        self.plans.push_back((Instant::now(), plan));
    }
}

impl Views {
    /// The view file with this id, unless it has been forgotten.
    pub fn by_id(&self, id: u64) -> Option<Arc<ViewFile>> {
        self.registry.lock().files.get(&id).cloned()
    }

    pub(super) fn was_checked(&self, view: &ViewDir, caller: &Caller, changes: u64) -> bool {
        let registry = self.registry.lock();
        registry
            .checks
            .get(&(view.clone(), caller.uid))
            .is_some_and(|&(then, at)| then == changes && at.elapsed() < CHECK_LIFE)
    }

    pub(super) fn set_checked(&self, view: &ViewDir, caller: &Caller, changes: u64) {
        let checks = &mut self.registry.lock().checks;
        if checks.len() == MOST_CHECKS {
            checks.clear();
        }
        checks.insert((view.clone(), caller.uid), (changes, Instant::now()));
    }

    /// Lets go of the outputs and plans whose time is up, or of `all`, which ends their jobs.
    pub fn expire(&self, all: bool) {
        let mut registry = self.registry.lock();
        registry.plans.retain(|(made, _)| !all && made.elapsed() < PLAN_LIFE);
        let mut computed = std::mem::take(&mut registry.computed);
        drop(registry);
        computed.retain(|file| file.upgrade().is_some_and(|file| !file.expire(all)));
        self.registry.lock().computed.append(&mut computed);
    }
}
