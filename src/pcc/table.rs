//! The LSP table, with its indexes and its journal.
//!
//! Every change of an LSP leaves the old record in the journal. A refused request is undone from
//! it, and a commit compares old with new to learn whom to tell what.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use compact_str::CompactString;
use smallvec::{SmallVec, smallvec};

use super::config::Segment;
use super::ids::{IDS_PER_PAGE, IdPool, PlspId};
use super::lsp::{GroupId, Lsp, Numbers, Origin, Owner};
use super::snapshot::{Lsps, Tunnel};
use crate::pcep::OperationalState;
use crate::pcep::codes::MAX_PLSP_ID;

#[derive(Debug, Default)]
pub(super) struct Table {
    pub lsps: Lsps,
    pub initiated: BTreeSet<PlspId>,
    /// For each binding SID, those who ask for it, in the order in which they first did.
    pub claims: HashMap<Segment, SmallVec<[Owner; 1]>>,
    pub doubtful_claims: Vec<Segment>,
    pub last_dynamic_label: u32,
    /// Tunnels and policies that changed in a way that their LSPs do not show.
    pub touched: Vec<Owner>,
    /// Those that a rollback may have made anew, without what selection had filled in.
    pub restored: Vec<Owner>,
    names: HashMap<CompactString, PlspId>,
    groups: HashMap<GroupId, SmallVec<[PlspId; 2]>>,
    /// Counts from zero: the PLSP-ID is one more.
    plsp_ids: IdPool,
    tunnel_numbers: IdPool,
    journal: Vec<(PlspId, Option<Arc<Lsp>>)>,
}

/// A point in the journal.
#[derive(Clone, Copy)]
pub(super) struct Mark(usize);

impl Table {
    pub fn named(&self, name: &str) -> Option<&Arc<Lsp>> {
        self.lsps.get(*self.names.get(name)?)
    }

    pub fn members(&self, group: &GroupId) -> impl Iterator<Item = &Arc<Lsp>> + use<'_> {
        self.lsps.among(self.groups.get(group).map_or(&[], |ids| ids))
    }

    pub fn free_plsp_ids(&self) -> usize {
        (MAX_PLSP_ID - self.plsp_ids.in_use()) as usize
    }

    pub fn next_plsp_id(&mut self) -> Option<PlspId> {
        (self.free_plsp_ids() > 0).then(|| self.plsp_ids.find_free(MAX_PLSP_ID))?.map(|id| id + 1)
    }

    /// For the first LSP of a tunnel.
    pub fn next_numbers(&mut self) -> Numbers {
        let limit = (self.tunnel_numbers.in_use() + 1).next_multiple_of(IDS_PER_PAGE);
        let number = self.tunnel_numbers.find_free(limit);
        Numbers::first_of(number.expect("the limit is above the count of numbers in use"))
    }

    /// For another LSP of the same tunnel as `sibling`.
    pub fn numbers_beside(&self, sibling: &Lsp) -> Numbers {
        let numbers = self.lsps.of(&sibling.owner).map(|lsp| lsp.numbers);
        let taken: Vec<_> =
            numbers.filter(|it| it.tunnel == sibling.numbers.tunnel).map(|it| it.lsp_id).collect();
        let lsp_id = (1..=u16::MAX).find(|id| !taken.contains(id)).unwrap_or(0);
        Numbers { lsp_id, ..sibling.numbers }
    }

    /// Adds an LSP, or replaces the one with its PLSP-ID.
    pub fn put(&mut self, lsp: Lsp) {
        let id = lsp.plsp_id;
        let old = self.replace(id, Some(Arc::new(lsp)));
        self.journal.push((id, old));
    }

    pub fn edit(&mut self, id: PlspId, change: impl FnOnce(&mut Lsp)) {
        if let Some(lsp) = self.lsps.get(id) {
            let mut lsp = Lsp::clone(lsp);
            change(&mut lsp);
            self.put(lsp);
        }
    }

    pub fn remove(&mut self, id: PlspId) {
        let old = self.replace(id, None);
        self.journal.push((id, old));
    }

    /// For fields that no index and no report depends on, or an LSP that is in the journal already.
    pub fn edit_in_place(&mut self, id: PlspId, change: impl FnOnce(&mut Lsp)) {
        if let Some(lsp) = self.lsps.by_id.get_mut(&id) {
            change(Arc::make_mut(lsp));
        }
    }

    pub fn mark(&self) -> Mark {
        Mark(self.journal.len())
    }

    /// The entries stay in the journal, where the commit finds that nothing came of them.
    pub fn roll_back(&mut self, mark: Mark) {
        for index in (mark.0..self.journal.len()).rev() {
            let (id, old) = self.journal[index].clone();
            self.restored.extend(old.as_ref().map(|lsp| lsp.owner.clone()));
            self.replace(id, old);
        }
    }

    pub fn is_clean(&self) -> bool {
        self.journal.is_empty() && self.touched.is_empty() && self.doubtful_claims.is_empty()
    }

    /// Each changed LSP once, by ascending PLSP-ID, with what it was at the last commit.
    pub fn take_journal(&mut self) -> Vec<(PlspId, Option<Arc<Lsp>>)> {
        let mut journal = std::mem::take(&mut self.journal);
        journal.sort_by_key(|(id, _)| *id);
        journal.dedup_by_key(|(id, _)| *id);
        journal
    }

    /// A PLSP-ID stays taken until the removal is committed, or one journal entry could stand for
    /// two LSPs.
    pub fn release_plsp_id(&mut self, id: PlspId) {
        self.plsp_ids.release(id - 1);
    }

    fn replace(&mut self, id: PlspId, new: Option<Arc<Lsp>>) -> Option<Arc<Lsp>> {
        let old = match &new {
            Some(lsp) => self.lsps.by_id.insert(id, lsp.clone()),
            None => self.lsps.by_id.remove(&id),
        };
        let indexed_alike = old.as_ref().zip(new.as_ref()).is_some_and(|(old, new)| {
            (&old.owner, old.group(), old.numbers) == (&new.owner, new.group(), new.numbers)
                && old.intent.bindings == new.intent.bindings
        });
        if !indexed_alike {
            old.iter().for_each(|lsp| self.unindex(lsp));
            new.iter().for_each(|lsp| self.index(lsp));
        }
        old
    }

    fn index(&mut self, lsp: &Lsp) {
        let id = lsp.plsp_id;
        if !self.plsp_ids.is_in_use(id - 1) {
            self.plsp_ids.acquire(id - 1);
        }
        self.tunnel_numbers.acquire(lsp.numbers.tunnel);
        self.names.insert(lsp.name.clone(), id);
        if lsp.origin() == Origin::Pce {
            self.initiated.insert(id);
        }
        if let Some(group) = lsp.group() {
            self.groups.entry(group.clone()).or_default().push(id);
        }
        self.claim(&lsp.owner, &lsp.intent.bindings);
        let join =
            |ids: &mut SmallVec<[PlspId; 2]>| ids.insert(ids.partition_point(|it| *it < id), id);
        match &lsp.owner {
            Owner::Policy(key) => {
                join(&mut Arc::make_mut(self.lsps.policies.entry(*key).or_default()).lsps)
            }
            // Most tunnels have one LSP, so the search is for a place and seldom for a tunnel.
            Owner::Tunnel(name) => {
                let tunnel = Tunnel {
                    origin: lsp.origin(),
                    operational: OperationalState::Down,
                    color: lsp.color(),
                    destination: lsp.destination,
                    lsps: smallvec![id],
                };
                if let Some(mut existing) = self.lsps.tunnels.insert(name.clone(), tunnel.into()) {
                    join(&mut Arc::make_mut(&mut existing).lsps);
                    self.lsps.tunnels.insert(name.clone(), existing);
                }
            }
        }
    }

    fn unindex(&mut self, lsp: &Lsp) {
        let id = lsp.plsp_id;
        self.tunnel_numbers.release(lsp.numbers.tunnel);
        // In the middle of a large commit, another configured LSP may have the name already.
        if self.names.get(&lsp.name) == Some(&id) {
            self.names.remove(&lsp.name);
        }
        self.initiated.remove(&id);
        if let Some(group) = lsp.group()
            && let Some(members) = self.groups.get_mut(group)
        {
            members.retain(|member| *member != id);
            if members.is_empty() {
                self.groups.remove(group);
            }
        }
        self.doubtful_claims.extend(lsp.intent.bindings.sids());
        match &lsp.owner {
            Owner::Tunnel(name) => {
                let Some(tunnel) = self.lsps.tunnels.get_mut(name) else { return };
                if *tunnel.lsps == [id] {
                    self.lsps.tunnels.remove(name);
                } else {
                    Arc::make_mut(tunnel).lsps.retain(|other| *other != id);
                }
            }
            Owner::Policy(key) => {
                let Some(policy) = self.lsps.policies.get_mut(key) else { return };
                if *policy.lsps == [id] && policy.config.is_none() {
                    self.lsps.policies.remove(key);
                } else {
                    Arc::make_mut(policy).lsps.retain(|other| *other != id);
                }
            }
        }
    }
}
