//! Finds things in a file by what they mean: the node at a path, and a node that is there twice.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::Fault;
use crate::datastore::{Key, MAX_ERRORS, Path, Step, read_key};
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

/// A leaf or an entry that a file has twice is a slip, such as a copy that was not renamed. An edit
/// would merge two entries without a word.
pub fn find_repeats(schema: &'static Schema, config: Element<'_>) -> Vec<Fault> {
    let mut search = Repeats { schema, path: Path::default(), faults: Vec::new() };
    search.children(&schema.data, config, &mut Seen::default());
    search.faults
}

struct Repeats {
    schema: &'static Schema,
    path: Path,
    faults: Vec<Fault>,
}

type Seen<'d> = FxHashMap<(&'static SchemaNode, Key), Element<'d>>;

impl Repeats {
    fn children<'d>(
        &mut self,
        parent: &'static SchemaNode,
        element: Element<'d>,
        seen: &mut Seen<'d>,
    ) {
        for (child, step) in steps(self.schema, parent, element) {
            if self.faults.len() == MAX_ERRORS {
                return;
            }
            let node = step.schema;
            // With operations it may be meant: first delete, then create.
            let is_plain = child.attribute("operation").is_none();
            let is_named = !node.is_structural() && step.key.len() == node.keys().len();
            let first =
                (is_plain && is_named).then(|| seen.insert((node, step.key.clone()), child));
            self.path.0.push(step);
            if let Some(first) = first.flatten() {
                let message = format!("This {} is also on line {}.", node.name, first.line());
                self.faults.push(Fault {
                    path: Some(self.path.clone()),
                    ..Fault::at(child.line(), message)
                });
            } else if node.is_structural() && is_plain {
                // Such a container may be opened again, and goes on where it left off.
                self.children(node, child, seen);
            } else {
                self.children(node, child, &mut Seen::default());
            }
            self.path.0.pop();
        }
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
