//! The attributes of an element in an edit: its operation, its place in a list, and `default`.

use super::{Operation, Outcome, bad_attribute, fault};
use crate::datastore::error::Tag;
use crate::datastore::tree::{List, Node};
use crate::schema::{Kind, SchemaNode};
use crate::xml::{self, Element};

const YANG: &str = "urn:ietf:params:xml:ns:yang:1";
pub const WITH_DEFAULTS: &str = "urn:ietf:params:xml:ns:netconf:default:1.0";
/// Where libyang's clients put the attribute `default`.
const WITH_DEFAULTS_MODULE: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults";

/// What the attributes of one element ask for.
pub struct Request<'a> {
    pub element: Element<'a>,
    pub operation: Operation,
    /// The parent is being replaced, so its draft holds only what this edit has put there.
    pub in_replacement: bool,
    /// RFC 6243 section 4.5.2: the leaf is to return to its default.
    pub to_default: bool,
    /// RFC 7950 section 7.8.6: where the entry goes, and the keys of the entry that it is next to.
    pub insert: Option<&'a str>,
    anchor: Option<&'a str>,
}

impl<'a> Request<'a> {
    pub fn read(schema: &SchemaNode, element: Element<'a>, operation: Operation) -> Outcome<Self> {
        let (in_replacement, to_default) = (operation == Operation::Replace, false);
        let mut request =
            Self { element, operation, in_replacement, to_default, insert: None, anchor: None };
        for attribute in element.attributes() {
            let refuse =
                |tag, text: &str| fault(bad_attribute(tag, attribute.name, schema.name, text));
            match (attribute.namespace, attribute.name, xml::trim(attribute.value)) {
                // Without a prefix the attribute is in no namespace, but there is no doubt about it.
                (xml::NETCONF | "", "operation", name) => {
                    request.operation = match name {
                        "merge" => Operation::Merge,
                        "replace" => Operation::Replace,
                        "create" => Operation::Create,
                        "delete" => Operation::Delete,
                        "remove" => Operation::Remove,
                        _ => {
                            return refuse(
                                Tag::BadAttribute,
                                "Use merge, replace, create, delete or remove.",
                            );
                        }
                    }
                }
                (WITH_DEFAULTS | WITH_DEFAULTS_MODULE, "default", "true" | "1")
                    if schema.kind == Kind::Leaf =>
                {
                    request.to_default = true
                }
                (WITH_DEFAULTS | WITH_DEFAULTS_MODULE, "default", "false" | "0") => {}
                (YANG, "insert", place) if schema.is_user_ordered() => request.insert = Some(place),
                (YANG, "key", anchor) if schema.is_user_ordered() => request.anchor = Some(anchor),
                _ => {
                    let message =
                        format!("<{}> takes no attribute {:.80}.", schema.name, attribute.name);
                    return refuse(Tag::UnknownAttribute, &message);
                }
            }
        }
        Ok(request)
    }

    pub fn removes(&self) -> bool {
        matches!(self.operation, Operation::Delete | Operation::Remove)
    }

    /// The list with the entry at the place that is asked for.
    pub fn place(
        &self,
        list: &List,
        schema: &'static SchemaNode,
        entry: Node,
        place: &str,
    ) -> Outcome<List> {
        let refuse =
            |tag, name, message: &str| fault(bad_attribute(tag, name, schema.name, message));
        let mut others: Vec<_> =
            list.iter().filter(|e| e.keys(schema).ne(entry.keys(schema))).collect();
        let at = match (place, self.anchor) {
            ("first", _) => 0,
            ("last", _) => others.len(),
            ("before" | "after", Some(anchor)) => {
                match others.iter().position(|other| has_predicates(other, schema, anchor)) {
                    Some(at) => at + usize::from(place == "after"),
                    None => {
                        let missing =
                            refuse(Tag::BadAttribute, "key", "No other entry has this key.");
                        return missing
                            .map_err(|error| error.with_app_tag("missing-instance").into());
                    }
                }
            }
            ("before" | "after", None) => {
                return refuse(
                    Tag::MissingAttribute,
                    "key",
                    "Say with yang:key next to which entry.",
                );
            }
            _ => return refuse(Tag::BadAttribute, "insert", "Use first, last, before or after."),
        };
        others.insert(at, entry);
        Ok(List::of(others))
    }
}

/// Whether predicates such as `[p:name='x']` name this entry.
fn has_predicates(entry: &Node, list: &SchemaNode, mut predicates: &str) -> bool {
    let mut next = || {
        let (name, rest) = xml::trim(predicates).strip_prefix('[')?.split_once('=')?;
        let rest = xml::trim(rest);
        let quote = rest.chars().next().filter(|c| matches!(c, '\'' | '"'))?;
        let (value, rest) = rest[1..].split_once(quote)?;
        predicates = xml::trim(rest).strip_prefix(']')?;
        Some(entry.leaf(xml::trim(name.rsplit(':').next()?))?.to_string() == value)
    };
    list.keys().iter().all(|_| next() == Some(true))
}
