//! Has libyang validate only what a change touched.
//!
//! The long lists are modelled so that every constraint stays inside one entry, apart from
//! references to the key of another long list. So a valid tree stays valid if each changed entry
//! is valid beside the keys that it refers to, if nothing refers to a deleted entry, and if the
//! small remainder of each changed top-level node is valid.

use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use imbl::OrdSet;

use super::diff::{changed_entries, pair_members};
use super::encode::to_xml;
use super::error::{Error, Errors, MAX_ERRORS, Result, Tag};
use super::likeness::Likeness;
use super::pattern::patterns;
use super::tree::{Draft, Item, Key, List, Node, Path, Step};
use crate::schema::{Kind, Schema, SchemaNode, Type, Value, Violation};

/// Entries in one call. libyang's XPath slows down on larger trees.
const SLICE: usize = 32;
/// A change of this many slices is worth a thread more.
const SLICES_PER_THREAD: usize = 64;

/// A tree that has passed validation.
#[derive(Clone, Default)]
pub struct Valid {
    pub tree: Node,
    /// For each reference: the key referred to, and the key of the entry that refers to it.
    referrers: OrdSet<(usize, Value, Key)>,
}

pub struct Validator {
    schema: &'static Schema,
    long_lists: Vec<Path>,
    references: Vec<Reference>,
    likeness: Likeness,
}

/// A leafref from the entries of one long list to the key of another.
struct Reference {
    from: usize,
    /// From an entry down to the leafref.
    below: Vec<&'static SchemaNode>,
    to: usize,
}

impl Validator {
    /// # Panics
    ///
    /// If the modules have a leafref of another shape than the one that slices can check.
    pub fn new(schema: &'static Schema, long_lists: &[&str]) -> Self {
        let find = |path: &str| Path::find(&schema.data, path).expect("a path in the modules");
        let long_lists: Vec<_> = long_lists.iter().map(|path| find(path)).collect();
        let list_of = |path: &[Step]| long_lists.iter().position(|list| path.starts_with(&list.0));
        let mut leafrefs = Vec::new();
        find_leafrefs(&schema.data, &mut Path::default(), &mut leafrefs);
        let reference = |(leaf, target): (Path, &str)| {
            let (from, to) =
                list_of(&leaf.0).zip(list_of(&find(target).0)).expect("a sliceable leafref");
            let below = leaf.0[long_lists[from].0.len()..].iter().map(|step| step.schema).collect();
            Reference { from, below, to }
        };
        let references = leafrefs.into_iter().map(reference).collect();
        Self { schema, long_lists, references, likeness: Likeness::new(&schema.data) }
    }

    pub fn validate(&self, old: &Valid, tree: &Node) -> Result<Valid> {
        let (new, changed) = self.index(old, tree);
        let mut errors = Vec::new();
        for (top, _, _) in pair_members(&old.tree, tree).filter(|(_, old, new)| old != new) {
            let remainder = self.remainder(tree, top);
            if remainder != self.remainder(&old.tree, top) {
                let remainder = without_open_paths(self.schema, &remainder);
                errors.extend(self.ask_libyang(&remainder).err());
            }
        }
        for (list, entries) in changed.iter().enumerate() {
            if !self.are_valid(list, entries, tree) {
                errors.extend(self.faults(list, entries, tree));
            }
        }
        Errors::check(errors).map(|()| new)
    }

    /// For a tree that was validated before it was stored.
    pub fn trust(&self, tree: &Node) -> Valid {
        self.index(&Valid::default(), tree).0
    }

    /// The part of the tree that stands or falls with a path: an entry of a long list, or else a
    /// top-level node.
    pub fn unit<'p>(&self, path: &'p Path) -> &'p [Step] {
        let schemas = || path.0.iter().map(|step| step.schema);
        let inside =
            |list: &&Path| list.0.iter().map(|s| s.schema).eq(schemas().take(list.0.len()));
        let length = self.long_lists.iter().find(inside).map_or(1, |list| list.0.len());
        &path.0[..length.min(path.0.len())]
    }

    /// The new tree with its index, and the entries of each long list that need a check.
    fn index(&self, old: &Valid, tree: &Node) -> (Valid, Vec<Vec<Node>>) {
        let mut referrers = old.referrers.clone();
        let (mut changed, mut deleted) = (vec![Vec::new(); self.long_lists.len()], Vec::new());
        for (list, path) in self.long_lists.iter().enumerate() {
            let (schema, before, after) =
                (path.schema(), old.tree.list_at(path), tree.list_at(path));
            for (old, new) in changed_entries(schema, &before, &after) {
                for (id, reference) in self.references_from(list) {
                    let links = |entry: &Node| {
                        let key = entry.key(schema);
                        reference.targets(entry).into_iter().map(move |to| (id, to, key.clone()))
                    };
                    old.iter().flat_map(links).for_each(|link| drop(referrers.remove(&link)));
                    referrers.extend(new.iter().flat_map(links));
                }
                match new {
                    Some(new) => changed[list].push(new),
                    None => deleted
                        .extend(old.and_then(|old| Some((list, old.keys(schema).next()?.clone())))),
                }
            }
        }
        for (list, target) in deleted {
            for (id, reference) in self.references.iter().enumerate().filter(|(_, r)| r.to == list)
            {
                let first = referrers.range((id, target.clone(), Key::new())..).next();
                if let Some((_, _, key)) = first.filter(|link| (link.0, &link.1) == (id, &target)) {
                    let from = &self.long_lists[reference.from];
                    changed[reference.from].extend(tree.list_at(from).get(from.schema(), key));
                }
            }
        }
        for (entries, path) in changed.iter_mut().zip(&self.long_lists) {
            entries.sort_by(|a, b| a.keys(path.schema()).cmp(b.keys(path.schema())));
            entries.dedup_by(|a, b| a.ptr_eq(b));
        }
        (Valid { tree: tree.clone(), referrers }, changed)
    }

    fn references_from(&self, list: usize) -> impl Iterator<Item = (usize, &Reference)> {
        self.references.iter().enumerate().filter(move |(_, reference)| reference.from == list)
    }

    /// One top-level node without its long lists.
    fn remainder(&self, tree: &Node, top: &'static SchemaNode) -> Node {
        let alone = tree.filter_map(|member| (member.schema == top).then(|| member.item.clone()));
        self.long_lists.iter().fold(alone, |tree, list| tree.with(&list.0, None))
    }

    /// Whether no reference dangles, and one entry of each kind is valid.
    fn are_valid(&self, list: usize, entries: &[Node], tree: &Node) -> bool {
        let resolves = |(_, reference): (_, &Reference)| {
            let path = &self.long_lists[reference.to];
            let existing = tree.list_at(path);
            let mut targets = entries.iter().flat_map(|entry| reference.targets(entry));
            targets.all(|target| existing.get(path.schema(), &[target]).is_some())
        };
        let kinds = self.likeness.one_of_each_kind(entries);
        self.references_from(list).all(resolves) && self.faults(list, &kinds, tree).is_empty()
    }

    fn faults(&self, list: usize, entries: &[Node], tree: &Node) -> Vec<Error> {
        let (next, failures) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let work = || {
            let mut errors = Vec::new();
            while failures.load(Relaxed) < MAX_ERRORS {
                let at = next.fetch_add(1, Relaxed);
                let Some(slice) = entries.chunks(SLICE).nth(at) else { break };
                // libyang stops at its first error, so a faulty slice is taken apart.
                if self.slice(list, slice, tree).is_err() {
                    for error in slice.chunks(1).filter_map(|one| self.slice(list, one, tree).err())
                    {
                        failures.fetch_add(1, Relaxed);
                        errors.push((at, error));
                    }
                }
            }
            errors
        };
        let helpers = match entries.len() / (SLICE * SLICES_PER_THREAD) {
            0 => 0,
            wanted => {
                wanted.min(thread::available_parallelism().map_or(1, NonZero::get).min(8) - 1)
            }
        };
        let mut errors = thread::scope(|scope| {
            let helpers: Vec<_> = (0..helpers).map(|_| scope.spawn(work)).collect();
            let mut errors = work();
            errors.extend(
                helpers.into_iter().flat_map(|h| h.join().expect("validation does not panic")),
            );
            errors
        });
        errors.sort_by_key(|(at, _)| *at);
        errors.into_iter().map(|(_, error)| error).collect()
    }

    fn slice(&self, list: usize, entries: &[Node], tree: &Node) -> Result<(), Error> {
        let own = List::of(entries.iter().cloned()).into_item();
        let mut slice = Node::default().with(&self.long_lists[list].0, own);
        for (_, reference) in self.references_from(list) {
            let path = &self.long_lists[reference.to];
            let (schema, existing) = (path.schema(), tree.list_at(path));
            let mut keys = slice.list_at(path);
            for key in entries.iter().flat_map(|entry| reference.targets(entry)).map(|to| [to]) {
                if existing.get(schema, &key).is_some() {
                    keys.put(schema, Draft::entry(schema, &key).finish());
                }
            }
            slice = slice.with(&path.0, keys.into_item());
        }
        self.ask_libyang(&slice)
    }

    fn ask_libyang(&self, slice: &Node) -> Result<(), Error> {
        let verdict = self.schema.validate(&to_xml(self.schema, slice));
        verdict.map_err(|violation| to_error(violation, slice))
    }
}

impl Reference {
    fn targets(&self, entry: &Node) -> Vec<Value> {
        fn collect(node: &Node, below: &[&SchemaNode], found: &mut Vec<Value>) {
            let Some((next, rest)) = below.split_first() else { return };
            let rest = if next.kind == Kind::LeafList { below } else { rest };
            match node.item(next) {
                Some(Item::Leaf(value, _)) => found.push(value.clone()),
                Some(Item::List(list)) => {
                    list.iter().for_each(|entry| collect(&entry, rest, found))
                }
                Some(Item::Container(inner)) => collect(inner, rest, found),
                _ => {}
            }
        }
        let mut found = Vec::new();
        collect(entry, &self.below, &mut found);
        found
    }
}

/// libyang cannot judge a path into a module that it does not have, and refuses one that names only
/// some keys of a list, which RFC 8341 allows. For those it is shown the root instead.
fn without_open_paths(schema: &'static Schema, node: &Node) -> Node {
    let is_sound = |path: &str| schema.is_dormant(path) || patterns(schema, path, "user").is_some();
    node.filter_map(|member| match member.item.value().and_then(Value::as_str) {
        Some(path) if member.schema.ty == Type::Path && is_sound(path) => {
            Some(Item::leaf("/".into()))
        }
        _ => member.item.map(move |node| Some(without_open_paths(schema, &node))),
    })
}

fn find_leafrefs(
    parent: &'static SchemaNode,
    path: &mut Path,
    found: &mut Vec<(Path, &'static str)>,
) {
    for child in parent.children.iter().filter(|c| c.config && c.module.view_of.is_none()) {
        path.0.push(Step::new(child));
        found.extend(child.refers_to.as_deref().map(|target| (path.clone(), target)));
        find_leafrefs(child, path, found);
        path.0.pop();
    }
}

/// The tags are those of RFC 7950 sections 8.3.1 and 15.
fn to_error(Violation { message, path, app_tag }: Violation, slice: &Node) -> Error {
    let path = locate(&path, slice);
    let quoted = message.split('"').nth(1).unwrap_or_default().to_owned();
    let error = match app_tag.as_deref() {
        Some("instance-required") => {
            let name = slice.at(&path.0).and_then(|leaf| leaf.value().map(Value::to_string));
            let name = name.unwrap_or(quoted);
            let message = format!("It refers to \"{name}\", which is missing or being deleted.");
            Error::application(Tag::DataMissing, message)
        }
        Some("missing-choice") => {
            let cases = path.0.last().into_iter().flat_map(|step| &step.schema.children);
            let cases: Vec<_> =
                cases.filter(|child| child.is_in_choice()).map(|c| c.name).collect();
            let message = format!("The choice \"{quoted}\" needs one of: {}.", cases.join(", "));
            Error::application(Tag::DataMissing, message).with_info("missing-choice", quoted)
        }
        None if message.starts_with("Mandatory node") => {
            let message = format!("<{quoted}> is mandatory here.");
            Error::application(Tag::MissingElement, message).with_info("bad-element", quoted)
        }
        None if message.starts_with("Invalid") => Error::application(Tag::InvalidValue, message),
        _ => Error::application(Tag::OperationFailed, message),
    };
    Error { app_tag, ..error.at(path) }
}

/// Follows one of libyang's paths through the data. Its predicates cannot be parsed when a key
/// holds both kinds of quote, so each entry's are written as libyang would, and compared.
fn locate(mut text: &str, slice: &Node) -> Path {
    let (mut path, mut node) = (Path::default(), slice.clone());
    while let Some(rest) = text.strip_prefix('/') {
        let (name, rest) = rest.split_at(rest.find(['/', '[']).unwrap_or(rest.len()));
        let name = name.rsplit(':').next().unwrap_or(name);
        let schema = match path.0.last() {
            Some(parent) => parent.schema.child(name),
            None => node.members().iter().map(|member| member.schema).find(|top| top.name == name),
        };
        let Some(schema) = schema else { break };
        let entries = node.item(schema).and_then(Item::list).into_iter().flat_map(List::iter);
        let mut named =
            entries.filter_map(|e| Some((rest.strip_prefix(&predicates(schema, &e))?, e)));
        let (step, inner);
        (step, text, inner) = match named.next() {
            Some((rest, entry)) => (Step { schema, key: entry.key(schema) }, rest, entry),
            None => (
                Step::new(schema),
                rest,
                node.item(schema).and_then(Item::node).unwrap_or_default(),
            ),
        };
        drop(named);
        path.0.push(step);
        node = inner;
    }
    path
}

fn predicates(list: &SchemaNode, entry: &Node) -> String {
    let predicate = |(leaf, value): (&SchemaNode, &Value)| {
        let (name, value) = (if leaf == list { "." } else { leaf.name }, as_libyang_writes(value));
        let quote = if value.contains('\'') { '"' } else { '\'' };
        format!("[{name}={quote}{value}{quote}]")
    };
    list.keys().iter().zip(entry.keys(list)).map(predicate).collect()
}

/// The C library ends an IPv4-compatible address in dotted form.
fn as_libyang_writes(value: &Value) -> String {
    match value {
        Value::Address(IpAddr::V6(address)) if (1 << 16..1 << 32).contains(&address.to_bits()) => {
            format!("::{}", Ipv4Addr::from_bits(address.to_bits() as u32))
        }
        _ => value.to_string(),
    }
}
