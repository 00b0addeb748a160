//! The part of an LSP that the operator sets and a PCE may then change.

use std::sync::Arc;

use compact_str::CompactString;

use super::binding::Bindings;
use super::config::{
    Constraints, DEFAULT_PREFERENCE, ExplicitNull, MetricType, PolicyConfig, Segment,
};
use crate::pcep::{Float, Lspa, Metric, Subobject};

/// Takes over each of the fields that differs between two versions of the configuration.
macro_rules! follow {
    ($in_effect:ident, $old:ident, $new:ident: $($field:ident),+) => {$(
        if $old.$field != $new.$field {
            $in_effect.$field.clone_from(&$new.$field);
        }
    )+};
}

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
        follow!(self, old, new: admin_up, color, route);
        follow_inside(&mut self.attributes, &old.attributes, &new.attributes, Attributes::follow);
        follow_inside(&mut self.candidate, &old.candidate, &new.candidate, |this, old, new| {
            follow!(this, old, new: name, preference);
        });
    }

    /// The same for what the operator sets on the policy as a whole.
    pub(super) fn follow_policy(&mut self, old: &PolicyConfig, new: &PolicyConfig) {
        self.bindings = self.bindings.filter(|sid| match sid {
            Segment::Label(_) => old.binding_label == new.binding_label,
            Segment::Srv6(_) => old.binding_srv6_sid == new.binding_srv6_sid,
        });
        let Some(mut from_pce) = self.candidate.as_deref().cloned() else { return };
        from_pce.policy_name.take_if(|_| old.name != new.name);
        from_pce.priority.take_if(|_| old.priority != new.priority);
        from_pce.explicit_null.take_if(|_| old.explicit_null != new.explicit_null);
        from_pce.drop_upon_invalid &= old.drop_upon_invalid == new.drop_upon_invalid;
        self.candidate = unless_default(from_pce);
    }
}

fn follow_inside<T: Clone + Default + PartialEq>(
    in_effect: &mut Option<Arc<T>>,
    old: &Option<Arc<T>>,
    new: &Option<Arc<T>>,
    follow: fn(&mut T, &T, &T),
) {
    if in_effect == old {
        in_effect.clone_from(new);
    } else {
        let content = |part: &Option<Arc<T>>| part.as_deref().cloned().unwrap_or_default();
        let mut merged = content(in_effect);
        follow(&mut merged, &content(old), &content(new));
        *in_effect = unless_default(merged);
    }
}

pub(super) fn unless_default<T: Default + PartialEq>(part: T) -> Option<Arc<T>> {
    (part != T::default()).then(|| Arc::new(part))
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
        unless_default(Self {
            bandwidth,
            lspa: (lspa != Lspa::default()).then_some(lspa),
            metrics: objective.into_iter().chain(bounds).collect(),
        })
    }

    fn follow(&mut self, old: &Self, new: &Self) {
        follow!(self, old, new: bandwidth);
        let [mut lspa, before, after] =
            [self.lspa, old.lspa, new.lspa].map(Option::unwrap_or_default);
        follow!(lspa, before, after: exclude_any, include_any, include_all);
        // The two constrain each other (RFC 3209 section 4.7.1).
        let priorities = |lspa: Lspa| (lspa.setup_priority, lspa.hold_priority);
        if priorities(before) != priorities(after) {
            (lspa.setup_priority, lspa.hold_priority) = priorities(after);
        }
        self.lspa = (lspa != Lspa::default()).then_some(lspa);

        let added = new.metrics.iter().filter(|metric| !old.metrics.contains(metric));
        let removed = old.metrics.iter().filter(|metric| !new.metrics.contains(metric));
        // There is one objective, and one bound of each type.
        let kind = |metric: &Metric| metric.bound.then_some(metric.metric_type);
        for edited in added.clone().chain(removed) {
            self.metrics.retain(|metric| kind(metric) != kind(edited));
        }
        self.metrics.extend(added);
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
