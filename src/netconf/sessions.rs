//! Who is logged in, and why a session ends.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use tokio::sync::watch;

use super::monitoring::RpcCounters;
use super::nacm;
use crate::datastore::Actor;

/// Who the transport says is at the other end.
pub struct Login {
    pub user: String,
    /// A recovery session is not subject to access control (RFC 8341 section 3.3.3).
    pub recovery: bool,
    /// `None` on the local socket.
    pub host: Option<IpAddr>,
}

pub struct Session {
    pub actor: Actor,
    pub recovery: bool,
    pub login_time: Timestamp,
    pub counters: RpcCounters,
    pub access: nacm::Cache,
    termination: watch::Sender<Option<Termination>>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Termination {
    #[error("the client closed it")]
    Closed,
    #[error("session {by} killed it")]
    Killed { by: u32 },
    #[error("the connection was lost")]
    Dropped,
    #[error("the client took longer than the limit {0}")]
    Timeout(&'static str),
    #[error("{0}")]
    BadHello(String),
    #[error("the chunked framing is broken")]
    BadFraming,
    #[error("the subscriber fell behind by the limit --max-queued-notifications")]
    Overrun,
    #[error("the agent is stopping")]
    Shutdown,
}

#[derive(Default)]
pub struct Registry(watch::Sender<Table>);

#[derive(Default)]
struct Table {
    sessions: BTreeMap<u32, Arc<Session>>,
    last_id: u32,
    closed: bool,
}

impl Session {
    /// Asks the session to end. The first reason stands.
    pub fn terminate(&self, reason: Termination) -> Termination {
        let mut first = reason;
        self.termination.send_modify(|slot| first = slot.get_or_insert(first.clone()).clone());
        first
    }

    pub fn termination(&self) -> Option<Termination> {
        self.termination.borrow().clone()
    }

    /// Waits until the session is to end for a reason that passes `test`.
    pub async fn terminated(&self, test: impl Fn(&Termination) -> bool) -> Termination {
        let mut changes = self.termination.subscribe();
        let reason = changes.wait_for(|reason| reason.as_ref().is_some_and(&test)).await;
        reason.ok().and_then(|reason| reason.clone()).unwrap_or(Termination::Dropped)
    }
}

impl Registry {
    /// `None` at the limit, which never shuts out the local operator.
    pub fn admit(&self, login: &Login, limit: usize) -> Option<Arc<Session>> {
        let mut admitted = None;
        self.0.send_modify(|table| {
            let remote = table
                .sessions
                .values()
                .filter(|s| s.actor.host.is_some() && s.termination().is_none());
            if table.closed || (login.host.is_some() && remote.count() >= limit) {
                return;
            }
            let ids = (table.last_id..=u32::MAX).skip(1).chain(1..);
            table.last_id =
                ids.into_iter().find(|id| !table.sessions.contains_key(id)).unwrap_or(1);
            let session = admitted.insert(Arc::new(Session {
                actor: Actor { session: table.last_id, user: login.user.clone(), host: login.host },
                recovery: login.recovery,
                login_time: Timestamp::now(),
                counters: RpcCounters::default(),
                access: nacm::Cache::default(),
                termination: watch::Sender::default(),
            }));
            table.sessions.insert(table.last_id, session.clone());
        });
        admitted
    }

    pub fn remove(&self, session: &Session) {
        self.0.send_modify(|table| drop(table.sessions.remove(&session.actor.session)));
    }

    /// The sessions that nobody has asked to end.
    pub fn live(&self) -> Vec<Arc<Session>> {
        self.0.borrow().sessions.values().filter(|s| s.termination().is_none()).cloned().collect()
    }

    pub async fn close_all(&self) {
        self.0.send_modify(|table| table.closed = true);
        for session in self.live() {
            session.terminate(Termination::Shutdown);
        }
        drop(self.0.subscribe().wait_for(|table| table.sessions.is_empty()).await);
    }
}
