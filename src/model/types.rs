//! The groupings of tinct-types.

use super::clock::time_of_day;
use super::config::Config;
use super::enums::AdminState;
use crate::datastore::Builder;
use crate::pcc::config::Constraints;
use crate::pcc::{ErrorRecord, Lsp, Snapshot};

pub fn is_admin_up(parent: &Config) -> bool {
    parent.get::<AdminState>("admin-state") == AdminState::Up
}

pub fn constraints(parent: &Config) -> Constraints {
    let Some(constraints) = parent.present("constraints") else { return Constraints::default() };
    Constraints {
        minimize: constraints.optional("minimize"),
        bounds: constraints
            .list("metric-bound", |bound| (bound.get("metric-type"), bound.get("upper-bound"))),
        exclude_any: constraints.optional("exclude-any"),
        include_any: constraints.optional("include-any"),
        include_all: constraints.optional("include-all"),
    }
}

pub fn lsp_state(entry: &mut Builder, snapshot: &Snapshot, lsp: &Lsp) {
    lsp_summary(entry, lsp);
    entry
        .leaf("path-setup-type", lsp.setup)
        .optional("down-reason", lsp.status.down_reason)
        .optional("forwarding-error", lsp.forwarding_error())
        .optional("color-source", lsp.color().map(|_| lsp.color_source()))
        .optional("initiated-by", lsp.initiated_by);
    entry.list("hop", lsp.intent.route.hops().iter().zip(1u32..), |entry, (hop, index)| {
        entry.leaf("index", index).optional("address", hop.address()).leaf("loose", hop.is_loose());
        entry.optional("mpls-label", hop.mpls_label()).optional("srv6-sid", hop.srv6_sid());
    });
    lsp_reports(entry, snapshot, lsp);
    if let Some(error) = &lsp.last_error {
        entry.container("last-error", |last| {
            pcep_error(last.leaf("time", time_of_day(error.time)).leaf("peer", error.peer), error);
        });
    }
}

pub fn lsp_reports(entry: &mut Builder, snapshot: &Snapshot, lsp: &Lsp) {
    entry.list("report", snapshot.reports(lsp), |entry, (peer, report)| {
        entry.leaf("peer", peer);
        match report.map(|report| report.color) {
            Ok(Ok((color, encoding))) => {
                entry.leaf("color", color).leaf("color-encoding", encoding)
            }
            Ok(Err(reason)) => entry.leaf("color-encoding", "none").leaf("color-withheld", reason),
            Err(reason) => entry.leaf("not-reported-reason", reason),
        };
    });
}

/// The leaves that the index of all LSPs has too.
pub fn lsp_summary(entry: &mut Builder, lsp: &Lsp) {
    entry
        .leaf("plsp-id", lsp.plsp_id)
        .leaf("symbolic-name", lsp.name.clone())
        .leaf("operational-state", lsp.status.operational)
        .optional("color", lsp.color())
        .optional("delegated-to", lsp.delegated_to);
}

pub fn pcep_error(node: &mut Builder, error: &ErrorRecord) {
    node.leaf("direction", error.direction)
        .leaf("error-type", error.code.error_type)
        .leaf("error-value", error.code.value)
        .leaf("message", &error.message);
}
