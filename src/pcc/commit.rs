//! The second half of every change: select paths anew, then tell PCEs, the data plane and
//! subscribers what differs.

use std::sync::Arc;

use super::Pcc;
use super::event::Event;
use super::ids::PlspId;
use super::lsp::Lsp;

impl Pcc {
    pub(super) fn commit(&mut self) {
        if self.table.is_clean() {
            return;
        }
        self.table.settle_claims();
        let mut owners = std::mem::take(&mut self.table.touched);
        owners.iter().for_each(|owner| self.mark_for_forwarding(owner));

        owners.append(&mut self.table.restored);

        let mut changes = self.table.take_journal();
        for (id, old) in &changes {
            let new = self.table.lsps.get(*id);
            let both = old.as_ref().zip(new);
            if both.is_some_and(|(old, new)| new.is_selected_like(old)) {
                continue;
            }
            owners.extend(old.iter().chain(new).map(|lsp| lsp.owner.clone()));
            if both.is_some_and(|(old, new)| !new.has_path_of(old)) {
                self.table.edit_in_place(*id, |lsp| lsp.installation = None);
            }
        }
        owners.sort_unstable();
        owners.dedup();
        for owner in &owners {
            self.select(owner, &changes);
        }
        changes.extend(self.table.take_journal());

        for (id, old) in changes {
            let new = self.table.lsps.get(id).cloned();
            self.announce(id, old.as_ref(), new.as_ref());
        }
    }

    fn announce(&mut self, id: PlspId, old: Option<&Arc<Lsp>>, new: Option<&Arc<Lsp>>) {
        self.reschedule(id, old.map(AsRef::as_ref), new.map(AsRef::as_ref));
        self.follow_request(id, old.map(AsRef::as_ref), new.map(AsRef::as_ref));
        if new.is_none() {
            self.table.release_plsp_id(id);
        }
        if let (Some(old), Some(new)) = (old, new)
            && new.looks_like(old)
        {
            if old.delegated_to != new.delegated_to {
                let concerned = [old.delegated_to, new.delegated_to];
                for peer in &mut self.peers {
                    if concerned.contains(&Some(peer.state.address())) {
                        peer.mark(new);
                    }
                }
            }
            return;
        }

        if let Some(old) = old {
            self.lsp_counts[old.status.operational as usize] -= 1;
            self.mark_for_forwarding(&old.owner);
        }
        match (old, new) {
            (_, Some(new)) => {
                self.lsp_counts[new.status.operational as usize] += 1;
                self.mark_for_forwarding(&new.owner);
                self.peers.iter_mut().for_each(|peer| peer.mark(new));
                self.emit_changes(old.map(AsRef::as_ref), new);
            }
            (Some(old), None) => {
                (0..self.peers.len()).for_each(|peer| self.report_removal(peer, old, None));
                self.events.push_back(Event::lsp_removed(old));
            }
            (None, None) => {}
        }
    }

    fn emit_changes(&mut self, old: Option<&Lsp>, new: &Lsp) {
        if let Some(old) = old.filter(|old| old.color() != new.color()) {
            self.events.push_back(Event::color_changed(old, new));
        }
        let state = |lsp: &Lsp| (lsp.status.operational, lsp.status.down_reason);
        if old.map(state) != Some(state(new)) {
            self.events.push_back(Event::lsp_state_changed(new));
        }
    }
}
