//! XPath 1.0 over the data tree, for filters (RFC 6241 section 8.9).
//!
//! libyang can evaluate XPath only on a full copy of the data, and without a bound on its cost.
//! This evaluator reads the lazy tree, looks keys up, and counts its steps.

mod eval;
mod functions;
mod place;
mod syntax;

use self::eval::{Evaluator, Object};
use super::error::{Error, Tag};
use super::filter::Filter;
use super::tree::Node;
use crate::schema::{Schema, SchemaNode};
use crate::xml::Element;

pub struct XPath(syntax::Expr);

impl XPath {
    /// Prefixes are those in scope at `scope`, and the names of modules. A name without a prefix
    /// matches in any module.
    pub fn parse(schema: &Schema, text: &str, scope: Element<'_>) -> Result<Self, Error> {
        let prefixes = |prefix: &str| match scope.resolve(prefix) {
            Some(namespace) => Some(schema.module_of(namespace).map_or("", |module| module.name)),
            None => schema.module(prefix).map(|module| module.name),
        };
        syntax::parse(schema, text, &prefixes).map(Self).map_err(|cause| invalid(&cause))
    }

    /// A filter for the nodes that the expression selects, found in at most `budget` steps.
    pub fn select(
        &self,
        root: &'static SchemaNode,
        tree: &Node,
        budget: u64,
    ) -> Result<Filter, Error> {
        let Object::Nodes(places) = Evaluator::run(&self.0, root, tree, budget)? else {
            return Err(invalid("its result is not a node set"));
        };
        let mut filter = Filter::default();
        places.into_iter().for_each(|place| filter.add(&place.path().0));
        Ok(filter)
    }

    /// The result as a boolean, which is how a notification is filtered (RFC 5277 section 3.6).
    pub fn holds(
        &self,
        root: &'static SchemaNode,
        tree: &Node,
        budget: u64,
    ) -> Result<bool, Error> {
        Evaluator::run(&self.0, root, tree, budget).map(|object| object.boolean())
    }
}

fn invalid(cause: &str) -> Error {
    Error::protocol(Tag::InvalidValue, format!("The XPath expression is not valid: {cause}."))
}
