//! ietf-te: tunnels, their paths and their LSPs.

use std::net::IpAddr;
use std::sync::Arc;

use compact_str::{CompactString, ToCompactString};

use super::leaves::Leaves;
use super::{State, View, ours, te_types};
use crate::datastore::Builder;
use crate::model::TUNNELS;
use crate::pcc::config::Role;
use crate::pcc::{DownReason, Lsp, Origin, Snapshot, Tunnel};
use crate::pcep::codes::protection;
use crate::pcep::{OperationalState, Subobject};
use crate::schema::Value;

pub const VIEW: View = View {
    name: "ietf-te",
    features: &[],
    view_of: "tinct-te",
    needs: &["ietf-te-types"],
    ours: ours!["tinct-ietf-te-deviations"],
    outline: include_str!("te.outline"),
};

/// Something of a tunnel, with the tunnel's name.
type Named<T> = (CompactString, Arc<T>);

pub fn state(root: &mut Builder, state: Arc<State>) {
    root.deferred("ietf-te:te", move |te| {
        te.chosen_by(Origin::Configuration).leaf("enable", true);
        te.container("tunnels", |tunnels| {
            tunnels.lazy_list("tunnel", state.clone(), all_tunnels, find_tunnel, tunnel);
        });
        te.container("lsps", |lsps| {
            lsps.indexed_list("lsp", state.snapshot.clone(), all_lsps, find_lsps, lsp);
        });
    });
}

fn all_tunnels(state: &Arc<State>) -> Box<dyn Iterator<Item = Named<Tunnel>> + '_> {
    Box::new(state.snapshot.lsps.tunnels.iter().map(|(name, it)| (name.clone(), it.clone())))
}

fn find_tunnel(state: &Arc<State>, key: &[Value]) -> Option<Named<Tunnel>> {
    let (name, tunnel) = state.snapshot.lsps.tunnels.get_key_value(key.first()?.as_str()?)?;
    Some((name.clone(), tunnel.clone()))
}

fn tunnel(entry: &mut Builder, state: &Arc<State>, (name, tunnel): Named<Tunnel>) {
    let snapshot = &state.snapshot;
    let lsps = || snapshot.lsps.among(&tunnel.lsps);
    let working = lsps().min_by_key(|lsp| lsp.role()).expect("a tunnel has an LSP");
    let admin_state = match lsps().any(|lsp| lsp.is_admin_up()) {
        true => "ietf-te-types:tunnel-admin-state-up",
        false => "ietf-te-types:tunnel-admin-state-down",
    };
    let operational_state = match tunnel.operational {
        OperationalState::Up | OperationalState::Active => "ietf-te-types:tunnel-state-up",
        _ => "ietf-te-types:tunnel-state-down",
    };
    let protocol_origin = match tunnel.origin {
        Origin::Configuration => "ietf-te-types:protocol-origin-api",
        Origin::Pce => "ietf-te-types:protocol-origin-pcep",
    };
    let lspa = working.intent.lspa().unwrap_or_default();
    entry
        .chosen_by(tunnel.origin)
        .leaf("name", name.clone())
        .optional("description", state.description(TUNNELS, &[name.clone().into()]))
        .leaf("admin-state", admin_state)
        .leaf("operational-state", operational_state)
        .leaf("setup-priority", lspa.setup_priority.min(7))
        .leaf("hold-priority", lspa.hold_priority.min(7))
        .leaf("signaling-type", te_types::signaling_type(working.setup));
    let ends =
        [("source", working.source(&snapshot.entity)), ("destination", Some(tunnel.destination))];
    for (end, address) in ends.into_iter().filter_map(|(end, address)| Some((end, address?))) {
        entry.container(end, |end| _ = end.address("te-node-id", address));
    }
    entry.container("controller", |controller| {
        let pce = working.delegated_to.map(|pce| pce.to_compact_string());
        controller.leaf("protocol-origin", protocol_origin);
        controller.chosen_by(Origin::Pce).optional("controller-entity-id", pce);
    });
    entry.container("protection", |it| _ = it.leaf("protection-type", protection_type(working)));
    entry.container("te-bandwidth", |bandwidth| {
        bandwidth.optional("generic", working.intent.bandwidth().map(te_types::bandwidth));
    });
    for (container, role) in
        [("primary-paths", Role::Working), ("secondary-paths", Role::Protection)]
    {
        let (snapshot, name, tunnel) = (snapshot.clone(), name.clone(), tunnel.clone());
        entry.deferred(container, move |list| paths(list, &snapshot, &name, &tunnel, role));
    }
    entry.chosen_by(working.color_source()).optional("color", tunnel.color);
}

fn protection_type(lsp: &Lsp) -> &'static str {
    let Some(group) = &lsp.protection else { return "ietf-te-types:lsp-protection-unprotected" };
    match group.role.map(|role| role.protection_type) {
        Some(protection::ONE_PLUS_ONE_UNIDIRECTIONAL) => {
            "ietf-te-types:lsp-protection-unidir-1-plus-1"
        }
        Some(protection::ONE_PLUS_ONE_BIDIRECTIONAL) => {
            "ietf-te-types:lsp-protection-bidir-1-plus-1"
        }
        _ => "ietf-te-types:lsp-protection-1-for-n",
    }
}

fn paths(list: &mut Builder, snapshot: &Snapshot, name: &str, tunnel: &Tunnel, role: Role) {
    let with_role = |role| snapshot.lsps.among(&tunnel.lsps).filter(move |lsp| lsp.role() == role);
    match role {
        Role::Working => list.list("primary-path", with_role(role), |entry, lsp| {
            entry.leaf("active", lsp.status.active).container(
                "candidate-secondary-paths",
                |list| {
                    list.list(
                        "candidate-secondary-path",
                        with_role(Role::Protection),
                        |entry, lsp| {
                            entry
                                .leaf("secondary-path", path_name(lsp))
                                .leaf("active", lsp.status.active);
                        },
                    );
                },
            );
            path(entry, snapshot, name, lsp);
        }),
        Role::Protection => {
            list.list("secondary-path", with_role(role), |it, lsp| path(it, snapshot, name, lsp))
        }
    };
}

/// A path that has no name of its own goes by the symbolic name of its LSP.
fn path_name(lsp: &Lsp) -> &str {
    lsp.path_name().unwrap_or(&lsp.name)
}

fn path(entry: &mut Builder, snapshot: &Snapshot, tunnel: &str, lsp: &Lsp) {
    let method = match lsp.route_source() {
        Origin::Configuration => "ietf-te-types:path-explicitly-defined",
        Origin::Pce => "ietf-te-types:path-externally-queried",
    };
    entry.leaf("name", path_name(lsp)).leaf("path-computation-method", method);
    te_types::path_constraints(entry, lsp);
    entry.container("lsps", |lsps| {
        lsps.list("lsp", [lsp], |entry, lsp| lsp_key(entry, snapshot, tunnel, lsp));
    });
    entry.chosen_by(lsp.route_source()).container("explicit-route-objects", |route| {
        route.list("route-object-include-exclude", lsp.intent.route.hops().iter().zip(1..), hop);
    });
}

fn hop(entry: &mut Builder, (hop, index): (&Subobject, u32)) {
    entry.leaf("index", index).leaf("explicit-route-usage", "ietf-te-types:route-include-object");
    if let Some(label) = hop.mpls_label() {
        // RFC 3471 section 3.2.1.2: right-justified in 32 bits.
        let generic = data_encoding::BASE64.encode(&label.to_be_bytes());
        entry.container("label-hop", |hop| {
            hop.container("te-label", |label| _ = label.leaf("generic", generic));
        });
    } else if let Some(address) = hop.srv6_sid().map(IpAddr::from).or(hop.address()) {
        let hop_type = if hop.is_loose() { "loose" } else { "strict" };
        entry.container("numbered-node-hop", |node| {
            node.address("node-id", address).leaf("hop-type", hop_type);
        });
    }
}

fn all_lsps(snapshot: &Arc<Snapshot>) -> Box<dyn Iterator<Item = Named<Lsp>> + '_> {
    Box::new(snapshot.lsps.tunnels.iter().flat_map(|(name, tunnel)| {
        snapshot.lsps.among(&tunnel.lsps).map(|lsp| (name.clone(), lsp.clone()))
    }))
}

fn find_lsps(snapshot: &Arc<Snapshot>, known: &[Option<&Value>]) -> Option<Vec<Named<Lsp>>> {
    let [Some(name), ..] = known else { return None };
    let name = name.as_str()?;
    let ids = snapshot.lsps.tunnels.get(name).map_or(&[][..], |tunnel| &tunnel.lsps);
    Some(snapshot.lsps.among(ids).map(|lsp| (name.into(), lsp.clone())).collect())
}

fn lsp_key(entry: &mut Builder, snapshot: &Snapshot, tunnel: &str, lsp: &Lsp) {
    entry
        .leaf("tunnel-name", tunnel)
        .leaf("lsp-id", lsp.identifiers(&snapshot.entity).lsp_id)
        .address("node", snapshot.entity.headend(lsp.destination));
}

fn lsp(entry: &mut Builder, snapshot: &Arc<Snapshot>, (tunnel, lsp): Named<Lsp>) {
    let identifiers = lsp.identifiers(&snapshot.entity);
    let role = if lsp.role() == Role::Working { "working" } else { "protecting" };
    lsp_key(entry, snapshot, &tunnel, &lsp);
    entry
        .address("source", identifiers.sender)
        .address("destination", identifiers.endpoint)
        .leaf("tunnel-id", identifiers.tunnel_id)
        .leaf("operational-state", lsp_state(&lsp))
        .leaf("signaling-type", te_types::signaling_type(lsp.setup))
        .leaf("origin-type", "ingress")
        .leaf("lsp-protection-role", role);
    if identifiers.extended_tunnel_id.is_ipv4() {
        entry.address("extended-tunnel-id", identifiers.extended_tunnel_id);
    }
}

fn lsp_state(lsp: &Lsp) -> &'static str {
    match (lsp.status.operational, lsp.status.down_reason) {
        (OperationalState::Up | OperationalState::Active, _) => "ietf-te-types:lsp-state-up",
        (OperationalState::GoingUp, _) => "ietf-te-types:lsp-state-setting-up",
        (OperationalState::GoingDown, _) => "ietf-te-types:lsp-state-tearing-down",
        (_, Some(DownReason::PceFoundNoPath | DownReason::RequestTimedOut)) => {
            "ietf-te-types:lsp-path-computation-failed"
        }
        (_, Some(DownReason::ForwardingFailed)) => "ietf-te-types:lsp-state-setup-failed",
        (OperationalState::Down, _) => "ietf-te-types:lsp-state-down",
    }
}
