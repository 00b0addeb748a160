//! Access to data nodes (RFC 8341 section 3.4.5).

use std::ops::ControlFlow;
use std::sync::Arc;

use smallvec::SmallVec;

use super::rule::{Right, Rule};
use super::{Access, Policy};
use crate::datastore::{
    Change, Error, Errors, Item, Member, Node, Path, Pattern, Result, Step, Tag, diff,
};
use crate::schema::{SchemaNode, Value};

/// A walk down the tree that keeps the rules which still match, so that a subtree that no rule
/// tells apart is decided once and never entered.
#[derive(Clone)]
struct Walk {
    policy: Arc<Policy>,
    right: Right,
    live: SmallVec<[u32; 8]>,
    depth: usize,
    /// At a list, before an entry is chosen.
    before_key: bool,
}

impl Access {
    /// The part of a tree that the user may read, and the ancestors of that.
    pub fn readable(&self, root: &'static SchemaNode, tree: Node) -> Node {
        match &self.0 {
            Some(policy) => Walk::new(policy, Right::Read).readable_members(root, &tree),
            None => tree,
        }
    }

    pub fn may_read(&self, path: &Path) -> bool {
        self.permits(path, Right::Read)
    }

    /// Whether the user has any right to a node.
    pub fn may_touch(&self, path: &Path) -> bool {
        self.may_read(path) || Right::WRITE.iter().any(|right| self.permits(path, *right))
    }

    /// Whether the user may make each change from one tree to the other.
    pub fn check_write(&self, old: &Node, new: &Node) -> Result<()> {
        let Some(policy) = &self.0 else { return Ok(()) };
        let tree = new;
        let denied = diff(old, new, |Change { path, old, new }| {
            let permits =
                |right, item| Walk::to(policy, right, path).permits_all(path.schema(), item);
            let (right, permitted) = match (old, new) {
                // To its user, setting a leaf that had its default is an update.
                (None, Some(leaf)) if path.schema().default.is_some() => {
                    (Right::Create, permits(Right::Create, leaf) || permits(Right::Update, leaf))
                }
                (None, Some(item)) => (Right::Create, permits(Right::Create, item)),
                // A side effect of setting another case, which needs no right (section 3.2.5).
                (Some(_), None) if is_displaced(tree, path) => (Right::Delete, true),
                (Some(item), None) => (Right::Delete, permits(Right::Delete, item)),
                (Some(old @ Item::List(_)), Some(new)) => (
                    Right::Update,
                    Right::WRITE.iter().all(|&right| permits(right, old) && permits(right, new)),
                ),
                _ => (Right::Update, self.permits(path, Right::Update)),
            };
            if permitted {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break((right, path.clone()))
            }
        });
        let Some((right, path)) = denied.break_value() else { return Ok(()) };
        let message =
            format!("Access is denied: no NACM rule lets this user {} this data.", right.name());
        Err(Error::application(Tag::AccessDenied, message).at(path).into())
    }

    /// An error that is not about a line of the request may be about data that the user did not
    /// name. Nothing of it is told that the user could not read (section 3.2.5).
    pub fn censor(&self, Errors(mut errors): Errors) -> Errors {
        for error in errors.iter_mut().filter(|error| error.line.is_none()) {
            let is_hidden = |path: &&mut Path| !path.0.is_empty() && !self.may_read(path);
            let Some(path) = error.path.as_mut().filter(is_hidden) else { continue };
            path.0.truncate(path.0.iter().take_while(|step| step.key.is_empty()).count());
            if error.tag != Tag::AccessDenied {
                error.message = "The fault lies in data that this user may not read.".into();
                error.info.clear();
            }
        }
        Errors(errors)
    }

    fn permits(&self, path: &Path, right: Right) -> bool {
        self.0.as_ref().is_none_or(|policy| Walk::to(policy, right, path).permits(path.schema()))
    }
}

/// Whether a tree has another case of the choice that a path leads into.
fn is_displaced(tree: &Node, path: &Path) -> bool {
    let Some((last, above)) = path.0.split_last().filter(|(last, _)| last.schema.is_in_choice())
    else {
        return false;
    };
    let parent = tree.at(above).and_then(|parent| parent.node()).unwrap_or_default();
    parent.members().iter().any(|member| member.schema.excludes(last.schema))
}

impl Walk {
    fn new(policy: &Arc<Policy>, right: Right) -> Self {
        let applies = |rule: &Rule| rule.rights.contains(&right) && rule.data_path().is_some();
        let live =
            (0..).zip(&policy.rules).filter(|(_, rule)| applies(rule)).map(|(at, _)| at).collect();
        Self { policy: policy.clone(), right, live, depth: 0, before_key: false }
    }

    fn to(policy: &Arc<Policy>, right: Right, path: &Path) -> Self {
        path.0.iter().fold(Self::new(policy, right), |walk, Step { schema, key }| {
            match walk.child(schema) {
                list if !key.is_empty() => list.entry(schema, key),
                other => other,
            }
        })
    }

    fn child(&self, schema: &SchemaNode) -> Self {
        let mut walk = self.narrowed(self.depth, |pattern| pattern.schema == schema);
        (walk.depth, walk.before_key) = (self.depth + 1, schema.has_entries());
        walk
    }

    fn entry(&self, list: &SchemaNode, key: &[Value]) -> Self {
        let has = |(leaf, value): &(&SchemaNode, Value)| {
            list.keys().iter().zip(key).any(|k| k == (*leaf, value))
        };
        Self {
            before_key: false,
            ..self.narrowed(self.depth - 1, |pattern| pattern.keys.iter().all(has))
        }
    }

    /// Keeps the rules whose step at `index` passes, and those that ended above it.
    fn narrowed(&self, index: usize, test: impl Fn(&Pattern) -> bool) -> Self {
        let mut walk = self.clone();
        walk.live.retain(|at| self.path(*at).get(index).is_none_or(&test));
        walk
    }

    fn path(&self, rule: u32) -> &[Pattern] {
        self.policy.rules[rule as usize].data_path().unwrap_or_default()
    }

    /// Whether a rule's whole path has matched.
    fn covers(&self, rule: u32) -> bool {
        let path = self.path(rule);
        let needs_key = self.before_key && path.last().is_some_and(|last| !last.keys.is_empty());
        path.len() < self.depth || (path.len() == self.depth && !needs_key)
    }

    fn rules_for(&self, schema: &SchemaNode) -> impl Iterator<Item = u32> {
        let module = schema.module.name;
        self.live
            .iter()
            .copied()
            .filter(move |at| self.policy.rules[*at as usize].module.admits(module))
    }

    fn permits(&self, schema: &SchemaNode) -> bool {
        match self.rules_for(schema).find(|at| self.covers(*at)) {
            Some(at) => self.policy.rules[at as usize].permit,
            None => self.policy.by_default(schema, self.right),
        }
    }

    /// The verdict, if it is the same for everything below.
    fn uniform(&self, schema: &SchemaNode) -> Option<bool> {
        let differs =
            |below: &SchemaNode| below.module != schema.module || below.guard != schema.guard;
        let is_settled = self.rules_for(schema).next().is_none_or(|first| self.covers(first));
        (is_settled && !schema.any_descendant(&differs)).then(|| self.permits(schema))
    }

    fn permits_all(&self, schema: &SchemaNode, item: &Item) -> bool {
        self.uniform(schema).unwrap_or_else(|| match item {
            Item::Leaf(..) => self.permits(schema),
            Item::List(list) => list.iter().all(|entry| {
                self.entry(schema, &entry.key(schema)).permits_all(schema, &Item::Container(entry))
            }),
            _ => {
                let node = item.node().unwrap_or_default();
                let mut below =
                    node.members().iter().filter(|member| !schema.is_key(member.schema));
                (schema.is_structural() || self.permits(schema))
                    && below.all(|member| {
                        self.child(member.schema).permits_all(member.schema, &member.item)
                    })
            }
        })
    }

    fn readable_members(&self, parent: &SchemaNode, node: &Node) -> Node {
        node.filter_map(|&Member { schema, ref item }| {
            let walk = self.child(schema);
            match (walk.uniform(schema), item) {
                _ if parent.is_key(schema) => Some(item.clone()),
                (Some(permitted), _) => permitted.then(|| item.clone()),
                (None, Item::Leaf(..)) => walk.permits(schema).then(|| item.clone()),
                (None, Item::List(_)) => item.map(move |entry| {
                    walk.entry(schema, &entry.key(schema)).readable(schema, entry)
                }),
                (None, _) => item.map(move |node| walk.readable(schema, node)),
            }
        })
    }

    fn readable(&self, schema: &SchemaNode, node: Node) -> Option<Node> {
        if let Some(permitted) = self.uniform(schema) {
            return permitted.then_some(node);
        }
        let kept = self.readable_members(schema, &node);
        let is_shown = if schema.is_structural() {
            !kept.is_empty()
        } else if self.permits(schema) {
            schema.keys().iter().all(|key| self.child(key).permits(key))
        } else {
            let is_permitted =
                |m: &Member| !schema.is_key(m.schema) || self.child(m.schema).permits(m.schema);
            kept.members()
                .iter()
                .any(|member| is_permitted(member) && member.item.exists(member.schema))
        };
        is_shown.then_some(kept)
    }
}
