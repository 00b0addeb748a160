//! The data tree: immutable, with shared structure, so a snapshot is a pointer.
//!
//! Configuration is held in full. State, and every view of a large list, is a recipe that runs
//! only when a reader reaches it.

mod builder;
mod list;
mod path;

use std::sync::Arc;

pub use builder::Builder;
pub use list::{Entries, Key, List, Source};
pub use path::{Path, Step};

use crate::schema::{SchemaNode, Value};

/// A container or a list entry. Its members are in schema order, so keys come first.
///
/// A leaf-list is a list whose entries hold just their value, under the leaf-list's own schema.
#[derive(Clone, Debug, Default)]
pub struct Node(Arc<[Member]>);

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub schema: &'static SchemaNode,
    pub item: Item,
}

#[derive(Clone)]
pub enum Item {
    Leaf(Value, Origin),
    /// Never empty for a container without presence, except in a reply: where `max-depth` cut it,
    /// or from [`Builder::always`].
    Container(Node),
    /// A container that is built when it is read, and may turn out not to exist.
    Deferred(Arc<dyn Fn() -> Option<Node> + Send + Sync>),
    List(List),
}

/// Where the value of a configuration leaf came from (RFC 8342 section 5.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Intended,
    Default,
    Learned,
}

/// A node that is being changed.
#[derive(Default)]
pub struct Draft(Vec<Member>);

impl Node {
    pub fn members(&self) -> &[Member] {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn ptr_eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn item(&self, schema: &SchemaNode) -> Option<&Item> {
        self.0.iter().find(|member| member.schema == schema).map(|member| &member.item)
    }

    /// The values of the keys of this entry of `list`.
    pub fn keys<'a>(&'a self, list: &SchemaNode) -> impl Iterator<Item = &'a Value> + use<'a> {
        self.0.iter().take(list.keys().len()).filter_map(|member| member.item.value())
    }

    pub fn key(&self, list: &SchemaNode) -> Key {
        self.keys(list).cloned().collect()
    }

    /// The leaf of this name, if it is set.
    pub fn leaf(&self, name: &str) -> Option<&Value> {
        self.named(name)?.value()
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.leaf(name)?.as_str()
    }

    pub fn container(&self, name: &str) -> Option<Node> {
        self.named(name)?.node()
    }

    /// The entries of the list of this name.
    pub fn entries(&self, name: &str) -> Entries<'_> {
        match self.named(name) {
            Some(Item::List(list)) => list.iter(),
            _ => Entries::none(),
        }
    }

    /// The values of the leaf-list of this name.
    pub fn values(&self, name: &str) -> impl Iterator<Item = Value> {
        self.entries(name).filter_map(|entry| entry.0.first()?.item.value().cloned())
    }

    /// A node with what `change` makes of each member.
    pub fn filter_map(&self, mut change: impl FnMut(&Member) -> Option<Item>) -> Node {
        let changed =
            |member: &Member| Some(Member { schema: member.schema, item: change(member)? });
        Node(self.0.iter().filter_map(changed).collect())
    }

    pub fn non_empty(self) -> Option<Self> {
        (!self.is_empty()).then_some(self)
    }

    fn named(&self, name: &str) -> Option<&Item> {
        self.0.iter().find(|member| member.schema.name == name).map(|member| &member.item)
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.ptr_eq(other) || self.0 == other.0
    }
}

impl Item {
    pub fn leaf(value: Value) -> Self {
        Self::Leaf(value, Origin::Intended)
    }

    /// The item for a container's content, unless that leaves nothing worth keeping.
    pub fn container(schema: &SchemaNode, node: Node) -> Option<Self> {
        (!node.is_empty() || !schema.is_structural()).then_some(Self::Container(node))
    }

    pub fn value(&self) -> Option<&Value> {
        match self {
            Self::Leaf(value, _) => Some(value),
            _ => None,
        }
    }

    /// A container's content, built now if it was deferred.
    pub fn node(&self) -> Option<Node> {
        match self {
            Self::Container(node) => Some(node.clone()),
            Self::Deferred(build) => build(),
            Self::Leaf(..) | Self::List(_) => None,
        }
    }

    pub fn list(&self) -> Option<&List> {
        match self {
            Self::List(list) => Some(list),
            _ => None,
        }
    }

    /// A view of this container, or of each entry of this list. What was not built yet, and any
    /// long list, is changed only as it is read. A leaf is kept.
    pub fn map<F>(&self, change: F) -> Option<Self>
    where
        F: Fn(Node) -> Option<Node> + Send + Sync + 'static,
    {
        match self {
            Self::Leaf(..) => Some(self.clone()),
            Self::Container(node) => change(node.clone()).map(Self::Container),
            Self::Deferred(build) => {
                let build = build.clone();
                Some(Self::Deferred(Arc::new(move || change(build()?))))
            }
            Self::List(list) => list.map(change).into_item(),
        }
    }

    /// Whether there is really anything here, which a view knows only by looking.
    pub fn exists(&self, schema: &SchemaNode) -> bool {
        match self {
            Self::Leaf(..) => true,
            Self::List(list) => list.iter().next().is_some(),
            _ => self.node().is_some_and(|node| {
                !schema.is_structural()
                    || node.is_empty()
                    || node.0.iter().any(|member| member.item.exists(member.schema))
            }),
        }
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Leaf(a, _), Self::Leaf(b, _)) => a == b,
            (Self::List(a), Self::List(b)) => a == b,
            (Self::Leaf(..) | Self::List(_), _) | (_, Self::Leaf(..) | Self::List(_)) => false,
            _ => self.node() == other.node(),
        }
    }
}

impl std::fmt::Debug for Item {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Leaf(value, _) => value.fmt(f),
            Self::List(list) => f.debug_list().entries(list.iter()).finish(),
            _ => self.node().fmt(f),
        }
    }
}

impl Draft {
    /// An entry of `list` that holds only its keys.
    pub fn entry(list: &'static SchemaNode, key: &[Value]) -> Self {
        let leaf =
            |(schema, value): (_, &Value)| Member { schema, item: Item::leaf(value.clone()) };
        Self(list.keys().iter().zip(key).map(leaf).collect())
    }

    pub fn take(&mut self, schema: &SchemaNode) -> Option<Item> {
        let at = self.0.iter().position(|member| member.schema == schema)?;
        Some(self.0.remove(at).item)
    }

    /// Sets a member, or with `None` removes it.
    pub fn set(&mut self, schema: &'static SchemaNode, item: Option<Item>) {
        self.take(schema);
        if let Some(item) = item {
            let at = self.0.partition_point(|member| member.schema.position < schema.position);
            self.0.insert(at, Member { schema, item });
        }
    }

    pub fn retain(&mut self, keep: impl FnMut(&Member) -> bool) {
        self.0.retain(keep);
    }

    pub fn finish(self) -> Node {
        Node(self.0.into())
    }
}

/// Taking the node by value lets go of it, so a list that nobody else holds changes in place.
impl From<Node> for Draft {
    fn from(node: Node) -> Self {
        Self(node.0.to_vec())
    }
}
