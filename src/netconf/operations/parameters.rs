//! Reads an operation's parameters. Clients send them in any order and any namespace.

use std::str::FromStr;

use crate::datastore::{Error, Errors, Result, Tag, Target};
use crate::xml::{self, Element};

#[derive(Clone, Copy)]
pub struct Parameters<'a>(Element<'a>);

/// What a `<source>` or a `<target>` holds.
pub enum Source<'a> {
    Datastore(Target),
    Config(Element<'a>),
}

/// The datastores of RFC 8342.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Datastore {
    Conventional(Target),
    Intended,
    Operational,
}

impl<'a> Parameters<'a> {
    /// Refuses a parameter that is not `known`.
    pub fn new(request: Element<'a>, known: &[&str]) -> Result<Self> {
        let Some(unknown) = request.children().find(|child| !known.contains(&child.name())) else {
            return Ok(Self(request));
        };
        let takes = if known.is_empty() { "none".into() } else { known.join(", ") };
        let message = format!(
            "<{}> has no parameter <{:.80}>. It takes: {takes}.",
            request.name(),
            unknown.name()
        );
        Err(fault(Tag::UnknownElement, unknown.name(), message))
    }

    pub fn all(self, name: &str) -> impl Iterator<Item = Element<'a>> {
        self.0.children().filter(move |child| child.name() == name)
    }

    pub fn get(self, name: &str) -> Result<Option<Element<'a>>> {
        let mut all = self.all(name);
        match (all.next(), all.next()) {
            (first, None) => Ok(first),
            _ => Err(fault(Tag::BadElement, name, format!("<{name}> is given more than once."))),
        }
    }

    pub fn require(self, name: &str) -> Result<Element<'a>> {
        self.get(name)?.ok_or_else(|| self.missing(name))
    }

    pub fn missing(self, name: &str) -> Errors {
        fault(Tag::MissingElement, name, format!("<{}> needs <{name}>.", self.0.name()))
    }

    pub fn text(self, name: &str) -> Result<Option<&'a str>> {
        Ok(self.get(name)?.map(|element| xml::trim(element.text())))
    }

    /// `expected` says what would do.
    pub fn parse<T: FromStr>(self, name: &str, expected: &str) -> Result<Option<T>> {
        self.text(name)?.map(|text| text.parse().map_err(|_| invalid(name, expected))).transpose()
    }

    pub fn choice<T: Copy>(self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let Some(text) = self.text(name)? else { return Ok(None) };
        let names = || choices.iter().map(|choice| choice.0).collect::<Vec<_>>().join(", ");
        let chosen = choices.iter().find(|choice| choice.0 == text);
        chosen
            .map(|choice| Some(choice.1))
            .ok_or_else(|| invalid(name, &format!("one of {}", names())))
    }

    pub fn source(self, name: &str) -> Result<Source<'a>> {
        let mut children = self.require(name)?.children();
        let (Some(child), None) = (children.next(), children.next()) else {
            return Err(fault(
                Tag::MissingElement,
                name,
                format!("<{name}> must name one datastore."),
            ));
        };
        match child.name() {
            "running" => Ok(Source::Datastore(Target::Running)),
            "candidate" => Ok(Source::Datastore(Target::Candidate)),
            "config" => Ok(Source::Config(child)),
            "startup" => {
                let message = "There is no startup datastore: running is always durable.";
                Err(fault(Tag::UnknownElement, "startup", message.into()))
            }
            other => {
                Err(fault(Tag::UnknownElement, other, "Name <running/> or <candidate/>.".into()))
            }
        }
    }

    pub fn target(self, name: &str) -> Result<Target> {
        // RFC 8526 section 3.2.
        let by_identity = self.get(name)?.and_then(|parameter| parameter.child("datastore"));
        match by_identity.map(datastore).transpose()? {
            Some(datastore) => datastore.writable(),
            None => match self.source(name)? {
                Source::Datastore(target) => Ok(target),
                Source::Config(_) => Err(invalid(name, "<running/> or <candidate/>")),
            },
        }
    }
}

impl Datastore {
    pub fn writable(self) -> Result<Target> {
        match self {
            Self::Conventional(target) => Ok(target),
            _ => Err(invalid("datastore", "ds:running or ds:candidate: the others are read-only")),
        }
    }
}

pub fn datastore(element: Element<'_>) -> Result<Datastore> {
    match identity(element, "urn:ietf:params:xml:ns:yang:ietf-datastores") {
        Some("running") => Ok(Datastore::Conventional(Target::Running)),
        Some("candidate") => Ok(Datastore::Conventional(Target::Candidate)),
        Some("intended") => Ok(Datastore::Intended),
        Some("operational") => Ok(Datastore::Operational),
        _ => Err(invalid(
            "datastore",
            "running, candidate, intended or operational of ietf-datastores",
        )),
    }
}

/// The name of an identity, unless its prefix says that it is of another namespace. Some clients
/// lose the declaration of a prefix that only text uses.
pub fn identity<'a>(element: Element<'a>, namespace: &str) -> Option<&'a str> {
    let text = xml::trim(element.text());
    let Some((prefix, name)) = text.split_once(':') else { return Some(text) };
    element.resolve(prefix).is_none_or(|declared| declared == namespace).then_some(name)
}

pub fn invalid(name: &str, expected: &str) -> Errors {
    fault(Tag::InvalidValue, name, format!("<{name}> must be {expected}."))
}

pub fn fault(tag: Tag, element: &str, message: String) -> Errors {
    Error::protocol(tag, message).with_info("bad-element", element).into()
}
