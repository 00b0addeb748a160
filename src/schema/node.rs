//! The schema tree, as data sees it: choices and cases are folded into their children.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::libyang::Handle;
use super::value::{Type, Value};

#[derive(Default)]
pub struct Module {
    pub name: &'static str,
    pub revision: &'static str,
    pub namespace: &'static str,
    /// False for a module that is only imported.
    pub implemented: bool,
    /// For a module whose data is a read-only view: the module to edit instead.
    pub view_of: Option<&'static str>,
    pub features: &'static [&'static str],
    /// The modules that hold deviations of this one.
    pub deviations: Vec<&'static str>,
    /// Each identity, with all that derive from it as `module:name`.
    pub identities: Vec<(&'static str, Vec<String>)>,
    pub source: &'static str,
}

pub struct SchemaNode {
    pub name: &'static str,
    pub module: &'static Module,
    /// `<name>` and `</name>`. A large reply is mostly these, so each is written in one piece.
    pub start_tag: &'static str,
    pub end_tag: &'static str,
    pub kind: Kind,
    /// The index among the parent's children.
    pub position: usize,
    pub config: bool,
    /// A list's keys come first.
    pub children: Vec<SchemaNode>,
    /// The type of a leaf or leaf-list.
    pub ty: Type,
    pub default: Option<Value>,
    pub guard: Guard,
    pub max_elements: Option<u32>,
    /// The leaf that a leafref points to, as a path for [`SchemaNode::find`] from the root.
    pub refers_to: Option<String>,
    /// The nodes that its `must` expressions read, as such paths.
    pub must_reads: Vec<String>,
    pub(super) cases: Vec<Case>,
    pub(super) handle: Option<Handle>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Container { presence: bool },
    List { keys: usize, user_ordered: bool },
    Leaf,
    LeafList,
}

/// The NACM extension on a node or above it (RFC 8341 section 3.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Guard {
    None,
    DenyWrite,
    DenyAll,
}

/// One choice between a node and its parent, and the case that the node is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Case {
    pub choice: Handle,
    pub case: Handle,
}

impl SchemaNode {
    /// The first child of this name, in any module.
    pub fn child(&self, name: &str) -> Option<&SchemaNode> {
        self.children.iter().find(|child| child.name == name)
    }

    pub fn child_in(&self, namespace: &str, name: &str) -> Option<&SchemaNode> {
        self.children.iter().find(|c| c.name == name && c.module.namespace == namespace)
    }

    /// The descendant at a path such as `tinct-te:te/tunnels/tunnel`. A name needs its module
    /// only where it is ambiguous.
    pub fn find(&self, path: &str) -> Option<&SchemaNode> {
        path.split('/').try_fold(self, |node, step| match step.split_once(':') {
            Some((module, name)) => {
                node.children.iter().find(|c| c.name == name && c.module.name == module)
            }
            None => node.child(step),
        })
    }

    /// The leaves that identify an entry. A leaf-list entry is its own key.
    pub fn keys(&self) -> &[SchemaNode] {
        match self.kind {
            Kind::List { keys, .. } => &self.children[..keys],
            Kind::LeafList => std::slice::from_ref(self),
            Kind::Container { .. } | Kind::Leaf => &[],
        }
    }

    pub fn is_key(&self, child: &SchemaNode) -> bool {
        self.keys().contains(child)
    }

    pub fn has_entries(&self) -> bool {
        matches!(self.kind, Kind::List { .. } | Kind::LeafList)
    }

    pub fn has_value(&self) -> bool {
        matches!(self.kind, Kind::Leaf | Kind::LeafList)
    }

    /// Whether this is a container that means nothing by itself (RFC 7950 section 7.5.1).
    pub fn is_structural(&self) -> bool {
        self.kind == Kind::Container { presence: false }
    }

    pub fn is_user_ordered(&self) -> bool {
        matches!(self.kind, Kind::List { user_ordered: true, .. })
    }

    pub fn is_in_choice(&self) -> bool {
        !self.cases.is_empty()
    }

    /// Whether two siblings are in different cases of one choice.
    pub fn excludes(&self, sibling: &SchemaNode) -> bool {
        self.cases.iter().zip(&sibling.cases).any(|(a, b)| a.choice == b.choice && a.case != b.case)
    }

    /// Whether a sibling's presence selects the case that this node is in.
    pub fn is_chosen_by(&self, sibling: &SchemaNode) -> bool {
        sibling.cases.starts_with(&self.cases)
    }

    /// Whether anything below this node passes a test.
    pub fn any_descendant(&self, test: &impl Fn(&SchemaNode) -> bool) -> bool {
        self.children.iter().any(|child| test(child) || child.any_descendant(test))
    }
}

impl PartialEq for SchemaNode {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for SchemaNode {}

impl Hash for SchemaNode {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl fmt::Debug for SchemaNode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl PartialEq for Module {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}
