//! tinct-te.

use std::sync::Arc;

use compact_str::CompactString;

use super::config::Config;
use super::types;
use crate::datastore::{Builder, Node};
use crate::forwarding::Hop;
use crate::pcc::config::{PathConfig, TunnelConfig};
use crate::pcc::{Snapshot, Tunnel};

pub fn tunnel(tunnel: &Config) -> TunnelConfig {
    TunnelConfig {
        name: tunnel.name(),
        admin_up: types::is_admin_up(tunnel),
        color: tunnel.optional("color"),
        source: tunnel.optional("source"),
        destination: tunnel.get("destination"),
        bandwidth: tunnel.optional("bandwidth"),
        setup_priority: tunnel.get("setup-priority"),
        hold_priority: tunnel.get("hold-priority"),
        protection_type: tunnel.get("protection-type"),
        constraints: types::constraints(tunnel),
        delegate: tunnel.optional("delegate"),
        paths: tunnel.list("path", |path| PathConfig {
            name: path.name(),
            role: path.get("role"),
            hops: path
                .list("hop", |hop| Hop { address: hop.get("address"), loose: hop.get("loose") }),
        }),
    }
}

pub fn lsp_count(tunnel: &Node) -> usize {
    tunnel.entries("path").count().max(1)
}

pub fn state(root: &mut Builder, snapshot: &Arc<Snapshot>) {
    let snapshot = snapshot.clone();
    root.deferred("tinct-te:te", move |te| {
        te.container("tunnels", |tunnels| {
            tunnels.lazy_list(
                "tunnel",
                snapshot.clone(),
                |snapshot| {
                    Box::new(
                        snapshot.lsps.tunnels.iter().map(|(name, t)| (name.clone(), t.clone())),
                    )
                },
                |snapshot, key| {
                    let (name, tunnel) =
                        snapshot.lsps.tunnels.get_key_value(key.first()?.as_str()?)?;
                    Some((name.clone(), tunnel.clone()))
                },
                entry,
            );
        });
    });
}

fn entry(
    entry: &mut Builder,
    snapshot: &Arc<Snapshot>,
    (name, tunnel): (CompactString, Arc<Tunnel>),
) {
    let snapshot = snapshot.clone();
    entry.leaf("name", name).deferred("state", move |state| {
        state
            .leaf("origin", tunnel.origin)
            .leaf("operational-state", tunnel.operational)
            .optional("color", tunnel.color)
            .leaf("destination", tunnel.destination);
        state.list("lsp", snapshot.lsps.among(&tunnel.lsps), |entry, lsp| {
            types::lsp_state(entry, &snapshot, lsp);
            entry.optional("path-name", lsp.path_name()).leaf("role", lsp.role());
        });
    });
}
