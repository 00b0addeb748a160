//! Finds the entries of a long list that no constraint can tell apart.
//!
//! Each value was checked against its type when it was read. What is left to validate depends only
//! on which nodes an entry has, and on the values that its `must` expressions read. A bulk edit has
//! few such kinds of entry, however many names and addresses it has, and one of each kind will do.

use rustc_hash::{FxHashMap, FxHashSet};

use super::tree::{Item, Member, Node};
use crate::schema::{Kind, SchemaNode, Type};

pub struct Likeness {
    /// The leaves that a `must` reads, and when it does.
    read: FxHashMap<&'static SchemaNode, Vec<Condition>>,
}

/// The `must` of a leaf that has no value is not evaluated (RFC 7950 section 7.5.3).
enum Condition {
    Always,
    Beside(&'static SchemaNode),
}

impl Likeness {
    pub fn new(root: &'static SchemaNode) -> Self {
        let mut likeness = Self { read: FxHashMap::default() };
        likeness.add_reads(root, root);
        likeness
    }

    pub fn one_of_each_kind(&self, entries: &[Node]) -> Vec<Node> {
        let (mut seen, mut kind) = (FxHashSet::default(), String::new());
        let is_first = |entry: &&Node| {
            kind.clear();
            self.describe(entry, &mut kind);
            !seen.contains(&kind) && seen.insert(kind.clone())
        };
        entries.iter().filter(is_first).cloned().collect()
    }

    fn add_reads(&mut self, root: &'static SchemaNode, parent: &'static SchemaNode) {
        for reader in &parent.children {
            let may_be_absent = reader.kind == Kind::Leaf && reader.default.is_none();
            for leaf in reader.must_reads.iter().filter_map(|path| root.find(path)) {
                let is_sibling = leaf.kind == Kind::Leaf && parent.children.contains(leaf);
                let condition = match may_be_absent && is_sibling {
                    true => Condition::Beside(reader),
                    false => Condition::Always,
                };
                self.read.entry(leaf).or_default().push(condition);
            }
            self.add_reads(root, reader);
        }
    }

    /// No value holds a NUL, so that ends each part.
    fn describe(&self, node: &Node, kind: &mut String) {
        for Member { schema, item } in node.members() {
            kind.push_str(itoa::Buffer::new().format(schema.position));
            kind.push(' ');
            match item {
                Item::Leaf(value, _) if self.is_read(schema, node) => {
                    value.write(kind).expect("a String accepts writes");
                }
                Item::Leaf(..) => {}
                Item::List(list) => list.iter().for_each(|entry| self.describe(&entry, kind)),
                _ => self.describe(&item.node().unwrap_or_default(), kind),
            }
            kind.push('\0');
        }
        kind.push_str(".\0");
    }

    fn is_read(&self, leaf: &SchemaNode, parent: &Node) -> bool {
        let holds = |condition: &Condition| match condition {
            Condition::Always => true,
            Condition::Beside(reader) => parent.item(reader).is_some(),
        };
        // Only libyang can check a path.
        leaf.ty == Type::Path || self.read.get(leaf).is_some_and(|when| when.iter().any(holds))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::datastore::testing::*;
    use crate::datastore::{Edit, Operation, Path};
    use crate::schema::Schema;

    fn are_alike(first: &str, second: &str) -> bool {
        let root = &Schema::builtin().data;
        let entries = [("a", first), ("b", second)].map(|(name, more)| {
            format!("{}<tunnel><name>{name}</name>{more}</tunnel>", tunnel(name, ""))
        });
        let tree = with_element(&te(&entries.concat()), |config| {
            checker().edit(&Node::default(), &Edit::new(config, Operation::Merge)).tree
        });
        let tunnels = tree.list_at(&Path::find(root, "te/tunnels/tunnel").unwrap());
        assert_eq!(tunnels.iter().count(), 2);
        Likeness::new(root).one_of_each_kind(&Vec::from_iter(tunnels.iter())).len() == 1
    }

    #[test]
    fn entries_differ_by_their_nodes_and_by_what_a_must_reads() {
        let path = |name, role| format!("<path><name>{name}</name><role>{role}</role></path>");
        assert!(are_alike("<color>1</color>", "<color>2</color>"));
        assert!(are_alike(&path("p", "working"), &path("q", "working")));
        assert!(!are_alike("<color>1</color>", ""));
        assert!(!are_alike(&path("p", "working"), &path("p", "protection")));
        assert!(!are_alike(&path("p", "working"), &(path("p", "working") + &path("q", "working"))));
        assert!(!are_alike("<delegate>true</delegate>", "<delegate>false</delegate>"));
        // This one is read by the `must` of hold-priority, which is there by default.
        assert!(!are_alike(
            "<setup-priority>1</setup-priority>",
            "<setup-priority>7</setup-priority>"
        ));
    }

    #[test]
    fn a_must_reads_nothing_while_its_leaf_is_absent() {
        let (source, far) = ("<source>192.0.2.1</source>", "<destination>::1</destination>");
        assert!(are_alike("", far));
        assert!(!are_alike(source, &[source, far].concat()));
    }

    #[test]
    fn no_other_statement_reads_a_value() {
        let ours = Schema::builtin().modules.iter().filter(|it| it.name.starts_with("tinct-"));
        for line in ours.flat_map(|module| module.source.lines()).map(str::trim) {
            assert!(!line.starts_with("when \"") && !line.starts_with("unique \""), "{line}");
        }
    }
}
