//! Writes a tree as the JSON of RFC 7951.

use std::io::{self, Write};

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::datastore::{Item, Member, Node};
use crate::schema::{Kind, Module, SchemaNode, Type, Value};
use crate::terminal::is_hidden;

pub fn write_json(tree: &Node, out: &mut impl Write) -> io::Result<()> {
    let json = serde_json::to_string_pretty(&Object(None, tree))?;
    // Inside strings, serde_json leaves raw all but the first 32 characters.
    let mut written = 0;
    for (at, hidden) in json.match_indices(|c| c > '~' && is_hidden(c)) {
        out.write_all(&json.as_bytes()[written..at])?;
        hidden.encode_utf16().try_for_each(|unit| write!(out, "\\u{unit:04x}"))?;
        written = at + hidden.len();
    }
    writeln!(out, "{}", &json[written..])
}

/// A node, and the module that it is in.
struct Object<'a>(Option<&'a Module>, &'a Node);

struct Content<'a>(&'a SchemaNode, &'a Item);

struct Entry<'a>(&'a SchemaNode, Node);

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_map(Some(self.1.members().len()))?;
        for Member { schema, item } in self.1.members() {
            // Section 4.
            match self.0 == Some(schema.module) {
                true => object.serialize_key(schema.name)?,
                false => {
                    object.serialize_key(&format!("{}:{}", schema.module.name, schema.name))?
                }
            }
            object.serialize_value(&Content(schema, item))?;
        }
        object.end()
    }
}

impl Serialize for Content<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self(leaf, Item::Leaf(value, _)) => scalar(leaf, value, serializer),
            Self(list, Item::List(entries)) => {
                serializer.collect_seq(entries.iter().map(|entry| Entry(list, entry)))
            }
            Self(container, item) => {
                Entry(container, item.node().unwrap_or_default()).serialize(serializer)
            }
        }
    }
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.0.kind, self.1.keys(self.0).next()) {
            (Kind::LeafList, Some(value)) => scalar(self.0, value, serializer),
            _ => Object(Some(self.0.module), &self.1).serialize(serializer),
        }
    }
}

/// Section 6.
fn scalar<S: Serializer>(leaf: &SchemaNode, value: &Value, out: S) -> Result<S::Ok, S::Error> {
    match (&leaf.ty, value) {
        (Type::Integer { wide: true, .. }, _) | (_, Value::Address(_)) => out.collect_str(value),
        (Type::Path, Value::Text(path)) => out.serialize_str(&without_repeated_prefixes(path)),
        (_, Value::Text(text)) => out.serialize_str(text),
        (_, Value::Empty) => [()].serialize(out),
        (_, Value::Bool(value)) => out.serialize_bool(*value),
        (_, Value::Unsigned(number)) => out.serialize_u64(*number),
        (_, Value::Signed(number)) => out.serialize_i64(*number),
    }
}

/// Section 6.11: a name has its module only where that changes.
fn without_repeated_prefixes(path: &str) -> String {
    let (mut short, mut module, mut quote) = (String::new(), "", None);
    for part in path.split_inclusive(|c: char| !c.is_ascii_alphanumeric() && !"_-.".contains(c)) {
        let is_prefix = quote.is_none() && part.ends_with(':');
        if !is_prefix || std::mem::replace(&mut module, part) != part {
            short += part;
        }
        match part.chars().last().filter(|c| matches!(c, '\'' | '"')) {
            mark if quote.is_none() => quote = mark,
            mark if quote == mark => quote = None,
            _ => {}
        }
    }
    short
}
