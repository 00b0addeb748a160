//! A node of the data tree as XPath sees it: with a parent and a place in document order.

use std::cmp::Ordering;
use std::iter;
use std::rc::Rc;

use super::syntax::Test;
use crate::datastore::tree::{Item, Key, List, Member, Node, Path, Step};
use crate::schema::{Kind, SchemaNode, Value};

pub struct Place {
    pub parent: Option<Rc<Place>>,
    pub schema: &'static SchemaNode,
    pub content: Content,
    depth: u16,
    /// Orders the entries of a user-ordered or keyless list; other entries go by their keys.
    ordinal: u32,
}

pub enum Content {
    Inner(Node),
    Leaf(Value),
    /// The text node inside a leaf.
    Text(Value),
}

impl Place {
    pub fn root(schema: &'static SchemaNode, tree: &Node) -> Rc<Self> {
        Rc::new(Self {
            parent: None,
            schema,
            content: Content::Inner(tree.clone()),
            depth: 0,
            ordinal: 0,
        })
    }

    /// The children whose schema is wanted. `key` may say which one entry of a list is.
    pub fn children<'a>(
        self: &'a Rc<Self>,
        wanted: impl Fn(&SchemaNode) -> bool + 'a,
        key: impl Fn(&SchemaNode) -> Option<Key> + 'a,
    ) -> impl Iterator<Item = Rc<Place>> + 'a {
        let members = if let Content::Inner(node) = &self.content { node.members() } else { &[] };
        members.iter().filter(move |member| wanted(member.schema)).flat_map(move |member| {
            let Member { schema, item } = member;
            let (one, entries) = match item {
                Item::Leaf(value, _) => (Some(Content::Leaf(value.clone())), None),
                Item::List(list @ List::Few(_)) => (None, Some(list.iter())),
                Item::List(list) => match key(schema) {
                    Some(key) => (list.get(schema, &key).map(Content::Inner), None),
                    None => (None, Some(list.iter())),
                },
                _ => (item.node().map(Content::Inner), None),
            };
            let entries = entries.into_iter().flatten().filter_map(|entry| match schema.kind {
                Kind::LeafList => entry.keys(schema).next().cloned().map(Content::Leaf),
                _ => Some(Content::Inner(entry)),
            });
            let contents = one.into_iter().chain(entries).zip(0..);
            contents.map(|(content, ordinal)| self.child(schema, content, ordinal))
        })
    }

    pub fn text(self: &Rc<Self>) -> Option<Rc<Place>> {
        match &self.content {
            Content::Leaf(value) if *value != Value::Empty && value.as_str() != Some("") => {
                Some(self.child(self.schema, Content::Text(value.clone()), 0))
            }
            _ => None,
        }
    }

    pub fn value(&self) -> Option<&Value> {
        match &self.content {
            Content::Leaf(value) | Content::Text(value) => Some(value),
            Content::Inner(_) => None,
        }
    }

    pub fn is_element(&self) -> bool {
        self.parent.is_some() && !matches!(self.content, Content::Text(_))
    }

    pub fn passes(&self, test: &Test) -> bool {
        match test {
            Test::Element { .. } => self.is_element() && test.admits(self.schema),
            Test::Text => matches!(self.content, Content::Text(_)),
            Test::Node => true,
            Test::Never => false,
        }
    }

    /// This place and then its ancestors.
    pub fn lineage(self: &Rc<Self>) -> impl Iterator<Item = &Rc<Place>> {
        iter::successors(Some(self), |place| place.parent.as_ref())
    }

    pub fn path(self: &Rc<Self>) -> Path {
        let elements = self.lineage().filter(|place| place.is_element());
        let step =
            |place: &Rc<Self>| Step { schema: place.schema, key: place.keys().cloned().collect() };
        let mut steps: Vec<_> = elements.map(step).collect();
        steps.reverse();
        Path(steps)
    }

    /// Document order. Two visits to one node are equal.
    pub fn order(&self, other: &Self) -> Ordering {
        match (&self.parent, &other.parent) {
            _ if std::ptr::eq(self, other) => Ordering::Equal,
            (Some(up), _) if self.depth > other.depth => up.order(other).then(Ordering::Greater),
            (_, Some(up)) if self.depth < other.depth => self.order(up).then(Ordering::Less),
            (Some(ours), Some(theirs)) => (ours.order(theirs))
                .then(self.schema.position.cmp(&other.schema.position))
                .then_with(|| {
                    match self.schema.is_user_ordered() || self.schema.keys().is_empty() {
                        true => self.ordinal.cmp(&other.ordinal),
                        false => self.keys().cmp(other.keys()),
                    }
                }),
            _ => Ordering::Equal,
        }
    }

    fn keys(&self) -> impl Iterator<Item = &Value> {
        let (entry, value) = match &self.content {
            Content::Inner(node) => (Some(node.keys(self.schema)), None),
            Content::Leaf(value) if self.schema.kind == Kind::LeafList => (None, Some(value)),
            _ => (None, None),
        };
        entry.into_iter().flatten().chain(value)
    }

    fn child(
        self: &Rc<Self>,
        schema: &'static SchemaNode,
        content: Content,
        ordinal: u32,
    ) -> Rc<Self> {
        Rc::new(Self {
            parent: Some(self.clone()),
            schema,
            content,
            depth: self.depth + 1,
            ordinal,
        })
    }
}

impl Test {
    /// Whether an element of this schema node would pass.
    pub fn admits(&self, schema: &SchemaNode) -> bool {
        match self {
            Self::Element { module, name } => {
                name.as_ref().is_none_or(|name| name == schema.name)
                    && module.is_none_or(|module| module == schema.module.name)
            }
            Self::Node => true,
            Self::Text | Self::Never => false,
        }
    }
}
