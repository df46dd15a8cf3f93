//! The commands that look after a store with no mount: `init`, `fsck`, `gc` and `restore`.

use clap::{Args, ValueHint};
use liahfs_engine::{Error, Result, Volume};
use liahfs_mount::Store;

use crate::output::{self, Page, count, size};
use crate::store::{StoreArgs, Use};

/// A store and its blobs on the command line.
#[derive(Args)]
struct Layout {
    /// The store: a directory, or a postgres:// URL
    #[arg(value_hint = ValueHint::DirPath)]
    store: String,
    /// Where the blobs are: a file://, hdfs:// or s3:// URL [default: STORE/blobs]
    #[arg(long, value_name = "URL")]
    blobs: Option<String>,
}

/// Make a volume
///
/// A directory that keeps its own blobs needs no init: the first mount or import makes it.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs init ~/store --blobs file:///big-disk/blobs
  liahfs init postgres://liah@db/volume --blobs hdfs://namenode:8020/liah
  liahfs init postgres://liah@db/volume --blobs s3://bucket/liah")]
pub(crate) struct Init {
    #[command(flatten)]
    layout: Layout,
}

impl Init {
    pub(crate) fn run(self) -> Result<()> {
        let store = Store::new(&self.layout.store)?;
        Volume::init(store.location(), self.layout.blobs.as_deref())?;
        output::say(format_args!("made a volume at {store}"))
    }
}

/// Bring back a lost catalog from its newest backup
///
/// The backups are kept with the blobs. The catalog must be missing or empty, so move a damaged
/// one aside first. Changes made after the backup are lost.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs restore ~/store && liahfs fsck ~/store
  liahfs restore postgres://liah@db/volume --blobs s3://bucket/liah")]
pub(crate) struct Restore {
    #[command(flatten)]
    layout: Layout,
}

impl Restore {
    pub(crate) fn run(self) -> Result<()> {
        let store = Store::new(&self.layout.store)?;
        // Going on would leave an empty catalog at a mistyped path.
        let no_blobs = store.directory().is_some_and(|store| !store.join("blobs").exists());
        if no_blobs && self.layout.blobs.is_none() {
            let cause =
                format!("{store} holds no blobs: check the path, or name them with --blobs");
            return Err(Error::new(libc::ENOENT, cause));
        }
        let restored = Volume::restore(store.location(), self.layout.blobs.as_deref())?;
        let files = count(restored.files, "file");
        output::say(format_args!("restored {files} from {}", restored.backup))
    }
}

/// Verify every checksum, and the catalog
///
/// Exits with 1 if damage remains. A directory store must not be mounted.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs fsck ~/store
  liahfs fsck ~/store --repair")]
pub(crate) struct Fsck {
    #[command(flatten)]
    store: StoreArgs,
    /// Drop damaged replicas, and rebuild damaged blocks from whole ones
    #[arg(long)]
    repair: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Fsck {
    pub(crate) fn run(self) -> Result<()> {
        let purpose = if self.repair { Use::Change } else { Use::Read };
        let check = self.store.with(purpose, |volume| {
            let _spinner = output::spinner("checking");
            volume.fsck(self.repair)
        })?;
        let left = check.problems.iter().filter(|problem| !problem.repaired).count() as u64;
        let mut page = Page::default();
        for problem in &check.problems {
            let state = if problem.repaired { "repaired" } else { "damaged" };
            page.line(format_args!("{state}: {}", problem.what));
        }
        let (files, blobs) = (count(check.files, "file"), count(check.blobs, "blob"));
        let verdict = if left == 0 { "clean" } else { "damaged" };
        page.line(format_args!("{verdict}: checked {files} in {blobs}, {}", size(check.bytes)));
        let printed = if self.json { output::print_json(&check) } else { page.print() };
        let next = match (left, self.repair) {
            (0, _) => return printed,
            (_, false) => "found: `liahfs fsck --repair` mends what it can",
            (_, true) => "cannot be repaired: copy the files in again, or delete them",
        };
        Err(Error::io(format!("{} {next}", count(left, "problem"))))
    }
}

/// Find the blobs that nothing refers to
///
/// A crash can leave some. The space of deleted files comes back without this command.
#[derive(Args)]
#[command(after_help = "\
Examples:
  liahfs gc ~/store
  liahfs gc ~/store --delete")]
pub(crate) struct Gc {
    #[command(flatten)]
    store: StoreArgs,
    /// Delete them, instead of only listing them
    #[arg(long)]
    delete: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Gc {
    pub(crate) fn run(self) -> Result<()> {
        let purpose = if self.delete { Use::Change } else { Use::Read };
        let garbage = self.store.with(purpose, |volume| volume.gc(self.delete))?;
        if self.json {
            return output::print_json(&garbage);
        }
        let mut page = Page::default();
        garbage.blobs.iter().for_each(|blob| page.line(blob));
        let blobs = count(garbage.blobs.len() as u64, "unreferenced blob");
        let fate = match (garbage.blobs.is_empty(), garbage.deleted) {
            (true, _) => "",
            (false, true) => ": deleted",
            (false, false) => ": --delete frees the space",
        };
        page.line(format_args!("{blobs}, {}{fate}", size(garbage.bytes)));
        page.print()
    }
}
