//! The filter parameter of a read or a subscription.

use std::sync::Arc;

use crate::datastore::{Depth, Error, Filter, Node, Result, Tag, XPath};
use crate::schema::{Schema, SchemaNode};
use crate::xml::Element;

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
        Ok(Self::Subtree(Arc::new(Filter::subtree(schema, root, filter)?)))
    }

    pub fn select(
        &self,
        root: &'static SchemaNode,
        tree: &Node,
        depth: Depth,
        budget: u64,
    ) -> Result<Node> {
        let filter = match self {
            Self::Everything => Arc::new(Filter::everything(root)),
            Self::Subtree(filter) => filter.clone(),
            Self::XPath(xpath) => Arc::new(xpath.select(root, tree, budget)?),
        };
        Ok(filter.apply(root, tree, depth))
    }

    /// Whether it selects anything.
    pub fn holds(&self, root: &'static SchemaNode, tree: &Node, budget: u64) -> bool {
        match self {
            Self::Everything => true,
            Self::Subtree(filter) => {
                filter.apply(root, tree, None).members().iter().any(|m| m.item.exists(m.schema))
            }
            Self::XPath(xpath) => xpath.holds(root, tree, budget).unwrap_or(false),
        }
    }
}
