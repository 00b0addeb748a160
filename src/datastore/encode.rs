//! Writes a tree as XML (RFC 7950), as it is read: nothing is held but the open tags.

use std::fmt::{self, Write};

use super::edit::WITH_DEFAULTS;
use super::tree::{Item, Member, Node, Origin};
use crate::schema::{Kind, Module, Schema, SchemaNode, Type, Value};
use crate::xml::Text;

const ORIGIN: &str = "urn:ietf:params:xml:ns:yang:ietf-origin";

/// The metadata to write on each node.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Annotations {
    /// RFC 6243 section 3.4.
    pub defaults: bool,
    /// Also on a leaf that was set to its default (RFC 8526 section 3.1.1.2).
    pub set_defaults: bool,
    /// RFC 8526 section 3.1.1.1.
    pub origin: bool,
}

/// Writes the members of `node`, each with its namespace.
pub fn write_xml(
    schema: &Schema,
    node: &Node,
    annotations: Annotations,
    out: &mut impl Write,
) -> fmt::Result {
    Encoder { schema, annotations, out, open: Vec::new(), written: 0 }.members(node)
}

pub fn to_xml(schema: &Schema, node: &Node) -> String {
    let mut xml = String::new();
    write_xml(schema, node, Annotations::default(), &mut xml).expect("a String accepts writes");
    xml
}

struct Encoder<'a, W> {
    schema: &'a Schema,
    annotations: Annotations,
    out: &'a mut W,
    open: Vec<Element>,
    /// How many of the open elements have their start tag written. The others wait for content,
    /// because a container without presence is left out if its lazy members turn out empty.
    written: usize,
}

#[derive(Clone, Copy)]
struct Element {
    schema: &'static SchemaNode,
    origin: Origin,
}

impl<W: Write> Encoder<'_, W> {
    fn members(&mut self, node: &Node) -> fmt::Result {
        node.members().iter().try_for_each(|Member { schema, item }| match item {
            Item::Leaf(value, origin) => self.leaf(Element { schema, origin: *origin }, value),
            Item::Container(node) => self.inner(schema, node),
            Item::Deferred(build) => build().map_or(Ok(()), |node| self.inner(schema, &node)),
            Item::List(list) if schema.kind == Kind::LeafList => {
                list.try_for_each(|entry| self.members(entry))
            }
            Item::List(list) => list.try_for_each(|entry| self.inner(schema, entry)),
        })
    }

    fn inner(&mut self, schema: &'static SchemaNode, node: &Node) -> fmt::Result {
        let origin = match (schema.has_entries(), node.members().first()) {
            (true, Some(Member { item: Item::Leaf(_, origin), .. })) => *origin,
            _ => self.open.last().map_or(Origin::Intended, |parent| parent.origin),
        };
        self.open.push(Element { schema, origin });
        if !schema.is_structural() || node.is_empty() {
            self.write_open()?;
        }
        self.members(node)?;
        self.open.pop();
        if self.written > self.open.len() {
            self.written -= 1;
            self.out.write_str(schema.end_tag)?;
        }
        Ok(())
    }

    fn leaf(&mut self, element: Element, value: &Value) -> fmt::Result {
        self.write_open()?;
        self.start(element, self.open.last().copied(), Some(value))?;
        match value {
            Value::Text(text) => Text(text).write(self.out)?,
            _ => value.write(self.out)?,
        }
        self.out.write_str(element.schema.end_tag)
    }

    fn write_open(&mut self) -> fmt::Result {
        while let Some(&element) = self.open.get(self.written) {
            self.start(element, self.written.checked_sub(1).map(|parent| self.open[parent]), None)?;
            self.written += 1;
        }
        Ok(())
    }

    fn start(
        &mut self,
        element: Element,
        parent: Option<Element>,
        value: Option<&Value>,
    ) -> fmt::Result {
        let Element { schema, origin } = element;
        let new_module = parent.is_none_or(|parent| parent.schema.module != schema.module);
        // A union may hold an identity too.
        let qualified = value
            .and_then(Value::as_str)
            .filter(|_| matches!(schema.ty, Type::Path | Type::Identity | Type::Other));
        if !new_module && qualified.is_none() && self.annotations == Annotations::default() {
            return self.out.write_str(schema.start_tag);
        }

        self.out.write_str(schema.start_tag.trim_end_matches('>'))?;
        if new_module {
            write!(self.out, r#" xmlns="{}""#, schema.module.namespace)?;
        }
        if self.annotations.origin && schema.config && parent.is_none_or(|p| p.origin != origin) {
            if parent.is_none() {
                write!(self.out, r#" xmlns:or="{ORIGIN}""#)?;
            }
            write!(self.out, r#" or:origin="or:{}""#, origin.identity())?;
        }
        if value.is_some()
            && ((self.annotations.defaults && origin == Origin::Default)
                || (self.annotations.set_defaults && schema.default.as_ref() == value))
        {
            write!(self.out, r#" xmlns:wd="{WITH_DEFAULTS}" wd:default="true""#)?;
        }
        match qualified {
            Some(path) if schema.ty == Type::Path => {
                declare_modules(self.schema.named_in(path), self.out)?
            }
            Some(identity) => {
                let named = identity.split_once(':').and_then(|(name, _)| self.schema.module(name));
                declare_modules(named, self.out)?;
            }
            None => {}
        }
        self.out.write_char('>')
    }
}

/// Declares each module's name as its prefix, the form that identities and paths are kept in.
pub fn declare_modules<'a>(
    modules: impl IntoIterator<Item = &'a Module>,
    out: &mut impl Write,
) -> fmt::Result {
    modules.into_iter().try_for_each(|m| write!(out, r#" xmlns:{}="{}""#, m.name, m.namespace))
}

impl Origin {
    /// Its identity in ietf-origin.
    pub fn identity(self) -> &'static str {
        match self {
            Self::Intended => "intended",
            Self::Default => "default",
            Self::Learned => "learned",
        }
    }
}
