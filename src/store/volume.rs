//! A volume: one sled database that is appended to, then only read, then removed whole.
//!
//! A commit is its records, each after its length (8 bytes, big-endian), cut into chunks:
//!
//! ```text
//! key    | commit (8) | chunk index (4) |
//! value  | bytes ... | is last (1) | CRC-32 of the key and of all before (4) |
//! ```
//!
//! A commit exists once its last chunk does, so it is atomic without sled's costly batches.

use std::fmt;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;

use super::error::Fault;
use crate::private_files;

/// sled writes a leaf of up to 17 values as one item, and puts an item over 128 KiB in a file of
/// its own that it never syncs. With this size no leaf gets there.
const CHUNK_BYTES: usize = 7 * 1024;

/// sled moves leaves, and may overwrite their old place two segments of 512 KiB later, before the
/// new one is durable. Syncing this often keeps a power cut from taking earlier commits along.
const CHUNKS_PER_SYNC: u32 = 8;

/// The files that sled makes for a new database.
const DATA_FILE: &str = "db";
const SETTINGS_FILE: &str = "conf";
const BLOB_FOLDER: &str = "blobs";

/// Names a volume's folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    /// Holds everything up to this commit, as if it were that commit.
    Checkpoint(u64),
    /// Holds this commit and those after it, up to where the next journal starts.
    Journal(u64),
}

impl Name {
    pub fn parse(name: &str) -> Option<Self> {
        let (kind, commit) = name.split_once('-')?;
        let commit = commit.parse().ok()?;
        let parsed = match kind {
            "checkpoint" => Self::Checkpoint(commit),
            "journal" => Self::Journal(commit),
            _ => return None,
        };
        (parsed.to_string() == name).then_some(parsed)
    }

    pub fn first_commit(self) -> u64 {
        let (Self::Checkpoint(commit) | Self::Journal(commit)) = self;
        commit
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Checkpoint(commit) => write!(f, "checkpoint-{commit:012}"),
            Self::Journal(commit) => write!(f, "journal-{commit:012}"),
        }
    }
}

/// Appends commits to a new volume. After an error it must be dropped.
pub struct Writer {
    db: sled::Db,
    /// sled's own flush stops at `sync_file_range`, which a power cut undoes.
    data_file: File,
    holds_commits: bool,
    commit: u64,
    chunk_index: u32,
    chunk: Vec<u8>,
}

impl Writer {
    /// Creates the volume, in place of any unfinished one of that name.
    pub fn create(store: &Path, name: Name) -> io::Result<Self> {
        remove(store, name)?;
        let dir = store.join(name.to_string());
        private_files::create_dir(&dir)?;
        let db = settings(&dir).open()?;
        for entry in [DATA_FILE, SETTINGS_FILE, BLOB_FOLDER] {
            private_files::secure(&dir.join(entry))?;
        }
        private_files::sync(&dir)?;
        Ok(Self {
            db,
            data_file: File::open(dir.join(DATA_FILE))?,
            holds_commits: false,
            commit: name.first_commit(),
            chunk_index: 0,
            chunk: Vec::new(),
        })
    }

    /// Adds a record to the commit in progress.
    pub fn push(&mut self, record: &[u8]) -> io::Result<()> {
        self.write(&(record.len() as u64).to_be_bytes())?;
        self.write(record)
    }

    /// Ends the commit in progress and makes it durable.
    pub fn commit(&mut self) -> io::Result<()> {
        self.insert_chunk(true)?;
        self.sync()?;
        self.holds_commits = true;
        self.commit += 1;
        self.chunk_index = 0;
        Ok(())
    }

    /// Writing to a file goes on succeeding after its name is gone.
    pub fn is_deleted(&self) -> io::Result<bool> {
        Ok(self.data_file.metadata()?.nlink() == 0)
    }

    fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        while let Some((fits, rest)) = bytes.split_at_checked(CHUNK_BYTES - self.chunk.len()) {
            self.chunk.extend_from_slice(fits);
            self.insert_chunk(false)?;
            if self.holds_commits && self.chunk_index.is_multiple_of(CHUNKS_PER_SYNC) {
                self.sync()?;
            }
            bytes = rest;
        }
        self.chunk.extend_from_slice(bytes);
        Ok(())
    }

    fn insert_chunk(&mut self, is_last: bool) -> io::Result<()> {
        let key = key(self.commit, self.chunk_index);
        self.chunk.push(is_last.into());
        self.chunk.extend(checksum(&key, &self.chunk));
        self.db.insert(key, self.chunk.as_slice())?;
        self.chunk.clear();
        self.chunk_index += 1;
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.db.flush()?;
        self.data_file.sync_data()
    }
}

/// The records of one commit.
pub struct Commit(Vec<u8>);

impl Commit {
    pub fn records(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.0.as_slice();
        std::iter::from_fn(move || {
            let (length, tail) = rest.split_first_chunk()?;
            let record;
            (record, rest) = tail.split_at_checked(u64::from_be_bytes(*length).try_into().ok()?)?;
            Some(record)
        })
    }
}

/// Reads a volume's commits in order, up to the first that is not whole. The caller knows how
/// many there must be.
///
/// Opening a database makes sled "repair" it, which would destroy what could still be saved from
/// a damaged one. So sled only gets a copy, in a new folder under `scratch`.
pub fn read(store: &Path, name: Name, scratch: &Path) -> Result<Vec<Commit>, Fault> {
    let copy = tempfile::Builder::new().prefix(private_files::DRAFT_PREFIX).tempdir_in(scratch)?;
    private_files::secure(copy.path())?;
    // sled writes its settings again; they follow from our format.
    match fs::copy(store.join(name.to_string()).join(DATA_FILE), copy.path().join(DATA_FILE)) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        result => result?,
    };
    let mut commits = Vec::new();
    let scan = AssertUnwindSafe(|| scan(copy.path(), name.first_commit(), &mut commits));
    match panic::catch_unwind(scan) {
        // The system failed us, which says nothing about the data.
        Ok(Err(sled::Error::Io(error))) if error.kind() != io::ErrorKind::UnexpectedEof => {
            Err(error.into())
        }
        _ => Ok(commits),
    }
}

/// Makes durable what a killed process wrote to the volume.
pub fn sync(store: &Path, name: Name) -> io::Result<()> {
    private_files::sync(&store.join(name.to_string()).join(DATA_FILE))
}

pub fn remove(store: &Path, name: Name) -> io::Result<()> {
    match fs::remove_dir_all(store.join(name.to_string())) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        result => result,
    }
}

fn scan(dir: &Path, first: u64, commits: &mut Vec<Commit>) -> sled::Result<()> {
    // `temporary` spares the copy most of sled's syncs.
    let db = settings(dir).temporary(true).open()?;
    let (mut bytes, mut chunk_index) = (Vec::new(), 0);
    loop {
        let key = key(first + commits.len() as u64, chunk_index);
        let Some(value) = db.get(key)? else { return Ok(()) };
        let Some((is_last, chunk)) = value
            .split_last_chunk()
            .filter(|(body, sum)| checksum(&key, body) == **sum)
            .and_then(|(body, _)| body.split_last())
        else {
            return Ok(());
        };
        bytes.extend_from_slice(chunk);
        chunk_index += 1;
        if *is_last == 1 {
            commits.push(Commit(std::mem::take(&mut bytes)));
            chunk_index = 0;
        }
    }
}

fn settings(dir: &Path) -> sled::Config {
    sled::Config::new().path(dir).cache_capacity(256 * 1024).flush_every_ms(None)
}

fn key(commit: u64, chunk_index: u32) -> [u8; 12] {
    let mut key = [0; 12];
    key[..8].copy_from_slice(&commit.to_be_bytes());
    key[8..].copy_from_slice(&chunk_index.to_be_bytes());
    key
}

fn checksum(key: &[u8], body: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(key);
    hasher.update(body);
    hasher.finalize().to_be_bytes()
}
