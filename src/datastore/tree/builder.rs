//! How code writes state: by the names in the YANG modules.

use std::sync::Arc;

use super::{Draft, Item, List, Member, Node, Origin, Source};
use crate::schema::{SchemaNode, Value};

/// Fills one container or list entry. Members may come in any order.
///
/// Names are fixed in the code and never come from input, so an unknown one panics.
pub struct Builder {
    schema: &'static SchemaNode,
    draft: Draft,
    /// The origin that leaves get from here on. It matters only on configuration nodes.
    pub origin: Origin,
}

impl Builder {
    pub fn build(schema: &'static SchemaNode, fill: impl FnOnce(&mut Self)) -> Node {
        Self::build_as(schema, Origin::Learned, fill)
    }

    fn build_as(schema: &'static SchemaNode, origin: Origin, fill: impl FnOnce(&mut Self)) -> Node {
        let mut builder = Self { schema, draft: Draft::default(), origin };
        fill(&mut builder);
        builder.draft.finish()
    }

    pub fn child(&self, name: &str) -> &'static SchemaNode {
        let child =
            if name.contains(':') { self.schema.find(name) } else { self.schema.child(name) };
        child.unwrap_or_else(|| panic!("{} has no child {name}", self.schema.name))
    }

    pub fn leaf(&mut self, name: &str, value: impl Into<Value>) -> &mut Self {
        self.set(self.child(name), Some(Item::Leaf(value.into(), self.origin)))
    }

    pub fn optional(&mut self, name: &str, value: Option<impl Into<Value>>) -> &mut Self {
        match value {
            Some(value) => self.leaf(name, value),
            None => self,
        }
    }

    pub fn leaf_list<V: Into<Value>>(
        &mut self,
        name: &str,
        values: impl IntoIterator<Item = V>,
    ) -> &mut Self {
        let (schema, origin) = (self.child(name), self.origin);
        let entry =
            |value: V| Node([Member { schema, item: Item::Leaf(value.into(), origin) }].into());
        self.set(schema, sorted(schema, values.into_iter().map(entry).collect()))
    }

    pub fn container(&mut self, name: &str, fill: impl FnOnce(&mut Self)) -> &mut Self {
        let schema = self.child(name);
        self.set(schema, Item::container(schema, Self::build_as(schema, self.origin, fill)))
    }

    /// A container that is written even if it stays empty (RFC 7950 section 7.5.7).
    pub fn always(&mut self, name: &str, fill: impl FnOnce(&mut Self)) -> &mut Self {
        let schema = self.child(name);
        self.set(schema, Some(Item::Container(Self::build_as(schema, self.origin, fill))))
    }

    /// A container that is filled only if a reader reaches it.
    pub fn deferred(
        &mut self,
        name: &str,
        fill: impl Fn(&mut Self) + Send + Sync + 'static,
    ) -> &mut Self {
        let (schema, origin) = (self.child(name), self.origin);
        let build = move || Self::build_as(schema, origin, &fill).non_empty();
        self.set(schema, Some(Item::Deferred(Arc::new(build))))
    }

    /// A short list, with an entry for each item.
    pub fn list<T>(
        &mut self,
        name: &str,
        items: impl IntoIterator<Item = T>,
        mut fill: impl FnMut(&mut Self, T),
    ) -> &mut Self {
        let (schema, origin) = (self.child(name), self.origin);
        let entry = |item| Self::build_as(schema, origin, |builder| fill(builder, item));
        self.set(schema, sorted(schema, items.into_iter().map(entry).collect()))
    }

    /// A long list over some `data`, whose entries are filled as they are read: the one that `get`
    /// finds by its keys, or those of `all`. Where the list also holds configuration, `all` must
    /// follow the order of the keys.
    pub fn lazy_list<D: Send + Sync + 'static, T: 'static>(
        &mut self,
        name: &str,
        data: D,
        all: fn(&D) -> Box<dyn Iterator<Item = T> + '_>,
        get: fn(&D, &[Value]) -> Option<T>,
        fill: fn(&mut Self, &D, T),
    ) -> &mut Self {
        self.rendered(name, data, all, Index::WholeKey(get), fill)
    }

    /// Like [`Self::lazy_list`], for a list in which some of the keys are enough to find entries.
    /// `find` gives those that may have the known values, or `None` if too few are known.
    pub fn indexed_list<D: Send + Sync + 'static, T: 'static>(
        &mut self,
        name: &str,
        data: D,
        all: fn(&D) -> Box<dyn Iterator<Item = T> + '_>,
        find: Find<D, T>,
        fill: fn(&mut Self, &D, T),
    ) -> &mut Self {
        self.rendered(name, data, all, Index::SomeKeys(find), fill)
    }

    fn rendered<D: Send + Sync + 'static, T: 'static>(
        &mut self,
        name: &str,
        data: D,
        all: fn(&D) -> Box<dyn Iterator<Item = T> + '_>,
        index: Index<D, T>,
        fill: fn(&mut Self, &D, T),
    ) -> &mut Self {
        let (schema, origin) = (self.child(name), self.origin);
        let source = Rendered { schema, origin, data, all, index, fill };
        self.set(schema, Some(Item::List(List::Lazy(Arc::new(source)))))
    }

    /// Adds the members of a node that was built before.
    pub fn include(&mut self, node: &Node) -> &mut Self {
        node.members().iter().fold(self, |this, m| this.set(m.schema, Some(m.item.clone())))
    }

    fn set(&mut self, schema: &'static SchemaNode, item: Option<Item>) -> &mut Self {
        self.draft.set(schema, item);
        self
    }
}

fn sorted(schema: &SchemaNode, mut entries: Vec<Node>) -> Option<Item> {
    if !schema.is_user_ordered() {
        entries.sort_by(|a, b| a.keys(schema).cmp(b.keys(schema)));
    }
    List::of(entries).into_item()
}

struct Rendered<D, T> {
    schema: &'static SchemaNode,
    origin: Origin,
    data: D,
    all: fn(&D) -> Box<dyn Iterator<Item = T> + '_>,
    index: Index<D, T>,
    fill: fn(&mut Builder, &D, T),
}

enum Index<D, T> {
    WholeKey(fn(&D, &[Value]) -> Option<T>),
    SomeKeys(Find<D, T>),
}

type Find<D, T> = fn(&D, &[Option<&Value>]) -> Option<Vec<T>>;

impl<D, T> Rendered<D, T> {
    fn entry(&self, item: T) -> Node {
        Builder::build_as(self.schema, self.origin, |entry| (self.fill)(entry, &self.data, item))
    }
}

impl<D: Send + Sync, T> Source for Rendered<D, T> {
    fn get(&self, key: &[Value]) -> Option<Node> {
        match self.index {
            Index::WholeKey(get) => get(&self.data, key).map(|item| self.entry(item)),
            Index::SomeKeys(_) => {
                let candidates = self.candidates(&Vec::from_iter(key.iter().map(Some)))?;
                candidates.into_iter().find(|entry| entry.keys(self.schema).eq(key))
            }
        }
    }

    fn candidates(&self, known: &[Option<&Value>]) -> Option<Vec<Node>> {
        let Index::SomeKeys(find) = self.index else { return None };
        Some(find(&self.data, known)?.into_iter().map(|item| self.entry(item)).collect())
    }

    fn iter(&self) -> Box<dyn Iterator<Item = Node> + '_> {
        Box::new((self.all)(&self.data).map(|item| self.entry(item)))
    }
}
