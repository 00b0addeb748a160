//! Random edits do what a plain reading of RFC 6241 section 7.2 does.

use std::collections::BTreeMap;

use proptest::prelude::*;

use crate::datastore::testing::{seeded, with_element, xml};
use crate::datastore::{Edit, Node, Operation, Tag};
use crate::schema::Schema;

/// A part of tinct-te, with siblings in schema order.
#[derive(Clone, Copy, Debug)]
enum Shape {
    Leaf(&'static str),
    Container(&'static str, &'static [Shape]),
    Entry(&'static str, &'static str, &'static [Shape]),
}

const HOP: &[Shape] = &[];
const PATH: &[Shape] =
    &[Shape::Entry("hop", "<index>2</index>", HOP), Shape::Entry("hop", "<index>10</index>", HOP)];
const TUNNEL: &[Shape] = &[
    Shape::Leaf("description"),
    Shape::Leaf("color"),
    Shape::Container("constraints", &[Shape::Leaf("exclude-any"), Shape::Leaf("include-any")]),
    Shape::Entry("path", "<name>p</name>", PATH),
];
const TUNNELS: &[Shape] = &[
    Shape::Entry("tunnel", "<name>a</name>", TUNNEL),
    Shape::Entry("tunnel", "<name>b</name>", TUNNEL),
];
const TE: Shape = Shape::Container("te", &[Shape::Container("tunnels", TUNNELS)]);

/// An element of an edit, or with no operations, a node of the model.
#[derive(Clone, Debug)]
struct Element {
    shape: Shape,
    operation: Option<Operation>,
    value: u8,
    children: BTreeMap<usize, Element>,
}

fn element(shape: Shape) -> BoxedStrategy<Element> {
    use Operation::{Create, Delete, Merge, Remove, Replace};
    let below = match shape {
        Shape::Leaf(_) => &[],
        Shape::Container(_, below) | Shape::Entry(_, _, below) => below,
    };
    let likelihood = if below.len() == 1 { 0.95 } else { 0.6 };
    let children: Vec<_> =
        below.iter().map(|shape| prop::option::weighted(likelihood, element(*shape))).collect();
    let operations = prop::sample::select(vec![Merge, Replace, Replace, Create, Delete, Remove]);
    (prop::option::weighted(0.15, operations), 1..4u8, children)
        .prop_map(move |(operation, value, children)| {
            let children = children.into_iter().enumerate().filter_map(|(at, it)| Some((at, it?)));
            Element { shape, operation, value, children: children.collect() }
        })
        .boxed()
}

impl Element {
    fn xml(&self) -> String {
        let children: String = self.children.values().map(Self::xml).collect();
        let (name, content) = match self.shape {
            Shape::Leaf(name) => (name, self.value.to_string()),
            Shape::Container(name, _) => (name, children),
            Shape::Entry(name, key, _) => (name, format!("{key}{children}")),
        };
        let namespace = if name == "te" { r#" xmlns="urn:tinct:yang:te""# } else { "" };
        let operation =
            self.operation.map(|it| format!(r#" nc:operation="{it:?}""#).to_lowercase());
        format!("<{name}{namespace}{}>{content}</{name}>", operation.unwrap_or_default())
    }

    fn sets_something(&self) -> bool {
        !matches!(self.operation, None | Some(Operation::Delete | Operation::Remove))
            || self.children.values().any(Self::sets_something)
    }

    /// What becomes of the node that this element names.
    fn apply(&self, old: Option<&Self>, inherited: Operation) -> Result<Option<Self>, Tag> {
        let operation = self.operation.unwrap_or(inherited);
        match (operation, old, self.shape) {
            (Operation::Create, Some(_), _) => return Err(Tag::DataExists),
            (Operation::Delete, None, _) | (Operation::None, None, Shape::Entry(..)) => {
                return Err(Tag::DataMissing);
            }
            (Operation::Delete | Operation::Remove, ..) => {
                return if self.sets_something() { Err(Tag::BadAttribute) } else { Ok(None) };
            }
            (Operation::None, _, Shape::Leaf(_)) => return Ok(old.cloned()),
            _ => {}
        }
        let kept = old.filter(|_| operation != Operation::Replace);
        let mut children = kept.map(|old| old.children.clone()).unwrap_or_default();
        for (at, child) in &self.children {
            children.remove(at);
            let new = child.apply(old.and_then(|old| old.children.get(at)), operation)?;
            children.extend(new.map(|new| (*at, new)));
        }
        let vanishes = matches!(self.shape, Shape::Container(..)) && children.is_empty();
        Ok((!vanishes).then_some(Self { operation: None, children, ..*self }))
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn edits_agree_with_the_model(
        edits in prop::collection::vec(
            (element(TE), prop::sample::select(
                vec![Operation::Merge, Operation::Merge, Operation::Replace, Operation::None],
            )),
            1..8,
        ),
    ) {
        let (schema, mut tree, mut model) = (Schema::builtin(), Node::default(), None);
        for (edit, default) in edits {
            let (edited, errors) = with_element(&edit.xml(), |config| {
                Edit::new(config, default).apply(schema, &schema.data, tree.clone())
            });
            let expected = edit.apply(model.as_ref(), default);
            let first = errors.first().map(|error| error.tag);
            prop_assert_eq!(first, expected.as_ref().err().copied(), "{}", edit.xml());
            if let Ok(expected) = expected {
                (tree, model) = (edited, expected);
            }
            prop_assert_eq!(xml(&tree), model.as_ref().map(Element::xml).unwrap_or_default());
        }
    }
}
