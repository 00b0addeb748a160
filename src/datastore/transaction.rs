//! Changes to running and to the candidate.
//!
//! A change to running is: edit a snapshot, authorize, validate, prepare, write durably, publish,
//! tell, apply. Whatever fails before the write leaves no trace.

use super::checker::Edited;
use super::diff::rebase;
use super::edit::Edit;
use super::error::{Error, Errors, Result, Tag};
use super::size::growth;
use super::tree::Node;
use super::validate::Valid;
use super::{Actor, Candidate, Client, Datastores, Event, Target, Writer};
use crate::store;

#[derive(Clone, Copy, Default)]
pub struct EditOptions {
    /// Validate a change to the candidate now; otherwise that waits for the commit (RFC 7950
    /// section 8.3.3). A change to running is always validated.
    pub test: bool,
    /// Change nothing.
    pub test_only: bool,
    /// Keep the units of the edit that are not at fault. Otherwise an edit is all or nothing.
    pub continue_on_error: bool,
}

impl Datastores {
    pub fn edit(
        &self,
        client: Client<'_>,
        target: Target,
        edit: &Edit<'_>,
        options: EditOptions,
    ) -> Result<()> {
        let mut writer = self.writer();
        self.check_lock(client.actor, target)?;
        let old = self.snapshot(target);
        let mut edited = self.checker.edit(&old, edit);
        (client.authorize)(&old, &edited.tree)?;

        let (tree, errors) = match target {
            _ if options.test_only => {
                let valid = self.checker.conclude(&writer.running, edited)?;
                return self.size_after(writer.size, &writer.running.tree, &valid.tree).map(drop);
            }
            Target::Running if options.continue_on_error => {
                if let Some(valid) = self.checker.salvage(&writer.running, &old, &mut edited) {
                    self.write_running(&mut writer, client.actor, valid)?;
                }
                return Errors::check(edited.errors);
            }
            Target::Candidate if options.continue_on_error && options.test => {
                let valid = self.checker.salvage(&writer.running, &old, &mut edited);
                (valid.map_or(old.clone(), |valid| valid.tree), edited.errors)
            }
            Target::Running => {
                let valid = self.checker.conclude(&writer.running, edited)?;
                return self.write_running(&mut writer, client.actor, valid);
            }
            Target::Candidate if options.test => {
                (self.checker.conclude(&writer.running, edited)?.tree, Vec::new())
            }
            Target::Candidate => match edited {
                Edited { tree, errors } if errors.is_empty() || options.continue_on_error => {
                    (tree, errors)
                }
                Edited { errors, .. } => return Errors::check(errors),
            },
        };
        let (base, size) = match &self.published().candidate {
            Some(candidate) => (candidate.base.clone(), candidate.size),
            None => (old.clone(), writer.size),
        };
        let size = self.size_after(size, &old, &tree)?;
        self.set_candidate((tree != base).then_some(Candidate { base, tree, size }));
        Errors::check(errors)
    }

    /// `copy-config` from the candidate: unlike a commit, it replaces all of running.
    pub fn copy_candidate(&self, client: Client<'_>) -> Result<()> {
        let mut writer = self.writer();
        self.check_lock(client.actor, Target::Running)?;
        let tree = self.snapshot(Target::Candidate);
        (client.authorize)(&writer.running.tree, &tree)?;
        let valid = self.checker.validate(&writer.running, &tree)?;
        self.write_running(&mut writer, client.actor, valid)?;
        self.set_candidate(None);
        Ok(())
    }

    pub fn discard_changes(&self, actor: &Actor) -> Result<()> {
        let _writer = self.writer();
        self.check_lock(actor, Target::Candidate)?;
        self.set_candidate(None);
        Ok(())
    }

    /// Whether a commit would be valid.
    pub fn validate_candidate(&self) -> Result<()> {
        let writer = self.writer();
        self.checker.validate(&writer.running, &self.merged_candidate(&writer)?).map(drop)
    }

    /// Whether a whole configuration is valid.
    pub fn validate_config(&self, edit: &Edit<'_>) -> Result<()> {
        self.checker.check_whole(edit).map(drop)
    }

    /// Running with the candidate's changes. An edit made to running meanwhile is kept.
    pub(super) fn merged_candidate(&self, writer: &Writer) -> Result<Node> {
        let Some(Candidate { base, tree, .. }) = self.published().candidate.clone() else {
            return Ok(writer.running.tree.clone());
        };
        rebase(&base, &tree, &writer.running.tree).map_err(|path| {
            let message = "This was also changed in running since the candidate was edited. \
                           Discard the changes, and edit again.";
            Error::application(Tag::OperationFailed, message)
                .with_app_tag("edit-conflict")
                .at(path)
                .into()
        })
    }

    /// A change that is not a commit. It outlives the rollback of a pending confirmed commit.
    fn write_running(&self, writer: &mut Writer, actor: &Actor, new: Valid) -> Result<()> {
        let rollback = self.rollback_point_after(writer, &new)?;
        self.replace_running(writer, actor, new.clone(), &rollback.as_ref().unwrap_or(&new).tree)?;
        if let (Some(pending), Some(rollback)) = (&mut writer.pending, rollback) {
            pending.rollback = rollback;
        }
        Ok(())
    }

    /// Makes `new` the running configuration, once the disk holds `durable`.
    pub(super) fn replace_running(
        &self,
        writer: &mut Writer,
        actor: &Actor,
        new: Valid,
        durable: &Node,
    ) -> Result<()> {
        let size = self.size_after(writer.size, &writer.running.tree, &new.tree)?;
        self.application.prepare(&writer.running.tree, &new.tree)?;
        if let Err(error) = writer.journal.store(durable) {
            self.application.abort();
            tracing::error!(%error, "a commit failed");
            let tag = if let store::Error::Full(_) = error {
                Tag::ResourceDenied
            } else {
                Tag::OperationFailed
            };
            return Err(Error::application(tag, format!("Running is unchanged: {error}.")).into());
        }
        writer.size = size;
        self.publish(writer, Some(actor), new);
        self.commit_durations.observe(writer.began.elapsed().as_secs_f64());
        Ok(())
    }

    /// A datastore that is over the limit, because that was lowered, may still shrink.
    fn size_after(&self, size: usize, old: &Node, new: &Node) -> Result<usize> {
        let (after, limit) = (size.saturating_add_signed(growth(old, new)), self.max_size);
        if after <= limit.max(size) {
            return Ok(after);
        }
        let message = format!(
            "The configuration would be over the limit --max-config-size of {limit} bytes."
        );
        Err(Error::application(Tag::ResourceDenied, message).into())
    }

    pub(super) fn publish(&self, writer: &mut Writer, by: Option<&Actor>, new: Valid) {
        let old = std::mem::replace(&mut writer.running, new).tree;
        let new = &writer.running.tree;
        self.published().running = new.clone();
        if old != *new {
            (self.observer)(Event::Changed { by, old: &old, new });
        }
        self.application.apply(&old, new);
    }
}
