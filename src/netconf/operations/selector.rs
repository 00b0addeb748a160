//! The filter parameter of a read or a subscription.

use std::sync::{Arc, PoisonError};

use crate::datastore::{Depth, Error, Filter, Node, Result, Tag, XPath};
use crate::netconf::Server;
use crate::schema::{Schema, SchemaNode};
use crate::xml::Element;

/// Enough to ask for a few leaves of each of 100,000 entries by key.
const MAX_ELEMENTS: usize = 500_000;
/// A subscription keeps its filter, and runs it on every notification.
const MAX_ELEMENTS_FOR_EVENTS: usize = 4096;
/// An XPath that takes more steps runs alone, so that sessions do not add up their memory.
const QUICK_STEPS: u64 = 100_000;

pub enum Selector {
    Everything,
    Subtree(Arc<Filter>),
    XPath(XPath),
}

impl Selector {
    /// Reads a `<filter>` of RFC 6241 for the tree under `root`.
    pub fn read(
        schema: &Schema,
        root: &'static SchemaNode,
        filter: Option<Element<'_>>,
    ) -> Result<Self> {
        let Some(filter) = filter else { return Ok(Self::Everything) };
        let refuse = |tag, attribute, message: &str| {
            let error = Error::protocol(tag, message).with_info("bad-attribute", attribute);
            Err(error.with_info("bad-element", "filter").into())
        };
        match (filter.attribute("type"), filter.attribute("select")) {
            (Some("subtree"), _) | (None, None) => Self::subtree(schema, root, filter),
            (Some("xpath") | None, Some(select)) => {
                Ok(Self::XPath(XPath::parse(schema, select, filter)?))
            }
            (Some("xpath"), None) => {
                refuse(Tag::MissingAttribute, "select", "An XPath filter needs select.")
            }
            (Some(_), _) => {
                refuse(Tag::BadAttribute, "type", "A filter's type is subtree or xpath.")
            }
        }
    }

    pub fn subtree(
        schema: &Schema,
        root: &'static SchemaNode,
        filter: Element<'_>,
    ) -> Result<Self> {
        let most = if *root == schema.data { MAX_ELEMENTS } else { MAX_ELEMENTS_FOR_EVENTS };
        Ok(Self::Subtree(Arc::new(Filter::subtree(schema, root, filter, most)?)))
    }

    /// The selected part of a datastore.
    pub fn select(&self, server: &Server, tree: &Node, depth: Depth) -> Result<Node> {
        let (root, budget) = (&server.schema.data, server.limits.max_xpath_steps);
        let filter = match self {
            Self::Everything => Arc::new(Filter::everything(root)),
            Self::Subtree(filter) => filter.clone(),
            Self::XPath(xpath) => match xpath.select(root, tree, budget.min(QUICK_STEPS)) {
                Err(error) if error.tag == Tag::ResourceDenied && budget > QUICK_STEPS => {
                    let _alone = server.long_xpath.lock().unwrap_or_else(PoisonError::into_inner);
                    Arc::new(xpath.select(root, tree, budget)?)
                }
                outcome => Arc::new(outcome?),
            },
        };
        Ok(filter.apply(root, tree, depth))
    }

    /// Whether it selects anything of a notification.
    pub fn holds(&self, root: &'static SchemaNode, tree: &Node, budget: u64) -> bool {
        match self {
            Self::Everything => true,
            Self::Subtree(filter) => {
                filter.apply(root, tree, None).members().iter().any(|m| m.item.exists(m.schema))
            }
            Self::XPath(xpath) => xpath.holds(root, tree, budget.min(QUICK_STEPS)).unwrap_or(false),
        }
    }
}
