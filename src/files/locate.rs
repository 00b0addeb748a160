//! Finds things in a file by what they mean: the node at a path, and a node that is there twice.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Fault;
use crate::datastore::{MAX_ERRORS, Path, Step, read_key};
use crate::schema::{Schema, SchemaNode};
use crate::xml::Element;

/// For each path, the line of the deepest element on it.
pub fn lines(
    schema: &'static Schema,
    config: Element<'_>,
    paths: &[&[Step]],
) -> Vec<Option<usize>> {
    let mut deepest = vec![None; paths.len()];
    let (all, mut pending) = ((0..paths.len()).collect::<Vec<_>>(), VecDeque::new());
    pending.push_back((&schema.data, config, 0, all));
    // Level by level, so whatever is found later is deeper.
    while let Some((parent, element, depth, wanted)) = pending.pop_front() {
        for (child, step) in steps(schema, parent, element) {
            let passes = |index: &usize| paths[*index].get(depth) == Some(&step);
            let below: Vec<_> = wanted.iter().copied().filter(passes).collect();
            below.iter().for_each(|index| deepest[*index] = Some(child));
            if !below.is_empty() {
                pending.push_back((step.schema, child, depth + 1, below));
            }
        }
    }
    deepest.into_iter().map(|element| element.map(Element::line)).collect()
}

/// A leaf or an entry that one element has twice is a slip, such as a copy that was not renamed.
/// An edit would take the later one without a word.
pub fn find_repeats(
    schema: &Schema,
    parent: &'static SchemaNode,
    element: Element<'_>,
    path: &mut Path,
    faults: &mut Vec<Fault>,
) {
    let mut seen = FxHashMap::default();
    for (child, step) in steps(schema, parent, element) {
        let node = step.schema;
        // With operations it may be meant: first delete, then create.
        let is_plain = !node.is_structural() && child.attribute("operation").is_none();
        let first = (is_plain && step.key.len() == node.keys().len())
            .then(|| seen.insert((node.position, step.key.clone()), child))
            .flatten();
        if faults.len() == MAX_ERRORS {
            return;
        }
        path.0.push(step);
        if let Some(first) = first {
            let message = format!("This {} is also on line {}.", node.name, first.line());
            faults.push(Fault { path: Some(path.clone()), ..Fault::at(child.line(), message) });
        } else if child.has_children() {
            find_repeats(schema, node, child, path, faults);
        }
        path.0.pop();
    }
}

/// The children that the schema knows. An entry whose keys cannot be read has none.
fn steps<'d>(
    schema: &Schema,
    parent: &'static SchemaNode,
    element: Element<'d>,
) -> impl Iterator<Item = (Element<'d>, Step)> {
    element.children().filter_map(move |child| {
        let node = parent.child_in(child.namespace(), child.name())?;
        Some((child, Step { schema: node, key: read_key(schema, node, child).unwrap_or_default() }))
    })
}
