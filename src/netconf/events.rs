//! What happens in the server, as a line in the log and as a notification of RFC 6470.

use std::ops::ControlFlow;

use super::notifications::Notifier;
use super::sessions::Termination;
use crate::datastore::{Actor, Builder, Change, Item, Node, Path, Stage, Step, diff};
use crate::schema::{Guard, Value};

/// A change with more edits than this is told by its top-level nodes.
const MAX_EDITS: usize = 1000;
const MAX_LOGGED_EDITS: usize = 10;

struct Edit {
    target: Path,
    operation: &'static str,
    /// The new value of a leaf that is no secret.
    value: Option<Value>,
}

pub fn config_change(notifier: &Notifier, by: Option<&Actor>, old: &Node, new: &Node) {
    let mut edits = Vec::new();
    let overflow = diff(old, new, |change| {
        edits.push(Edit::of(&change));
        if edits.len() > MAX_EDITS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let changes = summary(&edits);
    match by {
        Some(by) => {
            tracing::info!(user = by.user.as_str(), session = by.session, changes, "commit")
        }
        None => tracing::info!(changes, "commit by the server"),
    }
    if overflow.is_break() {
        let is_changed = |(a, b): &(&Node, &Node), top| a.item(top) != b.item(top);
        let mut tops: Vec<_> =
            old.members().iter().chain(new.members()).map(|m| m.schema).collect();
        tops.sort_by_key(|top| top.position);
        tops.dedup();
        let edit =
            |top| Edit { target: Path(vec![Step::new(top)]), operation: "replace", value: None };
        edits = tops.into_iter().filter(|top| is_changed(&(old, new), top)).map(edit).collect();
    }
    // A queued notification must not keep old values alive.
    edits.iter_mut().for_each(|edit| edit.value = None);
    let (by, weight) = (by.cloned(), 1 + 2 * edits.len());
    notifier.publish_for_each("netconf-config-change", weight, move |event, access| {
        event.leaf("datastore", "running").container("changed-by", |changed_by| match &by {
            Some(actor) => session_parameters(changed_by, actor),
            None => drop(changed_by.leaf("server", Value::Empty)),
        });
        // A path gives its keys away.
        event.list(
            "edit",
            edits.iter().filter(|edit| access.may_read(&edit.target)),
            |entry, edit| {
                entry
                    .leaf("target", edit.target.to_instance_identifier())
                    .leaf("operation", edit.operation);
            },
        );
    });
}

pub fn confirmed_commit(notifier: &Notifier, by: Option<&Actor>, stage: Stage) {
    let (name, timeout) = match stage {
        Stage::Start(timeout) => ("start", Some(timeout.as_secs())),
        Stage::Extend(timeout) => ("extend", Some(timeout.as_secs())),
        Stage::Complete => ("complete", None),
        Stage::Cancel => ("cancel", None),
        Stage::Timeout => ("timeout", None),
    };
    tracing::info!(session = by.map(|by| by.session), timeout, "confirmed commit: {name}");
    let by = by.cloned();
    notifier.publish("netconf-confirmed-commit", move |event| {
        by.iter().for_each(|actor| session_parameters(event, actor));
        event.leaf("confirm-event", name).optional("timeout", timeout);
    });
}

pub fn session_start(notifier: &Notifier, actor: &Actor) {
    let host = actor.host.map(tracing::field::display);
    tracing::info!(
        user = actor.user.as_str(),
        session = actor.session,
        host,
        "NETCONF session started"
    );
    let actor = actor.clone();
    notifier.publish("netconf-session-start", move |event| session_parameters(event, &actor));
}

pub fn session_end(notifier: &Notifier, actor: &Actor, termination: Termination) {
    let reason = termination.to_string();
    tracing::info!(
        user = actor.user.as_str(),
        session = actor.session,
        reason,
        "NETCONF session ended"
    );
    let (reason, killed_by) = match termination {
        Termination::Closed => ("closed", None),
        Termination::Killed { by } => ("killed", Some(by)),
        Termination::Dropped | Termination::Overrun => ("dropped", None),
        Termination::Timeout(_) => ("timeout", None),
        Termination::BadHello(_) => ("bad-hello", None),
        Termination::BadFraming | Termination::Shutdown => ("other", None),
    };
    let actor = actor.clone();
    notifier.publish("netconf-session-end", move |event| {
        session_parameters(event, &actor);
        event.leaf("termination-reason", reason).optional("killed-by", killed_by);
    });
}

fn session_parameters(node: &mut Builder, actor: &Actor) {
    node.leaf("username", &actor.user).leaf("session-id", actor.session);
    node.optional("source-host", actor.host);
}

impl Edit {
    fn of(change: &Change<'_>) -> Self {
        let operation = match (change.old, change.new) {
            (None, _) => "create",
            (_, None) => "delete",
            _ => "replace",
        };
        let is_public = change.path.schema().guard != Guard::DenyAll;
        let value = change.new.and_then(Item::value).filter(|_| is_public).cloned();
        Self { target: change.path.clone(), operation, value }
    }
}

fn summary(edits: &[Edit]) -> String {
    let describe = |Edit { target, operation, value }: &Edit| match value {
        Some(value) => format!("set {:.400} to {:.80}", target.to_string(), value.to_string()),
        None => format!("{operation} {:.400}", target.to_string()),
    };
    let mut parts: Vec<_> = edits.iter().take(MAX_LOGGED_EDITS).map(describe).collect();
    match edits.len() {
        ..=MAX_LOGGED_EDITS => {}
        count @ ..=MAX_EDITS => parts.push(format!("{count} in all")),
        _ => parts.push(format!("over {MAX_EDITS} in all")),
    }
    parts.join("; ")
}
