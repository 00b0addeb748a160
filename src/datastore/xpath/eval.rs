//! Evaluates an expression (XPath 1.0 sections 2 and 3).

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::place::Place;
use super::syntax::{Axis, Expr, Operator, Step, Test};
use crate::datastore::error::{Error, Tag};
use crate::datastore::tree::{Key, Node};
use crate::schema::{SchemaNode, Type, Value};
use crate::xml;

/// How far into a step's predicates its keys are looked for.
const MAX_KEY_TERMS: usize = 16;

/// In document order, each node once.
pub type Nodes = Vec<Rc<Place>>;
pub type Evaluated<T = Object> = Result<T, Box<Error>>;

pub enum Object {
    Nodes(Nodes),
    Boolean(bool),
    Number(f64),
    String(String),
}

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub place: &'a Rc<Place>,
    pub position: usize,
    pub size: usize,
}

pub struct Evaluator {
    pub root: Rc<Place>,
    budget: u64,
    spent: Cell<u64>,
    /// The last pattern of `re-match()`, which a predicate gives again for each node.
    pub pattern: RefCell<Option<(String, regex_lite::Regex)>>,
}

impl Evaluator {
    pub fn run(
        expr: &Expr,
        root: &'static SchemaNode,
        tree: &Node,
        budget: u64,
    ) -> Result<Object, Error> {
        let (root, pattern) = (Place::root(root, tree), RefCell::default());
        let evaluator = Self { root, budget, spent: Cell::new(0), pattern };
        let context = Context { place: &evaluator.root, position: 1, size: 1 };
        evaluator.eval(expr, context).map_err(|error| *error)
    }

    pub fn eval(&self, expr: &Expr, context: Context<'_>) -> Evaluated {
        self.spend(1)?;
        Ok(match expr {
            Expr::Chain(first, others) => self.chain(first, others, context)?,
            Expr::Negate(inner) => Object::Number(-self.number(self.eval(inner, context)?)?),
            Expr::Literal { text, .. } => self.text(text.clone())?,
            Expr::Number(number) => Object::Number(*number),
            Expr::Call(name, arguments) => self.call(name, arguments, context)?,
            Expr::Filter(inner, predicates) => {
                Object::Nodes(self.filter(self.eval(inner, context)?.nodes()?, predicates)?)
            }
            Expr::Path(start, steps) => {
                Object::Nodes(self.path(self.eval(start, context)?.nodes()?, steps)?)
            }
            Expr::Root => Object::Nodes(vec![self.root.clone()]),
            Expr::Context => Object::Nodes(vec![context.place.clone()]),
        })
    }

    fn chain(&self, first: &Expr, others: &[(Operator, Expr)], context: Context<'_>) -> Evaluated {
        use Operator::*;
        let mut left = self.eval(first, context)?;
        for (operator, operand) in others {
            let right = || self.eval(operand, context);
            left = match operator {
                Or | And if left.boolean() == (*operator == Or) => {
                    return Ok(Object::Boolean(*operator == Or));
                }
                Or | And => Object::Boolean(right()?.boolean()),
                Union => {
                    let mut nodes = left.nodes()?;
                    nodes.extend(right()?.nodes()?);
                    Object::Nodes(nodes)
                }
                Add | Subtract | Multiply | Divide | Modulo => {
                    let (a, b) = (self.number(left)?, self.number(right()?)?);
                    Object::Number(match operator {
                        Add => a + b,
                        Subtract => a - b,
                        Multiply => a * b,
                        Divide => a / b,
                        _ => a % b,
                    })
                }
                _ => {
                    let right =
                        canonical(&left, operand).map_or_else(right, |text| self.text(text))?;
                    Object::Boolean(self.compare(*operator, left, right)?)
                }
            };
        }
        Ok(if let Object::Nodes(nodes) = left { Object::Nodes(in_order(nodes)) } else { left })
    }

    /// Section 3.4: a node set stands for any one of its nodes.
    fn compare(&self, operator: Operator, left: Object, right: Object) -> Evaluated<bool> {
        let by_truth = matches!((&left, &right), (Object::Boolean(_), _) | (_, Object::Boolean(_)));
        let atoms = |object| match object {
            Object::Nodes(nodes) if by_truth => Ok(vec![Object::Boolean(!nodes.is_empty())]),
            Object::Nodes(nodes) => {
                nodes.iter().map(|n| self.string_value(n).map(Object::String)).collect()
            }
            atom => Evaluated::Ok(vec![atom]),
        };
        let (mut left, mut right) = (atoms(left)?, atoms(right)?);
        // Read each number once, and not once for each pair.
        if !matches!(operator, Operator::Equal | Operator::NotEqual) {
            left.iter_mut().chain(&mut right).for_each(|a| *a = Object::Number(a.atomic_number()));
        }
        for a in &left {
            let length = if let Object::String(text) = a { text.len() } else { 0 };
            self.spend(right.len() * (1 + length / 1024))?;
            if right.iter().any(|b| a.compare(operator, b)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn path(&self, mut places: Nodes, steps: &[Step]) -> Evaluated<Nodes> {
        for (index, step) in steps.iter().enumerate() {
            // `//name` need only go where the schema has that name below.
            let goal = match (step, steps.get(index + 1)) {
                (Step { test: Test::Node, predicates, .. }, Some(next))
                    if predicates.is_empty() =>
                {
                    (next.axis == Axis::Child && matches!(next.test, Test::Element { .. }))
                        .then_some(&next.test)
                }
                _ => None,
            };
            if places.is_empty() {
                break;
            }
            let mut found = Vec::new();
            for place in &places {
                let mut along = Vec::new();
                self.walk(place, step, goal, &mut along)?;
                along.retain(|place| place.passes(&step.test));
                found.extend(self.filter(along, &step.predicates)?);
            }
            places = in_order(found);
        }
        Ok(places)
    }

    /// Adds the nodes on a step's axis, nearest first.
    fn walk(
        &self,
        from: &Rc<Place>,
        step: &Step,
        goal: Option<&Test>,
        found: &mut Nodes,
    ) -> Evaluated<()> {
        self.spend(1)?;
        match step.axis {
            Axis::Child => {
                let wanted = |schema: &SchemaNode| step.test.admits(schema);
                let children = from.children(wanted, |list| key_in(&step.predicates, list));
                children.chain(from.text()).try_for_each(|child| self.add(child, found))?;
            }
            Axis::Descendant | Axis::DescendantOrSelf => {
                found.extend((step.axis == Axis::DescendantOrSelf).then(|| from.clone()));
                self.descendants(from, goal, found)?;
            }
            Axis::Itself => found.push(from.clone()),
            Axis::Parent => found.extend(from.parent.clone()),
            Axis::Ancestor | Axis::AncestorOrSelf => {
                let mut lineage = from.lineage().skip(usize::from(step.axis == Axis::Ancestor));
                lineage.try_for_each(|place| self.add(place.clone(), found))?;
            }
            Axis::FollowingSibling | Axis::PrecedingSibling | Axis::Following | Axis::Preceding => {
                self.beside(from, step.axis, found)?;
            }
            Axis::Empty => {}
        }
        Ok(())
    }

    fn descendants(&self, of: &Rc<Place>, goal: Option<&Test>, found: &mut Nodes) -> Evaluated<()> {
        let wanted = |schema: &SchemaNode| {
            goal.is_none_or(|goal| schema.any_descendant(&|s| goal.admits(s)))
        };
        for child in of.children(wanted, |_| None).chain(of.text()) {
            self.add(child.clone(), found)?;
            self.descendants(&child, goal, found)?;
        }
        Ok(())
    }

    fn beside(&self, from: &Rc<Place>, axis: Axis, found: &mut Nodes) -> Evaluated<()> {
        let forward = matches!(axis, Axis::Following | Axis::FollowingSibling);
        let deep = matches!(axis, Axis::Following | Axis::Preceding);
        for place in from.lineage().take(if deep { usize::MAX } else { 1 }) {
            for sibling in place.parent.iter().flat_map(|up| up.children(|_| true, |_| None)) {
                self.spend(1)?;
                let order = sibling.order(place);
                if order.is_ne() && order.is_gt() == forward {
                    found.push(sibling.clone());
                    if deep {
                        self.descendants(&sibling, None, found)?;
                    }
                }
            }
        }
        found.sort_by(|a, b| if forward { a.order(b) } else { b.order(a) });
        Ok(())
    }

    fn filter(&self, mut places: Nodes, predicates: &[Expr]) -> Evaluated<Nodes> {
        for predicate in predicates {
            self.spend(1)?;
            let (size, mut kept) = (places.len(), Vec::new());
            for (place, position) in places.into_iter().zip(1..) {
                let holds = match self.eval(predicate, Context { place: &place, position, size })? {
                    Object::Number(number) => number == position as f64,
                    other => other.boolean(),
                };
                kept.extend(holds.then_some(place));
            }
            places = kept;
        }
        Ok(places)
    }

    pub fn string_value(&self, place: &Rc<Place>) -> Evaluated<String> {
        let text = match place.value() {
            Some(value) => value.to_string(),
            None => place
                .children(|_| true, |_| None)
                .map(|c| self.string_value(&c))
                .collect::<Evaluated<_>>()?,
        };
        self.spend(1 + text.len() / 32)?;
        Ok(text)
    }

    pub fn string(&self, object: Object) -> Evaluated<String> {
        Ok(match object {
            Object::Nodes(nodes) => {
                nodes.first().map(|n| self.string_value(n)).transpose()?.unwrap_or_default()
            }
            Object::String(text) => text,
            Object::Boolean(value) => value.to_string(),
            Object::Number(number) => (number + 0.0).to_string().replace("inf", "Infinity"),
        })
    }

    pub fn number(&self, object: Object) -> Evaluated<f64> {
        Ok(match object {
            Object::Nodes(_) => Object::String(self.string(object)?).atomic_number(),
            atom => atom.atomic_number(),
        })
    }

    /// A string as a result, paid for by its length.
    pub fn text(&self, text: String) -> Evaluated {
        self.spend(text.len() / 32).map(|()| Object::String(text))
    }

    fn add(&self, place: Rc<Place>, found: &mut Nodes) -> Evaluated<()> {
        found.push(place);
        self.spend(1)
    }

    pub fn spend(&self, steps: usize) -> Evaluated<()> {
        self.spent.set(self.spent.get() + steps as u64);
        if self.spent.get() <= self.budget {
            return Ok(());
        }
        let message = format!(
            "The XPath expression takes more steps than the limit --max-xpath-steps of {}. \
             Name keys in it, or use a subtree filter.",
            self.budget
        );
        Err(Error::application(Tag::ResourceDenied, message).into())
    }
}

impl Object {
    pub fn boolean(&self) -> bool {
        match self {
            Self::Nodes(nodes) => !nodes.is_empty(),
            Self::Boolean(value) => *value,
            Self::Number(number) => *number != 0.0 && !number.is_nan(),
            Self::String(text) => !text.is_empty(),
        }
    }

    pub fn nodes(self) -> Evaluated<Nodes> {
        match self {
            Self::Nodes(nodes) => Ok(nodes),
            _ => Err(super::invalid("a value stands where a node set must").into()),
        }
    }

    pub fn atomic_number(&self) -> f64 {
        match self {
            Self::Number(number) => *number,
            Self::Boolean(value) => f64::from(*value),
            Self::String(text) if text.contains(|c: char| c.is_alphabetic() || c == '+') => {
                f64::NAN
            }
            Self::String(text) => xml::trim(text).parse().unwrap_or(f64::NAN),
            Self::Nodes(_) => f64::NAN,
        }
    }

    fn compare(&self, operator: Operator, other: &Self) -> bool {
        let numbers = || (self.atomic_number(), other.atomic_number());
        let equal = || match (self, other) {
            (Self::Boolean(_), _) | (_, Self::Boolean(_)) => self.boolean() == other.boolean(),
            (Self::String(a), Self::String(b)) => a == b,
            _ => numbers().0 == numbers().1,
        };
        match operator {
            Operator::Equal => equal(),
            Operator::NotEqual => !equal(),
            Operator::Less => numbers().0 < numbers().1,
            Operator::LessOrEqual => numbers().0 <= numbers().1,
            Operator::Greater => numbers().0 > numbers().1,
            _ => numbers().0 >= numbers().1,
        }
    }
}

fn in_order(mut nodes: Nodes) -> Nodes {
    nodes.sort_by(|a, b| a.order(b));
    nodes.dedup_by(|a, b| a.order(b).is_eq());
    nodes
}

/// A literal in the canonical form of the leaves that it is compared with, where that differs:
/// an identity under any prefix, or an IPv6 address however it is written.
fn canonical(leaves: &Object, literal: &Expr) -> Option<String> {
    let (Object::Nodes(leaves), Expr::Literal { text, identity }) = (leaves, literal) else {
        return None;
    };
    match leaves.first()?.schema.ty {
        Type::Identity => identity.clone(),
        Type::Address { .. } => text.parse::<std::net::IpAddr>().ok().map(|a| a.to_string()),
        _ => None,
    }
}

/// The only entry of `list` that can pass these predicates, if they start by naming all its keys.
fn key_in(predicates: &[Expr], list: &SchemaNode) -> Option<Key> {
    let mut known = Vec::new();
    for predicate in predicates.iter().take(MAX_KEY_TERMS) {
        let mut found = Vec::new();
        if !equalities(predicate, &mut found) {
            break;
        }
        known.append(&mut found);
    }
    let value = |leaf: &SchemaNode| -> Option<Value> {
        match known.iter().find(|(test, _)| test.admits(leaf))?.1 {
            Expr::Literal { text, .. } => leaf.parse(text, &|_| None).ok(),
            Expr::Number(number) if matches!(leaf.ty, Type::Integer { wide: false, .. }) => {
                leaf.parse(&number.to_string(), &|_| None).ok()
            }
            _ => None,
        }
    };
    list.keys().iter().map(value).collect::<Option<Key>>().filter(|key| !key.is_empty())
}

/// Whether an expression is `leaf = constant`, or several of those joined by `and`.
fn equalities<'a>(expr: &'a Expr, found: &mut Vec<(&'a Test, &'a Expr)>) -> bool {
    let Expr::Chain(first, others) = expr else { return false };
    match (&**first, &others[..]) {
        (_, [(Operator::And, _), ..]) if found.len() + others.len() < MAX_KEY_TERMS => {
            equalities(first, found) && others.iter().all(|(_, other)| equalities(other, found))
        }
        (
            Expr::Path(start, steps),
            [(Operator::Equal, constant @ (Expr::Literal { .. } | Expr::Number(_)))],
        ) => {
            let (Expr::Context, [Step { axis: Axis::Child, test, predicates }]) =
                (&**start, &steps[..])
            else {
                return false;
            };
            found.push((test, constant));
            predicates.is_empty() && matches!(test, Test::Element { name: Some(_), .. })
        }
        _ => false,
    }
}
