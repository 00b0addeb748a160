//! The part of an LSP that the operator sets and a PCE may then change.

use std::sync::Arc;

use compact_str::CompactString;

use super::binding::Bindings;
use super::config::{Constraints, DEFAULT_PREFERENCE, ExplicitNull, MetricType};
use crate::pcep::{Float, Lspa, Metric, Subobject};

/// Everything large is shared, so an LSP can afford two of these.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Intent {
    pub admin_up: bool,
    pub color: Option<u32>,
    pub route: Route,
    pub attributes: Option<Arc<Attributes>>,
    /// Those that a PCE asked for. Configured ones are the policy's.
    pub bindings: Bindings,
    pub candidate: Option<Arc<CandidateAttributes>>,
}

impl Default for Intent {
    fn default() -> Self {
        Self {
            admin_up: true,
            color: None,
            route: Route::default(),
            attributes: None,
            bindings: Bindings::default(),
            candidate: None,
        }
    }
}

impl Intent {
    /// In bits per second.
    pub fn bandwidth(&self) -> Option<u64> {
        self.attributes.as_ref()?.bandwidth
    }

    pub fn lspa(&self) -> Option<Lspa> {
        self.attributes.as_ref()?.lspa
    }

    pub fn preference(&self) -> u32 {
        self.candidate.as_ref().map_or(DEFAULT_PREFERENCE, |candidate| candidate.preference)
    }

    pub fn candidate_name(&self) -> Option<&str> {
        self.candidate.as_ref()?.name.as_deref()
    }

    /// What the operator changed wins over what a PCE had set; the rest stays.
    pub(super) fn follow(&mut self, old: &Self, new: &Self) {
        fn follow<T: Clone + PartialEq>(in_effect: &mut T, old: &T, new: &T) {
            if old != new {
                *in_effect = new.clone();
            }
        }
        follow(&mut self.admin_up, &old.admin_up, &new.admin_up);
        follow(&mut self.color, &old.color, &new.color);
        follow(&mut self.route, &old.route, &new.route);
        follow(&mut self.attributes, &old.attributes, &new.attributes);
        follow(&mut self.candidate, &old.candidate, &new.candidate);
    }
}

pub type Hops = Arc<[Subobject]>;

/// One variant with a slice and one with a thin pointer fit in two words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Route {
    /// It may be empty.
    Single(Hops),
    /// Segment lists with their weights, the heaviest first.
    Weighted(Arc<Vec<(u32, Hops)>>),
}

impl Default for Route {
    fn default() -> Self {
        Self::Single(Hops::default())
    }
}

impl Route {
    pub fn is_empty(&self) -> bool {
        self.hops().is_empty()
    }

    /// What PCEP carries: of several segment lists, the heaviest.
    pub fn hops(&self) -> &[Subobject] {
        self.lists().next().map_or(&[], |(_, hops)| hops)
    }

    /// Every list with its weight.
    pub fn lists(&self) -> impl Iterator<Item = (u32, &[Subobject])> {
        let (single, weighted) = match self {
            Self::Single(hops) => ((!hops.is_empty()).then_some((1, &**hops)), &[][..]),
            Self::Weighted(lists) => (None, lists.as_slice()),
        };
        single.into_iter().chain(weighted.iter().map(|(weight, hops)| (*weight, &**hops)))
    }
}

/// The attribute list of RFC 5440 section 6.5.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// In bits per second.
    pub bandwidth: Option<u64>,
    pub lspa: Option<Lspa>,
    pub metrics: Vec<Metric>,
}

impl Attributes {
    /// `priorities` are setup and hold.
    pub(super) fn configured(
        constraints: &Constraints,
        bandwidth: Option<u64>,
        priorities: Option<(u8, u8)>,
    ) -> Option<Arc<Self>> {
        let mut lspa = Lspa {
            exclude_any: constraints.exclude_any.unwrap_or(0),
            include_any: constraints.include_any.unwrap_or(0),
            include_all: constraints.include_all.unwrap_or(0),
            ..Lspa::default()
        };
        if let Some(priorities) = priorities {
            (lspa.setup_priority, lspa.hold_priority) = priorities;
        }
        // RFC 8231 section 6.1: the metric to minimize has B clear and the value zero.
        let metric = |metric_type: MetricType, bound: Option<u32>| Metric {
            metric_type: metric_type as u8,
            bound: bound.is_some(),
            computed: false,
            value: Float::new(bound.unwrap_or(0) as f32),
        };
        let objective = constraints.minimize.map(|metric_type| metric(metric_type, None));
        let bounds = constraints.bounds.iter().map(|(kind, bound)| metric(*kind, Some(*bound)));
        let attributes = Self {
            bandwidth,
            lspa: (lspa != Lspa::default()).then_some(lspa),
            metrics: objective.into_iter().chain(bounds).collect(),
        };
        (attributes != Self::default()).then(|| Arc::new(attributes))
    }
}

/// RFC 9862 sections 4.3 and 5.2. The last four are as a PCE set them; [`super::Policy`] weighs
/// them against the configuration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CandidateAttributes {
    pub name: Option<CompactString>,
    pub preference: u32,
    pub policy_name: Option<CompactString>,
    pub priority: Option<u8>,
    pub explicit_null: Option<ExplicitNull>,
    pub drop_upon_invalid: bool,
}

impl Default for CandidateAttributes {
    fn default() -> Self {
        Self {
            name: None,
            preference: DEFAULT_PREFERENCE,
            policy_name: None,
            priority: None,
            explicit_null: None,
            drop_upon_invalid: false,
        }
    }
}
