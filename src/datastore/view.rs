//! Trees made from trees. Each view is lazy, so it costs only what is read from it.

use std::sync::Arc;

use super::diff::{pair_entries, pair_members};
use super::tree::{Draft, Item, List, Member, Node, Origin, Source};
use crate::schema::{Kind, SchemaNode, Value};

/// Configuration with the defaults that are in use (RFC 7950 section 7.6.1).
pub fn with_defaults(schema: &'static SchemaNode, node: &Node) -> Node {
    let mut draft = Draft::default();
    for child in schema.children.iter().filter(|c| c.config && c.module.view_of.is_none()) {
        let item = match node.item(child) {
            Some(item) if child.has_value() => Some(item.clone()),
            Some(item) => item.map(move |node| Some(with_defaults(child, &node))),
            None if !is_in_use(child, node) => None,
            None if child.is_structural() => {
                Item::container(child, with_defaults(child, &Node::default()))
            }
            None => child.default.clone().map(|value| Item::Leaf(value, Origin::Default)),
        };
        draft.set(child, item);
    }
    draft.finish()
}

/// No choice of ours has a default case, so a case counts only when something in it is set.
fn is_in_use(child: &SchemaNode, parent: &Node) -> bool {
    !child.is_in_choice() || parent.members().iter().any(|m| child.is_chosen_by(m.schema))
}

/// A tree without the leaves that equal their default (RFC 6243 section 3.2).
pub fn trimmed(node: &Node) -> Node {
    node.filter_map(|&Member { schema, ref item }| match item {
        Item::Leaf(value, _) => (schema.default.as_ref() != Some(value)).then(|| item.clone()),
        _ => item.map(move |node| unless_hollow(schema, trimmed(&node))),
    })
}

/// The leaves that pass a test, with their ancestors and the keys of those. An empty presence
/// container is tested as if it were a configured leaf.
pub fn matching<F>(schema: &'static SchemaNode, node: &Node, test: F) -> Option<Node>
where
    F: Fn(&SchemaNode, Origin) -> bool + Copy + Send + Sync + 'static,
{
    let passes = |member: &Member| match member.item {
        Item::Leaf(_, origin) => test(member.schema, origin),
        _ => true,
    };
    let kept = node.filter_map(|member| match member.schema {
        child if schema.is_key(child) => Some(member.item.clone()),
        child => {
            member.item.map(move |node| matching(child, &node, test)).filter(|_| passes(member))
        }
    });
    let counts = |member: &Member| passes(member) && member.item.exists(member.schema);
    let wanted =
        schema.kind == Kind::Container { presence: true } && test(schema, Origin::Intended);
    (wanted || kept.members().iter().any(counts)).then_some(kept)
}

/// The part of `node` that `other` has too.
pub fn intersection(node: &Node, other: &Node) -> Node {
    node.filter_map(|&Member { schema, ref item }| match other.item(schema)?.clone() {
        Item::List(list) => item
            .map(move |entry| Some(intersection(&entry, &list.get(schema, &entry.key(schema))?))),
        other if !other.exists(schema) => None,
        other => item.map(move |node| Some(intersection(&node, &other.node()?))),
    })
}

/// An item down to `depth` levels, itself included. Entries keep their keys (RFC 8526, max-depth).
pub(super) fn truncated(schema: &'static SchemaNode, item: &Item, depth: u16) -> Option<Item> {
    if depth == 1 && schema.is_structural() && !item.exists(schema) {
        return None;
    }
    item.map(move |node| {
        let cut = truncated_members(schema, &node, depth - 1);
        if depth == 1 { Some(cut) } else { unless_hollow(schema, cut) }
    })
}

pub(super) fn truncated_members(schema: &SchemaNode, node: &Node, depth: u16) -> Node {
    node.filter_map(|member| match depth {
        0 => schema.is_key(member.schema).then(|| member.item.clone()),
        _ => truncated(member.schema, &member.item, depth),
    })
}

fn unless_hollow(schema: &SchemaNode, node: Node) -> Option<Node> {
    if schema.is_structural() { node.non_empty() } else { Some(node) }
}

/// Configuration and state as one tree. Where both have a leaf, the configuration's is kept.
pub fn overlay(config: &Node, state: &Node) -> Node {
    let mut draft = Draft::default();
    for (schema, config, state) in pair_members(config, state) {
        let item = match (config, state) {
            (Some(Item::List(config)), Some(Item::List(state))) => {
                let both = Overlay { schema, config: config.clone(), state: state.clone() };
                Some(Item::List(List::Lazy(Arc::new(both))))
            }
            (Some(config), Some(state)) if !schema.has_value() => {
                let (config, state) = (config.clone(), state.clone());
                Some(Item::Deferred(Arc::new(move || overlay_either(config.node(), state.node()))))
            }
            _ => config.or(state).cloned(),
        };
        draft.set(schema, item);
    }
    draft.finish()
}

fn overlay_either(config: Option<Node>, state: Option<Node>) -> Option<Node> {
    match (config, state) {
        (Some(config), Some(state)) => Some(overlay(&config, &state)),
        (config, state) => config.or(state),
    }
}

struct Overlay {
    schema: &'static SchemaNode,
    config: List,
    state: List,
}

impl Source for Overlay {
    fn get(&self, key: &[Value]) -> Option<Node> {
        overlay_either(self.config.get(self.schema, key), self.state.get(self.schema, key))
    }

    fn iter(&self) -> Box<dyn Iterator<Item = Node> + '_> {
        let pairs = pair_entries(self.schema, &self.config, &self.state);
        Box::new(pairs.filter_map(|(config, state)| overlay_either(config, state)))
    }
}
