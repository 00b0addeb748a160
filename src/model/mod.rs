//! What the YANG modules mean: changed entries become input for the PCC, and its state becomes data.

mod names;

use crate::datastore::{Application, Builder, Constraints, Node, Path, Result, changed_entries};
use crate::netconf::Backend;
use crate::schema::{Schema, SchemaNode};

const TUNNELS: &str = "tinct-te:te/tunnels/tunnel";
const SEGMENT_LISTS: &str = "tinct-sr-policy:segment-routing/segment-lists/segment-list";
const POLICIES: &str = "tinct-sr-policy:segment-routing/policies/policy";

pub const CONSTRAINTS: Constraints =
    Constraints { long_lists: &[TUNNELS, SEGMENT_LISTS, POLICIES], check: names::check };

pub struct Model;

impl Application for Model {
    fn prepare(&self, _: &Node, _: &Node) -> Result<()> {
        Ok(())
    }
    fn abort(&self) {}
    fn apply(&self, _: &Node, _: &Node) {}
}

impl Backend for Model {
    fn state(&self, _: &mut Builder, _: &Node) {}
    fn call(&self, _: &SchemaNode, _: &Node) -> Result<()> {
        Ok(())
    }
}

fn path(schema: &'static Schema, path: &str) -> Path {
    Path::find(&schema.data, path).expect("a path in the embedded modules")
}

/// The entries of a list that differ between two trees, as pairs of old and new.
fn changes(
    list: &Path,
    old: &Node,
    new: &Node,
) -> impl Iterator<Item = (Option<Node>, Option<Node>)> {
    changed_entries(list.schema(), &old.list_at(list), &new.list_at(list))
        .collect::<Vec<_>>()
        .into_iter()
}
