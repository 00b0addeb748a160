//! Which paths are valid, and which one carries the traffic: the working path before the
//! protection path in a tunnel, and the order of RFC 9256 section 2.9 in a policy.

use std::cmp::Reverse;
use std::sync::Arc;

use smallvec::SmallVec;

use super::Pcc;
use super::binding::Bindings;
use super::config::{EntityConfig, PolicyKey, Role};
use super::ids::PlspId;
use super::lsp::{Answer, DownReason, Installation, Lsp, NonSelection, Owner, Status};
use super::snapshot::{Policy, PolicyState};
use crate::pcep::OperationalState;

/// The best path sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Tunnel(Role, PlspId),
    Candidate {
        preference: Reverse<u32>,
        protocol_origin: Reverse<u8>,
        originator: (u32, u128),
        discriminator: Reverse<u32>,
    },
}

impl Rank {
    pub fn of(lsp: &Lsp, entity: &EntityConfig) -> Self {
        lsp.candidate_id(entity).map_or(Self::Tunnel(lsp.role(), lsp.plsp_id), |id| {
            Self::Candidate {
                preference: Reverse(lsp.intent.preference()),
                protocol_origin: Reverse(id.protocol_origin),
                originator: (id.originator_asn, id.originator_bits()),
                discriminator: Reverse(id.discriminator),
            }
        })
    }

    fn lost_to(self, winner: Self) -> Option<NonSelection> {
        let steps = |rank| match rank {
            Self::Tunnel(..) => None,
            Self::Candidate { preference, protocol_origin, originator, .. } => {
                Some((preference, protocol_origin, originator))
            }
        };
        let (ours, theirs) = (steps(self)?, steps(winner)?);
        Some(if self < winner {
            NonSelection::NotInstalled
        } else if ours.0 != theirs.0 {
            NonSelection::LowerPreference
        } else if ours.1 != theirs.1 {
            NonSelection::LowerProtocolOrigin
        } else if ours.2 != theirs.2 {
            NonSelection::HigherOriginator
        } else {
            NonSelection::LowerDiscriminator
        })
    }
}

/// One path while its siblings are weighed.
struct Contender {
    id: PlspId,
    rank: Rank,
    was_active: bool,
    may_drop: bool,
    installation: Option<Installation>,
    status: Status,
}

impl Contender {
    fn is(&self, state: OperationalState) -> bool {
        self.status.operational == state
    }
}

impl Pcc {
    /// `journaled` lists, by ascending PLSP-ID, the LSPs whose old record the commit has already.
    pub(super) fn select<T>(&mut self, owner: &Owner, journaled: &[(PlspId, T)]) {
        let policy = self.table.lsps.policy_of(owner).cloned();
        let lsps = self.table.lsps.of(owner);
        let mut paths: SmallVec<[_; 2]> =
            lsps.map(|lsp| self.assess(lsp, policy.as_deref())).collect();
        paths.sort_unstable_by_key(|path| path.rank);
        choose(&mut paths);

        for path in &mut paths {
            if let Some(installation) = path.installation.as_mut().filter(|it| it.id == 0) {
                installation.id = self.forwarding.new_path_id(path.id);
            }
            let change = |lsp: &mut Lsp| {
                lsp.installation = path.installation.clone();
                lsp.status = path.status.clone();
            };
            let differs = |lsp: &Arc<Lsp>| {
                (&lsp.status, &lsp.installation) != (&path.status, &path.installation)
            };
            if journaled.binary_search_by_key(&path.id, |(id, _)| *id).is_ok() {
                self.table.edit_in_place(path.id, change);
            } else if self.table.lsps.get(path.id).is_some_and(differs) {
                self.table.edit(path.id, change);
            }
        }
        match (owner, policy) {
            (Owner::Tunnel(name), _) => self.sum_up_tunnel(name, &paths),
            (Owner::Policy(key), Some(policy)) => self.sum_up_policy(*key, &policy, &paths),
            (Owner::Policy(_), None) => {}
        }
    }

    /// The state of one path on its own. A new installation has the id 0.
    fn assess(&self, lsp: &Lsp, policy: Option<&Policy>) -> Contender {
        let specified = match policy {
            Some(policy) => lsp.intent.bindings.or(&policy.specified),
            None => lsp.intent.bindings.clone(),
        };
        let bindings = specified.filter(|sid| self.table.holds(&lsp.owner, sid));
        let fault = self.fault(lsp, policy, &specified, &bindings);
        let installation = fault.is_none().then(|| {
            let answer = if self.options.data_plane { Answer::Awaited } else { Answer::Up };
            lsp.installation.clone().unwrap_or(Installation { id: 0, answer })
        });
        let (operational, down_reason) = match installation.as_ref().map(|it| &it.answer) {
            Some(Answer::Up) => (OperationalState::Up, None),
            Some(Answer::Awaited) => (OperationalState::GoingUp, None),
            Some(Answer::Failed(_)) => (OperationalState::Down, Some(DownReason::ForwardingFailed)),
            None => (OperationalState::Down, fault),
        };
        // RFC 9256 section 6.2.3 asks for an alert.
        if fault == Some(DownReason::BindingSidUnavailable) && lsp.status.down_reason != fault {
            tracing::warn!(
                lsp = lsp.name.as_str(),
                "the path is invalid for want of its binding SID"
            );
        }
        Contender {
            id: lsp.plsp_id,
            rank: Rank::of(lsp, &self.entity),
            was_active: lsp.status.active && lsp.status.is_valid(),
            may_drop: fault != Some(DownReason::AdminDown)
                && policy.is_some_and(|policy| policy.drops_upon_invalid(lsp)),
            installation,
            status: Status { operational, down_reason, bindings, ..Status::default() },
        }
    }

    fn fault(
        &self,
        lsp: &Lsp,
        policy: Option<&Policy>,
        specified: &Bindings,
        bound: &Bindings,
    ) -> Option<DownReason> {
        let config = policy.and_then(|policy| policy.config.as_deref());
        if !lsp.is_admin_up() || config.is_some_and(|config| !config.admin_up) {
            Some(DownReason::AdminDown)
        } else if lsp.intent.route.is_empty() {
            let explicit = lsp.initiated_by.is_none() && !lsp.dynamic;
            let unusable = explicit && lsp.configured.route.is_empty();
            Some(if unusable { DownReason::InvalidSegmentList } else { lsp.without_path })
        } else if lsp.setup.is_sr() && lsp.intent.route.hops().len() > self.entity.msd.into() {
            Some(DownReason::MsdExceeded)
        } else if config.is_some_and(|config| config.specified_binding_only)
            && (bound.is_empty() || bound != specified)
        {
            Some(DownReason::BindingSidUnavailable)
        } else {
            None
        }
    }

    fn sum_up_tunnel(&mut self, name: &str, paths: &[Contender]) {
        let lsps = &mut self.table.lsps;
        let Some(best) = paths.first().and_then(|path| lsps.by_id.get(&path.id)) else { return };
        let Some(tunnel) = lsps.tunnels.get_mut(name).map(Arc::make_mut) else { return };
        (tunnel.color, tunnel.destination) = (best.color(), best.destination);
        tunnel.operational = match paths.iter().find(|path| path.status.active) {
            Some(path) if path.is(OperationalState::Active) => OperationalState::Up,
            Some(_) => OperationalState::GoingUp,
            None => OperationalState::Down,
        };
    }

    fn sum_up_policy(&mut self, key: PolicyKey, old: &Policy, paths: &[Contender]) {
        let active = paths.iter().find(|path| path.status.active);
        let config = old.config.as_deref();
        let no_path = Some(DownReason::NoValidCandidatePath);
        let (state, down_reason) = match active {
            _ if !old.is_admin_up() => (PolicyState::Down, Some(DownReason::AdminDown)),
            Some(path) if path.status.is_dropping() => (PolicyState::Dropping, no_path),
            Some(path) if path.is(OperationalState::GoingUp) && old.state != PolicyState::Up => {
                (PolicyState::Down, None)
            }
            Some(_) => (PolicyState::Up, None),
            None if config.is_some_and(|it| it.drop_upon_invalid) => {
                (PolicyState::Dropping, no_path)
            }
            None => (PolicyState::Down, no_path),
        };
        let bindings = match active {
            Some(path) => path.status.bindings.clone(),
            None if state == PolicyState::Dropping => {
                old.specified.filter(|sid| self.table.holds(&Owner::Policy(key), sid))
            }
            None => Bindings::default(),
        };
        let name = config.and_then(|config| config.name.clone()).or_else(|| {
            paths.iter().find_map(|path| old.name_for(self.table.lsps.get(path.id)?).cloned())
        });
        let policy = Policy { name, state, down_reason, bindings, ..old.clone() };
        if policy != *old {
            self.table.lsps.policies.insert(key, Arc::new(policy));
        }
    }
}

/// Picks the active path among `paths`, which are sorted best first.
fn choose(paths: &mut [Contender]) {
    use OperationalState::{Active, GoingUp, Up};
    // Make before break: traffic moves to a path once the data plane has answered for it.
    let proven = |path: &Contender| path.is(Up) || (path.is(GoingUp) && path.was_active);
    let position = |test: &dyn Fn(&Contender) -> bool| paths.iter().position(test);
    let winner = position(&proven)
        .or_else(|| position(&|path| path.is(GoingUp)))
        .or_else(|| position(&|path| path.may_drop));
    let winning_rank = winner.map(|index| paths[index].rank);

    for (index, path) in paths.iter_mut().enumerate() {
        let status = &mut path.status;
        status.active = Some(index) == winner;
        match (status.active, status.is_valid()) {
            (true, true) if status.operational == Up => status.operational = Active,
            (true, true) => {}
            // RFC 9862 section 5.2.3.1: the path that drops is reported as up.
            (true, false) => status.operational = Up,
            (false, true) => {
                status.non_selection = winning_rank.and_then(|rank| path.rank.lost_to(rank));
            }
            (false, false) => status.non_selection = Some(NonSelection::Invalid),
        }
    }
}
