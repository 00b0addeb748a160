//! Configured tunnels, policies and segment lists become LSPs.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Instant;

use compact_str::CompactString;
use smallvec::SmallVec;

use super::Pcc;
use super::binding::Bindings;
use super::config::{
    CandidateKind, CandidatePathConfig, PathConfig, PolicyConfig, PolicyKey, Role, Segment,
    TunnelConfig, candidate_lsp_name, tunnel_lsp_name,
};
use super::ids::PlspId;
use super::intent::{Attributes, CandidateAttributes, Hops, Intent, Route, unless_default};
use super::lsp::{DownReason, GroupId, Lsp, Numbers, Origin, Owner, Protection};
use crate::pcep::codes::origin;
use crate::pcep::{BindingValue, CandidatePathId, PathProtection, SetupType, Subobject};

/// Named segment lists, and which policies use them.
#[derive(Debug, Default)]
pub(super) struct SegmentLists {
    lists: HashMap<CompactString, Hops>,
    users: BTreeSet<(CompactString, PolicyKey)>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{wanted} more LSPs are needed, and only {free} of the 1,048,574 PLSP-IDs are free")]
pub struct OutOfPlspIds {
    pub wanted: usize,
    pub free: usize,
}

/// One LSP as the configuration has it.
struct Wanted {
    name: CompactString,
    setup: SetupType,
    source: Option<IpAddr>,
    destination: IpAddr,
    intent: Intent,
    delegable: bool,
    dynamic: bool,
    protection: Option<PathProtection>,
    discriminator: Option<u32>,
}

impl Pcc {
    /// Keeps PCEs from taking the last `count` PLSP-IDs, so that a commit which adds at most that
    /// many LSPs, net of its removals, cannot run out. It replaces the last reservation: reserve
    /// zero when the commit is applied or given up.
    pub fn reserve_plsp_ids(&mut self, count: usize) -> Result<(), OutOfPlspIds> {
        let free = self.table.free_plsp_ids();
        if count > free {
            return Err(OutOfPlspIds { wanted: count, free });
        }
        self.reserved_plsp_ids = count;
        Ok(())
    }

    pub fn set_tunnel(&mut self, config: TunnelConfig, now: Instant) {
        let owner = Owner::Tunnel(config.name.clone());
        let priorities = Some((config.setup_priority, config.hold_priority));
        let attributes = Attributes::configured(&config.constraints, config.bandwidth, priorities);
        let protected = config.paths.iter().any(|path| path.role == Role::Protection);
        let has_dynamic_path =
            config.paths.is_empty() || config.paths.iter().any(|path| path.hops.is_empty());
        let wanted = |path: Option<&PathConfig>| {
            let hops = path.map_or(&[][..], |path| &path.hops);
            let route = hops.iter().map(|hop| Subobject::hop(hop.address, hop.loose)).collect();
            Wanted {
                name: tunnel_lsp_name(&config.name, path.map(|path| path.name.as_str())),
                setup: SetupType::RsvpTe,
                source: config.source,
                destination: config.destination,
                intent: Intent {
                    admin_up: config.admin_up,
                    color: config.color,
                    route: Route::Single(route),
                    attributes: attributes.clone(),
                    ..Intent::default()
                },
                delegable: config.delegate.unwrap_or(has_dynamic_path),
                dynamic: hops.is_empty(),
                protection: protected.then(|| PathProtection {
                    protection_type: config.protection_type as u8,
                    secondary: false,
                    protecting: path.is_some_and(|path| path.role == Role::Protection),
                }),
                discriminator: None,
            }
        };
        let implied = config.paths.is_empty().then_some(None);
        let paths = config.paths.iter().map(Some).chain(implied).map(wanted);
        self.configure_lsps(&owner, paths.collect(), now);
        self.commit();
    }

    pub fn remove_tunnel(&mut self, name: &str, now: Instant) {
        self.configure_lsps(&Owner::Tunnel(name.into()), SmallVec::new(), now);
        self.commit();
    }

    pub fn set_policy(&mut self, mut config: PolicyConfig, now: Instant) {
        config.candidate_paths.shrink_to_fit();
        self.replace_policy(config.key, Some(Arc::new(config)), now);
    }

    /// The candidate paths that PCEs initiated stay.
    pub fn remove_policy(&mut self, key: PolicyKey, now: Instant) {
        self.replace_policy(key, None, now);
    }

    pub fn set_segment_list(&mut self, name: &str, segments: &[Segment], now: Instant) {
        let hops = segments.iter().map(|segment| match *segment {
            Segment::Label(label) => Subobject::label(label),
            Segment::Srv6(sid) => Subobject::srv6(sid),
        });
        self.segment_lists.lists.insert(name.into(), hops.collect());
        let first = PolicyKey { color: 0, endpoint: Ipv4Addr::UNSPECIFIED.into() };
        let users = self.segment_lists.users.range((name.into(), first)..);
        let users: Vec<_> =
            users.take_while(|(list, _)| list == name).map(|(_, key)| *key).collect();
        for key in users {
            self.configure_candidate_paths(key, now);
            self.commit();
        }
    }

    /// A valid configuration refers to no missing list, so whoever still uses this one is about to
    /// be changed by the same commit, and keeps its segments until then.
    pub fn remove_segment_list(&mut self, name: &str) {
        self.segment_lists.lists.remove(name);
    }

    fn replace_policy(&mut self, key: PolicyKey, config: Option<Arc<PolicyConfig>>, now: Instant) {
        let owner = Owner::Policy(key);
        let policy = Arc::make_mut(self.table.lsps.policies.entry(key).or_default());
        let old = std::mem::replace(&mut policy.config, config.clone());
        let specified: Bindings = config.iter().flat_map(|config| binding_values(config)).collect();
        let released = std::mem::replace(&mut policy.specified, specified.clone());
        if config.is_none() && policy.lsps.is_empty() {
            self.table.lsps.policies.remove(&key);
        }
        self.table.doubtful_claims.extend(released.sids());
        self.table.claim(&owner, &specified);
        self.table.touched.push(owner.clone());

        for name in old.iter().flat_map(|config| list_names(config)) {
            self.segment_lists.users.remove(&(name.clone(), key));
        }
        let names = config.iter().flat_map(|config| list_names(config));
        self.segment_lists.users.extend(names.map(|name| (name.clone(), key)));

        if let Some((old, new)) = old.as_deref().zip(config.as_deref()) {
            let paths =
                self.table.lsps.of(&owner).filter(|lsp| lsp.origin() == Origin::Configuration);
            let steered = paths.filter(|lsp| lsp.has_pce_state()).map(|lsp| lsp.plsp_id);
            for id in Vec::from_iter(steered) {
                self.table.edit(id, |lsp| lsp.intent.follow_policy(old, new));
            }
        }
        self.configure_candidate_paths(key, now);
        self.commit();

        // RFC 9256 section 6.2 asks for an alert.
        for sid in specified.sids().filter(|sid| !self.table.holds(&owner, *sid)) {
            let (color, endpoint) = (key.color, key.endpoint);
            tracing::warn!(color, %endpoint, ?sid, "the binding SID belongs to another policy");
        }
        if old.as_deref().map(reported_part) != config.as_deref().map(reported_part) {
            for lsp in self.table.lsps.of(&owner) {
                self.peers.iter_mut().for_each(|peer| peer.mark(lsp));
            }
        }
    }

    pub(super) fn configure_candidate_paths(&mut self, key: PolicyKey, now: Instant) {
        let config = self.table.lsps.policies.get(&key).and_then(|policy| policy.config.as_deref());
        let paths = config.into_iter().flat_map(|config| {
            config.candidate_paths.iter().map(|path| self.wanted_candidate(config, path))
        });
        let wanted = paths.collect();
        self.configure_lsps(&Owner::Policy(key), wanted, now);
    }

    fn wanted_candidate(&self, policy: &PolicyConfig, path: &CandidatePathConfig) -> Wanted {
        let name = candidate_lsp_name(policy.key, path.discriminator);
        let (route, setup, attributes, delegable) = match &path.kind {
            CandidateKind::Dynamic { setup, constraints } => {
                (Route::default(), *setup, Attributes::configured(constraints, None, None), true)
            }
            CandidateKind::Explicit { segment_lists, delegate } => {
                let existing = self.table.named(&name).filter(|lsp| lsp.initiated_by.is_none());
                let resolved = self.segment_lists.resolve(segment_lists, self.entity.msd);
                let route = resolved
                    .or_else(|| existing.map(|lsp| lsp.configured.route.clone()))
                    .unwrap_or_default();
                let setup = match route.hops().first() {
                    Some(Subobject::Srv6(_)) => SetupType::Srv6,
                    None if existing.is_some_and(|lsp| lsp.setup == SetupType::Srv6) => {
                        SetupType::Srv6
                    }
                    _ => SetupType::SrMpls,
                };
                (route, setup, None, *delegate)
            }
        };
        let candidate = CandidateAttributes {
            name: path.name.clone(),
            preference: path.preference,
            ..CandidateAttributes::default()
        };
        Wanted {
            name,
            setup,
            source: None,
            destination: policy.key.endpoint,
            intent: Intent {
                admin_up: policy.admin_up,
                color: Some(policy.key.color),
                route,
                attributes,
                candidate: unless_default(candidate),
                ..Intent::default()
            },
            delegable,
            dynamic: matches!(path.kind, CandidateKind::Dynamic { .. }),
            protection: None,
            discriminator: Some(path.discriminator),
        }
    }

    /// Makes the configured LSPs of `owner` those of `wanted`. One that keeps its name and path
    /// setup type keeps its PLSP-ID.
    fn configure_lsps(&mut self, owner: &Owner, wanted: SmallVec<[Wanted; 2]>, now: Instant) {
        let is_tunnel = matches!(owner, Owner::Tunnel(_));
        let mut kept: SmallVec<[Arc<Lsp>; 2]> = SmallVec::new();
        let mut gone: SmallVec<[PlspId; 2]> = SmallVec::new();
        // A tunnel has one color, also when a PCE chose it, and keeps it when its paths change.
        let mut elder = None;
        for lsp in self.table.lsps.of(owner) {
            if is_tunnel && lsp.origin() == Origin::Configuration {
                elder.get_or_insert_with(|| lsp.clone());
            }
            let is_wanted = |it: &Wanted| it.name == lsp.name && it.setup == lsp.setup;
            match lsp.origin() {
                Origin::Configuration if wanted.iter().any(is_wanted) => kept.push(lsp.clone()),
                Origin::Configuration => {
                    gone.push(lsp.plsp_id);
                    // A commit reserves net of its removals, so no PCE may get in between.
                    self.reserved_plsp_ids += usize::from(self.reserved_plsp_ids > 0);
                }
                Origin::Pce if is_tunnel && !wanted.is_empty() => gone.push(lsp.plsp_id),
                Origin::Pce => {}
            }
        }
        let namesakes = wanted.iter().filter_map(|wanted| self.table.named(&wanted.name));
        gone.extend(namesakes.filter(|lsp| lsp.origin() == Origin::Pce).map(|lsp| lsp.plsp_id));
        gone.into_iter().for_each(|id| self.table.remove(id));
        if self.table.free_plsp_ids() < wanted.len() {
            self.commit();
        }

        let mut ids: SmallVec<[PlspId; 2]> = SmallVec::new();
        for wanted in wanted {
            let existing = kept.iter().find(|lsp| lsp.name == wanted.name);
            let existing = existing.and_then(|lsp| self.table.lsps.get(lsp.plsp_id));
            let sibling = kept.first().map(|lsp| lsp.plsp_id).or(ids.first().copied());
            let lsp = existing.map(|lsp| Lsp::clone(lsp));
            let lsp = lsp.or_else(|| {
                let mut lsp = self.create(owner, &wanted, sibling.filter(|_| is_tunnel))?;
                elder.iter().for_each(|elder| lsp.inherit_color(elder));
                Some(lsp)
            });
            let Some(mut lsp) = lsp else {
                tracing::error!(lsp = wanted.name.as_str(), "no PLSP-ID is free");
                continue;
            };
            lsp.protection = wanted.protection.map(|role| {
                let group = lsp.group().cloned().unwrap_or_else(|| self.group_for(&lsp));
                Arc::new(Protection { group, role: Some(role) })
            });
            lsp.reconfigure(wanted);
            ids.push(lsp.plsp_id);
            self.table.put(lsp);
        }
        ids.into_iter().for_each(|id| self.reconcile(id, now));
    }

    fn create(&mut self, owner: &Owner, wanted: &Wanted, sibling: Option<PlspId>) -> Option<Lsp> {
        let id = self.table.next_plsp_id()?;
        self.reserved_plsp_ids = self.reserved_plsp_ids.saturating_sub(1);
        let sibling = sibling.and_then(|id| self.table.lsps.get(id)).cloned();
        let numbers = match &sibling {
            Some(sibling) => self.table.numbers_beside(sibling),
            None => self.table.next_numbers(),
        };
        let (name, owner) = (wanted.name.clone(), owner.clone());
        let mut lsp = Lsp::new(id, name, owner, wanted.setup, wanted.destination, numbers);
        lsp.candidate_id = wanted.discriminator.map(|discriminator| {
            Box::new(CandidatePathId {
                protocol_origin: origin::CONFIGURATION,
                originator_asn: 0,
                originator_address: Ipv4Addr::UNSPECIFIED.into(),
                discriminator,
            })
        });
        if let Some(sibling) = sibling {
            lsp.set_waiting(sibling.waiting().for_sibling());
        }
        Some(lsp)
    }

    fn group_for(&self, lsp: &Lsp) -> GroupId {
        if let Some(group) = self.table.lsps.of(&lsp.owner).find_map(|sibling| sibling.group()) {
            return group.clone();
        }
        let Numbers { tunnel, tunnel_id: id, .. } = lsp.numbers;
        let plain = GroupId { id, source: None, global_source: None, extended_id: None };
        // A PCE may have made a group with our address as its source.
        let taken = self.entity.addresses.iter().any(|address| {
            self.table
                .members(&GroupId { source: Some(*address), ..plain.clone() })
                .next()
                .is_some()
        });
        let extended_id = (taken || lsp.numbers.page() > 0).then(|| tunnel.to_be_bytes().to_vec());
        GroupId { extended_id, ..plain }
    }
}

impl Lsp {
    fn inherit_color(&mut self, elder: &Self) {
        (self.configured.color, self.intent.color) = (elder.configured.color, elder.color());
        self.recolored = elder.recolored;
    }

    fn reconfigure(&mut self, wanted: Wanted) {
        let moved = (self.source, self.destination) != (wanted.source, wanted.destination);
        let other_constraints = self.configured.attributes != wanted.intent.attributes;
        if self.configured.color != wanted.intent.color {
            self.recolored = None;
        }
        self.intent.follow(&self.configured, &wanted.intent);
        if moved || self.dynamic != wanted.dynamic {
            // A PCE's path answers a question that is no longer asked.
            self.intent.route = wanted.intent.route.clone();
            self.without_path = DownReason::NoPath;
        }
        let enabled = wanted.intent.admin_up && !self.configured.admin_up;
        let lacks_path = self.intent.route.is_empty();
        if wanted.dynamic && (moved || !self.dynamic || (enabled && lacks_path)) {
            // RFC 8231 section 5.8.3: no path request for a delegated LSP.
            self.delegated_to = None;
        }
        if wanted.dynamic && self.dynamic && (moved || other_constraints) {
            self.set_waiting(self.waiting().outdated());
        }
        (self.source, self.destination) = (wanted.source, wanted.destination);
        (self.delegable, self.dynamic) = (wanted.delegable, wanted.dynamic);
        self.configured = wanted.intent;
    }
}

impl SegmentLists {
    /// The valid lists (RFC 9256 section 5.1). Those deeper than `msd` stay only if all are, so
    /// that the path can say why it is down. `None` if a list is missing.
    fn resolve(&self, references: &[(CompactString, u32)], msd: u8) -> Option<Route> {
        let find =
            |(name, weight): &(CompactString, u32)| Some((*weight, self.lists.get(name)?.clone()));
        let mut lists: Vec<(u32, Hops)> = references.iter().map(find).collect::<Option<_>>()?;
        lists.retain(|(weight, hops)| *weight > 0 && !hops.is_empty());
        let is_srv6 = |(_, hops): &(u32, Hops)| hops[0].srv6_sid().is_some();
        if lists.iter().any(is_srv6) && !lists.iter().all(is_srv6) {
            return Some(Route::default());
        }
        let fits = |(_, hops): &(u32, Hops)| hops.len() <= msd.into();
        if lists.iter().any(fits) {
            lists.retain(fits);
        }
        lists.sort_by_key(|(weight, _)| Reverse(*weight));
        Some(match lists.as_slice() {
            [] => Route::default(),
            [(1, hops)] => Route::Single(hops.clone()),
            _ => Route::Weighted(lists.into()),
        })
    }
}

fn list_names(policy: &PolicyConfig) -> impl Iterator<Item = &CompactString> {
    let lists = policy.candidate_paths.iter().flat_map(|path| match &path.kind {
        CandidateKind::Explicit { segment_lists, .. } => segment_lists.as_slice(),
        CandidateKind::Dynamic { .. } => &[],
    });
    lists.map(|(name, _)| name)
}

fn binding_values(policy: &PolicyConfig) -> impl Iterator<Item = BindingValue> {
    let label = policy.binding_label.map(BindingValue::Label);
    label.into_iter().chain(policy.binding_srv6_sid.map(BindingValue::Srv6Sid))
}

/// What the reports of its candidate paths say about a policy.
fn reported_part(policy: &PolicyConfig) -> impl PartialEq {
    (&policy.name, policy.priority, policy.drop_upon_invalid, policy.explicit_null)
}
