//! tinct-pcep, apart from its notifications.

use std::sync::Arc;
use std::time::Instant;

use super::clock::time_of_day;
use super::config::Config;
use super::types;
use crate::datastore::{Builder, Error, Node, Result, Tag};
use crate::pcc::config::{Auth, Compatibility, EntityConfig, PeerConfig, Secret, TlsConfig};
use crate::pcc::{ErrorRecord, Negotiation, Pcc, PeerState, Snapshot};
use crate::schema::Value;

pub fn entity(entity: &Config) -> EntityConfig {
    let capabilities = entity.container("capabilities");
    let range = |range: &Config| range.get("first")..=range.get("last");
    EntityConfig {
        addresses: entity.values("addr"),
        asn: entity.get("asn"),
        admin_up: types::is_admin_up(entity),
        color: capabilities.get("color"),
        sr_policy_association: capabilities.get("sr-policy-association"),
        path_protection_association: capabilities.get("path-protection-association"),
        pce_initiated: capabilities.get("pce-initiated"),
        srv6: capabilities.get("srv6"),
        msd: capabilities.get("msd"),
        accepted_colors: entity.container("color-policy").list("accepted-range", range),
        keepalive: entity.get("keepalive-timer"),
        dead_timer: entity.get("dead-timer"),
        request_timer: entity.get("request-timer"),
        init_back_off: entity.get("init-back-off-timer"),
        max_back_off: entity.get("max-back-off-timer"),
        redelegation_timeout: entity.get("redelegation-timeout"),
        state_timeout: entity.get("state-timeout"),
        max_initiated_lsps: entity.get("max-initiated-lsps"),
        peers: entity.container("peers").list("peer", peer),
    }
}

fn peer(peer: &Config) -> PeerConfig {
    let (capabilities, quirks) =
        (peer.container("capabilities"), peer.values::<String>("compatibility"));
    let has = |name| quirks.iter().any(|quirk| quirk == name);
    PeerConfig {
        address: peer.get("addr"),
        admin_up: types::is_admin_up(peer),
        port: peer.get("port"),
        source_address: peer.optional("source-addr"),
        source_port: peer.optional("source-port"),
        delegation_pref: peer.get("delegation-pref"),
        setup_types: peer.values("path-setup-type"),
        color: capabilities.optional("color"),
        sr_policy_association: capabilities.optional("sr-policy-association"),
        compatibility: Compatibility {
            sr_policy_draft: has("sr-policy-draft"),
            cisco_legacy: has("cisco-legacy"),
            error_object_first: has("error-object-first"),
        },
        auth: auth(&peer.container("auth")),
    }
}

fn auth(auth: &Config) -> Auth {
    match auth.present("tls") {
        Some(tls) => Auth::Tls(TlsConfig {
            ca_file: tls.get("ca-file"),
            certificate_file: tls.get("certificate-file"),
            key_file: tls.get("key-file"),
            server_name: tls.optional("server-name"),
        }),
        None => auth.optional("md5-key").map_or(Auth::None, |key| Auth::Md5(Secret(key))),
    }
}

pub fn call(pcc: &mut Pcc, operation: &str, input: &Node, now: Instant) -> Result<()> {
    let peer = input.leaf("peer").and_then(Value::as_address);
    let outcome = match operation {
        "reset-session" => pcc.reset_session(peer, now),
        "clear-statistics" => pcc.clear_statistics(peer),
        _ => {
            return Err(Error::protocol(
                Tag::OperationNotSupported,
                format!("<{operation}> is not served."),
            )
            .into());
        }
    };
    outcome.map_err(|error| Error::application(Tag::InvalidValue, format!("{error}.")).into())
}

pub fn state(root: &mut Builder, snapshot: &Arc<Snapshot>, forwarding: &'static str) {
    let snapshot = snapshot.clone();
    root.deferred("tinct-pcep:pcep", move |pcep| {
        pcep.container("entity", |entity| {
            entity.container("peers", |peers| {
                peers.list("peer", snapshot.peers.iter().cloned(), |entry, peer| {
                    entry
                        .leaf("addr", peer.address())
                        .deferred("state", move |state| peer_state(state, &peer));
                });
            });
            entity.container("state", |state| {
                state.leaf("forwarding", forwarding).lazy_list(
                    "lsp",
                    snapshot.clone(),
                    |snapshot| Box::new(snapshot.lsps.by_id.values().cloned()),
                    |snapshot, key| snapshot.lsps.get(key.first()?.as_number()?).cloned(),
                    |entry, _, lsp| types::lsp_summary(entry, &lsp),
                );
            });
        });
    });
}

fn peer_state(state: &mut Builder, peer: &PeerState) {
    state
        .leaf("session-state", peer.session_state)
        .leaf("last-change", time_of_day(peer.last_change))
        .optional("last-close-reason", peer.last_close_reason.as_deref())
        .leaf("synchronized", peer.synchronized)
        .leaf("overloaded", peer.overloaded)
        .optional("peer-keepalive-timer", peer.remote.map(|open| open.keepalive))
        .optional("peer-dead-timer", peer.remote.map(|open| open.dead_timer))
        .container("color-capability", |node| negotiation(node, peer.color()))
        .container("sr-policy-association", |node| negotiation(node, peer.sr_policy_association()))
        .leaf_list("local-capability", peer.local.capabilities())
        .leaf_list("peer-capability", peer.remote.iter().flat_map(|open| open.capabilities()));

    let counts = &peer.statistics;
    state.container("statistics", |statistics| {
        statistics
            .leaf("color-tlv-ignored", counts.color_tlv_ignored)
            .leaf("sessions-established", counts.sessions_established)
            .leaf("sessions-failed", counts.sessions_failed);
        statistics.list("message", counts.messages(), |entry, (kind, count)| {
            entry.leaf("type", kind).leaf("sent", count.sent).leaf("received", count.received);
        });
    });
    state.container("errors", |errors| {
        errors.list("counter", &counts.errors.counters, |entry, (&(direction, code), &count)| {
            entry.leaf("direction", direction).leaf("error-type", code.error_type);
            entry.leaf("error-value", code.value).leaf("count", count);
        });
        errors.list("recent", &counts.errors.recent, |entry, error| {
            error_report(
                entry.leaf("sequence", error.sequence).leaf("time", time_of_day(error.time)),
                error,
            );
        });
    });
}

pub fn negotiation(
    node: &mut Builder,
    Negotiation { advertised, received, negotiated }: Negotiation,
) {
    node.leaf("advertised", advertised).leaf("received", received).leaf("negotiated", negotiated);
}

pub fn error_report(node: &mut Builder, error: &ErrorRecord) {
    types::pcep_error(
        node.optional("srp-id", error.srp_id).optional("plsp-id", error.plsp_id),
        error,
    );
}
