//! The state directory: where an agent keeps everything, and where commands find it.
//!
//! ```text
//! store/         the configuration
//! host_key       the SSH host key
//! users.json     who may log in
//! netconf.sock   NETCONF for local commands, while an agent runs
//! ```

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use rustix::fs::Mode;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::private_files;

/// Where the systemd unit keeps its state.
const SYSTEM_DIR: &str = "/var/lib/tinct";
const SOCKET: &str = "netconf.sock";

#[derive(Clone, Debug)]
pub struct StateDir(PathBuf);

impl StateDir {
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// For root, the service's directory if there is one. Otherwise the user's own.
    pub fn locate() -> anyhow::Result<Self> {
        if rustix::process::geteuid().is_root() && Path::new(SYSTEM_DIR).is_dir() {
            return Ok(Self::new(SYSTEM_DIR));
        }
        let state_home = std::env::var_os("XDG_STATE_HOME")
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
            .or_else(|| Some(std::env::home_dir()?.join(".local/state")))
            .context("there is no home directory; name a state directory with --state-dir")?;
        Ok(Self(state_home.join("tinct")))
    }

    /// Creates the directory, for its owner only, unless it is there already.
    pub fn create(&self) -> anyhow::Result<()> {
        let mode = self.create_and_get_mode().with_context(|| {
            format!("cannot use {} as the state directory (see --state-dir)", self.0.display())
        })?;
        if mode & 0o002 != 0 {
            bail!(
                "anyone may write to {}, and so could add a user; `chmod 700` it, or choose \
                 another --state-dir",
                self.0.display()
            );
        }
        // A careless copy opens them to others. A store that does not exist yet is no fault.
        for entry in [self.store(), self.host_key(), self.users()] {
            drop(private_files::secure(&entry));
        }
        Ok(())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn store(&self) -> PathBuf {
        self.0.join("store")
    }

    pub fn host_key(&self) -> PathBuf {
        self.0.join("host_key")
    }

    pub fn users(&self) -> PathBuf {
        self.0.join("users.json")
    }

    pub fn socket(&self) -> PathBuf {
        self.0.join(SOCKET)
    }

    /// Listens on the NETCONF socket, without blocking, in place of one that was left behind.
    /// Only the process that has the store open may call this.
    pub fn bind_socket(&self) -> io::Result<UnixListener> {
        match fs::remove_file(self.socket()) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        // Linux gives the file the socket's own mode, so there is no moment when it is open.
        rustix::fs::fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
        self.with_socket_path(|path| socket.bind(&SockAddr::unix(path)?))?;
        if rustix::process::geteuid().is_root() {
            let dir = self.0.metadata()?;
            lchown(self.socket(), Some(dir.uid()), Some(dir.gid()))?;
        }
        socket.listen(128)?;
        socket.set_nonblocking(true)?;
        Ok(socket.into())
    }

    /// Connects to the running agent's NETCONF socket.
    pub fn connect_socket(&self) -> io::Result<UnixStream> {
        self.with_socket_path(|path| UnixStream::connect(path))
    }

    /// A socket's path is limited to 107 bytes. A longer one is reached through the open directory.
    fn with_socket_path<T>(&self, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
        if SockAddr::unix(self.socket()).is_ok() {
            return act(&self.socket());
        }
        let dir = File::open(&self.0)?;
        act(format!("/proc/self/fd/{}/{SOCKET}", dir.as_raw_fd()).as_ref())
    }

    fn create_and_get_mode(&self) -> io::Result<u32> {
        if !self.0.is_dir() {
            self.0.parent().map_or(Ok(()), fs::create_dir_all)?;
            private_files::create_dir(&self.0)?;
        }
        // An empty directory was made for us. One that holds other things is not ours to change,
        // and neither is a shared one such as /tmp, which has the sticky bit.
        if fs::read_dir(&self.0)?.next().is_none() && self.0.metadata()?.mode() & 0o1000 == 0 {
            // A volume that another user mounted for us may refuse; its files are still private.
            let _ = fs::set_permissions(&self.0, Permissions::from_mode(0o700));
        }
        Ok(self.0.metadata()?.mode())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_socket_is_private_and_works_at_any_depth() {
        let root = tempfile::tempdir().unwrap();
        for path in [root.path().join("short"), root.path().join("long/".repeat(40))] {
            let state = StateDir::new(path);
            state.create().unwrap();
            drop(state.bind_socket().unwrap());
            let _listener = state.bind_socket().unwrap();
            state.connect_socket().unwrap();
            assert_eq!(state.path().metadata().unwrap().mode() & 0o777, 0o700);
            assert_eq!(state.socket().metadata().unwrap().mode() & 0o777, 0o600);
        }
    }
}
