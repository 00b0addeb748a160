//! Binding SIDs (RFC 9604, RFC 9256 section 6). Each belongs to the first policy or tunnel that
//! asks for it, and passes to the next when that one stops asking.

use std::net::Ipv6Addr;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::config::Segment;
use super::lsp::Owner;
use super::table::Table;
use crate::pcep::BindingValue;

/// Where we choose from when a PCE leaves the label to us: the top of the label space, far from
/// the usual SRGBs and SRLBs.
const DYNAMIC_LABELS: RangeInclusive<u32> = 900_000..=1_048_575;

/// At most one MPLS and one SRv6 value, each in the form in which it was asked for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bindings(Option<Arc<[Option<BindingValue>; 2]>>);

impl Bindings {
    pub fn label(&self) -> Option<u32> {
        self.sids().find_map(|sid| match sid {
            Segment::Label(label) => Some(label),
            Segment::Srv6(_) => None,
        })
    }

    pub fn srv6_sid(&self) -> Option<Ipv6Addr> {
        self.sids().find_map(|sid| match sid {
            Segment::Srv6(sid) => Some(sid),
            Segment::Label(_) => None,
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &BindingValue> {
        self.0.iter().flat_map(|slots| slots.iter().flatten())
    }

    pub(super) fn sids(&self) -> impl Iterator<Item = Segment> {
        self.values().filter_map(sid_of)
    }

    pub(super) fn contains(&self, sid: Segment) -> bool {
        self.sids().any(|held| held == sid)
    }

    pub(super) fn filter(&self, keep: impl Fn(Segment) -> bool) -> Self {
        if self.sids().all(&keep) {
            return self.clone();
        }
        self.values().filter(|value| sid_of(value).is_some_and(&keep)).cloned().collect()
    }

    /// These values, and those of `other` for a kind that is missing here.
    pub(super) fn or(&self, other: &Self) -> Self {
        match (self.is_empty(), other.is_empty()) {
            (true, _) => other.clone(),
            (_, true) => self.clone(),
            _ => other.values().chain(self.values()).cloned().collect(),
        }
    }
}

/// Of each kind the last value stays.
impl FromIterator<BindingValue> for Bindings {
    fn from_iter<I: IntoIterator<Item = BindingValue>>(values: I) -> Self {
        let mut slots = [None, None];
        for value in values {
            match sid_of(&value) {
                Some(Segment::Label(_)) => slots[0] = Some(value),
                Some(Segment::Srv6(_)) => slots[1] = Some(value),
                None => {}
            }
        }
        Self((slots != [None, None]).then(|| Arc::new(slots)))
    }
}

pub(super) fn sid_of(value: &BindingValue) -> Option<Segment> {
    match *value {
        BindingValue::Label(label) => Some(Segment::Label(label)),
        BindingValue::LabelStackEntry(entry) => Some(Segment::Label(entry >> 12)),
        BindingValue::Srv6Sid(sid) | BindingValue::StructuredSrv6Sid { sid, .. } => {
            Some(Segment::Srv6(sid))
        }
        BindingValue::Empty(_) | BindingValue::Unknown(..) => None,
    }
}

impl Table {
    /// Joins the queue for each of the values.
    pub(super) fn claim(&mut self, owner: &Owner, bindings: &Bindings) {
        for sid in bindings.sids() {
            let queue = self.claims.entry(sid).or_default();
            if !queue.contains(owner) {
                queue.push(owner.clone());
            }
        }
    }

    /// Drops the claims that are no longer meant, and touches whoever inherits a value. That
    /// waits for the commit, so that a rollback costs nobody their place.
    pub(super) fn settle_claims(&mut self) {
        for sid in std::mem::take(&mut self.doubtful_claims) {
            let Some(mut queue) = self.claims.remove(&sid) else { continue };
            let holder = queue.first().cloned();
            queue.retain(|owner| self.asks_for(owner, sid));
            if let Some(first) = queue.first() {
                if holder.as_ref() != Some(first) {
                    self.touched.push(first.clone());
                }
                self.claims.insert(sid, queue);
            }
        }
    }

    /// Valid once the claims are settled.
    pub(super) fn holds(&self, owner: &Owner, sid: Segment) -> bool {
        self.claims.get(&sid).and_then(|queue| queue.first()) == Some(owner)
    }

    pub(super) fn is_available_to(&self, owner: &Owner, sid: Segment) -> bool {
        let mut queue = self.claims.get(&sid).into_iter().flatten();
        queue.find(|claimant| self.asks_for(claimant, sid)).is_none_or(|holder| holder == owner)
    }

    /// The label that `owner` has already, or else a free one.
    pub(super) fn choose_label(&mut self, owner: &Owner) -> Option<u32> {
        let held = self.lsps.of(owner).find_map(|lsp| {
            let label = lsp.intent.bindings.label().or(lsp.status.bindings.label())?;
            self.is_available_to(owner, Segment::Label(label)).then_some(label)
        });
        held.or_else(|| {
            let (first, last) = DYNAMIC_LABELS.into_inner();
            let start = self.last_dynamic_label.max(first - 1) + 1;
            let mut labels = (start..=last).chain(first..start);
            let label = labels.find(|label| !self.claims.contains_key(&Segment::Label(*label)))?;
            self.last_dynamic_label = label;
            Some(label)
        })
    }

    fn asks_for(&self, owner: &Owner, sid: Segment) -> bool {
        self.lsps.policy_of(owner).is_some_and(|policy| policy.specified.contains(sid))
            || self.lsps.of(owner).any(|lsp| lsp.intent.bindings.contains(sid))
    }
}
