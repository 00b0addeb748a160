//! The state that readers see. It shares its structure with the live state, so taking a snapshot
//! costs a few pointers and holding one blocks nobody.

use std::net::IpAddr;
use std::ops::RangeBounds;
use std::sync::Arc;

use compact_str::CompactString;
use imbl::OrdMap;
use smallvec::SmallVec;

use super::binding::Bindings;
use super::config::{DEFAULT_PRIORITY, EntityConfig, ExplicitNull, PolicyConfig, PolicyKey};
use super::ids::PlspId;
use super::lsp::{DownReason, Lsp, Origin, Owner};
use super::peer::{NotReported, PeerState};
use super::report::Report;
use crate::pcep::{OperationalState, SetupType};

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub entity: Arc<EntityConfig>,
    /// Ordered by address.
    pub peers: Vec<PeerState>,
    pub lsps: Lsps,
}

impl Snapshot {
    pub fn peer(&self, address: IpAddr) -> Option<&PeerState> {
        self.peers.iter().find(|peer| peer.address() == address)
    }

    /// What each PCE with a session was last told of `lsp`, or why it is told nothing. A PCE whose
    /// first report is still to be sent is left out.
    pub fn reports<'a>(
        &'a self,
        lsp: &'a Lsp,
    ) -> impl Iterator<Item = (IpAddr, Result<&'a Report, NotReported>)> {
        self.peers.iter().filter(|peer| peer.is_up()).filter_map(|peer| {
            let report = peer.hears_of(lsp).map(|()| peer.reports.get(&lsp.plsp_id));
            Some((peer.address(), report.transpose()?))
        })
    }
}

/// Every LSP, and the tunnels and policies that they are the paths of.
#[derive(Clone, Debug, Default)]
pub struct Lsps {
    pub by_id: OrdMap<PlspId, Arc<Lsp>>,
    pub tunnels: OrdMap<CompactString, Arc<Tunnel>>,
    pub policies: OrdMap<PolicyKey, Arc<Policy>>,
}

impl Lsps {
    pub fn get(&self, id: PlspId) -> Option<&Arc<Lsp>> {
        self.by_id.get(&id)
    }

    /// The LSPs behind the `lsps` of a tunnel or a policy.
    pub fn among<'a>(&'a self, ids: &'a [PlspId]) -> impl Iterator<Item = &'a Arc<Lsp>> {
        ids.iter().filter_map(|id| self.get(*id))
    }

    pub(super) fn of(&self, owner: &Owner) -> impl Iterator<Item = &Arc<Lsp>> + use<'_> {
        self.among(self.ids_of(owner))
    }

    pub(super) fn ids_of(&self, owner: &Owner) -> &[PlspId] {
        let ids = match owner {
            Owner::Tunnel(name) => self.tunnels.get(name).map(|tunnel| &tunnel.lsps),
            Owner::Policy(key) => self.policies.get(key).map(|policy| &policy.lsps),
        };
        ids.map_or(&[], |ids| ids)
    }

    pub(super) fn policy_of(&self, owner: &Owner) -> Option<&Arc<Policy>> {
        match owner {
            Owner::Policy(key) => self.policies.get(key),
            Owner::Tunnel(_) => None,
        }
    }

    pub(super) fn range(&self, ids: impl RangeBounds<PlspId>) -> impl Iterator<Item = &Arc<Lsp>> {
        self.by_id.range(ids).map(|(_, lsp)| lsp)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tunnel {
    pub origin: Origin,
    /// Up when one of its paths carries the traffic; never active.
    pub operational: OperationalState,
    pub color: Option<u32>,
    pub destination: IpAddr,
    /// In ascending order, and never empty.
    pub lsps: SmallVec<[PlspId; 2]>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Policy {
    pub config: Option<Arc<PolicyConfig>>,
    /// The configured name, or else one that a PCE gave.
    pub name: Option<CompactString>,
    pub state: PolicyState,
    /// Unset also while the first path is on its way up.
    pub down_reason: Option<DownReason>,
    /// The binding SIDs in effect.
    pub bindings: Bindings,
    /// In ascending order.
    pub lsps: SmallVec<[PlspId; 2]>,
    /// The configured binding SIDs.
    pub(super) specified: Bindings,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PolicyState {
    Up,
    #[default]
    Down,
    Dropping,
}

impl Policy {
    pub fn origin(&self) -> Origin {
        if self.config.is_some() { Origin::Configuration } else { Origin::Pce }
    }

    pub fn is_admin_up(&self) -> bool {
        self.config.as_ref().is_none_or(|config| config.admin_up)
    }

    pub fn priority(&self, path: &Lsp) -> u8 {
        let from_pce = path.intent.candidate.as_ref().and_then(|candidate| candidate.priority);
        from_pce.or(self.config.as_ref().map(|config| config.priority)).unwrap_or(DEFAULT_PRIORITY)
    }

    /// The configuration overrides a PCE, and SRv6 has no such label (RFC 9862 section 5.2.2).
    pub fn explicit_null(&self, path: &Lsp) -> Option<ExplicitNull> {
        let configured = self.config.as_ref().and_then(|config| config.explicit_null);
        let from_pce = || path.intent.candidate.as_ref()?.explicit_null;
        configured.or_else(from_pce).filter(|_| path.setup == SetupType::SrMpls)
    }

    pub fn drops_upon_invalid(&self, path: &Lsp) -> bool {
        self.config.as_ref().is_some_and(|config| config.drop_upon_invalid)
            || path.intent.candidate.as_ref().is_some_and(|candidate| candidate.drop_upon_invalid)
    }

    pub(super) fn name_for<'a>(&'a self, path: &'a Lsp) -> Option<&'a CompactString> {
        let configured = self.config.as_ref().and_then(|config| config.name.as_ref());
        configured.or_else(|| path.intent.candidate.as_ref()?.policy_name.as_ref())
    }
}
