//! What waits to be sent to one PCE.
//!
//! Answers are encoded at once. Everything else is only noted, by PLSP-ID, and encoded when the
//! driver has room for it, so a PCE that does not read costs a few bytes for each LSP.

use std::collections::{BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use super::Pcc;
use super::capability::Capability;
use super::config::Options;
use super::ids::PlspId;
use super::lsp::Lsp;
use super::peer::{Peer, Timer};
use super::report::{Cause, end_of_synchronization};
use super::session::{ConnectionId, Ending};
use crate::pcep::{CloseReason, Message, MessageType};

/// About what one call hands to the driver.
const BATCH: usize = 64 << 10;

/// How long a PCE whose requests we hold back may go without reading.
const STALL_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Outbox {
    pub keepalive_due: bool,
    /// LSPs to report again.
    pub changed: Rota,
    /// LSPs to ask a path for.
    pub requests: Rota,
    queue: VecDeque<Queued>,
    /// The bytes of the queue that count against the limit.
    backlog: usize,
    /// During synchronization, the lowest PLSP-ID that is still to be reported.
    synchronizing: Option<PlspId>,
}

#[derive(Debug)]
struct Queued {
    bytes: Box<[u8]>,
    counted: bool,
}

/// A set that is served in rotation, so an LSP that keeps changing starves no other.
#[derive(Debug, Default)]
pub(super) struct Rota {
    ids: BTreeSet<PlspId>,
    next: PlspId,
}

impl Rota {
    pub fn insert(&mut self, id: PlspId) {
        self.ids.insert(id);
    }

    pub fn remove(&mut self, id: PlspId) {
        self.ids.remove(&id);
    }

    fn pop(&mut self) -> Option<PlspId> {
        let id = *self.ids.range(self.next..).next().or(self.ids.first())?;
        self.ids.remove(&id);
        self.next = if self.ids.is_empty() { 0 } else { id + 1 };
        Some(id)
    }
}

impl Outbox {
    pub fn is_congested(&self, options: &Options) -> bool {
        self.backlog > options.max_queued_output / 2
    }

    /// The end of the queue, where the last PCErr and the Close are. A PCE has no use for a long
    /// backlog of a session that is over.
    pub fn into_farewell(self) -> Vec<u8> {
        let mut size = 0;
        let fits = |message: &&Queued| {
            size += message.bytes.len();
            size <= 4 * BATCH
        };
        let kept = self.queue.iter().rev().take_while(fits).count();
        let messages = self.queue.range(self.queue.len() - kept..);
        messages.flat_map(|message| &message.bytes).copied().collect()
    }
}

impl Peer {
    /// Queues a message that the PCE brought about.
    pub fn answer(&mut self, message: &Message) {
        self.enqueue(message, true);
    }

    /// Queues a message that takes back an earlier one. There cannot be more of those than the
    /// PCE has read, so they do not count against the limit.
    pub fn retract(&mut self, message: &Message) {
        self.enqueue(message, false);
    }

    /// Notes that `lsp` is to be reported, unless synchronization will get to it.
    pub fn mark(&mut self, lsp: &Lsp) {
        let outbox = &mut self.session.outbox;
        let passed = outbox.synchronizing.is_none_or(|next| lsp.plsp_id < next);
        if passed && self.state.hears_of(lsp).is_ok() {
            outbox.changed.insert(lsp.plsp_id);
        }
    }

    pub fn start_synchronization(&mut self) {
        self.session.outbox.synchronizing = self.state.shares(Capability::Stateful).then_some(1);
    }

    pub fn has_output(&self) -> bool {
        let outbox = &self.session.outbox;
        outbox.keepalive_due
            || outbox.synchronizing.is_some()
            || !(outbox.queue.is_empty()
                && outbox.changed.ids.is_empty()
                && outbox.requests.ids.is_empty())
    }

    /// Encodes a message straight into the driver's buffer.
    pub fn write(&mut self, message: &Message, out: &mut Vec<u8>) {
        let peer = self.state.address();
        tracing::trace!(target: "tinct::pcep", %peer, "sending {message}");
        match message.encode(out) {
            Ok(()) => self.state.statistics.count(message.kind).sent += 1,
            // Names, routes and attributes are limited on their way in, so that this cannot be.
            Err(error) => tracing::error!(%peer, "{} not sent: {error}", message.kind),
        }
    }

    fn enqueue(&mut self, message: &Message, counted: bool) {
        let mut bytes = Vec::with_capacity(256);
        self.write(message, &mut bytes);
        let outbox = &mut self.session.outbox;
        outbox.backlog += if counted { bytes.len() } else { 0 };
        outbox.queue.push_back(Queued { bytes: bytes.into(), counted });
    }
}

impl Pcc {
    /// Appends about 64 KiB of whole messages to `out`, or nothing if there is nothing to send.
    pub fn poll_transmit(&mut self, id: ConnectionId, out: &mut Vec<u8>, now: Instant) {
        let Some(p) = self.connection(id) else {
            return out.extend(self.farewells.remove(&id).unwrap_or_default());
        };
        let full = out.len() + BATCH;
        let peer = &mut self.peers[p];
        if std::mem::take(&mut peer.session.outbox.keepalive_due) {
            peer.write(&Message::new(MessageType::Keepalive, []), out);
        }
        let outbox = &mut peer.session.outbox;
        while out.len() < full
            && let Some(message) = outbox.queue.pop_front()
        {
            outbox.backlog -= if message.counted { message.bytes.len() } else { 0 };
            out.extend_from_slice(&message.bytes);
        }
        if outbox.queue.is_empty() {
            outbox.queue.shrink_to(1024);
        }
        peer.timers.set(Timer::Stall, None);
        self.watch_backlog(p, now);

        self.synchronize(p, out, full);
        while out.len() < full && self.peers[p].session.outbox.synchronizing.is_none() {
            let outbox = &mut self.peers[p].session.outbox;
            // Reports go first: a delegation must be revoked before a path is asked for.
            if let Some(id) = outbox.changed.pop() {
                if let Some(report) = self.report(p, id, Cause::Change) {
                    self.peers[p].write(&report, out);
                }
            } else if let Some(id) = outbox.requests.pop() {
                self.send_request(p, id, out, now);
            } else {
                break;
            }
        }
        self.commit();
    }

    /// RFC 8231 section 5.6.
    fn synchronize(&mut self, p: usize, out: &mut Vec<u8>, full: usize) {
        /// Bounds the time spent on LSPs that this PCE does not hear of.
        const LOOKED_AT: usize = 8192;
        let Some(next) = self.peers[p].session.outbox.synchronizing else { return };
        let lsps = self.table.lsps.clone();
        for (index, lsp) in lsps.range(next..).enumerate() {
            if out.len() >= full || index == LOOKED_AT {
                return self.peers[p].session.outbox.synchronizing = Some(lsp.plsp_id);
            }
            if let Some(report) = self.report_lsp(p, lsp, Cause::Synchronization) {
                self.peers[p].write(&report, out);
            }
        }
        let peer = &mut self.peers[p];
        peer.write(&end_of_synchronization(), out);
        (peer.session.outbox.synchronizing, peer.state.synchronized) = (None, true);
        tracing::info!(peer = %peer.state.address(), lsps = peer.state.reports.len(), "synchronized");
        self.start_sweep(false);
    }

    pub(super) fn watch_backlog(&mut self, p: usize, now: Instant) {
        let peer = &mut self.peers[p];
        let outbox = &peer.session.outbox;
        if outbox.backlog > self.options.max_queued_output {
            self.close_for_backlog(p, now);
        } else if outbox.is_congested(&self.options) && !peer.timers.is_running(Timer::Stall) {
            peer.timers.set(Timer::Stall, now + STALL_TIMEOUT);
        }
    }

    pub(super) fn close_for_backlog(&mut self, p: usize, now: Instant) {
        let reason = format!(
            "the PCE does not read: {} bytes wait for it, and the limit on queued output is {}",
            self.peers[p].session.outbox.backlog, self.options.max_queued_output
        );
        self.close(p, Ending::with_close(CloseReason::NO_EXPLANATION, reason), now);
    }
}
