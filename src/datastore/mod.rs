//! The configuration datastores: the tree, edits, filters, validation, locks and commits.
//!
//! Nothing here knows what the data means. That is the job of an [`Application`].

mod checker;
mod confirm;
mod decode;
mod diff;
mod edit;
mod encode;
mod error;
mod filter;
mod journal;
mod likeness;
mod locks;
mod pattern;
mod size;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod transaction;
mod tree;
mod validate;
pub mod view;
mod xpath;

use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use prometheus_client::metrics::histogram::Histogram;

pub use checker::{Checker, Constraints};
pub use confirm::Confirmation;
pub use decode::{read_data, read_key, read_path};
pub use diff::{Change, changed_entries, diff};
pub use edit::{Edit, Operation};
pub use encode::{Annotations, declare_modules, to_xml, write_xml};
pub use error::{Error, Errors, Layer, MAX_ERRORS, Result, Tag};
pub use filter::{Depth, Filter};
pub use journal::Journal;
pub use locks::Lock;
pub use pattern::{Pattern, patterns};
pub use transaction::EditOptions;
pub use tree::{Builder, Item, Key, List, Member, Node, Origin, Path, Step};
pub use xpath::XPath;

use self::validate::Valid;

/// In seconds: from a small change on a quick disk to a whole large configuration.
const COMMIT_BUCKETS: [f64; 16] = [
    0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1., 2.5, 5., 10., 30.,
];

/// Running and candidate. Readers take a snapshot and never wait for a writer.
pub struct Datastores {
    checker: Checker,
    max_size: usize,
    application: Arc<dyn Application>,
    observer: Box<dyn Fn(Event<'_>) + Send + Sync>,
    /// Held for the whole of an operation that changes anything.
    writer: Mutex<Writer>,
    /// Held only to copy or swap pointers.
    published: Mutex<Published>,
    commit_durations: Histogram,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Running,
    Candidate,
}

/// What puts the running configuration into effect.
pub trait Application: Send + Sync {
    /// Sets aside what a valid change needs, or refuses it. `apply` or `abort` follows success.
    fn prepare(&self, old: &Node, new: &Node) -> Result<()>;
    fn abort(&self);
    fn apply(&self, old: &Node, new: &Node);
}

/// The session behind an operation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Actor {
    pub session: u32,
    pub user: String,
    pub host: Option<IpAddr>,
}

/// A session, and the check of what it may change.
#[derive(Clone, Copy)]
pub struct Client<'a> {
    pub actor: &'a Actor,
    pub authorize: &'a dyn Fn(&Node, &Node) -> Result<()>,
}

/// Told in the order in which things happened. With no actor, the server did it.
pub enum Event<'a> {
    Changed { by: Option<&'a Actor>, old: &'a Node, new: &'a Node },
    ConfirmedCommit { by: Option<&'a Actor>, stage: Stage },
}

/// RFC 6470's `confirm-event`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Start(Duration),
    Extend(Duration),
    Complete,
    Cancel,
    Timeout,
}

struct Writer {
    /// Holds running, or while a confirmed commit is pending, what a restart must return to.
    journal: Journal,
    running: Valid,
    /// About how many bytes running takes.
    size: usize,
    pending: Option<confirm::Pending>,
    /// When the operation in progress got its turn.
    began: Instant,
}

#[derive(Default)]
struct Published {
    running: Node,
    /// `None` while the candidate is untouched, and so follows running.
    candidate: Option<Candidate>,
    locks: [Option<Lock>; 2],
}

#[derive(Clone)]
struct Candidate {
    /// Running as it was when the candidate was first changed.
    base: Node,
    tree: Node,
    size: usize,
}

impl Datastores {
    /// Starts from what the journal holds, and hands that to the application.
    pub fn new(
        checker: Checker,
        journal: Journal,
        max_size: usize,
        application: Arc<dyn Application>,
        observer: impl Fn(Event<'_>) + Send + Sync + 'static,
    ) -> Self {
        let running = checker.trust(journal.stored());
        application.apply(&Node::default(), &running.tree);
        let size = size::growth(&Node::default(), &running.tree).unsigned_abs();
        Self {
            checker,
            max_size,
            application,
            observer: Box::new(observer),
            published: Mutex::new(Published {
                running: running.tree.clone(),
                ..Published::default()
            }),
            writer: Mutex::new(Writer {
                journal,
                running,
                size,
                pending: None,
                began: Instant::now(),
            }),
            commit_durations: Histogram::new(COMMIT_BUCKETS),
        }
    }

    pub fn snapshot(&self, target: Target) -> Node {
        let published = self.published();
        match (target, &published.candidate) {
            (Target::Candidate, Some(candidate)) => candidate.tree.clone(),
            _ => published.running.clone(),
        }
    }

    /// How long each accepted change to running took, from the edit to its effect.
    pub fn commit_durations(&self) -> Histogram {
        self.commit_durations.clone()
    }

    /// Gives up all that a session holds: its locks, and a commit that only it could confirm.
    pub fn end_session(&self, actor: &Actor) {
        let mut writer = self.writer();
        self.release_locks(actor.session);
        self.abandon_commit(&mut writer, actor);
    }

    fn writer(&self) -> MutexGuard<'_, Writer> {
        let mut writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        writer.began = Instant::now();
        writer
    }

    fn published(&self) -> MutexGuard<'_, Published> {
        self.published.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set_candidate(&self, candidate: Option<Candidate>) {
        // Freeing a large tree takes a while, so it happens after the lock is released.
        let _old = std::mem::replace(&mut self.published().candidate, candidate);
    }
}

impl Target {
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Candidate => "candidate",
        }
    }
}
