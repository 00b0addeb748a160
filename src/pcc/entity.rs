//! The entity's configuration: which peers there are, and which sessions a change restarts.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::Pcc;
use super::capability::Advertisement;
use super::config::{EntityConfig, PeerConfig};
use super::peer::{Peer, Timer};
use super::session::Ending;
use super::statistics::Statistics;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} is not a configured peer")]
pub struct UnknownPeer(pub IpAddr);

impl Pcc {
    /// Its effect on LSPs starts at once, and with very many goes on in [`Self::handle_timeout`].
    pub fn set_entity(&mut self, config: EntityConfig, now: Instant) {
        if *self.entity == config {
            return;
        }
        let new = Arc::new(config);
        let old = std::mem::replace(&mut self.entity, new.clone());
        let moved = old.asn != new.asn
            || old.addresses.len() != new.addresses.len()
            || old.addresses.iter().any(|address| !new.addresses.contains(address));

        for p in (0..self.peers.len()).rev() {
            let address = self.peers[p].state.address();
            if !new.peers.iter().any(|config| config.address == address) {
                self.close(p, Ending::deliberate("the peer was removed"), now);
                self.peers.remove(p);
            }
        }
        for config in &new.peers {
            match self.peers.binary_search_by_key(&config.address, |peer| peer.state.address()) {
                Ok(p) => self.reconfigure_peer(p, &old, config, moved, now),
                Err(p) => {
                    let local = Advertisement::configured(&new, config);
                    self.peers.insert(p, Peer::new(config.clone(), local, now));
                    self.restart(p, "the peer was added", now);
                }
            }
        }
        self.start_sweep(moved || old.msd != new.msd);
        self.sweep(now);
    }

    /// Closes the session with one peer, or with all, and opens it again at once.
    pub fn reset_session(&mut self, peer: Option<IpAddr>, now: Instant) -> Result<(), UnknownPeer> {
        for p in self.peers_named(peer)? {
            self.restart(p, "the operator reset the session", now);
        }
        Ok(())
    }

    pub fn clear_statistics(&mut self, peer: Option<IpAddr>) -> Result<(), UnknownPeer> {
        for p in self.peers_named(peer)? {
            self.peers[p].state.statistics = Statistics::default();
        }
        Ok(())
    }

    /// Closes every session, for good. No timer runs any more, so none flushes a path on the way out.
    pub fn shutdown(&mut self, now: Instant) {
        self.stopped = true;
        for p in 0..self.peers.len() {
            self.close(p, Ending::deliberate("the agent is shutting down"), now);
        }
    }

    /// Whether we are to have a session with this peer.
    pub(super) fn is_enabled(&self, p: usize) -> bool {
        let state = &self.peers[p].state;
        let has_setup_type = state.local.setup_types().next().is_some();
        !self.stopped && self.entity.admin_up && state.config.admin_up && has_setup_type
    }

    fn reconfigure_peer(
        &mut self,
        p: usize,
        old_entity: &EntityConfig,
        config: &PeerConfig,
        moved: bool,
        now: Instant,
    ) {
        let peer = &mut self.peers[p];
        let old = std::mem::replace(&mut peer.state.config, Arc::new(config.clone()));
        let connection =
            |it: &PeerConfig| (it.port, it.source_address, it.source_port, it.auth.clone());
        let dialect =
            |it: &PeerConfig| (it.compatibility.sr_policy_draft, it.compatibility.cisco_legacy);
        let (was_up, is_up) =
            (old_entity.admin_up && old.admin_up, self.entity.admin_up && config.admin_up);
        let advertised = Advertisement::configured(old_entity, &old);

        if peer.timers.is_running(Timer::Redelegation) {
            let deadline = peer.lost_at.map(|at| at + self.entity.redelegation_timeout);
            peer.timers.set(Timer::Redelegation, deadline);
        }
        let reason = if was_up != is_up {
            "admin-state is down"
        } else if advertised != Advertisement::configured(&self.entity, config) {
            "what we advertise in Open was changed"
        } else if moved {
            "the entity's addr or asn was changed"
        } else if connection(&old) != connection(config) {
            "the settings of the connection were changed"
        } else if dialect(&old) != dialect(config) {
            "the compatibility settings were changed"
        } else {
            return;
        };
        self.restart(p, reason, now);
    }

    /// Ends the session if there is one, and connects without back-off if we are to.
    fn restart(&mut self, p: usize, reason: &str, now: Instant) {
        self.close(p, Ending::deliberate(reason), now);
        let state = &mut self.peers[p].state;
        let session_id = state.local.session_id;
        state.local = Advertisement::configured(&self.entity, &state.config);
        state.local.session_id = session_id;
        if state.local.setup_types().next().is_none() {
            state.last_close_reason = Some("path-setup-type lists only srv6, which is off".into());
        }
        let enabled = self.is_enabled(p);
        let peer = &mut self.peers[p];
        peer.failures = 0;
        peer.timers.set(Timer::Retry, enabled.then_some(now));
        if !enabled {
            // Nobody waits for a PCE that the operator took away.
            peer.lost_at = None;
        }
    }

    fn peers_named(&self, address: Option<IpAddr>) -> Result<std::ops::Range<usize>, UnknownPeer> {
        let Some(address) = address else { return Ok(0..self.peers.len()) };
        self.peer_index(address).map(|p| p..p + 1).ok_or(UnknownPeer(address))
    }
}
