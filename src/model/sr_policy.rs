//! tinct-sr-policy.

use std::sync::Arc;

use compact_str::CompactString;

use super::config::Config;
use super::types;
use crate::datastore::{Builder, Node};
use crate::pcc::config::{CandidateKind, CandidatePathConfig, PolicyConfig, PolicyKey, Segment};
use crate::pcc::{Lsp, Policy, Snapshot};
use crate::pcep::codes::origin;

pub fn segment_list(list: &Config) -> (CompactString, Vec<Segment>) {
    let segment = |segment: &Config| match segment.optional("mpls-label") {
        Some(label) => Segment::Label(label),
        None => Segment::Srv6(segment.get("srv6-sid")),
    };
    (list.name(), list.list("segment", segment))
}

pub fn key(policy: &Config) -> PolicyKey {
    PolicyKey { color: policy.get("color"), endpoint: policy.get("endpoint") }
}

pub fn policy(policy: &Config) -> PolicyConfig {
    let binding = policy.container("binding-sid");
    PolicyConfig {
        key: key(policy),
        name: policy.optional("name"),
        admin_up: types::is_admin_up(policy),
        priority: policy.get("priority"),
        drop_upon_invalid: policy.get("drop-upon-invalid"),
        explicit_null: policy.optional("explicit-null"),
        binding_label: binding.optional("mpls-label"),
        binding_srv6_sid: binding.optional("srv6-sid"),
        specified_binding_only: binding.get("specified-only"),
        candidate_paths: policy.list("candidate-path", candidate_path),
    }
}

fn candidate_path(path: &Config) -> CandidatePathConfig {
    let kind = match path.present("dynamic") {
        Some(dynamic) => CandidateKind::Dynamic {
            setup: dynamic.get("dataplane"),
            constraints: types::constraints(&dynamic),
        },
        None => CandidateKind::Explicit {
            segment_lists: path.list("segment-list", |list| (list.name(), list.get("weight"))),
            delegate: path.get("delegate"),
        },
    };
    CandidatePathConfig {
        discriminator: path.get("discriminator"),
        name: path.optional("name"),
        preference: path.get("preference"),
        kind,
    }
}

pub fn lsp_count(policy: &Node) -> usize {
    policy.entries("candidate-path").count()
}

pub fn state(root: &mut Builder, snapshot: &Arc<Snapshot>) {
    let snapshot = snapshot.clone();
    root.deferred("tinct-sr-policy:segment-routing", move |segment_routing| {
        segment_routing.container("policies", |policies| {
            policies.lazy_list(
                "policy",
                snapshot.clone(),
                |snapshot| {
                    Box::new(snapshot.lsps.policies.iter().map(|(key, p)| (*key, p.clone())))
                },
                |snapshot, key| {
                    let [color, endpoint] = key else { return None };
                    let key =
                        PolicyKey { color: color.as_number()?, endpoint: endpoint.as_address()? };
                    Some((key, snapshot.lsps.policies.get(&key)?.clone()))
                },
                entry,
            );
        });
    });
}

fn entry(entry: &mut Builder, snapshot: &Arc<Snapshot>, (key, policy): (PolicyKey, Arc<Policy>)) {
    let snapshot = snapshot.clone();
    entry.leaf("color", key.color).leaf("endpoint", key.endpoint).deferred("state", move |state| {
        state
            .leaf("origin", policy.origin())
            .optional("name", policy.name.clone())
            .leaf("operational-state", policy.state)
            .optional("down-reason", policy.down_reason);
        state.container("binding-sid", |binding| {
            binding.optional("mpls-label", policy.bindings.label());
            binding.optional("srv6-sid", policy.bindings.srv6_sid());
        });
        state.list("candidate-path", snapshot.lsps.among(&policy.lsps), |entry, lsp| {
            candidate_path_state(entry, &snapshot, lsp);
        });
    });
}

fn candidate_path_state(entry: &mut Builder, snapshot: &Snapshot, lsp: &Lsp) {
    let id = lsp.candidate_id(&snapshot.entity).expect("each path of a policy has an identifier");
    let protocol_origin = match id.protocol_origin {
        origin::CONFIGURATION => "configuration",
        origin::BGP => "bgp",
        _ => "pcep",
    };
    entry
        .leaf("protocol-origin", protocol_origin)
        .leaf("originator-asn", id.originator_asn)
        .leaf("originator-address", id.originator_address)
        .leaf("discriminator", id.discriminator)
        .optional("name", lsp.intent.candidate_name())
        .leaf("preference", lsp.intent.preference())
        .leaf("is-valid", lsp.status.is_valid())
        .leaf("is-active", lsp.status.active)
        .optional("non-selection-reason", lsp.status.non_selection);
    types::lsp_state(entry, snapshot, lsp);
}
