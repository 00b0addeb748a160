//! Files and folders that only their owner can read.
//!
//! What root creates in a folder of the service's user is handed to that user, so that
//! `sudo tinct user add` leaves nothing behind that the agent cannot open.

use std::fs::{DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{Mode, OFlags};

/// Creates the folder `path`, whose parent must exist, unless it is there already.
pub fn create_dir(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o700).create(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        Err(error) => Err(error),
        Ok(()) => {
            secure(path)?;
            sync(parent(path))
        }
    }
}

/// Replaces the file `path` atomically and durably.
pub fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut draft = tempfile::Builder::new().prefix(DRAFT_PREFIX).tempfile_in(parent(path))?;
    hand_over(draft.as_file(), parent(path))?;
    draft.write_all(content)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    sync(parent(path))
}

/// Starts the name of a file that [`replace`] has not finished.
pub const DRAFT_PREFIX: &str = ".draft-";

/// Makes a file or folder that a library created private and durable.
pub fn secure(path: &Path) -> io::Result<()> {
    // Root must not be led by a link into giving away some other file.
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let mode = if file.metadata()?.is_dir() { 0o700 } else { 0o600 };
    file.set_permissions(Permissions::from_mode(mode))?;
    hand_over(&file, parent(path))?;
    file.sync_all()
}

/// Makes a file's content, or a folder's list of entries, durable.
pub fn sync(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

fn hand_over(file: &File, folder: &Path) -> io::Result<()> {
    let folder = folder.metadata()?;
    if rustix::process::geteuid().is_root() && folder.uid() != 0 {
        fchown(file, Some(folder.uid()), Some(folder.gid()))?;
    }
    Ok(())
}

fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
