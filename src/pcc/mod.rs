//! The PCC: sessions, the LSP table, delegation, the color rules and path selection.
//!
//! It has no sockets and no clock. Input comes through `set_*`, `remove_*` and `handle_*`, with the
//! time; output is fetched through `poll_*`. After any call a driver looks at
//! [`Pcc::poll_connect`], [`Pcc::link`], [`Pcc::poll_event`] and [`Pcc::poll_timeout`].
//!
//! ```text
//! configure, entity --+                      +--> output, report, request --> PCEs
//! input, order -------+--> table --> commit -+--> forwarding ---------------> data plane
//! delegation ---------+            selection +--> event --------------------> subscribers
//! ```
//!
//! Every call costs what it changes, and work on all LSPs is done in batches, so the whole can sit
//! behind one mutex.

mod binding;
mod capability;
mod commit;
pub mod config;
mod configure;
mod delegation;
mod entity;
mod event;
mod forwarding;
mod ids;
mod input;
mod intent;
mod lsp;
mod order;
mod output;
mod peer;
mod refusal;
mod report;
mod request;
mod selection;
mod session;
mod snapshot;
mod statistics;
mod table;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

pub use capability::{Advertisement, Capability};
use config::{EntityConfig, Options};
pub use event::Event;
pub use ids::PlspId;
pub use input::MAX_UNKNOWN;
pub use lsp::{DownReason, Lsp, NonSelection, Origin};
use peer::Peer;
pub use peer::{Negotiation, NotReported, PeerState, SessionState};
pub use report::{ColorEncoding, ColorWithheld};
pub use session::{Connect, ConnectionId, ESTABLISH_TIMEOUT, Link};
pub use snapshot::{Policy, PolicyState, Snapshot, Tunnel};
pub use statistics::{Direction, ErrorRecord, Statistics};

use crate::pcep::OperationalState;

#[derive(Debug, Default)]
pub struct Pcc {
    options: Options,
    entity: Arc<EntityConfig>,
    /// Ordered by address. Inside the PCC, `p` is an index into it.
    peers: Vec<Peer>,
    table: table::Table,
    segment_lists: configure::SegmentLists,
    forwarding: forwarding::Forwarding,
    sweep: delegation::Sweep,
    lsp_timers: BTreeSet<(Instant, PlspId)>,
    lsp_counts: [usize; OperationalState::ALL.len()],
    reserved_plsp_ids: usize,
    events: VecDeque<Event>,
    /// The last bytes for connections that we have closed.
    farewells: HashMap<ConnectionId, Vec<u8>>,
    connections: u64,
    stopped: bool,
}

impl Pcc {
    pub fn new(options: Options) -> Self {
        Self { options, ..Self::default() }
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            entity: self.entity.clone(),
            peers: self.peers.iter().map(|peer| peer.state.clone()).collect(),
            lsps: self.table.lsps.clone(),
        }
    }

    /// How many LSPs are in each state.
    pub fn lsp_counts(&self) -> [(OperationalState, usize); OperationalState::ALL.len()] {
        OperationalState::ALL.map(|state| (state, self.lsp_counts[state as usize]))
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        let event = self.events.pop_front();
        if event.is_none() {
            self.events.shrink_to(1024);
        }
        event
    }

    /// Whether the last change of the entity or of a session has reached every LSP. If not,
    /// [`Self::handle_timeout`] carries on with it.
    pub fn is_settled(&self) -> bool {
        self.stopped || !self.sweep.is_running()
    }

    /// When [`Self::handle_timeout`] is to be called next.
    pub fn poll_timeout(&self, now: Instant) -> Option<Instant> {
        let peers = self.peers.iter().filter_map(|peer| peer.timers.next_deadline());
        let lsps = self.lsp_timers.first().map(|(at, _)| *at);
        let next = peers.chain(lsps).chain(self.sweep.is_running().then_some(now)).min();
        next.filter(|_| !self.stopped)
    }

    /// Does a bounded amount of what is due.
    pub fn handle_timeout(&mut self, now: Instant) {
        if self.stopped {
            return;
        }
        for p in 0..self.peers.len() {
            while let Some(timer) = self.peers[p].timers.take_expired(now) {
                self.handle_peer_timer(p, timer, now);
            }
        }
        self.sweep(now);
        self.wake_lsps(now);
    }

    fn peer_index(&self, address: IpAddr) -> Option<usize> {
        self.peers.binary_search_by_key(&address, |peer| peer.state.address()).ok()
    }

    fn peer(&self, address: IpAddr) -> Option<&Peer> {
        self.peer_index(address).map(|p| &self.peers[p])
    }
}
