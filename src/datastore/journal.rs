//! What the store holds: each commit as the changes that it made.
//!
//! A checkpoint is the changes that make the tree from nothing. Nodes are stored by name, so a
//! store outlives any growth of the modules. The types here are the format, in postcard's stable
//! encoding: variants may be appended, and nothing else may change.

use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::Path as FilePath;
use std::thread::{self, JoinHandle};

use compact_str::CompactString;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::diff::{Change, diff};
use super::tree::{Draft, Item, List, Node, Path, Step};
use crate::schema::{Kind, Schema, SchemaNode, Value};
use crate::store::{self, Store};

/// Enough changes in a record that its table of names costs nothing.
const CHANGES_PER_RECORD: usize = 512;

#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// Pairs of a module and a node name, which the changes refer to by index.
    names: Vec<(CompactString, CompactString)>,
    changes: Vec<StoredChange>,
}

#[derive(Serialize, Deserialize)]
struct StoredChange {
    path: Vec<(usize, Vec<StoredValue>)>,
    item: Option<StoredItem>,
}

type StoredNode = Vec<(usize, StoredItem)>;

#[derive(Serialize, Deserialize)]
enum StoredItem {
    Leaf(StoredValue),
    Container(StoredNode),
    List(Vec<StoredNode>),
}

#[derive(Serialize, Deserialize)]
enum StoredValue {
    Empty,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Address(IpAddr),
    Text(CompactString),
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error(
        "the store holds {0}, which this version of tinct does not know: a newer version wrote \
         it. Run that version, or use it to `tinct export`"
    )]
    Unknown(String),
}

pub struct Journal {
    store: Store,
    /// The tree that the store holds.
    stored: Node,
    compaction: Option<JoinHandle<()>>,
}

impl Journal {
    pub fn open(schema: &'static Schema, dir: &FilePath) -> Result<Self, OpenError> {
        let (store, mut stored) = (Store::open(dir)?, Node::default());
        store.replay(|record| replay(&schema.data, &mut stored, record))?;
        Ok(Self { store, stored, compaction: None })
    }

    /// The configuration in a store that no agent is using.
    pub fn read(schema: &'static Schema, dir: &FilePath) -> Result<Node, OpenError> {
        let mut tree = Node::default();
        Store::read(dir)?.replay(|record| replay(&schema.data, &mut tree, record))?;
        Ok(tree)
    }

    pub fn stored(&self) -> &Node {
        &self.stored
    }

    /// Returns once the disk holds `tree`.
    pub fn store(&mut self, tree: &Node) -> Result<(), store::Error> {
        let mut records = Vec::new();
        encode(&self.stored, tree, |record| {
            records.push(record);
            Ok(())
        })?;
        if !records.is_empty() {
            self.store.commit(&records)?;
        }
        self.stored = tree.clone();
        if self.store.wants_checkpoint() {
            self.compact();
        }
        Ok(())
    }

    fn compact(&mut self) {
        let (mut checkpoint, tree) = (self.store.begin_checkpoint(), self.stored.clone());
        let compact = move || {
            let written = encode(&Node::default(), &tree, |record| checkpoint.push(&record));
            if let Err(error) = written.and_then(|()| checkpoint.finish()) {
                tracing::warn!(%error, "cannot compact the store; it is intact");
            }
        };
        self.compaction = thread::Builder::new().name("compaction".into()).spawn(compact).ok();
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        // The checkpoint holds the store's lock.
        self.compaction.take().map(JoinHandle::join);
    }
}

fn encode(
    old: &Node,
    new: &Node,
    mut emit: impl FnMut(Vec<u8>) -> Result<(), store::Error>,
) -> Result<(), store::Error> {
    let mut encoder = Encoder::default();
    let mut flush = |encoder: Encoder| match encoder.record.changes.is_empty() {
        true => Ok(()),
        false => emit(postcard::to_stdvec(&encoder.record).expect("plain data can be encoded")),
    };
    let outcome = diff(old, new, |change| {
        encoder.add(&change);
        if encoder.record.changes.len() == CHANGES_PER_RECORD
            && let Err(error) = flush(std::mem::take(&mut encoder))
        {
            return ControlFlow::Break(error);
        }
        ControlFlow::Continue(())
    });
    outcome.break_value().map_or_else(|| flush(encoder), Err)
}

#[derive(Default)]
struct Encoder {
    record: Record,
    names: FxHashMap<&'static SchemaNode, usize>,
}

impl Encoder {
    fn add(&mut self, change: &Change<'_>) {
        let step =
            |Step { schema, key }: &Step| (self.name(schema), key.iter().map(Into::into).collect());
        let path = change.path.0.iter().map(step).collect();
        let item = change.new.map(|item| self.item(item));
        self.record.changes.push(StoredChange { path, item });
    }

    fn item(&mut self, item: &Item) -> StoredItem {
        match item {
            Item::Leaf(value, _) => StoredItem::Leaf(value.into()),
            Item::List(list) => {
                StoredItem::List(list.iter().map(|entry| self.node(&entry)).collect())
            }
            _ => StoredItem::Container(self.node(&item.node().unwrap_or_default())),
        }
    }

    fn node(&mut self, node: &Node) -> StoredNode {
        node.members().iter().map(|m| (self.name(m.schema), self.item(&m.item))).collect()
    }

    fn name(&mut self, schema: &'static SchemaNode) -> usize {
        *self.names.entry(schema).or_insert_with(|| {
            self.record.names.push((schema.module.name.into(), schema.name.into()));
            self.record.names.len() - 1
        })
    }
}

fn replay(root: &'static SchemaNode, tree: &mut Node, record: &[u8]) -> Result<(), OpenError> {
    let unknown = |_| OpenError::Unknown("a kind of record".into());
    let Record { names, changes } = postcard::from_bytes(record).map_err(unknown)?;
    let decoder = Decoder { names };
    for StoredChange { path: stored, item } in changes {
        let (mut path, mut schema) = (Path::default(), root);
        for (name, key) in stored {
            schema = decoder.child(schema, name)?;
            path.0.push(Step { schema, key: key.into_iter().map(Into::into).collect() });
        }
        let item = item.map(|item| decoder.item(schema, item)).transpose()?;
        *tree = std::mem::take(tree).with(&path.0, item);
    }
    Ok(())
}

struct Decoder {
    names: Vec<(CompactString, CompactString)>,
}

impl Decoder {
    fn item(&self, schema: &'static SchemaNode, item: StoredItem) -> Result<Item, OpenError> {
        Ok(match item {
            StoredItem::Leaf(value) => Item::leaf(value.into()),
            StoredItem::Container(node) => Item::Container(self.node(schema, node)?),
            StoredItem::List(entries) => {
                let mut list = List::default();
                for entry in entries {
                    list.put(schema, self.node(schema, entry)?);
                }
                Item::List(list)
            }
        })
    }

    fn node(&self, parent: &'static SchemaNode, node: StoredNode) -> Result<Node, OpenError> {
        let mut draft = Draft::default();
        for (name, item) in node {
            let schema =
                if parent.kind == Kind::LeafList { parent } else { self.child(parent, name)? };
            draft.set(schema, Some(self.item(schema, item)?));
        }
        Ok(draft.finish())
    }

    fn child(
        &self,
        parent: &'static SchemaNode,
        name: usize,
    ) -> Result<&'static SchemaNode, OpenError> {
        let (module, name) = self.names.get(name).map_or(("", ""), |(m, n)| (m, n));
        let child = parent.children.iter().find(|c| c.name == name && c.module.name == module);
        child.ok_or_else(|| OpenError::Unknown(format!("the node {module}:{name}")))
    }
}

impl From<&Value> for StoredValue {
    fn from(value: &Value) -> Self {
        match value {
            Value::Empty => Self::Empty,
            Value::Bool(value) => Self::Bool(*value),
            Value::Unsigned(number) => Self::Unsigned(*number),
            Value::Signed(number) => Self::Signed(*number),
            Value::Address(address) => Self::Address(*address),
            Value::Text(text) => Self::Text(text.clone()),
        }
    }
}

impl From<StoredValue> for Value {
    fn from(value: StoredValue) -> Self {
        match value {
            StoredValue::Empty => Self::Empty,
            StoredValue::Bool(value) => Self::Bool(value),
            StoredValue::Unsigned(number) => Self::Unsigned(number),
            StoredValue::Signed(number) => Self::Signed(number),
            StoredValue::Address(address) => Self::Address(address),
            StoredValue::Text(text) => Self::Text(text),
        }
    }
}
