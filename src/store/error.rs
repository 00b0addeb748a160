//! Why the store refused, and what to do about it.

use std::io;
use std::path::{Path, PathBuf};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is no store in {}: no agent has run with this state directory", .0.display())]
    Missing(PathBuf),
    #[error(
        "the store in {} is in use by another tinct process; stop that one, or choose another \
         --state-dir",
        .0.display()
    )]
    InUse(PathBuf),
    #[error(
        "the store in {} has format {found}, from a newer version of tinct; this version reads \
         format {}. Run the newer version, or use it to `tinct export`, move the store away and \
         `tinct import` here. Nothing was changed",
        dir.display(),
        super::head::FORMAT
    )]
    Newer { dir: PathBuf, found: u32 },
    #[error(
        "the store in {} is damaged: {reason}. Restore that folder from a backup, or move it away \
         to start empty and `tinct import` a saved configuration. Nothing was changed",
        dir.display()
    )]
    Damaged { dir: PathBuf, reason: String },
    #[error("the disk is full, so nothing was stored; free some space and try again: {0}")]
    Full(io::Error),
    #[error("cannot use the store in {}: {cause}", dir.display())]
    Io { dir: PathBuf, cause: io::Error },
}

/// An [`Error`] that does not know yet which store it is about.
#[derive(Debug)]
pub(super) enum Fault {
    Newer(u32),
    Damaged(String),
    Io(io::Error),
}

impl Fault {
    pub fn at(self, dir: &Path) -> Error {
        use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let dir = dir.to_owned();
        match self {
            Self::Newer(found) => Error::Newer { dir, found },
            Self::Damaged(reason) => Error::Damaged { dir, reason },
            Self::Io(cause) => match cause.kind() {
                kind @ (StorageFull | QuotaExceeded | FileTooLarge) => Error::Full(kind.into()),
                _ => Error::Io { dir, cause },
            },
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}
