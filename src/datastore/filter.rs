//! Selects parts of a tree: subtree filters (RFC 6241 section 6), and the result of an XPath.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::error::{Error, Result, Tag};
use super::tree::{Draft, Item, Key, List, Node, Source, Step};
use super::view::{truncated, truncated_members};
use crate::schema::{Kind, Schema, SchemaNode, Value};
use crate::xml::{self, Element};

/// The most elements that are tried on every entry of a list, because they name no key.
const MAX_SEARCHED: usize = 4096;

/// What to take from one container or list entry.
#[derive(Clone, Default)]
pub struct Filter {
    /// The content match nodes. Unless all hold, the filter selects nothing.
    matches: Vec<(&'static SchemaNode, Value)>,
    /// It selects the node with all that is below it.
    whole: bool,
    branches: Vec<(&'static SchemaNode, Arc<Branch>)>,
}

/// The filters for one child. It gets what any of them selects.
#[derive(Clone, Default)]
struct Branch {
    whole: bool,
    any: Vec<Arc<Filter>>,
    /// Filters for one entry each, which is looked up and not searched for.
    keyed: BTreeMap<Key, Vec<Arc<Filter>>>,
}

/// How many levels to keep of each selected node; `None` keeps all.
pub type Depth = Option<u16>;

impl Filter {
    pub fn everything(root: &'static SchemaNode) -> Self {
        let mut filter = Self::default();
        root.children.iter().for_each(|child| filter.branch(child).whole = true);
        filter
    }

    /// Reads the children of a `<filter>` element. Each takes up to about 300 bytes.
    pub fn subtree(
        schema: &Schema,
        root: &'static SchemaNode,
        filter: Element<'_>,
        max_elements: usize,
    ) -> Result<Self> {
        let inherited = filter.namespace();
        let mut reader = Reader { schema, inherited, elements: 0, max_elements, searched: 0 };
        let filter = reader.sibling_set(root, filter).unwrap_or_default();
        let limit = match reader.is_over() {
            false => return Ok(filter),
            true if reader.elements > max_elements => format!("{max_elements} elements"),
            true => format!("{MAX_SEARCHED} elements in list entries that name no key"),
        };
        Err(Error::protocol(Tag::TooBig, format!("The filter is over the limit of {limit}."))
            .into())
    }

    /// Also selects the node at a path.
    pub(super) fn add(&mut self, path: &[Step]) {
        let Some((Step { schema, key }, rest)) = path.split_first() else {
            self.whole = true;
            return;
        };
        let branch = self.branch(schema);
        if branch.whole || (key.is_empty() && (rest.is_empty() || schema.has_entries())) {
            branch.whole = true;
            return;
        }
        let filters = if key.is_empty() {
            &mut branch.any
        } else {
            branch.keyed.entry(key.clone()).or_default()
        };
        if filters.is_empty() {
            *filters = vec![Arc::default()];
        }
        if !filters[0].whole {
            Arc::make_mut(&mut filters[0]).add(rest);
        }
    }

    pub fn apply(self: &Arc<Self>, root: &'static SchemaNode, tree: &Node, depth: Depth) -> Node {
        // The root is no level.
        let depth = depth.map(|depth| depth.saturating_add(self.whole.into()));
        select(root, tree.clone(), std::iter::once(self), depth).unwrap_or_default()
    }

    fn branch(&mut self, child: &'static SchemaNode) -> &mut Branch {
        let at =
            self.branches.iter().position(|(schema, _)| *schema == child).unwrap_or_else(|| {
                self.branches.push((child, Arc::default()));
                self.branches.len() - 1
            });
        Arc::make_mut(&mut self.branches[at].1)
    }

    fn holds_for(&self, node: &Node) -> bool {
        self.matches.iter().all(|(schema, value)| match node.item(schema) {
            Some(Item::List(list)) => list.get(schema, std::slice::from_ref(value)).is_some(),
            item => item.and_then(Item::value) == Some(value),
        })
    }

    /// The key of the one entry of `list` that this can select.
    fn key(&self, list: &SchemaNode) -> Option<Key> {
        let key: Option<Key> =
            list.keys().iter().map(|leaf| self.value_of(leaf).cloned()).collect();
        key.filter(|key| !key.is_empty())
    }

    fn value_of(&self, leaf: &SchemaNode) -> Option<&Value> {
        self.matches.iter().find(|(schema, _)| *schema == leaf).map(|(_, value)| value)
    }
}

struct Reader<'a> {
    schema: &'a Schema,
    /// The namespace of the `<filter>` itself.
    inherited: &'a str,
    elements: usize,
    max_elements: usize,
    searched: usize,
}

impl Reader<'_> {
    fn is_over(&self) -> bool {
        self.elements > self.max_elements || self.searched > MAX_SEARCHED
    }

    /// `None` if a content match can never hold.
    fn sibling_set(&mut self, parent: &'static SchemaNode, set: Element<'_>) -> Option<Filter> {
        let mut filter = Filter { whole: set.has_children(), ..Filter::default() };
        for element in set.children() {
            self.elements += 1;
            // Our data has no attributes to match (section 6.2.2).
            let plain = element.attributes().next().is_none();
            // No namespace matches any (section 6.2.1); so does one that a client let it inherit.
            let anywhere = ["", xml::NETCONF, self.inherited].contains(&element.namespace());
            let mut named = parent.children.iter().filter(|child| {
                plain
                    && child.name == element.name()
                    && (anywhere || child.module.namespace == element.namespace())
            });
            let content = xml::trim(element.text());
            if !element.has_children() && !content.is_empty() {
                let leaf = named.find(|child| child.has_value())?;
                let prefixes = |prefix: &str| self.schema.module_of(element.resolve(prefix)?);
                let value = leaf.parse(content, &prefixes).ok()?;
                let key: Key =
                    (leaf.kind == Kind::LeafList).then(|| value.clone()).into_iter().collect();
                filter.add(&[Step { schema: leaf, key }]);
                if !filter.matches.iter().any(|(schema, known)| (*schema, known) == (leaf, &value))
                {
                    self.searched += usize::from(filter.matches.len() > parent.children.len());
                    filter.matches.push((leaf, value));
                }
            } else {
                filter.whole = false;
                named.for_each(|child| self.child(&mut filter, child, element));
            }
            if self.is_over() {
                return None;
            }
        }
        Some(filter)
    }

    fn child(&mut self, parent: &mut Filter, schema: &'static SchemaNode, element: Element<'_>) {
        let (elements, searched) = (self.elements, self.searched);
        if !element.has_children() {
            parent.branch(schema).whole = true;
        } else if let Some(filter) = self.sibling_set(schema, element)
            && !schema.has_value()
        {
            let branch = parent.branch(schema);
            match filter.key(schema) {
                Some(key) => branch.keyed.entry(key).or_default().push(filter.into()),
                None => {
                    if schema.has_entries() {
                        self.searched = self.searched.max(searched + self.elements - elements);
                    }
                    branch.any.push(filter.into());
                }
            }
        }
    }
}

fn select<'a>(
    schema: &'static SchemaNode,
    node: Node,
    filters: impl Iterator<Item = &'a Arc<Filter>>,
    depth: Depth,
) -> Option<Node> {
    let filters: Vec<_> = filters.filter(|filter| filter.holds_for(&node)).collect();
    if filters.iter().any(|filter| filter.whole) {
        return Some(
            depth.map_or(node.clone(), |depth| truncated_members(schema, &node, depth - 1)),
        );
    }
    let (mut selected, mut any) = (Draft::default(), false);
    for member in node.members() {
        let branches = filters.iter().flat_map(|filter| &filter.branches);
        let mut branches = branches.filter(|(child, _)| *child == member.schema).map(|b| &b.1);
        let mut item = branches.next().and_then(|first| {
            let merged = branches.fold(first.clone(), |mut merged, other| {
                Arc::make_mut(&mut merged).merge(other);
                merged
            });
            merged.select(member.schema, &member.item, depth)
        });
        // A container without presence can stay hollow; the encoder leaves it out.
        if !any && !schema.is_structural() {
            item = item.and_then(|item| settled(member.schema, item));
        }
        any |= item.is_some();
        selected
            .set(member.schema, item.or(schema.is_key(member.schema).then(|| member.item.clone())));
    }
    any.then(|| selected.finish())
}

/// The item if it exists, without building a deferred container twice.
fn settled(schema: &SchemaNode, item: Item) -> Option<Item> {
    let item = if let Item::Deferred(build) = item { Item::Container(build()?) } else { item };
    item.exists(schema).then_some(item)
}

impl Branch {
    fn merge(&mut self, other: &Self) {
        self.whole |= other.whole;
        self.any.extend(other.any.iter().cloned());
        for (key, filters) in &other.keyed {
            self.keyed.entry(key.clone()).or_default().extend(filters.iter().cloned());
        }
    }

    fn select(
        self: Arc<Self>,
        schema: &'static SchemaNode,
        item: &Item,
        depth: Depth,
    ) -> Option<Item> {
        if self.whole {
            return depth.map_or(Some(item.clone()), |depth| truncated(schema, item, depth));
        }
        let looked_up = match item {
            Item::List(List::Few(_)) => None,
            Item::List(list) => self.implied_keys(schema, list).map(|implied| {
                let lookup = Lookup { schema, list: list.clone(), branch: self.clone(), implied };
                Item::List(List::Lazy(Arc::new(lookup)))
            }),
            _ => None,
        };
        looked_up.as_ref().unwrap_or(item).map(move |node| {
            let keyed =
                (!self.keyed.is_empty()).then(|| self.keyed.get(&node.key(schema))).flatten();
            select(schema, node, self.any.iter().chain(keyed.into_iter().flatten()), depth)
        })
    }

    /// The further entries that the filters without a whole key can select, if the list can tell.
    fn implied_keys(&self, schema: &SchemaNode, list: &List) -> Option<BTreeSet<Key>> {
        let mut keys = BTreeSet::new();
        for filter in &self.any {
            let List::Lazy(source) = list else { return None };
            let known = Vec::from_iter(schema.keys().iter().map(|leaf| filter.value_of(leaf)));
            keys.extend(source.candidates(&known)?.iter().map(|entry| entry.key(schema)));
        }
        keys.retain(|key| !self.keyed.contains_key(key));
        Some(keys)
    }
}

/// The entries of a list that a branch names by their keys.
struct Lookup {
    schema: &'static SchemaNode,
    list: List,
    branch: Arc<Branch>,
    implied: BTreeSet<Key>,
}

impl Source for Lookup {
    fn get(&self, key: &[Value]) -> Option<Node> {
        self.list.get(self.schema, key)
    }

    fn iter(&self) -> Box<dyn Iterator<Item = Node> + '_> {
        Box::new(self.branch.keyed.keys().chain(&self.implied).filter_map(|key| self.get(key)))
    }
}
