//! ietf-pcep: the entity, its peers and sessions, and the LSP database; with tinct-pcep-color.

use std::sync::Arc;

use super::leaves::Leaves;
use super::{State, View, ours, pcep_stats, te_types};
use crate::datastore::Builder;
use crate::model::pcep::negotiation;
use crate::model::types::lsp_reports;
use crate::pcc::config::EntityConfig;
use crate::pcc::{
    Advertisement, Capability, ESTABLISH_TIMEOUT, Lsp, MAX_UNKNOWN, Origin, PeerState,
    SessionState, Snapshot,
};
use crate::pcep::SetupType;
use crate::schema::Value;

pub const VIEW: View = View {
    name: "ietf-pcep",
    features: &["stateful", "pce-initiated", "sr-mpls", "association"],
    view_of: "tinct-pcep",
    needs: &["ietf-te-types"],
    ours: ours!["tinct-ietf-pcep-deviations", "tinct-pcep-color"],
    outline: include_str!("pcep.outline"),
};

const PEERS: &str = "tinct-pcep:pcep/entity/peers/peer";

pub fn state(root: &mut Builder, state: Arc<State>) {
    // The container says that PCEP is enabled, and needs an address.
    if state.snapshot.entity.addresses.is_empty() {
        return;
    }
    root.deferred("ietf-pcep:pcep", move |pcep| {
        pcep.chosen_by(Origin::Configuration).container("entity", |node| {
            let snapshot = &state.snapshot;
            entity(node, &snapshot.entity);
            node.container("peers", |peers| {
                peers.list("peer", &snapshot.peers, |entry, it| peer(entry, &state, it));
            });
            node.container("lsp-db", |database| {
                database.indexed_list(
                    "lsp",
                    snapshot.clone(),
                    |snapshot| Box::new(snapshot.lsps.by_id.values().cloned()),
                    |snapshot, known| find_lsp(snapshot, known),
                    |entry, snapshot, it| lsp(entry, snapshot, &it),
                );
            });
        });
    });
}

fn entity(node: &mut Builder, entity: &EntityConfig) {
    node.leaf_list("addr", entity.addresses.iter().copied())
        .leaf("enabled", entity.admin_up)
        .leaf("role", "pcc")
        .leaf("admin-status", entity.admin_up)
        .leaf("oper-status", if entity.admin_up { "oper-status-up" } else { "oper-status-down" })
        .leaf("msd", entity.msd)
        .leaf("connect-timer", ESTABLISH_TIMEOUT.as_secs())
        .leaf("init-back-off-timer", entity.init_back_off.as_secs())
        .leaf("max-back-off-timer", entity.max_back_off.as_secs())
        .leaf("open-wait-timer", ESTABLISH_TIMEOUT.as_secs())
        .leaf("keep-wait-timer", ESTABLISH_TIMEOUT.as_secs())
        .leaf("keepalive-timer", entity.keepalive)
        .leaf("dead-timer", entity.dead_timer)
        .leaf("allow-negotiation", true)
        // Any timers of a PCE will do. A minimum of zero would insist on having none.
        .leaf("max-keepalive-timer", u8::MAX)
        .leaf("max-dead-timer", u8::MAX)
        .leaf("min-keepalive-timer", 1_u8)
        .leaf("min-dead-timer", 1_u8)
        .leaf("request-timer", entity.request_timer.as_secs())
        .leaf("max-sessions", entity.peers.len() as u64)
        .leaf("max-unknown-reqs", MAX_UNKNOWN)
        .leaf("max-unknown-msgs", MAX_UNKNOWN)
        // Zero says that none of this module's notifications is sent.
        .leaf("pcep-notification-max-rate", 0_u8);
    node.container("capabilities", |capabilities| {
        capabilities
            .leaf("capability", "active passive")
            .leaf("pce-initiated", entity.pce_initiated)
            .leaf("tinct-pcep-color:color", entity.color)
            .container("sr-mpls", |sr| {
                sr.leaf("enabled", true).leaf("no-msd-limit", false).leaf("nai", false);
            });
    });
    node.container("stateful-parameter", |stateful| {
        stateful
            .leaf("state-timeout", entity.state_timeout.as_secs())
            .leaf("redelegation-timeout", entity.redelegation_timeout.as_secs())
            .leaf("rpt-non-pcep-lsp", true);
    });
}

fn peer(entry: &mut Builder, state: &State, peer: &PeerState) {
    let has_session = peer.session_state != SessionState::Idle;
    entry
        .leaf("addr", peer.address())
        .leaf("role", "pce")
        .optional("description", state.description(PEERS, &[peer.address().into()]))
        .leaf("delegation-pref", peer.config.delegation_pref)
        .leaf("initiate-session", true)
        .leaf("session-exists", has_session)
        .container("tinct-pcep-color:color-capability", |node| negotiation(node, peer.color()))
        .container("tinct-pcep-color:sr-policy-association", |node| {
            negotiation(node, peer.sr_policy_association());
        })
        .container("sessions", |sessions| {
            sessions.list("session", has_session.then_some(peer), session);
        });
    if state.serves(&pcep_stats::VIEW) {
        pcep_stats::peer(entry, &peer.statistics);
    }

    let remote = peer.remote.unwrap_or_default();
    let stateful = match (remote.has(Capability::Stateful), remote.has(Capability::Update)) {
        (false, _) => None,
        (true, false) => Some("passive"),
        (true, true) => Some("active passive"),
    };
    entry.chosen_by(Origin::Pce).container("capabilities", |capabilities| {
        capabilities
            .optional("capability", stateful)
            .leaf("pce-initiated", remote.has(Capability::PceInitiated))
            .container("sr-mpls", |sr| _ = sr.leaf("enabled", remote.has(SetupType::SrMpls)));
    });
}

fn session(entry: &mut Builder, peer: &PeerState) {
    let state = match peer.session_state {
        SessionState::Idle | SessionState::Connecting | SessionState::TlsWait => "tcp-pending",
        SessionState::OpenWait => "open-wait",
        SessionState::KeepWait => "keep-wait",
        SessionState::Up => "session-up",
    };
    // The module wants zero for what is not known or agreed yet.
    let remote = peer.remote.unwrap_or_default();
    let agreed = |open: Advertisement| if peer.is_up() { open.keepalive } else { 0 };
    let synchronization = match peer.synchronized {
        true => "finished",
        false if peer.is_up() && remote.has(Capability::Stateful) => "ongoing",
        false => "pending",
    };
    entry
        .leaf("initiator", "local")
        .leaf("role", "pce")
        .leaf("state", state)
        .leaf("local-id", peer.local.session_id)
        .leaf("remote-id", remote.session_id)
        .leaf("keepalive-timer", agreed(peer.local))
        .leaf("peer-keepalive-timer", agreed(remote))
        .leaf("dead-timer", peer.local.dead_timer)
        .leaf("peer-dead-timer", remote.dead_timer)
        .leaf("overloaded", false)
        .leaf("peer-overloaded", peer.overloaded)
        .leaf("lspdb-sync", synchronization);

    let offered = SetupType::ALL.into_iter().filter(|setup| remote.has(*setup));
    let mut setup_types: Vec<_> = offered.map(te_types::signaling_type).collect();
    setup_types.dedup();
    entry.container("pst-list", |list| {
        list.list("path-setup-type", setup_types, |entry, it| _ = entry.leaf("pst", it));
    });
    let protection = remote.has(Capability::PathProtectionAssociation);
    entry.container("assoc-type-list", |list| {
        let types = protection.then_some("ietf-pcep:path-protection");
        list.list("assoc-type", types, |entry, it| _ = entry.leaf("at", it));
    });
}

fn find_lsp(snapshot: &Snapshot, known: &[Option<&Value>]) -> Option<Vec<Arc<Lsp>>> {
    let [Some(plsp_id), ..] = known else { return None };
    Some(Vec::from_iter(snapshot.lsps.get(plsp_id.as_number()?).cloned()))
}

fn lsp(entry: &mut Builder, snapshot: &Snapshot, lsp: &Lsp) {
    let identifiers = lsp.identifiers(&snapshot.entity);
    entry
        .leaf("plsp-id", lsp.plsp_id)
        .address("pcc-id", snapshot.entity.headend(lsp.destination))
        .leaf("lsp-id", identifiers.lsp_id)
        .address("source", identifiers.sender)
        .address("destination", identifiers.endpoint)
        .leaf("tunnel-id", identifiers.tunnel_id)
        .address("extended-tunnel-id", identifiers.extended_tunnel_id)
        .leaf("admin-state", lsp.is_admin_up())
        .leaf("operational-state", lsp.status.operational)
        .leaf("symbolic-path-name", lsp.name.clone())
        .leaf("pst", te_types::signaling_type(lsp.setup))
        .optional("tinct-pcep-color:color", lsp.color());
    for (name, pce) in [("delegated", lsp.delegated_to), ("initiation", lsp.initiated_by)] {
        // The leaf refers to the list of peers, and an LSP can outlive its PCE's entry there.
        let listed = pce.filter(|pce| snapshot.peer(*pce).is_some());
        entry.container(name, |it| _ = it.leaf("enabled", pce.is_some()).optional("peer", listed));
    }
    lsp_reports(entry, snapshot, lsp);
}
