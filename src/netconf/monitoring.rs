//! What the server tells about itself: RFC 6022, the streams of RFC 5277, and NACM's counters.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{Server, library};
use crate::datastore::{Builder, Target};
use crate::schema::Value;

/// A `counter32`, which wraps.
#[derive(Default)]
pub struct Counter(AtomicU32);

/// Kept for each session, and for all together.
#[derive(Default)]
pub struct RpcCounters {
    pub in_rpcs: Counter,
    pub in_bad_rpcs: Counter,
    pub out_rpc_errors: Counter,
    pub out_notifications: Counter,
}

#[derive(Default)]
pub struct Statistics {
    pub in_bad_hellos: Counter,
    pub in_sessions: Counter,
    pub dropped_sessions: Counter,
    pub rpcs: RpcCounters,
    pub denied_operations: Counter,
    pub denied_data_writes: Counter,
    pub denied_notifications: Counter,
}

impl Counter {
    pub fn increment(&self) {
        self.0.fetch_add(1, Relaxed);
    }
}

impl From<&Counter> for Value {
    fn from(counter: &Counter) -> Self {
        counter.0.load(Relaxed).into()
    }
}

pub fn state(root: &mut Builder, server: &Arc<Server>) {
    root.include(server.library.get_or_init(|| {
        Builder::build(&server.schema.data, |root| library::state(root, &server.modules))
    }));
    let shared = server.clone();
    root.deferred("netconf-state", move |state| netconf_state(state, &shared));
    root.container("nacm", |nacm| {
        nacm.leaf("denied-operations", &server.statistics.denied_operations)
            .leaf("denied-data-writes", &server.statistics.denied_data_writes)
            .leaf("denied-notifications", &server.statistics.denied_notifications);
    });
    root.deferred("netconf", |netconf| {
        netconf.container("streams", |streams| {
            streams.list("stream", ["NETCONF"], |stream, name| {
                stream.leaf("name", name).leaf("replaySupport", false);
                stream.leaf("description", "Every notification of this agent.");
            });
        });
    });
}

fn netconf_state(state: &mut Builder, server: &Server) {
    state.container("capabilities", |list| {
        list.leaf_list("capability", &server.capabilities);
    });
    state.container("datastores", |list| {
        list.list("datastore", [Target::Running, Target::Candidate], |entry, target| {
            entry.leaf("name", target.name());
            let Some(lock) = server.datastores.lock_on(target) else { return };
            entry.container("locks", |locks| {
                locks.container("global-lock", |global| {
                    global
                        .leaf("locked-by-session", lock.holder.session)
                        .leaf("locked-time", lock.since);
                });
            });
        });
    });
    state.container("schemas", |list| {
        list.list("schema", &server.modules, |entry, module| {
            entry.leaf("identifier", module.name).leaf("version", module.revision);
            entry
                .leaf("format", "ietf-netconf-monitoring:yang")
                .leaf("namespace", module.namespace);
            entry.leaf_list("location", ["NETCONF"]);
        });
    });
    state.container("sessions", |list| {
        list.list("session", server.sessions.live(), |entry, session| {
            let transport = match session.actor.host {
                Some(_) => "ietf-netconf-monitoring:netconf-ssh",
                None => "tinct-netconf:unix-socket",
            };
            entry.leaf("session-id", session.actor.session).leaf("transport", transport);
            entry.leaf("username", &session.actor.user).leaf("login-time", session.login_time);
            entry.optional("source-host", session.actor.host.map(|host| host.to_string()));
            rpc_counters(entry, &session.counters);
        });
    });
    state.container("statistics", |statistics| {
        statistics
            .leaf("netconf-start-time", server.start_time)
            .leaf("in-bad-hellos", &server.statistics.in_bad_hellos)
            .leaf("in-sessions", &server.statistics.in_sessions)
            .leaf("dropped-sessions", &server.statistics.dropped_sessions);
        rpc_counters(statistics, &server.statistics.rpcs);
    });
}

fn rpc_counters(node: &mut Builder, counters: &RpcCounters) {
    node.leaf("in-rpcs", &counters.in_rpcs)
        .leaf("in-bad-rpcs", &counters.in_bad_rpcs)
        .leaf("out-rpc-errors", &counters.out_rpc_errors)
        .leaf("out-notifications", &counters.out_notifications);
}
