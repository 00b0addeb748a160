//! The messages layer: `rpc`, `rpc-reply` and `rpc-error` (RFC 6241 section 4).

use std::fmt::{self, Write};

use super::framing::{Frame, Framing};
use super::notifications::Subscription;
use super::operations::{self, Context, Reply};
use super::output::Output;
use crate::datastore::{Error, Errors, Layer, Tag, declare_modules, write_xml};
use crate::schema::Schema;
use crate::xml::{self, Document, Element, NETCONF, Quoted, Text};

/// Answers one frame. A request for notifications comes back as a subscription. `crowded` says
/// that the frame is too big only beside those of other sessions.
pub fn handle(
    context: Context<'_>,
    frame: Frame,
    crowded: bool,
    out: &mut Output<'_>,
) -> Result<Option<Subscription>, fmt::Error> {
    let (attributes, outcome) = execute(&context, frame, crowded, out.framing());
    write!(out, r#"<rpc-reply xmlns="{NETCONF}"{attributes}>"#)?;
    match &outcome {
        Ok(Reply::Ok | Reply::Subscribed(_)) => out.write_str("<ok/>")?,
        Ok(Reply::Data { namespace, tree, annotations }) => {
            start_data(namespace, out)?;
            write_xml(context.server.schema, tree, *annotations, out)?;
            out.write_str("</data>")?;
        }
        Ok(Reply::Text { namespace, text }) => {
            start_data(namespace, out)?;
            write!(out, "{}</data>", Text(text))?;
        }
        Err(Errors(errors)) => {
            context.count(|counters| &counters.out_rpc_errors);
            errors.iter().try_for_each(|error| write_error(context.server.schema, error, out))?;
        }
    }
    out.write_str("</rpc-reply>")?;
    out.end_message()?;
    Ok(if let Ok(Reply::Subscribed(subscription)) = outcome { Some(subscription) } else { None })
}

/// A message as text, without what clients put before the XML declaration.
pub fn text(message: &[u8]) -> Option<&str> {
    Some(str::from_utf8(message).ok()?.trim_start_matches(['\u{feff}', ' ', '\t', '\r', '\n']))
}

/// The attributes for the reply, and its content. The request is freed before the reply is sent.
fn execute(
    context: &Context<'_>,
    frame: Frame,
    crowded: bool,
    framing: Framing,
) -> (String, Result<Reply, Errors>) {
    let limits = &context.server.limits;
    // A client of base:1.0 must not be sent this tag (RFC 6241 appendix A).
    let malformed =
        if framing == Framing::Chunked { Tag::MalformedMessage } else { Tag::OperationFailed };
    let (Frame::Message(message) | Frame::TooBig(message)) = &frame;
    let document = match (&frame, text(message)) {
        (Frame::TooBig(_), _) if crowded => {
            let limit = limits.max_pending_input.max(limits.max_message_size);
            let message = format!(
                "With those of other sessions, the message is over the limit \
                 --max-pending-input of {limit} bytes. Try again later."
            );
            Err(Error::rpc(Tag::ResourceDenied, message))
        }
        (Frame::TooBig(_), _) => {
            let limit = limits.max_message_size;
            Err(Error::rpc(
                Tag::TooBig,
                format!("The message is over the limit --max-message-size of {limit} bytes."),
            ))
        }
        (_, None) => Err(Error::rpc(malformed, "The message is not UTF-8.")),
        (_, Some(text)) => Document::parse(text, &limits.xml).map_err(|error| {
            let tag = if let xml::Error::TooBig { .. } = error { Tag::TooBig } else { malformed };
            Error::rpc(tag, format!("The message cannot be read: {error}."))
        }),
    };
    let operation =
        document.as_ref().map_err(Error::clone).and_then(|d| operation(d.root(), malformed));
    context.count(
        |counters| if operation.is_ok() { &counters.in_rpcs } else { &counters.in_bad_rpcs },
    );
    let attributes = match &document {
        Ok(document) => echo(document.root()),
        Err(_) => {
            let readable =
                message.utf8_chunks().next().and_then(|start| text(start.valid().as_bytes()));
            let start = readable.and_then(|text| Document::parse_start(text, &limits.xml));
            start.map(|start| echo(start.root())).unwrap_or_default()
        }
    };
    (
        attributes,
        operation.map_err(Errors::from).and_then(|element| operations::call(context, element)),
    )
}

fn operation(rpc: Element<'_>, malformed: Tag) -> Result<Element<'_>, Error> {
    let mut children = rpc.children();
    if rpc.name() != "rpc" || !["", NETCONF].contains(&rpc.namespace()) {
        Err(Error::rpc(malformed, format!("A request is an <rpc> in the namespace {NETCONF}.")))
    } else if rpc.attribute("message-id").is_none() {
        let error = Error::rpc(Tag::MissingAttribute, "An <rpc> needs a message-id.");
        Err(error.with_info("bad-attribute", "message-id").with_info("bad-element", "rpc"))
    } else if let Some(second) = children.clone().nth(1) {
        let error = Error::rpc(Tag::UnknownElement, "An <rpc> holds one operation.");
        Err(error.with_info("bad-element", second.name()))
    } else {
        let error = || Error::rpc(Tag::MissingElement, "The <rpc> holds no operation.");
        children.next().ok_or_else(|| error().with_info("bad-element", "rpc"))
    }
}

/// Every attribute of the request comes back in the reply, `xmlns` ones too (section 4.2).
fn echo(rpc: Element<'_>) -> String {
    let mut echoed = String::new();
    for xml::Attribute { prefix, name, value, .. } in rpc.attributes() {
        let colon = if prefix.is_empty() { "" } else { ":" };
        echoed += &format!(" {prefix}{colon}{name}={}", Quoted(value));
    }
    for (prefix, namespace) in rpc.declarations() {
        echoed += &format!(" xmlns:{prefix}={}", Quoted(namespace));
    }
    echoed
}

fn start_data(namespace: &str, out: &mut impl Write) -> fmt::Result {
    if namespace == NETCONF {
        out.write_str("<data>")
    } else {
        write!(out, r#"<data xmlns="{namespace}">"#)
    }
}

fn write_error(schema: &Schema, error: &Error, out: &mut impl Write) -> fmt::Result {
    let layer = match error.layer {
        Layer::Rpc => "rpc",
        Layer::Protocol => "protocol",
        Layer::Application => "application",
    };
    write!(
        out,
        "<rpc-error><error-type>{layer}</error-type><error-tag>{}</error-tag>",
        error.tag.name()
    )?;
    out.write_str("<error-severity>error</error-severity>")?;
    if let Some(app_tag) = &error.app_tag {
        write!(out, "<error-app-tag>{}</error-app-tag>", Text(app_tag))?;
    }
    if let Some(path) = &error.path {
        out.write_str("<error-path")?;
        declare_modules(path.modules(), out)?;
        // An operation is found in the request, and not in a datastore (section 4.3).
        if path.0.first().is_some_and(|top| schema.rpcs.children.contains(top.schema)) {
            write!(out, r#" xmlns:nc="{NETCONF}">/nc:rpc"#)?;
        } else {
            out.write_char('>')?;
        }
        write!(out, "{}</error-path>", Text(&path.to_xpath()))?;
    }
    write!(out, r#"<error-message xml:lang="en">{}</error-message>"#, Text(&error.message))?;
    if !error.info.is_empty() {
        out.write_str("<error-info>")?;
        for (name, text) in &error.info {
            // RFC 7950 section 15.6.
            let namespace = if *name == "missing-choice" {
                r#" xmlns="urn:ietf:params:xml:ns:yang:1""#
            } else {
                ""
            };
            write!(out, "<{name}{namespace}>{}</{name}>", Text(text))?;
        }
        out.write_str("</error-info>")?;
    }
    out.write_str("</rpc-error>")
}
