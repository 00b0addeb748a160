//! Which routes the policies and the local color policy call for, and what became of each.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ipnet::IpNet;

use super::PolicyId;
use super::route::{Encap, MAIN_TABLE, NextHop, Slot, Target, fit_weights, repeat_by_weight};
use crate::forwarding::ExplicitNull;

// RFC 3032 section 2.1.
const IPV4_EXPLICIT_NULL: u32 = 0;
const IPV6_EXPLICIT_NULL: u32 = 2;

/// A policy, with its active path resolved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// `None` lets the traffic follow the ordinary routes (RFC 9256 section 8.1).
    pub target: Option<Target>,
    /// It has no path yet, as opposed to none that works.
    pub awaits_path: bool,
    pub drop_upon_invalid: bool,
    pub binding_label: Option<u32>,
    pub binding_srv6_sid: Option<Ipv6Addr>,
    pub explicit_null: ExplicitNull,
}

/// Why a policy has a route. Of several claims to a slot, the greatest that has a target wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Endpoint,
    Steering,
    Binding,
    /// The kernel routes a packet again once it is encapsulated, and the rule that led it into the
    /// color's table still matches. This lets it out.
    FirstSid,
}

/// Ordered so that the highest color wins (RFC 9256 section 8.4.1).
type Claim = (Purpose, PolicyId);

/// What became of a route that is called for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RouteStatus {
    Installed,
    Dropping,
    Pending,
    /// The route from before the restart is still in place.
    Retained,
    NoValidPolicy,
    /// Another of our routes has the slot.
    Superseded,
    /// Another's route has the slot, or wins over ours.
    ForeignRoute,
    CapturesSid(Ipv6Addr),
    Refused(String),
}

/// One slot to bring in line.
#[derive(Debug, PartialEq, Eq)]
pub struct Job {
    pub slot: Slot,
    pub target: Option<Target>,
    /// The route needs a blackhole behind it.
    pub backstop: bool,
    /// A PCE may yet supply the path of a route that was here before the restart.
    pub may_return: bool,
}

#[derive(Default)]
pub struct Rib {
    /// How long after the start a route of the previous run may wait for its policy.
    pub restart_hold: Duration,
    policies: BTreeMap<PolicyId, Policy>,
    steered: BTreeMap<PolicyId, BTreeSet<IpNet>>,
    tables: HashMap<u32, u32>,
    /// How many colors each table has.
    table_users: HashMap<u32, usize>,
    claims: HashMap<Slot, BTreeSet<Claim>>,
    dirty: BTreeSet<Slot>,
    /// The dirty slots to write first: the way out of a table, before the routes that need it.
    urgent: BTreeSet<Slot>,
    /// The slots that do not hold what their claims call for.
    exceptions: HashMap<Slot, RouteStatus>,
}

impl Rib {
    pub fn set_policy(&mut self, id: PolicyId, policy: Option<Policy>) {
        if self.policies.get(&id) != policy.as_ref() {
            self.reclaim(&[id], |rib| {
                match policy {
                    Some(policy) => rib.policies.insert(id, policy),
                    None => rib.policies.remove(&id),
                };
            });
        }
    }

    pub fn steer(&mut self, prefix: IpNet, id: PolicyId) {
        if self.steered.entry(id).or_default().insert(prefix.trunc()) {
            self.claim(self.slot(id.color, prefix), (Purpose::Steering, id));
        }
    }

    pub fn unsteer(&mut self, prefix: IpNet, id: PolicyId) {
        let Some(prefixes) = self.steered.get_mut(&id) else { return };
        prefixes.remove(&prefix.trunc());
        if prefixes.is_empty() {
            self.steered.remove(&id);
        }
        self.unclaim(self.slot(id.color, prefix), (Purpose::Steering, id));
    }

    /// Moves the routes of a color to `table`, or back to the main table.
    pub fn set_table(&mut self, color: u32, table: Option<u32>) {
        let known = self.policies.range(PolicyId::of_color(color)).map(|(id, _)| *id);
        let steered = self.steered.range(PolicyId::of_color(color)).map(|(id, _)| *id);
        self.reclaim(&Vec::from_iter(known.chain(steered)), |rib| {
            if let Some(former) = rib.tables.remove(&color) {
                rib.table_users.entry(former).and_modify(|users| *users -= 1);
                if rib.table_users.get(&former) == Some(&0) {
                    rib.table_users.remove(&former);
                }
            }
            if let Some(table) = table {
                rib.tables.insert(color, table);
                *rib.table_users.entry(table).or_default() += 1;
            }
        });
    }

    /// Has the slot written again, though nothing else is called for.
    pub fn revisit(&mut self, slot: Slot) {
        self.dirty.insert(slot);
    }

    pub fn is_claimed(&self, slot: Slot) -> bool {
        self.claims.contains_key(&slot)
    }

    pub fn take_jobs(&mut self, limit: usize) -> Vec<Job> {
        let next = || {
            self.urgent
                .pop_first()
                .inspect(|slot| _ = self.dirty.remove(slot))
                .or_else(|| self.dirty.pop_first())
        };
        let slots = Vec::from_iter(std::iter::from_fn(next).take(limit));
        let job = |slot| {
            let winner = self.winner(slot);
            let target = winner.and_then(|claim| self.target(slot, claim).ok()?);
            let backstop =
                matches!((slot, &target), (Slot::Prefix { .. }, Some(Target::Forward(_))))
                    && winner.is_some_and(|(_, id)| self.policies[&id].drop_upon_invalid);
            Job { slot, target, backstop, may_return: self.may_return(slot) }
        };
        slots.into_iter().map(job).collect()
    }

    /// Notes how a job ended: `None` if the slot holds what was asked.
    pub fn record(&mut self, slot: Slot, exception: Option<RouteStatus>) {
        match exception {
            _ if self.dirty.contains(&slot) => None,
            Some(status) => self.exceptions.insert(slot, status),
            None => self.exceptions.remove(&slot),
        };
    }

    pub fn steering_status(&self, prefix: IpNet, id: PolicyId) -> RouteStatus {
        self.status(self.slot(id.color, prefix), (Purpose::Steering, id))
    }

    /// The route to each endpoint, in the table of the color.
    pub fn endpoint_statuses(&self, color: u32) -> Vec<(IpAddr, RouteStatus)> {
        let status = |(&id, _): (&PolicyId, _)| {
            (id.endpoint, self.status(self.endpoint_slot(id), (Purpose::Endpoint, id)))
        };
        self.policies.range(PolicyId::of_color(color)).map(status).collect()
    }

    /// The policies that have a binding SID.
    pub fn bound_policies(&self) -> Vec<PolicyId> {
        let bound = self.policies.iter().filter(|(_, policy)| binding_slots(policy).count() > 0);
        bound.map(|(id, _)| *id).collect()
    }

    pub fn binding_statuses(&self, id: PolicyId) -> Vec<(PolicyId, Slot, RouteStatus)> {
        let slots = self.policies.get(&id).into_iter().flat_map(binding_slots);
        slots.map(|slot| (id, slot, self.status(slot, (Purpose::Binding, id)))).collect()
    }

    fn status(&self, slot: Slot, claim: Claim) -> RouteStatus {
        let exception = self.exceptions.get(&slot).cloned();
        match (self.target(slot, claim), exception) {
            (_, Some(status @ (RouteStatus::Retained | RouteStatus::Pending))) => status,
            (Err(reason), _) => RouteStatus::Refused(reason.into()),
            (Ok(None), _) => RouteStatus::NoValidPolicy,
            _ if self.winner(slot) != Some(claim) => RouteStatus::Superseded,
            (_, Some(status)) => status,
            (Ok(Some(Target::Blackhole)), None) => RouteStatus::Dropping,
            (Ok(Some(_)), None) => RouteStatus::Installed,
        }
    }

    fn winner(&self, slot: Slot) -> Option<Claim> {
        let has_target =
            |(_, id): &Claim| self.policies.get(id).is_some_and(|p| p.target.is_some());
        self.claims.get(&slot)?.iter().rev().copied().find(has_target)
    }

    fn target(&self, slot: Slot, (purpose, id): Claim) -> Result<Option<Target>, &'static str> {
        let Some(policy) = self.policies.get(&id) else { return Ok(None) };
        let mut hops = match &policy.target {
            _ if purpose == Purpose::FirstSid => return Ok(Some(Target::Throw)),
            Some(Target::Forward(hops)) => hops.clone(),
            other => return Ok(other.clone()),
        };
        for hop in &mut hops {
            adapt(hop, slot, purpose, policy.explicit_null)?;
        }
        match slot {
            Slot::Label(_) => hops = repeat_by_weight(hops),
            Slot::Prefix { .. } => fit_weights(&mut hops),
        }
        Ok(Some(Target::Forward(hops)))
    }

    fn may_return(&self, slot: Slot) -> bool {
        let awaited = |(_, id): &Claim| self.policies.get(id).is_none_or(|p| p.awaits_path);
        match (self.claims.get(&slot), slot) {
            (Some(claims), _) => claims.iter().any(awaited),
            (None, Slot::Label(_)) => true,
            // It may be the endpoint or the binding SID of a policy that a PCE initiated.
            (None, Slot::Prefix { table, prefix }) => {
                self.table_users.contains_key(&table)
                    || (table == MAIN_TABLE && prefix.prefix_len() == 128)
            }
        }
    }

    /// Makes a change that may move every route of these policies.
    fn reclaim(&mut self, ids: &[PolicyId], change: impl FnOnce(&mut Self)) {
        let claims = |rib: &Self| Vec::from_iter(ids.iter().flat_map(|id| rib.claims_of(*id)));
        claims(self).into_iter().for_each(|(slot, claim)| self.unclaim(slot, claim));
        change(self);
        claims(self).into_iter().for_each(|(slot, claim)| self.claim(slot, claim));
    }

    fn claims_of(&self, id: PolicyId) -> impl Iterator<Item = (Slot, Claim)> {
        let policy = self.policies.get(&id);
        let prefixes = self.steered.get(&id).into_iter().flatten();
        let steering = prefixes.map(move |&p| (self.slot(id.color, p), Purpose::Steering));
        let bindings = policy.into_iter().flat_map(binding_slots).map(|s| (s, Purpose::Binding));
        let with_table = policy.filter(|_| self.tables.contains_key(&id.color));
        let endpoint = with_table.map(|_| (self.endpoint_slot(id), Purpose::Endpoint));
        let sids = with_table.into_iter().flat_map(first_sids);
        let exits = sids.map(move |sid| (self.slot(id.color, sid.into()), Purpose::FirstSid));
        let all = steering.chain(bindings).chain(endpoint).chain(exits);
        all.map(move |(slot, purpose)| (slot, (purpose, id)))
    }

    fn claim(&mut self, slot: Slot, claim: Claim) {
        self.claims.entry(slot).or_default().insert(claim);
        self.urgent.extend((claim.0 == Purpose::FirstSid).then_some(slot));
        self.touch(slot);
    }

    fn unclaim(&mut self, slot: Slot, claim: Claim) {
        let Some(claims) = self.claims.get_mut(&slot) else { return };
        claims.remove(&claim);
        if claims.is_empty() {
            self.claims.remove(&slot);
        }
        self.touch(slot);
    }

    fn touch(&mut self, slot: Slot) {
        self.dirty.insert(slot);
        self.exceptions.insert(slot, RouteStatus::Pending);
    }

    fn slot(&self, color: u32, prefix: IpNet) -> Slot {
        let table = self.tables.get(&color).copied().unwrap_or(MAIN_TABLE);
        Slot::Prefix { table, prefix: prefix.trunc() }
    }

    /// The null endpoint stands for any destination (RFC 9256 section 8.8.1).
    fn endpoint_slot(&self, PolicyId { color, endpoint }: PolicyId) -> Slot {
        let any = endpoint.is_unspecified().then(|| IpNet::new_assert(endpoint, 0));
        self.slot(color, any.unwrap_or(endpoint.into()))
    }
}

fn binding_slots(policy: &Policy) -> impl Iterator<Item = Slot> {
    let sid = |sid: Ipv6Addr| Slot::Prefix { table: MAIN_TABLE, prefix: IpAddr::V6(sid).into() };
    policy.binding_label.map(Slot::Label).into_iter().chain(policy.binding_srv6_sid.map(sid))
}

fn first_sids(policy: &Policy) -> impl Iterator<Item = IpAddr> {
    let hops = if let Some(Target::Forward(hops)) = &policy.target { &hops[..] } else { &[] };
    hops.iter().filter_map(|hop| match &hop.encap {
        Encap::Segments(list) => list.first().map(|&sid| sid.into()),
        _ => None,
    })
}

/// Fits a policy's next hop to the packets that arrive in `slot`.
fn adapt(
    hop: &mut NextHop,
    slot: Slot,
    purpose: Purpose,
    null: ExplicitNull,
) -> Result<(), &'static str> {
    match (&mut hop.encap, slot) {
        (Encap::Labels(_), Slot::Label(_)) => {}
        (_, Slot::Label(_)) => return Err("Linux cannot bind a label to an SRv6 path"),
        (Encap::Labels(_), _) if purpose == Purpose::Binding => {
            return Err("Linux cannot bind an SRv6 SID to an SR-MPLS path");
        }
        (Encap::Labels(stack), Slot::Prefix { prefix, .. }) => {
            // Without any label, IPv6 cannot be sent to an IPv4 neighbor.
            let unsendable = stack.is_empty() && hop.gateway.is_some_and(|via| via.is_ipv4());
            let bottom = match prefix {
                IpNet::V4(_) => null.ipv4.then_some(IPV4_EXPLICIT_NULL),
                IpNet::V6(_) => (null.ipv6 || unsendable).then_some(IPV6_EXPLICIT_NULL),
            };
            stack.extend(bottom.filter(|bottom| stack.last() != Some(bottom)));
        }
        (Encap::Segments(list), _) if purpose == Purpose::Binding => {
            hop.encap = Encap::Binding(std::mem::take(list));
        }
        // The gateway is the outer packet's, and of no use to IPv4.
        (_, Slot::Prefix { prefix: IpNet::V4(_), .. }) => hop.gateway = None,
        _ => {}
    }
    Ok(())
}

#[cfg(test)]
mod tests;
