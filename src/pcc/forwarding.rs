//! What the PCC wants from a data plane, and what it makes of the answers.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::{Bound, RangeInclusive};
use std::sync::Arc;
use std::time::Instant;

use compact_str::CompactString;

use super::Pcc;
use super::config::{ExplicitNull, PolicyKey};
use super::ids::PlspId;
use super::intent::Route;
use super::lsp::{Answer, Installation, Lsp, Owner};
use super::selection::Rank;
use super::snapshot::{Lsps, PolicyState};
use crate::forwarding::{self, Change, Entry, Hop, Key, Path, PathId, PathStatus, SegmentList};
use crate::pcep::{SetupType, Subobject};

/// A path id is a serial number above the PLSP-ID, so an answer finds its LSP without an index.
const PLSP_ID_BITS: u32 = 20;

#[derive(Debug, Default)]
pub(super) struct Forwarding {
    /// The changed keys, oldest first: a binding SID is given up before it is used again.
    queue: BTreeMap<u64, Owner>,
    queued: HashMap<Owner, u64>,
    /// The keys that the data plane has been given.
    known: HashSet<Owner>,
    /// During a resynchronization, the last key that it has handed over, if any.
    resync: Option<Option<Owner>>,
    serial: u64,
    host_colors: Option<Vec<RangeInclusive<u32>>>,
}

impl Forwarding {
    pub fn new_path_id(&mut self, lsp: PlspId) -> PathId {
        self.serial += 1;
        self.serial << PLSP_ID_BITS | u64::from(lsp)
    }

    pub fn supports_color(&self, color: u32) -> bool {
        let contain =
            |ranges: &Vec<RangeInclusive<u32>>| ranges.iter().any(|it| it.contains(&color));
        self.host_colors.as_ref().is_none_or(contain)
    }
}

impl Pcc {
    pub fn has_forwarding_changes(&self) -> bool {
        !self.forwarding.queue.is_empty() || self.forwarding.resync.is_some()
    }

    /// The next change for the data plane. It is made from the present state, so changes to one
    /// key merge for as long as nobody asks.
    pub fn poll_forwarding(&mut self) -> Option<Change> {
        let queued = self.forwarding.queue.pop_first().map(|(_, owner)| owner);
        let owner = queued.or_else(|| self.next_to_resync())?;
        self.forwarding.queued.remove(&owner);
        Some(match self.entry(&owner) {
            Some(entry) => {
                self.forwarding.known.insert(owner);
                Change::Set(entry)
            }
            None => {
                self.forwarding.known.remove(&owner);
                Change::Remove(key(&owner))
            }
        })
    }

    /// Starts again for a data plane that knows nothing: every entry is due, and no removal.
    /// Paths keep their state until it answers.
    pub fn resync_forwarding(&mut self) {
        self.forwarding.queue.clear();
        self.forwarding.queued.clear();
        self.forwarding.known.clear();
        self.forwarding.resync = self.options.data_plane.then_some(None);
    }

    fn next_to_resync(&mut self) -> Option<Owner> {
        let Lsps { tunnels, policies, .. } = &self.table.lsps;
        let tunnel_after = |start: Bound<CompactString>| {
            let next = tunnels.range((start, Bound::Unbounded)).next();
            next.map(|(name, _)| Owner::Tunnel(name.clone()))
        };
        let policy_after = |start: Bound<PolicyKey>| {
            policies.range((start, Bound::Unbounded)).next().map(|(key, _)| Owner::Policy(*key))
        };
        let first_policy = || policy_after(Bound::Unbounded);
        let next = match self.forwarding.resync.take()? {
            None => tunnel_after(Bound::Unbounded).or_else(first_policy),
            Some(Owner::Tunnel(name)) => tunnel_after(Bound::Excluded(name)).or_else(first_policy),
            Some(Owner::Policy(key)) => policy_after(Bound::Excluded(key)),
        }?;
        self.forwarding.resync = Some(Some(next.clone()));
        Some(next)
    }

    /// An answer about a path that has since changed or gone is dropped.
    pub fn handle_path_status(&mut self, path: PathId, status: PathStatus, now: Instant) {
        let id = (path & ((1 << PLSP_ID_BITS) - 1)) as PlspId;
        let answer = match status {
            PathStatus::Up => Answer::Up,
            PathStatus::Down { reason } => Answer::Failed(Arc::new(reason.into())),
        };
        let current = self.table.lsps.get(id).and_then(|lsp| lsp.installation.as_ref());
        if current.is_some_and(|current| current.id == path && current.answer != answer) {
            self.table.edit(id, |lsp| lsp.installation = Some(Installation { id: path, answer }));
            self.commit();
            self.relay_setup_failure(id, now);
        }
    }

    /// The colors that the data plane can serve; `None` means all. A PCE that asks for another
    /// gets PCErr 19/31.
    pub fn set_host_colors(&mut self, colors: Option<Vec<RangeInclusive<u32>>>) {
        self.forwarding.host_colors = colors;
    }

    pub(super) fn mark_for_forwarding(&mut self, owner: &Owner) {
        if !self.options.data_plane {
            return;
        }
        let exists = match owner {
            Owner::Tunnel(name) => self.table.lsps.tunnels.contains_key(name),
            Owner::Policy(key) => self.table.lsps.policies.contains_key(key),
        };
        let Forwarding { queue, queued, known, serial, .. } = &mut self.forwarding;
        if !exists && !known.contains(owner) {
            // Came and went unseen. Forgetting it bounds the queue while no data plane listens.
            queued.remove(owner).and_then(|place| queue.remove(&place));
        } else if !queued.contains_key(owner) {
            *serial += 1;
            queue.insert(*serial, owner.clone());
            queued.insert(owner.clone(), *serial);
        }
    }

    fn entry(&self, owner: &Owner) -> Option<Entry> {
        let mut lsps: Vec<&Arc<Lsp>> = self.table.lsps.of(owner).collect();
        lsps.sort_by_cached_key(|lsp| Rank::of(lsp, &self.entity));
        let active = lsps.iter().find(|lsp| lsp.status.active);
        let policy = self.table.lsps.policy_of(owner);
        let (color, source, endpoint) = match owner {
            Owner::Policy(key) => {
                policy?;
                (Some(key.color), self.entity.address_like(key.endpoint), key.endpoint)
            }
            Owner::Tunnel(_) => {
                let best = lsps.first()?;
                (best.color(), best.source(&self.entity), best.destination)
            }
        };
        let bindings = policy.map(|it| &it.bindings).or(active.map(|lsp| &lsp.status.bindings));
        let explicit_null = policy.zip(active).and_then(|(policy, lsp)| {
            // RFC 9256 section 4.1: unless told otherwise, IPv6 over IPv4 SIDs gets one.
            let over_ipv4 = lsp.setup == SetupType::SrMpls && endpoint.is_ipv4();
            policy.explicit_null(lsp).or(over_ipv4.then_some(ExplicitNull::Ipv6))
        });
        Some(Entry {
            key: key(owner),
            color,
            source,
            endpoint,
            paths: lsps.iter().filter_map(|lsp| path(lsp)).collect(),
            active: active
                .filter(|lsp| lsp.status.is_valid())
                .and_then(|lsp| Some(lsp.installation.as_ref()?.id)),
            drop: policy.is_some_and(|policy| policy.state == PolicyState::Dropping),
            drop_upon_invalid: policy.is_some_and(|policy| {
                let drops = |lsp: &&Arc<Lsp>| lsp.is_admin_up() && policy.drops_upon_invalid(lsp);
                policy.state == PolicyState::Dropping
                    || (policy.is_admin_up() && lsps.iter().any(drops))
            }),
            binding_label: bindings.and_then(|bindings| bindings.label()),
            binding_srv6_sid: bindings.and_then(|bindings| bindings.srv6_sid()),
            explicit_null: forwarding::ExplicitNull {
                ipv4: matches!(explicit_null, Some(ExplicitNull::Ipv4 | ExplicitNull::Both)),
                ipv6: matches!(explicit_null, Some(ExplicitNull::Ipv6 | ExplicitNull::Both)),
            },
        })
    }
}

fn key(owner: &Owner) -> Key {
    match owner {
        Owner::Tunnel(name) => Key::Tunnel { name: name.to_string() },
        Owner::Policy(key) => Key::Policy { color: key.color, endpoint: key.endpoint },
    }
}

fn path(lsp: &Lsp) -> Option<Path> {
    let id = lsp.installation.as_ref()?.id;
    let route = &lsp.intent.route;
    let route = match lsp.setup {
        SetupType::SrMpls => forwarding::Route::SrMpls(segment_lists(route, Subobject::mpls_label)),
        SetupType::Srv6 => forwarding::Route::Srv6(segment_lists(route, Subobject::srv6_sid)),
        SetupType::RsvpTe => {
            let hop =
                |hop: &Subobject| Some(Hop { address: hop.address()?, loose: hop.is_loose() });
            let lspa = lsp.intent.lspa().unwrap_or_default();
            forwarding::Route::RsvpTe {
                hops: route.hops().iter().filter_map(hop).collect(),
                bandwidth: lsp.intent.bandwidth(),
                setup_priority: lspa.setup_priority,
                hold_priority: lspa.hold_priority,
            }
        }
    };
    Some(Path { id, name: lsp.name.to_string(), route })
}

fn segment_lists<Sid>(route: &Route, sid: fn(&Subobject) -> Option<Sid>) -> Vec<SegmentList<Sid>> {
    let list = |(weight, hops): (u32, &[Subobject])| SegmentList {
        weight,
        segments: hops.iter().filter_map(sid).collect(),
    };
    route.lists().map(list).collect()
}
