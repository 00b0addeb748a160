//! ietf-sr-policy: segment lists, policies and candidate paths.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use compact_str::ToCompactString;

use super::leaves::{Leaves, address_in};
use super::{State, View, ours, te_types};
use crate::datastore::{Builder, List, Node};
use crate::model::{POLICIES, SEGMENT_LISTS};
use crate::pcc::config::{CandidateKind, DEFAULT_PRIORITY, PolicyKey};
use crate::pcc::{DownReason, Lsp, NonSelection, Origin, Policy, PolicyState, Snapshot};
use crate::pcep::SetupType;
use crate::pcep::codes::origin;
use crate::schema::Value;

pub const VIEW: View = View {
    name: "ietf-sr-policy",
    features: &[],
    view_of: "tinct-sr-policy",
    needs: &["ietf-routing", "ietf-routing-types", "ietf-te-types", "ietf-sr-policy-types"],
    ours: ours!["tinct-ietf-sr-policy-deviations"],
    outline: include_str!("sr_policy.outline"),
};

pub fn state(root: &mut Builder, state: Arc<State>) {
    root.deferred("ietf-routing:routing", move |routing| {
        routing.chosen_by(Origin::Configuration).container("segment-routing", |sr| {
            sr.container("traffic-engineering", |te| traffic_engineering(te, &state));
        });
    });
}

fn traffic_engineering(te: &mut Builder, state: &Arc<State>) {
    te.container("attributes", |attributes| {
        attributes.container("segment-lists", |lists| {
            lists.lazy_list(
                "segment-list",
                (state.clone(), state.configured(SEGMENT_LISTS)),
                |(_, lists): &(_, List)| Box::new(lists.iter()),
                |(state, _), key| state.configured_entry(SEGMENT_LISTS, key),
                |entry, _, list| segment_list(entry, &list),
            );
        });
    });
    te.container("policies", |policies| {
        policies.indexed_list(
            "policy",
            state.clone(),
            |state| Box::new(state.snapshot.lsps.policies.iter().map(|(k, it)| (*k, it.clone()))),
            |state, known| find_policy(&state.snapshot, known),
            policy,
        );
    });
}

fn segment_list(entry: &mut Builder, list: &Node) {
    entry.optional("name", list.leaf("name").cloned()).container("segments", |segments| {
        segments.list("segment", list.entries("segment"), |entry, segment| {
            entry.optional("index", segment.leaf("index").cloned());
            match segment.leaf("mpls-label").and_then(Value::as_number) {
                Some(value) => {
                    entry.leaf("type", "ietf-sr-policy-types:segment-type-A");
                    entry.container("sr-mpls", |mpls| {
                        mpls.container("Type-A", |it| _ = it.optional("value", label(value)));
                    })
                }
                None => {
                    let sid = segment.leaf("srv6-sid").and_then(Value::as_address).map(prefix);
                    entry.leaf("type", "ietf-sr-policy-types:segment-type-B");
                    entry.container("srv6", |srv6| {
                        srv6.container("Type-B", |it| _ = it.fitting("value", sid));
                    })
                }
            };
        });
    });
}

/// RFC 8294 has identities for the special labels, and nothing for the unassigned ones below 16.
fn label(label: u32) -> Option<Value> {
    Some(match label {
        0 => "ietf-routing-types:ipv4-explicit-null-label".into(),
        1 => "ietf-routing-types:router-alert-label".into(),
        2 => "ietf-routing-types:ipv6-explicit-null-label".into(),
        7 => "ietf-routing-types:entropy-label-indicator".into(),
        13 => "ietf-routing-types:gal-label".into(),
        14 => "ietf-routing-types:oam-alert-label".into(),
        15 => "ietf-routing-types:extension-label".into(),
        16.. => label.to_compact_string().into(),
        _ => return None,
    })
}

/// The module writes an SRv6 SID as a prefix.
fn prefix(sid: impl Into<IpAddr>) -> String {
    format!("{}/128", sid.into())
}

fn find_policy(
    snapshot: &Snapshot,
    known: &[Option<&Value>],
) -> Option<Vec<(PolicyKey, Arc<Policy>)>> {
    let [_, Some(color), Some(endpoint)] = known else { return None };
    let key = color.as_number().zip(address_in(endpoint));
    let key = key.map(|(color, endpoint)| PolicyKey { color, endpoint });
    Some(Vec::from_iter(key.and_then(|key| Some((key, snapshot.lsps.policies.get(&key)?.clone())))))
}

fn policy(entry: &mut Builder, state: &Arc<State>, (key, policy): (PolicyKey, Arc<Policy>)) {
    let snapshot = state.snapshot.clone();
    let up_or_down = |is_up| if is_up { "UP" } else { "DOWN" };
    // RFC 9256 section 2.12: the lowest value among the candidate paths.
    let priority = snapshot.lsps.among(&policy.lsps).map(|path| policy.priority(path)).min();
    let priority = priority.or(policy.config.as_ref().map(|config| config.priority));
    entry
        .chosen_by(policy.origin())
        .address("headend", snapshot.entity.headend(key.endpoint))
        .leaf("color", key.color)
        .address("endpoint", key.endpoint)
        .fitting("name", policy.name.as_ref())
        .optional(
            "description",
            state.description(POLICIES, &[key.color.into(), key.endpoint.into()]),
        )
        .leaf("admin-state", up_or_down(policy.is_admin_up()))
        .leaf("priority", priority.unwrap_or(DEFAULT_PRIORITY))
        .leaf("oper-state", up_or_down(policy.state == PolicyState::Up))
        .container("binding-sid", |binding| binding_sid(binding, &policy))
        .deferred("candidate-paths", move |paths| {
            paths.list("candidate-path", snapshot.lsps.among(&policy.lsps), |entry, lsp| {
                candidate_path(entry, &snapshot, &policy, lsp);
            });
        });
}

/// `value` is the configured SID, or else a PCE's; `allocated-sid` is the one in effect.
fn binding_sid(binding: &mut Builder, policy: &Policy) {
    let config = policy.config.as_ref();
    let origin = |is_configured| if is_configured { Origin::Configuration } else { Origin::Pce };
    let (configured, allocated) = (config.and_then(|it| it.binding_label), policy.bindings.label());
    binding.chosen_by(origin(configured.is_some())).container("mpls-sid", |sid| {
        sid.optional("value", configured.or(allocated).and_then(label));
        sid.optional("allocated-sid", allocated.and_then(label));
    });
    let (configured, allocated) =
        (config.and_then(|it| it.binding_srv6_sid), policy.bindings.srv6_sid());
    binding.chosen_by(origin(configured.is_some())).container("srv6-sids", |sids| {
        sids.list("srv6-sid", configured.or(allocated), |sid, value| {
            sid.leaf("index", 1_u32).fitting("value", Some(prefix(value)));
            sid.fitting("allocated-sid", allocated.map(prefix));
        });
    });
}

fn candidate_path(entry: &mut Builder, snapshot: &Snapshot, policy: &Policy, lsp: &Lsp) {
    let id = lsp.candidate_id(&snapshot.entity).expect("each path of a policy has an identifier");
    let protocol_origin = match id.protocol_origin {
        origin::CONFIGURATION => "ietf-sr-policy-types:protocol-origin-type-local",
        origin::BGP => "ietf-sr-policy-types:protocol-origin-type-bgp",
        _ => "ietf-sr-policy-types:protocol-origin-type-pcep",
    };
    // RFC 9256 section 2.4: an IPv4 address is in the lowest 32 bits.
    let originator: Ipv6Addr = match id.originator_address {
        IpAddr::V4(address) => address.to_ipv6_compatible(),
        IpAddr::V6(address) => address,
    };
    entry
        .chosen_by(lsp.origin())
        .leaf("protocol-origin", protocol_origin)
        .leaf("originator-asn", id.originator_asn)
        .address("originator-node-address", originator.into())
        .leaf("discriminator", id.discriminator)
        .leaf("preference", lsp.intent.preference())
        .optional("name", lsp.intent.candidate_name())
        .leaf("drop-upon-invalid", policy.drops_upon_invalid(lsp))
        .leaf("is-best-candidate-path", lsp.status.active)
        .optional("non-selection-reason", non_selection_reason(lsp))
        .leaf("is-active", lsp.status.active && lsp.status.is_valid())
        .leaf("is-valid", lsp.status.is_valid())
        .container("computed-sid-list", |list| sid_list(list, lsp));

    let config = policy.config.as_ref().filter(|_| lsp.origin() == Origin::Configuration);
    let mut configured = config.into_iter().flat_map(|config| &config.candidate_paths);
    match configured.find(|path| path.discriminator == id.discriminator).map(|path| &path.kind) {
        Some(CandidateKind::Explicit { segment_lists, .. }) => {
            entry.container("segment-lists", |lists| {
                lists.list("segment-list", segment_lists, |entry, (name, weight)| {
                    entry.leaf("name-ref", name.clone()).leaf("weight", *weight);
                });
            });
        }
        Some(CandidateKind::Dynamic { .. }) | None => dynamic(entry, lsp),
    }
}

/// The case for every path that a PCE computes, whoever created it.
fn dynamic(entry: &mut Builder, lsp: &Lsp) {
    let dataplane = if lsp.setup == SetupType::Srv6 { "srv6" } else { "mpls" };
    entry.container("segment-list", |list| {
        list.leaf("segment-list-dataplane-type", dataplane).leaf("is-valid", lsp.status.is_valid());
    });
    // It has mandatory leaves under a `when`, so some validators require it.
    entry.always("constraints", |constraints| {
        constraints.container("path-constraints", |path| te_types::path_constraints(path, lsp));
    });
}

fn sid_list(list: &mut Builder, lsp: &Lsp) {
    let hops = lsp.intent.route.hops().iter().zip(1_u32..);
    match lsp.setup {
        SetupType::Srv6 => list.list("sids", hops, |entry, (hop, index)| {
            entry.leaf("index", index).fitting("sid", hop.srv6_sid().map(prefix));
        }),
        _ => list.list("labels", hops, |entry, (hop, index)| {
            entry.leaf("index", index).optional("label", hop.mpls_label().and_then(label));
        }),
    };
}

fn non_selection_reason(lsp: &Lsp) -> Option<&'static str> {
    use DownReason::*;
    Some(match (lsp.status.non_selection?, lsp.status.down_reason) {
        (NonSelection::NotInstalled, _) | (_, Some(AdminDown)) => return None,
        (_, Some(NoPath | PceFoundNoPath | RequestTimedOut)) => {
            "ietf-sr-policy-types:candidate-path-not-selected-empty-segment-list"
        }
        (_, Some(BindingSidUnavailable)) => {
            "ietf-sr-policy-types:candidate-path-not-selected-invalid-binding-sid"
        }
        (_, Some(_)) => "ietf-sr-policy-types:candidate-path-not-selected-no-valid-segment-list",
        (_, None) => "ietf-sr-policy-types:candidate-path-not-selected-not-best",
    })
}
