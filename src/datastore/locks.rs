//! `lock` and `unlock` (RFC 6241 sections 7.5, 7.6 and 8.3.5.2).

use jiff::Timestamp;

use super::error::{Error, Result, Tag};
use super::{Actor, Datastores, Target};

#[derive(Clone, Debug)]
pub struct Lock {
    pub holder: Actor,
    pub since: Timestamp,
}

impl Datastores {
    pub fn lock(&self, actor: &Actor, target: Target) -> Result<()> {
        let writer = self.writer();
        let mut published = self.published();
        let pending = writer.pending.as_ref().filter(|it| it.owner.session != actor.session);
        let (holder, message) = match (target, &published.locks[target as usize], pending) {
            (_, Some(lock), _) => (lock.holder.session, lock.describe(target)),
            // It belongs to no session, so killing one would not help.
            (Target::Running, _, Some(pending)) if pending.persist.is_some() => {
                (0, "A persistent confirmed commit is pending.".into())
            }
            (Target::Running, _, Some(pending)) => {
                let session = pending.owner.session;
                (session, format!("Session {session} has a confirmed commit pending."))
            }
            (Target::Candidate, _, _) if published.candidate.is_some() => {
                (0, "The candidate has changes: commit or discard them first.".into())
            }
            _ => {
                let lock = Lock { holder: actor.clone(), since: Timestamp::now() };
                published.locks[target as usize] = Some(lock);
                return Ok(());
            }
        };
        Err(Error::protocol(Tag::LockDenied, message).with_info("session-id", holder).into())
    }

    pub fn unlock(&self, actor: &Actor, target: Target) -> Result<()> {
        let _writer = self.writer();
        let error = match self.lock_on(target) {
            Some(lock) if lock.holder.session == actor.session => {
                self.release(target);
                return Ok(());
            }
            Some(lock) => Error::protocol(Tag::LockDenied, lock.describe(target))
                .with_info("session-id", lock.holder.session),
            None => Error::protocol(
                Tag::OperationFailed,
                format!("The {} datastore is not locked.", target.name()),
            ),
        };
        Err(error.into())
    }

    pub fn lock_on(&self, target: Target) -> Option<Lock> {
        self.published().locks[target as usize].clone()
    }

    pub(super) fn check_lock(&self, actor: &Actor, target: Target) -> Result<()> {
        match self.lock_on(target).filter(|lock| lock.holder.session != actor.session) {
            Some(lock) => Err(Error::protocol(Tag::InUse, lock.describe(target)).into()),
            None => Ok(()),
        }
    }

    pub(super) fn release_locks(&self, session: u32) {
        for target in [Target::Running, Target::Candidate] {
            if self.lock_on(target).is_some_and(|lock| lock.holder.session == session) {
                self.release(target);
            }
        }
    }

    fn release(&self, target: Target) {
        if target == Target::Candidate {
            self.set_candidate(None);
        }
        self.published().locks[target as usize] = None;
    }
}

impl Lock {
    fn describe(&self, target: Target) -> String {
        let Actor { session, user, .. } = &self.holder;
        format!("The {} datastore is locked by session {session} of user {user}.", target.name())
    }
}
