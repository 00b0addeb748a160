//! The operations on what a session holds: locks, its subscription, and its life.

use super::parameters::{Parameters, invalid};
use super::{Context, Reply, Selector};
use crate::datastore::{Error, Result, Tag};
use crate::netconf::sessions::{Session, Termination};
use crate::xml::Element;

pub fn lock(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let target = Parameters::new(request, &["target"])?.target("target")?;
    context.server.datastores.lock(&context.session.actor, target)
}

pub fn unlock(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let target = Parameters::new(request, &["target"])?.target("target")?;
    context.server.datastores.unlock(&context.session.actor, target)
}

pub fn close_session(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    Parameters::new(request, &[])?;
    end(context, context.session, Termination::Closed);
    Ok(())
}

pub fn kill_session(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let (parameters, by) =
        (Parameters::new(request, &["session-id"])?, context.session.actor.session);
    let id: u32 = parameters
        .parse("session-id", "a number")?
        .ok_or_else(|| parameters.missing("session-id"))?;
    let victim =
        context.server.sessions.live().into_iter().find(|s| s.actor.session == id && id != by);
    let victim = victim.ok_or_else(|| invalid("session-id", "that of another open session"))?;
    end(context, &victim, Termination::Killed { by });
    Ok(())
}

/// What the session held is free by the time that the reply is sent.
fn end(context: &Context<'_>, session: &Session, reason: Termination) {
    session.terminate(reason);
    context.server.datastores.end_session(&session.actor);
}

/// RFC 5277 section 2.1.1.
pub fn create_subscription(context: &Context<'_>, request: Element<'_>) -> Result<Reply> {
    let parameters = Parameters::new(request, &["stream", "filter", "startTime", "stopTime"])?;
    let failed = |message| Err(Error::protocol(Tag::OperationFailed, message).into());
    if context.subscribed {
        return failed("This session has a subscription already.");
    } else if parameters.get("startTime")?.is_some() {
        return failed("The NETCONF stream has no replay.");
    } else if parameters.get("stopTime")?.is_some() {
        return Err(parameters.missing("startTime"));
    }
    parameters.choice("stream", &[("NETCONF", ())])?;
    let server = context.server;
    let filter =
        Selector::read(server.schema, &server.schema.notifications, parameters.get("filter")?)?;
    let limit = server.limits.max_queued_notifications;
    Ok(Reply::Subscribed(server.notifier.subscribe(context.session.clone(), filter, limit)))
}
