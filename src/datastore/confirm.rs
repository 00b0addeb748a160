//! `commit`, and its confirmation (RFC 6241 sections 8.3.4.1 and 8.4).
//!
//! An unconfirmed commit is never written to disk, so a restart rolls it back by itself.

use std::time::{Duration, Instant};

use super::diff::rebase;
use super::error::{Error, Result, Tag};
use super::size::growth;
use super::validate::Valid;
use super::{Actor, Client, Datastores, Event, Stage, Target, Writer};

/// The parameters of a confirmed commit.
pub struct Confirmation {
    pub timeout: Duration,
    pub persist: Option<String>,
}

pub(super) struct Pending {
    pub rollback: Valid,
    pub owner: Actor,
    pub persist: Option<String>,
    deadline: Instant,
}

impl Datastores {
    pub fn commit(
        &self,
        client: Client<'_>,
        confirmation: Option<Confirmation>,
        persist_id: Option<&str>,
        now: Instant,
    ) -> Result<()> {
        let (mut writer, actor) = (self.writer(), client.actor);
        self.check_lock(actor, Target::Running)?;
        self.check_lock(actor, Target::Candidate)?;
        // Some clients extend a persistent commit by repeating its token in `persist`.
        let token = writer.pending.as_ref().and_then(|pending| pending.persist.as_deref());
        let repeated = token.and(confirmation.as_ref().and_then(|next| next.persist.as_deref()));
        check_owner(writer.pending.as_ref(), actor, persist_id.or(repeated))?;
        let tree = self.merged_candidate(&writer)?;
        (client.authorize)(&writer.running.tree, &tree)?;
        let new = self.checker.validate(&writer.running, &tree)?;

        // A follow-up keeps the first rollback point.
        let was_pending = writer.pending.is_some();
        let rollback = writer.pending.as_ref().map_or(&writer.running, |p| &p.rollback).clone();
        let durable = if confirmation.is_some() { &rollback.tree } else { &tree };
        self.replace_running(&mut writer, actor, new, durable)?;
        self.set_candidate(None);

        let stage = match &confirmation {
            Some(next) if was_pending => Some(Stage::Extend(next.timeout)),
            Some(first) => Some(Stage::Start(first.timeout)),
            None => was_pending.then_some(Stage::Complete),
        };
        writer.pending = confirmation.map(|Confirmation { timeout, persist }| Pending {
            rollback,
            owner: actor.clone(),
            persist,
            deadline: now + timeout,
        });
        if let Some(stage) = stage {
            (self.observer)(Event::ConfirmedCommit { by: Some(actor), stage });
        }
        Ok(())
    }

    pub fn cancel_commit(&self, actor: &Actor, persist_id: Option<&str>) -> Result<()> {
        let mut writer = self.writer();
        check_owner(writer.pending.as_ref(), actor, persist_id)?;
        if writer.pending.is_none() {
            return Err(
                Error::protocol(Tag::OperationFailed, "No confirmed commit is pending.").into()
            );
        }
        self.check_lock(actor, Target::Running)?;
        self.roll_back(&mut writer, Some(actor), Stage::Cancel);
        Ok(())
    }

    /// Rolls back a commit whose time is up, and says when to look again.
    pub fn expire(&self, now: Instant) -> Option<Instant> {
        let mut writer = self.writer();
        if writer.pending.as_ref()?.deadline <= now {
            self.roll_back(&mut writer, None, Stage::Timeout);
        }
        writer.pending.as_ref().map(|pending| pending.deadline)
    }

    pub(super) fn abandon_commit(&self, writer: &mut Writer, actor: &Actor) {
        let is_theirs = |p: &Pending| p.owner.session == actor.session && p.persist.is_none();
        if writer.pending.as_ref().is_some_and(is_theirs) {
            self.roll_back(writer, Some(actor), Stage::Cancel);
        }
    }

    /// The rollback point with a direct change to running made on it too. An acknowledged change
    /// is never lost, so one that depends on the unconfirmed commit is refused.
    pub(super) fn rollback_point_after(
        &self,
        writer: &Writer,
        new: &Valid,
    ) -> Result<Option<Valid>> {
        let Some(Pending { rollback, owner, .. }) = &writer.pending else { return Ok(None) };
        let message = format!(
            "This change depends on the unconfirmed commit of session {}. Confirm or cancel that first.",
            owner.session
        );
        let in_use = Error::protocol(Tag::InUse, message);
        let tree = rebase(&writer.running.tree, &new.tree, &rollback.tree);
        let tree = tree.map_err(|path| in_use.clone().at(path))?;
        Ok(Some(self.checker.validate(rollback, &tree).or(Err(in_use))?))
    }

    fn roll_back(&self, writer: &mut Writer, by: Option<&Actor>, stage: Stage) {
        if let Some(pending) = writer.pending.take() {
            let growth = growth(&writer.running.tree, &pending.rollback.tree);
            writer.size = writer.size.saturating_add_signed(growth);
            self.publish(writer, by, pending.rollback);
            (self.observer)(Event::ConfirmedCommit { by, stage });
        }
    }
}

/// Whether this session, with this token, may confirm, extend or cancel.
fn check_owner(pending: Option<&Pending>, actor: &Actor, persist_id: Option<&str>) -> Result<()> {
    let error = match (pending, persist_id) {
        (None, None) => return Ok(()),
        (Some(Pending { persist: Some(token), .. }), Some(id)) if token == id => return Ok(()),
        (_, Some(_)) => {
            Error::protocol(Tag::InvalidValue, "No pending commit has this persist-id.")
        }
        (Some(Pending { persist: Some(_), .. }), None) => Error::protocol(
            Tag::InvalidValue,
            "A persistent confirmed commit is pending: give its persist-id.",
        ),
        (Some(Pending { owner, .. }), None) if owner.session == actor.session => return Ok(()),
        (Some(Pending { owner, .. }), None) => Error::protocol(
            Tag::InUse,
            format!("Session {} has a confirmed commit pending.", owner.session),
        ),
    };
    Err(error.into())
}
