//! What differs between two trees. Shared subtrees are skipped, so it costs what the change costs.

use std::cmp::Ordering;
use std::iter;
use std::ops::ControlFlow;

use imbl::ordmap::DiffItem;

use super::tree::{Item, List, Member, Node, Path, Step};
use crate::schema::SchemaNode;

/// One leaf, list entry or presence container that was created, deleted or given another value;
/// or a user-ordered list whose order changed. An entry comes as a container.
pub struct Change<'a> {
    pub path: &'a Path,
    pub old: Option<&'a Item>,
    pub new: Option<&'a Item>,
}

/// Shows each change to `visit`, in document order, until it breaks.
pub fn diff<B>(
    old: &Node,
    new: &Node,
    mut visit: impl FnMut(Change<'_>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    nodes(old, new, &mut Path::default(), &mut visit)
}

/// The entries that differ between two versions of a list that is in the order of its keys, as
/// pairs of old and new.
pub fn changed_entries<'a>(
    schema: &'a SchemaNode,
    old: &'a List,
    new: &'a List,
) -> Box<dyn Iterator<Item = (Option<Node>, Option<Node>)> + 'a> {
    if let (List::Many(old), List::Many(new)) = (old, new) {
        return Box::new(old.diff(new).map(|item| match item {
            DiffItem::Add(_, new) => (None, Some(new.clone())),
            DiffItem::Update { old, new } => (Some(old.1.clone()), Some(new.1.clone())),
            DiffItem::Remove(_, old) => (Some(old.clone()), None),
        }));
    }
    Box::new(pair_entries(schema, old, new).filter(|(old, new)| old != new))
}

/// The entries of two lists, side by side where their keys are equal.
pub(super) fn pair_entries<'a>(
    schema: &'a SchemaNode,
    left: &'a List,
    right: &'a List,
) -> impl Iterator<Item = (Option<Node>, Option<Node>)> {
    pair(left.iter(), right.iter(), |a, b| a.keys(schema).cmp(b.keys(schema)))
}

/// The members of two nodes, side by side.
pub(super) fn pair_members<'a>(
    left: &'a Node,
    right: &'a Node,
) -> impl Iterator<Item = (&'static SchemaNode, Option<&'a Item>, Option<&'a Item>)> {
    let order = |a: &&Member, b: &&Member| a.schema.position.cmp(&b.schema.position);
    pair(left.members().iter(), right.members().iter(), order).filter_map(|(left, right)| {
        Some((left.or(right)?.schema, left.map(|m| &m.item), right.map(|m| &m.item)))
    })
}

fn pair<T>(
    left: impl Iterator<Item = T>,
    right: impl Iterator<Item = T>,
    order: impl Fn(&T, &T) -> Ordering,
) -> impl Iterator<Item = (Option<T>, Option<T>)> {
    let (mut left, mut right) = (left.peekable(), right.peekable());
    iter::from_fn(move || {
        let order = match (left.peek(), right.peek()) {
            (None, None) => return None,
            (Some(a), Some(b)) => order(a, b),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
        };
        Some((left.next_if(|_| order.is_le()), right.next_if(|_| order.is_ge())))
    })
}

type Visit<'a, B> = &'a mut dyn FnMut(Change<'_>) -> ControlFlow<B>;

fn nodes<B>(old: &Node, new: &Node, path: &mut Path, visit: Visit<'_, B>) -> ControlFlow<B> {
    if old.ptr_eq(new) {
        return ControlFlow::Continue(());
    }
    for (schema, old, new) in pair_members(old, new) {
        path.0.push(Step::new(schema));
        if schema.has_entries() {
            lists(schema, old, new, path, visit)?;
        } else if schema.is_structural() {
            let content = |item: Option<&Item>| item.and_then(Item::node).unwrap_or_default();
            nodes(&content(old), &content(new), path, visit)?;
        } else {
            items(old, new, path, visit)?;
        }
        path.0.pop();
    }
    ControlFlow::Continue(())
}

fn items<B>(
    old: Option<&Item>,
    new: Option<&Item>,
    path: &mut Path,
    visit: Visit<'_, B>,
) -> ControlFlow<B> {
    match (old, new) {
        (Some(Item::Container(old)), Some(Item::Container(new))) => nodes(old, new, path, visit),
        _ if old == new => ControlFlow::Continue(()),
        _ => visit(Change { path, old, new }),
    }
}

fn lists<B>(
    schema: &'static SchemaNode,
    old_item: Option<&Item>,
    new_item: Option<&Item>,
    path: &mut Path,
    visit: Visit<'_, B>,
) -> ControlFlow<B> {
    let content = |item: Option<&Item>| item.and_then(Item::list).cloned().unwrap_or_default();
    let (old, new) = (content(old_item), content(new_item));
    let changed = if !schema.is_user_ordered() {
        changed_entries(schema, &old, &new)
    } else if let Some(pairs) = pair_in_place(schema, &old, &new) {
        Box::new(pairs.into_iter())
    } else {
        return visit(Change { path, old: old_item, new: new_item });
    };
    let last = path.0.len() - 1;
    for (old, new) in changed {
        path.0[last].key = old.iter().chain(&new).next().map(|e| e.key(schema)).unwrap_or_default();
        items(old.map(Item::Container).as_ref(), new.map(Item::Container).as_ref(), path, visit)?;
    }
    ControlFlow::Continue(())
}

/// Pairs the entries of a user-ordered list, if deleting and appending explain the new order.
fn pair_in_place(
    schema: &SchemaNode,
    old: &List,
    new: &List,
) -> Option<Vec<(Option<Node>, Option<Node>)>> {
    if old == new {
        return Some(Vec::new());
    }
    let mut rest = new.iter().peekable();
    let mut pairs = Vec::new();
    for entry in old.iter() {
        let key = entry.key(schema);
        let kept = rest.next_if(|next| next.keys(schema).eq(&key));
        if kept.is_none() && new.get(schema, &key).is_some() {
            return None;
        }
        pairs.push((Some(entry), kept));
    }
    pairs.extend(rest.map(|added| (None, Some(added))));
    Some(pairs)
}

/// Makes the changes from `base` to `ours` on `theirs`, which also descends from `base`. Fails
/// with the first path at which both sides changed something, differently.
pub fn rebase(base: &Node, ours: &Node, theirs: &Node) -> Result<Node, Path> {
    if base.ptr_eq(theirs) {
        return Ok(ours.clone());
    }
    let mut merged = theirs.clone();
    let outcome = diff(base, ours, |Change { path, old, new }| {
        let found = theirs.at(&path.0);
        if found.as_ref() == new {
            return ControlFlow::Continue(());
        }
        let holder = path.0[..path.0.len() - 1].iter().rposition(|s| !s.schema.is_structural());
        if found.as_ref() != old || holder.is_some_and(|at| theirs.at(&path.0[..=at]).is_none()) {
            return ControlFlow::Break(path.clone());
        }
        merged = std::mem::take(&mut merged).with(&path.0, new.cloned());
        ControlFlow::Continue(())
    });
    outcome.break_value().map_or(Ok(merged), Err)
}
