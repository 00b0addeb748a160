//! The session with one PCE, from the TCP connection to its end (RFC 5440 appendix A, RFC 8253).
//!
//! ```text
//! Idle -> Connecting -> [TlsWait ->] OpenWait -> KeepWait -> Up
//! ```

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::Pcc;
use super::capability::Advertisement;
use super::config::{Auth, PeerConfig};
use super::event::Event;
use super::ids::PlspId;
use super::input::Allowance;
use super::output::Outbox;
use super::peer::{SessionState, Timer};
use super::refusal::{Refusal, Subject};
use super::report::Order;
use crate::pcep::{Body, CloseReason, ErrorCode, Message, MessageType, Open, Tlvs};

/// Connect, StartTLSWait, OpenWait and KeepWait.
pub const ESTABLISH_TIMEOUT: Duration = Duration::from_secs(60);

/// A session that ends sooner counts as a failure, so a PCE that hangs up on our first report is
/// not hammered.
const STABLE_AFTER: Duration = Duration::from_secs(10);

/// Names one TCP connection. News of an older one is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnectionId {
    pub peer: IpAddr,
    serial: u64,
}

/// A connection that the driver is to open.
#[derive(Clone, Debug)]
pub struct Connect {
    pub id: ConnectionId,
    pub peer: Arc<PeerConfig>,
}

/// What the driver is to do with a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Open {
        wants_input: bool,
        has_output: bool,
    },
    /// StartTLS went both ways: run the TLS handshake.
    Handshake,
    /// Send what [`Pcc::poll_transmit`] still gives, close, and call [`Pcc::handle_disconnected`].
    Closed,
}

#[derive(Debug, Default)]
pub(super) struct Session {
    /// Zero without a connection.
    pub serial: u64,
    /// The driver has yet to hear of it.
    unannounced: bool,
    pub handshaking: bool,
    /// We have sent a second Open, with the PCE's timers.
    renegotiated: bool,
    /// OpenRetry: we have asked the PCE for a second Open.
    objected: bool,
    /// LocalOK: the PCE accepted our Open before we accepted one of its own.
    accepted: bool,
    pub outbox: Outbox,
    pub unknown_messages: Allowance,
    pub unknown_requests: Allowance,
    /// Our unanswered path requests, by Request-ID.
    pub requests: FxHashMap<u32, PlspId>,
    pub last_request_id: u32,
    /// Orders that were answered with "going up": the outcome repeats their SRP-ID.
    pub unfinished: FxHashMap<PlspId, Order>,
}

pub(super) struct Ending {
    reason: String,
    /// For the Close message, which only an established session has.
    close: Option<CloseReason>,
    failure: bool,
}

impl Ending {
    pub fn deliberate(reason: &str) -> Self {
        Self { reason: reason.into(), close: Some(CloseReason::NO_EXPLANATION), failure: false }
    }

    pub fn with_close(close: CloseReason, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), close: Some(close), failure: true }
    }

    pub fn silent(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), close: None, failure: true }
    }
}

impl Pcc {
    pub fn poll_connect(&mut self) -> Option<Connect> {
        let peer = self.peers.iter_mut().find(|peer| peer.session.unannounced)?;
        peer.session.unannounced = false;
        let id = ConnectionId { peer: peer.state.address(), serial: peer.session.serial };
        Some(Connect { id, peer: peer.state.config.clone() })
    }

    pub fn link(&self, id: ConnectionId) -> Link {
        let Some(peer) = self.connection(id).map(|p| &self.peers[p]) else { return Link::Closed };
        let has_output = peer.has_output();
        match (peer.session.handshaking, has_output) {
            (true, false) => Link::Handshake,
            (handshaking, _) => {
                let held_back = peer.session.outbox.is_congested(&self.options);
                Link::Open { wants_input: !handshaking && !held_back, has_output }
            }
        }
    }

    pub fn handle_connected(&mut self, id: ConnectionId, local_address: IpAddr, now: Instant) {
        let Some(p) = self.connection(id) else { return };
        let peer = &mut self.peers[p];
        peer.state.local_address = Some(local_address);
        if matches!(peer.state.config.auth, Auth::Tls(_)) {
            peer.answer(&Message::new(MessageType::StartTls, []));
            self.wait(p, SessionState::TlsWait, now);
        } else {
            self.send_open(p, now);
        }
    }

    pub fn handle_tls_established(&mut self, id: ConnectionId, now: Instant) {
        if let Some(p) = self.connection(id) {
            self.peers[p].session.handshaking = false;
            self.send_open(p, now);
        }
    }

    /// The connection is gone, or could not be made.
    pub fn handle_disconnected(&mut self, id: ConnectionId, reason: &str, now: Instant) {
        if let Some(p) = self.connection(id) {
            self.close(p, Ending::silent(reason), now);
        }
        self.farewells.remove(&id);
    }

    pub(super) fn connection(&self, id: ConnectionId) -> Option<usize> {
        self.peer_index(id.peer).filter(|p| self.peers[*p].session.serial == id.serial)
    }

    pub(super) fn handle_peer_timer(&mut self, p: usize, timer: Timer, now: Instant) {
        let peer = &mut self.peers[p];
        match timer {
            Timer::Retry => {
                self.connections += 1;
                (peer.session.serial, peer.session.unannounced) = (self.connections, true);
                self.wait(p, SessionState::Connecting, now);
            }
            Timer::Establish => self.give_up_waiting(p, now),
            Timer::Keepalive => {
                peer.session.outbox.keepalive_due = true;
                self.restart_keepalive(p, now);
            }
            // While we hold its requests back, the silence is ours and not the PCE's.
            Timer::Dead if !peer.timers.is_running(Timer::Stall) => {
                let seconds = peer.state.remote.map_or(0, |remote| remote.dead_timer);
                let reason = format!("the PCE was silent for its DeadTimer of {seconds} s");
                self.close(p, Ending::with_close(CloseReason::DEAD_TIMER, reason), now);
            }
            Timer::Dead => self.restart_dead_timer(p, now),
            Timer::Stall => self.close_for_backlog(p, now),
            Timer::Overload => self.set_overloaded(p, false),
            Timer::Redelegation => self.start_sweep(false),
        }
    }

    /// A message before the session is up.
    pub(super) fn handle_opening(&mut self, p: usize, message: &Message, now: Instant) {
        use {MessageType as Type, SessionState as State};
        let peer = &mut self.peers[p];
        let refusal = match (peer.state.session_state, message.kind) {
            (_, Type::PcErr) => return self.handle_opening_error(p, message, now),
            (State::TlsWait, Type::StartTls) => return peer.session.handshaking = true,
            (State::TlsWait, Type::Open) => {
                Refusal::new(ErrorCode::INVALID_OPEN, "the PCE sent Open where TLS is required")
            }
            (State::TlsWait, kind) => {
                Refusal::new(ErrorCode::NOT_START_TLS, format!("expected StartTLS, got {kind}"))
            }
            (_, Type::Close) => return self.handle_close(p, message, now),
            (_, Type::StartTls) => Refusal::new(
                ErrorCode::LATE_START_TLS,
                "the PCE sent StartTLS after our Open; if it needs TLS, configure auth/tls",
            ),
            (State::OpenWait, Type::Open) => match self.accept_open(p, message, now) {
                Ok(()) => return,
                Err(refusal) => refusal,
            },
            (State::KeepWait, Type::Keepalive) => return self.establish(p, now),
            (State::OpenWait, Type::Keepalive) if peer.session.objected => {
                return peer.session.accepted = true;
            }
            (state, kind) => {
                let expected = if state == State::KeepWait { Type::Keepalive } else { Type::Open };
                Refusal::new(ErrorCode::INVALID_OPEN, format!("expected {expected}, got {kind}"))
            }
        };
        self.abort(p, refusal, Subject::default(), now);
    }

    pub(super) fn handle_close(&mut self, p: usize, message: &Message, now: Instant) {
        let reason = message.bodies().find_map(|body| match body {
            Body::Close(reason, _) => Some(*reason),
            _ => None,
        });
        let reason = reason.unwrap_or(CloseReason::NO_EXPLANATION);
        self.close(p, Ending::silent(format!("the PCE sent Close with {reason}")), now);
    }

    /// Sends a PCErr and ends the session.
    pub(super) fn abort(&mut self, p: usize, refusal: Refusal, about: Subject, now: Instant) {
        let reason = format!("PCErr {} sent: {}", refusal.code, refusal.message);
        // RFC 8253 section 3.2 closes the TCP connection without more ado.
        let close =
            (refusal.code != ErrorCode::LATE_START_TLS).then_some(CloseReason::NO_EXPLANATION);
        self.send_error(p, refusal, about, now);
        self.close(p, Ending { reason, close, failure: true }, now);
    }

    pub(super) fn close(&mut self, p: usize, ending: Ending, now: Instant) {
        let enabled = self.is_enabled(p);
        let peer = &mut self.peers[p];
        if peer.state.session_state == SessionState::Idle {
            return;
        }
        let (address, was_up) = (peer.state.address(), peer.state.is_up());
        let opened = peer.state.session_state >= SessionState::OpenWait;
        if let Some(close) = ending.close.filter(|_| was_up) {
            peer.answer(&Message::new(MessageType::Close, [Body::Close(close, Tlvs::default())]));
        }
        let session = std::mem::take(&mut peer.session);
        if !session.unannounced {
            let id = ConnectionId { peer: address, serial: session.serial };
            self.farewells.insert(id, session.outbox.into_farewell());
        }

        let reason: Arc<str> = ending.reason.into();
        if was_up {
            tracing::warn!(peer = %address, "PCEP session ended: {reason}");
            if now >= peer.state.last_change + STABLE_AFTER {
                peer.failures = 0;
            }
            peer.lost_at = Some(now);
            peer.timers.set(Timer::Redelegation, now + self.entity.redelegation_timeout);
            self.events.push_back(Event::SessionChanged {
                peer: address,
                state: SessionState::Idle,
                color_negotiated: false,
                reason: Some(reason.clone()),
            });
        } else if ending.failure {
            tracing::warn!(peer = %address, "no PCEP session: {reason}");
            peer.state.statistics.sessions_failed += 1;
        }

        peer.enter(SessionState::Idle, now);
        let state = &mut peer.state;
        state.last_close_reason = Some(reason);
        (state.synchronized, state.overloaded) = (false, false);
        (state.remote, state.local_address) = (None, None);
        (state.local.keepalive, state.local.dead_timer) =
            (self.entity.keepalive, self.entity.dead_timer);
        state.local.session_id = state.local.session_id.wrapping_add(opened.into());
        state.reports.clear();
        for timer in
            [Timer::Establish, Timer::Keepalive, Timer::Stall, Timer::Dead, Timer::Overload]
        {
            peer.timers.set(timer, None);
        }
        let back_off = self.entity.init_back_off.saturating_mul(1 << peer.failures.min(31));
        peer.timers
            .set(Timer::Retry, enabled.then(|| now + back_off.min(self.entity.max_back_off)));
        peer.failures = peer.failures.saturating_add(1);
        if was_up {
            self.start_sweep(false);
        }
    }

    /// We time the PCE out by its own DeadTimer, and never if it sends no Keepalives (RFC 5440
    /// section 7.3).
    pub(super) fn restart_dead_timer(&mut self, p: usize, now: Instant) {
        let peer = &mut self.peers[p];
        let remote = peer.state.remote.filter(|remote| remote.keepalive > 0);
        peer.timers.set(Timer::Dead, remote.and_then(|remote| after(remote.dead_timer, now)));
    }

    fn restart_keepalive(&mut self, p: usize, now: Instant) {
        let peer = &mut self.peers[p];
        peer.timers.set(Timer::Keepalive, after(peer.state.local.keepalive, now));
    }

    fn wait(&mut self, p: usize, state: SessionState, now: Instant) {
        let peer = &mut self.peers[p];
        peer.enter(state, now);
        peer.timers.set(Timer::Establish, now + ESTABLISH_TIMEOUT);
    }

    fn give_up_waiting(&mut self, p: usize, now: Instant) {
        let peer = &self.peers[p];
        let (code, awaited) = match peer.state.session_state {
            SessionState::TlsWait if peer.session.handshaking => (None, "TLS handshake"),
            SessionState::TlsWait => (Some(ErrorCode::START_TLS_WAIT_EXPIRED), "StartTLS"),
            SessionState::OpenWait => (Some(ErrorCode::OPEN_WAIT_EXPIRED), "Open"),
            SessionState::KeepWait => (Some(ErrorCode::KEEP_WAIT_EXPIRED), "Keepalive"),
            // A segment with a wrong signature is dropped without a word (RFC 2385 section 2).
            _ if matches!(peer.state.config.auth, Auth::Md5(_)) => {
                (None, "TCP connection (does the PCE have the same md5-key?)")
            }
            _ => (None, "TCP connection"),
        };
        let message = format!("no {awaited} within {} s", ESTABLISH_TIMEOUT.as_secs());
        match code {
            Some(code) => self.abort(p, Refusal { code, message }, Subject::default(), now),
            None => self.close(p, Ending::silent(message), now),
        }
    }

    fn send_open(&mut self, p: usize, now: Instant) {
        let peer = &mut self.peers[p];
        peer.answer(&Message::new(MessageType::Open, [Body::Open(peer.state.local.to_open())]));
        let received = peer.state.remote.is_some();
        self.wait(p, if received { SessionState::KeepWait } else { SessionState::OpenWait }, now);
    }

    fn accept_open(&mut self, p: usize, message: &Message, now: Instant) -> Result<(), Refusal> {
        let mut opens = opens(message);
        let (Some(open), None) = (opens.next(), opens.next()) else {
            return Err(Refusal::new(ErrorCode::INVALID_OPEN, "an Open needs one OPEN object"));
        };
        let peer = &mut self.peers[p];
        let remote = peer.state.local.receive(open)?;
        if (1..open.keepalive).contains(&open.dead_timer) {
            return self.propose_timers(p, open, now);
        }
        peer.state.remote = Some(remote);
        peer.answer(&Message::new(MessageType::Keepalive, []));
        match peer.session.accepted {
            true => self.establish(p, now),
            false => self.wait(p, SessionState::KeepWait, now),
        }
        Ok(())
    }

    /// With a DeadTimer below its Keepalive, every quiet spell would end the session.
    fn propose_timers(&mut self, p: usize, open: &Open, now: Instant) -> Result<(), Refusal> {
        let Open { keepalive, dead_timer, .. } = *open;
        let message =
            format!("a DeadTimer of {dead_timer} s is shorter than the Keepalive of {keepalive} s");
        if std::mem::replace(&mut self.peers[p].session.objected, true) {
            return Err(Refusal::new(ErrorCode::SECOND_OPEN_REFUSED, message));
        }
        let keepalive = keepalive.min(u8::MAX / 4);
        let proposal =
            Open { keepalive, dead_timer: 4 * keepalive, tlvs: Tlvs::default(), ..*open };
        let about = Subject { proposal: Some(proposal), ..Subject::default() };
        self.send_error(p, Refusal::new(ErrorCode::NEGOTIABLE_OPEN, message), about, now);
        self.wait(p, SessionState::OpenWait, now);
        Ok(())
    }

    /// The PCE refuses our Open, and may propose other timers (RFC 5440 section 6.2).
    fn handle_opening_error(&mut self, p: usize, message: &Message, now: Instant) {
        self.record_received_errors(p, message, now);
        let code = message.bodies().find_map(|body| match body {
            Body::Error(code, _) => Some(*code),
            _ => None,
        });
        let peer = &mut self.peers[p];
        if code != Some(ErrorCode::NEGOTIABLE_OPEN)
            || peer.state.session_state == SessionState::TlsWait
        {
            let reason = code.map_or("PCErr received".into(), |code| {
                format!("PCErr {code} received: {}", code.meaning())
            });
            return self.close(p, Ending::silent(reason), now);
        }
        let workable = |open: &&Open| {
            open.keepalive == 0 || open.dead_timer == 0 || open.dead_timer > open.keepalive
        };
        let objection = match opens(message).next().filter(workable) {
            _ if peer.session.renegotiated => "the PCE refused the timers that it had proposed",
            None => "the PCE proposed no timers, or a DeadTimer that the Keepalive cannot meet",
            Some(open) => {
                peer.session.renegotiated = true;
                let Advertisement { keepalive, dead_timer, .. } = &mut peer.state.local;
                (*keepalive, *dead_timer) = (open.keepalive, open.dead_timer);
                return self.send_open(p, now);
            }
        };
        let refusal = Refusal::new(ErrorCode::UNACCEPTABLE_PROPOSAL, objection);
        self.abort(p, refusal, Subject::default(), now);
    }

    fn establish(&mut self, p: usize, now: Instant) {
        let peer = &mut self.peers[p];
        peer.enter(SessionState::Up, now);
        peer.state.statistics.sessions_established += 1;
        peer.lost_at = None;
        peer.timers.set(Timer::Establish, None);
        peer.timers.set(Timer::Redelegation, None);
        peer.start_synchronization();
        let (address, color_negotiated) = (peer.state.address(), peer.state.color().negotiated);
        tracing::info!(peer = %address, color_negotiated, "PCEP session is up");
        self.events.push_back(Event::SessionChanged {
            peer: address,
            state: SessionState::Up,
            color_negotiated,
            reason: None,
        });
        self.restart_keepalive(p, now);
        self.restart_dead_timer(p, now);
        self.start_sweep(false);
    }
}

fn opens(message: &Message) -> impl Iterator<Item = &Open> {
    message.bodies().filter_map(|body| match body {
        Body::Open(open) => Some(open),
        _ => None,
    })
}

/// A timer of zero seconds does not run.
fn after(seconds: u8, now: Instant) -> Option<Instant> {
    (seconds > 0).then(|| now + Duration::from_secs(seconds.into()))
}
