//! Runs the PCC on real sockets and the real clock.
//!
//! ```text
//! commits, readers, the data plane --+
//! run: timers, new connections ------+--> with --> Pcc --> events, wake-ups
//! one task for each connection ------+
//! ```

mod connection;
mod tcp;
mod tls;

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use crate::pcc::{Connect, ConnectionId, Event, Link, Pcc};

#[derive(Clone)]
pub struct Speaker(Arc<Shared>);

struct Shared {
    /// This mutex is fair over time, so a loop of batches cannot hold up a Keepalive.
    state: Mutex<State>,
    sink: Box<dyn Fn(Event) + Send + Sync>,
    wake_run: Notify,
    wake_forwarding: Notify,
}

struct State {
    pcc: Pcc,
    tasks: Vec<Task>,
    /// Connections that wait for [`Speaker::run`], or for the peer's last connection to end.
    pending: Vec<Connect>,
    /// When [`Speaker::run`] will wake by itself.
    alarm: Option<Instant>,
    stopping: bool,
}

struct Task {
    id: ConnectionId,
    /// What the task has been woken for.
    link: Link,
    wake: Arc<Notify>,
}

impl Speaker {
    /// `sink` gets every event, in order. It runs under the lock: it must neither wait nor call
    /// the speaker.
    pub fn new(pcc: Pcc, sink: impl Fn(Event) + Send + Sync + 'static) -> Self {
        let state =
            State { pcc, tasks: Vec::new(), pending: Vec::new(), alarm: None, stopping: false };
        Self(Arc::new(Shared {
            state: Mutex::new(state),
            sink: Box::new(sink),
            wake_run: Notify::new(),
            wake_forwarding: Notify::new(),
        }))
    }

    /// Calls the PCC, and then sets going whatever follows from that. Any thread may, for a few
    /// milliseconds at a time.
    pub fn with<T>(&self, call: impl FnOnce(&mut Pcc, Instant) -> T) -> T {
        let mut state = self.0.state.lock();
        let State { pcc, tasks, pending, alarm, .. } = &mut *state;
        let now = Instant::now();
        let result = call(pcc, now);

        while let Some(event) = pcc.poll_event() {
            (self.0.sink)(event);
        }
        for task in tasks {
            let link = pcc.link(task.id);
            if std::mem::replace(&mut task.link, link) != link {
                task.wake.notify_one();
            }
        }
        let waiting = pending.len();
        pending.extend(std::iter::from_fn(|| pcc.poll_connect()));
        let sooner = |deadline| alarm.is_none_or(|alarm| deadline < alarm);
        if pending.len() > waiting || pcc.poll_timeout(now).is_some_and(sooner) {
            self.0.wake_run.notify_one();
        }
        if pcc.has_forwarding_changes() {
            self.0.wake_forwarding.notify_one();
        }
        result
    }

    /// Resolves when [`Pcc::poll_forwarding`] may have something new. It serves one waiter.
    pub async fn forwarding_changed(&self) {
        self.0.wake_forwarding.notified().await;
    }

    /// Sends Close on every session. [`Self::run`] returns when that is done, within seconds.
    pub fn shutdown(&self) {
        self.with(|pcc, now| pcc.shutdown(now));
        self.0.state.lock().stopping = true;
        self.0.wake_run.notify_one();
    }

    /// Keeps time and makes connections until [`Self::shutdown`]. A connection's panic becomes
    /// this future's.
    pub async fn run(self) {
        let mut connections = JoinSet::new();
        loop {
            self.with(|pcc, now| pcc.handle_timeout(now));
            let (now, alarm) = {
                let mut state = self.0.state.lock();
                self.start_connections(&mut state, &mut connections);
                if state.stopping && connections.is_empty() {
                    return;
                }
                let now = Instant::now();
                state.alarm = state.pcc.poll_timeout(now);
                (now, state.alarm)
            };
            let timer = async {
                match alarm {
                    // A timer would round each batch of a sweep up to a millisecond.
                    Some(alarm) if alarm <= now => tokio::task::yield_now().await,
                    Some(alarm) => tokio::time::sleep_until(alarm.into()).await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                () = timer => {}
                () = self.0.wake_run.notified() => {}
                Some(ended) = connections.join_next() => match ended {
                    Ok(id) => self.0.state.lock().tasks.retain(|task| task.id != id),
                    Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
                    // The runtime is going down.
                    Err(_) => return,
                },
            }
        }
    }

    /// A PCE refuses a second session (RFC 5440 section 7.15), so the old connection ends first.
    fn start_connections(&self, state: &mut State, connections: &mut JoinSet<ConnectionId>) {
        for connect in std::mem::take(&mut state.pending) {
            let id = connect.id;
            let link = state.pcc.link(id);
            if link == Link::Closed {
                state.pcc.handle_disconnected(id, "given up", Instant::now());
            } else if state.tasks.iter().any(|task| task.id.peer == id.peer) {
                state.pending.push(connect);
            } else {
                let wake = Arc::new(Notify::new());
                state.tasks.push(Task { id, link, wake: wake.clone() });
                connections.spawn(connection::run(self.clone(), connect, wake));
            }
        }
    }
}
