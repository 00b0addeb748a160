//! The `socket` back end: a host program connects to us and programs the element.

mod connection;
mod protocol;
#[cfg(test)]
mod tests;

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::net::UnixListener;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{info, warn};

use self::connection::Connection;
use super::{BATCH, Change, ControlPlane, PathStatus};

/// How long paths keep their state without a host, so that its restart moves no traffic.
const HOST_GRACE: Duration = Duration::from_secs(60);

/// Connections that have yet to say hello. Each costs a line's worth of memory.
const MAX_NEWCOMERS: usize = 8;

/// The listening socket. Its file goes when it does.
pub struct Server {
    listener: UnixListener,
    path: PathBuf,
    /// Differs after a restart, which tells a host that path ids and PCEs' paths start afresh.
    instance: String,
}

impl Server {
    /// Listens on `path`, for our own user only.
    pub fn bind(path: &Path) -> io::Result<Self> {
        remove_stale_socket(path)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.bind(&SockAddr::unix(path)?)?;
        // Nobody can connect before `listen`, so the wider mode is never of use.
        fs::set_permissions(path, fs::Permissions::from_mode(0o600))?;
        socket.listen(MAX_NEWCOMERS as i32)?;
        socket.set_nonblocking(true)?;
        Ok(Self {
            listener: UnixListener::from_std(socket.into())?,
            path: path.to_owned(),
            instance: format!("{:016x}", getrandom::u64().map_err(io::Error::other)?),
        })
    }

    /// Serves one host at a time, until dropped. The latest to say hello is the host, so one
    /// that hangs cannot keep its successor out.
    pub async fn run(self, plane: impl ControlPlane) {
        let mut newcomers = JoinSet::new();
        let mut host = None;
        loop {
            let successor = tokio::select! {
                successor = self.next_host(&mut newcomers) => Some(successor),
                () = attend(host.as_mut(), &plane) => None,
            };
            if let Some(former) = std::mem::replace(&mut host, successor) {
                former.close("another host has connected");
            }
            if let Some(host) = &mut host {
                info!("a forwarding host has connected");
                host.welcome(&self.instance, &plane);
            }
        }
    }

    async fn next_host(&self, newcomers: &mut JoinSet<Option<Connection>>) -> Connection {
        loop {
            tokio::select! {
                accepted = self.listener.accept(), if newcomers.len() < MAX_NEWCOMERS => {
                    match accepted {
                        Ok((stream, _)) => drop(newcomers.spawn(Connection::await_hello(stream))),
                        Err(error) => {
                            warn!(%error, "cannot accept a forwarding host");
                            sleep(Duration::from_secs(1)).await;
                        }
                    }
                }
                Some(greeted) = newcomers.join_next() => {
                    if let Ok(Some(host)) = greeted {
                        return host;
                    }
                }
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Returns when the host is gone; without one, never.
async fn attend(host: Option<&mut Connection>, plane: &impl ControlPlane) {
    match host {
        Some(host) => {
            let reason = host.serve(plane).await;
            warn!(%reason, "the forwarding host is gone");
        }
        None => stand_in(plane).await,
    }
}

/// Consumes changes while there is no host, whose snapshot will cover them. After the grace
/// period nobody vouches for any path, so each is down.
async fn stand_in(plane: &impl ControlPlane) {
    let deadline = Instant::now() + HOST_GRACE;
    let mut expired = false;
    loop {
        let changes = plane.take_changes(BATCH);
        if changes.is_empty() {
            tokio::select! {
                () = plane.changed() => {}
                () = sleep_until(deadline), if !expired => {
                    warn!("no forwarding host for {HOST_GRACE:?}: every path is down");
                    expired = true;
                    plane.resync();
                }
            }
            continue;
        }
        if expired {
            let down = PathStatus::Down { reason: "no forwarding host is connected".into() };
            let paths = changes.iter().flat_map(|change| match change {
                Change::Set(entry) => entry.paths.as_slice(),
                Change::Remove(_) => &[],
            });
            plane.report(paths.map(|path| (path.id, down.clone())).collect());
        }
        tokio::task::yield_now().await;
    }
}

/// Clears what a killed agent left at `path`, and nothing else.
fn remove_stale_socket(path: &Path) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    if !found.file_type().is_socket() {
        return Err(io::Error::new(ErrorKind::AlreadyExists, "it exists and is not a socket"));
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    probe.set_nonblocking(true)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Err(io::Error::new(ErrorKind::AddrInUse, "another program is listening on it")),
    }
}
