//! Bounds on configuration: on each list, and on the memory that all of it takes.

use std::ops::ControlFlow;

use super::diff::{changed_entries, diff, pair_members};
use super::error::{Error, MAX_ERRORS, Tag};
use super::tree::{Item, List, Member, Node, Path, Step};
use crate::schema::SchemaNode;

/// The most entries of a list that is validated as a whole, which takes more than linear time.
pub const MAX_SHORT_LIST: usize = 4096;

/// About how many more bytes `new` takes than `old`.
pub fn growth(old: &Node, new: &Node) -> isize {
    let mut growth = 0;
    let _: ControlFlow<()> = diff(old, new, |change| {
        let bytes = |item: Option<&Item>| item.map_or(0, item_bytes).cast_signed();
        growth += bytes(change.new) - bytes(change.old);
        ControlFlow::Continue(())
    });
    growth
}

/// Only leaves count, so that the sum is the same by whichever changes a tree came about.
fn item_bytes(item: &Item) -> usize {
    let members = |node: &Node| node.members().iter().map(|m| item_bytes(&m.item)).sum::<usize>();
    match item {
        Item::Leaf(value, _) => 2 * size_of::<Member>() + value.as_str().map_or(0, str::len),
        Item::List(list) => list.iter().map(|entry| members(&entry)).sum(),
        Item::Container(node) => members(node),
        Item::Deferred(_) => 0,
    }
}

/// Finds the changed lists that have too many entries. This comes before libyang, which would
/// first evaluate the constraints of each entry against all the others.
pub fn check_lengths(long_lists: &[Path], old: &Node, new: &Node) -> Vec<Error> {
    let mut lengths = Lengths { long_lists, path: Path::default(), errors: Vec::new() };
    lengths.members(Some(old), new);
    lengths.errors
}

struct Lengths<'a> {
    long_lists: &'a [Path],
    path: Path,
    errors: Vec<Error>,
}

impl Lengths<'_> {
    fn members(&mut self, old: Option<&Node>, new: &Node) {
        match old {
            Some(old) if old.ptr_eq(new) => {}
            Some(old) => pair_members(old, new).for_each(|(schema, old, new)| {
                new.into_iter().for_each(|new| self.member(schema, old, new));
            }),
            None => new.members().iter().for_each(|new| self.member(new.schema, None, &new.item)),
        }
    }

    fn member(&mut self, schema: &'static SchemaNode, old: Option<&Item>, new: &Item) {
        if matches!(new, Item::Leaf(..)) || self.errors.len() >= MAX_ERRORS {
            return;
        }
        self.path.0.push(Step::new(schema));
        match new {
            Item::List(new) => self.list(schema, old.and_then(Item::list), new),
            Item::Container(new) => self.members(old.and_then(Item::node).as_ref(), new),
            _ => {}
        }
        self.path.0.pop();
    }

    fn list(&mut self, schema: &'static SchemaNode, old: Option<&List>, new: &List) {
        let is_long = self.long_lists.iter().any(|list| list.schema() == schema);
        let most = schema.max_elements.map_or(MAX_SHORT_LIST, |most| most as usize);
        let length = match new {
            List::Few(entries) => entries.len(),
            List::Many(entries) => entries.len(),
            List::Lazy(_) => new.iter().count(),
        };
        if !is_long && length > most {
            return self.errors.push(too_long(schema).at(self.path.clone()));
        } else if !schema.any_descendant(&SchemaNode::has_entries) {
            return;
        }
        let mut entry = |old: Option<Node>, new: Node| {
            self.path.0.last_mut().into_iter().for_each(|step| step.key = new.key(schema));
            self.members(old.as_ref(), &new);
        };
        match old.filter(|_| !schema.is_user_ordered()) {
            Some(old) => changed_entries(schema, old, new)
                .for_each(|(old, new)| new.into_iter().for_each(|new| entry(old.clone(), new))),
            None => new.iter().for_each(|new| entry(None, new)),
        }
    }
}

/// RFC 7950 section 15.2, or else our own limit.
pub fn too_long(list: &SchemaNode) -> Error {
    let message = |most| format!("The list {} has a limit of {most} entries.", list.name);
    let error = match list.max_elements {
        Some(most) => Error::application(Tag::OperationFailed, message(most as usize)),
        None => Error::application(Tag::ResourceDenied, message(MAX_SHORT_LIST)),
    };
    error.with_app_tag("too-many-elements")
}
