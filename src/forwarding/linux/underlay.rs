//! Resolves a path's first segment in the kernel's tables (RFC 9256 section 5.1), and knows
//! which policies to resolve again when those change.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::Ipv6Addr;

use ipnet::{IpNet, Ipv6Net};

use super::PolicyId;
use super::message::KernelRoute;
use super::route::{Encap, NextHop, Slot};
use crate::forwarding::{Route, SegmentList};

/// The loopback's index, in every namespace.
const LOOPBACK: u32 = 1;

/// The kernel pushes 30 labels, and one is kept for an explicit null.
const MAX_LABELS: usize = 29;

/// What the length field of a Segment Routing Header allows.
const MAX_SIDS: usize = 127;

/// Divisible by any count of equal-cost next hops up to 16.
const WEIGHT_UNIT: u64 = 720_720;

pub const NO_RSVP_TE: &str = "the linux back end does not signal RSVP-TE";
pub const NO_MPLS: &str =
    "the kernel lacks MPLS: it needs the modules mpls_router and mpls_iptunnel";
pub const NO_SRV6: &str = "the kernel lacks SRv6: it needs CONFIG_IPV6_SEG6_LWTUNNEL";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features {
    pub mpls: bool,
    pub srv6: bool,
}

/// Asks the kernel for its route to a SID.
pub type Lookup<'a> = &'a mut dyn FnMut(Ipv6Addr) -> Option<KernelRoute>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Segment {
    Label(u32),
    Sid(Ipv6Addr),
}

#[derive(Default)]
pub struct Underlay {
    features: Features,
    usable_links: HashSet<u32>,
    /// The label routes of others. Asked for one label, the kernel would name only one next hop.
    labels: HashMap<u32, Vec<NextHop>>,
    /// The kernel's answer for each SID in use.
    sids: BTreeMap<Ipv6Addr, Option<KernelRoute>>,
    users: HashMap<Segment, HashSet<PolicyId>>,
    used_by: HashMap<PolicyId, Vec<Segment>>,
    /// SIDs to look up again.
    suspect: BTreeSet<Ipv6Addr>,
    /// Policies to resolve again.
    affected: BTreeSet<PolicyId>,
}

impl Underlay {
    /// The next hops of a path, or why it has none. Traffic is shared among the lists that resolve.
    pub fn resolve(
        &mut self,
        policy: PolicyId,
        route: &Route,
        lookup: Lookup,
    ) -> Result<Vec<NextHop>, String> {
        match route {
            Route::RsvpTe { .. } => Err(NO_RSVP_TE.into()),
            Route::SrMpls(lists) => share(lists, |labels| self.resolve_labels(policy, labels)),
            Route::Srv6(lists) => share(lists, |sids| self.resolve_sids(policy, sids, lookup)),
        }
    }

    /// Stops watching what the policy's paths were resolved over.
    pub fn release(&mut self, policy: PolicyId) {
        for segment in self.used_by.remove(&policy).unwrap_or_default() {
            let Some(users) = self.users.get_mut(&segment) else { continue };
            users.remove(&policy);
            if users.is_empty() {
                self.users.remove(&segment);
                if let Segment::Sid(sid) = segment {
                    self.sids.remove(&sid);
                }
            }
        }
    }

    /// The policies that the changes so far may have given other next hops.
    pub fn take_affected(&mut self, lookup: Lookup) -> BTreeSet<PolicyId> {
        for sid in std::mem::take(&mut self.suspect) {
            let Some(known) = self.sids.get_mut(&sid) else { continue };
            let route = lookup(sid);
            if *known != route {
                *known = route;
                self.affect(Segment::Sid(sid));
            }
        }
        std::mem::take(&mut self.affected)
    }

    pub fn features(&self) -> Features {
        self.features
    }

    pub fn set_features(&mut self, features: Features) {
        if std::mem::replace(&mut self.features, features) != features {
            self.affected.extend(self.used_by.keys());
        }
    }

    pub fn set_link(&mut self, link: u32, usable: bool) {
        let changed =
            if usable { self.usable_links.insert(link) } else { self.usable_links.remove(&link) };
        if !changed {
            return;
        }
        let crosses = |hops: &[NextHop]| hops.iter().any(|hop| hop.link == link);
        for (segment, users) in &self.users {
            let hops = match segment {
                Segment::Label(label) => self.labels.get(label),
                Segment::Sid(sid) => self.sids.get(sid).and_then(|r| Some(&r.as_ref()?.next_hops)),
            };
            if hops.is_some_and(|hops| crosses(hops)) {
                self.affected.extend(users);
            }
        }
        self.suspect_all();
    }

    /// Takes another's route for a label, or the end of it.
    pub fn set_label(&mut self, label: u32, hops: Option<Vec<NextHop>>) {
        if self.labels.get(&label) != hops.as_ref() {
            match hops {
                Some(hops) => self.labels.insert(label, hops),
                None => self.labels.remove(&label),
            };
            self.affect(Segment::Label(label));
        }
    }

    pub fn set_all_labels(&mut self, labels: HashMap<u32, Vec<NextHop>>) {
        let gone = Vec::from_iter(self.labels.keys().copied().filter(|l| !labels.contains_key(l)));
        gone.into_iter().for_each(|label| self.set_label(label, None));
        labels.into_iter().for_each(|(label, hops)| self.set_label(label, Some(hops)));
    }

    /// A route came or went, so the SIDs that it covers may take another.
    pub fn suspect(&mut self, slot: Slot) {
        if let Slot::Prefix { prefix: IpNet::V6(prefix), .. } = slot {
            self.suspect.extend(self.sids.range(span(prefix)).map(|(sid, _)| *sid));
        }
    }

    pub fn suspect_all(&mut self) {
        self.suspect.extend(self.sids.keys());
    }

    /// A first SID whose packets a route of ours in `slot` would take from their present route.
    /// The kernel routes a packet again once it is encapsulated, so they would loop.
    pub fn captured_by(&self, slot: Slot) -> Option<Ipv6Addr> {
        let Slot::Prefix { table, prefix: IpNet::V6(ours) } = slot else { return None };
        let loses = |route: &KernelRoute| {
            !route.is_ours()
                && matches!(route.slot, Slot::Prefix { table: theirs, prefix }
                    if theirs == table && prefix.prefix_len() <= ours.prefix_len())
        };
        let mut covered = self.sids.range(span(ours));
        covered.find(|(_, route)| route.as_ref().is_some_and(loses)).map(|(sid, _)| *sid)
    }

    fn resolve_labels(&mut self, policy: PolicyId, list: &[u32]) -> Result<Vec<NextHop>, String> {
        for (index, &label) in list.iter().enumerate() {
            self.watch(policy, Segment::Label(label));
            if !self.features.mpls {
                return Err(NO_MPLS.into());
            }
            let hops = self.labels.get(&label).ok_or(format!("no route for label {label}"))?;
            let pops_here =
                |hop: &NextHop| hop.link == LOOPBACK && hop.encap == Encap::Labels(vec![]);
            if hops.iter().any(pops_here) {
                // Our own node SID: the path starts at the next segment.
                continue;
            }
            let mut hops = self.usable(hops);
            for hop in &mut hops {
                // The label route swaps or pops the first segment (RFC 9256 section 8.3).
                let Encap::Labels(stack) = &mut hop.encap else { continue };
                stack.extend(&list[index + 1..]);
                if stack.len() > MAX_LABELS {
                    return Err(format!("{} labels, where {MAX_LABELS} fit", stack.len()));
                }
            }
            if hops.is_empty() {
                return Err(format!("the route for label {label} has no link that is up"));
            }
            return Ok(hops);
        }
        Err("every label ends at this node".into())
    }

    fn resolve_sids(
        &mut self,
        policy: PolicyId,
        list: &[Ipv6Addr],
        lookup: Lookup,
    ) -> Result<Vec<NextHop>, String> {
        let &sid = list.first().ok_or("the segment list is empty")?;
        self.watch(policy, Segment::Sid(sid));
        if !self.features.srv6 {
            return Err(NO_SRV6.into());
        }
        if list.len() > MAX_SIDS {
            return Err(format!("{} SIDs, where {MAX_SIDS} fit", list.len()));
        }
        self.sids.entry(sid).or_insert_with(|| lookup(sid));
        let route = self.sids[&sid].as_ref().ok_or(format!("no route to {sid}"))?;
        if route.is_ours() {
            return Err(format!("no route to {sid} but our own, {}", route.slot));
        }
        // One next hop will do: the kernel routes the outer packet by itself.
        let hop = self.usable(&route.next_hops).into_iter().next();
        let hop = hop.ok_or(format!("the route to {sid} has no link that is up"))?;
        // IPv6 multipath wants a gateway on every next hop.
        let gateway = hop.gateway.or(Some(sid.into()));
        Ok(vec![NextHop { gateway, encap: Encap::Segments(list.to_vec()), ..hop }])
    }

    fn usable(&self, hops: &[NextHop]) -> Vec<NextHop> {
        let usable = |hop: &&NextHop| hop.link != LOOPBACK && self.usable_links.contains(&hop.link);
        hops.iter().filter(usable).cloned().collect()
    }

    fn watch(&mut self, policy: PolicyId, segment: Segment) {
        if self.users.entry(segment).or_default().insert(policy) {
            self.used_by.entry(policy).or_default().push(segment);
        }
    }

    fn affect(&mut self, segment: Segment) {
        self.affected.extend(self.users.get(&segment).into_iter().flatten());
    }
}

/// Gives each list its weight, in equal parts to its next hops (RFC 9256 section 2.11).
fn share<Sid>(
    lists: &[SegmentList<Sid>],
    mut resolve: impl FnMut(&[Sid]) -> Result<Vec<NextHop>, String>,
) -> Result<Vec<NextHop>, String> {
    let mut all: Vec<NextHop> = Vec::new();
    let mut first_error = None;
    for list in lists {
        let hops = resolve(&list.segments).unwrap_or_else(|error| {
            first_error.get_or_insert(error);
            Vec::new()
        });
        let count = hops.len() as u64;
        for hop in hops {
            let weight = u64::from(list.weight) * WEIGHT_UNIT / count;
            // IPv6 refuses the same next hop twice.
            let same = |other: &&mut NextHop| {
                (other.link, other.gateway, &other.encap) == (hop.link, hop.gateway, &hop.encap)
            };
            match all.iter_mut().find(same) {
                Some(other) => other.weight += weight,
                None => all.push(NextHop { weight, ..hop }),
            }
        }
    }
    if all.is_empty() {
        return Err(first_error.unwrap_or_else(|| "it has no segment list".into()));
    }
    Ok(all)
}

fn span(prefix: Ipv6Net) -> std::ops::RangeInclusive<Ipv6Addr> {
    prefix.network()..=prefix.broadcast()
}

#[cfg(test)]
mod tests;
