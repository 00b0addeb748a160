//! The operations that read: `get`, `get-config`, `get-data` and `get-schema`.

use std::num::NonZero;

use super::parameters::{self, Datastore, Parameters, fault, invalid};
use super::{Context, Reply, Selector};
use crate::datastore::{
    Annotations, Builder, Error, Node, Origin, Result, Tag, Target, XPath, view,
};
use crate::netconf::monitoring;
use crate::schema::SchemaNode;
use crate::xml::{Element, NETCONF};

const NMDA: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda";
const MONITORING: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring";
const ORIGIN: &str = "urn:ietf:params:xml:ns:yang:ietf-origin";

/// RFC 6243 section 3.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Defaults {
    Explicit,
    ReportAll,
    ReportAllTagged,
    Trim,
}

pub fn get(context: &Context<'_>, request: Element<'_>) -> Result<Reply> {
    let parameters = Parameters::new(request, &["filter", "with-defaults"])?;
    retrieve(context, parameters, Target::Running, true)
}

pub fn get_config(context: &Context<'_>, request: Element<'_>) -> Result<Reply> {
    let parameters = Parameters::new(request, &["source", "filter", "with-defaults"])?;
    retrieve(context, parameters, parameters.target("source")?, false)
}

fn retrieve(
    context: &Context<'_>,
    parameters: Parameters<'_>,
    source: Target,
    state: bool,
) -> Result<Reply> {
    let (schema, defaults) = (context.server.schema, defaults(parameters)?);
    let selector = Selector::read(schema, &schema.data, parameters.get("filter")?)?;
    let tree = selector.select(context.server, &visible(context, source, defaults, state), None)?;
    let defaults = defaults == Defaults::ReportAllTagged;
    let annotations = Annotations { defaults, ..Annotations::default() };
    Ok(Reply::Data { namespace: NETCONF, tree, annotations })
}

/// RFC 8526 section 3.1.1.
pub fn get_data(context: &Context<'_>, request: Element<'_>) -> Result<Reply> {
    let origins = ["with-origin", "origin-filter", "negated-origin-filter"];
    let others = [
        "datastore",
        "subtree-filter",
        "xpath-filter",
        "config-filter",
        "max-depth",
        "with-defaults",
    ];
    let parameters = Parameters::new(request, &[&others[..], &origins].concat())?;
    let (schema, datastore) =
        (context.server.schema, parameters::datastore(parameters.require("datastore")?)?);
    let is_operational = datastore == Datastore::Operational;
    if let Some(name) = origins.iter().find(|name| !is_operational && request.child(name).is_some())
    {
        return Err(invalid(name, "used with the operational datastore"));
    }
    let selector = match (parameters.get("subtree-filter")?, parameters.get("xpath-filter")?) {
        (None, None) => Selector::Everything,
        (Some(filter), None) => Selector::subtree(schema, &schema.data, filter)?,
        (None, Some(filter)) => Selector::XPath(XPath::parse(schema, filter.text(), filter)?),
        _ => return Err(fault(Tag::BadElement, "xpath-filter", "Give one kind of filter.".into())),
    };
    let depth = match parameters.text("max-depth")? {
        Some("unbounded") => None,
        _ => parameters
            .parse::<NonZero<u16>>("max-depth", "1..65535 or unbounded")?
            .map(NonZero::get),
    };
    // Operational holds the values in use, defaults included (RFC 8342 section 5.3).
    let defaults = match defaults(parameters)? {
        Defaults::Explicit if is_operational => Defaults::ReportAll,
        asked => asked,
    };
    let source =
        if let Datastore::Conventional(target) = datastore { target } else { Target::Running };
    let all = visible(context, source, defaults, is_operational);

    let (config, origins) =
        (parameters.parse::<bool>("config-filter", "true or false")?, origin_filter(parameters)?);
    let select = |depth| selector.select(context.server, &all, depth);
    let narrow = |tree: Node| {
        let test = move |node: &SchemaNode, origin: Origin| {
            config.is_none_or(|config| node.config == config)
                && (!node.config || origins[origin as usize])
        };
        view::matching(&schema.data, &tree, test).unwrap_or_default()
    };
    let tree = match (config, origins, depth) {
        (None, [true, true, true], _) => select(depth)?,
        (.., None) => narrow(select(None)?),
        // Whether a node stays can depend on leaves that lie below the cut.
        _ => view::intersection(&select(depth)?, &narrow(select(None)?)),
    };
    let origin = parameters.get("with-origin")?.is_some();
    let defaults = defaults == Defaults::ReportAllTagged;
    let annotations = Annotations { defaults, set_defaults: defaults && is_operational, origin };
    Ok(Reply::Data { namespace: NMDA, tree, annotations })
}

/// RFC 6022 section 3.1.
pub fn get_schema(context: &Context<'_>, request: Element<'_>) -> Result<Reply> {
    let parameters = Parameters::new(request, &["identifier", "version", "format"])?;
    let name = parameters.text("identifier")?.ok_or_else(|| parameters.missing("identifier"))?;
    if parameters
        .get("format")?
        .is_some_and(|format| parameters::identity(format, MONITORING) != Some("yang"))
    {
        return Err(invalid("format", "yang"));
    }
    let version = parameters.text("version")?.filter(|version| !version.is_empty());
    let module = context.server.modules.iter().find(|module| module.name == name);
    match module.filter(|m| version.is_none_or(|v| v == m.revision)) {
        Some(module) => Ok(Reply::Text { namespace: MONITORING, text: module.source }),
        None => {
            let message = format!("This server has no such revision of a module \"{name:.80}\".");
            Err(Error::protocol(Tag::InvalidValue, message).into())
        }
    }
}

/// All that this user can read of a datastore. Nothing of it is built yet.
fn visible(context: &Context<'_>, source: Target, defaults: Defaults, with_state: bool) -> Node {
    let (server, root) = (context.server, &context.server.schema.data);
    let config = server.datastores.snapshot(source);
    let mut tree = match defaults {
        Defaults::Explicit => config.clone(),
        Defaults::ReportAll | Defaults::ReportAllTagged => view::with_defaults(root, &config)
            .filter_map(|top| server.backend.offers(top.schema.module).then(|| top.item.clone())),
        Defaults::Trim => view::trimmed(&config),
    };
    if with_state {
        let state = Builder::build(root, |root| {
            monitoring::state(root, server);
            server.backend.state(root, &config);
        });
        let state = if defaults == Defaults::Trim { view::trimmed(&state) } else { state };
        tree = view::overlay(&tree, &state);
    }
    // Before any filter, so that a filter cannot match on what is hidden.
    context.access.readable(root, tree)
}

fn defaults(parameters: Parameters<'_>) -> Result<Defaults> {
    let modes = [
        ("explicit", Defaults::Explicit),
        ("report-all", Defaults::ReportAll),
        ("report-all-tagged", Defaults::ReportAllTagged),
        ("trim", Defaults::Trim),
    ];
    Ok(parameters.choice("with-defaults", &modes)?.unwrap_or(Defaults::Explicit))
}

/// For each [`Origin`], whether configuration of that origin is wanted.
fn origin_filter(parameters: Parameters<'_>) -> Result<[bool; 3]> {
    let named = |parameter| -> Result<Vec<&str>> {
        let known = ["origin", "intended", "dynamic", "system", "learned", "default", "unknown"];
        let name =
            |element| parameters::identity(element, ORIGIN).filter(|name| known.contains(name));
        let names = parameters.all(parameter).map(name).collect::<Option<_>>();
        names.ok_or_else(|| invalid(parameter, "an identity of ietf-origin"))
    };
    let (wanted, unwanted) = (named("origin-filter")?, named("negated-origin-filter")?);
    if !wanted.is_empty() && !unwanted.is_empty() {
        return Err(fault(
            Tag::BadElement,
            "negated-origin-filter",
            "Give one kind of origin filter.".into(),
        ));
    }
    Ok([Origin::Intended, Origin::Default, Origin::Learned].map(|origin| {
        let is_in =
            |names: &[&str]| names.contains(&origin.identity()) || names.contains(&"origin");
        (wanted.is_empty() || is_in(&wanted)) && !is_in(&unwanted)
    }))
}
