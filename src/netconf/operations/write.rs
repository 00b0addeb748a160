//! The operations that change or check configuration.

use std::num::NonZero;
use std::time::{Duration, Instant};

use super::Context;
use super::parameters::{self, Parameters, Source, invalid};
use crate::datastore::{
    Client, Confirmation, Edit, EditOptions, Error, Node, Operation, Path, Result, Tag, Target,
};
use crate::netconf::sessions::Termination;
use crate::xml::Element;

const DEFAULT_CONFIRM_TIMEOUT: u32 = 600;

pub fn edit_config(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let known = ["target", "default-operation", "test-option", "error-option", "config"];
    let parameters = Parameters::new(request, &known)?;
    let tests =
        [("test-then-set", (true, false)), ("set", (false, false)), ("test-only", (true, true))];
    let (test, test_only) = parameters.choice("test-option", &tests)?.unwrap_or_default();
    // Stopping at an error also leaves nothing half done.
    let errors =
        [("stop-on-error", false), ("rollback-on-error", false), ("continue-on-error", true)];
    let continue_on_error = parameters.choice("error-option", &errors)?.unwrap_or_default();
    let options = EditOptions { test, test_only, continue_on_error };
    edit(context, parameters.target("target")?, read_edit(parameters)?, options)
}

/// RFC 8526 section 3.1.2.
pub fn edit_data(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let parameters = Parameters::new(request, &["datastore", "default-operation", "config"])?;
    let target = parameters::datastore(parameters.require("datastore")?)?.writable()?;
    edit(context, target, read_edit(parameters)?, EditOptions::default())
}

pub fn copy_config(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    // With no URL to copy to, with-defaults has nothing to act on (RFC 6243 section 4.5.1).
    let parameters = Parameters::new(request, &["target", "source", "with-defaults"])?;
    let datastores = &context.server.datastores;
    match (parameters.source("source")?, parameters.target("target")?) {
        (Source::Config(config), target) => {
            edit(context, target, Edit::new(config, Operation::Replace), EditOptions::default())
        }
        (Source::Datastore(source), target) if source == target => {
            Err(invalid("target", "another datastore than the source"))
        }
        (_, Target::Candidate) => datastores.discard_changes(&context.session.actor),
        (_, Target::Running) => as_client(context, |client| datastores.copy_candidate(client)),
    }
}

/// A candidate that is deleted is untouched, and so follows running again.
pub fn delete_config(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    match Parameters::new(request, &["target"])?.target("target")? {
        Target::Running => Err(invalid("target", "the candidate: running cannot be deleted")),
        Target::Candidate => context.server.datastores.discard_changes(&context.session.actor),
    }
}

pub fn validate(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let (parameters, datastores) =
        (Parameters::new(request, &["source"])?, &context.server.datastores);
    if let Some(config) = parameters.require("source")?.child("config") {
        return datastores.validate_config(&Edit::new(config, Operation::Replace));
    }
    let identity = parameters.require("source")?.child("datastore").map(parameters::datastore);
    if identity.transpose()? == Some(parameters::Datastore::Intended) {
        return Ok(());
    }
    match parameters.target("source")? {
        Target::Candidate => datastores.validate_candidate(),
        // Nothing invalid ever gets there.
        Target::Running => Ok(()),
    }
}

pub fn commit(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let parameters =
        Parameters::new(request, &["confirmed", "confirm-timeout", "persist", "persist-id"])?;
    let seconds = parameters.parse::<NonZero<u32>>("confirm-timeout", "1..4294967295 seconds")?;
    let persist = parameters.text("persist")?.map(String::from);
    // Committing for good would be the one thing that such a client did not mean.
    if parameters.get("confirmed")?.is_none() && (seconds.is_some() || persist.is_some()) {
        return Err(parameters.missing("confirmed"));
    }
    let timeout = Duration::from_secs(seconds.map_or(DEFAULT_CONFIRM_TIMEOUT, NonZero::get).into());
    let confirmation = parameters.get("confirmed")?.map(|_| Confirmation { timeout, persist });
    let (datastores, persist_id) = (&context.server.datastores, parameters.text("persist-id")?);
    as_client(context, |client| datastores.commit(client, confirmation, persist_id, Instant::now()))
}

pub fn cancel_commit(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    let persist_id = Parameters::new(request, &["persist-id"])?.text("persist-id")?;
    context.server.datastores.cancel_commit(&context.session.actor, persist_id)
}

pub fn discard_changes(context: &Context<'_>, request: Element<'_>) -> Result<()> {
    Parameters::new(request, &[])?;
    context.server.datastores.discard_changes(&context.session.actor)
}

fn read_edit(parameters: Parameters<'_>) -> Result<Edit<'_>> {
    let operations =
        [("merge", Operation::Merge), ("replace", Operation::Replace), ("none", Operation::None)];
    let operation =
        parameters.choice("default-operation", &operations)?.unwrap_or(Operation::Merge);
    Ok(Edit::new(parameters.require("config")?, operation))
}

fn edit(context: &Context<'_>, target: Target, edit: Edit<'_>, options: EditOptions) -> Result<()> {
    let may_touch = |path: &Path| context.access.may_touch(path);
    let edit = Edit { may_touch: context.access.is_restricted().then_some(&may_touch), ..edit };
    as_client(context, |client| context.server.datastores.edit(client, target, &edit, options))
}

fn as_client(context: &Context<'_>, act: impl FnOnce(Client<'_>) -> Result<()>) -> Result<()> {
    // A request may have waited for its turn. Once killed, it changes nothing (RFC 6241 7.9).
    let authorize = |old: &Node, new: &Node| match context.session.termination() {
        Some(Termination::Killed { .. }) => {
            Err(Error::protocol(Tag::OperationFailed, "The session was killed.").into())
        }
        _ => context.access.check_write(old, new),
    };
    act(Client { actor: &context.session.actor, authorize: &authorize }).inspect_err(|errors| {
        if errors.0.iter().any(|error| error.tag == Tag::AccessDenied) {
            context.server.statistics.denied_data_writes.increment();
        }
    })
}
