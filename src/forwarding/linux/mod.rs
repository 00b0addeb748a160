//! The `linux` back end: each SR policy's active path as routes in the kernel.
//!
//! ```text
//! ControlPlane ◀─▶ worker ─▶ underlay    first hops, from the routes of others
//!                    │
//!     Steering ─▶   rib                  the routes that are called for
//!                    │
//!                   fib ─▶ netlink       the routes that we own
//! ```

mod fib;
mod message;
mod netlink;
mod rib;
mod route;
#[cfg(test)]
mod tests;
mod underlay;
mod worker;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

use tokio::sync::{Notify, oneshot};

pub use self::rib::{Rib, RouteStatus};
pub use self::route::Slot;
use self::worker::Worker;
use super::ControlPlane;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("changing routes needs the capability CAP_NET_ADMIN")]
    NotPermitted,
    #[error("netlink: {0}")]
    Netlink(netlink::Error),
    #[error("the thread that writes routes has failed")]
    Died,
}

impl From<netlink::Error> for Error {
    fn from(error: netlink::Error) -> Self {
        if error.is(libc::EPERM) { Self::NotPermitted } else { Self::Netlink(error) }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        netlink::Error::from(error).into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PolicyId {
    pub color: u32,
    pub endpoint: IpAddr,
}

impl PolicyId {
    fn of_color(color: u32) -> RangeInclusive<Self> {
        Self { color, endpoint: Ipv4Addr::UNSPECIFIED.into() }..=Self {
            color,
            endpoint: Ipv6Addr::from_bits(u128::MAX).into(),
        }
    }
}

/// The local color policy (RFC 9863 section 5.1), and the status of its routes.
#[derive(Clone, Default)]
pub struct Steering(Arc<(Mutex<Rib>, Notify)>);

impl Steering {
    /// Makes changes that take effect together.
    pub fn configure(&self, change: impl FnOnce(&mut Rib)) {
        change(&mut self.rib());
        self.0.1.notify_one();
    }

    pub fn read<T>(&self, read: impl FnOnce(&Rib) -> T) -> T {
        read(&self.rib())
    }

    /// Never held across a call to the kernel.
    fn rib(&self) -> MutexGuard<'_, Rib> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn changed(&self) {
        self.0.1.notified().await;
    }
}

/// The kernel of this network namespace.
pub struct Linux(Worker);

impl Linux {
    /// Checks that we may change routes, and finds those from before a restart.
    pub fn open() -> Result<Self, Error> {
        Worker::open().map(Self)
    }

    pub fn steering(&self) -> Steering {
        self.0.steering.clone()
    }

    /// Runs until dropped; the routes then stay, for the next start. The stored configuration
    /// must be in `plane` and the steering by now, or its routes would count as stale.
    pub async fn run(self, plane: impl ControlPlane) -> Error {
        let (mut failure, failed) = oneshot::channel();
        // The kernel can keep a request waiting, which must not delay a keepalive.
        let thread = std::thread::Builder::new().name("forwarding".into()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let ended = runtime.map_err(Error::from).and_then(|runtime| {
                runtime.block_on(async {
                    tokio::select! {
                        ended = self.0.run(plane) => ended,
                        () = failure.closed() => Ok(()),
                    }
                })
            });
            if let Err(error) = ended {
                let _ = failure.send(error);
            }
        });
        match thread {
            Ok(_) => failed.await.unwrap_or(Error::Died),
            Err(error) => error.into(),
        }
    }
}

impl fmt::Display for RouteStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Installed => f.write_str("installed"),
            Self::Dropping => f.write_str("the policy drops its traffic"),
            Self::Pending => f.write_str("about to be written"),
            Self::Retained => f.write_str("the route from before the restart is in place"),
            Self::NoValidPolicy => f.write_str("there is no valid policy"),
            Self::Superseded => f.write_str("a binding SID or a higher color has the route"),
            Self::ForeignRoute => f.write_str("another's route is in the way"),
            Self::CapturesSid(sid) => write!(f, "it would capture {sid}, the first SID of a path"),
            Self::Refused(reason) => f.write_str(reason),
        }
    }
}
