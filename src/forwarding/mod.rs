//! The interface to the element's data plane, and its back ends.
//!
//! ```text
//!               changes ─▶  socket: JSON lines to a host program
//! ControlPlane
//!               ◀─ status   linux: routes, through netlink  ◀─ Steering
//! ```
//!
//! A back end pulls changes when it is ready for them, so a slow one queues nothing.

mod entry;
#[cfg(test)]
mod fake;
pub mod linux;
pub mod socket;

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

pub use entry::*;

/// The value of `--forwarding`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Backend {
    #[default]
    None,
    Linux,
    Socket(PathBuf),
}

impl FromStr for Backend {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match (text, text.strip_prefix("socket:")) {
            ("none", _) => Ok(Self::None),
            ("linux", _) => Ok(Self::Linux),
            (_, Some(path)) if !path.is_empty() => Ok(Self::Socket(path.into())),
            _ => Err("expected none, linux or socket:PATH"),
        }
    }
}

/// What a back end needs of the rest of the agent.
pub trait ControlPlane: Send + Sync + 'static {
    /// Takes up to `limit` pending changes. None means that the back end has seen everything.
    fn take_changes(&self, limit: usize) -> Vec<Change>;

    /// Resolves once there may be changes that the last `take_changes` did not see.
    fn changed(&self) -> impl Future<Output = ()> + Send;

    /// Makes every entry pending again.
    fn resync(&self);

    /// Applies the statuses in order. What follows from them is pending when this returns.
    fn report(&self, statuses: Vec<(PathId, PathStatus)>);

    /// Limits the colors that a PCE may set. `None` lifts the limit.
    fn set_colors(&self, colors: Option<Vec<RangeInclusive<u32>>>);
}

/// How many changes or routes a back end handles at once, and so how long it holds a lock.
const BATCH: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parses_the_flag() {
        assert_eq!("none".parse(), Ok(Backend::None));
        assert_eq!("linux".parse(), Ok(Backend::Linux));
        assert_eq!("socket:/run/a:b".parse(), Ok(Backend::Socket("/run/a:b".into())));
        for bad in ["", "socket", "socket:", "Linux", "linux:x"] {
            assert!(bad.parse::<Backend>().is_err(), "{bad}");
        }
    }
}
