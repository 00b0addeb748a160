//! The entries of a list: an array while they are few, a persistent map when they are many.

use std::sync::Arc;

use imbl::OrdMap;
use smallvec::SmallVec;

use super::{Item, Node};
use crate::schema::{SchemaNode, Value};

/// A map's nodes are large, and most lists (a tunnel's paths, a path's hops) are very short.
const FEW: usize = 64;

pub type Key = SmallVec<[Value; 1]>;

/// In the order of their keys, unless the user orders them.
#[derive(Clone)]
pub enum List {
    Few(Arc<[Node]>),
    Many(Arc<OrdMap<Key, Node>>),
    /// Only in views, which are never edited.
    Lazy(Arc<dyn Source>),
}

/// Entries that are built as they are read.
pub trait Source: Send + Sync {
    fn get(&self, key: &[Value]) -> Option<Node>;
    fn iter(&self) -> Box<dyn Iterator<Item = Node> + '_>;

    /// The few entries that may have these values of some keys. `None` if that takes a search.
    fn candidates(&self, _known: &[Option<&Value>]) -> Option<Vec<Node>> {
        None
    }
}

pub enum Entries<'a> {
    Few(std::slice::Iter<'a, Node>),
    Other(Box<dyn Iterator<Item = Node> + 'a>),
}

impl List {
    /// A list of entries that are in order already.
    pub fn of(entries: impl IntoIterator<Item = Node>) -> Self {
        Self::Few(entries.into_iter().collect())
    }

    pub fn iter(&self) -> Entries<'_> {
        match self {
            Self::Few(entries) => Entries::Few(entries.iter()),
            Self::Many(map) => Entries::Other(Box::new(map.values().cloned())),
            Self::Lazy(source) => Entries::Other(source.iter()),
        }
    }

    /// Quicker than [`Self::iter`], which has to take a share in each entry.
    pub fn try_for_each<E>(&self, mut visit: impl FnMut(&Node) -> Result<(), E>) -> Result<(), E> {
        match self {
            Self::Few(entries) => entries.iter().try_for_each(visit),
            Self::Many(map) => map.values().try_for_each(visit),
            Self::Lazy(source) => source.iter().try_for_each(|entry| visit(&entry)),
        }
    }

    pub fn get(&self, schema: &SchemaNode, key: &[Value]) -> Option<Node> {
        match self {
            Self::Few(entries) => Some(entries[search(entries, schema, key).ok()?].clone()),
            Self::Many(map) => map.get(key).cloned(),
            Self::Lazy(source) => source.get(key),
        }
    }

    /// Adds an entry, or replaces the one with its key where it stands.
    pub fn put(&mut self, schema: &SchemaNode, entry: Node) {
        let key = entry.key(schema);
        match self {
            Self::Few(entries) if entries.len() < FEW || schema.is_user_ordered() => {
                match search(entries, schema, &key) {
                    Ok(at) => Arc::make_mut(entries)[at] = entry,
                    Err(at) => {
                        let (before, after) = entries.split_at(at);
                        *self = Self::of(before.iter().chain([&entry]).chain(after).cloned());
                    }
                }
            }
            Self::Many(map) => drop(Arc::make_mut(map).insert(key, entry)),
            Self::Few(_) | Self::Lazy(_) => {
                let entries = self.iter().chain([entry]);
                *self = Self::Many(Arc::new(entries.map(|e| (e.key(schema), e)).collect()));
            }
        }
    }

    pub fn remove(&mut self, schema: &SchemaNode, key: &[Value]) {
        match self {
            Self::Many(map) => drop(Arc::make_mut(map).remove(key)),
            _ => *self = Self::of(self.iter().filter(|entry| entry.keys(schema).ne(key))),
        }
    }

    /// The item for this list, unless it is known to be empty.
    pub fn into_item(self) -> Option<Item> {
        let is_empty = match &self {
            Self::Few(entries) => entries.is_empty(),
            Self::Many(map) => map.is_empty(),
            Self::Lazy(_) => false,
        };
        (!is_empty).then_some(Item::List(self))
    }

    pub(super) fn map<F>(&self, change: F) -> Self
    where
        F: Fn(Node) -> Option<Node> + Send + Sync + 'static,
    {
        match self {
            Self::Few(_) => Self::of(self.iter().filter_map(change)),
            Self::Many(map) => Self::Lazy(Arc::new(Mapped { source: map.clone(), change })),
            Self::Lazy(source) => Self::Lazy(Arc::new(Mapped { source: source.clone(), change })),
        }
    }
}

/// Where the entry is, or where it belongs.
fn search(entries: &[Node], schema: &SchemaNode, key: &[Value]) -> Result<usize, usize> {
    if schema.is_user_ordered() {
        entries.iter().position(|entry| entry.keys(schema).eq(key)).ok_or(entries.len())
    } else {
        entries.binary_search_by(|entry| entry.keys(schema).cmp(key))
    }
}

impl Default for List {
    fn default() -> Self {
        Self::Few(Arc::default())
    }
}

impl PartialEq for List {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Few(a), Self::Few(b)) => Arc::ptr_eq(a, b) || a == b,
            (Self::Many(a), Self::Many(b)) => a.ptr_eq(b) || a.diff(b).next().is_none(),
            _ => self.iter().eq(other.iter()),
        }
    }
}

impl Entries<'_> {
    pub fn none() -> Self {
        Self::Few([].iter())
    }
}

impl Iterator for Entries<'_> {
    type Item = Node;

    fn next(&mut self) -> Option<Node> {
        match self {
            Self::Few(entries) => entries.next().cloned(),
            Self::Other(entries) => entries.next(),
        }
    }
}

impl Source for OrdMap<Key, Node> {
    fn get(&self, key: &[Value]) -> Option<Node> {
        OrdMap::get(self, key).cloned()
    }

    fn iter(&self) -> Box<dyn Iterator<Item = Node> + '_> {
        Box::new(self.values().cloned())
    }
}

struct Mapped<F> {
    source: Arc<dyn Source>,
    change: F,
}

impl<F: Fn(Node) -> Option<Node> + Send + Sync> Source for Mapped<F> {
    fn get(&self, key: &[Value]) -> Option<Node> {
        (self.change)(self.source.get(key)?)
    }

    fn iter(&self) -> Box<dyn Iterator<Item = Node> + '_> {
        Box::new(self.source.iter().filter_map(&self.change))
    }

    fn candidates(&self, known: &[Option<&Value>]) -> Option<Vec<Node>> {
        Some(self.source.candidates(known)?.into_iter().filter_map(&self.change).collect())
    }
}
