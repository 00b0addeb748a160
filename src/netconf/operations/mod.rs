//! The operations layer: finds the operation that a request names, and runs it.

mod parameters;
mod read;
mod selector;
mod session;
mod write;

use std::sync::Arc;

pub use selector::Selector;

use super::Server;
use super::monitoring::{Counter, RpcCounters};
use super::nacm::Access;
use super::notifications::Subscription;
use super::sessions::Session;
use crate::datastore::{
    Annotations, Edit, Error, Errors, Node, Operation, Path, Result, Step, Tag, Target,
};
use crate::schema::SchemaNode;
use crate::xml::{Element, NETCONF};

/// What one request runs with.
pub struct Context<'a> {
    pub server: &'a Arc<Server>,
    pub session: &'a Arc<Session>,
    /// The rules in force when the request began hold for all of it (RFC 8341 section 3.4).
    pub access: Access,
    pub subscribed: bool,
}

pub enum Reply {
    Ok,
    Data { namespace: &'static str, tree: Node, annotations: Annotations },
    Text { namespace: &'static str, text: &'static str },
    Subscribed(Subscription),
}

impl<'a> Context<'a> {
    pub fn new(server: &'a Arc<Server>, session: &'a Arc<Session>) -> Self {
        let running = server.datastores.snapshot(Target::Running);
        let access = match session.recovery {
            true => Access::UNRESTRICTED,
            false => session.access.get(server.schema, &running, &session.actor.user),
        };
        Self { server, session, access, subscribed: false }
    }

    pub fn count(&self, counter: impl Fn(&RpcCounters) -> &Counter) {
        counter(&self.session.counters).increment();
        counter(&self.server.statistics.rpcs).increment();
    }
}

pub fn call(context: &Context<'_>, request: Element<'_>) -> Result<Reply> {
    let operation = find(context, request)?;
    if !context.access.may_execute(operation) {
        context.server.statistics.denied_operations.increment();
        if ["edit-config", "edit-data", "copy-config"].contains(&operation.name) {
            context.server.statistics.denied_data_writes.increment();
        }
        let (user, name) = (&context.session.actor.user, operation.name);
        let message = format!("Access is denied: no NACM rule lets the user {user} run <{name}>.");
        let path = Path(vec![Step::new(operation)]);
        return Err(Error::protocol(Tag::AccessDenied, message).at(path).into());
    }
    let done = |outcome: Result<()>| {
        outcome.map(|()| Reply::Ok).map_err(|errors| context.access.censor(errors))
    };
    match operation.name {
        "get" => read::get(context, request),
        "get-config" => read::get_config(context, request),
        "get-data" => read::get_data(context, request),
        "get-schema" => read::get_schema(context, request),
        "edit-config" => done(write::edit_config(context, request)),
        "edit-data" => done(write::edit_data(context, request)),
        "copy-config" => done(write::copy_config(context, request)),
        "delete-config" => done(write::delete_config(context, request)),
        "validate" => done(write::validate(context, request)),
        "commit" => done(write::commit(context, request)),
        "cancel-commit" => done(write::cancel_commit(context, request)),
        "discard-changes" => done(write::discard_changes(context, request)),
        "lock" => done(session::lock(context, request)),
        "unlock" => done(session::unlock(context, request)),
        "close-session" => done(session::close_session(context, request)),
        "kill-session" => done(session::kill_session(context, request)),
        "create-subscription" => session::create_subscription(context, request),
        _ => done(call_backend(context, operation, request)),
    }
}

/// Clients often leave an operation in no namespace, or let it inherit NETCONF's.
fn find(context: &Context<'_>, request: Element<'_>) -> Result<&'static SchemaNode> {
    let (rpcs, name, namespace) =
        (&context.server.schema.rpcs, request.name(), request.namespace());
    let by_name = || rpcs.child(name).filter(|_| ["", NETCONF].contains(&namespace));
    rpcs.child_in(namespace, name).or_else(by_name).ok_or_else(|| {
        let message = format!("This server has no operation <{name:.80}> in \"{namespace:.200}\".");
        Error::protocol(Tag::OperationNotSupported, message).into()
    })
}

fn call_backend(
    context: &Context<'_>,
    operation: &'static SchemaNode,
    request: Element<'_>,
) -> Result<()> {
    let edit = Edit::new(request, Operation::Merge);
    let (input, mut errors) = edit.apply(context.server.schema, operation, Node::default());
    for path in errors.iter_mut().filter_map(|error| error.path.as_mut()) {
        path.0.insert(0, Step::new(operation));
    }
    Errors::check(errors)?;
    context.server.backend.call(operation, &input)
}
