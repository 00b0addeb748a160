//! Who controls each LSP, and for how long what a PCE set outlives it (RFC 8231 section 5.7,
//! RFC 8281 section 6).
//!
//! [`Pcc::reconcile`] works that out for one LSP from the present state alone. What concerns every
//! LSP, such as a PCE coming or going, starts a sweep, which reconciles them a batch at a time.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use smallvec::{SmallVec, smallvec};

use super::Pcc;
use super::capability::Capability;
use super::ids::PlspId;
use super::lsp::{Lsp, Origin, Owner};
use super::peer::Peer;
use super::request::Request;
use crate::pcep::codes::MAX_PLSP_ID;

/// About a millisecond of work.
const BATCH: usize = 1024;

/// When we offer again a delegation that every PCE has returned. It doubles six times at most
/// (RFC 8231 section 5.7).
const OFFER_AGAIN: Duration = Duration::from_secs(60);

/// What an LSP waits for. Most wait for nothing, and do not carry one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Waiting {
    pub request: Option<Request>,
    /// The constraints changed after the last request.
    pub outdated: bool,
    /// We gave the orphan back to its PCE unasked, so that PCE may still think it has to adopt it.
    pub given_back: bool,
    /// The start of the State Timeout Interval.
    untended_since: Option<Instant>,
    /// The sessions that returned the delegation.
    returned_by: SmallVec<[u64; 2]>,
    offer_again_at: Option<Instant>,
    offers: u8,
    wake_at: Option<Instant>,
}

impl Waiting {
    pub fn outdated(self) -> Self {
        Self { outdated: true, ..self }
    }

    /// The part that the paths of a tunnel have in common.
    pub fn for_sibling(self) -> Self {
        Self { request: None, outdated: false, ..self }
    }
}

impl Lsp {
    pub(super) fn waiting(&self) -> Waiting {
        self.waiting.as_deref().cloned().unwrap_or_default()
    }

    pub(super) fn was_returned_by(&self, session: u64) -> bool {
        self.waiting.as_ref().is_some_and(|waiting| waiting.returned_by.contains(&session))
    }

    pub(super) fn set_waiting(&mut self, waiting: Waiting) {
        self.waiting = (waiting != Waiting::default()).then(|| Box::new(waiting));
    }
}

/// Goes round the PLSP-IDs. A new sweep carries on from where the last one is, so a flapping PCE
/// cannot keep it from the high ones.
#[derive(Debug, Default)]
pub(super) struct Sweep {
    next: PlspId,
    /// PLSP-IDs still to pass.
    left: u32,
    /// Whether validity and forwarding entries are to be worked out anew as well.
    deep: bool,
}

impl Sweep {
    pub fn is_running(&self) -> bool {
        self.left > 0
    }
}

/// How things stand with the PCE that an LSP is delegated to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Present,
    /// Lost, and the redelegation timeout is running.
    Awaited,
    Gone {
        since: Instant,
    },
}

/// The LSPs that are delegated together: the paths of a configured tunnel (RFC 8745 section 4.2).
type Unit = SmallVec<[Arc<Lsp>; 2]>;

impl Pcc {
    pub(super) fn start_sweep(&mut self, deep: bool) {
        self.sweep.left = MAX_PLSP_ID + 1;
        self.sweep.deep |= deep;
    }

    /// Does one batch of the sweep.
    pub(super) fn sweep(&mut self, now: Instant) {
        let mut budget = BATCH;
        while self.sweep.is_running() && budget > 0 {
            let Sweep { next, left, .. } = self.sweep;
            let end = (next + left).min(MAX_PLSP_ID + 1);
            let lsps = self.table.lsps.range(next..end).take(budget);
            let ids: Vec<PlspId> = lsps.map(|lsp| lsp.plsp_id).collect();
            budget -= ids.len();
            let end = ids.last().filter(|_| budget == 0).map_or(end, |last| last + 1);
            (self.sweep.next, self.sweep.left) = (end % (MAX_PLSP_ID + 1), left - (end - next));
            for id in ids {
                if self.sweep.deep {
                    self.revisit(id, now);
                }
                self.reconcile(id, now);
            }
        }
        if !self.sweep.is_running() {
            self.sweep = Sweep::default();
        }
        self.commit();
    }

    fn revisit(&mut self, id: PlspId, now: Instant) {
        let Some(owner) = self.table.lsps.get(id).map(|lsp| lsp.owner.clone()) else { return };
        if self.table.lsps.ids_of(&owner).first() == Some(&id) {
            if let Owner::Policy(key) = owner {
                self.configure_candidate_paths(key, now);
            }
            self.table.touched.push(owner);
        }
    }

    /// Reconciles one batch of the LSPs whose time has come.
    pub(super) fn wake_lsps(&mut self, now: Instant) {
        let due = self.lsp_timers.iter().take_while(|(at, _)| *at <= now).take(BATCH);
        for timer in due.copied().collect::<Vec<_>>() {
            self.lsp_timers.remove(&timer);
            self.reconcile(timer.1, now);
        }
        self.commit();
    }

    pub(super) fn reschedule(&mut self, id: PlspId, old: Option<&Lsp>, new: Option<&Lsp>) {
        let wake_at = |lsp: Option<&Lsp>| lsp?.waiting.as_ref()?.wake_at;
        if let Some(at) = wake_at(old) {
            self.lsp_timers.remove(&(at, id));
        }
        self.lsp_timers.extend(wake_at(new).map(|at| (at, id)));
    }

    /// RFC 8231 section 5.7.3. [`Self::reconcile`] then finds another PCE.
    pub(super) fn take_back(&mut self, p: usize, lsp: &Arc<Lsp>, now: Instant) {
        let serial = self.peers[p].session.serial;
        for member in self.unit(lsp) {
            let mut waiting = member.waiting();
            waiting.returned_by.retain(|old| self.peers.iter().any(|it| it.session.serial == *old));
            waiting.returned_by.push(serial);
            waiting.offer_again_at = Some(now + OFFER_AGAIN * (1 << waiting.offers.min(6)));
            self.table.edit(member.plsp_id, |lsp| {
                lsp.delegated_to = None;
                lsp.set_waiting(waiting);
            });
        }
    }

    /// Whether the State Timeout Interval of a PCE-initiated LSP is running.
    pub(super) fn is_untended(&self, lsp: &Lsp, now: Instant) -> bool {
        let present = |holder| self.standing(holder, lsp, now) == Standing::Present;
        lsp.origin() == Origin::Pce && !lsp.delegated_to.is_some_and(present)
    }

    pub(super) fn reconcile(&mut self, id: PlspId, now: Instant) {
        let Some(lsp) = self.table.lsps.get(id).cloned() else { return };
        let untouched = lsp.delegated_to.is_none() && lsp.waiting.is_none() && !lsp.has_pce_state();
        let alone = || !self.peers.iter().any(|peer| peer.state.is_up());
        match lsp.origin() {
            Origin::Pce => self.reconcile_initiated(&lsp, now),
            Origin::Configuration if untouched && (!lsp.delegable || alone()) => {}
            Origin::Configuration if self.is_color_void(&lsp) => {
                for member in self.unit(&lsp) {
                    self.table.edit(member.plsp_id, |lsp| {
                        (lsp.intent.color, lsp.recolored) = (lsp.configured.color, None);
                    });
                }
                self.reconcile(id, now);
            }
            Origin::Configuration if lsp.delegable => {
                self.reconcile_configured(self.unit(&lsp), now)
            }
            Origin::Configuration => self.table.edit(id, |lsp| {
                (lsp.delegated_to, lsp.waiting) = (None, None);
                lsp.flush_pce_state();
            }),
        }
    }

    fn reconcile_initiated(&mut self, lsp: &Lsp, now: Instant) {
        let mut waiting = lsp.waiting();
        let since = match lsp.delegated_to.map(|holder| self.standing(holder, lsp, now)) {
            Some(Standing::Present | Standing::Awaited) => return,
            Some(Standing::Gone { since }) => since,
            None => waiting.untended_since.unwrap_or(now),
        };
        let deadline = since + self.entity.state_timeout;
        if now >= deadline {
            return self.table.remove(lsp.plsp_id);
        }
        // RFC 8281 section 6 allows this, and it spares a PCE that knows nothing of adoption.
        let is_back = |address: &IpAddr| {
            self.peer(*address).is_some_and(|it| it.state.synchronized && it.state.can_control(lsp))
        };
        let holder = lsp.initiated_by.filter(is_back).filter(|_| waiting.returned_by.is_empty());
        waiting.given_back = holder.is_some();
        waiting.untended_since = holder.is_none().then_some(since);
        waiting.wake_at = holder.is_none().then_some(deadline);
        if holder != lsp.delegated_to || waiting != lsp.waiting() {
            self.table.edit(lsp.plsp_id, |lsp| {
                lsp.delegated_to = holder;
                lsp.set_waiting(waiting);
            });
        }
    }

    fn reconcile_configured(&mut self, unit: Unit, now: Instant) {
        let Some(lead) = unit.first() else { return };
        let holder = unit.iter().find_map(|lsp| lsp.delegated_to);
        let standing = holder.map(|holder| self.standing(holder, lead, now));
        if standing == Some(Standing::Awaited) {
            return;
        }
        let mut shared = lead.waiting().for_sibling();
        let is_held = standing == Some(Standing::Present)
            && holder.and_then(|it| self.peer(it)).is_some_and(|peer| !peer.state.overloaded);
        if !is_held && shared.offer_again_at.take_if(|at| *at <= now).is_some() {
            shared.returned_by.clear();
            shared.offers = shared.offers.saturating_add(1);
        }

        let willing = |peer: &&Peer| !shared.returned_by.contains(&peer.session.serial);
        let best = |fit: &dyn Fn(&Peer) -> bool| {
            let peers = self.peers.iter().filter(|peer| fit(peer));
            let rank =
                |peer: &&Peer| (peer.state.config.delegation_pref, Reverse(peer.state.address()));
            peers.filter(|peer| !peer.state.overloaded).max_by_key(rank)
        };
        // A PCE that is back within the timeout keeps its delegations through synchronization.
        let target = best(&|peer| {
            willing(&peer)
                && peer.state.can_control(lead)
                && (peer.state.synchronized || Some(peer.state.address()) == holder)
        });
        // One that returned the delegation may still answer requests.
        let server = target
            .or_else(|| best(&|peer| peer.state.is_ready() && peer.state.takes_requests_for(lead)));
        // Overload passes, and must not cost the paths.
        let busy = self
            .peers
            .iter()
            .filter(willing)
            .any(|it| it.state.overloaded && it.state.shares(lead.setup));
        let computed_by_server = |lsp: &Arc<Lsp>| {
            lsp.request().map(|it| it.session) == server.map(|it| it.session.serial)
        };
        let served = server.is_some() && unit.iter().any(computed_by_server);
        let tended = target.is_some() || busy || (served && server.as_ref().is_some_and(willing));

        let lost_at = match standing {
            Some(Standing::Gone { since }) => since,
            _ => now,
        };
        let since = (!tended).then(|| shared.untended_since.unwrap_or(lost_at));
        let deadline = |since: Instant| since + self.entity.state_timeout;
        let flush = shared.untended_since.or(since).is_some_and(|since| now >= deadline(since));
        shared.untended_since =
            since.filter(|_| !flush && unit.iter().any(|lsp| lsp.has_pce_state()));

        let target = target.map(|peer| peer.state.address());
        let mut members: SmallVec<[(Lsp, Waiting); 2]> = SmallVec::new();
        for lsp in &unit {
            let (mut lsp, Waiting { request, outdated, .. }) = (Lsp::clone(lsp), lsp.waiting());
            let mut waiting = Waiting { request, outdated, ..shared.clone() };
            lsp.delegated_to = lsp.delegated_to.filter(|holder| Some(*holder) == target);
            if flush {
                // A PCE that returned the delegation has no say but the path that it computes.
                let computed = (served && lsp.dynamic).then(|| lsp.intent.route.clone());
                lsp.flush_pce_state();
                lsp.intent.route = computed.unwrap_or(lsp.intent.route);
            }
            Request::advance(&mut lsp, &mut waiting, server, target.is_some(), now);
            members.push((lsp, waiting));
        }
        // RFC 8231 section 5.8.2: first the path, then the delegation.
        let asking = members.iter().any(|(_, it)| it.request.is_some_and(|it| it.is_open()));
        let state_deadline = shared.untended_since.map(deadline);
        for ((mut lsp, mut waiting), old) in members.into_iter().zip(&unit) {
            if !asking {
                lsp.delegated_to = target;
            }
            if lsp.delegated_to.is_some() {
                (waiting.request, waiting.outdated) = (None, false);
            }
            let offer = waiting.offer_again_at.filter(|_| target.is_none());
            let deadlines = [state_deadline, offer, waiting.request.and_then(|it| it.deadline())];
            waiting.wake_at = deadlines.into_iter().flatten().filter(|at| *at > now).min();
            lsp.set_waiting(waiting);
            if flush || (lsp.delegated_to, &lsp.waiting) != (old.delegated_to, &old.waiting) {
                self.table.put(lsp);
            }
        }
    }

    /// The configured color returns when the PCE that set another may no longer do so.
    fn is_color_void(&self, lsp: &Lsp) -> bool {
        let Some(recolored) = lsp.recolored else { return false };
        let still_may =
            |peer: &Peer| peer.state.local.has(Capability::Color) || !recolored.with_capability;
        let accepted = lsp.color().is_none_or(|color| self.entity.accepts_color(color));
        !(accepted && self.peer(recolored.by).is_some_and(still_may))
    }

    fn standing(&self, holder: IpAddr, lsp: &Lsp, now: Instant) -> Standing {
        match self.peer(holder).map(|peer| (peer, peer.lost_at)) {
            Some((_, Some(since))) if now < since + self.entity.redelegation_timeout => {
                Standing::Awaited
            }
            Some((_, Some(since))) => Standing::Gone { since },
            Some((peer, None)) if peer.state.can_control(lsp) => Standing::Present,
            _ => Standing::Gone { since: now },
        }
    }

    fn unit(&self, lsp: &Arc<Lsp>) -> Unit {
        match (&lsp.owner, lsp.origin()) {
            (Owner::Tunnel(_), Origin::Configuration) if lsp.protection.is_some() => {
                self.table.lsps.of(&lsp.owner).cloned().collect()
            }
            _ => smallvec![lsp.clone()],
        }
    }
}
