//! Symbolic names are unique in a PCC (RFC 8231 section 7.3.2), which YANG cannot say.
//!
//! A name tells where each entry that could produce it would be, so the tree is its own index.

use std::net::IpAddr;

use super::{Changes, POLICIES, TUNNELS, path};
use crate::datastore::{Error, MAX_ERRORS, Node, Path, Tag};
use crate::schema::{Schema, Value};

/// Gives the symbolic names of an entry's LSPs.
type Names = fn(&Node) -> Vec<String>;

/// Finds the changed entries whose symbolic names are also another entry's.
pub fn check(schema: &'static Schema, old: &Node, new: &Node) -> Vec<Error> {
    let owners =
        Owners { tree: new, tunnels: path(schema, TUNNELS), policies: path(schema, POLICIES) };
    let mut errors = Vec::new();
    for (list, names) in [(&owners.tunnels, of_tunnel as Names), (&owners.policies, of_policy)] {
        for entry in Changes::of(list, old, new).current() {
            let key = entry.key(list.schema());
            for name in names(entry).into_iter().filter(|name| name.contains('/')) {
                if let Some(other) = owners.other_than(list, &key, &name) {
                    let message = format!("Its symbolic name \"{name}\" is also that of {other}.");
                    let error = Error::application(Tag::OperationFailed, message);
                    errors.push(error.with_app_tag("data-not-unique").at(list.entry(&key)));
                }
            }
            if errors.len() >= MAX_ERRORS {
                break;
            }
        }
    }
    errors
}

fn of_tunnel(tunnel: &Node) -> Vec<String> {
    let name = tunnel.text("name").unwrap_or_default();
    let of_path = |path: Node| [name, path.text("name").unwrap_or_default()].join("/");
    let names: Vec<_> = tunnel.entries("path").map(of_path).collect();
    if names.is_empty() { vec![name.into()] } else { names }
}

fn of_policy(policy: &Node) -> Vec<String> {
    let name = |path: Node| {
        Some(format!(
            "sr/{}/{}/{}",
            policy.leaf("color")?,
            policy.leaf("endpoint")?,
            path.leaf("discriminator")?
        ))
    };
    policy.entries("candidate-path").filter_map(name).collect()
}

struct Owners<'a> {
    tree: &'a Node,
    tunnels: Path,
    policies: Path,
}

impl Owners<'_> {
    /// An entry that produces `name`, apart from the one with this key in this list.
    fn other_than(&self, list: &Path, key: &[Value], name: &str) -> Option<Path> {
        let ends = name.match_indices('/').map(|(at, _)| at).chain([name.len()]);
        let tunnels = ends.map(|end| (&self.tunnels, vec![name[..end].into()], of_tunnel as Names));
        let policy = policy_key(name).map(|key| (&self.policies, key, of_policy as Names));
        let mut others =
            tunnels.chain(policy).filter(|(other, its, _)| (*other, &its[..]) != (list, key));
        others.find_map(|(list, key, names)| {
            let entry = self.tree.list_at(list).get(list.schema(), &key)?;
            names(&entry).iter().any(|its| its == name).then(|| list.entry(&key))
        })
    }
}

fn policy_key(name: &str) -> Option<Vec<Value>> {
    let mut parts = name.strip_prefix("sr/")?.split('/');
    let color: u32 = parts.next()?.parse().ok()?;
    let endpoint: IpAddr = parts.next()?.parse().ok()?;
    Some(vec![color.into(), endpoint.into()])
}
