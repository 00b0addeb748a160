//! The address of a node, and reading and writing by it.

use std::fmt::{self, Display};

use super::{Draft, Item, Key, List, Node};
use crate::schema::{Module, SchemaNode, Value};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path(pub Vec<Step>);

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub schema: &'static SchemaNode,
    /// Empty for a container, a leaf, and a list as a whole.
    pub key: Key,
}

impl Path {
    /// The schema nodes along a path such as `te/tunnels/tunnel`, with no keys.
    pub fn find(root: &'static SchemaNode, path: &str) -> Option<Self> {
        let mut schema = root;
        let steps = path.split('/').map(|name| {
            schema = schema.find(name)?;
            Some(Step::new(schema))
        });
        steps.collect::<Option<_>>().map(Self)
    }

    /// The schema of the last step.
    ///
    /// # Panics
    ///
    /// On the path of the root.
    pub fn schema(&self) -> &'static SchemaNode {
        self.0.last().expect("a path below the root").schema
    }

    /// One entry of the list that this path ends in.
    pub fn entry(&self, key: &[Value]) -> Self {
        let mut path = self.clone();
        if let Some(last) = path.0.last_mut() {
            last.key = key.into();
        }
        path
    }

    pub fn modules(&self) -> Vec<&'static Module> {
        let mut modules: Vec<_> = self.0.iter().map(|step| step.schema.module).collect();
        modules.sort_by_key(|module| module.name);
        modules.dedup();
        modules
    }

    /// The form for XML, in which each name has its module's name as prefix.
    pub fn to_xpath(&self) -> String {
        format!("{self:#}")
    }

    /// Like [`Path::to_xpath`], for as far as an `instance-identifier` can say it: that has no way
    /// to name a whole list, or a key with both kinds of quote.
    pub fn to_instance_identifier(&self) -> String {
        let is_plain = |key: &Value| {
            key.as_str().is_none_or(|text| !text.contains('\'') || !text.contains('"'))
        };
        let can_say = |step: &&Step| {
            step.key.len() == step.schema.keys().len() && step.key.iter().all(is_plain)
        };
        Self(self.0.iter().take_while(can_say).cloned().collect()).to_xpath()
    }
}

impl Step {
    pub fn new(schema: &'static SchemaNode) -> Self {
        Self { schema, key: Key::new() }
    }
}

/// The short form is for people. The alternate form is an XPath with prefixes.
impl Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return f.write_str("/");
        }
        for Step { schema, key } in &self.0 {
            let prefix = if f.alternate() { format!("{}:", schema.module.name) } else { "".into() };
            write!(f, "/{prefix}{}", schema.name)?;
            for (leaf, value) in schema.keys().iter().zip(key) {
                let value = literal(&value.to_string());
                match leaf == *schema {
                    true => write!(f, "[.={value}]")?,
                    false => write!(f, "[{prefix}{}={value}]", leaf.name)?,
                }
            }
        }
        Ok(())
    }
}

/// XPath 1.0 has no escapes, so text with both kinds of quote has to be put together.
fn literal(text: &str) -> String {
    match (text.contains('\''), text.contains('"')) {
        (false, _) => format!("'{text}'"),
        (true, false) => format!("\"{text}\""),
        (true, true) => format!("concat('{}')", text.replace('\'', "',\"'\",'")),
    }
}

impl Node {
    /// What is at a path. A list entry comes as a container.
    pub fn at(&self, path: &[Step]) -> Option<Item> {
        let Some((step, rest)) = path.split_first() else {
            return Some(Item::Container(self.clone()));
        };
        match self.item(step.schema)? {
            Item::List(list) if !step.key.is_empty() => list.get(step.schema, &step.key)?.at(rest),
            item if rest.is_empty() => Some(item.clone()),
            item => item.node()?.at(rest),
        }
    }

    /// The list at a path; an empty one if there is none.
    pub fn list_at(&self, path: &Path) -> List {
        self.at(&path.0).as_ref().and_then(Item::list).cloned().unwrap_or_default()
    }

    /// This tree with `item` at a path, or with nothing there. Missing ancestors are created.
    pub fn with(self, path: &[Step], item: Option<Item>) -> Node {
        let Some((Step { schema, key }, rest)) = path.split_first() else {
            return item.and_then(|item| item.node()).unwrap_or_default();
        };
        let mut draft = Draft::from(self);
        let new = match draft.take(schema) {
            old if !key.is_empty() => {
                let mut list =
                    if let Some(Item::List(list)) = old { list } else { List::default() };
                match (list.get(schema, key), item) {
                    (None, None) => {}
                    (_, None) if rest.is_empty() => list.remove(schema, key),
                    (_, Some(Item::Container(entry))) if rest.is_empty() => list.put(schema, entry),
                    (entry, item) => {
                        let entry = entry.unwrap_or_else(|| Draft::entry(schema, key).finish());
                        list.put(schema, entry.with(rest, item));
                    }
                }
                list.into_item()
            }
            _ if rest.is_empty() => item,
            Some(Item::Container(node)) => Item::container(schema, node.with(rest, item)),
            _ => {
                item.and_then(|new| Item::container(schema, Node::default().with(rest, Some(new))))
            }
        };
        draft.set(schema, new);
        draft.finish()
    }
}
