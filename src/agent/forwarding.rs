//! Joins the PCC to the data plane that `--forwarding` names.

use std::ops::RangeInclusive;

use anyhow::Context;

use super::speaker::Speaker;
use crate::forwarding::linux::{Linux, Steering};
use crate::forwarding::{Backend, Change, ControlPlane, PathId, PathStatus, socket};

pub enum DataPlane {
    None,
    Linux(Box<Linux>),
    Socket(socket::Server),
}

impl DataPlane {
    pub fn open(backend: &Backend) -> anyhow::Result<Self> {
        Ok(match backend {
            Backend::None => Self::None,
            Backend::Linux => {
                Self::Linux(Box::new(Linux::open().context("cannot use --forwarding linux")?))
            }
            Backend::Socket(path) => {
                Self::Socket(socket::Server::bind(path).with_context(|| {
                    format!("cannot listen on {} (see --forwarding)", path.display())
                })?)
            }
        })
    }

    /// Where the local color policy goes, if this back end acts on one.
    pub fn steering(&self) -> Option<Steering> {
        match self {
            Self::Linux(linux) => Some(linux.steering()),
            Self::None | Self::Socket(_) => None,
        }
    }

    /// Returns only if the back end fails. The PCC must have the stored configuration by now.
    pub async fn run(self, speaker: Speaker) {
        match self {
            Self::None => std::future::pending().await,
            Self::Linux(linux) => {
                let error = linux.run(speaker).await;
                tracing::error!(%error, "cannot forward through the kernel");
            }
            Self::Socket(server) => server.run(speaker).await,
        }
    }
}

impl ControlPlane for Speaker {
    fn take_changes(&self, limit: usize) -> Vec<Change> {
        self.with(|pcc, _| std::iter::from_fn(|| pcc.poll_forwarding()).take(limit).collect())
    }

    async fn changed(&self) {
        self.forwarding_changed().await;
    }

    fn resync(&self) {
        self.with(|pcc, _| pcc.resync_forwarding());
    }

    fn report(&self, statuses: Vec<(PathId, PathStatus)>) {
        self.with(|pcc, now| {
            statuses
                .into_iter()
                .for_each(|(path, status)| pcc.handle_path_status(path, status, now));
        });
    }

    fn set_colors(&self, colors: Option<Vec<RangeInclusive<u32>>>) {
        self.with(|pcc, _| pcc.set_host_colors(colors));
    }
}
