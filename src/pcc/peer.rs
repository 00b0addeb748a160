//! One PCE: what readers see of it, and what the PCC keeps for itself.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use imbl::OrdMap;

use super::capability::{Advertisement, Capability};
use super::config::PeerConfig;
use super::ids::PlspId;
use super::lsp::Lsp;
use super::report::Report;
use super::session::Session;
use super::statistics::Statistics;

/// RFC 5440 appendix A, and RFC 8253 section 3.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SessionState {
    Idle,
    Connecting,
    TlsWait,
    OpenWait,
    KeepWait,
    Up,
}

#[derive(Clone, Debug)]
pub struct PeerState {
    pub config: Arc<PeerConfig>,
    pub session_state: SessionState,
    pub last_change: Instant,
    pub last_close_reason: Option<Arc<str>>,
    /// Whether the end of synchronization was sent.
    pub synchronized: bool,
    pub overloaded: bool,
    /// Our Open on this session, or else the one that the next will start with.
    pub local: Advertisement,
    /// The PCE's Open on this session.
    pub remote: Option<Advertisement>,
    /// Our end of the TCP connection.
    pub local_address: Option<IpAddr>,
    pub statistics: Statistics,
    /// The last report of each LSP on this session.
    pub(super) reports: OrdMap<PlspId, Report>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Negotiation {
    pub advertised: bool,
    pub received: bool,
    pub negotiated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NotReported {
    SetupTypeNotShared,
    NoSrPolicy,
    PeerNotStateful,
}

impl PeerState {
    pub fn address(&self) -> IpAddr {
        self.config.address
    }

    pub fn is_up(&self) -> bool {
        self.session_state == SessionState::Up
    }

    pub fn color(&self) -> Negotiation {
        self.negotiation(Capability::Color)
    }

    /// RFC 9862 section 5.1 wants the capability TLV as well; its drafts did not.
    pub fn sr_policy_association(&self) -> Negotiation {
        let listed = self.negotiation(Capability::SrPolicyAssociation);
        Negotiation { negotiated: listed.negotiated && self.has_sr_policy_tlv(), ..listed }
    }

    pub(super) fn has_sr_policy_tlv(&self) -> bool {
        self.received(Capability::SrPolicyTlv) || self.config.compatibility.sr_policy_draft
    }

    fn negotiation(&self, capability: Capability) -> Negotiation {
        Negotiation {
            advertised: self.local.has(capability),
            received: self.received(capability),
            negotiated: self.shares(capability),
        }
    }

    pub(super) fn received(&self, capability: Capability) -> bool {
        self.remote.is_some_and(|remote| remote.has(capability))
    }

    /// Whether the session is up and both sides advertised it.
    pub(super) fn shares(&self, capability: impl Into<Capability>) -> bool {
        let capability = capability.into();
        self.is_up() && self.local.has(capability) && self.received(capability)
    }

    /// Whether `lsp` is reported on this session.
    pub(super) fn hears_of(&self, lsp: &Lsp) -> Result<(), NotReported> {
        if !self.shares(Capability::Stateful) {
            Err(NotReported::PeerNotStateful)
        } else if !self.shares(lsp.setup) {
            Err(NotReported::SetupTypeNotShared)
        } else if lsp.setup.is_sr()
            && lsp.policy().is_none()
            && self.sr_policy_association().negotiated
        {
            // RFC 9862 section 4: the PCE would have to answer with PCErr 6/22.
            Err(NotReported::NoSrPolicy)
        } else {
            Ok(())
        }
    }

    pub(super) fn can_control(&self, lsp: &Lsp) -> bool {
        self.shares(Capability::Update) && self.hears_of(lsp).is_ok()
    }

    /// RFC 9862 section 5.3: for a candidate path, only with the L flag.
    pub(super) fn takes_requests_for(&self, lsp: &Lsp) -> bool {
        self.shares(lsp.setup)
            && (lsp.policy().is_none() || self.received(Capability::StatelessOperation))
    }

    /// Whether the PCE knows all that it is going to learn from synchronization.
    pub(super) fn is_ready(&self) -> bool {
        self.synchronized || (self.is_up() && !self.received(Capability::Stateful))
    }
}

#[derive(Debug)]
pub(super) struct Peer {
    pub state: PeerState,
    /// Empty while the state is idle.
    pub session: Session,
    /// When the last session ended, for as long as there is no new one.
    pub lost_at: Option<Instant>,
    /// Attempts and short-lived sessions in a row.
    pub failures: u32,
    /// Errors so far. Unlike the statistics it is never cleared.
    pub errors: u64,
    pub timers: Timers,
}

impl Peer {
    pub fn new(config: PeerConfig, local: Advertisement, now: Instant) -> Self {
        let state = PeerState {
            config: Arc::new(config),
            session_state: SessionState::Idle,
            last_change: now,
            last_close_reason: None,
            synchronized: false,
            overloaded: false,
            local,
            remote: None,
            local_address: None,
            statistics: Statistics::default(),
            reports: OrdMap::new(),
        };
        let (session, timers) = Default::default();
        Self { state, session, lost_at: None, failures: 0, errors: 0, timers }
    }

    pub fn enter(&mut self, state: SessionState, now: Instant) {
        (self.state.session_state, self.state.last_change) = (state, now);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timer {
    /// The back-off before the next connection.
    Retry,
    /// Connect, StartTLSWait, OpenWait or KeepWait, as the state has it.
    Establish,
    Keepalive,
    /// The PCE reads nothing while its requests are held back.
    Stall,
    Dead,
    /// OVERLOADED-DURATION (RFC 5440 section 7.14).
    Overload,
    Redelegation,
}

impl Timer {
    const ALL: [Self; 7] = [
        Self::Retry,
        Self::Establish,
        Self::Keepalive,
        Self::Stall,
        Self::Dead,
        Self::Overload,
        Self::Redelegation,
    ];
}

#[derive(Debug, Default)]
pub(super) struct Timers([Option<Instant>; Timer::ALL.len()]);

impl Timers {
    pub fn set(&mut self, timer: Timer, deadline: impl Into<Option<Instant>>) {
        self.0[timer as usize] = deadline.into();
    }

    pub fn is_running(&self, timer: Timer) -> bool {
        self.0[timer as usize].is_some()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.0.iter().flatten().min().copied()
    }

    pub fn take_expired(&mut self, now: Instant) -> Option<Timer> {
        Timer::ALL
            .into_iter()
            .find(|timer| self.0[*timer as usize].take_if(|at| *at <= now).is_some())
    }
}
