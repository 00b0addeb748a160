//! The notifications of tinct-pcep.

use super::pcep::error_report;
use crate::netconf::Notifier;
use crate::pcc::Event;
use crate::schema::Value;

pub fn notify(notifier: &Notifier, event: Event) {
    match event {
        Event::SessionChanged { peer, state, color_negotiated, reason } => {
            notifier.publish("tinct-pcep:session-changed", move |event| {
                event.leaf("peer", peer).leaf("session-state", state);
                event
                    .leaf("color-negotiated", color_negotiated)
                    .optional("reason", reason.as_deref());
            });
        }
        Event::ColorChanged { plsp_id, name, old_color, color, source } => {
            notifier.publish("tinct-pcep:color-changed", move |event| {
                event.leaf("plsp-id", plsp_id).leaf("symbolic-name", name.clone());
                event
                    .optional("old-color", old_color)
                    .optional("color", color)
                    .leaf("color-source", source);
            });
        }
        Event::LspStateChanged { plsp_id, name, state, down_reason, removed } => {
            notifier.publish("tinct-pcep:lsp-state-changed", move |event| {
                event.leaf("plsp-id", plsp_id).leaf("symbolic-name", name.clone());
                event.leaf("operational-state", state).optional("down-reason", down_reason);
                event.optional("removed", removed.then_some(Value::Empty));
            });
        }
        Event::PcepError(error) => notifier.publish("tinct-pcep:pcep-error", move |event| {
            error_report(event.leaf("peer", error.peer), &error);
        }),
    }
}
