//! Writes a tree as indented XML, which reads back to the same tree.

use std::io::{self, Write};

use crate::datastore::{Item, Member, Node, declare_modules};
use crate::schema::{Kind, Schema, SchemaNode, Type, Value};
use crate::terminal::is_hidden;
use crate::xml::{NETCONF, Text};

pub fn write_xml(schema: &Schema, tree: &Node, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, r#"<config xmlns="{NETCONF}">"#)?;
    Writer { schema, out }.members(None, tree, 1)?;
    writeln!(out, "</config>")
}

/// The declarations for the module names inside an identity or a path.
pub fn prefixes(schema: &Schema, leaf: &SchemaNode, value: &str) -> String {
    let mut declarations = String::new();
    if matches!(leaf.ty, Type::Identity | Type::Path) {
        declare_modules(schema.named_in(value), &mut declarations)
            .expect("a String accepts writes");
    }
    declarations
}

struct Writer<'a, W> {
    schema: &'a Schema,
    out: &'a mut W,
}

impl<W: Write> Writer<'_, W> {
    fn members(
        &mut self,
        parent: Option<&SchemaNode>,
        node: &Node,
        depth: usize,
    ) -> io::Result<()> {
        node.members().iter().try_for_each(|Member { schema, item }| match item {
            Item::List(list) if schema.kind == Kind::LeafList => {
                list.iter().try_for_each(|entry| self.members(parent, &entry, depth))
            }
            Item::List(list) => list
                .iter()
                .try_for_each(|entry| self.element(parent, schema, &Item::Container(entry), depth)),
            _ => self.element(parent, schema, item, depth),
        })
    }

    fn element(
        &mut self,
        parent: Option<&SchemaNode>,
        node: &SchemaNode,
        item: &Item,
        depth: usize,
    ) -> io::Result<()> {
        let (name, indent) = (node.name, depth * 2);
        write!(self.out, "{:indent$}<{name}", "")?;
        if parent.is_none_or(|parent| parent.module != node.module) {
            write!(self.out, r#" xmlns="{}""#, node.module.namespace)?;
        }
        match (item.value(), item.node().and_then(Node::non_empty)) {
            (Some(Value::Text(text)), _) => {
                writeln!(self.out, "{}>{}</{name}>", prefixes(self.schema, node, text), exact(text))
            }
            (Some(value), _) => writeln!(self.out, ">{value}</{name}>"),
            (None, Some(content)) => {
                writeln!(self.out, ">")?;
                self.members(Some(node), &content, depth + 1)?;
                writeln!(self.out, "{:indent$}</{name}>", "")
            }
            (None, None) => writeln!(self.out, "/>"),
        }
    }
}

/// With references for white space that would pass for layout, and for what cannot be seen.
fn exact(text: &str) -> String {
    let escaped = Text(text).to_string();
    let mut exact = String::with_capacity(escaped.len());
    for (at, c) in escaped.char_indices() {
        if is_hidden(c) || c == ' ' && (at == 0 || at + 1 == escaped.len()) {
            exact += &format!("&#{};", u32::from(c));
        } else {
            exact.push(c);
        }
    }
    exact
}
