//! Reads a store's folder, and checks it against its head. Changes nothing.

use std::path::Path;
use std::{env, fs, io};

use super::error::Fault;
use super::head::{self, Head};
use super::volume::{self, Commit, Name};
use crate::private_files::DRAFT_PREFIX;

/// What a store holds.
pub struct Contents {
    /// The head as it should be: sealed, and with the last commit that was found.
    pub head: Head,
    /// The volumes that count, in order, each with its commits.
    pub volumes: Vec<(Name, Vec<Commit>)>,
}

/// Returns `None` for a folder in which no store was ever made.
pub fn recover(dir: &Path) -> Result<Option<Contents>, Fault> {
    let head = match fs::read(dir.join(head::FILE_NAME)) {
        Ok(bytes) => Head::decode(&bytes)?,
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
        Err(_) if is_blank(dir)? => return Ok(None),
        Err(_) => return Err(Fault::Damaged(format!("the file `{}` is gone", head::FILE_NAME))),
    };
    let mut volumes = Vec::new();
    if head.checkpoint > 0 {
        let name = Name::Checkpoint(head.checkpoint);
        let commits = read(dir, name)?;
        if commits.len() != 1 {
            return Err(Fault::Damaged(format!("`{name}` is gone or not intact")));
        }
        volumes.push((name, commits));
    }

    let end = if head.sealed { head.last + 1 } else { u64::MAX };
    // Past a sealed head there is one commit at most, which failed or was never acknowledged.
    let outdated =
        || Fault::Damaged(format!("the file `{}` is older than the rest", head::FILE_NAME));
    let mut starts = Vec::new();
    for name in entries(dir)?.iter().filter_map(|name| Name::parse(name)) {
        match name {
            Name::Journal(first) if head.checkpoint < first && first < end => starts.push(first),
            Name::Journal(first) if first == end && read(dir, name)?.len() <= 1 => {}
            _ if name.first_commit() >= end => return Err(outdated()),
            _ => {}
        }
    }
    starts.sort_unstable();

    let mut next = head.checkpoint + 1;
    for (index, &first) in starts.iter().enumerate() {
        if first != next {
            return Err(lost(next, first - 1));
        }
        let mut commits = read(dir, Name::Journal(first))?;
        // A commit that failed may be here all the same. Its number was used again.
        let room = starts.get(index + 1).unwrap_or(&end) - first;
        if commits.len() as u64 > room.saturating_add(1) {
            return Err(outdated());
        }
        commits.truncate(room.try_into().unwrap_or(usize::MAX));
        next += commits.len() as u64;
        if !commits.is_empty() {
            volumes.push((Name::Journal(first), commits));
        }
    }
    if next <= head.last {
        return Err(lost(next, head.last));
    }
    Ok(Some(Contents { head: Head { last: next - 1, sealed: true, ..head }, volumes }))
}

/// The names in a folder.
pub fn entries(dir: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

/// Whether a folder holds nothing of a store.
pub fn is_blank(dir: &Path) -> io::Result<bool> {
    Ok(entries(dir)?.iter().all(|name| name.starts_with(DRAFT_PREFIX) || name == "lost+found"))
}

/// Reading needs room for a copy. A store on a full or read-only disk must still be readable.
fn read(dir: &Path, name: Name) -> Result<Vec<Commit>, Fault> {
    volume::read(dir, name, dir)
        .or_else(|fault| volume::read(dir, name, &env::temp_dir()).map_err(|_| fault))
}

fn lost(first: u64, last: u64) -> Fault {
    Fault::Damaged(if first == last {
        format!("commit {first} was acknowledged and cannot be read")
    } else {
        format!("commits {first} to {last} were acknowledged and cannot be read")
    })
}
