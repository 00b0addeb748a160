//! The NETCONF server (RFC 6241), over any byte stream.
//!
//! Each session is a task that only moves bytes. Requests run on blocking threads, one at a time
//! for each session, so no request can hold up the runtime and with it a PCEP keepalive.

mod allowance;
mod client;
mod connection;
mod events;
pub mod framing;
mod hello;
mod library;
mod limits;
mod monitoring;
mod nacm;
mod notifications;
mod operations;
mod output;
mod rpc;
mod sessions;

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use jiff::Timestamp;
use prometheus_client::metrics::histogram::Histogram;
use tokio::sync::Notify;
use tokio::task::spawn_blocking;

pub use client::{Client, Refusal};
pub use limits::Limits;
pub use notifications::Notifier;
pub use sessions::Login;

use crate::datastore::{Application, Builder, Checker, Datastores, Event, Journal, Node, Result};
use crate::schema::{Module, Schema, SchemaNode};

/// What gives the data its meaning.
pub trait Backend: Application {
    /// Adds its state to the root. Most readers want little of it, so it should be deferred.
    fn state(&self, root: &mut Builder, running: &Node);
    /// Runs an operation of a module other than NETCONF's own.
    fn call(&self, operation: &SchemaNode, input: &Node) -> Result<()>;
    /// False for a module that has no effect in this run.
    fn offers(&self, _: &Module) -> bool {
        true
    }
}

pub struct Server {
    schema: &'static Schema,
    limits: Limits,
    datastores: Datastores,
    backend: Arc<dyn Backend>,
    notifier: Notifier,
    sessions: sessions::Registry,
    statistics: monitoring::Statistics,
    start_time: Timestamp,
    /// Those of the schema that clients are told of.
    modules: Vec<&'static Module>,
    capabilities: Vec<String>,
    library: OnceLock<Node>,
    /// The bytes of the large requests that are being received or handled.
    pending_input: allowance::Allowance,
    /// Held while an expensive XPath is evaluated.
    long_xpath: Mutex<()>,
    /// The deadline of a confirmed commit has changed.
    confirm_timer: Arc<Notify>,
}

impl Server {
    /// Hands the stored configuration to the backend, which may take a moment.
    pub fn new(
        checker: Checker,
        journal: Journal,
        backend: Arc<dyn Backend>,
        notifier: Notifier,
        limits: Limits,
    ) -> Arc<Self> {
        let (schema, confirm_timer) = (checker.schema(), Arc::new(Notify::new()));
        let (timer, observer) = (confirm_timer.clone(), notifier.clone());
        let datastores = Datastores::new(
            checker,
            journal,
            limits.max_config_size,
            backend.clone(),
            move |event| match event {
                Event::Changed { by, old, new } => events::config_change(&observer, by, old, new),
                Event::ConfirmedCommit { by, stage } => {
                    events::confirmed_commit(&observer, by, stage);
                    timer.notify_one();
                }
            },
        );
        let modules = Vec::from_iter(schema.modules.iter().copied().filter(|m| backend.offers(m)));
        Arc::new(Self {
            schema,
            limits,
            datastores,
            backend,
            notifier,
            sessions: sessions::Registry::default(),
            statistics: monitoring::Statistics::default(),
            start_time: Timestamp::now(),
            capabilities: hello::capabilities(&modules),
            modules,
            library: OnceLock::new(),
            pending_input: allowance::Allowance::new(
                limits.max_pending_input.max(limits.max_message_size),
            ),
            long_xpath: Mutex::default(),
            confirm_timer,
        })
    }

    pub fn commit_durations(&self) -> Histogram {
        self.datastores.commit_durations()
    }

    /// Rolls back each confirmed commit whose time runs out. Never returns.
    pub async fn run_timer(self: Arc<Self>) {
        loop {
            let server = self.clone();
            let deadline = spawn_blocking(move || server.datastores.expire(Instant::now())).await;
            let changed = self.confirm_timer.notified();
            match deadline {
                Ok(Some(deadline)) => drop(tokio::time::timeout_at(deadline.into(), changed).await),
                _ => changed.await,
            }
        }
    }

    /// Ends each session once its current request is answered, and admits no more.
    pub async fn shut_down(&self) {
        self.sessions.close_all().await;
    }
}
