//! Reads what a server sent, for a client: data with its state, and the path of an error.

use super::tree::{Draft, Item, Key, List, Node, Path, Step};
use crate::schema::{Kind, Schema, SchemaNode, Type, Value};
use crate::xml::Element;

/// The children of a `<data>` element. Nodes that the schema does not have are left out: the
/// server may have more modules than its client.
pub fn read_data(schema: &'static Schema, data: Element<'_>) -> Result<Node, String> {
    read_node(schema, &schema.data, data)
}

/// The keys of the entry that an element stands for, if they are all there and valid.
pub fn read_key(schema: &Schema, list: &SchemaNode, entry: Element<'_>) -> Option<Key> {
    let element = |leaf: &SchemaNode| match list.kind {
        Kind::LeafList => Some(entry),
        _ => entry.child(leaf.name),
    };
    list.keys().iter().map(|leaf| read_value(schema, leaf, element(leaf)?).ok()).collect()
}

/// The reverse of [`Path::to_xpath`].
pub fn read_path(schema: &'static Schema, mut xpath: &str) -> Option<Path> {
    let (mut path, mut node) = (Path::default(), &schema.data);
    while let Some(rest) = xpath.strip_prefix('/').filter(|rest| !rest.is_empty()) {
        let name;
        (name, xpath) = rest.split_at(rest.find(['/', '[']).unwrap_or(rest.len()));
        node = node.find(name)?;
        let mut step = Step::new(node);
        for leaf in node.keys() {
            let Some(predicate) = xpath.strip_prefix('[') else { break };
            let (text, rest) = literal(predicate.split_once('=')?.1)?;
            step.key.push(leaf.parse(&text, &|prefix| schema.module(prefix)).ok()?);
            xpath = rest.strip_prefix(']')?;
        }
        path.0.push(step);
    }
    Some(path)
}

fn read_node(
    schema: &Schema,
    parent: &'static SchemaNode,
    element: Element<'_>,
) -> Result<Node, String> {
    let mut draft = Draft::default();
    let mut children = element.children().peekable();
    while let Some(child) = children.next() {
        let Some(node) = parent.child_in(child.namespace(), child.name()) else { continue };
        let item = match node.kind {
            Kind::Leaf => Some(Item::leaf(read_value(schema, node, child)?)),
            Kind::Container { .. } => Item::container(node, read_node(schema, node, child)?),
            Kind::List { .. } | Kind::LeafList => {
                let mut entries = vec![read_entry(schema, node, child)?];
                // Our server writes the entries of a list together.
                while let Some(next) = children.next_if(|next| next.name() == node.name) {
                    entries.push(read_entry(schema, node, next)?);
                }
                List::of(entries).into_item()
            }
        };
        draft.set(node, item);
    }
    Ok(draft.finish())
}

fn read_entry(
    schema: &Schema,
    list: &'static SchemaNode,
    element: Element<'_>,
) -> Result<Node, String> {
    match list.kind {
        Kind::LeafList => Ok(Draft::entry(list, &[read_value(schema, list, element)?]).finish()),
        _ => read_node(schema, list, element),
    }
}

fn read_value(schema: &Schema, leaf: &SchemaNode, element: Element<'_>) -> Result<Value, String> {
    match leaf.ty {
        // State may quote a PCE, and is shown whatever it holds.
        Type::String { .. } => Ok(element.text().into()),
        _ => leaf.parse(element.text(), &|prefix| schema.module_of(element.resolve(prefix)?)),
    }
}

/// The value of the XPath literal or `concat()` that `text` starts with, and the rest of it.
fn literal(text: &str) -> Option<(String, &str)> {
    let Some(mut rest) = text.strip_prefix("concat(") else {
        let quote = text.chars().next().filter(|c| matches!(c, '\'' | '"'))?;
        return text[1..].split_once(quote).map(|(value, rest)| (value.into(), rest));
    };
    let mut value = String::new();
    loop {
        let (part, after) = literal(rest)?;
        value += &part;
        match after.strip_prefix(',') {
            Some(more) => rest = more,
            None => return Some((value, after.strip_prefix(')')?)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_read_back_whatever_its_keys_hold() {
        let schema = Schema::builtin();
        let tunnels = Path::find(&schema.data, "te/tunnels/tunnel").unwrap();
        for name in ["a", "it's", "\"a\" it's [x='/']", " "] {
            let mut path = tunnels.entry(&[name.into()]);
            path.0.push(Step::new(tunnels.schema().child("color").unwrap()));
            assert_eq!(read_path(schema, &path.to_xpath()), Some(path));
        }
        assert_eq!(read_path(schema, &tunnels.to_xpath()), Some(tunnels));
        assert_eq!(read_path(schema, "/other:module"), None);
    }
}
