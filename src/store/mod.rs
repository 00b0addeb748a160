//! Durable commits of opaque records, in sled.
//!
//! ```text
//! head                       which checkpoint counts, and the last acknowledged commit
//! checkpoint-000000000040/   everything up to commit 40
//! journal-000000000041/      commits 41 to 56
//! journal-000000000057/      commits from 57 on
//! ```
//!
//! Each folder is a small sled database (a [`volume`]) that one process writes once. A single
//! long-lived database would not do: sled stops for good after one failed write, gives space back
//! reluctantly, and would queue commits behind a checkpoint's writes.

mod error;
mod head;
mod recovery;
#[cfg(test)]
mod tests;
mod volume;

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use self::error::Error;
use self::error::Fault;
use self::head::Head;
use self::recovery::Contents;
pub use self::recovery::is_blank;
use self::volume::{Name, Writer};
use crate::private_files;

/// A journal is closed at this size, which also bounds what sled keeps in memory.
const JOURNAL_BYTES: u64 = 1024 * 1024;
/// Each journal adds some milliseconds to a start.
const MAX_JOURNALS: usize = 16;
/// What sled and a replay spend on a commit beyond its records, counted as bytes.
const COMMIT_OVERHEAD: u64 = 128;

/// The one writer of a store.
pub struct Store {
    shared: Arc<Shared>,
    journal: Option<Journal>,
    /// What was committed since a checkpoint was last begun.
    backlog: Backlog,
    /// What `open` read in order to check it, until the first replay or commit.
    recovered: Mutex<Option<Contents>>,
}

/// A compaction in progress. It may be fed on another thread while commits go on.
///
/// Dropping it unfinished leaves the store as it was.
pub struct Checkpoint {
    shared: Arc<Shared>,
    /// The commit it stands for; `None` once it has nothing (more) to do.
    commit: Option<u64>,
    writer: Option<Writer>,
    bytes: u64,
    failed: bool,
}

/// The records of a store that no agent is using, read without writing to it.
pub struct Snapshot(Contents);

impl Store {
    /// Opens the store in `dir`, checking all of it, or creates it if `dir` is absent or empty.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        private_files::create_dir(dir).map_err(|error| Fault::Io(error).at(dir))?;
        let lock = lock(dir)?;
        Self::recover(dir, lock).map_err(|fault| fault.at(dir))
    }

    /// Reads the store in `dir`, which must exist.
    pub fn read(dir: &Path) -> Result<Snapshot, Error> {
        let _lock = lock(dir)?;
        let contents = recovery::recover(dir).map_err(|fault| fault.at(dir))?;
        contents.map(Snapshot).ok_or_else(|| Error::Missing(dir.to_owned()))
    }

    /// Hands over the records of the checkpoint and then of each later commit, in order.
    ///
    /// # Panics
    ///
    /// Unless it is called once, before the first commit: the store keeps no copy afterwards.
    pub fn replay<E>(&self, each: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let contents = unpoisoned(&self.recovered).take();
        Snapshot(contents.expect("a store is replayed once, after it is opened")).replay(each)?;
        release_memory();
        Ok(())
    }

    /// Stores all of `records` durably, or none of them ever.
    pub fn commit(&mut self, records: &[Vec<u8>]) -> Result<(), Error> {
        *unpoisoned(&self.recovered) = None;
        let last = self.shared.state().head.last;
        self.append(last + 1, records).map_err(|error| {
            self.journal = None;
            if let Err(error) = self.void_after(last) {
                tracing::error!(%error, "cannot mark a failed commit as void in the store");
            }
            self.shared.error(error)
        })
    }

    /// Whether a checkpoint is due and none is in progress.
    pub fn wants_checkpoint(&self) -> bool {
        let state = self.shared.state();
        !state.compacting
            && (self.backlog.journals > MAX_JOURNALS
                || self.backlog.bytes > state.checkpoint_bytes.max(JOURNAL_BYTES))
    }

    /// Begins a checkpoint, to be fed the records that stand for all commits so far.
    ///
    /// If another is in progress, or nothing was committed since the last, it discards them.
    pub fn begin_checkpoint(&mut self) -> Checkpoint {
        let mut state = self.shared.state();
        let is_needed = !state.compacting && state.head.last > state.head.checkpoint;
        let commit = is_needed.then_some(state.head.last);
        state.compacting |= is_needed;
        drop(state);
        if is_needed {
            self.journal = None;
            // Should it fail, the next attempt waits for as much new data again.
            self.backlog = Backlog::default();
        }
        let shared = Arc::clone(&self.shared);
        Checkpoint { shared, commit, writer: None, bytes: 0, failed: false }
    }

    fn recover(dir: &Path, lock: File) -> Result<Self, Fault> {
        let head_path = dir.join(head::FILE_NAME);
        let contents = match recovery::recover(dir)? {
            Some(contents) => contents,
            None => {
                private_files::replace(&head_path, &Head::EMPTY.encode())?;
                Contents { head: Head::EMPTY, volumes: Vec::new() }
            }
        };

        let mut state = State { head: contents.head, checkpoint_bytes: 0, compacting: false };
        let mut backlog = Backlog::default();
        for (name, commits) in &contents.volumes {
            let bytes: u64 = commits.iter().map(|commit| cost(commit.records())).sum();
            match name {
                Name::Checkpoint(_) => state.checkpoint_bytes = bytes,
                Name::Journal(_) => backlog.add(1, bytes),
            }
        }
        // A commit that a crash kept from being acknowledged is about to be seen, so it must stay.
        if let Some(&(name, _)) = contents.volumes.last() {
            volume::sync(dir, name)?;
        }
        let shared = Shared {
            dir: dir.to_owned(),
            head_file: File::options().write(true).open(head_path)?,
            state: Mutex::new(state),
            _lock: lock,
        };
        shared.update_head(|_| ())?;
        shared.head_file.sync_data()?;
        shared.remove_volumes(|name| contents.volumes.iter().all(|(kept, _)| *kept != name))?;
        remove_drafts(dir)?;
        let recovered = Mutex::new(Some(contents));
        Ok(Self { shared: Arc::new(shared), journal: None, backlog, recovered })
    }

    fn append(&mut self, commit: u64, records: &[Vec<u8>]) -> io::Result<()> {
        let bytes = cost(records.iter().map(Vec::as_slice));
        let current = self.journal.take().filter(|journal| journal.bytes + bytes <= JOURNAL_BYTES);
        let is_first = current.is_none();
        let mut journal = match current {
            Some(journal) => journal,
            None => Journal {
                writer: Writer::create(&self.shared.dir, Name::Journal(commit))?,
                bytes: 0,
            },
        };
        records.iter().try_for_each(|record| journal.writer.push(record))?;
        journal.writer.commit()?;
        if journal.writer.is_deleted()? || self.shared.head_file.metadata()?.nlink() == 0 {
            return Err(io::Error::other("its files were deleted; export, restart and import"));
        }
        self.shared.update_head(|head| (head.last, head.sealed) = (commit, false))?;
        if is_first {
            // From here on the head may lag, but it must not stay sealed.
            self.shared.head_file.sync_data()?;
        }
        self.backlog.add(is_first.into(), bytes);
        journal.bytes += bytes;
        self.journal = (journal.bytes < JOURNAL_BYTES).then_some(journal);
        Ok(())
    }

    /// A failed commit may have reached the disk whole. This keeps it from ever counting.
    fn void_after(&self, last: u64) -> io::Result<()> {
        self.shared.update_head(|head| (head.last, head.sealed) = (last, true))?;
        self.shared.head_file.sync_data()?;
        volume::remove(&self.shared.dir, Name::Journal(last + 1))
    }
}

impl Checkpoint {
    /// Adds a record. After an error the checkpoint cannot be finished.
    pub fn push(&mut self, record: &[u8]) -> Result<(), Error> {
        self.bytes += record.len() as u64;
        self.write(|writer| writer.push(record))
    }

    /// Makes the checkpoint count, and removes what it replaces.
    pub fn finish(mut self) -> Result<(), Error> {
        self.write(Writer::commit)?;
        self.writer = None;
        // Whatever happens next, the head may name this checkpoint, so `drop` must keep it.
        let Some(commit) = self.commit.take() else { return Ok(()) };
        let result = self.shared.switch_to(commit);
        release_memory();
        let mut state = self.shared.state();
        (state.compacting, state.checkpoint_bytes) = (false, self.bytes);
        result.map_err(|error| self.shared.error(error))
    }

    fn write(&mut self, step: impl FnOnce(&mut Writer) -> io::Result<()>) -> Result<(), Error> {
        let Some(commit) = self.commit else { return Ok(()) };
        let writer = match self.writer.take() {
            _ if self.failed => Err(io::Error::other("a record of the checkpoint was not written")),
            Some(writer) => Ok(writer),
            None => Writer::create(&self.shared.dir, Name::Checkpoint(commit)),
        };
        let result = writer.and_then(|writer| step(self.writer.insert(writer)));
        self.failed = result.is_err();
        result.map_err(|error| self.shared.error(error))
    }
}

impl Drop for Checkpoint {
    fn drop(&mut self) {
        let Some(commit) = self.commit else { return };
        self.writer = None;
        if let Err(error) = volume::remove(&self.shared.dir, Name::Checkpoint(commit)) {
            tracing::warn!(%error, "cannot remove an unfinished checkpoint");
        }
        self.shared.state().compacting = false;
    }
}

impl Snapshot {
    /// Hands over the records of the checkpoint and then of each later commit, in order.
    pub fn replay<E>(self, mut each: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let mut commits = self.0.volumes.into_iter().flat_map(|(_, commits)| commits);
        commits.try_for_each(|commit| commit.records().try_for_each(&mut each))
    }
}

struct Journal {
    writer: Writer,
    bytes: u64,
}

#[derive(Default)]
struct Backlog {
    journals: usize,
    bytes: u64,
}

impl Backlog {
    fn add(&mut self, journals: usize, bytes: u64) {
        self.journals += journals;
        self.bytes += bytes;
    }
}

/// What the writer shares with a checkpoint.
struct Shared {
    dir: PathBuf,
    head_file: File,
    /// Never held across a sync.
    state: Mutex<State>,
    _lock: File,
}

struct State {
    head: Head,
    checkpoint_bytes: u64,
    compacting: bool,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        unpoisoned(&self.state)
    }

    fn update_head(&self, change: impl FnOnce(&mut Head)) -> io::Result<()> {
        let mut state = self.state();
        change(&mut state.head);
        self.head_file.write_all_at(&state.head.encode(), 0)
    }

    fn switch_to(&self, checkpoint: u64) -> io::Result<()> {
        self.update_head(|head| head.checkpoint = checkpoint)?;
        self.head_file.sync_data()?;
        self.remove_volumes(|name| {
            name != Name::Checkpoint(checkpoint) && name.first_commit() <= checkpoint
        })
    }

    fn remove_volumes(&self, is_obsolete: impl Fn(Name) -> bool) -> io::Result<()> {
        let entries = recovery::entries(&self.dir)?;
        let names = entries.iter().filter_map(|entry| Name::parse(entry));
        names.filter(|&name| is_obsolete(name)).try_for_each(|name| volume::remove(&self.dir, name))
    }

    fn error(&self, error: io::Error) -> Error {
        Fault::Io(error).at(&self.dir)
    }
}

/// Keeps other processes out of the store for as long as the result lives.
fn lock(dir: &Path) -> Result<File, Error> {
    let folder = File::open(dir).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => Error::Missing(dir.to_owned()),
        _ => Fault::Io(error).at(dir),
    })?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(Error::InUse(dir.to_owned())),
        Err(TryLockError::Error(error)) => Err(Fault::Io(error).at(dir)),
    }
}

/// Removes the temporary files and folders of a process that was killed.
fn remove_drafts(dir: &Path) -> io::Result<()> {
    for name in recovery::entries(dir)? {
        if name.starts_with(private_files::DRAFT_PREFIX) {
            let path = dir.join(name);
            fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path))?;
        }
    }
    Ok(())
}

/// What sled held while it went through a large volume lies scattered over the heap, where glibc
/// would keep it for good.
fn release_memory() {
    // SAFETY: malloc_trim has no preconditions; it only gives free pages back to the kernel.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}

fn cost<'a>(records: impl Iterator<Item = &'a [u8]>) -> u64 {
    COMMIT_OVERHEAD + records.map(|record| record.len() as u64).sum::<u64>()
}

/// Everything behind these locks is valid after each statement.
fn unpoisoned<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
